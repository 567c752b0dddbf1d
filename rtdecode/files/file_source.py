"""A recording as the source of a run."""

import time
from collections.abc import Callable, Iterator
from queue import SimpleQueue

from rtdecode.files.packets import packets
from rtdecode.files.recording import Recording
from rtdecode.stream.packets import BRAIN, Packet, Samples, Source

LONGEST_PACKET = 1.0  # seconds of signal
PACED_PACKET = 0.05  # seconds of the clock that a packet spans, at a given speed
LONGEST_SLEEP = 0.1  # seconds, so that a stop is heeded soon


class FileSource(Source):
    """Deliver a recording's packets at once, or at `speed` times real time."""

    is_live = False

    def __init__(self, recording: Recording, speed: float | None = None) -> None:
        self.layout = recording.signal.layout
        self.audio_layout = recording.audio.layout if recording.audio else None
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
        due = time.monotonic()  # the moment at which the next packet is
        for packet in packets(self._recording, packet_seconds):
            yield packet
            while not self._added.empty():
                yield self._added.get()
            if self._speed is not None and isinstance(packet, Samples) and packet.role == BRAIN:
                due += len(packet.stamps) / self.layout.sfreq / self._speed
                self._sleep_until(due)
            if self._is_ended:
                return
        self.is_exhausted = True

    def _sleep_until(self, moment: float) -> None:
        while not self._is_ended and (remaining := moment - time.monotonic()) > 0:
            time.sleep(min(remaining, LONGEST_SLEEP))
