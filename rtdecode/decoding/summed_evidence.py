"""Adding up evidence that comes step by step."""

from collections import deque

import numpy as np

from rtdecode.models.model import Model
from rtdecode.models.probabilities import TYPICAL_WINDOW
from rtdecode.support.arrays import Array


class SummedEvidence:
    """Steps of evidence, added up over a sliding window and since the onset.

    Each step's evidence is already scaled down as that of a typical window is; see `Calibration`.
    A longer stretch is scaled down further, by

        ((1 + seconds) / (1 + TYPICAL_WINDOW)) ** −tempering
    """

    def __init__(self, model: Model, n_candidates: int) -> None:
        self._tempering = model.calibration.tempering
        self._rate = model.rate
        self.n_candidates = n_candidates
        self._total = np.zeros(n_candidates)
        self._n_samples = 0
        self._earlier = deque([(0, self._total)])  # after each step: the samples, the total

    def swap(self, model: Model) -> None:
        """Go on with another model's probability calibration."""
        self._tempering = model.calibration.tempering

    def add(self, evidence: Array, n_samples: int) -> None:
        self._total = self._total + evidence
        self._n_samples += n_samples
        self._earlier.append((self._n_samples, self._total))

    def of_all(self) -> Array:
        """Return the evidence since the onset."""
        return self._tempered(self._total, self._n_samples)

    def of_last(self, n_samples: int) -> Array:
        """Return the evidence of the last `n_samples`. A step partly in them counts pro rata."""
        start = self._n_samples - n_samples
        while len(self._earlier) > 2 and self._earlier[1][0] <= start:
            self._earlier.popleft()
        (n_before, before), (n_after, after) = self._earlier[0], self._earlier[1]
        share = (start - n_before) / max(n_after - n_before, 1)
        return self._tempered(self._total - before - share * (after - before), n_samples)

    def _tempered(self, evidence: Array, n_samples: int) -> Array:
        relative_length = (1 + n_samples / self._rate) / (1 + TYPICAL_WINDOW)
        return evidence * min(relative_length**-self._tempering, 1)
