"""What results mean: the main figure, the verdict on it, and which conditions differ.

One row of the table is fixed beforehand as the main one: the nearest to ten candidates in 5 s.
Every two conditions are compared on that row alone, and Holm's correction allows for how many pairs
there are.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from rtdecode.evaluation import statistics
from rtdecode.evaluation.answers import CONTROLS
from rtdecode.evaluation.results import EVERYONE, BaseEvaluation
from rtdecode.evaluation.schema import AccuracyRow, Result
from rtdecode.evaluation.statistics import n_independent
from rtdecode.models.summary import (
    CONTROL_FAILS_BELOW,
    FOLLOWS_BELOW,
    caveats,
    control_text,
    follows,
    is_at_chance,
)
from rtdecode.training.inference import binomial_p_value

OLD_STATISTICS = (
    "This result is from version 0.1, whose test claimed a response too often. Evaluate again."
)

FEWEST_FOR_WILCOXON = 6  # listeners; the least two-sided p-value of n is 2 / 2ⁿ


def verdict(result: Result, test: str) -> Iterator[str]:
    """Yield sentences on the test that was fixed beforehand, and on the time to decide."""
    if "p_value" not in result:
        yield OLD_STATISTICS
    p_value = result.get("p_value")
    if p_value is None:
        return
    is_in_doubt = any(doubts(result, test))
    yield from follows(result, is_in_doubt)
    if p_value >= FOLLOWS_BELOW or is_in_doubt or not result.get("early"):
        return
    early = result["early"]
    decision = f"A decision among {result['early_candidates']}"
    median_trial = early["trials"] // 2  # the undecided ones are the slowest
    if median_trial < early["decided"]:
        yield f"{decision} typically takes {early['times'][median_trial]:.1f} s."
    else:
        yield f"{decision} typically takes more than {result['early_limit']:g} s."


def is_worthless(result: Result) -> bool:
    """Return whether a result was tested against chance, and shows no sign of a response."""
    return result.get("p_value") is not None and is_at_chance(result)


def doubts(result: Result, test: str) -> list[str]:
    """Return all that undermines a result's verdict: warnings, and controls that have failed."""
    return [*result.get("doubts", ()), *control_warnings(result, test)]


def control_warnings(result: Result, test: str) -> Iterator[str]:
    """Yield training's caveats, and one for any other control that is above chance beyond luck."""
    of_training = caveats(result.get("quality", {}))
    yield from of_training
    rows = result["accuracy"]
    threshold = CONTROL_FAILS_BELOW / (len(rows) * len(CONTROLS))  # Bonferroni's correction
    for control in CONTROLS:
        tested = []
        for row in rows:
            accuracy = row[control]
            if accuracy is not None:
                p_value = binomial_p_value(accuracy, n_counted(row, result, test), row["chance"])
                tested.append((p_value, accuracy, row["chance"]))
        is_reported = any(f"The {control} control" in sentence for sentence in of_training)
        if tested and min(tested)[0] < threshold and not is_reported:
            _, accuracy, chance = min(tested)
            yield control_text(control, accuracy, chance)


def n_counted(row: AccuracyRow, result: Result, test: str) -> float:
    """Return a row's effective number of independent answers."""
    if test == "pairs":  # n items give n (n − 1) / 2 pairs, but no more than n independent ones
        return math.ceil(math.sqrt(2 * row["tests"]))
    return row.get("effective_tests") or n_independent(row["tests"], result)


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
    """Return a result's main row, if possible one that the results `beside` it have too."""
    row = statistics.main_row([result["accuracy"], *(other["accuracy"] for other in beside)])
    assert row is not None
    return row


def differences(evaluation: BaseEvaluation) -> list[Difference]:
    """Compare every two conditions, with Holm's correction.

    The comparisons with the most accurate condition come first, beginning with its runner-up.
    """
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
    """Return the two-sided p-value of a z-test of two proportions, for one listener's accuracies.

    It treats them as independent, which is cautious: they share signal.
    """
    counts = np.array([n_counted(row, result, test) for row, result in rows])
    accuracies = np.array([row["accuracy"] for row, _ in rows])
    pooled = counts @ accuracies / counts.sum()
    variance = pooled * (1 - pooled) * (1 / counts).sum()
    return float(2 * special.ndtr(-np.ptp(accuracies) / np.sqrt(variance))) if variance else 1.0
