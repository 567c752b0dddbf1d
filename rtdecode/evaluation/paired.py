"""Comparing two methods or models over the listeners whom both were tested on."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import stats

from rtdecode.evaluation.protocol import KNOWN

Row: TypeAlias = dict[str, Any]  # one of `Evaluation.rows`
CONDITION_KEYS = ("sensors", "first_lag", "last_lag")
ANSWER_KEYS = ("window", "candidates", "repeats", "against_all")
MIN_LISTENERS = 2


def compare_rows(first: Sequence[Row], second: Sequence[Row], is_of_pairs: bool) -> list[Row]:
    """Test the accuracies that stand for the same listener and condition in both.

    Wilcoxon's two-sided signed-rank test is over the listeners. A test of pairs has one row for a
    condition, whose window is the model's own, so there the windows need not agree.
    """
    keys = CONDITION_KEYS if is_of_pairs else CONDITION_KEYS + ANSWER_KEYS
    others = {(row["listener"], *_condition(row, keys)): row for row in second}
    matches: dict[tuple[Any, ...], list[tuple[Row, Row]]] = {}
    for row in first:
        condition = _condition(row, keys)
        other = others.get((row["listener"], *condition))
        if other is not None:
            matches.setdefault(condition, []).append((row, other))

    tests = []
    for pairs in matches.values():
        if len(pairs) < MIN_LISTENERS:
            continue
        # Rounding lets equal differences tie.
        differences = np.round([row["accuracy"] - other["accuracy"] for row, other in pairs], 12)
        p_value = stats.wilcoxon(differences).pvalue if differences.any() else 1.0
        test = {key: pairs[0][0][key] for key in CONDITION_KEYS + ANSWER_KEYS}
        test["speech"] = pairs[0][0].get("speech")
        test["listeners"] = len(pairs)
        test["difference"] = float(differences.mean())
        test["p_value"] = float(p_value)
        tests.append(test)
    return tests


def _condition(row: Row, keys: Sequence[str]) -> tuple[Any, ...]:
    """A method that remembers nothing is tested on new speech, and is compared with that."""
    return (*map(row.get, keys), row.get("speech") == KNOWN)
