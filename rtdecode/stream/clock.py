"""Fitting a device's sample clock to its timestamps.

A stamp is the time at which a sample was taken plus a delay, which may jitter or wobble. Each
second of stamps is summarised as one point (sample, stamp), and a straight line is fitted to the
last two minutes of points. A stamp's *lateness* is how far it lies after that line.

With T the nominal period (1 / the declared rate), and the points centred on their mean,

    tᵢ = sampleᵢ × T                    the time by the declared rate
    dᵢ = stampᵢ − tᵢ                    the delay
    drift = Σ tᵢ dᵢ / (Σ tᵢ² + σ² / τ²)
    period = T × (1 + drift)

where σ is the standard deviation of the least-squares residuals, and τ is `LIKELY_DRIFT`. That is
the posterior mean under a normal prior on the drift (ridge regression).

Some drivers' stamps creep away from the true time and then step back to it, in a *sawtooth*. The
line follows neither the creep nor the step, which is called the sawtooth's *edge*.
"""

from bisect import bisect_right
from collections import deque
from typing import NamedTuple

import numpy as np

from rtdecode.stream.stamps import is_derived
from rtdecode.support.arrays import Array

N_POINTS = 120  # in a fit, at one a second
N_PAST_FITS = 600  # that are kept, at one a second, for converting past times and samples
FIT_DELAY = 0.1  # seconds before a fit applies, so that it exists whenever it is asked for
LIKELY_DRIFT = 1e-3  # the prior's standard deviation of the drift
CRYSTAL_DRIFT = 2e-3  # no crystal is further than this from its declared rate
CHUNKED_SHARE = 0.3  # if more of the stamps are derived from others, whole chunks were stamped

# A point is an outlier if it misses the line by OUTLIER_SECONDS + OUTLIER_DEVIATIONS × σ.
OUTLIER_SECONDS = 0.004
OUTLIER_DEVIATIONS = 4
N_POINTS_FOR_NOISE = 5  # with fewer, σ is not relied on

LARGEST_WOBBLE = 0.2  # seconds; wireless headsets' drivers reach 0.15
WOBBLE_MEMORY = 120  # seconds for which stamps count as wobbling after a sawtooth's edge
WOBBLE_PERCENTILES = (5, 95)  # of the residuals, which count as the trough and the peak
N_POINTS_FOR_WOBBLE = 8  # with fewer, the wobble is not measured
N_RECENT_POINTS = 10  # in which a sawtooth's creep is looked for
NOISE_OF_LOSS = 0.003  # seconds: the σ above which the points may be following lost samples


class Line(NamedTuple):
    """A clock fit: sample number `sample` was taken at `stamp`, and one every `period` seconds.

    The fit is current from the time `valid_from` on.
    """

    valid_from: float
    sample: float
    stamp: float
    period: float

    def stamp_of(self, sample: float | Array) -> float | Array:
        """Return the time at which a sample, or each of several, was taken."""
        return self.stamp + (sample - self.sample) * self.period


class Point(NamedTuple):
    """A sample's number, which may be fractional, and its time in seconds."""

    sample: float
    stamp: float


