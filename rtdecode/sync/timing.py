"""Keeping speech in time with a stream's clock, and reporting gaps, jumps and a wrong rate.

Speech is aligned by the stream's fitted clock rather than by its declared rate.

The *clock ratio* is the stream's true rate over its declared one, and so the seconds of signal time
that pass in one second of speech.
"""

from typing import NamedTuple

import numpy as np

from rtdecode.decoding.events import ClockEvent, EventCallback, GapEvent, WarningEvent
from rtdecode.dsp.bridge import LONGEST_BRIDGE
from rtdecode.stream.clock import LARGEST_WOBBLE, Clock
from rtdecode.stream.timeline import SHORT_HOLE, Gap, Timeline

LOWEST_RATIO = 0.88  # that is believed; it is further from 1 since lost samples lower the ratio
HIGHEST_RATIO = 1.03
REFINING = 10.0  # seconds in which a better clock fit still revises when a sample was taken
QUIET_BETWEEN_JUMPS = 5.0  # seconds after a jump of the clock in which no other is reported
N_SUSPECT_STEPS = 3  # small steps ahead, at which hidden losses are warned of
ROUNDING = 1e-9  # seconds, so that a hole of just the longest length counts as short
REPORTED_WOBBLE = 0.05  # seconds; half of it already costs a decoder much of its accuracy


def is_plausible(clock_ratio: float) -> bool:
    """Return whether a clock ratio is plausible. If not, speech keeps to the declared rate."""
    return LOWEST_RATIO <= clock_ratio <= HIGHEST_RATIO


class _Pause(NamedTuple):
    speech_time: float
    seconds: float


class Clocked:
    """The alignment of speech that began at a timestamp, or at a sample.

    Parameters
    ----------
    clock : Clock
        The brain signal's fit from sample number to timestamp.
    sfreq : float
        Its declared rate in Hz.
    stamp : float
        The onset's timestamp, on that clock.
    sample : float, optional
        The onset's sample number, if that is what is known and `stamp` is only its estimate.
    """

    def __init__(
        self, clock: Clock, sfreq: float, stamp: float, sample: float | None = None
    ) -> None:
        self._clock = clock
        self._sfreq = sfreq
        self.stamp = stamp
        self._sample = sample
        onset_sample = clock.sample_at(stamp)[0] if sample is None else sample
        self._onset = onset_sample / sfreq  # a signal time
        self._final_stamp: float | None = None
        self._pauses: list[_Pause] = []

    @classmethod
    def at_sample(cls, clock: Clock, sfreq: float, sample: float) -> "Clocked":
        """Return the alignment of speech that began at a sample, such as a trigger code's."""
        stamp = float(clock.line_at_sample(sample).stamp_of(sample))
        return cls(clock, sfreq, stamp, sample)

    def pause(self, stamp: float, seconds: float) -> None:
        """Record that the sound stood still for `seconds`, from `stamp` on."""
        paused_before = sum(pause.seconds for pause in self._pauses)
        self._pauses.append(_Pause(stamp - self.stamp - paused_before, seconds))

    def locate(self, time: float) -> tuple[float, float]:
        """Return the signal time of speech time `time`, and the clock ratio."""
        paused = sum(pause.seconds for pause in self._pauses if pause.speech_time <= time)
        elapsed = time + paused
        sample, clock_ratio = self._clock.sample_at(self._onset_stamp(time) + elapsed)
        if not is_plausible(clock_ratio):
            return self._onset + elapsed, 1.0
        return sample / self._sfreq, clock_ratio

    def _onset_stamp(self, time: float) -> float:
        """Return the onset's timestamp, as well as it was known at speech time `time`."""
        if self._sample is None:
            return self.stamp
        if time >= REFINING and self._final_stamp is not None:
            return self._final_stamp
        line = self._clock.line_at_time(self.stamp + min(time, REFINING))
        stamp = float(line.stamp_of(self._sample))
        if time >= REFINING:
            self._final_stamp = stamp
        return stamp


class RateTolerance(NamedTuple):
    """A declared rate is doubted once it has been off by more than `share` for `seconds`."""

    share: float
    seconds: int


# Wobbling stamps can feign a small error for longer than a large one.
DOUBTED_RATES = (RateTolerance(0.25, 5), RateTolerance(0.03, 12), RateTolerance(0.003, 40))


