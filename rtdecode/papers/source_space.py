"""Source space: MNE's forward models and inverse operators as matrices, and their point spread."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np

from rtdecode.signals import channels
from rtdecode.signals.channels import ABSENT
from rtdecode.signals.positions import head_centre, known_positions
from rtdecode.support.arrays import Array, reciprocal
from rtdecode.support.errors import InputError, first_few
from rtdecode.support.options import Kind, unchecked
from rtdecode.support.tables import read_groups
from rtdecode.training.resampling import Sensors

HEAD_RADIUS = 0.09  # metres, of the sphere that stands in for a head
SPHERE_SPACING = 10.0  # millimetres between its sources
SPHERE_CORE = 30.0  # millimetres around its centre that have none
LAMBDA2 = 1 / 9  # MNE's usual regularisation, for a signal-to-noise ratio of 3

MneObject = Annotated[Any, Kind("MNE object or path", unchecked, Path)]


class LeadField(NamedTuple):
    """A forward model, for channels that have been multiplied by `reference`."""

    fields: Array  # channels × dipoles × orientations; 0 for a channel that the model lacks
    positions: Array  # dipoles × 3, in metres
    reference: Array  # channels × channels, from the signal as it was recorded


class InverseMatrix(NamedTuple):
    """An inverse operator as a spatial filter for each source."""

    filters: Array  # channels × sources
    positions: Array  # sources × 3, in metres


def read_inverse_matrix(inverse: Any, sensors: Sensors) -> InverseMatrix:
    """Return a minimum-norm operator, which is MNE's object or its file, on our channels."""
    import mne
    from mne import minimum_norm

    inverse = read_fixed_inverse(inverse)
    names = inverse["info"]["ch_names"]
    picks = _picks(names, sensors, "inverse operator")
    lacking = [name for index, name in enumerate(names) if index not in picks]
    if lacking:
        raise InputError(
            f"The trials lack {first_few(lacking)}. Make the inverse operator without them."
        )
    # The operator is linear, so applying it to an identity matrix gives its own matrix.
    ch_types = [mne.channel_type(inverse["info"], index) for index in range(len(names))]
    info = mne.create_info(names, 1.0, ch_types)
    identity = mne.EvokedArray(np.eye(len(names)), info, verbose="error")
    if "eeg" in ch_types:
        identity.set_eeg_reference(projection=True, verbose="error")
    matrix = minimum_norm.apply_inverse(identity, inverse, LAMBDA2, "MNE", verbose="error").data
    positions = np.concatenate([space["rr"][space["vertno"]] for space in inverse["src"]])
    return InverseMatrix(matrix.T[picks] * (picks != ABSENT)[:, None], positions)


def read_lead_field(forward: Any, sensors: Sensors, gains: Array, covariance: Array) -> LeadField:
    """Return a forward solution for channels that were scaled by `gains`, and have `covariance`.

    `forward` is MNE's object or its file. With None, it is a sphere under the EEG's positions.

    An amplifier's reference is not a forward model's. Both are therefore referred to the average
    of the EEG channels that both have, by R = I − 11ᵀ / n, and then scaled by a diagonal S to unit
    variance. The lead field K becomes S R K, and the signal is multiplied by S R diag(gains)⁻¹.
    """
    import mne

    if forward is None:
        forward, picks = _sphere_model(sensors)
    else:
        forward = _read(forward, mne.Forward, mne.read_forward_solution, "forward solution")
        picks = _picks(forward["sol"]["row_names"], sensors, "forward solution")
    is_used = (picks != ABSENT) & (gains > 0)
    is_eeg = is_used & [mne.channel_type(forward["info"], pick) == "eeg" for pick in picks]
    average_reference = np.diag(is_used) - np.outer(is_eeg, is_eeg) / max(is_eeg.sum(), 1)
    to_referred = average_reference * reciprocal(gains)
    variances = np.diag(to_referred @ covariance @ to_referred.T)
    scales = reciprocal(np.sqrt(variances.clip(0)))[:, None]
    fields = scales * (average_reference @ forward["sol"]["data"][picks])
    return LeadField(
        fields.reshape(len(picks), forward["nsource"], -1),
        forward["source_rr"],
        reference=scales * to_referred,
    )


def read_fixed_model(forward: Any, inverse: Any) -> tuple[Array, Array]:
    """Return an inverse operator's filters and its sources' fields, each as channels × sources."""
    import mne

    forward = _read(forward, mne.Forward, mne.read_forward_solution, "forward solution")
    inverse = read_fixed_inverse(inverse)
    n_sources = inverse["nsource"]
    if forward["nsource"] != n_sources:
        raise InputError(
            f"The forward solution has {forward['nsource']} sources, and the inverse operator "
            f"{n_sources}."
        )
    sensors = Sensors(tuple(forward["sol"]["row_names"]), (), None)
    fields = forward["sol"]["data"].reshape(forward["nchan"], n_sources, -1)
    directions = forward["source_nn"].reshape(n_sources, -1, 3)  # of each source's columns
    cosines = np.einsum("sox,sx->so", directions, inverse["source_nn"])
    return read_inverse_matrix(inverse, sensors).filters, (fields * cosines).sum(axis=2)


