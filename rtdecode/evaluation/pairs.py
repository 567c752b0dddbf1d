"""The leave-two-out test: leaving out every pair of items, and matching them (Nora et al., 2020).

A ridge regression that was fitted without the items i and j predicts their features ŷ. The pair is
matched correctly if the right assignment correlates better with the true features y than the wrong
one does:

    r(ŷᵢ, yᵢ) + r(ŷⱼ, yⱼ) > r(ŷᵢ, yⱼ) + r(ŷⱼ, yᵢ)

Each r is over all of an item's samples and features together. A *labelling* has samples × features
for each item: the true features, or those of a control. The *reconstruction r* is the mean of
r(ŷᵢ, yᵢ), with the item i alone left out.

An item table can restrict which pairs are left out. Its columns are:

    item        the name of the item's file, with or without the suffix
    category    the two items of a pair are of different categories
    speaker     the two items of a pair have the same speaker
    set         "train" or "test". Pairs are of test items, and none of those is trained on

Each column but the first may be left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import linalg

from rtdecode.evaluation.answers import (
    Outcome,
)
from rtdecode.evaluation.conditions import Condition
from rtdecode.evaluation.schema import preprocessing
from rtdecode.evaluation.statistics import new_row
from rtdecode.models.linalg.ridge import LeftOutRidge
from rtdecode.options.evaluating import EvaluationOptions
from rtdecode.papers.nora.design import KernelOptions, build_item_design
from rtdecode.signals.info import sensor_kinds
from rtdecode.support.arrays import Array, unit_length
from rtdecode.support.errors import InputError, first_few, quoted
from rtdecode.support.tables import fold_case, has_any_of, read_table
from rtdecode.support.workers import Workers
from rtdecode.training.training_set import TrainingSet

RULES = ("category", "speaker", "set")

MAX_COLUMNS = 256  # of features and labellings that are solved together
Labelling: TypeAlias = Sequence[Array]


class ItemRow(NamedTuple):
    """A row of the item table, in lower case. A field is None if the table lacks its column."""

    name: str
    category: str | None = None
    speaker: str | None = None
    set: str | None = None


class Pairing(NamedTuple):
    """The pairs to test and the items that are never trained on, both as item numbers."""

    pairs: list[tuple[int, int]]
    unseen: list[int]


def read_item_table(path: Path) -> tuple[ItemRow, ...]:
    """Read and check an item table, whose columns the module's docstring lists."""
    table = read_table(path, has_any_of(["item"]), 'the "item"')
    columns = {name: table.column(name) for name in ("item", *RULES)}
    cells = {name: table.cells(column) for name, column in columns.items() if column is not None}
    if len(cells) < 2 or not table.rows:
        raise InputError(f'"{path}" needs a column {" or ".join(quoted(RULES))}, and rows.')
    items: dict[str, ItemRow] = {}
    for row in range(len(table.rows)):
        values = {name: fold_case(column[row]) for name, column in cells.items()}
        where = f'"{path}", line {table.line_of(row)}'
        if not all(values.values()):
            raise InputError(f"{where}: a cell is empty.")
        item = ItemRow(values.pop("item"), **values)
        if item.set not in (None, "train", "test"):
            raise InputError(f'{where}: the set is "train" or "test", not "{item.set}".')
        if items.setdefault(item.name, item) != item:
            raise InputError(f'{where} describes "{item.name}" again, and differently.')
    return tuple(items.values())


def pairing_of(names: Sequence[str | None], table: Sequence[ItemRow]) -> Pairing:
    """Return the pairs of these items that the table allows; without a table, all."""
    if not table:
        return Pairing(list(combinations(range(len(names)), 2)), [])
    if None in names:
        raise InputError("An item table needs each trial's speech as a file, whose name it gives.")
    by_name = {Path(item.name).stem: item for item in table} | {item.name: item for item in table}
    lacking = [name for name in map(str, names) if fold_case(name) not in by_name]
    if lacking:
        raise InputError(f"The item table lacks {first_few(quoted(lacking))}.")
    items = [by_name[fold_case(str(name))] for name in names]

    pairs = [(i, j) for i, j in combinations(range(len(items)), 2) if _may_pair(items[i], items[j])]
    if not pairs:
        raise InputError(
            "The item table allows no pair: two test items of one speaker and different categories."
        )
    unseen = [number for number, item in enumerate(items) if item.set == "test"]
    if len(unseen) == len(items):
        raise InputError('The item table leaves nothing to train on: no set is "train".')
    return Pairing(pairs, unseen)


def _may_pair(first: ItemRow, second: ItemRow) -> bool:
    differ_in_category = first.category is None or first.category != second.category
    are_tested = "train" not in (first.set, second.set)
    return differ_in_category and first.speaker == second.speaker and are_tested


