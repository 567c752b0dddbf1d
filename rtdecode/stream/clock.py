"""Fitting a device's sample clock to its timestamps."""

from bisect import bisect_right
from collections import deque
from typing import NamedTuple

import numpy as np

from rtdecode.dsp.stage import Array

POINTS = 120  # one a second
KEPT = 600  # past fits
SETTLING = 0.1  # seconds before a fit applies, so that it exists whenever it is asked for
LIKELY_DRIFT = 1e-3
OUTLYING = 0.004  # seconds


class Line(NamedTuple):
    valid_from: float
    sample: float
    stamp: float
    period: float

    def stamp_of(self, sample: float | Array) -> float | Array:
        return self.stamp + (sample - self.sample) * self.period


class Clock:
    """A straight line from sample number to time, refitted every second.

    Each question is answered by the fit that was current at the time asked about, so the answer
    does not depend on when it is asked.
    """

    def __init__(self, sfreq: float, first_stamp: float) -> None:
        self._nominal = 1 / sfreq
        self._lines = [Line(-np.inf, 0.0, first_stamp, self._nominal)]
        self._points: deque[tuple[float, float]] = deque(maxlen=POINTS)
        self._outliers: list[tuple[float, float]] = []
        self._noise = 0.0

    @property
    def line(self) -> Line:
        return self._lines[-1]

    def line_at(self, stamp: float) -> Line:
        return self._lines[max(bisect_right(self._lines, (stamp,)) - 1, 0)]

    def line_for(self, sample: float) -> Line:
        """Return the fit that was current at a sample."""
        return next(
            (line for line in reversed(self._lines) if line.stamp_of(sample) >= line.valid_from),
            self._lines[0],
        )

    def sample_at(self, stamp: float) -> tuple[float, float]:
        """Return the sample number at a time, and the true rate over the declared one."""
        line = self.line_at(stamp)
        return line.sample + (stamp - line.stamp) / line.period, self._nominal / line.period

    def observe(self, numbers: Array, stamps: Array) -> float:
        """Refit with another second of stamps. Return the size of a step in them, or 0."""
        point, step = self._point(numbers, stamps), 0.0
        miss = point[1] - float(self.line.stamp_of(point[0]))
        if len(self._points) < 5 or abs(miss) < OUTLYING + 4 * self._noise:
            self._outliers.clear()
            self._points.append(point)
        else:
            self._outliers.append(point)
            if len(self._outliers) < 2:
                return 0.0
            # Too small to be seen as a gap, but lasting: move the past along with it.
            step = miss
            moved = [(sample, stamp + step) for sample, stamp in self._points]
            self._points.clear()
            self._points.extend([*moved, point])
            self._outliers.clear()
        self._refit(float(numbers[-1]))
        return step

    def _point(self, numbers: Array, stamps: Array) -> tuple[float, float]:
        """Return the sample and time that best stand for a stretch of stamps."""
        lateness = stamps - self.line.stamp_of(numbers)
        steps = np.diff(stamps) / self._nominal
        if np.mean((np.abs(steps - 1) < 1e-4) | (np.abs(steps) < 0.1)) > 0.3:
            # Stamped a chunk at a time, on arrival: never early, so the least late is the truest.
            best = lateness.argmin()
            return float(numbers[best]), float(stamps[best])
        middle = float(numbers.mean())
        return middle, float(self.line.stamp_of(middle) + np.median(lateness))

    def _refit(self, latest: float) -> None:
        samples, stamps = np.array(self._points).T
        centre, mean = samples.mean(), stamps.mean()
        x = (samples - centre) * self._nominal
        y = stamps - mean - x
        drift = x @ y / (x @ x) if len(x) > 2 else 0.0
        self._noise = float(np.std(y - drift * x))
        if drift:  # a few noisy points must not suggest an unlikely rate
            drift *= x @ x / (x @ x + (self._noise / LIKELY_DRIFT) ** 2)
        line = Line(0.0, float(centre), float(mean), self._nominal * (1 + float(drift)))
        valid_from = max(float(line.stamp_of(latest)) + SETTLING, self.line.valid_from)
        self._lines = [*self._lines[-KEPT:], line._replace(valid_from=valid_from)]
