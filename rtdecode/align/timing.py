"""Telling the user what a stream's timestamps show: gaps, jumps, a wrong rate and wobble."""

from typing import NamedTuple

import numpy as np

from rtdecode.align.clocked import is_plausible
from rtdecode.decoding.events import ClockEvent, EventCallback, GapEvent, WarningEvent
from rtdecode.dsp.bridge import LONGEST_BRIDGE
from rtdecode.stream.clock import LARGEST_WOBBLE
from rtdecode.stream.timeline import SHORT_HOLE, Gap, Timeline


class RateError(NamedTuple):
    """A declared rate is doubted once it has been off by more than `share` for `seconds`."""

    share: float
    seconds: int


# Wobbling stamps can feign a small error for longer than a large one.
DOUBTED_RATES = (RateError(0.25, 5), RateError(0.03, 12), RateError(0.003, 40))
QUIET_BETWEEN_JUMPS = 5.0  # seconds after a jump of the clock in which no other is told
N_TELLING_STEPS = 3  # small steps ahead, at which hidden losses are warned of
ROUNDING = 1e-9  # seconds, so that a hole of just the longest length counts as short
TOLD_WOBBLE = 0.05  # seconds; half of it already costs a decoder much of its accuracy


class TimingReport:
    """Watch the brain signal's timeline.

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
        self._wobble_is_told = False

    @property
    def _now(self) -> float:
        return self._timeline.n / self._timeline.sfreq

    def take_gap(self, gap: Gap) -> None:
        """Count the samples that the timeline has just found missing, and tell if they are many."""
        seconds = gap.n_samples / self._timeline.sfreq
        if seconds <= self.longest_bridge + ROUNDING:
            self.n_in_holes += gap.n_samples
        else:
            self.n_in_gaps += gap.n_samples
        if seconds > min(SHORT_HOLE, self.longest_bridge) + ROUNDING:
            self._tell_gap(self._now - seconds, seconds)

    def take_jump(self, seconds: float) -> None:
        """Tell what it means that the stamps have jumped ahead by `seconds`, or back."""
        if self.outage:
            self._tell_gap(self._now, self.outage)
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
        if self._n_steps_ahead == N_TELLING_STEPS:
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
        if not self._wobble_is_told and clock.wobble > TOLD_WOBBLE:
            self._wobble_is_told = True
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

    def _tell_gap(self, start: float, seconds: float) -> None:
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
