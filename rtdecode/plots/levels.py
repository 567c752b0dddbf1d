"""The plot of a condition's levels."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from rtdecode.evaluation.level_text import level_rows, value_text
from rtdecode.evaluation.results import BaseEvaluation
from rtdecode.evaluation.schema import ByColumn, Result
from rtdecode.evaluation.summary import condition_label
from rtdecode.evaluation.threshold import sigmoid
from rtdecode.plots.results import CONTROL_MARKERS, column_of, line_style, results_with
from rtdecode.plots.style import GREY, styled
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.metadata import Value, is_number

DODGE = 0.02  # of the levels' range, between the marks of two methods
MOST_TICKS = 12
LONGEST_UPRIGHT = 40  # characters of all the ticks' labels together
LONGEST_LABEL = 20


@styled
def levels(evaluation: BaseEvaluation, listener: str | None = None) -> Figure:
    """Tracking and accuracy at each level of a condition, with any sigmoid and its threshold.

    Parameters
    ----------
    evaluation : Evaluation
        From `evaluate`, with `by`.
    listener : str, optional
        Whose results to show; by default everyone's, pooled.

    Returns
    -------
    matplotlib.figure.Figure
        With tracking above and accuracy below, each with its 95% intervals.
    """
    if evaluation.settings.get("by") is None:
        raise InputError("This evaluation has no levels. Give `by` the column of a condition.")
    results = results_with("by", evaluation, listener)
    values = [level["value"] for result in results for level in result["by"]["levels"]]
    places = _places(list(dict.fromkeys(values)))
    figure = Figure((4.2, 5.6 + 0.2 * len(results)))
    upper, lower = figure.subplots(2, 1, sharex=True)
    for index, result in enumerate(results):
        by = result["by"]
        x = np.array([places[level["value"]] for level in by["levels"]])
        x += DODGE * max(np.ptp(list(places.values())), 1) * (index - (len(results) - 1) / 2)
        _draw_tracking(upper, by, x, index, condition_label(result))
        _draw_level_accuracy(lower, by, x, index)

    upper.set_title(_title(results))
    upper.plot([], [], "_", color=GREY, ms=9, label="noise floor")
    upper.axhline(0, color=GREY, lw=0.5)
    upper.set(ylabel="Tracking index")
    for control, marker in CONTROL_MARKERS.items():
        lower.plot([], [], marker, color=GREY, ms=5, label=f"control: {control}")
    lower.set(xlabel=results[0]["by"]["column"], ylabel="Accuracy", ylim=(0, 1.03), xmargin=0.1)
    lower.yaxis.set_major_formatter(PercentFormatter(1))
    if len(places) <= MOST_TICKS:
        labels = [value_text(value)[:LONGEST_LABEL] for value in places]
        is_crowded = sum(map(len, labels)) > LONGEST_UPRIGHT
        lower.set_xticks(list(places.values()), labels, rotation=90 if is_crowded else 0)
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def _places(values: list[Value]) -> dict[Value, float]:
    """Return where each level stands: numbers at their value, and texts after them."""
    places: dict[Value, float] = {value: float(str(value)) for value in values if is_number(value)}
    numbers = list(places.values())
    spacing = float(np.ptp(numbers)) / (len(numbers) - 1) if len(numbers) > 1 else 1.0
    texts = [value for value in values if not is_number(value)]
    last = max(numbers, default=0.0)
    return places | {text: last + spacing * number for number, text in enumerate(texts, 1)}


def _draw_tracking(axes: Axes, by: ByColumn, x: Array, index: int, label: str) -> None:
    style = line_style(index)
    colour = style["color"]
    axes.plot(x, column_of(by["levels"], "tracking"), ls="", label=label, **style)
    axes.vlines(x, column_of(by["levels"], "low"), column_of(by["levels"], "high"), color=colour)
    axes.plot(x, column_of(by["levels"], "noise_floor"), "_", color=colour, ms=9, alpha=0.6)
    threshold = by["threshold"]
    if threshold is not None:
        numeric = x[[is_number(level["value"]) for level in by["levels"]]]
        curve = np.linspace(numeric.min(), numeric.max(), 200)
        axes.plot(curve, sigmoid(curve, threshold), color=colour, lw=1)
        axes.axvspan(threshold["low"], threshold["high"], color=colour, alpha=0.12, lw=0)
        axes.axvline(threshold["midpoint"], color=colour, ls=":", lw=1)


def _title(results: Sequence[Result]) -> str:
    each = [result["by"] for result in results]
    if not any(by["threshold"] for by in each):
        was_tried = any(by["no_threshold"] for by in each)
        return "The data do not fix a threshold" if was_tried else "With 95% ranges"
    if len(results) == 1:
        return f"Threshold {_threshold_text(each[0], range_label='95% range ')}"
    lines = [f"{condition_label(result)}: {_threshold_text(result['by'])}" for result in results]
    return "\n".join(["Thresholds, with their 95% ranges", *lines])


def _threshold_text(by: ByColumn, range_label: str = "") -> str:
    threshold = by["threshold"]
    if threshold is None:
        return "not fixed by the data"
    interval = f"{threshold['low']:.3g} to {threshold['high']:.3g}"
    return f"{threshold['midpoint']:.3g} ({range_label}{interval})"


def _draw_level_accuracy(axes: Axes, by: ByColumn, x: Array, index: int) -> None:
    of_levels = level_rows(by)
    rows = [row for row in of_levels if row is not None]
    if not rows:
        return
    x = x[[row is not None for row in of_levels]]
    style = line_style(index)
    axes.plot(x, column_of(rows, "accuracy"), ls="", **style)
    axes.vlines(x, column_of(rows, "low"), column_of(rows, "high"), color=style["color"])
    for control, marker in CONTROL_MARKERS.items():
        axes.plot(x, column_of(rows, control), marker, color=style["color"], ms=5, alpha=0.7)
    if index == 0:
        axes.axhline(rows[0]["chance"], ls="--", color=GREY, lw=1, label="chance")
        axes.set_title(f"Among {rows[0]['candidates']} candidates in {rows[0]['window']:g} s")
