"""Running the refits of a model, and telling whether each is in time and has succeeded.

A live run never waits for a refit, and none may end it. So when a model is swapped depends on the
machine. The run's warnings say when, and a replay of its recording follows them.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, Future, wait
from typing import Any, TypeVar

from rtdecode.support.errors import message_of

# The causes of the warnings.
LATE_REFIT = "late refit"
FAILED_REFIT = "failed refit"

GRACE = 0.2  # seconds by the clock that a refit gets when it is due, which is less than a hop
_Result = TypeVar("_Result")


class Refitter:
    """Run refits on an `executor`, or else at once. Decoding waits for each of them."""

    def __init__(self, executor: Executor | None = None) -> None:
        self._executor = executor

    def submit(self, refit: Callable[[], _Result]) -> Future[_Result]:
        """Begin a refit. Any error stays in the future."""
        if self._executor is not None:
            return self._executor.submit(refit)
        job: Future[_Result] = Future()
        try:
            job.set_result(refit())
        except Exception as error:
            job.set_exception(error)
        return job

    def is_late(self, job: Future[Any], now: float, was_late: bool) -> bool:
        """Return whether the run is to go on without a job that is due at this signal time."""
        return False

    def failure(self, job: Future[Any], now: float) -> str | None:
        """Return the warning, if a job that is no longer late has failed."""
        error = job.exception()
        if error is None:
            return None
        return f"A refit failed, so the run goes on with the model that it has. {message_of(error)}"


class LiveRefitter(Refitter):
    """Go on without a refit that is not ready."""

    def is_late(self, job: Future[Any], now: float, was_late: bool) -> bool:
        return not wait([job], 0.0 if was_late else GRACE).done


class ReplayedRefitter(Refitter):
    """Let refits be late or fail just where a recorded run's did, by its logged events."""

    def __init__(
        self, warnings: Sequence[Mapping[str, Any]], resolved: Sequence[Mapping[str, Any]]
    ) -> None:
        super().__init__()
        self._late_from = _messages_by_time(warnings, LATE_REFIT)
        self._ready_at = _messages_by_time(resolved, LATE_REFIT)
        self._failures = _messages_by_time(warnings, FAILED_REFIT)
        self._late_until = math.inf

    def is_late(self, job: Future[Any], now: float, was_late: bool) -> bool:
        if was_late:
            return now < self._late_until
        self._late_until = min((time for time in self._ready_at if time > now), default=math.inf)
        return now in self._late_from

    def failure(self, job: Future[Any], now: float) -> str | None:
        return self._failures.get(now) or super().failure(job, now)


def _messages_by_time(events: Sequence[Mapping[str, Any]], cause: str) -> dict[float, str]:
    return {each["signal_time"]: each["message"] for each in events if each.get("cause") == cause}