@dataclass(frozen=True, eq=False)
class LeaveTwoOut:
    """The leave-two-out test on one design matrix, which all labellings share.

    Attributes
    ----------
    solver : LeftOutRidge
    lengths : sequence of int
        The samples of each item.
    ridges : sequence of float
        The ridge values to choose from, which is done afresh for each pair.
    is_regression : bool
        Whether the design has one row for an item, and not one for each of its samples.
    pairing : Pairing, optional
        By default, all pairs are tested.
    """

    solver: LeftOutRidge
    lengths: Sequence[int]
    ridges: Sequence[float]
    is_regression: bool = False
    pairing: Pairing | None = None

    def accuracies(self, labellings: Sequence[Labelling]) -> Array:
        """Return each labelling's share of correctly matched pairs. A tie counts as half."""
        y = self._targets(labellings)
        residuals = [maker @ y for maker in self._residual_makers]
        losses = self._item_losses(residuals)
        predicted = np.empty_like(y)
        left_out: list[int] = []
        wins = []
        for pair in self._pairing.pairs:
            if not set(pair) <= set(left_out):  # the unseen items are predicted once for all
                left_out = self._pairing.unseen or list(pair)
                rows = self._rows_of(left_out)
                of_rows = [at_ridge[rows] for at_ridge in residuals]
                predicted[rows] = y[rows] - self._errors_at_best_ridge(left_out, of_rows, losses)

            # Both items are cut to the same length, so that length cannot distinguish them.
            shape = (min(self.lengths[item] for item in pair), len(labellings), _width(labellings))
            predicted_i, predicted_j, true_i, true_j = (
                _standardised(values[self._rows[item]], shape)
                for values in (predicted, y)
                for item in pair
            )
            # This is the inequality's left side minus its right.
            margin = ((predicted_i - predicted_j) * (true_i - true_j)).sum(axis=1)
            wins.append((1 + np.sign(margin)) / 2)
        return np.mean(wins, axis=0)

    def reconstruction_r(self, labellings: Sequence[Labelling]) -> Array:
        """Return each labelling's reconstruction r, over the items that are in any pair.

        The signal was centred over all the items, so the others' sum is minus the one left out.
        That alone would give r = 1. It cancels in a pair, but here the features must first be
        centred over the items that are trained on.
        """
        y = self._targets(labellings)
        losses = self._item_losses([maker @ y for maker in self._residual_makers])
        predicted = np.empty_like(y)
        r = []
        for item in np.unique(self._pairing.pairs).tolist():
            left_out = self._pairing.unseen or [item]
            rows = self._rows_of(left_out)
            centred = y - self._mean_without(left_out, y)
            residuals = [maker[rows] @ centred for maker in self._residual_makers]
            errors = self._errors_at_best_ridge(left_out, residuals, losses)
            predicted[rows] = centred[rows] - errors
            shape = (self.lengths[item], len(labellings), _width(labellings))
            both = [_standardised(values[self._rows[item]], shape) for values in (predicted, y)]
            r.append((both[0] * both[1]).sum(axis=1))
        return np.mean(r, axis=0)

    def _mean_without(self, left_out: Sequence[int], y: Array) -> Array:
        """Return for each row the other items' mean of y, at the same time since their onsets."""
        times = np.concatenate([np.arange(len(rows)) for rows in self._rows])
        is_trained_on = ~np.isin(np.arange(len(y)), self._rows_of(left_out))
        is_at_time = (times == np.arange(times.max() + 1)[:, None]) & is_trained_on
        means = is_at_time @ y / np.maximum(is_at_time.sum(axis=1, keepdims=True), 1)
        return means[times]

    def _errors_at_best_ridge(
        self, left_out: Sequence[int], residuals: list[Array], losses: Array
    ) -> Array:
        """Return the errors on some items, given their rows' residuals at each ridge.

        Each feature's ridge is chosen by the losses of the other items alone.
        """
        best_ridges = (losses.sum(axis=1) - losses[:, left_out].sum(axis=1)).argmin(axis=0)
        rows = self._rows_of(left_out)
        errors = np.empty_like(residuals[0])
        for ridge in np.unique(best_ridges):
            columns = best_ridges == ridge
            errors[:, columns] = self._left_out_errors(ridge, rows, residuals[ridge][:, columns])
        return errors

    def _rows_of(self, items: Sequence[int]) -> Array:
        return np.concatenate([self._rows[item] for item in items])

    @cached_property
    def _pairing(self) -> Pairing:
        return self.pairing or pairing_of([None] * len(self.lengths), ())

    @cached_property
    def _rows(self) -> list[Array]:
        """Each item's rows of the design."""
        counts = [1 if self.is_regression else length for length in self.lengths]
        return np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])

    @cached_property
    def _residual_makers(self) -> list[Array]:
        return [self.solver.residual_maker(ridge) for ridge in self.ridges]

    def _targets(self, labellings: Sequence[Labelling]) -> Array:
        """Return rows × columns. In regression, each time of each feature is a column."""
        features = [np.hstack(of_item) for of_item in zip(*labellings, strict=True)]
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
            errors = (self._left_out_errors(ridge, rows, at_ridge[rows]) for rows in self._rows)
            losses.append([(error**2).sum(axis=0) for error in errors])
        return np.array(losses)

    def _left_out_errors(self, ridge: int, rows: Array, residuals: Array) -> Array:
        """Return M[S, S]⁻¹ (My)[S] for the rows S, as in `linalg.ridge`. `ridge` is an index."""
        block = self._residual_makers[ridge][np.ix_(rows, rows)]
        factor = linalg.cho_factor(block, check_finite=False)
        return linalg.cho_solve(factor, residuals, check_finite=False)


