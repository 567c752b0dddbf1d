"""Summarising a test's `Outcome` as a `Result`, for one listener and for a group."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rtdecode.decoding.attention import pooled
from rtdecode.evaluation import statistics
from rtdecode.evaluation.answers import REAL, STOPPING, Outcome
from rtdecode.evaluation.group_levels import group_by_column
from rtdecode.evaluation.levels import by_column
from rtdecode.evaluation.schema import AccuracyRow
from rtdecode.evaluation.selections import selection_figures
from rtdecode.evaluation.statistics import minimal_switch_duration
from rtdecode.models.summary import FOLLOWS_BELOW
from rtdecode.training.inference import any_p_value, group_p_value


def listener_summary(outcome: Outcome) -> dict[str, Any]:
    """Return a `Result`, without the keys that name its listener and its condition."""
    details = outcome.details
    rows = details.get("accuracy") or statistics.accuracy_rows(outcome.answers, details)
    summary = _summary(outcome, rows)
    if "by" in details:
        summary["by"] = by_column(outcome, details["by"])
        summary.pop("latencies", None)  # which its levels now hold
    return summary


def group_summary(outcomes: Sequence[Outcome], each: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Return a group's summary from `each` listener's own. The listener is the unit of analysis."""
    is_of_pairs = "accuracy" in outcomes[0].details
    rows = statistics.group_rows([one["accuracy"] for one in each], is_of_pairs)
    details = _pooled_details([outcome.details for outcome in outcomes])
    answers = pd.concat([outcome.answers for outcome in outcomes], ignore_index=True)
    summary = _summary(Outcome(details, answers), rows)

    summary["listeners"] = len(each)
    p_values = [one["p_value"] for one in each if one["p_value"] is not None]
    if p_values:
        summary["p_value"] = group_p_value(p_values)
        summary["any_p_value"] = any_p_value(p_values)
        summary["following"] = sum(p_value < FOLLOWS_BELOW for p_value in p_values)
    if "by" in each[0]:
        summary["by"] = group_by_column(outcomes, [one["by"] for one in each])
    return summary


def _summary(outcome: Outcome, rows: list[AccuracyRow]) -> dict[str, Any]:
    summary = dict(outcome.details)
    answers = outcome.answers
    rows = [row.copy() for row in rows]
    statistics.add_q_values(rows)
    # The verdict's test is fixed beforehand: training's own, or else that of the first row.
    summary["p_value"] = summary.get("quality", rows[0])["p_value"]
    summary["accuracy"] = rows
    if (answers["test"] == REAL).any():
        summary["calibration"] = statistics.calibration_summary(answers)
    if summary.get("talkers") == 2:
        summary["switch_duration"] = minimal_switch_duration(rows)
    if (answers["test"] == STOPPING).any():
        summary["early"] = statistics.early_summary(answers)
    if answers["candidates"][answers["test"] == STOPPING].any():  # version 1 did not store them
        summary["selections"] = selection_figures(answers, outcome.details)
    return summary


def _pooled_details(each: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Return those details that have a meaning for a whole group."""

    def values(key: str) -> list[Any]:
        return [details[key] for details in each if key in details]

    details: dict[str, Any] = {"seconds": round(sum(values("seconds")), 1)}
    for key in ("repeated_speech", "early_candidates", "early_limit"):
        if values(key):
            details[key] = max(values(key))
    if values("is_cross_validated"):
        details["is_cross_validated"] = any(values("is_cross_validated"))
    if values("broken_windows"):
        details["broken_windows"] = sorted(set().union(*values("broken_windows")))
    if values("between_trials"):
        details["between_trials"] = round(float(np.mean(values("between_trials"))), 2)
    if values("rest_trials"):
        details["rest_trials"] = sum(values("rest_trials"))
    n_talkers = values("talkers")
    if len(n_talkers) == len(each) and len(set(n_talkers)) == 1:
        details["talkers"] = n_talkers[0]
    if values("switching"):
        details["switching"] = pooled(values("switching"))
    if values("reconstruction"):
        details["reconstruction"] = np.mean(values("reconstruction"), axis=0).round(4).tolist()
    if values("partitions"):
        # A listener with few trials lacks the last rows, which pool the most repeats.
        tables = [np.array(table) for table in values("partitions")]
        n_rows = min(table.shape[1] for table in tables)
        details["partitions"] = np.mean([table[:, :n_rows] for table in tables], axis=0).tolist()
    return details
