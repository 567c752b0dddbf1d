"""Stretches of a recording that are marked as bad, and so give no evidence."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtdecode.support.arrays import Array

BETWEEN_TRIALS = "between trials"  # a reader put these samples in, so they are no loss
_BAD = re.compile(r"bad([\W_].*)?", re.IGNORECASE | re.DOTALL)


class BadSpan(NamedTuple):
    """Samples `start` to `stop` of the timeline are bad: in `channels`, or in all if none."""

    start: int
    stop: int
    reason: str = "marked BAD"
    channels: tuple[int, ...] = ()
    text: str = ""  # of the annotation or the event that marked it


def is_bad(description: str) -> bool:
    """Tell whether an annotation is MNE's kind for bad data, such as "BAD_blink"."""
    return _BAD.fullmatch(description) is not None


class BadSpanMask:
    """Turn bad spans to NaN, in chunks that hold the channels `picks` of a signal."""

    def __init__(self, spans: Sequence[BadSpan], picks: Sequence[int] | Array) -> None:
        self._spans = spans
        self._picks = picks
        self._starts = np.array([span.start for span in spans])
        self._stops = np.array([span.stop for span in spans])

    def apply(self, values: Array, first: int) -> Array:
        """Return samples × picks, which begin at sample `first`, with NaN where they are bad."""
        stop = first + len(values)
        touching = np.flatnonzero((self._starts < stop) & (self._stops > first))
        if not len(touching):
            return values
        blanked = values.astype(np.result_type(values, np.float32))
        for index in touching.tolist():
            span = self._spans[index]
            rows = slice(max(span.start - first, 0), span.stop - first)
            columns = np.isin(self._picks, span.channels) if span.channels else slice(None)
            blanked[rows, columns] = np.nan
        return blanked


def samples_by_reason(spans: Sequence[BadSpan], n_samples: int) -> dict[str, int]:
    """Return how many of the first `n_samples` are bad in every channel, counting each once."""
    counts: dict[str, int] = {}
    covered_until = 0
    for span in sorted(span for span in spans if not span.channels):
        stop = min(span.stop, n_samples)
        new = max(stop - max(span.start, covered_until), 0)
        counts[span.reason] = counts.get(span.reason, 0) + new
        covered_until = max(covered_until, stop)
    return counts
