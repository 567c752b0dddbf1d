"""Choosing MNE's reader for a file, and passing on all that it says when it fails."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import mne

from rtdecode.support.errors import InputError

LONGEST_CAUSE = 1000  # characters of a reader's error that are passed on
EDF_BYTES = "latin1"  # keeps each byte of an EDF+ note, whose encoding files do not agree on
# `mne.io.read_raw` does not know these suffixes, or tries several readers and hides what each says.
READERS = {
    ".bin": ("read_raw_artemis123", "read_raw_fil"),
    ".dat": ("read_raw_curry", "read_raw_bci2k"),
    ".raw": ("read_raw_egi",),
}


def open_with_mne(path: Path, options: Mapping[str, Any]) -> Any:
    """Return a file as a Raw or as Epochs. `options` are further arguments for its reader."""
    causes = []
    for reader in _readers_for(path):
        try:
            with warnings.catch_warnings(action="ignore"):
                return reader(path, verbose="error", **options)
        except Exception as error:  # MNE's readers raise whatever the damage leads to
            causes.append(_cause(error))
    cause = " Or else: ".join(causes)
    asks_for_option = re.search(r"data_format|recompute|parameter|argument", cause)
    hint = " Give a reader its options as --reader-option NAME=VALUE." if asks_for_option else ""
    raise InputError(f'Cannot read "{path}" as a recording: {cause}{hint}')


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong with a file that is open already into one message."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise InputError(f'Cannot read "{path}" as a recording: {_cause(error)}') from error


def _readers_for(path: Path) -> list[Callable[..., Any]]:
    name = path.name.lower()
    if re.search(r"[-_]epo(-\d+)?\.fif(\.gz)?$", name):
        return [partial(mne.read_epochs, proj=False)]
    if name.endswith((".fif", ".fif.gz")):
        return [partial(mne.io.read_raw_fif, allow_maxshield="yes")]
    if name.endswith((".edf", ".bdf")):
        return [partial(mne.io.read_raw, encoding=EDF_BYTES)]
    if name.endswith(".cnt"):
        return [_read_cnt]
    names = READERS.get(path.suffix.lower(), ("read_raw",))
    return [getattr(mne.io, name) for name in names if hasattr(mne.io, name)]


def _read_cnt(path: Path, **options: Any) -> Any:
    """Read a file of ANT Neuro's, or else of Neuroscan's."""
    with path.open("rb") as file:
        is_ant = file.read(4) in (b"RIFF", b"RF64")
    return (mne.io.read_raw_ant if is_ant else mne.io.read_raw_cnt)(path, **options)


def _cause(error: Exception) -> str:
    said = str(error)
    if re.search(r'File ".*", line \d+', said):  # the traceback of an error that the reader caught
        said = said.rpartition("Error: ")[2]
    return " ".join(said.split())[:LONGEST_CAUSE] or type(error).__name__
