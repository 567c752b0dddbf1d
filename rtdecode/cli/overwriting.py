"""What a command may write over."""

from collections.abc import Sequence
from pathlib import Path

from rtdecode.atomic import check_writable
from rtdecode.errors import InputError
from rtdecode.models.file import is_model_file

RECORDINGS = (
    ".bdf", ".cdt", ".cnt", ".con", ".edf", ".eeg", ".fdt", ".fif", ".fif.gz", ".gdf", ".mat",
    ".nedf", ".npy", ".npz", ".set", ".sqd", ".vhdr", ".vmrk", ".xdf", ".xdf.gz", ".xdfz",
)  # fmt: skip


def check_outputs(outputs: Sequence[str | Path | None], inputs: Sequence[Path | None]) -> None:
    """Refuse, before any work, an output that cannot be written or would destroy data.

    An option whose file name was forgotten takes the next recording for it.
    """
    taken = {path.resolve() for path in inputs if path is not None}
    for path in (Path(output) for output in outputs if output is not None and output != "-"):
        if path.resolve() in taken:
            raise InputError(f'"{path}" is in use by this command, and would be overwritten.')
        if path.is_file() and path.name.lower().endswith(RECORDINGS) and not is_model_file(path):
            raise InputError(f'"{path}" exists, and a recording is never overwritten.')
        if not path.exists() or path.is_file() or path.is_dir():  # else a pipe or a device
            check_writable(path)
        taken.add(path.resolve())
