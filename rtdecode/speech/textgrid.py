"""Praat's TextGrid files, in the long or the short text format.

Both are one series of numbers and quoted texts. All else, such as "xmin =", only helps a reader.
The series is the header's, and then each tier's: its class, name, times, count and entries.

praatio would not do: in the long format it drops a minus sign, and refuses a time such as 4.5e-05.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from rtdecode.support.errors import InputError
from rtdecode.support.tables import read_text

_TOKEN = re.compile(
    r"""
    "(?P<text>(?:[^"]|"")*)"                                       # a quote within it is doubled
    | (?<![^\s=])(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?!\S)
    | !.*                                                          # a comment
    """,
    re.VERBOSE,
)
Interval = tuple[float, float, str]  # its start and end in seconds, and its label


def interval_tiers(path: Path) -> list[tuple[str, list[Interval]]]:
    """Return the name and the intervals of each tier that has intervals, and not points."""
    content = read_text(path)
    if not content.strip():
        raise InputError(f'"{path}" is empty.')
    tokens = (match for match in _TOKEN.finditer(content) if match.lastgroup)
    try:
        return list(_tiers(tokens))
    except ValueError as error:
        raise InputError(f'Cannot read "{path}" as a TextGrid: {error}.') from error


def _tiers(tokens: Iterator[re.Match[str]]) -> Iterator[tuple[str, list[Interval]]]:
    def take(kind: str) -> str:
        token = next(tokens, None)
        if token is None:
            raise ValueError("it ends too early")
        if token.lastgroup != kind:
            line = 1 + token.string.count("\n", 0, token.start())
            raise ValueError(f"line {line} should have a {kind}")
        return token[kind].replace('""', '"')

    def times() -> tuple[float, float]:
        return float(take("number")), float(take("number"))

    take("text")  # the file's type
    if take("text") != "TextGrid":
        raise ValueError("it holds something else")
    times()
    for _ in range(int(take("number"))):
        tier_class = take("text")
        name = take("text")
        times()
        n_entries = int(take("number"))
        if tier_class == "IntervalTier":
            yield name, [(*times(), take("text")) for _ in range(n_entries)]
        else:
            for _ in range(n_entries):
                take("number")
                take("text")
    if next(tokens, None) is not None:
        raise ValueError("it has more entries than it says")
