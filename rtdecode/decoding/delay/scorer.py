"""Scoring candidates while the sound's delay is tracked."""

from collections import deque

import numpy as np

from rtdecode.decoding.delay.beliefs import DelayGrid
from rtdecode.decoding.delay.tracker import SURE, DelayTracker
from rtdecode.decoding.history import History
from rtdecode.decoding.trials.scorer import DelayNews, Hop, Scorer, Scores
from rtdecode.models.calibration import TYPICAL_WINDOW
from rtdecode.models.model import Model
from rtdecode.support.arrays import Array

NOTABLE_CHANGE = 0.008  # seconds by which the delay must move to be told again


class DelayScorer(Scorer):
    """Score by the evidence itself, summed over the delays of up to `max_delay` seconds.

    The window tells only how much of it had weight, and which candidates were silent in it.
    """

    def __init__(
        self, model: Model, n_candidates: int, window: float, hop: float, max_delay: float
    ) -> None:
        super().__init__(model, n_candidates, window, hop)
        self._grid = DelayGrid(model, max_delay)

    def begin_signal(self, variates: History) -> None:
        self._variates = variates
        self._tracker = DelayTracker(self._grid)
        self._told: float | None = None
        self._sums = SummedEvidence(self._model, 0)

    def begin_trial(self, n_candidates: int, heard: int | None, is_pooled: bool) -> None:
        super().begin_trial(n_candidates, heard, is_pooled)
        self._tracker.begin_trial(n_candidates, heard)
        self._take_estimate()
        if not is_pooled or self._sums.n_candidates != n_candidates:
            self._sums = SummedEvidence(self._model, n_candidates)

    def step(self, hop: Hop) -> Scores:
        self._of_hop = self._tracker.update(self._variates, hop.on_time, hop.clock_ratio, hop.v)
        self._sums.add(self._of_hop, len(hop.v))
        self._take_estimate()
        _, count, length = self.window.step(hop.u, hop.w, hop.v)
        evidence = self._sums.of_last(length)
        self.window.demote_silent(evidence)
        return evidence, 1.0, 0.0, count / length

    def evidence_of_hop(self, hop: Hop) -> Array:
        return self._of_hop

    def evidence_since_onset(self) -> Array:
        evidence = self._sums.of_all()
        self.window.score_all()
        self.window.demote_silent(evidence)
        return evidence

    def n_ahead(self, clock_ratio: float) -> float:
        latest_delay = self._tracker.centre + self._grid.n_each_way
        return latest_delay * clock_ratio + 0.5  # the grid also reads between the samples

    def news(self) -> DelayNews | None:
        delay, probability, _ = self._estimate
        has_moved = self._told is None or abs(delay - self._told) > NOTABLE_CHANGE
        if probability < SURE or not has_moved:
            return None
        self._told = delay
        return DelayNews(round(delay, 4), probability)

    def _take_estimate(self) -> None:
        self._estimate = self._tracker.estimate()
        self.delay = self._estimate.seconds * self._model.rate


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
