"""A FieldTrip buffer, as Neuromag and CTF systems serve it, through mne-realtime's client."""

import io
import socket
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import pylsl

from rtdecode import limits
from rtdecode.errors import InputError
from rtdecode.layout import Layout, Marker
from rtdecode.stream.feed import POLL, Feed, Lost
from rtdecode.stream.markers import marker_text
from rtdecode.stream.packets import BRAIN

SCHEME, PORT = "fieldtrip://", 1972
COMPLETE = b"rtdecode/complete"  # the type of an event with which a replay tells its length
CHANNEL_NAMES, RESOLUTIONS, NEUROMAG_INFO = 1, 3, 8  # parts of the header
TRIGGER_KIND = 3  # of a FIF channel
TIMEOUT = 5.0
MOST_AT_ONCE = 2048
JUST_STARTED = 2.0  # seconds: a buffer that holds no more is read from its start
LARGEST_MESSAGE = 1 << 28


def address(url: str) -> tuple[str, int]:
    try:
        parts = urlsplit(url)
        if parts.hostname:
            return parts.hostname, PORT if parts.port is None else parts.port
    except ValueError:
        pass
    raise InputError(f'"{url}" is not of the form {SCHEME}host:port.')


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
    """The client would read a closed connection for ever; this makes that an error."""

    def __init__(self, host: str, port: int) -> None:
        self._socket = socket.create_connection((host, port), TIMEOUT)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.send, self.close = self._socket.send, self._socket.close

    def recv(self, n_bytes: int) -> bytes:
        if n_bytes > LARGEST_MESSAGE or not (data := self._socket.recv(n_bytes)):
            raise ConnectionError("the buffer closed the connection")
        return data


@contextmanager
def _losing() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, struct.error, TypeError, ValueError, IndexError) as error:
        raise Lost from error


class FieldTripFeed(Feed):
    """Samples and events of a buffer. It has no timestamps, so they are made here.

    Its own events point at samples, so the samples are stamped by their count. Beside LSL streams
    they are stamped on arrival instead, to share those streams' clock.
    """

    def __init__(self, url: str, beside_lsl: bool) -> None:
        self._url, self._address, self._on_arrival = url, address(url), beside_lsl
        self._buffer = _client()
        self._next = self._next_event = 0
        super().__init__(BRAIN, self._connect(), np.float32)

    def _connect(self) -> Layout:
        self._release()
        with _losing():
            self._buffer.sock, self._buffer.isConnected = _GuardedSocket(*self._address), True
            header = self._buffer.getHeader()
        if header is None:
            raise Lost
        what = f'the buffer "{self._url}"'
        limits.check_signal(what, header.nChannels, header.fSample)
        self._gains, layout = _describe(header, self._url, what)
        return layout

    def _subscribe(self) -> None:
        with _losing():
            n_samples, n_events = self._buffer.poll()
        self._start = pylsl.local_clock() - n_samples / self.layout.sfreq
        self._last = np.inf
        is_new = n_samples <= JUST_STARTED * self.layout.sfreq
        self._next, self._next_event = (0, 0) if is_new else (n_samples, n_events)

    def _receive(self) -> bool:
        with _losing():
            n_samples, n_events = self._buffer.wait(self._next, self._next_event, 1000 * POLL)
            if n_samples < self._next or n_events < self._next_event:
                raise Lost  # a new acquisition has begun
            if self._on_arrival and n_samples > self._next:
                self._start = pylsl.local_clock() - (n_samples - 1) / self.layout.sfreq
            if n_events > self._next_event:
                self._pass_events(self._buffer.getEvents([self._next_event, n_events - 1]))
                self._next_event = n_events
            first = self._next
            while self._next < n_samples:
                self._pass_samples(n_samples)
        if self._next >= self._last and not self.is_complete:
            self._completed()
        return self._next > first

    def _pass_samples(self, n_samples: int) -> None:
        values, stamps = self._room(min(n_samples - self._next, MOST_AT_ONCE))
        data = self._buffer.getData([self._next, self._next + len(stamps) - 1])
        if data is not None:  # else the buffer has overwritten them, and a gap will show
            np.multiply(data, self._gains, out=values, casting="unsafe")
            stamps[:] = self._start + (self._next + np.arange(len(stamps))) / self.layout.sfreq
            self._wrote(len(stamps))
        self._next += len(stamps)

    def _pass_events(self, events: list[Any]) -> None:
        for event in events:
            stamp = self._start + (event.sample + event.offset) / self.layout.sfreq
            value = event.value if isinstance(event.value, bytes) else next(iter(event.value), b"")
            if isinstance(value, bytes) and not value and isinstance(event.type, bytes):
                value = event.type
            if isinstance(event.type, bytes) and event.type == COMPLETE:
                self._last = event.sample
            elif text := marker_text(value):
                self._inbox.put(Marker(text, stamp))

    def _find_again(self, stalled: bool) -> Layout | None:
        return None if stalled else self._connect()

    def _release(self) -> None:
        self._buffer.disconnect()


def _describe(header: Any, name: str, what: str) -> tuple[Any, Layout]:
    """Return what turns the buffer's numbers into physical units, and its layout."""
    n, chunks = header.nChannels, header.chunks
    if fif := chunks.get(NEUROMAG_INFO):
        import mne

        from rtdecode.files.mne_files import layout_of

        info = mne.io.read_info(io.BytesIO(fif), verbose="error")
        if len(info["chs"]) == n:
            factors = [
                1.0 if ch["kind"] == TRIGGER_KIND else ch["cal"] * ch["range"] for ch in info["chs"]
            ]
            return np.array(factors), layout_of(info, name, what)
    resolutions = chunks.get(RESOLUTIONS, b"")
    gains = np.frombuffer(resolutions, "=f8") if len(resolutions) == 8 * n else np.ones(n)
    labels, blank = tuple(header.labels), ("",) * n
    return gains, Layout(name, what, float(header.fSample), labels or blank, blank, blank)
