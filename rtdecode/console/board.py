"""What the operator needs to know, gathered from the events. Both readouts draw from it."""

import threading
from collections.abc import Sequence
from copy import copy
from typing import Any, cast

import numpy as np

from rtdecode.console.alarms import Alarms
from rtdecode.console.answers import TrialSoFar, answer_of_search
from rtdecode.console.event_text import describe, minutes_and_seconds
from rtdecode.console.history import N_KEPT, NO_TRIAL, SHOWN, EvidenceHistory, Point
from rtdecode.console.snapshot import (
    CalibrationProgress,
    ConsoleState,
    Outcome,
    TrialResult,
)
from rtdecode.decoding.decision import Decision
from rtdecode.decoding.events import AnyEvent, Event
from rtdecode.decoding.trials.switches import Switching, switching_text
from rtdecode.stream.packets import END_OF_PLAY, MARKERS
from rtdecode.support.arrays import Array

# How many of the latest are kept.
N_MARKS = 100
N_TRIALS = 200
N_NOTES = 100
N_LOG_LINES = 30
N_MARKERS = 8
# Seconds, of which the least that holds a trial is used.
CHART_WIDTHS = (5.0, 10.0, 20.0, 30.0, SHOWN)
SMOOTHING = (1, 2, 3, 2, 1)  # the weights with which the traces are smoothed for display

# The events that are marked on the chart of evidence, and those that are listed in the log.
MARKED = ("onset", "identified", "switch", "located", "gap", "note")
LOGGED = (
    "gap", "stall", "lost", "reconnect", "resume", "channel", "scale", "underrun", "warning",
    "clock", "bridged", "located", "searching", "switch", "calibration", "delay", "learning",
)  # fmt: skip


