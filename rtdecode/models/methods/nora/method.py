"""The convolution model, and the choice between it and the regression model."""

from dataclasses import replace
from typing import Any

import numpy as np

from rtdecode.models.linalg.left_out import LeftOutRidge
from rtdecode.models.methods.nora.design import Design, KernelOptions, build_design, is_static
from rtdecode.models.methods.nora.regression import KernelRegression, settings_of
from rtdecode.models.training.dataset import Dataset
from rtdecode.models.training.folds import Fold, split_into_folds, with_gap
from rtdecode.models.training.method import BaseMethod, SharedSumsMethod
from rtdecode.models.training.readout import Fit, Readout, backward_readout
from rtdecode.models.training.training_set import TrainingSet
from rtdecode.support.arrays import Array

BLOCK = 2.0  # seconds: longer trials are left out in pieces, as a word would be


class KernelMethod(SharedSumsMethod[KernelOptions, Array, Array]):
    """Ridge regression in its dual form, on responses that are averaged over repeats.

    The folds share one kernel matrix, so a fold's "sums" are just which rows of it are its own.
    """

    options_type = KernelOptions
    sums_add_up = False

    @classmethod
    def for_training(cls, training: TrainingSet, options: KernelOptions) -> BaseMethod[Any]:
        return KernelRegression(options) if is_static(training) else cls(options)

    def prepare(self, training: TrainingSet) -> Dataset:
        self._design = build_design(training, self.options)
        self._solver = LeftOutRidge(self._design.x)
        self._squared_errors: Array | None = None
        return self._design.data

    def folds(self, data: Dataset) -> list[Fold]:
        # A fold holds out speech, whose response comes `delay` samples later.
        delay = self._design.delay
        later = replace(data, fold_numbers=np.roll(data.fold_numbers, delay))
        return split_into_folds(later, n_lags=delay - self._design.lags[0] + 1)

    def sums(self, fold: Fold) -> Array:
        numbers = self._design.data.fold_numbers
        is_in_a_gap = with_gap(np.isin(numbers, list(fold.trimmed_for)), fold.data.rate)
        return self._design.of_rows((numbers == fold.number) & ~is_in_a_gap)

    def score(self, training: tuple[Array, ...], test: Array) -> Array:
        """Return ridges × features of squared errors on `test`, as each block is left out."""
        if self._squared_errors is None:
            design = self._design
            blocks = _blocks(design)
            self._squared_errors = np.array(
                [
                    self._solver.left_out_errors(design.y, ridge, blocks) ** 2
                    for ridge in self.options.ridge
                ]
            )
        return self._squared_errors[:, test].sum(axis=1)

    def choose(self, scores: list[Array]) -> Array:
        """Return each feature's ridge."""
        return np.array(self.options.ridge)[np.sum(scores, axis=0).argmin(axis=0)]

    def fit_for_testing(self, training: tuple[Array, ...], choice: Array) -> Readout:
        return self._readout(choice, without=~np.any(training, axis=0))

    def fit(self, training: tuple[Array, ...], choice: Array) -> Fit:
        return Fit(self._readout(choice), settings_of(self._design, self._solver, choice))

    def _readout(self, ridges: Array, without: Array | None = None) -> Readout:
        design = self._design
        weights = self._solver.weights(design.y, ridges, without)
        spreads = (design.x @ weights).std(axis=0) + 1e-30
        return backward_readout(design.taps(weights / spreads), design.delay)


def _blocks(design: Design) -> list[Array]:
    """Return the rows of each item, or of each BLOCK of a longer one, with all their repeats."""
    speech_index = design.of_rows(design.data.speech_index)
    onsets = np.unique(speech_index[design.item_starts])
    item = np.maximum(np.searchsorted(onsets, speech_index, "right") - 1, 0)
    since_onset = speech_index - onsets[item]
    block_starts = speech_index - since_onset % round(BLOCK * design.data.rate)
    return [np.flatnonzero(block_starts == start) for start in np.unique(block_starts)]
