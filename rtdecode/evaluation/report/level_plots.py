"""The plot of a condition's levels: neural tracking with any threshold, latency, and accuracy."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from rtdecode.evaluation.level_summary import level_rows, threshold_text
from rtdecode.evaluation.level_values import LevelValues, value_text
from rtdecode.evaluation.report.series import (
    EACH_LISTENER,
    Series,
    add_shared_keys,
    column_of,
    draw_controls,
    series_with,
)
from rtdecode.evaluation.results import BaseEvaluation
from rtdecode.evaluation.schema import ByColumn
from rtdecode.evaluation.statistics import row_like
from rtdecode.evaluation.threshold import sigmoid
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.metadata import Value
from rtdecode.support.plot_style import GREY, styled

DODGE = 0.02  # of the levels' range, between the marks of two methods
MOST_TICKS = 12
LONGEST_UPRIGHT = 40  # characters of all the ticks' labels together
LONGEST_LABEL = 20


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
        With neural tracking above, the response's latency in the middle and accuracy below, each
        with its 95% confidence intervals. A group's plot also shows each listener.
    """
    if evaluation.settings.get("by") is None:
        raise InputError("This evaluation has no levels. Give `by` the column of a condition.")
    return levels_figure(series_with("by", evaluation, listener))


@styled
def levels_figure(series: Sequence[Series]) -> Figure:
    """Draw what `levels` describes."""
    values = LevelValues(level["value"] for each in series for level in each.result["by"]["levels"])
    places = _places(values)
    figure = Figure((4.2, 7.2 + 0.2 * len(series)))
    upper, middle, lower = figure.subplots(3, 1, sharex=True, height_ratios=(3, 1.4, 2.6))
    extent = max(float(np.ptp(list(places.values()))), 1)
    for index, each in enumerate(series):
        dodge = DODGE * extent * (index - (len(series) - 1) / 2)
        own_places = {value: place + dodge for value, place in places.items()}
        _draw_tracking(upper, each, own_places)
        _draw_latency(middle, each, own_places)
        _draw_accuracy(lower, each, own_places, is_first=index == 0)

    upper.set(title=_title(series), ylabel="Tracking index")
    upper.plot([], [], "|", color=GREY, ms=11, mew=1.5, label="95% CI")
    upper.plot([], [], "_", color=GREY, ms=9, label="noise floor")
    if any(each.result["by"]["threshold"] for each in series):
        upper.plot([], [], color=GREY, lw=1, label="fitted sigmoid")
        upper.plot([], [], ":", color=GREY, lw=1, label="threshold")
        upper.fill_between([], [], [], color=GREY, alpha=0.25, lw=0, label="its 95% CI")
    middle.set(ylabel="Later than the\nmodel's (ms)")
    if not any(
        level.get("shift") is not None for each in series for level in each.result["by"]["levels"]
    ):
        middle.set_yticks([])
        middle.text(
            0.5, 0.7, "No latency is clear", ha="center", color=GREY, transform=middle.transAxes
        )
    for axes in (upper, middle):
        axes.axhline(0, color=GREY, lw=0.5)
    add_shared_keys(lower, series)
    lower.set(ylabel="Accuracy", ylim=(0, 1.03), xmargin=0.1)
    lower.yaxis.set_major_formatter(PercentFormatter(1))
    _label_levels(lower, series[0].result["by"]["column"], values, places)
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def _places(values: LevelValues) -> dict[Value, float]:
    """Return where each level stands: numbers at their value, and texts after them."""
    numbers = list(values.numbers.values())
    spacing = float(np.ptp(numbers)) / (len(numbers) - 1) if len(numbers) > 1 else 1.0
    texts = [value for value in values.in_order if value not in values.numbers]
    last = max(numbers, default=0.0)
    return values.numbers | {text: last + (spacing or 1) * n for n, text in enumerate(texts, 1)}


