"""The matched filter for one listener, with the pretrained model or an earlier one as a prior.

Two responses are fitted. The listener's *own* has a prior in time alone, and finds its few spatial
patterns from their signal. The other is the posterior under a prior over the sensors too; see
`prior`. Their errors differ, so a blend is better than either:

    H = s × posterior + (1 − s) × own        s = BLEND / (BLEND + the listener's seconds)

Cross-validation chooses the prior's weights, or leaves it out. So a prior that does not suit, as
with wrong channel names or inverted polarity, costs little.
"""

from abc import ABC
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtdecode.dsp.scaling import Scale
from rtdecode.dsp.stage import Stage
from rtdecode.methods.matched import pretrained
from rtdecode.methods.matched.cap import directions_of
from rtdecode.methods.matched.listener import HEAD_START, MatchedOptions, Penalty, WhitenedListener
from rtdecode.methods.matched.memory import listener_memories, with_memories
from rtdecode.methods.matched.prior import (
    OF_ANOTHER_PERSON,
    OF_THE_SAME_PERSON,
    PriorWeights,
    ResponsePrior,
    pretrained_prior,
    prior_of_model,
)
from rtdecode.methods.matched.response import (
    LowRankResponse,
    WeightedSums,
    best_setting,
    weighted_sums,
)
from rtdecode.methods.matched.sound_delay import find_sound_delays
from rtdecode.models.model import Model
from rtdecode.models.probabilities import Calibration
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.training.conditioning import FEATURE_CLIP
from rtdecode.training.dataset import Dataset
from rtdecode.training.folds import Fold, split_into_folds, usable_folds
from rtdecode.training.method import ChoiceT, SharedSumsMethod, SoundDelays, SumsT
from rtdecode.training.readout import Fit, Readout
from rtdecode.training.training_set import MAX_LAGGED_FEATURES, TrainingSet

BLEND = 600.0  # seconds of a listener's signal, with which their own response counts for half
PRIOR_HEAD_START = 4.0  # the log-likelihood by which a setting without the mean must be better
STAND_IN_SECONDS = 100.0  # of signal that a model without speech counts as, in later fits
# As measured on listeners and speech that the pretrained model was fitted without.
PRETRAINED_CALIBRATION = Calibration(slope=1.15, cost=0.0, tempering=0.0)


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

    penalty: Penalty  # of the listener's own response
    weights: PriorWeights | None = None  # of the prior, if it is used

    @property
    def head_start(self) -> float:
        if self.weights is None:
            return self.penalty.head_start
        return HEAD_START + PRIOR_HEAD_START * self.weights.mean


