"""The audio channel, as an envelope on the brain signal's timeline."""

import math
from pathlib import Path

import numpy as np

from rtdecode.align.demodulation import LOWEST_WAVEFORM_RATE, WAVEFORM_SHARE, Demodulator
from rtdecode.decoding.history import History
from rtdecode.dsp.bridge import Bridge
from rtdecode.dsp.resample import as_floats, resample
from rtdecode.speech.audio import open_audio
from rtdecode.stream.timeline import Timeline
from rtdecode.support.arrays import Array

KEPT = 120.0  # seconds of the envelopes that can still be read
WHOLE_VOICE_RATE = 6000.0  # Hz: a channel at least this fast cuts off little of a voice
COMPARED_RATE = 16.0  # Hz, at which the two readings of a recorded channel are compared
FLOOR_PERCENTILE = 0.5  # of a recorded envelope, which is taken for silence
LEVEL_DECAY = 0.3  # seconds: the time constant of the level that the operator sees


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
