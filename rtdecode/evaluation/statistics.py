"""Summaries of held-out answers."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

from rtdecode.evaluation.outcomes import Answer, Verdict

N_BINS = 10


def bits_per_minute(accuracy: float, n_candidates: int, seconds: float) -> float:
    """Return Wolpaw's information rate, with no pause between windows; 0 at or below chance."""
    if accuracy <= 1 / n_candidates:
        return 0.0
    wrong = 1 - accuracy
    bits = math.log2(n_candidates) + accuracy * math.log2(accuracy)
    return (bits + (wrong * math.log2(wrong / (n_candidates - 1)) if wrong else 0)) * 60 / seconds


def row_of(
    window: float, n: int, tests: int, accuracy: float, repeats: int = 1, against_all: bool = False
) -> dict[str, Any]:
    """Return a row of the table, with None for what is yet to be known."""
    return {
        "window": window,
        "candidates": n,
        "repeats": repeats,
        "against_all": against_all,
        "tests": tests,
        "accuracy": accuracy,
        "chance": 1 / n,
        "bits_per_minute": bits_per_minute(accuracy, n, window * repeats),
        **dict.fromkeys(["low", "high", "p_value", "q_value", "reversed", "mismatched"]),
    }


def accuracy_rows(
    real: Sequence[Answer], controls: Mapping[str, Sequence[Answer]]
) -> list[dict[str, Any]]:
    """Return a row for each window length, number of candidates and number of repeats."""
    cells, nulls, rows = _by_cell(real), {n: _by_cell(a) for n, a in controls.items()}, []
    for cell in sorted(cells, key=lambda c: (c[3], 0 if c[3] else c[1], c[0], c[2])):
        (window, n, *rest), n_right, tests = cell, sum(cells[cell]), len(cells[cell])
        rows.append(row := row_of(window, n, tests, n_right / tests, *rest))
        row["low"], row["high"] = map(float, stats.binomtest(n_right, tests).proportion_ci())
        row["p_value"] = float(stats.binomtest(n_right, tests, 1 / n, "greater").pvalue)
        row |= {name: float(np.mean(null[cell])) for name, null in nulls.items() if cell in null}
    return rows


def _by_cell(answers: Sequence[Answer]) -> dict[tuple[Any, ...], list[bool]]:
    cells: dict[tuple[Any, ...], list[bool]] = {}
    for answer in answers:
        cells.setdefault(answer[:4], []).append(answer.is_right)
    return cells


def combined_row(rows: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Return the listeners' mean in a test of pairs, with their p-values combined as Fisher did."""

    def mean(key: str) -> Any:
        return None if rows[0][key] is None else float(np.mean([row[key] for row in rows]))

    combined = row_of(round(mean("window"), 2), 2, sum(r["tests"] for r in rows), mean("accuracy"))
    if rows[0]["p_value"] is not None:
        combined["p_value"] = float(stats.combine_pvalues([r["p_value"] for r in rows]).pvalue)
    return combined | {key: mean(key) for key in ("reversed", "mismatched")}


def control_discoveries(rows: Sequence[dict[str, Any]]) -> None:
    """Give each row the false discovery rate at which it stands (Benjamini and Hochberg)."""
    if tested := [row for row in rows if row["p_value"] is not None]:
        q_values = stats.false_discovery_control([row["p_value"] for row in tested])
        for row, q_value in zip(tested, q_values, strict=True):
            row["q_value"] = float(q_value)


def calibration(answers: Sequence[Answer]) -> dict[str, Any]:
    """Return confidence beside accuracy in ten bins, and the mean gap between them."""
    confidence = np.array([answer.confidence for answer in answers])
    right = np.array([answer.is_right for answer in answers])
    bins = np.minimum((confidence * N_BINS).astype(int), N_BINS - 1)
    return {
        "error": float(np.abs(np.bincount(bins, confidence - right)).sum() / len(answers)),
        "bins": [
            {
                "confidence": float(confidence[in_bin].mean()),
                "accuracy": float(right[in_bin].mean()),
                "tests": int(in_bin.sum()),
            }
            for in_bin in (bins == index for index in np.unique(bins))
        ],
    }


def early_decisions(verdicts: Sequence[Verdict]) -> dict[str, Any]:
    made = [verdict for verdict in verdicts if verdict.seconds is not None]
    times = sorted(verdict.seconds or 0.0 for verdict in made)
    return {
        "trials": len(verdicts),
        "decided": len(made),
        "wrong": sum(not verdict.is_right for verdict in made),
        "mean_time": float(np.mean(times)) if made else None,
        "median_time": float(np.median(times)) if made else None,
        "named_when_absent": sum(verdict.is_false_alarm for verdict in verdicts),
        "times": times,
    }
