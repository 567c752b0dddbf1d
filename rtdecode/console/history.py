"""The leading candidates' evidence over the last minute, for the browser's chart."""

from collections import deque
from typing import Any, NamedTuple

SHOWN = 60.0  # seconds of signal
STEP = 0.2  # seconds between points
N_PLOTTED = 4  # candidates
N_KEPT = 5 * N_PLOTTED  # candidates at each point, so that one that takes the lead has a past
NO_TRIAL = 0  # the trial number of a search's points


class Point(NamedTuple):
    signal_time: float
    trial: int
    values: dict[str, float]  # by candidate, the highest first


class EvidenceHistory:
    """Keep a point every STEP seconds, and join the points to lines."""

    def __init__(self) -> None:
        self._points: deque[Point] = deque(maxlen=round(SHOWN / STEP))

    def is_due(self, signal_time: float) -> bool:
        """Tell whether a step has passed since the last point, give or take rounding."""
        return not self._points or signal_time >= self._points[-1].signal_time + STEP - 1e-6

    def append(self, point: Point) -> None:
        self._points.append(point)

    def clear(self) -> None:
        self._points.clear()

    def lines(self, now: float) -> list[dict[str, Any]]:
        """Return, as JSON for the page, a line for each candidate that led at its trial's end.

        Each has a name, its points as (signal time, value), and a rank if it is leading now.
        """
        points = [point for point in self._points if point.signal_time > now - SHOWN]
        if not points:
            return []
        leaders = {}  # by trial, as of its last point
        for point in points:
            leaders[point.trial] = list(point.values)[:N_PLOTTED]

        curves: dict[tuple[int, str], list[tuple[float, float]]] = {}  # by trial and candidate
        for point in points:
            names = list(point.values) if point.trial == NO_TRIAL else leaders[point.trial]
            for name in names:
                if name in point.values:
                    curve = curves.setdefault((point.trial, name), [])
                    curve.append((round(point.signal_time, 2), round(point.values[name], 3)))

        latest_trial = points[-1].trial
        lines = []
        for (trial, name), curve in curves.items():
            is_leading = trial == latest_trial and name in leaders[trial]
            rank = leaders[trial].index(name) if is_leading else None
            lines.append({"name": name, "points": curve, "rank": rank})
        return lines
