"""From bytes to text, for the files and streams that do not state their encoding."""

from charset_normalizer import CharsetMatch, from_bytes

# On a few words, the library's own ranking often puts another encoding above a valid one of these.
PREFERRED = ["utf_8", "cp1252", "latin_1"]
WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
MOST_CHAOS = 2.0  # by the library's measure; UTF-16 that is read byte by byte has more


def decoded(
    data: bytes, encodings: list[str], most_chaos: float = MOST_CHAOS
) -> CharsetMatch | None:
    """Return the reading of `data` by the likeliest of some encodings, or None if it is no text."""
    readings = from_bytes(
        data, cp_isolation=encodings, threshold=most_chaos, preemptive_behaviour=False
    )
    ranks = {encoding: rank for rank, encoding in enumerate(PREFERRED)}
    return min(readings, key=lambda each: ranks.get(each.encoding, len(ranks)), default=None)


def short_text(data: bytes) -> str:
    """Decode a marker or a name, which is in UTF-8 or else a Western code page."""
    return str(decoded(data, PREFERRED, most_chaos=float("inf")))
