"""Plots of an evaluation. The report takes each docstring's first line for its alt text."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter

from rtdecode.evaluation.results import BaseEvaluation
from rtdecode.evaluation.schema import AccuracyRow, ByColumn, Result
from rtdecode.evaluation.scoring import FRAGMENT
from rtdecode.evaluation.summary import condition_label, level_rows, value_text
from rtdecode.evaluation.threshold import sigmoid
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.metadata import Value, is_number
from rtdecode.support.plot_style import COLOURS, GREY, MARKERS, styled

CONTROL_MARKERS = {"reversed": "x", "mismatched": "+"}
LONGEST_IN_TWO_COLUMNS = 22  # characters of a legend's entry
BEST = "the highest of its row"
MAX_MATRICES = 4  # side by side
MIN_TESTS_PER_BIN = 5  # for a bin of the probability calibration to be drawn

DODGE = 0.02  # of the levels' range, between the marks of two methods
MOST_TICKS = 12
LONGEST_UPRIGHT = 40  # characters of all the ticks' labels together
LONGEST_LABEL = 20


def results_with(key: str, evaluation: BaseEvaluation, listener: str | None) -> list[Result]:
    """Return a listener's results that have `key`; by default, those of the last such listener.

    The pooled results come last, so they are the default wherever they have it.
    """
    found = [result for result in evaluation.results if result.get(key)]
    if listener is not None:
        found = [result for result in found if result["listener"] == listener]
    if not found:
        whose = "" if listener is None else f' for the listener "{listener}"'
        raise InputError(f"This evaluation has no {key.replace('_', ' ')}{whose}.")
    last_listener = found[-1]["listener"]
    return [result for result in found if result["listener"] == last_listener]


def line_style(index: int) -> dict[str, Any]:
    """Return the look of the condition with this index, which is the same in every plot."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[index % len(MARKERS)],
        "ms": 4,
    }


def column_of(rows: Sequence[Mapping[str, object]], key: str) -> Array:
    """Return one value of each row. None becomes NaN, which is not drawn."""
    return np.array([row[key] for row in rows], float)


@styled
def accuracy(evaluation: BaseEvaluation, listener: str | None = None) -> Figure:
    """Accuracy against window length, repeats or condition, beside chance and the controls.

    Parameters
    ----------
    evaluation : Evaluation
        From `evaluate`.
    listener : str, optional
        Whose results to show; by default everyone's, pooled.

    Returns
    -------
    matplotlib.figure.Figure
        With a panel for each number of candidates, and in it a line for each condition. A test of
        pairs has a bar for each condition instead.
    """
    results = results_with("accuracy", evaluation, listener)
    test = evaluation.settings["test"]
    if test == "pairs":
        return _pairs_figure(results)

    all_titles = [_panel_title(row) for result in results for row in result["accuracy"]]
    titles = list(dict.fromkeys(all_titles))
    n_legend_rows = math.ceil((len(results) + 3) / 2) if len(titles) == 1 else 0
    width = 3.7 if len(titles) == 1 else 2.2 + 2.9 * len(titles)
    figure = Figure((width, 3.3 + 0.2 * n_legend_rows))
    panels = figure.subplots(1, len(titles), sharey=True, squeeze=False)[0]
    for axes, title in zip(panels, titles, strict=True):
        _draw_accuracy(axes, title, results, x_key="window" if test == "windows" else "repeats")
    panels[0].set_ylabel("Accuracy, with its 95% CI")
    keys = panels[-1].get_legend_handles_labels()
    if n_legend_rows:
        are_short = max(map(len, keys[1])) <= LONGEST_IN_TWO_COLUMNS
        figure.legend(*keys, loc="outside lower center", ncols=2 if are_short else 1)
    else:
        figure.legend(*keys, loc="outside right center")
    return figure


def _panel_title(row: AccuracyRow) -> str:
    return "All segments against all" if row["against_all"] else f"{row['candidates']} candidates"


def _draw_accuracy(axes: Axes, title: str, results: list[Result], x_key: str) -> None:
    """Draw each condition's rows that belong in the panel `title`, against their `x_key`."""
    chance_at: dict[float, float] = {}
    for index, result in enumerate(results):
        rows = [row for row in result["accuracy"] if _panel_title(row) == title]
        x = column_of(rows, x_key)
        chance_at.update(zip(x, column_of(rows, "chance"), strict=True))
        style = line_style(index)
        colour = style["color"]
        axes.plot(x, column_of(rows, "accuracy"), **style, label=condition_label(result))
        low = column_of(rows, "low")
        high = column_of(rows, "high")
        if len(rows) == 1:  # a band would have no width
            axes.vlines(x, low, high, color=colour, alpha=0.3, lw=4)
        axes.fill_between(x, low, high, color=colour, alpha=0.12, lw=0)
        for control, marker in CONTROL_MARKERS.items():
            axes.plot(x, column_of(rows, control), marker, color=colour, ms=5, alpha=0.7)

    for control, marker in CONTROL_MARKERS.items():  # once in the legend, for all the colours
        axes.plot([], [], marker, color=GREY, ms=5, label=f"control: {control}")
    ticks = sorted(chance_at)
    chance_style: dict[str, Any] = {"ls": "--", "color": GREY, "lw": 1, "label": "chance"}
    if len(ticks) == 1:
        axes.axhline(chance_at[ticks[0]], **chance_style)
    else:
        axes.plot(ticks, [chance_at[tick] for tick in ticks], **chance_style)
    xlabel = "Window (s)" if x_key == "window" else "Repeats pooled"
    axes.set(title=title, xscale="log", ylim=(0, 1.03), xlabel=xlabel)
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _pairs_figure(results: list[Result]) -> Figure:
    rows = [result["accuracy"][0] for result in results]
    y = np.arange(len(rows))
    figure = Figure((4.2, 1.5 + 0.3 * len(results)))
    axes = figure.subplots()
    axes.barh(y, column_of(rows, "accuracy"), height=0.6, color="#9cc6f0")
    for control, marker in CONTROL_MARKERS.items():
        axes.plot(column_of(rows, control), y, marker, color="black", label=f"control: {control}")
    axes.axvline(0.5, ls="--", color=GREY, lw=1, label="chance")
    axes.set_yticks(y, [condition_label(result) for result in results])
    axes.set(xlim=(0, 1), ylim=(len(rows) - 0.4, -0.6), xlabel="Pairs matched correctly")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside upper center", ncols=2)
    return figure


