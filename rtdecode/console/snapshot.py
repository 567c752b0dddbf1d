"""The state of a run, as the JSON that the page reads and the terminal draws."""

from typing import Any, TypedDict


class Answer(TypedDict):
    """The latest decision, the whole of a trial that has ended, or a search's latest position."""

    ranked: list[tuple[str, float]]  # names with their probabilities, the likeliest first
    tracking: float  # the probability that the brain follows any of the speech
    time: float
    candidates: int  # how many there were
    of_talkers: bool  # they spoke at once


class TrialResult(TypedDict):
    trial: int
    answer: str | None
    after: float | None  # the seconds after which it was identified, if it was
    heard: str | None
    right: bool | None  # None if the trial does not count


class CalibrationProgress(TypedDict):
    looks: list[dict[str, Any]]  # each measurement of the accuracy, as its `calibration` event
    target: float | None
    planned: float | None  # the seconds that it lasts, unless it is stopped


class Snapshot(TypedDict):
    """The first six are of the run's `start`."""

    mode: str
    source: str
    method: str
    delay: float
    window: float
    candidates: int
    status: dict[str, Any]  # the fields of the latest `status` event
    answer: Answer | None
    verdict: str | None
    trial: int | None  # that is under way
    talkers: int  # who speak at once in it, or 0
    alarms: list[str]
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
