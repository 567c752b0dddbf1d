"""A small FieldTrip buffer that only a replay writes to."""

import socket
import socketserver
import struct
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from rtdecode.signals.info import ChannelInfo
from rtdecode.signals.recording import Marker
from rtdecode.stream.fieldtrip import protocol
from rtdecode.stream.fieldtrip.feed import COMPLETE, UNTYPED
from rtdecode.stream.packets import BRAIN, Samples
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode_sim.devices import Device

N_KEPT_EVENTS = 100  # as in FieldTrip's own buffer
KEPT_BYTES = 256 << 20  # the most samples that are kept, by size
KEPT_SECONDS = 600  # and by time
SMALLEST_DROP = 0.1  # seconds; less may be the stamps' jitter
LARGEST_REQUEST = 64  # bytes; a client that sends more is cut off
SHUTDOWN_POLL = 0.05  # seconds for which the server is deaf to being closed


class _Answer(NamedTuple):
    status: int
    body: bytes = b""


class _Server(socketserver.ThreadingTCPServer):
    """Call `serve` with each client's socket, on a thread of its own."""

    allow_reuse_address = sys.platform != "win32"  # where it would let two servers share a port
    daemon_threads = True

    def __init__(self, address: tuple[str, int], serve: Callable[[socket.socket], None]) -> None:
        super().__init__(address, socketserver.BaseRequestHandler)
        self._serve = serve

    def finish_request(self, request: Any, client_address: Any) -> None:
        self._serve(request)


