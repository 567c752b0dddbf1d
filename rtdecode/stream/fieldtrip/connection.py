"""Requests to a FieldTrip buffer, through mne-realtime's client."""

import socket
import struct
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from rtdecode.stream.feed import Lost
from rtdecode.stream.fieldtrip.protocol import (
    CHUNK,
    FLOAT64,
    GET_ERROR,
    GET_HEADER,
    GET_OK,
    HEADER,
    MESSAGE,
    TEXT,
    VERSION,
)
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

SCHEME = "fieldtrip://"
PORT = 1972  # FieldTrip's default
TIMEOUT = 5.0  # seconds for the buffer to answer
LARGEST_HEADER = 32 << 20  # bytes; a claim of more is taken for damage
LARGEST_MESSAGE = 256 << 20  # likewise
LARGEST_READ = 1 << 20  # bytes that are asked of the socket at a time
MAX_CHUNKS = 100  # types of chunk that are read of a header


class Header(NamedTuple):
    """What a buffer says of its signal. `chunks` holds each chunk's bytes by its type."""

    n_channels: int
    sfreq: float
    data_type: int
    chunks: dict[int, bytes]


class Counts(NamedTuple):
    """How many samples and events have been put in a buffer, of which it keeps only the latest."""

    samples: int
    events: int


def address(url: str) -> tuple[str, int]:
    """Return the host and the port of "fieldtrip://host:port", or of "fieldtrip://host"."""
    try:
        parts = urlsplit(url)
        if parts.hostname:
            port = PORT if parts.port is None else parts.port
            return parts.hostname, port
    except ValueError:
        pass
    raise InputError(f'"{url}" is not of the form {SCHEME}host:port.')


class Connection:
    """A client of the buffer at `url`. Each request raises Lost if the connection is gone."""

    def __init__(self, url: str) -> None:
        self._address = address(url)
        self._what = f'the buffer "{url}"'
        self._client = _client()

    def open(self) -> Header:
        """Connect anew, and return the header. Raises Lost if there is none yet."""
        self.close()
        with _errors_as_lost():
            guarded = _GuardedSocket(self._address, self._what)
            self._client.sock = guarded
            self._client.isConnected = True
            self._client.sendRequest(GET_HEADER)
            # The client's own reading of a header passes over damage in silence.
            version, status, size = MESSAGE.unpack(guarded.recv(MESSAGE.size))
            if version != VERSION or status not in (GET_OK, GET_ERROR):
                raise InputError(f"{self._what} does not answer as a FieldTrip buffer does.")
            if status == GET_ERROR:
                raise Lost("it has no header yet, so the acquisition has not begun")
            if not HEADER.size <= size <= LARGEST_HEADER:
                raise InputError(
                    f"The header of {self._what} is damaged: it claims {size:,} bytes."
                )
            return _parse_header(guarded.recv(size), self._what)

    def close(self) -> None:
        self._client.disconnect()

    def counts(self) -> Counts:
        """Return the counts as they are now."""
        with _errors_as_lost():
            return Counts(*self._client.poll())

    def wait(self, beyond: Counts, seconds: float) -> Counts:
        """Return the counts as soon as either is beyond those given, or after `seconds`."""
        with _errors_as_lost():
            return Counts(*self._client.wait(beyond.samples, beyond.events, 1000 * seconds))

    def samples(self, start: int, stop: int) -> Array | None:
        """Return samples × channels, or None if the buffer no longer holds the first."""
        with _errors_as_lost():
            return self._client.getData([start, stop - 1])

    def events(self, start: int, stop: int) -> list[Any] | None:
        """Return events, or None if the buffer no longer holds the first."""
        with _errors_as_lost():
            return self._client.getEvents([start, stop - 1]) or None


def oldest_held(fetch: Callable[[int, int], object], gone: int, stop: int) -> int:
    """Return the first sample or event after number `gone` that a buffer holds, by bisection.

    `fetch` is `Connection.samples` or `Connection.events`, and `stop` is the buffer's count.
    """
    while stop - gone > 1:
        middle = (gone + stop) // 2
        if fetch(middle, middle + 1) is None:
            gone = middle
        else:
            stop = middle
    return stop


def _parse_header(payload: bytes, what: str) -> Header:
    n_channels, _, _, sfreq, data_type, _ = HEADER.unpack_from(payload)
    if not TEXT < data_type <= FLOAT64:
        raise InputError(
            f"The header of {what} gives the data type {data_type}, which is no number."
        )
    chunks: dict[int, bytes] = {}
    position = HEADER.size
    while position + CHUNK.size <= len(payload) and len(chunks) < MAX_CHUNKS:
        kind, size = CHUNK.unpack_from(payload, position)
        position += CHUNK.size
        if position + size > len(payload):
            raise InputError(f"The header of {what} is damaged: its chunk {kind} is cut short.")
        if not (kind or size):  # padding
            break
        chunks[kind] = payload[position : position + size]
        position += size
    return Header(n_channels, float(sfreq), data_type, chunks)


def _client() -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # it says that it is discontinued
            from mne_realtime.externals.FieldTrip import Client
    except ImportError as error:
        raise InputError(
            "A FieldTrip buffer needs mne-realtime: pip install mne-realtime"
        ) from error
    return Client()


class _GuardedSocket:
    """A socket that raises at a closed connection or an oversized reply.

    Without it, the client would read a closed connection for ever, and a reply of any size.
    """

    def __init__(self, where: tuple[str, int], what: str) -> None:
        self._what = what
        self._socket = socket.create_connection(where, TIMEOUT)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.send = self._socket.send
        self.close = self._socket.close

    def recv(self, n_bytes: int) -> bytes:
        if n_bytes > LARGEST_MESSAGE:
            raise InputError(
                f"{self._what} announces a reply of {n_bytes:,} bytes, which is damage."
            )
        parts = []
        while n_bytes:
            part = self._socket.recv(min(n_bytes, LARGEST_READ))
            if not part:
                raise ConnectionError("the buffer closed the connection")
            parts.append(part)
            n_bytes -= len(part)
        return b"".join(parts)


@contextmanager
def _errors_as_lost() -> Iterator[None]:
    """Turn whatever the client raises at a broken connection or reply into Lost."""
    try:
        yield
    except InputError:
        raise
    except (OSError, struct.error, TypeError, ValueError, IndexError) as error:
        raise Lost(getattr(error, "strerror", None) or error) from error
