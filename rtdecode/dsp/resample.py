"""Anti-aliased resampling between any two rates.

Output n is the signal at exactly n / rate seconds, so signals that came at different rates line
up afterwards. It is ready once the input has run `latency` seconds past that time, and only the
samples that are kept are ever computed.

With step = sfreq / rate inputs to an output, the filter is a Kaiser-windowed sinc:

    y[n] = Σᵢ h(u) x[i] / Σᵢ h(u)        u = (i − n step) / max(step, 1)
    h(u) = sinc(2 CUTOFF u) I₀(KAISER_BETA √(1 − (u / HALF_WIDTH)²))   for |u| < HALF_WIDTH

So u counts samples of the lower rate. An output's time is rounded to a *tick*, of which a whole
number lie between two inputs, and the taps for each tick are computed once: a polyphase filter.
An output is *open* while inputs are still being added to its sum.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from rtdecode.dsp.bridge import Bridge
from rtdecode.dsp.jit import aligned_rows, compiled, inlined
from rtdecode.dsp.simd import LANES, double, load, load_part, single, store, store_part
from rtdecode.support.arrays import Array

HALF_WIDTH = 4  # of the filter, in samples of the lower rate
CUTOFF = 0.45  # of the lower rate: at 64 Hz, flat to 18 Hz and 60 dB down from 45 Hz
KAISER_BETA = 7.0  # the window's shape
LONGEST_TICK = 4e-6  # seconds
PIECE = 1 << 21  # values that `resample` reads at a time
GROUP = 4  # outputs whose sums `_add_to_group` holds in registers
LARGEST_OFFSET = 1e38  # float32 ends just above this

# The rows that follow the open outputs' sums.
_OFFSET = -2  # the first sample, as float32
_REMAINDER = -1  # what that rounding left over


def latency(sfreq: float, rate: float) -> float:
    """Return the most seconds of input that an output waits for, from `sfreq` to `rate` Hz."""
    if sfreq == rate:
        return 0.0
    return _half_width_in_inputs(sfreq / rate) / sfreq


def _half_width_in_inputs(step: float) -> int:
    return math.ceil(HALF_WIDTH * max(step, 1))


@lru_cache(maxsize=16)
def _design_filter(sfreq: float, rate: float) -> tuple[Array, int]:
    """Return the taps, as ticks × inputs, and the filter's half width in ticks.

    Row k serves an output that falls k ticks after an input, and the middle column is that input's.
    Zeros on both sides serve an output that is opened ahead of its first input.
    """
    step = sfreq / rate
    n_ticks = 1 if step.is_integer() else math.ceil(1 / (sfreq * LONGEST_TICK))
    ticks_per_sample = n_ticks * max(step, 1)  # of the lower rate
    half_width_ticks = math.floor(HALF_WIDTH * ticks_per_sample)

    n_each_side = _half_width_in_inputs(step) + GROUP + 1
    input_ticks = n_ticks * np.arange(-n_each_side, n_each_side + 1)
    distances = input_ticks - np.arange(n_ticks)[:, None]  # from each output to each input

    relative = distances / ticks_per_sample / HALF_WIDTH
    window = np.i0(KAISER_BETA * np.sqrt(np.maximum(1 - relative**2, 0)))
    taps = np.sinc(2 * CUTOFF * distances / ticks_per_sample) * window
    taps[abs(distances) >= half_width_ticks] = 0
    taps /= taps.sum(axis=1, keepdims=True)
    return taps.astype(np.float32), half_width_ticks


class Resampler:
    """A streaming polyphase resampler: take samples at `sfreq` Hz, hold them ready at `rate` Hz.

    Each input is added to the few outputs that are open, so all the state fits the fastest cache.
    A value that is not finite spoils those outputs and no others. The time before the first sample
    counts as equal to it. `n_received` counts the inputs.
    """

    def __init__(self, sfreq: float, rate: float, n_channels: int) -> None:
        self._step = sfreq / rate
        self._taps, self._half_width_ticks = _design_filter(sfreq, rate)
        # An output waits for at least so many inputs after its own time.
        self._n_ahead = 0 if sfreq == rate else self._half_width_ticks // len(self._taps) - 1
        outputs_per_input = 2 * HALF_WIDTH / min(self._step, 1)  # that each input contributes to
        n_open = GROUP * math.ceil(outputs_per_input / GROUP)
        self._rows = aligned_rows(n_open - _OFFSET, n_channels)
        self._latest = np.zeros(n_channels)  # input
        self._next_output = np.array([-n_open])  # outputs before time 0 are made, and thrown away
        self.n_received = 0

        # The outputs that are ready are out[first:end]. The buffer grows as needed.
        self._out = np.empty((64, n_channels))
        self._first = 0
        self._end = 0

    def n_inputs_lacking(self, n_outputs: int) -> int:
        """Return how many more inputs it takes, at the least, to make `n_outputs` in all."""
        return math.floor((n_outputs - 1) * self._step) + self._n_ahead - self.n_received

    def feed(self, chunk: Array) -> int:
        """Take samples × channels, as `as_floats` gives them; return how many outputs are ready."""
        if not len(chunk):
            return self._end - self._first
        most_outputs = int((len(chunk) + 1) / self._step) + 2
        if self._end + most_outputs > len(self._out):
            self._make_room(most_outputs)
        self._end = _resample(
            chunk,
            self.n_received,
            self._latest,
            self._rows,
            self._taps,
            self._step,
            self._half_width_ticks,
            self._next_output,
            self._out,
            self._end,
        )
        self.n_received += len(chunk)
        return self._end - self._first

    def take(self, n_samples: int) -> Array:
        """Remove up to so many ready outputs. Return a view of them, good until the next `feed`."""
        first = self._first
        end = self._end
        if first + n_samples < end:
            end = first + n_samples
            self._first = end
        else:
            self._first = 0
            self._end = 0
        return self._out[first:end]

    def finish(self) -> int:
        """Make the outputs up to the end of the input, as if its last value had held.

        Call it once. It returns how many outputs are ready.
        """
        if self.n_received and self._step != 1:
            n_received = self.n_received
            self.feed(np.tile(self._latest, (_half_width_in_inputs(self._step) + 1, 1)))
            self.n_received = n_received
            n_within_input = math.ceil(n_received / self._step - 1e-9)
            self._end -= int(self._next_output[0]) - n_within_input
        return self._end - self._first

    def _make_room(self, n_samples: int) -> None:
        ready = self._out[self._first : self._end]
        if len(ready) + n_samples > len(self._out):
            self._out = np.empty((2 * len(ready) + n_samples, self._out.shape[1]))
        self._out[: len(ready)] = ready
        self._first = 0
        self._end = len(ready)


def as_floats(samples: Any) -> Array:
    """Return `samples` as compiled functions take them, without a copy if they already are so.

    float32 stays float32, and all else becomes float64.
    """
    dtype = np.float32 if getattr(samples, "dtype", None) == np.float32 else np.float64
    # C-contiguous, writeable, aligned, and exactly an ndarray.
    return np.require(samples, dtype, ["C", "W", "A", "E"])


def resample(samples: Any, sfreq: float, rate: float, bridge: Bridge | None = None) -> Array:
    """Resample a whole signal.

    Parameters
    ----------
    samples : array-like, shape (samples, channels)
        Anything with a shape and slices will do, since it is read in pieces.
    sfreq, rate : float
        The sampling rates of the input and of the output, in Hz.
    bridge : Bridge, optional
        Fills the input's short holes first.

    Returns
    -------
    array of float64, shape (⌈samples × rate / sfreq⌉, channels)
    """
    n_samples, n_channels = samples.shape
    resampler = Resampler(sfreq, rate, n_channels)
    piece_length = PIECE // n_channels
    outputs = []
    for start in range(0, n_samples, piece_length):
        stop = start + piece_length
        piece = as_floats(samples[start:stop])
        if bridge is not None:
            piece = bridge.process(piece, is_last=stop >= n_samples)
        n_ready = resampler.feed(piece)
        outputs.append(resampler.take(n_ready).copy())
    n_ready = resampler.finish()
    outputs.append(resampler.take(n_ready))
    return np.concatenate(outputs)


@compiled
def _resample(
    chunk: Array,
    first_input: int,
    latest: Array,
    rows: Array,
    taps: Array,
    step: float,
    half_width_ticks: int,
    next_output: Array,
    out: Array,
    end: int,
) -> int:
    """Append the outputs that `chunk` completes to out[:end], and return the new end."""
    n_channels = chunk.shape[1]
    last = chunk[len(chunk) - 1]
    for c in range(n_channels):
        latest[c] = last[c]
    if step == 1:
        for t in range(len(chunk)):
            for c in range(n_channels):
                out[end + t, c] = chunk[t, c]
        return end + len(chunk)

    sums = rows[:_OFFSET]  # a ring: output n is summed in row n % n_open
    offset = rows[_OFFSET]
    remainder = rows[_REMAINDER]
    if first_input == 0:
        # Inputs count relative to the first sample, so an offset costs float32 no precision.
        for c in range(n_channels):
            first = chunk[0, c] if abs(chunk[0, c]) < LARGEST_OFFSET else 0.0
            offset[c] = first
            remainder[c] = first - offset[c]

    n_added = 0  # of the chunk's samples
    while True:
        oldest = next_output[0]
        n_needed = _n_inputs_needed(oldest, step, len(taps), half_width_ticks) - first_input
        stop = min(n_needed, len(chunk))
        if stop > n_added:
            for n in range(oldest, oldest + len(sums), GROUP):
                _add_to_group(chunk[n_added:stop], first_input + n_added, taps, step, n, rows)
            n_added = stop
        if n_added < n_needed:
            return end
        # The oldest open output is complete. Move it to `out`, and clear its row for a new one.
        complete = sums[oldest % len(sums)]
        for c in range(0, n_channels, LANES):
            y = double(load(complete, c)) + load(offset, c) + load(remainder, c)
            store_part(out[end], c, y)
            store(complete, c, 0.0)
        if oldest >= 0:
            end += 1
        next_output[0] += 1


@inlined
def _tick_of(n: int, step: float, n_ticks: int) -> int:
    """Return the time of output n, in ticks from the first input."""
    return math.floor(n * step * n_ticks + 0.5)


@inlined
def _n_inputs_needed(n: int, step: float, n_ticks: int, half_width_ticks: int) -> int:
    """Return how many inputs complete output n."""
    last_tick = _tick_of(n, step, n_ticks) + half_width_ticks - 1
    return last_tick // n_ticks + 1


@inlined
def _taps_and_sums(
    n: int, first_input: int, taps: Array, step: float, sums: Array
) -> tuple[Array, Array]:
    """Return output n's taps for the inputs from number `first_input` on, and its row of sums."""
    input_before, tick = divmod(_tick_of(n, step, len(taps)), len(taps))
    first_column = taps.shape[1] // 2 + first_input - input_before
    return taps[tick, first_column:], sums[n % len(sums)]


