"""Reading XDF files from LabRecorder or rtdecode, including the intact part of a damaged one."""

import gzip
import io
import logging
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple
from xml.etree import ElementTree

import numpy as np
import pyxdf

from rtdecode.signals.info import BRAIN_TYPES, ChannelInfo
from rtdecode.signals.recording import Marker, Recording, Signal
from rtdecode.speech.marker_names import words_of
from rtdecode.stream import xdf
from rtdecode.stream.description import MarkerReader, ch_info_from, parse, stamp_offset
from rtdecode.stream.packets import AUDIO, BRAIN, MARKERS
from rtdecode.stream.recorder import VERSION
from rtdecode.stream.timeline import LONGEST_GAP
from rtdecode.support.arrays import Array
from rtdecode.support.clock import parse_clock
from rtdecode.support.errors import InputError, first_few, quoted
from rtdecode.support.notices import warn
from rtdecode.sync.marker_parser import RESPONSE_WORDS, is_response_source

MARKER_TYPES = ("markers", "marker", "annotations", "events", "stringmarker")
# With one of these in its type or name, a stream's whole numbers are no codes.
MEASUREMENT_WORDS = {
    "battery", "gaze", "heart", "heartrate", "hr", "ibi", "position", "rr", "rri", *RESPONSE_WORDS,
}  # fmt: skip
SPARSE = 10  # declared periods between samples, beyond which a lone channel holds markers
GZIP_MAGIC = b"\x1f\x8b"
BUFFER_SIZE = 1 << 20  # bytes

UNIX_TIME = 1e9  # seconds; a later stamp seems to count from 1970
FEW_GAPS = 3  # in a run of any length
SECONDS_PER_GAP = 3  # of signal, at the least, for more gaps than that to count as few


@dataclass(frozen=True, eq=False)
class XdfStream:
    """One stream of a file."""

    number: int
    info: ElementTree.Element
    ch_info: ChannelInfo
    values: Any  # samples × channels: an array of numbers, or lists of texts
    stamps: Array

    @property
    def kind(self) -> str:
        """Its LSL type, in lower case."""
        return self.info.findtext("type", "").lower()

    @property
    def role(self) -> str | None:
        """Its role (brain, audio and so on) in the run of rtdecode that recorded it."""
        return self.info.findtext("desc/rtdecode/role")

    @property
    def source_id(self) -> str | None:
        return self.info.findtext("source_id")

    @property
    def holds_text(self) -> bool:
        return isinstance(self.values, list)

    @property
    def holds_results(self) -> bool:
        """Whether it is a stream of results that a decoder has published."""
        return self.info.find("desc/rtdecode/method") is not None

    @property
    def is_irregular(self) -> bool:
        """Whether it holds single events. Some such streams declare a regular rate."""
        if self.holds_text or not self.ch_info.sfreq or self.kind in MARKER_TYPES:
            return True
        if self.ch_info.n_channels != 1 or len(self.stamps) < 2:
            return False
        return bool(np.median(np.diff(self.stamps)) * self.ch_info.sfreq > SPARSE)

    @property
    def is_typed_as_markers(self) -> bool:
        return bool(re.search("marker|annotation|event|trigger|stim", self.kind))

    @property
    def could_be_codes(self) -> bool:
        """Whether it holds text or one whole number at a time, and not measurements."""
        if self.holds_text:
            return not words_of(self.kind) & RESPONSE_WORDS
        is_whole = bool((self.values == np.round(self.values)).all())
        is_measured = words_of(f"{self.kind} {self.ch_info.name}") & MEASUREMENT_WORDS
        return self.ch_info.n_channels == 1 and is_whole and not is_measured

    def markers(self, has_source: bool) -> list[Marker]:
        """Return its samples as markers. With `has_source`, they carry the stream's name."""
        is_untyped = self.source_id == xdf.MARKERS_SOURCE
        source = self.ch_info.name if has_source and not is_untyped else ""
        return list(MarkerReader(self.ch_info, source).read(self.values, self.stamps))

    def signal(self) -> Signal:
        return Signal(self.ch_info, self.values, self.stamps)

    def __str__(self) -> str:
        ch_info = self.ch_info
        return (
            f'"{ch_info.name}@{self.number}": {ch_info.n_channels} channels at '
            f"{ch_info.sfreq:g} Hz, {len(self.stamps):,} samples"
        )


class XdfFile(NamedTuple):
    """What an XDF file holds."""

    streams: list[XdfStream]
    version: int  # of rtdecode's format; 0 if another program wrote it
    run_settings: str | None  # as JSON
    began: datetime | None  # by the wall clock
    damage: str | None  # a sentence on it, if the file is not whole


