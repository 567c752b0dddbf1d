"""The dictionaries in an evaluation's JSON. Their keys are a stored format, and never change.

Accuracies and other shares run from 0 to 1, and times are in seconds.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from itertools import compress
from typing import Any, NotRequired, TypedDict, cast

import numpy as np

from rtdecode.decoding.attention import Switching
from rtdecode.decoding.selections import BlockFigures
from rtdecode.dsp.iir import pass_band
from rtdecode.dsp.stage import Stage
from rtdecode.models.model import Model
from rtdecode.models.record import SensorResponse
from rtdecode.signals.info import Coils, sensor_kinds
from rtdecode.support.arrays import Array
from rtdecode.support.metadata import Value

SIGNIFICANT_DIGITS = 4


class AccuracyRow(TypedDict):
    """The accuracy for one window length, number of candidates and number of repeats."""

    window: float
    candidates: int
    repeats: int  # trials that were pooled for each answer
    against_all: bool  # the candidates are all the segments of the speech
    tests: int
    accuracy: float
    chance: float
    bits_per_minute: float  # the information transfer rate (ITR)
    low: float | None  # the 95% confidence interval (CI) of the accuracy
    high: float | None
    p_value: float | None  # one-sided, against chance
    q_value: float | None  # the false discovery rate, over the rows of this table
    effective_tests: float | None  # the independent tests that p is worth; version 0.1 has none
    reversed: float | None  # the accuracy with time reversed, in the signal or the speech
    mismatched: float | None  # the accuracy with the signal paired with other speech


class CalibrationBin(TypedDict):
    """The answers whose stated probability lies in one tenth of its range."""

    confidence: float  # the mean of that probability
    accuracy: float
    tests: int


class CalibrationSummary(TypedDict):
    """Probability calibration: how well the stated probabilities match the accuracy."""

    error: float  # the expected calibration error
    bins: list[CalibrationBin]


class EarlySummary(TypedDict):
    """The outcome of dynamic stopping, which decides a trial as soon as the error rate allows."""

    trials: int
    decided: int
    wrong: int
    mean_time: float | None
    median_time: float | None
    named_when_absent: int  # trials that named a candidate with the true speech left out
    times: list[float]  # of the decisions, in rising order


class SwitchDuration(TypedDict):
    """The minimal expected switch duration, and the window and accuracy that give it."""

    seconds: float
    window: float
    accuracy: float


class StoredSensorResponse(TypedDict):
    """A `SensorResponse` as nested lists, with the names of its channels."""

    ch_types: list[str]
    positions: list[list[float]] | None
    patterns: list[list[float]]
    times: NotRequired[list[float]]
    response: NotRequired[list[list[float]]]
    floor: NotRequired[list[float]]
    coils: NotRequired[dict[str, Any]]  # the fields of `Coils`
    ch_names: list[str] | None


class Level(TypedDict):
    """The trials that share one value of a condition. A group's is the mean of its listeners."""

    value: Value
    number: float | None  # that of a value such as "-5 dB"
    listeners: NotRequired[int]  # of a group, who have a tracking at this level
    trials: int
    seconds: float
    r: float | None
    tracking: float | None
    low: float | None  # the 95% CI of the neural tracking index
    high: float | None
    noise_floor: float | None  # the index that is exceeded one time in twenty with no response
    shift: float | None  # by how much the response is later than the model's, if it is clear
    shift_low: float | None  # its 95% CI
    shift_high: float | None
    accuracy: list[AccuracyRow]


class Contrast(TypedDict):
    """The `first` level minus the `second`."""

    measure: str  # "tracking" or, for a group, also "accuracy"
    first: Value
    second: Value
    difference: float
    low: float  # its 95% CI, which is not corrected
    high: float
    p_value: float  # two-sided, with Holm's correction for the measure's other contrasts


class Threshold(TypedDict):
    """A sigmoid of neural tracking against a numeric condition x. Its midpoint is the threshold.

    tracking = height / (1 + exp(−(x − midpoint) / width)). It falls if the width is below 0.
    """

    midpoint: float
    low: float  # its 95% CI
    high: float
    width: float
    height: float


class ByColumn(TypedDict):
    """A result, broken down by one column of the trials' metadata."""

    column: str
    unit: str | None  # of its levels, if they are texts such as "-5 dB"
    levels: list[Level]
    contrasts: list[Contrast]
    p_value: float | None  # of any two levels differing in tracking
    threshold: Threshold | None
    no_threshold: str | None  # why there is none
    notes: list[str]
    scales: NotRequired[list[float]]  # of a group: the factor of each listener's tracking


