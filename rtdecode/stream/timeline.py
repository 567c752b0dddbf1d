"""Numbering a stream's samples by their timestamps, through jitter, gaps and clock jumps.

`stamp_noise` defines a stamp's *lateness* and the stamps' *level*.

A sample that is on time is passed on at once, with any late ones before it. If none is on time
for `LOOK_AHEAD` seconds, or the stamps go back, there is a *break*. The step of the level across
the break decides what it was:

    a clear fall, or a rise over LONGEST_GAP    a jump of the clock, which `shift` undoes
    a sudden rise, beyond what jitter explains  a gap, whose samples are counted as missing
    anything else, or a sawtooth's edge         nothing

A clear fall is one of over SMALLEST_JUMP_BACK, and beyond the jitter. A *sawtooth* is what a driver
makes when it stamps at a slightly wrong rate, and now and then steps back to the true time. Where
the clock's own fit finds a step too small for a break, it moves its line and leaves `shift` alone.

Where the stamps are exact, so that they lie on a grid, each lost sample shows at once.

Stamps are collected in *blocks* of one second. With each block the clock is refitted, and the
noise is measured anew. All times are in seconds.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtdecode.dsp.jit import compiled
from rtdecode.stream.clock import Clock
from rtdecode.stream.stamp_noise import Stamped, StampNoise
from rtdecode.stream.stamps import (
    HOLE_PERIODS,
    Grid,
    grid_of,
    is_derived,
    jitter_of,
    local_drift,
)
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

SMALLEST_JUMP_BACK = 0.05  # seconds; the clock fit takes up smaller steps
SHORT_HOLE = 0.1  # seconds; a radio link loses packets up to this length, and does so often
LONGEST_GAP = 3600.0  # seconds; more than this is a change of clock
LOOK_AHEAD = 0.3  # seconds for which a late sample is held, to see if the stream catches up
LONGEST_HOLD = 30.0  # seconds of samples, for stamps that do not advance
UNCONFIRMED_GAP = 0.03  # seconds: the smallest gap that is believed on slight evidence
SUDDEN_SHARE = 0.25  # a rise is sudden if more of it than this comes between two samples

N_EXACT_BLOCKS = 3  # the latest blocks, all of which must lie on a grid for stamps to be exact


class Gap(NamedTuple):
    """A run of `n_samples` missing samples."""

    n_samples: int

    def pieces(self, most: int) -> Iterator[int]:
        """Yield lengths that add up to the gap's, so that a long one needs little memory."""
        for start in range(0, self.n_samples, most):
            yield min(most, self.n_samples - start)


class Jump(NamedTuple):
    """A clock jump: the stamps became `seconds` later, or earlier if negative, with no loss."""

    seconds: float


class _Chunk(NamedTuple):
    """Samples as they came."""

    values: Array  # samples × channels
    stamps: Array  # unshifted


class _Break(NamedTuple):
    """What the stamps on both sides of a break show. All but `drift` are in seconds."""

    level: float  # after the break
    step: float  # the level's rise over that of the last second or two
    sudden_step: float  # its rise over that of the last moment, minus what creeping would add
    tolerance: float  # the rise that jitter could explain
    drift: float  # how fast the stamps were creeping just before: their spacing / period − 1


