"""Changing the model during a run, on a schedule that a replay repeats exactly."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, NamedTuple, TypeVar

from rtdecode.decoding.events import Event, EventCallback, ResolvedEvent, WarningEvent, with_fields
from rtdecode.decoding.filters import BrainFilter
from rtdecode.decoding.refitter import FAILED_REFIT, LATE_REFIT, Refitter
from rtdecode.decoding.scorer import Hop
from rtdecode.decoding.speech_source import SpeechSource
from rtdecode.models.model import Model

SETTLED = 4.0  # seconds of signal; a refit uses nothing newer, so a late marker cannot change it
ASK_EVERY = 1.0  # seconds of signal, whether a late refit is ready
IS_LATE = (
    "A refit is late, so the run goes on with the model that it has. If that happens often, close "
    "other programs, or use fewer channels or candidates."
)
_Result = TypeVar("_Result")


class Swap(NamedTuple):
    """A model to go on with, and the candidates under it if its speech filter has changed."""

    model: Model
    speech: SpeechSource | None = None


class Learner(ABC, Generic[_Result]):
    """Gather the hops, refit, and swap models at a sample that is fixed beforehand.

    The `refitter` says if a refit is not ready by then, or has failed. Either is a warning.

    Attributes
    ----------
    due : int
        The sample, at the model's rate, at which `step` is to be called next.
    is_learning : bool
        Whether the model cannot be trusted yet.
    """

    is_learning = False

    def __init__(self, rate: float, refitter: Refitter, emit: EventCallback) -> None:
        self._rate = rate
        self._refitter = refitter
        self._emit = emit
        self._standing: set[str] = set()  # the causes of warnings that have not been resolved

    def attach(self, brain_filter: BrainFilter) -> None:
        """Begin on a new signal, keeping what was learnt."""
        self._brain_filter = brain_filter
        self._job: Future[_Result] | None = None
        self._next_refit, _ = self._pace()
        self.due = round(self._next_refit * self._rate)

    def step(self) -> Swap | None:
        """Do what is due: start a refit, or return what its result changes."""
        if self._job is None:
            self._start_refit()
            return None
        was_late = LATE_REFIT in self._standing
        if self._refitter.is_late(self._job, self._now, was_late):
            self._warn(LATE_REFIT, IS_LATE)
            self.due += round(ASK_EVERY * self._rate)
            return None
        self._resolve(LATE_REFIT, "The late refit has ended.")

        job = self._job
        self._job = None
        self._next_refit = max(self._next_refit, self._now)
        self.due = round(self._next_refit * self._rate)
        failure = self._refitter.failure(job, self._now)
        if failure is not None:
            self._standing.discard(FAILED_REFIT)  # a replay needs to know of every one
            self._warn(FAILED_REFIT, failure)
            return None
        self._resolve(FAILED_REFIT, "A refit has succeeded again.")
        return self._take(job.result())

    def finish(self) -> None:
        """Emit any remaining events at the signal's end."""

    @abstractmethod
    def collect(self, hop: Hop) -> None:
        """Take a hop that has been decided."""

    @abstractmethod
    def _pace(self) -> tuple[float, float]:
        """Return the seconds of signal from the start of a refit to the next, and to its swap."""

    @abstractmethod
    def _refit_of(self, until: float) -> Callable[[], _Result] | None:
        """Return a job that refits on the signal up to `until`, or None if there is none to do.

        The job shares nothing that changes.
        """

    @abstractmethod
    def _take(self, result: _Result) -> Swap | None:
        """Take the result of a refit, and return the swap that it calls for, if any."""

    def _start_refit(self) -> None:
        began = self._next_refit
        refit = self._refit_of(until=began - SETTLED)
        until_next, until_swap = self._pace()
        self._next_refit += until_next
        if refit is None:
            self.due = round(self._next_refit * self._rate)
        else:
            self._job = self._refitter.submit(refit)
            self.due = round((began + until_swap) * self._rate)

    @property
    def _now(self) -> float:
        """The seconds of signal that have been filtered."""
        return round(self._brain_filter.variates.n / self._rate, 6)

    def _warn(self, cause: str, message: str) -> None:
        """Emit a warning, unless one with this cause still stands."""
        if cause not in self._standing:
            self._standing.add(cause)
            self._emit_now(WarningEvent(message=message, cause=cause))

    def _resolve(self, cause: str, message: str) -> None:
        """End the warning with this cause, if there is one."""
        if cause in self._standing:
            self._standing.remove(cause)
            self._emit_now(ResolvedEvent(cause=cause, message=message))

    def _emit_now(self, event: Event) -> None:
        self._emit(with_fields(event, signal_time=self._now))
