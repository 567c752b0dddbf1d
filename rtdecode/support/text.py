"""From bytes to text, for the files and streams that do not state their encoding."""

import math

from charset_normalizer import CharsetMatch, from_bytes

# On a few words, the library's own ranking often puts another encoding above a valid one of these.
PREFERRED = ["utf_8", "cp1252", "latin_1"]
WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
MOST_CHAOS = 2.0  # by the library's measure; UTF-16 that is read byte by byte has more


def file_reading(data: bytes) -> CharsetMatch | None:
    """Return a file's text with its encoding, or None if it is no text."""
    may_be_wide = b"\0" in data  # as it is in UTF-16 and UTF-32 wherever a line or a cell ends
    return _reading(data, PREFERRED + WIDE, MOST_CHAOS) if may_be_wide else _reading(data)


def short_text(data: bytes) -> str:
    """Decode a marker or a name, which is in UTF-8 or else a Western code page."""
    return str(_reading(data))


def _reading(
    data: bytes, encodings: list[str] = PREFERRED, most_chaos: float = math.inf
) -> CharsetMatch | None:
    """Return the reading of `data` by the likeliest of some encodings."""
    readings = from_bytes(
        data, cp_isolation=encodings, threshold=most_chaos, preemptive_behaviour=False
    )
    ranks = {encoding: rank for rank, encoding in enumerate(PREFERRED)}
    return min(readings, key=lambda each: ranks.get(each.encoding, len(ranks)), default=None)