class Timeline:
    """Pass samples on in order, and report where some are missing and where the clock jumped.

    Nothing here depends on how the samples were cut into chunks.

    Parameters
    ----------
    sfreq : float
        The declared sampling rate in Hz.
    what : str
        Names the stream in messages, as 'stream "EEG"' does.

    Attributes
    ----------
    n : int
        The samples passed on so far, and the missing ones among them.
    shift : float
        The seconds that are added to every stamp, to undo the clock's jumps.
    clock : Clock
        The fit from sample number to shifted time.
    """

    def __init__(self, sfreq: float, what: str) -> None:
        self.sfreq = sfreq
        self.what = what
        self.clock = Clock(sfreq, 0.0)
        self.shift = 0.0
        self.n = 0
        self._period = 1 / sfreq
        self._noise = StampNoise(self.clock, self._period)
        self._last_stamp = np.nan  # unshifted
        self._held: _Chunk | None = None

        self._block_size = max(round(sfreq), 2)
        self._block = np.empty((2, self._block_size))  # rows: sample numbers, shifted stamps
        self._n_in_block = 0
        self._previous_block = Stamped(np.zeros(0), np.zeros(0))

        self._settles_until = 0  # the sample number that is a second after the last long gap

        self._blocks_were_exact: deque[bool] = deque(maxlen=N_EXACT_BLOCKS)
        self._may_be_exact = True
        self._lossy_grid: Grid | None = None  # once it has shown a hole, and while it holds

    @property
    def is_holding(self) -> bool:
        """Whether samples are waiting for later ones to show what their lateness means."""
        return self._held is not None

    @property
    def signal_time(self) -> float:
        """The seconds of signal, with its gaps, that have been passed on."""
        return self.n / self.sfreq

    @property
    def now(self) -> float:
        """The shifted time of the last sample passed on."""
        return float(self.clock.line.stamp_of(self.n - 1))

    def take(
        self, values: Array, stamps: Array, last: bool = False
    ) -> Iterator[Array | Gap | Jump]:
        """Take the next chunk, and yield what is now certain.

        Parameters
        ----------
        values : array, shape (n_samples, n_channels)
        stamps : array, shape (n_samples,)
            In seconds, as the source gave them.
        last : bool
            Whether nothing more will come, so that nothing is waited for.

        Yields
        ------
        array, Gap or Jump
            Runs of rows of `values`, in order, and the gaps and jumps between them.
        """
        if self._held is not None:
            values = np.concatenate([self._held.values, values])
            stamps = np.concatenate([self._held.stamps, stamps])
            self._held = None
        n_cleared = 0  # the samples at the front that are known to need no more judging
        if self.n == 0 and len(stamps):
            self._check_finite(stamps[:1])
            self.clock = Clock(self.sfreq, float(stamps[0]))
            self._noise = StampNoise(self.clock, self._period)
            n_cleared = 1
        while len(stamps):
            room = self._block_size - self._n_in_block
            if not n_cleared:
                n_cleared = self._count_on_time(stamps, room)
            if n_cleared:
                n_passed = min(n_cleared, room)
                step = self._advance(stamps[:n_passed])
                yield values[:n_passed]
                if step:
                    yield Jump(step)
                values = values[n_passed:]
                stamps = stamps[n_passed:]
                n_cleared -= n_passed
                continue

            self._check_finite(stamps)
            gap = self._gap_on_known_grid(stamps[0])
            if gap is not None:
                yield gap
            elif last or self._reaches_far_enough(stamps):
                verdict = self._judge_break(stamps)
                if verdict is not None:
                    yield verdict
            else:
                self._held = _Chunk(values.copy(), stamps.copy())
                return
            n_cleared = 1

    def finish(self) -> Iterator[Array | Gap | Jump]:
        """Yield what was still held."""
        if self._held is not None:
            values, stamps = self._held
            yield from self.take(values[:0], stamps[:0], last=True)

    def _check_finite(self, stamps: Array) -> None:
        if not np.isfinite(stamps).all():
            raise InputError(f"{self.what} has a timestamp that is not a number.")

    # Samples that are on time.

    def _count_on_time(self, stamps: Array, room: int) -> int:
        line = self.clock.line
        latest_on_time = float(line.stamp_of(self.n)) + self._noise.allowed_lateness - self.shift
        # Exact stamps show a hole by their spacing. In the first second, so must any others.
        by_spacing = self._may_be_exact or not self._noise.is_measured
        longest_interval = HOLE_PERIODS * self._period if by_spacing else np.inf
        return _n_on_time(
            stamps, room, self._last_stamp, latest_on_time, line.period, longest_interval
        )

    def _advance(self, stamps: Array) -> float:
        """Count samples as passed on. Return the size of a step that the clock fit found, or 0."""
        _store(stamps, self.n, self.shift, self._block, self._n_in_block)
        self._last_stamp = stamps[-1]
        self.n += len(stamps)
        self._n_in_block += len(stamps)
        if self._n_in_block < self._block_size:
            return 0.0
        return self._close_block()

    def _close_block(self) -> float:
        """Update the clock fit and the noise from a full block. Return any step found, or 0."""
        block = Stamped(*self._block.copy())
        self._previous_block = block
        self._n_in_block = 0
        step = self.clock.observe(block.numbers, block.stamps)
        self._noise.observe(block)
        self._update_exactness(block)
        return step

    def _update_exactness(self, block: Stamped) -> None:
        grid = grid_of(np.diff(block.stamps), self._period)
        self._blocks_were_exact.append(grid is not None)
        self._may_be_exact = all(self._blocks_were_exact)
        if not self._may_be_exact:
            self._lossy_grid = None

    # Breaks.

    def _recent(self) -> Stamped:
        """Return the last one to two seconds."""
        numbers, stamps = self._block[:, : self._n_in_block]
        return Stamped(
            np.concatenate([self._previous_block.numbers, numbers]),
            np.concatenate([self._previous_block.stamps, stamps]),
        )

    def _reaches_far_enough(self, stamps: Array) -> bool:
        return stamps.max() >= stamps[0] + LOOK_AHEAD or len(stamps) * self._period >= LONGEST_HOLD

    def _judge_break(self, stamps: Array) -> Gap | Jump | None:
        """Decide what the break before `stamps` was, and allow for it from here on."""
        stamps = stamps[: round(LONGEST_HOLD / self._period)]
        is_beyond = stamps >= stamps[0] + LOOK_AHEAD
        has_lasted = bool(is_beyond.any())
        ahead = stamps[: is_beyond.argmax()] if has_lasted else stamps
        recent = self._recent()
        interval = float(stamps[0] - self._last_stamp)

        if self._may_be_exact:
            intervals = np.concatenate([np.diff(recent.stamps), np.diff(ahead)])
            grid = grid_of(intervals, self._period)
            # The grid is provisional. It is kept only if it shows this break to be a hole.
            self._lossy_grid = grid
            gap = self._gap_on_known_grid(stamps[0])
            if gap is not None:
                return gap
            self._lossy_grid = None
            self._may_be_exact = grid is not None and grid.n_missing(interval) > 0

        found = self._measure_break(recent, ahead)
        if found.step > LONGEST_GAP or found.step < -max(found.tolerance, SMALLEST_JUMP_BACK):
            if not self.clock.is_sawtooth_edge(found.step, found.drift):
                self.shift -= found.step
                return Jump(found.step)
        elif self._is_hole(found, interval, has_lasted):
            n_missing = round(self._length_of_hole(found) / self.clock.line.period)
            return self._skip(max(n_missing, 1))
        noise = self._noise
        noise.allowed_lateness = max(noise.allowed_lateness, found.level + found.tolerance)
        return None

    def _measure_break(self, recent: Stamped, ahead: Array) -> _Break:
        """Compare the recent samples with the unshifted stamps `ahead`, as if none were lost."""
        before = self._noise.lateness(recent)
        after = self._noise.lateness(Stamped(self.n + np.arange(len(ahead)), ahead + self.shift))
        level = float(after.min())
        step = level - float(before.min())

        n_near = max(round(LOOK_AHEAD * self.sfreq), 1)
        near = recent.last(n_near)
        drift = local_drift(near.numbers, near.stamps, self._period)
        creep = max(drift, 0.0) * LOOK_AHEAD
        sudden_step = level - float(before[-n_near:].min()) - creep

        tolerance = self._noise.tolerance(min(jitter_of(before), jitter_of(after)))
        is_one_arrival = is_derived(ahead, self._period).all()
        is_settling = self.n < self._settles_until
        if not self._may_be_exact and (is_one_arrival or is_settling):
            tolerance = max(tolerance, UNCONFIRMED_GAP)
        return _Break(level, step, sudden_step, tolerance, drift)

    def _is_hole(self, found: _Break, interval: float, has_lasted: bool) -> bool:
        """Return whether samples were lost at a break, whose two stamps are `interval` apart."""
        rise = found.sudden_step
        is_sudden = interval - self._period > SUDDEN_SHARE * rise
        if rise <= found.tolerance or not is_sudden:
            return False
        if not has_lasted and rise < SHORT_HOLE:  # the stream ended before it could catch up
            return False
        return not self.clock.is_sawtooth_edge(rise, found.drift)

    def _length_of_hole(self, found: _Break) -> float:
        """Return the seconds that were lost.

        Short holes come often. Measured each from the one before, their errors would add up. So a
        short one is as long as brings the level back to its usual one.
        """
        if found.sudden_step > SHORT_HOLE:
            return found.step
        levels = self._noise.levels()
        if not len(levels):
            return found.sudden_step
        from_usual = found.level - float(np.median(levels))
        disagreement = abs(from_usual - found.sudden_step)
        is_plausible = disagreement < max(found.sudden_step / 2, self._period)
        return from_usual if is_plausible else found.sudden_step

    def _gap_on_known_grid(self, stamp: float) -> Gap | None:
        """Skip the short hole before `stamp`, if such holes are known to need no waiting."""
        interval = stamp - self._last_stamp
        is_short = 0 < interval < SHORT_HOLE + HOLE_PERIODS * self._period
        if self._lossy_grid is None or not is_short:
            return None
        n_missing = self._lossy_grid.n_missing(interval)
        return self._skip(n_missing) if n_missing else None

    def _skip(self, n_missing: int) -> Gap:
        self.n += n_missing
        if n_missing * self._period > SHORT_HOLE:
            # The length is an estimate. The clock fit takes up its error, from a fresh point on.
            self._previous_block = self._recent().last(self._block_size)
            self._n_in_block = 0
            self._settles_until = self.n + self._block_size
        return Gap(n_missing)


