"""Cross-validation folds, with a gap that prevents leakage from the test fold into training.

Folds divide the distinct speech, and not the trials, so that all presentations of the same speech
are held out together; see `repeats`. Signal and speech are both autocorrelated, and filters have
lags. So within a trial, the GAP on each side of a test fold is not trained on either:

    fold            0             1             2
    trial     |-------------|-------------|-------------|
    split 1   |--training-|gap|--- test ---|gap|-training-|

`Splitter` assigns each sample its fold. `splits` pairs each test fold with its training folds.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from rtdecode.support.arrays import Array, true_runs
from rtdecode.support.errors import InputError
from rtdecode.training.dataset import Dataset
from rtdecode.training.options import MIN_FOLDS
from rtdecode.training.repeats import UNLABELLED
from rtdecode.training.resampling import ResampledTrial

GAP = 1.0  # seconds on each side of held-out signal that are not trained on
SHORTEST_PART = 0.5  # seconds; what the gap leaves of a trial or a fold is dropped if shorter
SHORTEST_ITEM = 0.5  # seconds of new speech that are dealt to a fold of their own
SHORTEST_STRETCH = 3.0  # seconds of a divided item in one fold
LONGEST_ITEM = 8.0  # seconds; a longer trial may lie in several folds


class Splitter(NamedTuple):
    """The assignment of each sample of the distinct speech to a fold.

    The `edges` are speech indices that cut it into stretches, which are dealt to the folds in turn.
    Usually there is one stretch for each fold.
    """

    edges: Array
    n_folds: int

    @classmethod
    def evenly(cls, speech_index: Array, n_folds: int) -> Self:
        """Divide samples into folds of equal size."""
        shares = np.arange(1, n_folds) / n_folds
        return cls(np.quantile(speech_index, shares, method="higher"), n_folds)

    @classmethod
    def for_trials(cls, trials: Sequence[ResampledTrial], n_folds: int, rate: float) -> Self:
        """Divide trials into folds of about equal size, stratified by their `level`."""
        labelled = [trial for trial in trials if trial.has_speech]
        if not labelled:
            return cls(np.zeros(0, int), n_folds)
        if len({trial.level for trial in trials}) > 1:
            return cls(_stratified_edges(labelled, n_folds, rate), n_folds)
        speech_index = np.concatenate([trial.speech_index for trial in labelled])
        even = cls.evenly(speech_index, n_folds)
        return cls(_edges_between_items(even.edges, labelled, rate), n_folds)

    def numbers(self, speech_index: Array) -> Array:
        """Return each sample's fold, or UNLABELLED."""
        stretches = np.searchsorted(self.edges, speech_index, "right")
        return np.where(speech_index == UNLABELLED, UNLABELLED, stretches % self.n_folds)


def _edges_between_items(edges: Array, trials: Sequence[ResampledTrial], rate: float) -> Array:
    """Move each edge out of any short item, so that items are tested whole.

    The edges stay as they are if that would leave a fold all but empty.
    """
    starts, ends = np.transpose([trial.speech_index[[0, -1]] for trial in trials])
    is_short = ends - starts < LONGEST_ITEM * rate
    moved = edges.copy()
    for number, edge in enumerate(edges):
        is_divided = is_short & (starts < edge) & (edge <= ends)
        if is_divided.any():
            before = starts[is_divided].min()
            after = ends[is_divided].max() + 1
            moved[number] = before if edge - before <= after - edge else after
    first = min(trial.speech_index.min() for trial in trials)
    last = max(trial.speech_index.max() for trial in trials)
    fold_lengths = np.diff([first, *moved, last])
    return moved if (fold_lengths > SHORTEST_PART * rate).all() else edges


def _stratified_edges(trials: Sequence[ResampledTrial], n_folds: int, rate: float) -> Array:
    """Put an edge after each item, so that no fold is one level of a condition.

    The trials are in order of their levels. A long item that is its level's only one is divided
    among all the folds.
    """
    items = []  # each one's level, and the start and the stop of its speech indices
    start = 0
    for trial in trials:
        stop = int(trial.speech_index.max()) + 1
        if stop - start >= SHORTEST_ITEM * rate:
            items.append((trial.level, start, stop))
            start = stop

    n_items = Counter(level for level, _, _ in items)
    edges: list[int] = []
    for level, start, stop in items:
        is_long = stop - start >= n_folds * SHORTEST_STRETCH * rate
        if (is_long and n_items[level] == 1) or len(items) < MIN_FOLDS:
            edges += np.linspace(start, stop, n_folds + 1)[1:-1].astype(int).tolist()
        edges.append(stop)
    return np.array(edges[:-1], int)


