"""Statistics of held-out answers: accuracy, information transfer rate (ITR) and switch duration.

The switch duration rates auditory attention decoding (AAD) as the control of a gain with N steps,
which is a Markov chain. Each decision takes τ seconds, is right with the probability p, and moves
the gain one step. N is the smallest, and at least 5, at which the gain is in its top 35% for 80% of
the time. The expected switch duration is the mean time to get there after a switch of attention.
The minimal expected switch duration (MESD) is that at the best τ, with the accuracy interpolated
between the windows tested.

Geirnaert, Francart and Bertrand (2020). An interpretable performance metric for auditory attention
decoding algorithms in a context of neuro-steered gain control. IEEE Transactions on Neural Systems
and Rehabilitation Engineering 28(1), 307–317.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import stats

from rtdecode.decoding.selections import bits_per_selection
from rtdecode.evaluation.answers import ABSENT, CONTROLS, REAL, ROW_KEYS, STOPPING
from rtdecode.evaluation.schema import (
    AccuracyRow,
    CalibrationBin,
    CalibrationSummary,
    EarlySummary,
    SwitchDuration,
)
from rtdecode.support.arrays import Array
from rtdecode.training.inference import (
    group_interval,
    group_p_value,
    held_out_certainty,
    independent_certainty,
)
from rtdecode.training.quality import QUALITY_CANDIDATES, QUALITY_WINDOW

N_BINS = 10  # of equal width, for the stated probabilities

COMFORT_PROBABILITY = 0.8  # P₀
COMFORT = 0.65  # c
MIN_STATES = 5
N_INTERPOLATED = 1000
USABLE_ACCURACIES = (0.505, 1 - 1e-9)  # below the first, a switch takes hours


def bits_per_minute(accuracy: float, n_candidates: int, seconds: float) -> float:
    """Return Wolpaw's ITR in bit/min, with no pause between windows; 0 at or below chance."""
    return bits_per_selection(accuracy, n_candidates) * 60 / seconds


def new_row(
    window: float,
    n_candidates: int,
    n_tests: int,
    accuracy: float,
    repeats: int = 1,
    against_all: bool = False,
) -> AccuracyRow:
    """Return a row of the accuracy table, with None for its statistics and its controls."""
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
    """Return the effective number of a result's tests, where it has no clusters to estimate it by.

    Random partitions draw on the same trials again and again, so together they count as one. In a
    result of version 0.1, so do the presentations of one segment.
    """
    share = 1 - result.get("repeated_speech", 0.0)
    if "partitions" in result:
        share = 1 / len(result["partitions"])
    return max(round(n_tests * share), 1)


def accuracy_rows(
    answers: pd.DataFrame, result: Mapping[str, Any] | None = None
) -> list[AccuracyRow]:
    """Return a row for each window length, number of candidates and number of repeats.

    Answers in decision windows have clusters. For others, see `n_independent`.
    """
    result = result or {}
    is_cross_validated = result.get("is_cross_validated", True)
    rows = []
    for key, of_row in answers.groupby(ROW_KEYS):
        window, n_candidates, repeats, against_all = cast(tuple[float, int, int, bool], key)
        real = of_row[of_row["test"] == REAL]
        if real.empty:
            continue
        correct = real["correct"].to_numpy()
        accuracy = float(correct.mean())
        row = new_row(
            float(window), int(n_candidates), len(real), accuracy, int(repeats), bool(against_all)
        )
        if real["cluster"].isna().any():
            n_counted = n_independent(len(real), result)
            certainty = independent_certainty(accuracy, n_counted, row["chance"])
        else:
            certainty = held_out_certainty(
                correct, real["cluster"].to_numpy(), row["chance"], is_cross_validated
            )
        row["low"], row["high"], row["p_value"], n_effective = certainty
        row["effective_tests"] = round(n_effective, 1)
        for control in CONTROLS:
            row[control] = _mean_or_none(of_row["correct"][of_row["test"] == control])
        rows.append(row)
    return sorted(rows, key=_table_order)


def _table_order(row: AccuracyRow) -> tuple[float, ...]:
    """Sort by candidates, then window, then repeats. "All" comes last, whatever its number."""
    n_candidates = math.inf if row["against_all"] else row["candidates"]
    return n_candidates, row["window"], row["repeats"]


def group_rows(tables: Sequence[Sequence[AccuracyRow]], is_of_pairs: bool) -> list[AccuracyRow]:
    """Return the mean over the listeners' tables, with CIs and p-values over listeners.

    A test of pairs has one row, whose window is each listener's own.
    """
    by_key: dict[tuple[Any, ...], list[AccuracyRow]] = {}
    for row in (row for table in tables for row in table):
        by_key.setdefault(() if is_of_pairs else _key_of(row), []).append(row)
    return sorted(map(_group_row, by_key.values()), key=_table_order)


