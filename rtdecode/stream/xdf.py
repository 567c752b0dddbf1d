"""Writing an XDF file: its bytes, and the thread that appends them through a slow or full disk.

After `MAGIC`, a file is a sequence of chunks. All numbers are little-endian.

    chunk   a count of the bytes that follow, a tag of 2 bytes, and the content
    count   one byte that is 1, 4 or 8, and then a whole number of so many bytes

The content of a chunk that belongs to a stream opens with that stream's id, in 4 bytes.
"""

import os
import shutil
import struct
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple
from xml.etree import ElementTree

import numpy as np

from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

MAGIC = b"XDF:"

# The tags of chunks.
FILE_HEADER = 1
STREAM_HEADER = 2
SAMPLES = 3
CLOCK_OFFSET = 4
BOUNDARY = 5
STREAM_FOOTER = 6

TAG_BYTES = 2
STAMP_BYTES = 8  # each sample opens with the size of its timestamp
COUNT_BYTES = (1, 4, 8)  # the sizes that a count's number may have

# XDF's names for NumPy's types.
FORMATS = {
    "f4": "float32",
    "f8": "double64",
    "i1": "int8",
    "i2": "int16",
    "i4": "int32",
    "i8": "int64",
}
EVENTS_SOURCE = "rtdecode:events"  # the source_id of a recording's log, which holds no markers
MARKERS_SOURCE = "rtdecode:markers"  # and that of its markers which have no type
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")

WRITE_EVERY = 0.2  # seconds
SYNC_EVERY = 5.0  # seconds between demands that the system put the file on the disk


def _count(number: int) -> bytes:
    return struct.pack("<BI", 4, number)


def chunk(tag: int, content: bytes, stream: int | None = None) -> bytes:
    """Return a whole chunk, which belongs to the file or to the stream with the id `stream`."""
    head = struct.pack("<H", tag)
    if stream is not None:
        head += struct.pack("<I", stream)
    return _count(len(head) + len(content)) + head + content


def element(**fields: object) -> ElementTree.Element:
    """Return an <info> element with a child for each keyword."""
    info = ElementTree.Element("info")
    for tag, value in fields.items():
        ElementTree.SubElement(info, tag).text = str(value)
    return info


def xml_chunk(tag: int, info: ElementTree.Element, stream: int | None = None) -> bytes:
    """Return a header or a footer."""
    return chunk(tag, b'<?xml version="1.0"?>' + ElementTree.tostring(info, "utf-8"), stream)


def numbers_chunk(stream: int, values: Array, stamps: Array) -> bytes:
    """Return a chunk of samples × channels, in which every sample has its timestamp."""
    fields = [
        ("stamp_bytes", "u1"),
        ("stamp", "<f8"),
        ("values", values.dtype.newbyteorder("<"), values.shape[1:]),
    ]
    rows = np.empty(len(stamps), fields)
    rows["stamp_bytes"] = STAMP_BYTES
    rows["stamp"] = stamps
    rows["values"] = values
    return chunk(SAMPLES, _count(len(rows)) + rows.tobytes(), stream)


def text_chunk(stream: int, text: str, stamp: float) -> bytes:
    """Return a chunk of one sample, for a stream of one channel of text."""
    data = text.encode(errors="replace")
    sample = struct.pack("<Bd", STAMP_BYTES, stamp) + _count(len(data)) + data
    return chunk(SAMPLES, _count(1) + sample, stream)


def offset_chunk(stream: int, stamp: float, offset: float) -> bytes:
    """Return a chunk which says that at the time `stamp`, a stream's clock was `offset` behind."""
    return chunk(CLOCK_OFFSET, struct.pack("<dd", stamp, offset), stream)


def boundary_chunk() -> bytes:
    """Return the fixed chunk by which a reader finds its place again after damage."""
    return chunk(BOUNDARY, _BOUNDARY)


