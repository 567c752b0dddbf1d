"""What a check of the rig finds."""

from enum import StrEnum
from typing import NamedTuple


class State(StrEnum):
    GOOD = "ok"
    DOUBTFUL = "warning"  # an experiment can go on
    BAD = "failed"
    UNTESTED = "untested"


class Finding(NamedTuple):
    """`remedy` says what to do, unless all is well."""

    part: str  # such as "Channels"
    state: State
    text: str
    remedy: str = ""


def graded(size: float, doubtful: float, bad: float) -> State:
    """Return the state of a fault that is tolerable below `doubtful`, and bad from `bad` on."""
    if size >= bad:
        return State.BAD
    return State.DOUBTFUL if size >= doubtful else State.GOOD
