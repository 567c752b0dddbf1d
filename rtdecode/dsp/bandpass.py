"""A recursive band-pass filter that does not ring at the start."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtdecode.dsp.stage import Array, finite, kernel, require


@dataclass(frozen=True)
class Bandpass:
    """A first-order Butterworth high-pass and low-pass, with edges as shares of the rate.

    Each channel starts as if it had always had its first value. Where a value is not finite the
    output is NaN, and the channel starts afresh at the next one that is.
    """

    low: float
    high: float

    @classmethod
    def between(cls, low: float, high: float, rate: float) -> "Bandpass":
        """Return the filter for edges in Hz, lowering the upper one to what `rate` can carry."""
        return cls(low / rate, min(high / rate, 0.4))

    @cached_property
    def coefficients(self) -> tuple[float, float, float]:
        """Return g, a1, a2 of y[t] = g (x[t] − x[t−2]) − a1 y[t−1] − a2 y[t−2]."""
        low, high = math.tan(math.pi * self.low), math.tan(math.pi * self.high)
        band, centre = high - low, high * low
        a0 = 1 + band + centre
        return band / a0, 2 * (centre - 1) / a0, (1 - band + centre) / a0

    def width(self, n_inputs: int) -> int:
        require(0 < self.low < self.high < 0.5, "the pass band is empty or above half the rate")
        return n_inputs

    def start(self, n_inputs: int) -> "RunningBandpass":
        return RunningBandpass(self, n_inputs)


class RunningBandpass:
    def __init__(self, settings: Bandpass, n_channels: int) -> None:
        self._coefficients = settings.coefficients
        self._past = np.full((4, n_channels), np.nan)

    def process(self, samples: Array, weights: Array) -> Array:
        out = np.empty(samples.shape, np.float32)
        _bandpass(samples, *self._coefficients, self._past, out)
        return out


@kernel
def _bandpass(samples: Array, gain: float, a1: float, a2: float, past: Array, out: Array) -> None:
    x1, x2, y1, y2 = past[0], past[1], past[2], past[3]
    for t in range(len(samples)):
        for c in range(samples.shape[1]):
            x = samples[t, c] if finite(samples[t, c]) else np.nan
            going = x1[c] == x1[c]
            y = gain * (x - x2[c]) - a1 * y1[c] - a2 * y2[c]
            y = y if going and abs(y) > 1e-30 else 0.0  # denormal numbers are very slow
            x2[c] = x1[c] if going else x
            y2[c] = y1[c] if going else 0.0
            x1[c], y1[c] = x, y
            out[t, c] = y if x == x else np.nan
