"""Where the sound goes: a sound card, or nowhere at the same pace."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, Protocol, TypeAlias

from rtdecode.stream.liblsl import local_clock
from rtdecode.stream.soundcard import card_time, find_device, host_api, prepare_thread, sounddevice
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

BLOCK = 0.02  # seconds of sound that a card takes at a time
SILENT_LATENCY = 0.1  # seconds by which the silent card asks ahead, as a real one does
SILENT_BUFFER = 1.0  # seconds by which it may be served late, before it counts as run dry

# Takes a number of frames, when the first will be heard, and whether the card had run dry.
# Returns frames × channels.
Fill: TypeAlias = Callable[[int, float, bool], Array]


class Card(Protocol):
    name: str
    sfreq: int

    def playing(self, fill: Fill) -> AbstractContextManager[None]:
        """Call `fill` for each block, on another thread, for as long as the context lasts."""


class SoundCard:
    """An output of PortAudio. Its `sfreq` is the one wanted, or its own if it cannot play that."""

    def __init__(self, device: str | int | None, sfreq: int, n_channels: int) -> None:
        found = find_device(device, "output")
        self.name: str = found["name"]
        self._index = found["index"]
        self._host = host_api(found)
        self._n_channels = n_channels
        most_channels = found["max_output_channels"]
        if n_channels > most_channels:
            raise InputError(
                f'A stimulus has {n_channels} channels and "{self.name}" {most_channels}.'
            )
        sd = sounddevice()
        self.sfreq: int = round(found["default_samplerate"])
        with suppress(sd.PortAudioError):
            sd.check_output_settings(self._index, n_channels, "float32", samplerate=sfreq)
            self.sfreq = sfreq

    @contextmanager
    def playing(self, fill: Fill) -> Iterator[None]:
        sd = sounddevice()
        prepare_thread()

        def callback(out: Array, n_frames: int, times: Any, status: Any) -> None:
            stamp = card_time(times.outputBufferDacTime, times.currentTime, latency, self._host)
            out[:] = fill(n_frames, stamp, bool(status.output_underflow))

        try:
            stream = sd.OutputStream(
                samplerate=self.sfreq,
                blocksize=round(BLOCK * self.sfreq),
                device=self._index,
                channels=self._n_channels,
                dtype="float32",
                latency="high",
                callback=callback,
            )
            latency = stream.latency
            with stream:
                yield
        except sd.PortAudioError as error:
            raise InputError(f'Cannot play on "{self.name}": {error}') from error


class SilentCard:
    """Take the sound in real time by the LSL clock, and play none of it."""

    name = "the silent card"

    def __init__(self, sfreq: int) -> None:
        self.sfreq = sfreq

    @contextmanager
    def playing(self, fill: Fill) -> Iterator[None]:
        stopping = threading.Event()
        thread = threading.Thread(target=self._take, args=(fill, stopping), daemon=True)
        thread.start()
        try:
            yield
        finally:
            stopping.set()
            thread.join()

    def _take(self, fill: Fill, stopping: threading.Event) -> None:
        n_frames = round(BLOCK * self.sfreq)
        stamp = local_clock() + SILENT_LATENCY
        while not stopping.wait(max(stamp - SILENT_LATENCY - local_clock(), 0)):
            ran_dry = local_clock() > stamp + SILENT_BUFFER
            if ran_dry:
                stamp = local_clock() + SILENT_LATENCY
            fill(n_frames, stamp, ran_dry)
            stamp += n_frames / self.sfreq