class Board:
    """Keep the console's state: take events on one thread, and give snapshots to others.

    Attributes
    ----------
    address : str or None
        Where a page shows it.
    """

    def __init__(self) -> None:
        self.address: str | None = None
        self._lock = threading.Lock()
        self._state = ConsoleState()
        self._alarms = Alarms()
        self._evidence = EvidenceHistory()
        self._trial: TrialSoFar | None = None  # the latest that has had a decision
        self._identified: Event | None = None  # of the latest trial
        self._position: Event | None = None  # of a search
        self._trace: Sequence[Array] | None = None

    def __call__(self, event: AnyEvent) -> None:
        with self._lock:
            self._alarms.take(event)
            if isinstance(event, Decision):
                self._take_decision(event)
            else:
                self._take(event)

    def conclude(self, **known: Any) -> None:
        """Record that the run has ended, with any of the fields of its `Outcome`."""
        with self._lock:
            self._conclude(known)

    def snapshot(self) -> ConsoleState:
        """Return a copy of the state, with the parts that are only worked out when wanted."""
        with self._lock:
            state = ConsoleState(**{name: copy(each) for name, each in vars(self._state).items()})
            first, last = state.span = self._span()
            state.origin = last if state.mode == "search" else state.origin
            state.lines = self._evidence.lines(last)
            state.marks = [
                mark
                for mark in state.marks
                if mark["time"] <= last and mark["time"] + mark["duration"] >= first
            ]
            state.alarms = self._alarms.current(are_left_out=state.mode != "calibrate")
            state.bad_channels = dict(self._alarms.bad_channels)
            state.lacks_signal = self._alarms.lacks_signal
            if self._trace is not None:
                state.trace = [_standardised(signal) for signal in self._trace]
            if self._trial is not None:
                state.of_trial = self._trial.as_a_whole(self._identified)
                state.answer = state.of_trial if state.trial is None else self._trial.now()
            if self._position is not None:
                state.answer = answer_of_search(self._position, state.candidates)
            return state

    def _conclude(self, known: dict[str, Any]) -> None:
        before = self._state.outcome or Outcome(recording=None, error=None, saved=None)
        self._state.outcome = cast(Outcome, before | known)

    def _span(self) -> tuple[float, float]:
        """Return the signal times that the chart shows: the latest trial, or its last minute."""
        if self._state.mode == "search":
            now = self._state.status["signal_time"]
            return now - SHOWN, now
        began = self._state.origin
        until = began if self._trial is None else self._trial.latest.signal_time
        width = next((width for width in CHART_WIDTHS if began + width >= until), None)
        return (until - SHOWN, until) if width is None else (began, began + width)

    def _take_decision(self, decision: Decision) -> None:
        if self._trial is None or self._trial.latest.trial != decision.trial:
            self._trial = TrialSoFar(decision)
        self._trial.take(decision)
        self._state.tracking_index = decision.tracking
        values = decision.evidence if decision.attention is None else decision.attention
        if values is not None and self._evidence.is_due(decision.signal_time):
            highest = np.argsort(-values)[:N_KEPT]
            by_name = {decision.names[index]: float(values[index]) for index in highest}
            self._evidence.append(Point(decision.signal_time, decision.trial, by_name))

    def _take(self, event: Event) -> None:
        state = self._state
        kind = event.event
        if kind in MARKED:
            duration = getattr(event, "duration", 0)
            mark = {"time": event.signal_time, "kind": kind, "duration": duration}
            _keep(state.marks, mark, N_MARKS)
        if kind in LOGGED:
            _keep(state.log, _timed(event, describe(event) or ""), N_LOG_LINES)
        match kind:
            case "start":
                self._start(event)
            case "status":
                state.status = event.to_dict()
                self._trace = state.status.pop("trace", None)
            case "position":
                self._position = event
                if self._evidence.is_due(event.signal_time):
                    by_name = {event.best: event.probability}
                    self._evidence.append(Point(event.signal_time, NO_TRIAL, by_name))
            case "onset":
                self._begin_trial(event)
            case "identified":
                self._identified = event
                state.verdict = describe(event)
            case "undecided" | "switch" | "located":
                state.verdict = describe(event)
            case "searching":
                state.verdict = None
            case "end":
                self._end_trial(event)
            case "note":
                _keep(state.notes, _timed(event, event.text), N_NOTES)
            case "learning":
                state.learning = describe(event)
                state.is_learning = not (event.is_sure or event.on_prior)
            case "marker" if event.text != END_OF_PLAY:
                state.has_played_all = False
                _keep(state.markers, _timed(event, event.text), N_MARKERS)
            case "complete" if event.role == MARKERS:
                state.has_played_all = True
            case "delay":
                state.sound_delay = event.delay
            case "gains":
                state.gains = event.gains
            case "calibration" if state.calibration is not None:
                state.calibration["looks"] = [*state.calibration["looks"], event.to_dict()]
            case "switching":
                state.switching = switching_text(cast(Switching, event.to_dict()))
                _keep(state.log, state.switching, N_LOG_LINES)
            case "account":
                state.account = event.lines
                about = [line for line in event.lines if line.startswith("Recording")]
                recording = about[0].split(maxsplit=1)[1] if about else None
                self._conclude({"recording": recording, "error": getattr(event, "error", None)})

    def _start(self, start: Event) -> None:
        state = self._state
        for name in ("mode", "source", "method", "delay", "window", "candidates"):
            setattr(state, name, getattr(start, name))
        state.is_learning = getattr(start, "learning", False)
        if start.mode == "calibrate":
            target, planned = (getattr(start, name, None) for name in ("target", "planned"))
            state.calibration = CalibrationProgress(looks=[], target=target, planned=planned)

    def _begin_trial(self, onset: Event) -> None:
        state = self._state
        state.trial = onset.trial
        state.origin = onset.signal_time
        state.talkers = len(getattr(onset, "talkers", ()))
        state.ears = getattr(onset, "ears", {})
        self._trial = None
        self._identified = None
        if not hasattr(onset, "live"):  # attention goes on across a cue
            self._evidence.clear()
            state.verdict = None

    def _end_trial(self, end: Event) -> None:
        state = self._state
        state.trial = None
        state.talkers = 0
        state.gains = {}
        was_identified = end.identified is not None
        answer = None
        if self._trial is not None and end.best is not None:
            answer, _ = self._trial.as_a_whole(self._identified)["ranked"][0]
        unfinished = None
        if getattr(end, "no_signal", False):
            unfinished = "no signal"
        elif getattr(end, "learning", False):
            unfinished = "learning"
        elif (end.cut_short or answer is None) and not was_identified:
            unfinished = "cut short"
        is_right = None
        if unfinished is None and answer is not None and end.heard is not None:
            is_right = answer == end.heard
            self._count_trial(is_right, was_identified, chance=1 / end.candidates)
        result = TrialResult(
            trial=end.trial,
            answer=answer,
            after=None if self._identified is None else self._identified.time,
            heard=end.heard,
            right=is_right,
            unfinished=unfinished,
        )
        _keep(state.trials, result, N_TRIALS)

    def _count_trial(self, is_right: bool, was_identified: bool, chance: float) -> None:
        state = self._state
        right_by_chance = (state.chance or 0.0) * state.known + chance
        state.known += 1
        state.chance = right_by_chance / state.known
        state.right += is_right
        state.identified += was_identified
        state.wrongly_identified += was_identified and not is_right


def _keep(latest: list[Any], entry: Any, n_most: int) -> None:
    """Append to a list that holds only its latest entries, so that memory is bounded."""
    latest.append(entry)
    del latest[:-n_most]


def _timed(event: Event, text: str) -> str:
    return f"{minutes_and_seconds(event.signal_time)}  {text}"


def _standardised(signal: Array) -> list[float]:
    """Return a signal smoothed, and scaled to a standard deviation of 1."""
    margin = len(SMOOTHING) // 2
    convolved = np.convolve(signal - signal.mean(), SMOOTHING)
    smooth = convolved[margin:-margin].astype(np.float64)
    return (smooth / (smooth.std() + 1e-12)).round(2).tolist()
