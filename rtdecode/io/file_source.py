"""A recording as the source of a run: the packets that a live source would have sent.

A recorded clock may have been reset. The stretches between its jumps back are its *segments*,
numbered from 0. Stamps can be compared only within one segment.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator
from itertools import pairwise
from queue import SimpleQueue
from typing import NamedTuple

import numpy as np

from rtdecode.signals.recording import Marker, Recording, Signal
from rtdecode.stream.packets import AUDIO, BRAIN, Packet, Samples, Source
from rtdecode.stream.timeline import LONGEST_GAP

VALUES_PER_READ = 1 << 21  # from disk, over all channels
JUMP_BACK = 2.0  # seconds by which the stamps must go back to begin a new segment

LONGEST_PACKET = 1.0  # seconds of signal
PACED_PACKET = 0.05  # seconds of the clock that a packet spans, at a given speed
LONGEST_SLEEP = 0.1  # seconds, so that a stop is heeded soon


class ClockedChunk(NamedTuple):
    """A chunk of samples, with the number of the clock segment that it lies in."""

    segment: int
    samples: Samples


class _PendingMarker(NamedTuple):
    segment: int
    marker: Marker


def chunks(signal: Signal, role: str, seconds: float) -> Iterator[ClockedChunk]:
    """Yield a signal in chunks of at most `seconds`, none of which spans a jump back."""
    chunk_size = max(round(seconds * signal.ch_info.sfreq), 1)
    chunks_per_read = max(VALUES_PER_READ // signal.ch_info.n_channels // chunk_size, 1)
    read_size = chunk_size * chunks_per_read
    segment = 0
    last_stamp = -np.inf
    for first in range(0, signal.n_samples, read_size):
        values = np.asarray(signal.samples[first : first + read_size])
        stamps = signal.stamps_of(first, first + read_size)
        steps = np.diff(stamps, prepend=last_stamp)
        last_stamp = stamps[-1]
        jumps = set(np.flatnonzero(steps < -JUMP_BACK).tolist())
        starts = sorted(jumps.union(range(0, len(stamps), chunk_size)))
        for start, stop in pairwise([*starts, len(stamps)]):
            if start in jumps:
                segment += 1
            yield ClockedChunk(segment, Samples(role, values[start:stop], stamps[start:stop]))


def packets(recording: Recording, seconds: float) -> Iterator[Packet]:
    """Yield the brain signal in chunks of `seconds`, each after the markers and audio beside it."""
    in_time, strays = _apart_from_strays(recording)
    markers = deque(map(_PendingMarker, marker_segments(in_time), in_time))
    audio = chunks(recording.audio, AUDIO, seconds) if recording.audio else iter(())
    sound = next(audio, None)
    for segment, brain in chunks(recording.signal, BRAIN, seconds):
        until = brain.stamps.max()
        while markers and markers[0].segment <= segment and markers[0].marker.stamp <= until:
            yield markers.popleft().marker
        while sound is not None and _begins_by(sound, segment, until + seconds):
            yield sound.samples
            sound = next(audio, None)
        yield brain
    for pending in markers:  # the signal never reaches these, and the aligner reports that
        yield pending.marker
    yield from strays


def _apart_from_strays(recording: Recording) -> tuple[tuple[Marker, ...], tuple[Marker, ...]]:
    """Return the markers, and apart from them any few that are stamped by another clock.

    A run ignores such a one. In its place, it would hold up all the markers after it.
    """
    stamps = recording.signal.stamps
    if stamps is None or not len(stamps):
        return recording.markers, ()
    earliest, latest = stamps.min() - LONGEST_GAP, stamps.max() + LONGEST_GAP
    in_time = tuple(marker for marker in recording.markers if earliest < marker.stamp < latest)
    strays = tuple(marker for marker in recording.markers if not earliest < marker.stamp < latest)
    return (in_time, strays) if in_time else (strays, ())


def marker_segments(markers: tuple[Marker, ...]) -> list[int]:
    """Return the number of each marker's clock segment."""
    stamps = np.array([marker.stamp for marker in markers])
    jumps_back = np.diff(stamps, prepend=stamps[:1]) < -JUMP_BACK
    return np.cumsum(jumps_back).tolist()


def _begins_by(chunk: ClockedChunk, segment: int, stamp: float) -> bool:
    if chunk.segment != segment:
        return chunk.segment < segment
    return chunk.samples.stamps[0] <= stamp


class FileSource(Source):
    """Deliver a recording's packets at once, or at `speed` times real time."""

    is_live = False

    def __init__(self, recording: Recording, speed: float | None = None) -> None:
        self.ch_info = recording.signal.ch_info
        self.audio_info = recording.audio.ch_info if recording.audio else None
        self._recording = recording
        self._speed = speed
        self._added: SimpleQueue[Packet] = SimpleQueue()
        self._is_ended = False

    def add(self, packet: Packet) -> None:
        self._added.put(packet)

    def end(self) -> None:
        self._is_ended = True

    def packets(self, has_enough: Callable[[], bool]) -> Iterator[Packet]:
        packet_seconds = LONGEST_PACKET
        if self._speed is not None:
            packet_seconds = min(PACED_PACKET * self._speed, LONGEST_PACKET)
        due = time.monotonic()  # when the next packet is due
        for packet in packets(self._recording, packet_seconds):
            yield packet
            while not self._added.empty():
                yield self._added.get()
            if self._speed is not None and isinstance(packet, Samples) and packet.role == BRAIN:
                due += len(packet.stamps) / self.ch_info.sfreq / self._speed
                self._sleep_until(due)
            if self._is_ended:
                return
        self.is_exhausted = True

    def _sleep_until(self, moment: float) -> None:
        while not self._is_ended and (remaining := moment - time.monotonic()) > 0:
            time.sleep(min(remaining, LONGEST_SLEEP))
