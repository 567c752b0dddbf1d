"""Fitting a method to all the data, and without each fold in turn."""

from typing import Any, NamedTuple

from rtdecode.models.training.dataset import Dataset
from rtdecode.models.training.folds import Fold
from rtdecode.models.training.method import BaseMethod, Method, SharedSumsMethod
from rtdecode.models.training.readout import Fit
from rtdecode.models.validation.held_out import HeldOut, held_out_by_readout
from rtdecode.support.progress import Progress

# Nested validation needs a fit for every pair of folds. With more folds than this, a test's setting
# is chosen by the other folds' own scores, in whose training the test fold has only a small part.
MAX_NESTED_FOLDS = 6


class CrossValidated(NamedTuple):
    """The fit to all the data, and each fold's variates under the readout that did not see it."""

    fit: Fit
    held_out: list[HeldOut]


def cross_validate(method: BaseMethod[Any], data: Dataset, progress: Progress) -> CrossValidated:
    """Fit and test a method on the data that it has prepared."""
    folds = method.folds(data)
    if isinstance(method, SharedSumsMethod):
        return _on_shared_sums(method, folds, progress)
    assert isinstance(method, Method)
    held_out = []
    for fold in progress.over(folds, "cross-validation"):
        readout = method.fit_for_testing(data.without_fold(fold.number))
        held_out.append(held_out_by_readout(readout, fold))
    return CrossValidated(method.fit(data), held_out)


def _on_shared_sums(
    method: SharedSumsMethod[Any, Any, Any], folds: list[Fold], progress: Progress
) -> CrossValidated:
    """Choose the model's setting on all the folds, and each test's setting without its fold.

    A setting that was chosen with the fold that it is tested on looks better than it is: the best
    of many is good partly by chance.
    """
    sums = {fold: method.sums(fold) for fold in progress.over(folds, "summing the folds")}

    def sums_for(*tests: Fold) -> tuple[Any, ...]:
        """Return the sums of the folds that may train for all of these tests."""
        clear = [fold for fold in folds if all(fold.may_train_for(test) for test in tests)]
        return tuple(sums[fold] for fold in clear)

    tests = [fold for fold in folds if sums_for(fold)]
    scores = {
        test: method.score(sums_for(test), sums[test])
        for test in progress.over(tests, "choosing settings")
    }
    choice = method.choose(list(scores.values()))

    def choice_without(test: Fold) -> Any:
        others = [fold for fold in tests if fold.may_train_for(test)]
        if not method.tests_with_choice or not others:
            return choice
        if len(tests) > MAX_NESTED_FOLDS or not all(sums_for(test, other) for other in others):
            return method.choose([scores[other] for other in others])
        return method.choose([method.score(sums_for(test, other), sums[other]) for other in others])

    held_out = [
        held_out_by_readout(method.fit_for_testing(sums_for(test), choice_without(test)), test)
        for test in progress.over(tests, "cross-validation")
    ]
    return CrossValidated(method.fit(tuple(sums.values()), choice), held_out)
