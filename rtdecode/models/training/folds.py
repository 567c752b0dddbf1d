"""Folds of a dataset."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from rtdecode.models.training.dataset import Dataset
from rtdecode.models.training.options import MIN_FOLDS
from rtdecode.models.training.resampling import ResampledTrial
from rtdecode.support.arrays import Array, true_runs
from rtdecode.support.errors import InputError

GUARD = 1.0  # seconds on each side of a held-out stretch that are not trained on
SHORTEST_PART = 0.5  # seconds; what is left of a trial is not trained on if it is shorter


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


def training_parts(
    trials: Sequence[ResampledTrial], held_out: Sequence[Array], rate: float
) -> list[ResampledTrial]:
    """Return the parts of `trials` that lie a guard's length from what is `held_out` of each."""
    guard = round(GUARD * rate)
    parts = []
    for trial, is_held_out in zip(trials, held_out, strict=True):
        is_near = is_held_out.copy()
        for start, stop in true_runs(is_held_out):
            is_near[max(start - guard, 0) : stop + guard] = True
        for start, stop in true_runs(~is_near):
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
