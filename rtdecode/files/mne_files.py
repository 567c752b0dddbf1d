"""Everything that MNE reads."""

import copy
import html
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtdecode.files.edf_records import EdfRecords
from rtdecode.files.joining import joined
from rtdecode.files.mne_readers import EDF_BYTES, open_with_mne, reading
from rtdecode.files.recording import Recording, Signal
from rtdecode.files.spans import BadSpan, is_bad
from rtdecode.sensors.coils import Coils
from rtdecode.sensors.layout import PLAIN_CODES, Layout
from rtdecode.stream.packets import END_OF_EPOCH, Marker
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.metadata import check_metadata
from rtdecode.support.mne_objects import is_epochs
from rtdecode.support.text import short_text

UNITS = {107: "V", 112: "T", 201: "T/m"}  # by FIF's codes
CLOCK = "SCLK01"  # how the name of a CTF system's clock channel begins
SHIELDED = (
    "It was recorded with active shielding, and is used as it is. That suits a live run, which has "
    "no MaxFilter either."
)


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


def read_mne(path: Path, options: Mapping[str, Any]) -> Recording:
    """Open a file with MNE's reader, which takes the `options`. The samples stay on disk."""
    suffix = path.suffix.lower()
    signal = open_with_mne(path, options)
    with reading(path):
        records = EdfRecords(path) if suffix in (".edf", ".bdf") else None
        # MNE resamples the slower signals of these formats, and does so wrongly in a slice.
        if suffix == ".gdf" or (records is not None and records.has_several_rates):
            signal.load_data(verbose="error")
    if not signal.ch_names:
        raise InputError(f'"{path}" holds annotations, but no signal. Give the file that does.')

    encoding = options.get("encoding")
    if records is not None:
        _decode_notes(signal.annotations, encoding)
    recording = from_mne(signal, path)
    if records is not None and records.has_pauses:
        return _with_pauses(recording, signal, records.starts(), encoding)
    if suffix == ".ds":
        return _with_clock_jumps(recording, signal)
    if suffix == ".vhdr":
        _warn_if_renamed(path)
    return recording


def _decode_notes(annotations: Any, encoding: str | None) -> None:
    """Turn an EDF+ file's notes from bytes to text, unless the user gave their `encoding`."""
    if encoding is None:
        notes = [short_text(str(note).encode(EDF_BYTES)) for note in annotations.description]
        annotations.description = np.array(notes, str)


def _with_pauses(recording: Recording, raw: Any, starts: Array, encoding: str | None) -> Recording:
    """Give the samples of an EDF+D file their true times, by which its annotations go."""
    within_record = np.arange(raw.n_times // len(starts)) / raw.info["sfreq"]
    stamps = (starts[:, None] + within_record).ravel()
    if len(stamps) != raw.n_times or (np.diff(stamps) <= 0).any():
        raise InputError(f'"{recording.path}" is damaged: its records are not in order of time.')
    # The Raw lacks the annotations that would lie beyond its end if it had no pauses.
    annotations = mne.read_annotations(recording.path, encoding=encoding or EDF_BYTES)
    _decode_notes(annotations, encoding)
    markers, bad_spans = _markers_and_spans(annotations, raw)
    signal = replace(recording.signal, stamps=stamps)
    return replace(recording, signal=signal, markers=markers, bad_spans=bad_spans)


def _with_clock_jumps(recording: Recording, raw: Any) -> Recording:
    """Mark a cut wherever a CTF data set was acquired in epochs that do not follow on."""
    clocks = [name for name in raw.ch_names if name.startswith(CLOCK)]
    if not clocks or raw.n_times < 2:
        return recording
    steps = np.diff(raw.get_data(clocks[:1], verbose="error")[0])
    usual = np.median(steps)
    cuts = 1 + np.flatnonzero(np.abs(steps - usual) > 0.9 * usual)
    if usual <= 0 or not len(cuts):
        return recording
    markers = [Marker("EDGE", cut / raw.info["sfreq"]) for cut in cuts.tolist()]
    return replace(
        recording,
        markers=tuple(sorted([*markers, *recording.markers], key=lambda marker: marker.stamp)),
        notes=(*recording.notes, f"It was acquired in epochs, with {len(cuts)} cuts between them."),
    )


def _warn_if_renamed(header: Path) -> None:
    """Warn if a BrainVision header names other files than those that share its name."""
    for name in re.findall(rb"(?im)^(?:Data|Marker)File=(.*?)\s*$", header.read_bytes()):
        named = header.parent / name.decode(errors="replace")
        namesake = header.with_suffix(named.suffix)
        if named.is_file() and namesake.is_file() and not named.samefile(namesake):
            warnings.warn(
                f'"{header}" names "{named.name}", which is read, and not "{namesake.name}". If '
                "the files were renamed, that may be another recording: mend the header's lines "
                "DataFile and MarkerFile.",
                stacklevel=2,
            )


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
    layout = layout_of(info, "Epochs", "the Epochs object" if path is None else f'"{path}"')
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
            Signal(layout, samples.T),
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
    """Return each epoch's. This changes the annotations of `epochs`."""
    if not epochs.annotations:
        return [[] for _ in epochs.events]
    # MNE tells an epoch's annotations without their channels, so their numbers go in as their text.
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
    layout = layout_of(info, path.stem, what)
    if info.get("kit_system_id") is not None and "STI 014" in raw.ch_names:
        # MNE makes this channel from analogue lines, of which the unconnected read as high.
        units = list(layout.units)
        units[raw.ch_names.index("STI 014")] = PLAIN_CODES
        layout = replace(layout, units=tuple(units))
    markers, bad_spans = _markers_and_spans(raw.annotations, raw)
    return Recording(
        path,
        Signal(layout, _OnDisk(raw, path)),
        markers,
        bads=tuple(raw.ch_names.index(name) for name in info["bads"]),
        projections=_projections(info),
        bad_spans=bad_spans,
        notes=(SHIELDED,) if info.get("maxshield") else (),
    )


def _markers_and_spans(
    annotations: Any, raw: Any
) -> tuple[tuple[Marker, ...], tuple[BadSpan, ...]]:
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
    sfreq = float(info["sfreq"])
    return Layout(name, what, sfreq, ch_names, ch_types, units, positions, Coils.of(info))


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
