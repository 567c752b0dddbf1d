"""What the operator needs to know, gathered from the events. Both readouts draw from it."""

import threading
import time
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from rtdecode.console.answers import TrialSoFar, answer_of_search
from rtdecode.console.event_text import describe, minutes_and_seconds
from rtdecode.console.history import N_KEPT, NO_TRIAL, SHOWN, EvidenceHistory, Point
from rtdecode.console.snapshot import Answer, CalibrationProgress, Snapshot, TrialResult
from rtdecode.decoding.events import AnyEvent, Decision, Event
from rtdecode.stream.markers import END_OF_PLAY
from rtdecode.stream.packets import MARKERS
from rtdecode.support.arrays import Array
from rtdecode.support.errors import first_few

UNTRACKED = 0.9  # the probability of no candidate, from which the brain counts as following none
UNTRACKED_FOR = 10.0  # seconds of that which raise an alarm
NOTICE_FOR = 20.0  # seconds that a passing trouble stays among the alarms
N_NOTICES = 8  # the latest that are kept, as for the next three
N_MARKS = 100
N_TRIALS = 50
N_LOG_LINES = 30
N_MARKERS = 8
CHART_WIDTHS = (
    5.0,
    10.0,
    20.0,
    30.0,
    SHOWN,
)  # seconds, of which the least that holds a trial is used
SMOOTHING = (1, 2, 3, 2, 1)  # the weights with which the traces are smoothed for display

# The events that are marked on the chart of evidence, and those that are listed in the log.
MARKED = ("onset", "identified", "switch", "located", "gap", "note")
LOGGED = (
    "gap", "stall", "lost", "reconnect", "resume", "channel", "scale", "underrun", "note",
    "warning", "clock", "bridged", "located", "searching", "switch", "calibration", "delay",
)  # fmt: skip


class _Notice(NamedTuple):
    """A passing trouble."""

    expires: float  # by `time.monotonic`
    text: str


