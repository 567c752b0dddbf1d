"""What the operator needs to know, gathered from the events. Both readouts draw from it."""

import threading
from collections import deque
from typing import Any, cast

import numpy as np

from rtdecode.console.alarms import Alarms
from rtdecode.console.answers import TrialSoFar, answer_of_search
from rtdecode.console.event_text import describe, minutes_and_seconds
from rtdecode.console.history import N_KEPT, NO_TRIAL, SHOWN, EvidenceHistory, Point
from rtdecode.console.snapshot import Answer, CalibrationProgress, Outcome, Snapshot, TrialResult
from rtdecode.decoding.events import AnyEvent, Decision, Event
from rtdecode.decoding.trials.switches import Switching, switching_text
from rtdecode.stream.markers import END_OF_PLAY
from rtdecode.stream.packets import MARKERS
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
    """Takes events on one thread and gives snapshots to others. Its memory is bounded.

    Attributes
    ----------
    account : list of str
        The lines of the run's account, once it has ended.
    switching : str or None
        Likewise, how well attention followed any cues.
    address : str or None
        Where a page shows it.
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
        self._evidence = EvidenceHistory()
        self._marks: deque[dict[str, Any]] = deque(maxlen=N_MARKS)
        self._trials: deque[TrialResult] = deque(maxlen=N_TRIALS)
        self._log: deque[str] = deque(maxlen=N_LOG_LINES)
        self._notes: deque[str] = deque(maxlen=N_NOTES)
        self._alarms = Alarms()
        self._ears: dict[str, str] = {}
        self._learning: Event | None = None  # the latest refit under `auto`
        self._outcome: Outcome | None = None
        self.address: str | None = None
        self.account: list[str] = []
        self.switching: str | None = None
        self.n_known = 0
        self.n_right = 0
        self.n_identified = 0
        self.n_wrongly_identified = 0

    def __call__(self, event: AnyEvent) -> None:
        with self._lock:
            self._alarms.take(event)
            if isinstance(event, Decision):
                self._take_decision(event)
            elif event.event == "status":
                self._status = event.to_dict()
            else:
                self._take(event)

    def conclude(self, **known: Any) -> None:
        """Tell that the run has ended, and any of the fields of its `Outcome`."""
        with self._lock:
            self._conclude(known)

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
            alarms = self._alarms.current(are_left_out=start.mode != "calibrate")
            of_trial = None if self._trial is None else self._trial.as_a_whole(self._identified)
            return Snapshot(
                mode=start.mode,
                source=start.source,
                method=start.method,
                delay=start.delay,
                window=start.window,
                candidates=start.candidates,
                status=status,
                answer=self._answer(of_trial),
                of_trial=of_trial,
                verdict=None if self._verdict is None else describe(self._verdict),
                trial=None if self._onset is None else self._onset.trial,
                talkers=len(getattr(self._onset, "talkers", ())),
                ears=dict(self._ears),
                alarms=[alarm.text for alarm in alarms],
                remedies=[alarm.remedy for alarm in alarms],
                lacks_signal=self._alarms.lacks_signal,
                learning=None if self._learning is None else describe(self._learning),
                is_learning=self._is_learning,
                outcome=self._outcome,
                notes=list(self._notes),
                bad_channels=dict(self._alarms.bad_channels),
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

    @property
    def _is_learning(self) -> bool:
        if self._learning is None:
            return getattr(self._start, "learning", False)
        return not (self._learning.is_sure or self._learning.on_prior)

    def _conclude(self, known: dict[str, Any]) -> None:
        before = self._outcome or Outcome(recording=None, error=None, saved=None)
        self._outcome = cast(Outcome, before | known)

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
                if not hasattr(event, "live"):  # attention goes on across a cue
                    self._evidence.clear()
                    self._verdict = None
                self._ears = getattr(event, "ears", {})
            case "identified":
                self._identified = event
                self._verdict = event
            case "undecided" | "switch" | "located":
                self._verdict = event
            case "searching":
                self._verdict = None
            case "end":
                self._end_trial(event)
            case "note":
                self._notes.append(f"{minutes_and_seconds(event.signal_time)}  {event.text}")
            case "learning":
                self._learning = event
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
            case "switching":
                self.switching = switching_text(cast(Switching, event.to_dict()))
                self._log.append(self.switching)
            case "account":
                self.account = event.lines
                told = [line for line in event.lines if line.startswith("Recording")]
                recording = told[0].split(maxsplit=1)[1] if told else None
                self._conclude({"recording": recording, "error": getattr(event, "error", None)})

    def _end_trial(self, end: Event) -> None:
        self._onset = None
        was_identified = end.identified is not None
        answer = None
        if self._trial is not None and end.best is not None:
            answer, _ = self._trial.as_a_whole(self._identified)["ranked"][0]
        self._gains = {}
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
            self._count_trial(is_right, was_identified)
            self._right_by_chance += 1 / end.candidates
        self._trials.append(
            TrialResult(
                trial=end.trial,
                answer=answer,
                after=None if self._identified is None else self._identified.time,
                heard=end.heard,
                right=is_right,
                unfinished=unfinished,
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

    def _answer(self, of_trial: Answer | None) -> Answer | None:
        if self._position is not None:
            return answer_of_search(self._position, self._start.candidates)
        return of_trial if self._trial is None or self._onset is None else self._trial.now()


def _standardised(signal: Array) -> list[float]:
    """Return a signal smoothed, and scaled to a standard deviation of 1."""
    margin = len(SMOOTHING) // 2
    convolved = np.convolve(signal - signal.mean(), SMOOTHING)
    smooth = convolved[margin:-margin].astype(np.float64)
    return (smooth / (smooth.std() + 1e-12)).round(2).tolist()