class Buffer:
    """Serve a signal and its markers. Samples that are never sent read as NaN or 0.

    A replay uses it as it does `Outlets`.

    Parameters
    ----------
    ch_info : ChannelInfo
        The signal's rate and channels.
    device : Device
        How the signal is put in.
    address : (str, int)
        The host and the port to serve on.
    start : float
        The second of the recording that is the buffer's sample 0.
    n_samples : int or None
        How many samples will be sent, if the replay ends with them. An event then marks the end.
    """

    def __init__(
        self,
        ch_info: ChannelInfo,
        device: Device,
        address: tuple[str, int],
        start: float,
        n_samples: int | None,
    ) -> None:
        self._ch_info = ch_info
        self._device = device
        self._start = start
        self._data_type = protocol.INT32 if device.dtype is np.int32 else protocol.FLOAT32
        sample_bytes = 4 * ch_info.n_channels
        n_kept = min(KEPT_BYTES // sample_bytes, round(KEPT_SECONDS * ch_info.sfreq))
        self._ring: Array = np.zeros((max(n_kept, 1), ch_info.n_channels), device.dtype)
        self._waiting = np.zeros((0, ch_info.n_channels))  # for their block to be complete
        self._n_put = 0
        self._n_left = n_samples
        self._events: list[bytes] = []
        self._changed = threading.Condition()  # guards the samples and the events
        self._clients: set[socket.socket] = set()
        self._readers: set[socket.socket] = set()  # the clients that have asked for samples
        try:
            self._server = _Server(address, self._serve)
        except OSError as error:
            host, port = address
            raise InputError(f"Cannot serve on {host}:{port}: {error.strerror}.") from error
        threading.Thread(
            target=self._server.serve_forever, args=[SHUTDOWN_POLL], daemon=True
        ).start()

    @property
    def has_consumer(self) -> bool:
        """Whether a client reads samples or waits for them."""
        return bool(self._readers)

    def settle(self, stopping: threading.Event) -> None:
        """Nothing is lost by starting at once, as the buffer keeps what was sent."""

    def send(self, packet: Samples | Marker, origin: float) -> None:
        """Put in brain samples or a marker. A buffer has no audio, and no use for `origin`."""
        with self._changed:
            if isinstance(packet, Marker):
                sample = self._sample_at(packet.stamp)
                self._add_event(packet.source or UNTYPED, packet.text, sample)
            elif packet.role == BRAIN:
                self._take_samples(packet)
            self._changed.notify_all()

    def close(self) -> None:
        """Stop serving, and cut every client off."""
        self._server.shutdown()
        self._server.server_close()
        for client in list(self._clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    # Filling the buffer.

    def _sample_at(self, stamp: float) -> int:
        return round((stamp - self._start) * self._ch_info.sfreq)

    def _take_samples(self, packet: Samples) -> None:
        """Put in as many whole blocks as there now are and, at the end, the rest."""
        n_due = self._sample_at(packet.stamps[-1]) + 1
        n_missing = n_due - len(packet.values) - self._n_put - len(self._waiting)
        if n_missing <= SMALLEST_DROP * self._ch_info.sfreq:
            n_missing = 0
        blank = np.full((min(n_missing, len(self._ring)), self._ch_info.n_channels), np.nan)
        rows = np.vstack([self._waiting, blank, packet.values * self._device.gains])

        if self._n_left is not None:
            self._n_left -= len(packet.values)
        is_end = self._n_left == 0
        n_ready = len(rows) if is_end else len(rows) - len(rows) % self._device.block
        self._put(rows[:n_ready])
        self._waiting = rows[n_ready:]
        if is_end:
            self._add_event(COMPLETE, "", self._n_put)

    def _put(self, rows: Array) -> None:
        if self._ring.dtype == np.int32:
            limits = np.iinfo(np.int32)
            rows = np.nan_to_num(rows).round().clip(limits.min, limits.max)
        self._add_trigger_events(rows)
        numbers = np.arange(self._n_put, self._n_put + len(rows))
        self._ring[numbers % len(self._ring)] = rows
        self._n_put += len(rows)

    def _add_trigger_events(self, rows: Array) -> None:
        previous_row = self._ring[(self._n_put - 1) % len(self._ring)]
        for channel, kind in self._device.trigger_channels.items():
            codes = rows[:, channel]
            has_changed = np.diff(codes, prepend=previous_row[channel]) != 0
            for index in np.flatnonzero(has_changed & (codes > 0)).tolist():
                self._add_event(kind, int(codes[index]), self._n_put + index)

    def _add_event(self, kind: str, value: str | int, sample: int) -> None:
        kind_bytes = kind.encode()
        if isinstance(value, str):
            value_bytes = value.encode()
            value_type = protocol.TEXT
            value_length = len(value_bytes)
        else:
            value_bytes = struct.pack("i", value)
            value_type = protocol.INT32
            value_length = 1
        body = kind_bytes + value_bytes
        head = protocol.EVENT.pack(
            protocol.TEXT,
            len(kind_bytes),
            value_type,
            value_length,
            max(sample, 0),
            min(sample, 0),  # the offset, for an event before the first sample
            0,  # the duration
            len(body),
        )
        self._events.append(head + body)

    # Answering clients.

    def _serve(self, client: socket.socket) -> None:
        self._clients.add(client)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        message = protocol.MESSAGE
        with suppress(OSError, struct.error), client.makefile("rb") as requests:
            while True:
                version, command, size = message.unpack(requests.read(message.size))
                if version != protocol.VERSION or size > LARGEST_REQUEST:
                    break
                request = requests.read(size)
                if command in (protocol.WAIT, protocol.GET_DATA):
                    self._readers.add(client)
                with self._changed:
                    status, body = self._answer(command, request)
                client.sendall(message.pack(protocol.VERSION, status, len(body)) + body)
        self._clients.discard(client)
        self._readers.discard(client)

    def _answer(self, command: int, request: bytes) -> _Answer:
        if command == protocol.GET_HEADER:
            return self._answer_header()
        if command == protocol.WAIT:
            return self._answer_wait(request)
        if command == protocol.GET_DATA:
            return self._answer_data(request)
        if command == protocol.GET_EVENTS:
            return self._answer_events(request)
        return _Answer(protocol.PUT_ERROR)

    def _answer_header(self) -> _Answer:
        chunks = b""
        for kind, data in self._device.chunks.items():
            chunks += protocol.CHUNK.pack(kind, len(data)) + data
        head = protocol.HEADER.pack(
            self._ch_info.n_channels,
            self._n_put,
            len(self._events),
            self._ch_info.sfreq,
            self._data_type,
            len(chunks),
        )
        return _Answer(protocol.GET_OK, head + chunks)

    def _answer_wait(self, request: bytes) -> _Answer:
        n_samples, n_events, milliseconds = struct.unpack("III", request)
        self._changed.wait_for(
            lambda: self._n_put > n_samples or len(self._events) > n_events, milliseconds / 1000
        )
        return _Answer(protocol.WAIT_OK, struct.pack("II", self._n_put, len(self._events)))

    def _answer_data(self, request: bytes) -> _Answer:
        wanted = _requested(request, self._n_put, n_kept=len(self._ring))
        if wanted is None:
            return _Answer(protocol.GET_ERROR)
        rows = self._ring.take(np.arange(wanted.start, wanted.stop), axis=0, mode="wrap")
        head = protocol.DATA.pack(self._ch_info.n_channels, len(rows), self._data_type, rows.nbytes)
        return _Answer(protocol.GET_OK, head + rows.tobytes())

    def _answer_events(self, request: bytes) -> _Answer:
        wanted = _requested(request, len(self._events), N_KEPT_EVENTS)
        if wanted is None:
            return _Answer(protocol.GET_ERROR)
        return _Answer(protocol.GET_OK, b"".join(self._events[wanted]))


def _requested(request: bytes, n_put: int, n_kept: int) -> slice | None:
    """Return the samples or events that are asked for, or None unless all of them are held.

    A request gives the first and the last. An empty one asks for all that are held.
    """
    oldest = max(n_put - n_kept, 0)
    first, last = struct.unpack("II", request) if request else (oldest, n_put - 1)
    if not oldest <= first <= last < n_put:
        return None
    return slice(first, last + 1)
