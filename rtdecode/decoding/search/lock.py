"""Leaving the other positions alone for as long as one is sure.

While the listener's position keeps fitting the signal, every other belief dies away within a few
blocks of arriving. So only that position's neighbourhood is updated, and the rest count as one,
with the likelihood that they have on average, which is 1. As soon as the rest gain weight, the full
filter goes over the last few blocks again, and finds what it would have found.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from rtdecode.decoding.search.filter import (
    BestPosition,
    Block,
    PositionFilter,
    Recordings,
    revise,
)
from rtdecode.dsp.exponential import exponentiate
from rtdecode.support.arrays import Array

LOCK_FROM = 0.99  # the probability of the position
UNLOCK_BELOW = 0.95
N_KEPT = 12  # blocks that the full filter goes over again


class _Lock(NamedTuple):
    first: int  # position
    probabilities: Array  # of that one and those after it


class LockingFilter:
    """A PositionFilter that rests while it is at least `sure` of the position."""

    def __init__(self, recordings: Recordings, max_block: int, sure: float) -> None:
        self._recordings = recordings
        self._full = PositionFilter(recordings, max_block)
        self._lock_from = max(sure, LOCK_FROM)
        self._radius = 3 * recordings.radius
        self._lock: _Lock | None = None
        self._skipped: deque[tuple[_Lock, Block]] = deque(maxlen=N_KEPT)
        self._n_skipped = 0

    def restart(self) -> None:
        self._lock = None
        self._full.restart()

    def update(self, u: Array, w: Array) -> None:
        """Take the next samples × variates of the brain, and their weights."""
        block = self._recordings.block(u, w)
        if self._lock is None:
            self._full.update(block)
        else:
            self._skipped.append((self._lock, block))
            self._n_skipped += 1
            self._lock = self._followed(self._lock, block)
            if self._lock is not None:
                return
            self._catch_up()
        if self._full.best().probability >= self._lock_from:
            first = self._full.likeliest - self._radius
            self._lock = _Lock(first, self._full.around_likeliest(self._radius))
            self._skipped.clear()
            self._n_skipped = 0

    def best(self) -> BestPosition:
        if self._lock is None:
            return self._full.best()
        first, probabilities = self._lock
        n_outside = self._radius - self._recordings.radius
        none = max(1 - float(probabilities.sum()), 0) / 2
        return self._recordings.best(first + n_outside, probabilities[n_outside:-n_outside], none)

    def speech_before_best(self, n_samples: int) -> Array:
        """Return the first speech variate, leading up to the likeliest position."""
        stop = self._full.likeliest if self._lock is None else self._lock.first + self._radius
        return self._recordings.speech[0].take(np.arange(stop - n_samples, stop), mode="wrap")

    def _followed(self, lock: _Lock, block: Block) -> _Lock | None:
        """Return the lock after a block, or None if it is in doubt or near a recording's end."""
        recordings = self._recordings
        first = lock.first
        stop = first + len(lock.probabilities) + block.n_samples
        if recordings.recording_at(first) != recordings.recording_at(stop + self._radius):
            return None
        rows = zip(recordings.speech[:, first : stop - 1], block.taps, strict=True)
        likelihoods = np.sum([np.correlate(speech, taps) for speech, taps in rows], axis=0)
        exponentiate(likelihoods, block.offset)
        beliefs = lock.probabilities.astype(np.float32)
        rest = max(1 - (1 - block.jump) * float(lock.probabilities.sum()), 0)
        total = revise(beliefs, likelihoods, 1 - block.jump, 0.0, block.slip)
        if total < UNLOCK_BELOW * (total + rest):
            return None

        n_moved = int(beliefs.argmax()) - self._radius  # to keep the likeliest in the middle
        padded = np.pad(beliefs.astype(np.float64) / (total + rest), self._radius)
        probabilities = padded[self._radius + n_moved :][: len(beliefs)]
        return _Lock(first + block.n_samples + n_moved, probabilities)

    def _catch_up(self) -> None:
        if self._n_skipped > len(self._skipped):
            oldest, _ = self._skipped[0]
            self._full.restart(*oldest)
        for _, block in self._skipped:
            self._full.update(block)
