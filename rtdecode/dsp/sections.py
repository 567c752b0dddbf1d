"""Any recursive filter, as SciPy's second-order sections."""

from dataclasses import dataclass

import numpy as np

from rtdecode.dsp.jit import compiled, finite
from rtdecode.dsp.stage import require
from rtdecode.support.arrays import Array

MOST_SECTIONS = 64


@dataclass(frozen=True, eq=False)
class Sections:
    """`scipy.signal.sosfilt`, for sections × (b0, b1, b2, 1, a1, a2).

    Each channel starts as if it had always had its first value. Where a value is not finite the
    output is NaN, and the channel starts afresh at the next one that is.
    """

    sos: Array

    def width(self, n_inputs: int) -> int:
        sos = self.sos
        has_form = sos.ndim == 2 and sos.shape[1] == 6 and 0 < len(sos) <= MOST_SECTIONS
        require(
            has_form and (sos[:, 3] == 1).all(), "the filter is no array of second-order sections"
        )
        a1, a2 = sos[:, 4], sos[:, 5]
        is_stable = (np.abs(a2) < 1) & (np.abs(a1) < 1 + a2)
        require(is_stable.all() and np.isfinite(sos).all(), "the filter is not stable")
        return n_inputs

    def start(self, n_inputs: int) -> "RunningSections":
        return RunningSections(self, n_inputs)


class RunningSections:
    def __init__(self, settings: Sections, n_channels: int) -> None:
        self._sos = settings.sos.astype(np.float64)
        self._state = np.full((n_channels, len(self._sos), 2), np.nan)

    def process(self, samples: Array, weights: Array) -> Array:
        out = np.empty(samples.shape, np.float32)
        _filter(samples, self._sos, self._state, out)
        return out


@compiled
def _filter(samples: Array, sos: Array, state: Array, out: Array) -> None:
    """Run the transposed direct form II, whose `state` is channels × sections × 2."""
    for t in range(len(samples)):
        for channel in range(samples.shape[1]):
            x = np.float64(samples[t, channel])
            z = state[channel]
            if not finite(x):
                z[:] = np.nan
                out[t, channel] = np.nan
                continue
            for k in range(len(sos)):
                b0, b1, b2, _, a1, a2 = sos[k]
                if not finite(z[k, 0]):
                    steady = x * (b0 + b1 + b2) / (1 + a1 + a2)
                    z[k, 0] = steady - b0 * x
                    z[k, 1] = b2 * x - a2 * steady
                y = b0 * x + z[k, 0]
                z[k, 0] = b1 * x - a1 * y + z[k, 1]
                z[k, 1] = b2 * x - a2 * y
                x = y
            out[t, channel] = x
