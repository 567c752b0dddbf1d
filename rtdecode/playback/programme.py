"""The whole sound of a playlist: its trials end to end, with each talker at a gain of their own."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from fractions import Fraction
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from rtdecode.playback.playlist import Item, Talker
from rtdecode.speech.audio import open_audio
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

LEAD_OUT = 0.5  # seconds of silence after the last trial
FADE = 0.01  # seconds in which a masker rises and falls, so that its cut ends do not click
AFTER_CUE = 1.0  # seconds until the trial, in which the response to the cue dies away
BEFORE_FEEDBACK = 0.5  # seconds after the trial, for the response to its last sound
NO_ANSWER = "none"  # names the feedback for a trial with no selection
LIVE_SFREQ = 48_000  # Hz, where no file asks for a rate


class Format(NamedTuple):
    """What a playlist needs: its files' highest rate, the most channels, and their seconds."""

    sfreq: int
    n_channels: int
    seconds: float


class Part(Enum):
    """What a slot is for."""

    CUE = auto()
    TRIAL = auto()
    FEEDBACK = auto()


class Prompts(NamedTuple):
    """The sounds that are played before and after trials, by their names."""

    cues: Mapping[str, Item] = MappingProxyType({})
    feedback: Mapping[str, Item] = MappingProxyType({})

    @property
    def items(self) -> list[Item]:
        return [*self.cues.values(), *self.feedback.values()]


class Slot(NamedTuple):
    """A sound's place in the programme.

    Live talkers have no sounds of their own, and nor has feedback until the answer is known.
    """

    item: Item
    start: int  # its first frame
    stop: int
    sounds: tuple[Array, ...]  # frames × channels of each talker and then of each masker
    attenuation: float  # the factor that keeps it within the level limit
    part: Part = Part.TRIAL

    def tracks(self, first: int, last: int) -> Array:
        """Return sounds × frames × channels, for its own frames `first` to `last` at most."""
        tracks = _side_by_side([sound[first:last] for sound in self.sounds])
        return tracks * (self.attenuation * factors_of(self.item))[:, None, None]


def factors_of(item: Item) -> Array:
    """Return the table's gains of a trial's talkers and then of its maskers, as factors."""
    return 10 ** (np.array([each.gain for each in (*item.talkers, *item.maskers)], np.float32) / 20)


def format_of(items: Sequence[Item]) -> Format:
    """Return the sampling rate and the channels that a playlist needs, and its files' seconds."""
    rates = []
    widths = []
    seconds = 0.0
    for talker in _distinct(items):
        n_own = 1
        if isinstance(talker.source, Path):
            with open_audio(talker.source) as file:
                rates.append(file.samplerate)
                seconds += file.frames / file.samplerate
                n_own = file.channels
        # A talker on the left alone needs a right channel to be absent from.
        widths.append(n_own if talker.channel is None else max(talker.channel + 1, 2))
    return Format(max(rates, default=LIVE_SFREQ), max(widths), seconds)


def placed(sound: Array, channel: int | None, n_channels: int) -> Array:
    """Return frames × the card's channels. A mono sound is on all, unless it has its own."""
    out = np.zeros((len(sound), n_channels), np.float32)
    if channel is not None:
        out[:, channel] = sound[:, 0]
    elif sound.shape[1] == 1:
        out[:] = sound
    else:
        out[:, : sound.shape[1]] = sound
    return out


