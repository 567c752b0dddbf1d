"""Everything that MNE reads."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtdecode.files.edf_records import EdfRecords
from rtdecode.files.mne_readers import EDF_BYTES, open_with_mne, reading
from rtdecode.files.mne_trials import from_mne, markers_and_spans
from rtdecode.files.recording import Marker, Recording
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.text import short_text

CLOCK = "SCLK01"  # how the name of a CTF system's clock channel begins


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
    markers, bad_spans = markers_and_spans(annotations, raw)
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
