"""The audio channel, as an envelope on the brain signal's timeline.

The channel may hold a waveform or an envelope, and which it is has to be detected. Two *readings*
are made of the channel x:

    direct      x
    rectified   |x − lowpass(x)|, with a one-pole low-pass at LOWEST_SOUND

An envelope has next to nothing above that frequency. So the channel holds a waveform if the
rectified reading varies by more than WAVEFORM_SHARE of the direct one's variance, and its envelope
is then the rectified reading. Otherwise it is the direct reading minus its floor.
"""

import math
from pathlib import Path

import numpy as np

from rtdecode.decoding.filters import History
from rtdecode.dsp.bridge import Bridge
from rtdecode.dsp.jit import compiled, finite
from rtdecode.dsp.resample import Resampler, as_floats, resample
from rtdecode.speech.audio import open_audio
from rtdecode.stream.timeline import Timeline
from rtdecode.support.arrays import Array

LOWEST_SOUND = 40.0  # Hz: below this a channel carries an envelope or drift, not sound
LOWEST_WAVEFORM_RATE = 200.0  # Hz: a slower channel is taken to hold an envelope
WAVEFORM_SHARE = 0.15  # of the direct reading's variance, that a waveform's rectified one exceeds

# These are shares for each sample at the output's rate.
MEAN_WEIGHT = 0.1  # of the sample in the running means, about which the variances are taken
FORGETTING = 1e-3  # by which the running comparison of the variances decays
FLOOR_RISE = 1e-4  # of its distance to the direct reading, by which the floor creeps up

KEPT = 120.0  # seconds of the envelopes that can still be read
WHOLE_VOICE_RATE = 6000.0  # Hz: a channel at least this fast cuts off little of a voice
COMPARED_RATE = 16.0  # Hz, at which the two readings of a recorded channel are compared
FLOOR_PERCENTILE = 0.5  # of a recorded envelope, which is taken for silence
LEVEL_DECAY = 0.3  # seconds: the time constant of the level that the operator sees


class Demodulator:
    """Turn `n_channels` at `sfreq` Hz into their envelopes at `rate` Hz, causally."""

    def __init__(self, sfreq: float, rate: float, n_channels: int) -> None:
        self._low_pass_weight = 1 - math.exp(-2 * math.pi * LOWEST_SOUND / sfreq)
        self._may_be_waveform = sfreq >= LOWEST_WAVEFORM_RATE
        self._low_passed = np.full(n_channels, np.nan)
        self._resampler = Resampler(sfreq, rate, 2 * n_channels)
        self._state = np.zeros((4, n_channels))  # `_choose_reading` names the rows
        self._state[:3] = np.nan

    def readings(self, values: Array) -> Array:
        """Return samples × (2 × channels) at the input's rate: direct readings, then rectified."""
        readings = np.empty((len(values), 2 * values.shape[1]))
        values = np.ascontiguousarray(values, np.float64)
        _make_readings(values, self._low_pass_weight, self._low_passed, readings)
        return readings

    def process(self, values: Array) -> Array:
        """Take the next samples × channels, and return as much of the envelopes as they give."""
        n_ready = self._resampler.feed(self.readings(values))
        readings = self._resampler.take(n_ready)
        envelopes = np.empty((len(readings), values.shape[1]), np.float32)
        _choose_reading(readings, self._may_be_waveform, self._state, envelopes)
        return envelopes


@compiled
def _make_readings(values: Array, weight: float, low_passed: Array, out: Array) -> None:
    n_channels = values.shape[1]
    for t in range(len(values)):
        for c in range(n_channels):
            x = values[t, c]
            if finite(low_passed[c]):
                low_passed[c] = low_passed[c] + weight * (x - low_passed[c])
            else:
                low_passed[c] = x
            out[t, c] = x
            out[t, n_channels + c] = abs(x - low_passed[c])


@compiled
def _choose_reading(readings: Array, may_be_waveform: bool, state: Array, out: Array) -> None:
    n_channels = out.shape[1]
    direct_mean = state[0]
    rectified_mean = state[1]
    floor = state[2]
    excess = state[3]  # of the rectified reading's variance; above 0 for a waveform
    for t in range(len(readings)):
        for c in range(n_channels):
            direct = readings[t, c]
            rectified = readings[t, n_channels + c]
            direct_deviation = direct - direct_mean[c]
            rectified_deviation = rectified - rectified_mean[c]
            new_excess = rectified_deviation**2 - WAVEFORM_SHARE * direct_deviation**2
            if finite(new_excess):
                excess[c] += new_excess - FORGETTING * excess[c]
                direct_mean[c] = direct_mean[c] + MEAN_WEIGHT * direct_deviation
                rectified_mean[c] = rectified_mean[c] + MEAN_WEIGHT * rectified_deviation
            else:  # the means start afresh, at the first sample and after NaN
                direct_mean[c] = direct
                rectified_mean[c] = rectified

            if finite(direct):
                if floor[c] < direct:
                    floor[c] = floor[c] + FLOOR_RISE * (direct - floor[c])
                else:
                    floor[c] = direct

            if may_be_waveform and excess[c] > 0:
                out[t, c] = rectified
            else:
                out[t, c] = direct - floor[c]


