"""Carrying the belief about the sound's delay through a run."""

import math

import numpy as np

from rtdecode.decoding.delay.beliefs import (
    JUMP_AT_ONSET,
    LONGEST_STEP,
    DelayBeliefs,
    DelayEstimate,
    DelayGrid,
)
from rtdecode.decoding.history import History
from rtdecode.support.arrays import Array

SURE = 0.9  # the probability from which a delay is told, and the grid may follow it
# Clocks drift during a long trial, and the next onset undoes that. So the next trial starts from
# the belief as it was after this many seconds.
CARRIED_SECONDS = 60.0


class DelayTracker:
    """The belief about the delay over a run's trials.

    Where a trial's true speech is known, that sharpens the belief which the next trial starts from.
    It never enters the trial's own evidence.

    Attributes
    ----------
    centre : int
        The samples by which the grid has followed a drift within this trial.
    """

    def __init__(self, grid: DelayGrid) -> None:
        self.grid = grid
        self._carried = grid.prior
        self._longest_step = math.ceil(LONGEST_STEP * grid.rate)
        self.begin_trial(1, None)

    def begin_trial(self, n_candidates: int, heard: int | None) -> None:
        start = (1 - JUMP_AT_ONSET) * self._carried + JUMP_AT_ONSET * self.grid.prior
        self._beliefs = DelayBeliefs(self.grid, start, n_candidates)
        self._heard = heard
        self._if_heard = DelayBeliefs(self.grid, start, 1)
        self._n_samples = 0
        self.centre = 0

    def update(self, variates: History, position: float, clock_ratio: float, v: Array) -> Array:
        """Take speech variates that are due at `position` if on time; return their evidence."""
        total = np.zeros(v.shape[2])
        for start in range(0, len(v), self._longest_step):
            block = v[start : start + self._longest_step]
            due_at = position + (start + self.centre) * clock_ratio
            evidence = self.grid.evidence(variates, due_at, clock_ratio, block)
            self._n_samples += len(block)
            is_opening = self._n_samples <= CARRIED_SECONDS * self.grid.rate
            if is_opening and self._heard is not None:
                self._if_heard.update(evidence[:, [self._heard]], len(block))
            total += self._beliefs.update(evidence, len(block))
            if is_opening:
                self._carried = (self._beliefs if self._heard is None else self._if_heard).overall
        if self._n_samples > CARRIED_SECONDS * self.grid.rate:
            self._follow_drift()
        return total

    def estimate(self) -> DelayEstimate:
        estimate = self._beliefs.estimate()
        if not self.centre:
            return estimate
        seconds = estimate.seconds + self.centre / self.grid.rate
        return DelayEstimate(seconds, estimate.probability, on_time=0.0)

    def _follow_drift(self) -> None:
        """Move the grid by a sample, if the delay is sure and has got halfway to its edge."""
        estimate = self._beliefs.estimate()
        if estimate.probability >= SURE and abs(estimate.seconds) > self.grid.delays[-1] / 2:
            direction = 1 if estimate.seconds > 0 else -1
            self.centre += direction
            self._beliefs.move(direction * self.grid.per_sample)