def _width(labellings: Sequence[Labelling]) -> int:
    return labellings[0][0].shape[1]


def _standardised(rows: Array, shape: tuple[int, int, int]) -> Array:
    """Return an item as labellings × values, such that a sum of products is a correlation.

    It is cut to `shape`, which is samples × labellings × features. Features of a whole sound were
    centred before their axes were rotated, and so are not here.
    """
    length, n_labellings, n_features = shape
    by_sample = rows.reshape(-1, n_labellings, n_features)[:length]
    flat = by_sample.swapaxes(0, 1).reshape(n_labellings, -1)
    if length > 1:
        return unit_length(flat, axis=1)
    return flat / (np.linalg.norm(flat, axis=1, keepdims=True) + 1e-30)


def _shuffled(rng: np.random.Generator, n_items: int, unseen: Sequence[int]) -> Array:
    """Return a random order in which training items and test items each keep to their own set."""
    order = np.arange(n_items)
    is_unseen = np.isin(order, unseen)
    for in_set in (~is_unseen, is_unseen):
        order[in_set] = rng.permutation(order[in_set])
    return order


def _relabelled(features: Labelling, order: Array) -> Labelling:
    """Give item i the features of item `order[i]`, cut to its length or held at their last row."""
    return [
        features[other].take(range(len(of_item)), axis=0, mode="clip")
        for of_item, other in zip(features, order, strict=True)
    ]


def leave_two_out(
    training: TrainingSet,
    condition: Condition,
    protocol: EvaluationOptions,
    items: Sequence[ItemRow],
    workers: Workers,
) -> Outcome:
    """Test the pairs with the true features, with them reversed, and with the items permuted."""
    options = condition.options
    assert isinstance(options, KernelOptions)
    design = build_item_design(training, options)
    features = design.features
    n_items = len(features)
    lengths = [len(of_item) for of_item in features]
    pairing = pairing_of(design.names, items)
    solver = LeftOutRidge(design.x)
    test = LeaveTwoOut(solver, lengths, options.ridge, design.is_regression, pairing)

    rng = np.random.default_rng(protocol.seed)
    n_permutations = max(protocol.permutations, 1)  # one is needed for the mismatched control
    backwards = [of_item[::-1] for of_item in features]
    orders = [_shuffled(rng, n_items, pairing.unseen) for _ in range(n_permutations)]
    permuted = [_relabelled(features, order) for order in orders]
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
        n_tests=len(pairing.pairs),
        accuracy=accuracy,
    )
    if varies_in_time:  # a single sample cannot be reversed
        row["reversed"] = reversed_accuracy
    row["mismatched"] = float(np.mean(null_accuracies))
    if protocol.permutations:
        n_as_good = sum(null >= accuracy for null in null_accuracies)
        row["p_value"] = (1 + n_as_good) / (1 + n_permutations)

    seconds = sum(len(trial.speech) for trial in training.trials) / training.rate
    r, r_if_permuted = test.reconstruction_r([features, permuted[0]]).round(4).tolist()
    data = design.data
    kinds = sensor_kinds(data.sensors.types, data.sensors.coils)
    fitted = preprocessing(data.brain_stages, data.rate, kinds, data.gains > 0)
    fitted["lags"] = design.lags[0] / data.rate, design.lags[-1] / data.rate
    fitted |= {"method": condition.method, "features": tuple(training.columns)}
    return Outcome(
        {
            "seconds": round(seconds, 1),
            "fitted": fitted,
            "items": n_items,
            "reconstruction": [r, r_if_permuted],
            "accuracy": [row],
        }
    )
