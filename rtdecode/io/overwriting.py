"""Protecting files from being overwritten: refused outputs, and copies of earlier ones."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from rtdecode.io.event_tables import find_sidecar
from rtdecode.models.file import is_model_file
from rtdecode.speech.envelope import SPEECH_SUFFIXES
from rtdecode.support.display import inform
from rtdecode.support.errors import InputError
from rtdecode.support.writing import check_possible, check_writable, free_numbered_path, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RECORDINGS = (
    ".bdf", ".cdt", ".cnt", ".con", ".edf", ".eeg", ".fdt", ".fif", ".fif.gz", ".gdf", ".mat",
    ".meg4", ".nedf", ".npy", ".npz", ".raw", ".res4", ".set", ".sqd", ".vhdr", ".vmrk", ".xdf",
    ".xdf.gz", ".xdfz",
)  # fmt: skip
STIMULI = (*SPEECH_SUFFIXES, ".textgrid", "_words.tsv", "_words.csv")


def check_outputs(
    outputs: Sequence[str | Path | None], inputs: Sequence[str | Path | None]
) -> None:
    """Refuse, before any work, an output that cannot be written or is one of the inputs.

    An existing recording is refused too: an output option whose file name was forgotten would
    take the next recording on the command line for it.
    """
    read = [file for path in inputs if path is not None for file in _files_read(Path(path))]
    written: list[Path] = []
    for path in (Path(output) for output in outputs if output is not None and output != "-"):
        check_possible(path)
        if any(_is_same(path, other) for other in read + written):
            raise InputError(f'"{path}" is in use by this command, and would be overwritten.')
        if path.is_file() and path.name.lower().endswith(RECORDINGS) and not is_model_file(path):
            raise InputError(f'"{path}" exists, and a recording is never overwritten.')
        if not path.exists() or path.is_file() or path.is_dir():  # else a pipe or a device
            check_writable(path)
        written.append(path)


@contextmanager
def keeping_earlier(path: Path) -> Iterator[Path]:
    """Keep the file at `path`, if there is one, under a numbered name while a new one replaces it.

    The earlier file stays in its place too until the new one is whole.
    """
    if not path.is_file() or not path.stat().st_size:
        yield path
        return
    kept = free_numbered_path(path)
    try:
        shutil.copy2(path, kept)
    except OSError as error:
        raise InputError(f'Cannot keep the earlier "{path}": {error.strerror}.') from error
    try:
        yield path
    except InputError:  # nothing was replaced
        with suppress(OSError):
            kept.unlink()
        raise
    inform(f'The earlier "{path}" is kept as "{kept}".')


def check_picture(path: Path) -> str:
    """Return the format that a picture's suffix names."""
    kind = path.suffix.lower()[1:]
    if kind not in ("png", "svg", "pdf"):
        raise InputError(f'A picture must end in .png, .svg or .pdf, and "{path}" does not.')
    return kind


def save_picture(draw: Callable[[], "Figure"], path: Path, inputs: Sequence[Path]) -> None:
    """Write what `draw` returns, in the format that the suffix names."""
    from rtdecode.support.plot_style import write_figure  # which loads Matplotlib

    kind = check_picture(path)
    check_outputs([path], inputs)
    with keeping_earlier(path), replacing(path) as file:
        write_figure(draw(), file, kind)


def _files_read(path: Path) -> Iterator[Path]:
    """Yield an input, with the stimuli in it if it is a folder, or with the tables beside it."""
    yield path
    if path.is_dir():
        yield from (file for file in path.glob("*") if file.name.lower().endswith(STIMULI))
    if path.exists() and path.name:
        yield from filter(None, (find_sidecar(path, kind) for kind in ("events", "channels")))


def _is_same(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)  # by any link, and in any letter case
    return one.resolve() == other.resolve()
