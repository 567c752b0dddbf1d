"""Nested cross-validation: fit a method to all the data, and test it on each fold in turn.

Whatever relates the brain to the speech is done again without each test fold: finding the sound's
delay, choosing settings such as the ridge, and fitting. A setting that was chosen with the fold
that it is tested on would look better than it is, since the best of many is good partly by chance.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from rtdecode.support.arrays import Array
from rtdecode.support.display import Progress
from rtdecode.training.dataset import Dataset
from rtdecode.training.folds import Fold, Split, splits, training_data
from rtdecode.training.held_out import HeldOut, held_out_by_readout
from rtdecode.training.method import (
    BaseMethod,
    Fitted,
    Method,
    SelfValidatingMethod,
    SharedSumsMethod,
)
from rtdecode.training.quality import rank_p_value
from rtdecode.training.readout import Fit
from rtdecode.training.repeats import UNLABELLED
from rtdecode.training.training_set import TrainingSet

SumsT = TypeVar("SumsT")

# Nesting needs a fit for every pair of folds. With more folds than this, a test's setting is chosen
# by the other folds' own scores, in whose training the test fold has only a small part.
MAX_NESTED_FOLDS = 6


def fit_and_cross_validate(
    new_method: Callable[[], BaseMethod[Any]], training: TrainingSet, expected_delay: int
) -> Fitted:
    """Find the sound's delay, fit the method, and test it on each fold.

    Parameters
    ----------
    new_method : callable
        Returns an instance of the method. Each delay needs its own, to prepare its own data.
    training : TrainingSet
    expected_delay : int
        The samples by which the sound comes late, unless the data clearly show another delay.
    """
    method = new_method()
    if isinstance(method, SelfValidatingMethod):
        return method.fit_and_validate(training, expected_delay)

    undelayed = method, method.prepare(training)
    delays = method.find_delays(undelayed[1], expected_delay)

    def at_delay(delay: int) -> tuple[BaseMethod[Any], Dataset]:
        if not delay:
            return undelayed
        instance = new_method()
        return instance, instance.prepare(training.with_sound_delay(delay))

    method, data = at_delay(delays.of_all)
    driver = cross_validation_of(method, data, training.progress)
    held_out = driver.held_out()
    fit = driver.fit()

    # A fold without which another delay is found must be tested at that delay.
    for delay in set(delays.without_fold.values()) - {delays.of_all}:
        numbers = [number for number, found in delays.without_fold.items() if found == delay]
        held_out |= cross_validation_of(*at_delay(delay), training.progress).held_out(numbers)
    fitted = Fitted(method, training, fit.data or data, fit, list(held_out.values()), delays.of_all)
    return fitted._replace(test_prior=partial(_p_value_of_prior, method, data))


def _p_value_of_prior(method: BaseMethod[Any], data: Dataset) -> float | None:
    readout = method.readout_of_prior()
    if readout is None:
        return None
    everything = replace(data, fold_numbers=np.where(data.is_labelled, 0, UNLABELLED))
    held_out = held_out_by_readout(readout, Fold(everything, data.is_labelled, number=0))
    return rank_p_value([replace(held_out, is_cross_validated=False)])


class FoldSums(Generic[SumsT]):
    """The sums of each fold, whole or trimmed, from one pass over the data.

    A trimmed fold's sums are those of the whole fold minus those of its gaps.

    Parameters
    ----------
    folds : sequence of Fold
        The whole folds.
    sums_of : callable
        Sums over the rows of a fold. Its results must support subtraction.
    """

    def __init__(self, folds: Sequence[Fold], sums_of: Callable[[Fold], SumsT]) -> None:
        self._whole_folds = {(fold.number, fold.listener): fold for fold in folds}
        self._sums_of = sums_of
        self._sums: dict[Fold, Any] = {}

    def __call__(self, fold: Fold) -> SumsT:
        if fold not in self._sums:
            if fold.trimmed_for:
                whole = self._whole_folds[fold.number, fold.listener]
                gaps = replace(fold, rows=whole.rows & ~fold.rows)
                of_whole: Any = self(whole)
                self._sums[fold] = of_whole - self._sums_of(gaps)
            else:
                self._sums[fold] = self._sums_of(fold)
        return self._sums[fold]


class CrossValidation:
    """Cross-validate a `Method`, by fitting it anew to the data without each fold."""

    def __init__(self, method: Any, data: Dataset, progress: Progress) -> None:
        self._method = method
        self._data = data
        self._progress = progress
        self._folds = method.folds(data)
        self._splits = splits(self._folds)

    def held_out(self, numbers: Collection[int] | None = None) -> dict[Any, HeldOut]:
        """Test the folds with these `numbers`, or all. Return {(number, listener): HeldOut}."""
        wanted = [each for each in self._splits if numbers is None or each.test.number in numbers]
        return {
            (split.test.number, split.test.listener): self._test(split)
            for split in self._progress.over(wanted, "cross-validation")
        }

    def fit(self) -> Fit:
        """Fit the method to all the data."""
        return self._method.fit(self._data)

    def _test(self, split: Split) -> HeldOut:
        readout = self._method.fit_for_testing(training_data(self._data, split.test))
        return held_out_by_readout(readout, split.test)


class NestedCrossValidation(CrossValidation):
    """Cross-validate a `SharedSumsMethod`, and choose its setting within each training set."""

    def __init__(self, method: Any, data: Dataset, progress: Progress) -> None:
        super().__init__(method, data, progress)
        self._sums = FoldSums(self._folds, method.sums) if method.sums_add_up else method.sums
        self._scores = {
            split.test: self._score(split)
            for split in progress.over(self._splits, "choosing settings")
        }
        self._choice = method.choose(list(self._scores.values()))

    def fit(self) -> Fit:
        return self._method.fit(tuple(map(self._sums, self._folds)), self._choice)

    def _test(self, split: Split) -> HeldOut:
        training = tuple(map(self._sums, split.training))
        return self._method.hold_out(training, self._choice_for(split), split.test)

    def _score(self, split: Split) -> Array:
        return self._method.score(tuple(map(self._sums, split.training)), self._sums(split.test))

    def _choice_for(self, split: Split) -> Any:
        """Choose the setting for a test by an inner cross-validation on its training folds."""
        if not self._method.tests_with_choice:
            return self._choice
        scores = []
        if len(self._splits) <= MAX_NESTED_FOLDS:
            scores = [self._score(inner) for inner in splits(split.training)]
        if not scores:
            scores = [each for fold, each in self._scores.items() if fold.may_train_for(split.test)]
        return self._method.choose(scores) if scores else self._choice


def cross_validation_of(
    method: BaseMethod[Any], data: Dataset, progress: Progress
) -> CrossValidation:
    """Return the cross-validation that suits a method, on the data that it has prepared."""
    if isinstance(method, SharedSumsMethod):
        return NestedCrossValidation(method, data, progress)
    assert isinstance(method, Method)
    return CrossValidation(method, data, progress)
