"""Where the sound goes: a sound card, whose underruns are measured, or nowhere at the same pace.

An underrun is a time for which the card ran dry, and `UnderrunMeter` measures it as follows. Each
block of sound comes with the time at which it will be heard. That time minus the block's place in
the sound is the *origin*, which is constant while the card plays on, and grows by the length of an
underrun. For some blocks after an underrun the host's times are tens of milliseconds off, and it
flags only some underruns. So the origin is compared only between times when it is steady.
"""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from statistics import median
from typing import Any, NamedTuple, Protocol

from rtdecode.stream.liblsl import local_clock
from rtdecode.stream.soundcard import (
    WASAPI,
    card_time,
    find_device,
    find_pair,
    host_api,
    prepare_thread,
    sounddevice,
)
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

SLIP = 0.005  # seconds by which a flagged underrun must delay the sound to matter
UNFLAGGED_SLIP = 0.015  # and one that the host does not flag
N_SETTLING = 12  # blocks that are held after a disturbance
N_SETTLING_AT_MOST = 3 * N_SETTLING  # while the card keeps running dry
N_SETTLED = 5  # the last of the held blocks, whose median origin is the new one
N_STEADY = 25  # blocks whose median origin counts, which so follows the card's drift

BLOCK = 0.02  # seconds of sound that a card takes at a time
LIVE_BLOCK = 0.01  # and where it passes its input on, which that delays by as much
USUAL_RATES = (48_000, 44_100)  # Hz
BUSY = "Device unavailable"  # PortAudio's words for a device that another program holds
SILENT_LATENCY = 0.1  # seconds by which the silent card asks ahead, as a real one does
SILENT_BUFFER = 1.0  # seconds by which it may be served late, before it counts as run dry


class BlockTiming(NamedTuple):
    """The frames from number `start` on were handed to the card, to be heard at `stamp`."""

    start: int
    n_frames: int
    stamp: float  # seconds, by the LSL clock
    ran_dry: bool = False  # as the host says
    underrun: float | None = None  # as measured: the seconds for which the sound stood still


class UnderrunMeter:
    """Measure underruns: pass blocks on, with their true stamps and any underrun before them.

    Parameters
    ----------
    sfreq : float
        The sound's rate in Hz.
    first_heeded : int
        The frame up to which an underrun does no harm, and is not reported.
    """

    def __init__(self, sfreq: float, first_heeded: int) -> None:
        self._sfreq = sfreq
        self._first_heeded = first_heeded
        self._origins: deque[float] = deque(maxlen=N_STEADY)
        self._held: list[BlockTiming] = []

    def take(self, block: BlockTiming) -> Iterator[BlockTiming]:
        """Take the next block, and yield those whose times are now known."""
        if not self._held and not self._is_disturbed(block):
            self._origins.append(self._origin(block))
            yield block
            return
        self._held.append(block)
        latest = self._held[-(N_SETTLING - 1) :]
        has_stalled_again = any(held.ran_dry for held in latest)
        if len(self._held) >= (N_SETTLING_AT_MOST if has_stalled_again else N_SETTLING):
            yield from self.finish()

    def finish(self) -> Iterator[BlockTiming]:
        """Yield the blocks that are held."""
        held = self._held
        if not held:
            return
        self._held = []
        origin = median(self._origin(block) for block in held[-N_SETTLED:])
        delay = origin - median(self._origins)
        self._origins = deque([origin] * N_SETTLED, maxlen=N_STEADY)

        underrun = None
        if delay > SLIP:
            underrun = delay
        elif any(block.ran_dry for block in held):
            underrun = 0.0
        for block in held:
            stamp = origin + block.start / self._sfreq
            is_reported = block is held[0] and block.start > self._first_heeded
            yield block._replace(stamp=stamp, underrun=underrun if is_reported else None)

    def _is_disturbed(self, block: BlockTiming) -> bool:
        if not self._origins:
            return False
        slip = self._origin(block) - median(self._origins)
        return block.ran_dry or abs(slip) > UNFLAGGED_SLIP

    def _origin(self, block: BlockTiming) -> float:
        return block.stamp - block.start / self._sfreq


class Fill(Protocol):
    """The callback from which a card takes its sound."""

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
    """A sound output: `SoundCard` or `SilentCard`."""

    name: str
    sfreq: int

    def playing(self, fill: Fill) -> AbstractContextManager[None]:
        """Call `fill` for each block, on another thread, for as long as the context lasts."""


class SoundCard:
    """An output of PortAudio. Its `sfreq` is the one wanted, or its own if it cannot play that.

    With a `source`, it is a rate that the input takes too.
    """

    def __init__(
        self, device: str | int | None, sfreq: int, n_channels: int, source: Input | None = None
    ) -> None:
        self._n_channels = n_channels
        self._input: dict[str, Any] | None = None
        self._n_inputs = 0 if source is None else source.n_channels
        if source is None:
            found = find_device(device, "output")
        else:
            self._input, found = find_pair(source.device, device)
            if source.n_channels > self._input["max_input_channels"]:
                raise InputError(
                    f"The live talkers need {source.n_channels} channels, and "
                    f'"{self._input["name"]}" has {self._input["max_input_channels"]}.'
                )
        self.name: str = found["name"]
        self._index = found["index"]
        self._host = host_api(found)
        most_channels = found["max_output_channels"]
        if n_channels > most_channels:
            raise InputError(
                f'A stimulus has {n_channels} channels and "{self.name}" {most_channels}.'
            )
        self._host_settings: Any = None
        self.sfreq: int = self._agree_on_rate(sfreq, round(found["default_samplerate"]))

    def _agree_on_rate(self, wanted: int, of_output: int) -> int:
        """Return the `wanted` rate, or else one that the output and any input both take."""
        if self._input is None:
            return wanted if self._takes(wanted) else of_output
        of_input = round(self._input["default_samplerate"])
        for rate in (wanted, of_output, of_input, *USUAL_RATES):
            if self._takes(rate):
                return rate
        if self._host == WASAPI:  # which takes only each device's own rate, unless it may convert
            self._host_settings = sounddevice().WasapiSettings(auto_convert=True)
            return of_output
        raise InputError(
            f'The input "{self._input["name"]}" runs at {of_input} Hz and the output "{self.name}" '
            f"at {of_output} Hz, and they share no rate. Set both to one in the sound settings."
        )

    def _takes(self, rate: int) -> bool:
        sd = sounddevice()
        try:
            sd.check_output_settings(self._index, self._n_channels, "float32", samplerate=rate)
            if self._input is not None:
                index = self._input["index"]
                sd.check_input_settings(index, self._n_inputs, "float32", samplerate=rate)
        except sd.PortAudioError as error:
            if self._input is not None and BUSY in str(error):
                raise self._failure(error) from error
            return False
        return True

    def _failure(self, error: Exception) -> InputError:
        what = "play" if self._input is None else f'play "{self._input["name"]}"'
        return InputError(f'Cannot {what} on "{self.name}": {error}')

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
            if self._input is None:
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
                    device=(self._input["index"], self._index),
                    channels=(self._n_inputs, self._n_channels),
                    dtype="float32",
                    latency="low",
                    extra_settings=self._host_settings,
                    callback=pass_on,
                )
                _, latency = stream.latency
            with stream:
                yield
        except sd.PortAudioError as error:
            raise self._failure(error) from error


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
