"""The lines of the console's chart: the leaders' evidence or probabilities over the last minute."""

from collections import deque
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from rtdecode.decoding.decision import Decision
from rtdecode.decoding.events import Event

SHOWN = 60.0  # seconds of signal
STEP = 0.2  # seconds between points
N_PLOTTED = 4  # candidates
N_TALKERS = 6  # up to which each talker has a line, in a style of their own
N_KEPT = 5 * N_PLOTTED  # candidates at each point, so that one that takes the lead has a past


class _Point(NamedTuple):
    signal_time: float
    values: dict[str, float]  # by candidate, the highest first


class Chart:
    """Keep a point every STEP seconds, and join the points to lines."""

    def __init__(self) -> None:
        self._points: deque[_Point] = deque(maxlen=round(SHOWN / STEP))
        self._are_talkers = False
        self._is_search = False

    def clear(self) -> None:
        self._points.clear()

    def take_decision(self, decision: Decision) -> None:
        values = decision.evidence if decision.attention is None else decision.attention
        if values is not None and self._is_due(decision.signal_time):
            self._are_talkers = decision.attention is not None
            highest = np.argsort(-values)[:N_KEPT]
            by_name = {decision.names[index]: float(values[index]) for index in highest}
            self._points.append(_Point(decision.signal_time, by_name))

    def take_position(self, position: Event) -> None:
        """Take a search's likeliest place. Nothing is known of the other recordings then."""
        self._is_search = True
        if self._is_due(position.signal_time):
            self._points.append(_Point(position.signal_time, {position.best: position.probability}))

    def lines(self, since: float) -> list[dict[str, Any]]:
        """Return the lines as JSON for the page, from a signal time on.

        Each has a "name", and its "pieces" as lists of (signal time, value). A line is broken
        wherever its value is unknown. Its "rank" chooses its style, and is None for one that no
        longer leads.
        """
        points = [point for point in self._points if point.signal_time >= since]
        if not points:
            return []
        leaders = list(points[-1].values)[:N_PLOTTED]
        if self._are_talkers and len(points[-1].values) <= N_TALKERS:
            leaders = sorted(points[-1].values)
        names = dict.fromkeys(leaders)
        if self._is_search:
            names |= dict.fromkeys(name for point in points for name in point.values)
        return [
            {
                "name": name,
                "pieces": _pieces(points, name),
                "rank": leaders.index(name) if name in leaders else None,
            }
            for name in names
        ]

    def _is_due(self, signal_time: float) -> bool:
        """Return whether a step has passed since the last point, give or take rounding."""
        return not self._points or signal_time >= self._points[-1].signal_time + STEP - 1e-6


def _pieces(points: list[_Point], name: str) -> list[list[tuple[float, float]]]:
    stretches = groupby(points, key=lambda point: name in point.values)
    return [
        [(round(point.signal_time, 2), round(point.values[name], 3)) for point in stretch]
        for is_known, stretch in stretches
        if is_known
    ]
