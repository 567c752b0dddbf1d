"""The console's state, gathered from the events. The page and the terminal both draw it."""

import threading
from collections.abc import Sequence
from copy import copy, deepcopy
from typing import Any, cast

import numpy as np

from rtdecode.decoding.attention import Switching, switching_text
from rtdecode.decoding.decision import Decision
from rtdecode.decoding.events import AnyEvent, Event
from rtdecode.lab.console.alarms import Alarms
from rtdecode.lab.console.chart import SHOWN, Chart
from rtdecode.lab.console.event_text import describe, shown_time
from rtdecode.lab.console.state import (
    CalibrationProgress,
    Conclusion,
    ConsoleState,
)
from rtdecode.lab.console.trials import ShownAnswer, TrialResult, TrialTally
from rtdecode.stream.packets import BRAIN, END_OF_PLAY, MARKERS
from rtdecode.support.arrays import Array
from rtdecode.support.clock import WallClock, minutes_and_seconds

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
    "clock", "bridged", "located", "searching", "switch", "nobody", "calibration", "delay",
    "learning", "resolved",
)  # fmt: skip


def answer_of_search(position: Event, n_recordings: int) -> ShownAnswer:
    """Return a search's `position` event as an answer to show."""
    return ShownAnswer(
        ranked=[(position.best, position.probability)],
        tracking=1 - position.none,
        time=position.signal_time,
        candidates=n_recordings,
        of_talkers=False,
        nobody=0.0,
        has_evidence=False,
    )


