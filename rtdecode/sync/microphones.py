"""The live talkers' microphones: finding them, and faults that would mimic an attention switch."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from statistics import median_low
from typing import TypeVar

import numpy as np

from rtdecode.decoding.events import Event, ResolvedEvent, WarningEvent
from rtdecode.options.reading import OnsetOptions
from rtdecode.signals import channels
from rtdecode.signals.info import ChannelInfo
from rtdecode.speech.stimuli import Stimuli
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

_Options = TypeVar("_Options", bound=OnsetOptions)

BLOCK = 2.0  # seconds that are judged at a time
N_BLOCKS = 5  # with a fault, after which it is reported
N_PAUSE_BLOCKS = 15  # in which all the microphones are silent, after which that is no pause
N_LEVEL_BLOCKS = 31  # the latest with speech, whose median range is the usual one
# Both are shares of that range.
SILENT = 1e-3
FAINT = 1e-2  # up to which a steady sound is just hiss
N_PARTS = 8  # of a block, whose levels are compared
STEADY = 8.0  # the levels of n samples of hiss differ by a factor of under 1 + STEADY / √n
CLIPPED = 0.01  # the share of a block's samples that are at its highest value
FEWEST_LEVELS = 16  # in such a block; faint noise has few, and many samples at each
ALL_SILENT = "all microphones silent"  # the cause of that warning
SAME = 0.999  # the correlation of two microphones; one that overhears the other is well below it


def with_microphones(
    options: _Options, stimuli: Stimuli, ch_info: ChannelInfo, warn: Callable[[str], object]
) -> tuple[_Options, Stimuli]:
    """Return the options and the stimuli, with the table's microphones among the audio channels.

    `ch_info` is that of the sound's stream. If it lacks a microphone and the stimulus table has
    files too, the live talkers are left out with a warning.
    """
    names = list(stimuli.microphones)
    found = channels.find(names, ch_info.labels, ch_info.what)
    if channels.ABSENT in found:
        name = names[found.index(channels.ABSENT)]
        problem = f"{stimuli.microphones[name]} Nor is it a channel of {ch_info.what}."
        if all(scene.is_live for scene in stimuli.table.values()):
            raise InputError(f"{problem} For microphones in another stream, give --audio-stream.")
        warn(f"{problem} The markers of live talkers are not used.")
        return options, stimuli.without_microphones()
    given = channels.find(options.audio_channels, ch_info.labels, ch_info.what)
    further = [name for name, index in zip(names, found, strict=True) if index not in given]
    if not further:
        return options, stimuli
    return replace(options, audio_channels=(*options.audio_channels, *further)), stimuli


class MicrophoneWatch:
    """Warn while a microphone is silent, is missing, clips, or copies another.

    Parameters
    ----------
    names : sequence of str
    sfreq : float
    emit : callable
        Takes a `warning` event with its cause as a fault begins, and `resolved` as it ends. It
        must fill in their signal time.
    are_all_the_speech : bool
        Whether the run has no other speech, so that a long silence on them all is a fault too.

    Attributes
    ----------
    is_silent : array of bool, shape (n_microphones,)
        In the latest block.
    """

    def __init__(
        self,
        names: Sequence[str],
        sfreq: float,
        emit: Callable[[Event], object],
        are_all_the_speech: bool,
    ) -> None:
        self._names = names
        self._emit = emit
        self._are_all_the_speech = are_all_the_speech
        self._block = np.empty((round(BLOCK * sfreq), len(names)))
        self._n_filled = 0
        self.is_silent = np.zeros(len(names), bool)
        self._ranges_of_speech: deque[float] = deque(maxlen=N_LEVEL_BLOCKS)
        self._n_blocks_with: Counter[str] = Counter()  # in a row, by each fault's cause
        self._reported: list[str] = []  # causes

    def take(self, values: Array) -> None:
        """Take the next samples × microphones, with NaN where they are missing."""
        while len(values):
            n_taken = min(len(values), len(self._block) - self._n_filled)
            self._block[self._n_filled : self._n_filled + n_taken] = values[:n_taken]
            values = values[n_taken:]
            self._n_filled += n_taken
            if self._n_filled == len(self._block):
                self._n_filled = 0
                self._judge(self._block)

    def _judge(self, block: Array) -> None:
        """Count a block's faults, and report those that persist and those that have gone.

        A block with the edge of a gap shows nothing. A pause on every microphone shows nothing of
        any single one.
        """
        is_known = np.isfinite(block)
        is_missing = np.count_nonzero(is_known, axis=0) == 0
        if not (is_known.all(axis=0) | is_missing).all():
            return
        block = np.where(is_known, block, 0.0)
        is_silent = self.is_silent = self._are_silent(block)
        if is_silent.all():
            if self._are_all_the_speech:
                self._count(ALL_SILENT, self._about_silence(), N_PAUSE_BLOCKS)
            return

        faults = dict(self._faults(block, is_silent, is_missing))
        for cause in self._n_blocks_with.keys() - faults.keys():
            del self._n_blocks_with[cause]
        for cause in [cause for cause in self._reported if cause not in faults]:
            self._reported.remove(cause)
            self._emit(ResolvedEvent(cause=cause, message=f"No longer: {cause}."))
        for cause, message in faults.items():
            self._count(cause, message, N_BLOCKS)

    def _count(self, cause: str, message: str, n_needed: int) -> None:
        self._n_blocks_with[cause] += 1
        if self._n_blocks_with[cause] == n_needed:
            self._reported.append(cause)
            self._emit(WarningEvent(message=message, cause=cause))

    def _are_silent(self, block: Array) -> Array:
        """Return, for each microphone, whether it has nothing or just hiss."""
        ranges = np.ptp(block, axis=0)
        levels = np.array([part.std(axis=0) for part in np.array_split(block, N_PARTS)])
        by_chance = 1 + STEADY / math.sqrt(len(block) / N_PARTS)
        is_steady = levels.max(axis=0) <= by_chance * levels.min(axis=0)
        if not is_steady.all():
            self._ranges_of_speech.append(float(ranges[~is_steady].max()))
        if not self._ranges_of_speech:
            return is_steady
        usual = median_low(self._ranges_of_speech)  # which a knock on a microphone does not move
        return ranges <= np.where(is_steady, FAINT, SILENT) * usual

    def _about_silence(self) -> str:
        who = (
            f'The microphone "{self._names[0]}" is'
            if len(self._names) == 1
            else "All the microphones are"
        )
        return (
            f"{who} silent, so there is no speech to follow. If anybody is speaking, check the "
            "sound card, its input and its cable."
        )

    def _faults(
        self, block: Array, is_silent: Array, is_missing: Array
    ) -> Iterator[tuple[str, str]]:
        """Yield each fault's cause and message."""
        for index, name in enumerate(self._names):
            if is_missing[index]:
                yield (
                    f"microphone {name} missing",
                    f'The microphone "{name}" gives no numbers (NaN), so no talker can be '
                    "recognised. Check the program that sends it.",
                )
            elif is_silent[index]:
                yield (
                    f"microphone {name} silent",
                    f'The microphone "{name}" is silent, so its talker cannot be recognised. If '
                    "they are speaking, check its cable, its battery and its mute switch.",
                )
            elif _clips(block[:, index]):
                yield (
                    f"microphone {name} clipping",
                    f'The microphone "{name}" clips. Turn its gain down.',
                )
        for first, second in combinations(np.flatnonzero(~is_silent).tolist(), 2):
            if abs(np.corrcoef(block[:, first], block[:, second])[0, 1]) > SAME:
                one, other = self._names[first], self._names[second]
                yield (
                    f"microphones {one} and {other} the same",
                    f'The microphones "{one}" and "{other}" carry the same sound. Check their '
                    "wiring, and that the input is not set to mono.",
                )


def _clips(values: Array) -> bool:
    n_at_highest = np.count_nonzero(values == values.max())
    is_flat_topped = n_at_highest > max(CLIPPED * len(values), 2)
    return bool(is_flat_topped) and len(np.unique(values)) >= FEWEST_LEVELS
