"""Plots of an evaluation's answers: their accuracy, their scores, their probabilities and times."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter

from rtdecode.evaluation.report.series import (
    CONTROL_MARKERS,
    EACH_LISTENER,
    Series,
    add_shared_keys,
    column_of,
    draw_controls,
    series_with,
)
from rtdecode.evaluation.results import BaseEvaluation
from rtdecode.evaluation.schema import AccuracyRow, Result
from rtdecode.evaluation.scoring import FRAGMENT
from rtdecode.support.plot_style import GREY, styled

LONGEST_IN_TWO_COLUMNS = 22  # characters of a legend's entry
N_SHARED_KEYS = 5  # of the accuracy's legend, beside the conditions
BEST = "the highest of its row"
MAX_MATRICES = 4  # side by side
MIN_TESTS_PER_BIN = 5  # for a bin of the probability calibration to be drawn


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
        pairs has a bar for each condition instead. A group's plot also shows each listener.
    """
    series = series_with("accuracy", evaluation, listener)
    return accuracy_figure(series, evaluation.settings["test"], panel_titles(series))


def panel_titles(series: Sequence[Series]) -> list[str]:
    """Return the title of each panel of the accuracy: one for each number of candidates."""
    rows = [row for each in series for row in each.result["accuracy"]]
    return list(dict.fromkeys(map(_panel_title, rows)))


def _panel_title(row: AccuracyRow) -> str:
    return "All segments against all" if row["against_all"] else f"{row['candidates']} candidates"


@styled
def accuracy_figure(series: Sequence[Series], test: str, titles: Sequence[str]) -> Figure:
    """Draw the panels of `accuracy` that have these titles."""
    if test == "pairs":
        return _pairs_figure(series)
    n_legend_rows = math.ceil((len(series) + N_SHARED_KEYS) / 2) if len(titles) == 1 else 0
    width = 3.7 if len(titles) == 1 else 2.2 + 2.9 * len(titles)
    figure = Figure((width, 3.3 + 0.2 * n_legend_rows))
    panels = figure.subplots(1, len(titles), sharey=True, squeeze=False)[0]
    for axes, title in zip(panels, titles, strict=True):
        _draw_accuracy(axes, title, series, x_key="window" if test == "windows" else "repeats")
    panels[0].set_ylabel("Accuracy")
    keys = panels[-1].get_legend_handles_labels()
    if n_legend_rows:
        are_short = max(map(len, keys[1])) <= LONGEST_IN_TWO_COLUMNS
        figure.legend(*keys, loc="outside lower center", ncols=2 if are_short else 1)
    else:
        figure.legend(*keys, loc="outside right center")
    return figure


def _draw_accuracy(axes: Axes, title: str, series: Sequence[Series], x_key: str) -> None:
    """Draw each condition's rows that belong in the panel `title`, against their `x_key`."""

    def rows_of(result: Result) -> list[AccuracyRow]:
        return [row for row in result["accuracy"] if _panel_title(row) == title]

    chance_at: dict[float, float] = {}
    for each in series:
        for of_member in map(rows_of, each.members):
            own = column_of(of_member, x_key), column_of(of_member, "accuracy")
            axes.plot(*own, color=each.colour, **EACH_LISTENER)
        rows = rows_of(each.result)
        x = column_of(rows, x_key)
        chance_at.update(zip(x, column_of(rows, "chance"), strict=True))
        axes.plot(x, column_of(rows, "accuracy"), **each.style, label=each.label)
        low = column_of(rows, "low")
        high = column_of(rows, "high")
        if len(rows) == 1:  # a band would have no width
            axes.vlines(x, low, high, color=each.colour, alpha=0.2, lw=6)
        axes.fill_between(x, low, high, color=each.colour, alpha=0.12, lw=0)
        draw_controls(axes, x, rows, each.colour)

    axes.fill_between([], [], [], color=GREY, alpha=0.25, lw=0, label="95% CI")
    add_shared_keys(axes, series)
    ticks = sorted(chance_at)
    chance_style: dict[str, Any] = {"ls": "--", "color": GREY, "lw": 1, "label": "chance"}
    if len(ticks) == 1:
        axes.axhline(chance_at[ticks[0]], **chance_style)
    else:
        axes.plot(ticks, [chance_at[tick] for tick in ticks], **chance_style)
    xlabel = "Decision window (s)" if x_key == "window" else "Repeats pooled"
    axes.set(title=title, xscale="log", ylim=(0, 1.03), xlabel=xlabel)
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _pairs_figure(series: Sequence[Series]) -> Figure:
    rows = [each.result["accuracy"][0] for each in series]
    y = np.arange(len(rows))
    figure = Figure((4.2, 1.7 + 0.3 * len(series)))
    axes = figure.subplots()
    colours = [each.colour for each in series]
    axes.barh(y, column_of(rows, "accuracy"), height=0.6, color=colours, alpha=0.4)
    for control, marker in CONTROL_MARKERS.items():
        axes.plot(column_of(rows, control), y, marker, color="black", label=f"control: {control}")
    places = [place for place, each in enumerate(series) for _ in each.members]
    of_members = [member["accuracy"][0]["accuracy"] for each in series for member in each.members]
    if of_members:
        axes.plot(of_members, places, ".", color="black", ms=4, alpha=0.5, label="each listener")
    axes.axvline(0.5, ls="--", color=GREY, lw=1, label="chance")
    axes.set_yticks(y, [each.label for each in series])
    axes.set(xlim=(0, 1.02), ylim=(len(rows) - 0.4, -0.6), xlabel="Pairs matched correctly")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside upper center", ncols=2)
    return figure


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
    return score_matrix_figure(series_with("score_matrix", evaluation, listener)[:MAX_MATRICES])


