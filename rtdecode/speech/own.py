"""The user's own features of speech, at their own rate: in memory, or in a file beside the audio.

Such a file is a NumPy .npz with "values", samples × features, and "sfreq".
"""

import math
import os
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from rtdecode.speech.audio import Stretch, beside, seconds_of, split_stretch
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.options import check_positive
from rtdecode.support.writing import replacing

VERSION = 1  # of the file; one that states none has this
FILE_PREFIX = "file:"  # of a feature's name; what follows it is in the file's name
FILE_FEATURE = re.compile(rf"{FILE_PREFIX}\w[\w.-]{{0,60}}")
RATES = (1.0, 2000.0)  # Hz
# By how much features may be longer or shorter than their sound: a few frames, or a rounded rate.
SLACK = 0.2  # seconds
RELATIVE_SLACK = 0.002
# What precedes each member of a ZIP file ends with the lengths of its name and of an extra field.
LOCAL_HEADER = struct.Struct("<26x2H")
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    TokenError,
    EOFError,
    RuntimeError,
    SyntaxError,
    ValueError,
    TypeError,
)


@dataclass(frozen=True, eq=False, repr=False)
class Features:
    """Features of speech that you computed yourself. They may stand wherever speech does.

    Parameters
    ----------
    values : array, shape (n_samples, n_features)
        Row i belongs to the sound at i / `sfreq` seconds. They are neither copied nor modified. A
        single column is taken for an envelope, unless training is given `features="own"`.
    sfreq : float
        Their rate in Hz, which need not be the brain signal's.
    speech : path or array, optional
        The audio file that they describe, or its envelope at `sfreq`. The method's usual features
        are then taken from that, and these are added to them.

    Examples
    --------
    >>> import numpy as np
    >>> import rtdecode as rd
    >>> layer = rd.Features(np.zeros((500, 768)), sfreq=50.0)
    >>> layer
    <Features: 10.0 s of 768 at 50 Hz>
    >>> rd.Trial(np.zeros((5000, 64)), layer, sfreq=500.0)
    <Trial: 10.0 s of 64 channels>
    """

    values: Any
    sfreq: float
    speech: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        try:
            values = np.asarray(self.values)
        except ValueError as error:
            raise InputError(f"The features are not an array: {error}") from error
        values = values[:, None] if values.ndim == 1 else values
        sfreq = _check_form(values.shape, values.dtype, self.sfreq, "The features")
        _check_finite(values, "The features")
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "sfreq", sfreq)
        if isinstance(self.speech, Features):
            raise InputError("The speech of Features is an audio file or an envelope.")
        if np.ndim(self.speech):
            sound = f"their envelope, which must be at {sfreq:g} Hz too,"
            check_duration(len(values), sfreq, np.size(self.speech) / sfreq, "The features", sound)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the values and their rate, for the commands to find beside the audio.

        Parameters
        ----------
        path : path
            For "story.wav" and the feature "file:layer6", it is "story_layer6.npz".
        """
        with replacing(Path(path)) as file:
            np.savez(file, values=self.values, sfreq=self.sfreq, version=VERSION)

    def __repr__(self) -> str:
        n_samples, n_features = self.values.shape
        return f"<Features: {n_samples / self.sfreq:.1f} s of {n_features} at {self.sfreq:g} Hz>"


def check_duration(n_samples: int, sfreq: float, seconds: float, what: str, sound: str) -> None:
    """Refuse features that do not last as long as their `sound`, which has so many `seconds`."""
    if abs(n_samples / sfreq - seconds) > max(SLACK, RELATIVE_SLACK * seconds):
        raise InputError(
            f"{what} last {n_samples / sfreq:.2f} s, as {n_samples} samples at {sfreq:g} Hz, but "
            f"{sound} lasts {seconds:.2f} s. They must be samples × features, at their true rate, "
            "and not padded."
        )


def file_of(audio: Path, feature: str) -> Path:
    """Return a feature's path: "story_layer6.npz" for "story.wav" and "file:layer6"."""
    return beside(audio, f"_{feature.removeprefix(FILE_PREFIX)}.npz")


def check_file(audio: Path, feature: str, width: int | None = None) -> int:
    """Check the header of a feature's file, and return its number of columns."""
    whole, _ = split_stretch(audio)
    path = file_of(whole, feature)
    what = f'The features in "{path}"'
    with _opened(path) as archive:
        shape, dtype = _header(archive, "values")
        sfreq = _check_form(shape, dtype, _read_number(archive, "sfreq"), what)
    check_duration(shape[0], sfreq, seconds_of(whole), what, f'"{whole}"')
    if width not in (None, shape[1]):
        raise InputError(f'{what} have {shape[1]} columns, but "{feature}" has {width}.')
    return shape[1]


