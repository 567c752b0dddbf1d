"""The console of a stored run, which can pause, step from trial to trial and go to any time.

The state at any moment is that of a board which has taken the events up to then. A copy of the
board is kept every so many events, so that a jump replays only those since the last copy.
"""

import threading
import time
from bisect import bisect_right
from collections.abc import Iterable
from typing import Any

from rtdecode.decoding.events import AnyEvent, Event, with_fields
from rtdecode.lab.console.board import Board
from rtdecode.lab.console.event_text import shown_time
from rtdecode.lab.console.state import ConsoleState
from rtdecode.support.clock import parse_elapsed, whole_minutes_and_seconds
from rtdecode.support.errors import InputError

COPY_EVERY = 1000  # events
STATUS_LASTS = 2.0  # seconds of signal
TIME_OF_DAY = "@"  # begins a time by the wall clock
FASTEST = 100.0  # times real time


class Rewinder:
    """Show a stored run at one moment, which moves on while it plays. Any thread may call it.

    Attributes
    ----------
    label : str
        What the page says of where the events come from.
    is_growing : bool
        Set this while more events will come, so that playing waits for them.
    """

    def __init__(self, label: str, speed: float = 1.0) -> None:
        self.label = label
        self.is_growing = False
        self._lock = threading.RLock()
        self._events: list[AnyEvent] = []
        self._times: list[float] = []  # from which each event is shown; they never fall
        self._ends: dict[int, int] = {}  # by trial, how many events there are up to its end
        self._statuses: list[Event] = []
        self._whole = Board()  # after all the events
        self._copies = [self._whole.copy()]

        self._board = Board()  # which is shown
        self._n_shown = 0  # events
        self._moment = 0.0  # a signal time
        self._speed = speed
        self._playing_since: float | None = None  # by time.monotonic; None while paused

    def extend(self, events: Iterable[AnyEvent]) -> None:
        """Take the run's next events."""
        with self._lock:
            for event in events:
                # A marker may be stamped ahead, and an onset is known only after its time.
                own = 0.0 if event.event == "marker" else shown_time(event)
                self._times.append(max(own, self._length))
                self._events.append(event)
                self._whole(event)
                if isinstance(event, Event) and event.event == "end":
                    self._ends[event.trial] = len(self._events)
                if len(self._events) % COPY_EVERY == 0:
                    self._copies.append(self._whole.copy())

    def add_status(self, status: Event) -> None:
        """Take a `status` event of a replay, which has the traces that no run stores."""
        self._statuses.append(status)

    def snapshot(self) -> ConsoleState:
        """Return the console's state at the present moment."""
        with self._lock:
            self._move_on()
            self._board(self._status())
            return self._board.snapshot()

    def has_played_all(self) -> bool:
        """Return whether the present moment is the run's end."""
        with self._lock:
            self._move_on()
            return self._is_at_the_end

    def controls(self) -> dict[str, Any]:
        """Return the state of the controls, as JSON for the page."""
        with self._lock:
            return {
                "label": self.label,
                "is_playing": self._playing_since is not None,
                "moment": self._moment,
                "length": self._length,
                "speed": self._speed,
                "has_trials": bool(self._ends),
            }

    def control(self, action: str, value: str = "") -> None:
        """Do what the page asks: "play", "pause", "next", "previous", "go" or "speed"."""
        with self._lock:
            self._move_on()
            match action:
                case "play":
                    self.play()
                case "pause":
                    self._playing_since = None
                case "next" | "previous":
                    self._step(is_forward=action == "next")
                case "go":
                    self.go_to(value)
                case "speed" if 0 < parse_elapsed(value) <= FASTEST:
                    self._speed = parse_elapsed(value)
                case _:
                    raise InputError(f'The console cannot "{action} {value}".')

    def play(self) -> None:
        """Play on from the present moment or, at the end, from the start."""
        with self._lock:
            if self._is_at_the_end:
                self._show(0, 0.0)
            self._playing_since = time.monotonic()

    def go_to(self, place: str) -> None:
        """Pause at "trial 17", at "12:30" since the start, or at "@14:03" by the wall clock."""
        place = place.strip()
        if place.lower().startswith("trial"):
            self._go_to_trial(place[len("trial") :].strip())
            return
        with self._lock:
            if place.startswith(TIME_OF_DAY):
                moment = self._whole.wall_clock.signal_time_of(place.removeprefix(TIME_OF_DAY))
            else:
                moment = parse_elapsed(place)
            if moment > self._length + 1:
                raise InputError(f'"{place}" is not within the run, {self._extent()}')
            self._playing_since = None
            self._show_moment(moment)

    @property
    def _is_at_the_end(self) -> bool:
        return self._n_shown == len(self._events) and not self.is_growing

    @property
    def _length(self) -> float:
        return self._times[-1] if self._times else 0.0

    def _extent(self) -> str:
        lasts = f"which lasts {whole_minutes_and_seconds(self._length)}."
        began = self._whole.wall_clock.text_at(0.0)
        if not began:
            return lasts
        return f"{lasts} By the wall clock, it began at {TIME_OF_DAY}{began}."

    def _go_to_trial(self, number: str) -> None:
        with self._lock:
            if not (number.isdecimal() and int(number) in self._ends):
                has = f"trials 1 to {max(self._ends)}" if self._ends else "no trials"
                raise InputError(f"There is no trial {number}. The run has {has}.")
            self._show_end(self._ends[int(number)])

    def _step(self, is_forward: bool) -> None:
        ends = self._ends.values()
        if is_forward:
            self._show_end(min((n for n in ends if n > self._n_shown), default=len(self._events)))
        else:
            self._show_end(max((n for n in ends if n < self._n_shown), default=0))

    def _show_end(self, n_events: int) -> None:
        """Pause just after an event. The next trial may begin at the very same moment."""
        self._playing_since = None
        self._show(n_events, self._times[n_events - 1] if n_events else 0.0)

    def _move_on(self) -> None:
        if self._playing_since is None:
            return
        now = time.monotonic()
        self._show_moment(self._moment + self._speed * (now - self._playing_since))
        self._playing_since = None if self._is_at_the_end else now

    def _show_moment(self, moment: float) -> None:
        self._show(bisect_right(self._times, moment), min(moment, self._length))

    def _show(self, n_events: int, moment: float) -> None:
        nearest = n_events // COPY_EVERY
        can_go_on = nearest * COPY_EVERY <= self._n_shown <= n_events and self._moment <= moment
        if not can_go_on:
            self._board = self._copies[nearest].copy()
            self._n_shown = nearest * COPY_EVERY
        for event in self._events[self._n_shown : n_events]:
            self._board(event)
        self._n_shown = n_events
        self._moment = moment

    def _status(self) -> Event:
        index = bisect_right(self._statuses, self._moment, key=lambda status: status.signal_time)
        if index and self._moment - self._statuses[index - 1].signal_time < STATUS_LASTS:
            return with_fields(self._statuses[index - 1], signal_time=self._moment)
        return Event("status", signal_time=self._moment)
