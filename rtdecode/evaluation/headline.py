"""An evaluation's main figure, and the comparison of its conditions by that figure.

One row of the table is fixed beforehand as the main one: the nearest to ten candidates in 5 s.
Every two conditions are compared on that row alone, and Holm's correction allows for how many pairs
there are.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from rtdecode.evaluation import statistics
from rtdecode.evaluation.results import EVERYONE, BaseEvaluation
from rtdecode.evaluation.schema import AccuracyRow, Result
from rtdecode.evaluation.verdict import n_counted

FEWEST_FOR_WILCOXON = 6  # listeners; the least two-sided p-value of n is 2 / 2ⁿ


class Difference(NamedTuple):
    """Two conditions, the more accurate first."""

    better: Result
    worse: Result
    difference: float  # of their accuracies
    p_value: float  # two-sided, and corrected
    n_listeners: int


def overall(evaluation: BaseEvaluation) -> list[Result]:
    """Return each condition's result: of all the listeners, or of the only one."""
    pooled = [result for result in evaluation.results if result["listener"] == EVERYONE]
    return pooled or evaluation.results


def headline_row(result: Result, beside: Sequence[Result] = ()) -> AccuracyRow:
    """Return a result's main row, among those that the results `beside` it have too, if any."""
    row = statistics.main_row([result["accuracy"], *(other["accuracy"] for other in beside)])
    assert row is not None
    return row


def differences(evaluation: BaseEvaluation) -> list[Difference]:
    """Compare every two conditions. Those with the most accurate come first, the nearest first."""
    results = overall(evaluation)
    rows = {id(result): headline_row(result, results) for result in results}
    ranked = sorted(results, key=lambda result: -rows[id(result)]["accuracy"])
    found = []
    for better, worse in combinations(ranked, 2):
        first = rows[id(better)]
        second = rows[id(worse)]
        if first["candidates"] != second["candidates"]:
            continue
        if better["listener"] == EVERYONE:
            p_value, n_listeners = _over_listeners(evaluation, better, worse, results)
        else:
            test = evaluation.settings["test"]
            p_value, n_listeners = _of_one_listener(test, (first, better), (second, worse)), 1
        difference = first["accuracy"] - second["accuracy"]
        found.append(Difference(better, worse, difference, p_value, n_listeners))
    corrected = statistics.holm([each.p_value for each in found])
    return [each._replace(p_value=p) for each, p in zip(found, corrected, strict=True)]


def of_listeners(evaluation: BaseEvaluation, pooled: Result) -> dict[str | None, Result]:
    """Return each listener's result under the condition of a pooled one."""
    labels = ("method", "lags", "sensors", "speech")
    return {
        result["listener"]: result
        for result in evaluation.results
        if result is not pooled and all(result.get(key) == pooled.get(key) for key in labels)
    }


def like(row: AccuracyRow, result: Result) -> AccuracyRow | None:
    """Return the row of a result that rests on the same windows and candidates as `row`."""
    if len(result["accuracy"]) == 1:  # as in a test of pairs, whose window is each model's own
        return result["accuracy"][0]
    return statistics.row_like(row, result["accuracy"])


def _over_listeners(
    evaluation: BaseEvaluation, better: Result, worse: Result, beside: Sequence[Result]
) -> tuple[float, int]:
    """Return the p-value of Wilcoxon's signed-rank test, and its number of listeners."""
    accuracies = []
    for pooled in (better, worse):
        row = headline_row(pooled, beside)
        rows = {name: like(row, each) for name, each in of_listeners(evaluation, pooled).items()}
        accuracies.append({name: row["accuracy"] for name, row in rows.items() if row is not None})
    first, second = accuracies
    leads = [first[name] - second[name] for name in first if name in second]
    return statistics.wilcoxon_p_value(leads), len(leads)


def _of_one_listener(test: str, *rows: tuple[AccuracyRow, Result]) -> float:
    """Compare two accuracies as if they were independent, which is cautious: they share signal."""
    counts = np.array([n_counted(row, result, test) for row, result in rows])
    accuracies = np.array([row["accuracy"] for row, _ in rows])
    pooled = counts @ accuracies / counts.sum()
    variance = pooled * (1 - pooled) * (1 / counts).sum()
    return float(2 * special.ndtr(-np.ptp(accuracies) / np.sqrt(variance))) if variance else 1.0
