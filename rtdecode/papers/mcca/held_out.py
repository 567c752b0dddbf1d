"""Predicting the speech's features from a group's signal, by nested cross-validation.

The predictions are correlated with the true features, and two models are compared by paired
t-tests.

Every array here runs along the distinct speech, with a row for each speech index. A model's
*predictions* are a list of arrays of features: one for each listener who has a decoder of their
own, or else just one.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import ndimage, stats

from rtdecode.dsp.fir import Fir
from rtdecode.dsp.stage import run_stages
from rtdecode.papers.mcca.method import Group
from rtdecode.support.arrays import Array, unit_length
from rtdecode.support.errors import InputError
from rtdecode.training.folds import Fold, Split, splits
from rtdecode.training.training_set import TrainingSet

TOO_LITTLE = "The listeners share too little speech for nested cross-validation."

STRETCH = 5.0  # seconds of a target's rows for each pair of a paired test

# Takes a mask of the speech to fit on, and returns the components of all of it.
FitComponents: TypeAlias = Callable[[Array], Array]


class Target(NamedTuple):
    """The part of the features that one correlation is over."""

    rows: Array  # speech indices
    columns: slice


def targets_of(training: TrainingSet, is_shared: Array) -> dict[str, Target]:
    """Return each feature on the shared speech, and the pitch once more where it is voiced.

    Over all frames, the pitch's r mostly reflects voice against silence, and hardly the melody.
    """
    targets = {
        name: Target(np.flatnonzero(is_shared), columns)
        for name, columns in training.columns.items()
    }
    if "pitch" in targets:
        # A trial's speech has the envelope where the prepared speech has all its features.
        column = 1 + targets["pitch"].columns.start - len(training.envelope_features)
        is_voiced = np.zeros(len(is_shared), bool)
        for trial in training.trials:
            is_voiced[trial.speech_index] = trial.speech[:, column] > 0
        voiced = np.flatnonzero(is_shared & is_voiced)
        if len(voiced):
            targets["voiced pitch"] = Target(voiced, targets["pitch"].columns)
    return targets


def mean_correlations(
    predictions: list[Array], features: Array, targets: dict[str, Target]
) -> dict[str, float]:
    """Return each target's Pearson r, averaged over its columns and the predictions."""
    return {name: _mean_r(predictions, features, target) for name, target in targets.items()}


def paired_tests(
    one: list[Array], other: list[Array], features: Array, targets: dict[str, Target], rate: float
) -> dict[str, float]:
    """Return each target's two-sided p-value that two models' r differ, by a paired t-test.

    Each stretch of `STRETCH` seconds gives a pair. A target with fewer than two is left out.
    """
    p_values = {}
    for name, target in targets.items():
        n_stretches = int(len(target.rows) / (STRETCH * rate))
        if n_stretches < 2:
            continue
        parts = [Target(rows, target.columns) for rows in np.array_split(target.rows, n_stretches)]
        r_one = [_mean_r(one, features, part) for part in parts]
        r_other = [_mean_r(other, features, part) for part in parts]
        is_same = r_one == r_other
        p_values[name] = 1.0 if is_same else float(stats.ttest_rel(r_one, r_other).pvalue)
    return p_values


def _mean_r(predictions: list[Array], features: Array, target: Target) -> float:
    true = unit_length(features[target.rows, target.columns], axis=0)
    each = [
        unit_length(values[target.rows, target.columns], axis=0) * true for values in predictions
    ]
    return float(np.sum(each, axis=1).mean())


def predict_held_out(
    group: Group, versions: Sequence[FitComponents], features: Array, shuffle: bool = False
) -> Array:
    """Predict each fold of `features` by components and a decoder that were fitted without it.

    The other folds choose among the `versions` of the components, and the decoder's ridge and
    number of components, by cross-validation among themselves. With `shuffle`, the features that
    are trained on are rotated by half their length.
    """
    grid = group.grid
    delay = grid.lags.delay
    data = next(iter(group.members.values()))
    numbers = np.unique(group.fold_numbers[group.is_shared]).tolist()
    folds = [Fold(data, data.fold_numbers == number, number) for number in numbers]
    predicted = np.zeros_like(features)
    outer_splits = splits(folds)
    if len(outer_splits) < len(folds):
        raise InputError(TOO_LITTLE)
    for outer in outer_splits:
        train = _training_speech(group, outer)
        target = features.copy()
        if shuffle:
            target[train] = np.roll(features[train], train.sum() // 2, axis=0)

        scores = []
        for inner in splits(outer.training):
            inner_test = train & group.speech_of([inner.test.number])
            inner_train = _training_speech(group, inner)
            scores.append(_score(group, versions, target, inner_train, inner_test))

        if not scores:
            raise InputError(TOO_LITTLE)
        best, choice = grid.choose_input(scores)
        x = versions[best](train)
        solutions = grid.solve(x, target, _regression_rows(group, train))
        decoder = Fir(grid.taps(solutions, choice))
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
