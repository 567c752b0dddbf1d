"""Guessing which candidate was heard in each piece of an unlabelled trial.

The scheme is like expectation-maximisation (EM). The response is taken to be a sum of a few fixed
*shapes*: the leading directions of the shapes' prior and the smoothness prior together. Only their
pattern B, of shapes × components, is unknown. For piece i and its candidate j, let V be the
candidate filtered by the shapes, and Z the whitened signal with the weights w:

    S[i, j] = Vᵀ w Z            E[i, j] = Σ w V², for each shape

The shapes are scaled so that each entry of B has the prior variance 1. From equal probabilities p,
these two steps are repeated:

    B₋ᵢ = Σ p S / (Σ p E + 1)           summed without a tenth of the pieces, i among them
    p[i, j] ∝ exp(τ (⟨B₋ᵢ, S[i, j]⟩ − ½ Σ_shapes |B₋ᵢ|² E[i, j]))

Leaving the piece out is what keeps it from confirming its own guess, and τ allows for the error in
B. A response has few spatial directions. So once they have begun to show, the leading ones of B get
a wider prior, and the others are halved.

Talkers may differ in their response whoever is attended, as by their ear or their loudness. B would
then settle on one of them, and confirm that in every piece. So among talkers, what
each one scores on average is taken out, and only what changes from piece to piece is left.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple, Protocol

import numpy as np

from rtdecode.dsp.scaling import MAD_TO_SD
from rtdecode.methods.matched.listener import WhitenedListener
from rtdecode.methods.matched.pieces import MOST_TALKERS, Piece
from rtdecode.methods.matched.prior import ResponsePrior
from rtdecode.methods.matched.sound_delay import LONGEST, SHORTEST
from rtdecode.support.arrays import Array

N_SHAPES = 12
SHAPE_WEIGHT = 6.0  # the prior's variance, as a multiple of the shapes' usual power
TEMPERING = 0.6  # τ
N_PARTS = 10  # that are left out in turn
N_ROUNDS = 8  # with one prior for all spatial directions, and as many again without
LEADING_VARIANCES = np.array([8.0, 2.0, 0.5])  # the priors of the leading directions
PRIOR_SECONDS = 50.0  # of signal with known speech, as which a prior's mean counts
PRIOR_HEAD_START = 2.0  # the log-likelihood by which guessing without it must be better
MANY = 500  # candidates times the pieces that share them, from which S is too large to keep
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


class _Known(NamedTuple):
    """What a prior adds to Σ p S, as shapes × components, and to Σ p E."""

    agreements: Array
    energies: Array


class _Batch(Protocol):
    """Pieces with the same number of candidates, which are worked on together."""

    energies: Array  # E, as pieces × candidates × shapes

    def expected(self, probabilities: Array) -> Array:
        """Return Σ p S over each piece's candidates, as pieces × shapes × components."""

    def matches(self, patterns: Array) -> Array:
        """Return ⟨B, S⟩ as pieces × candidates, given each piece's B."""


class _Summed:
    """A batch that keeps its S, which is quick if the candidates are few."""

    def __init__(self, sums: Sequence[tuple[Array, Array]]) -> None:
        agreements, self.energies = map(np.stack, zip(*sums, strict=True))
        self._agreements = agreements.reshape(*agreements.shape[:2], -1)

    def expected(self, probabilities: Array) -> Array:
        n_pieces, _, n_shapes = self.energies.shape
        return (probabilities[:, None] @ self._agreements).reshape(n_pieces, n_shapes, -1)

    def matches(self, patterns: Array) -> Array:
        return (self._agreements @ patterns.reshape(len(patterns), -1, 1))[:, :, 0]


class _Shared:
    """A batch whose pieces have the same many candidates. It works on V and Z, and never forms S.

    `v` is samples × candidates × shapes, and `weighted` is w Z as pieces × samples × components.
    """

    def __init__(self, v: Array, weighted: Array, weights: Array) -> None:
        self._v = v.swapaxes(0, 1).reshape(v.shape[1], -1)
        self._weighted = weighted
        self.energies = np.tensordot(weights, v**2, 1)

    def expected(self, probabilities: Array) -> Array:
        expected_v = (probabilities @ self._v).reshape(*self._weighted.shape[:2], -1)
        return expected_v.mT @ self._weighted

    def matches(self, patterns: Array) -> Array:
        u = self._weighted @ patterns.mT
        return u.reshape(len(u), -1) @ self._v.T


