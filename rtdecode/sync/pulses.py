"""An onset marker that comes again at a steady interval for as long as its speech plays.

Such pulses start no trials. Pulse n is sent n intervals into the speech, so its lateness is the
drift between the sound's clock and the brain signal's.
"""

from collections import deque

import numpy as np

from rtdecode.stream.timeline import Timeline
from rtdecode.sync.marker_tally import MarkerTally
from rtdecode.sync.timing import Clocked

MOST_MISSED = 2  # pulses in a row, after which the speech may have been started again
OFF_THE_BEAT = 0.05  # of the interval; a pulse that is further from its time says nothing of drift
LEAST_DRIFT = 1.5  # samples; a pulse may be off by less through rounding alone
JUST_BEFORE = 0.05  # seconds before its pulse from which a correction holds
# So many onsets at a steady interval, and at as many to their speech, look like pulses.
N_SUSPECT = 10
STEADY = 0.02  # the share by which their intervals may differ
LONGEST_INTERVAL = 2.5  # seconds


class Pulses:
    """Follow the pulses of the user's `interval` in seconds or, with None, notice any."""

    def __init__(self, interval: float | None, timeline: Timeline, tally: MarkerTally) -> None:
        self._interval = interval
        self._timeline = timeline
        self._tally = tally
        self._alignment: Clocked | None = None  # of the speech that is playing
        self._duration = 0.0  # seconds of that speech
        self._last_pulse = 0.0  # seconds after its onset
        self._drift = 0.0  # seconds by which it has come to be late
        self._onsets: deque[tuple[str, float]] = deque(maxlen=N_SUSPECT)  # texts and stamps

    def begin(self, alignment: Clocked, duration: float) -> None:
        """Note that speech of so many seconds has started."""
        self._alignment = alignment
        self._duration = duration
        self._last_pulse = 0.0
        self._drift = 0.0

    def end(self) -> None:
        """Note that the speech has been stopped."""
        self._alignment = None

    def take(self, stamp: float) -> bool:
        """Return whether an onset marker is only a pulse. If so, correct the speech's alignment."""
        interval = self._interval
        if interval is None or self._alignment is None:
            return False
        elapsed = stamp - self._alignment.stamp
        speech_time = elapsed - self._drift
        if not interval / 2 < speech_time < self._duration + interval / 2:
            return False
        lateness = speech_time - interval * round(speech_time / interval)
        is_on_the_beat = abs(lateness) < OFF_THE_BEAT * interval
        silence = elapsed - self._last_pulse
        if silence > (MOST_MISSED + 1.5) * interval:
            meaning = "go on with the speech" if is_on_the_beat else "start a new trial"
            self._tally.warn_once(
                "pulses",
                f"The pulses in {self._timeline.what} stop for {silence:.1f} s in the middle of "
                f"their speech. By their timing, those that follow were taken to {meaning}.",
            )
            if not is_on_the_beat:
                return False
        self._last_pulse = elapsed
        if is_on_the_beat and abs(lateness) > LEAST_DRIFT / self._timeline.sfreq:
            self._alignment.pause(stamp - lateness - JUST_BEFORE, lateness)
            self._drift += lateness
        return True

    def check_onset(self, text: str, stamp: float, duration: float) -> None:
        """Warn if onsets of speech that lasts `duration` seconds seem to be pulses."""
        self._onsets.append((text, stamp))
        texts, stamps = zip(*self._onsets, strict=True)
        if len(texts) < N_SUSPECT or len(set(texts)) > 1:
            return
        intervals = np.diff(stamps)
        interval = float(np.median(intervals))
        is_steady = np.abs(intervals - interval).max() < STEADY * interval
        if is_steady and interval < min(LONGEST_INTERVAL, duration / N_SUSPECT):
            self._tally.pulse_interval = interval
            self._tally.warn_once(
                "repeats",
                f'The onset "{text}" in {self._timeline.what} comes again every {interval:.2g} s, '
                "and starts the speech anew each time. If it is a pulse that goes on through the "
                f"speech, pass --pulse-interval {interval:.2g}.",
            )
