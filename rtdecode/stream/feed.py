"""Acquiring one stream on its own thread into a ring buffer, through stalls and losses."""

import threading
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeAlias
from xml.etree import ElementTree

import numpy as np
from numpy.typing import DTypeLike

from rtdecode.decoding.events import (
    CompleteEvent,
    Event,
    LostEvent,
    ReconnectEvent,
    ResumeEvent,
    StallEvent,
    TypedEvent,
    WarningEvent,
)
from rtdecode.signals.info import ChannelInfo
from rtdecode.signals.recording import Marker
from rtdecode.stream.description import change_between
from rtdecode.stream.packets import MARKERS
from rtdecode.support.arrays import Array
from rtdecode.support.clock import wall_clock
from rtdecode.support.errors import InputError

LAST_PACKETS_WAIT = 0.3  # seconds for the last markers and audio to arrive
NEXT_REPLAY_WAIT = 10.0  # seconds for another replay to follow one that fell short of the duration

POLL = 0.1  # seconds: the longest that a thread waits before it checks whether to stop
STALL = 2.0  # seconds without a sample
RING_BYTES = 32 << 20  # the size of a ring in single precision, as far as RING_SECONDS allows
RING_SECONDS = (10.0, 600.0)  # the least and the most signal that a ring holds
FULL_RING_POLL = 0.005  # seconds between checks of a full ring
CLOSE_TIMEOUT = 10.0  # seconds that closing waits for the thread


class Ring:
    """A lock-free ring buffer of samples and their timestamps, for one writer and one reader.

    Both sides work in place, on views. Each changes only its own count, so neither locks.

    A full ring has no free rows: it never overwrites what has not been read. Rows are given
    as values (samples × channels) and stamps, and stop at the ring's end: ask again for the rest.
    """

    def __init__(self, capacity: int, n_channels: int, dtype: DTypeLike) -> None:
        self._values = np.zeros((capacity, n_channels), dtype)
        self._stamps = np.zeros(capacity)
        self.capacity = capacity
        self.n_written = 0
        self.n_read = 0

    @property
    def fill(self) -> float:
        """The share of the ring that waits to be read, from 0 to 1."""
        return (self.n_written - self.n_read) / self.capacity

    def free(self, most: int) -> tuple[Array, Array]:
        """Return rows to fill, after which the writer adds to `n_written`."""
        n_free = self.capacity + self.n_read - self.n_written
        return self._rows(self.n_written, min(most, n_free))

    def unread(self, until: int) -> tuple[Array, Array]:
        """Return rows before number `until`, after whose use the reader adds to `n_read`."""
        return self._rows(self.n_read, until - self.n_read)

    def _rows(self, first: int, most: int) -> tuple[Array, Array]:
        start = first % self.capacity
        return self._values[start : start + most], self._stamps[start : start + most]


class Written(NamedTuple):
    """A notice that a feed's ring holds samples up to number `until`."""

    feed: "Feed"
    until: int
    arrival: float  # when they came, by time.perf_counter


Inbox: TypeAlias = SimpleQueue[Written | Marker | Event | Exception | None]  # None ends a run


class Lost(Exception):
    """The connection is gone. The message, if there is one, says why."""


class _Interruption(NamedTuple):
    """How a connection ended."""

    last_data: float  # when data last came, by time.monotonic
    successor: ChannelInfo | None  # that of a new source, if one has been reached already


