"""Searching, hop by hop. A Searcher and a Session both drive this."""

import math
from typing import NamedTuple

from numpy.typing import ArrayLike

from rtdecode.decoding.brain_filter import BrainFilter
from rtdecode.decoding.engine import TRACE, Engine, Trace
from rtdecode.decoding.events import (
    Event,
    EventCallback,
    LocatedEvent,
    PositionEvent,
    SearchingEvent,
)
from rtdecode.decoding.search.filter import Recordings
from rtdecode.decoding.search.lock import LockingFilter
from rtdecode.decoding.trials.onset import Onset
from rtdecode.models.model import Model
from rtdecode.options.running import ScoringOptions
from rtdecode.speech.stimuli import Offered
from rtdecode.support import limits
from rtdecode.support.errors import InputError
from rtdecode.support.options import check_error_rate

USUAL_HOP = 0.5  # seconds
USUAL_DWELL = 300.0  # seconds between jumps
USUAL_ERROR_RATE = 0.05
BLOCK = 0.5  # seconds: the longest that one update of the beliefs spans
SAME_POSITION = 0.3  # seconds
LOST_BELOW = 0.2  # the probability at which a position that was sure is given up


class _Located(NamedTuple):
    recording: str
    started_at: float  # the signal time at which it would have begun


def searched_recordings(model: Model, offered: Offered, options: ScoringOptions) -> Recordings:
    """Run the model's speech filter on the recordings that are to be searched."""
    return Recordings(model, offered, options.dwell or USUAL_DWELL)


class SearchEngine(Engine):
    """Update the beliefs about the position, and tell of them at each hop."""

    def __init__(
        self, model: Model, searched: Recordings, options: ScoringOptions, emit: EventCallback
    ) -> None:
        hop = options.hop or USUAL_HOP
        if not 1 / model.rate <= hop <= limits.WINDOW:
            raise InputError(f"hop must be {1 / model.rate:g} to {limits.WINDOW:g} s, not {hop:g}.")
        self.model = model
        self._hop = hop
        self._emit = emit
        error_rate = options.error_rate
        self._sure = 1 - check_error_rate(USUAL_ERROR_RATE if error_rate is None else error_rate)
        self._block = math.ceil(BLOCK * model.rate)
        self._filter = LockingFilter(searched, self._block, self._sure)
        self.names = searched.names
        self.reset()

    def reset(self) -> None:
        self.brain_filter = BrainFilter(self.model, self._hop, self._emit)
        self._filter.restart()
        self._n_hops = 0
        self._located: _Located | None = None

    def push(self, chunk: ArrayLike) -> list[Event]:
        n_available = self.brain_filter.feed(chunk)
        return self._work(n_available - self.model.lag, n_available)

    def finish(self, until: float) -> list[Event]:
        n_available = self.brain_filter.finish()
        n_wanted = math.ceil(until * self.model.rate - 1e-9)
        return self._work(min(n_wanted, n_available), n_available)

    def start_trial(self, onset: Onset, repeat: bool = False) -> None:
        """Do nothing, as a search trusts no onset."""

    def cut(self, at: float) -> None:
        """Do nothing, as a search has no trials."""

    def trace(self) -> Trace | None:
        stop = self._end_of(self._n_hops)
        n_samples = min(stop, round(TRACE * self.model.rate))
        if not n_samples:
            return None
        u, _ = self.brain_filter.variates.read(
            float(stop - n_samples + self.model.lag), 1.0, n_samples
        )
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
            self.brain_filter.advance(min(stop + lag, n_available))
            for start in range(first, stop, self._block):
                n_samples = min(self._block, stop - start)
                u, w = self.brain_filter.variates.read(float(start + lag), 1.0, n_samples)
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
        return PositionEvent(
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
                    LocatedEvent(
                        signal_time=at.signal_time,
                        best=at.best,
                        position=at.position,
                        probability=at.probability,
                    )
                )
        elif before is not None and (not is_same or at.probability < LOST_BELOW):
            self._located = None
            self._emit(SearchingEvent(signal_time=at.signal_time))
