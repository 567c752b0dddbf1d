"""Decoding trials. A Decoder and a Session both drive this."""

import math
from concurrent.futures import Executor

from numpy.typing import ArrayLike

from rtdecode.decoding.adapter import Adapter
from rtdecode.decoding.candidates import SpeechSource
from rtdecode.decoding.events import Decision, Event, EventCallback
from rtdecode.decoding.identifier import NEVER, Identifier
from rtdecode.decoding.onset import Onset, Presentation, Steady
from rtdecode.decoding.settings import TrialSettings
from rtdecode.decoding.track import HISTORY, Trace, Track
from rtdecode.models.model import Model
from rtdecode.support.errors import InputError, first_few


class TrialEngine:
    """Run the brain filter, the identifier and any refits, each at the sample where it is due.

    Those samples depend only on the signal and the onsets, and never on how the signal was cut.

    Attributes
    ----------
    track : Track
        The brain's side of the present signal.
    names, usual_names : tuple of str
        All the speech, and the candidates of a trial that has no talkers of its own.
    """

    def __init__(
        self,
        model: Model,
        speech: SpeechSource,
        settings: TrialSettings,
        emit: EventCallback,
        executor: Executor | None = None,
    ) -> None:
        self._trained = model
        self._span = settings.hop + 2 * (settings.track_delay or 0)  # the most that a step reads
        self._emit = emit
        self.names = speech.names
        self.usual_names = speech.for_trial(()).names
        self._adapter = None
        if settings.adapt is not None:
            self._adapter = Adapter(model, settings.adapt, executor, emit)
        self._identifier = Identifier(model, speech, settings, emit)
        if self._adapter is not None:
            self._identifier.on_block = self._adapter.collect
        self._n_trials = 0
        self._last_start = -math.inf
        self._begin_signal()

    @property
    def model(self) -> Model:
        """The model in use, which adaptation replaces."""
        return self._adapter.model if self._adapter else self._trained

    def push(self, chunk: ArrayLike) -> list[Decision]:
        n_available = self.track.feed(chunk)
        return self._work(n_available) if n_available >= self._due else []

    def finish(self, until: float) -> list[Decision]:
        """End the signal, and decide every window that ends by `until` seconds."""
        n_available = self.track.finish()
        decisions = self._work(n_available)
        self.track.advance(n_available)
        while self._identifier.has_step_before(until):
            decision = self._identifier.step(self.track.variates)
            if decision is not None:
                decisions.append(decision)
        self._identifier.end_trial(cut_short=True)
        self._identifier.clear()
        return decisions

    def reset(self) -> None:
        """Begin a new signal, keeping the trials' count and what adaptation has learnt."""
        self._withdraw_assumed_trial()
        self._identifier.clear()
        self._begin_signal()

    def start_trial(self, onset: Onset, repeat: bool = False) -> None:
        """Queue a trial. With `repeat`, its evidence is pooled with that of the one before."""
        start, _ = onset.alignment.locate(0.0)
        names = onset.talkers or self.usual_names
        if onset.heard is not None and onset.heard not in names:
            raise InputError(f'"{onset.heard}" is not among the candidates: {first_few(names)}.')
        self._withdraw_assumed_trial()
        if start < self._last_start:
            raise InputError(f"An onset at {start:g} s follows one at {self._last_start:g} s.")
        now = self.track.signal_time
        lateness = now - max(start, 0)
        if lateness > HISTORY:
            message = f"An onset came {lateness:.0f} s late; only the last {HISTORY:g} s are kept."
            self._emit(Event("warning", signal_time=now, message=message))
        self._n_trials += 1
        self._last_start = start
        self._is_assumed = False
        self._identifier.add(
            Presentation(self._n_trials, onset.alignment, start, onset.heard, repeat, onset.talkers)
        )
        self._due = 0

    def assume_trial(self) -> None:
        """Start a trial at the first sample, unless a true onset is told before it has begun."""
        self.start_trial(Onset(Steady(0.0)))
        self._is_assumed = True

    def cut(self, at: float) -> None:
        """End the latest trial at this signal time, if it lasts that long."""
        self._identifier.cut(at)
        self._due = 0

    def trace(self) -> Trace | None:
        return self._identifier.trace(self.track.variates)

    def _begin_signal(self) -> None:
        self.track = Track(self.model, self._span, self._emit, keep_inputs=bool(self._adapter))
        if self._adapter:
            self._adapter.attach(self.track)
        self._last_start = -math.inf
        self._is_assumed = False
        self._due = 0  # the samples at the model's rate that must exist before there is work

    def _withdraw_assumed_trial(self) -> None:
        if self._is_assumed and self.track.variates.n == 0:
            self._identifier.clear()
            self._n_trials -= 1
            self._last_start = -math.inf
            self._is_assumed = False

    def _work(self, n_available: int) -> list[Decision]:
        track = self.track
        identifier = self._identifier
        decisions: list[Decision] = []
        while True:
            refit_due = self._adapter.due if self._adapter else NEVER
            due = min(identifier.due, refit_due, track.variates.n + track.longest_step)
            self._due = due
            if due > n_available:
                return decisions
            track.advance(due)
            if identifier.due == due:
                decision = identifier.step(track.variates)
                if decision is not None:
                    decisions.append(decision)
            elif self._adapter and refit_due == due:
                self._adapter.step()
