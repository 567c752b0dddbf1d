"""Anti-aliased resampling between any two rates.

Output n is the signal at exactly n / rate seconds, so signals that came at different rates line
up afterwards. It is computed once the input has run `latency` seconds past that time, and only
the samples that are kept are ever computed.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from rtdecode.dsp.eights import across, dot, eight
from rtdecode.dsp.stage import Array, aligned_rows, inlined, kernel

HALF_WIDTH = 4  # in output samples
CUTOFF = 0.45  # of the output rate: at 64 Hz, flat to 18 Hz and 60 dB down from 45 Hz
KAISER_BETA = 7.0
TIME_RESOLUTION = 4e-6
PIECE = 1 << 21  # values that `resample` reads at a time
_RECEIVED, _MADE = range(2)


def latency(sfreq: float, rate: float) -> float:
    """Return the seconds of input that an output waits for."""
    return _reach(sfreq, rate) / sfreq


def _reach(sfreq: float, rate: float) -> int:
    """Return the input samples used on each side; the kernel adds eight at a time."""
    return 0 if sfreq == rate else 4 * math.ceil(HALF_WIDTH * max(sfreq / rate, 1) / 4)


@lru_cache(maxsize=16)
def _taps(sfreq: float, rate: float) -> Array:
    """Return phases × taps of a windowed sinc, for outputs that fall between two inputs."""
    reach = _reach(sfreq, rate)
    if reach == 0:
        return np.ones((2, 1), np.float32)
    n_phases = 1 if (sfreq / rate).is_integer() else math.ceil(1 / (sfreq * TIME_RESOLUTION))
    offsets = np.arange(1 - reach, reach + 1) - np.linspace(0, 1, n_phases + 1)[:, None]
    x = offsets / max(sfreq / rate, 1)
    inside = np.maximum(1 - (x / HALF_WIDTH) ** 2, 0)
    taps = np.sinc(2 * CUTOFF * x) * np.i0(KAISER_BETA * np.sqrt(inside)) * (inside > 0)
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


class Resampler:
    """Take samples in at one rate and hold them ready at another.

    The time before the first sample counts as equal to it. A value that is not finite spoils the
    outputs within `latency` of it and no others.
    """

    def __init__(self, sfreq: float, rate: float, n_channels: int) -> None:
        self._step = sfreq / rate
        self._taps = _taps(sfreq, rate)
        self._ring = aligned_rows(self._taps.shape[1] + 3, n_channels)
        self._counts = np.zeros(2, np.int64)
        self._out = np.empty((64, n_channels))
        self._first = self._end = self._n_padded = 0

    @property
    def n_received(self) -> int:
        return int(self._counts[_RECEIVED]) - self._n_padded

    def feed(self, chunk: Array) -> int:
        """Take a C-contiguous float chunk; return how many outputs are now ready."""
        end = _resample(
            chunk, self._ring, self._taps, self._step, self._counts, self._out, self._end
        )
        if end < 0:
            self._make_room(int(len(chunk) / self._step) + 3)
            return self.feed(chunk)
        self._end = end
        return end - self._first

    def take(self, n_samples: int) -> Array:
        """Remove ready outputs and return a view of them, good until the next `feed`."""
        first, end = self._first, self._end
        if first + n_samples < end:
            self._first = end = first + n_samples
        else:
            self._first = self._end = 0
        return self._out[first:end]

    def finish(self) -> int:
        """Make the outputs up to the end of the input, as if its last value had held."""
        received, n_taps = int(self._counts[_RECEIVED]), self._taps.shape[1]
        if received and n_taps > 1:
            rows = self._ring[[(received - 1) % n_taps, -2, -1], : self._out.shape[1]]
            last = rows.sum(axis=0, dtype=np.float64)
            self.feed(np.tile(last, (n_taps // 2, 1)))
            self._n_padded += n_taps // 2
        return self._end - self._first

    def _make_room(self, n_samples: int) -> None:
        ready = self._out[self._first : self._end]
        if len(ready) + n_samples > len(self._out):
            self._out = np.empty((2 * len(ready) + n_samples, self._out.shape[1]))
        self._out[: len(ready)] = ready
        self._first, self._end = 0, len(ready)


def as_floats(samples: Any) -> Array:
    """Return `samples` as the kernels take them, without a copy if they already are so."""
    dtype = np.float32 if getattr(samples, "dtype", None) == np.float32 else np.float64
    return np.require(samples, dtype, ["C", "W", "A", "E"])


def resample(samples: Any, sfreq: float, rate: float) -> Array:
    """Resample a whole signal. Anything with a shape and slices will do: it is read in pieces."""
    n_samples, n_channels = samples.shape
    resampler, step = Resampler(sfreq, rate, n_channels), PIECE // n_channels
    pieces = [
        resampler.take(resampler.feed(as_floats(samples[start : start + step]))).copy()
        for start in range(0, n_samples, step)
    ]
    return np.concatenate([*pieces, resampler.take(resampler.finish())])


@kernel
def _resample(
    chunk: Array,
    ring: Array,
    taps: Array,
    step: float,
    counts: Array,
    out: Array,
    end: int,
) -> int:
    """Return the new end of `out`, or −1 if it lacks room. The ring has three rows to spare."""
    if end + len(chunk) / step + 2 > len(out):
        return -1
    n_channels, n_taps = chunk.shape[1], taps.shape[1]
    received, made = counts[_RECEIVED], counts[_MADE]
    row, total, origin, rest = received % n_taps, ring[n_taps], ring[-2], ring[-1]
    if received == 0 and len(chunk):
        # Held relative to the first sample, an offset costs float32 no precision.
        for c in range(n_channels):
            first = chunk[0, c] if abs(chunk[0, c]) < 1e38 else 0.0
            origin[c] = first
            rest[c] = first - origin[c]
    for t in range(len(chunk)):
        new, slot = chunk[t], ring[row]
        for c in range(n_channels):
            slot[c] = new[c] - origin[c] - rest[c]
        received += 1
        row = row + 1 if row + 1 < n_taps else 0
        while int(made * step) + n_taps // 2 < received:
            phase = int((made * step % 1.0) * (len(taps) - 1) + 0.5)
            _weigh(ring, row, taps[phase], total)
            for c in range(n_channels):
                out[end, c] = np.float64(total[c]) + origin[c] + rest[c]
            made += 1
            end += 1
    counts[_RECEIVED], counts[_MADE] = received, made
    return end


@inlined
def _weigh(ring: Array, oldest: int, taps: Array, total: Array) -> None:
    n = len(taps)
    if n == 1:
        for c in range(len(total)):
            total[c] = ring[0, c]
        return
    if len(total) == 1:  # audio: vectorise along time instead
        values, mono = ring.reshape(-1), np.float32(0)
        older, later_taps = values[oldest:n], taps[n - oldest :]
        for j in range(len(older)):
            mono += taps[j] * older[j]
        for j in range(oldest):
            mono += later_taps[j] * values[j]
        total[0] = mono
        return
    for c in range(len(total)):
        total[c] = 0
    for j in range(0, n, 8):
        rows, weights = _wrapped_rows(ring, oldest + j, n), eight(taps, j)
        for c in range(len(total)):
            total[c] += dot(weights, across(rows, c))


@inlined
def _wrapped_rows(ring: Array, at: int, n: int) -> tuple[Array, ...]:
    return (
        ring[at - n * (at >= n)], ring[at + 1 - n * (at + 1 >= n)],
        ring[at + 2 - n * (at + 2 >= n)],
        ring[at + 3 - n * (at + 3 >= n)], ring[at + 4 - n * (at + 4 >= n)],
        ring[at + 5 - n * (at + 5 >= n)], ring[at + 6 - n * (at + 6 >= n)],
        ring[at + 7 - n * (at + 7 >= n)],
    )  # fmt: skip
