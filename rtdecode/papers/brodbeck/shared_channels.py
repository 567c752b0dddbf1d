"""Bringing the responses of a group's listeners onto one set of channels."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rtdecode.papers.brodbeck.responses import Responses
from rtdecode.signals import channels
from rtdecode.signals.info import brain_type, mne_info
from rtdecode.signals.positions import on_unit_sphere
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError, first_few
from rtdecode.support.notices import warn

MOST_LACKING = 0.25  # the share of the listeners for whom an EEG channel may be interpolated
FEWEST_TO_INTERPOLATE = 12  # EEG channels, from which a spline is fitted
# In metres from the listeners' mean. An electrode may be digitised in one and standard in another.
SAME_ELECTRODE = 0.06
SAME_SENSOR = 0.025
HEAD_RADIUS = 0.095  # metres, as MNE has it


def on_shared_channels(group: Sequence[Responses]) -> list[Responses]:
    """Return the listeners' responses on one set of channels, in one order, all with positions.

    An EEG channel that few listeners lack is interpolated for them by spherical splines. Any other
    that someone lacks is left out. Sources, and channels without names, stay as they are.
    """
    if not group or not all(isinstance(listener, Responses) for listener in group):
        raise InputError("A group is a list of Responses, from `response_functions`.")
    if not all(listener.ch_names and listener.positions is not None for listener in group):
        return list(group)
    names = _all_names(group)
    picks = np.array([_usable_picks(listener, names) for listener in group])  # listeners × channels
    is_present = picks != channels.ABSENT
    types = np.array([_type_of(group, of_channel) for of_channel in picks.T])
    positions = _mean_positions(group, picks)

    _check_places(group, picks, positions, types == "eeg")

    is_placed = np.isfinite(positions).all(axis=1)
    is_eeg = (types == "eeg") & is_placed
    can_interpolate = (is_present & is_eeg).sum(axis=1).min() >= FEWEST_TO_INTERPOLATE
    n_lacking = (~is_present).sum(axis=0)
    is_rare = n_lacking <= max(MOST_LACKING * len(group), 1)
    is_filled = is_eeg & (n_lacking > 0) & is_rare & can_interpolate
    is_kept = is_placed & ((n_lacking == 0) | is_filled)
    if is_kept.sum() < 2:
        raise InputError("The listeners share no channels of a known position.")
    _warn_of_changes(np.array(names), is_filled, ~is_kept & is_present.any(axis=0))

    kept = np.flatnonzero(is_kept)
    shared = {
        "ch_names": tuple(names[index] for index in kept),
        "ch_types": tuple(types[kept].tolist()),
        "positions": positions[kept],
        "bads": (),
    }
    return [
        _picked(listener, own[kept], shared) for listener, own in zip(group, picks, strict=True)
    ]


def _all_names(group: Sequence[Responses]) -> list[str]:
    """Return every channel that any listener has, in the order of the one who has most."""
    names: list[str] = []
    for listener in sorted(group, key=lambda each: -len(each.r)):
        own = listener.ch_names or ()
        picks = channels.find(own, names, "The group")
        names += [name for name, pick in zip(own, picks, strict=True) if pick == channels.ABSENT]
    return names


def _usable_picks(listener: Responses, names: Sequence[str]) -> Array:
    own = listener.ch_names or ()
    picks = np.array(channels.find(names, own, "A listener"))
    faulty = [own.index(name) for name in listener.bads]
    return np.where(np.isin(picks, faulty), channels.ABSENT, picks)


def _type_of(group: Sequence[Responses], picks: Array) -> str:
    """Return a channel's type, given its index in each listener."""
    types = Counter(
        brain_type(listener.ch_types[pick] if listener.ch_types else "")
        for listener, pick in zip(group, picks, strict=True)
        if pick != channels.ABSENT
    )
    return types.most_common(1)[0][0] if types else "eeg"


def _mean_positions(group: Sequence[Responses], picks: Array) -> Array:
    """Return channels × 3: the mean over the listeners who have a position; NaN if none has."""
    total = np.zeros((picks.shape[1], 3))
    count = np.zeros((picks.shape[1], 1))
    for listener, own in zip(group, picks, strict=True):
        assert listener.positions is not None
        positions = listener.positions[own]
        is_known = (own != channels.ABSENT) & np.isfinite(positions).all(axis=1)
        total[is_known] += positions[is_known]
        count[is_known] += 1
    return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)


def _check_places(group: Sequence[Responses], picks: Array, mean: Array, is_eeg: Array) -> None:
    """Refuse channels that share a name, but not a place."""
    allowed = np.where(is_eeg, SAME_ELECTRODE, SAME_SENSOR)
    for listener, own in zip(group, picks, strict=True):
        assert listener.positions is not None and listener.ch_names is not None
        distances = np.linalg.norm(listener.positions[own] - mean, axis=1)
        for index in np.flatnonzero((own != channels.ABSENT) & (distances > allowed)):
            raise InputError(
                f"The listeners need their channels at the same places, but one has "
                f'"{listener.ch_names[own[index]]}" {100 * distances[index]:.0f} cm from the '
                "mean. Compare such listeners in source space."
            )


def _warn_of_changes(names: Array, is_filled: Array, is_dropped: Array) -> None:
    if is_filled.any():
        warn(
            f"Some listeners lack {first_few(names[is_filled].tolist(), 8)}, and their values "
            "there were interpolated from their other channels."
        )
    if is_dropped.any():
        warn(
            f"The group's results leave out {first_few(names[is_dropped].tolist(), 8)}, which "
            "some listeners lack or whose position is not known."
        )


def _picked(listener: Responses, picks: Array, shared: Mapping[str, Any]) -> Responses:
    """Return a listener's responses on the `shared` channels, which they have at `picks`."""
    mixing = _interpolation(picks == channels.ABSENT, shared)

    def of(values: Array) -> Array:
        return mixing @ values[picks]

    def of_each(by_feature: Mapping[str, Array]) -> dict[str, Array]:
        return {feature: of(values) for feature, values in by_feature.items()}

    return replace(
        listener,
        kernels=of_each(listener.kernels),
        r=of(listener.r),
        swapped=of_each(listener.swapped),
        held_out_r=None if listener.held_out_r is None else of(listener.held_out_r),
        unique_r=of_each(listener.unique_r),
        **shared,
    )


def _interpolation(is_lacking: Array, shared: Mapping[str, Any]) -> Array:
    """Return channels × channels, which keeps those that are there and fills in the others."""
    import mne

    identity = np.eye(len(is_lacking))
    if not is_lacking.any():
        return identity
    eeg = np.flatnonzero(np.array(shared["ch_types"]) == "eeg")
    names = [shared["ch_names"][index] for index in eeg]
    on_sphere = HEAD_RADIUS * on_unit_sphere(shared["positions"][eeg])
    info = mne_info(names, 1.0, ["eeg"] * len(eeg), on_sphere, None)
    info["bads"] = [name for name, lacks in zip(names, is_lacking[eeg], strict=True) if lacks]
    unit_maps = mne.EvokedArray(identity[eeg], info, verbose="error")
    identity[eeg] = unit_maps.interpolate_bads(origin=(0, 0, 0), verbose="error").data
    return identity
