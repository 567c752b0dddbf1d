"""Where the sound goes: a sound card, or nowhere at the same pace."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from rtdecode.stream.liblsl import local_clock
from rtdecode.stream.soundcard import card_time, find_device, host_api, prepare_thread, sounddevice
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

BLOCK = 0.02  # seconds of sound that a card takes at a time
LIVE_BLOCK = 0.01  # and where it passes its input on, which that delays by as much
SILENT_LATENCY = 0.1  # seconds by which the silent card asks ahead, as a real one does
SILENT_BUFFER = 1.0  # seconds by which it may be served late, before it counts as run dry

# Takes the frames × channels that came in, of which there may be no channel; when the first frame
# will be heard; and whether the card had run dry. Returns as many frames × channels to play.
Fill: TypeAlias = Callable[[Array, float, bool], Array]


class Input(NamedTuple):
    """The device whose first channels are the live talkers'."""

    device: str | int
    n_channels: int


class Card(Protocol):
    name: str
    sfreq: int

    def playing(self, fill: Fill) -> AbstractContextManager[None]:
        """Call `fill` for each block, on another thread, for as long as the context lasts."""


class SoundCard:
    """An output of PortAudio. Its `sfreq` is the one wanted, or its own if it cannot play that."""

    def __init__(
        self, device: str | int | None, sfreq: int, n_channels: int, source: Input | None = None
    ) -> None:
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
        self._source = source
        if source is not None:
            found = find_device(source.device, "input")
            self._source = source._replace(device=found["index"])
            if source.n_channels > found["max_input_channels"]:
                raise InputError(
                    f'The live talkers need {source.n_channels} channels, and "{found["name"]}" '
                    f"has {found['max_input_channels']}."
                )

    @contextmanager
    def playing(self, fill: Fill) -> Iterator[None]:
        sd = sounddevice()
        prepare_thread()

        def pass_on(came_in: Array, out: Array, _: int, times: Any, status: Any) -> None:
            stamp = card_time(times.outputBufferDacTime, times.currentTime, latency, self._host)
            out[:] = fill(came_in, stamp, bool(status.output_underflow))

        def play(out: Array, n_frames: int, times: Any, status: Any) -> None:
            pass_on(np.empty((n_frames, 0), np.float32), out, n_frames, times, status)

        try:
            if self._source is None:
                stream = sd.OutputStream(
                    samplerate=self.sfreq,
                    blocksize=round(BLOCK * self.sfreq),
                    device=self._index,
                    channels=self._n_channels,
                    dtype="float32",
                    latency="high",
                    callback=play,
                )
                latency = stream.latency
            else:
                stream = sd.Stream(
                    samplerate=self.sfreq,
                    blocksize=round(LIVE_BLOCK * self.sfreq),
                    device=(self._source.device, self._index),
                    channels=(self._source.n_channels, self._n_channels),
                    dtype="float32",
                    latency="low",
                    callback=pass_on,
                )
                _, latency = stream.latency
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
            fill(np.empty((n_frames, 0), np.float32), stamp, ran_dry)
            stamp += n_frames / self.sfreq