class Result(TypedDict):
    """One listener under one condition. A test leaves out the keys that it does not give."""

    listener: str | None
    method: str
    lags: list[float] | None
    sensors: str | None  # the name of a sensor group
    speech: NotRequired[str]  # "new speech" or "known items", for a model that remembers
    seconds: float  # of signal that was tested
    repeated_speech: NotRequired[float]  # the share of it whose speech had been heard before
    early_candidates: NotRequired[int]  # the number of candidates for dynamic stopping
    early_limit: NotRequired[float]  # the seconds that a trial with dynamic stopping could last
    between_trials: NotRequired[float]  # the seconds from an answer to the next onset
    rest_trials: NotRequired[int]  # in which all the talkers were ignored
    portrait: NotRequired[StoredSensorResponse]  # of the last model that was fitted
    fitted: NotRequired[dict[str, Any]]  # that model's settings
    score_matrix: NotRequired[list[list[float]]]  # each segment's signal × each segment's speech
    items: NotRequired[int]  # in a test of pairs
    reconstruction: NotRequired[list[float]]  # its leave-one-out r, and that with labels permuted
    talkers: NotRequired[int]  # who spoke at once, and were each answer's candidates
    partitions: NotRequired[list[list[float]]]  # accuracies, as random partitions × rows
    quality: NotRequired[dict[str, Any]]  # what `train` reports of the same trials
    p_value: NotRequired[float | None]  # of the one test that the verdict rests on
    listeners: NotRequired[int]  # the number of listeners in a group's result
    following: NotRequired[int]  # those of them whose own p_value is below 0.05
    any_p_value: NotRequired[float]  # of the test that at least one of them follows the speech
    broken_windows: NotRequired[list[float]]  # left out, as too much of their signal is missing
    is_cross_validated: NotRequired[bool]  # false if one fitted model gave all the answers
    input_summary: NotRequired[list[str]]  # its lines
    warnings: NotRequired[list[str]]
    doubts: NotRequired[list[str]]  # those of the warnings that undermine the verdict
    accuracy: list[AccuracyRow]
    calibration: NotRequired[CalibrationSummary]
    early: NotRequired[EarlySummary]
    selections: NotRequired[BlockFigures]  # of the same trials, as a run gives those of a block
    switch_duration: NotRequired[SwitchDuration | None]
    switching: NotRequired[Switching]  # how well decoded attention followed cues to live talkers
    trials: NotRequired[list[dict[str, Any]]]
    by: NotRequired[ByColumn]


def model_details(model: Model) -> dict[str, Any]:
    """Return a result's keys about its last model, with what a paper's methods must state."""
    measured = model.record.sensor_response
    types = (
        [""] * model.n_channels
        if measured is None
        else sensor_kinds(measured.ch_types, measured.coils)
    )
    fitted = model.settings | preprocessing(model.brain, model.rate, types, model.used)
    fitted |= {"method": model.method, "variates": model.n_variates}
    details: dict[str, Any] = {"fitted": fitted}
    if measured is not None:
        details["portrait"] = store_sensor_response(model)
    return details


def preprocessing(
    stages: Sequence[Stage], rate: float, ch_types: Sequence[str], is_used: Array
) -> dict[str, Any]:
    """Return the rate, the pass band and the channels of the very stages that were run."""
    return {
        "rate": rate,
        "band": pass_band(stages, rate),
        "channels": int(is_used.sum()),
        "ch_types": dict(Counter(compress(ch_types, is_used))),
    }


def store_sensor_response(model: Model) -> StoredSensorResponse:
    """Return a trained model's sensor response as lists of rounded numbers."""
    measured = model.record.sensor_response
    assert measured is not None
    stored: dict[str, Any] = {
        "ch_types": list(measured.ch_types),
        "positions": None if measured.positions is None else _rounded(measured.positions),
        "patterns": _rounded(measured.patterns),
    }
    if measured.times is not None and measured.response is not None:
        stored["times"] = _rounded(measured.times)
        stored["response"] = _rounded(measured.response)
    if measured.floor is not None:
        stored["floor"] = _rounded(measured.floor)
    if measured.coils is not None:
        fields = asdict(measured.coils).items()
        stored["coils"] = {name: np.asarray(value).tolist() for name, value in fields}
    stored["ch_names"] = None if model.ch_names is None else list(model.ch_names)
    return cast(StoredSensorResponse, stored)


def restore_sensor_response(stored: StoredSensorResponse) -> SensorResponse:
    """Undo `store_sensor_response`, but for its rounding."""
    return SensorResponse(
        ch_types=tuple(stored["ch_types"]),
        positions=_array_or_none(stored["positions"]),
        patterns=np.array(stored["patterns"]),
        times=_array_or_none(stored.get("times")),
        response=_array_or_none(stored.get("response")),
        floor=_array_or_none(stored.get("floor")),
        coils=_coils_of(stored["coils"]) if "coils" in stored else None,
    )


def _coils_of(stored: dict[str, Any]) -> Coils:
    device_to_head = _array_or_none(stored["device_to_head"])
    return Coils(
        tuple(stored["kinds"]), np.array(stored["axes"]), device_to_head, stored["kit_system"]
    )


def _rounded(values: Array) -> list[Any]:
    flat = [float(f"{value:.{SIGNIFICANT_DIGITS}g}") for value in values.ravel()]
    return np.array(flat).reshape(values.shape).tolist()


def _array_or_none(values: list[Any] | None) -> Array | None:
    return None if values is None else np.array(values)
