"""Printing for people, such that users' text never commands a terminal."""

import re
import shutil
import signal
import sys
import textwrap
from typing import TextIO

# Ctrl-C, a kill, and a terminal that closes, which Windows does not tell.
STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
# Control characters, line separators, changes of writing direction, and lone surrogates.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_LABEL = re.compile(r"\w{0,12} {2,}")  # as in "Verdict   This brain..."


def say(text: str = "", file: TextIO | None = None) -> None:
    """Print text. On a terminal, long lines are broken between words."""
    file = file or sys.stdout
    lines = [escape_controls(line) for line in text.split("\n")]
    if file.isatty():
        lines = [wrapped(line, shutil.get_terminal_size().columns) for line in lines]
    print("\n".join(lines), file=file, flush=True)


def tell(text: str) -> None:
    """Print on standard error."""
    say(text, sys.stderr)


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
    """Return text that a terminal shows rather than obeys."""
    return _CONTROL.sub(_escaped, str(text))


def _escaped(match: re.Match[str]) -> str:
    return ascii(match[0])[1:-1]  # without the quotation marks