def load_streams(
    path: Path, wanted: Callable[[ElementTree.Element], bool] | None = None
) -> XdfFile:
    """Read a file's streams: all, or those whose headers are `wanted`."""
    try:
        with path.open("rb") as file:
            is_packed = file.read(len(GZIP_MAGIC)) == GZIP_MAGIC
            source: BinaryIO = io.BytesIO(gzip.decompress(path.read_bytes())) if is_packed else file
            headers = _scan(source, path)
            source.seek(0)
            readable = io.BufferedReader(_Prefix(source, headers.n_readable), BUFFER_SIZE)
            logging.getLogger("pyxdf.pyxdf").setLevel(logging.CRITICAL)  # `_scan` found any damage
            numbers = None
            if wanted is not None:
                numbers = [number for number, info in headers.of_streams.items() if wanted(info)]
            loaded = []
            if numbers != []:
                # pyxdf's dejittering would smear every gap shorter than a second.
                loaded, _ = pyxdf.load_xdf(readable, numbers, dejitter_timestamps=False)
        streams = [_from_pyxdf(stream, headers, path) for stream in loaded]
    except InputError:
        raise
    except Exception as error:  # pyxdf raises whatever the damage leads to
        cause = str(error) or type(error).__name__
        raise InputError(f'Cannot read "{path}" as XDF: {cause}') from error
    about = ElementTree.Element("info") if headers.of_file is None else headers.of_file
    settings = about.findtext("rtdecode_settings")
    began = parse_clock(about.findtext("datetime"))
    return XdfFile(streams, _version(about), settings, began, headers.damage)


class _Headers(NamedTuple):
    of_file: ElementTree.Element | None
    of_streams: dict[int, ElementTree.Element]  # by their numbers
    n_readable: int  # the bytes of the file that pyxdf may read
    damage: str | None


def _scan(file: BinaryIO, path: Path) -> _Headers:
    """Read the headers, and find where the last whole chunk ends.

    Given a chunk that is cut short, pyxdf can make up its last sample from the one before.
    """
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    if file.read(len(xdf.MAGIC)) != xdf.MAGIC:
        raise InputError(f'"{path}" is not an XDF file.')
    of_file = None
    of_streams = {}
    n_whole = 0
    damage = None
    try:
        for tag, start, stop in xdf.walk(file, size):
            n_whole = stop
            if tag == xdf.FILE_HEADER:
                file.seek(start)
                of_file = _read_xml(file, stop, path)
            elif tag == xdf.STREAM_HEADER:
                file.seek(start)
                number = int.from_bytes(file.read(4), "little")
                of_streams[number] = _read_xml(file, stop, path)
    except InputError:
        raise
    except ValueError as error:
        damage = f'"{path}" is damaged ({error}). All that is whole was read.'
        n_whole = size
    if _version(of_file) > VERSION:
        raise InputError(f'"{path}" was recorded by a newer rtdecode. Upgrade rtdecode.')
    if n_whole < size:
        damage = f'"{path}" is cut short. All that is whole was read.'
    return _Headers(of_file, of_streams, n_whole, damage)


def _read_xml(file: BinaryIO, stop: int, path: Path) -> ElementTree.Element:
    text = file.read(stop - file.tell()).decode(errors="replace")
    return parse(text, f'"{path}"')


def _version(file_header: ElementTree.Element | None) -> int:
    return 0 if file_header is None else int(file_header.findtext("rtdecode_format", "0"))


def _from_pyxdf(stream: dict[str, Any], headers: _Headers, path: Path) -> XdfStream:
    number = stream["info"]["stream_id"]
    info = headers.of_streams[number]
    ch_info = ch_info_from(info, f'stream "{info.findtext("name")}" of "{path}"')
    if len(stream["info"]["clock_segments"]) > 1:
        warn(f"The clock of {ch_info.what} was reset. Each part is synchronised by itself.")
    stamps = stream["time_stamps"] + stamp_offset(info)
    return XdfStream(number, info, ch_info, stream["time_series"], stamps)