@styled
def score_matrix(evaluation: BaseEvaluation, listener: str | None = None) -> Figure:
    """Each segment's signal scored against each segment's speech. A dot marks the highest.

    Parameters
    ----------
    evaluation : Evaluation
        From `evaluate`, by cross-validation: without `test` or `pairs`.
    listener : str, optional
        Whose results to show; by default the last listener's, as matrices are not pooled.

    Returns
    -------
    matplotlib.figure.Figure
        With a panel for each of the first four conditions. Right answers lie on the diagonal.
    """
    results = results_with("score_matrix", evaluation, listener)[:MAX_MATRICES]
    figure = Figure((3.7 * len(results), 3.7))
    panels = figure.subplots(1, len(results), squeeze=False)[0]
    for axes, result in zip(panels, results, strict=True):
        scores = np.array(result["score_matrix"])
        image = axes.imshow(scores, cmap="cividis")
        figure.colorbar(image, ax=axes, label="Score", shrink=0.8)
        axes.plot(scores.argmax(axis=1), range(len(scores)), ".", color="black", ms=3, label=BEST)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16))
        axes.locator_params(integer=True)
        axes.set(
            title=f"Scores of {condition_label(result)}:\nright answers lie on the diagonal",
            xlabel=f"Speech segment ({FRAGMENT:g} s)",
            ylabel="Brain segment",
        )
    return figure


@styled
def calibration(evaluation: BaseEvaluation, listener: str | None = None) -> Figure:
    """How often an answer was right, against the probability that it was given.

    Parameters
    ----------
    evaluation : Evaluation
        From `evaluate`, without `pairs`.
    listener : str, optional
        Whose results to show; by default everyone's, pooled.

    Returns
    -------
    matplotlib.figure.Figure
        With a line for each condition, and a point for each tenth of the probabilities that holds
        five answers or more.
    """
    figure = Figure((3.7, 3.3))
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], "--", color=GREY, lw=1, label="perfect")
    for index, result in enumerate(results_with("calibration", evaluation, listener)):
        summary = result["calibration"]
        bins = [one_bin for one_bin in summary["bins"] if one_bin["tests"] >= MIN_TESTS_PER_BIN]
        stated = column_of(bins, "confidence")
        share_right = column_of(bins, "accuracy")
        label = f"{condition_label(result)} (error {summary['error']:.3f})"
        axes.plot(stated, share_right, **line_style(index), label=label)
    axes.set(title="Calibration", xlabel="Stated probability", ylabel="Share right")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="upper left")
    return figure


@styled
def decision_times(evaluation: BaseEvaluation, listener: str | None = None) -> Figure:
    """The share of trials that have been identified, against the time since their onset.

    Parameters
    ----------
    evaluation : Evaluation
        From `evaluate`, by cross-validation: without `test` or `pairs`.
    listener : str, optional
        Whose results to show; by default everyone's, pooled.

    Returns
    -------
    matplotlib.figure.Figure
        With a line for each condition. Wrong decisions are in it too, and the legend counts them.
    """
    figure = Figure((3.7, 3.3))
    axes = figure.subplots()
    results = results_with("early", evaluation, listener)
    for index, result in enumerate(results):
        early = result["early"]
        times = [0, *early["times"], result["early_limit"]]
        shares = np.arange(early["decided"] + 1) / early["trials"]
        axes.step(
            times,
            [*shares, shares[-1]],
            where="post",
            markevery=[-1],
            label=f"{condition_label(result)} ({early['wrong']} of {early['decided']} wrong)",
            **line_style(index),
        )
    title = f"Time to decision among {results[-1]['early_candidates']}"
    axes.set(title=title, xlabel="Seconds since the onset", ylabel="Trials decided", ylim=(0, 1.03))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="best", frameon=True, edgecolor="none")
    return figure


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
        With neural tracking above and accuracy below, each with its 95% confidence intervals.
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
        return "The data do not fix a threshold" if was_tried else "With 95% CIs"
    if len(results) == 1:
        return f"Threshold {_threshold_text(each[0], label='95% CI ')}"
    lines = [f"{condition_label(result)}: {_threshold_text(result['by'])}" for result in results]
    return "\n".join(["Thresholds, with their 95% CIs", *lines])


def _threshold_text(by: ByColumn, label: str = "") -> str:
    threshold = by["threshold"]
    if threshold is None:
        return "not fixed by the data"
    interval = f"{threshold['low']:.3g} to {threshold['high']:.3g}"
    return f"{threshold['midpoint']:.3g} ({label}{interval})"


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
