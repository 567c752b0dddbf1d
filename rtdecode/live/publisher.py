"""Results as LSL streams."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rtdecode.decoding.decision import Decision
from rtdecode.decoding.events import AnyEvent
from rtdecode.live.log import to_json
from rtdecode.models.model import Model
from rtdecode.sensors.layout import Layout
from rtdecode.stream.outlet import marker_outlet, open_outlet
from rtdecode.support.arrays import Array

SECONDS_KEPT = 60  # that wait for a slow consumer


class Publisher:
    """Publish NAME-variates, -scores, -probabilities, -attention, -tracking, -decisions, -events.

    A candidate that is not in the present trial has NaN as its score and its attention.

    Each sample is stamped with the moment of the signal that it is about. An outlet never waits
    for its consumers, so this may run on the decoding thread.
    """

    def __init__(
        self, name: str, model: Model, names: Sequence[str], stamp_of: Callable[[Any], Any]
    ) -> None:
        self._stamp_of = stamp_of
        self._rate = model.rate
        self._n_variates = model.n_variates
        tags = {"method": model.method, "delay": model.delay}

        def number_outlet(suffix: str, kind: str, sfreq: float, labels: Sequence[str]) -> Any:
            unknown = ("",) * len(labels)
            layout = Layout(f"{name}-{suffix}", "", sfreq, tuple(labels), unknown, unknown)
            return open_outlet(layout, kind, "float32", tags, SECONDS_KEPT)

        numbered = [f"variate {number}" for number in range(1, model.n_variates + 1)]
        variate_names = model.record.variate_names or numbered
        self._variates = number_outlet("variates", "Variates", model.rate, variate_names)
        self._probabilities = number_outlet(
            "probabilities", "Probabilities", 0.0, [*names, "(none)"]
        )
        self._scores = number_outlet("scores", "Scores", 0.0, names)
        self._attention = number_outlet("attention", "Attention", 0.0, names)
        self._tracking = number_outlet("tracking", "Tracking", 0.0, ["tracking"])
        self._names = tuple(names)
        self._channels = {name: channel for channel, name in enumerate(names)}
        self._decisions = marker_outlet(f"{name}-decisions", tags)
        self._events = marker_outlet(f"{name}-events", tags)

    def variates(self, first: int, variates: Array) -> None:
        """Publish samples × variates, of which the first has this number."""
        stamp = self._stamp_of((first + len(variates) - 1) / self._rate)
        if variates.shape[1] != self._n_variates:  # under `auto`, each refit has its own number
            n_lacking = max(self._n_variates - variates.shape[1], 0)
            variates = np.pad(variates[:, : self._n_variates], [(0, 0), (0, n_lacking)])
        self._variates.push_chunk(variates, float(stamp))

    def __call__(self, event: AnyEvent) -> None:
        # liblsl reads a timestamp of 0.0 as "now", which suits the start event.
        stamp = float(self._stamp_of(event.signal_time)) if event.event != "start" else 0.0
        if isinstance(event, Decision):
            self._decisions.push_sample([event.best], stamp)
            self._publish_numbers(event, stamp)
        else:
            self._events.push_sample([to_json(event)], stamp)

    def _publish_numbers(self, decision: Decision, stamp: float) -> None:
        if self._probabilities.have_consumers():
            row = self._on_all_channels(decision, decision.probabilities, absent=0.0)
            _push(self._probabilities, np.append(row, decision.none), stamp)
        if self._scores.have_consumers():
            _push(self._scores, self._on_all_channels(decision, decision.scores), stamp)
        if decision.attention is not None and self._attention.have_consumers():
            _push(self._attention, self._on_all_channels(decision, decision.attention), stamp)
        if decision.tracking is not None and self._tracking.have_consumers():
            _push(self._tracking, np.array([decision.tracking]), stamp)

    def _on_all_channels(self, decision: Decision, values: Array, absent: float = np.nan) -> Array:
        if decision.names == self._names:
            return values
        row = np.full(len(self._names), absent)
        row[[self._channels[name] for name in decision.names]] = values
        return row


def _push(outlet: Any, row: Array, stamp: float) -> None:
    outlet.push_chunk(row.astype(np.float32)[None], stamp)
