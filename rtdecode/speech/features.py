"""The features that a model derives from an envelope."""

import math
from dataclasses import dataclass

import numpy as np

from rtdecode.dsp.stage import Array, kernel, require

NAMES = ("envelope", "compressed", "onsets", "adapted", "adapted onsets")
ADAPTATION_TIME, ADAPTATION_FLOOR = 0.15, 0.15


@dataclass(frozen=True)
class Features:
    """Expand an envelope e into the named features.

    envelope        e
    compressed      √e
    onsets          the rise of √e since the last sample, or 0 where it fell
    adapted         e / (its mean over the last 150 ms + a floor), as a tiring nerve responds
    adapted onsets  the rise of that
    """

    names: tuple[str, ...]
    rate: float

    def width(self, n_inputs: int) -> int:
        require(n_inputs == 1, "speech features need a single envelope")
        known = self.names and all(name in NAMES for name in self.names)
        require(known, f"the speech features must be among {', '.join(NAMES)}")
        require(self.rate > 0, "the speech rate is not above 0")
        return len(self.names)

    def start(self, n_inputs: int) -> "RunningFeatures":
        return RunningFeatures(self)


class RunningFeatures:
    def __init__(self, settings: Features) -> None:
        self._picks = [NAMES.index(name) for name in settings.names]
        self._pace = 1 - math.exp(-1 / (ADAPTATION_TIME * settings.rate))
        self._past = np.full(3, np.nan)

    def process(self, samples: Array, weights: Array) -> Array:
        out = np.empty((len(samples), len(NAMES)))
        _features(samples, self._pace, self._past, out)
        return out.take(self._picks, axis=1)


@kernel
def _features(samples: Array, pace: float, past: Array, out: Array) -> None:
    last_root, mean, last_adapted = past[0], past[1], past[2]
    for t in range(len(samples)):
        level = max(np.float64(samples[t, 0]), 0.0)
        root = math.sqrt(level)
        if math.isnan(mean):
            last_root, mean, last_adapted = root, level, level / (level + ADAPTATION_FLOOR)
        mean += pace * (level - mean)
        adapted = level / (mean + ADAPTATION_FLOOR)
        out[t, 0], out[t, 1], out[t, 2] = level, root, max(root - last_root, 0.0)
        out[t, 3], out[t, 4] = adapted, max(adapted - last_adapted, 0.0)
        last_root, last_adapted = root, adapted
    past[0], past[1], past[2] = last_root, mean, last_adapted
