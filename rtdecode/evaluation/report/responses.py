"""Plots of a model's temporal response function (TRF), and of its scalp maps."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from rtdecode.evaluation.report.plots import results_with
from rtdecode.evaluation.results import BaseEvaluation
from rtdecode.evaluation.schema import restore_sensor_response
from rtdecode.models.model import Model
from rtdecode.models.record import SensorResponse
from rtdecode.signals.positions import grid, known_positions, project_to_disc
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.plot_style import COLOURS, GREY, styled

MAPS_PER_ROW = 3  # and so the most peaks that are shown
MIN_MAP_CHANNELS = 2  # that MNE can interpolate between
COLOUR_MAP = "RdBu_r"
HEAD_RADIUS = 0.095  # metres, as MNE has it
SENSOR_EXTENT = 0.95  # how far from the centre of the head the outermost sensor is drawn


class _ScalpMap(NamedTuple):
    title: str
    values: Array  # one for each channel that is shown


@styled
def response(source: Model | BaseEvaluation, listener: str | None = None) -> Figure:
    """The sensors' response to the speech with maps at its peaks, and the variates' patterns.

    Both are forward patterns, which show where signal is, as a decoder's weights do not. One type
    of channel is shown: the most numerous, and gradiometers only if there is no other. A peak is
    marked if it clears the noise floor, as mismatched speech does one time in twenty.

    Parameters
    ----------
    source : Model or Evaluation
        An evaluation shows the model of its first condition's last fold. An imported model has
        nothing to show.
    listener : str, optional
        Whose model of an evaluation to show; by default the last listener's.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if isinstance(source, BaseEvaluation):
        stored = results_with("portrait", source, listener)[0]["portrait"]
        return sensor_response_figure(restore_sensor_response(stored), stored["ch_names"])
    if source.record.sensor_response is None:
        raise InputError("An imported model holds no training data, so it has no response to plot.")
    return sensor_response_figure(source.record.sensor_response, source.ch_names)


@styled
def sensor_response_figure(
    measured: SensorResponse,
    ch_names: Sequence[str] | None,
    part: Literal["both", "response", "maps"] = "both",
) -> Figure:
    """Draw what `response` describes. The names place the channels if no positions are known."""
    ch_type = _type_to_show(measured.ch_types)
    is_of_type = np.array(measured.ch_types) == ch_type
    picks = np.flatnonzero(is_of_type & measured.patterns.any(axis=0))
    positions = known_positions(measured.positions, ch_names)
    disc_positions = None if positions is None else project_to_disc(positions)[picks]
    pattern_maps = [
        _ScalpMap(f"Variate {number}", values)
        for number, values in enumerate(measured.patterns[:, picks], 1)
    ]

    figure = Figure((9.5 if part == "both" else 3.7, 3.6))
    if measured.times is None or measured.response is None:
        _draw_maps(figure.subplots(1, MAPS_PER_ROW), pattern_maps, disc_positions)
        _add_key(figure, "Patterns of the decoder's variates")
        return figure

    left: Any = figure
    right: Any = figure
    if part == "both":
        left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(1, 1.15))[0]
    trfs = measured.response[:, picks]
    milliseconds = 1000 * measured.times
    floor = None if measured.floor is None else float(measured.floor[picks].max())
    peaks = _peaks(milliseconds, trfs, floor)
    if part != "maps":
        _draw_trfs(left.subplots(), milliseconds, trfs, floor, peaks, ch_type)
    if part == "response":
        return figure

    peak_maps = [_ScalpMap(f"{milliseconds[peak]:.0f} ms", trfs[peak]) for peak in peaks]
    upper, lower = right.subplots(2, MAPS_PER_ROW)
    _draw_maps(upper, peak_maps, disc_positions)
    if not peak_maps:
        why = "No noise floor was stored" if floor is None else "No peak clears the noise floor"
        upper[1].text(0.5, 0.5, why, ha="center", va="center", color=GREY, in_layout=False)
    _draw_maps(lower, pattern_maps, disc_positions)
    _add_key(right, "Maps of the response at its peaks,\nand patterns of the decoder's variates")
    return figure


