"""Finding onsets in the audio channel: of beeps and pulses, or of known speech.

`OnsetFinder` finds the opening of known speech by normalised cross-correlation, as in `follower`.
`BeepFinder` finds beeps and pulses on a channel that may carry speech too, as follows.

A beep comes out of quiet, is loud, rises at once, and holds its level until it ends. Speech swells
and fades, and its clicks are faint beside its vowels.

The channel is cut into frames, of which only the highest and the lowest value are kept. Each frame
is tried as a beep's first. Of the quiet before it, the middle of the range is the *baseline*, and
half of the range is the *noise*. A later frame's *level* is its furthest distance from the
baseline, and the *peak* is the highest level during the rise.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtdecode.support.arrays import Array
from rtdecode.sync.follower import R_TO_FIND, TEMPLATE_DURATION, Follower, Templates, best_match
from rtdecode.sync.sound import Sound

FRAME = 0.005  # seconds, or one sample if that is longer
QUIET = 0.2  # seconds before a beep
RISE = 0.015  # seconds in which it reaches its peak, or falls from it
PLATEAU = 0.08  # seconds after the rise in which a fall is looked for
BATCH = 0.25  # seconds of first frames that are tried at a time
LOUDNESS_MEMORY = 60  # seconds: the time constant with which the loudest sound is forgotten

CONTRAST = 8.0  # the least peak, in multiples of the noise
ABOVE_NOISE = 2  # the multiple of the noise above which a level is not quiet
LOUD = 0.4  # the least peak, as a share of the loudest sound
OVERSHOOT = 1.15  # the highest level after the rise, as a share of the peak
FALLEN = 0.75  # the share of the peak below which a beep has ended
RESIDUE = 0.04  # the share of the peak that may remain after its end, besides the noise

STEP = 0.5  # seconds of possible onsets that one search covers, and the least between two onsets
SHORTEST_TEMPLATE = 0.5  # seconds
R_MARGIN = 0.02  # by which an opening must correlate better than the speech that is playing


class BeepFinder:
    """Find the sample at which each beep or pulse begins, on a channel sampled at `sfreq` Hz."""

    def __init__(self, sfreq: float) -> None:
        self._frame_size = max(round(FRAME * sfreq), 1)  # samples

        def n_frames(seconds: float, at_least: int) -> int:
            return max(round(seconds * sfreq / self._frame_size), at_least)

        self._n_quiet = n_frames(QUIET, at_least=4)
        self._n_rise = n_frames(RISE, at_least=1)
        self._n_plateau = n_frames(PLATEAU, at_least=3)
        self._n_batch = n_frames(BATCH, at_least=4)
        # From a beep's first frame on, with room for the fall and for quiet after it.
        self._n_ahead = 4 * self._n_rise + self._n_plateau + 1

        batch_duration = self._n_batch * self._frame_size / sfreq
        self._decay = np.exp(-batch_duration / LOUDNESS_MEMORY)  # for each batch
        self._loudest = 0.0
        self._pending = np.zeros(0)
        self._first_pending = 0  # a sample number, as is the next
        self._not_before = 0

    def read(self, values: Array) -> Iterator[int]:
        """Take the channel's next samples, and yield the first sample number of each beep."""
        self._pending = np.concatenate([self._pending, values])
        n_needed = (self._n_quiet + self._n_batch + self._n_ahead) * self._frame_size
        step = self._n_batch * self._frame_size
        while len(self._pending) >= n_needed:
            yield from self._search_batch(self._pending[:n_needed])
            self._pending = self._pending[step:]
            self._first_pending += step

    def _search_batch(self, values: Array) -> Iterator[int]:
        if not np.isfinite(values).all():
            return
        frames = values.reshape(-1, self._frame_size)
        highs = frames.max(axis=1)
        lows = frames.min(axis=1)
        amplitude = float(highs.max() - lows.min()) / 2
        self._loudest = max(self._loudest * self._decay, amplitude)

        # From here on there is a row for each frame of the batch.
        quiet_highs = self._frames_before(highs)
        quiet_lows = self._frames_before(lows)
        highest = quiet_highs.max(axis=1)
        lowest = quiet_lows.min(axis=1)
        baselines = (highest + lowest) / 2
        noise = (highest - lowest) / 2
        above = self._frames_ahead(highs) - baselines[:, None]
        below = baselines[:, None] - self._frames_ahead(lows)
        levels = np.maximum(above, below)
        peaks = levels[:, : self._n_rise + 1].max(axis=1)

        is_loud = (peaks > CONTRAST * noise) & (peaks > LOUD * self._loudest)
        has_begun = levels[:, 0] > ABOVE_NOISE * noise
        for row in np.flatnonzero(is_loud & has_begun).tolist():
            start = (self._n_quiet + row) * self._frame_size
            if self._first_pending + start < self._not_before:
                continue
            peak = peaks[row]
            # The quiet's last frames may hold the start of the rise, and are left out here.
            early = slice(None, -self._n_rise)
            early_noise = (quiet_highs[row, early].max() - quiet_lows[row, early].min()) / 2
            if self._is_rectangular(levels[row, self._n_rise :] / peak, early_noise / peak):
                # The beep's first sample is the first that passes a third of its peak.
                has_risen = np.abs(values[start:] - baselines[row]) > peak / 3
                yield self._first_pending + int(start + has_risen.argmax())
                self._not_before = self._first_pending + start + self._n_quiet * self._frame_size

    def _frames_before(self, frames: Array) -> Array:
        """Return batch × quiet: what comes before each frame of the batch."""
        return sliding_window_view(frames, self._n_quiet)[: self._n_batch]

    def _frames_ahead(self, frames: Array) -> Array:
        """Return batch × ahead: each frame of the batch, and what follows it."""
        return sliding_window_view(frames[self._n_quiet :], self._n_ahead)[: self._n_batch]

    def _is_rectangular(self, levels: Array, noise: float) -> bool:
        """Return whether the levels after a rise hold, or else fall to quiet at once.

        Both arguments are shares of the peak.
        """
        if not levels.max() < OVERSHOOT:
            return False
        fallen = np.flatnonzero(levels[: self._n_plateau] < FALLEN)
        if not len(fallen):
            return True
        after_fall = levels[fallen[0] + self._n_rise + 1 :]
        return bool((after_fall < RESIDUE + ABOVE_NOISE * noise).all())


