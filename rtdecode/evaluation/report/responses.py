"""Plots of a model's temporal response function (TRF), and of its scalp maps."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtdecode.evaluation.report.scalp_maps import SensorsOfType, sensors_of_type
from rtdecode.evaluation.report.series import series_with
from rtdecode.evaluation.results import BaseEvaluation
from rtdecode.evaluation.schema import restore_sensor_response
from rtdecode.models.model import Model
from rtdecode.models.record import SensorResponse
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError, first_few, quoted
from rtdecode.support.plot_style import GREY, styled

MAPS_PER_ROW = 3  # and so the most peaks that are shown
STRONGEST = "#00808a"


class Unit(NamedTuple):
    """A unit that MNE shows a type of channel in."""

    name: str
    per_si_unit: float
    largest: float  # in the SI unit: a brain signal that is larger must be in another unit


VOLTS = Unit("µV", 1e6, 1e-3)
UNITS = {
    **dict.fromkeys(("eeg", "ecog", "seeg", "dbs"), VOLTS),
    "mag": Unit("fT", 1e15, 1e-9),
    "grad": Unit("fT/cm", 1e13, 1e-7),
}
OWN_UNIT = Unit("signal's unit", 1.0, np.inf)


def response(
    source: Model | BaseEvaluation, listener: str | None = None, ch_type: str | None = None
) -> Figure:
    """The sensors' response to the speech with maps at its peaks, and the variates' patterns.

    Both are forward patterns, which show where signal is, as a decoder's weights do not. The
    response is to one sample of the envelope's square root, for an envelope whose usual level is 1.
    A pattern is what one standard deviation of a variate comes with. Both are in µV, fT or fT/cm if
    the channels' type is known and they were in SI units. A peak is marked if it clears the noise
    floor, as mismatched speech does one time in twenty.

    Parameters
    ----------
    source : Model or Evaluation
        An evaluation shows the model of its first condition. A model from mTRF has nothing to show.
    listener : str, optional
        Whose model of an evaluation to show; by default the last listener's.
    ch_type : str, optional
        The type of channel to show, such as "grad". By default it is the most numerous, and
        gradiometers only if there is no other.

    Returns
    -------
    matplotlib.figure.Figure
        Its maps are MNE's. Those of planar gradiometers show the root mean square of each pair.
    """
    names: Sequence[str] | None
    if isinstance(source, BaseEvaluation):
        stored = series_with("portrait", source, listener)[0].result["portrait"]
        measured, names = restore_sensor_response(stored), stored["ch_names"]
    elif source.record.sensor_response is None:
        raise InputError("An imported model holds no training data, so it has no response to plot.")
    else:
        measured, names = source.record.sensor_response, source.ch_names
    types = types_in(measured)
    if ch_type is not None and ch_type not in types:
        raise InputError(
            f'The model has no channels of the type "{ch_type}", but {first_few(quoted(types))}.'
        )
    return response_figure(measured, names, ch_type or types[0])


def types_in(measured: SensorResponse) -> list[str]:
    """Return the types of the channels that were used: the most numerous first, but "grad" last."""
    used = np.array(measured.ch_types)[measured.patterns.any(axis=0)].tolist()
    used = used or list(measured.ch_types)
    return sorted(set(used), key=lambda name: (name == "grad", -used.count(name), name))


@styled
def response_figure(
    measured: SensorResponse,
    ch_names: Sequence[str] | None,
    ch_type: str,
    part: Literal["both", "response", "maps"] = "both",
) -> Figure:
    """Draw what `response` describes. The names place the channels if no positions are known."""
    sensors = sensors_of_type(measured, ch_names, ch_type)
    patterns = measured.patterns[:, sensors.picks]
    unit = UNITS.get(ch_type, OWN_UNIT)
    if np.abs(patterns).max(initial=0) > unit.largest:
        unit = OWN_UNIT
    pattern_maps = {f"Variate {n}": unit.per_si_unit * each for n, each in enumerate(patterns, 1)}

    figure = Figure((9.5 if part == "both" else 3.9, 3.6))
    if measured.times is None or measured.response is None:
        figure.suptitle(f"Patterns of the decoder's variates\nover {sensors.of_maps}", size=10)
        _draw_maps(figure.subplots(1, MAPS_PER_ROW), pattern_maps, sensors, unit)
        return figure

    left: Any = figure
    right: Any = figure
    if part == "both":
        left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(1, 1.15))[0]
    trfs = unit.per_si_unit * measured.response[:, sensors.picks]
    milliseconds = 1000 * measured.times
    floor = None
    if measured.floor is not None:
        floor = unit.per_si_unit * float(measured.floor[sensors.picks].max())
    peaks = _peaks(milliseconds, trfs, floor)
    if part != "maps":
        axes = left.subplots()
        _draw_trfs(axes, milliseconds, trfs, floor, peaks, sensors)
        axes.set_ylabel(f"Response ({unit.name})")
    if part == "response":
        return figure

    peak_maps = {f"{milliseconds[peak]:.0f} ms": trfs[peak] for peak in peaks}
    upper, lower = right.subplots(2, MAPS_PER_ROW)
    _draw_maps(upper, peak_maps, sensors, unit)
    if not peak_maps:
        why = "No noise floor was stored" if floor is None else "No peak clears the noise floor"
        upper[1].text(0.5, 0.5, why, ha="center", va="center", color=GREY, in_layout=False)
    _draw_maps(lower, pattern_maps, sensors, unit)
    title = f"The response at its peaks, and the variates' patterns,\nover {sensors.of_maps}"
    right.suptitle(title, size=9)
    return figure


def _peaks(milliseconds: Array, trfs: Array, floor: float | None) -> Array:
    """Return the lags of the highest peaks of lags × channels after the sound, above `floor`."""
    from scipy.signal import find_peaks

    rms = np.sqrt((trfs**2).mean(axis=1))
    all_peaks, _ = find_peaks(rms, height=np.inf if floor is None else floor)
    all_peaks = all_peaks[milliseconds[all_peaks] > 0]
    highest_first = all_peaks[np.argsort(-rms[all_peaks])]
    return np.sort(highest_first[:MAPS_PER_ROW])


def _draw_trfs(
    axes: Axes,
    milliseconds: Array,
    trfs: Array,
    floor: float | None,
    peaks: Array,
    sensors: SensorsOfType,
) -> None:
    rms = np.sqrt((trfs**2).mean(axis=1))
    strongest = int(np.abs(trfs).max(axis=0).argmax())
    first, *_ = axes.plot(milliseconds, trfs, color=GREY, lw=0.5, alpha=0.5)
    first.set_label("each channel")
    label = f"strongest: {sensors.names[strongest]}"
    axes.plot(milliseconds, trfs[:, strongest], color=STRONGEST, lw=1, label=label)
    axes.plot(milliseconds, rms, color="black", lw=1.8, label="root mean square")
    if len(peaks):
        axes.plot(milliseconds[peaks], rms[peaks], "o", color="black", label="its peaks")
    if floor is not None:
        axes.axhline(floor, ls="--", color="black", lw=0.8, label="its noise floor")
    axes.axvline(0, color=GREY, lw=0.8)
    axes.set(title=f"Response of {sensors.description}", xlabel="Lag after the sound (ms)")
    axes.legend(loc="upper center", bbox_to_anchor=(0.45, -0.18), ncols=2)


def _draw_maps(row: Array, maps: dict[str, Array], sensors: SensorsOfType, unit: Unit) -> None:
    """Fill a row of axes from the left, on one scale, and leave the rest blank."""
    for axes in row:
        axes.set_axis_off()
    if not maps:
        return
    limit = max(float(np.abs(sensors.combined(values)).max()) for values in maps.values()) or 1.0
    for axes, (title, values) in zip(row, maps.items(), strict=False):
        image = sensors.draw(axes, values, limit)
        axes.set_title(title, size=9)
    row[0].figure.colorbar(image, ax=row, shrink=0.7, label=unit.name)