def _add_key(figure: Any, title: str) -> None:
    figure.suptitle(title, size=10)
    colours = ScalarMappable(Normalize(-1, 1), COLOUR_MAP)
    label = "Relative to each map's largest"
    figure.colorbar(
        colours, ax=figure.axes, location="bottom", shrink=0.7, ticks=[-1, 0, 1], label=label
    )


def _type_to_show(ch_types: tuple[str, ...]) -> str:
    """Choose one type, since a map needs one unit.

    Gradiometers come last, as their sign depends on their direction.
    """
    return max(set(ch_types), key=lambda name: (name != "grad", ch_types.count(name), name))


def _peaks(milliseconds: Array, trfs: Array, floor: float | None) -> Array:
    """Return the lags of the highest peaks of lags × channels after the sound, above `floor`."""
    from scipy.signal import find_peaks

    rms = np.sqrt((trfs**2).mean(axis=1))
    all_peaks, _ = find_peaks(rms, height=np.inf if floor is None else floor)
    all_peaks = all_peaks[milliseconds[all_peaks] > 0]
    highest_first = all_peaks[np.argsort(-rms[all_peaks])]
    return np.sort(highest_first[:MAPS_PER_ROW])


def _draw_trfs(
    axes: Axes, milliseconds: Array, trfs: Array, floor: float | None, peaks: Array, ch_type: str
) -> None:
    largest = np.abs(trfs).max() or 1
    trfs = trfs / largest
    rms = np.sqrt((trfs**2).mean(axis=1))
    axes.plot(milliseconds, trfs, color=GREY, lw=0.5, alpha=0.5)
    axes.plot(milliseconds, rms, color=COLOURS[0], lw=2, label="root mean square")
    axes.plot(milliseconds[peaks], rms[peaks], "o", color=COLOURS[0])
    if floor is not None:
        axes.axhline(floor / largest, ls="--", color=COLOURS[1], lw=1.2, label="noise floor")
    axes.axvline(0, color="black", lw=0.8)
    channels = f"{ch_type} channels" if ch_type else "channels"
    axes.set(
        title=f"Response of {trfs.shape[1]} {channels}",
        xlabel="Lag after the sound (ms)",
        ylabel="Relative to the largest",
    )
    axes.legend(loc="upper right")


def _draw_maps(row: Array, maps: list[_ScalpMap], disc_positions: Array | None) -> None:
    """Fill a row of axes from the left, and leave the rest blank."""
    for axes in row:
        axes.set_axis_off()
    for axes, scalp_map in zip(row, maps, strict=False):
        _draw_map(axes, disc_positions, scalp_map.values)
        axes.set_title(scalp_map.title, size=9)


def _draw_map(axes: Axes, disc_positions: Array | None, values: Array) -> None:
    """Draw a map from blue through white to red: on the head, or else on a grid of the channels."""
    limit = np.abs(values).max() or 1.0
    is_placed = np.zeros(0, bool) if disc_positions is None else np.isfinite(disc_positions[:, 0])
    if disc_positions is None or is_placed.sum() < MIN_MAP_CHANNELS:
        x, y = grid(len(values)).T
        size = min(5000 / len(values), 200)
        axes.scatter(x, y, size, values, marker="s", cmap=COLOUR_MAP, vmin=-limit, vmax=limit)
        axes.set(xlim=(-1.15, 1.15), ylim=(-1.15, 1.2), aspect="equal")
        return
    # MNE cannot triangulate electrodes that lie exactly on one circle, as a headband's do.
    jitter = np.random.default_rng(0).normal(0, 1e-3, (is_placed.sum(), 2))
    mne.viz.plot_topomap(
        values[is_placed],
        HEAD_RADIUS * (disc_positions[is_placed] + jitter),
        sphere=HEAD_RADIUS / SENSOR_EXTENT,
        contours=0,
        cmap=COLOUR_MAP,
        vlim=(-limit, limit),
        extrapolate="head",
        axes=axes,
        show=False,
    )
