"""Timestamp noise: how late a stream's stamps usually are, and how that varies with no loss.

A stamp's *lateness* is how far it lies after the fitted clock:

    lateness = stamp − clock.line.stamp_of(sample number)

A late stamp alone proves nothing, since many devices stamp bursts on arrival. What counts is the
*level*: the least lateness in a short stretch. Jitter leaves the level alone, and lost samples
raise it for good. All times are in seconds.
"""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtdecode.stream.clock import Clock, Point
from rtdecode.stream.stamps import jitter_of, largest_shortfall, usual_fall
from rtdecode.support.arrays import Array

SMALLEST_GAP = 0.004  # seconds, unless the stamps are exact; the clock fit takes up smaller steps
SMALLEST_GAP_PERIODS = 0.75  # the same in periods, which is the larger of the two at low rates
LARGEST_JITTER = 0.15  # seconds: the most that jitter may add to the smallest gap that is believed

LEVELS_PER_BLOCK = 3  # the level is measured in each third of a second
N_LEVELS = 30  # that are remembered: those of the last ten seconds
N_SHORTFALLS = 10  # that are remembered, one of each block

# The weights of the measures of noise, in `StampNoise.tolerance`.
FALL_WEIGHT = 3
SHORTFALL_WEIGHT = 1 / 2
JITTER_WEIGHT = 1 / 2
WOBBLE_WEIGHT = 1 / 8


class Stamped(NamedTuple):
    """The numbers of some samples, and their shifted stamps."""

    numbers: Array
    stamps: Array

    def last(self, n_samples: int) -> "Stamped":
        return Stamped(self.numbers[-n_samples:], self.stamps[-n_samples:])


class StampNoise:
    """The noise of the last ten seconds of stamps, which come `period` seconds apart.

    Attributes
    ----------
    allowed_lateness : float
        The lateness up to which a sample counts as on time.
    """

    def __init__(self, clock: Clock, period: float) -> None:
        self._clock = clock
        self._period = period
        self._smallest_gap = max(SMALLEST_GAP, SMALLEST_GAP_PERIODS * period)
        self._least_late: deque[Point] = deque(maxlen=N_LEVELS)  # the samples that set the levels
        self._shortfalls: deque[float] = deque([0.0], maxlen=N_SHORTFALLS)
        self.allowed_lateness = self._smallest_gap

    @property
    def is_measured(self) -> bool:
        return bool(self._least_late)

    def observe(self, block: Stamped) -> None:
        """Take a second of stamps, to which the clock has been fitted."""
        lateness = self.lateness(block)
        n_levels = min(LEVELS_PER_BLOCK, len(lateness))
        edges = np.arange(n_levels + 1) * len(lateness) // n_levels
        for start, stop in pairwise(edges):
            best = start + lateness[start:stop].argmin()
            self._least_late.append(Point(block.numbers[best], block.stamps[best]))
        self._shortfalls.append(largest_shortfall(block.stamps, self._period))
        level = float(np.median(self.levels()[-n_levels:]))
        self.allowed_lateness = level + self.tolerance(jitter_of(lateness))

    def lateness(self, stretch: Stamped) -> Array:
        """Return how far each stamp lies after the latest clock fit."""
        return stretch.stamps - self._clock.line.stamp_of(stretch.numbers)

    def levels(self) -> Array:
        """Return the level in each third of a second that is remembered, by the latest fit."""
        return self.lateness(self._least_late_samples())

    def tolerance(self, jitter: float) -> float:
        """Return the rise of the level that jitter could explain.

        It is the smallest gap, plus the largest of three measures of the stamps' noise, plus a
        share of their wobble. The measures are how far the level usually falls, which no loss can
        make it do; how far stamps come sooner than their period allows, their *shortfall*; and
        their jitter. The wobble is how far the level strays about the fitted clock. The weights are
        empirical: tests/sync/test_field_conditions.py holds them to its range of streams.
        """
        numbers, stamps = self._least_late_samples()
        levels = stamps - numbers * self._period  # by the declared rate, which no loss has swayed
        falls_are_known = len(levels) >= 2 * LEVELS_PER_BLOCK
        noise = max(
            FALL_WEIGHT * usual_fall(levels),
            SHORTFALL_WEIGHT * float(np.median(self._shortfalls)),
            JITTER_WEIGHT * jitter if falls_are_known else jitter,
        )
        return self._smallest_gap + min(noise + WOBBLE_WEIGHT * self._clock.wobble, LARGEST_JITTER)

    def _least_late_samples(self) -> Stamped:
        numbers, stamps = np.reshape(self._least_late, (-1, 2)).T
        return Stamped(numbers, stamps)
