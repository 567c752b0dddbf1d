"""Guessing which candidate each piece was, with a dozen shapes of the response.

They are the leading directions of the prior. Only their pattern B, of shapes × components, is
unknown. For piece i and its candidate j, let V be the candidate through the shapes, and Z the
whitened signal with the weights w:

    S[i, j] = Vᵀ w Z            E[i, j] = Σ w V², for each shape

The shapes are scaled so that each entry of B has the prior variance 1. From equal probabilities p,
these two steps are repeated:

    B₋ᵢ = Σ p S / (Σ p E + 1)           summed without a tenth of the pieces, i among them
    p[i, j] ∝ exp(τ (⟨B₋ᵢ, S[i, j]⟩ − ½ Σ_shapes |B₋ᵢ|² E[i, j]))

Leaving the piece out is what keeps it from confirming its own guess, and τ allows for the error in
B. A response has few spatial directions. So once they have begun to show, the leading ones of B get
a wider prior, and the others are halved.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from rtdecode.dsp.scale import MAD_TO_SD
from rtdecode.models.linalg.covariance import lagged_products
from rtdecode.models.methods.matched.listener import WhitenedListener
from rtdecode.models.methods.matched.response import WeightedSums
from rtdecode.models.methods.matched.sound_delay import LONGEST, SHORTEST
from rtdecode.models.methods.matched.unlabelled.pieces import Piece
from rtdecode.support.arrays import Array

N_SHAPES = 12
SHAPE_WEIGHT = 6.0  # the prior's variance, as a multiple of the shapes' usual power
TEMPERING = 0.6  # τ
N_PARTS = 10  # that are left out in turn
N_ROUNDS = 8  # with one prior for all spatial directions, and as many again without
LEADING_VARIANCES = np.array([8.0, 2.0, 0.5])  # the priors of the leading directions
COVARIANCE_SAMPLES = 10_000  # of the candidates, by which the shapes are made uncorrelated
DELAY_STEP = 0.03  # seconds; the shapes allow for a delay of about half that
SEARCHED_SECONDS = 400.0  # of the latest signal
N_SEARCHED_SHAPES = 5
# Guesses fit noise at every delay. So one is believed only if its log-likelihood exceeds both the
# expected delay's and the usual one by so many standard deviations over the delays,
MIN_LEAD = 5.0
MIN_RELATIVE_LEAD = 0.3  # and by this share of its own height above the usual one.
LEAST_SPREAD = 2.0  # of the log-likelihood, which that standard deviation counts as


class Guesses(NamedTuple):
    """Each piece's probabilities, and the log-likelihood ratio of all against no response."""

    probabilities: list[Array]
    evidence: float


class _Sums(NamedTuple):
    agreements: Array  # S of one piece, as candidates × shapes × components
    energies: Array  # E, as candidates × shapes


