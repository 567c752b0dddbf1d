"""Summaries of held-out answers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtdecode.evaluation.outcomes import Answer, Verdict

N_BINS = 10


def bits_per_minute(accuracy: float, n_candidates: int, seconds: float) -> float:
    """Return Wolpaw's information rate, with no pause between windows; 0 at or below chance."""
    if accuracy <= 1 / n_candidates:
        return 0.0
    wrong = 1 - accuracy
    bits = math.log2(n_candidates) + accuracy * math.log2(accuracy)
    return (bits + (wrong * math.log2(wrong / (n_candidates - 1)) if wrong else 0)) * 60 / seconds


def accuracy_rows(
    real: Sequence[Answer], controls: dict[str, Sequence[Answer]]
) -> list[dict[str, Any]]:
    """Return a row for each window length and number of candidates."""
    from scipy.stats import binomtest

    rows = []
    for window, n in sorted({answer[:2] for answer in real}, key=lambda cell: cell[::-1]):
        right, *nulls = (
            [a.is_right for a in answers if a[:2] == (window, n)]
            for answers in (real, *controls.values())
        )
        accuracy, interval = (
            sum(right) / len(right),
            binomtest(sum(right), len(right)).proportion_ci(),
        )
        rows.append(
            {
                "window": window,
                "candidates": n,
                "tests": len(right),
                "accuracy": accuracy,
                "low": float(interval.low),
                "high": float(interval.high),
                "chance": 1 / n,
                "p_value": float(binomtest(sum(right), len(right), 1 / n, "greater").pvalue),
                "bits_per_minute": bits_per_minute(accuracy, n, window),
                **{
                    name: sum(null) / len(null) if null else None
                    for name, null in zip(controls, nulls, strict=True)
                },
            }
        )
    return rows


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


def early_decisions(verdicts: Sequence[tuple[Verdict, bool]]) -> dict[str, Any]:
    made = [verdict for verdict, _ in verdicts if verdict.seconds < math.inf]
    times = sorted(verdict.seconds for verdict in made)
    return {
        "trials": len(verdicts),
        "decided": len(made),
        "wrong": sum(not verdict.is_right for verdict in made),
        "mean_time": float(np.mean(times)) if made else None,
        "median_time": float(np.median(times)) if made else None,
        "named_when_absent": sum(is_false_alarm for _, is_false_alarm in verdicts),
        "times": times,
    }