def walk(file: BinaryIO, size: int) -> Iterator[tuple[int, int, int]]:
    """Yield the tag, and where the content starts and ends, of each whole chunk.

    `size` is the file's, in bytes. Raises ValueError at bytes that are no chunk.
    """
    position = len(MAGIC)
    while position < size:
        file.seek(position)
        head = file.read(1 + max(COUNT_BYTES) + TAG_BYTES)
        if head[0] not in COUNT_BYTES:
            raise ValueError(f"no chunk at byte {position}")
        tag_at = 1 + head[0]
        length = int.from_bytes(head[1:tag_at], "little")
        tag = int.from_bytes(head[tag_at : tag_at + TAG_BYTES], "little")
        start = position + tag_at + TAG_BYTES
        end = position + tag_at + length
        if not start <= end <= size:
            return
        yield tag, start, end
        position = end


class _QueuedBytes(NamedTuple):
    data: bytes
    seconds: float  # of the brain signal that it holds


class Appender:
    """Append chunks of bytes to a new file, on a thread of its own.

    Each chunk is written whole or not at all, so that a killed run leaves a valid file.

    If the disk fills, what cannot be written waits in memory and follows once there is room.

    Parameters
    ----------
    path : Path
        The file, which must not exist.
    warn : callable
        Takes a message. It is called from the writing thread.

    Attributes
    ----------
    path : Path
        The file that is being written, which `move_to` changes.
    """

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.path = path
        self._warn = warn
        self._waiting: deque[_QueuedBytes] = deque()
        self._writing = threading.Lock()
        # Bytes so far. Each count is changed by only one thread, so neither locks.
        self._n_appended = 0
        self._n_written = 0
        self._is_failing = False
        try:
            self._file = path.open("xb", buffering=0)
        except OSError as error:
            raise InputError(f'Cannot create "{path}": {error.strerror}.') from error
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="rtdecode-recorder", daemon=True)
        self._thread.start()

    @property
    def n_waiting(self) -> int:
        """The bytes that are not written yet."""
        return self._n_appended - self._n_written

    @property
    def seconds_waiting(self) -> float:
        """The seconds of signal that are not written yet."""
        with self._writing:
            return sum(chunk.seconds for chunk in self._waiting)

    def append(self, data: bytes, seconds: float = 0.0) -> None:
        """Queue a chunk that holds so many seconds of signal. This never waits for the disk."""
        self._n_appended += len(data)
        self._waiting.append(_QueuedBytes(data, seconds))

    def flush(self) -> bool:
        """Write what waits, and put it on the disk. Return whether the file now has everything."""
        with self._writing:
            self._write_waiting()
            with suppress(OSError):  # not every file system can
                os.fsync(self._file.fileno())
            return not self._waiting

    def move_to(self, path: Path) -> bool:
        """Copy all so far to a new file and go on there. Return whether that succeeded.

        The old file stays.
        """
        with self._writing:
            try:
                with self.path.open("rb") as written, path.open("xb") as whole:
                    shutil.copyfileobj(written, whole)
                    whole.writelines(chunk.data for chunk in self._waiting)
                reopened = path.open("ab", buffering=0)
            except OSError:
                with suppress(OSError):
                    path.unlink()
                return False
            self._file.close()
            self._file = reopened
            self.path = path
            self._waiting.clear()
            self._n_written = self._n_appended
            self._is_failing = False
            return True

    def close(self) -> None:
        """Try once more to write what waits, and close."""
        self._closing.set()
        self._thread.join()
        self.flush()
        self._file.close()

    def _run(self) -> None:
        next_sync = 0.0
        while not self._closing.wait(WRITE_EVERY):
            if time.monotonic() >= next_sync:
                next_sync = time.monotonic() + SYNC_EVERY
                self.flush()
            else:
                with self._writing:
                    self._write_waiting()

    def _write_waiting(self) -> None:
        try:
            while self._waiting:
                self._write_whole(self._waiting[0].data)
                self._n_written += len(self._waiting.popleft().data)
        except OSError as error:
            with suppress(OSError):  # back to the last whole chunk
                self._file.seek(self._n_written)
                self._file.truncate(self._n_written)
            if not self._is_failing:
                self._is_failing = True
                self._warn(
                    f'Cannot write "{self.path}": {error.strerror}. The run goes on. Make room '
                    "before the run ends, and the recording catches up."
                )
        else:
            if self._is_failing:
                self._is_failing = False
                self._warn(f'"{self.path}" is being written again.')

    def _write_whole(self, chunk: bytes) -> None:
        rest = memoryview(chunk)
        while len(rest):
            n_taken = self._file.write(rest)
            rest = rest[n_taken:]
