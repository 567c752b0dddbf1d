"""A spherical head in an EEG cap or a MEG helmet, and the fields of dipoles in it."""

from functools import cache
from typing import Any

import mne
import numpy as np

from rtdecode.dsp.stage import Array

CENTRE, RADIUS = np.array([0.0, 0.0, 0.04]), 0.09  # metres, in head coordinates
HELMET_HEIGHT = 0.045  # of the helmet's origin above the head's


@cache
def sensors(kind: str, sfreq: float) -> Any:
    """Return the MNE Info of a 64-channel BioSemi cap or a 306-channel Neuromag helmet."""
    if kind == "eeg":
        montage = mne.channels.make_standard_montage("biosemi64", head_size=RADIUS)
        return mne.create_info(montage.ch_names, sfreq, "eeg").set_montage(montage)
    helmet = mne.channels.read_meg_canonical_info("neuromag", verbose="error")
    info = mne.create_info(helmet.ch_names, sfreq, helmet.get_channel_types())
    for channel, real in zip(info["chs"], helmet["chs"], strict=True):
        channel.update({key: real[key] for key in ("loc", "coil_type", "coord_frame")})
    raised = mne.transforms.translation(0, 0, HELMET_HEIGHT)
    info["dev_head_t"] = mne.transforms.Transform("meg", "head", raised)
    return info


def fields(info: Any, places: Array, directions: Array, turn: float = 0.0) -> Array:
    """Return dipoles × channels, for unit dipoles at `places` from the head's centre.

    `turn` rotates the head under the sensors, by so many millimetres at its surface.
    """
    from scipy.spatial.transform import Rotation

    axis = np.array([0.6, 0.0, 0.8])  # part nod, part shake
    rotation = Rotation.from_rotvec(axis * turn / 1000 / RADIUS)
    places, directions = CENTRE + rotation.apply(places), rotation.apply(directions)
    sphere = mne.make_sphere_model(
        CENTRE, RADIUS if "eeg" in info.get_channel_types() else None, verbose="error"
    )
    space = mne.setup_volume_source_space(pos={"rr": places, "nn": directions}, verbose="error")
    forward = mne.make_forward_solution(info, None, space, sphere, verbose="error")
    gains = forward["sol"]["data"].reshape(len(info["chs"]), len(places), 3)
    return np.einsum("cdx,dx->dc", gains, directions)
