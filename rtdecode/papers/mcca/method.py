"""Fitting MCCA and its decoder to a group, or aligning a new listener to a group's model."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtdecode.models.model import Model
from rtdecode.models.record import SharedSpace, TrainingRecord
from rtdecode.papers.mcca.decoder import (
    DecoderChoice,
    DecoderGrid,
    DecoderSolutions,
    MeanResponse,
    aligning_filter,
    mean_response,
    presentations,
    rank_for,
    shared_components,
)
from rtdecode.speech import vocoder
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError, first_few, quoted
from rtdecode.support.options import Counts, Grid, Interval, Positive, Text, option
from rtdecode.training.dataset import Dataset, backward_lags
from rtdecode.training.folds import Fold, split_into_folds, usable_folds, with_gap
from rtdecode.training.method import BaseMethod, Method, SharedSumsMethod
from rtdecode.training.options import RIDGE_GRID, FeatureNames, MethodOptions, Prior
from rtdecode.training.readout import Fit, Readout, backward_readout
from rtdecode.training.repeats import UNLABELLED
from rtdecode.training.resampling import with_speech_indices
from rtdecode.training.training_set import TrainingSet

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
    """Each listener's data, and the sets that MCCA compares: listeners, or presentations.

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
        """Return a mask of the distinct speech that is shared, and lies in one of these folds."""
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
    """Prepare each listener's data, and find the speech that all the sets share."""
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
        sets = presentations(data, n_speech_samples)
    is_shared = np.all([member.counts > 0 for member in sets], axis=0)
    if is_shared.sum() < MIN_SHARED * training.rate - 1:
        raise InputError(f"MCCA needs {MIN_SHARED:g} s of speech that every listener heard.")

    numbers = training.splitter.numbers(np.arange(n_speech_samples))
    envelope = np.zeros(n_speech_samples, np.float32)
    envelope[training.speech_index] = np.concatenate([trial.envelope for trial in training.trials])
    lags = backward_lags(options.lags, training.rate)
    grid = DecoderGrid(lags, options.ridge, options.n_components, training.columns)
    return Group(members, sets, np.where(is_shared, numbers, UNLABELLED), envelope, grid)


@dataclass(frozen=True, eq=False)
class _Solved:
    """MCCA and every decoder, fitted on some of the folds."""

    shared: Array  # speech samples × components
    filters: dict[str | None, Array]  # each listener's channels × components
    decoders: DecoderSolutions


