"""Where a run's events go: to callbacks, the log and LSL streams. None can hold up decoding."""

import json
import shutil
import sys
import threading
from collections import deque
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import numpy as np

from rtdecode.decoding.decision import Decision
from rtdecode.decoding.events import AnyEvent, Event, EventCallback, WarningEvent
from rtdecode.models.model import Model
from rtdecode.signals.info import ChannelInfo
from rtdecode.signals.recording import Marker
from rtdecode.stream.outlet import marker_outlet, open_outlet
from rtdecode.support.arrays import Array
from rtdecode.support.display import inform
from rtdecode.support.errors import InputError, message_of
from rtdecode.support.writing import free_numbered_path

FREQUENT = ("decision", "position", "status")
BACKLOG = 10_000  # events, past which frequent ones are skipped; past ten times that, all are
STUCK_AFTER = 5.0  # seconds that a consumer may make no progress at the end
# What `PendingEvents` keeps.
MAX_EVENTS = 10_000
MAX_SCORES = 200_000  # in all the decisions that are kept
MIN_DECISIONS = 20

SECONDS_KEPT = 60  # that an LSL outlet buffers for a slow consumer


class BackgroundDelivery:
    """Call `consumer` with each event, in order, on a thread of its own.

    If it lags or fails, `on_warning` is called with a warning.

    Attributes
    ----------
    trouble : str or None
        The first reason for which the consumer has missed an event.
    """

    def __init__(
        self, consumer: EventCallback, name: str, on_warning: Callable[[Event], object]
    ) -> None:
        self._consumer = consumer
        self._name = name
        self._on_warning = on_warning
        self._queue: SimpleQueue[AnyEvent | None] = SimpleQueue()  # None ends it
        self._n_delivered = 0
        self._is_skipping = False
        self._has_failed = False
        self.trouble: str | None = None
        self._thread = threading.Thread(target=self._run, name="rtdecode-delivery", daemon=True)
        self._thread.start()

    def __call__(self, event: AnyEvent) -> None:
        n_waiting = self._queue.qsize()
        limit = BACKLOG if event.event in FREQUENT else 10 * BACKLOG
        if n_waiting >= limit:
            if not self._is_skipping:
                self._is_skipping = True
                behind = f"It is {n_waiting:,} events behind."
                self._warn("misses decisions until it catches up.", behind)
            return
        if n_waiting <= BACKLOG // 2:
            self._is_skipping = False
        self._queue.put(event)

    def close(self) -> None:
        """Wait until all is delivered, unless the consumer is stuck."""
        self._queue.put(None)
        n_before = -1
        while self._thread.is_alive() and n_before != self._n_delivered:
            n_before = self._n_delivered
            self._thread.join(STUCK_AFTER)

    def _run(self) -> None:
        for event in iter(self._queue.get, None):
            try:
                self._consumer(event)
            except Exception as error:
                if not self._has_failed:
                    self._has_failed = True
                    self._warn("failed, and decoding goes on:", message_of(error))
            self._n_delivered += 1

    def _warn(self, consequence: str, cause: str) -> None:
        self.trouble = self.trouble or cause
        self._on_warning(WarningEvent(message=f"{self._name} {consequence} {cause}"))


