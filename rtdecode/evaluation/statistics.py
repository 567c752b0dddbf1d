"""Summaries of held-out answers."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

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
        reversed=None,
        mismatched=None,
    )


def n_independent(n_tests: int, repeated_share: float) -> int:
    """Return how many tests there were on distinct speech.

    Two hearings of a passage are easy or hard together, and meet the same wrong candidates.
    """
    return max(round(n_tests * (1 - repeated_share)), 1)


def repeated_share(result: Mapping[str, Any]) -> float:
    """Return the share of a result's tests that repeat others, in their speech or their trials.

    Random partitions draw on the same trials again and again, so together they count as one.
    """
    if "partitions" in result:
        return 1 - 1 / len(result["partitions"])
    return result.get("repeated_speech", 0.0)


def binomial_p_value(accuracy: float, n_tests: int, chance: float) -> float:
    """Return P(X ≥ k) for k = accuracy · n_tests, in a form that takes a fractional k."""
    n_right = accuracy * n_tests
    return float(stats.beta.cdf(chance, n_right, n_tests - n_right + 1)) if accuracy else 1.0


def binomial_interval(accuracy: float, n_tests: int) -> tuple[float, float]:
    """Return Clopper and Pearson's 95% interval."""
    n_right = accuracy * n_tests
    n_wrong = n_tests - n_right
    low = stats.beta.ppf(0.025, n_right, n_wrong + 1) if accuracy > 0 else 0.0
    high = stats.beta.ppf(0.975, n_right + 1, n_wrong) if accuracy < 1 else 1.0
    return float(low), float(high)


def accuracy_rows(answers: Answers, repeated_share: float = 0.0) -> list[AccuracyRow]:
    """Return a row for each window length, number of candidates and number of repeats.

    `repeated_share` of the speech had been heard before, and adds nothing to the certainty.
    """
    real = _rightness_by_row(answers.real)
    backwards = _rightness_by_row(answers.reversed)
    mismatched = _rightness_by_row(answers.mismatched)
    rows = []
    for key in sorted(real, key=_table_order):
        n_right = sum(real[key])
        n_tests = len(real[key])
        row = new_row(
            key.window, key.n_candidates, n_tests, n_right / n_tests, key.repeats, key.against_all
        )
        n_counted = n_independent(n_tests, repeated_share)
        row["low"], row["high"] = binomial_interval(row["accuracy"], n_counted)
        row["p_value"] = binomial_p_value(row["accuracy"], n_counted, row["chance"])
        if key in backwards:
            row["reversed"] = float(np.mean(backwards[key]))
        if key in mismatched:
            row["mismatched"] = float(np.mean(mismatched[key]))
        rows.append(row)
    return rows


def _rightness_by_row(answers: Sequence[Answer]) -> dict[_RowKey, list[bool]]:
    by_row: dict[_RowKey, list[bool]] = {}
    for answer in answers:
        key = _RowKey(answer.window, answer.n_candidates, answer.repeats, answer.against_all)
        by_row.setdefault(key, []).append(answer.is_right)
    return by_row


def _table_order(key: _RowKey) -> tuple[float, ...]:
    """Sort by candidates, then window, then repeats. "All" comes last, whatever its number."""
    n_candidates = math.inf if key.against_all else key.n_candidates
    return n_candidates, key.window, key.repeats


def pooled_pairs_row(rows: Sequence[AccuracyRow]) -> AccuracyRow:
    """Return the listeners' mean in a test of pairs, with p-values combined by Fisher's method."""
    pooled = new_row(
        window=round(_mean([row["window"] for row in rows]), 2),
        n_candidates=2,
        n_tests=sum(row["tests"] for row in rows),
        accuracy=_mean([row["accuracy"] for row in rows]),
    )
    if rows[0]["p_value"] is not None:
        pooled["p_value"] = float(stats.combine_pvalues([row["p_value"] for row in rows]).pvalue)
    for control in CONTROLS:
        if rows[0][control] is not None:
            pooled[control] = _mean([row[control] for row in rows])
    return pooled


def _mean(values: Sequence[float | None]) -> float:
    return float(np.array(values).mean())


def add_q_values(rows: Sequence[AccuracyRow]) -> None:
    """Give each row the false discovery rate at which it stands (Benjamini and Hochberg)."""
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
