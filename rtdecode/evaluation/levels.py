"""Breaking one listener's result down by the levels of a condition.

A level's neural tracking is the mean of its trials' tracking indices, weighted by their seconds.
Each index is measured at its level's own latency; see `latency`. The variances come from a mixed
model in which repeats of an item are no new speech; see `level_variance`.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from rtdecode.decoding.tracking import FLOOR_DEVIATIONS
from rtdecode.evaluation import statistics
from rtdecode.evaluation.answers import Outcome
from rtdecode.evaluation.latency import LONGEST_SHIFT
from rtdecode.evaluation.level_values import LevelValues, value_text
from rtdecode.evaluation.level_variance import MixedModel, Variance, shares_of
from rtdecode.evaluation.schema import AccuracyRow, ByColumn, Contrast, Level, Threshold
from rtdecode.evaluation.threshold import FEWEST_LEVELS, NotFixedError, fit_threshold
from rtdecode.support.errors import first_few
from rtdecode.support.metadata import Value

MOST_COMPARED = 12  # levels, of which every two are contrasted


def by_column(outcome: Outcome, column: str) -> ByColumn:
    """Return one listener's levels, their contrasts and any threshold."""
    rows = outcome.details["trials"]
    values = LevelValues(row.get(column) for row in rows)
    levels = _levels_without_tracking(outcome, column, values)
    trials = measured_trials(rows, column, values.in_order)
    notes = list(values.notes())
    n_without = sum(row.get(column) is None for row in rows)
    if n_without:
        notes.append(
            f"{n_without} of the {len(rows)} trials have no {column}, and are in no level."
        )
    if trials.empty:
        notes.append("This model found too little response to scale a tracking index by.")
        return completed(column, values, levels, [], notes, fit=None)

    model = MixedModel(trials)
    x = trials["tracking"].to_numpy()
    shares = {number: shares_of(trials, number) for number in sorted(set(trials["level"]))}
    # The noise of two folds enters twice, as each trains for the other. That doubles the variance
    # of all trials' mean, and so adds 1 / levels to that of one level's. In a contrast it cancels.
    for_folds = 1 + outcome.details.get("is_cross_validated", True) / len(shares)
    for number, k in shares.items():
        level = levels[number]
        mean = float(k @ x)
        variance = model.variance(k).times(for_folds)
        level["tracking"] = round(mean, 4)
        level["low"], level["high"] = interval(mean, variance)
        one_sided = float(special.stdtrit(variance.freedom, 0.95))
        level["noise_floor"] = round(one_sided * math.sqrt(variance.value), 4)

    contrasts = []
    for first, second in pairs(list(shares)):
        k = shares[first] - shares[second]
        both = values.in_order[first], values.in_order[second]
        contrasts.append(contrast("tracking", *both, float(k @ x), model.variance(k)))

    def fit(numbers: list[int]) -> Threshold:
        variances, freedoms = np.transpose([model.variance(shares[each]) for each in numbers])
        means = np.array([shares[each] @ x for each in numbers])
        at = np.array([levels[each]["number"] for each in numbers])
        return fit_threshold(at, means, variances, float(np.median(freedoms)))

    notes += _about_variance(model)
    return completed(column, values, levels, contrasts, notes, fit)


def measured_trials(
    rows: Sequence[dict[str, Any]], column: str, values: Sequence[Value]
) -> pd.DataFrame:
    """Return the trials that have a level and a tracking index, as `level_variance` takes them.

    Their "level" is an index of `values`.
    """
    measured = [
        {
            "trial": row["trial"],
            "level": values.index(row[column]),
            "item": row.get("speech_id", row["trial"]),
            "seconds": row["seconds"],
            "tracking": row.get("shifted_tracking", row["tracking"]),
            "error": row["noise_floor"] / FLOOR_DEVIATIONS,
        }
        for row in rows
        if row.get(column) is not None and row["tracking"] is not None
    ]
    return pd.DataFrame(
        measured, columns=["trial", "level", "item", "seconds", "tracking", "error"]
    )


def _levels_without_tracking(outcome: Outcome, column: str, values: LevelValues) -> list[Level]:
    latencies = {value: shifts for value, *shifts in outcome.details.get("latencies", ())}
    levels = []
    for value in values.in_order:
        rows = [row for row in outcome.details["trials"] if row.get(column) == value]
        level = new_level(value, values, rows, _accuracy(outcome, rows))
        if value in latencies:
            level["shift"], low, high = latencies[value]
            if low > -LONGEST_SHIFT and high < LONGEST_SHIFT:
                level["shift_low"], level["shift_high"] = low, high
        levels.append(level)
    return levels


def new_level(
    value: Value, values: LevelValues, rows: Sequence[Any], accuracy: list[AccuracyRow]
) -> Level:
    """Return a level without its tracking and its latency, from rows with "r" and "seconds"."""
    with_r = [row for row in rows if row["r"] is not None]
    r = None
    if with_r:
        weights = [row["seconds"] for row in with_r]
        r = round(float(np.average([row["r"] for row in with_r], weights=weights)), 4)
    return Level(
        value=value,
        number=values.numbers.get(value),
        trials=len(rows),
        seconds=round(sum(row["seconds"] for row in rows), 1),
        r=r,
        tracking=None,
        low=None,
        high=None,
        noise_floor=None,
        shift=None,
        shift_low=None,
        shift_high=None,
        accuracy=accuracy,
    )


