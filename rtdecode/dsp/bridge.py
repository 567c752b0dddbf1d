"""Bridging short holes, as a radio link leaves them, before any filter sees them.

One NaN spoils an eighth of a second after resampling, and restarts the band-pass. A signal that
lacks 2% of its samples would so give no evidence at all.

A hole is filled with a straight line plus the mains hum. The line runs between the means of the
few samples on either side, its *margins*, since a line between two single samples would spread
their noise over the whole hole, and so into the speech's band. Hum would do the same, so it is
taken out of those means and carried through the hole. It is tracked by a least-mean-squares
(LMS) canceller on the steps d[t] = x[t] − x[t−1], which have no offset:

    d̂[t] = w · r[t]        r[t] = cos and sin of 2π f t, for f = 50 and 60 Hz
    w ← w + μ (d[t] − d̂[t]) r[t]        μ = 2 / (HUM_SECONDS × sfreq)

Summing d̂ gives the hum itself, up to a constant.
"""

import math

import numpy as np

from rtdecode.dsp.jit import compiled, finite, inlined
from rtdecode.support.arrays import Array

LONGEST_BRIDGE = 0.25  # seconds
MARGIN = 0.03  # seconds on either side of a hole that are averaged
MAINS = (50.0, 60.0)  # Hz
HUM_SECONDS = 0.3  # the canceller's time constant
WARNING_SHARE = 0.002  # the user is warned once more of the samples than this are bridged
WARNING_SECONDS = 0.1  # and more seconds than this: a single packet is not worth a warning

# The entries of `counts`, all in samples.
_CLOCK = 0  # t, which stands still until the first hole is bridged
_N_BRIDGED = 1
_N_COUNTED_AHEAD = 2  # samples from the present one on that _N_BRIDGED already includes
_N_MISSING = 3


def loss_message(bridged: float, seconds: float) -> str | None:
    """Return a warning if `bridged` seconds of holes are many for a signal of `seconds`."""
    if bridged <= max(WARNING_SECONDS, WARNING_SHARE * seconds):
        return None
    return (
        f"{bridged / seconds:.1%} of the samples are lost or NaN, in short holes. These are "
        "bridged, but each costs a little accuracy. Check the link to the amplifier."
    )


class Bridge:
    """Fill each channel's holes of up to `longest` seconds, and leave longer ones NaN.

    Samples are held back while a hole may still turn out to be short. A signal without holes
    passes untouched, and the result never depends on how it was cut into chunks.
    """

    def __init__(self, sfreq: float, n_channels: int, longest: float = LONGEST_BRIDGE) -> None:
        longest_samples = math.floor(longest * sfreq + 1e-6)
        n_margin = max(round(MARGIN * sfreq), 1)
        below_nyquist = [hertz for hertz in MAINS if hertz < sfreq / 2]
        self._radians_per_sample = np.array([2 * np.pi * hertz / sfreq for hertz in below_nyquist])
        self._step_size = 2 / (HUM_SECONDS * sfreq)  # μ
        n_references = 2 * len(below_nyquist)
        self._hum_weights = np.zeros((n_references, n_channels))  # w
        # A ring of the last samples passed on. Until the first hole only the very last is kept.
        self._recent = np.full((n_margin, n_channels), np.nan)
        self._previous = self._recent[-1]
        # r across a hole and its two margins, and in the last column one channel's hum.
        self._scratch = np.zeros((longest_samples + 2 * n_margin, n_references + 1))
        self._counts = np.zeros(4, np.int64)
        self._held: Array | None = None  # None until the first value that is not finite

    @property
    def n_bridged(self) -> int:
        """How many samples had a hole that was filled, in any channel."""
        return int(self._counts[_N_BRIDGED])

    @property
    def n_missing(self) -> int:
        """How many samples still lack over half their channels."""
        return int(self._counts[_N_MISSING])

    @property
    def n_held(self) -> int:
        """How many samples are being held back."""
        return 0 if self._held is None else len(self._held)

    def process(self, chunk: Array, is_last: bool = False) -> Array:
        """Take samples × channels, as C-contiguous floats; return those that are now settled."""
        if self._held is None:
            if not len(chunk) or _all_finite(chunk, self._previous):
                return chunk
            self._held = chunk[:0].copy()
        rows = np.concatenate([self._held, chunk]) if len(self._held) else chunk.copy()
        n_settled = _bridge(
            rows,
            is_last,
            self._radians_per_sample,
            self._step_size,
            self._recent,
            self._hum_weights,
            self._scratch,
            self._counts,
        )
        self._held = rows[n_settled:].copy()
        return rows[:n_settled]

    def finish(self) -> Array:
        """Return the samples that were held back, with their open holes left as they are."""
        return self.process(np.empty((0, len(self._previous)), np.float32), is_last=True)


@compiled
def _all_finite(chunk: Array, previous: Array) -> bool:
    """Return whether every value is finite. If so, the last sample becomes `previous`."""
    values = chunk.reshape(chunk.size)
    n_finite = np.int32(0)  # counting vectorises, which a loop that returns early would not
    for i in range(len(values)):
        n_finite = np.int32(n_finite + finite(values[i]))
    if n_finite != len(values):
        return False
    last = chunk[len(chunk) - 1]
    for c in range(len(last)):
        previous[c] = last[c]
    return True


