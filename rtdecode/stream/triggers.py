"""Reading codes from a trigger channel."""

from collections.abc import Iterator

import numpy as np

from rtdecode.dsp.stage import Array

MASK = 0xFFFF  # BioSemi and others report their status in the bits above
SETTLED = 0.025  # seconds at one value that end a change
LONGEST_CHANGE = 1.0
MOST_STEPS = 6  # a change through more values than this is a ramp, not a row of codes


class TriggerReader:
    """Yield (sample, code) for each code that begins.

    Bits that have been high all along are status bits, and are left out of the codes. Where the
    channel was low-pass filtered, a code is the height of its pulse and begins at half that height.
    """

    def __init__(self, sfreq: float, mask: int | None = None) -> None:
        self._mask = MASK if mask is None else mask
        self._settled, self._longest = max(round(SETTLED * sfreq), 2), round(LONGEST_CHANGE * sfreq)
        self._bits_settle = sfreq >= 500
        self._level = np.nan
        self._idle = self._code = self._n = self._n_codes = 0
        self._change = np.zeros(0)

    def skip(self, n_samples: int) -> None:
        """Pass over samples that are missing."""
        self._n, self._change = self._n + n_samples, np.zeros(0)

    def read(self, values: Array) -> Iterator[tuple[int, int]]:
        self._n += len(values)
        if np.isnan(self._level):
            if not len(values := values[np.isfinite(values).cumsum() > 0]):
                return
            self._level = float(np.round(values[0]))
            self._idle = int(self._level) & self._mask
        rest = np.concatenate([self._change, values]) if len(self._change) else values
        while len(away := np.flatnonzero(np.abs(rest - self._level) > 0.5)):
            rest = rest[away[0] :]
            change = np.nan_to_num(
                rest[: self._longest].astype(np.float64), False, *[self._level] * 3
            )
            edges = np.r_[0, np.flatnonzero(np.diff(np.round(change))) + 1, len(change)]
            long_runs = edges[:-1][np.diff(edges) >= self._settled]
            if not len(long_runs) and len(change) < self._longest:
                self._change = rest.astype(np.float64)
                return
            end = long_runs[0] + self._settled if len(long_runs) else len(change)
            yield from self._codes(change[:end], edges[edges < end], self._n - len(rest))
            self._level, rest = float(np.round(change[end - 1])), rest[end:]
        self._change = np.zeros(0)

    def _codes(self, change: Array, edges: Array, first: int) -> Iterator[tuple[int, int]]:
        rises = np.sign(np.diff(change[edges], prepend=self._level))
        is_ramp = len(edges) > MOST_STEPS or abs(rises.sum()) == len(edges) > 2
        if is_ramp or (change != np.round(change)).any():
            steps = self._unfiltered(change)
        else:
            steps = [(int(edge), change[edge]) for edge in edges]
        began = None
        for (at, value), following in zip(steps, [*steps[1:], None], strict=True):
            began = at if began is None else began
            if following and following[0] == at + 1 and self._is_part(value, following[1]):
                continue  # the lines of a port do not all rise within one sample
            bits = self._bits(value)
            if first < self._longest and self._n_codes == 0 and self._idle & ~bits & 0xFF:
                yield 0, self._idle & ~bits  # what seemed status bits was a code at the very start
            self._idle &= bits
            code, self._n_codes = bits & ~self._idle, self._n_codes + 1
            if code & ~self._code:
                yield first + began, code
            self._code, began = code, None

    def _unfiltered(self, change: Array) -> list[tuple[int, float]]:
        """Return the steps that a filtered change stands for."""
        height, final = change - self._level, float(np.round(change[-1]))
        peak = height[np.abs(height).argmax()]
        if abs(peak) < 1.5 * abs(final - self._level):
            return [(int((height / (final - self._level) >= 0.5).argmax()), final)]
        top = np.flatnonzero(height / peak >= 0.5)
        code = float(np.round(np.median(change[top[len(top) // 4 : len(top) - len(top) // 4]])))
        start = int((height / ((code - self._level) or peak) >= 0.5).argmax())
        return [(start, code), (max(int(top[-1]), start) + 2, final)]

    def _is_part(self, value: float, of: float) -> bool:
        part, whole = self._bits(value) & ~self._idle, self._bits(of) & ~self._idle
        return self._bits_settle and part != 0 and part & whole == part

    def _bits(self, value: float) -> int:
        # A small negative value is an inverted code; a large one is a high bit read as a sign.
        inverted = -256 < value < 0 and self._idle & 0xFF00 == 0
        return int(-value if inverted else value) & self._mask
