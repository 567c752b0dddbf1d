"""Noticing a brain signal that still comes, but has nothing but NaN in it."""

import math
from collections.abc import Callable

import numpy as np

from rtdecode.decoding.events import Event, ResolvedEvent, WarningEvent
from rtdecode.support.arrays import Array

NO_NUMBERS = "no numbers"  # the cause of the warning
LONGEST = 2.0  # seconds that pass without one
MESSAGE = (
    "The signal is NaN on every channel, so nothing can be decoded. Check the amplifier, and the "
    "program that sends its stream."
)


class EmptySignalWatch:
    """Warn for as long as every channel is NaN. `emit` must fill in the events' signal time."""

    def __init__(self, sfreq: float, emit: Callable[[Event], object]) -> None:
        self._emit = emit
        self._n_allowed = LONGEST * sfreq
        self._n_empty = 0  # samples in a row

    def take(self, chunk: Array) -> None:
        """Take the next samples × channels. Only a chunk that is all NaN counts."""
        if not len(chunk):
            return
        has_warned = self._n_empty > self._n_allowed
        # The first value settles it for nearly every chunk.
        is_empty = math.isnan(chunk[0, 0]) and np.isnan(chunk).all()
        self._n_empty = self._n_empty + len(chunk) if is_empty else 0
        if has_warned and not is_empty:
            self._emit(ResolvedEvent(cause=NO_NUMBERS, message="The signal has numbers again."))
        elif not has_warned and self._n_empty > self._n_allowed:
            self._emit(WarningEvent(message=MESSAGE, cause=NO_NUMBERS))
