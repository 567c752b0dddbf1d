"""What went wrong in a run, when, and for how long. Times are signal times, in seconds."""

from dataclasses import dataclass
from typing import NamedTuple

from rtdecode.support.clock import whole_minutes_and_seconds

MOST_KINDS = 500  # that are kept apart, so that memory is bounded


@dataclass
class Episode:
    """One time that a trouble came."""

    kind: str
    text: str
    start: float
    stop: float | None  # None for as long as it lasts
    is_grave: bool = True  # whether it spoils a run that ends in it


@dataclass
class Total:
    """All the times that one kind of trouble came."""

    latest: Episode
    first: float
    count: int = 0
    seconds: float = 0.0  # of those that are over


class Trouble(NamedTuple):
    """A kind of trouble, as a run's ending and its report put it."""

    kind: str
    text: str
    lasts: bool  # until now
    is_grave: bool


class History:
    """Add up a run's troubles by their kinds.

    Attributes
    ----------
    episodes : list of Episode
        Every one of them with `keeps_episodes`, and else none.
    """

    def __init__(self, keeps_episodes: bool) -> None:
        self.episodes: list[Episode] = []
        self._keeps_episodes = keeps_episodes
        self._totals: dict[str, Total] = {}

    def add(self, kind: str, text: str, start: float, seconds: float) -> Total:
        """Count a trouble that is over already."""
        total = self._count(Episode(kind, text, start, start + seconds))
        total.seconds += seconds
        return total

    def begin(self, kind: str, text: str, start: float, is_grave: bool = True) -> None:
        """Count a trouble that lasts until `end`. If it has begun, it just gets this text."""
        total = self._totals.get(kind)
        if total is not None and total.latest.stop is None:
            total.latest.text = text
        else:
            self._count(Episode(kind, text, start, None, is_grave))

    def end(self, kind: str, stop: float) -> None:
        """End a trouble, if it has begun."""
        total = self._totals.get(kind)
        if total is not None and total.latest.stop is None:
            total.latest.stop = max(stop, total.latest.start)
            total.seconds += total.latest.stop - total.latest.start

    def withdraw(self, kind: str) -> None:
        """Forget a trouble that has begun, and has proved to be none."""
        total = self._totals.get(kind)
        if total is None or total.latest.stop is not None:
            return
        self.episodes = [episode for episode in self.episodes if episode is not total.latest]
        total.latest.stop = total.latest.start
        total.count -= 1
        if not total.count:
            del self._totals[kind]

    def troubles(self, now: float) -> list[Trouble]:
        """Return a sentence on each kind: first those that still last, and then the longest."""
        totals = sorted(
            self._totals.values(), key=lambda total: (total.latest.stop is not None, -total.seconds)
        )
        return [_trouble(total, now) for total in totals]

    def _count(self, episode: Episode) -> Total:
        if self._keeps_episodes:
            self.episodes.append(episode)
        total = self._totals.get(episode.kind) or Total(episode, episode.start)
        if len(self._totals) < MOST_KINDS:
            self._totals[episode.kind] = total
        total.latest = episode
        total.count += 1
        return total


def first_sentence(text: str) -> str:
    """Return what a message says is wrong, without its advice."""
    return text.split(". ")[0].rstrip(".") + "."


def _trouble(total: Total, now: float) -> Trouble:
    latest = total.latest
    lasts = latest.stop is None
    first = whole_minutes_and_seconds(total.first)
    if lasts:
        when = "At its end"
        if now - latest.start >= 1:
            when += f", since {whole_minutes_and_seconds(latest.start)}"
    elif total.count == 1:
        when = f"At {first}" + (f", for {total.seconds:.0f} s" if total.seconds >= 1 else "")
    else:
        in_all = f", {total.seconds:.1f} s in all" if total.seconds else ""
        when = f"{total.count} times from {first} on{in_all}"
    return Trouble(
        latest.kind, f"{when}: {first_sentence(latest.text)}", lasts, lasts and latest.is_grave
    )
