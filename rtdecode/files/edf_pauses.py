"""The true times in a discontinuous EDF+ or BDF+ file, which MNE reads as if it had no pauses.

Such a file is a series of data records. Each has an annotation signal, which begins with the
record's own start time (Kemp and Olivan, 2003, Clinical Neurophysiology 114, 1755–1761).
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


def is_discontinuous(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(HEADER)[192:197] in (b"EDF+D", b"BDF+D")


def record_starts(path: Path) -> Array:
    """Return the seconds at which each data record begins, after the first one."""
    with path.open("rb") as file:
        header = file.read(HEADER)
        n_signals = int(header[252:256])
        described = file.read(HEADER * n_signals)
        labels = [described[LABEL * n :][:LABEL].strip() for n in range(n_signals)]
        counts = [int(described[BEFORE_COUNTS * n_signals + 8 * n :][:8]) for n in range(n_signals)]
        sizes = (3 if header.startswith(b"\xff") else 2) * np.array(counts)
        signal = next((n for n, label in enumerate(labels) if label.endswith(b"Annotations")), 0)

        starts = []
        n_records = (path.stat().st_size - file.tell()) // sizes.sum()
        for offset in file.tell() + sizes[:signal].sum() + sizes.sum() * np.arange(n_records):
            file.seek(offset)
            start = _START.match(file.read(sizes[signal]))
            if start is None:
                raise InputError(f'"{path}" has pauses, but does not tell when each record began.')
            starts.append(float(start[0]))
    return np.array(starts) - starts[0]
