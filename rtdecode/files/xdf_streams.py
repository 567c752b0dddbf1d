"""Loading the streams of an XDF file through pyxdf, with all that is whole in a damaged one."""

import gzip
import io
import logging
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple
from xml.etree import ElementTree

import numpy as np
import pyxdf

from rtdecode.align.marker_parser import RESPONSE_WORDS
from rtdecode.files.recording import Marker, Signal
from rtdecode.sensors.layout import Layout
from rtdecode.speech.marker_names import words_of
from rtdecode.stream import xdf
from rtdecode.stream.description import layout_from, parse, stamp_offset
from rtdecode.stream.markers import MarkerReader
from rtdecode.stream.recorder import VERSION
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

MARKER_TYPES = ("markers", "marker", "annotations", "events", "stringmarker")
# With one of these in its type or name, a stream's whole numbers are no codes.
MEASUREMENT_WORDS = {
    "battery", "gaze", "heart", "heartrate", "hr", "ibi", "position", "rr", "rri", *RESPONSE_WORDS,
}  # fmt: skip
SPARSE = 10  # declared periods between samples, beyond which a lone channel holds markers
GZIP_MAGIC = b"\x1f\x8b"
BUFFER_SIZE = 1 << 20  # bytes


@dataclass(frozen=True, eq=False)
class XdfStream:
    """One stream of a file."""

    number: int
    info: ElementTree.Element
    layout: Layout
    values: Any  # samples × channels: an array of numbers, or lists of texts
    stamps: Array

    @property
    def kind(self) -> str:
        """Its LSL type, in lower case."""
        return self.info.findtext("type", "").lower()

    @property
    def role(self) -> str | None:
        """What it was to the run of rtdecode that recorded it."""
        return self.info.findtext("desc/rtdecode/role")

    @property
    def source_id(self) -> str | None:
        return self.info.findtext("source_id")

    @property
    def holds_text(self) -> bool:
        return isinstance(self.values, list)

    @property
    def holds_results(self) -> bool:
        """Whether it is one that a decoder has published."""
        return self.info.find("desc/rtdecode/method") is not None

    @property
    def is_irregular(self) -> bool:
        """Whether it holds single events. Some such streams declare a regular rate."""
        if self.holds_text or not self.layout.sfreq or self.kind in MARKER_TYPES:
            return True
        if self.layout.n_channels != 1 or len(self.stamps) < 2:
            return False
        return bool(np.median(np.diff(self.stamps)) * self.layout.sfreq > SPARSE)

    @property
    def is_typed_as_markers(self) -> bool:
        return bool(re.search("marker|annotation|event|trigger|stim", self.kind))

    @property
    def could_be_codes(self) -> bool:
        """Whether it holds text or one whole number at a time, and not measurements."""
        if self.holds_text:
            return not words_of(self.kind) & RESPONSE_WORDS
        is_whole = bool((self.values == np.round(self.values)).all())
        is_measured = words_of(f"{self.kind} {self.layout.name}") & MEASUREMENT_WORDS
        return self.layout.n_channels == 1 and is_whole and not is_measured

    def markers(self, has_source: bool) -> list[Marker]:
        """Return its samples as markers. With `has_source`, they carry the stream's name."""
        is_untyped = self.source_id == xdf.MARKERS_SOURCE
        source = self.layout.name if has_source and not is_untyped else ""
        return list(MarkerReader(self.layout, source).read(self.values, self.stamps))

    def signal(self) -> Signal:
        return Signal(self.layout, self.values, self.stamps)

    def __str__(self) -> str:
        layout = self.layout
        return (
            f'"{layout.name}@{self.number}": {layout.n_channels} channels at {layout.sfreq:g} Hz, '
            f"{len(self.stamps):,} samples"
        )


def load_streams(path: Path) -> tuple[list[XdfStream], int, str | None]:
    """Return a file's streams, the version of rtdecode's format, and the settings of its run.

    The version is 0 if another program wrote it.
    """
    try:
        with path.open("rb") as file:
            is_packed = file.read(len(GZIP_MAGIC)) == GZIP_MAGIC
            source: BinaryIO = io.BytesIO(gzip.decompress(path.read_bytes())) if is_packed else file
            headers = _scan(source, path)
            source.seek(0)
            readable = io.BufferedReader(_Prefix(source, headers.n_readable), BUFFER_SIZE)
            # `_scan` has told of any damage.
            logging.getLogger("pyxdf.pyxdf").setLevel(logging.CRITICAL)
            # pyxdf's dejittering would smear every gap shorter than a second.
            loaded, _ = pyxdf.load_xdf(readable, dejitter_timestamps=False)
        streams = [_from_pyxdf(stream, headers, path) for stream in loaded]
    except InputError:
        raise
    except Exception as error:  # pyxdf raises whatever the damage leads to
        cause = str(error) or type(error).__name__
        raise InputError(f'Cannot read "{path}" as XDF: {cause}') from error
    settings = None if headers.of_file is None else headers.of_file.findtext("rtdecode_settings")
    return streams, _version(headers.of_file), settings


class _Headers(NamedTuple):
    of_file: ElementTree.Element | None
    of_streams: dict[int, ElementTree.Element]  # by their numbers
    n_readable: int  # the bytes of the file that pyxdf may read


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
        warnings.warn(f'"{path}" is damaged ({error}). All that is whole was read.', stacklevel=2)
        return _Headers(of_file, of_streams, size)
    if _version(of_file) > VERSION:
        raise InputError(f'"{path}" was recorded by a newer rtdecode. Upgrade rtdecode.')
    if n_whole < size:
        warnings.warn(f'"{path}" is cut short. All that is whole was read.', stacklevel=2)
    return _Headers(of_file, of_streams, n_whole)


def _read_xml(file: BinaryIO, stop: int, path: Path) -> ElementTree.Element:
    text = file.read(stop - file.tell()).decode(errors="replace")
    return parse(text, f'"{path}"')


def _version(file_header: ElementTree.Element | None) -> int:
    return 0 if file_header is None else int(file_header.findtext("rtdecode_format", "0"))


def _from_pyxdf(stream: dict[str, Any], headers: _Headers, path: Path) -> XdfStream:
    number = stream["info"]["stream_id"]
    info = headers.of_streams[number]
    layout = layout_from(info, f'stream "{info.findtext("name")}" of "{path}"')
    if len(stream["info"]["clock_segments"]) > 1:
        warnings.warn(
            f"The clock of {layout.what} was reset. Each part is synchronised by itself.",
            stacklevel=2,
        )
    stamps = stream["time_stamps"] + stamp_offset(info)
    return XdfStream(number, info, layout, stream["time_series"], stamps)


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
