"""Recording a run to XDF as it happens."""

import copy
import os
import tempfile
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from rtdecode import __version__
from rtdecode.decoding.events import Event, WarningEvent
from rtdecode.signals.recording import Marker
from rtdecode.stream import xdf
from rtdecode.stream.description import channels_element, without_empty_tags, without_illegal
from rtdecode.stream.feed import Feed
from rtdecode.stream.liblsl import local_clock
from rtdecode.stream.packets import AUDIO, BRAIN, MARKERS, Packet, Samples
from rtdecode.stream.xdf import Appender
from rtdecode.support.clock import wall_clock
from rtdecode.support.errors import InputError
from rtdecode.support.writing import check_writable

VERSION = 4  # of what rtdecode puts in the streams; XDF's own version is 1.0
OFFSETS_EVERY = 5.0  # seconds between clock offsets, each set of which a boundary follows
MAX_WAITING = 1 << 30  # bytes held in memory while the disk is slow or full
EVENTS = "events"  # the role of the run's log
STREAM_IDS = {BRAIN: 1, MARKERS: 2, AUDIO: 3, EVENTS: 4}  # further streams of markers follow
MAX_STREAMS = 256  # markers of yet more types go with those that have none


class Kept(NamedTuple):
    """Where a recording was saved, and how much of it is missing.

    Attributes
    ----------
    path : Path
        The file that holds the most of it.
    intended : Path
        The file that was asked for.
    is_whole : bool
        Whether `path` has all that came.
    seconds_missing : float
        Of the brain signal.
    """

    path: Path
    intended: Path
    is_whole: bool
    seconds_missing: float


def check_new_recording(path: Path) -> None:
    """Refuse a path at which a new XDF file cannot be made."""
    if os.path.lexists(path):
        raise InputError(f'"{path}" exists, and a recording never overwrites. Choose another name.')
    if path.suffix.lower() != ".xdf":
        raise InputError(f'A recording is an XDF file, so "{path}" must end in .xdf.')
    check_writable(path)


@dataclass
class _Stream:
    """A stream of the file, and what its footer will say."""

    stream_id: int
    first_stamp: float = 0.0
    last_stamp: float = 0.0
    n_samples: int = 0

    def count(self, first_stamp: float, last_stamp: float, n_samples: int) -> None:
        """Add a chunk of samples to the footer's figures."""
        if not self.n_samples:
            self.first_stamp = float(first_stamp)
        self.last_stamp = float(last_stamp)
        self.n_samples += n_samples

    def footer(self) -> bytes:
        info = xdf.element(
            first_timestamp=self.first_stamp,
            last_timestamp=self.last_stamp,
            sample_count=self.n_samples,
        )
        return xdf.xml_chunk(xdf.STREAM_FOOTER, info, self.stream_id)


