"""Progress of long jobs, on standard error."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

from rtdecode.support.terminal import escape_controls, tell

QUIET_FOR = 3.0  # seconds: a quick job says nothing
LOG_EVERY = 10.0  # seconds between lines when there is no terminal
REDRAW_EVERY = 0.1  # seconds, on a terminal
ERASE_LINE = "\r\x1b[K"
_Item = TypeVar("_Item")


class Progress:
    """One line that a terminal rewrites in place, or occasional lines for a log."""

    def __init__(self, job: str, shown: bool = True) -> None:
        self._job = job
        self._shown = shown and sys.stderr is not None
        self._next_due = time.monotonic() + QUIET_FOR
        self._is_on_terminal = False  # whether a line has been drawn there, to be erased

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        self._erase()

    def over(self, items: Sequence[_Item], step: str) -> Iterator[_Item]:
        """Yield `items`, telling how far `step` has come."""
        for done, item in enumerate(items):
            if self._shown and time.monotonic() >= self._next_due:
                self._show(escape_controls(f"{self._job}: {step}, {done + 1} of {len(items)}"))
            yield item

    def tell(self, text: str) -> None:
        """Print a line that stays."""
        if self._shown:
            self._erase()
            tell(text)

    def _show(self, text: str) -> None:
        self._is_on_terminal = sys.stderr.isatty()
        if self._is_on_terminal:
            print(ERASE_LINE + text, end="", file=sys.stderr, flush=True)
            self._next_due = time.monotonic() + REDRAW_EVERY
        else:
            print(f"{text}\n", end="", file=sys.stderr, flush=True)
            self._next_due = time.monotonic() + LOG_EVERY

    def _erase(self) -> None:
        if self._is_on_terminal:
            print(ERASE_LINE, end="", file=sys.stderr, flush=True)
