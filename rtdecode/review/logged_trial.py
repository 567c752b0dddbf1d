"""A trial as its events tell it."""

from dataclasses import dataclass, field
from typing import Any

from rtdecode.decoding.decision import Decision
from rtdecode.decoding.events import AnyEvent, Event


@dataclass
class LoggedTrial:
    """The events of one trial. Its `answer` is the `identified` or `undecided` event, if any."""

    onset: Event
    end: Event
    decisions: list[Decision] = field(default_factory=list)
    answer: Event | None = None


class TrialCollector:
    """Gather a run's events into trials."""

    def __init__(self) -> None:
        self._onset: Event | None = None
        self._decisions: list[Decision] = []
        self._answer: Event | None = None

    def take(self, event: AnyEvent) -> LoggedTrial | None:
        """Take any event. For a trial's `end`, return the trial."""
        if isinstance(event, Decision):
            self._decisions.append(event)
        elif event.event == "onset":
            self._onset = event
            self._decisions = []
            self._answer = None
        elif event.event in ("identified", "undecided"):
            self._answer = event
        elif event.event == "end" and self._onset is not None:
            onset, self._onset = self._onset, None
            return LoggedTrial(onset, event, self._decisions, self._answer)
        return None

    def missing_end(self) -> Event | None:
        """Return an `end` for a trial that is under way, where a file has been cut short."""
        if self._onset is None or not self._decisions:
            return None
        last = self._decisions[-1]
        is_identified = self._answer is not None and self._answer.event == "identified"
        fields: dict[str, Any] = self._onset.to_dict() | {
            "event": "end",
            "time": last.time,
            "signal_time": last.signal_time,
            "best": last.best,
            "identified": self._answer.best if self._answer and is_identified else None,
            "candidates": len(last.names),
            "cut_short": True,
        }
        return Event(**fields)
