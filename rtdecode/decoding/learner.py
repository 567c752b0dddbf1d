"""Changing the model during a run, on a schedule that a replay repeats exactly."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Generic, NamedTuple, TypeVar

from rtdecode.decoding.events import Event, EventCallback, with_fields
from rtdecode.decoding.filters import BrainFilter
from rtdecode.decoding.scorer import Hop
from rtdecode.decoding.speech_source import SpeechSource
from rtdecode.models.model import Model

SETTLED = 4.0  # seconds of signal; a refit uses nothing newer, so a late marker cannot change it
_Result = TypeVar("_Result")


class Swap(NamedTuple):
    """A model to go on with, and the candidates under it if its speech filter has changed."""

    model: Model
    speech: SpeechSource | None = None


class Learner(ABC, Generic[_Result]):
    """Gather the hops, refit on the executor, and swap models at a sample fixed beforehand.

    If a refit is not ready by then, decoding waits for it.

    Attributes
    ----------
    due : int
        The sample, at the model's rate, at which `step` is to be called next.
    is_learning : bool
        Whether the model cannot be trusted yet.
    """

    is_learning = False

    def __init__(self, rate: float, executor: Executor | None, emit: EventCallback) -> None:
        self._rate = rate
        self._executor = executor
        self._emit = emit

    def attach(self, brain_filter: BrainFilter) -> None:
        """Begin on a new signal, keeping what was learnt."""
        self._brain_filter = brain_filter
        self._job: Future[_Result] | None = None
        self._next_refit, _ = self._pace()
        self.due = round(self._next_refit * self._rate)

    def step(self) -> Swap | None:
        """Do what is due: start a refit, or return what its result changes."""
        swap = None
        if self._job is None:
            began = self._next_refit
            refit = self._refit_of(until=began - SETTLED)
            until_next, until_swap = self._pace()
            self._next_refit += until_next
            if refit is not None:
                self._job = self._submit(refit)
                self.due = round((began + until_swap) * self._rate)
                return None
        else:
            swap = self._take(self._job.result())
            self._job = None
        self.due = round(self._next_refit * self._rate)
        return swap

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

    def _submit(self, refit: Callable[[], _Result]) -> Future[_Result]:
        if self._executor is not None:
            return self._executor.submit(refit)
        job: Future[_Result] = Future()
        job.set_result(refit())
        return job

    def _emit_now(self, event: Event) -> None:
        now = round(self._brain_filter.variates.n / self._rate, 6)
        self._emit(with_fields(event, signal_time=now))
