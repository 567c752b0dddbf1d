"""Predicting the speech's features from a group's signal, by nested cross-validation.

Every array here runs along the distinct speech, with a row for each speech index.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from scipy import ndimage

from rtdecode.dsp.lagged import Lagged
from rtdecode.dsp.stage import run_stages
from rtdecode.models.methods.mcca.group import Group
from rtdecode.models.training.folds import Fold, Split, splits
from rtdecode.support.arrays import Array

# Takes a mask of the speech to fit on, and returns the components of all of it.
FitComponents: TypeAlias = Callable[[Array], Array]


def predict_held_out(
    group: Group, versions: Sequence[FitComponents], features: Array, shuffle: bool = False
) -> Array:
    """Predict each fold of `features` by components and a decoder that were fitted without it.

    The other folds choose among the `versions` of the components, and the decoder's ridge and
    number of them, by cross-validation among themselves. With `shuffle`, the features that are
    trained on are rotated by half their length.
    """
    grid = group.grid
    delay = grid.lags.delay
    data = next(iter(group.members.values()))
    numbers = np.unique(group.fold_numbers[group.is_shared]).tolist()
    folds = [Fold(data, data.fold_numbers == number, number) for number in numbers]
    predicted = np.zeros_like(features)
    for outer in splits(folds):
        train = _training_speech(group, outer)
        target = features.copy()
        if shuffle:
            target[train] = np.roll(features[train], train.sum() // 2, axis=0)

        scores = []
        for inner in splits(outer.training):
            inner_test = train & group.speech_of([inner.test.number])
            inner_train = _training_speech(group, inner)
            scores.append(_score(group, versions, target, inner_train, inner_test))

        best, choice = grid.choose_input(scores)
        x = versions[best](train)
        solutions = grid.solve(x, target, _regression_rows(group, train))
        decoder = Lagged(grid.taps(solutions, choice))
        decoded = run_stages([decoder], np.pad(x, [(0, delay), (0, 0)]))[delay:]
        test = group.speech_of([outer.test.number])
        predicted[test] = decoded[test]
    return predicted


def _score(
    group: Group, versions: Sequence[FitComponents], target: Array, train: Array, test: Array
) -> Array:
    """Return versions × settings × outputs: how each does on `test`, once fitted on `train`."""
    scores = []
    for fit_components in versions:
        x = fit_components(train)
        solutions = group.grid.solve(x, target, _regression_rows(group, train))
        scores.append(group.grid.score(solutions, x, target, _regression_rows(group, test)))
    return np.array(scores)


def _training_speech(group: Group, split: Split) -> Array:
    """Mark the speech to fit on. Trials lie end to end here, so their ends need a margin too."""
    numbers = [fold.number for fold in split.training]
    is_held_out = group.is_shared & ~group.speech_of(numbers)
    is_within_lags = ndimage.maximum_filter1d(is_held_out, 2 * group.grid.lags.n_taps + 1)
    return group.training_speech(numbers) & ~is_within_lags


def _regression_rows(group: Group, speech: Array) -> Array:
    """Mark the rows that decode some speech: those `delay` later, but for the very first."""
    delay, n_taps = group.grid.lags
    rows = np.roll(speech, delay)
    rows[: n_taps + delay] = False
    return rows
