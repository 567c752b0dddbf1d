"""The features that a model derives from an envelope."""

import math
from dataclasses import dataclass

import numpy as np

from rtdecode.dsp.jit import compiled
from rtdecode.dsp.stage import require
from rtdecode.support.arrays import Array

# Each adapted feature's time constant in seconds, and its floor. Floors, like QUIET_BELOW, are on
# the scale of an envelope at the standard level.
ADAPTATIONS = ((0.05, 0.075), (0.15, 0.15), (0.5, 0.23))
QUIET_BELOW = 0.115  # the envelope at which "quiet" has fallen to exp(−1)

# `_compute_features` relies on this order: from "compressed" on, a feature's onsets follow it.
NAMES = (
    "envelope", "quiet", "compressed", "onsets", "adapted 50", "onsets 50",
    "adapted 150", "onsets 150", "adapted 500", "onsets 500", "log",
)  # fmt: skip
_ENVELOPE = NAMES.index("envelope")
_QUIET = NAMES.index("quiet")
_COMPRESSED = NAMES.index("compressed")
_FIRST_ADAPTED = NAMES.index("adapted 50")
_LOG = NAMES.index("log")


@dataclass(frozen=True)
class EnvelopeFeatures:
    """Expand the first column, an envelope e, into the named features. Other columns follow them.

    envelope    e
    quiet       exp(−e / 0.115): near 1 in a pause, and near 0 in speech
    compressed  √e
    onsets      the rise of √e since the last sample, or 0 where it fell
    adapted T   e / (its running mean of time constant T ms + a floor), as a tiring nerve responds
    onsets T    the rise of that
    log         log10(1 + e)
    """

    names: tuple[str, ...]
    rate: float  # Hz

    def width(self, n_inputs: int) -> int:
        n_outputs = len(self.names) + n_inputs - 1
        are_known = all(name in NAMES for name in self.names)
        problem = f"the speech features must be among {', '.join(NAMES)}"
        require(are_known and n_outputs > 0, problem)
        require(self.rate > 0, "the speech rate is not above 0")
        return n_outputs

    def start(self, n_inputs: int) -> "RunningFeatures":
        return RunningFeatures(self)


class RunningFeatures:
    def __init__(self, settings: EnvelopeFeatures) -> None:
        self._picks = np.array([NAMES.index(name) for name in settings.names], int)
        time_constants = np.array([seconds for seconds, _ in ADAPTATIONS])
        self._floors = np.array([floor for _, floor in ADAPTATIONS])
        # The share of a new sample in each running mean.
        self._shares = 1 - np.exp(-1 / (time_constants * settings.rate))
        self._means = np.full(len(ADAPTATIONS), np.nan)
        self._previous = np.full(len(NAMES), np.inf)  # so that the first sample is no onset

    def process(self, samples: Array, weights: Array) -> Array:
        out = np.empty((len(samples), len(NAMES)))
        _compute_features(samples, self._shares, self._floors, self._means, self._previous, out)
        return np.hstack([out.take(self._picks, axis=1), samples[:, 1:]])


@compiled
def _compute_features(
    samples: Array, shares: Array, floors: Array, means: Array, previous: Array, out: Array
) -> None:
    """Fill `out`, samples × NAMES, and bring `means` and `previous` up to date."""
    for t in range(len(samples)):
        envelope = max(np.float64(samples[t, 0]), 0.0)
        row = out[t]
        row[_ENVELOPE] = envelope
        row[_QUIET] = math.exp(-envelope / QUIET_BELOW)
        row[_COMPRESSED] = math.sqrt(envelope)
        for a in range(len(means)):
            if math.isnan(means[a]):
                means[a] = envelope
            else:
                means[a] += shares[a] * (envelope - means[a])
            row[_FIRST_ADAPTED + 2 * a] = envelope / (means[a] + floors[a])
        row[_LOG] = math.log10(1 + envelope)
        for k in range(_COMPRESSED, _LOG, 2):
            row[k + 1] = max(row[k] - previous[k], 0.0)  # the onsets of feature k
            previous[k] = row[k]