@inlined
def _add_to_group(
    inputs: Array, first_input: int, taps: Array, step: float, n: int, rows: Array
) -> None:
    """Add `inputs`, which begin at number `first_input`, to the sums of outputs n to n + 3."""
    sums = rows[:_OFFSET]
    taps0, sums0 = _taps_and_sums(n, first_input, taps, step, sums)
    taps1, sums1 = _taps_and_sums(n + 1, first_input, taps, step, sums)
    taps2, sums2 = _taps_and_sums(n + 2, first_input, taps, step, sums)
    taps3, sums3 = _taps_and_sums(n + 3, first_input, taps, step, sums)
    for c in range(0, len(sums0), LANES):
        offset = load(rows[_OFFSET], c)
        remainder = load(rows[_REMAINDER], c)
        y0 = load(sums0, c)
        y1 = load(sums1, c)
        y2 = load(sums2, c)
        y3 = load(sums3, c)
        for t in range(len(inputs)):
            x = single(load_part(inputs[t], c) - offset - remainder)
            y0 = y0 + x * taps0[t]
            y1 = y1 + x * taps1[t]
            y2 = y2 + x * taps2[t]
            y3 = y3 + x * taps3[t]
        store(sums0, c, y0)
        store(sums1, c, y1)
        store(sums2, c, y2)
        store(sums3, c, y3)
