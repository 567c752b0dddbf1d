"""Working through trials hop by hop: what is due when, and which events report it."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import TypedDict

import numpy as np

from rtdecode.decoding.attention import LONGEST_BREAK, Attention, SwitchTally
from rtdecode.decoding.candidates import SpeechSource
from rtdecode.decoding.decision import Decision
from rtdecode.decoding.engine import TRACE, Trace
from rtdecode.decoding.events import (
    DelayEvent,
    EndEvent,
    Event,
    EventCallback,
    IdentifiedEvent,
    OnsetEvent,
    SwitchEvent,
    UndecidedEvent,
)
from rtdecode.decoding.filters import History, needed_for
from rtdecode.decoding.onset import LiveTrial
from rtdecode.decoding.scorer import Hop, Scorer
from rtdecode.decoding.tracking import TrackingIndex, TrialTracking, trial_row
from rtdecode.models.model import Model
from rtdecode.models.probabilities import leader, posterior
from rtdecode.models.rules import Pattern
from rtdecode.options.running import ScoringOptions

NEVER = 1 << 62  # samples
TOLERANCE = 1e-6  # seconds


class Identifier:
    """Work through a queue of trials, emitting a decision at each hop and each trial's events.

    Attributes
    ----------
    due : int
        How many samples of the brain variates the next step needs.
    is_learning : bool
        Set this while the model cannot be trusted yet, for the trials' ends to say so.
    switches : SwitchTally
        Of the live talkers' cues, while the model could be trusted.
    """

    def __init__(
        self,
        model: Model,
        speech: SpeechSource,
        scorer: Scorer,
        options: ScoringOptions,
        emit: EventCallback,
    ) -> None:
        self._model = model
        self._all_speech = speech
        self._speech = speech.for_trial(())  # of the latest trial
        self._talkers: tuple[str, ...] = ()  # likewise
        self._scorer = scorer
        self._options = options
        self._emit = emit
        self._hop = options.trial_hop
        self._tracking = None
        if options.smoothing is not None and not isinstance(model.rule, Pattern):
            self._tracking = TrackingIndex(model, options.smoothing)
        self._of_trial = TrialTracking(model.rate)
        self._attention: Attention | None = None
        self._previous: LiveTrial | None = None  # the trial before the present one
        self.switches = SwitchTally()
        self._queue: deque[LiveTrial] = deque()
        self._current: LiveTrial | None = None
        self._latest: Decision | None = None
        self.due = NEVER
        self.is_learning = False

        # The next hop, which `_plan` sets.
        self._stop = 0  # its end, in samples of the speech
        self._position = 0.0  # its start if the sound is on time, in samples of the brain variates
        self._clock_ratio = 1.0  # those samples for each of the speech's
        self._ends_at = 0.0  # its end, in seconds of the signal

    def begin_signal(self, variates: History, on_hop: Sequence[Callable[[Hop], None]]) -> None:
        """Read these variates from now on, and call `on_hop` with each hop after its decision."""
        self._variates = variates
        self._on_hop = on_hop
        self._scorer.begin_signal(variates)
        self.clear()

    def swap(self, model: Model, speech: SpeechSource, variates: History) -> None:
        """Go on with another model, also in mid-trial, and with both sides' variates under it."""
        self._model = model
        self._variates = variates
        self._all_speech = speech
        self._speech = speech.for_trial(self._talkers)
        self._scorer.swap(model)
        if self._tracking is not None:
            self._tracking.swap(model)
        self._plan()

    def add(self, trial: LiveTrial) -> None:
        """Queue a trial, which cuts short the one before it."""
        self._cut_latest(trial.onset)
        self._queue.append(trial)
        self._plan()

    def cut(self, signal_time: float) -> None:
        """End the latest trial at `signal_time`, if it lasts that long."""
        self._cut_latest(signal_time)
        self._plan()

    def clear(self) -> None:
        """Forget all trials, but not the evidence that a repeat builds on."""
        self._queue.clear()
        self._current = None
        self._previous = None
        self.due = NEVER

    def step(self) -> Decision | None:
        """Do what is due: begin a trial, or decide on its next window."""
        trial = self._current
        if trial is None:
            self._begin(self._queue.popleft())
            return None
        hop = self._read(trial, self._scorer.window.n_samples, self._stop, self._position)
        decision = self._decide(hop)
        self._track(hop)
        if self._tracking is not None:
            decision.tracking = self._tracking.value
        self._latest = decision
        trial.has_signal = trial.has_signal or decision.coverage > 0

        switch = None
        if self._attention is not None:
            switch = self._follow_attention(self._attention, decision, hop)
        self._emit(decision)
        if switch is not None:
            self._emit(switch)
        if self._options.error_rate is not None and trial.identified is None:
            self._identify_if_sure(trial, decision, self._options.error_rate)
        for callback in self._on_hop:
            callback(hop)
        news = self._scorer.news()
        if news is not None:
            self._emit(
                DelayEvent(**_when(decision), delay=news.delay, probability=news.probability)
            )
        self._plan()
        return decision

    def has_step_before(self, signal_time: float) -> bool:
        """Return whether a signal that ends at `signal_time` leaves a step to be done."""
        if self._current is None:
            return bool(self._queue) and self._queue[0].onset < signal_time
        return self._ends_at < signal_time + TOLERANCE

    def trace(self) -> Trace | None:
        """Return the last seconds of the brain's and the leader's first variate, if any."""
        if self._current is None or self._latest is None:
            return None
        stop = self._scorer.window.n_samples
        n_samples = min(stop, round(TRACE * self._model.rate))
        position = self._position - n_samples * self._clock_ratio
        recent = self._read(self._current, stop - n_samples, stop, position)
        return Trace(recent.u[:, 0], recent.v[:, 0, self._latest.scores.argmax()])

    def end_trial(self, cut_short: bool = False) -> None:
        """End the present trial, if any, and emit its `end` event after any `undecided`."""
        trial = self._current
        last = self._latest
        if trial is None:
            return
        self._current = None
        self._previous = trial
        if last is None:
            when = _When(trial=trial.number, time=0.0, signal_time=round(trial.onset, 6))
        else:
            when = _when(last)
        trial.ended_at = when["signal_time"]
        best = last.best if last and trial.has_signal else None
        if self._options.error_rate is not None:
            index, probability = leader(self._scorer.evidence_since_onset())
            best = self._name(index) if trial.has_signal else None
            if trial.identified is None:
                self._emit(UndecidedEvent(**when, best=best, probability=probability))
        is_right = None if None in (best, trial.heard) else best == trial.heard
        origin = trial.origin
        self._emit(
            EndEvent(
                **when,
                best=best,
                identified=trial.identified,
                heard=trial.heard,
                candidates=len(trial.names),
                cut_short=cut_short,
                no_signal=last is not None and not trial.has_signal,
                learning=self.is_learning or None,
                **trial_row(origin.marker, origin.metadata, self._of_trial, is_right),
                metadata=dict(origin.metadata) or None,
            )
        )

    def _cut_latest(self, signal_time: float) -> None:
        latest = self._queue[-1] if self._queue else self._current
        if latest is not None:
            latest.cut_at = min(latest.cut_at, signal_time)

    def _begin(self, trial: LiveTrial) -> None:
        self._current = trial
        self._latest = None
        speech = self._all_speech.for_trial(trial.talkers)
        names = speech.names
        heard = None if trial.heard is None else names.index(trial.heard)
        is_pooled = trial.repeat and names == self._speech.names
        self._scorer.begin_trial(len(names), heard, is_pooled)
        self._begin_attention(trial, names)
        self._of_trial = TrialTracking(self._model.rate)
        self._speech = speech
        self._talkers = trial.talkers
        trial.names = names
        trial.speech = speech
        origin = trial.origin
        self._emit(
            OnsetEvent(
                trial=trial.number,
                signal_time=round(trial.onset, 6),
                heard=trial.heard,
                talkers=list(trial.talkers) or None,
                ears=dict(origin.ears) or None,
                live=origin.is_live or None,
                metadata=dict(origin.metadata) or None,
            )
        )
        self._plan()

    def _begin_attention(self, trial: LiveTrial, names: tuple[str, ...]) -> None:
        """Restart the attention filter, unless this trial is just the next cue to live talkers.

        It goes on across such a cue, since nobody would announce a switch to a device.
        """
        before = self._previous
        if before is not None and before.origin.is_live and before.names == names:
            is_unbroken = trial.onset - before.cut_at <= LONGEST_BREAK
            if trial.origin.is_live and is_unbroken:
                return
        self.switches.interrupt()
        self._attention = None
        if (trial.talkers or self._options.attention) and len(names) > 1:
            self._attention = Attention(len(names), self._options.talker_dwell, self._model.rate)

    def _plan(self) -> None:
        """Find where the next hop lies in the signal, or end the trial if it has none."""
        trial = self._current
        window = self._scorer.window
        rate = self._model.rate
        if trial is not None:
            speech_time = window.n_hops * self._hop
            signal_time, clock_ratio = trial.origin.alignment.locate(speech_time)
            self._clock_ratio = clock_ratio
            self._ends_at = signal_time + self._hop * clock_ratio
            has_speech = speech_time < self._speech.duration - 1 / rate
            if has_speech and self._ends_at < trial.cut_at + 0.5 / rate:
                # A hop starts on a whole sample of the speech, which may lie just after its time.
                rounding = (window.n_samples - speech_time * rate) * clock_ratio
                self._position = signal_time * rate + rounding + self._model.lag
                self._stop = window.end(window.n_hops + 1)
                last = self._position + (self._stop - window.n_samples - 1) * clock_ratio
                last += self._scorer.n_ahead(clock_ratio)
                # Live sound may be known only after the response to it.
                self.due = needed_for(last + max(self._speech.n_late - self._model.lag, 0))
                return
            self.end_trial()
        self.due = needed_for(self._queue[0].onset * rate) if self._queue else NEVER

    def _read(self, trial: LiveTrial, start: int, stop: int, on_time: float) -> Hop:
        """Return the trial's samples `start` to `stop`, whose response is due at `on_time`."""
        clock_ratio = self._clock_ratio
        v = self._speech.rows(start, stop, on_time - self._model.lag, clock_ratio)
        position = on_time + self._scorer.delay
        u, w = self._variates.read(position, clock_ratio, stop - start)
        return Hop(trial, start, on_time, position, clock_ratio, self._ends_at, u, w, v)

    def _decide(self, hop: Hop) -> Decision:
        names = self._speech.names
        scores, slope, offset, coverage = self._scorer.step(hop)
        probabilities = np.empty(len(scores))
        best, none = posterior(scores, slope, offset, probabilities)
        time = round(self._scorer.window.n_hops * self._hop * 1e9) / 1e9
        decision = Decision(
            time,
            names[best],
            scores,
            probabilities,
            none,
            names,
            hop.trial.number,
            hop.ends_at,
            coverage,
        )
        if self._options.error_rate is not None:
            decision.evidence = self._scorer.evidence_since_onset()
        return decision

    def _track(self, hop: Hop) -> None:
        """Measure neural tracking of the true speech or, if that is unknown, of the last leader.

        The leader after these samples would fit them even by chance.
        """
        trial = hop.trial
        if isinstance(self._model.rule, Pattern):
            return
        if trial.heard is not None:
            followed = trial.names.index(trial.heard)
        elif len(trial.names) == 1:
            followed = 0
        elif self._latest is not None:
            followed = int(self._latest.scores.argmax())
        else:
            return
        v = hop.v[:, :, followed]
        self._of_trial.add(hop.u, hop.w, v, self._model.linear_evidence)
        if self._tracking is not None:
            self._tracking.update(hop.u, hop.w, v)

    def _identify_if_sure(self, trial: LiveTrial, decision: Decision, error_rate: float) -> None:
        assert decision.evidence is not None
        best, probability = leader(decision.evidence)
        if probability >= 1 - error_rate:
            name = self._speech.names[best]
            trial.identified = name
            trial.identified_at = decision.signal_time
            self._emit(IdentifiedEvent(**_when(decision), best=name, probability=probability))

    def _follow_attention(self, attention: Attention, decision: Decision, hop: Hop) -> Event | None:
        """Give the decision its attention; return the `switch` event, if that has moved."""
        previous = attention.attended
        attention.update(self._scorer.evidence_of_hop(hop), len(hop.v))
        decision.attention = attention.probabilities
        latency = None
        if hop.trial.origin.is_live and hop.trial.heard is not None and not self.is_learning:
            decoded = self._name(attention.attended)
            latency = self.switches.step(self._hop, hop.trial.heard, decoded, len(decision.names))
        else:
            self.switches.interrupt()
        if attention.attended == previous:
            return None
        return SwitchEvent(
            **_when(decision),
            best=self._name(attention.attended),
            previous=self._name(previous),
            probability=float(attention.probabilities.max()),
            latency=latency,
        )

    def _name(self, index: int | None) -> str | None:
        return None if index is None else self._speech.names[index]


class _When(TypedDict):
    trial: int
    time: float
    signal_time: float


def _when(decision: Decision) -> _When:
    signal_time = round(decision.signal_time, 6)
    return _When(trial=decision.trial, time=decision.time, signal_time=signal_time)
