"""Stages that act on amplitudes: robust scaling, an offset, and the weighting of noisy samples."""

from dataclasses import dataclass

import numpy as np

from rtdecode.dsp.jit import compiled
from rtdecode.dsp.stage import require
from rtdecode.support.arrays import Array, reciprocal

MAD_TO_SD = 1.4826  # a Gaussian's standard deviation over its median absolute deviation
CLIP = 12.0  # robust standard deviations
MEDIAN_SAMPLES = 20_000  # a longer signal is thinned to at most so many, to take its median


@dataclass(frozen=True, eq=False)
class Scale:
    """Multiply each channel by its gain, and clip what is then beyond ±`clip`."""

    gains: Array
    clip: float = CLIP

    @classmethod
    def fit(cls, samples: Array) -> "Scale":
        """Return gains that give zero-mean samples × channels a robust standard deviation of 1.

        A dead channel gets the gain 0.
        """
        deviations = MAD_TO_SD * median_magnitude(samples)
        return cls(reciprocal(deviations).astype(np.float32))

    def width(self, n_inputs: int) -> int:
        require(self.gains.shape == (n_inputs,), "the channel gains have the wrong shape")
        require(self.clip > 0, "the clipping level is not above 0")
        return n_inputs

    def start(self, n_inputs: int) -> "Scale":
        return self

    def process(self, samples: Array, weights: Array) -> Array:
        out = np.empty(samples.shape, np.float32)
        _scale(samples, self.gains, self.clip, out)
        return out


def median_magnitude(samples: Array) -> Array:
    """Return each channel's median absolute value, of those that are finite and not zero."""
    stride = 1 + len(samples) // MEDIAN_SAMPLES
    magnitudes = np.abs(samples[::stride].T, order="C")  # channels × samples
    sizes = np.zeros(samples.shape[1])
    for channel, values in enumerate(magnitudes):
        usable = values[(values > 0) & (values < np.inf)]
        if len(usable):
            sizes[channel] = np.median(usable)
    return sizes


@compiled
def _scale(samples: Array, gains: Array, clip: float, out: Array) -> None:
    limit = np.float32(clip)
    for t in range(len(samples)):
        for c in range(samples.shape[1]):
            x = samples[t, c] * gains[c]
            # NaN fails both tests, and so stays NaN.
            if x > limit:
                x = limit
            elif x < -limit:
                x = -limit
            out[t, c] = x


@dataclass(frozen=True, eq=False)
class Offset:
    """Add a constant to each channel: y[t] = x[t] + values."""

    values: Array

    def width(self, n_inputs: int) -> int:
        require(self.values.shape == (n_inputs,), "the offsets have the wrong shape")
        return n_inputs

    def start(self, n_inputs: int) -> "Offset":
        return self

    def process(self, samples: Array, weights: Array) -> Array:
        return (samples + self.values).astype(np.float32)


@dataclass(frozen=True)
class Gate:
    """An artefact gate: lower the weights where the power is above usual. Samples pass unchanged.

        power  ← power + pace × (the mean of x[t]² across channels − power)
        weight ← weight × usual / max(power, usual)

    Samples without weight leave the power as it is.

    Attributes
    ----------
    usual : float
        The power up to which weights are left alone, in the samples' unit squared.
    pace : float
        The share of each new sample in the smoothed power, above 0 and up to 1.
    """

    usual: float
    pace: float

    def width(self, n_inputs: int) -> int:
        require(self.usual > 0 and 0 < self.pace <= 1, "the artefact gate is out of range")
        return n_inputs

    def start(self, n_inputs: int) -> "RunningGate":
        return RunningGate(self)


class RunningGate:
    """A `Gate` with state: the smoothed power."""

    def __init__(self, settings: Gate) -> None:
        self._usual = float(settings.usual)
        self._pace = float(settings.pace)
        self._power = self._usual

    def process(self, samples: Array, weights: Array) -> Array:
        self._power = _gate(samples, weights, self._usual, self._pace, self._power)
        return samples


@compiled
def _gate(samples: Array, weights: Array, usual: float, pace: float, power: float) -> float:
    """Lower `weights` in place. Return the smoothed power after the last sample."""
    for t in range(len(samples)):
        if weights[t] > 0:
            sum_of_squares = np.float32(0)
            for c in range(samples.shape[1]):
                sum_of_squares += samples[t, c] * samples[t, c]
            power += pace * (sum_of_squares / samples.shape[1] - power)
            weights[t] *= usual / max(power, usual)
    return power
