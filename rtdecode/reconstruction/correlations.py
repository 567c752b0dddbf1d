"""How well predicted features match the true ones, and whether one model's match better.

Features are an array with a row for each speech index. A model's *predictions* are a list of those:
one for each listener who has a decoder of their own, or else just one.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from rtdecode.models.training.training_set import TrainingSet
from rtdecode.support.arrays import Array, unit_length

STRETCH = 5.0  # seconds of a target's rows for each pair of a paired test


class Target(NamedTuple):
    """The part of the features that one correlation is over."""

    rows: Array  # speech indices
    columns: slice


def targets_of(training: TrainingSet, is_shared: Array) -> dict[str, Target]:
    """Return each feature on the shared speech, and the pitch once more where it is voiced.

    Over all frames, the pitch's r mostly tells voice from silence, and little of the melody.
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
    """Return each target's two-sided p-value that two models' r differ, paired by stretch.

    A target with fewer than two stretches is left out.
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
