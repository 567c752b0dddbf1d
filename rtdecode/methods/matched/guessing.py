"""Guessing which candidate was heard in each piece of an unlabelled trial.

The scheme is like expectation-maximisation (EM). The response is taken to be a sum of a few fixed
*shapes*: the leading directions of the TRF prior and the smoothness prior together. Only their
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
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtdecode.dsp.scaling import MAD_TO_SD
from rtdecode.dsp.stage import run_stages
from rtdecode.methods.matched.listener import WhitenedListener
from rtdecode.methods.matched.response import WeightedSums
from rtdecode.methods.matched.sound_delay import LONGEST, SHORTEST
from rtdecode.models.linalg.covariance import lagged_products
from rtdecode.speech.columns import append_silence
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.training.conditioning import first_rows
from rtdecode.training.dataset import Dataset
from rtdecode.training.resampling import with_speech_indices
from rtdecode.training.training_set import TrainingSet

LONGEST_PIECE = 20.0  # seconds; a longer trial is cut, as attention wanders and folds need pieces
FEWEST = 12  # pieces that little signal is cut into, as far as SHORTEST_PIECE allows
SHORTEST_PIECE = 6.0  # seconds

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


@dataclass(frozen=True, eq=False)
class Offer:
    """Candidates that begin together. All the trials that have them share this.

    Attributes
    ----------
    columns : array, shape (n_candidates, n_samples, n_columns)
        The candidates before the speech stages, with silence after each.
    features : array, shape (n_samples, n_candidates, n_features)
        After the speech stages.
    lengths : list of int
        The samples of each, without that silence.
    """

    columns: Array
    features: Array
    lengths: list[int]

    def through(self, taps: Array) -> Array:
        """Return samples × candidates × outputs of a filter, which is lags × features × outputs."""
        n_samples, n_candidates, n_features = self.features.shape
        rows = self.features.reshape(-1, n_features)
        outputs = np.zeros((len(rows), taps.shape[2]), np.float32)
        for lag, matrix in enumerate(taps[:n_samples].astype(np.float32)):
            outputs[lag * n_candidates :] += rows[: len(rows) - lag * n_candidates] @ matrix
        return outputs.reshape(n_samples, n_candidates, -1)


@dataclass(frozen=True, eq=False)
class Piece:
    """A stretch of a trial with one answer. If its speech is known, its offer has only that.

    Attributes
    ----------
    trial : int
        Its number in the training set.
    first_row : int
        Where that trial begins in the Dataset.
    samples : slice
        Since the trial's onset.
    offer : Offer
    """

    trial: int
    first_row: int
    samples: slice
    offer: Offer

    @property
    def n_candidates(self) -> int:
        return len(self.offer.lengths)

    def __len__(self) -> int:
        return self.samples.stop - self.samples.start

    def part(self, start: int, stop: int) -> "Piece":
        """Return its samples `start` to `stop` as a piece; itself if those are all."""
        if stop - start == len(self):
            return self
        return replace(self, samples=slice(self.samples.start + start, self.samples.start + stop))

    def rows(self, lag: int = 0) -> slice:
        """Return its rows of the Dataset, or those that come `lag` samples later."""
        start = self.first_row + self.samples.start + lag
        return slice(start, start + len(self))

    def of(self, signal: Array, lag: int) -> Array:
        """Return its rows of a signal `lag` samples later, with zeros beyond the signal's end."""
        rows = signal[self.rows(lag)]
        lacking = np.zeros((len(self) - len(rows), *rows.shape[1:]), rows.dtype)
        return np.concatenate([rows, lacking]) if len(lacking) else rows


def pieces_of(training: TrainingSet, data: Dataset) -> list[Piece]:
    """Cut the trials with speech or candidates into pieces. `data` is their prepared Dataset."""
    n_in_all = sum(
        len(trial.brain) for trial in training.trials if trial.has_speech or trial.one_of
    )
    longest = np.clip(n_in_all / FEWEST, SHORTEST_PIECE * data.rate, LONGEST_PIECE * data.rate)
    starts = first_rows(training.trials, training.rate)
    offers: dict[tuple[int, ...], Offer] = {}
    pieces = []
    for number, (trial, first_row) in enumerate(zip(training.trials, starts, strict=True)):
        candidates = trial.one_of or (trial.speech,)
        n_samples = min(len(trial.brain), max(map(len, candidates)))
        if not n_samples:
            continue
        key = tuple(map(id, candidates))
        if key not in offers:
            offers[key] = _offer(candidates, training, data)
        n_pieces = max(round(n_samples / longest), 1)
        edges = np.linspace(0, n_samples, n_pieces + 1).astype(int).tolist()
        pieces += [Piece(number, first_row, slice(*span), offers[key]) for span in pairwise(edges)]
    n_candidates = sum(piece.n_candidates for piece in pieces)
    limits.check_memory(
        f"Learning from {n_candidates:,} candidates in all",
        150 * n_candidates * data.brain.shape[1],
        "Give fewer for each trial.",
    )
    return pieces


def _offer(candidates: Sequence[Array], training: TrainingSet, data: Dataset) -> Offer:
    lengths = [len(each) for each in candidates]
    padded = [
        append_silence(each, training.descriptors, max(lengths) - len(each)) for each in candidates
    ]
    features = [run_stages(data.speech_stages, each) for each in padded]
    return Offer(np.stack(padded), np.stack(features, axis=1), lengths)


def as_if_heard(
    training: TrainingSet, pieces: Sequence[Piece], choices: Sequence[int], are_talkers: bool
) -> TrainingSet:
    """Return the trials with each piece's chosen candidate as its speech.

    If the candidates `are_talkers`, who spoke at once, the others become the ignored ones.
    """
    by_trial: dict[int, list[Array]] = {}
    ends = {}
    for piece, choice in zip(pieces, choices, strict=True):
        others = [index for index in range(piece.n_candidates) if index != choice]
        order = [choice, *others] if are_talkers else [choice]
        by_trial.setdefault(piece.trial, []).append(piece.offer.columns[order, piece.samples])
        ends[piece.trial] = max(piece.offer.lengths[choice], piece.samples.start)

    trials = list(training.trials)
    for number, parts in by_trial.items():
        if trials[number].one_of:
            heard, *ignored = np.concatenate(parts, axis=1)[:, : ends[number]]
            trials[number] = replace(
                trials[number], speech=heard, ignored=tuple(ignored), one_of=()
            )
    indexed = with_speech_indices(trials, training.rate)
    return replace(training, trials=indexed, fixed_splitter=None)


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
    """Return the lagged features' covariance, from one candidate of each of the first pieces."""
    parts = []
    for number, piece in enumerate(pieces):
        parts.append(piece.offer.features[piece.samples, number % piece.n_candidates])
        if sum(map(len, parts)) >= COVARIANCE_SAMPLES:
            break
    features = np.concatenate(parts)
    rows = np.arange(len(features)) >= n_lags
    return lagged_products(features, n_lags, features, n_lags, rows) / rows.sum()
