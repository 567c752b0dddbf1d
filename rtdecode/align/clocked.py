"""Speech that keeps time with the stream's clock rather than with its declared rate.

The *clock ratio* is the stream's true rate over its declared one, and so the seconds of signal time
that pass in one second of speech.
"""

from typing import NamedTuple

from rtdecode.stream.clock import Clock

LOWEST_RATIO = 0.88  # that is believed; it is further from 1 since lost samples lower the ratio
HIGHEST_RATIO = 1.03
REFINING = 10.0  # seconds in which a better clock fit still revises when a sample was taken


def is_plausible(clock_ratio: float) -> bool:
    """Tell whether a fitted ratio is believed. If not, the speech keeps to the declared rate."""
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
        """Return the alignment of speech that began at a sample, as a trigger code tells."""
        stamp = float(clock.line_at_sample(sample).stamp_of(sample))
        return cls(clock, sfreq, stamp, sample)

    def pause(self, stamp: float, seconds: float) -> None:
        """Tell that the sound stood still for `seconds`, from `stamp` on."""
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
