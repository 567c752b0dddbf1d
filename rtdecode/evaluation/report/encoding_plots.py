"""Plots of forward models at the sensors: their TRFs, and scalp maps of prediction accuracy."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from rtdecode.evaluation.report.scalp_maps import SensorsOfType, sensors_of_type
from rtdecode.models.record import SensorResponse
from rtdecode.papers.brodbeck.plots import draw_sources
from rtdecode.papers.brodbeck.responses import Responses
from rtdecode.papers.brodbeck.shared_channels import on_shared_channels
from rtdecode.signals.info import brain_type
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.plot_style import COLOURS, GREY, styled

MOST_PANELS = 8  # of features


@styled
def held_out_maps(responses: Responses | Sequence[Responses]) -> Figure:
    """Scalp maps of the prediction accuracy on held-out signal, and of each feature's share of it.

    Parameters
    ----------
    responses : Responses, or a sequence of them
        From `rtdecode.group.response_functions`. Several listeners are averaged.

    Returns
    -------
    matplotlib.figure.Figure
        With a row for each type of sensor. The first map is `held_out_r`, and the others are each
        feature's `unique_r`, which share a colour scale. Sources are drawn as dots from above.
    """
    group = _as_group(responses)
    if any(listener.held_out_r is None for listener in group):
        raise InputError("These responses were fitted with cross_validate=False.")
    held_out = _mean([listener.held_out_r for listener in group])
    features = list(group[0].unique_r)[:MOST_PANELS]
    unique = [_mean([listener.unique_r.get(name) for listener in group]) for name in features]
    of_types = _sensor_types(group[0])

    figure = Figure((1.6 + 2.1 * (1 + len(features)), 0.5 + 2.1 * len(of_types)))
    figure.suptitle(f"Prediction of held-out signal: {_whose(group)}", size=10)
    rows = figure.subplots(len(of_types), 1 + len(features), squeeze=False)
    for row, sensors in zip(rows, of_types, strict=True):
        picks = slice(None) if sensors is None else sensors.picks
        limit_of_unique = max(np.abs(values[picks]).max() for values in unique)
        panels = [("All features", held_out, np.abs(held_out[picks]).max())]
        panels += [(*pair, limit_of_unique) for pair in zip(features, unique, strict=True)]
        images = []
        for axes, (title, values, limit) in zip(row, panels, strict=True):
            if sensors is None:
                assert group[0].positions is not None
                images.append(draw_sources(axes, group[0].positions, values, limit=limit))
            else:
                images.append(sensors.draw(axes, values[picks], limit or 1.0, is_signed=True))
            axes.set_title(title)
        if len(of_types) > 1 and sensors is not None:
            row[0].set_xlabel(sensors.description)
        figure.colorbar(images[0], ax=row[0], label="Held-out r", shrink=0.8)
        figure.colorbar(images[-1], ax=row[-1], label="Unique r", shrink=0.8)
    return figure


@styled
def kernels(responses: Responses | Sequence[Responses]) -> Figure:
    """Each feature's temporal response functions (TRFs), as a butterfly plot.

    Parameters
    ----------
    responses : Responses, or a sequence of them
        From `rtdecode.group.response_functions`. Several listeners are averaged.

    Returns
    -------
    matplotlib.figure.Figure
        With a panel for each of the first eight features: a grey line for each channel or source,
        and their root mean square (RMS) in colour.
    """
    group = _as_group(responses)
    features = list(group[0].kernels)[:MOST_PANELS]
    milliseconds = 1000 * group[0].times
    figure = Figure((1 + 2.8 * len(features), 2.9))
    figure.suptitle(f"Temporal response functions: {_whose(group)}", size=10)
    (row,) = figure.subplots(1, len(features), sharey=True, squeeze=False)
    for axes, feature in zip(row, features, strict=True):
        trfs = _mean([listener.kernels.get(feature) for listener in group])  # sources × lags
        axes.plot(milliseconds, trfs.T, color=GREY, lw=0.5, alpha=0.6)
        axes.plot(milliseconds, np.sqrt((trfs**2).mean(axis=0)), color=COLOURS[0], label="RMS")
        axes.set(title=feature, xlabel="Lag (ms)")
    row[0].set_ylabel("Weight (standardised)")
    row[-1].legend()
    return figure


def _as_group(responses: Responses | Sequence[Responses]) -> list[Responses]:
    return [responses] if isinstance(responses, Responses) else on_shared_channels(responses)


def _whose(group: Sequence[Responses]) -> str:
    return "one listener" if len(group) == 1 else f"the mean of {len(group)} listeners"


def _mean(of_listeners: Sequence[Array | None]) -> Array:
    if len({None if each is None else each.shape for each in of_listeners}) > 1:
        raise InputError("All listeners need the same features, sources and lags.")
    return np.mean(np.array(of_listeners), axis=0)


def _sensor_types(listener: Responses) -> list[SensorsOfType | None]:
    """Return the usable channels of each type, or just None for sources."""
    if listener.ch_types is None:
        return [None]
    types = tuple(map(brain_type, listener.ch_types))
    is_usable = ~np.isin(listener.ch_names or types, listener.bads)
    measured = SensorResponse(types, listener.positions, patterns=is_usable[None])
    return [sensors_of_type(measured, listener.ch_names, kind) for kind in dict.fromkeys(types)]
