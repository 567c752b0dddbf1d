"""Showing text and progress, in a terminal or a notebook.

Users' text stays text: it never commands a terminal, and is never taken for HTML.
"""

import re
import shutil
import sys
import textwrap
import time
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import TextIO, TypeVar

# Control characters, line separators, changes of writing direction, and lone surrogates.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_LABEL = re.compile(r"\w{0,12} {2,}")  # as in "Verdict   This brain..."

QUIET_FOR = 3.0  # seconds: a quick job says nothing
LOG_EVERY = 10.0  # seconds between lines when there is no terminal
REDRAW_EVERY = 0.1  # seconds, on a terminal
_Item = TypeVar("_Item")


def say(text: str = "", file: TextIO | None = None) -> None:
    """Print text. On a terminal, long lines are broken between words."""
    file = file or sys.stdout
    lines = [escape_controls(line) for line in text.split("\n")]
    if file.isatty():
        lines = [wrapped(line, shutil.get_terminal_size().columns) for line in lines]
    print("\n".join(lines), file=file, flush=True)


def inform(text: str) -> None:
    """Print on standard error."""
    say(text, sys.stderr)


def labelled(label: str, text: str) -> str:
    """Return a line that begins with a label, in a column of its own."""
    return f"{label:<9} {text}"


def wrapped(line: str, width: int = 80, indent: int | None = None) -> str:
    """Break a line between words. The rest gets the `indent`, or stays clear of any label."""
    if len(line) <= width:
        return line
    if indent is None:
        label = _LABEL.match(line)
        indent = len(label[0]) if label else 0
    return textwrap.fill(
        line, width, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )


def escape_controls(text: object) -> str:
    """Escape control characters, so that a terminal shows them rather than obeys them."""
    return _CONTROL.sub(_escaped, str(text))


def _escaped(match: re.Match[str]) -> str:
    return ascii(match[0])[1:-1]  # without the quotation marks


class Progress:
    """Show progress, on one line that a terminal rewrites in place or in occasional log lines."""

    def __init__(self, job: str, shown: bool = True) -> None:
        self._job = job
        self._shown = shown and sys.stderr is not None
        self._next_due = time.monotonic() + QUIET_FOR
        self._n_drawn = 0  # characters on the terminal's last line, which are to be erased

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        self._erase()

    def over(self, items: Sequence[_Item], step: str) -> Iterator[_Item]:
        """Yield `items`, showing how far `step` has come."""
        for done, item in enumerate(items):
            if self._shown and time.monotonic() >= self._next_due:
                self._show(escape_controls(f"{self._job}: {step}, {done + 1} of {len(items)}"))
            yield item

    def inform(self, text: str) -> None:
        """Print a line that stays."""
        if self._shown:
            self._erase()
            inform(text)

    def _show(self, text: str) -> None:
        if sys.stderr.isatty():
            self._erase()
            print(text, end="", file=sys.stderr, flush=True)
            self._n_drawn = len(text)
            self._next_due = time.monotonic() + REDRAW_EVERY
        else:
            print(f"{text}\n", end="", file=sys.stderr, flush=True)
            self._next_due = time.monotonic() + LOG_EVERY

    def _erase(self) -> None:
        if self._n_drawn:  # by spaces, as Windows's older console shows escape codes as text
            print(f"\r{' ' * self._n_drawn}\r", end="", file=sys.stderr, flush=True)
            self._n_drawn = 0


def preformatted(lines: Iterable[str]) -> str:
    """Return HTML in which the lines keep their columns, and any markup in them stays text."""
    text = escape("\n".join(lines))
    return f'<pre style="white-space: pre-wrap">{text}</pre>'
