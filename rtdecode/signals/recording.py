"""A recording of any format, with its markers and bad spans, and the joining of several."""

import json
import math
import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtdecode.signals.info import ChannelInfo
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.metadata import NO_METADATA, Metadata

BETWEEN_TRIALS = "between trials"  # a reader put these samples in, so they are no loss
_BAD = re.compile(r"bad([\W_].*)?", re.IGNORECASE | re.DOTALL)

# Cuts that were meant, and so need no warning.
END_OF_EPOCH = "EDGE end of epoch"

SCRIPTED_TRIAL = "rtdecode/trial"  # an onset, which the trial's JSON follows
OWN_END = "rtdecode/stop"  # the sound stops: of the latest trial, or of the one that JSON names

SEPARATION = 1.0  # seconds without signal after each part, so that no filter runs into the next
CUT = "EDGE boundary"  # as MNE marks one


class BadSpan(NamedTuple):
    """Samples `start` to `stop` of the timeline are bad: in `channels`, or in all if none."""

    start: int
    stop: int
    reason: str = "marked BAD"
    channels: tuple[int, ...] = ()
    text: str = ""  # of the annotation or the event that marked it


def is_bad(description: str) -> bool:
    """Return whether an annotation is MNE's kind for bad data, such as "BAD_blink"."""
    return _BAD.fullmatch(description) is not None


class BadSpanMask:
    """Turn bad spans to NaN, in chunks that hold the channels `picks` of a signal."""

    def __init__(self, spans: Sequence[BadSpan], picks: Sequence[int] | Array) -> None:
        self._spans = spans
        self._picks = picks
        self._starts = np.array([span.start for span in spans])
        self._stops = np.array([span.stop for span in spans])

    def apply(self, values: Array, first: int) -> Array:
        """Return samples × picks, which begin at sample `first`, with NaN where they are bad."""
        stop = first + len(values)
        touching = np.flatnonzero((self._starts < stop) & (self._stops > first))
        if not len(touching):
            return values
        blanked = values.astype(np.result_type(values, np.float32))
        for index in touching.tolist():
            span = self._spans[index]
            rows = slice(max(span.start - first, 0), span.stop - first)
            columns = np.isin(self._picks, span.channels) if span.channels else slice(None)
            blanked[rows, columns] = np.nan
        return blanked


def samples_by_reason(spans: Sequence[BadSpan], n_samples: int) -> dict[str, int]:
    """Count, by reason, the samples among the first `n_samples` that are bad in every channel.

    A sample that lies in several spans is counted once.
    """
    counts: dict[str, int] = {}
    covered_until = 0
    for span in sorted(span for span in spans if not span.channels):
        stop = min(span.stop, n_samples)
        new = max(stop - max(span.start, covered_until), 0)
        counts[span.reason] = counts.get(span.reason, 0) + new
        covered_until = max(covered_until, stop)
    return counts


class Marker(NamedTuple):
    """A text that points at a moment of the signal."""

    text: str
    stamp: float  # seconds, on the clock of the signal's timestamps
    source: str = ""  # its stream, event type or trigger channel, where there may be several
    # Only an event table, or an MNE object, can say more.
    duration: float = math.inf  # seconds
    metadata: Metadata = NO_METADATA
    details: str = ""  # the JSON of a trial that a script has described, or has ended

    @classmethod
    def received(cls, text: str, stamp: float, source: str = "") -> "Marker":
        """Return the marker that was sent or stored as this text. It undoes `whole_text`."""
        for own in (SCRIPTED_TRIAL, OWN_END):
            if text.startswith(own + "{"):
                return cls(own, stamp, source, details=text.removeprefix(own))
        return cls(text, stamp, source)

    @property
    def whole_text(self) -> str:
        """The marker as it is sent and stored. Logs and messages show only its `text`."""
        return self.text + self.details


@dataclass(frozen=True, eq=False)
class Signal:
    """A sampled signal, with its channel info and any timestamps.

    `samples` is samples × channels: an array, or something on disk that slices like one.
    Without `stamps`, sample i was taken at i / sfreq.
    """

    ch_info: ChannelInfo
    samples: Any
    stamps: Array | None = None

    @property
    def n_samples(self) -> int:
        return self.samples.shape[0]

    def stamps_of(self, start: int, stop: int) -> Array:
        """Return the timestamps in seconds of rows `start` to `stop`, as far as they exist."""
        if self.stamps is not None:
            return self.stamps[start:stop]
        return np.arange(start, min(stop, self.n_samples)) / self.ch_info.sfreq


