"""Following known speech through the audio channel, by normalised cross-correlation.

A *template* is a stretch of the envelope of known speech. It is slid along the envelope of the
audio channel, and the *match* is the shift at which Pearson's r between the two is largest. Both
envelopes are at the model's rate, and are compressed by a square root first.

`Follower` repeats that search throughout a trial, to keep the trial's alignment true.

*Speech time* counts from the start of the speech, and *signal time* from the first sample of the
brain signal. Both are in seconds. The *base* alignment, from a marker or the like, gives the signal
time at which each speech time t should be heard. The *delay* is how much later the sound really is:

    signal time = base(t) + delay(t)

Once a second, the delay is measured by finding the last few seconds of speech in the audio
channel. A straight line is fitted to the latest measurements (tᵢ, dᵢ), whose means are t̄ and d̄:

    delay(t) = d̄ + drift × (t − t̄)
    drift = Σ (tᵢ − t̄) dᵢ / (Σ (tᵢ − t̄)² + λ),   λ = (LIKELY_ERROR / LIKELY_DRIFT)²

The ridge λ keeps a few noisy measurements from suggesting an unlikely drift. Each fit applies only
to speech that comes after the sound that it rests on, so the alignment stays causal.
"""

from bisect import bisect_left
from collections import deque
from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtdecode.decoding.onset import Alignment
from rtdecode.support.arrays import Array, unit_length
from rtdecode.sync.sound import Sound

TEMPLATE_DURATION = 3.0  # seconds of speech that are compared at a time
R_TO_FIND = 0.75  # the least correlation at which speech is found anew
R_TO_FOLLOW = 0.6  # the least at which speech that was found before is found again
SOUNDING_LEVEL = 0.3  # of the compressed envelope; below it the speech has not yet begun
N_BEFORE_SOUNDING = 4  # samples before that level that belong to the speech's opening

FIRST_SEARCH = 1.5  # the speech time at which the first template ends
SEARCH_EVERY = 1.0  # seconds
SEARCH_RADIUS = 0.5  # seconds either way from where the sound is expected
SETTLING = 0.25  # seconds from the arrival of a fit's sound until the fit applies
SMALLEST_JUMP = 0.012  # seconds: a change beyond this, seen twice, is a jump rather than drift
LIKELY_DRIFT = 5e-4  # the prior's standard deviation of the drift, in seconds a second
LIKELY_ERROR = 0.002  # seconds: the standard deviation of one measurement
N_FITTED = 60  # the latest measurements that the line is fitted to
LONGEST_PAUSE = 10.0  # seconds for which the sound may stand still, and be found again
TEMPLATE_AFTER_PAUSE = 2.0  # seconds of speech that are compared to find it again


_VALID_FROM = attrgetter("valid_from")


class Match(NamedTuple):
    """Which template fits the sound best, where, and how well."""

    template: int  # its index
    shift: float  # samples from the start of the sound to the start of the template
    correlation: float


def best_match(templates: Array, sound: Array) -> Match:
    """Return the template and the shift that correlate best with any channel of the sound.

    The shift is refined to a fraction of a sample by parabolic interpolation. A parabola through
    the peak r₀ and its two neighbours r₋ and r₊ has its vertex (r₋ − r₊) / (2 (r₋ − 2r₀ + r₊))
    samples after the peak.

    Parameters
    ----------
    templates : array, versions × templates × length
        Compressed envelopes, from `Templates.templates`. The best version of each counts.
    sound : array, samples × channels
        The audio channels' envelopes, not yet compressed, and at least length + 2 samples long.

    Returns
    -------
    Match
        Its correlation is 0 if r is still rising at the first or the last shift.
    """
    length = templates.shape[2]
    compressed = np.sqrt(np.maximum(sound, 0))
    windows = sliding_window_view(compressed, length, axis=0)  # shifts × channels × length
    # shifts × channels × versions × templates
    correlations = np.tensordot(unit_length(windows, 2), unit_length(templates, 2), axes=(2, 2))
    r = correlations.max(axis=(1, 2))  # shifts × templates

    inner = r[1:-1]  # a peak needs a neighbour on each side
    inner_shift, template = np.unravel_index(inner.argmax(), inner.shape)
    shift = inner_shift + 1
    before, peak, after = r[shift - 1 : shift + 2, template]
    if not before <= peak > after:
        return Match(int(template), 0.0, 0.0)
    fraction = (before - after) / (2 * (before - 2 * peak + after))
    return Match(int(template), float(shift + fraction), float(peak))


