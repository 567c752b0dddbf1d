"""A view of a recorded signal with its gaps filled, which stays on disk until it is read."""

from collections.abc import Sequence

import numpy as np

from rtdecode.dsp.stage import Array
from rtdecode.files.recording import Signal


class Rows:
    """Some channels of a signal, in SI units, over samples `start` to `stop` of its timeline.

    `gaps` holds the timeline's sample number and length of each gap. What is missing is NaN.
    """

    dtype = np.dtype(np.float64)

    def __init__(
        self,
        signal: Signal,
        gaps: Sequence[tuple[int, int]],
        picks: Sequence[int],
        start: int,
        stop: int,
    ) -> None:
        self._signal, self._picks, self._start = signal, list(picks), start
        self._factors = signal.layout.factors()[self._picks]
        self.shape = stop - start, len(picks)
        self._runs, first, row = [], 0, 0  # (first sample, first row, length) between gaps
        for at, length in gaps:
            self._runs.append((first, row, at - first))
            first, row = at + length, row + at - first
        self._runs.append((first, row, signal.n_samples - row))

    def __getitem__(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(self.shape[0])
        start, stop = start + self._start, stop + self._start
        out = np.full((max(stop - start, 0), self.shape[1]), np.nan)
        for first, row, length in self._runs:
            low, high = max(start, first), min(stop, first + length)
            if low < high:
                values = self._signal.samples[row + low - first : row + high - first]
                np.multiply(
                    values.take(self._picks, axis=1),
                    self._factors,
                    out=out[low - start : high - start],
                )
        return out

    def __array__(self, dtype: None = None, copy: bool | None = None) -> Array:
        return self[:]
