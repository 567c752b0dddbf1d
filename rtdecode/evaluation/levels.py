"""Breaking a result down by one column of the trials' metadata, whose values are its *levels*.

A level's neural tracking is the mean of its trials' tracking indices x, weighted by their seconds
w. Each trial's noise floor gives its standard error s. Trials also differ for other reasons, such
as attention, so

    Var(mean) = φ × Σ w² s² / (Σ w)²

where the dispersion φ is the scatter of all the trials about their levels' means, over what s alone
would give. With too few trials to measure φ, it is at least 1. For a group, the listener is the
unit of analysis.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import special

from rtdecode.decoding.tracking import FLOOR_DEVIATIONS, OWN_FIELDS
from rtdecode.evaluation import statistics
from rtdecode.evaluation.answers import Outcome
from rtdecode.evaluation.schema import AccuracyRow, ByColumn, Contrast, Level, Threshold
from rtdecode.evaluation.threshold import NotFixedError, fit_threshold, group_threshold
from rtdecode.models.trial import Trial
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError, first_few, quoted
from rtdecode.support.metadata import Value, column_name, is_number
from rtdecode.support.tables import fold_case, heading

LEAST_FREEDOM = 5  # the fewest degrees of freedom with which φ is estimated
KNOWN_VARIANCE_DF = 1e9  # degrees of freedom, for a variance that is treated as known
MOST_COMPARED = 12  # levels, of which every two are contrasted
TRACKING_STEP = 1e-4  # to which a level's tracking is rounded
MARKER = "marker"  # every trial has this column


class _Mean(NamedTuple):
    value: float
    variance: float


def find_column(trials: Sequence[Trial], wanted: str) -> str:
    """Return the metadata column that `wanted` names, whatever its case and its spaces."""
    columns = list(dict.fromkeys(column for trial in trials for column in trial.metadata))
    if wanted in (*columns, MARKER):
        return wanted
    for column in columns:
        if heading(wanted) in (heading(column), heading(column_name(column, OWN_FIELDS))):
            return column
    has = f"They have {first_few(quoted(columns), 12)}." if columns else "They have no metadata."
    raise InputError(
        f'The trials have no column "{wanted}". {has} Conditions come from the further columns of '
        "a stimulus table or an event table, from Epochs' metadata, or from Trial(metadata=...)."
    )


def level_numbers(trials: Sequence[Trial], column: str) -> list[int]:
    """Return a number for each trial's level, which shows only which trials share a level."""
    of_marker = not any(column in trial.metadata for trial in trials)
    values = [trial.marker if of_marker else trial.metadata.get(column) for trial in trials]
    if all(value is None for value in values):
        raise InputError(f'No trial has a value for "{column}".')
    numbers = {value: number for number, value in enumerate(dict.fromkeys(values))}
    return [numbers[value] for value in values]


def key_in_rows(trials: Sequence[Trial], column: str) -> str:
    """Return the key under which a metadata column appears in the trials' rows."""
    is_metadata = any(column in trial.metadata for trial in trials)
    return column_name(column, OWN_FIELDS) if is_metadata else column


def by_column(outcome: Outcome, column: str) -> ByColumn:
    """Return one listener's levels, their contrasts and any threshold."""
    rows = outcome.details["trials"]
    values = _in_order({row.get(column) for row in rows})
    of_level = {value: [row for row in rows if row.get(column) == value] for value in values}
    measured = {
        value: [row for row in of_level[value] if row["tracking"] is not None] for value in values
    }
    measured = {value: of_value for value, of_value in measured.items() if of_value}
    scatter, freedom = _scatter(list(measured.values()))
    means = {value: _mean_of(of_value, scatter) for value, of_value in measured.items()}

    levels = []
    for value in values:
        level = _level(value, of_level[value], _accuracy(outcome, of_level[value]))
        if value in means:
            # The noise of two folds enters twice, as each trains for the other. That doubles the
            # variance of all trials' mean, and so adds 1 / levels to that of one level's. In the
            # difference of two levels it cancels.
            variance = means[value].variance * (1 + 1 / len(means))
            level["tracking"] = round(means[value].value, 4)
            level["low"], level["high"] = _interval(means[value].value, variance, freedom)
            level["noise_floor"] = round(float(special.stdtrit(freedom, 0.95)) * variance**0.5, 4)
        levels.append(level)

    contrasts = []
    for first, second in _pairs(list(means)):
        difference = means[first].value - means[second].value
        variance = means[first].variance + means[second].variance
        contrasts.append(_contrast("tracking", first, second, _Mean(difference, variance), freedom))

    notes = []
    n_without = sum(row.get(column) is None for row in rows)
    if n_without:
        notes.append(
            f"{n_without} of the {len(rows)} trials have no {column}, and are in no level."
        )
    spellings = Counter(fold_case(value) for value in values if isinstance(value, str))
    if max(spellings.values(), default=0) > 1:
        notes.append(
            f"Some levels differ only in their case, as for {spellings.most_common()[0][0]}."
        )
    also_texts = [text for text in spellings if _spells_one_of(text, values)]
    if also_texts:
        notes.append(
            f"The level {also_texts[0]} is given both as a number and as a text, which are kept "
            "apart. Only numbers enter a threshold."
        )
    if not means:
        notes.append("This model found too little response to scale a tracking index by.")
    elif freedom == KNOWN_VARIANCE_DF:
        notes.append(
            "With so few trials, the ranges allow for the signal's noise, but hardly for what else "
            "changes from trial to trial."
        )
    numeric = [value for value in means if is_number(value)]
    x = np.array(numeric, float)
    y, variances = np.reshape([means[value] for value in numeric], (-1, 2)).T
    return _completed(
        column, levels, contrasts, notes, x, lambda: fit_threshold(x, y, variances, freedom)
    )