class _Prefix(io.RawIOBase):
    """The first `size` bytes of a file."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self._file = file
        self._size = size

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        n_left = max(self._size - self._file.tell(), 0)
        data = self._file.read(min(len(buffer), n_left))
        buffer[: len(data)] = data
        return len(data)


def read_xdf(
    path: Path, stream: str | None, markers: str | None, audio: str | None, usual: Mapping[str, str]
) -> Recording:
    """Read an XDF file.

    `stream`, `markers` and `audio` name the streams of the brain signal, the markers and the
    sound, as "name" or "name@number". Those that are None are the `usual` ones, if another
    program wrote the file and it has them, or else are inferred from what the streams hold.
    """
    every_stream, version, run_settings, began, damage = load_streams(path)
    if damage is not None:
        warn(damage)
    logs = [each for each in every_stream if each.source_id == xdf.EVENTS_SOURCE]
    streams = [each for each in every_stream if len(each.stamps) and each not in logs]
    if not version:
        names = [each.ch_info.name for each in streams]
        present = {role: name for role, name in usual.items() if name in names}
        stream = stream or present.get(BRAIN)
        markers = markers or present.get(MARKERS)
        audio = audio or present.get(AUDIO)

    signals = [each for each in streams if not each.is_irregular]
    sound = _named(signals, audio, path) if audio else _recorded_audio(signals)
    signals = [each for each in signals if each is not sound]
    brain = _named(signals, stream, path) if stream else _main_signal(signals, path)
    marker_streams = [_named(streams, markers, path)] if markers else _marker_streams(streams)
    merged = _merged_markers(marker_streams, has_source=not markers)

    beside_brain = marker_streams if sound is None else [*marker_streams, sound]
    for other in beside_brain:
        _check_clocks(brain, other, path)
    unused = [each for each in streams if each is not brain and each not in beside_brain]
    log = tuple(row[0] for each in logs for row in each.values)
    unused_names = quoted(each.ch_info.name for each in unused)
    return Recording(
        path,
        brain.signal(),
        markers=tuple(merged),
        audio=sound.signal() if sound else None,
        others=tuple(map(str, unused)),
        starts_at_once=brain.info.findtext("desc/rtdecode/starts_at_once") == "true",
        keeps_gaps=version == 1 and _had_few_gaps(log, brain),
        has_undelayed_microphones=version in (1, 2),
        ignores_ends=version in (1, 2, 3),
        log=log,
        run_settings=run_settings,
        began=began,
        notes=(f"These streams are not used: {first_few(unused_names, 6)}.",) if unused else (),
    )


def _named(streams: list[XdfStream], name: str, path: Path) -> XdfStream:
    matches = [
        stream
        for stream in streams
        if name in (stream.ch_info.name, f"{stream.ch_info.name}@{stream.number}")
    ]
    if not matches:
        there = first_few(quoted(stream.ch_info.name for stream in streams), 8) or "none"
        raise InputError(f'"{path}" has no such stream as "{name}" with samples. It has {there}.')
    return _only(matches, f'"{path}" has {len(matches)} streams named "{name}".')


def _recorded_audio(signals: list[XdfStream]) -> XdfStream | None:
    return next((signal for signal in signals if signal.role == AUDIO), None)


def _main_signal(signals: list[XdfStream], path: Path) -> XdfStream:
    """Return the brain signal: by its role, else by its type, else by its number of channels."""
    if not signals:
        raise InputError(f'"{path}" holds no regularly sampled signal.')
    likely = [signal for signal in signals if signal.role == BRAIN]
    if not likely:
        likely = [signal for signal in signals if signal.kind in BRAIN_TYPES]
    if not likely:
        possible = [signal for signal in signals if signal.kind not in ("audio", "variates")]
        possible = possible or signals
        most_channels = max(signal.ch_info.n_channels for signal in possible)
        likely = [signal for signal in possible if signal.ch_info.n_channels == most_channels]
    return _only(likely, f'"{path}" has {len(likely)} streams that could be the brain signal.')


def _only(streams: list[XdfStream], problem: str) -> XdfStream:
    if len(streams) > 1:
        listing = "\n".join(f"  {stream}" for stream in streams)
        raise InputError(f"{problem} Which one? Give one of these to --stream:\n{listing}")
    return streams[0]


def _marker_streams(streams: list[XdfStream]) -> list[XdfStream]:
    """Return the irregular streams that hold markers, and not results, a mouse's path or such."""
    irregular = [stream for stream in streams if stream.is_irregular and not stream.holds_results]
    has_typed = any(
        stream.is_typed_as_markers and not is_response_source(stream.ch_info.name)
        for stream in irregular
    )
    chosen = []
    for stream in irregular:
        # Beside a stream that says what it is, untyped numbers are not taken for codes.
        may_be_untyped = stream.holds_text or not has_typed
        if stream.is_typed_as_markers or (may_be_untyped and stream.could_be_codes):
            chosen.append(stream)
    return chosen


def _merged_markers(streams: list[XdfStream], has_source: bool) -> list[Marker]:
    """Return the markers of several streams in order of time, or those of one as they came."""
    markers = [marker for stream in streams for marker in stream.markers(has_source)]
    if len(streams) > 1:
        markers.sort(key=lambda marker: marker.stamp)
    return markers


def _had_few_gaps(log: tuple[str, ...], brain: XdfStream) -> bool:
    """Return whether a run logged gaps, but not so many that its decisions were worthless.

    The runs that wrote version 1 bridged no gap, and their recordings must decode as they did.
    """
    gaps = [line for line in log if line.startswith('{"event": "gap"')]
    seconds = len(brain.stamps) / brain.ch_info.sfreq
    return 0 < len(gaps) <= max(seconds / SECONDS_PER_GAP, FEW_GAPS)


def _check_clocks(brain: XdfStream, other: XdfStream, path: Path) -> None:
    """Warn if a stream's timestamps lie so far from the brain's that its clock must differ."""
    after = other.stamps.min() - brain.stamps.max()
    before = brain.stamps.min() - other.stamps.max()
    apart = max(after, before)
    if apart > LONGEST_GAP:
        is_unix = max(other.stamps[0], brain.stamps[0]) > UNIX_TIME
        hint = " One seems to be in Unix time." if is_unix else ""
        warn(
            f'In "{path}", "{other.ch_info.name}" is stamped {apart:,.0f} s away from '
            f'"{brain.ch_info.name}": they are on different clocks and cannot be aligned.{hint}'
        )
