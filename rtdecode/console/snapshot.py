"""The state of a run, as the JSON that the page reads and the terminal draws."""

from typing import Any, TypedDict


class Answer(TypedDict):
    """The latest decision, the whole of a trial so far, or a search's latest position."""

    ranked: list[tuple[str, float]]  # names with their probabilities, the likeliest first
    tracking: float  # the probability that the brain follows any of the speech
    time: float
    candidates: int  # how many there were
    of_talkers: bool  # they spoke at once
    has_evidence: bool  # since the onset, which a run with no error rate does not add up


class TrialResult(TypedDict):
    trial: int
    answer: str | None
    after: float | None  # the seconds after which it was identified, if it was
    heard: str | None
    right: bool | None  # None if the trial does not count
    unfinished: str | None  # why it has no answer: "no signal", "learning" or "cut short"


class CalibrationProgress(TypedDict):
    looks: list[dict[str, Any]]  # each measurement of the accuracy, as its `calibration` event
    target: float | None
    planned: float | None  # the seconds that it lasts, unless it is stopped


class Outcome(TypedDict):
    """How a run or a calibration ended, as far as that is known yet."""

    recording: str | None  # a sentence on it
    error: str | None
    saved: dict[str, Any] | None  # a calibration's model: its "path", "quality" and "verdict"


class Snapshot(TypedDict):
    """The first six are of the run's `start`."""

    mode: str
    source: str
    method: str
    delay: float
    window: float
    candidates: int
    status: dict[str, Any]  # the fields of the latest `status` event
    answer: Answer | None  # of the latest window or, between trials, of the last trial
    of_trial: Answer | None  # from all of the latest trial so far
    verdict: str | None
    trial: int | None  # that is under way
    talkers: int  # who speak at once in it, or 0
    ears: dict[str, str]  # of those who are heard on one side
    alarms: list[str]
    remedies: list[str]  # for each alarm, what to check; empty if it says so itself
    lacks_signal: bool  # the brain's stream is lost or silent
    learning: str | None  # under `auto`, how far that is
    is_learning: bool  # no trial can be identified yet
    outcome: Outcome | None  # once it has ended
    notes: list[str]
    bad_channels: dict[str, str]  # each with its state
    lines: list[dict[str, Any]]  # of the chart of evidence
    marks: list[dict[str, Any]]  # the events on that chart
    span: tuple[float, float]  # the signal times at that chart's edges
    origin: float  # the signal time from which its axis counts
    trace: list[list[float]] | None
    trials: list[TrialResult]
    right: int
    known: int
    chance: float | None  # of those trials
    log: list[str]
    markers: list[str]  # the latest, each with its time
    tracking_index: float | None
    sound_delay: float | None  # as the brain tells it, if that is tracked
    gains: dict[str, float]  # of the trial's talkers, if they are steered
    has_played_all: bool
    calibration: CalibrationProgress | None
