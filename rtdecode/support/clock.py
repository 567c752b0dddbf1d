"""Times as people read and write them: by the wall clock, and since the start of a run."""

import re
from bisect import bisect_right
from datetime import datetime, time, timedelta

from rtdecode.support.errors import InputError

FORMAT = "%Y-%m-%dT%H:%M:%S%z"  # ISO 8601, in local time with its offset from UTC


def wall_clock() -> str:
    """Return the time now, as events and files have it."""
    return datetime.now().astimezone().strftime(FORMAT)


def parse_clock(text: object) -> datetime | None:
    """Undo `wall_clock`. A time with no offset is local, and what is no time gives None."""
    try:
        moment = datetime.fromisoformat(str(text))
    except ValueError:
        return None
    return moment if moment.tzinfo else moment.astimezone()


def minutes_and_seconds(seconds: float) -> str:
    """Return a time such as "1:05.3"."""
    minutes, seconds = divmod(round(seconds, 1), 60)
    return f"{minutes:.0f}:{seconds:04.1f}"


def whole_minutes_and_seconds(seconds: float) -> str:
    """Return a time such as "1:05"."""
    return minutes_and_seconds(seconds)[:-2]


def parse_elapsed(text: str) -> float:
    """Return the seconds in "750", "12:30" or "0:12:30"."""
    if not re.fullmatch(r"\d{1,6}(:[0-5]\d){0,2}(\.\d+)?", text.strip()):
        raise InputError(f'"{text}" is no time. Write minutes and seconds, such as 12:30.')
    parts = reversed(text.strip().split(":"))
    return sum(float(part) * 60**place for place, part in enumerate(parts))


class WallClock:
    """Convert a run's signal time to the wall clock, by the moments at which both are known."""

    def __init__(self) -> None:
        self._signal_times: list[float] = []
        self._moments: list[datetime] = []

    def __bool__(self) -> bool:
        return bool(self._moments)

    def set(self, signal_time: float, clock: object) -> None:
        """Note what the wall clock showed, as `wall_clock` gives it, at a later signal time."""
        moment = parse_clock(clock)
        if moment is not None:
            self._signal_times.append(signal_time)
            self._moments.append(moment)

    def at(self, signal_time: float) -> datetime | None:
        """Return the wall clock's time, in the time zone of the run; None if it is unknown."""
        if not self:
            return None
        index = max(bisect_right(self._signal_times, signal_time) - 1, 0)
        return self._moments[index] + timedelta(seconds=signal_time - self._signal_times[index])

    def text_at(self, signal_time: float) -> str:
        """Return a time such as "14:03:11", or "" if it is unknown."""
        moment = self.at(signal_time)
        return "" if moment is None else f"{moment:%H:%M:%S}"

    def signal_time_of(self, time_of_day: str) -> float:
        """Return the signal time at which the wall clock showed "14:03" or "14:03:11"."""
        began = self.at(0.0)
        if began is None:
            raise InputError("This run does not say at what time of day it was.")
        try:
            wanted = datetime.combine(began.date(), time.fromisoformat(time_of_day), began.tzinfo)
        except ValueError:
            raise InputError(f'"{time_of_day}" is no time of day, such as 14:03.') from None
        if wanted < began - timedelta(minutes=1):  # so it is after midnight
            wanted += timedelta(days=1)
        index = max(bisect_right(self._moments, wanted) - 1, 0)
        return max(self._signal_times[index] + (wanted - self._moments[index]).total_seconds(), 0.0)
