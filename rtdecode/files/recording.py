"""A recording, whatever its format."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtdecode.files.spans import BadSpan
from rtdecode.sensors.layout import Layout
from rtdecode.support.arrays import Array
from rtdecode.support.metadata import NO_METADATA, Metadata

# Cuts that were meant, and so need no warning.
END_OF_EPOCH = "EDGE end of epoch"


class Marker(NamedTuple):
    """A text that points at a moment of the signal."""

    text: str
    stamp: float  # seconds, on the clock of the signal's timestamps
    source: str = ""  # its stream, event type or trigger channel, where there may be several
    # Only an event table, or an MNE object, can say more.
    duration: float = math.inf  # seconds
    metadata: Metadata = NO_METADATA


@dataclass(frozen=True, eq=False)
class Signal:
    """`samples` is samples × channels: an array, or something on disk that slices like one.

    Without `stamps`, sample i was taken at i / sfreq.
    """

    layout: Layout
    samples: Any
    stamps: Array | None = None

    @property
    def n_samples(self) -> int:
        return self.samples.shape[0]

    def stamps_of(self, start: int, stop: int) -> Array:
        """Return the timestamps in seconds of rows `start` to `stop`, as far as they exist."""
        if self.stamps is not None:
            return self.stamps[start:stop]
        return np.arange(start, min(stop, self.n_samples)) / self.layout.sfreq


@dataclass(frozen=True, eq=False)
class Stimulus:
    """Speech that the file itself holds, heard over rows `start` to `stop` of the signal."""

    name: str
    start: int
    stop: int
    envelope: Array  # samples, or samples × the user's own features
    sfreq: float  # Hz, of the envelope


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
    others: tuple[str, ...] = ()  # descriptions of the streams that were not chosen
    bad_spans: tuple[BadSpan, ...] = ()
    coded_markers: tuple[Marker, ...] = ()  # `markers` again, by an event table's codes
    own_cuts: tuple[Marker, ...] = ()  # those of `markers` that are not the event table's
    is_epoch: bool = False  # of MNE's, whose first marker is its event
    starts_at_once: bool = False  # the run that recorded it began a trial with the first sample
    keeps_gaps: bool = False  # that run did not bridge them, so decoding it again must not
    has_undelayed_microphones: bool = False  # that run kept its onset delay from live talkers
    notes: tuple[str, ...] = ()  # choices that were made in reading it, for the account
    log: tuple[str, ...] = ()  # the events of the run that recorded it, each as JSON
    run_settings: str | None = None  # of the run that recorded it, as JSON
