"""The state of a run, as the JSON that the page reads and the terminal draws."""

from dataclasses import dataclass, field
from typing import Any, TypedDict

from rtdecode.decoding.selections import BlockFigures
from rtdecode.lab.console.alarms import Alarm


class ShownAnswer(TypedDict):
    """The latest decision, the whole of a trial so far, or a search's latest position."""

    ranked: list[tuple[str, float]]  # names with their probabilities, the likeliest first
    tracking: float  # the probability that the brain follows any of the speech
    time: float
    candidates: int  # how many there were
    of_talkers: bool  # they spoke at once
    nobody: float  # the probability that none of the talkers is attended now; else 0
    has_evidence: bool  # since the onset, which a run with no error rate does not add up


class TrialResult(TypedDict):
    """How one trial ended."""

    trial: int
    answer: str | None
    after: float | None  # the seconds after which it was identified, if it was
    heard: str | None
    right: bool | None  # None if the trial does not count
    unfinished: str | None  # why it has no answer: "no signal", "learning" or "cut short"
    at_rest: bool  # its talkers were all to be ignored, so that no answer is right
    is_forced: bool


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
    trace: list[list[float]] | None = None

    # The trial under way.
    trial: int | None = None
    talkers: int = 0  # who speak at once in it
    ears: dict[str, str] = field(default_factory=dict)  # of those who are heard on one side
    gains: dict[str, float] = field(default_factory=dict)  # of its talkers, if they are steered
    answer: ShownAnswer | None = None  # of the latest window or, between trials, of the last trial
    of_trial: ShownAnswer | None = None  # from all of the latest trial so far
    verdict: str | None = None
    tracking_index: float | None = None
    sound_delay: float | None = None  # as the brain's response shows it, if that is tracked

    # The chart of evidence.
    lines: list[dict[str, Any]] = field(default_factory=list)
    marks: list[dict[str, Any]] = field(default_factory=list)  # the events on it
    span: tuple[float, float] = (0.0, 0.0)  # the signal times at its edges
    origin: float = 0.0  # the signal time from which its axis counts

    # Troubles.
    alarms: list[Alarm] = field(default_factory=list)
    bad_channels: dict[str, str] = field(default_factory=dict)  # each with its state
    lacks_signal: bool = False  # the brain's stream is lost or silent

    # The run so far. Each list has only its latest entries.
    trials: list[TrialResult] = field(default_factory=list)
    known: int = 0  # the trials that had an answer, and whose speech is known
    right: int = 0  # the right ones among those
    identified: int = 0  # the ones among those that dynamic stopping ended
    wrongly_identified: int = 0
    chance: float | None = None  # of the known trials
    blocks: list[BlockFigures] = field(default_factory=list)  # if the run is one of selections
    log: list[str] = field(default_factory=list)
    markers: list[str] = field(default_factory=list)  # each with its time
    notes: list[str] = field(default_factory=list)
    learning: str | None = None  # under `auto`, how far that is
    is_learning: bool = False  # no trial can be identified yet
    has_played_all: bool = False
    calibration: CalibrationProgress | None = None

    # Once it has ended.
    outcome: Conclusion | None = None
    input_summary: list[str] = field(default_factory=list)  # the lines of its input summary
    switching: str | None = None  # how well auditory attention decoding (AAD) followed any cues
