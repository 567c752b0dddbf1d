"""Summaries of held-out answers."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import stats

from rtdecode.evaluation.schema import (
    CONTROLS,
    AccuracyRow,
    CalibrationBin,
    CalibrationSummary,
    EarlySummary,
)
from rtdecode.evaluation.scoring import Answer, Answers, EarlyDecision
from rtdecode.models.validation.inference import (
    cross_validated_certainty,
    group_interval,
    group_p_value,
    independent_certainty,
)
from rtdecode.models.validation.quality import QUALITY_CANDIDATES, QUALITY_WINDOW
from rtdecode.support.arrays import Array

N_BINS = 10  # of equal width, for the stated probabilities


class _RowKey(NamedTuple):
    """What the answers in one row of the table have in common."""

    window: float
    n_candidates: int
    repeats: int
    against_all: bool


def bits_per_minute(accuracy: float, n_candidates: int, seconds: float) -> float:
    """Return Wolpaw's information rate, with no pause between windows; 0 at or below chance.

    An answer among N at the accuracy P holds log₂ N + P log₂ P + (1 − P) log₂((1 − P) / (N − 1))
    bits.
    """
    if accuracy <= 1 / n_candidates:
        return 0.0
    bits = math.log2(n_candidates) + accuracy * math.log2(accuracy)
    wrong = 1 - accuracy
    if wrong:
        bits += wrong * math.log2(wrong / (n_candidates - 1))
    return bits * 60 / seconds


def new_row(
    window: float,
    n_candidates: int,
    n_tests: int,
    accuracy: float,
    repeats: int = 1,
    against_all: bool = False,
) -> AccuracyRow:
    """Return a row of the table, with None for what is yet to be known."""
    return AccuracyRow(
        window=window,
        candidates=n_candidates,
        repeats=repeats,
        against_all=against_all,
        tests=n_tests,
        accuracy=accuracy,
        chance=1 / n_candidates,
        bits_per_minute=bits_per_minute(accuracy, n_candidates, window * repeats),
        low=None,
        high=None,
        p_value=None,
        q_value=None,
        effective_tests=None,
        reversed=None,
        mismatched=None,
    )


def n_independent(n_tests: int, result: Mapping[str, Any]) -> int:
    """Return how many of a result's tests count, where it has no clusters to measure that by.

    Random partitions draw on the same trials again and again, so together they count as one. In a
    result of version 0.1, so do the hearings of one passage.
    """
    share = 1 - result.get("repeated_speech", 0.0)
    if "partitions" in result:
        share = 1 / len(result["partitions"])
    return max(round(n_tests * share), 1)


def accuracy_rows(
    answers: Answers, clusters: Sequence[int] | None = None, result: Mapping[str, Any] | None = None
) -> list[AccuracyRow]:
    """Return a row for each window length, number of candidates and number of repeats.

    Cross-validated answers come with their `clusters`. For others, see `n_independent`.
    """
    real = _by_row(answers.real)
    controls = {control: getattr(answers, control) for control in CONTROLS}
    of_controls = {control: _by_row(listed) for control, listed in controls.items()}
    rows = []
    for key in sorted(real, key=_table_order):
        rights = np.array([answers.real[index].is_right for index in real[key]], float)
        accuracy = float(rights.mean())
        row = new_row(
            key.window, key.n_candidates, len(rights), accuracy, key.repeats, key.against_all
        )
        if clusters is None:
            n_counted = n_independent(len(rights), result or {})
            certainty = independent_certainty(accuracy, n_counted, row["chance"])
        else:
            of_row = np.array([clusters[index] for index in real[key]])
            certainty = cross_validated_certainty(rights, of_row, row["chance"])
        row["low"], row["high"], row["p_value"], n_effective = certainty
        row["effective_tests"] = round(n_effective, 1)
        for control in CONTROLS:
            if key in of_controls[control]:
                indices = of_controls[control][key]
                row[control] = _mean([controls[control][index].is_right for index in indices])
        rows.append(row)
    return rows


def _by_row(answers: Sequence[Answer]) -> dict[_RowKey, list[int]]:
    """Return the indices of each row's answers."""
    by_row: dict[_RowKey, list[int]] = {}
    for index, answer in enumerate(answers):
        key = _RowKey(answer.window, answer.n_candidates, answer.repeats, answer.against_all)
        by_row.setdefault(key, []).append(index)
    return by_row


def _table_order(key: _RowKey) -> tuple[float, ...]:
    """Sort by candidates, then window, then repeats. "All" comes last, whatever its number."""
    n_candidates = math.inf if key.against_all else key.n_candidates
    return n_candidates, key.window, key.repeats


