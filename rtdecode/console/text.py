"""Keeping users' text from commanding a terminal."""

import re

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: object) -> str:
    """Return text that a terminal shows rather than obeys."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], str(text))
