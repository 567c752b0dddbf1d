"""Infinite impulse response (IIR) filters: the band-pass, and any second-order sections."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtdecode.dsp.jit import aligned_rows, compiled, finite, not_nan
from rtdecode.dsp.simd import LANES, double, load, load_part, store, store_part, where
from rtdecode.dsp.stage import require
from rtdecode.support.arrays import Array

HIGHEST_EDGE = 0.4  # of the rate
TINY = 1e-30  # smaller outputs become 0, since denormal numbers are very slow

MOST_SECTIONS = 64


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
        return cls(low / rate, min(high / rate, HIGHEST_EDGE))

    @cached_property
    def coefficients(self) -> tuple[float, float, float]:
        """Return g, a1, a2 of y[t] = g (x[t] − x[t−2]) − a1 y[t−1] − a2 y[t−2].

        This is the bilinear transform of B s / (s² + B s + ω₀²). With each edge prewarped to
        tan(π edge), the bandwidth B is their difference and ω₀² is their product.
        """
        low = math.tan(math.pi * self.low)
        high = math.tan(math.pi * self.high)
        bandwidth = high - low
        centre_squared = high * low
        a0 = 1 + bandwidth + centre_squared
        a1 = 2 * (centre_squared - 1)
        a2 = 1 - bandwidth + centre_squared
        return bandwidth / a0, a1 / a0, a2 / a0

    def width(self, n_inputs: int) -> int:
        require(0 < self.low < self.high < 0.5, "the pass band is empty or above half the rate")
        return n_inputs

    def start(self, n_inputs: int) -> "RunningBandpass":
        return RunningBandpass(self, n_inputs)


def pass_band(stages: Sequence[object], rate: float) -> tuple[float, float] | None:
    """Return the edges in Hz of the `Bandpass` among some stages, or None if there is none."""
    for stage in stages:
        if isinstance(stage, Bandpass):
            return round(stage.low * rate, 9), round(stage.high * rate, 9)
    return None


class RunningBandpass:
    """A `Bandpass` with state: each channel's last two inputs and outputs."""

    def __init__(self, settings: Bandpass, n_channels: int) -> None:
        self._coefficients = settings.coefficients
        # The rows are x[t−1], x[t−2], y[t−1] and y[t−2]. NaN makes a channel start afresh.
        self._past = aligned_rows(4, n_channels, np.float64)
        self._past[:] = np.nan

    def process(self, samples: Array, weights: Array) -> Array:
        out = np.empty(samples.shape, np.float32)
        _bandpass(samples, *self._coefficients, self._past, out)
        return out


@compiled
def _bandpass(samples: Array, gain: float, a1: float, a2: float, past: Array, out: Array) -> None:
    for t in range(len(samples)):
        for c in range(0, samples.shape[1], LANES):
            x1 = load(past[0], c)
            x2 = load(past[1], c)
            y1 = load(past[2], c)
            y2 = load(past[3], c)
            x = double(load_part(samples[t], c))
            x = where(finite(x), x, np.nan)
            has_past = not_nan(x1)
            y = (x - x2) * gain - y1 * a1 - y2 * a2
            y = where(has_past & (abs(y) > TINY), y, 0)
            # A channel without a past is given one in which x was constant and y was 0.
            store(past[0], c, x)
            store(past[1], c, where(has_past, x1, x))
            store(past[2], c, y)
            store(past[3], c, where(has_past, y1, 0))
            store_part(out[t], c, where(not_nan(x), y, np.nan))


@dataclass(frozen=True, eq=False)
class Sections:
    """An IIR filter of second-order sections, as in `scipy.signal.sosfilt`.

    `sos` is sections × (b0, b1, b2, 1, a1, a2).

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
    """`Sections` with state: two values for each channel and section."""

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