class Guesser:
    """Guess the speech of some of a listener's pieces, from those pieces alone.

    The guesses start from the mean of any `prior`, unless they are clearly better without it.
    """

    def __init__(
        self,
        listener: WhitenedListener,
        pieces: Sequence[Piece],
        prior: ResponsePrior | None,
        as_talkers: bool,
    ) -> None:
        data = listener.data
        self._pieces = pieces
        self._iterate = partial(_iterate, as_talkers=as_talkers)
        self._rate = data.rate
        self._lag = listener.lags[0]
        self._weights = data.weights
        # The noise is brought to unit variance on average, as the equations assume.
        gain = float(np.trace(listener.covariance) / len(listener.covariance)) ** -0.5
        self._weighted = data.brain * (gain * data.weights[:, None])

        shapes = gain * listener.leading_shapes(SHAPE_WEIGHT, N_SHAPES)
        taps = shapes.reshape(len(listener.lags), -1, shapes.shape[1])
        offers = dict.fromkeys(piece.offer for piece in pieces)
        self._outputs = {offer: offer.through(taps) for offer in offers}
        self._undelayed_sums: dict[Piece, tuple[Array, Array]] = {}

        self._known = _Known(np.zeros((shapes.shape[1], 1)), np.zeros(shapes.shape[1]))
        if prior is not None:
            products = PRIOR_SECONDS * data.rate * shapes.T @ listener.feature_covariance
            known = _Known(gain * products @ prior.mean, np.diag(products @ shapes))
            batches = self._batches(pieces)
            without, with_it = (
                self._iterate(batches, each, N_ROUNDS) for each in (self._known, known)
            )
            if with_it.evidence + PRIOR_HEAD_START > without.evidence:
                self._known = known

    def guess(self, pieces: Sequence[Piece]) -> Guesses:
        """Guess the speech of some of the pieces, or of parts of them."""
        return self._iterate(self._batches(pieces), self._known, 2 * N_ROUNDS)

    def find_delay(self, expected: int) -> int:
        """Return by how many samples the sound came late, if that is clearly not as `expected`."""
        n_since = np.cumsum([len(piece) for piece in reversed(self._pieces)])
        n_latest = 1 + int((n_since < SEARCHED_SECONDS * self._rate).sum())
        known = _Known(*(each[:N_SEARCHED_SHAPES] for each in self._known))

        @cache
        def evidence(delay: int) -> float:
            batches = self._batches(self._pieces[-n_latest:], delay, N_SEARCHED_SHAPES)
            return self._iterate(batches, known, N_ROUNDS).evidence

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

    def _batches(
        self, pieces: Sequence[Piece], delay: int = 0, n_shapes: int = N_SHAPES
    ) -> dict[tuple[int, ...], _Batch]:
        """Return the pieces in batches, each under the indices of its pieces."""
        by_speech: dict[tuple[object, int], list[int]] = {}
        for index, piece in enumerate(pieces):
            by_speech.setdefault((piece.offer, piece.samples.start), []).append(index)

        batches: dict[tuple[int, ...], _Batch] = {}
        by_count: dict[int, list[int]] = {}
        for indices in by_speech.values():
            n_candidates = pieces[indices[0]].n_candidates
            # V is as costly as the S of so many pieces.
            has_enough = len(indices) * self._weighted.shape[1] > len(pieces[indices[0]])
            if has_enough and n_candidates * len(indices) > MANY and n_candidates > MOST_TALKERS:
                batches[tuple(indices)] = self._shared(
                    [pieces[i] for i in indices], delay, n_shapes
                )
            else:
                by_count.setdefault(n_candidates, []).extend(indices)
        for indices in by_count.values():
            batches[tuple(indices)] = _Summed(
                [self._sums(pieces[i], delay, n_shapes) for i in indices]
            )
        return batches

    def _shared(self, pieces: Sequence[Piece], delay: int, n_shapes: int) -> _Shared:
        longest = max(pieces, key=len)
        weighted = np.zeros((len(pieces), len(longest), self._weighted.shape[1]), np.float32)
        weights = np.zeros(weighted.shape[:2], np.float32)
        for number, piece in enumerate(pieces):
            weighted[number, : len(piece)] = piece.of(self._weighted, self._lag + delay)
            weights[number, : len(piece)] = piece.of(self._weights, self._lag + delay)
        return _Shared(
            self._outputs[longest.offer][longest.samples, :, :n_shapes], weighted, weights
        )

    def _sums(self, piece: Piece, delay: int, n_shapes: int) -> tuple[Array, Array]:
        """Return one piece's S and E."""
        is_usual = (delay, n_shapes) == (0, N_SHAPES)
        if is_usual and piece in self._undelayed_sums:
            return self._undelayed_sums[piece]
        v = self._outputs[piece.offer][piece.samples, :, :n_shapes]
        side_by_side = v.reshape(len(v), -1)
        agreements = side_by_side.T @ piece.of(self._weighted, self._lag + delay)
        energies = piece.of(self._weights, self._lag + delay) @ side_by_side**2
        sums = agreements.reshape(*v.shape[1:], -1), energies.reshape(v.shape[1:])
        if is_usual:
            self._undelayed_sums[piece] = sums
        return sums


