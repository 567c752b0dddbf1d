"""Drawing a value for each channel of one type on the head, as MNE does."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import mne
import numpy as np
from matplotlib.axes import Axes

from rtdecode.models.record import SensorResponse
from rtdecode.signals.info import SENSOR_NAMES, mne_info, sensor_kinds
from rtdecode.signals.positions import grid, known_positions, on_unit_sphere, project_to_disc
from rtdecode.support.arrays import Array

FEWEST_PLACES = 2  # that MNE can interpolate between
FEWEST_FOR_A_HEAD = 16  # places; fewer, as of a headband, are spread over the head instead
SAME_PLACE = 4  # decimals of a metre to which a pair of gradiometers has one position
HEAD_RADIUS = 0.095  # metres, as MNE has it
SENSOR_EXTENT = 0.95  # how far from the centre of the head the outermost sensor is then drawn


class SensorsOfType(NamedTuple):
    """The channels of one type that a model used.

    Attributes
    ----------
    picks : array of int, shape (n_channels,)
        Among all the model's channels.
    names : list of str
    description : str
        Such as "204 MEG gradiometers".
    places : array of int, shape (n_channels,)
        Each channel's place on the map, which a pair of gradiometers shares; −1 if it has none.
    layout : dict or None
        The arguments that tell `mne.viz.plot_topomap` where the places are. Without it, the
        channels are drawn on a grid.
    """

    picks: Array
    names: list[str]
    description: str
    places: Array
    layout: dict[str, Any] | None

    @property
    def are_pairs(self) -> bool:
        return bool(self.places.max() + 1 < np.count_nonzero(self.places >= 0))

    @property
    def of_maps(self) -> str:
        """What the maps show, in words."""
        if self.layout is None:
            return f"{self.description}, in rows as they have no positions"
        n_unplaced = np.count_nonzero(self.places < 0)
        of_pairs = " (RMS of each pair)" if self.are_pairs else ""
        return (
            self.description
            + of_pairs
            + (f", but {n_unplaced} without a position" if n_unplaced else "")
        )

    def combined(self, values: Array, is_signed: bool = False) -> Array:
        """Return a value for each place. That of a pair is its root mean square, as in MNE.

        Where the sign has a meaning of its own, as a correlation's has, it is their mean.
        """
        is_placed = self.places >= 0
        places = self.places[is_placed]
        if not self.are_pairs:
            return values[is_placed]
        if is_signed:
            return np.bincount(places, values[is_placed]) / np.bincount(places)
        return np.sqrt(np.bincount(places, values[is_placed] ** 2) / np.bincount(places))

    def draw(self, axes: Axes, values: Array, limit: float, is_signed: bool = False) -> Any:
        """Draw a value for each channel, with colours up to `limit`. Return the image."""
        are_sizes = self.are_pairs and not is_signed
        colours, lowest = ("Reds", 0.0) if are_sizes else ("RdBu_r", -limit)
        if self.layout is None:
            x, y = grid(len(values)).T
            axes.set(xlim=(-1.15, 1.15), ylim=(-1.15, 1.2), aspect="equal")
            size = min(2500 / len(values), 150)
            return axes.scatter(
                x, y, size, values, marker="s", cmap=colours, vmin=lowest, vmax=limit
            )
        with mne.use_log_level("error"):
            image, _ = mne.viz.plot_topomap(
                self.combined(values, is_signed),
                contours=0,
                cmap=colours,
                vlim=(lowest, limit),
                axes=axes,
                show=False,
                **self.layout,
            )
        return image


def sensors_of_type(
    measured: SensorResponse, ch_names: Sequence[str] | None, ch_type: str
) -> SensorsOfType:
    """Return the channels of one type. The names place them if no positions are known."""
    is_of_type = np.array(measured.ch_types) == ch_type
    is_used = is_of_type & measured.patterns.any(axis=0)
    picks = np.flatnonzero(is_used if is_used.any() else is_of_type)
    names = [ch_names[pick] if ch_names else f"channel {pick + 1}" for pick in picks.tolist()]
    kind = sensor_kinds(measured.ch_types, measured.coils)[picks[0]]
    description = f"{len(picks)} {SENSOR_NAMES.get(kind, 'channels')}"
    on_a_grid = SensorsOfType(picks, names, description, np.arange(len(picks)), None)

    given = None if measured.positions is None else measured.positions[picks]
    positions = known_positions(given, names)
    if positions is None:
        return on_a_grid
    placed = np.flatnonzero(np.isfinite(positions[:, 0]))
    firsts = placed
    places = np.full(len(picks), -1)
    places[placed] = np.arange(len(placed))
    _, first_of_each, shared = np.unique(
        positions[placed].round(SAME_PLACE), axis=0, return_index=True, return_inverse=True
    )
    if len(first_of_each) < len(placed):
        firsts = placed[first_of_each]
        places[placed] = shared
    if len(firsts) < FEWEST_PLACES:
        return on_a_grid
    layout = _layout(measured, positions[firsts], picks[firsts], is_meg=ch_type in ("mag", "grad"))
    return on_a_grid._replace(places=places, layout=layout)


def _layout(
    measured: SensorResponse, positions: Array, picks: Array, is_meg: bool
) -> dict[str, Any]:
    """Return the arguments that place a map: an Info, unless the electrodes are very few."""
    if not is_meg and len(positions) < FEWEST_FOR_A_HEAD:
        # MNE cannot triangulate electrodes that lie exactly on one circle, as a headband's do.
        jitter = np.random.default_rng(0).normal(0, 1e-3, (len(positions), 2))
        on_disc = HEAD_RADIUS * (project_to_disc(positions) + jitter)
        return {"pos": on_disc, "sphere": HEAD_RADIUS / SENSOR_EXTENT, "extrapolate": "head"}
    # Gradiometers are combined already, so MNE is to take each place for a magnetometer.
    types = ["mag" if is_meg else "eeg"] * len(positions)
    coils = measured.coils.pick(picks) if is_meg and measured.coils else None
    if coils is not None:
        coils = replace(coils, kinds=(0,) * len(picks))
    if not is_meg:
        positions = HEAD_RADIUS * on_unit_sphere(positions)
    return {"pos": mne_info([str(n) for n in range(len(picks))], 1.0, types, positions, coils)}