@compiled
def _n_on_time(
    stamps: Array,
    most: int,
    previous: float,
    latest_on_time: float,
    period: float,
    longest_interval: float,
) -> int:
    """Count the samples up to the last that is on time, before anything that needs judging.

    Sample i is on time if its stamp is at most `latest_on_time` + i × `period`. That clears the
    late ones before it too. Counting stops once there are `most`. `previous` is the stamp before
    the first.
    """
    n_cleared = 0
    for i in range(len(stamps)):
        interval = stamps[i] - previous
        if n_cleared >= most or not -SMALLEST_JUMP_BACK <= interval <= longest_interval:
            break
        # The samples from `n_cleared` to i are all late. That may last only so long.
        if stamps[i] >= stamps[n_cleared] + LOOK_AHEAD or (i - n_cleared) * period >= LONGEST_HOLD:
            break
        if stamps[i] <= latest_on_time + i * period:
            n_cleared = i + 1
        previous = stamps[i]
    return n_cleared


@compiled
def _store(stamps: Array, first_number: int, shift: float, block: Array, start: int) -> None:
    """Write sample numbers and shifted stamps to the two rows of `block`, from column `start`."""
    for i in range(len(stamps)):
        block[0, start + i] = first_number + i
        block[1, start + i] = stamps[i] + shift
