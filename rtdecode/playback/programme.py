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
    """What a playlist needs: its files' highest rate, the most channels, and its seconds."""

    sfreq: int
    n_channels: int
    seconds: float


class Slot(NamedTuple):
    """A trial in the programme."""

    item: Item
    start: int  # its first frame
    tracks: Array  # talkers × frames × channels
    attenuation: float  # the factor that keeps it within the level limit

    @property
    def stop(self) -> int:
        return self.start + self.tracks.shape[1]


def format_of(items: Sequence[Item]) -> Format:
    rates = []
    widths = []
    seconds = 0.0
    for item in items:
        lengths = []
        for talker in item.talkers:
            with open_audio(talker.audio) as file:
                rates.append(file.samplerate)
                lengths.append(file.frames / file.samplerate)
                # A talker on the left alone needs a right channel to be absent from.
                widths.append(
                    file.channels if talker.channel is None else max(talker.channel + 1, 2)
                )
        seconds += max(lengths)
    return Format(max(rates), max(widths), seconds)


class Programme:
    """All the trials, loaded at once.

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
        distinct = list(dict.fromkeys(items))
        n_tracks = max(len(item.talkers) for item in distinct)
        n_bytes = 4 * format_of(distinct).seconds * sfreq * n_channels * n_tracks
        limits.check_memory("The stimuli", n_bytes, "Play fewer at once.")

        loaded = {item: self._load(item, limit) for item in distinct}
        self.slots: list[Slot] = []
        start = round(lead_in * sfreq)
        for item in items:
            self.slots.append(Slot(item, start, *loaded[item]))
            start = self.slots[-1].stop + round(pause * sfreq)
        self.n_frames = self.slots[-1].stop + round(LEAD_OUT * sfreq)
        self._stops = [slot.stop for slot in self.slots]

    def slots_within(self, start: int, stop: int) -> list[Slot]:
        """Return the trials that sound in frames `start` to `stop`."""
        first = bisect_right(self._stops, start)
        last = bisect_right(self._stops, stop)
        return [slot for slot in self.slots[first : last + 1] if slot.start < stop]

    def _load(self, item: Item, limit: float) -> tuple[Array, float]:
        sounds = [self._placed(talker) for talker in item.talkers]
        tracks = np.zeros((len(sounds), max(map(len, sounds)), self._n_channels), np.float32)
        for track, sound in zip(tracks, sounds, strict=True):
            track[: len(sound)] = sound
        highest = float(np.abs(tracks).sum(axis=0).max())
        attenuation = limit / highest if highest > limit else 1.0
        tracks *= attenuation
        return tracks, attenuation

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
