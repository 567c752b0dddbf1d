"""What every model is: a causal brain filter, a causal speech filter and a score rule."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rtdecode.dsp.bad_channels import BadChannelDetection
from rtdecode.dsp.fir import Fir
from rtdecode.dsp.resample import latency
from rtdecode.dsp.stage import Stage, chain_width, require, run_stages
from rtdecode.models.probabilities import Calibration
from rtdecode.models.record import TrainingRecord
from rtdecode.models.rules import Correlation, Likelihood, LinearEvidence, Median, Pattern, Rule
from rtdecode.speech.descriptors import Descriptor
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

DEFAULT_RATE = 64.0  # Hz at which most methods work, and at which sound is aligned without a model
WEAKEST_RESPONSE = 0.5  # the least share of its prediction that an attended talker must evoke
INTERPOLATION_AHEAD = 2  # samples, for an onset that falls between two of the model's


@dataclass(frozen=True, eq=False, repr=False)
class BaseModel:
    """The parts of a model, and what decoding computes from them. `Model` adds the users' methods.

    Attributes
    ----------
    method, sfreq, n_channels, ch_names, quality, settings
        As `Model` describes them.
    rate : float
        The sampling rate in Hz at which both filters run.
    brain, speech : tuple of Stage
        The two filters. Each yields a few time series, the variates.
    lag : int
        Brain variate t + `lag` belongs with speech variate t.
    rule : Rule
        Scores how well the variates agree.
    calibration : Calibration
        The probability calibration, which turns scores into evidence (log-likelihood ratios).
    record : TrainingRecord
        What is kept of the training, for plots and later fits.
    descriptors : tuple of Descriptor
        What the speech filter takes beside the envelope.
    """

    method: str
    sfreq: float
    n_channels: int
    ch_names: tuple[str, ...] | None
    rate: float
    brain: tuple[Stage, ...]
    speech: tuple[Stage, ...]
    lag: int
    rule: Rule
    calibration: Calibration
    quality: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    record: TrainingRecord = field(default_factory=TrainingRecord)
    descriptors: tuple[Descriptor, ...] = ()

    def __post_init__(self) -> None:
        limits.check_signal("the model", self.n_channels, self.sfreq)
        names_fit = self.ch_names is None or len(self.ch_names) == self.n_channels
        require(names_fit, "the channel names do not match the number of channels")
        require(1 <= self.rate <= self.sfreq, "the working rate is out of range")
        require(-self.rate <= self.lag <= 10 * self.rate, "the delay is out of range")
        require(self.brain and self.speech, "a filter is missing")
        n_speech_columns = 1 + sum(descriptor.width for descriptor in self.descriptors)
        n_speech_variates = chain_width(self.speech, n_speech_columns)
        require(n_speech_variates == self.n_variates, "the two filters do not match")
        if self.ignored_speech:
            n_of_ignored = chain_width(self.ignored_speech, n_speech_columns)
            require(n_of_ignored == self.n_variates, "the filter of ignored speech does not match")
        for memory in self.record.memories:
            shape = (memory.envelope.size, self.n_variates)
            is_sound = memory.envelope.ndim == 1 and memory.additions.shape == shape
            require(is_sound, "the remembered responses have the wrong shape")
        if self.record.envelope_filter is not None:
            require(self.record.envelope_filter.width(self.n_variates) == 1, "a filter is damaged")
        require(0 <= self.record.envelope_delay <= self.rate, "a filter's delay is out of range")
        kernels = self.record.kernels
        require(kernels is None or kernels.ndim == 3, "the kernels have the wrong shape")
        units = self.record.output_units
        require(
            units is None or units.shape == (2, self.n_variates), "the outputs' units are damaged"
        )
        self.rule.check(self.n_variates)
        require(self.calibration.slope > 0, "the calibration's slope is not above 0")
        require(abs(self.calibration.tempering) <= 1, "the calibration is out of range")

    @property
    def delay(self) -> float:
        """The most seconds of signal that a decision waits for after its window's end."""
        n_samples = max(self.lag, 0) + INTERPOLATION_AHEAD
        return n_samples / self.rate + latency(self.sfreq, self.rate)

    @property
    def is_backward(self) -> bool:
        """Whether this is a backward model, whose brain variates reconstruct the speech."""
        return is_backward(self.speech[-1], self.rule)

    @property
    def n_variates(self) -> int:
        return chain_width(self.brain, self.n_channels)

    @property
    def ignored_speech(self) -> tuple[Stage, ...]:
        """The speech filter for a talker who is not attended; empty if none was trained on."""
        last = self.record.ignored
        return () if last is None else (*self.speech[:-1], last)

    def at_sfreq(self, sfreq: float, what: str) -> Self:
        """Return the model for a signal at another rate. `what` begins the error message."""
        if sfreq < self.rate:
            raise InputError(
                f"{what} is sampled at {sfreq:g} Hz, and the model needs {self.rate:g} Hz or more. "
                f"Raise the amplifier's rate, or train with rate={math.floor(sfreq)}."
            )
        return replace(self, sfreq=float(sfreq))

    @property
    def used(self) -> Array:
        """Which channels the model reads: those that were alive in training."""
        first = self.brain[0]
        if isinstance(first, BadChannelDetection):
            return first.steps > 0
        return np.ones(self.n_channels, bool)

    def brain_variates(self, brain: Array) -> tuple[Array, Array]:
        """Run the brain filter on a whole signal.

        Parameters
        ----------
        brain : array, shape (n_samples, n_channels)
            At the model's `rate`.

        Returns
        -------
        variates : array, shape (n_samples, n_variates)
            Moved back by `lag`, so that row t belongs with the speech's row t.
        weights : array, shape (n_samples,)
            How much each row counts. It is 0 for rows that the signal does not reach.
        """
        weights = np.ones(len(brain), np.float32)
        variates = run_stages(self.brain, brain, weights)
        return moved_back(variates, weights, self.lag)

    def evidence(self, scores: Array, count: float) -> Array:
        """Return the log-likelihood ratios of scores that rest on `count` samples."""
        return self.calibration.evidence(self.rule.totals(scores, count), count, self.rate)

    @cached_property
    def linear_evidence(self) -> LinearEvidence:
        """The evidence of single samples, which search and attention decoding add up freely."""
        return self.linear_evidence_by(self.rule)

    def linear_evidence_by(self, rule: Rule) -> LinearEvidence:
        """Return the evidence of single samples under `rule`, such as one of the folds' rules."""
        if isinstance(rule, Pattern):
            raise InputError(
                "Search, attention and tracking the delay need features that vary in time."
            )
        if isinstance(rule, Median):  # a median does not add up, so the mean stands in
            calibration = self.record.calibration_of_mean or self.calibration
            return calibration.linear(Correlation(rule.shares))
        return self.calibration.linear(rule)

    @cached_property
    def talker_evidence(self) -> LinearEvidence:
        """The evidence of single samples, by which the hypotheses about talkers are compared."""
        return self.talker_evidence_by(self.rule)

    def talker_evidence_by(self, rule: Rule) -> LinearEvidence:
        """Return `talker_evidence` under `rule`, such as one of the folds' rules.

        The likelihood's cost for each sample stands for a response that is weaker or stronger than
        predicted. It would cancel between two hypotheses, so it is charged by their energy instead.
        """
        evidence = self.linear_evidence_by(rule)
        if not isinstance(rule, Likelihood):
            return evidence
        penalties = evidence.penalties + evidence.cost / rule.powers.sum()
        least = WEAKEST_RESPONSE * evidence.gains / 2
        return LinearEvidence(evidence.gains, np.maximum(penalties, least), 0.0)

    def channel_name(self, index: int) -> str:
        """Return a channel's name or, if the channels have none, its number from 1."""
        return self.ch_names[index] if self.ch_names else str(index + 1)


def is_backward(last_speech_stage: Stage, rule: Rule) -> bool:
    """Return whether each brain variate reconstructs one of the speech's features, as it is."""
    if not (isinstance(last_speech_stage, Fir) and isinstance(rule, Correlation)):
        return False
    taps = last_speech_stage.taps
    return np.array_equal(taps, np.eye(taps.shape[1])[None])


def moved_back(variates: Array, weights: Array, lag: int) -> tuple[Array, Array]:
    """Shift variates and weights so that row t + `lag` becomes row t. Rows of no weight are 0."""
    rows = np.arange(len(weights)) + lag
    weights = weights.take(rows, mode="clip") * ((rows >= 0) & (rows < len(weights)))
    variates = variates.take(rows, axis=0, mode="clip")
    variates[weights == 0] = 0
    return variates, weights