class Feed(ABC):
    """A source of one stream. A subclass says how to connect and how to receive.

    The feed's thread writes samples to `ring`, and puts a `Written` in the inbox. Markers, events
    about the connection and any exception go straight to the inbox.

    Parameters
    ----------
    role : str
        BRAIN, AUDIO or MARKERS.
    ch_info : ChannelInfo
        The stream's rate and channels, which must be the same after a reconnection.
    dtype : dtype
        That of the samples in the ring.
    """

    info: ElementTree.Element | None = None  # the source's own XML description, if it has one
    has_first_sample = False  # whether it is known to begin where the acquisition did

    def __init__(self, role: str, ch_info: ChannelInfo, dtype: DTypeLike) -> None:
        self.role = role
        self.ch_info = ch_info
        self.dtype = dtype
        self.is_complete = False  # the source has said that this was all
        self._inbox: Inbox = SimpleQueue()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"rtdecode-{role}", daemon=True)
        self.ring = Ring(1, 1, "f4")  # until `start` makes the real one
        self.longest_silence = STALL  # seconds without a sample that are not yet a stall

    def stamp_at(self, moment: float) -> float:
        """Return the stamp of the sample that was taken at a moment of this machine's LSL clock."""
        return moment

    def _find_marker_successor(self) -> ChannelInfo | None:
        """Reach a marker source that has replaced this one, without delay if there is none."""
        return None

    @abstractmethod
    def _subscribe(self) -> None:
        """Start the flow of data."""

    @abstractmethod
    def _receive(self) -> bool:
        """Wait up to POLL for data and pass them on. Return whether any came. May raise Lost."""

    @abstractmethod
    def _find_again(self, stalled: bool) -> ChannelInfo | None:
        """Try briefly to reconnect to the source; if `stalled`, only to one that replaces it."""

    @abstractmethod
    def _release(self) -> None:
        """Close the connection."""

    def start(self, inbox: Inbox) -> None:
        """Open the stream, and start the thread that reports to `inbox` what arrives."""
        self._inbox = inbox
        if self.role != MARKERS:
            self.ring = Ring(_ring_capacity(self.ch_info), self.ch_info.n_channels, self.dtype)
        try:
            self._subscribe()
        except Lost as lost:
            raise InputError(f"Cannot open {self.ch_info.what}: {lost}.") from None
        self._thread.start()

    def stop(self) -> None:
        """Ask the thread to end, without waiting for it."""
        self._stopping.set()

    def close(self) -> None:
        """End the thread, and close the connection."""
        self.stop()
        if self._thread.ident is None:
            self._release()
        else:
            self._thread.join(timeout=CLOSE_TIMEOUT)

    def _await_room(self, most: int) -> tuple[Array, Array]:
        """Return free rows of the ring, waiting while it is full: the source buffers meanwhile."""
        while True:
            values, stamps = self.ring.free(most)
            if len(stamps):
                return values, stamps
            if self._stopping.wait(FULL_RING_POLL):
                raise Lost

    def _wrote(self, n_samples: int) -> None:
        self.ring.n_written += n_samples
        self._inbox.put(Written(self, self.ring.n_written, time.perf_counter()))

    def _mark_complete(self) -> None:
        self.is_complete = True
        self._emit(CompleteEvent)

    def _emit(self, kind: type[TypedEvent], **fields: Any) -> None:
        """Put an event about this stream in the inbox."""
        self._inbox.put(kind(**{"stream": self.ch_info.name, "role": self.role, **fields}))

    def _warn(self, message: str) -> None:
        self._emit(WarningEvent, message=message)

    def _run(self) -> None:
        try:
            while not self._stopping.is_set():
                interruption = self._receive_until_lost()
                if self._stopping.is_set():
                    break
                if not self.is_complete:
                    self._emit(LostEvent)
                self._reconnect(interruption)
        except Exception as error:
            self._inbox.put(error)
        finally:
            self._release()

    def _receive_until_lost(self) -> _Interruption:
        last_data = time.monotonic()
        last_check = last_data  # when data last came, or the silence was last acted on
        is_stalled = False
        with suppress(Lost):
            while not self._stopping.is_set():
                has_received = self._receive()
                now = time.monotonic()
                successor = None
                if has_received:
                    if is_stalled:
                        duration = round(now - last_data, 3)
                        self._emit(ResumeEvent, duration=duration, clock=wall_clock())
                    last_data = now
                    last_check = now
                    is_stalled = False
                elif self.role == MARKERS:  # silence is no trouble in itself
                    successor = self._find_marker_successor()
                elif not self.is_complete and now - last_check > self.longest_silence:
                    if is_stalled:
                        successor = self._find_again(stalled=True)
                    else:
                        self._emit(StallEvent)
                    last_check = time.monotonic()
                    is_stalled = True
                if successor is not None:
                    return _Interruption(last_data, successor)
        return _Interruption(last_data, None)

    def _reconnect(self, interruption: _Interruption) -> None:
        ch_info = interruption.successor
        while not self._stopping.is_set():
            try:
                if ch_info is None:
                    ch_info = self._find_again(stalled=False)
                if ch_info is not None:
                    self._resume(ch_info, interruption.last_data)
                    return
            except Lost:
                ch_info = None
            self._stopping.wait(POLL)

    def _resume(self, ch_info: ChannelInfo, last_data: float) -> None:
        change = change_between(self.ch_info, ch_info)
        if change is not None:
            raise InputError(f"{self.ch_info.what} came back {change}.")
        self._subscribe()
        self.is_complete = False
        duration = round(time.monotonic() - last_data, 3)
        self._emit(ReconnectEvent, duration=duration, clock=wall_clock())


def _ring_capacity(ch_info: ChannelInfo) -> int:
    least_seconds, most_seconds = RING_SECONDS
    n_samples = RING_BYTES / 4 / ch_info.n_channels  # at 4 bytes a value
    n_samples = max(n_samples, least_seconds * ch_info.sfreq)
    return int(min(n_samples, most_seconds * ch_info.sfreq))