class Templates:
    """The compressed envelopes of all the speech that may be heard, to cut templates from.

    An amplifier's channel carries only the low frequencies of a voice, whose envelope differs from
    the whole voice's. So each stimulus may have two versions.

    Parameters
    ----------
    envelopes : sequence of array
        The envelope of each stimulus.
    low_passed : sequence of array or None
        The envelope of each one's low frequencies, where that is known.
    rate : float
        The envelopes' sampling rate in Hz.

    Attributes
    ----------
    durations : list of float
        The duration of each stimulus, in seconds.
    openings : list of int
        The sample of each at which its leading silence ends.
    """

    def __init__(
        self, envelopes: Sequence[Array], low_passed: Sequence[Array | None], rate: float
    ) -> None:
        self.rate = rate
        self.durations = [len(envelope) / rate for envelope in envelopes]
        compressed = [_compressed(envelope) for envelope in envelopes]
        self.openings = [_opening(envelope) for envelope in compressed]
        self._versions = [compressed]
        if any(envelope is not None for envelope in low_passed):
            self._versions.append([_compressed(envelope) for envelope in low_passed])

    def templates(self, indices: Sequence[int], starts: Sequence[int], length: int) -> Array:
        """Return versions × templates × `length`, padded with zeros where the speech has ended.

        Template i is of the speech `indices[i]`, from its sample `starts[i]` on.
        """
        templates = np.zeros((len(self._versions), len(indices), length), np.float32)
        for rows, envelopes in zip(templates, self._versions, strict=True):
            for row, index, start in zip(rows, indices, starts, strict=True):
                part = envelopes[index][start : start + length]
                row[: len(part)] = part
        return templates


def _compressed(envelope: Array | None) -> Array:
    return np.zeros(0) if envelope is None else np.sqrt(envelope)


def _opening(compressed: Array) -> int:
    first_sounding = int((compressed > SOUNDING_LEVEL).argmax())
    return max(first_sounding - N_BEFORE_SOUNDING, 0)


class Measurement(NamedTuple):
    """The delay of the sound in seconds, at the speech time of a template's middle."""

    time: float
    delay: float


class _DelayLine(NamedTuple):
    """A fit of the delay, which applies from the speech time `valid_from` on."""

    valid_from: float
    mean_time: float
    mean_delay: float
    drift: float  # seconds of delay for each second of speech

    @classmethod
    def constant(cls, delay: float, valid_from: float) -> "_DelayLine":
        return cls(valid_from, mean_time=0.0, mean_delay=delay, drift=0.0)

    @classmethod
    def fit(cls, measurements: Sequence[Measurement], valid_from: float) -> "_DelayLine":
        times, delays = np.array(measurements).T
        centred = times - times.mean()
        ridge = (LIKELY_ERROR / LIKELY_DRIFT) ** 2
        drift = centred @ delays / (centred @ centred + ridge)
        return cls(valid_from, float(times.mean()), float(delays.mean()), float(drift))

    def delay_at(self, time: float) -> float:
        return self.mean_delay + self.drift * (time - self.mean_time)


