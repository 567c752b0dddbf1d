"""Carrying scalp patterns from the pretrained model's electrodes to any EEG cap.

A pattern is interpolated to the cap's electrodes by spherical splines (Perrin et al., 1989), as
MNE does for bad channels. It then has to be put into the cap's own reference; see `to_reference`.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from rtdecode.signals.positions import known_positions, on_unit_sphere, standard_positions
from rtdecode.support.arrays import Array, reciprocal
from rtdecode.training.dataset import Dataset
from rtdecode.training.resampling import Sensors

FEWEST_NAMED = 3  # electrodes, of which an average reference leaves two
FEWEST_FOR_A_SPHERE = 8  # positions, from which the head's centre is found
STIFFNESS = 4  # of the splines
N_TERMS = 50  # of their Legendre series
SMOOTHING = 1e-7
SPARSE_EXPONENT = 1 / 3  # below the ½ that keeps the power, as a sparse cap misses some; measured
NO_SIGNAL = 1e-6  # the share of the largest variance below which a direction has none


def directions_of(sensors: Sensors) -> Array | None:
    """Return channels × 3 of unit vectors, with NaN where unknown; None unless it is placed EEG.

    Names of the 10-05 system come first, since positions may be in another frame than MNE's.
    """
    if not set(sensors.types) <= {"eeg", ""}:
        return None
    by_name = standard_positions(sensors.names) if sensors.names else None
    if by_name is not None and np.isfinite(by_name[:, 0]).sum() >= FEWEST_NAMED:
        return by_name / np.linalg.norm(by_name, axis=1, keepdims=True)
    positions = known_positions(sensors.positions, None)
    if "" in sensors.types or positions is None or len(positions) < FEWEST_FOR_A_SPHERE:
        return None
    return on_unit_sphere(positions)


def spline_matrix(sources: Array, targets: Array) -> Array:
    """Return sources × targets that interpolate a pattern between directions on the unit sphere.

    The pattern is taken to be c + Σ wᵢ g(cos of the angle to source i), with Σ wᵢ = 0.
    """
    orders = np.arange(1.0, N_TERMS + 1)
    series = np.r_[0, (2 * orders + 1) / (orders * (orders + 1)) ** STIFFNESS / (4 * np.pi)]
    n_sources = len(sources)
    system = np.ones((n_sources + 1, n_sources + 1))
    system[:-1, :-1] = legendre.legval(sources @ sources.T, series) + SMOOTHING * np.eye(n_sources)
    system[-1, -1] = 0
    at_targets = np.vstack([legendre.legval(sources @ targets.T, series), np.ones(len(targets))])
    return np.linalg.solve(system, at_targets)[:-1]


def to_cap(electrodes: Sequence[str], data: Dataset, unwhitening: Array) -> Array | None:
    """Return `electrodes` × whitened components that carry a pattern over, or None if none can.

    Parameters
    ----------
    electrodes : sequence of str
        Of the 10-05 system. The pattern is of their whitened, average-referenced signal.
    data : Dataset
        A listener's.
    unwhitening : array, shape (n_whitened, n_channels)
        Turns the listener's whitened signal back into the channels.
    """
    directions = directions_of(data.sensors)
    if directions is None:
        return None
    is_placed = np.isfinite(directions[:, 0]) & (data.gains > 0)
    n_placed = int(is_placed.sum())
    if n_placed < FEWEST_NAMED:
        return None
    sources = directions_of(Sensors(tuple(electrodes), ("eeg",) * len(electrodes), None))
    assert sources is not None
    interpolation = spline_matrix(sources, directions[is_placed])
    # A denser cap spreads the same whitened response over more channels.
    sparseness = len(electrodes) / n_placed
    interpolation *= sparseness ** (SPARSE_EXPONENT if sparseness > 1 else 0.5)
    return interpolation @ to_reference(data, is_placed, unwhitening)


def to_reference(data: Dataset, is_placed: Array, unwhitening: Array) -> Array:
    """Return placed channels × whitened components, from an average reference to the data's own.

    If the signal were average-referenced, scaled and whitened again, it would be z T (TᵀT)^(−1/2),
    for the listener's whitened signal z and for T, which undoes the whitening and changes the
    reference. That is only a rotation of z, so its transpose brings a pattern back. The signal
    itself stays as it is, and so keeps whatever its own reference adds.
    """
    n_placed = int(is_placed.sum())
    to_average = np.eye(len(is_placed))[:, is_placed] @ (np.eye(n_placed) - 1 / n_placed)
    to_average *= reciprocal(data.gains)[:, None]  # a mean is taken in the channels' own unit
    covariance = np.cov(data.channels[data.usable()], rowvar=False)
    to_average *= reciprocal(np.sqrt((to_average * (covariance @ to_average)).sum(axis=0)))
    left, sizes, right = np.linalg.svd(unwhitening @ to_average, full_matrices=False)
    has_signal = sizes**2 > NO_SIGNAL * sizes[0] ** 2
    return (left[:, has_signal] @ right[has_signal]).T
