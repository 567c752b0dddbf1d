"""Searching, hop by hop. A Searcher and a Session both drive this."""

import math
from typing import NamedTuple

from numpy.typing import ArrayLike

from rtdecode.decoding.events import Event, EventCallback
from rtdecode.decoding.search import Recordings
from rtdecode.decoding.search_lock import LockingFilter
from rtdecode.decoding.track import TRACE, Trace, Track
from rtdecode.decoding.verdict import check_error_rate
from rtdecode.models.model import Model
from rtdecode.speech.stimuli import Offered
from rtdecode.support import limits
from rtdecode.support.errors import InputError
from rtdecode.support.options import check_positive

BLOCK = 0.5  # seconds: the longest that one update of the beliefs spans
SAME_POSITION = 0.3  # seconds
LOST_BELOW = 0.2  # the probability at which a position that was sure is given up


class SearchSettings(NamedTuple):
    """As a Searcher takes them."""

    hop: float = 0.5
    error_rate: float = 0.05
    dwell: float = 300.0


class _Located(NamedTuple):
    recording: str
    started_at: float  # the signal time at which it would have begun


class SearchEngine:
    """Update the beliefs about the position, and tell of them at each hop."""

    def __init__(
        self, model: Model, recordings: Offered, settings: SearchSettings, emit: EventCallback
    ) -> None:
        hop = check_positive("hop", settings.hop)
        if not 1 / model.rate <= hop <= limits.WINDOW:
            raise InputError(f"hop must be {1 / model.rate:g} to {limits.WINDOW:g} s, not {hop:g}.")
        self.model = model
        self._hop = hop
        self._emit = emit
        self._sure = 1 - check_error_rate(settings.error_rate)
        self._block = math.ceil(BLOCK * model.rate)
        dwell = check_positive("dwell", settings.dwell)
        searched = Recordings(model, recordings, dwell)
        self._filter = LockingFilter(searched, self._block, self._sure)
        self.names = searched.names
        self.reset()

    def reset(self) -> None:
        self.track = Track(self.model, self._hop, self._emit)
        self._filter.restart()
        self._n_hops = 0
        self._located: _Located | None = None

    def push(self, chunk: ArrayLike) -> list[Event]:
        n_available = self.track.feed(chunk)
        return self._work(n_available - self.model.lag, n_available)

    def finish(self) -> list[Event]:
        n_available = self.track.finish()
        return self._work(n_available, n_available)

    def trace(self) -> Trace | None:
        stop = self._end_of(self._n_hops)
        n_samples = min(stop, round(TRACE * self.model.rate))
        if not n_samples:
            return None
        u, _ = self.track.variates.read(float(stop - n_samples + self.model.lag), 1.0, n_samples)
        return Trace(u[:, 0], self._filter.speech_before_best(n_samples))

    def _end_of(self, n_hops: int) -> int:
        return math.ceil(n_hops * self._hop * self.model.rate - 1e-6)

    def _work(self, until: int, n_available: int) -> list[Event]:
        """Do the hops that end by the speech's sample `until`."""
        lag = self.model.lag
        positions = []
        while self._end_of(self._n_hops + 1) <= until:
            first = self._end_of(self._n_hops)
            stop = self._end_of(self._n_hops + 1)
            self.track.advance(min(stop + lag, n_available))
            for start in range(first, stop, self._block):
                n_samples = min(self._block, stop - start)
                u, w = self.track.variates.read(float(start + lag), 1.0, n_samples)
                self._filter.update(u, w)
            self._n_hops += 1
            position = self._position_event(stop)
            positions.append(position)
            self._emit(position)
            self._announce(position)
        return positions

    def _position_event(self, stop: int) -> Event:
        now = round(self._n_hops * self._hop, 9)
        best = self._filter.best()  # at the sample `stop`, which may lie just after now
        return Event(
            "position",
            signal_time=now,
            best=self.names[best.recording],
            position=round(max(best.seconds + now - stop / self.model.rate, 0.0), 4),
            probability=best.probability,
            none=best.none,
        )

    def _announce(self, at: Event) -> None:
        """Tell when a position has become sure, or is lost."""
        before = self._located
        now = _Located(at.best, at.signal_time - at.position)
        is_same = (
            before is not None
            and before.recording == now.recording
            and abs(before.started_at - now.started_at) < SAME_POSITION
        )
        if at.probability >= self._sure:
            self._located = now
            if not is_same:
                self._emit(
                    Event(
                        "located",
                        signal_time=at.signal_time,
                        best=at.best,
                        position=at.position,
                        probability=at.probability,
                    )
                )
        elif before is not None and (not is_same or at.probability < LOST_BELOW):
            self._located = None
            self._emit(Event("searching", signal_time=at.signal_time))
