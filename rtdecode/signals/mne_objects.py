"""MNE's Raw and Epochs as recordings, and as the fields of a Trial."""

import copy
import html
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtdecode.signals import picking
from rtdecode.signals.info import PLAIN_CODES, ChannelInfo, Coils
from rtdecode.signals.recording import (
    END_OF_EPOCH,
    BadSpan,
    Marker,
    Recording,
    Signal,
    is_bad,
    joined,
)
from rtdecode.signals.rows import Rows, Runs
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.metadata import check_metadata

UNITS = {107: "V", 112: "T", 201: "T/m"}  # by FIF's codes
SHIELDED = (
    "It was recorded with active shielding, and is used as it is. That suits a live run, which has "
    "no MaxFilter either."
)


def is_raw(given: object) -> bool:
    return _derives_from(given, "BaseRaw")


def is_epochs(given: object) -> bool:
    return _derives_from(given, "BaseEpochs")


def is_mne_signal(given: object) -> bool:
    """Return whether `given` is an MNE Raw or Epochs."""
    return is_raw(given) or is_epochs(given)


def _derives_from(given: object, name: str) -> bool:
    return any(
        base.__name__ == name and base.__module__.startswith("mne.") for base in type(given).__mro__
    )


def each_with_onset(signal: Any) -> list[tuple[Recording, float]]:
    """Return a Raw or each epoch, with the seconds from its first sample to its speech's start."""
    if is_epochs(signal):
        return [(epoch, -signal.tmin) for epoch in each_epoch(signal)]
    return [(from_raw(signal), 0.0)]


def trial_fields(signal: Any) -> dict[str, Any]:
    """Return the fields of a Trial for a Raw or a single epoch."""
    parts = each_with_onset(signal)
    if len(parts) != 1:
        raise InputError(
            f"A Trial holds one epoch, and these are {len(parts)}. rtdecode.read_trials(epochs, "
            "speech) makes a trial of each."
        )
    return fields_of(*parts[0])


def fields_of(
    recording: Recording, onset: float, picks: Sequence[str] = (), exclude: Sequence[str] = ()
) -> dict[str, Any]:
    """Return the fields of a Trial for a recording's good brain channels, from `onset` s on."""
    ch_info = recording.signal.ch_info
    left_out = picking.left_out(recording, {}, picks, exclude)
    used = [index for index in range(ch_info.n_channels) if index not in left_out]
    start = round(onset * ch_info.sfreq)
    n_samples = recording.signal.n_samples
    if start >= n_samples:
        raise InputError(f"{ch_info.what} must go on after the speech has begun, at time 0.")
    rows = Rows(recording, Runs([], n_samples), used, start, n_samples)
    fields = {"brain": rows, **sensor_fields(recording, used)}
    if recording.is_epoch:
        fields |= {"marker": recording.markers[0].text, "metadata": recording.markers[0].metadata}
    return fields


def sensor_fields(recording: Recording, used: list[int]) -> dict[str, Any]:
    """Return the fields of a Trial that describe the `used` channels of a recording."""
    ch_info = recording.signal.ch_info
    return {
        "sfreq": ch_info.sfreq,
        "ch_names": [ch_info.labels[index] for index in used] if ch_info.is_named else None,
        "projections": None if recording.projections is None else recording.projections[:, used],
        "ch_types": [ch_info.ch_types[index] for index in used],
        "positions": None if ch_info.positions is None else ch_info.positions[used],
        "coils": ch_info.coils and ch_info.coils.pick(used),
    }


class _OnDisk:
    """A Raw as samples × channels, read only where it is sliced.

    It stays as it is if the Raw is then cropped, or its channels are picked or reordered.
    """

    dtype = np.dtype(np.float64)

    def __init__(self, raw: Any, path: Path) -> None:
        self._raw = copy.copy(raw)  # which shares the samples
        self._raw.info = raw.info.copy()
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
    ch_info = ch_info_of(info, "Epochs", "the Epochs object" if path is None else f'"{path}"')
    names = {code: _text(name) for name, code in epochs.event_id.items()}
    bads = tuple(info["ch_names"].index(name) for name in info["bads"])
    projections = _projections(info)
    recordings = []
    spans = _bad_spans_of_epochs(epochs)
    rows = [{}] * len(data) if epochs.metadata is None else epochs.metadata.to_dict("records")
    for samples, code, bad_spans, row in zip(data, epochs.events[:, 2], spans, rows, strict=True):
        marker = Marker(names[code], -epochs.tmin, metadata=check_metadata(row))
        recording = Recording(
            path or Path("Epochs"),
            Signal(ch_info, samples.T),
            markers=(marker,),
            coded_markers=(marker._replace(text=f"{marker.text}/{code}"),),
            bads=bads,
            projections=projections,
            bad_spans=tuple(bad_spans),
            is_epoch=True,
        )
        recordings.append(recording)
    return recordings