def with_gap(is_held_out: Array, rate: float, n_lags: int = 1) -> Array:
    """Widen a mask of held-out samples by the GAP on each side, which is not trained on either.

    For a filter whose `n_lags` reach further than the GAP, the gap is as long as they are.
    """
    n_gap = max(round(GAP * rate), n_lags - 1)
    widened = is_held_out.copy()
    for start, stop in true_runs(is_held_out):
        widened[max(start - n_gap, 0) : stop + n_gap] = True
    return widened


@dataclass(frozen=True)
class Fold:
    """The samples of `data` during which one part of the distinct speech was heard.

    Attributes
    ----------
    data : Dataset
    rows : array of bool, shape (n_samples,)
        A mask of the fold's usable samples.
    number : int
        Which part of the speech it is.
    listener : int or None
        Whose data they are, if a model is to be tested on listeners whom it has not seen.
    trimmed_for : frozenset of int
        The test folds whose gaps have been taken out of `rows`.
    n_lags : int
        How many samples the filters read for one row.
    """

    data: Dataset
    rows: Array = field(compare=False)
    number: int
    listener: int | None = None
    trimmed_for: frozenset[int] = frozenset()
    n_lags: int = 1

    @cached_property
    def neighbours(self) -> set[int]:
        """The other folds that lie within the GAP of this one."""
        near = self.data.fold_numbers[with_gap(self.rows, self.data.rate, self.n_lags)]
        return set(np.unique(near).tolist()) - {self.number, UNLABELLED}

    def may_train_for(self, test: "Fold") -> bool:
        """Return whether this fold has neither the speech nor the listener of `test`."""
        is_same_listener = self.listener is not None and self.listener == test.listener
        return self.number != test.number and not is_same_listener

    def trimmed(self, test_number: int) -> "Fold":
        """Return this fold without the rows that lie in the gap of a test fold."""
        if test_number not in self.neighbours:
            return self
        is_tested = self.data.fold_numbers == test_number
        is_excluded = with_gap(is_tested, self.data.rate, self.n_lags)
        trimmed_for = self.trimmed_for | {test_number}
        return replace(self, rows=self.rows & ~is_excluded, trimmed_for=trimmed_for)


class Split(NamedTuple):
    """A test fold, and the folds that a model for it is fitted on."""

    training: tuple[Fold, ...]
    test: Fold


def splits(folds: Sequence[Fold]) -> list[Split]:
    """Return a split for each test fold, except one that leaves nothing to train on.

    For nested cross-validation, call this again on a split's training folds.
    """
    found = []
    for test in folds:
        trimmed = [fold.trimmed(test.number) for fold in folds if fold.may_train_for(test)]
        n_least = SHORTEST_PART * test.data.rate
        training = tuple(fold for fold in trimmed if np.count_nonzero(fold.rows) >= n_least)
        if training:
            found.append(Split(training, test))
    return found


def usable_folds(data: Dataset, n_lags: int = 1) -> list[Fold]:
    """Return the folds in which a brain filter of `n_lags` has a second of output or more."""
    usable = data.usable(n_lags)
    folds = []
    for number in range(data.fold_numbers.max() + 1):
        rows = usable & (data.fold_numbers == number)
        if rows.sum() >= data.rate:
            folds.append(Fold(data, rows, number, n_lags=n_lags))
    return folds


def split_into_folds(data: Dataset, n_lags: int = 1) -> list[Fold]:
    """Return the usable folds, of which there must be enough to cross-validate."""
    folds = usable_folds(data, n_lags)
    if len(folds) < MIN_FOLDS:
        raise InputError("Too little usable signal has known speech: give 10 s at the very least.")
    return folds


def training_data(data: Dataset, test: Fold) -> Dataset:
    """Return the data with a test fold and its gap erased, as if they had not been recorded."""
    return data.erased(with_gap(data.fold_numbers == test.number, data.rate))


def training_parts(
    trials: Sequence[ResampledTrial], held_out: Sequence[Array], rate: float
) -> list[ResampledTrial]:
    """Return the parts of the trials that remain without the `held_out` samples and their gap."""
    parts = []
    for trial, is_held_out in zip(trials, held_out, strict=True):
        for start, stop in true_runs(~with_gap(is_held_out, rate)):
            if stop - start >= SHORTEST_PART * rate:
                part = replace(
                    trial,
                    brain=trial.brain[start:stop],
                    speech=trial.speech[start:stop],
                    speech_index=trial.speech_index[start:stop],
                    ignored=tuple(talker[start:stop] for talker in trial.ignored),
                )
                parts.append(part)
    return parts
