"""Self-training for `auto`: refitting the whole model on the last minutes of the run.

Every refit is validated as `train` does it. Until its verdict is that the brain clearly follows the
speech, the model gives no evidence: its scores rank the candidates, but no trial is identified.
That is what keeps a decoder that learns from its own guesses from convincing itself.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import special

from rtdecode.decoding.events import EventCallback, LearningEvent, ResolvedEvent, WarningEvent
from rtdecode.decoding.filters import BrainFilter, History
from rtdecode.decoding.learner import SETTLED, Learner, Swap
from rtdecode.decoding.onset import LiveTrial
from rtdecode.decoding.scorer import Hop
from rtdecode.decoding.speech_source import SpeechSource
from rtdecode.models.model import Model
from rtdecode.models.summary import CLEARLY_BELOW, FOLLOWS_BELOW, WHAT_TO_CHECK, caveats
from rtdecode.support.arrays import Array
from rtdecode.training.auto import NO_EVIDENCE, AutoTrainer
from rtdecode.training.digests import Digests
from rtdecode.training.resampling import ResampledTrial

NO_RESPONSE = "no response"  # the cause of that warning

HORIZON = 600.0  # seconds of trials that are kept
WORTH_CUTTING = 15.0  # seconds from which a trial that goes on gives a stretch
SHORTEST = 0.5  # seconds

# All in seconds.
FIRST_FIT = 20.0  # of trials
INTERVALS = (10.0, 60.0)  # the least and the most between two refits
INTERVAL_SHARE = 0.25  # of the seconds that a refit has, as it takes longer with more
SWAP_SHARE = 0.6  # of that interval, which it may take
WORRYING = 480.0  # of trials with no sign of a response, after which the operator is warned
# If the model's evidence over the latest stretches is this low, the cap may have shifted.
MISFIT = -10.0
SHORTEST_SINCE_SHIFT = 40.0


class _Waiting(NamedTuple):
    """A hop, without its variates."""

    trial: LiveTrial
    start: int  # samples since the onset
    n_samples: int
    position: float  # of the signal that came with its first sample, whatever the model's lag
    clock_ratio: float
    ends_at: float
    evidence: Array  # each candidate's, under the model of the time


@dataclass(frozen=True, eq=False)
class HeardStretch:
    """A stretch of signal to train on: a trial, or a part of a long one.

    Attributes
    ----------
    trial : LiveTrial
    brain : array, shape (n_samples, n_channels)
        At the model's rate, and in step with the speech.
    sounds : tuple of array
        Each candidate's features, from the stretch's start on.
    evidence : float
        The log-likelihood ratio that the model of the time gave for any of them being heard.
    """

    trial: LiveTrial
    brain: Array
    sounds: tuple[Array, ...]
    evidence: float

    def as_trial(self, until: float, are_talkers: bool) -> ResampledTrial:
        """Return the stretch as a training trial.

        The speech that a marker names is used only if the trial was over by `until`.
        """
        trial = self.trial
        n_samples = len(self.brain)
        speech = self.sounds[0][:0]
        ignored: list[Array] = []
        if trial.origin.at_rest:
            ignored = [_of_length(sound, n_samples) for sound in self.sounds]
        elif len(self.sounds) == 1 or (trial.heard is not None and trial.is_over_by(until)):
            heard = trial.names.index(trial.heard or trial.names[0])
            speech = self.sounds[heard][:n_samples]
            if are_talkers or trial.talkers:
                others = self.sounds[:heard] + self.sounds[heard + 1 :]
                ignored = [_of_length(other, len(speech)) for other in others]
        return ResampledTrial(
            self.brain,
            speech,
            speech_index=np.zeros(0, int),
            listener=None,
            projections=np.zeros((0, self.brain.shape[1])),
            digests=Digests("", frozenset()),
            ignored=tuple(ignored),
            one_of=() if len(speech) or ignored else self.sounds,
        )


class Stretches:
    """Turn hops into stretches, and keep the latest.

    Attributes
    ----------
    kept : list of HeardStretch
    """

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._waiting: list[_Waiting] = []
        self.kept: list[HeardStretch] = []

    def seconds_in(self, stretches: Sequence[HeardStretch]) -> float:
        return sum(len(stretch.brain) for stretch in stretches) / self._rate

    def collect(self, hop: Hop, model: Model) -> None:
        evidence = model.linear_evidence.of(hop.u, hop.w, hop.v)
        position = hop.on_time - model.lag
        self._waiting.append(
            _Waiting(
                hop.trial, hop.start, len(hop.v), position, hop.clock_ratio, hop.ends_at, evidence
            )
        )

    def settle(self, until: float, signal: History) -> bool:
        """Make stretches of the hops up to `until`. Return whether there are any new ones."""
        waiting = []
        n_before = len(self.kept)
        for trial, of_trial in groupby(self._waiting, key=lambda hop: hop.trial):
            # Some may have been decoded before a late marker showed that the trial was over.
            hops = [hop for hop in of_trial if hop.ends_at <= trial.cut_at + 0.5 / self._rate]
            settled = [hop for hop in hops if hop.ends_at <= until]
            seconds = sum(hop.n_samples for hop in settled) / self._rate
            if not (trial.is_over_by(until) or seconds >= WORTH_CUTTING):
                waiting += hops
                continue
            waiting += hops[len(settled) :]
            if seconds >= SHORTEST:
                self.kept.append(_stretch(settled, signal))
        self._waiting = waiting
        has_new = len(self.kept) > n_before
        while self.seconds_in(self.kept[1:]) >= HORIZON:
            del self.kept[0]
        return has_new


def _stretch(hops: Sequence[_Waiting], signal: History) -> HeardStretch:
    parts = []
    for hop in hops:
        samples, weights = signal.read(hop.position, hop.clock_ratio, hop.n_samples)
        samples[weights == 0] = np.nan
        parts.append(samples)
    brain = np.concatenate(parts)
    first = hops[0]
    assert first.trial.speech is not None
    stop = first.start + len(brain)
    sounds = first.trial.speech.sounds(first.start, stop, first.position, first.clock_ratio)
    of_each = np.sum([hop.evidence for hop in hops], axis=0)
    evidence = special.logsumexp(of_each) - np.log(len(of_each))
    return HeardStretch(first.trial, brain, sounds, float(evidence))


def _of_length(sound: Array, n_samples: int) -> Array:
    """Return a sound's features, cut short or with more of the silence that they end in."""
    return sound.take(np.arange(n_samples), axis=0, mode="clip")


