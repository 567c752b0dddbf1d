"""Finding speech that was heard more than once, so that no fold tests on what it trained on."""

from itertools import pairwise

import numpy as np

from rtdecode.dsp.stage import Array

BLOCK = 4.0  # seconds compared at a time
MOST_BLOCKS = 400  # longer blocks bound the cost for hours of speech
UNLIKE = 0.1  # by which a repeat's correlation may fall short of 1


def speech_places(envelopes: list[Array], rate: float, n_distinct: int = 0) -> list[Array]:
    """Give every sample a place along the distinct speech. Repeats get the same places.

    The first `n_distinct` envelopes are known to hold no repeats.
    """
    total = sum(map(len, envelopes))
    size = max(int(BLOCK * rate), total // MOST_BLOCKS)
    known, n_known, places = np.empty(total), 0, []
    for envelope in envelopes[:n_distinct]:
        places.append(np.arange(n_known, n_known := n_known + len(envelope)))
        known[places[-1]] = envelope
    for envelope in envelopes[n_distinct:]:
        edges = np.linspace(0, len(envelope), max(len(envelope) // size, 1) + 1).astype(int)
        place, likely = np.empty(len(envelope), np.int64), 0
        for start, stop in pairwise(edges):
            block = envelope[start:stop].astype(np.float64)
            found = _find(block, known[likely : min(likely + len(block), n_known)], rate)
            found = _find(block, known[:n_known], rate) if found is None else likely
            if found is None:
                found, n_known = n_known, n_known + len(block)
                known[found:n_known] = block
            likely = found + len(block)
            place[start:stop] = np.arange(found, likely)
        places.append(place)
    return places


def _find(block: Array, known: Array, rate: float) -> int | None:
    """Return where `block` stands in `known`, if it does."""
    n, block = len(block), block - block.mean()
    if len(known) < n or not block.any():
        return None
    matches = sliding_correlation(known, block)
    allowed = UNLIKE * min(n / rate / BLOCK, 1) ** 3  # different words can look much alike
    return int(matches.argmax()) if matches.max() > 1 - allowed else None


def sliding_correlation(signal: Array, template: Array) -> Array:
    """Return Pearson's r of `template` with each stretch of `signal` of its length."""
    from scipy.signal import oaconvolve

    n, template = len(template), template - template.mean()
    signal = signal - signal.mean()
    first, second = (np.cumsum(np.r_[0, x]) for x in (signal, signal**2))
    spread = second[n:] - second[:-n] - (first[n:] - first[:-n]) ** 2 / n
    norms = np.sqrt(np.maximum(spread, 1e-9 * second[-1]) * (template @ template))
    return oaconvolve(signal, template[::-1], "valid") / np.maximum(norms, 1e-300)


def fold_edges(places: Array, n_folds: int) -> Array:
    """Return the places that divide the data into folds of equal size."""
    return np.quantile(places, np.arange(1, n_folds) / n_folds, method="higher")