@compiled
def _bridge(
    rows: Array,
    is_last: bool,
    radians_per_sample: Array,
    step_size: float,
    recent: Array,
    hum_weights: Array,
    scratch: Array,
    counts: Array,
) -> int:
    """Fill the short holes of `rows`, samples × channels, in place. Return how many are settled.

    A hole is filled as a whole when its first sample is reached.
    """
    n_channels = rows.shape[1]
    n_margin = len(recent)
    longest = len(scratch) - 2 * n_margin
    too_long = longest + 1
    for t in range(len(rows)):
        now = counts[_CLOCK]
        previous = recent[(now + n_margin - 1) % n_margin]
        n_unfilled = 0  # channels
        n_with_references = 0  # rows of `scratch`; they serve every hole that begins now
        for c in range(n_channels):
            if finite(rows[t, c]):
                continue
            # A hole that was not filled at its first sample is not filled later.
            length = _hole_length(rows, t, c, too_long) if finite(previous[c]) else too_long
            if length <= longest and t + length + n_margin > len(rows) and not is_last:
                return t  # wait for the end of the hole, and for the margin after it
            if length > longest or t + length == len(rows):
                n_unfilled += 1
                continue
            span = scratch[: length + 2 * n_margin]
            if len(span) > n_with_references:
                _set_references(span, radians_per_sample, now - n_margin)
                n_with_references = len(span)
            _predict_hum(span, hum_weights[:, c])
            hole_and_margin = rows[t : t + length + n_margin, c]
            _fill_hole(hole_and_margin, length, recent[:, c], now, span[:, -1])
            # Another channel's hole may have counted some of these samples already.
            counts[_N_BRIDGED] += max(length - counts[_N_COUNTED_AHEAD], 0)
            counts[_N_COUNTED_AHEAD] = max(length, counts[_N_COUNTED_AHEAD])
        counts[_N_COUNTED_AHEAD] = max(counts[_N_COUNTED_AHEAD] - 1, 0)
        if 2 * n_unfilled > n_channels:
            counts[_N_MISSING] += 1

        newest = previous
        # The past is tracked only from the first hole on, so a whole signal pays nothing for it.
        if counts[_N_BRIDGED]:
            _set_references(scratch[:1], radians_per_sample, now)
            _update_hum_weights(rows[t], previous, hum_weights, scratch[0], step_size)
            newest = recent[now % n_margin]
            counts[_CLOCK] += 1
        for c in range(n_channels):
            newest[c] = rows[t, c]
    return len(rows)


@inlined
def _hole_length(rows: Array, start: int, channel: int, most: int) -> int:
    """Count a channel's missing samples from `start` on, up to `most` or the end of `rows`."""
    length = 0
    while length < most and start + length < len(rows):
        if finite(rows[start + length, channel]):
            break
        length += 1
    return length


@inlined
def _set_references(references: Array, radians_per_sample: Array, first: int) -> None:
    """Put r[first + i] in row i."""
    for i in range(len(references)):
        for k in range(len(radians_per_sample)):
            phase = radians_per_sample[k] * (first + i)
            references[i, 2 * k] = math.cos(phase)
            references[i, 2 * k + 1] = math.sin(phase)


@inlined
def _hum_step(weights: Array, reference: Array) -> float:
    """Return d̂ = w · r."""
    step = 0.0
    for k in range(len(weights)):
        step += weights[k] * reference[k]
    return step


@inlined
def _predict_hum(span: Array, weights: Array) -> None:
    """Put one channel's hum in the last column of `span`, whose others hold the references."""
    hum = 0.0
    for i in range(len(span)):
        hum += _hum_step(weights, span[i])
        span[i, -1] = hum


@inlined
def _fill_hole(values: Array, length: int, ring: Array, oldest: int, hum: Array) -> None:
    """Fill the first `length` of one channel's `values`. The rest are the margin after the hole.

    The margin before it is in `ring`, from index `oldest` round. Times count samples from that
    one, as the indices of `hum` do. The line goes through each margin's mean time and mean value.
    """
    n_margin = len(ring)
    n_before = 0.0
    time_sum_before = 0.0
    value_sum_before = 0.0
    for time in range(n_margin):
        value = ring[(oldest + time) % n_margin]
        if finite(value):
            n_before += 1
            time_sum_before += time
            value_sum_before += value - hum[time]
    n_after = 0.0
    time_sum_after = 0.0
    value_sum_after = 0.0
    for i in range(length, len(values)):
        if finite(values[i]):
            n_after += 1
            time_sum_after += n_margin + i
            value_sum_after += values[i] - hum[n_margin + i]
    time_before = time_sum_before / n_before
    value_before = value_sum_before / n_before
    value_after = value_sum_after / n_after
    time_after = time_sum_after / n_after
    slope = (value_after - value_before) / (time_after - time_before)
    for i in range(length):
        time = n_margin + i
        values[i] = value_before + slope * (time - time_before) + hum[time]


@inlined
def _update_hum_weights(
    sample: Array, previous: Array, weights: Array, reference: Array, step_size: float
) -> None:
    """Take one least-mean-squares step in each channel that has both samples."""
    for c in range(len(sample)):
        error = sample[c] - previous[c] - _hum_step(weights[:, c], reference)
        if finite(error):
            for k in range(len(weights)):
                weights[k, c] += step_size * error * reference[k]