@dataclass(frozen=True, eq=False)
class Stimulus:
    """Speech that the file itself holds, heard over rows `start` to `stop` of the signal."""

    name: str
    start: int
    stop: int
    envelope: Array  # samples, or samples × the user's own features
    sfreq: float  # Hz, of the envelope
    metadata: Metadata = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Recording:
    """A signal, with all that its file and the tables beside it say about it."""

    path: Path
    signal: Signal
    markers: tuple[Marker, ...] = ()
    audio: Signal | None = None
    bads: tuple[int, ...] = ()  # the indices of the channels that are marked as bad
    projections: Array | None = None  # vectors × channels, that are to be projected out
    stimuli: tuple[Stimulus, ...] = ()
    stimuli_source: str = "the file's own envelope"  # for the input summary
    others: tuple[str, ...] = ()  # descriptions of the streams that were not chosen
    bad_spans: tuple[BadSpan, ...] = ()
    coded_markers: tuple[Marker, ...] = ()  # `markers` again, by an event table's codes
    own_cuts: tuple[Marker, ...] = ()  # those of `markers` that are not the event table's
    is_epoch: bool = False  # it is one of MNE's Epochs, and its first marker is its event
    starts_at_once: bool = False  # the run that recorded it began a trial with the first sample
    keeps_gaps: bool = False  # that run did not bridge gaps, so decoding it again must not
    has_undelayed_microphones: bool = False  # that run applied no onset delay to live talkers
    ignores_ends: bool = False  # that run let no marker end a trial
    notes: tuple[str, ...] = ()  # choices made in reading it, for the input summary
    warnings: tuple[str, ...] = ()  # that were given in reading it
    log: tuple[str, ...] = ()  # the events of the run that recorded it, each as JSON
    run_settings: str | None = None  # of the run that recorded it, as JSON
    began: datetime | None = None  # by the wall clock, if an XDF file says so
    first_time: float = 0.0  # seconds from the start of the acquisition to the first sample
    acquired: datetime | None = None  # that start by the wall clock, which is MNE's `meas_date`

    def logged(self, kind: str) -> list[dict[str, Any]]:
        """Return the fields of each event of one kind, of the run that recorded it."""
        opening = f'{{"event": "{kind}"'
        return [json.loads(line) for line in self.log if line.startswith(opening)]

    @property
    def is_scripted(self) -> bool:
        """Whether a script has described any of its trials."""
        return any(marker.details for marker in self.markers)


class _EndToEnd:
    """Parts that slice like samples × channels, each at its start, with zeros between them."""

    dtype = np.dtype(np.float64)

    def __init__(self, parts: Sequence[Any], starts: Sequence[int]) -> None:
        self._parts = parts
        self._starts = starts
        self.shape = (starts[-1] + parts[-1].shape[0], parts[0].shape[1])

    def __getitem__(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(self.shape[0])
        values = np.zeros((max(stop - start, 0), self.shape[1]))
        first = max(bisect_right(self._starts, start) - 1, 0)
        for number in range(first, bisect_right(self._starts, stop - 1)):
            offset = self._starts[number]
            piece = self._parts[number][max(start - offset, 0) : stop - offset]
            values[max(offset - start, 0) :][: len(piece)] = piece
        return values


def joined(parts: Sequence[Recording], lead: float = 0.0, cut_text: str = CUT) -> Recording:
    """Lay recordings end to end. Their markers may lie `lead` seconds before their signal."""
    ch_info = parts[0].signal.ch_info
    for number, part in enumerate(parts, 1):
        of_part = part.signal.ch_info
        if (of_part.ch_names, of_part.sfreq) != (ch_info.ch_names, ch_info.sfreq):
            raise InputError(
                f"Recording {number} has other channels or another rate than the first. Give "
                "them one at a time."
            )
        if part.signal.stamps is not None or part.audio or part.stimuli:
            raise InputError(f"{of_part.what} cannot be joined to others. Give them one at a time.")

    are_bads_shared = all(part.bads == parts[0].bads for part in parts)
    starts: list[int] = []
    markers = []
    coded_markers = []
    own_cuts = []
    bad_spans = []
    stop = 0
    for part in parts:
        start = stop + round((lead + (SEPARATION if starts else 0)) * ch_info.sfreq)
        if start > stop:
            bad_spans.append(BadSpan(stop, start, BETWEEN_TRIALS))
        starts.append(start)
        stop = start + part.signal.n_samples
        cut = Marker(cut_text, part.signal.n_samples / ch_info.sfreq)
        markers += _moved([*part.markers, cut], start / ch_info.sfreq)
        coded_markers += _moved([*(part.coded_markers or part.markers), cut], start / ch_info.sfreq)
        own_cuts += _moved(part.own_cuts, start / ch_info.sfreq)
        bad_spans += [
            span._replace(start=max(span.start, 0) + start, stop=min(span.stop + start, stop))
            for span in part.bad_spans
        ]
        if part.bads and not are_bads_shared:
            bad_spans.append(BadSpan(start, stop, channels=part.bads))
    return replace(
        parts[0],
        signal=Signal(ch_info, _EndToEnd([part.signal.samples for part in parts], starts)),
        markers=tuple(markers[:-1]),  # with no cut after the last part
        coded_markers=tuple(coded_markers[:-1]) if parts[0].coded_markers else (),
        own_cuts=tuple(own_cuts),
        bads=parts[0].bads if are_bads_shared else (),
        bad_spans=tuple(bad_spans),
    )


def _moved(markers: Sequence[Marker], seconds: float) -> list[Marker]:
    return [marker._replace(stamp=marker.stamp + seconds) for marker in markers]