@styled
def score_matrix_figure(series: Sequence[Series]) -> Figure:
    """Draw what `score_matrix` describes."""
    figure = Figure((3.7 * len(series), 3.7))
    panels = figure.subplots(1, len(series), squeeze=False)[0]
    for axes, each in zip(panels, series, strict=True):
        scores = np.array(each.result["score_matrix"])
        image = axes.imshow(scores, cmap="cividis", interpolation="none")
        figure.colorbar(image, ax=axes, label="Score", shrink=0.8)
        axes.plot(scores.argmax(axis=1), range(len(scores)), ".", color="black", ms=3, label=BEST)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16))
        axes.locator_params(integer=True)
        axes.set(
            title=f"Scores of {each.label}:\nright answers lie on the diagonal",
            xlabel=f"Speech segment ({FRAGMENT:g} s)",
            ylabel="Brain segment",
        )
    return figure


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
    return calibration_figure(series_with("calibration", evaluation, listener))


@styled
def calibration_figure(series: Sequence[Series]) -> Figure:
    """Draw what `calibration` describes."""
    figure = Figure((3.7, 3.3))
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], "--", color=GREY, lw=1, label="perfect")
    for each in series:
        summary = each.result["calibration"]
        bins = [one_bin for one_bin in summary["bins"] if one_bin["tests"] >= MIN_TESTS_PER_BIN]
        label = f"{each.label} (error {summary['error']:.3f})"
        axes.plot(
            column_of(bins, "confidence"), column_of(bins, "accuracy"), **each.style, label=label
        )
    axes.set(title="Probability calibration", xlabel="Stated probability", ylabel="Share right")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="upper left")
    return figure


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
    return decision_times_figure(series_with("early", evaluation, listener))


@styled
def decision_times_figure(series: Sequence[Series]) -> Figure:
    """Draw what `decision_times` describes."""
    figure = Figure((3.7, 3.3))
    axes = figure.subplots()
    for each in series:
        for member in each.members:
            if member.get("early"):
                (line,) = axes.step(*_decided_by(member), where="post", color=each.colour)
                line.set(**EACH_LISTENER | {"marker": ""})
        early = each.result["early"]
        label = f"{each.label} ({early['wrong']} of {early['decided']} wrong)"
        axes.step(
            *_decided_by(each.result), where="post", markevery=[-1], label=label, **each.style
        )
    if any(each.members for each in series):
        axes.plot([], [], color=GREY, lw=EACH_LISTENER["lw"], label="each listener")
    title = f"Time to decision among {series[-1].result['early_candidates']}"
    axes.set(title=title, xlabel="Seconds since the onset", ylabel="Trials decided", ylim=(0, 1.03))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="best", frameon=True, edgecolor="none")
    return figure


def _decided_by(result: Result) -> tuple[list[float], list[float]]:
    """Return the seconds of each decision, and the share of the trials decided by then."""
    early = result["early"]
    shares = np.arange(early["decided"] + 1) / early["trials"]
    return [0, *early["times"], result["early_limit"]], [*shares, shares[-1]]
