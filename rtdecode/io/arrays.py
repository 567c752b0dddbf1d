"""Files of plain arrays: NumPy's .npy and .npz, and MATLAB's .mat of version 5 or 7.3.

A bare .npy holds samples × channels. An .npz may also describe them.
"""

import warnings
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from rtdecode.signals.info import ChannelInfo
from rtdecode.signals.recording import Recording, Signal, Stimulus
from rtdecode.speech.envelope import check_envelope
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError, first_few
from rtdecode.support.options import check_positive

SIGNAL_KEYS = ("brain", "data", "eeg", "meg")
SPEECH_KEYS = ("envelope", "speech")
RATE_KEYS = ("sfreq", "fs", "srate")
# What NumPy raises for a file that is damaged, or of another kind.
_READ_ERRORS = (
    OSError,
    ValueError,
    EOFError,
    MemoryError,
    TokenError,
    zipfile.BadZipFile,
    zlib.error,
)

HEADER_SIZE = 128  # bytes
VERSION_FIELD = slice(124, 126)  # of the header
VERSION_7_3 = (b"\x00\x02", b"\x02\x00")  # in either byte order


def read_arrays(path: Path, sfreq: float | None) -> Recording:
    """Read a NumPy file as a recording. `sfreq` is its rate in Hz, unless the file has one.

    An envelope in the same file becomes the recording's speech.
    """
    arrays = _load(path)
    samples = _samples(arrays, path)
    sfreq = _sampling_rate(arrays, path, sfreq)
    names = _channel_names(arrays, path, samples.shape[1])
    unknown = ("",) * len(names)  # their types, and their units
    signal = Signal(ChannelInfo(path.stem, f'"{path}"', sfreq, names, unknown, unknown), samples)
    envelopes = [
        check_envelope(arrays[key], f'The {key} of "{path}"')
        for key in SPEECH_KEYS
        if key in arrays
    ]
    if not envelopes:
        return Recording(path, signal)
    stimulus = Stimulus(path.stem, 0, len(samples), envelopes[0], sfreq)
    return Recording(path, signal, stimuli=(stimulus,))


def _samples(arrays: Mapping[str, Array], path: Path) -> Array:
    """Return the array that is named as the signal or, failing that, the only matrix."""
    keys = [key for key in SIGNAL_KEYS if key in arrays]
    if not keys:
        keys = [key for key, array in arrays.items() if array.ndim == 2]
    if len(keys) != 1:
        raise InputError(
            f'"{path}" needs one array named {" or ".join(SIGNAL_KEYS)}. It has '
            f"{first_few(list(arrays), 8)}."
        )
    samples = arrays[keys[0]]
    if samples.ndim != 2 or samples.dtype.kind not in "fiu" or not samples.size:
        raise InputError(
            f'"{path}" must hold numbers, samples × channels, not {samples.dtype} of shape '
            f"{samples.shape}."
        )
    if samples.shape[1] > samples.shape[0]:
        raise InputError(
            f'"{path}" has shape {samples.shape}. It must be samples × channels: transpose it.'
        )
    return samples


def _sampling_rate(arrays: Mapping[str, Array], path: Path, given: float | None) -> float:
    name = f'The sampling rate of "{path}"'
    for key in RATE_KEYS:
        if key in arrays:
            numbers = arrays[key].ravel().tolist()
            return check_positive(name, numbers[0] if len(numbers) == 1 else numbers)
    if given is None:
        raise InputError(f'"{path}" does not say its sampling rate. Give it with --sfreq.')
    return check_positive(name, given)


def _channel_names(arrays: Mapping[str, Array], path: Path, n_channels: int) -> tuple[str, ...]:
    if "ch_names" not in arrays:
        return ("",) * n_channels
    names = tuple(str(name) for name in arrays["ch_names"].ravel())
    if len(names) != n_channels:
        raise InputError(f'"{path}" has {n_channels} channels but {len(names)} names.')
    return names


def _load(path: Path) -> Mapping[str, Array]:
    try:
        if not zipfile.is_zipfile(path):
            return {"data": np.load(path, mmap_mode="r", allow_pickle=False)}
        with np.load(path, allow_pickle=False) as archive:
            size = sum(member.file_size for member in archive.zip.infolist())
            limits.check_memory(f'"{path}"', size, "Save it as .npy, which is read in pieces.")
            return {key.lower(): np.asarray(archive[key]) for key in archive.files}
    except InputError:
        raise
    except _READ_ERRORS as error:
        cause = "it holds Python objects, or is no array" if "pickle" in str(error) else error
        raise InputError(f'Cannot read "{path}" as NumPy arrays: {cause}.') from error


def load_mat(path: Path) -> dict[str, Any]:
    """Return a file's variables by name, with each struct as a dictionary."""
    from pymatreader import read_mat

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return read_mat(path)
    except Exception as error:  # the MAT readers raise whatever the damage leads to
        raise InputError(f'Cannot read "{path}" as a MAT file: {error}') from error


def is_version_7_3(path: Path) -> bool:
    """Return whether a MAT file is version 7.3 (HDF5), whose cells come flat and by column."""
    with path.open("rb") as file:
        return file.read(HEADER_SIZE)[VERSION_FIELD] in VERSION_7_3


def cells_of(value: Any) -> list[Any]:
    """Return the items of a cell array of any shape. A cell of one comes as the item itself."""
    is_cell = isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object)
    if not is_cell:
        return [value]
    cells = value if isinstance(value, list) else np.atleast_1d(value)
    return [item for cell in cells for item in cells_of(cell)]


def texts_of(value: Any) -> list[str] | None:
    """Return a text or a cell of texts, or None for anything else, such as MATLAB's strings."""
    is_text_array = hasattr(value, "dtype") and value.dtype.kind == "U"
    cells = cells_of(value.tolist() if is_text_array else value)
    if cells and all(isinstance(cell, str) for cell in cells):
        return [cell.strip() for cell in cells]
    return None


def is_empty(value: Any) -> bool:
    """Return whether a MAT variable is missing or has no elements."""
    return value is None or np.size(value) == 0
