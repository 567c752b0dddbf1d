"""Playing stimuli, with markers stamped by the time that the sound leaves the card."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import NamedTuple

import numpy as np

from rtdecode.options.playing import PlayOptions, SteeringOptions
from rtdecode.playback.cards import Card, SilentCard, SoundCard
from rtdecode.playback.playlist import Item
from rtdecode.playback.programme import Programme, Slot, format_of
from rtdecode.playback.steering import Attention, Gains
from rtdecode.playback.underruns import BlockTiming, UnderrunMeter
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

# Seconds of silence, in which a sound server's latency settles and other consumers connect.
LEAD_IN = 2.0
SILENT_CARD = 5.0  # seconds without a callback, after which the card counts as stopped
POLL = 0.1  # seconds


class Onset(NamedTuple):
    """A trial leaves the card at `stamp`, by the LSL clock."""

    item: Item
    stamp: float


class Mix(NamedTuple):
    """A block's frames × channels and, if it was steered, its talkers' gains at its end."""

    sound: Array
    gains: Array | None = None
    is_steered: bool = False  # by fresh attention


class Block(NamedTuple):
    """Sound that was handed to the card."""

    stamp: float  # when its first frame leaves the card, by the LSL clock
    mix: Mix
    onsets: list[Onset]  # of the trials that begin in it
    underrun: float | None  # seconds for which the card had run dry before it
    n_over: int  # the trials that have been played to their end before it


class Player:
    """One unbroken stream of sound: the trials with silence between them.

    The callback only mixes, and tells the time. All else happens in `blocks`.

    Attributes
    ----------
    sfreq : int
        The files' highest rate in Hz, or the device's own if it cannot play that.
    n_channels : int
    programme : Programme
    """

    def __init__(self, items: Sequence[Item], options: PlayOptions) -> None:
        wanted = format_of(items)
        self.n_channels = wanted.n_channels
        self._card: Card
        if options.silent:
            self._card = SilentCard(wanted.sfreq)
        else:
            self._card = SoundCard(options.device, wanted.sfreq, self.n_channels)
        self.sfreq = self._card.sfreq
        limit = 10 ** (options.limit / 20)
        self.programme = Programme(
            items, self.sfreq, self.n_channels, LEAD_IN, options.pause, limit
        )
        self._played: SimpleQueue[BlockTiming] = SimpleQueue()
        self._mixes: dict[int, Mix] = {}  # by their first frames, until `blocks` yields them
        self._position = 0  # the next frame for the card
        self._steering: SteeringOptions | None = None
        self._latest_attention: Callable[[], Attention | None] = lambda: None
        self._gains: Gains | None = None  # of the latest trial

    def steer(self, options: SteeringOptions, latest: Callable[[], Attention | None]) -> None:
        """Before playing, let the gains of talkers who speak at once follow the attention."""
        self._steering = options
        self._latest_attention = latest

    def blocks(self, first: int = 0) -> Generator[Block, None, None]:
        """Play from trial number `first` on, yielding each block as it goes to the card."""
        self.programme.begin_at(first)
        self._played = SimpleQueue()
        self._mixes = {}
        self._position = 0
        with self._card.playing(self._fill):
            for timing in self._timings():
                yield self._block_at(timing)

    def _block_at(self, timing: BlockTiming) -> Block:
        onsets = [
            Onset(slot.item, timing.stamp + (slot.start - timing.start) / self.sfreq)
            for slot in self.programme.slots_within(timing.start, timing.start + timing.n_frames)
            if slot.start >= timing.start
        ]
        n_over = self.programme.n_over_by(timing.start)
        return Block(timing.stamp, self._mixes.pop(timing.start), onsets, timing.underrun, n_over)

    def _timings(self) -> Iterator[BlockTiming]:
        """Yield what the callback tells, with underruns measured, until the sound is over."""
        meter = UnderrunMeter(self.sfreq, first_heeded=self.programme.slots[0].start)
        start = 0
        while start < self.programme.n_frames:
            timing = self._next_timing()
            start = timing.start
            yield from meter.take(timing)
        yield from meter.finish()

    def _next_timing(self) -> BlockTiming:
        """Wait for the card in short steps, so that a hold-up of this process counts as one."""
        for _ in range(round(SILENT_CARD / POLL)):
            with suppress(Empty):
                return self._played.get(timeout=POLL)
        raise InputError(f'"{self._card.name}" has stopped taking sound.')

    def _fill(self, n_frames: int, stamp: float, ran_dry: bool) -> Array:
        """Return the card's next block. The card calls this, on a thread of its own."""
        start = self._position
        mix = Mix(np.zeros((n_frames, self.n_channels), np.float32))
        for slot in self.programme.slots_within(start, start + n_frames):
            mix = self._with_trial(mix.sound, slot, stamp)
        self._mixes[start] = mix
        self._played.put(BlockTiming(start, n_frames, stamp, ran_dry))
        self._position += n_frames
        return mix.sound

    def _with_trial(self, sound: Array, slot: Slot, stamp: float) -> Mix:
        """Put into the next block the part of a trial that falls in it."""
        offset = slot.start - self._position
        first = max(offset, 0)
        tracks = slot.tracks(first - offset, len(sound) - offset)
        frames = slice(first, first + tracks.shape[1])
        if self._steering is None or len(tracks) == 1:
            sound[frames] = tracks.sum(axis=0)
            return Mix(sound)
        if offset >= 0 or self._gains is None:
            self._gains = Gains(
                [talker.name for talker in slot.item.talkers], stamp, self._steering
            )
        factors = self._gains.advance(self._latest_attention(), stamp, tracks.shape[1], self.sfreq)
        sound[frames] = (tracks * factors[..., None]).sum(axis=0)
        return Mix(sound, self._gains.factors, self._gains.is_steered)
