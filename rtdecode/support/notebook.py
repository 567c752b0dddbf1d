"""Text as a notebook shows it."""

from collections.abc import Iterable
from html import escape


def preformatted(lines: Iterable[str]) -> str:
    """Return HTML in which the lines keep their columns, and any markup in them stays text."""
    text = escape("\n".join(lines))
    return f'<pre style="white-space: pre-wrap">{text}</pre>'
