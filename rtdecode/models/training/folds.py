"""Folds of a dataset, and a readout's variates on one that it was not fitted on."""

from dataclasses import dataclass

import numpy as np

from rtdecode.dsp.stage import run_stages
from rtdecode.models.rules import Rule
from rtdecode.models.training.dataset import Dataset
from rtdecode.models.training.options import MIN_FOLDS
from rtdecode.models.training.readout import Readout
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Fold:
    """The samples of `data` during which one stretch of the distinct speech was heard.

    Attributes
    ----------
    rows : array of bool, shape (n_samples,)
        Those of them that are usable.
    number : int
        Which stretch of speech it is.
    listener : int or None
        Whose data they are, if a model is to be tested on listeners whom it has not seen.
    """

    data: Dataset
    rows: Array
    number: int
    listener: int | None = None

    def may_train_for(self, test: "Fold") -> bool:
        """Tell whether this fold has neither the speech of `test` nor, in a group, its listener."""
        is_same_listener = self.listener is not None and self.listener == test.listener
        return self.number != test.number and not is_same_listener


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Variates of data that a readout was not fitted on, and other speech to mistake them for.

    Attributes
    ----------
    u, v : array, shape (n_samples, n_variates)
        Of the brain, and of the speech that was heard.
    w, speech_index : array, shape (n_samples,)
    all_v : array, shape (n_labelled, n_variates)
        Of all the speech, held out or not.
    all_speech_index : array, shape (n_labelled,)
    rule : Rule
    """

    u: Array
    w: Array
    v: Array
    speech_index: Array
    all_v: Array
    all_speech_index: Array
    rule: Rule


def usable_folds(data: Dataset, n_lags: int = 1) -> list[Fold]:
    """Return the folds in which a brain filter of `n_lags` has a second of output or more."""
    usable = data.usable(n_lags)
    folds = []
    for number in range(data.fold_numbers.max() + 1):
        rows = usable & (data.fold_numbers == number)
        if rows.sum() >= data.rate:
            folds.append(Fold(data, rows, number))
    return folds


def split_into_folds(data: Dataset, n_lags: int = 1) -> list[Fold]:
    """Return the usable folds, of which there must be enough to cross-validate."""
    folds = usable_folds(data, n_lags)
    if len(folds) < MIN_FOLDS:
        raise InputError("Too little usable signal has known speech: give 10 s at the very least.")
    return folds


def run_held_out(readout: Readout, fold: Fold) -> HeldOut:
    """Run a readout that was fitted without a fold on that fold."""
    data = fold.data
    n_lags = len(readout.brain.taps)
    rows = fold.rows & data.usable(n_lags)
    rows[len(rows) + min(readout.lag, 0) :] = False  # their speech would lie beyond the end
    # The brain filter need only see these rows, and the samples that their lags reach.
    is_reached = np.convolve(rows, np.ones(n_lags))[n_lags - 1 :] > 0
    u = run_stages([readout.brain], data.brain[is_reached])[rows[is_reached]]
    v = run_stages([readout.speech], data.speech)
    speech_times = np.flatnonzero(rows) - readout.lag
    return HeldOut(
        u=u,
        w=data.weights[rows],
        v=v[speech_times],
        speech_index=data.speech_index[speech_times],
        all_v=v[data.is_labelled],
        all_speech_index=data.speech_index[data.is_labelled],
        rule=readout.rule,
    )
