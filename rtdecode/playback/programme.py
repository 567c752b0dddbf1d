"""The whole sound of a playlist: its trials end to end, with each talker at a gain of their own."""

from bisect import bisect_right
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtdecode.playback.playlist import Item, Talker
from rtdecode.speech.audio import open_audio
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

LEAD_OUT = 0.5  # seconds of silence after the last trial


class Format(NamedTuple):
    """What a playlist needs: its files' highest rate, the most channels, and their seconds."""

    sfreq: int
    n_channels: int
    seconds: float


class Slot(NamedTuple):
    """A trial in the programme."""

    item: Item
    start: int  # its first frame
    sounds: tuple[Array, ...]  # each talker's frames × channels, which trials share
    attenuation: float  # the factor that keeps it within the level limit

    @property
    def stop(self) -> int:
        return self.start + max(map(len, self.sounds))

    def tracks(self, first: int, last: int) -> Array:
        """Return talkers × frames × channels, for its own frames `first` to `last` at most."""
        return _side_by_side([sound[first:last] for sound in self.sounds]) * self.attenuation


def format_of(items: Sequence[Item]) -> Format:
    rates = []
    widths = []
    seconds = 0.0
    for talker in _distinct_talkers(items):
        with open_audio(talker.audio) as file:
            rates.append(file.samplerate)
            seconds += file.frames / file.samplerate
            # A talker on the left alone needs a right channel to be absent from.
            widths.append(file.channels if talker.channel is None else max(talker.channel + 1, 2))
    return Format(max(rates), max(widths), seconds)


class Programme:
    """All the trials. Each sound is loaded at once, and only once.

    Parameters
    ----------
    items : sequence of Item
    sfreq, n_channels : int
        Of the sound that is made.
    lead_in, pause : float
        The seconds of silence before the first trial, and between two.
    limit : float
        The highest level that may come out, as a share of full scale. A trial whose talkers could
        together pass it, at any gains up to 1, is turned down as a whole.

    Attributes
    ----------
    slots : list of Slot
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
    ) -> None:
        self._sfreq = sfreq
        self._n_channels = n_channels
        self._items = items
        self._n_lead_in = round(lead_in * sfreq)
        self._n_pause = round(pause * sfreq)
        n_bytes = 4 * format_of(items).seconds * sfreq * n_channels
        limits.check_memory("The stimuli", n_bytes, "Play fewer at once.")

        self._sounds = {talker: self._placed(talker) for talker in _distinct_talkers(items)}
        mixtures = {item.talkers for item in items}
        self._attenuations = {talkers: self._attenuation(talkers, limit) for talkers in mixtures}
        self.begin_at(0)

    def begin_at(self, first: int) -> None:
        """Lay out the trials from number `first` on, after a lead-in."""
        self.slots: list[Slot] = []
        start = self._n_lead_in
        for item in self._items[first:]:
            sounds = tuple(self._sounds[talker] for talker in item.talkers)
            self.slots.append(Slot(item, start, sounds, self._attenuations[item.talkers]))
            start = self.slots[-1].stop + self._n_pause
        self.n_frames = self.slots[-1].stop + round(LEAD_OUT * self._sfreq)
        self._stops = [slot.stop for slot in self.slots]

    def n_over_by(self, frame: int) -> int:
        """Return how many of the slots have ended by a frame."""
        return bisect_right(self._stops, frame)

    def slots_within(self, start: int, stop: int) -> list[Slot]:
        """Return the trials that sound in frames `start` to `stop`."""
        first = self.n_over_by(start)
        last = self.n_over_by(stop)
        return [slot for slot in self.slots[first : last + 1] if slot.start < stop]

    def _attenuation(self, talkers: Sequence[Talker], limit: float) -> float:
        tracks = _side_by_side([self._sounds[talker] for talker in talkers])
        highest = float(np.abs(tracks).sum(axis=0).max())
        return limit / highest if highest > limit else 1.0

    def _placed(self, talker: Talker) -> Array:
        """Return a talker as frames × channels. A mono file is on all, unless it has its own."""
        sound = _read(talker.audio, self._sfreq)
        placed = np.zeros((len(sound), self._n_channels), np.float32)
        if talker.channel is not None:
            placed[:, talker.channel] = sound[:, 0]
        elif sound.shape[1] == 1:
            placed[:] = sound
        else:
            placed[:, : sound.shape[1]] = sound
        return placed


def _distinct_talkers(items: Sequence[Item]) -> list[Talker]:
    return list(dict.fromkeys(talker for item in items for talker in item.talkers))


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