class Programme:
    """All the trials, laid end to end. Each sound is loaded at the start, and only once.

    Parameters
    ----------
    items : sequence of Item
    sfreq, n_channels : int
        Of the sound that is made.
    lead_in, pause : float
        The seconds of silence before the first trial, and between two. Live talkers are not
        interrupted by their cues.
    limit : float
        The highest level that may come out, as a share of full scale. A trial whose talkers could
        together pass it, at any gains up to 1, is turned down as a whole. Where the table sets
        levels, by gains or maskers, all trials are turned down alike.
    prompts : Prompts, optional

    Attributes
    ----------
    slots : list of Slot
        Of the trials, and of any cues and feedback.
    n_frames : int
    """

    def __init__(
        self,
        items: Sequence[Item],
        sfreq: int,
        n_channels: int,
        lead_in: float,
        pause: float,
        limit: float,
        prompts: Prompts | None = None,
    ) -> None:
        self._prompts = prompts or Prompts()
        self._sfreq = sfreq
        self._items = items
        self._n_lead_in = round(lead_in * sfreq)
        self._n_pause = round(pause * sfreq)
        items = [*items, *self._prompts.items]
        n_bytes = 4 * format_of(items).seconds * sfreq * n_channels
        limits.check_memory("The stimuli", n_bytes, "Play fewer at once.")

        of_files = [item for item in dict.fromkeys(items) if item.live_seconds is None]
        self._placed: dict[tuple[Path | int, int | None], Array] = {
            (talker.source, talker.channel): placed(
                _read(talker.source, sfreq), talker.channel, n_channels
            )
            for talker in _distinct(items)
            if isinstance(talker.source, Path)
        }
        self._sounds = {item: self._sounds_of(item) for item in of_files}
        self._attenuations = {item: self._attenuation(item, limit) for item in of_files}
        if any(item.maskers or any(talker.gain for talker in item.talkers) for item in of_files):
            self._attenuations = dict.fromkeys(of_files, min(self._attenuations.values()))
        self.begin_at(0)

    def begin_at(self, first: int) -> None:
        """Lay out the trials from number `first` on, after a lead-in."""
        self.slots: list[Slot] = []
        start = self._n_lead_in
        for item in self._items[first:]:
            if item.live_seconds is None:
                self._add_trial(item, start)
            else:
                if self.slots and self.slots[-1].item.live_seconds:
                    start = self.slots[-1].stop
                stop = start + max(round(item.live_seconds * self._sfreq), 1)
                self.slots.append(Slot(item, start, stop, (), 1.0))
            start = self.slots[-1].stop + self._n_pause
        self.n_frames = self.slots[-1].stop + round(LEAD_OUT * self._sfreq)
        self._stops = [slot.stop for slot in self.slots]
        self._trial_stops = [slot.stop for slot in self.slots if slot.part is Part.TRIAL]

    def n_over_by(self, frame: int) -> int:
        """Return how many of the trials have ended by a frame."""
        return bisect_right(self._trial_stops, frame)

    def slots_within(self, start: int, stop: int) -> list[Slot]:
        """Return the slots that lie, wholly or partly, in frames `start` to `stop`."""
        first = bisect_right(self._stops, start)
        last = bisect_right(self._stops, stop)
        return [slot for slot in self.slots[first : last + 1] if slot.start < stop]

    def feedback(self, slot: Slot, choice: str | None) -> Slot | None:
        """Return a feedback's slot with the sound for this choice; None if there is no such."""
        item = self._prompts.feedback.get(NO_ANSWER if choice is None else choice)
        return None if item is None else self._slot(item, slot.start, Part.FEEDBACK)

    def _add_trial(self, item: Item, start: int) -> None:
        """Lay out a trial of files, with its cue and with room for its longest feedback."""
        cues, feedback = self._prompts
        if cues:
            self.slots.append(self._slot(cues[item.cue], start, Part.CUE))
            start = self.slots[-1].stop + round(AFTER_CUE * self._sfreq)
        self.slots.append(self._slot(item, start, Part.TRIAL))
        if feedback:
            start = self.slots[-1].stop + round(BEFORE_FEEDBACK * self._sfreq)
            stop = max(self._slot(each, start, Part.FEEDBACK).stop for each in feedback.values())
            self.slots.append(Slot(item, start, stop, (), 1.0, Part.FEEDBACK))

    def _slot(self, item: Item, start: int, part: Part) -> Slot:
        sounds = self._sounds[item]
        stop = start + max(map(len, sounds))
        return Slot(item, start, stop, sounds, self._attenuations[item], part)

    def _sounds_of(self, item: Item) -> tuple[Array, ...]:
        """Return a trial's talkers, and its maskers at the level of the one who is attended."""
        talkers = [self._placed[talker.source, talker.channel] for talker in item.talkers]
        level = _level(talkers[item.attended or 0])
        maskers = []
        for masker in item.maskers:
            sound = self._placed[masker.source, masker.channel]
            n_frames = len(sound) if masker.keeps_its_length else max(map(len, talkers))
            frames = np.arange(n_frames)
            fade = (np.minimum(frames, frames[::-1]) / (FADE * self._sfreq)).clip(max=1)
            sound = sound.take(frames, axis=0, mode="wrap") * fade[:, None].astype(np.float32)
            if not sound.any():
                raise InputError(f'The masker "{masker.name}" is silent.')
            maskers.append(sound * (level / _level(sound)))
        return (*talkers, *maskers)

    def _attenuation(self, item: Item, limit: float) -> float:
        tracks = _side_by_side(self._sounds[item]) * factors_of(item)[:, None, None]
        highest = float(np.abs(tracks).sum(axis=0).max())
        return limit / highest if highest > limit else 1.0


def _distinct(items: Sequence[Item]) -> list[Talker]:
    """Return each sound once, whatever its gains."""
    sounds = (sound for item in items for sound in (*item.talkers, *item.maskers))
    return list({(sound.source, sound.channel): sound for sound in sounds}.values())


def _level(sound: Array) -> float:
    """Return the root mean square of frames × channels, over the channels that have any sound."""
    powers = np.mean(np.square(sound, dtype=float), axis=0)
    return float(np.sqrt(powers.sum() / max(np.count_nonzero(powers), 1)))


def _side_by_side(sounds: Sequence[Array]) -> Array:
    """Return talkers × frames × channels, with silence after those that are shorter."""
    tracks = np.zeros((len(sounds), max(map(len, sounds)), sounds[0].shape[1]), np.float32)
    for track, sound in zip(tracks, sounds, strict=True):
        track[: len(sound)] = sound
    return tracks


def _read(path: Path, sfreq: int) -> Array:
    with open_audio(path) as file:
        sound = file.read()
        ratio = Fraction(sfreq, file.samplerate)
    if ratio != 1:
        from scipy.signal import resample_poly

        sound = resample_poly(sound, ratio.numerator, ratio.denominator)
    if not np.isfinite(sound).all():
        raise InputError(f'"{path}" holds samples that are NaN or infinite.')
    return sound.clip(-1, 1)
