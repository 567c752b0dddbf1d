"""Warning the user, and keeping the warnings for the result that they are about.

A warning on a terminal is soon gone, while a model or a report is passed on. So whatever makes a
result collects the warnings that are given meanwhile, whatever Python's warning filters say.

A *doubt* is a warning that undermines the verdict, such as that of a stimulus artefact.
"""

import inspect
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

PACKAGE = Path(__file__).parents[1]


@dataclass
class Notices:
    """Distinct warnings in the order in which they came, and those of them that are doubts."""

    warnings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def add(self, texts: Iterable[str], doubts: Iterable[str] = ()) -> None:
        """Keep some warnings and doubts, without giving them again."""
        self.doubts = list(dict.fromkeys([*self.doubts, *doubts]))
        self.warnings = list(dict.fromkeys([*self.warnings, *texts, *self.doubts]))


_collectors: ContextVar[tuple[Notices, ...]] = ContextVar("collectors", default=())
_is_quiet = ContextVar("is_quiet", default=False)


def warn(message: str, is_doubt: bool = False) -> None:
    """Give a UserWarning at the user's own line of code, and add it to all that are collecting."""
    for notices in _collectors.get():
        notices.add([message], [message] if is_doubt else [])
    if _is_quiet.get():
        return
    callers = traceback.walk_stack(inspect.currentframe())
    are_ours = [Path(frame.f_code.co_filename).is_relative_to(PACKAGE) for frame, _ in callers]
    warnings.warn(message, stacklevel=1 + [*are_ours, False].index(False))


@contextmanager
def collecting(quietly: bool = False) -> Iterator[Notices]:
    """Collect the warnings of this thread. With `quietly`, nobody else gets them."""
    notices = Notices()
    outer = () if quietly else _collectors.get()
    collectors = _collectors.set((*outer, notices))
    is_quiet = _is_quiet.set(quietly or _is_quiet.get())
    try:
        yield notices
    finally:
        _collectors.reset(collectors)
        _is_quiet.reset(is_quiet)
