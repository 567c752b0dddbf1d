"""Leaving out every pair of items, and telling which is which (Nora et al., 2020).

A ridge regression that was fitted without the items i and j predicts their features ŷ. The pair is
told apart if the right assignment correlates better with the true features y than the wrong one:

    r(ŷᵢ, yᵢ) + r(ŷⱼ, yⱼ) > r(ŷᵢ, yⱼ) + r(ŷⱼ, yᵢ)

Each r is over all of an item's samples and features together. A *labelling* has samples × features
for each item: the true features, or those of a control.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TypeAlias

import numpy as np
from scipy import linalg

from rtdecode.evaluation.outcome import Details, Outcome
from rtdecode.evaluation.protocol import Condition, Protocol
from rtdecode.evaluation.statistics import new_row
from rtdecode.models.linalg.left_out import LeftOutRidge
from rtdecode.models.methods.nora.design import KernelOptions
from rtdecode.models.methods.nora.epochs import build_item_design
from rtdecode.models.training.training_set import TrainingSet
from rtdecode.support.arrays import Array, unit_length
from rtdecode.support.workers import Workers

MAX_COLUMNS = 256  # of features and labellings that are solved together
Labelling: TypeAlias = Sequence[Array]


@dataclass(frozen=True, eq=False)
class LeaveTwoOut:
    """The test on one design matrix, which all labellings share.

    Attributes
    ----------
    solver : LeftOutRidge
    lengths : sequence of int
        The samples of each item.
    ridges : sequence of float
        The values that each pair chooses from.
    is_regression : bool
        Whether the design has one row for an item, and not one for each of its samples.
    """

    solver: LeftOutRidge
    lengths: Sequence[int]
    ridges: Sequence[float]
    is_regression: bool = False

    def accuracies(self, labellings: Sequence[Labelling]) -> Array:
        """Return each labelling's share of pairs told apart. A tie counts as half."""
        y = self._targets([np.hstack(of_item) for of_item in zip(*labellings, strict=True)])
        n_features = labellings[0][0].shape[1]
        residuals = [maker @ y for maker in self._residual_makers]
        losses = self._item_losses(residuals)
        total_losses = losses.sum(axis=1)
        wins = []
        for i, j in combinations(range(len(self.lengths)), 2):
            # Each feature's ridge is chosen by the errors on the other items alone.
            best_ridges = (total_losses - losses[:, i] - losses[:, j]).argmin(axis=0)
            rows = np.r_[self._rows[i], self._rows[j]]
            true = y[rows]
            predicted = true.copy()
            for ridge in np.unique(best_ridges):
                columns = best_ridges == ridge
                errors = self._left_out_errors(ridge, rows, residuals[ridge], columns)
                predicted[:, columns] -= errors

            # Both items are cut to the same length, lest that tell them apart.
            shape = (min(self.lengths[i], self.lengths[j]), len(labellings), n_features)
            n_first = len(self._rows[i])
            predicted_i, predicted_j = _standardised_pair(predicted, n_first, shape)
            true_i, true_j = _standardised_pair(true, n_first, shape)
            # This is the inequality's left side less its right.
            margin = ((predicted_i - predicted_j) * (true_i - true_j)).sum(axis=1)
            wins.append((1 + np.sign(margin)) / 2)
        return np.mean(wins, axis=0)

    @cached_property
    def _rows(self) -> list[Array]:
        """Each item's rows of the design."""
        counts = [1 if self.is_regression else length for length in self.lengths]
        return np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])

    @cached_property
    def _residual_makers(self) -> list[Array]:
        return [self.solver.residual_maker(ridge) for ridge in self.ridges]

    def _targets(self, features: list[Array]) -> Array:
        """Return rows × columns. In regression, each time of each feature is a column."""
        if not self.is_regression:
            return np.vstack(features)
        silence = np.vstack(features).min(axis=0)  # which follows the shorter items
        by_item = np.tile(silence, (len(features), max(self.lengths), 1))
        for padded, of_item in zip(by_item, features, strict=True):
            padded[: len(of_item)] = of_item
        return by_item.reshape(len(features), -1)

    def _item_losses(self, residuals: list[Array]) -> Array:
        """Return ridges × items × columns: each item's squared error when it alone is left out."""
        losses = []
        for ridge, at_ridge in enumerate(residuals):
            errors = (self._left_out_errors(ridge, rows, at_ridge) for rows in self._rows)
            losses.append([(error**2).sum(axis=0) for error in errors])
        return np.array(losses)

    def _left_out_errors(
        self, ridge: int, rows: Array, residuals: Array, columns: Array | slice = slice(None)
    ) -> Array:
        """Return M[S, S]⁻¹ (My)[S] for the rows S, as `left_out` explains. `ridge` is an index."""
        block = self._residual_makers[ridge][np.ix_(rows, rows)]
        factor = linalg.cho_factor(block, check_finite=False)
        return linalg.cho_solve(factor, residuals[rows][:, columns], check_finite=False)


