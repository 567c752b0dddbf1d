"""Scoring candidates while the sound's delay is tracked."""

from collections import deque

import numpy as np

from rtdecode.decoding.delay import DelayEstimate, DelayGrid
from rtdecode.decoding.delay_tracker import SURE, DelayTracker
from rtdecode.decoding.history import History
from rtdecode.models.calibration import TYPICAL_WINDOW
from rtdecode.models.model import Model
from rtdecode.support.arrays import Array

NOTABLE_CHANGE = 0.008  # seconds by which the delay must move to be told again


class TrackedScores:
    """Each candidate's evidence, summed over the delays that are believed possible.

    Attributes
    ----------
    sums : SummedEvidence
    estimate : DelayEstimate
        After the latest step.
    """

    def __init__(self, model: Model, reach: float) -> None:
        self._model = model
        self._tracker = DelayTracker(DelayGrid(model, reach))
        self._told: float | None = None
        self.sums = SummedEvidence(model, 0)
        self.estimate = self._tracker.estimate()

    @property
    def n_ahead(self) -> int:
        """The samples of the speech by which a step reads the signal beyond its end."""
        return self._tracker.centre + self._tracker.grid.n_reach

    def begin_trial(self, n_candidates: int, heard: int | None, is_pooled: bool) -> None:
        """With `is_pooled`, the evidence of the trial before goes on counting."""
        self._tracker.begin_trial(n_candidates, heard)
        self.estimate = self._tracker.estimate()
        if not is_pooled or self.sums.n_candidates != n_candidates:
            self.sums = SummedEvidence(self._model, n_candidates)

    def step(self, variates: History, position: float, pace: float, v: Array) -> Array:
        """Take speech variates that are due at `position` if on time; return their evidence."""
        evidence = self._tracker.update(variates, position, pace, v)
        self.sums.add(evidence, len(v))
        self.estimate = self._tracker.estimate()
        return evidence

    def news(self) -> DelayEstimate | None:
        """Return the estimate if it is sure, and not what was last returned."""
        delay, probability, _ = self.estimate
        has_moved = self._told is None or abs(delay - self._told) > NOTABLE_CHANGE
        if probability < SURE or not has_moved:
            return None
        self._told = delay
        return self.estimate


class SummedEvidence:
    """Steps of evidence, added up over a sliding window and since the onset.

    The steps are tempered as for a typical window. A longer stretch is tempered further.
    """

    def __init__(self, model: Model, n_candidates: int) -> None:
        self._tempering = model.calibration.tempering
        self._rate = model.rate
        self.n_candidates = n_candidates
        self._total = np.zeros(n_candidates)
        self._n_samples = 0
        self._earlier = deque([(0, self._total)])  # so many samples, and the total then

    def add(self, evidence: Array, n_samples: int) -> None:
        self._total = self._total + evidence
        self._n_samples += n_samples
        self._earlier.append((self._n_samples, self._total))

    def of_all(self) -> Array:
        return self._tempered(self._total, self._n_samples)

    def of_last(self, n_samples: int) -> Array:
        """Return that of a window. A step in which it begins counts in proportion."""
        start = self._n_samples - n_samples
        while len(self._earlier) > 2 and self._earlier[1][0] <= start:
            self._earlier.popleft()
        (n_before, before), (n_after, after) = self._earlier[0], self._earlier[1]
        share = (start - n_before) / max(n_after - n_before, 1)
        return self._tempered(self._total - before - share * (after - before), n_samples)

    def _tempered(self, evidence: Array, n_samples: int) -> Array:
        relative_length = (1 + n_samples / self._rate) / (1 + TYPICAL_WINDOW)
        return evidence * min(relative_length**-self._tempering, 1)