class Board:
    """Keep the console's state: take events on one thread, and give snapshots to others.

    With `keeps_episodes`, its alarms keep every trouble, and its memory is not bounded.

    Attributes
    ----------
    address : str or None
        The URL of the browser console, if that is served.
    alarms : Alarms
    wall_clock : WallClock
    latest_result : TrialResult or None
        Of the trial that ended last.
    """

    def __init__(self, keeps_episodes: bool = False) -> None:
        self.address: str | None = None
        self.alarms = Alarms(keeps_episodes)
        self.wall_clock = WallClock()
        self.latest_result: TrialResult | None = None
        self._lock = threading.Lock()
        self._state = ConsoleState()
        self._trials = TrialTally()
        self._chart = Chart()
        self._chart_began = 0.0  # the signal time of the onset from which it runs
        self._position: Event | None = None  # of a search
        self._trace: Sequence[Array] | None = None

    def __call__(self, event: AnyEvent) -> None:
        with self._lock:
            self.alarms.take(event)
            result = self._trials.take(event)
            if result is not None:
                self._end_trial(result)
            elif isinstance(event, Decision):
                self._state.tracking_index = event.tracking
                self._chart.take_decision(event)
            else:
                self._take(event)

    def copy(self) -> "Board":
        """Return a board in the same state, which takes its own events from here on."""
        with self._lock:
            return deepcopy(self, memo={id(self._lock): threading.Lock()})

    def conclude(self, **known: Any) -> None:
        """Record that the run has ended, with any of the fields of its `Conclusion`."""
        with self._lock:
            self._conclude(known)

    def snapshot(self) -> ConsoleState:
        """Return a copy of the state, with the parts that are only worked out when wanted."""
        with self._lock:
            state = ConsoleState(**{name: copy(each) for name, each in vars(self._state).items()})
            state.time_of_day = self.wall_clock.text_at(state.status["signal_time"])
            self._add_chart(state)
            self._add_answer(state)
            state.alarms = self.alarms.current(are_left_out=state.mode != "calibrate")
            state.troubles = self.alarms.troubles()
            state.bad_channels = dict(self.alarms.bad_channels)
            state.lacks_signal = self.alarms.lacks_signal
            state.lacks_sound = self.alarms.lacks_sound
            if self._trace is not None:
                state.trace = [_standardised(signal) for signal in self._trace]
            return state

    def _conclude(self, known: dict[str, Any]) -> None:
        before = self._state.outcome or Conclusion(recording=None, error=None, saved=None)
        self._state.outcome = cast(Conclusion, before | known)

    def _add_chart(self, state: ConsoleState) -> None:
        first, last = state.span = self._span()
        state.origin = 0.0 if state.is_live else self._chart_began
        if state.mode == "search":
            state.origin = last
        state.lines = self._chart.lines(since=first)
        state.marks = [
            mark
            for mark in state.marks
            if mark["time"] <= last and mark["time"] + mark["duration"] >= first
        ]

    def _add_answer(self, state: ConsoleState) -> None:
        trials = self._trials
        state.score = copy(trials.score)
        state.blocks = trials.selections.figures()
        state.attended = trials.attended
        state.selected = None if trials.identified is None else trials.identified.best
        if trials.so_far is not None:
            state.of_trial = trials.so_far.as_a_whole(trials.identified)
            is_running = state.trial is not None or state.is_live
            state.answer = trials.so_far.now() if is_running else state.of_trial
        if self._position is not None:
            state.answer = answer_of_search(self._position, state.candidates)
            state.position = self._position.position

    def _span(self) -> tuple[float, float]:
        """Return the signal times that the chart shows: the latest trial, or its last minute."""
        if self._state.mode == "search":
            now = self._state.status["signal_time"]
            return now - SHOWN, now
        began = self._chart_began
        so_far = self._trials.so_far
        until = began if so_far is None else so_far.latest.signal_time
        width = next((width for width in CHART_WIDTHS if began + width >= until), None)
        return (until - SHOWN, until) if width is None else (began, began + width)

    def _take(self, event: Event) -> None:
        state = self._state
        kind = event.event
        if kind in MARKED:
            self._mark(event)
        if kind in LOGGED:
            _keep(state.log, _timed(event, describe(event) or ""), N_LOG_LINES)
        self._heed_clock(event)
        match kind:
            case "start":
                self._start(event)
            case "status":
                state.status = event.to_dict()
                self._trace = state.status.pop("trace", None)
            case "onset":
                self._begin_trial(event)
            case "identified" | "undecided" if not state.is_live:
                state.verdict = describe(event)
            case "switch" | "nobody" if state.is_live or self._trials.identified is None:
                state.verdict = describe(event)
            case "position" | "located" | "searching":
                self._take_search(event)
            case "note":
                _keep(state.notes, _timed(event, event.text), N_NOTES)
            case "learning":
                state.learning = describe(event)
                state.is_learning = not (event.is_sure or event.on_prior)
                state.has_learnt |= event.is_sure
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
                state.switching = cast(Switching, event.to_dict())
                _keep(state.log, switching_text(state.switching), N_LOG_LINES)
            case "account":
                state.input_summary = event.lines
                about = [line for line in event.lines if line.startswith("Recording")]
                recording = about[0].split(maxsplit=1)[1] if about else None
                self._conclude({"recording": recording, "error": getattr(event, "error", None)})

    def _mark(self, event: Event) -> None:
        """Mark an event on the chart. A decision is a selection or, for live talkers, a switch."""
        state = self._state
        kind = event.event
        if kind == "identified" and state.is_live:
            return
        if kind == "switch" and state.has_selections and not state.is_live:
            return
        mark = {"time": event.signal_time, "kind": kind, "duration": getattr(event, "duration", 0)}
        if kind == "onset" and hasattr(event, "live"):
            mark["cue"] = event.heard
        _keep(state.marks, mark, N_MARKS)

    def _heed_clock(self, event: Event) -> None:
        """Set the wall clock by the start and by each return of the signal; else by a note."""
        is_first = event.event in ("start", "note") and not self.wall_clock
        if is_first or getattr(event, "role", None) == BRAIN:
            self.wall_clock.set(shown_time(event), getattr(event, "clock", None))

    def _start(self, start: Event) -> None:
        state = self._state
        for name in ("mode", "source", "method", "delay", "window", "candidates"):
            setattr(state, name, getattr(start, name))
        state.is_learning = getattr(start, "learning", False)
        if start.mode == "calibrate":
            target, planned = (getattr(start, name, None) for name in ("target", "planned"))
            state.calibration = CalibrationProgress(looks=[], target=target, planned=planned)

    def _take_search(self, event: Event) -> None:
        state = self._state
        if event.event == "position":
            self._position = event
            self._chart.take_position(event)
            return
        state.is_located = event.event == "located"
        state.verdict = describe(event) if state.is_located else None
        if state.is_located and state.first_located is None:
            state.first_located = event.signal_time

    def _begin_trial(self, onset: Event) -> None:
        state = self._state
        state.trial = onset.trial
        state.talkers = len(getattr(onset, "talkers", ()))
        state.ears = getattr(onset, "ears", {})
        state.is_live = self._trials.is_live
        state.cued = onset.heard if state.talkers else None
        state.has_selections |= (
            bool(state.talkers) and state.mode == "identify" and not state.is_live
        )
        state.is_at_rest = hasattr(onset, "at_rest")
        state.verdict = None
        if not self._trials.continues:  # attention goes on across a cue
            self._chart.clear()
            self._chart_began = onset.signal_time

    def _end_trial(self, result: TrialResult) -> None:
        state = self._state
        state.trial = None
        state.talkers = 0
        state.gains = {}
        self.latest_result = result
        _keep(state.trials, result, N_TRIALS)


def _keep(latest: list[Any], entry: Any, n_most: int) -> None:
    """Append to a list that holds only its latest entries, so that memory is bounded."""
    latest.append(entry)
    del latest[:-n_most]


def _timed(event: Event, text: str) -> str:
    return f"{minutes_and_seconds(shown_time(event))}  {text}"


def _standardised(signal: Array) -> list[float]:
    """Return a signal smoothed, and scaled to a standard deviation of 1."""
    margin = len(SMOOTHING) // 2
    convolved = np.convolve(signal - signal.mean(), SMOOTHING)
    smooth = convolved[margin:-margin].astype(np.float64)
    return (smooth / (smooth.std() + 1e-12)).round(2).tolist()
