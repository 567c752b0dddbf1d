"""The streams so far, kept in plain files so that they can be read while they grow."""

import tempfile
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtdecode.files.recording import Recording, Signal
from rtdecode.sensors.layout import Layout
from rtdecode.stream.feed import Feed
from rtdecode.stream.packets import AUDIO, BRAIN, MARKERS, Marker, Packet, Samples
from rtdecode.support.errors import InputError


class _SpooledSignal(NamedTuple):
    layout: Layout
    dtype: np.dtype
    values: Path
    stamps: Path
    n_samples: int = 0

    def open(self) -> Signal:
        shape = (self.n_samples, self.layout.n_channels)
        values = np.memmap(self.values, self.dtype, "c", shape=shape)
        return Signal(self.layout, values, np.fromfile(self.stamps, count=self.n_samples))


class SoFar(NamedTuple):
    """What had come by some moment. It is small, and another process can open it."""

    signals: dict[str, _SpooledSignal]  # by role
    markers: tuple[Marker, ...]

    def open(self) -> Recording:
        brain = self.signals[BRAIN]
        if not brain.n_samples:
            raise InputError(f"{brain.layout.what} is there, but has sent no samples.")
        audio = self.signals.get(AUDIO)
        sound = audio.open() if audio is not None and audio.n_samples else None
        return Recording(Path(brain.layout.name), brain.open(), self.markers, sound)


class Spool:
    """Take packets on one thread, and tell others what there is `so_far`.

    If its files cannot be written, it takes no more, and only `so_far` raises.
    """

    def __init__(self, feeds: Mapping[str, Feed]) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="rtdecode-", ignore_cleanup_errors=True)
        folder = Path(self._folder.name)
        self._signals = {
            role: _SpooledSignal(
                feed.layout, np.dtype(feed.dtype), folder / role, folder / f"{role} stamps"
            )
            for role, feed in feeds.items()
            if role != MARKERS
        }
        self._files = {
            path: path.open("wb", buffering=0)
            for signal in self._signals.values()
            for path in (signal.values, signal.stamps)
        }
        self._markers: list[Marker] = []
        self._failure: OSError | None = None
        self._lock = threading.Lock()

    def take(self, packet: Packet) -> None:
        with self._lock:
            if isinstance(packet, Marker):
                self._markers.append(packet)
            elif isinstance(packet, Samples) and self._failure is None:
                try:
                    self._append(packet)
                except OSError as error:
                    self._failure = error

    def so_far(self) -> SoFar:
        with self._lock:
            if self._failure is not None:
                raise InputError(f'Cannot write in "{self._folder.name}": {self._failure}.')
            return SoFar(dict(self._signals), tuple(self._markers))

    def close(self) -> None:
        for file in self._files.values():
            file.close()
        self._folder.cleanup()

    def _append(self, packet: Samples) -> None:
        signal = self._signals[packet.role]
        for path, array in ((signal.values, packet.values), (signal.stamps, packet.stamps)):
            if self._files[path].write(array.tobytes()) < array.nbytes:
                raise OSError("the disk is full")
        n_samples = signal.n_samples + len(packet.stamps)
        self._signals[packet.role] = signal._replace(n_samples=n_samples)