def _bad_spans_of_epochs(epochs: Any) -> list[list[BadSpan]]:
    """Return each epoch's bad spans. This changes the annotations of `epochs`."""
    if not epochs.annotations:
        return [[] for _ in epochs.events]
    # MNE returns an epoch's annotations without their channels, so each gets its index as its text.
    annotations = epochs.annotations.copy()
    epochs.annotations.description = np.arange(len(annotations)).astype(str)
    spans = []
    for of_epoch in epochs.get_annotations_per_epoch():
        found = (
            _bad_span(annotations[int(number)], onset - epochs.tmin, epochs.info)
            for onset, _, number in of_epoch
        )
        spans.append([span for span in found if span is not None])
    return spans


def from_raw(raw: Any, path: Path | None = None) -> Recording:
    """Return an MNE Raw as a recording, whose samples stay where they are."""
    info = raw.info
    what = "the Raw" if path is None else f'"{path}"'
    path = path or Path("Raw")
    if not raw.n_times:
        raise InputError(f"{what} holds no samples.")
    ch_info = ch_info_of(info, path.stem, what)
    if info.get("kit_system_id") is not None and "STI 014" in raw.ch_names:
        # MNE makes this channel from analogue lines, of which the unconnected read as high.
        units = list(ch_info.units)
        units[raw.ch_names.index("STI 014")] = PLAIN_CODES
        ch_info = replace(ch_info, units=tuple(units))
    markers, bad_spans = markers_and_spans(raw.annotations, raw)
    return Recording(
        path,
        Signal(ch_info, _OnDisk(raw, path)),
        markers,
        bads=tuple(raw.ch_names.index(name) for name in info["bads"]),
        projections=_projections(info),
        bad_spans=bad_spans,
        notes=(SHIELDED,) if info.get("maxshield") else (),
        first_time=raw.first_time,
        acquired=info["meas_date"],
    )


def markers_and_spans(annotations: Any, raw: Any) -> tuple[tuple[Marker, ...], tuple[BadSpan, ...]]:
    """Return the markers and the bad spans that MNE annotations give a Raw."""
    sfreq = raw.info["sfreq"]
    markers = []
    spans = []
    for annotation in annotations:
        # Annotations are stored in single precision, so they are put back on their samples.
        onset = float(round((annotation["onset"] - raw.first_time) * sfreq) / sfreq)
        metadata = check_metadata(annotation.get("extras"))  # MNE-BIDS keeps further columns there
        markers.append(Marker(_text(annotation["description"]), onset, metadata=metadata))
        spans.append(_bad_span(annotation, onset, raw.info))
    return tuple(markers), tuple(span for span in spans if span is not None)


def _bad_span(annotation: Any, onset: float, info: Any) -> BadSpan | None:
    """Return what an annotation at `onset` seconds marks as bad, if anything."""
    n_samples = round(np.nan_to_num(annotation["duration"]) * info["sfreq"])
    named = annotation.get("ch_names", ())
    affected = tuple(info["ch_names"].index(name) for name in named if name in info["ch_names"])
    if not (is_bad(str(annotation["description"])) and n_samples) or (named and not affected):
        return None
    start = round(onset * info["sfreq"])
    return BadSpan(
        start, start + n_samples, channels=affected, text=_text(annotation["description"])
    )


def _text(description: object) -> str:
    """Undo how FIF files hold the letters beyond Latin-1: "ł" as "&#322;"."""
    return re.sub(r"&#\d{3,7};", lambda reference: html.unescape(reference[0]), str(description))


def ch_info_of(info: Any, name: str, what: str) -> ChannelInfo:
    """Return the channel info of an MNE Info. `what` names the signal in messages."""
    ch_types = tuple(info.get_channel_types())
    units = tuple(
        "" if ch_type == "stim" else UNITS.get(channel["unit"], "")
        for ch_type, channel in zip(ch_types, info["chs"], strict=True)
    )
    positions = np.array([channel["loc"][:3] for channel in info["chs"]], float)
    positions[~positions.any(axis=1)] = np.nan  # all zeros stand for an unknown position
    ch_names = tuple(info["ch_names"])
    sfreq = float(info["sfreq"])
    return ChannelInfo(name, what, sfreq, ch_names, ch_types, units, positions, Coils.of(info))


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