def group_rows(tables: Sequence[Sequence[AccuracyRow]], is_of_pairs: bool) -> list[AccuracyRow]:
    """Return the mean over the listeners' tables, with intervals and p-values over listeners.

    A test of pairs has one row, whose window is each listener's own.
    """
    by_key: dict[_RowKey, list[AccuracyRow]] = {}
    for row in (row for table in tables for row in table):
        window = 0.0 if is_of_pairs else row["window"]
        key = _RowKey(window, row["candidates"], row["repeats"], row["against_all"])
        by_key.setdefault(key, []).append(row)
    return [_group_row(key, by_key[key]) for key in sorted(by_key, key=_table_order)]


def _group_row(key: _RowKey, rows: Sequence[AccuracyRow]) -> AccuracyRow:
    def column(name: str) -> Array:
        return np.array([cast(dict[str, Any], row).get(name) for row in rows], float)

    accuracies = column("accuracy")
    window = key.window or round(float(column("window").mean()), 2)
    n_tests = int(column("tests").sum())
    pooled = new_row(
        window, key.n_candidates, n_tests, float(accuracies.mean()), key.repeats, key.against_all
    )
    if rows[0]["low"] is not None:
        pooled["low"], pooled["high"] = group_interval(accuracies, column("low"), column("high"))
        pooled["effective_tests"] = round(float(column("effective_tests").sum()), 1)
    if rows[0]["p_value"] is not None:
        pooled["p_value"] = group_p_value(column("p_value").tolist())
    for control in CONTROLS:
        values = [row[control] for row in rows if row[control] is not None]
        pooled[control] = _mean(values) if values else None
    return pooled


def _mean(values: Sequence[float | None]) -> float:
    return float(np.array(values).mean())


def main_row(tables: Sequence[Sequence[AccuracyRow]]) -> AccuracyRow | None:
    """Return the first table's row nearest to ten candidates in 5 s, if possible one in all."""
    tables = [table for table in tables if table]
    if not tables:
        return None
    shared = [row for row in tables[0] if all(row_like(row, table) for table in tables)]

    def distance(row: AccuracyRow) -> tuple[float, ...]:
        of_candidates = abs(math.log(row["candidates"] / QUALITY_CANDIDATES))
        of_window = abs(math.log(row["window"] / QUALITY_WINDOW))
        return row["against_all"], of_candidates, of_window, row["repeats"]

    return min(shared or tables[0], key=distance)


def row_like(row: AccuracyRow, table: Sequence[AccuracyRow]) -> AccuracyRow | None:
    """Return the row of a table that rests on the same windows and candidates as `row`."""
    return next((other for other in table if _key_of(other) == _key_of(row)), None)


def _key_of(row: AccuracyRow) -> _RowKey:
    return _RowKey(row["window"], row["candidates"], row["repeats"], row["against_all"])


def holm(p_values: Sequence[float]) -> list[float]:
    """Return p-values that allow for their number (Holm, 1979)."""
    order = np.argsort(p_values)
    corrected = np.empty(len(order))
    times_those_left = np.take(p_values, order) * np.arange(len(order), 0, -1)
    corrected[order] = np.maximum.accumulate(times_those_left)
    return corrected.clip(max=1).tolist()


def add_q_values(rows: Sequence[AccuracyRow]) -> None:
    """Give each row of a table its false discovery rate (Benjamini and Hochberg)."""
    tested = [row for row in rows if row["p_value"] is not None]
    if tested:
        q_values = stats.false_discovery_control([row["p_value"] for row in tested])
        for row, q_value in zip(tested, q_values, strict=True):
            row["q_value"] = float(q_value)


def calibration_summary(answers: Sequence[Answer]) -> CalibrationSummary:
    """Return confidence beside accuracy in each bin, and the expected calibration error.

    That is Σ (n_bin / n) |confidence − accuracy| over the bins.
    """
    confidence = np.array([answer.confidence for answer in answers])
    is_right = np.array([answer.is_right for answer in answers])
    bin_numbers = np.minimum((confidence * N_BINS).astype(int), N_BINS - 1)
    bins = []
    for number in np.unique(bin_numbers):
        in_bin = bin_numbers == number
        bins.append(
            CalibrationBin(
                confidence=float(confidence[in_bin].mean()),
                accuracy=float(is_right[in_bin].mean()),
                tests=int(in_bin.sum()),
            )
        )
    summed_gaps = np.bincount(bin_numbers, weights=confidence - is_right)
    return CalibrationSummary(error=float(np.abs(summed_gaps).sum() / len(answers)), bins=bins)


def early_summary(trials: Sequence[EarlyDecision]) -> EarlySummary:
    """Count how the trials ended, and tell how soon."""
    decided = [trial for trial in trials if trial.seconds is not None]
    times = sorted(trial.seconds for trial in trials if trial.seconds is not None)
    return EarlySummary(
        trials=len(trials),
        decided=len(decided),
        wrong=sum(not trial.is_right for trial in decided),
        mean_time=float(np.mean(times)) if times else None,
        median_time=float(np.median(times)) if times else None,
        named_when_absent=sum(trial.is_false_alarm for trial in trials),
        times=times,
    )
