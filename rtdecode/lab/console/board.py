"""The console's state, gathered from the events. The page and the terminal both draw it."""

import threading
from collections import deque
from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple, cast

import numpy as np

from rtdecode.decoding.attention import Switching, switching_text
from rtdecode.decoding.decision import Decision
from rtdecode.decoding.events import AnyEvent, Event
from rtdecode.decoding.selections import SelectionTally
from rtdecode.lab.console.alarms import Alarms
from rtdecode.lab.console.event_text import describe, minutes_and_seconds, shown_probabilities
from rtdecode.lab.console.state import (
    CalibrationProgress,
    Conclusion,
    ConsoleState,
    ShownAnswer,
    TrialResult,
)
from rtdecode.models.probabilities import posterior
from rtdecode.stream.packets import END_OF_PLAY, MARKERS
from rtdecode.support.arrays import Array

SHOWN = 60.0  # seconds of signal
STEP = 0.2  # seconds between points
N_PLOTTED = 4  # candidates
N_KEPT = 5 * N_PLOTTED  # candidates at each point, so that one that takes the lead has a past
NO_TRIAL = 0  # the trial number of a search's points

N_RANKED = 8  # candidates that are listed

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
    "learning",
)  # fmt: skip


class ChartPoint(NamedTuple):
    """One moment on the chart of evidence."""

    signal_time: float
    trial: int
    values: dict[str, float]  # by candidate, the highest first


class EvidenceHistory:
    """Keep a point every STEP seconds, and join the points to lines."""

    def __init__(self) -> None:
        self._points: deque[ChartPoint] = deque(maxlen=round(SHOWN / STEP))

    def is_due(self, signal_time: float) -> bool:
        """Return whether a step has passed since the last point, give or take rounding."""
        return not self._points or signal_time >= self._points[-1].signal_time + STEP - 1e-6

    def append(self, point: ChartPoint) -> None:
        self._points.append(point)

    def clear(self) -> None:
        self._points.clear()

    def lines(self, now: float) -> list[dict[str, Any]]:
        """Return, as JSON for the page, a line for each candidate that led at its trial's end.

        Each has a name, its points as (signal time, value), and a rank if it is leading now.
        """
        points = [point for point in self._points if point.signal_time > now - SHOWN]
        if not points:
            return []
        leaders = {}  # by trial, as of its last point
        for point in points:
            leaders[point.trial] = list(point.values)[:N_PLOTTED]

        curves: dict[tuple[int, str], list[tuple[float, float]]] = {}  # by trial and candidate
        for point in points:
            names = list(point.values) if point.trial == NO_TRIAL else leaders[point.trial]
            for name in names:
                if name in point.values:
                    curve = curves.setdefault((point.trial, name), [])
                    curve.append((round(point.signal_time, 2), round(point.values[name], 3)))

        latest_trial = points[-1].trial
        lines = []
        for (trial, name), curve in curves.items():
            is_leading = trial == latest_trial and name in leaders[trial]
            rank = leaders[trial].index(name) if is_leading else None
            lines.append({"name": name, "points": curve, "rank": rank})
        return lines


class TrialSoFar:
    """A trial's decisions, as far as the console needs them."""

    def __init__(self, first: Decision) -> None:
        self.latest = first
        self._n_decisions = 0
        self._summed = np.zeros(len(first.names))  # of the probabilities that were shown
        self._summed_none = 0.0

    def take(self, decision: Decision) -> None:
        self.latest = decision
        self._n_decisions += 1
        self._summed += shown_probabilities(decision)
        self._summed_none += decision.none

    def now(self) -> ShownAnswer:
        """Return the answer of the latest decision."""
        return self._answer(shown_probabilities(self.latest), self.latest.none)

    def as_a_whole(self, identified: Event | None) -> ShownAnswer:
        """Return the trial's own answer, since its last window may have held only silence.

        That is by all its evidence or, with no error rate, by the mean of its decisions. If it was
        `identified`, that candidate comes first, with the probability that it had then.
        """
        evidence = self.latest.evidence
        if evidence is None:
            n = self._n_decisions
            return self._answer(self._summed / n, self._summed_none / n)
        probabilities = np.empty(len(evidence))
        _, none = posterior(evidence, 1.0, 0.0, probabilities)
        answer = self._answer(probabilities * (1 - none), none)
        if identified is not None and answer["ranked"][0][0] != identified.best:
            others = [entry for entry in answer["ranked"] if entry[0] != identified.best]
            answer["ranked"] = [(identified.best, identified.probability), *others][:N_RANKED]
        return answer

    def _answer(self, probabilities: Array, none: float) -> ShownAnswer:
        latest = self.latest
        order = np.argsort(-probabilities, kind="stable")[:N_RANKED]
        return ShownAnswer(
            ranked=[(latest.names[index], float(probabilities[index])) for index in order],
            tracking=1 - none,
            time=latest.time,
            candidates=len(latest.names),
            of_talkers=latest.attention is not None,
            nobody=latest.nobody or 0.0,
            has_evidence=latest.evidence is not None,
        )


def answer_of_search(position: Event, n_recordings: int) -> ShownAnswer:
    """Return a search's `position` event as an answer to show."""
    place = f"{position.best} at {minutes_and_seconds(position.position)}"
    return ShownAnswer(
        ranked=[(place, position.probability)],
        tracking=1 - position.none,
        time=position.signal_time,
        candidates=n_recordings,
        of_talkers=False,
        nobody=0.0,
        has_evidence=False,
    )


class Board:
    """Keep the console's state: take events on one thread, and give snapshots to others.

    Attributes
    ----------
    address : str or None
        The URL of the browser console, if that is served.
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
        self._selections = SelectionTally()

    def __call__(self, event: AnyEvent) -> None:
        with self._lock:
            self._alarms.take(event)
            if isinstance(event, Decision):
                self._take_decision(event)
            else:
                self._take(event)

    def conclude(self, **known: Any) -> None:
        """Record that the run has ended, with any of the fields of its `Conclusion`."""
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
        before = self._state.outcome or Conclusion(recording=None, error=None, saved=None)
        self._state.outcome = cast(Conclusion, before | known)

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
            self._evidence.append(ChartPoint(decision.signal_time, decision.trial, by_name))

    def _take(self, event: Event) -> None:
        state = self._state
        kind = event.event
        self._selections.take(event)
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
                    self._evidence.append(ChartPoint(event.signal_time, NO_TRIAL, by_name))
            case "onset":
                self._begin_trial(event)
            case "identified":
                self._identified = event
                state.verdict = describe(event)
            case "switch" | "nobody" if self._identified is not None and state.trial is not None:
                pass  # the trial's answer stands
            case "undecided" | "switch" | "nobody" | "located":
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
                state.input_summary = event.lines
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
            at_rest=hasattr(end, "at_rest"),
            is_forced=hasattr(self._identified, "forced"),
        )
        state.blocks = self._selections.figures()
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
