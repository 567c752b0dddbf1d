"""The matched filter for one listener, alone or with a group's model as a prior.

A prior is the group's sums, scaled to count as so many seconds of the listener's own. Like the
ridge, that number is chosen by cross-validation. Without a group's model, so is the weight of the
TRF prior, which may be none.
"""

from abc import ABC
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from rtdecode.methods.matched.listener import MatchedOptions, Penalty, WhitenedListener
from rtdecode.methods.matched.memory import listener_memories, with_memories
from rtdecode.methods.matched.response import (
    LowRankResponse,
    WeightedSums,
    best_setting,
    weighted_sums,
)
from rtdecode.methods.matched.sound_delay import find_sound_delays
from rtdecode.models.model import Model
from rtdecode.models.record import MatchedStatistics
from rtdecode.signals import channels
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.training.dataset import Dataset
from rtdecode.training.folds import Fold, split_into_folds, usable_folds
from rtdecode.training.method import ChoiceT, SharedSumsMethod, SoundDelays, SumsT
from rtdecode.training.readout import Fit
from rtdecode.training.resampling import Sensors
from rtdecode.training.training_set import MAX_LAGGED_FEATURES, TrainingSet

PRIOR_SECONDS = (30.0, 250.0, 1000.0)  # how much of a listener's own data a prior may count as
GUESSING_SECONDS = 100.0  # and what it counts as while the speech is guessed


class MatchedMethod(SharedSumsMethod[MatchedOptions, SumsT, ChoiceT], ABC):
    """What the variants of the matched filter share: the sound's delay, and the memory."""

    options_type = MatchedOptions

    def find_delays(self, data: Dataset, expected: int) -> SoundDelays:
        return find_sound_delays(data, expected)

    def completed(self, model: Model, training: TrainingSet) -> Model:
        if not self.options.remembers:
            return model
        return with_memories(model, listener_memories(model, training.trials, self.options.prior))


class Setting(NamedTuple):
    """One point of the grid that cross-validation chooses from."""

    prior_factor: float  # how much each of the group's samples counts
    penalty: Penalty


class MatchedSingle(MatchedMethod[WeightedSums, Setting]):
    """The matched filter, fitted to one listener's trials."""

    def __init__(self, options: MatchedOptions) -> None:
        super().__init__(options)
        self._responses: dict[tuple[WeightedSums, ...], list[LowRankResponse]] = {}

    def prepare(self, training: TrainingSet) -> Dataset:
        speech_stages = training.speech_stages(self.options.band, MAX_LAGGED_FEATURES)
        self.listener = WhitenedListener(training, training.trials, speech_stages, self.options)
        self._grid = [Setting(0.0, penalty) for penalty in self.listener.penalties(self.options)]
        return self.listener.data

    def sums(self, fold: Fold) -> WeightedSums:
        return weighted_sums(fold.data, self.listener.lags, fold.rows)

    def score(self, training: tuple[WeightedSums, ...], test: WeightedSums) -> Array:
        """Return settings × 2 of agreements with `test`."""
        if training not in self._responses:
            self._responses[training] = [
                self.listener.solve(self._total(training, setting), setting.penalty)
                for setting in self._grid
            ]
        return np.array([response.agreement(test) for response in self._responses[training]])

    def choose(self, scores: list[Array]) -> Setting:
        head_starts = np.array([setting.penalty.head_start for setting in self._grid])
        return self._grid[best_setting(scores, head_starts)]

    def fit(self, training: tuple[WeightedSums, ...], choice: Setting) -> Fit:
        return self.listener.fit(self._total(training, choice), choice.penalty)

    def known_sums(self) -> WeightedSums | None:
        """Return the sums of any group's model, which the guessing of speech starts from."""
        return None

    def _total(self, training: tuple[WeightedSums, ...], setting: Setting) -> WeightedSums:
        return WeightedSums.total(training)


class MatchedWithPrior(MatchedSingle):
    """The matched filter for one listener, with a group's model as a prior.

    The listener's trials need no speech at all: they then only give the whitening.
    """

    def __init__(self, options: MatchedOptions, prior: Model) -> None:
        super().__init__(replace(options, band=prior.settings["band"], lags=prior.settings["lags"]))
        if prior.record.matched is None:
            raise InputError("The prior holds nothing of its training to build on.")
        self._prior = prior
        self._statistics = prior.record.matched

    def prepare(self, training: TrainingSet) -> Dataset:
        speech_stages = self._prior.speech[:-1]
        self.listener = WhitenedListener(training, training.trials, speech_stages, self.options)
        picks = _shared_channels(self._prior, training.sensors)
        self._group_sums = _on_channels(self._statistics, picks).mapped(self.listener.axes)
        per_second = training.rate / self._group_sums.weight
        factors = dict.fromkeys(min(seconds * per_second, 1.0) for seconds in PRIOR_SECONDS)
        self._grid = [Setting(*pair) for pair in product(factors, map(Penalty, self.options.ridge))]
        return self.listener.data

    def known_sums(self) -> WeightedSums:
        factor = GUESSING_SECONDS * self.listener.data.rate / self._group_sums.weight
        return self._group_sums.scaled(min(factor, 1.0))

    def folds(self, data: Dataset) -> list[Fold]:
        return split_into_folds(data) if usable_folds(data) else []

    def choose(self, scores: list[Array]) -> Setting:
        if not scores:
            return Setting(1.0, Penalty(self._prior.settings["ridge"]))
        return super().choose(scores)

    def fit(self, training: tuple[WeightedSums, ...], choice: Setting) -> Fit:
        fit = super().fit(training, choice)
        own_weight = sum(sums.weight for sums in training)
        prior_weight = choice.prior_factor * self._group_sums.weight
        prior_share = round(prior_weight / (prior_weight + own_weight), 3)
        fit = replace(fit, settings=fit.settings | {"prior_share": prior_share})
        if training:
            return fit
        return replace(fit, calibration=self._statistics.transfer or self._prior.calibration)

    def _total(self, training: tuple[WeightedSums, ...], setting: Setting) -> WeightedSums:
        return WeightedSums.total([*training, self._group_sums.scaled(setting.prior_factor)])


def _on_channels(statistics: MatchedStatistics, picks: Array) -> WeightedSums:
    fz = statistics.fz[:, picks] * (picks != channels.ABSENT)
    return WeightedSums(statistics.ff, fz, statistics.weight, statistics.noise)


def _shared_channels(prior: Model, sensors: Sensors) -> Array:
    """Return where the prior has each of the trials' channels, or ABSENT."""
    n_channels = len(sensors.types)
    if not (prior.ch_names and sensors.names):
        if prior.n_channels != n_channels:
            raise InputError(
                f"The prior has {prior.n_channels} channels and the trials {n_channels}."
            )
        return np.arange(n_channels)
    picks = np.array(channels.find(sensors.names, prior.ch_names, "The prior"))
    n_shared = np.count_nonzero(picks != channels.ABSENT)
    if n_shared < n_channels / 2:
        raise InputError(f"The prior has only {n_shared} of the trials' {n_channels} channels.")
    return picks
