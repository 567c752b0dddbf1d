"""The state of a run, as the JSON that the page reads and the terminal draws."""

from dataclasses import dataclass, field
from typing import Any, TypedDict

from rtdecode.decoding.attention import Switching
from rtdecode.decoding.selections import BlockFigures
from rtdecode.lab.console.alarms import Alarm
from rtdecode.lab.console.history import Trouble
from rtdecode.lab.console.trials import Score, ShownAnswer, TrialResult


class CalibrationProgress(TypedDict):
    """How far a calibration session has come."""

    looks: list[dict[str, Any]]  # each measurement of the accuracy, as its `calibration` event
    target: float | None
    planned: float | None  # the seconds that it lasts, unless it is stopped


class Conclusion(TypedDict):
    """How a run or a calibration session ended, as far as that is known yet."""

    recording: str | None  # a sentence on it
    error: str | None
    saved: dict[str, Any] | None  # a session's model: its "path", "quality" and "verdict"


@dataclass
class ConsoleState:
    """All that the console shows. The first six fields are those of the run's `start` event."""

    mode: str = "identify"
    source: str = ""
    method: str = ""
    delay: float = 0.0
    window: float = 0.0
    candidates: int = 0
    status: dict[str, Any] = field(default_factory=lambda: {"signal_time": 0.0})  # its latest event
    time_of_day: str = ""  # at that moment, if it is known
    trace: list[list[float]] | None = None

    # The trial under way.
    trial: int | None = None
    talkers: int = 0  # who speak at once in it
    is_live: bool = False  # they are microphones, so that the trial is only a cue
    cued: str | None = None  # the talker who is to be attended
    is_at_rest: bool = False  # none is
    attended: str | None = None  # the talker that attention is on
    selected: str | None = None  # its one answer, once it has one
    ears: dict[str, str] = field(default_factory=dict)  # of those who are heard on one side
    gains: dict[str, float] = field(default_factory=dict)  # of its talkers, if they are steered
    answer: ShownAnswer | None = None  # of the latest window or, between trials, of the last trial
    of_trial: ShownAnswer | None = None  # from all of the latest trial so far
    verdict: str | None = None
    tracking_index: float | None = None
    sound_delay: float | None = None  # as the brain's response shows it, if that is tracked

    # A search.
    position: float = 0.0  # seconds into the likeliest recording
    is_located: bool = False
    first_located: float | None = None  # a signal time

    # The chart of evidence.
    lines: list[dict[str, Any]] = field(default_factory=list)
    marks: list[dict[str, Any]] = field(default_factory=list)  # the events on it
    span: tuple[float, float] = (0.0, 0.0)  # the signal times at its edges
    origin: float = 0.0  # the signal time from which its axis counts

    # Troubles.
    alarms: list[Alarm] = field(default_factory=list)
    troubles: list[Trouble] = field(default_factory=list)  # of the whole run so far
    bad_channels: dict[str, str] = field(default_factory=dict)  # each with its state
    lacks_signal: bool = False  # the brain's stream is lost or silent
    lacks_sound: bool = False  # so are all the live talkers' microphones

    # The run so far. Each list has only its latest entries.
    trials: list[TrialResult] = field(default_factory=list)
    score: Score = field(default_factory=Score)
    has_selections: bool = False  # among talkers, where a mere guess counts for nothing
    blocks: list[BlockFigures] = field(default_factory=list)  # if the run is one of selections
    log: list[str] = field(default_factory=list)
    markers: list[str] = field(default_factory=list)  # each with its time
    notes: list[str] = field(default_factory=list)
    learning: str | None = None  # under `auto`, how far that is
    is_learning: bool = False  # no trial can be identified yet
    has_learnt: bool = False  # some could be, at least for a while
    has_played_all: bool = False
    calibration: CalibrationProgress | None = None

    # Once it has ended.
    outcome: Conclusion | None = None
    input_summary: list[str] = field(default_factory=list)  # the lines of its input summary
    switching: Switching | None = None  # how well attention followed any cues to live talkers