class Mcca(SharedSumsMethod[MccaOptions, int, DecoderChoice]):
    """A backward model on the components that listeners, or repeats, share.

    A fold is held out of every listener's data, so its number takes the place of its sums.
    """

    options_type = MccaOptions
    sums_add_up = False

    @classmethod
    def for_training(cls, training: TrainingSet, options: MccaOptions) -> BaseMethod[Any]:
        return cls(options) if options.prior is None else MccaWithPrior(options, options.prior)

    def prepare(self, training: TrainingSet) -> Dataset:
        self._group = build_group(training, self.options)
        members = self._group.members
        self._listener = self.options.listener
        if self._listener is None:
            self._listener = next(iter(members))
        elif self._listener not in members:
            raise InputError(
                f'There is no listener "{self._listener}". There are {first_few(quoted(members))}.'
            )
        self._features = np.concatenate([data.speech for data in members.values()])
        self._solved: dict[tuple[int, ...], _Solved] = {}
        return members[self._listener]

    def folds(self, data: Dataset) -> list[Fold]:
        return split_into_folds(data, self._group.grid.lags.n_taps)

    def sums(self, fold: Fold) -> int:
        return fold.number

    def score(self, training: tuple[int, ...], test: int) -> Array:
        solved = self._solve(training)
        components = self._components(solved.filters)
        # In nested cross-validation, the gaps of the outer test fold are not scored either.
        gaps = [in_gaps(data, (*training, test)) for data in self._group.members.values()]
        rows = self._rows_of((test,)) & ~np.concatenate(gaps)
        return self._group.grid.score(solved.decoders, components, self._features, rows)

    def choose(self, scores: list[Array]) -> DecoderChoice:
        return self._group.grid.choose(scores)

    def fit_for_testing(self, training: tuple[int, ...], choice: DecoderChoice) -> Readout:
        solved = self._solve(training)
        grid = self._group.grid
        taps = solved.filters[self._listener] @ grid.taps(solved.decoders, choice)
        return backward_readout(taps, grid.lags.delay)

    def fit(self, training: tuple[int, ...], choice: DecoderChoice) -> Fit:
        group = self._group
        every_fold = tuple(range(self.options.folds))  # with those that only others heard
        solved = self._solve(every_fold)
        settings = {
            "listener": self._listener,
            "sets": len(group.sets),
            "ridge": [setting.ridge for setting in choice.values()],
            "n_components": [setting.n_components for setting in choice.values()],
        }
        space = SharedSpace(
            shared=solved.shared * group.is_shared[:, None],
            envelope=group.envelope,
            decoder=group.grid.taps(solved.decoders, choice),
        )
        warning = None
        if len(group.sets) == 1:
            warning = "No speech is repeated in this one listener's trials, so MCCA is only a PCA."
        readout = self.fit_for_testing(every_fold, choice)
        return Fit(readout, settings, TrainingRecord(mcca=space), warning)

    def _solve(self, folds: tuple[int, ...]) -> _Solved:
        if folds not in self._solved:
            group = self._group
            speech = group.training_speech(folds)
            rank = rank_for(group.sets, int(speech.sum()))
            shared = shared_components(group.sets, speech, rank, group.grid.sizes[-1])
            filters = {
                name: aligning_filter(data, shared, speech) for name, data in group.members.items()
            }
            components = self._components(filters)
            gaps = np.concatenate([in_gaps(data, folds) for data in group.members.values()])
            decoders = group.grid.solve(components, self._features, self._rows_of(folds) & ~gaps)
            self._solved[folds] = _Solved(shared, filters, decoders)
        return self._solved[folds]

    def _components(self, filters: dict[str | None, Array]) -> Array:
        """Return every listener's view of the shared components, end to end."""
        views = [data.brain @ filters[name] for name, data in self._group.members.items()]
        return np.concatenate(views).astype(np.float32)

    def _rows_of(self, folds: tuple[int, ...]) -> Array:
        """Return every listener's usable rows in these folds, end to end."""
        parts = []
        for data in self._group.members.values():
            rows = np.zeros(len(data.brain), bool)
            for fold in usable_folds(data, self._group.grid.lags.n_taps):
                if fold.number in folds:
                    rows |= fold.rows
            parts.append(rows)
        return np.concatenate(parts)


class MccaWithPrior(Method[MccaOptions]):
    """Keep a group's components and decoder, and fit only the new listener's spatial filter."""

    def __init__(self, options: MccaOptions, prior: Model) -> None:
        super().__init__(options)
        if prior.record.mcca is None:
            raise InputError("The prior holds nothing of its training to build on.")
        self._prior = prior
        self._space = prior.record.mcca

    def prepare(self, training: TrainingSet) -> Dataset:
        prior = self._prior
        shared = self._space.shared
        labelled = [trial for trial in training.trials if trial.has_speech]
        trials = with_speech_indices(labelled, prior.rate, known=self._space.envelope)

        # By speech index: the group's speech comes first, and then any that is new.
        n_speech_samples = max([len(shared), *(trial.speech_index.max() + 1 for trial in trials)])
        self._is_shared = np.zeros(n_speech_samples, bool)
        self._is_shared[: len(shared)] = shared.any(axis=1)
        n_shared = sum(self._is_shared[trial.speech_index].sum() for trial in trials)
        if n_shared < MIN_SHARED * prior.rate:
            raise InputError(
                f"A new listener must hear {MIN_SHARED:g} s of the group's speech or more."
            )
        self._listener = trials[0].listener
        return replace(training, trials=trials).prepare(prior.settings["band"], prior.speech[:-1])

    def folds(self, data: Dataset) -> list[Fold]:
        return split_into_folds(data, len(self._space.decoder))

    def fit(self, data: Dataset) -> Fit:
        spatial = aligning_filter(data, self._space.shared, self._is_shared)
        readout = backward_readout(spatial @ self._space.decoder, self._prior.lag)
        settings = self._prior.settings | {"listener": self._listener}
        return Fit(readout, settings, TrainingRecord(mcca=self._space))
