"""Training and validating on trials whose speech is only known to be one of several candidates.

`guessing` cuts the trials into *pieces* that each have one answer, and finds how likely each
candidate is, with the TRF prior. This module fits the full response to those probabilities. It does
so once more without each fold, and then asks of the held-out pieces whether the brain distinguishes
their candidates at all, and how well.

**The fit.** With the probabilities p, FᵀZ is that of the expected features Σ p F. The fit is then
as with known speech, and its prior moves from the shapes to the full model as the signal grows.
Each fold's model is made from the other folds alone, guesses and all.

**The contrasts.** Nobody knows which held-out candidate was heard, and a guess must never be its
own evidence. Whatever the signal is, some candidate fits it best. And what the candidates share
distinguishes none from another: a brain that responds only to an item's start, or equally to two
talkers, fits them all. So the variates v of candidate j are split into their mean v̄ over the
candidates and a *contrast* d, and the brain's variates are modelled as

    u = γ v̄ + β dⱼ + noise

**The test** goes through a piece in segments. It favours the candidates whose contrasts matched u
in the segments before, and asks whether they do so in the next one too. If β is 0, each such
*prediction* has the mean 0, whatever came before. No single event, such as an item's start or end,
can pass that.

**The size** β is found by maximum likelihood, with the noise measured on mismatched data: the same
contrasts against the time-reversed signal. It gives each candidate's probability.

**The accuracy and the probability calibration.** Each held-out piece gets a candidate that is
*drawn* by its probabilities under its fold's model. Such labels are right or wrong as often as the
model is, unlike its best guesses, so the usual validation applies to them. The verdict does not
rest on them, but on the test above.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from rtdecode.dsp.fir import Fir
from rtdecode.dsp.stage import run_stages
from rtdecode.methods.matched.guessing import Guesser, Piece, as_if_heard, pieces_of
from rtdecode.methods.matched.listener import MatchedOptions
from rtdecode.methods.matched.response import WeightedSums, weighted_sums
from rtdecode.methods.matched.single import MatchedSingle
from rtdecode.models.probabilities import z_score
from rtdecode.models.summary import FOLLOWS_BELOW
from rtdecode.support.arrays import Array, true_runs
from rtdecode.support.errors import InputError
from rtdecode.training.conditioning import with_speech_of
from rtdecode.training.cross_validation import FoldSums
from rtdecode.training.dataset import Dataset
from rtdecode.training.folds import Fold, splits
from rtdecode.training.held_out import HeldOut, held_out_by_readout
from rtdecode.training.inference import combined_p_value, mean_test
from rtdecode.training.method import Fitted, SelfValidatingMethod
from rtdecode.training.options import MIN_FOLDS
from rtdecode.training.quality import rank_p_value
from rtdecode.training.readout import Fit, Readout
from rtdecode.training.repeats import UNLABELLED
from rtdecode.training.training_set import TrainingSet

BLOCK = 0.5  # seconds, which is about as long as the response to one event
SIZES = np.linspace(0, 4, 161)  # the values of β that are tried
# Candidates are taken for talkers who spoke at once, if they are few and all are responded to.
MOST_TALKERS = 4
LEAST_IGNORED_GAIN = 0.15
SHARED_Z = 3.0  # standard errors by which γ must exceed β for that

LABEL_WORTH = 4.0  # how many seconds without labels count as much as one with, in the verdict


class Contrasts(NamedTuple):
    """The sums over each segment of a held-out piece, but for its first.

    Attributes
    ----------
    agreements, backwards, energies : array, shape (n_segments, n_candidates)
        Σ w u·d, the same with u reversed, and Σ w |d|².
    whole : array, shape (2, n_candidates)
        Σ w u·v and Σ w |v|² over the whole piece, and with nothing taken from v.
    shared : array, shape (2,)
        Σ w u·v̄ and Σ w |v̄|², over all the segments.
    """

    agreements: Array
    backwards: Array
    energies: Array
    whole: Array
    shared: Array


def contrasts_of(u: Array, w: Array, v: Array, rate: float) -> Contrasts:
    """Return the sums of one piece's contrasts.

    u is samples × variates, w its weights, and v samples × candidates × variates.
    """
    length = round(BLOCK * rate)
    n_segments = max(len(w) // length - 1, 0)

    def segments(signal: Array) -> Array:
        """Return segments × candidates × (samples × variates), weighted so that squares are."""
        weighted = (signal * np.sqrt(w)[:, None, None])[length : length * (n_segments + 1)]
        cut = weighted.reshape(n_segments, length, *signal.shape[1:]).swapaxes(1, 2)
        return cut.reshape(n_segments, signal.shape[1], length * signal.shape[2]).astype(float)

    brain = segments(u[:, None])
    reversed_brain = segments(u[::-1, None])
    speech = segments(v)
    mean = speech.mean(axis=1, keepdims=True)
    mean_energies = (mean**2).sum(axis=2, keepdims=True)
    # Each contrast is also made orthogonal to the mean, so that γ cannot leak into it.
    contrasts = speech - mean
    contrasts -= mean * (contrasts * mean).sum(axis=2, keepdims=True) / (mean_energies + 1e-30)
    return Contrasts(
        agreements=(contrasts * brain).sum(axis=2),
        backwards=(contrasts * reversed_brain).sum(axis=2),
        energies=(contrasts**2).sum(axis=2),
        whole=np.array([w @ (u[:, None] * v).sum(axis=2), w @ (v**2).sum(axis=2)]),
        shared=np.array([(mean * brain).sum(), mean_energies.sum()]),
    )


def predictions(piece: Contrasts, noise: float) -> Array:
    """Return, for each segment from the third, how well the candidates favoured so far match it.

    The segment just before is not heeded, as one event may reach into both.
    """
    so_far = np.cumsum(piece.agreements, axis=0)[:-2]
    variances = noise * np.cumsum(piece.energies, axis=0)[:-2]
    z = so_far / np.sqrt(variances + 1e-30)
    # The longer a piece has gone on, the more a z-score is trusted.
    trust = np.minimum(np.sqrt(variances) / noise, 2.0).mean(axis=1, keepdims=True)
    favour = special.softmax(trust * z, axis=1)
    return (favour * piece.agreements[2:]).sum(axis=1)


def noise_variance(pieces: Sequence[Contrasts]) -> float:
    """Return σ², with which Σ w u·d has the variance σ² Σ w |d|² if it is only noise."""
    squares = sum((piece.backwards**2).sum() for piece in pieces)
    energy = sum(piece.energies.sum() for piece in pieces)
    return float(squares / energy) if squares > 0 else 1.0


def likeliest_size(pieces: Sequence[Contrasts], noise: float) -> float:
    """Return the maximum-likelihood β, with all the candidates of a piece equally likely."""
    total = np.zeros(len(SIZES))
    for piece in pieces:
        sums = piece.agreements.sum(axis=0), piece.energies.sum(axis=0)
        total += special.logsumexp(_evidence(*sums, SIZES[:, None], noise), axis=1)
    return float(SIZES[total.argmax()])


def candidate_probabilities(
    piece: Contrasts, size: float, noise: float, are_talkers: bool
) -> Array:
    """Return the probability of each candidate of a piece.

    Unless they `are_talkers`, γ is β, and the whole piece counts and not only its contrasts.
    """
    if are_talkers:
        sums = piece.agreements.sum(axis=0), piece.energies.sum(axis=0)
    else:
        sums = piece.whole[0], piece.whole[1]
    return special.softmax(_evidence(*sums, size, noise))


def _evidence(agreements: Array, energies: Array, size: Array | float, noise: float) -> Array:
    return (size * agreements - size**2 / 2 * energies) / noise


def spoke_at_once(pieces: Sequence[Contrasts], size: float, noise: float) -> bool:
    """Return whether the brain responds to the other candidates too, as to simultaneous talkers.

    If it does so g times as strongly as to the attended one, among n, then γ / β is
    (1 + (n − 1) g) / (1 − g).
    """
    n = max(piece.energies.shape[1] for piece in pieces)
    agreement, energy = np.sum([piece.shared for piece in pieces], axis=0)
    if n > MOST_TALKERS or energy <= 0:
        return False
    lead = agreement / energy - size
    gain_is_large = lead > LEAST_IGNORED_GAIN * (lead + n * size)
    return bool(gain_is_large and lead > SHARED_Z * np.sqrt(2 * noise / energy))


class MatchedUnlabelled(SelfValidatingMethod[MatchedOptions]):
    """The matched filter, for trials whose speech is only known to be one of several."""

    def __init__(self, labelled: MatchedSingle) -> None:
        super().__init__(labelled.options)
        self._labelled = labelled

    def fit_and_validate(self, training: TrainingSet, expected_delay: int) -> Fitted:
        return _fit_and_validate(self._labelled, training, expected_delay)


def _fit_and_validate(method: MatchedSingle, training: TrainingSet, expected_delay: int) -> Fitted:
    guessed = _Guessed(method, training)
    delay = guessed.guesser.find_delay(expected_delay)
    if delay:
        guessed = _Guessed(method, training.with_sound_delay(delay))
    pieces = guessed.pieces
    folds = guessed.split_into_folds()

    readouts = {}
    contrasts: dict[Piece, Contrasts] = {}
    for others, test in training.progress.over(splits(folds), "cross-validation"):
        readouts[test.number] = guessed.fit(others).readout
        tested = guessed.pieces_by_fold[test.number]
        contrasts |= _contrasts(readouts[test.number], guessed.data, tested)
    unlabelled = list(contrasts.values())
    noise = noise_variance(unlabelled)
    p_value = guessed.test(contrasts, noise)
    size = likeliest_size(unlabelled, noise)
    are_talkers = spoke_at_once(unlabelled, size, noise)

    labelled = [piece for piece in pieces if piece not in contrasts]
    if labelled:
        of_labelled = guessed.held_out(guessed.data, readouts, set(labelled))
        n_labelled = sum(map(len, labelled))
        weights = [sum(map(len, contrasts)), LABEL_WORTH * n_labelled]
        p_value = combined_p_value([p_value, rank_p_value(of_labelled)], weights)
    # A size that the test does not bear out may be that of a response to the items' ends.
    size *= float(np.clip(z_score(p_value) / z_score(FOLLOWS_BELOW), 0, 1))

    rng = np.random.default_rng(0)
    chances = {
        piece: candidate_probabilities(of_piece, size, noise, are_talkers)
        for piece, of_piece in contrasts.items()
    }
    draws = [rng.choice(piece.n_candidates, p=chances.get(piece)) for piece in pieces]
    drawn = as_if_heard(guessed.training, pieces, draws, are_talkers)
    data = with_speech_of(guessed.data, drawn.trials, drawn.splitter)
    fit = guessed.fit(folds)
    share = round(sum(map(len, contrasts)) / sum(map(len, pieces)), 3)
    fit = replace(fit, settings=fit.settings | {"unlabelled": share})
    held_out = guessed.held_out(data, readouts, set(pieces))
    # The model's further parts are fitted to the trials as they were given, with their delay.
    as_given = as_if_heard(training, pieces, draws, are_talkers) if delay else drawn
    return Fitted(method, as_given, data, fit, held_out, delay, p_value)


class _Guessed:
    """One listener's pieces, with a first guess of their speech from all of them.

    That guess only keeps the presentations of one speech in the same fold, and gives FᵀF.
    """

    def __init__(self, method: MatchedSingle, training: TrainingSet) -> None:
        self._method = method
        self.training = training
        self.data = method.prepare(training)
        self._lags = method.listener.lags
        self.pieces = pieces_of(training, self.data)
        self.guesser = Guesser(method.listener, self.pieces, method.known_sums())

    def split_into_folds(self) -> list[Fold]:
        """Return folds by the guessed speech or, if that has too little variety, by time."""
        pieces = self.pieces
        if len(pieces) < MIN_FOLDS:
            raise InputError("Learning without labels needs three trials, or 20 s of signal.")
        likeliest = [int(p.argmax()) for p in self.guesser.guess(pieces).probabilities]
        first = as_if_heard(self.training, pieces, likeliest, are_talkers=False)
        self.data = with_speech_of(self.data, first.trials, first.splitter)

        starts = np.array([np.median(self._speech_index(piece)) for piece in pieces])
        shares = np.cumsum([0, *map(len, pieces)])[:-1] / sum(map(len, pieces))
        numbers = first.splitter.numbers(starts)
        if len(set(numbers)) < MIN_FOLDS or np.bincount(numbers).max() > len(pieces) / 2:
            numbers = (shares * self.training.n_folds).astype(int)
        self.pieces_by_fold = {
            int(number): [pieces[i] for i in np.flatnonzero(numbers == number)]
            for number in np.unique(numbers)
        }
        data = self._with_folds_of(self.data, set(pieces))
        folds = [Fold(data, data.fold_numbers == number, number) for number in self.pieces_by_fold]
        self._folds = folds
        self._first_sums = FoldSums(folds, lambda fold: weighted_sums(data, self._lags, fold.rows))
        return folds

    def fit(self, folds: Sequence[Fold]) -> Fit:
        """Guess the speech of these folds from them alone, and fit a response to it."""
        parts = [pair for fold in folds for pair in self._parts_of(fold)]
        probabilities = self.guesser.guess([part for _, part in parts]).probabilities
        guesses = {piece: p for (piece, _), p in zip(parts, probabilities, strict=True)}
        expected_fz = FoldSums(self._folds, partial(self._expected_fz, guesses))

        @cache
        def sums(fold: Fold) -> WeightedSums:
            return replace(self._first_sums(fold), fz=expected_fz(fold))

        method = self._method
        scores = [
            method.score(tuple(map(sums, training)), sums(test)) for training, test in splits(folds)
        ]
        return method.fit(tuple(map(sums, folds)), method.choose(scores))

    def test(self, contrasts: dict[Piece, Contrasts], noise: float) -> float:
        """Return the p-value of the predictions. Those on the same speech form a cluster."""
        length = round(BLOCK * self.data.rate)
        values = [predictions(each, noise) for each in contrasts.values()]
        clusters = [
            self._speech_index(piece)[0] // length + np.arange(len(of_piece))
            for piece, of_piece in zip(contrasts, values, strict=True)
        ]
        return mean_test(np.concatenate(values), np.concatenate(clusters))

    def held_out(
        self, data: Dataset, readouts: Mapping[int, Readout], tested: set[Piece]
    ) -> list[HeldOut]:
        """Run each fold's readout on those of its pieces that are to be `tested`."""
        data = self._with_folds_of(data, tested)
        return [
            held_out_by_readout(readout, Fold(data, data.fold_numbers == number, number))
            for number, readout in readouts.items()
        ]

    def _with_folds_of(self, data: Dataset, pieces: set[Piece]) -> Dataset:
        """Return the data with only these pieces in folds."""
        numbers = np.full(len(data.weights), UNLABELLED)
        for number, of_fold in self.pieces_by_fold.items():
            for piece in pieces.intersection(of_fold):
                numbers[piece.rows(self._lags[0])] = number
        return replace(data, fold_numbers=numbers)

    def _parts_of(self, fold: Fold) -> Iterator[tuple[Piece, Piece]]:
        """Yield each piece of a fold, with each stretch of it that lies in the fold's rows."""
        for piece in self.pieces_by_fold[fold.number]:
            for start, stop in true_runs(fold.rows[piece.rows(self._lags[0])]).tolist():
                yield piece, piece.part(start, stop)

    def _expected_fz(self, guesses: Mapping[Piece, Array], fold: Fold) -> Array:
        """Return FᵀZ over a fold's rows, for the expected features Σ p F."""
        data = self.data
        n_lags = len(self._lags)
        fz = np.zeros((n_lags, data.speech.shape[1], data.brain.shape[1]))
        for piece, part in self._parts_of(fold):
            if piece not in guesses:  # it lies wholly in a gap
                continue
            first = max(part.samples.start - n_lags + 1, 0)
            expected = guesses[piece] @ part.offer.features[first : part.samples.stop]
            expected = np.pad(expected, [(len(part) + n_lags - 1 - len(expected), 0), (0, 0)])
            lagged = sliding_window_view(expected, len(part), axis=0)[::-1]
            weights = part.of(data.weights, self._lags[0])
            fz += lagged @ (weights[:, None] * part.of(data.brain, self._lags[0]))
        return fz.reshape(-1, data.brain.shape[1])

    def _speech_index(self, piece: Piece) -> Array:
        """Return the speech indices of a piece's guessed speech, for as long as that lasts."""
        indices = self.data.speech_index[piece.rows()]
        return indices[: max(np.count_nonzero(indices != UNLABELLED), 1)]


def _contrasts(readout: Readout, data: Dataset, fold: Sequence[Piece]) -> dict[Piece, Contrasts]:
    """Return the contrasts of each piece whose speech is not known."""
    assert isinstance(readout.speech, Fir)
    pieces = [piece for piece in fold if piece.n_candidates > 1]
    offers = dict.fromkeys(piece.offer for piece in pieces)
    variates = {offer: offer.through(readout.speech.taps) for offer in offers}
    contrasts = {}
    for piece in pieces:
        u = run_stages([readout.brain], piece.of(data.brain, readout.lag))
        w = piece.of(data.weights, readout.lag)
        v = variates[piece.offer][piece.samples]
        contrasts[piece] = contrasts_of(u, w, v, data.rate)
    return contrasts
