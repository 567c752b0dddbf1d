"""A small FieldTrip buffer that only a replay writes to."""

import socket
import socketserver
import struct
import threading
from contextlib import suppress

import numpy as np

from rtdecode.errors import InputError
from rtdecode.layout import Layout, Marker
from rtdecode.stream.fieldtrip import CHANNEL_NAMES, COMPLETE, RESOLUTIONS
from rtdecode.stream.packets import BRAIN, Samples

GET_HEADER, GET_DATA, GET_EVENTS, GET_OK, GET_ERROR = range(0x201, 0x206)
WAIT, WAIT_OK, PUT_ERROR = 0x402, 0x404, 0x105
FLOAT32, VERSION = 9, 1
KEPT_BYTES = 256 << 20
LARGEST_REQUEST = 64


class Buffer:
    """Serve a signal and its markers on `address`. Samples that are never sent read as NaN."""

    def __init__(
        self, layout: Layout, address: tuple[str, int], start: float, n_samples: int | None
    ) -> None:
        self._layout, self._start = layout, start
        rows = max(min(KEPT_BYTES // 4 // layout.n_channels, round(600 * layout.sfreq)), 1)
        self._ring = np.zeros((rows, layout.n_channels), np.float32)
        self._n, self._n_left = 0, n_samples
        self._events: list[bytes] = []
        self._changed = threading.Condition()
        self._clients: set[socket.socket] = set()
        self._readers: set[socket.socket] = set()
        serve = self._serve

        class Handler(socketserver.BaseRequestHandler):
            def handle(self) -> None:
                serve(self.request)

        class Server(socketserver.ThreadingTCPServer):
            allow_reuse_address = daemon_threads = True

        try:
            self._server = Server(address, Handler)
        except OSError as error:
            raise InputError(
                f"Cannot serve on {address[0]}:{address[1]}: {error.strerror}."
            ) from error
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()

    @property
    def has_consumer(self) -> bool:
        return bool(self._readers)

    def settle(self, stopping: threading.Event) -> None:
        """Nothing is lost by starting at once, as the buffer keeps what was sent."""

    def send(self, packet: Samples | Marker, origin: float) -> None:
        with self._changed:
            if isinstance(packet, Marker):
                self._add_event(
                    b"marker",
                    packet.text.encode(),
                    round((packet.stamp - self._start) * self._layout.sfreq),
                )
            elif packet.role == BRAIN:
                self._add_samples(packet)
            self._changed.notify_all()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
        for client in list(self._clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def _add_samples(self, packet: Samples) -> None:
        ends = np.round((packet.stamps[-1] - self._start) * self._layout.sfreq) + 1
        missing = int(ends) - len(packet.values) - self._n
        blank = np.full(
            (missing if missing > 0.1 * self._layout.sfreq else 0, self._layout.n_channels), np.nan
        )
        rows = np.vstack([blank[: len(self._ring)], packet.values])
        self._n += len(blank) + len(packet.values)
        self._ring[np.arange(self._n - len(rows), self._n) % len(self._ring)] = rows
        if self._n_left is not None:
            self._n_left -= len(packet.values)
            if self._n_left == 0:
                self._add_event(COMPLETE, b"", self._n)

    def _add_event(self, kind: bytes, value: bytes, sample: int) -> None:
        head = struct.pack(
            "IIIIiiiI",
            0,
            len(kind),
            0,
            len(value),
            max(sample, 0),
            min(sample, 0),
            0,
            len(kind + value),
        )
        self._events.append(head + kind + value)

    def _serve(self, client: socket.socket) -> None:
        self._clients.add(client)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(OSError, struct.error), client.makefile("rb") as requests:
            while True:
                version, command, size = struct.unpack("HHI", requests.read(8))
                if version != VERSION or size > LARGEST_REQUEST:
                    break
                request = requests.read(size)
                if command in (WAIT, GET_DATA):
                    self._readers.add(client)
                with self._changed:
                    status, answer = self._answer(command, request)
                client.sendall(struct.pack("HHI", VERSION, status, len(answer)) + answer)
        self._clients.discard(client)
        self._readers.discard(client)

    def _answer(self, command: int, request: bytes) -> tuple[int, bytes]:
        layout = self._layout
        if command == GET_HEADER:
            parts = {RESOLUTIONS: layout.factors().tobytes()}
            if layout.is_named:
                parts[CHANNEL_NAMES] = b"".join(name.encode() + b"\0" for name in layout.labels)
            extra = b"".join(
                struct.pack("II", kind, len(part)) + part for kind, part in parts.items()
            )
            counts = layout.n_channels, self._n, len(self._events)
            return GET_OK, struct.pack("IIIfII", *counts, layout.sfreq, FLOAT32, len(extra)) + extra
        if command == WAIT:
            n_samples, n_events, milliseconds = struct.unpack("III", request)
            self._changed.wait_for(
                lambda: self._n > n_samples or len(self._events) > n_events, milliseconds / 1000
            )
            return WAIT_OK, struct.pack("II", self._n, len(self._events))
        if command not in (GET_DATA, GET_EVENTS):
            return PUT_ERROR, b""
        oldest, count = (
            (max(self._n - len(self._ring), 0), self._n)
            if command == GET_DATA
            else (0, len(self._events))
        )
        first, last = struct.unpack("II", request) if request else (oldest, count - 1)
        if not oldest <= first <= last < count:
            return GET_ERROR, b""
        if command == GET_EVENTS:
            return GET_OK, b"".join(self._events[first : last + 1])
        rows = self._ring.take(np.arange(first, last + 1), axis=0, mode="wrap")
        return GET_OK, struct.pack(
            "IIII", layout.n_channels, len(rows), FLOAT32, rows.nbytes
        ) + rows.tobytes()
