"""The live talkers' microphones: finding them, and faults that would mimic an attention switch."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import TypeVar

import numpy as np

from rtdecode.options.reading import OnsetOptions
from rtdecode.signals import channels
from rtdecode.signals.info import ChannelInfo
from rtdecode.speech.stimuli import Stimuli
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

_Options = TypeVar("_Options", bound=OnsetOptions)

BLOCK = 2.0  # seconds that are judged at a time
FIRST_REPORTED = 5  # blocks with a fault, after which it is reported
REPORTED_EVERY = 10  # further ones, so that the console's alarm stays for as long as the fault
SILENT = 1e-3  # of the largest range that any microphone has had
CLIPPED = 0.01  # the share of a block's samples that are at its highest value
FEWEST_LEVELS = 16  # in such a block; faint noise has few, and many samples at each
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
    """Call `warn` with a message while a microphone is silent, clips, or copies another."""

    def __init__(self, names: Sequence[str], sfreq: float, warn: Callable[[str], None]) -> None:
        self._names = names
        self._warn = warn
        self._block = np.empty((round(BLOCK * sfreq), len(names)))
        self._n_filled = 0
        self._largest_range = 0.0
        self._n_blocks_with: Counter[str] = Counter()  # by each fault's message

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
        """Count a block's faults, and warn of those that persist.

        A block with a gap, or with a pause on every microphone, shows nothing and is skipped.
        """
        if not np.isfinite(block).all():
            return
        ranges = np.ptp(block, axis=0)
        self._largest_range = max(self._largest_range, ranges.max())
        is_silent = ranges <= SILENT * self._largest_range
        if is_silent.all():
            return
        faults = list(self._faults(block, is_silent))
        self._n_blocks_with = Counter({fault: self._n_blocks_with[fault] + 1 for fault in faults})
        for fault, n_blocks in self._n_blocks_with.items():
            if n_blocks % REPORTED_EVERY == FIRST_REPORTED:
                self._warn(fault)

    def _faults(self, block: Array, is_silent: Array) -> Iterator[str]:
        for name, values, silent in zip(self._names, block.T, is_silent, strict=True):
            if silent:
                yield (
                    f'The microphone "{name}" is silent, so its talker cannot be recognised. If '
                    "they are speaking, check its cable, its battery and its mute switch."
                )
            elif _clips(values):
                yield f'The microphone "{name}" clips. Turn its gain down.'
        for first, second in combinations(np.flatnonzero(~is_silent).tolist(), 2):
            if abs(np.corrcoef(block[:, first], block[:, second])[0, 1]) > SAME:
                yield (
                    f'The microphones "{self._names[first]}" and "{self._names[second]}" carry the '
                    "same sound. Check their wiring, and that the input is not set to mono."
                )


def _clips(values: Array) -> bool:
    n_at_highest = np.count_nonzero(values == values.max())
    is_flat_topped = n_at_highest > max(CLIPPED * len(values), 2)
    return bool(is_flat_topped) and len(np.unique(values)) >= FEWEST_LEVELS
