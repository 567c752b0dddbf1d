"""Where to draw each channel, on a map of the head seen from above."""

import math
from collections.abc import Sequence

import numpy as np

from rtdecode.signals import channels
from rtdecode.support.arrays import Array

LEAST_KNOWN = 0.75  # of the channels must have a position, for there to be a map


def known_positions(positions: Array | None, names: Sequence[str] | None) -> Array | None:
    """Return positions, channels × 3: those given, else the 10-05 system's; NaN where unknown.

    Return None if neither gives enough of the channels a position.
    """
    if positions is not None:
        is_known = _is_known(positions)
        if is_known.mean() >= LEAST_KNOWN:
            return np.where(is_known[:, None], positions, np.nan)
    if not names:
        return None
    return standard_positions(names)


def standard_positions(names: Sequence[str]) -> Array | None:
    """Return channels × 3 on the 10-05 system's sphere, or None if it lacks too many names."""
    import mne

    with mne.use_log_level("error"):
        standard = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    picks = np.array(channels.find(names, list(standard), "The 10-05 system"))
    is_found = picks != channels.ABSENT
    if is_found.mean() < LEAST_KNOWN:
        return None
    positions = np.full((len(names), 3), np.nan)
    positions[is_found] = np.array(list(standard.values()))[picks[is_found]]
    return positions


def _is_known(positions: Array) -> Array:
    """Return which channels have a position, which is neither NaN nor all zeros."""
    return np.asarray(np.isfinite(positions).all(axis=1) & positions.any(axis=1))


def head_centre(positions: Array) -> Array:
    """Return the centre of the sphere that best fits the sensors, given as channels × 3.

    A point p on the sphere of centre c and radius r has |p|² = 2 p · c + (r² − |c|²). That is
    linear in c and in the bracket, and so is solved by least squares.
    """
    known = positions[_is_known(positions)]
    design = np.column_stack([2 * known, np.ones(len(known))])
    squared_norms = (known**2).sum(axis=1)
    solution = np.linalg.lstsq(design, squared_norms, rcond=1e-6)[0]
    return solution[:3]


def on_unit_sphere(positions: Array) -> Array:
    """Return the directions of channels × 3 from the head's centre, whatever their unit."""
    centred = positions - head_centre(positions)
    return centred / np.linalg.norm(centred, axis=1, keepdims=True)


def project_to_disc(positions: Array) -> Array:
    """Project positions to channels × 2 within the unit circle, nose up.

    This is the azimuthal equidistant projection: the radius goes with the angle from the crown.
    """
    x, y, z = (positions - head_centre(positions)).T
    azimuth = np.arctan2(y, x)
    angle_from_crown = np.arctan2(np.hypot(x, y), z)
    points = np.exp(1j * azimuth) * angle_from_crown
    points /= np.nanmax(np.abs(points)) or 1.0
    return np.column_stack([points.real, points.imag])


def separate_colocated(flat: Array, distance: float) -> Array:
    """Move sensors that share a point, as a MEG's triplets do, onto a circle around it.

    `flat` is channels × 2, and `distance` is the circle's radius in the same unit.
    """
    _, groups, sizes = np.unique(flat.round(2), axis=0, return_inverse=True, return_counts=True)
    n_sharing = sizes[groups]
    rank_in_group = np.array([np.count_nonzero(groups[:i] == groups[i]) for i in range(len(flat))])
    angles = 2 * np.pi * rank_in_group / n_sharing
    directions = np.column_stack([np.sin(angles), np.cos(angles)])
    radii = np.where(n_sharing > 1, distance, 0.0)
    return flat + radii[:, None] * directions


def grid(n_channels: int) -> Array:
    """Return grid positions, channels × 2, in rows from the top left and within ±1."""
    side = math.ceil(math.sqrt(n_channels))
    rows, columns = np.divmod(np.arange(n_channels), side)
    x = 2 * columns + 1 - side
    y = side - 1 - 2 * rows
    return np.column_stack([x, y]) / side
