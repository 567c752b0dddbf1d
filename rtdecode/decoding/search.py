"""Search: chunks in, the listener's position in long recordings out, with no onset."""

import math
from typing import NamedTuple

from numpy.typing import ArrayLike

from rtdecode.decoding.artefact_watch import ArtefactWatch
from rtdecode.decoding.engine import TRACE, Engine, Trace
from rtdecode.decoding.events import (
    Event,
    EventCallback,
    LocatedEvent,
    PositionEvent,
    SearchingEvent,
    ignore,
)
from rtdecode.decoding.filters import BrainFilter
from rtdecode.decoding.onset import Onset
from rtdecode.decoding.position_filter import LockingFilter, Recordings
from rtdecode.models.model import Model, check_model
from rtdecode.options.running import ScoringOptions
from rtdecode.speech.stimuli import Offered
from rtdecode.support import limits
from rtdecode.support.errors import InputError
from rtdecode.support.options import check_error_rate, check_positive

USUAL_HOP = 0.5  # seconds
USUAL_DWELL = 300.0  # seconds between jumps
USUAL_ERROR_RATE = 0.05
BLOCK = 0.5  # seconds: the longest that one update of the beliefs spans
WATCHED = 10.0  # seconds that are checked for an artefact in one piece
SAME_POSITION = 0.3  # seconds
LOST_BELOW = 0.2  # the probability at which a position that was sure is given up


class _Located(NamedTuple):
    recording: str
    started_at: float  # the signal time at which it would have begun


def searched_recordings(model: Model, offered: Offered, options: ScoringOptions) -> Recordings:
    """Run the model's speech filter on the recordings that are to be searched."""
    return Recordings(model, offered, options.dwell or USUAL_DWELL)


class SearchEngine(Engine):
    """Update the beliefs about the position, and emit a `position` event at each hop.

    If it `is_watched`, it warns of a stimulus artefact.
    """

    def __init__(
        self,
        model: Model,
        searched: Recordings,
        options: ScoringOptions,
        emit: EventCallback,
        is_watched: bool = False,
    ) -> None:
        hop = options.hop or USUAL_HOP
        if not 1 / model.rate <= hop <= limits.WINDOW:
            raise InputError(f"hop must be {1 / model.rate:g} to {limits.WINDOW:g} s, not {hop:g}.")
        self.model = model
        self._hop = hop
        self._emit = emit
        self._is_watched = is_watched
        self._searched = searched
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
        self._watch = None
        if self._is_watched:
            self._watch = ArtefactWatch(self.model, self.brain_filter, self._emit)
        self._watched_until = 0  # samples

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
            self._show_to_watch(stop)
        return positions

    def _show_to_watch(self, stop: int) -> None:
        """Give the watch the last seconds of the speech, if the position is known."""
        n_samples = round(WATCHED * self.model.rate)
        if self._watch is None or self._located is None or stop < self._watched_until + n_samples:
            return
        best = self._filter.best()
        end = round(best.seconds * self.model.rate)
        envelope = self._searched.envelopes[best.recording][max(end - n_samples, 0) : end]
        if len(envelope) == n_samples:
            self._watched_until = stop
            self._watch.take_envelope(envelope, stop)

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
        """Emit `located` when a position has become sure, and `searching` when it is lost."""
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


class Searcher:
    """Find which recording the listener is hearing and where in it, with no marker.

    It emits a `position` event at each hop, `located` once that is sure, and `searching` if it is
    lost again, as after a jump.

    Parameters
    ----------
    model : Model
        From `train` or `load_model`.
    recordings : dict or path
        {name: an audio file, or an envelope at `sfreq`}, or a folder of them.
    hop : float
        The step (hop): the seconds between `position` events.
    error_rate : float
        A `located` event needs a probability of 1 − this.
    dwell : float
        The seconds that playback is expected to run before it jumps.
    on_event : callable, optional
        Is called with every event, in order, from within `push` and `flush`.
    sfreq : float, optional
        The signal's sampling rate in Hz, if it is not the one that the model was trained at.

    Examples
    --------
    >>> import rtdecode as rd
    >>> from rtdecode_sim import Listener, babble
    >>> listener = Listener("eeg", sfreq=64.0, strength=2)
    >>> model = rd.train([listener.trial(babble(120, 64.0))], progress=False)
    >>> story = babble(300, 64.0, seed=1)
    >>> searcher = rd.Searcher(model, {"story": story})
    >>> positions = searcher.push(listener.hear(story[100 * 64 : 130 * 64])) + searcher.flush()
    >>> round(positions[-1].position)
    130
    """

    def __init__(
        self,
        model: Model,
        recordings: Offered,
        hop: float = 0.5,
        *,
        error_rate: float = 0.05,
        dwell: float = 300.0,
        on_event: EventCallback | None = None,
        sfreq: float | None = None,
    ) -> None:
        check_model(model, "A Searcher")
        if sfreq is not None:
            model = model.at_sfreq(check_positive("sfreq", sfreq), "The signal")
        options = ScoringOptions(hop=hop, error_rate=error_rate, dwell=dwell)
        searched = searched_recordings(model, recordings, options)
        self._engine = SearchEngine(model, searched, options, on_event or ignore)

    @property
    def names(self) -> tuple[str, ...]:
        """The recordings that are searched."""
        return self._engine.names

    @property
    def signal_time(self) -> float:
        """The seconds of signal pushed so far."""
        return self._engine.brain_filter.signal_time

    def reset(self) -> None:
        """Get ready for a new signal, without preparing the recordings again."""
        self._engine.reset()

    def push(self, chunk: ArrayLike) -> list[Event]:
        """Take the next samples.

        Parameters
        ----------
        chunk : array, shape (n_samples, n_channels)
            Of any length, with the channels in the model's order. NaN marks what is missing.

        Returns
        -------
        list of Event
            The `position` events that are now due. Each has the `best` recording, the `position`
            in it in seconds, its `probability`, and that of `none`.
        """
        return self._engine.push(chunk)

    def flush(self) -> list[Event]:
        """End the signal.

        Returns
        -------
        list of Event
            The `position` events that were still waiting on the model's delay.
        """
        return self._engine.finish(self.signal_time)
