"""The lagged filter: every output is a weighted sum of the recent past of every input."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtdecode.dsp.stage import Array, Stage, finite, kernel, require


@dataclass(frozen=True, eq=False)
class Lagged:
    """y[t] = Σ x[t − lag] @ taps[lag], for taps of lags × inputs × outputs.

    With a single lag this is a spatial matrix. Outputs that draw on a sample without weight, or
    on NaN, get no weight themselves.
    """

    taps: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "taps", np.ascontiguousarray(self.taps, np.float32))

    @cached_property
    def rows(self) -> Array:
        """Return outputs × (lags · inputs), oldest lag first, as the past lies in memory."""
        return self.taps[::-1].reshape(-1, self.taps.shape[2]).T.copy()

    def width(self, n_inputs: int) -> int:
        fits = self.taps.ndim == 3 and self.taps.size and self.taps.shape[1] == n_inputs
        require(fits, f"a filter of shape {self.taps.shape} is given {n_inputs} inputs")
        return self.taps.shape[2]

    def start(self, n_inputs: int) -> "RunningLagged":
        return RunningLagged(self)


def fused(stages: Sequence[Stage]) -> tuple[Stage, ...]:
    """Fold each spatial matrix into a lagged filter right after it, where that saves work."""
    result: list[Stage] = []
    for stage in stages:
        before = result[-1] if result else None
        if isinstance(before, Lagged) and isinstance(stage, Lagged) and len(before.taps) == 1:
            taps = before.taps[0].astype(np.float64) @ stage.taps
            if taps.size < before.taps.size + stage.taps.size:
                result[-1] = Lagged(taps)
                continue
        result.append(stage)
    return tuple(result)


class RunningLagged:
    def __init__(self, settings: Lagged) -> None:
        n_lags, n_inputs, _ = settings.taps.shape
        self._rows = settings.rows
        # Each sample is written twice, so the last n_lags are always contiguous.
        self._past = np.zeros((2 * n_lags, n_inputs), np.float32)
        self._counts = np.zeros(2, np.int64)

    def process(self, samples: Array, weights: Array) -> Array:
        out = np.empty((len(samples), len(self._rows)), np.float32)
        _lagged(samples, weights, self._rows, self._past, self._counts, out)
        return out


@kernel
def _lagged(
    samples: Array, weights: Array, rows: Array, past: Array, counts: Array, out: Array
) -> None:
    n_lags, n_inputs, n_outputs = len(past) // 2, past.shape[1], len(rows)
    flat, (slot, spoiled) = past.reshape(-1), (counts[0], counts[1])
    for t in range(len(samples)):
        for c in range(n_inputs):
            past[slot, c] = past[slot + n_lags, c] = samples[t, c]
        slot = slot + 1 if slot + 1 < n_lags else 0
        spoiled = n_lags if weights[t] == 0 else max(spoiled - 1, 0)
        if spoiled:
            weights[t] = 0
        recent = flat[slot * n_inputs : (slot + n_lags) * n_inputs]
        for k in range(0, n_outputs - 3, 4):
            a = b = d = e = np.float32(0)
            for i in range(len(recent)):
                a += rows[k, i] * recent[i]
                b += rows[k + 1, i] * recent[i]
                d += rows[k + 2, i] * recent[i]
                e += rows[k + 3, i] * recent[i]
            out[t, k], out[t, k + 1], out[t, k + 2], out[t, k + 3] = a, b, d, e
        for k in range(n_outputs - n_outputs % 4, n_outputs):
            a = np.float32(0)
            for i in range(len(recent)):
                a += rows[k, i] * recent[i]
            out[t, k] = a
        if not finite(out[t, 0]):
            weights[t] = 0
    counts[0], counts[1] = slot, spoiled
