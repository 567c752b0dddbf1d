"""Handing events to their consumers, so that none of those can hold up decoding."""

import threading
from collections import deque
from collections.abc import Callable, Collection
from queue import SimpleQueue

from rtdecode.decoding.events import AnyEvent, Event, EventCallback, WarningEvent
from rtdecode.support.errors import message_of

FREQUENT = ("decision", "position", "status")
BACKLOG = 10_000  # events, past which frequent ones are skipped; past ten times that, all are
STUCK_AFTER = 5.0  # seconds that a consumer may make no progress at the end
# What `PendingEvents` keeps.
MAX_EVENTS = 10_000
MAX_SCORES = 200_000  # in all the decisions that are kept
MIN_DECISIONS = 20


class BackgroundDelivery:
    """Call `consumer` with each event, in order. If it lags or fails, `on_warning` is told.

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
        n_decisions = min(max(MAX_SCORES // n_candidates, MIN_DECISIONS), MAX_EVENTS)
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