class Clock:
    """A straight line from sample number to time, refitted every second.

    A time or a sample is converted by the fit that was current at that time, so the result does
    not depend on when the conversion is made.

    Parameters
    ----------
    sfreq : float
        The declared sampling rate in Hz, which holds until the first fit.
    first_stamp : float
        The time of sample 0, in seconds.

    Attributes
    ----------
    wobble : float
        The seconds, from trough to peak, by which the stamps swing slowly about the line.
    n_seconds : int
        How many seconds of stamps have been observed.
    """

    def __init__(self, sfreq: float, first_stamp: float) -> None:
        self._nominal_period = 1 / sfreq
        self._lines = [Line(-np.inf, 0.0, first_stamp, self._nominal_period)]
        self._points: deque[Point] = deque(maxlen=N_POINTS)
        self._outlier: Point | None = None  # the latest point, if it missed the line
        self._noise = 0.0  # σ, in seconds
        self._last_step_back = -np.inf  # this and the next are values of `n_seconds`
        self._last_edge = -np.inf
        self.wobble = 0.0
        self.n_seconds = 0

    @property
    def line(self) -> Line:
        """The latest fit."""
        return self._lines[-1]

    def line_at_time(self, stamp: float) -> Line:
        """Return the fit that was current at a time."""
        n_begun = bisect_right(self._lines, (stamp,))  # lines compare by `valid_from` first
        return self._lines[max(n_begun - 1, 0)]

    def line_at_sample(self, sample: float) -> Line:
        """Return the fit that was current at a sample."""
        for line in reversed(self._lines):
            if line.stamp_of(sample) >= line.valid_from:
                return line
        return self._lines[0]

    def sample_at(self, stamp: float) -> tuple[float, float]:
        """Return the sample number at a time, and the true rate over the declared one."""
        line = self.line_at_time(stamp)
        sample = line.sample + (stamp - line.stamp) / line.period
        return sample, self._nominal_period / line.period

    def observe(self, numbers: Array, stamps: Array) -> float:
        """Refit with another second of stamps.

        Parameters
        ----------
        numbers, stamps : array, shape (n_samples,)
            Each sample's number, and its stamp in seconds.

        Returns
        -------
        float
            The seconds by which the stamps have stepped for good, or 0. Two outliers in a row
            show such a step, and the earlier points are then moved by it.
        """
        self.n_seconds += 1
        point = self._summarise(numbers, stamps)
        miss = point.stamp - float(self.line.stamp_of(point.sample))
        step = 0.0
        if self._is_outlier(miss):
            if self._outlier is None:  # one stray point proves nothing
                self._outlier = point
                return 0.0
            if self._is_abrupt(point, miss) and self.is_sawtooth_edge(miss):
                self._points.append(self._outlier)
            else:
                step = miss
                moved = [Point(sample, stamp + step) for sample, stamp in self._points]
                self._points = deque(moved, maxlen=N_POINTS)
        self._outlier = None
        self._points.append(point)
        self._refit(latest_sample=float(numbers[-1]))
        return step

    def is_sawtooth_edge(self, step: float, local_drift: float = 0.0) -> bool:
        """Return whether a step in the stamps only undoes their creeping away from the true time.

        That is so if they had crept the other way faster than a crystal can, or if they keep
        stepping back, which no loss of samples explains. The answer is remembered.

        Parameters
        ----------
        step : float
            The seconds by which the stamps became later, or earlier if negative.
        local_drift : float
            The spacing of the last few stamps over the nominal period, minus 1, if it is known.
        """
        if abs(step) > LARGEST_WOBBLE:
            return False
        drift = local_drift or self._recent_drift()
        is_edge = bool(drift * np.sign(step) < -CRYSTAL_DRIFT)
        if step < 0 and not is_edge:
            is_edge = self._note_step_back()
        if is_edge:
            self._last_edge = self.n_seconds
        return is_edge

    def _note_step_back(self) -> bool:
        """Remember that the stamps stepped back, and return whether they keep doing so."""
        seconds_since_last = self.n_seconds - self._last_step_back
        self._last_step_back = self.n_seconds
        if self._is_wobbling:
            return True
        if seconds_since_last >= WOBBLE_MEMORY:
            return False
        # The step before was taken to be lasting, and what came before it was moved.
        while len(self._points) > max(seconds_since_last, 1):
            self._points.popleft()
        return True

    @property
    def _is_wobbling(self) -> bool:
        return self.n_seconds - self._last_edge < WOBBLE_MEMORY

    def _is_outlier(self, miss: float) -> bool:
        threshold = OUTLIER_SECONDS + OUTLIER_DEVIATIONS * self._noise
        return len(self._points) >= N_POINTS_FOR_NOISE and abs(miss) >= threshold

    def _is_abrupt(self, point: Point, miss: float) -> bool:
        """Return whether a step also shows against the declared rate, and so is real."""
        last = self._points[-1]
        nominal_interval = (point.sample - last.sample) * self._nominal_period
        change_of_delay = point.stamp - last.stamp - nominal_interval
        return miss > 0 or change_of_delay < -OUTLIER_SECONDS

    def _recent_drift(self) -> float:
        """Return the median drift from point to point, which is robust to a sawtooth's edges."""
        if len(self._points) < 3:
            return 0.0
        samples, stamps = np.array(self._points)[-N_RECENT_POINTS:].T
        drifts = np.diff(stamps) / (np.diff(samples) * self._nominal_period) - 1
        drift = float(np.median(drifts))
        median_deviation = np.median(np.abs(drifts - drift))
        is_steady = median_deviation < abs(drift) / 3
        return drift if is_steady else 0.0

    def _summarise(self, numbers: Array, stamps: Array) -> Point:
        """Return the sample and time that best stand for a stretch of stamps."""
        lateness = stamps - self.line.stamp_of(numbers)
        if is_derived(stamps, self._nominal_period).mean() > CHUNKED_SHARE:
            # Stamped a chunk at a time, on arrival: never early, so the least late is the truest.
            best = lateness.argmin()
            return Point(float(numbers[best]), float(stamps[best]))
        middle = float(numbers.mean())
        return Point(middle, float(self.line.stamp_of(middle) + np.median(lateness)))

    def _refit(self, latest_sample: float) -> None:
        """Fit a line to the points, by the equations at the top of this module."""
        samples, stamps = np.array(self._points).T
        anchor = Point(float(samples.mean()), float(stamps.mean()))
        times = (samples - anchor.sample) * self._nominal_period
        delays = stamps - anchor.stamp - times
        sum_of_squares = times @ times
        drift = times @ delays / sum_of_squares if len(times) > 2 else 0.0
        residuals = delays - drift * times
        self._noise = float(np.std(residuals))

        self.wobble = 0.0
        if self._follows_loss(delays):
            anchor = self._points[-1]
        else:
            if drift:  # a few noisy points must not suggest an unlikely rate
                drift *= sum_of_squares / (sum_of_squares + (self._noise / LIKELY_DRIFT) ** 2)
            if len(residuals) >= N_POINTS_FOR_WOBBLE:
                self.wobble = float(np.ptp(np.percentile(residuals, WOBBLE_PERCENTILES)))
        self._add_line(anchor, self._nominal_period * (1 + float(drift)), latest_sample)

    def _add_line(self, anchor: Point, period: float, latest_sample: float) -> None:
        """Let the line through `anchor` take over shortly after the latest sample."""
        line = Line(0.0, anchor.sample, anchor.stamp, period)
        valid_from = max(float(line.stamp_of(latest_sample)) + FIT_DELAY, self.line.valid_from)
        self._lines = [*self._lines[-N_PAST_FITS:], line._replace(valid_from=valid_from)]

    def _follows_loss(self, delays: Array) -> bool:
        """Return whether the points stray from the line as lost samples would make them.

        Where jitter hides each single loss, the delay is a random walk that never falls. The
        latest point then says more about the present than the mean of all points does.
        """
        if len(delays) < N_POINTS_FOR_NOISE or self._noise < NOISE_OF_LOSS or self._is_wobbling:
            return False
        changes = np.diff(delays)  # seconds a second, so they compare with a drift
        has_risen = changes.mean() > LIKELY_DRIFT and changes.mean() > changes.std() / 2
        never_falls = changes.min() > -2 * OUTLIER_SECONDS
        return bool(has_risen and never_falls)
