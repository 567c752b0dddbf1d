"""Interpolating missing channels from the others, and re-referencing to the average.

`Interpolation` fills in a missing channel with its expectation given the others.

`RunningRereference` serves a model that was trained with an average reference, on a signal that is
referenced to one electrode. That electrode reads exactly zero, like a dead one. But it is a true
value, and filling it in from the others would be far off. In the scaled channels x = g ∘ v, with
the voltages v and the gains g, another reference adds one unknown time series c to every electrode:

    x = x_average + c g

So the electrode is kept at zero, any that are really missing are filled in under the covariance
C + λ g gᵀ, which allows any c, and then the mean of the voltages is taken off.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from rtdecode.dsp.bad_channels import BadChannelDetection
from rtdecode.dsp.fir import Fir
from rtdecode.dsp.jit import compiled
from rtdecode.dsp.scaling import Scale
from rtdecode.dsp.stage import Stage, require
from rtdecode.support.arrays import Array, reciprocal

RIDGE = 1e-3  # added to the covariance's diagonal, so that it has an inverse at any rank

COMMON_VARIANCE = 100.0  # λ g², beside the channels' own variance of 1
# With an average reference, the electrodes' sum has next to no variance. Without one, it has that
# of independent electrodes or more.
AVERAGED_BELOW = 0.1
FEWEST_ELECTRODES = 3


@dataclass(frozen=True, eq=False)
class Interpolation:
    """Replace each NaN with its expectation given the other channels.

    A spatial filter cancels noise by subtracting channels from each other, so a zero in place of
    one would let that noise through. A sample that lacks over half its channels gets no weight.

    With P the inverse of the covariance, m the missing channels and o the others, the expectation
    is that of a Gaussian of zero mean: x_m = −P_mm⁻¹ P_mo x_o.
    """

    covariance: Array  # channels × channels

    @classmethod
    def fit(cls, samples: Array) -> "Interpolation":
        """Measure the covariance of zero-mean samples × channels, from the samples without NaN.

        If those are under a quarter, all samples are used, with 0 for NaN.
        """
        usable = samples[~np.isnan(samples).any(axis=1)]
        if len(usable) < len(samples) / 4:
            usable = np.nan_to_num(samples)
        covariance = usable.T @ usable / len(usable)
        return cls(covariance.astype(np.float32))

    @cached_property
    def precision(self) -> Array:
        """P, the inverse of the covariance after RIDGE is added to its diagonal."""
        return np.linalg.inv(self.covariance + RIDGE * np.eye(len(self.covariance)))

    def width(self, n_inputs: int) -> int:
        require(self.covariance.shape == (n_inputs, n_inputs), "the covariance has the wrong shape")
        return n_inputs

    def start(self, n_inputs: int) -> "RunningInterpolation":
        return RunningInterpolation(self)


class RunningInterpolation:
    """An `Interpolation` with state: the estimator for the channels that were missing last."""

    def __init__(self, settings: Interpolation) -> None:
        self._precision = settings.precision
        n_in_use = np.count_nonzero(np.diag(settings.covariance))
        self._most_missing = n_in_use / 2
        # The channels that were missing last, and the estimator for them.
        self._missing = np.zeros(0, np.int64)
        self._estimator = np.zeros((0, 0))

    def process(self, samples: Array, weights: Array) -> Array:
        if not _any_nan(samples):
            return samples
        is_missing = np.isnan(samples)
        filled = np.where(is_missing, np.float32(0), samples)
        # Go through the stretches in which the same channels are missing.
        differs_from_last = (is_missing[1:] != is_missing[:-1]).any(axis=1)
        changes = np.flatnonzero(differs_from_last) + 1
        for start, stop in pairwise([0, *changes, len(samples)]):
            missing = np.flatnonzero(is_missing[start])
            stretch = filled[start:stop]
            if len(missing) > self._most_missing:
                stretch[:] = 0
                weights[start:stop] = 0
            elif len(missing):
                stretch[:, missing] = stretch @ self._estimator_for(missing)
        return filled

    def _estimator_for(self, missing: Array) -> Array:
        """Return channels × missing channels, to apply to samples that have 0 in the latter."""
        if not np.array_equal(missing, self._missing):
            rows = self._precision[missing]
            self._estimator = -np.linalg.solve(rows[:, missing], rows).T
            self._missing = missing
        return self._estimator


@compiled
def _any_nan(samples: Array) -> bool:
    """Return whether any value is NaN, by the sum, which any NaN turns to NaN."""
    total = np.float32(0)
    for t in range(len(samples)):
        for c in range(samples.shape[1]):
            total += samples[t, c]
    return math.isnan(total)


class RunningRereference:
    """Interpolate a signal that is referenced to one electrode, and re-reference to the average.

    `gains` is g for the electrodes, and 0 for the other channels.
    """

    def __init__(self, interpolation: Interpolation, gains: Array, reference: int) -> None:
        self._reference = reference
        self._gains = (gains / gains.max()).astype(np.float32)
        self._to_mean = reciprocal(self._gains) / np.count_nonzero(gains)
        common = COMMON_VARIANCE * np.outer(self._gains, self._gains)
        self._interpolation = Interpolation(interpolation.covariance + common).start(len(gains))

    def process(self, samples: Array, weights: Array) -> Array:
        samples[:, self._reference] = 0
        filled = self._interpolation.process(samples, weights)
        mean = filled @ self._to_mean
        return (filled - np.outer(mean, self._gains)).astype(np.float32)


def rereferencing(
    stages: Sequence[Stage], is_electrode: Array, reference: int
) -> tuple[int, RunningRereference] | None:
    """Return the index of a brain filter's interpolation, and a stage that also re-references.

    Return None unless the channels where `is_electrode` had an average reference in training, be
    that applied to the data or a projector.
    """
    match stages:
        case [
            BadChannelDetection(keeps_values=False) as detection,
            _,
            Scale() as scale,
            Interpolation() as interpolation,
            following,
            *_,
        ]:
            gains = scale.gains * reciprocal(detection.steps) * is_electrode
        case _:
            return None
    if np.count_nonzero(gains) < FEWEST_ELECTRODES:
        return None
    if _sums_to_zero(interpolation.covariance, gains) or _ignores(following, gains):
        return stages.index(interpolation), RunningRereference(interpolation, gains, reference)
    return None


def _sums_to_zero(covariance: Array, gains: Array) -> bool:
    to_volts = reciprocal(gains)
    variance_of_sum = to_volts @ covariance @ to_volts
    sum_of_variances = to_volts**2 @ np.diag(covariance)
    return bool(variance_of_sum < AVERAGED_BELOW * sum_of_variances)


def _ignores(stage: Stage, gains: Array) -> bool:
    """Return whether a stage gives nothing for what all the electrodes have in common."""
    if not isinstance(stage, Fir):
        return False
    of_common = gains @ stage.taps
    of_each = gains[:, None] * stage.taps
    return bool(np.linalg.norm(of_common) < 1e-3 * np.linalg.norm(of_each))