class FoundOnset(NamedTuple):
    """Which speech was found to begin in the audio channel, and at what signal time."""

    heard: int  # the index of the speech
    signal_time: float


class OnsetFinder:
    """Watch the audio channel for the opening of any known speech.

    `latency` is how many seconds after a moment its sound is sure to have arrived.
    """

    def __init__(self, speech: Templates, sound: Sound, latency: float) -> None:
        self._speech = speech
        self._sound = sound
        self._latency = latency
        rate = speech.rate
        shortest_speech = min(
            duration - opening / rate
            for duration, opening in zip(speech.durations, speech.openings, strict=True)
        )
        self._length = round(np.clip(shortest_speech, SHORTEST_TEMPLATE, TEMPLATE_DURATION) * rate)
        every_speech = range(len(speech.durations))
        self._templates = speech.templates(every_speech, speech.openings, self._length)
        self._step = round(STEP * rate)
        self._next_sample = -self._step  # the earliest at which the next search can find an opening
        self._not_before = -np.inf  # a signal time

    def is_due(self, now: float) -> bool:
        """Return whether all the sound for the next search is in, at signal time `now`."""
        stop = self._next_sample + self._step + self._length
        return now >= stop / self._speech.rate + self._latency

    def search(self, playing: Follower | None) -> FoundOnset | None:
        """Search the next step of the sound. `playing` follows the trial under way, if any."""
        rate = self._speech.rate
        first = self._next_sample - 1  # since `best_match` takes no peak at the very edge
        self._next_sample += self._step
        sound = self._sound.read(first, first + self._step + self._length + 1)
        match = best_match(self._templates, sound)
        found_at = (first + match.shift) / rate
        if match.correlation < R_TO_FIND or found_at < self._not_before:
            return None
        # Among many candidates, some opening will resemble the middle of what is playing.
        if self._correlation_of(playing, found_at, first) > match.correlation - R_MARGIN:
            return None
        self._not_before = found_at + STEP
        leading_silence = self._speech.openings[match.template] / rate
        return FoundOnset(match.template, found_at - leading_silence)

    def _correlation_of(self, playing: Follower | None, signal_time: float, first: int) -> float:
        """Return how well the speech that is playing explains the sound from `signal_time` on.

        It is sought a step further each way than the opening was, from the sample `first` on.
        """
        if playing is None or playing.heard is None:
            return -np.inf
        onset, _ = playing.base.locate(0.0)
        speech_time = signal_time - onset - playing.delay
        start = max(round(speech_time * self._speech.rate), 0)
        template = self._speech.templates([playing.heard], [start], self._length)
        sound = self._sound.read(first - self._step, first + 2 * self._step + self._length)
        return best_match(template, sound).correlation