def _label_levels(
    axes: Axes, column: str, values: LevelValues, places: Mapping[Value, float]
) -> None:
    axes.set_xlabel(column if values.unit is None else f"{column} ({values.unit})")
    if len(places) <= MOST_TICKS:
        labels = [value_text(values.numbers.get(value, value))[:LONGEST_LABEL] for value in places]
        is_crowded = sum(map(len, labels)) > LONGEST_UPRIGHT
        axes.set_xticks(list(places.values()), labels, rotation=90 if is_crowded else 0)


def _x_of(by: ByColumn, places: Mapping[Value, float]) -> Array:
    return np.array([places[level["value"]] for level in by["levels"]])


def _draw_means(
    axes: Axes,
    x: Array,
    rows: Sequence[Any],
    keys: Sequence[str],
    series: Series,
    factor: float = 1,
) -> None:
    """Draw the figure under the first of three `keys`, with its interval under the others."""
    mean, low, high = (factor * column_of(rows, key) for key in keys)
    axes.plot(x, mean, ls="", **series.style)
    axes.vlines(x, low, high, color=series.colour)


def _draw_tracking(axes: Axes, series: Series, places: Mapping[Value, float]) -> None:
    by = series.result["by"]
    colour = series.colour
    scales = by.get("scales", [1.0] * len(series.members))
    for member, scale in zip(series.members, scales, strict=True):
        tracking = scale * column_of(member["by"]["levels"], "tracking")
        axes.plot(_x_of(member["by"], places), tracking, color=colour, **EACH_LISTENER)
    x = _x_of(by, places)
    _draw_means(axes, x, by["levels"], ("tracking", "low", "high"), series)
    axes.lines[-1].set_label(series.label)
    axes.plot(x, column_of(by["levels"], "noise_floor"), "_", color=colour, ms=9, alpha=0.6)
    threshold = by["threshold"]
    if threshold is not None:
        numbers = LevelValues(level["value"] for level in by["levels"]).numbers.values()
        curve = np.linspace(min(numbers), max(numbers), 200)
        axes.plot(curve, sigmoid(curve, threshold), color=colour, lw=1)
        axes.axvspan(threshold["low"], threshold["high"], color=colour, alpha=0.12, lw=0)
        axes.axvline(threshold["midpoint"], color=colour, ls=":", lw=1)


def _draw_latency(axes: Axes, series: Series, places: Mapping[Value, float]) -> None:
    for member in series.members:
        milliseconds = 1000 * column_of(member["by"]["levels"], "shift")
        axes.plot(_x_of(member["by"], places), milliseconds, color=series.colour, **EACH_LISTENER)
    by = series.result["by"]
    keys = "shift", "shift_low", "shift_high"
    _draw_means(axes, _x_of(by, places), by["levels"], keys, series, factor=1000)


def _draw_accuracy(
    axes: Axes, series: Series, places: Mapping[Value, float], is_first: bool
) -> None:
    by = series.result["by"]
    of_levels = level_rows(by)
    main = next(filter(None, of_levels), None)
    if main is None:
        return
    for member in series.members:
        own: list[Any] = [
            row_like(main, level["accuracy"]) or {} for level in member["by"]["levels"]
        ]
        x = _x_of(member["by"], places)
        axes.plot(x, column_of(own, "accuracy"), color=series.colour, **EACH_LISTENER)
    rows: list[Any] = [row or {} for row in of_levels]
    _draw_means(axes, _x_of(by, places), rows, ("accuracy", "low", "high"), series)
    draw_controls(axes, _x_of(by, places), rows, series.colour)
    if is_first:
        axes.axhline(main["chance"], ls="--", color=GREY, lw=1, label="chance")
        axes.set_title(f"Among {main['candidates']} candidates in {main['window']:g} s")


def _title(series: Sequence[Series]) -> str:
    lines = []
    for each in series:
        by = each.result["by"]
        if by["threshold"] is not None:
            whose = f" of {each.label}" if len(series) > 1 else ""
            lines.append(f"Threshold{whose} {threshold_text(by['threshold'], by.get('unit'))}")
    was_tried = any(level.get("number") is not None for level in series[0].result["by"]["levels"])
    return "\n".join(lines) or (
        "The data do not fix a threshold" if was_tried else "Neural tracking"
    )
