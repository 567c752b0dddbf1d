"""What commands print, and how they are stopped."""

import re
import shutil
import signal
import sys
import textwrap
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from rtdecode.console.text import escape_controls

LABEL = re.compile(r"\w{0,12} {2,}")  # as in "Verdict   This brain..."


def say(text: str = "", file: TextIO | None = None) -> None:
    """Print text. On a terminal, long lines are broken between words."""
    file = file or sys.stdout
    lines = [escape_controls(line) for line in text.split("\n")]
    if file.isatty():
        lines = [_wrapped(line, shutil.get_terminal_size().columns) for line in lines]
    print("\n".join(lines), file=file, flush=True)


def _wrapped(line: str, width: int) -> str:
    """Break a line, and keep the rest of it clear of its label, if it has one."""
    if len(line) <= width:
        return line
    label = LABEL.match(line)
    indent = " " * len(label[0]) if label else ""
    return textwrap.fill(
        line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def tell(text: str) -> None:
    """Print on standard error."""
    say(text, sys.stderr)


class WarningLines:
    """Print each warning as a line, but of many that differ only in names or numbers just a few."""

    N_ALIKE = 5

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def __call__(self, message: Warning | str, *_: object, **__: object) -> None:
        kind = re.sub(r'"[^"]*"|[-+\d.,]+', "", str(message))
        self._counts[kind] += 1
        if self._counts[kind] <= self.N_ALIKE:
            tell(f"Warning: {message}")
        elif self._counts[kind] == self.N_ALIKE + 1:
            tell("Warning: there are more like this.")


@contextmanager
def stopped_by_signals(stop: Callable[[], object]) -> Iterator[None]:
    """Let Ctrl-C, a kill or a hang-up end a run in order. A second Ctrl-C breaks off."""
    numbers = [
        getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
    ]
    earlier = {number: signal.getsignal(number) for number in numbers}

    def handle(number: int, frame: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        stop()

    for number, handler in earlier.items():
        if handler != signal.SIG_IGN or number == signal.SIGINT:  # nohup is respected
            signal.signal(number, handle)
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