class Follower:
    """An alignment that corrects another by where the speech is found in the audio channel.

    Parameters
    ----------
    base : Alignment
        The alignment to correct.
    delay : float
        The seconds of delay to assume until it has been measured.
    speech : Templates
        What may be heard.
    sound : Sound
        The audio channel.
    latency : float
        How many seconds after a moment its sound is sure to have arrived.

    Attributes
    ----------
    next_search : float
        The speech time at which the next template ends; infinite after `give_up`.
    heard : int or None
        The index of the speech that was last found.
    strength : float
        The correlation of the latest match.
    jump : float
        The seconds by which the latest search found the sound to have moved, or 0.
    measurements : deque of Measurement
        The latest ones as they were made, including those that were not believed.
    """

    def __init__(
        self, base: Alignment, delay: float, speech: Templates, sound: Sound, latency: float
    ) -> None:
        self.base = base
        self._speech = speech
        self._sound = sound
        self._latency = latency
        self.next_search = FIRST_SEARCH
        self.heard: int | None = None
        self.strength = 0.0
        self.jump = 0.0
        self.measurements: deque[Measurement] = deque(maxlen=N_FITTED)
        self._fitted: deque[Measurement] = deque(maxlen=N_FITTED)  # moved along with each jump
        self._lines = [_DelayLine.constant(delay, valid_from=-np.inf)]
        self._unconfirmed_jump: float | None = None

    @property
    def delay(self) -> float:
        """The seconds by which the sound now trails the base alignment."""
        if self.next_search == np.inf:
            return 0.0
        return self._lines[-1].delay_at(self.next_search)

    @property
    def drift(self) -> float:
        """The seconds by which the delay grows in each second."""
        return self._lines[-1].drift

    @property
    def has_searched(self) -> bool:
        return self.next_search > FIRST_SEARCH

    @property
    def is_over(self) -> bool:
        """Whether the speech has ended, or the longest one if none was found."""
        durations = self._speech.durations
        duration = max(durations) if self.heard is None else durations[self.heard]
        return self.next_search > duration + FIRST_SEARCH

    def locate(self, time: float) -> tuple[float, float]:
        """Return the signal time of speech time `time`, and signal seconds per speech second."""
        signal_time, clock_ratio = self.base.locate(time)
        n_earlier = bisect_left(self._lines, time, key=_VALID_FROM)
        line = self._lines[max(n_earlier - 1, 0)]
        return signal_time + line.delay_at(time), clock_ratio + line.drift

    def is_due(self, now: float) -> bool:
        """Return whether all the sound for the next search is in, at signal time `now`."""
        # The base is asked only about times that the signal has passed.
        start = max(self.next_search - TEMPLATE_DURATION, 0)
        signal_start, _ = self.base.locate(start)
        expected_end = signal_start + self.next_search - start + self.delay
        return now >= expected_end + SEARCH_RADIUS + self._latency

    def backdate(self) -> None:
        """Apply the latest fit from the trial's start. Only for a trial with no decision yet."""
        self._lines = [self._lines[-1]._replace(valid_from=-np.inf)]

    def give_up(self) -> None:
        """Leave the alignment uncorrected, from the first moment that nothing is decided on."""
        self._lines.append(_DelayLine.constant(0.0, valid_from=self.next_search + self._latency))
        self.next_search = np.inf

    def search(self) -> bool:
        """Measure the delay again. Return whether the sound was first found, or has jumped."""
        end = self.next_search
        self.next_search += SEARCH_EVERY
        self.jump = 0.0
        measurement = self._find(end) or self._find_after_pause(end)
        if measurement is None:
            return False
        self.measurements.append(measurement)
        return self._refit(measurement, valid_from=end + SEARCH_RADIUS + self._latency + SETTLING)

    def _find(self, end: float) -> Measurement | None:
        """Search for the speech that was being heard and, failing that, for any.

        The templates end at speech time `end`. Until a whole one has been compared, what was
        heard is chosen afresh each time.
        """
        speech = self._speech
        start = round(max(end - TEMPLATE_DURATION, 0) * speech.rate)
        length = round(end * speech.rate) - start
        first, sound = self._sound_around(start, length, end)

        attempts: list[Sequence[int]] = []
        if self.heard is not None and end > TEMPLATE_DURATION + SEARCH_EVERY:
            attempts.append([self.heard])
        attempts.append(range(len(speech.durations)))
        for indices in attempts:
            templates = speech.templates(indices, [start] * len(indices), length)
            match = best_match(templates, sound)
            self.strength = match.correlation
            best = indices[match.template]
            threshold = R_TO_FOLLOW if best == self.heard else R_TO_FIND
            if match.correlation >= threshold:
                self.heard = best
                return self._measurement(start, length, found_at=first + match.shift)
        return None

    def _find_after_pause(self, end: float) -> Measurement | None:
        """Search the latest sound for an earlier part of the speech, as after an underrun."""
        if self.heard is None:
            return None
        rate = self._speech.rate
        length = round(TEMPLATE_AFTER_PAUSE * rate)
        latest_start = max(round(end * rate) - length, 0)
        earliest_start = max(latest_start - round(LONGEST_PAUSE * rate), 0)
        starts = range(latest_start, earliest_start - 1, -round(SEARCH_RADIUS * rate))
        templates = self._speech.templates([self.heard] * len(starts), starts, length)
        first, sound = self._sound_around(latest_start, length, end)
        match = best_match(templates, sound)
        if match.correlation < R_TO_FIND:
            return None
        self.strength = match.correlation
        return self._measurement(starts[match.template], length, found_at=first + match.shift)

    def _sound_around(self, start: int, length: int, end: float) -> tuple[int, Array]:
        """Return the first sample of the sound in which a template is sought, and that sound.

        The template has `length` samples of speech from `start` on, up to speech time `end`.
        """
        rate = self._speech.rate
        radius = round(SEARCH_RADIUS * rate)
        expected, _ = self.base.locate(start / rate)
        delay = self._lines[-1].delay_at(end)
        first = round((expected + delay) * rate) - radius
        return first, self._sound.read(first, first + length + 2 * radius)

    def _measurement(self, start: int, length: int, found_at: float) -> Measurement:
        """Return the delay of a template that was found to begin at the sound's sample `found_at`.

        A template fits best by its middle, which the base's clock ratio moves against its start.
        """
        rate = self._speech.rate
        half_duration = length / rate / 2
        expected, clock_ratio = self.base.locate(start / rate)
        delay = found_at / rate - expected - half_duration * (clock_ratio - 1)
        return Measurement(start / rate + half_duration, delay)

    def _refit(self, measurement: Measurement, valid_from: float) -> bool:
        """Refit unless the measurement is an outlier. Return whether it is the first or a jump."""
        is_first = not self._fitted
        residual = measurement.delay - self._lines[-1].delay_at(measurement.time)
        is_jump = not is_first and abs(residual) > SMALLEST_JUMP
        if is_jump:
            previous = self._unconfirmed_jump
            if previous is None or abs(residual - previous) > SMALLEST_JUMP:
                self._unconfirmed_jump = residual
                return False
            # The earlier measurements still show the drift, once they are moved by the jump.
            moved = [Measurement(time, delay + residual) for time, delay in self._fitted]
            self._fitted = deque(moved, maxlen=N_FITTED)
            self.jump = residual
        self._unconfirmed_jump = None
        self._fitted.append(measurement)
        self._lines.append(_DelayLine.fit(self._fitted, valid_from))
        return is_first or is_jump
