"""Finding speech that was heard more than once, so that no fold tests on what it trained on.

Imagine all the distinct speech laid end to end. A sample's *speech index* is where it stands in
that. Every hearing of the same speech has the same indices, and folds are ranges of them.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtdecode.dsp.jit import compiled
from rtdecode.support.arrays import Array, true_runs, unit_length

SAME_START = 0.1  # seconds of speech within which two trials begin if they are of the same item
UNLABELLED = -1  # the speech index, and the fold, of a sample whose speech is not known
BLOCK = 4.0  # seconds that are compared at a time
MAX_BLOCKS = 400  # longer blocks bound the cost for hours of speech
QUIET = 0.05  # of the envelope's usual level
PAUSE = 0.6  # seconds of quiet, after which another item may follow
MISMATCH = 0.1  # by which a repeat's correlation may fall short of 1


def speech_indices(envelopes: list[Array], rate: float, n_distinct: int = 0) -> list[Array]:
    """Return the speech index of every sample of each envelope.

    The first `n_distinct` envelopes are known to hold no repeats.
    """
    n_samples = sum(map(len, envelopes))
    block_length = max(int(BLOCK * rate), n_samples // MAX_BLOCKS)
    distinct = _DistinctSpeech(n_samples, block_length, rate)
    indices = [distinct.append(envelope) for envelope in envelopes[:n_distinct]]
    return indices + [distinct.locate(envelope) for envelope in envelopes[n_distinct:]]


def fold_edges(speech_index: Array, n_folds: int) -> Array:
    """Return the speech indices that divide the samples into folds of equal size."""
    return np.quantile(speech_index, np.arange(1, n_folds) / n_folds, method="higher")


def fold_numbers(speech_index: Array, edges: Array) -> Array:
    """Return each sample's fold, or UNLABELLED."""
    numbers = np.searchsorted(edges, speech_index, "right")
    return np.where(speech_index == UNLABELLED, UNLABELLED, numbers)


class _DistinctSpeech:
    """The envelope of the distinct speech so far."""

    def __init__(self, capacity: int, block_length: int, rate: float) -> None:
        self._buffer = np.empty(capacity)
        self._length = 0
        self._block_length = block_length
        self._rate = rate

    def append(self, envelope: Array) -> Array:
        """Add speech that is new, and return its indices."""
        indices = np.arange(self._length, self._length + len(envelope))
        self._buffer[indices] = envelope
        self._length += len(envelope)
        return indices

    def locate(self, envelope: Array) -> Array:
        """Return an envelope's indices, having added those of its blocks that are new."""
        indices = np.empty(len(envelope), np.int64)
        expected = 0  # where a block stands if it goes on from the one before
        is_repeating = False
        for start, stop in self._blocks(envelope):
            block = envelope[start:stop].astype(np.float64)
            found = self._find(block, expected, is_repeating, len(block) == len(envelope))
            is_repeating = found is not None
            if found is None:
                found = self._length
                self.append(block)
            expected = found + len(block)
            indices[start:stop] = np.arange(found, expected)
        return indices

    def _blocks(self, envelope: Array) -> Iterator[tuple[int, int]]:
        """Cut a long envelope around its pauses, where items may change, and then into blocks."""
        cuts = [0]
        if len(envelope) > 2 * self._block_length:
            margin = round(PAUSE * self._rate / 3)
            for start, stop in true_runs(envelope < QUIET):
                is_inside = start > 0 and stop < len(envelope)
                if is_inside and stop - start > PAUSE * self._rate:
                    cuts += [start + margin, stop - margin]
        for start, stop in pairwise([*cuts, len(envelope)]):
            n_blocks = max((stop - start) // self._block_length, 1)
            yield from pairwise(np.linspace(start, stop, n_blocks + 1).astype(int))

    def _find(self, block: Array, expected: int, is_repeating: bool, is_item: bool) -> int | None:
        """Return where a block stands, if it is a repeat. `is_item` if it is a whole envelope."""
        known = self._buffer[: self._length]
        following = known[expected : expected + len(block)]
        if block.max() < QUIET:  # silence matches anywhere, so it can only carry on a repeat
            goes_on = is_repeating and len(following) == len(block) and following.max() < 2 * QUIET
            return expected if goes_on else None
        # Different words can look much alike, so a short block must match more closely.
        tolerance = MISMATCH * min(len(block) / self._rate / BLOCK, 1) ** 3
        if not is_item:
            tolerance = max(tolerance, MISMATCH / 10)
        if _best_match(block, following, MISMATCH if is_repeating else tolerance) is not None:
            return expected
        return _best_match(block, known, tolerance)


def _best_match(block: Array, known: Array, tolerance: float) -> int | None:
    if len(known) < len(block) or not np.ptp(block):
        return None
    r = sliding_correlation(known, block)
    return int(r.argmax()) if r.max() > 1 - tolerance else None


def sliding_correlation(signal: Array, template: Array) -> Array:
    """Return Pearson's r of `template` with each stretch of `signal` of its length."""
    from scipy import fft

    length = len(template)
    signal = signal - signal.mean()
    # Overlap-save, which takes half the time of SciPy's overlap-add.
    n_fft = 4 << length.bit_length()
    hop = n_fft - length + 1
    padded = np.concatenate([signal, np.zeros(hop - 1)], dtype=np.float32)
    spectra = fft.rfft(sliding_window_view(padded, n_fft)[::hop])
    spectra *= fft.rfft(unit_length(template, 0).astype(np.float32), n_fft).conj()
    products = fft.irfft(spectra)[:, :hop].ravel()[: len(signal) - length + 1]
    _divide_by_norms(products, signal, length)
    return products


@compiled
def _divide_by_norms(products: Array, signal: Array, length: int) -> None:
    """Divide each product by the norm of its stretch, once centred: √(Σx² − (Σx)² / length)."""
    floor = 1e-30
    for t in range(len(signal)):
        floor += 1e-9 * signal[t] ** 2  # rounding must not pass for a match where all is still
    per_sample = 1 / length
    sum_x = 0.0
    sum_xx = 0.0
    for value in signal[: length - 1]:
        sum_x += value
        sum_xx += value**2
    for start in range(len(products)):
        oldest = signal[start]
        newest = signal[start + length - 1]
        energy = sum_xx + newest**2 - (sum_x + newest) ** 2 * per_sample
        products[start] /= np.sqrt(np.float32(max(energy, floor)))
        sum_x += newest - oldest
        sum_xx += newest**2 - oldest**2


def number_items(starts: Array, rate: float) -> Array:
    """Return each trial's item, given the speech index at which each trial begins."""
    distinct = np.unique(starts)
    gaps = np.diff(distinct, prepend=-np.inf)
    item_starts = distinct[gaps > SAME_START * rate]
    return np.searchsorted(item_starts, starts, "right") - 1
