"""The convolution model (`KernelMethod`) and the regression model (`KernelRegression`).

The regression model answers once for each sound, from the epoch after its onset. It has no decision
windows to test on, so it does its own probability calibration: on single trials of held-out sounds,
among the other sounds that were held out with theirs.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from rtdecode.dsp.fir import Fir
from rtdecode.models.linalg.ridge import LeftOutRidge
from rtdecode.models.probabilities import Calibration
from rtdecode.models.rules import Pattern
from rtdecode.papers.nora.design import Design, KernelOptions, build_design, is_static
from rtdecode.support.arrays import Array
from rtdecode.training.dataset import Dataset
from rtdecode.training.folds import Fold, split_into_folds, with_gap
from rtdecode.training.inference import binomial_p_value, held_out_certainty, rank_test
from rtdecode.training.method import BaseMethod, Method, SharedSumsMethod
from rtdecode.training.probability_calibration import fit_calibration
from rtdecode.training.readout import Fit, Quality, Readout, backward_readout
from rtdecode.training.training_set import TrainingSet

N_FOLDS = 5  # of sounds, or fewer so that each has two

BLOCK = 2.0  # seconds: longer trials are left out in pieces, as a word would be


class KernelRegression(Method[KernelOptions]):
    """Ridge regression from the epoch after a sound's onset to the features of the whole sound."""

    options_type = KernelOptions

    def prepare(self, training: TrainingSet) -> Dataset:
        self._design = build_design(training, self.options)
        return self._design.data

    def folds(self, data: Dataset) -> list[Fold]:
        return []

    def fit(self, data: Dataset) -> Fit:
        design = self._design
        solver = LeftOutRidge(design.x)
        _, sound_of_row = np.unique(design.of_rows(data.speech_index), return_inverse=True)
        blocks = [np.flatnonzero(sound_of_row == sound) for sound in range(sound_of_row.max() + 1)]
        losses = [
            (solver.left_out_errors(design.y, ridge, blocks) ** 2).sum(axis=0)
            for ridge in self.options.ridge
        ]
        ridges = np.array(self.options.ridge)[np.argmin(losses, axis=0)]

        cosines, reversed_cosines, sounds = _held_out_cosines(design, solver, ridges, sound_of_row)
        # Each trial counts as one sample at 1 Hz. The cost then goes into the rule's threshold,
        # and the tempering of that one second into the slope.
        ones = np.ones(len(cosines))
        fitted = fit_calibration(cosines, ones, ones, 1.0, is_biased=False)
        readout = Readout(
            brain=Fir(design.taps(solver.weights(design.y, ridges))),
            speech=Fir(np.eye(len(ridges))[None]),
            lag=design.delay,
            rule=Pattern(threshold=fitted.cost / fitted.slope),
        )
        accuracy = _pairwise_accuracy(cosines)
        control = _pairwise_accuracy(reversed_cosines)
        shares = (1 + np.sign(cosines[:, :1] - cosines[:, 1:]).mean(axis=1)) / 2
        certainty = held_out_certainty(shares, sounds, 0.5)
        n_mismatched = np.full(len(shares), cosines.shape[1] - 1)
        quality = Quality(
            seconds=round(len(cosines) * len(design.lags) / data.rate, 1),
            correlation=round(float(cosines[:, 0].mean()), 4),
            window=round(len(design.lags) / data.rate, 2),
            candidates=2,
            accuracy=accuracy,
            chance=0.5,
            control=control,
            p_value=rank_test(shares, n_mismatched, sounds),
            low=round(certainty.low, 4),
            high=round(certainty.high, 4),
            accuracy_p_value=None,
            control_p_value=binomial_p_value(control, certainty.n_effective, 0.5),
        )
        return Fit(
            readout,
            settings_of(design, solver, ridges),
            calibration=Calibration(fitted.slope / 2**fitted.tempering, 0.0, 0.0),
            quality=quality,
        )


def settings_of(design: Design, solver: LeftOutRidge, ridges: Array) -> dict[str, Any]:
    """Return the settings that the model reports: its lags, median ridge, and form."""
    rate = design.data.rate
    return {
        "lags": (design.lags[0] / rate, design.lags[-1] / rate),
        "ridge": float(np.median(ridges)),
        "form": "dual" if solver.is_dual else "primal",
    }


def _held_out_cosines(
    design: Design, solver: LeftOutRidge, ridges: Array, sound_of_row: Array
) -> tuple[Array, Array, Array]:
    """Return the cosines between held-out predictions and the candidate sounds' features.

    The first array is for the epochs, and the second for the time-reversed epochs. Both are trials
    × candidates, with the true one first. The third array has each trial's own sound.
    """
    _, row_of_sound = np.unique(sound_of_row, return_index=True)
    n_sounds = len(row_of_sound)
    n_folds = min(N_FOLDS, n_sounds // 2)
    n_offered = n_sounds // n_folds
    forwards = []
    backwards = []
    sounds = []
    for fold in range(n_folds):  # which has every n_folds-th sound
        weights = solver.weights(design.y, ridges, without=sound_of_row % n_folds == fold)
        for onset, sound in zip(design.times, sound_of_row[design.rows], strict=True):
            if sound % n_folds != fold:
                continue
            true_first = np.roll(row_of_sound[fold::n_folds], -(sound // n_folds))
            offered = design.y[true_first[:n_offered]]
            epoch = design.data.brain.take(onset + np.array(design.lags), axis=0, mode="wrap")
            epoch = epoch @ design.axes
            forwards.append(_cosines(offered, epoch.ravel() @ weights))
            backwards.append(_cosines(offered, epoch[::-1].ravel() @ weights))
            sounds.append(sound)
    return np.array(forwards), np.array(backwards), np.array(sounds)


def _cosines(offered: Array, predicted: Array) -> Array:
    norms = np.linalg.norm(offered, axis=1) * np.linalg.norm(predicted)
    return offered @ predicted / (norms + 1e-30)


def _pairwise_accuracy(cosines: Array) -> float:
    return round(float(np.mean(cosines[:, :1] > cosines[:, 1:])), 4)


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
