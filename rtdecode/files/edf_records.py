"""What MNE does not tell of an EDF or BDF file: its signals' rates, and its pauses.

Such a file is a series of data records, each with a fixed number of samples of every signal. In
EDF+, one signal holds annotations, which begin with the record's own start time (Kemp and Olivan,
2003, Clinical Neurophysiology 114, 1755–1761).
"""

import re
from pathlib import Path

import numpy as np

from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

HEADER = 256  # bytes of the fixed part, and of each signal's part
LABEL = 16  # bytes
BEFORE_COUNTS = 216  # bytes for each signal that precede its number of samples in a record
_START = re.compile(rb"[+-]\d+\.?\d*(?=\x14\x14)")


class EdfRecords:
    """The layout of the data records, from the header of a file that MNE could open."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            header = file.read(HEADER)
            n_signals = int(header[252:256].strip(b" \0"))
            described = file.read(HEADER * n_signals)
        labels = np.frombuffer(described, f"S{LABEL}", n_signals)
        counts = np.frombuffer(described, "S8", n_signals, offset=BEFORE_COUNTS * n_signals)
        self._counts = counts.astype(float).astype(int)
        self._is_annotations = np.array([b"Annotations" in label for label in labels])
        self._sample_size = 3 if header.startswith(b"\xff") else 2  # bytes
        self.has_pauses = header[192:197] in (b"EDF+D", b"BDF+D")

    @property
    def has_several_rates(self) -> bool:
        return len(set(self._counts[~self._is_annotations])) > 1

    def starts(self) -> Array:
        """Return the seconds at which each data record begins, after the first one."""
        sizes = self._sample_size * self._counts
        signal = self._is_annotations.argmax()
        first = HEADER * (1 + len(sizes))
        n_records = (self._path.stat().st_size - first) // sizes.sum()
        starts = []
        with self._path.open("rb") as file:
            for offset in first + sizes[:signal].sum() + sizes.sum() * np.arange(n_records):
                file.seek(offset)
                start = _START.match(file.read(sizes[signal]))
                if start is None:
                    raise InputError(f'"{self._path}" has pauses, but does not tell when.')
                starts.append(float(start[0]))
        return np.array(starts) - starts[0]
