"""A view of a recorded signal on its timeline, which stays on disk until it is read.

A *row* is a sample as the file stores it. The timeline counts the missing samples too, so after a
gap a sample's number is higher than its row's.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from rtdecode.signals.recording import BadSpanMask, Recording
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError


class Runs:
    """The unbroken runs of samples between a recording's gaps.

    Parameters
    ----------
    gaps : sequence of (int, int)
        Each gap's first sample on the timeline, and its length.
    n_rows : int
        The number of samples that were recorded.
    """

    def __init__(self, gaps: Sequence[tuple[int, int]], n_rows: int) -> None:
        starts, lengths = np.array(gaps, np.int64).reshape(-1, 2).T
        # Each of these has an item for each run.
        self._n_missing_before = np.r_[0, np.cumsum(lengths)]
        self._starts = np.r_[0, starts + lengths]
        self._stops = np.r_[starts, n_rows + self._n_missing_before[-1]]
        self.n_samples = int(self._stops[-1])  # on the timeline, the missing ones included

    def rows_of(self, samples: Array) -> Array:
        """Return the recording's row for each sample of the timeline, or −1 if it has none."""
        run = np.maximum(np.searchsorted(self._starts, samples, "right") - 1, 0)
        is_there = (samples >= 0) & (samples < self._stops[run])
        return np.where(is_there, samples - self._n_missing_before[run], -1)


class Rows(NDArrayOperatorsMixin):
    """Some channels of a recording, in SI units, over samples `start` to `stop` of its timeline.

    It is indexed like an array of samples × picks, and reads only the rows that are asked for.
    What is missing or marked as bad is NaN. Any `factors` that are given take the place of those
    that convert the picks to SI units.
    """

    dtype = np.dtype(np.float64)
    ndim = 2

    def __init__(
        self,
        recording: Recording,
        runs: Runs,
        picks: Sequence[int],
        start: int,
        stop: int,
        factors: Array | None = None,
    ) -> None:
        self._signal = recording.signal
        self._runs = runs
        self._picks = list(picks)
        self._start = start
        self._factors = self._signal.ch_info.factors()[self._picks] if factors is None else factors
        self._bad_span_mask = BadSpanMask(recording.bad_spans, self._picks)
        self.shape = (stop - start, len(picks))
        self.path = recording.path.absolute() if recording.path.suffix else None  # or in memory

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        rows, *others = key if isinstance(key, tuple) and key else (key,)
        if isinstance(rows, slice) and rows.step in (None, 1):
            start, stop, _ = rows.indices(len(self))
            return self._read(start, stop)[:, *others]
        if isinstance(rows, int | np.integer):
            row = range(len(self))[rows]
            return self._read(row, row + 1)[0, *others]
        return self._read(0, len(self))[key]

    def __getattr__(self, name: str) -> Any:
        """Offer an array's other attributes, such as `T` and `mean`, by reading all of it."""
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        values = self[:]
        values.flags.writeable = False  # so that a method such as `fill` does not act on a copy
        return getattr(values, name)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        """Let arithmetic and NumPy's ufuncs work on it, by reading it as an array."""
        if any(isinstance(item, Rows) for item in options.get("out", ())):
            raise InputError(
                "A signal on disk cannot be changed in place. Take numpy.array(trial.brain), and "
                "give that to dataclasses.replace(trial, brain=...)."
            )
        arrays = [item[:] if isinstance(item, Rows) else item for item in inputs]
        return getattr(ufunc, method)(*arrays, **options)

    def _read(self, start: int, stop: int) -> Array:
        rows = self._runs.rows_of(self._start + np.arange(start, stop))
        present = rows[rows >= 0]
        if not len(present):
            return np.full((len(rows), self.shape[1]), np.nan)
        recorded = self._signal.samples[present[0] : present[-1] + 1]
        values = recorded.take(self._picks, axis=1) * self._factors
        if len(present) < len(rows):
            with_gaps = np.full((len(rows), self.shape[1]), np.nan)
            with_gaps[rows >= 0] = values
            values = with_gaps
        return self._bad_span_mask.apply(values, self._start + start)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)
