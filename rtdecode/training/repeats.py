"""Recognising repeated speech by its content.

Folds need this, so that none is tested on speech that it was trained on. So does a model that
remembers the responses to known items.

Imagine all the distinct speech laid end to end. A sample's *speech index* is where it stands in
that. Every presentation of the same speech has the same indices, and folds are ranges of them.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtdecode.dsp.jit import compiled
from rtdecode.models.record import Memory
from rtdecode.support.arrays import Array, true_runs, unit_length

SAME_START = 0.1  # seconds of speech within which two trials begin if they are of the same item
UNLABELLED = -1  # the speech index, and the fold, of a sample whose speech is not known
BLOCK = 4.0  # seconds that are compared at a time
MAX_BLOCKS = 400  # longer blocks bound the cost for hours of speech
QUIET = 0.05  # of the envelope's usual level
PAUSE = 0.6  # seconds of quiet, after which another item may follow
FEW_WORDS = 8.0  # seconds of distinct sound, below which speech is compared by its timing
MISMATCH = 0.1  # by which a repeat's correlation may fall short of 1
EXACT = 1e-4  # and that of an exact copy
CONTOUR = 64  # samples
N_LOOKED_UP = 4  # places that are tried by their contour


def speech_indices(envelopes: list[Array], rate: float, known: Array | None = None) -> list[Array]:
    """Return the speech index of every sample of each envelope.

    The indices of a `known` envelope, which holds no repeats, come first.

    Streams of the same few words differ only in their timing, and word by word they would leave
    almost no distinct speech to make folds of. There, only the same timing counts as a repeat.
    """
    known = np.zeros(0) if known is None else known
    indices = KnownSpeech(known, rate).indices_of(envelopes)
    sounding = [
        index[envelope >= QUIET] for index, envelope in zip(indices, envelopes, strict=True)
    ]
    n_distinct = len(np.unique(np.concatenate([[], *sounding])))
    if n_distinct >= FEW_WORDS * rate:
        return indices
    return KnownSpeech(known, rate, by_timing=True).indices_of(envelopes)


class KnownSpeech:
    """An envelope with no repeats, in which other speech is sought by cross-correlation.

    A search takes as long as the known speech is. So an exact copy is first looked up by its
    *contour*: whether each of 64 samples in a row rises, as the bits of one number.

    With `by_timing`, speech is not taken apart at its pauses, and must match more closely.
    """

    def __init__(self, envelope: Array, rate: float, by_timing: bool = False) -> None:
        self._by_timing = by_timing
        self._n_known = len(envelope)
        self._rate = rate
        self._buffer = envelope.astype(np.float64)  # with room for new speech after the known
        self._length = self._n_known
        self._block_length = 1
        contours = _contours(self._buffer)
        self._places = np.argsort(contours, kind="stable")
        self._contours = contours[self._places]

    def indices_of(self, envelopes: list[Array]) -> list[Array]:
        """Return the speech indices of each envelope. What is new gets those beyond the known."""
        n_samples = self._n_known + sum(map(len, envelopes))
        self._block_length = max(int(BLOCK * self._rate), n_samples // MAX_BLOCKS)
        self._length = self._n_known
        if n_samples > len(self._buffer):
            self._buffer = np.pad(self._buffer, (0, n_samples - len(self._buffer)))
        return [self._locate(envelope) for envelope in envelopes]

    def _append(self, block: Array) -> None:
        self._buffer[self._length : self._length + len(block)] = block
        self._length += len(block)

    def _locate(self, envelope: Array) -> Array:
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
                self._append(block)
            expected = found + len(block)
            indices[start:stop] = np.arange(found, expected)
        return indices

    def _blocks(self, envelope: Array) -> Iterator[tuple[int, int]]:
        """Cut a long envelope around its pauses, where items may change, and then into blocks."""
        cuts = [0]
        if len(envelope) > 2 * self._block_length and not self._by_timing:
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
        if self._by_timing:
            tolerance = min(tolerance, MISMATCH / 10)
        if _best_match(block, following, MISMATCH if is_repeating else tolerance) is not None:
            return expected
        for place in self._places_by_contour(block):
            if _best_match(block, known[place:][: len(block)], min(EXACT, tolerance)) is not None:
                return place
        return _best_match(block, known, tolerance)

    def _places_by_contour(self, block: Array) -> list[int]:
        """Return a few places of the known speech where an exact copy of a block may begin."""
        contours = _contours(block)
        firsts = np.searchsorted(self._contours, contours)
        is_unique = np.searchsorted(self._contours, contours, "right") == firsts + 1
        places = self._places[firsts[is_unique]] - np.flatnonzero(is_unique)
        return np.unique(places[places >= 0])[:N_LOOKED_UP].tolist()


def _contours(envelope: Array) -> Array:
    """Return the contour that begins at each sample, as far as there are enough samples."""
    rises = np.diff(envelope) > 0
    if len(rises) < CONTOUR:
        return np.zeros(0, np.uint64)
    return np.packbits(sliding_window_view(rises, CONTOUR), axis=1).view(np.uint64)[:, 0]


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


class Recall:
    """A model's remembered responses, indexed so that any speech can be looked up in them."""

    def __init__(self, memories: Sequence[Memory], rate: float) -> None:
        self._memories = [(memory, KnownSpeech(memory.envelope, rate)) for memory in memories]

    def additions(self, envelope: Array, n_rows: int) -> Array:
        """Return `n_rows` × variates to add to the variates of some speech; 0 where it is new.

        The rows may go on beyond the `envelope`, for the response to its last sound.
        """
        first, _ = self._memories[0]
        additions = np.zeros((n_rows, first.additions.shape[1]), np.float32)
        for memory, known in self._memories:
            index = _places_in(memory, known, envelope, n_rows)
            is_known = index < len(memory.envelope)
            additions[is_known] += memory.additions[index[is_known]]
        return additions

    def added_to(self, of_sound: Array, envelope: Array) -> Array:
        """Return the variates of some speech's sound, plus whatever is remembered of it."""
        if not (self._memories and envelope.any()):
            return of_sound
        return of_sound + self.additions(envelope, len(of_sound))


def fair_gains(enlargements: Array) -> Array:
    """Return gains for rival candidates' variates, so that memory favours none by chance.

    A memory enlarges a candidate's energy Σ|v|², and with it the spread of its score and its
    penalty when it is not heard. With these factors every rival's energy is the same multiple of
    what its sound predicts. If all are remembered alike, or none is, they are 1.
    """
    return np.sqrt(enlargements.mean() / enlargements)


def _places_in(memory: Memory, known: KnownSpeech, envelope: Array, n_rows: int) -> Array:
    """Return where each row stands in the memory, or a place beyond its end."""
    (index,) = known.indices_of([envelope])
    # What follows the speech is known for as long as the remembered one was followed by silence.
    following = index[-1] + 1 + np.arange(n_rows - len(envelope))
    is_silent = memory.envelope.take(following, mode="clip") < QUIET
    following[~np.logical_and.accumulate(is_silent)] = len(memory.envelope)
    return np.concatenate([index, following])