class TimingReport:
    """Count the brain signal's lost samples, and report its gaps, jumps, wobble and a wrong rate.

    Attributes
    ----------
    longest_bridge : float
        The seconds up to which missing samples count as a hole, and not as a gap.
    n_in_holes, n_in_gaps : int
        The samples lost in holes that are short enough to bridge, and in longer gaps.
    outage : float
        The seconds for which the source has just been away, or 0.
    """

    def __init__(self, timeline: Timeline, emit: EventCallback) -> None:
        self._timeline = timeline
        self._emit = emit
        self.longest_bridge = LONGEST_BRIDGE
        self.n_in_holes = 0
        self.n_in_gaps = 0
        self.outage = 0.0
        self._last_jump = -np.inf
        self._n_steps_ahead = 0
        self._n_seconds_checked = 0
        self._rate_is_doubted = False
        self._wobble_is_reported = False

    @property
    def _now(self) -> float:
        return self._timeline.n / self._timeline.sfreq

    def take_gap(self, gap: Gap) -> None:
        """Count the samples just found missing, and emit a `gap` event if they are many."""
        seconds = gap.n_samples / self._timeline.sfreq
        if seconds <= self.longest_bridge + ROUNDING:
            self.n_in_holes += gap.n_samples
        else:
            self.n_in_gaps += gap.n_samples
        if seconds > min(SHORT_HOLE, self.longest_bridge) + ROUNDING:
            self._emit_gap(self._now - seconds, seconds)

    def take_jump(self, seconds: float) -> None:
        """Report that the stamps have jumped ahead by `seconds`, or back; count a small step."""
        if self.outage:
            self._emit_gap(self._now, self.outage)
            meaning = "The gap's true length is unknown, so a trial under way is out of step."
        elif abs(seconds) > LARGEST_WOBBLE and self._now > self._last_jump + QUIET_BETWEEN_JUMPS:
            meaning = "Markers are taken to be on the new clock."
        else:
            self._count_step(seconds)
            return
        self._last_jump = self._now
        way = "back" if seconds < 0 else "ahead"
        message = f"The timestamps of {self._timeline.what} jumped {way} by {abs(seconds):.3f} s."
        self._emit(
            ClockEvent(
                signal_time=self._now, seconds=round(seconds, 6), message=f"{message} {meaning}"
            )
        )

    def _count_step(self, seconds: float) -> None:
        """Warn of small steps that keep going ahead, as losses too small to be found do."""
        if seconds <= 0:
            return
        self._n_steps_ahead += 1
        if self._n_steps_ahead == N_SUSPECT_STEPS:
            message = (
                f"The timestamps of {self._timeline.what} keep stepping ahead by a few "
                "milliseconds, so samples seem to be lost that their jitter hides."
            )
            self._emit(WarningEvent(signal_time=self._now, message=message))

    def check_clock(self) -> None:
        """Warn of a wrong rate or of wobbling stamps, if the clock has been fitted anew."""
        clock = self._timeline.clock
        if clock.n_seconds == self._n_seconds_checked:
            return
        self._n_seconds_checked = clock.n_seconds
        message = None if self._rate_is_doubted else wrong_rate(self._timeline)
        if message:
            self._rate_is_doubted = True
            self._emit(
                WarningEvent(signal_time=self._now, message=f"{message} {self._meaning_of_rate()}")
            )
        if not self._wobble_is_reported and clock.wobble > REPORTED_WOBBLE:
            self._wobble_is_reported = True
            message = (
                f"The timestamps of {self._timeline.what} wobble by {1000 * clock.wobble:.0f} ms. "
                "They are smoothed, but a marker may still be off by half of that. A trigger or "
                "an audio channel would time the speech exactly."
            )
            self._emit(WarningEvent(signal_time=self._now, message=message))

    def _meaning_of_rate(self) -> str:
        clock_ratio = 1 / (self._timeline.clock.line.period * self._timeline.sfreq)
        cause = "Samples may be being lost. " if clock_ratio < 1 else ""
        followed = "the timestamps" if is_plausible(clock_ratio) else "the declared rate"
        return f"{cause}The speech is taken to keep to {followed}."

    def _emit_gap(self, start: float, seconds: float) -> None:
        self._emit(GapEvent(signal_time=start, duration=round(seconds, 6)))


def wrong_rate(timeline: Timeline) -> str | None:
    """Return a sentence if a stream's stamps have long shown another rate than it declares."""
    true_rate = 1 / timeline.clock.line.period
    error = abs(true_rate / timeline.sfreq - 1)
    n_seconds = timeline.clock.n_seconds
    if not any(error > limit.share and n_seconds >= limit.seconds for limit in DOUBTED_RATES):
        return None
    return (
        f"The timestamps of {timeline.what} show {true_rate:.1f} Hz, not the declared "
        f"{timeline.sfreq:g} Hz."
    )
