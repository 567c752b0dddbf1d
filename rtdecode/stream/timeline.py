"""Numbering a stream's samples by their timestamps, through jitter, gaps and clock jumps."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtdecode.dsp.stage import Array, kernel
from rtdecode.errors import InputError
from rtdecode.stream.clock import Clock

SMALLEST_GAP = 0.004  # seconds; the clock fit takes up smaller steps
SMALLEST_JUMP_BACK = 0.05
LONGEST_GAP = 3600.0  # more than this is a change of clock
LOOK_AHEAD = 0.3  # seconds for which a late sample is held, to see if the stream catches up
MOST_HELD = 30.0
MOST_JITTER = 0.15  # a pause longer than this is always looked into


class Gap(NamedTuple):
    n_samples: int

    def pieces(self, most: int) -> Iterator[int]:
        """Yield lengths that add up to the gap's, so that a long one needs little memory."""
        return (min(most, self.n_samples - start) for start in range(0, self.n_samples, most))


class Jump(NamedTuple):
    seconds: float


class Timeline:
    """Pass samples on in order, telling where some are missing and where the clock jumped.

    A late timestamp alone proves nothing, since many devices stamp bursts on arrival. Samples are
    missing only if all the stamps after it stay late. Nothing here depends on the chunking.
    """

    def __init__(self, sfreq: float, what: str) -> None:
        self.sfreq, self._period, self._what = sfreq, 1 / sfreq, what
        self._block = np.empty(max(round(sfreq), 2))  # the stamps since the last clock fit
        self._n_block = 0
        self._earlier = (np.zeros(0), np.zeros(0))
        self._floor = max(SMALLEST_GAP, 0.75 * self._period)
        self._pauses: deque[float] = deque([0.0], maxlen=10)  # the longest harmless one each second
        self._held: list[tuple[Array, Array]] = []
        self._n_held = 0
        self._last = np.nan
        self.clock = Clock(sfreq, 0.0)
        self.shift = 0.0  # added to stamps, to undo the clock's jumps
        self.n = 0  # samples passed on, and missing ones

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    @property
    def now(self) -> float:
        """The shifted time of the last sample passed on."""
        return float(self.clock.line.stamp_of(self.n - 1))

    def take(
        self, values: Array, stamps: Array, last: bool = False
    ) -> Iterator[Array | Gap | Jump]:
        """Yield what is now certain. With `last`, nothing more is waited for."""
        judged = 0
        if self._held:
            self._hold(values, stamps)
            if not last and self._still_open(self._held[0][1][0], stamps, self._n_held):
                return
            values, stamps = (np.concatenate(parts) for parts in zip(*self._held, strict=True))
            self._held, self._n_held = [], 0
        if self.n == 0 and len(stamps):
            self.clock, self._last = Clock(self.sfreq, float(stamps[0])), stamps[0]
            judged = 1
        while len(stamps):
            tolerance = max(self._floor, min(1.5 * max(self._pauses), MOST_JITTER))
            n, pause = _steady(
                stamps, judged, self._last, self._period, tolerance, self.shift,
                self._block[self._n_block :],
            )  # fmt: skip
            if n:
                self._pauses[-1] = max(self._pauses[-1], pause)
                self._last, self.n, self._n_block = stamps[n - 1], self.n + n, self._n_block + n
                step = self._close_block() if self._n_block == len(self._block) else 0.0
                yield values[:n]
                if abs(step) > 0.01:
                    yield Jump(step)
                values, stamps, judged = values[n:], stamps[n:], 0
            elif not last and self._still_open(stamps[0], stamps, len(stamps)):
                self._hold(values, stamps)
                return
            else:
                yield from self._judge(stamps)
                judged = 1

    def finish(self) -> Iterator[Array | Gap | Jump]:
        if self._held:
            values, stamps = self._held[0]
            yield from self.take(values[:0], stamps[:0], last=True)

    def _hold(self, values: Array, stamps: Array) -> None:
        self._held.append((values.copy(), stamps.copy()))
        self._n_held += len(stamps)

    def _still_open(self, suspect: float, stamps: Array, n_held: int) -> bool:
        if not (np.isfinite(stamps).all() and np.isfinite(suspect)):
            raise InputError(f"{self._what} has a timestamp that is not a number.")
        return n_held * self._period < MOST_HELD and not (stamps >= suspect + LOOK_AHEAD).any()

    def _judge(self, stamps: Array) -> Iterator[Gap | Jump]:
        """Decide what the break before `stamps` was."""
        stamps = stamps[: round(MOST_HELD / self._period)]
        beyond = stamps >= stamps[0] + LOOK_AHEAD
        ahead = stamps[: beyond.argmax()] if beyond.any() else stamps
        line = self.clock.line
        after = ahead + self.shift - line.stamp_of(self.n + np.arange(len(ahead)))
        numbers, earlier = map(np.concatenate, zip(self._earlier, self._current(), strict=True))
        before = earlier - line.stamp_of(numbers)
        step = float(after.min() - before.min())
        jitter = min(float(np.median(side) - side.min()) for side in (before, after))
        doubt = self._floor + min(jitter, MOST_JITTER)
        if step > LONGEST_GAP or step < -max(doubt, SMALLEST_JUMP_BACK):
            self.shift -= step
            yield Jump(step)
        elif step > doubt:
            if self._n_block:
                self._earlier, self._n_block = (
                    (numbers[-len(self._block) :], earlier[-len(self._block) :]),
                    0,
                )
            missing = max(round(step / line.period), 1)
            self.n += missing
            yield Gap(missing)
        else:
            self._pauses[-1] = max(self._pauses[-1], abs(stamps[0] - self._last - self._period))

    def _current(self) -> tuple[Array, Array]:
        return np.arange(self.n - self._n_block, self.n), self._block[: self._n_block].copy()

    def _close_block(self) -> float:
        self._earlier, self._n_block = self._current(), 0
        self._pauses.append(0.0)
        return self.clock.observe(*self._earlier)


@kernel
def _steady(
    stamps: Array,
    judged: int,
    last: float,
    period: float,
    tolerance: float,
    shift: float,
    block: Array,
) -> tuple[int, float]:
    """Copy stamps to `block` up to a break; return how many, and the longest pause among them."""
    longest = 0.0
    for n in range(min(len(stamps), len(block))):
        if n >= judged:
            step = stamps[n] - last
            if not -tolerance <= step <= period + tolerance:
                return n, longest
            longest = max(longest, step - period)
        last = stamps[n]
        block[n] = last + shift
    return min(len(stamps), len(block)), longest