def _iterate(
    batches: dict[tuple[int, ...], _Batch], known: _Known, n_rounds: int, as_talkers: bool
) -> Guesses:
    """Repeat the two steps. The dictionaries here have an array for each batch."""
    p = {}
    for indices, batch in batches.items():
        n_pieces, n_candidates, _ = batch.energies.shape
        p[indices] = np.full((n_pieces, n_candidates), 1 / n_candidates, np.float32)
    parts = {indices: np.array(indices) % N_PARTS for indices in batches}

    for number in range(n_rounds):
        total_s, total_e = known
        for indices, batch in batches.items():
            is_outside = parts[indices] != np.arange(N_PARTS)[:, None]  # parts × pieces
            total_s = total_s + np.tensordot(is_outside, batch.expected(p[indices]), 1)
            total_e = total_e + is_outside @ (p[indices][:, None] @ batch.energies)[:, 0]
        patterns = _patterns(total_s, total_e, is_low_rank=number >= N_ROUNDS).astype(np.float32)

        evidence = 0.0
        for indices, batch in batches.items():
            scores = TEMPERING * _scores(patterns[parts[indices]], batch)
            if as_talkers and scores.shape[1] <= MOST_TALKERS:
                scores = _without_usual_leads(scores, batch)
            highest = scores.max(axis=1, keepdims=True)
            likelihoods = np.exp(scores - highest)
            evidence += float((highest[:, 0] + np.log(likelihoods.mean(axis=1))).sum())
            p[indices] = likelihoods / likelihoods.sum(axis=1, keepdims=True)

    by_piece = {index: row for each in p for index, row in zip(each, p[each], strict=True)}
    return Guesses([by_piece[index] for index in range(len(by_piece))], evidence)


def _patterns(agreements: Array, energies: Array, is_low_rank: bool) -> Array:
    """Return B for each part that is left out, from the others' Σ p S and Σ p E."""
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


def _scores(patterns: Array, batch: _Batch) -> Array:
    """Return pieces × candidates of log-likelihood ratios, given each piece's B."""
    energies = (batch.energies @ (patterns**2).sum(axis=2, keepdims=True))[:, :, 0]
    return batch.matches(patterns) - energies / 2


def _without_usual_leads(scores: Array, batch: _Batch) -> Array:
    """Take from each candidate's scores what it leads by on average, for a piece of that size."""
    sizes = batch.energies.sum(axis=(1, 2))[:, None]
    usual_leads = (scores - scores.mean(axis=1, keepdims=True)).sum(axis=0) / (sizes.sum() + 1e-30)
    return scores - sizes * usual_leads
