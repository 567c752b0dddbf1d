"""The latency of the response at each level of a condition, and the neural tracking there.

Responses come later in noise. One model serves all levels, so a later response would match it badly
and pass for a weaker one. Each level therefore gets its own *shift* τ of the model's response:

    tracking(τ) = A(τ) / E        A(τ) = Σ w u[t + τ]·v[t]        z(τ) = A(τ) / √Var(A)

as in `decoding.tracking`. The log-likelihood of a shift is z(τ)² / 2, where z is above 0.

The best of many shifts fits partly by chance. So the shifts for one fold's signal are chosen on the
other folds. A weak response cannot show its own latency, so the levels are placed from the
strongest to the weakest. Each has a normal prior about the shift that its neighbours suggest, if
the levels are numbers, and otherwise about 0.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import interpolate

from rtdecode.decoding.tracking import TrialTracking
from rtdecode.evaluation.level_values import LevelValues
from rtdecode.support.arrays import Array
from rtdecode.support.metadata import Value

LONGEST_SHIFT = 0.1  # seconds, either way
SHIFTS = np.linspace(-LONGEST_SHIFT, LONGEST_SHIFT, 101)  # that are tried, 2 ms apart
STEP = SHIFTS[1] - SHIFTS[0]
N_SPARE = 3  # samples beyond the longest shift, for the interpolation
USUAL_STEP = 0.02  # seconds: the standard deviation of that prior
CLEAR_Z = 3.5  # which a level's response needs, for its latency to be reported
HALF_CHI_SQUARE = 1.92  # by which the log-likelihood falls at the ends of a 95% CI


class Part(NamedTuple):
    """The part of a trial that lies in one fold, with its tracking at each of the SHIFTS."""

    trial: int
    level: Value
    fold: int
    agreement: Array  # A(τ)
    energy: float  # E
    variance: float  # of A, with no response

    @classmethod
    def of(cls, trial: int, level: Value, fold: int, sums: TrialTracking, rate: float) -> "Part":
        """Return a part from its sums at whole samples, which `n_shifts_at` must cover."""
        n_shifts = len(sums.by_shift) // 2
        at_samples = np.arange(-n_shifts, n_shifts + 1) / rate
        agreement = interpolate.make_interp_spline(at_samples, sums.by_shift, k=5)(SHIFTS)
        return cls(trial, level, fold, agreement, sums.energy, sums.variance)


class Latency(NamedTuple):
    """The seconds by which a level's response is later than the model's, with their 95% CI."""

    shift: float
    low: float
    high: float


class Shifted(NamedTuple):
    """A trial's tracking at its level's latency, and the mean shift in seconds that it got."""

    tracking: float
    shift: float


def n_shifts_at(rate: float) -> int:
    """Return by how many samples each way a trial's sums must be shifted."""
    return math.ceil(LONGEST_SHIFT * rate) + N_SPARE


def shifted_tracking(parts: Sequence[Part]) -> dict[int, Shifted]:
    """Return each trial's tracking, at the shifts that the other folds give for its level."""
    of_trials: dict[int, Array] = {}  # the sums of A, of E τ and of E
    for fold in sorted({part.fold for part in parts}):
        places = _place_levels(_z_by_level([part for part in parts if part.fold != fold]))
        for part in parts:
            if part.fold == fold:
                place = places.get(part.level, len(SHIFTS) // 2)
                sums = np.array([part.agreement[place], part.energy * SHIFTS[place], part.energy])
                of_trials[part.trial] = of_trials.get(part.trial, 0) + sums
    return {trial: Shifted(*(sums[:2] / sums[2]).tolist()) for trial, sums in of_trials.items()}


def latencies(parts: Sequence[Part]) -> dict[Value, Latency]:
    """Return the latency of each level whose response is clear, from all the folds."""
    found = {}
    for level, z in _z_by_level(parts).items():
        if z.max() >= CLEAR_Z:
            log_likelihood = _log_likelihood(z)
            within = SHIFTS[log_likelihood >= log_likelihood.max() - HALF_CHI_SQUARE]
            shifts = SHIFTS[z.argmax()], within.min() - STEP / 2, within.max() + STEP / 2
            found[level] = Latency(*(round(float(shift), 3) + 0.0 for shift in shifts))
    return found


def _z_by_level(parts: Sequence[Part]) -> dict[Value, Array]:
    by_level: dict[Value, list[Part]] = {}
    for part in parts:
        by_level.setdefault(part.level, []).append(part)
    return {
        level: np.sum([part.agreement for part in of_level], axis=0)
        / math.sqrt(sum(part.variance for part in of_level))
        for level, of_level in by_level.items()
    }


def _log_likelihood(z: Array) -> Array:
    return z.clip(min=0) ** 2 / 2


def _place_levels(z_by_level: Mapping[Value, Array]) -> dict[Value, int]:
    """Return each level's likeliest shift, as an index of SHIFTS."""
    numbers = LevelValues(z_by_level).numbers
    places: dict[Value, int] = {}
    at_numbers: dict[float, float] = {}  # the shifts of the numeric levels that have been placed
    for level in sorted(z_by_level, key=lambda each: -z_by_level[each].max()):
        expected = _expected_shift(numbers[level], at_numbers) if level in numbers else 0.0
        log_prior = -(((SHIFTS - expected) / USUAL_STEP) ** 2) / 2
        places[level] = int(np.argmax(_log_likelihood(z_by_level[level]) + log_prior))
        if level in numbers:
            at_numbers[numbers[level]] = SHIFTS[places[level]]
    return places


def _expected_shift(number: float, known: Mapping[float, float]) -> float:
    """Return the shift on the line through the two nearest known levels, for at most one step."""
    by_distance = sorted(known, key=lambda other: abs(other - number))
    if len(by_distance) < 2:
        return known[by_distance[0]] if known else 0.0
    nearest, second = by_distance[:2]
    n_steps = np.clip((number - nearest) / (nearest - second), -1, 1)
    return float(known[nearest] + n_steps * (known[nearest] - known[second]))