def group_by_column(each: Sequence[ByColumn]) -> ByColumn:
    """Return the mean of the listeners' levels, with CIs and paired contrasts over listeners."""
    by_listener = [{level["value"]: level for level in one["levels"]} for one in each]
    values = _in_order({value for levels in by_listener for value in levels})
    levels = [
        _group_level([of_one[value] for of_one in by_listener if value in of_one])
        for value in values
    ]

    def table(measure: Callable[[Level], float | None]) -> Array:
        """Return listeners × levels, with NaN where a listener lacks one."""
        cells = [[measure(one[v]) if v in one else None for v in values] for one in by_listener]
        return np.array(cells, float)

    main = statistics.main_row([level["accuracy"] for level in levels])
    tracking = table(lambda level: level["tracking"])
    accuracy = table(lambda level: _in_row_like(main, level, "accuracy"))
    n_tests = table(lambda level: _in_row_like(main, level, "tests"))
    contrasts = [
        *_paired("tracking", values, tracking, steps=np.full_like(tracking, TRACKING_STEP)),
        *_paired("accuracy", values, accuracy, steps=1 / n_tests),
    ]

    is_numeric = np.array([is_number(value) for value in values], bool)
    x = np.array([value for value in values if is_number(value)], float)
    complete = tracking[np.isfinite(tracking[:, is_numeric]).all(axis=1)][:, is_numeric]

    def fit() -> Threshold:
        if len(complete) < 2:
            raise NotFixedError("fewer than two listeners have every level")
        return group_threshold(x, complete)

    notes = []
    if len(x) > 1 and 1 < len(complete) < len(each):
        notes.append(f"The sigmoid is of the {len(complete)} listeners who have every level.")
    return _completed(each[0]["column"], levels, contrasts, notes, x, fit)


def _paired(measure: str, values: list[Value], cells: Array, steps: Array) -> list[Contrast]:
    """Return paired t-tests of every two levels, from listeners × levels.

    A measure that moves in `steps`, as an accuracy does, can differ by the same amount in every
    listener by luck. So its variance is at least that of rounding to those steps, step² / 12.
    """
    contrasts = []
    for first, second in _pairs(list(range(len(values)))):
        has_both = np.isfinite(cells[:, [first, second]]).all(axis=1)
        n_listeners = int(has_both.sum())
        if n_listeners < 2:
            continue
        differences = cells[has_both, first] - cells[has_both, second]
        of_rounding = np.mean(steps[has_both, first] ** 2 + steps[has_both, second] ** 2) / 12
        variance = max(differences.var(ddof=1), of_rounding)
        mean = _Mean(differences.mean(), variance / n_listeners)
        contrasts.append(_contrast(measure, values[first], values[second], mean, n_listeners - 1))
    return contrasts


def _completed(
    column: str,
    levels: list[Level],
    contrasts: list[Contrast],
    notes: list[str],
    numeric: Array,
    fit: Callable[[], Threshold],
) -> ByColumn:
    """Apply Holm's correction to each measure's contrasts, and fit any threshold."""
    for measure in {contrast["measure"] for contrast in contrasts}:
        family = [contrast for contrast in contrasts if contrast["measure"] == measure]
        corrected = statistics.holm([contrast["p_value"] for contrast in family])
        for contrast, p_value in zip(family, corrected, strict=True):
            contrast["p_value"] = p_value
    of_tracking = [each["p_value"] for each in contrasts if each["measure"] == "tracking"]
    if len(levels) > MOST_COMPARED:
        notes.append(f"Over {MOST_COMPARED} levels are not compared with one another.")
    threshold = None
    why_not = None
    try:
        threshold = fit() if len(numeric) > 1 else None
    except NotFixedError as error:
        why_not = str(error)
    return ByColumn(
        column=column,
        levels=levels,
        contrasts=contrasts,
        p_value=min(of_tracking, default=None),
        threshold=threshold,
        no_threshold=why_not,
        notes=notes,
    )