def channel_envelope(values: Array, sfreq: float) -> Array:
    """Return the magnitude of a whole recorded channel: rectified if it is a waveform.

    Both `values` and the result are one-dimensional and at `sfreq` Hz. What is missing, and too
    long to bridge, becomes 0.
    """
    bridged = Bridge(sfreq, 1).process(as_floats(values[:, None]), is_last=True)
    readings = Demodulator(sfreq, sfreq, 1).readings(bridged)
    if sfreq >= LOWEST_WAVEFORM_RATE:
        changes = np.diff(resample(readings, sfreq, COMPARED_RATE), axis=0)
        direct_power, rectified_power = np.nansum(changes**2, axis=0)
        if rectified_power > WAVEFORM_SHARE * direct_power:
            return np.nan_to_num(readings[:, 1])
    envelope = bridged[:, 0]
    return np.nan_to_num(envelope - np.nanpercentile(envelope, FLOOR_PERCENTILE))


def low_passed_envelope(audio: Path, sfreq: float, rate: float) -> Array | None:
    """Return an audio file's envelope at `rate`, as a channel at `sfreq` would give it.

    That is None if the channel carries the whole voice, or no waveform at all.
    """
    if not LOWEST_WAVEFORM_RATE <= sfreq < WHOLE_VOICE_RATE:
        return None
    with open_audio(audio) as sound:
        waveform = sound.read()
        low_passed = resample(waveform, sound.samplerate, sfreq)
    mono = low_passed.mean(axis=1, keepdims=True)
    rectified = Demodulator(sfreq, rate, 1).readings(mono)[:, 1:]
    return np.maximum(resample(rectified, sfreq, rate)[:, 0], 0)


class Sound:
    """The recent envelopes of the audio channels.

    Parameters
    ----------
    sfreq, rate : float
        The sampling rates in Hz of the audio channels, and of their envelopes.
    n_channels : int
        How many audio channels there are.
    brain : Timeline
        The brain signal's.
    of_audio : Timeline or None
        The audio stream's; None if the sound is on channels of the brain's stream.

    Attributes
    ----------
    level : float
        The peak of the latest sound, as a share of the loudest so far.
    """

    def __init__(
        self, sfreq: float, rate: float, n_channels: int, brain: Timeline, of_audio: Timeline | None
    ) -> None:
        self._sfreq = sfreq
        self.rate = rate
        self.n_channels = n_channels
        self._brain = brain
        self._of_audio = of_audio
        self._demodulator = Demodulator(sfreq, rate, n_channels)
        self._history = History(math.ceil(KEPT * rate), n_channels)
        self.level = 0.0
        self._loudest = 0.0

    def append(self, values: Array) -> None:
        """Take the next samples × channels of the sound, with NaN where they are missing."""
        envelopes = self._demodulator.process(values)
        if not len(envelopes):
            return
        is_known = np.isfinite(envelopes.sum(axis=1))
        self._history.append(envelopes, is_known.astype(np.float32))
        peak = float(envelopes[is_known].max(initial=0))
        self._loudest = max(self._loudest, peak)
        seconds = len(envelopes) / self.rate
        decayed = self.level * math.exp(-seconds / LEVEL_DECAY)
        self.level = max(decayed, peak / (self._loudest or 1))

    def read(self, start: int, stop: int) -> Array:
        """Return samples × channels of the envelopes, with 0 where they are unknown.

        Sample i is at the brain's signal time i / `rate`.
        """
        if self._of_audio is None:
            envelopes, _ = self._history.read(float(start), 1.0, stop - start)
            return envelopes
        # Each whole second goes by the clock fits at its start, however the reads are cut.
        block_size = round(self.rate)
        parts = [np.zeros((0, self.n_channels), np.float32)]
        while start < stop:
            block_start = start // block_size * block_size
            position, clock_ratio = self._position_in(self._of_audio, block_start)
            position += (start - block_start) * clock_ratio
            n_samples = min(stop, block_start + block_size) - start
            envelopes, _ = self._history.read(position, clock_ratio, n_samples)
            parts.append(envelopes)
            start += n_samples
        return np.concatenate(parts)

    def _position_in(self, of_audio: Timeline, sample: int) -> tuple[float, float]:
        """Return where a sample of the brain's timeline lies in the audio stream's.

        Both count at `rate`. The second value is how far the position moves for each sample.
        """
        brain_sample = sample / self.rate * self._brain.sfreq
        brain_line = self._brain.clock.line_at_sample(brain_sample)
        stamp = float(brain_line.stamp_of(brain_sample))
        audio_sample, audio_ratio = of_audio.clock.sample_at(stamp)
        clock_seconds_per_signal_second = brain_line.period * self._brain.sfreq
        return audio_sample / self._sfreq * self.rate, audio_ratio * clock_seconds_per_signal_second
