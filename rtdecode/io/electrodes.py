"""The electrode positions that a BIDS data set gives beside a recording, through MNE-BIDS."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtdecode.io.event_tables import bids_folders, bids_root_of, entities_of
from rtdecode.signals import channels
from rtdecode.signals.mne_objects import ch_info_of
from rtdecode.signals.recording import Recording
from rtdecode.support.errors import message_of
from rtdecode.support.notices import warn

UNKNOWN_FRAME = 0  # FIF's code: which way the axes point is not known


def with_electrodes(recording: Recording, path: Path) -> Recording:
    """Return a recording with the positions of its electrodes.tsv, if it has one."""
    if bids_root_of(path) is None or "sub" not in entities_of(path):
        return recording
    if not any(any(folder.glob("*electrodes.tsv")) for folder in bids_folders(path)):
        return recording
    import mne_bids

    try:
        with warnings.catch_warnings(action="ignore"):
            bids_path = mne_bids.get_bids_path_from_fname(path.absolute(), check=False)
            info = mne_bids.read_raw_bids(bids_path, verbose="error").info
    except Exception as error:  # MNE-BIDS raises whatever it finds amiss in any of the sidecars
        warn(
            f'The electrodes\' positions beside "{path}" cannot be read, so they are placed by '
            f"their names. MNE-BIDS says: {message_of(error)}"
        )
        return recording

    ch_info = recording.signal.ch_info
    listed = ch_info_of(info, ch_info.name, ch_info.what)
    assert listed.positions is not None
    has_frame = np.array([channel["coord_frame"] != UNKNOWN_FRAME for channel in info["chs"]])
    is_placed = np.isfinite(listed.positions).all(axis=1) & has_frame
    rows = np.array(channels.find(ch_info.labels, listed.labels, ch_info.what))
    takes_listed = (rows != channels.ABSENT) & is_placed[rows]
    if not takes_listed.any():
        note = "electrodes.tsv was not used: it has no positions in a known coordinate system."
        return replace(recording, notes=(*recording.notes, note))
    own = np.nan if ch_info.positions is None else ch_info.positions
    positions = np.where(takes_listed[:, None], listed.positions[rows], own)
    return replace(
        recording,
        signal=replace(recording.signal, ch_info=replace(ch_info, positions=positions)),
        notes=(*recording.notes, "The electrodes' positions are from the data set."),
    )
