"""The options of "mcca", and the group of listeners or hearings that it compares."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from rtdecode.models.methods.mcca.decoder import DecoderGrid
from rtdecode.models.methods.mcca.shared import MeanResponse, hearings, mean_response
from rtdecode.models.training.dataset import Dataset
from rtdecode.models.training.folds import with_gap
from rtdecode.models.training.lags import backward_lags
from rtdecode.models.training.options import RIDGE_GRID, FeatureNames, MethodOptions, Prior
from rtdecode.models.training.repeats import UNLABELLED
from rtdecode.models.training.training_set import TrainingSet
from rtdecode.speech import vocoder
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.options import Counts, Grid, Interval, Positive, Text, option

MIN_SHARED = 10.0  # seconds of speech that everyone must have heard


@dataclass(frozen=True)
class MccaOptions(MethodOptions):
    rate: Positive = 32.0
    band: Interval = (1.0, 8.0)
    lags: Interval = (-0.2, 0.6)
    features: FeatureNames = ("compressed",)
    ridge: Grid = option((1e-3, 1e-2, 0.1, 1.0, 10.0, 100.0), RIDGE_GRID)
    n_components: Counts = option(
        (1, 2, 4, 8, 16, 32), "The shared components to decode from. Each feature gets the best."
    )
    listener: Text | None = option(None, "Whose filter the model has; by default the first's.")
    prior: Prior | None = option(
        None, "A group's model, to align a listener to who heard some of its speech."
    )


@dataclass(frozen=True, eq=False)
class Group:
    """Each listener's data, and the sets that MCCA compares: listeners, or else hearings.

    Attributes
    ----------
    members : dict of Dataset
        By listener.
    sets : list of MeanResponse
    fold_numbers : array of int, shape (n_speech_samples,)
        By speech index; UNLABELLED where not all the sets have that speech.
    envelope : array, shape (n_speech_samples,)
    grid : DecoderGrid
    """

    members: dict[str | None, Dataset]
    sets: list[MeanResponse]
    fold_numbers: Array
    envelope: Array
    grid: DecoderGrid

    @property
    def is_shared(self) -> Array:
        """Which of the distinct speech all the sets have."""
        return self.fold_numbers != UNLABELLED

    def speech_of(self, folds: Collection[int]) -> Array:
        """Tell which of the distinct speech is shared, and lies in one of these folds."""
        return np.isin(self.fold_numbers, list(folds))

    def training_speech(self, folds: Collection[int]) -> Array:
        """Return `speech_of` the folds, without what any listener heard in the others' gaps."""
        speech = self.speech_of(folds)
        for data in self.members.values():
            speech[data.speech_index[in_gaps(data, folds)]] = False
        return speech


def in_gaps(data: Dataset, training_folds: Collection[int]) -> Array:
    """Mark the rows with speech that lie in the gap of a fold that is not trained on."""
    is_trained_on = np.isin(data.fold_numbers, list(training_folds))
    return is_trained_on & with_gap(data.is_labelled & ~is_trained_on, data.rate)


def build_group(training: TrainingSet, options: MccaOptions) -> Group:
    # The vocoder's features are decoded as they are, since their slow changes carry the sound.
    has_vocoder = any(name in vocoder.PARTS for name in training.columns)
    speech_stages = training.speech_stages(None if has_vocoder else options.band)
    members = {
        name: training.prepare(options.band, speech_stages, trials)
        for name, trials in training.by_listener().items()
    }

    n_speech_samples = training.speech_index.max() + 1
    if len(members) > 1:
        sets = [mean_response(data, n_speech_samples) for data in members.values()]
    else:
        (data,) = members.values()
        sets = hearings(data, n_speech_samples)
    is_shared = np.all([member.counts > 0 for member in sets], axis=0)
    if is_shared.sum() < MIN_SHARED * training.rate - 1:
        raise InputError(f"MCCA needs {MIN_SHARED:g} s of speech that every listener heard.")

    numbers = training.splitter.numbers(np.arange(n_speech_samples))
    envelope = np.zeros(n_speech_samples, np.float32)
    envelope[training.speech_index] = np.concatenate([trial.envelope for trial in training.trials])
    lags = backward_lags(options.lags, training.rate)
    grid = DecoderGrid(lags, options.ridge, options.n_components, training.columns)
    return Group(members, sets, np.where(is_shared, numbers, UNLABELLED), envelope, grid)
