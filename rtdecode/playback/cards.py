"""Where the sound goes: a sound card, or nowhere at the same pace."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, NamedTuple, Protocol

from rtdecode.stream.liblsl import local_clock
from rtdecode.stream.soundcard import card_time, find_device, host_api, prepare_thread, sounddevice
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

BLOCK = 0.02  # seconds of sound that a card takes at a time
LIVE_BLOCK = 0.01  # and where it passes its input on, which that delays by as much
SILENT_LATENCY = 0.1  # seconds by which the silent card asks ahead, as a real one does
SILENT_BUFFER = 1.0  # seconds by which it may be served late, before it counts as run dry


class Fill(Protocol):
    def __call__(
        self, n_frames: int, stamp: float, ran_dry: bool, came_in: Array | None = None
    ) -> Array:
        """Return the next frames × channels to play.

        `stamp` is when the first will be heard, and `ran_dry` whether the card had run dry.
        A card with an input also gives the frames × channels that `came_in`.
        """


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

        def heard_at(times: Any) -> float:
            return card_time(times.outputBufferDacTime, times.currentTime, latency, self._host)

        def play(out: Array, n_frames: int, times: Any, status: Any) -> None:
            out[:] = fill(n_frames, heard_at(times), bool(status.output_underflow))

        def pass_on(came_in: Array, out: Array, n_frames: int, times: Any, status: Any) -> None:
            out[:] = fill(n_frames, heard_at(times), bool(status.output_underflow), came_in)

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
            fill(n_frames, stamp, ran_dry)
            stamp += n_frames / self.sfreq