def _accuracy(outcome: Outcome, rows: Sequence[dict[str, Any]]) -> list[AccuracyRow]:
    """Return the table of the answers that were given within some trials."""
    answers = outcome.answers
    of_trials = answers[answers["trial"].isin([row["trial"] for row in rows])]
    return statistics.accuracy_rows(of_trials, outcome.details)


def _about_variance(model: MixedModel) -> Iterator[str]:
    if model.has_few_trials:
        yield (
            "With so few trials, the CIs allow for the signal's noise, but hardly for what else "
            "changes from trial to trial."
        )
    if model.is_of_these_items:
        yield (
            "There are too few items to show how much items differ, so the tests hold for these "
            "items alone, and not for speech in general."
        )


def completed(
    column: str,
    values: LevelValues,
    levels: list[Level],
    contrasts: list[Contrast],
    notes: list[str],
    fit: Callable[[list[int]], Threshold] | None,
) -> ByColumn:
    """Correct each measure's contrasts by Holm's method, and `fit` a threshold to some levels."""
    for measure in {each["measure"] for each in contrasts}:
        family = [each for each in contrasts if each["measure"] == measure]
        corrected = statistics.holm([each["p_value"] for each in family])
        for each, p_value in zip(family, corrected, strict=True):
            each["p_value"] = p_value
    of_tracking = [each["p_value"] for each in contrasts if each["measure"] == "tracking"]
    if len(levels) > MOST_COMPARED:
        notes.append(f"Over {MOST_COMPARED} levels are not compared with one another.")
    notes += _about_latencies(levels)

    fitted = [n for n, level in enumerate(levels) if None not in (level["number"], level["low"])]
    left_out = [level["value"] for n, level in enumerate(levels) if n not in fitted]
    threshold = None
    why_not = None
    try:
        if fit is None or len(fitted) < FEWEST_LEVELS:
            raise NotFixedError(_why_too_few(values, len(fitted)))
        threshold = fit(fitted)
    except NotFixedError as error:
        why_not = str(error)
    if fitted and left_out and len(levels) >= FEWEST_LEVELS:
        names = first_few([value_text(value) for value in left_out], MOST_COMPARED)
        notes.append(
            f"The threshold's fit leaves out {names}. It takes only the levels that are numbers, "
            "and whose tracking has a CI."
        )
    return ByColumn(
        column=column,
        unit=values.unit,
        levels=levels,
        contrasts=contrasts,
        p_value=min(of_tracking, default=None),
        threshold=threshold,
        no_threshold=why_not,
        notes=notes,
    )


def _why_too_few(values: LevelValues, n_fitted: int) -> str:
    if len(values.units) > 1:
        return f"its levels have different units ({first_few(values.units)})"
    if not values.numbers:
        return "its levels are not numbers"
    return f"a sigmoid needs {FEWEST_LEVELS} numeric levels with a tracking, and it has {n_fitted}"


def _about_latencies(levels: Sequence[Level]) -> Iterator[str]:
    """Yield a sentence if the earliest and the latest response differ, or may be out of reach."""
    at_the_limit = [level for level in levels if abs(level["shift"] or 0) >= LONGEST_SHIFT]
    if at_the_limit:
        names = first_few([value_text(level["value"]) for level in at_the_limit])
        yield (
            f"At {names}, the response is {1000 * LONGEST_SHIFT:.0f} ms or more from the model's, "
            "which is as far as is searched. Its tracking may be too low."
        )
    timed: list[Any] = [level for level in levels if level["shift_low"] is not None]
    if not timed:
        return
    earliest = min(timed, key=lambda level: level["shift"])
    latest = max(timed, key=lambda level: level["shift"])
    if latest["shift_low"] > earliest["shift_high"]:
        yield (
            f"The response comes {1000 * (latest['shift'] - earliest['shift']):.0f} ms later at "
            f"{value_text(latest['value'])} than at {value_text(earliest['value'])}. Tracking is "
            "measured at each level's own latency, but r and the accuracy at the model's."
        )


def pairs(levels: list[int]) -> list[tuple[int, int]]:
    """Return every two of some levels, or none if there are too many to compare."""
    return list(combinations(levels, 2)) if len(levels) <= MOST_COMPARED else []


def interval(mean: float, variance: Variance) -> tuple[float, float]:
    """Return Student's 95% confidence interval (CI)."""
    half_width = special.stdtrit(variance.freedom, 0.975) * math.sqrt(variance.value)
    return round(float(mean - half_width), 4), round(float(mean + half_width), 4)


def contrast(
    measure: str, first: Value, second: Value, difference: float, variance: Variance
) -> Contrast:
    """Return a two-sided t-test of `first` − `second`, not yet corrected for any others."""
    low, high = interval(difference, variance)
    p_value = 1.0  # with no variance, t says nothing
    if variance.value > 0:
        t = abs(difference) / math.sqrt(variance.value)
        p_value = float(2 * special.stdtr(variance.freedom, -t))
    return Contrast(
        measure=measure,
        first=first,
        second=second,
        difference=round(float(difference), 4),
        low=low,
        high=high,
        p_value=p_value,
    )