class MatchedSingle(MatchedMethod[WeightedSums, Setting]):
    """The matched filter, fitted to one listener's trials.

    With a prior, they need no speech at all: they then only give the whitening.

    Attributes
    ----------
    listener : WhitenedListener
    prior : ResponsePrior or None
    """

    def __init__(self, options: MatchedOptions) -> None:
        earlier = options.prior
        if earlier is not None:
            if earlier.record.matched is None:
                raise InputError("The prior holds nothing of its training to build on.")
            options = replace(options, band=earlier.settings["band"], lags=earlier.settings["lags"])
        super().__init__(options)
        self._responses: dict[tuple[WeightedSums, ...], list[LowRankResponse]] = {}

    def prepare(self, training: TrainingSet) -> Dataset:
        options = self.options
        may_be_pretrained = options.tries_pretrained and directions_of(training.sensors) is not None
        has_prior = options.prior is not None or may_be_pretrained
        stages = self._speech_stages(training, may_be_pretrained)
        self.listener = WhitenedListener(training, training.trials, stages, options, has_prior)

        self.prior: ResponsePrior | None = None
        weights = [PriorWeights(1, OF_ANOTHER_PERSON), PriorWeights(0, OF_ANOTHER_PERSON)]
        if options.prior is not None:
            self.prior = prior_of_model(options.prior, self.listener, training.sensors)
            weights.append(PriorWeights(1, OF_THE_SAME_PERSON))
        elif may_be_pretrained:
            self.prior = pretrained_prior(self.listener, training)

        penalties = self.listener.penalties(options)
        if training.has_candidates:  # the guesses rest on the shapes anyway, and must be quick
            penalties = [penalty for penalty in penalties if penalty.shapes] or penalties
        self._grid = [Setting(penalty) for penalty in penalties]
        if self.prior is not None:
            usual = max(penalties, key=lambda each: (each.head_start, each.ridge))
            self._grid += [Setting(usual, each) for each in weights]
        return self.listener.data

    def _speech_stages(self, training: TrainingSet, may_be_pretrained: bool) -> tuple[Stage, ...]:
        options = self.options
        if options.prior is not None:
            return options.prior.speech[:-1]
        has_speech = any(trial.has_speech or trial.one_of for trial in training.trials)
        if has_speech or not may_be_pretrained:
            return training.speech_stages(options.band, MAX_LAGGED_FEATURES)
        known = pretrained.built_in()
        is_usual = (options.band, options.lags) == (MatchedOptions.band, MatchedOptions.lags)
        if not is_usual or (tuple(training.columns), training.rate) != (known.features, known.rate):
            raise InputError(
                f"Without speech, the pretrained model needs a signal of {known.rate:g} Hz or "
                "more, and the default rate, band, lags and features."
            )
        scale = Scale(known.feature_gains, FEATURE_CLIP)
        return training.first_speech_stage(), training.bandpass(options.band), scale

    def folds(self, data: Dataset) -> list[Fold]:
        needs_none = self.prior is not None and not usable_folds(data)
        return [] if needs_none else split_into_folds(data)

    def sums(self, fold: Fold) -> WeightedSums:
        return weighted_sums(fold.data, self.listener.lags, fold.rows)

    def score(self, training: tuple[WeightedSums, ...], test: WeightedSums) -> Array:
        """Return settings × 2 of agreements with `test`."""
        return np.array([response.agreement(test) for response in self._solved(training)])

    def choose(self, scores: list[Array]) -> Setting:
        head_starts = np.array([setting.head_start for setting in self._grid])
        return self._grid[best_setting(scores, head_starts) if scores else head_starts.argmax()]

    def fit(self, training: tuple[WeightedSums, ...], choice: Setting) -> Fit:
        if not training:
            return self._fit_without_speech(choice)
        sums = WeightedSums.total(training)
        response = self._solved(training)[self._grid.index(choice)]
        fit = self.listener.as_fit(response, sums, choice.penalty)
        share = 0.0 if choice.weights is None else self._prior_share(sums)
        return self._with_prior_settings(fit, choice, share)

    def readout_of_prior(self) -> Readout | None:
        if self.prior is None:
            return None
        return self._of_prior_alone().readout(self.listener.lags)

    def _solved(self, training: tuple[WeightedSums, ...]) -> list[LowRankResponse]:
        """Return the response of each setting of the grid."""
        if training in self._responses:
            return self._responses[training]
        listener = self.listener
        sums = WeightedSums.total(training)
        alone = [setting.penalty for setting in self._grid if setting.weights is None]
        responses = [listener.solve(sums, penalty) for penalty in alone]
        if self.prior is not None:
            covariance = sums.ff / sums.weight
            weights = [setting.weights for setting in self._grid if setting.weights is not None]
            own = responses[alone.index(self._grid[-1].penalty)].matrix()
            share = self._prior_share(sums)
            for posterior in self.prior.posteriors(sums, listener.root_over_time, weights):
                blend = share * posterior + (1 - share) * own
                responses.append(listener.low_rank(blend, covariance))
        self._responses[training] = responses
        return responses

    def _prior_share(self, sums: WeightedSums) -> float:
        return BLEND / (BLEND + sums.weight / self.listener.data.rate)

    def _of_prior_alone(self) -> LowRankResponse:
        assert self.prior is not None
        return self.listener.low_rank(self.prior.mean, self.prior.covariance)

    def _fit_without_speech(self, choice: Setting) -> Fit:
        """Return the prior's mean, with the sums that so much signal of it would give."""
        assert self.prior is not None
        weight = STAND_IN_SECONDS * self.listener.data.rate
        ff = weight * self.prior.covariance
        sums = WeightedSums(ff, ff @ self.prior.mean, weight, weight)
        fit = self.listener.as_fit(self._of_prior_alone(), sums, choice.penalty)
        calibration = PRETRAINED_CALIBRATION
        earlier = self.options.prior
        if earlier is not None and earlier.record.matched is not None:
            calibration = earlier.record.matched.transfer or earlier.calibration
        return replace(self._with_prior_settings(fit, choice, 1.0), calibration=calibration)

    def _with_prior_settings(self, fit: Fit, choice: Setting, share: float) -> Fit:
        """Say which prior was tried, its share of the response, and whether its mean was used."""
        if self.prior is None:
            return fit
        name = "pretrained_share" if self.options.prior is None else "prior_share"
        mean = 0 if choice.weights is None else choice.weights.mean
        return replace(fit, settings=fit.settings | {name: round(share, 3), "prior_mean": mean})
