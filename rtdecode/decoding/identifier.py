"""Scoring trials hop by hop, from a history of brain variates."""

from collections import deque
from collections.abc import Callable

import numpy as np

from rtdecode.decoding.attention import Attention
from rtdecode.decoding.candidates import SpeechSource
from rtdecode.decoding.delay_watch import DelayWatch
from rtdecode.decoding.events import Decision, Event, EventCallback
from rtdecode.decoding.history import History, needed_for
from rtdecode.decoding.onset import Presentation
from rtdecode.decoding.settings import TrialSettings
from rtdecode.decoding.track import TRACE, Trace
from rtdecode.decoding.tracked_scores import TrackedScores
from rtdecode.decoding.tracking import TrackingIndex
from rtdecode.decoding.verdict import leader
from rtdecode.decoding.window import SlidingWindow
from rtdecode.models.calibration import posterior
from rtdecode.models.model import Model
from rtdecode.models.rules import Pattern
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

NEVER = 1 << 62  # samples
TOLERANCE = 1e-6  # seconds

# Takes a trial, a hop's position and pace in the signal, its v, and the signal time of its end.
BlockCallback = Callable[[Presentation, float, float, Array, float], None]


class Identifier:
    """Work through a queue of trials.

    Attributes
    ----------
    due : int
        How many samples of the brain variates the next step needs.
    on_block : callable or None
        Is told of each hop after its decision.
    """

    def __init__(
        self, model: Model, speech: SpeechSource, settings: TrialSettings, emit: EventCallback
    ) -> None:
        usual = speech.for_trial(())
        if settings.attention and len(speech.names) < 2:
            raise InputError("Following attention needs two talkers or more.")
        self._model = model
        self._all_speech = speech
        self._speech = usual  # of the latest trial
        self._emit = emit
        self._settings = settings
        self._window = self._new_window(len(usual.names))
        self._tracking = None
        if settings.smoothing is not None and not isinstance(model.rule, Pattern):
            self._tracking = TrackingIndex(model, settings.smoothing)
        self._hop = float(settings.hop)
        self._error_rate = settings.error_rate
        self._attention: Attention | None = None
        self._queue: deque[Presentation] = deque()
        self._current: Presentation | None = None
        self._latest: Decision | None = None
        self.on_block: BlockCallback | None = None
        self.clear()

        # The next hop, which `_plan` sets.
        self._stop = 0  # its end, in samples of the speech
        self._position = 0.0  # its start, in samples of the brain variates
        self._pace = 1.0  # those samples for each of the speech's
        self._ends_at = 0.0  # its end, in seconds of the signal

    def add(self, trial: Presentation) -> None:
        """Queue a trial, which cuts short the one before it."""
        self._cut_latest(trial.onset)
        self._queue.append(trial)
        self._plan()

    def cut(self, signal_time: float) -> None:
        """End the latest trial at `signal_time`, if it lasts that long."""
        self._cut_latest(signal_time)
        self._plan()

    def clear(self) -> None:
        """Forget all trials and the sound's delay, but not the evidence that a repeat builds on."""
        self._queue.clear()
        self._current = None
        self.due = NEVER
        model = self._model
        reach = self._settings.track_delay
        self._tracked = None if reach is None else TrackedScores(model, reach)
        self._delay_watch = None
        if self._settings.warns_of_delay and reach is None and not isinstance(model.rule, Pattern):
            self._delay_watch = DelayWatch(model, self._emit)

    def step(self, variates: History) -> Decision | None:
        """Do what is due: begin a trial, or decide on its next window."""
        trial = self._current
        if trial is None:
            self._begin(self._queue.popleft())
            return None
        start = self._window.n_samples
        v = self._speech.rows(start, self._stop, self._position - self._model.lag, self._pace)
        position = self._position + self._tracked_delay()
        u, w = variates.read(position, self._pace, len(v))
        evidence = None
        if self._tracked is not None:
            evidence = self._tracked.step(variates, self._position, self._pace, v)
        decision = self._decide(trial, u, w, v)
        if self._tracking is not None:
            self._track(self._tracking, trial, u, w, v)
            decision.tracking = self._tracking.value
        self._latest = decision

        switch = None
        if self._attention is not None:
            if evidence is None:
                evidence = self._attention.evidence_of(u, w, v)
            switch = self._follow_attention(self._attention, decision, evidence, len(v))
        self._emit(decision)
        if switch is not None:
            self._emit(switch)
        if self._error_rate is not None and trial.identified is None:
            self._identify_if_sure(trial, decision, self._error_rate)
        if self.on_block is not None:
            self.on_block(trial, position, self._pace, v, self._ends_at)
        if self._tracked is not None:
            self._tell_delay(self._tracked, decision)
        elif self._delay_watch is not None:
            self._delay_watch.take(variates, trial, position, self._pace, v)
        self._plan()
        return decision

    def has_step_before(self, signal_time: float) -> bool:
        """Tell whether a signal that ends at `signal_time` leaves a step to be done."""
        if self._current is None:
            return bool(self._queue) and self._queue[0].onset < signal_time
        return self._ends_at < signal_time + TOLERANCE

    def trace(self, variates: History) -> Trace | None:
        if self._current is None or self._latest is None:
            return None
        stop = self._window.n_samples
        n_samples = min(stop, round(TRACE * self._model.rate))
        position = self._position - n_samples * self._pace
        u, _ = variates.read(position + self._tracked_delay(), self._pace, n_samples)
        v = self._speech.rows(stop - n_samples, stop, position - self._model.lag, self._pace)
        return Trace(u[:, 0], v[:, 0, self._latest.scores.argmax()])

    def end_trial(self, cut_short: bool = False) -> None:
        trial = self._current
        last = self._latest
        if trial is None:
            return
        self._current = None
        if last is None:
            when = {"trial": trial.number, "time": 0.0, "signal_time": round(trial.onset, 6)}
        else:
            when = _when(last)
        best = last.best if last else None
        if self._error_rate is not None:
            index, probability = leader(self._evidence_since_onset())
            best = self._name(index) if last else None
            if trial.identified is None:
                self._emit(Event("undecided", **when, best=best, probability=probability))
        self._emit(
            Event(
                "end",
                **when,
                best=best,
                identified=trial.identified,
                heard=trial.heard,
                candidates=len(trial.names),
                cut_short=cut_short,
            )
        )

    def _cut_latest(self, signal_time: float) -> None:
        latest = self._queue[-1] if self._queue else self._current
        if latest is not None:
            latest.cut_at = min(latest.cut_at, signal_time)

    def _begin(self, trial: Presentation) -> None:
        self._current = trial
        self._latest = None
        speech = self._all_speech.for_trial(trial.talkers)
        if len(speech.names) != len(self._speech.names):
            self._window = self._new_window(len(speech.names))
        is_pooled = trial.repeat and speech.names == self._speech.names
        self._window.restart(keep_total=is_pooled)
        if self._tracked is not None:
            heard = None if trial.heard is None else speech.names.index(trial.heard)
            self._tracked.begin_trial(len(speech.names), heard, is_pooled)
        self._speech = speech
        trial.names = speech.names
        self._attention = None
        if (trial.talkers or self._settings.attention) and len(speech.names) > 1:
            self._attention = Attention(self._model, len(speech.names), self._settings.dwell)
        talkers = {"talkers": list(trial.talkers)} if trial.talkers else {}
        self._emit(
            Event(
                "onset",
                trial=trial.number,
                signal_time=round(trial.onset, 6),
                heard=trial.heard,
                **talkers,
            )
        )
        self._plan()

    def _new_window(self, n_candidates: int) -> SlidingWindow:
        model = self._model
        settings = self._settings
        return SlidingWindow(model.rule, n_candidates, model.rate, settings.window, settings.hop)

    def _track(
        self, tracking: TrackingIndex, trial: Presentation, u: Array, w: Array, v: Array
    ) -> None:
        """Measure against the true speech or, where that is not known, the leader until now.

        The leader after these samples would fit them even by chance.
        """
        if trial.heard is not None:
            followed = trial.names.index(trial.heard)
        elif len(trial.names) == 1:
            followed = 0
        elif self._latest is not None:
            followed = int(self._latest.scores.argmax())
        else:
            return
        tracking.update(u, w, v[:, :, followed])

    def _plan(self) -> None:
        """Find where the next hop lies in the signal, or end the trial if it has none."""
        trial = self._current
        window = self._window
        rate = self._model.rate
        if trial is not None:
            speech_time = window.n_hops * self._hop
            signal_time, self._pace = trial.alignment.locate(speech_time)
            self._ends_at = signal_time + self._hop * self._pace
            has_speech = speech_time < self._speech.duration - 1 / rate
            if has_speech and self._ends_at < trial.cut_at + 0.5 / rate:
                # A hop starts on a whole sample of the speech, which may lie just after its time.
                rounding = (window.n_samples - speech_time * rate) * self._pace
                self._position = signal_time * rate + rounding + self._model.lag
                self._stop = window.end(window.n_hops + 1)
                last = self._position + (self._stop - window.n_samples - 1) * self._pace
                if self._tracked is not None:  # which also reads between the samples
                    last += self._tracked.n_ahead * self._pace + 0.5
                # With a lag below 0, the speech itself is the later, and may be live sound.
                self.due = needed_for(last - min(self._model.lag, 0))
                return
            self.end_trial()
        self.due = needed_for(self._queue[0].onset * rate) if self._queue else NEVER

    def _decide(self, trial: Presentation, u: Array, w: Array, v: Array) -> Decision:
        model = self._model
        names = self._speech.names
        scores, count, length = self._window.step(u, w, v)
        slope, offset = model.calibration.line(count, model.rate)  # of evidence against totals
        slope = model.rule.totals(slope, count)  # and so against scores
        if self._tracked is not None:  # the scores are then the evidence itself
            scores = self._tracked.sums.of_last(length)
            self._window.demote_silent(scores)
            slope = 1.0
            offset = 0.0
        probabilities = np.empty(len(scores))
        best, none = posterior(scores, slope, offset, probabilities)
        time = round(self._window.n_hops * self._hop * 1e9) / 1e9
        coverage = count / length
        decision = Decision(
            time,
            names[best],
            scores,
            probabilities,
            none,
            names,
            trial.number,
            self._ends_at,
            coverage,
        )
        if self._error_rate is not None:
            decision.evidence = self._evidence_since_onset()
        return decision

    def _evidence_since_onset(self) -> Array:
        scores, count = self._window.score_all()
        if self._tracked is None:
            return self._model.evidence(scores, count)
        evidence = self._tracked.sums.of_all()
        self._window.demote_silent(evidence)
        return evidence

    def _tracked_delay(self) -> float:
        """Return the samples by which the sound is thought to be late."""
        return 0.0 if self._tracked is None else self._tracked.estimate.seconds * self._model.rate

    def _tell_delay(self, tracked: TrackedScores, decision: Decision) -> None:
        news = tracked.news()
        if news is not None:
            fields = {"delay": round(news.seconds, 4), "probability": news.probability}
            self._emit(Event("delay", **_when(decision), **fields))

    def _identify_if_sure(self, trial: Presentation, decision: Decision, error_rate: float) -> None:
        assert decision.evidence is not None
        best, probability = leader(decision.evidence)
        if probability >= 1 - error_rate:
            name = self._speech.names[best]
            trial.identified = name
            trial.identified_at = decision.signal_time
            self._emit(Event("identified", **_when(decision), best=name, probability=probability))

    def _follow_attention(
        self, attention: Attention, decision: Decision, evidence: Array, n_samples: int
    ) -> Event | None:
        """Give the decision its attention; return the `switch` event, if that has moved."""
        previous = attention.attended
        attention.update(evidence, n_samples)
        decision.attention = attention.probabilities
        if attention.attended == previous:
            return None
        return Event(
            "switch",
            **_when(decision),
            best=self._name(attention.attended),
            previous=self._name(previous),
            probability=float(attention.probabilities.max()),
        )

    def _name(self, index: int | None) -> str | None:
        return None if index is None else self._speech.names[index]


def _when(decision: Decision) -> dict[str, float]:
    signal_time = round(decision.signal_time, 6)
    return {"trial": decision.trial, "time": decision.time, "signal_time": signal_time}