class PendingEvents:
    """The events that a script has yet to wait for, in bounded memory.

    Decisions are large and many, so they are kept apart, and never push out a rarer event.
    """

    def __init__(self, n_candidates: int) -> None:
        n_decisions = min(max(MAX_SCORES // max(n_candidates, 1), MIN_DECISIONS), MAX_EVENTS)
        # Each event has its number beside it, which gives the order across the two queues.
        self._frequent: deque[tuple[int, AnyEvent]] = deque(maxlen=n_decisions)
        self._rare: deque[tuple[int, AnyEvent]] = deque(maxlen=MAX_EVENTS)
        self._count = 0

    def append(self, event: AnyEvent) -> None:
        self._count += 1
        queue = self._frequent if event.event in FREQUENT else self._rare
        queue.append((self._count, event))

    def take(self, kinds: Collection[str]) -> AnyEvent | None:
        """Drop events up to the first of these kinds, and return that one."""
        while self._frequent or self._rare:
            queues = [queue for queue in (self._frequent, self._rare) if queue]
            with_oldest = min(queues, key=lambda queue: queue[0][0])
            _, event = with_oldest.popleft()
            if event.event in kinds:
                return event
        return None

    def clear(self) -> None:
        self._frequent.clear()
        self._rare.clear()


def to_json(event: AnyEvent) -> str:
    return json.dumps(event.to_dict(), allow_nan=False)


class Log:
    """Write events as JSON Lines. An earlier log of the name is kept under a numbered one."""

    def __init__(self, path: str) -> None:
        self._path = Path(path)
        self._file = sys.stdout if path == "-" else None

    def __call__(self, event: AnyEvent) -> None:
        try:
            if self._file is None:
                self._set_aside_old()
                self._file = self._path.open("w", encoding="utf-8")
            self._file.write(to_json(event) + "\n")
            self._file.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise InputError(f'Cannot write "{self._path}": {error.strerror}.') from error

    def close(self) -> None:
        if self._file is not None and self._file is not sys.stdout:
            with suppress(OSError):  # every write was flushed, and any failure raised, at once
                self._file.close()

    def _set_aside_old(self) -> None:
        path = self._path
        if path.is_file() and not path.is_symlink() and path.stat().st_size:
            try:
                path.rename(free_numbered_path(path))
            except PermissionError:  # as on Windows, while another program has it open
                self._path = free_numbered_path(path)
                inform(f'Warning: "{path}" is in use, so the log goes to "{self._path}".')
        elif path.is_file() and path.stat().st_size and not str(path).startswith("/dev/"):
            # The link stays, and what it points to is rewritten.
            shutil.copy2(path, free_numbered_path(path))


class Publisher:
    """Publish a run's results as LSL streams.

    They are NAME-variates, -scores, -probabilities, -attention, -tracking, -decisions and -events.
    NAME-trials has the markers with which a script starts and ends its trials.

    A candidate that is not in the present trial has NaN as its score and its attention. An option
    that a script has labelled anew has no channel, and appears in the decisions and events alone.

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
            ch_info = ChannelInfo(f"{name}-{suffix}", "", sfreq, tuple(labels), unknown, unknown)
            return open_outlet(ch_info, kind, "float32", tags, SECONDS_KEPT)

        numbered = [f"variate {number}" for number in range(1, model.n_variates + 1)]
        variate_names = model.record.variate_names or numbered
        self._variates = number_outlet("variates", "Variates", model.rate, variate_names)
        self._probabilities = number_outlet(
            "probabilities", "Probabilities", 0.0, [*names, "(none)"]
        )
        self._scores = number_outlet("scores", "Scores", 0.0, names) if names else None
        self._attention = number_outlet("attention", "Attention", 0.0, names) if names else None
        self._tracking = number_outlet("tracking", "Tracking", 0.0, ["tracking"])
        self._names = tuple(names)
        self._channels = {name: channel for channel, name in enumerate(names)}
        self._decisions = marker_outlet(f"{name}-decisions", tags)
        self._events = marker_outlet(f"{name}-events", tags)
        self._trials = marker_outlet(f"{name}-trials", tags)

    def script_marker(self, marker: Marker) -> None:
        """Publish a marker that a script has made."""
        self._trials.push_sample([marker.whole_text], marker.stamp)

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
        if _is_wanted(self._scores):
            _push(self._scores, self._on_all_channels(decision, decision.scores), stamp)
        if decision.attention is not None and _is_wanted(self._attention):
            _push(self._attention, self._on_all_channels(decision, decision.attention), stamp)
        if decision.tracking is not None and self._tracking.have_consumers():
            _push(self._tracking, np.array([decision.tracking]), stamp)

    def _on_all_channels(self, decision: Decision, values: Array, absent: float = np.nan) -> Array:
        if decision.names == self._names:
            return values
        row = np.full(len(self._names), absent)
        for name, value in zip(decision.names, values, strict=True):
            if name in self._channels:
                row[self._channels[name]] = value
        return row


def _is_wanted(outlet: Any) -> bool:
    return outlet is not None and outlet.have_consumers()


def _push(outlet: Any, row: Array, stamp: float) -> None:
    outlet.push_chunk(row.astype(np.float32)[None], stamp)
