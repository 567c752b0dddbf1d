"""Everything that MNE reads."""

import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtdecode.files.joining import joined
from rtdecode.files.recording import Recording, Signal
from rtdecode.files.spans import BadSpan, is_bad
from rtdecode.sensors.layout import PLAIN_CODES, Layout
from rtdecode.stream.markers import END_OF_EPOCH
from rtdecode.stream.packets import Marker
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.mne_objects import is_epochs

UNITS = {107: "V", 112: "T", 201: "T/m"}  # by FIF's codes
LONGEST_CAUSE = 300  # characters of a reader's error that are passed on
SHIELDED = (
    "It was recorded with active shielding, and is used as it is. That suits a live run, which has "
    "no MaxFilter either."
)


class _OnDisk:
    """A Raw as samples × channels, read only where it is sliced."""

    dtype = np.dtype(np.float64)

    def __init__(self, raw: Any, path: Path) -> None:
        self._raw = raw
        self._path = path
        self.shape = (int(raw.n_times), len(raw.ch_names))

    def __getitem__(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(self.shape[0])
        if start >= stop:
            return np.empty((0, self.shape[1]))
        try:
            data = self._raw.get_data(start=start, stop=stop, verbose="error")
            return np.ascontiguousarray(data.T)
        except Exception as error:
            raise InputError(f'"{self._path}" is damaged after sample {start}: {error}') from error


def read_mne(path: Path) -> Recording:
    """Open a file with MNE's reader for its suffix. The samples stay on disk."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            raw = _open(path)
    except Exception as error:  # MNE's readers raise whatever the damage leads to
        lines = str(error).strip().splitlines()
        cause = lines[0][:LONGEST_CAUSE] if lines else type(error).__name__
        raise InputError(f'Cannot read "{path}" as a recording: {cause}') from error
    return from_mne(raw, path)


def _open(path: Path) -> Any:
    name = path.name.lower()
    if re.search(r"[-_]epo(-\d+)?\.fif(\.gz)?$", name):
        return mne.read_epochs(path, proj=False, verbose="error")
    if name.endswith((".fif", ".fif.gz")):
        return mne.io.read_raw_fif(path, allow_maxshield="yes", verbose="error")
    if name.endswith(".raw"):  # which `read_raw` does not know
        return mne.io.read_raw_egi(path, verbose="error")
    return mne.io.read_raw(path, verbose="error")


def from_mne(signal: Any, path: Path | None = None) -> Recording:
    """Return a Raw as a recording, or Epochs as one in which each event's name is a marker."""
    if not is_epochs(signal):
        return from_raw(signal, path)
    return joined(each_epoch(signal, path), max(signal.tmin, 0.0), END_OF_EPOCH)


def each_epoch(epochs: Any, path: Path | None = None) -> list[Recording]:
    """Return a recording of each epoch that MNE's own rejection keeps."""
    epochs = epochs.copy()  # reading them drops the bad ones
    data = epochs.get_data(copy=False, verbose="error")
    if not len(data):
        raise InputError("The Epochs hold no epoch; perhaps all were rejected.")
    info = epochs.info
    sfreq = info["sfreq"]
    layout = layout_of(info, "Epochs", "the Epochs object" if path is None else f'"{path}"')
    names = {code: name for name, code in epochs.event_id.items()}
    annotations = epochs.get_annotations_per_epoch()
    bads = tuple(info["ch_names"].index(name) for name in info["bads"])
    projections = _projections(info)
    recordings = []
    for samples, code, of_epoch in zip(data, epochs.events[:, 2], annotations, strict=True):
        bad_spans = [
            BadSpan(*np.rint((np.array([onset, onset + length]) - epochs.tmin) * sfreq).astype(int))
            for onset, length, text in of_epoch
            if is_bad(text) and length
        ]
        recording = Recording(
            path or Path("Epochs"),
            Signal(layout, samples.T),
            markers=(Marker(names[code], -epochs.tmin),),
            coded_markers=(Marker(f"{names[code]}/{code}", -epochs.tmin),),
            bads=bads,
            projections=projections,
            bad_spans=tuple(bad_spans),
        )
        recordings.append(recording)
    return recordings


def from_raw(raw: Any, path: Path | None = None) -> Recording:
    """Return an MNE Raw as a recording, whose samples stay where they are."""
    info = raw.info
    what = "the Raw" if path is None else f'"{path}"'
    path = path or Path("Raw")
    if not raw.n_times:
        raise InputError(f"{what} holds no samples.")
    layout = layout_of(info, path.stem, what)
    if info.get("kit_system_id") is not None and "STI 014" in raw.ch_names:
        # MNE makes this channel from analogue lines, of which the unconnected read as high.
        units = list(layout.units)
        units[raw.ch_names.index("STI 014")] = PLAIN_CODES
        layout = replace(layout, units=tuple(units))
    markers, bad_spans = _annotations(raw)
    return Recording(
        path,
        Signal(layout, _OnDisk(raw, path)),
        markers,
        bads=tuple(raw.ch_names.index(name) for name in info["bads"]),
        projections=_projections(info),
        bad_spans=bad_spans,
        notes=(SHIELDED,) if info.get("maxshield") else (),
    )


def _annotations(raw: Any) -> tuple[tuple[Marker, ...], tuple[BadSpan, ...]]:
    sfreq = raw.info["sfreq"]
    markers = []
    bad_spans = []
    for annotation in raw.annotations:
        text = str(annotation["description"])
        # Annotations are stored in single precision, so they are put back on their samples.
        start = round((annotation["onset"] - raw.first_time) * sfreq)
        markers.append(Marker(text, float(start / sfreq)))
        n_samples = round(np.nan_to_num(annotation["duration"]) * sfreq)
        if is_bad(text) and n_samples:
            affected = tuple(map(raw.ch_names.index, annotation.get("ch_names", ())))
            bad_spans.append(BadSpan(start, start + n_samples, channels=affected))
    return tuple(markers), tuple(bad_spans)


def layout_of(info: Any, name: str, what: str) -> Layout:
    """Return the channels of an MNE Info. `what` is how messages speak of the signal."""
    ch_types = tuple(info.get_channel_types())
    units = tuple(
        "" if ch_type == "stim" else UNITS.get(channel["unit"], "")
        for ch_type, channel in zip(ch_types, info["chs"], strict=True)
    )
    positions = np.array([channel["loc"][:3] for channel in info["chs"]], float)
    positions[~positions.any(axis=1)] = np.nan  # all zeros stand for an unknown position
    ch_names = tuple(info["ch_names"])
    return Layout(name, what, float(info["sfreq"]), ch_names, ch_types, units, positions)


def _projections(info: Any) -> Array | None:
    """Return vectors × channels of all the projectors, active or not; None if there are none."""
    index_of = {name: index for index, name in enumerate(info["ch_names"])}
    vectors = []
    for projection in info["projs"]:
        names = projection["data"]["col_names"]
        for weights in projection["data"]["data"]:
            vector = np.zeros(len(index_of))
            for name, weight in zip(names, weights, strict=True):
                if name in index_of:
                    vector[index_of[name]] = weight
            vectors.append(vector)
    return np.array(vectors) if vectors else None