class Recorder:
    """Write a run's signals, markers and events to a new XDF file, without waiting for the disk.

    Timestamps are written as they were used, already on this machine's clock, so every clock
    offset in the file is 0.

    Parameters
    ----------
    path : Path
        The file, which must not exist.
    feeds : mapping of str to Feed
        The run's streams, by their roles.
    on_warning : callable
        Takes a warning event about the disk. It may be called from another thread.
    starts_at_once : bool
        Whether to note in the file that a trial began with the first sample.
    settings : str, optional
        Those of the run, as JSON.
    """

    def __init__(
        self,
        path: Path,
        feeds: Mapping[str, Feed],
        on_warning: Callable[[Event], object],
        starts_at_once: bool = False,
        settings: str | None = None,
    ) -> None:
        check_new_recording(path)
        self._path = path
        self._on_warning = on_warning
        self._streams: dict[str, _Stream] = {}  # by role, or by "markers/" and the markers' type
        self._next_stream_id = len(STREAM_IDS) + 1
        self._is_dropping = False
        self._n_dropped = 0
        self._seconds_dropped = 0.0
        self._sfreq = feeds[BRAIN].ch_info.sfreq
        self._next_offsets = 0.0  # when they are due, by the LSL clock
        descriptions = _describe_streams(feeds, starts_at_once)

        self._file = Appender(path, self._warn)
        about = xdf.element(
            version="1.0", datetime=wall_clock(), rtdecode=__version__, rtdecode_format=VERSION
        )
        if settings is not None:
            ElementTree.SubElement(about, "rtdecode_settings").text = settings
        self._file.append(xdf.MAGIC + xdf.xml_chunk(xdf.FILE_HEADER, about))
        for role, info in descriptions.items():
            self._add_stream(role, STREAM_IDS[role], info)

    def write(self, packet: Packet) -> None:
        """Record samples or a marker. Events are passed over here: see `write_event`."""
        if isinstance(packet, Samples):
            stream = self._streams[packet.role]
            stamps = packet.stamps
            chunk = xdf.numbers_chunk(stream.stream_id, packet.values, stamps)
            self._write_chunk(stream, chunk, stamps[0], stamps[-1], len(stamps))
        elif isinstance(packet, Marker):
            self._write_text(self._stream_of(packet), packet.whole_text, packet.stamp)

    def write_event(self, line: str, stamp: float | None = None) -> None:
        """Record a line of the log, at a time by the LSL clock: by default, now."""
        if stamp is None:
            stamp = local_clock()
        self._write_text(self._streams[EVENTS], line, stamp)

    def secure(self) -> Kept:
        """Flush the recording to disk, and return where it is and whether it is whole.

        If its file cannot be written, it goes on in a copy in the home or the temporary folder.
        """
        file = self._file
        is_written = file.flush()
        for folder in (os.path.expanduser("~"), tempfile.gettempdir()):  # noqa: PTH111
            name = f"{self._path.stem}-whole-{uuid.uuid4().hex[:6]}.xdf"
            is_written = is_written or file.move_to(Path(folder, name))
        is_whole = is_written and not self._n_dropped
        return Kept(file.path, self._path, is_whole, self._seconds_dropped + file.seconds_waiting)

    def close(self) -> None:
        """End each stream with its footer, which holds no data, and wait for the writing."""
        for stream in self._streams.values():
            self._file.append(stream.footer())
        self._file.close()

    def _add_stream(self, key: str, stream_id: int, info: ElementTree.Element) -> None:
        self._streams[key] = _Stream(stream_id)
        self._file.append(xdf.xml_chunk(xdf.STREAM_HEADER, info, stream_id))

    def _stream_of(self, marker: Marker) -> _Stream:
        """Return the stream for a marker. Each type of a buffer's events has one of its own."""
        if not marker.source:
            return self._streams[MARKERS]
        key = f"{MARKERS}/{marker.source}"
        if key not in self._streams:
            if self._next_stream_id > MAX_STREAMS:
                return self._streams[MARKERS]
            source_id = f"rtdecode:{without_illegal(key)}"
            info = _describe_texts(without_illegal(marker.source), "Markers", source_id)
            self._add_stream(key, self._next_stream_id, without_empty_tags(info))
            self._next_stream_id += 1
        return self._streams[key]

    def _write_text(self, stream: _Stream, text: str, stamp: float) -> None:
        chunk = xdf.text_chunk(stream.stream_id, text, stamp)
        self._write_chunk(stream, chunk, stamp, stamp, n_samples=1)

    def _write_chunk(
        self, stream: _Stream, chunk: bytes, first_stamp: float, last_stamp: float, n_samples: int
    ) -> None:
        seconds = n_samples / self._sfreq if stream is self._streams[BRAIN] else 0.0
        if self._file.n_waiting > MAX_WAITING:
            if not self._is_dropping:
                self._warn(f'"{self._path}" is too far behind, and now misses data.')
            self._is_dropping = True
            self._n_dropped += 1
            self._seconds_dropped += seconds
            return
        self._is_dropping = False
        stream.count(first_stamp, last_stamp, n_samples)
        self._file.append(chunk, seconds)
        now = local_clock()
        if now >= self._next_offsets:
            self._write_offsets(now)

    def _write_offsets(self, now: float) -> None:
        self._next_offsets = now + OFFSETS_EVERY
        offsets = [xdf.offset_chunk(each.stream_id, now, 0.0) for each in self._streams.values()]
        self._file.append(b"".join([*offsets, xdf.boundary_chunk()]))

    def _warn(self, message: str) -> None:
        self._on_warning(WarningEvent(message=message))


def _describe_streams(
    feeds: Mapping[str, Feed], starts_at_once: bool
) -> dict[str, ElementTree.Element]:
    """Return the <info> element of each stream that a file begins with, by its role."""
    infos = {role: _describe_signal(feed) for role, feed in feeds.items() if role != MARKERS}
    if starts_at_once:
        (own_element,) = infos[BRAIN].findall("desc/rtdecode")
        ElementTree.SubElement(own_element, "starts_at_once").text = "true"
    markers_name = feeds[MARKERS].ch_info.name if MARKERS in feeds else "rtdecode-markers"
    infos[MARKERS] = _describe_texts(markers_name, "Markers", xdf.MARKERS_SOURCE)
    infos[EVENTS] = _describe_texts("rtdecode-events", "Events", xdf.EVENTS_SOURCE)
    return infos


def _describe_texts(name: str, kind: str, source_id: str) -> ElementTree.Element:
    return xdf.element(
        name=name,
        type=kind,
        source_id=source_id,
        channel_count=1,
        nominal_srate=0,
        channel_format="string",
    )


def _describe_signal(feed: Feed) -> ElementTree.Element:
    """Return the stream's own description, without what no longer holds of the recording."""
    info = _describe_channels(feed) if feed.info is None else copy.deepcopy(feed.info)
    desc = info.find("desc")
    if desc is None:
        desc = ElementTree.SubElement(info, "desc")
    for stale in desc.findall("synchronization") + desc.findall("rtdecode"):
        desc.remove(stale)
    own_element = ElementTree.SubElement(desc, "rtdecode")
    ElementTree.SubElement(own_element, "role").text = feed.role
    return without_empty_tags(info)


def _describe_channels(feed: Feed) -> ElementTree.Element:
    """Return a description for a source that has none of its own."""
    ch_info = feed.ch_info
    type_code = np.dtype(feed.dtype).str[1:]  # without the byte order
    info = xdf.element(
        name=ch_info.name,
        type="Audio" if feed.role == AUDIO else "Signal",
        channel_count=ch_info.n_channels,
        nominal_srate=ch_info.sfreq,
        channel_format=xdf.FORMATS[type_code],
    )
    ElementTree.SubElement(info, "desc").append(channels_element(ch_info))
    return info