class _Refit(NamedTuple):
    swap: Swap
    stretches: Sequence[HeardStretch]  # that it rests on
    is_sure: bool


class SelfTrainer(Learner[_Refit | None]):
    """Refit the whole model on the latest stretches of a run, for `auto`.

    With `are_talkers`, the candidates of every trial speak at once.
    """

    def __init__(
        self,
        trainer: AutoTrainer,
        model: Model,
        speech: SpeechSource,
        are_talkers: bool,
        executor: Executor | None,
        emit: EventCallback,
    ) -> None:
        super().__init__(model.rate, executor, emit)
        self._trainer = trainer
        self._model = model
        self._speech = speech
        self._are_talkers = are_talkers
        self._stretches = Stretches(model.rate)
        self._is_on_prior = trainer.options.prior_model is not None
        self._is_sure = False
        self._has_warned = False
        self.is_learning = not self._is_on_prior

    def attach(self, brain_filter: BrainFilter) -> None:
        super().attach(brain_filter)
        brain_filter.keep_signal(INTERVALS[1] + WORTH_CUTTING + SETTLED)

    def collect(self, hop: Hop) -> None:
        self._stretches.collect(hop, self._model)

    def finish(self) -> None:
        if self.is_learning and not self._has_warned:
            self._warn_of_no_response()

    def _pace(self) -> tuple[float, float]:
        seconds = self._stretches.seconds_in(self._stretches.kept)
        interval = float(np.clip(INTERVAL_SHARE * seconds, *INTERVALS))
        return interval, SWAP_SHARE * interval

    def _refit_of(self, until: float) -> Callable[[], _Refit | None] | None:
        assert self._brain_filter.signal is not None
        has_new = self._stretches.settle(until, self._brain_filter.signal)
        kept = list(self._stretches.kept)
        if not has_new or self._stretches.seconds_in(kept) < FIRST_FIT:
            return None
        trials = {stretch: stretch.as_trial(until, self._are_talkers) for stretch in kept}
        since_shift = self._since_a_shift(kept)
        # Once sure, it stays so for as long as the plain test passes.
        sure_below = FOLLOWS_BELOW if self._is_sure else CLEARLY_BELOW

        def fit(stretches: Sequence[HeardStretch], p_below: float) -> _Refit | None:
            model = self._trainer.fit([trials[stretch] for stretch in stretches])
            if model is None:
                return None
            is_sure = model.quality.get("p_value", 1) < p_below and not caveats(model.quality)
            if not is_sure:
                model = replace(model, calibration=NO_EVIDENCE)
            return _Refit(Swap(model, self._speech.for_model(model)), stretches, is_sure)

        def refit() -> _Refit | None:
            """Fit on the signal since a shift if that gives a sure model, and else on all of it.

            The earlier signal is not forgotten otherwise, as the listener may only be dozing.
            """
            of_later = fit(since_shift, CLEARLY_BELOW) if since_shift else None
            return of_later if of_later and of_later.is_sure else fit(kept, sure_below)

        return refit

    def _since_a_shift(self, kept: list[HeardStretch]) -> list[HeardStretch]:
        """Return the stretches from the moment at which the model seems to have stopped fitting."""
        from_each_on = np.cumsum([stretch.evidence for stretch in reversed(kept)])[::-1]
        start = len(kept) - 1 - int(from_each_on[::-1].argmin())
        later = kept[start:]
        is_enough = self._stretches.seconds_in(later) >= SHORTEST_SINCE_SHIFT
        return later if start > 0 and from_each_on[start] < MISFIT and is_enough else []

    def _take(self, result: _Refit | None) -> Swap | None:
        if result is None:
            return None
        model = result.swap.model
        kept = self._stretches.kept
        del kept[: kept.index(result.stretches[0])]
        seconds = self._stretches.seconds_in(result.stretches)
        self._is_sure = result.is_sure
        self._is_on_prior = self._is_on_prior and not result.is_sure
        self.is_learning = not (self._is_sure or self._is_on_prior)
        quality = model.quality
        self._emit_now(
            LearningEvent(
                is_sure=result.is_sure,
                on_prior=self._is_on_prior,
                seconds=round(seconds, 1),
                p_value=quality.get("p_value"),
                accuracy=quality.get("accuracy"),
                chance=quality.get("chance"),
                candidates=quality.get("candidates"),
                window=quality.get("window"),
                sound_delay=model.settings.get("sound_delay", 0.0),
            )
        )
        if self.is_learning and seconds >= WORRYING and not self._has_warned:
            self._warn_of_no_response()
        elif self._has_warned and not self.is_learning:
            self._has_warned = False
            message = "The brain's response has been found after all."
            self._emit_now(ResolvedEvent(cause=NO_RESPONSE, message=message))
        if self._is_on_prior:
            return None
        self._model = model
        return result.swap

    def _warn_of_no_response(self) -> None:
        self._has_warned = True
        seconds = self._stretches.seconds_in(self._stretches.kept)
        message = (
            f"After {seconds:.0f} s of trials there is no sure sign that this brain "
            f"follows the speech, so trials stay undecided. {WHAT_TO_CHECK}"
        )
        self._emit_now(WarningEvent(message=message, cause=NO_RESPONSE))