def _standardised_pair(values: Array, n_first: int, shape: tuple[int, int, int]) -> list[Array]:
    """Return both items as labellings × values, such that a sum of products is a correlation.

    The first `n_first` rows are the first item's, and each is cut to `shape`, which is samples ×
    labellings × features. Features of a whole sound were centred before their axes were rotated.
    """
    length, n_labellings, n_features = shape
    pair = []
    for rows in (values[:n_first], values[n_first:]):
        by_sample = rows.reshape(-1, n_labellings, n_features)[:length]
        flat = by_sample.swapaxes(0, 1).reshape(n_labellings, -1)
        if length > 1:
            pair.append(unit_length(flat, axis=1))
        else:
            pair.append(flat / (np.linalg.norm(flat, axis=1, keepdims=True) + 1e-30))
    return pair


def _relabelled(features: Labelling, order: Array) -> Labelling:
    """Give item i the features of item `order[i]`, cut to its length or held at their last row."""
    return [
        features[other].take(range(len(of_item)), axis=0, mode="clip")
        for of_item, other in zip(features, order, strict=True)
    ]


def leave_two_out(
    training: TrainingSet, condition: Condition, protocol: Protocol, workers: Workers
) -> Outcome:
    """Test all pairs with the true features, with them reversed, and with the items permuted."""
    options = condition.options
    assert isinstance(options, KernelOptions)
    design = build_item_design(training, options)
    features = design.features
    n_items = len(features)
    lengths = [len(of_item) for of_item in features]
    test = LeaveTwoOut(LeftOutRidge(design.x), lengths, options.ridge, design.is_regression)

    rng = np.random.default_rng(protocol.seed)
    n_permutations = max(protocol.permutations, 1)  # one is needed for the mismatched control
    backwards = [of_item[::-1] for of_item in features]
    permuted = [_relabelled(features, rng.permutation(n_items)) for _ in range(n_permutations)]
    labellings = [features, backwards, *permuted]
    size = max(MAX_COLUMNS // features[0].shape[1], 1)
    batches = [labellings[start : start + size] for start in range(0, len(labellings), size)]
    accuracies = np.concatenate(workers.map(test.accuracies, batches, threads=True))
    accuracy, reversed_accuracy, *null_accuracies = accuracies.tolist()

    # An item of one sample, such as a word's meaning, lasts as long as the lags that give it.
    varies_in_time = max(lengths) > 1
    samples_per_item = sum(lengths) / n_items if varies_in_time else len(design.lags)
    row = new_row(
        window=round(samples_per_item / training.rate, 2),
        n_candidates=2,
        n_tests=math.comb(n_items, 2),
        accuracy=accuracy,
    )
    if varies_in_time:  # a single sample cannot be reversed
        row["reversed"] = reversed_accuracy
    row["mismatched"] = float(np.mean(null_accuracies))
    if protocol.permutations:
        n_as_good = sum(null >= accuracy for null in null_accuracies)
        row["p_value"] = (1 + n_as_good) / (1 + n_permutations)

    seconds = sum(len(trial.speech) for trial in training.trials) / training.rate
    return Outcome(Details(seconds=round(seconds, 1), items=n_items), pairs_row=row)