class Guesser:
    """Guess the speech of some of a listener's pieces, from those pieces alone.

    `known` are sums whose speech is sure, such as a group's, to start from.
    """

    def __init__(
        self, listener: WhitenedListener, pieces: Sequence[Piece], known: WeightedSums | None
    ) -> None:
        data = listener.data
        self._pieces = pieces
        self._rate = data.rate
        self._lag = listener.lags[0]
        self._weights = data.weights
        # The noise is brought to unit variance on average, as the equations assume.
        gain = float(np.trace(listener.covariance) / len(listener.covariance)) ** -0.5
        self._weighted = data.brain * (gain * data.weights[:, None])

        covariance = _lagged_covariance(pieces, len(listener.lags))
        shapes = gain * listener.leading_shapes(covariance, SHAPE_WEIGHT, N_SHAPES)
        taps = shapes.reshape(len(listener.lags), -1, shapes.shape[1])
        offers = dict.fromkeys(piece.offer for piece in pieces)
        self._outputs = {offer: offer.through(taps) for offer in offers}
        self._known = _Sums(np.zeros((shapes.shape[1], 1)), np.zeros(shapes.shape[1]))
        if known is not None:
            self._known = _Sums(gain * shapes.T @ known.fz, np.diag(shapes.T @ known.ff @ shapes))
        self._sums = {piece: self._sums_of(piece, 0) for piece in pieces}

    def guess(self, pieces: Sequence[Piece]) -> Guesses:
        """Guess the speech of some of the pieces, or of parts of them."""
        sums = [self._sums.get(piece) or self._sums_of(piece, 0) for piece in pieces]
        return _iterate(sums, self._known, 2 * N_ROUNDS)

    def find_delay(self, expected: int) -> int:
        """Return by how many samples the sound came late, if that is clearly not as `expected`."""
        n_since = np.cumsum([len(piece) for piece in reversed(self._pieces)])
        n_latest = 1 + int((n_since < SEARCHED_SECONDS * self._rate).sum())
        known = _Sums(*(each[:N_SEARCHED_SHAPES] for each in self._known))

        @cache
        def evidence(delay: int) -> float:
            latest = self._pieces[-n_latest:]
            sums = [self._sums_of(piece, delay, N_SEARCHED_SHAPES) for piece in latest]
            return _iterate(sums, known, N_ROUNDS).evidence

        step = max(round(DELAY_STEP * self._rate), 1)
        n_each_way = round(LONGEST * self._rate) // step * step
        delays = range(-n_each_way, n_each_way + 1, step)
        best = max(delays, key=evidence)
        best = max([best, best - step // 2, best + step // 2], key=evidence)

        of_all = np.array([evidence(delay) for delay in delays])
        usual = float(np.median(of_all))
        spread = max(MAD_TO_SD * float(np.median(np.abs(of_all - usual))), LEAST_SPREAD)
        lead = evidence(best) - max(evidence(expected), usual)
        if lead < max(MIN_LEAD * spread, MIN_RELATIVE_LEAD * (evidence(best) - usual)):
            return expected
        return best if abs(best) >= SHORTEST * self._rate else 0

    def _sums_of(self, piece: Piece, delay: int, n_shapes: int = N_SHAPES) -> _Sums:
        v = self._outputs[piece.offer][piece.samples, :, :n_shapes]
        side_by_side = v.reshape(len(v), -1)
        agreements = side_by_side.T @ piece.of(self._weighted, self._lag + delay)
        energies = piece.of(self._weights, self._lag + delay) @ side_by_side**2
        return _Sums(agreements.reshape(*v.shape[1:], -1), energies.reshape(v.shape[1:]))


def _iterate(sums: Sequence[_Sums], known: _Sums, n_rounds: int) -> Guesses:
    """Repeat the two steps. Pieces with the same number of candidates are worked on together."""
    counts = np.array([len(each.energies) for each in sums])
    groups = [np.flatnonzero(counts == count).tolist() for count in np.unique(counts)]
    # Each of these has an array for each group, of pieces × candidates × ...
    s = [np.stack([sums[i].agreements for i in group]) for group in groups]
    e = [np.stack([sums[i].energies for i in group]) for group in groups]
    p = [np.full(each.shape[:2], 1 / each.shape[1], np.float32) for each in e]
    parts = [np.array(group) % N_PARTS for group in groups]
    is_outside = [part != np.arange(N_PARTS)[:, None] for part in parts]  # parts × pieces

    for number in range(n_rounds):
        total_s = known.agreements
        total_e = known.energies
        for g, outside in enumerate(is_outside):
            total_s = total_s + np.tensordot(outside, _expected(p[g], s[g]), 1)
            total_e = total_e + outside @ _expected(p[g], e[g])
        patterns = _patterns(total_s, total_e, is_low_rank=number >= N_ROUNDS).astype(np.float32)
        evidence = 0.0
        for g, part in enumerate(parts):
            scores = TEMPERING * _scores(patterns[part], s[g], e[g])
            highest = scores.max(axis=1, keepdims=True)
            likelihoods = np.exp(scores - highest)
            evidence += float((highest[:, 0] + np.log(likelihoods.mean(axis=1))).sum())
            p[g] = likelihoods / likelihoods.sum(axis=1, keepdims=True)

    by_piece = dict(zip(np.concatenate(groups), (row for each in p for row in each), strict=True))
    return Guesses([by_piece[i] for i in range(len(sums))], evidence)


def _patterns(agreements: Array, energies: Array, is_low_rank: bool) -> Array:
    """Return B for each part that is left out, from its Σ p S and Σ p E."""
    energies = energies[:, :, None]
    patterns = agreements / (energies + 1)
    if not is_low_rank:
        return patterns
    _, _, directions = np.linalg.svd(agreements / np.sqrt(energies + 1), full_matrices=False)
    leading = directions[:, : len(LEADING_VARIANCES)]  # parts × directions × components
    along = agreements @ leading.swapaxes(1, 2)
    widened = along / (energies + 1 / LEADING_VARIANCES[: leading.shape[1]])
    others = patterns - (along / (energies + 1)) @ leading
    return widened @ leading + others / 2


def _expected(probabilities: Array, values: Array) -> Array:
    """Return the mean over the candidates of pieces × candidates × anything."""
    flat = values.reshape(*probabilities.shape, -1)
    return (probabilities[:, None] @ flat).reshape(len(values), *values.shape[2:])


def _scores(patterns: Array, agreements: Array, energies: Array) -> Array:
    """Return pieces × candidates of log-likelihood ratios."""
    n_pieces, n_candidates, _ = energies.shape
    matched = agreements.reshape(n_pieces, n_candidates, -1) @ patterns.reshape(n_pieces, -1, 1)
    expected = energies @ (patterns**2).sum(axis=2, keepdims=True)
    return (matched - expected / 2)[:, :, 0]


def _lagged_covariance(pieces: Sequence[Piece], n_lags: int) -> Array:
    """Return that of the lagged features, from one candidate of each of the first pieces."""
    parts = []
    for number, piece in enumerate(pieces):
        parts.append(piece.offer.features[piece.samples, number % piece.n_candidates])
        if sum(map(len, parts)) >= COVARIANCE_SAMPLES:
            break
    features = np.concatenate(parts)
    rows = np.arange(len(features)) >= n_lags
    return lagged_products(features, n_lags, features, n_lags, rows) / rows.sum()
