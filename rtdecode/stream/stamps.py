"""Measures of a stretch of timestamps, by which the timeline distinguishes loss from jitter.

Stamps, intervals and periods are in seconds. The *nominal* period is 1 / the declared sampling
rate. `stamp_noise` defines a stamp's *lateness* and the stamps' *level*.
"""

from typing import NamedTuple

import numpy as np

from rtdecode.support.arrays import Array

# Stamps that are further off a grid, in periods, cannot count samples.
LARGEST_GRID_ERROR = 0.35
# A grid whose period differs from the nominal one by a larger share is not the device's.
LARGEST_RATE_ERROR = 0.1
# An interval of this many periods is nearer to two than to one, so it may hold a lost sample.
HOLE_PERIODS = 1.5
# Holes that are shorter than this many periods must end on the grid for it to be believed.
LONGEST_CHECKED_HOLE = 20

# An interval of n periods is on the grid if it misses a whole number of periods by at most
#     min(BASE_TOLERANCE + ERROR_MARGIN × the grid's error + PERIOD_TOLERANCE × n, MOST_TOLERANCE).
BASE_TOLERANCE = 0.02
ERROR_MARGIN = 1.5
PERIOD_TOLERANCE = 1e-3
MOST_TOLERANCE = 0.45  # at 0.5, every interval would be on the grid

# Periods by which an interval may differ from the nominal period, or from 0, and count as that.
SAME_AS_PERIOD = 1e-4
SAME_AS_ZERO = 0.1

N_STAMPS_FOR_DRIFT = 20  # the fewest measured stamps from which a drift is estimated
SIGNIFICANT_DRIFT = 5  # standard errors
FALL_PERCENTILE = 90  # the percentile of the level's falls that counts as usual


class Grid(NamedTuple):
    """Stamps that lie a whole number of periods apart, give or take `error` periods."""

    period: float
    error: float

    def n_missing(self, interval: float) -> int:
        """Return how many samples are missing between two stamps, or 0 if off the grid."""
        n_periods = interval / self.period
        tolerance = BASE_TOLERANCE + ERROR_MARGIN * self.error + PERIOD_TOLERANCE * n_periods
        is_on_grid = abs(n_periods - round(n_periods)) <= min(tolerance, MOST_TOLERANCE)
        return max(round(n_periods) - 1, 0) if is_on_grid else 0


def grid_of(intervals: Array, nominal_period: float) -> Grid | None:
    """Return the grid that stamps lie on, if they are exact enough to show each lost sample.

    Parameters
    ----------
    intervals : array, shape (n_samples - 1,)
        The seconds from each stamp to the next.
    nominal_period : float
        1 / the declared sampling rate.
    """
    is_one_period = np.abs(intervals / nominal_period - 1) < 0.5
    single_periods = intervals[is_one_period]
    if len(single_periods) < max(len(intervals) / 2, 1):
        return None

    period = float(np.median(single_periods))
    if abs(period / nominal_period - 1) > LARGEST_RATE_ERROR or intervals.min() < period / 2:
        return None

    grid = Grid(period, error=float(np.abs(single_periods / period - 1).max()))
    if grid.error > LARGEST_GRID_ERROR:
        return None

    is_hole = intervals >= HOLE_PERIODS * nominal_period
    is_checked = intervals < LONGEST_CHECKED_HOLE * nominal_period
    hole_lengths = np.unique(intervals[is_hole & is_checked].round(6))  # to the microsecond
    if any(grid.n_missing(length) == 0 for length in hole_lengths):
        return None
    return grid


def is_derived(stamps: Array, nominal_period: float) -> Array:
    """Return a mask of the stamps, from the second on, that merely follow from the one before.

    Such stamps measure nothing: a driver that stamps a chunk on arrival spaces its samples by the
    period, or not at all.
    """
    n_periods = np.diff(stamps) / nominal_period
    return (np.abs(n_periods - 1) < SAME_AS_PERIOD) | (np.abs(n_periods) < SAME_AS_ZERO)


def local_drift(numbers: Array, stamps: Array, nominal_period: float) -> float:
    """Return the stamps' spacing over the nominal period, minus 1; or 0 if jitter hides it.

    That is the least-squares slope in delay = drift × time, where time = number × nominal period
    and delay = stamp − time, both centred.

    Parameters
    ----------
    numbers, stamps : array, shape (n_samples,)
        Each sample's number, and its stamp.
    nominal_period : float
        1 / the declared sampling rate.
    """
    n_measured = np.count_nonzero(~is_derived(stamps, nominal_period))
    if n_measured < N_STAMPS_FOR_DRIFT:
        return 0.0
    times = (numbers - numbers.mean()) * nominal_period
    delays = stamps - stamps.mean() - times
    drift = times @ delays / (times @ times)
    residuals = delays - drift * times
    standard_error = np.std(residuals) / (times.std() * np.sqrt(n_measured))
    return float(drift) if abs(drift) > SIGNIFICANT_DRIFT * standard_error else 0.0


def largest_shortfall(stamps: Array, nominal_period: float) -> float:
    """Return the period minus the shortest interval, or 0 if negative. No loss affects this."""
    shortest_interval = float(np.diff(stamps).min(initial=nominal_period))
    return max(nominal_period - shortest_interval, 0.0)


def jitter_of(lateness: Array) -> float:
    """Return by how many seconds the median stamp is later than the least late."""
    return float(np.median(lateness) - lateness.min())


def usual_fall(levels: Array) -> float:
    """Return the FALL_PERCENTILE of the level's falls from one stretch to the next, or 0.

    Loss only ever raises the level, so the falls measure its noise whatever is lost.
    """
    if len(levels) < 2:
        return 0.0
    falls = -np.diff(levels)
    return max(float(np.percentile(falls, FALL_PERCENTILE)), 0.0)