def read_file(audio: Path, feature: str, width: int) -> Features:
    """Return the features beside an audio file, or beside the file that it is a stretch of."""
    check_file(audio, feature, width)
    whole, stretch = split_stretch(audio)
    path = file_of(whole, feature)
    if stretch == Stretch():
        return _read(path)
    with _opened(path) as archive:
        shape, _ = _header(archive, "values")
        sfreq = _read_number(archive, "sfreq")
        rows = stretch.samples(shape[0], sfreq, f'"{path}"')
        values = _read_rows(path, archive, rows)
    if values is None:
        values = _read_once(path, path.stat().st_mtime_ns).values[rows]
    _check_finite(values, f'The features {stretch.label} in "{path}"')
    return Features(values, sfreq)


def _read_rows(path: Path, archive: zipfile.ZipFile, rows: slice) -> Array | None:
    """Read only some rows of the values. None if they are compressed, or stored by column."""
    member = archive.getinfo("values.npy")
    if member.compress_type != zipfile.ZIP_STORED:
        return None
    with path.open("rb") as file:
        file.seek(member.header_offset)
        lengths = LOCAL_HEADER.unpack(file.read(LOCAL_HEADER.size))
        file.seek(sum(lengths), os.SEEK_CUR)
        (_, n_columns), is_by_column, dtype = _array_header(file)
        if is_by_column:
            return None
        row_size = n_columns * dtype.itemsize  # bytes
        file.seek(rows.start * row_size, os.SEEK_CUR)
        data = file.read((rows.stop - rows.start) * row_size)
    return np.frombuffer(data, dtype).reshape(-1, n_columns)


@lru_cache(maxsize=4)
def _read_once(path: Path, modified_at: int) -> Features:
    """Read a long file once for all its stretches. `modified_at` keeps the cache fresh."""
    return _read(path)


def _read(path: Path) -> Features:
    with _opened(path) as archive, archive.open("values.npy") as member:
        values = np.lib.format.read_array(member, allow_pickle=False)
        sfreq = _read_number(archive, "sfreq")
    _check_finite(values, f'The features in "{path}"')
    return Features(values, sfreq)


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    """Open a feature's file; whatever goes wrong in reading it becomes an InputError."""
    try:
        with zipfile.ZipFile(path) as archive:
            for name in {"values.npy", "sfreq.npy"} - set(archive.namelist()):
                raise InputError(
                    f'"{path}" has no "{Path(name).stem}". Write it with Features.save.'
                )
            if "version.npy" in archive.namelist() and _read_number(archive, "version") > VERSION:
                raise InputError(f'"{path}" is of a newer format. Upgrade rtdecode.')
            yield archive
    except InputError:
        raise
    except OSError as error:
        raise InputError(f'Cannot read the features "{path}": {error.strerror}.') from error
    except _DAMAGE as error:
        raise InputError(f'"{path}" is damaged, or is no .npz of features: {error}') from error


def _header(archive: zipfile.ZipFile, name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
    with archive.open(f"{name}.npy") as member:
        shape, _, dtype = _array_header(member)
    return shape, dtype


def _array_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Read an array's shape, whether it is stored by column, and its type."""
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def _read_number(archive: zipfile.ZipFile, name: str) -> float:
    shape, dtype = _header(archive, name)
    if math.prod(shape) != 1 or dtype.kind not in "fiu":
        raise ValueError(f"its {name} is not one number.")
    with archive.open(f"{name}.npy") as member:
        return float(np.lib.format.read_array(member, allow_pickle=False).item())


def _check_form(shape: tuple[int, ...], dtype: np.dtype[Any], sfreq: float, what: str) -> float:
    if len(shape) != 2 or min(shape) < 1 or dtype.kind not in "fiub":
        raise InputError(
            f"{what} must be real numbers, samples × features, but are {dtype} of shape {shape}."
        )
    if shape[1] > limits.FEATURES:
        raise InputError(
            f"{what} have {shape[1]:,} columns; the limit is {limits.FEATURES:,}. Are they "
            "transposed?"
        )
    limits.check_memory(what, math.prod(shape) * dtype.itemsize, "Cut the speech into parts.")
    sfreq = check_positive(f"The rate of {what[0].lower()}{what[1:]}", sfreq)
    if not RATES[0] <= sfreq <= RATES[1]:
        raise InputError(
            f"{what} are at {sfreq:g} Hz, and must be at {RATES[0]:g} to {RATES[1]:g}."
        )
    return sfreq


def _check_finite(values: Array, what: str) -> None:
    is_finite = np.isfinite(values)
    if not is_finite.all():
        sample, column = np.argwhere(~is_finite)[0]
        raise InputError(
            f"{what} have {values[sample, column]} at sample {sample}, column {column}."
        )
