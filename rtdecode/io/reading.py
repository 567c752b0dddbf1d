"""Reading a recording of any format, with its tables of events and channels."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from rtdecode.io.electrodes import with_electrodes
from rtdecode.io.event_tables import (
    Row,
    find_sidecar,
    is_later_split,
    with_channel_table,
)
from rtdecode.io.event_times import events_of
from rtdecode.options.reading import FileOptions
from rtdecode.signals.mne_objects import is_mne_signal
from rtdecode.signals.recording import BadSpan, Marker, Recording, is_bad, joined
from rtdecode.speech.marker_names import prefix_of
from rtdecode.stream.packets import OWN_ONSET
from rtdecode.support.errors import InputError, NoOnsetError
from rtdecode.support.fetching import check_fetched
from rtdecode.support.notices import collecting, warn
from rtdecode.support.provenance import COMPANIONS
from rtdecode.sync.marker_parser import MarkerParser, OnsetMarker, is_cut

Readable: TypeAlias = str | os.PathLike[str] | Any  # a file, or an MNE Raw or Epochs

RATE_TOLERANCE = 1e-3  # the share by which a given sampling rate may differ from the file's own
XDF_SUFFIXES = (".xdf", ".xdfz", ".xdf.gz")
OWN_SUFFIXES = (*XDF_SUFFIXES, ".npy", ".npz", ".mat")  # MNE reads the others


def read_recording(
    source: Readable | Sequence[Readable],
    options: FileOptions | None = None,
    feature: str | None = None,
) -> Recording:
    """Read a recording by its suffix, with the tables of channels and events beside it.

    Parameters
    ----------
    source : path, mne.io.Raw, mne.Epochs, or a list of those
        A file is anything that MNE reads, XDF, CND or NumPy. A list is laid end to end.
    options : FileOptions, optional
    feature : str, optional
        Which of a CND file's stimulus features is the envelope.
    """
    with collecting() as notices:
        recording = _read(source, options or FileOptions(), feature)
    return replace(recording, warnings=tuple(notices.warnings))


def _read(
    source: Readable | Sequence[Readable], options: FileOptions, feature: str | None
) -> Recording:
    if isinstance(source, list | tuple) and source:
        return joined([_read(part, options, feature) for part in source])
    streams = options.stream, options.markers, options.audio_stream
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    if options.own_features and not (path and path.suffix.lower() == ".mat"):
        raise InputError("Only CND files hold features to choose. Give others as .npy files.")
    if options.reader_options and (path is None or path.name.lower().endswith(OWN_SUFFIXES)):
        raise InputError("Only the files that MNE reads take a reader's options.")
    if path is None:
        if any(streams):
            raise InputError("Only XDF files hold streams to choose among.")
        recording = _at_rate(_from_object(source), options.sfreq)
        return _with_markers(recording, options.events, options)
    check_exists(path)
    # Only the library that the format needs is imported.
    name = path.name.lower()
    if name.endswith(XDF_SUFFIXES):
        from rtdecode.io.xdf_files import read_xdf

        recording = read_xdf(path, *streams, options.usual_streams or {})
    elif any(streams):
        raise InputError(f'Only XDF files hold streams to choose among, and "{path}" is none.')
    elif name.endswith((".npy", ".npz")):
        from rtdecode.io.arrays import read_arrays

        recording = read_arrays(path, options.sfreq)
    elif name.endswith(".mat"):
        from rtdecode.io.cnd import read_cnd

        recording = read_cnd(path, feature, options.own_features)
    else:
        from rtdecode.io.mne_files import read_mne

        recording = read_mne(path, options.reader_options or {})
    recording = _with_tables(_at_rate(recording, options.sfreq), path, options)
    return with_electrodes(recording, path)


def check_exists(path: Path) -> None:
    """Raise an InputError if there is no such file, or only a stand-in for it or its companions."""
    check_fetched(path)
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists would raise for a long name)
        raise InputError(f'There is no file "{path}".')
    for suffix in COMPANIONS.get(path.suffix.lower(), ()):
        check_fetched(path.with_suffix(suffix))


def _from_object(source: object) -> Recording:
    if not is_mne_signal(source):
        raise InputError(
            f"A recording is a path, an MNE Raw or Epochs, not {type(source).__name__}. For an "
            "array, use a Trial or a Decoder."
        )
    from rtdecode.signals.mne_objects import from_mne

    return from_mne(source)


def _at_rate(recording: Recording, sfreq: float | None) -> Recording:
    """Return the recording, after checking that any given `sfreq` agrees with its own."""
    ch_info = recording.signal.ch_info
    if sfreq is not None and abs(sfreq / ch_info.sfreq - 1) > RATE_TOLERANCE:
        raise InputError(
            f"{ch_info.what} says that it is sampled at {ch_info.sfreq:g} Hz, not {sfreq:g} Hz."
        )
    return recording


def _with_tables(recording: Recording, path: Path, options: FileOptions) -> Recording:
    channel_table = find_sidecar(path, "channels")
    if channel_table is not None:
        recording = with_channel_table(recording, channel_table)
    if options.events is not None:
        return _with_markers(recording, options.events, options)
    if is_later_split(path):
        warn(
            f'"{path}" is a later part of a split recording. Give only its first part, split-01, '
            "which is read with all the others and with its table of events."
        )
        return recording
    return _with_markers(recording, find_sidecar(path, "events"), options)


def _with_markers(recording: Recording, events: Path | None, options: FileOptions) -> Recording:
    """Return a recording with the markers of any event table, or with the one onset given."""
    if events is not None:
        try:
            recording = _with_events(recording, events, options.events_from)
        except NoOnsetError:
            if options.onset_at is None:
                raise
    if options.onset_at is None:
        return recording
    onset = Marker(OWN_ONSET, float(recording.signal.stamps_of(0, 1)[0]) + options.onset_at)
    cuts = [marker for marker in recording.markers if is_cut(marker.text)]
    markers = tuple(sorted([onset, *cuts], key=lambda marker: marker.stamp))
    note = f"The speech starts at {options.onset_at:g} s, as was given."
    return replace(recording, markers=markers, coded_markers=(), notes=(*recording.notes, note))


def as_parsed_by(recording: Recording, parser: MarkerParser) -> Recording:
    """Return a recording with its markers and bad spans resolved, given the speech's names.

    An annotation that names speech or is the onset marker is no bad span and no cut. Of an event
    table's columns, the one that is most informative about the onsets gives the markers.
    """
    bad_spans = tuple(
        span
        for span in recording.bad_spans
        if not (span.text and parser.is_name_or_onset(span.text))
    )
    # The file's own cuts were kept beside an event table, but one that names speech is no cut.
    no_cuts = [cut for cut in recording.own_cuts if parser.is_name_or_onset(cut.text)]
    bad_texts = {span.text for span in bad_spans}  # "BAD_blink/2" is no onset of the speech "2"
    markers = tuple(
        marker
        for marker in _best_marker_column(recording, parser)
        if marker not in no_cuts and not (marker.text in bad_texts and parser.starts_trial(marker))
    )
    return replace(recording, markers=markers, bad_spans=bad_spans)


def _best_marker_column(recording: Recording, parser: MarkerParser) -> tuple[Marker, ...]:
    """Return an event table's markers by its codes, if those say more than its kinds of event.

    BIDS tables have both. Often `trial_type` is general and `value` is the trigger's code, but
    MNE-BIDS numbers the kinds as it likes, so the codes never overrule a kind that names speech.
    """
    values_alone = tuple(
        marker._replace(text=marker.text.rpartition("/")[2], source=prefix_of(marker.text))
        for marker in recording.coded_markers
    )
    in_order_of_preference = (recording.markers, recording.coded_markers, values_alone)
    best = max(in_order_of_preference, key=lambda markers: _how_informative(markers, parser))
    if best is recording.markers or not _merely_count_the_kinds(recording.markers, values_alone):
        return best
    if any(marker.text.isdecimal() for marker in recording.markers):  # those are the true codes
        return recording.markers
    warn(
        f'The speech in "{recording.path}" is named by the column "value". Its numbers just count '
        "the kinds of event in alphabetical order, as those of MNE-BIDS do, so they may name the "
        "wrong speech. If so, give a stimulus table for the kinds."
    )
    return best


def _merely_count_the_kinds(kinds: tuple[Marker, ...], values: tuple[Marker, ...]) -> bool:
    """Return whether each kind of event has a value of its own, and those rise from 1 with it."""
    pairs = sorted({(kind.text, value.text) for kind, value in zip(kinds, values, strict=True)})
    numbers = [value for kind, value in pairs if not (is_bad(kind) or is_cut(kind))]
    has_one_each = len(pairs) == len(dict(pairs)) > 1
    return has_one_each and numbers == [str(number + 1) for number in range(len(numbers))]


def _how_informative(markers: tuple[Marker, ...], parser: MarkerParser) -> int:
    """Return 2 if any of the markers is an onset that names speech, 1 for other onsets, else 0."""
    onsets = [parsed for parsed in map(parser.parse, markers) if isinstance(parsed, OnsetMarker)]
    if any(onset.scene is not None for onset in onsets):
        return 2
    return 1 if onsets else 0


def _with_events(recording: Recording, path: Path, counts_from: str | None) -> Recording:
    """Replace a recording's markers with a table's. Its cuts and bad spans stay."""
    signal = recording.signal
    sfreq = signal.ch_info.sfreq
    first = float(signal.stamps_of(0, 1)[0])
    last = float(signal.stamps_of(signal.n_samples - 1, signal.n_samples)[0])
    rows = events_of(recording, path, last - first, counts_from)
    if rows[0].onset > last - first:
        raise InputError(
            f'The first onset in "{path}" is at {rows[0].onset:g} s, but "{recording.path}" lasts '
            f"{last - first:.1f} s. Onsets are in seconds, unless the heading says (ms)."
        )
    bad_spans = [
        BadSpan(round(row.onset * sfreq), round((row.onset + row.duration) * sfreq), text=row.text)
        for row in rows
        if is_bad(row.text) and row.duration < math.inf
    ]
    cuts = [marker for marker in recording.markers if is_cut(marker.text)]
    cut_rows = [Row(cut.stamp - first, 0.0, cut.text, cut.text) for cut in cuts]
    rows = sorted(rows + cut_rows, key=lambda row: row.onset)

    def as_marker(row: Row) -> Marker:
        return Marker(row.text, first + row.onset, "", row.duration, row.metadata)

    markers = tuple(map(as_marker, rows))
    coded_markers: tuple[Marker, ...] = ()
    if any(row.coded_text != row.text for row in rows):
        coded_markers = tuple(
            marker._replace(text=row.coded_text) for marker, row in zip(markers, rows, strict=True)
        )
    return replace(
        recording,
        markers=markers,
        coded_markers=coded_markers,
        own_cuts=tuple(map(as_marker, cut_rows)),
        starts_at_once=False,
        bad_spans=(*recording.bad_spans, *bad_spans),
        notes=(*recording.notes, f'The markers are from "{path.name}".'),
    )