class Board:
    """Takes events on one thread and gives snapshots to others. Its memory is bounded.

    Attributes
    ----------
    account : list of str
        The lines of the run's account, once it has ended.
    n_known, n_right : int
        The trials that had an answer and whose speech is known, and the right ones among them.
    n_identified, n_wrongly_identified : int
        Those of the known trials that were identified early, and the wrong ones among them.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._start = Event(
            "start", mode="identify", source="", method="", delay=0.0, window=0.0, candidates=0
        )
        self._status: dict[str, Any] = {"signal_time": 0.0}
        self._trial: TrialSoFar | None = None  # the latest that has had a decision
        self._position: Event | None = None  # of a search
        self._identified: Event | None = None  # of the latest trial
        self._trial_began = 0.0  # a signal time
        self._tracking_index: float | None = None
        self._sound_delay: float | None = None
        self._gains: dict[str, float] = {}
        self._markers: deque[str] = deque(maxlen=N_MARKERS)
        self._looks: list[dict[str, Any]] = []
        self._has_played_all = False
        self._right_by_chance = 0.0  # the number of known trials that would be
        self._verdict: Event | None = None
        self._onset: Event | None = None  # of the trial under way
        self._last_tracked = 0.0  # a signal time
        self._evidence = EvidenceHistory()
        self._marks: deque[dict[str, Any]] = deque(maxlen=N_MARKS)
        self._trials: deque[TrialResult] = deque(maxlen=N_TRIALS)
        self._log: deque[str] = deque(maxlen=N_LOG_LINES)
        self._bad_channels: dict[str, str] = {}
        self._troubles: dict[str, str] = {}  # lasting ones, by a stream's role or "search"
        self._notices: dict[str, _Notice] = {}  # the oldest first
        self.account: list[str] = []
        self.n_known = 0
        self.n_right = 0
        self.n_identified = 0
        self.n_wrongly_identified = 0

    def __call__(self, event: AnyEvent) -> None:
        with self._lock:
            if isinstance(event, Decision):
                self._take_decision(event)
            elif event.event == "status":
                self._status = event.to_dict()
            else:
                self._take(event)

    def snapshot(self) -> Snapshot:
        """Return the present state as plain numbers, texts, lists and dictionaries."""
        with self._lock:
            start = self._start
            status = dict(self._status)
            trace = status.pop("trace", None)
            now = status["signal_time"]
            first, last = self._span(now)
            marks = [
                mark
                for mark in self._marks
                if mark["time"] <= last and mark["time"] + mark["duration"] >= first
            ]
            return Snapshot(
                mode=start.mode,
                source=start.source,
                method=start.method,
                delay=start.delay,
                window=start.window,
                candidates=start.candidates,
                status=status,
                answer=self._answer(),
                verdict=None if self._verdict is None else describe(self._verdict),
                trial=None if self._onset is None else self._onset.trial,
                talkers=len(getattr(self._onset, "talkers", ())),
                alarms=self._alarms(),
                bad_channels=dict(self._bad_channels),
                lines=self._evidence.lines(last),
                marks=marks,
                span=(first, last),
                origin=last if start.mode == "search" else self._trial_began,
                trace=None if trace is None else [_standardised(signal) for signal in trace],
                trials=list(self._trials),
                right=self.n_right,
                known=self.n_known,
                chance=self._right_by_chance / self.n_known if self.n_known else None,
                log=list(self._log),
                markers=list(self._markers),
                tracking_index=self._tracking_index,
                sound_delay=self._sound_delay,
                gains=dict(self._gains),
                has_played_all=self._has_played_all,
                calibration=self._calibration(),
            )

    def _span(self, now: float) -> tuple[float, float]:
        """Return the signal times that the chart shows: the latest trial, or its last minute."""
        if self._start.mode == "search":
            return now - SHOWN, now
        began = self._trial_began
        until = began if self._trial is None else self._trial.latest.signal_time
        width = next((width for width in CHART_WIDTHS if began + width >= until), None)
        return (until - SHOWN, until) if width is None else (began, began + width)

    def _calibration(self) -> CalibrationProgress | None:
        start = self._start
        if start.mode != "calibrate":
            return None
        looks = list(self._looks)
        return CalibrationProgress(looks=looks, target=start.target, planned=start.planned)

    def _take_decision(self, decision: Decision) -> None:
        if self._trial is None or self._trial.latest.trial != decision.trial:
            self._trial = TrialSoFar(decision)
        self._trial.take(decision)
        self._tracking_index = decision.tracking
        if decision.none < UNTRACKED:
            self._last_tracked = decision.signal_time
        values = decision.evidence if decision.attention is None else decision.attention
        if values is not None and self._evidence.is_due(decision.signal_time):
            highest = np.argsort(-values)[:N_KEPT]
            by_name = {decision.names[index]: float(values[index]) for index in highest}
            self._evidence.append(Point(decision.signal_time, decision.trial, by_name))

    def _take(self, event: Event) -> None:
        kind = event.event
        text = describe(event) or ""
        if kind in MARKED:
            duration = getattr(event, "duration", 0)
            self._marks.append({"time": event.signal_time, "kind": kind, "duration": duration})
        if kind in LOGGED:
            self._log.append(f"{minutes_and_seconds(event.signal_time)}  {text}")
        match kind:
            case "start":
                self._start = event
            case "position":
                self._position = event
                if self._evidence.is_due(event.signal_time):
                    by_name = {event.best: event.probability}
                    self._evidence.append(Point(event.signal_time, NO_TRIAL, by_name))
            case "onset":
                self._onset = event
                self._trial_began = event.signal_time
                self._trial = None
                self._identified = None
                self._evidence.clear()
                self._verdict = None
                self._last_tracked = event.signal_time
            case "identified":
                self._identified = event
                self._verdict = event
            case "undecided" | "switch" | "located":
                self._verdict = event
                self._troubles.pop("search", None)
            case "searching":
                self._verdict = None
                self._troubles["search"] = text
            case "end":
                self._end_trial(event)
            case "stall" | "lost":
                self._troubles[event.role] = text
            case "resume" | "reconnect":
                self._troubles.pop(event.role, None)
            case "channel" if event.state == "good":
                self._bad_channels.pop(event.name, None)
            case "channel":
                self._bad_channels[event.name] = event.state
            case "gap" | "scale" | "warning" | "clock" | "underrun":
                # One warning must not hide another, whereas the latest gap stands for them all.
                self._add_notice(text if kind == "warning" else kind, text)
            case "marker" if event.text != END_OF_PLAY:
                self._has_played_all = False
                self._markers.append(f"{minutes_and_seconds(event.signal_time)}  {event.text}")
            case "complete" if event.role == MARKERS:
                self._has_played_all = True
            case "delay":
                self._sound_delay = event.delay
            case "gains":
                self._gains = event.gains
            case "calibration":
                self._looks.append(event.to_dict())
            case "account":
                self.account = event.lines

    def _add_notice(self, key: str, text: str) -> None:
        self._notices.pop(key, None)  # so that it becomes the latest
        self._notices[key] = _Notice(time.monotonic() + NOTICE_FOR, text)
        if len(self._notices) > N_NOTICES:
            oldest = next(iter(self._notices))
            del self._notices[oldest]

    def _end_trial(self, end: Event) -> None:
        self._onset = None
        was_identified = end.identified is not None
        answer = None
        if self._trial is not None and end.best is not None:
            answer, _ = self._trial.as_a_whole(self._identified)["ranked"][0]
        self._gains = {}
        has_answer = answer is not None and (was_identified or not end.cut_short)
        is_right = None
        if has_answer and end.heard is not None:
            is_right = answer == end.heard
            self._count_trial(is_right, was_identified)
            self._right_by_chance += 1 / end.candidates
        after = None if self._identified is None else self._identified.time
        self._trials.append(
            TrialResult(
                trial=end.trial, answer=answer, after=after, heard=end.heard, right=is_right
            )
        )

    def _count_trial(self, is_right: bool, was_identified: bool) -> None:
        self.n_known += 1
        if is_right:
            self.n_right += 1
        if was_identified:
            self.n_identified += 1
        if was_identified and not is_right:
            self.n_wrongly_identified += 1

    def _answer(self) -> Answer | None:
        if self._position is not None:
            return answer_of_search(self._position, self._start.candidates)
        if self._trial is None:
            return None
        return (
            self._trial.as_a_whole(self._identified) if self._onset is None else self._trial.now()
        )

    def _alarms(self) -> list[str]:
        alarms = list(self._troubles.values())
        if self._bad_channels:
            described = [f"{name} ({state})" for name, state in self._bad_channels.items()]
            noun = "channel" if len(described) == 1 else "channels"
            alarms.append(f"{len(described)} bad {noun} left out: {first_few(described)}")
        if self._onset is not None and self._trial is not None:
            seconds = self._trial.latest.signal_time - self._last_tracked
            if seconds >= UNTRACKED_FOR:
                alarms.append(
                    f"Tracking is lost: the brain has followed no candidate for {seconds:.0f} s."
                )
        now = time.monotonic()
        alarms += [notice.text for notice in self._notices.values() if now < notice.expires]
        return alarms


def _standardised(signal: Array) -> list[float]:
    """Return a signal smoothed, and scaled to a standard deviation of 1."""
    margin = len(SMOOTHING) // 2
    convolved = np.convolve(signal - signal.mean(), SMOOTHING)
    smooth = convolved[margin:-margin].astype(np.float64)
    return (smooth / (smooth.std() + 1e-12)).round(2).tolist()
