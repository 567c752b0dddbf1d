"""Describing channels to MNE."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from rtdecode.sensors.coils import Coils
from rtdecode.sensors.layout import BRAIN_TYPES
from rtdecode.support.arrays import Array


def brain_type(kind: str) -> str:
    """Return MNE's type for a channel of the brain. One of no known type is taken for EEG."""
    return {"meg": "mag"}.get(kind, kind) if kind in BRAIN_TYPES else "eeg"


def mne_info(
    names: Sequence[str],
    sfreq: float,
    types: Sequence[str],
    positions: Array | None,
    coils: Coils | None,
) -> Any:
    """Return an Info. The `types` are MNE's, and `positions` is channels × 3, in metres."""
    info = mne.create_info(list(names), sfreq, list(types), verbose="error")
    if positions is not None:
        is_eeg = np.isfinite(positions).all(axis=1) & (np.array(types) == "eeg")
        if is_eeg.any():  # MNE draws the head around the points of a montage
            on_scalp = {names[index]: positions[index] for index in np.flatnonzero(is_eeg).tolist()}
            montage = mne.channels.make_dig_montage(on_scalp, coord_frame="head")
            info.set_montage(montage, on_missing="ignore", verbose="error")
        for channel, position in zip(info["chs"], positions, strict=True):
            channel["loc"][:3] = position
    if coils is not None:
        coils.put_into(info)
    return info