def read_regions(
    regions: Mapping[str, Sequence[int]] | str | os.PathLike[str] | None, n_outputs: int
) -> dict[str, Array]:
    """Return the outputs of each region, from a mapping or from a table."""
    listed = read_groups(Path(regions)) if isinstance(regions, str | os.PathLike) else regions
    members = {}
    for name, outputs in (listed or {}).items():
        texts = [str(output) for output in np.ravel(outputs)]
        if not texts or not all(text.isdecimal() and int(text) < n_outputs for text in texts):
            raise InputError(f'The region "{name}" must list numbers from 0 to {n_outputs - 1}.')
        members[str(name)] = np.array(texts).astype(int)
    return members


def read_parcels(parcels: Any, inverse: Any) -> dict[str, Array]:
    """Return each parcel's sources, from what `read_regions` takes or from MNE's labels."""
    import mne

    if not isinstance(parcels, Mapping | str | os.PathLike):
        if not all(isinstance(label, mne.Label) for label in parcels):
            raise InputError("Give the parcels as a dict, the path of a table, or MNE labels.")
        if inverse["src"].kind != "surface":
            raise InputError("Labels need sources on the cortical surface; give source numbers.")
        parcels = {label.name: _sources_in(label, inverse["src"]) for label in parcels}
    if not parcels:
        raise InputError("There are no parcels.")
    return read_regions(parcels, inverse["nsource"])


def _sources_in(label: Any, spaces: Any) -> Array:
    """Return the numbers of a label's sources. The left hemisphere's come first."""
    left, right = (space["vertno"] for space in spaces)
    if label.hemi == "lh":
        return np.flatnonzero(np.isin(left, label.vertices))
    return len(left) + np.flatnonzero(np.isin(right, label.vertices))


def read_fixed_inverse(given: Any) -> Any:
    """Return an MNE inverse operator with fixed orientations, from itself or its file."""
    import mne
    from mne.minimum_norm import InverseOperator, read_inverse_operator

    inverse = _read(given, InverseOperator, read_inverse_operator, "inverse operator")
    if inverse["source_ori"] != mne.io.constants.FIFF.FIFFV_MNE_FIXED_ORI:
        raise InputError(
            "The inverse operator must have fixed orientations: make it with fixed=True."
        )
    return inverse


def _read(given: Any, mne_type: type, read_file: Callable[..., Any], what: str) -> Any:
    if isinstance(given, str | os.PathLike):
        try:
            return read_file(given, verbose="error")
        except Exception as error:  # MNE's readers raise whatever the damage leads to
            raise InputError(f'Cannot read "{given}" as an MNE {what}: {error}') from error
    if not isinstance(given, mne_type):
        raise InputError(f"Give an MNE {what}, or the path of its file.")
    return given


def _picks(names: list[str], sensors: Sensors, what: str) -> Array:
    """Return where each of our channels is among `names`, or ABSENT."""
    if sensors.names is None:
        raise InputError(f"The trials need channel names, to be matched with the {what}.")
    picks = np.array(channels.find(sensors.names, names, f"The {what}"))
    if np.mean(picks != ABSENT) < 0.5:
        raise InputError(f"The {what} has other channels than the trials: {first_few(names)}.")
    return picks


def _sphere_model(sensors: Sensors) -> tuple[Any, Array]:
    """Return a forward solution, and where it has each of our channels."""
    import mne

    positions = known_positions(sensors.positions, sensors.names)
    if positions is None or set(sensors.types) - {"eeg", ""}:
        raise InputError(
            "A sphere model needs EEG with positions or with 10-05 names. Otherwise, set forward "
            "to an MNE forward solution."
        )
    is_placed = np.isfinite(positions[:, 0])
    centred = positions[is_placed] - head_centre(positions)
    on_scalp = HEAD_RADIUS * centred / np.linalg.norm(centred, axis=1, keepdims=True)
    by_name = {str(index): position for index, position in enumerate(on_scalp)}
    with mne.use_log_level("error"):
        montage = mne.channels.make_dig_montage(by_name, coord_frame="head")
        info = mne.create_info(list(by_name), 1.0, "eeg").set_montage(montage)
        sphere = mne.make_sphere_model((0.0, 0.0, 0.0), HEAD_RADIUS)
        space = mne.setup_volume_source_space(
            pos=SPHERE_SPACING, sphere=sphere, exclude=SPHERE_CORE
        )
        forward = mne.make_forward_solution(info, None, space, sphere)
    return forward, np.where(is_placed, is_placed.cumsum() - 1, ABSENT)


def point_spread(forward: Any, inverse: Any, sources: int | Sequence[int]) -> Array:
    """Return the point-spread function: each source's estimate when only `sources` are active.

    For the lead field K, the inverse operator M and the true currents d, that is M K d. The
    currents are equal, and sum to 1. The listeners' mean gives the spread of a group's result.

    Parameters
    ----------
    forward : mne.Forward or path
    inverse : mne.minimum_norm.InverseOperator or path
        With fixed orientations. It is regularised as in `response_functions`.
    sources : int or sequence of int
        The number of one source from 0, or those of a patch.

    Returns
    -------
    array, shape (n_sources,)
    """
    filters, fields = read_fixed_model(forward, inverse)
    n_sources = fields.shape[1]
    active = np.unique(sources)
    if not len(active) or not np.isin(active, range(n_sources)).all():
        raise InputError(f"The sources must be numbers from 0 to {n_sources - 1}.")
    return filters.T @ fields[:, active.astype(int)].mean(axis=1)