def _spells_one_of(text: str, values: list[Value]) -> bool:
    """Return whether a text, such as "5.0" or "+5", is one of the numbers among `values`."""
    try:
        return float(text) in filter(is_number, values)
    except ValueError:
        return False


def _in_order(values: set[Value]) -> list[Value]:
    """Return the numbers in rising order, and then the texts."""
    known = values - {None}
    return sorted(known, key=lambda each: (0, each, "") if is_number(each) else (1, 0, str(each)))


def _pairs(levels: list[Any]) -> list[tuple[Any, Any]]:
    return list(combinations(levels, 2)) if len(levels) <= MOST_COMPARED else []


def _columns(rows: Sequence[dict[str, Any]]) -> tuple[Array, Array, Array]:
    """Return the trials' w, x and s."""
    w, x, floors = np.array(
        [[row["seconds"], row["tracking"], row["noise_floor"]] for row in rows]
    ).T
    return w, x, floors / FLOOR_DEVIATIONS


def _scatter(levels: Sequence[Sequence[dict[str, Any]]]) -> tuple[float, float]:
    """Return φ, and its degrees of freedom."""
    observed = 0.0
    expected = 0.0
    freedom = 0
    for rows in levels:
        w, x, s = _columns(rows)
        shares = w / w.sum()
        observed += w**2 @ (x - shares @ x) ** 2
        expected += w**2 @ (s**2 * (1 - 2 * shares) + shares**2 @ s**2)  # a residual's variance
        freedom += len(rows) - 1
    if not freedom or not observed:
        return 1.0, KNOWN_VARIANCE_DF
    if freedom < LEAST_FREEDOM:
        return max(observed / expected, 1.0), KNOWN_VARIANCE_DF
    return observed / expected, freedom


def _mean_of(rows: Sequence[dict[str, Any]], scatter: float) -> _Mean:
    w, x, s = _columns(rows)
    shares = w / w.sum()
    return _Mean(float(shares @ x), float(scatter * shares**2 @ s**2))


def _level(value: Value, rows: Sequence[dict[str, Any]], accuracy: list[AccuracyRow]) -> Level:
    """Return a level without its tracking."""
    with_r = [row for row in rows if row["r"] is not None]
    r = None
    if with_r:
        weights = [row["seconds"] for row in with_r]
        r = round(float(np.average([row["r"] for row in with_r], weights=weights)), 4)
    return Level(
        value=value,
        trials=len(rows),
        seconds=round(sum(row["seconds"] for row in rows), 1),
        r=r,
        tracking=None,
        low=None,
        high=None,
        noise_floor=None,
        accuracy=accuracy,
    )


def _group_level(each: Sequence[Level]) -> Level:
    accuracy = statistics.group_rows([one["accuracy"] for one in each], is_of_pairs=False)
    level = _level(each[0]["value"], [dict(one) for one in each], accuracy)
    level["trials"] = sum(one["trials"] for one in each)
    tracking = np.array([one["tracking"] for one in each if one["tracking"] is not None])
    if len(tracking):
        floors = [one["noise_floor"] for one in each if one["noise_floor"] is not None]
        level["tracking"] = round(float(tracking.mean()), 4)
        level["noise_floor"] = round(math.hypot(*floors) / len(floors), 4)
    if len(tracking) > 1:
        variance = tracking.var(ddof=1) / len(tracking)
        level["low"], level["high"] = _interval(tracking.mean(), variance, len(tracking) - 1)
    return level


def _accuracy(outcome: Outcome, rows: Sequence[dict[str, Any]]) -> list[AccuracyRow]:
    """Return the table of the answers that were given within some trials."""
    answers = outcome.answers
    if answers.empty:
        return []
    return statistics.accuracy_rows(answers[answers["trial"].isin([row["trial"] for row in rows])])


def _in_row_like(
    main: AccuracyRow | None, level: Level, field: Literal["accuracy", "tests"]
) -> float | None:
    row = main and statistics.row_like(main, level["accuracy"])
    return row[field] if row else None


def _interval(mean: float, variance: float, freedom: float) -> tuple[float, float]:
    half_width = special.stdtrit(freedom, 0.975) * math.sqrt(variance)
    return round(float(mean - half_width), 4), round(float(mean + half_width), 4)


def _contrast(measure: str, first: Value, second: Value, mean: _Mean, freedom: float) -> Contrast:
    low, high = _interval(*mean, freedom)
    p_value = 1.0  # with no variance, t says nothing
    if mean.variance > 0:
        p_value = float(2 * special.stdtr(freedom, -abs(mean.value) / math.sqrt(mean.variance)))
    return Contrast(
        measure=measure,
        first=first,
        second=second,
        difference=round(float(mean.value), 4),
        low=low,
        high=high,
        p_value=p_value,
    )
