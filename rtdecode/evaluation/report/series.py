"""Which results a plot shows, and the look that each condition has in every plot."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from rtdecode.evaluation.results import EVERYONE, BaseEvaluation
from rtdecode.evaluation.schema import Result
from rtdecode.evaluation.summary import condition_label
from rtdecode.evaluation.verdict import of_listeners
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.plot_style import COLOURS, GREY, MARKERS

CONTROL_MARKERS = {"reversed": "x", "mismatched": "+"}
EACH_LISTENER: dict[str, Any] = {"lw": 0.6, "marker": ".", "ms": 3, "alpha": 0.35, "zorder": 1}


class Series(NamedTuple):
    """One condition's result, with its look and, if it is a group's, its listeners' results."""

    result: Result
    label: str
    colour: str
    marker: str
    members: list[Result]

    @property
    def style(self) -> dict[str, Any]:
        return {"color": self.colour, "marker": self.marker, "ms": 4}


def series_of(evaluation: BaseEvaluation, results: Sequence[Result]) -> list[Series]:
    """Return results with the look that their conditions have among all of an evaluation's."""
    labels = list(dict.fromkeys(map(condition_label, evaluation.results)))
    found = []
    for result in results:
        label = condition_label(result)
        index = labels.index(label)
        is_group = result["listener"] == EVERYONE
        members = list(of_listeners(evaluation, result).values()) if is_group else []
        marker = MARKERS[(index + index // len(COLOURS)) % len(MARKERS)]
        found.append(Series(result, label, COLOURS[index % len(COLOURS)], marker, members))
    return found


def series_with(key: str, evaluation: BaseEvaluation, listener: str | None) -> list[Series]:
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
    return series_of(evaluation, [each for each in found if each["listener"] == last_listener])


def column_of(rows: Sequence[Mapping[str, object]], key: str) -> Array:
    """Return one value of each row. None becomes NaN, which is not drawn."""
    return np.array([row.get(key) for row in rows], float)


def draw_controls(axes: Axes, x: Array, rows: Sequence[Mapping[str, object]], colour: str) -> None:
    """Mark the accuracies of the rows' controls."""
    for control, marker in CONTROL_MARKERS.items():
        axes.plot(x, column_of(rows, control), marker, color=colour, ms=5, alpha=0.7)


def add_shared_keys(axes: Axes, series: Sequence[Series]) -> None:
    """Name the controls and any single listeners in the legend, once for all the colours."""
    for control, marker in CONTROL_MARKERS.items():
        axes.plot([], [], marker, color=GREY, ms=5, label=f"control: {control}")
    if any(each.members for each in series):
        axes.plot([], [], color=GREY, label="each listener", **EACH_LISTENER)