def _group_row(rows: Sequence[AccuracyRow]) -> AccuracyRow:
    def column(name: str) -> Array:
        return np.array([cast(dict[str, Any], row).get(name) for row in rows], float)

    first = rows[0]
    accuracies = column("accuracy")
    windows = column("window")
    pooled = new_row(
        window=round(float(windows.mean()), 2) if np.ptp(windows) else first["window"],
        n_candidates=first["candidates"],
        n_tests=int(column("tests").sum()),
        accuracy=float(accuracies.mean()),
        repeats=first["repeats"],
        against_all=first["against_all"],
    )
    if first["low"] is not None:
        pooled["low"], pooled["high"] = group_interval(accuracies, column("low"), column("high"))
        pooled["effective_tests"] = round(float(column("effective_tests").sum()), 1)
    if first["p_value"] is not None:
        pooled["p_value"] = group_p_value(column("p_value").tolist())
    for control in CONTROLS:
        pooled[control] = _mean_or_none([row[control] for row in rows if row[control] is not None])
    return pooled


def _mean_or_none(values: Collection[Any]) -> float | None:
    return float(np.mean(list(values))) if len(values) else None


def main_row(tables: Sequence[Sequence[AccuracyRow]]) -> AccuracyRow | None:
    """Return the first table's row that is nearest to ten candidates in 5 s.

    If some rows are in all the tables, it is one of those.
    """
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


def _key_of(row: AccuracyRow) -> tuple[float, int, int, bool]:
    return row["window"], row["candidates"], row["repeats"], row["against_all"]


def wilcoxon_p_value(differences: Sequence[float]) -> float:
    """Return the two-sided p-value of Wilcoxon's signed-rank test, for paired accuracies."""
    rounded = np.round(differences, 12)  # so that equal differences tie
    return float(stats.wilcoxon(rounded).pvalue) if rounded.any() else 1.0


def holm(p_values: Sequence[float]) -> list[float]:
    """Return p-values that are corrected for multiple comparisons by Holm's method (1979)."""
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


def calibration_summary(answers: pd.DataFrame) -> CalibrationSummary:
    """Return confidence beside accuracy in each bin, and the expected calibration error.

    That is Σ (n_bin / n) |confidence − accuracy| over the bins.
    """
    real = answers[answers["test"] == REAL]
    bin_numbers = (real["confidence"] * N_BINS).astype(int).clip(upper=N_BINS - 1)
    bins = [
        CalibrationBin(
            confidence=float(in_bin["confidence"].mean()),
            accuracy=float(in_bin["drawn_correct"].mean()),
            tests=len(in_bin),
        )
        for _, in_bin in real.groupby(bin_numbers)
    ]
    gaps = [each["tests"] * abs(each["confidence"] - each["accuracy"]) for each in bins]
    return CalibrationSummary(error=sum(gaps) / len(real), bins=bins)


def early_summary(answers: pd.DataFrame) -> EarlySummary:
    """Count how the trials with dynamic stopping ended, and how soon."""
    trials = answers[answers["test"] == STOPPING]
    decided = trials[trials["time"].notna()]
    times = sorted(decided["time"].tolist())
    return EarlySummary(
        trials=len(trials),
        decided=len(decided),
        wrong=int((decided["correct"] == 0).sum()),
        mean_time=_mean_or_none(times),
        median_time=float(np.median(times)) if times else None,
        named_when_absent=int(answers["time"][answers["test"] == ABSENT].notna().sum()),
        times=times,
    )


def minimal_switch_duration(rows: Sequence[AccuracyRow]) -> SwitchDuration | None:
    """Return the MESD from two-talker rows in order of rising window; None if all are at chance."""
    windows = [row["window"] for row in rows]
    tried = np.linspace(windows[0], windows[-1], N_INTERPOLATED)
    accuracies = np.interp(tried, windows, [row["accuracy"] for row in rows])
    least, most = USABLE_ACCURACIES
    found = [
        SwitchDuration(
            seconds=expected_switch_duration(window, min(accuracy, most)),
            window=window,
            accuracy=accuracy,
        )
        for window, accuracy in zip(tried.tolist(), accuracies.tolist(), strict=True)
        if accuracy >= least
    ]
    return min(found, key=lambda design: design["seconds"], default=None)


def n_states(p: float) -> int:
    """Return N, the number of steps of the gain, for the accuracy p.

    In the steady state, step i has a probability in proportion to (p / (1 − p))ⁱ.
    """
    r = p / (1 - p)
    n = MIN_STATES
    while True:
        lowest_confident = math.floor(
            math.log(r**n * (1 - COMFORT_PROBABILITY) + COMFORT_PROBABILITY, r) + 1
        )
        if (lowest_confident - 1) / (n - 1) >= COMFORT:
            return n
        n += 1


def expected_switch_duration(window: float, p: float) -> float:
    """Return the mean seconds to reach the step k = ⌈c (N − 1) + 1⌉ from those below it.

    From step i that takes (k − i) / (2p − 1) + p (r⁻ᵏ − r⁻ⁱ) / (2p − 1)² decisions, for
    r = p / (1 − p). Before the switch, the gain was at step i with odds in proportion to r⁻ⁱ.
    """
    r = p / (1 - p)
    target = math.ceil(COMFORT * (n_states(p) - 1) + 1)
    steps = np.arange(1.0, target)
    n_decisions = (target - steps) / (2 * p - 1) + p * (r**-target - r**-steps) / (2 * p - 1) ** 2
    return window * float(np.average(n_decisions, weights=r**-steps))
