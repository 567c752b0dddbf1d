"""Playing stimuli within the level limit, with markers stamped as the sound leaves the card."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import NamedTuple

import numpy as np

from rtdecode.options.playing import PlayOptions, SteeringOptions
from rtdecode.playback.cards import BlockTiming, Card, Input, SilentCard, SoundCard, UnderrunMeter
from rtdecode.playback.playhead import Playhead, Step
from rtdecode.playback.playlist import Item
from rtdecode.playback.programme import (
    Part,
    Programme,
    Prompts,
    Slot,
    factors_of,
    format_of,
    placed,
)
from rtdecode.playback.results import Answer, AttentionReading
from rtdecode.playback.steering import Gains
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

RECOVERY = 10.0  # dB a second, at which the sound comes back after a peak

# Seconds of silence, in which a sound server's latency settles and other consumers connect.
LEAD_IN = 2.0
SILENT_CARD = 5.0  # seconds without a callback, after which the card counts as stopped
POLL = 0.1  # seconds


class Limiter:
    """Turn a block down at once if it would pass the `limit`, a share of full scale."""

    def __init__(self, limit: float, sfreq: float) -> None:
        self._limit = limit
        self._sfreq = sfreq
        self._factor = 1.0

    def apply(self, sound: Array) -> Array:
        """Return frames × channels within the limit."""
        peak = float(np.abs(sound).max(initial=0))
        allowed = min(self._limit / peak, 1.0) if peak else 1.0
        recovered = self._factor * 10 ** (RECOVERY * len(sound) / self._sfreq / 20)
        before = min(self._factor, allowed)
        self._factor = min(recovered, allowed)
        factors = np.linspace(before, self._factor, len(sound), dtype=np.float32)
        return (sound * factors[:, None]).clip(-self._limit, self._limit)


class PlayedOnset(NamedTuple):
    """A trial, a cue or a feedback leaves the card at `stamp`, by the LSL clock."""

    item: Item
    stamp: float
    part: Part


class Mix(NamedTuple):
    """A block's frames × channels and, if it was steered, its talkers' gains at its end."""

    sound: Array
    gains: Array | None = None
    is_steered: bool = False  # by fresh attention
    came_in: Array | None = None  # frames × the input's channels, if one is passed on


class SoundBlock(NamedTuple):
    """Sound that was handed to the card."""

    stamp: float  # when its first frame leaves the card, by the LSL clock
    mix: Mix
    onsets: list[PlayedOnset]  # of the sounds that begin in it
    underrun: float | None  # seconds for which the card had run dry before it
    n_over: int  # the trials that have been played to their end before it
    step: Step


class Player:
    """One unbroken stream of sound: the trials with silence between them.

    The callback only mixes, and reports each block's time. All else happens in `blocks`.

    Attributes
    ----------
    sfreq : int
        The files' highest rate in Hz, or the device's own if it cannot play that.
    n_channels : int
    programme : Programme
    microphones : dict of str to int
        The live talkers who are passed on, with their channels of the input.
    failure : Exception or None
        What put an end to the steering, if anything has.
    """

    def __init__(
        self, items: Sequence[Item], options: PlayOptions, prompts: Prompts | None = None
    ) -> None:
        prompts = prompts or Prompts()
        wanted = format_of([*items, *prompts.items])
        self.n_channels = wanted.n_channels
        self.microphones = _passed_on(items, options)
        has_files = any(item.live_seconds is None for item in items)
        self._card: Card
        if self.microphones:
            assert options.input is not None
            source = Input(options.input, max(self.microphones.values()) + 1)
            self._card = SoundCard(options.device, wanted.sfreq, self.n_channels, source)
        elif has_files and not options.silent:
            self._card = SoundCard(options.device, wanted.sfreq, self.n_channels)
        else:
            self._card = SilentCard(wanted.sfreq)
        self.sfreq = self._card.sfreq
        limit = 10 ** (options.limit / 20)
        self.programme = Programme(
            items, self.sfreq, self.n_channels, LEAD_IN, options.pause, limit, prompts
        )
        self._played: SimpleQueue[BlockTiming] = SimpleQueue()
        self._mixes: dict[int, tuple[Step, Mix]] = {}  # by the card's frame, until they are yielded
        self._position = 0  # the next frame for the card
        self._latest_answer: Callable[[], Answer | None] = lambda: None
        self._stops_at_answer = False
        self._playhead = self._new_playhead()
        self._steering: SteeringOptions | None = None
        self._latest_attention: Callable[[], AttentionReading | None] = lambda: None
        self._gains: Gains | None = None  # of the latest trial
        self._limiter = Limiter(limit, self.sfreq)
        self.failure: Exception | None = None

    def steer(
        self, options: SteeringOptions, latest: Callable[[], AttentionReading | None]
    ) -> None:
        """Before playing, make the gains of simultaneous talkers follow the decoded attention."""
        self._steering = options
        self._latest_attention = latest

    def heed_answers(self, latest: Callable[[], Answer | None], stops_at_answer: bool) -> None:
        """Before playing, have the decoder's answers choose the feedback, or also end trials."""
        self._latest_answer = latest
        self._stops_at_answer = stops_at_answer

    def blocks(self, first: int = 0) -> Generator[SoundBlock, None, None]:
        """Play from trial number `first` on, yielding each block as it goes to the card."""
        self.programme.begin_at(first)
        self._played = SimpleQueue()
        self._mixes = {}
        self._position = 0
        self._playhead = self._new_playhead()
        self._gains = None
        with self._card.playing(self._fill):
            for timing in self._timings():
                yield self._block_at(timing)

    def _new_playhead(self) -> Playhead:
        return Playhead(self.programme, self.sfreq, self._latest_answer, self._stops_at_answer)

    def _block_at(self, timing: BlockTiming) -> SoundBlock:
        step, mix = self._mixes.pop(timing.start)
        onsets = [
            PlayedOnset(slot.item, timing.stamp + (slot.start - step.frame) / self.sfreq, slot.part)
            for slot in step.slots
            if slot.start >= step.frame
        ]
        n_over = self.programme.n_over_by(step.frame)
        return SoundBlock(timing.stamp, mix, onsets, timing.underrun, n_over, step)

    def _timings(self) -> Iterator[BlockTiming]:
        """Yield the callback's timings, with underruns measured, until the sound is over."""
        meter = UnderrunMeter(self.sfreq, first_heeded=self.programme.slots[0].start)
        frame = 0
        while frame < self.programme.n_frames:
            timing = self._next_timing()
            step, _ = self._mixes[timing.start]
            frame = step.frame
            yield from meter.take(timing)
        yield from meter.finish()

    def _next_timing(self) -> BlockTiming:
        """Wait for the card in short steps, so that a hold-up of this process counts as one."""
        for _ in range(round(SILENT_CARD / POLL)):
            with suppress(Empty):
                return self._played.get(timeout=POLL)
        raise InputError(f'"{self._card.name}" has stopped taking sound.')

    def _fill(
        self, n_frames: int, stamp: float, ran_dry: bool, came_in: Array | None = None
    ) -> Array:
        """Return the card's next block. The card calls this, on a thread of its own."""
        start = self._position
        mix = Mix(np.zeros((n_frames, self.n_channels), np.float32))
        if came_in is not None:
            came_in = np.nan_to_num(came_in, nan=0.0, posinf=0.0, neginf=0.0)  # also a copy
        step = self._playhead.advance(n_frames, stamp)
        for slot in step.slots:
            mix = self._with_trial(mix.sound, slot, step.frame, came_in, stamp)
        if step.stopped is not None:  # a sudden stop would click
            mix.sound[:] *= np.linspace(1, 0, n_frames, dtype=np.float32)[:, None]
        if came_in is not None:
            mix = mix._replace(sound=self._limiter.apply(mix.sound), came_in=came_in)
        self._mixes[start] = step, mix
        self._played.put(BlockTiming(start, n_frames, stamp, ran_dry))
        self._position += n_frames
        return mix.sound

    def _with_trial(
        self, sound: Array, slot: Slot, frame: int, came_in: Array | None, stamp: float
    ) -> Mix:
        """Mix the part of a slot that falls in a block, which begins at the programme's `frame`."""
        offset = slot.start - frame
        frames = slice(max(offset, 0), min(slot.stop - frame, len(sound)))
        if slot.sounds:
            tracks = slot.tracks(frames.start - offset, frames.stop - offset)
        elif came_in is not None:
            tracks = self._live_tracks(slot.item, came_in[frames])
        else:
            return Mix(sound)
        names = slot.item.labels
        if self._steering is None or len(names) == 1:
            sound[frames] = tracks.sum(axis=0)
            return Mix(sound)
        # A cue is for the listener, and the gains know nothing of it.
        begins_anew = offset >= 0 and bool(slot.sounds)
        if self._gains is None or self._gains.talkers != names or begins_anew:
            self._gains = Gains(names, stamp, self._steering)
        factors = self._steered(self._gains, stamp, tracks.shape[1])
        tracks[: len(names)] *= factors[..., None]
        sound[frames] = tracks.sum(axis=0)
        return Mix(sound, self._gains.factors, self._gains.is_steered)

    def _live_tracks(self, item: Item, came_in: Array) -> Array:
        tracks = [
            placed(came_in[:, [self.microphones[talker.name]]], talker.channel, self.n_channels)
            for talker in item.talkers
        ]
        return np.array(tracks) * factors_of(item)[:, None, None]

    def _steered(self, gains: Gains, stamp: float, n_frames: int) -> Array:
        """Return talkers × frames of factors. After any failure, they move back to being equal."""
        if self.failure is None:
            try:
                return gains.advance(self._latest_attention(), stamp, n_frames, self.sfreq)
            except Exception as error:  # the listener must go on hearing
                self.failure = error
        return gains.advance(None, stamp, n_frames, self.sfreq)


def _passed_on(items: Sequence[Item], options: PlayOptions) -> dict[str, int]:
    if options.input is None:
        return {}
    talkers = (talker for item in items for talker in item.talkers)
    live = {talker.name: talker.source for talker in talkers if isinstance(talker.source, int)}
    if not live:
        raise InputError("--input needs a stimulus table whose speech names microphones.")
    if options.silent:
        raise InputError("--input needs the sound card, so it does not go with --silent.")
    return live
