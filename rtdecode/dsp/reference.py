"""Decoding a signal that is referenced to one of its electrodes, with an average-reference model.

That electrode reads exactly zero, like a dead one. But it is a true value, and filling it in from
the others would be far off. In the scaled channels x = g ∘ v, with the voltages v and the gains g,
another reference adds one unknown time series c to every electrode:

    x = x_average + c g

So the electrode is kept at zero, any that are really missing are filled in under the covariance
C + λ g gᵀ, which allows any c, and then the mean of the voltages is taken off.
"""

from collections.abc import Sequence

import numpy as np

from rtdecode.dsp.lagged import Lagged
from rtdecode.dsp.repair import Repair
from rtdecode.dsp.scale import Scale
from rtdecode.dsp.screen import Screen
from rtdecode.dsp.stage import Stage
from rtdecode.support.arrays import Array, reciprocal

COMMON_VARIANCE = 100.0  # λ g², beside the channels' own variance of 1
# With an average reference, the electrodes' sum has next to no variance. Without one, it has that
# of independent electrodes or more.
AVERAGED_BELOW = 0.1
FEWEST_ELECTRODES = 3


class RunningRereference:
    """Takes the place of a running `Repair`. `gains` is g, and 0 for what is no such electrode."""

    def __init__(self, repair: Repair, gains: Array, reference: int) -> None:
        self._reference = reference
        self._gains = (gains / gains.max()).astype(np.float32)
        self._to_mean = reciprocal(self._gains) / np.count_nonzero(gains)
        common = COMMON_VARIANCE * np.outer(self._gains, self._gains)
        self._repair = Repair(repair.covariance + common).start(len(gains))

    def process(self, samples: Array, weights: Array) -> Array:
        samples[:, self._reference] = 0
        filled = self._repair.process(samples, weights)
        mean = filled @ self._to_mean
        return (filled - np.outer(mean, self._gains)).astype(np.float32)


def rereferencing(
    stages: Sequence[Stage], is_electrode: Array, reference: int
) -> tuple[int, RunningRereference] | None:
    """Return which of a brain filter's stages to replace, and with what.

    Return None unless the channels where `is_electrode` had an average reference in training, be
    that applied to the data or a projector.
    """
    match stages:
        case [
            Screen(keeps_values=False) as screen,
            _,
            Scale() as scale,
            Repair() as repair,
            following,
            *_,
        ]:
            gains = scale.gains * reciprocal(screen.steps) * is_electrode
        case _:
            return None
    if np.count_nonzero(gains) < FEWEST_ELECTRODES:
        return None
    if _sums_to_zero(repair.covariance, gains) or _ignores(following, gains):
        return stages.index(repair), RunningRereference(repair, gains, reference)
    return None


def _sums_to_zero(covariance: Array, gains: Array) -> bool:
    to_volts = reciprocal(gains)
    variance_of_sum = to_volts @ covariance @ to_volts
    sum_of_variances = to_volts**2 @ np.diag(covariance)
    return bool(variance_of_sum < AVERAGED_BELOW * sum_of_variances)


def _ignores(stage: Stage, gains: Array) -> bool:
    """Tell whether a stage gives nothing for what all the electrodes have in common."""
    if not isinstance(stage, Lagged):
        return False
    of_common = gains @ stage.taps
    of_each = gains[:, None] * stage.taps
    return bool(np.linalg.norm(of_common) < 1e-3 * np.linalg.norm(of_each))
