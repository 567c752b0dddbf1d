"""Plots of a group's results. Sources are seen from above, nose up, and from the side."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.plot_style import COLOURS, GREY, styled

if TYPE_CHECKING:
    from rtdecode.papers.brodbeck.decomposition import Components
    from rtdecode.papers.brodbeck.permutation import Effect

# A view is named by its horizontal axis, and shows two of the coordinates x, y and z.
FROM_ABOVE = "left · right"
FROM_THE_SIDE = "back · front"
VIEWS = {FROM_ABOVE: (0, 1), FROM_THE_SIDE: (1, 2)}


@styled
def source_map(effect: "Effect") -> Figure:
    """Where an effect is significant; one over lags is shown at each source's peak.

    Parameters
    ----------
    effect : Effect
        From any test in `rtdecode.group`.

    Returns
    -------
    matplotlib.figure.Figure
        With the sources from above and from the side, coloured by the listeners' mean.
    """
    figure = Figure((6, 2.8))
    for axes, view in zip(figure.subplots(1, 2), VIEWS, strict=True):
        dots = draw_sources(axes, effect.positions, _at_peak(effect.masked), view)
    figure.colorbar(dots, ax=axes, label="Mean, where p < 0.05")
    return figure


@styled
def source_responses(effect: "Effect") -> Figure:
    """Each source's mean response over lags, in colour where it is significant, beside a map.

    Parameters
    ----------
    effect : Effect
        One that has lags: from `response_effect` or `lateralisation`.

    Returns
    -------
    matplotlib.figure.Figure
        With the left sources, the right sources, and each source's peak from above.
    """
    if effect.times is None:
        raise InputError("This effect has no lags. Draw it with source_map.")
    milliseconds = 1000 * effect.times
    significant = np.where(effect.masked, effect.mean, np.nan)
    x = effect.positions[:, 0]

    figure = Figure((8.5, 2.8))
    left, right, above = figure.subplots(1, 3, width_ratios=(1, 1, 0.7))
    right.sharey(left)
    for axes, name, is_on_side, colour in [
        (left, "Left", x < 0, COLOURS[0]),
        (right, "Right", x > 0, COLOURS[1]),
    ]:
        axes.plot(milliseconds, effect.mean[is_on_side].T, color=GREY, lw=0.4, alpha=0.4)
        axes.plot(milliseconds, significant[is_on_side].T, ".-", color=colour, lw=0.9, ms=2.5)
        axes.set(title=f"{name} sources", xlabel="Lag (ms)")
    left.set_ylabel("Response; coloured where p < 0.05")
    draw_sources(above, effect.positions, _at_peak(effect.masked))
    return figure


@styled
def components(found: "Components") -> Figure:
    """Each cluster's or sparse component's map above its course.

    Parameters
    ----------
    found : Components
        From `ward_clusters` or `sparse_components`.

    Returns
    -------
    matplotlib.figure.Figure
        With a column for each, the strongest first. The title of a possible halo says so.
    """
    n_columns = max(len(found.maps), 1)
    figure = Figure((1 + 1.9 * n_columns, 3.4))
    upper, lower = figure.subplots(2, n_columns, squeeze=False, sharey="row")
    for index, weights in enumerate(found.maps):
        draw_sources(upper[index], found.positions, weights)
        remark = " (halo?)" if found.halos[index] else ""
        upper[index].set_title(f"{index + 1}{remark}")
        lower[index].plot(1000 * found.times, found.courses[index])
        lower[index].set_xlabel("Lag (ms)")
    return figure


def draw_sources(
    axes: Axes, positions: Array, values: Array, view: str = FROM_ABOVE, limit: float = 0.0
) -> PathCollection:
    """Draw all sources in grey, and those that are not 0 in colour, the strongest on top."""
    x, y = positions[:, VIEWS[view]].T
    weakest_first = np.argsort(np.abs(values))
    shown = weakest_first[np.count_nonzero(values == 0) :]
    limit = limit or np.abs(values).max() or 1
    size = min(9000 / len(values), 45)
    axes.scatter(x, y, s=size / 4, c="#c5ccd3", linewidths=0)
    axes.set(aspect="equal", xticks=[], yticks=[], xlabel=view, frame_on=False)
    return axes.scatter(
        x[shown], y[shown], s=size, c=values[shown], cmap="coolwarm", vmin=-limit, vmax=limit
    )


def _at_peak(values: Array) -> Array:
    """Return each source's value that is furthest from 0, from sources or sources × lags."""
    values = values.reshape(len(values), -1)
    return values[np.arange(len(values)), np.abs(values).argmax(axis=1)]
