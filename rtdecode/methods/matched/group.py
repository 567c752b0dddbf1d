"""The matched filter for a group: the listeners' responses pooled, each whitened as their own.

Every test leaves out a listener and a stretch of speech together. The model is calibrated twice:
as it stands, with everyone's whitening, and as a prior, with the listener's own.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtdecode.methods.matched.listener import Penalty, WhitenedListener
from rtdecode.methods.matched.memory import group_memories, with_memories
from rtdecode.methods.matched.response import WeightedSums, best_setting, weighted_sums
from rtdecode.methods.matched.single import MatchedMethod
from rtdecode.models.model import Model
from rtdecode.models.record import MatchedStatistics, TrainingRecord
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.training.dataset import Dataset
from rtdecode.training.folds import Fold, usable_folds
from rtdecode.training.held_out import HeldOut, held_out_by_readout
from rtdecode.training.quality import calibrate
from rtdecode.training.readout import Fit, Readout
from rtdecode.training.training_set import MAX_LAGGED_FEATURES, TrainingSet


@dataclass(frozen=True, eq=False)
class MemberSums:
    """The sums of one fold of one listener, under that listener's own whitening."""

    member: WhitenedListener
    on_own_axes: WeightedSums

    @cached_property
    def on_channels(self) -> WeightedSums:
        return self.on_own_axes.mapped(self.member.axes.T)

    def __sub__(self, other: "MemberSums") -> "MemberSums":
        return MemberSums(self.member, self.on_own_axes - other.on_own_axes)


class MatchedGroup(MatchedMethod[MemberSums, float]):
    """The matched filter, fitted to the trials of several listeners."""

    def prepare(self, training: TrainingSet) -> Dataset:
        options = self.options
        stages = training.speech_stages(options.band, MAX_LAGGED_FEATURES)
        trials = list(training.by_listener().values())
        self._members = [
            WhitenedListener(training, of_listener, stages, options)
            for of_listener in training.progress.over(trials, "whitening")
        ]
        everyones = [trial for of_listener in trials for trial in of_listener]
        self._pooled = WhitenedListener(training, everyones, stages, options)
        self._held_out_as_prior: list[HeldOut] = []
        return self._pooled.data

    def folds(self, data: Dataset) -> list[Fold]:
        """Return each listener's folds, on that listener's part of the pooled data."""
        folds = []
        start = 0
        for index, member in enumerate(self._members):
            stop = start + len(member.data.brain)
            part = data.part(start, stop)
            folds += [
                replace(fold, data=part, listener=index) for fold in usable_folds(member.data)
            ]
            start = stop
        if not any(fold.may_train_for(test) for fold in folds for test in folds):
            raise InputError("A group model needs known speech from two listeners or more.")
        return folds

    def sums(self, fold: Fold) -> MemberSums:
        assert fold.listener is not None
        member = self._members[fold.listener]
        return MemberSums(member, weighted_sums(member.data, member.lags, fold.rows))

    def score(self, training: tuple[MemberSums, ...], test: MemberSums) -> Array:
        """Return ridges × 2 of agreements with `test`, under its listener's own whitening."""
        sums = _total(training).mapped(test.member.axes)
        responses = (test.member.solve(sums, Penalty(ridge)) for ridge in self.options.ridge)
        return np.array([response.agreement(test.on_own_axes) for response in responses])

    def choose(self, scores: list[Array]) -> float:
        return self.options.ridge[best_setting(scores)]

    def hold_out(self, training: tuple[MemberSums, ...], choice: float, test: Fold) -> HeldOut:
        """Test the model as it stands, and keep its test as a prior for `fit`."""
        assert test.listener is not None
        member = self._members[test.listener]
        as_prior = _readout(member, training, choice)
        self._held_out_as_prior.append(
            held_out_by_readout(as_prior, replace(test, data=member.data))
        )
        return held_out_by_readout(_readout(self._pooled, training, choice), test)

    def fit(self, training: tuple[MemberSums, ...], choice: float) -> Fit:
        total = _total(training)
        pooled = total.mapped(self._pooled.axes)
        fit = self._pooled.as_fit(
            self._pooled.solve(pooled, Penalty(choice)), pooled, Penalty(choice)
        )
        statistics = MatchedStatistics(
            total.ff,
            total.fz,
            total.weight,
            total.noise,
            self._pooled.covariance,
            transfer=calibrate(self._held_out_as_prior).calibration,
        )
        settings = fit.settings | {"listeners": len(self._members)}
        return Fit(fit.readout, settings, TrainingRecord(matched=statistics))

    def completed(self, model: Model, training: TrainingSet) -> Model:
        if not self.options.remembers:
            return model
        trials = list(training.by_listener().values())
        return with_memories(model, group_memories(model, self._members, trials))


def _total(training: tuple[MemberSums, ...]) -> WeightedSums:
    return WeightedSums.total([sums.on_channels for sums in training])


def _readout(listener: WhitenedListener, training: tuple[MemberSums, ...], ridge: float) -> Readout:
    response = listener.solve(_total(training).mapped(listener.axes), Penalty(ridge))
    return response.readout(listener.lags)
