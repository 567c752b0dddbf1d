"""Fitting the full response to guessed speech, and validating that with no labels.

With the probabilities p, FᵀZ is that of the expected features Σ p F. The fit is then as with known
speech, and its prior moves from the shapes to the full model as the signal grows.

Each fold's model is made from the other folds alone, guesses and all. For the accuracy and the
calibration, each held-out piece then gets a candidate that is *drawn* by its probabilities under
that model. Such labels are right or wrong as often as the model is, unlike its best guesses, so the
usual validation applies to them. The verdict does not rest on them, but on `checking`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtdecode.dsp.lagged import Lagged
from rtdecode.dsp.stage import run_stages
from rtdecode.models.methods.matched.response import WeightedSums, weighted_sums
from rtdecode.models.methods.matched.unlabelled import checking
from rtdecode.models.methods.matched.unlabelled.checking import Contrasts
from rtdecode.models.methods.matched.unlabelled.guessing import Guesser
from rtdecode.models.methods.matched.unlabelled.pieces import Piece, as_if_heard, pieces_of
from rtdecode.models.training.conditioning import with_speech_of
from rtdecode.models.training.dataset import Dataset
from rtdecode.models.training.folds import Fold
from rtdecode.models.training.method import Fitted
from rtdecode.models.training.options import MIN_FOLDS
from rtdecode.models.training.readout import Fit, Readout
from rtdecode.models.training.repeats import UNLABELLED
from rtdecode.models.training.training_set import TrainingSet
from rtdecode.models.validation.held_out import HeldOut, held_out_by_readout
from rtdecode.models.validation.inference import combined_p_value, mean_test, z_score
from rtdecode.models.validation.quality import rank_p_value
from rtdecode.models.verdict import FOLLOWS_BELOW
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

if TYPE_CHECKING:
    from rtdecode.models.methods.matched.method import Matched

LABEL_WORTH = 4.0  # how many seconds without labels tell as much as one with, in the verdict


def fit_unlabelled(method: "Matched", training: TrainingSet, expected_delay: int) -> Fitted:
    """Fit and validate. `expected_delay` is in samples, and holds unless another is clear."""
    guessed = _Guessed(method, training)
    delay = guessed.guesser.find_delay(expected_delay)
    if delay:
        guessed = _Guessed(method, training.with_sound_delay(delay))
    pieces = guessed.pieces
    folds = guessed.split_into_folds()

    readouts = []
    contrasts: dict[Piece, Contrasts] = {}
    for fold in training.progress.over(folds, "cross-validation"):
        readouts.append(guessed.fit([other for other in folds if other is not fold]).readout)
        contrasts |= _contrasts(readouts[-1], guessed.data, fold)
    unlabelled = list(contrasts.values())
    noise = checking.noise_variance(unlabelled)
    p_value = guessed.test(contrasts, noise)
    size = checking.likeliest_size(unlabelled, noise)
    are_talkers = checking.spoke_at_once(unlabelled, size, noise)

    labelled = [piece for piece in pieces if piece not in contrasts]
    if labelled:
        of_labelled = guessed.held_out(guessed.data, folds, readouts, set(labelled))
        n_labelled = sum(map(len, labelled))
        weights = [sum(map(len, contrasts)), LABEL_WORTH * n_labelled]
        p_value = combined_p_value([p_value, rank_p_value(of_labelled)], weights)
    # A size that the test does not bear out may be that of a response to the items' ends.
    size *= float(np.clip(z_score(p_value) / z_score(FOLLOWS_BELOW), 0, 1))

    rng = np.random.default_rng(0)
    chances = {
        piece: checking.probabilities(of_piece, size, noise, are_talkers)
        for piece, of_piece in contrasts.items()
    }
    draws = [rng.choice(piece.n_candidates, p=chances.get(piece)) for piece in pieces]
    drawn = as_if_heard(guessed.training, pieces, draws, are_talkers)
    data = with_speech_of(guessed.data, drawn.trials, drawn.fold_map)
    fit = guessed.fit(folds)
    share = round(sum(map(len, contrasts)) / sum(map(len, pieces)), 3)
    fit = replace(fit, settings=fit.settings | {"unlabelled": share})
    held_out = guessed.held_out(data, folds, readouts, set(pieces))
    # The model's further parts are fitted to the trials as they were given, with their delay.
    as_given = as_if_heard(training, pieces, draws, are_talkers) if delay else drawn
    return Fitted(as_given, data, fit, held_out, delay, p_value)


class _Guessed:
    """One listener's pieces, with a first guess of their speech from all of them.

    That guess only keeps the hearings of one speech in the same fold, and gives FᵀF.
    """

    def __init__(self, method: "Matched", training: TrainingSet) -> None:
        self._method = method
        self.training = training
        self.data = method.prepare(training)
        self._lags = method.listener.lags
        self.pieces = pieces_of(training, self.data)
        self.guesser = Guesser(method.listener, self.pieces, method.known_sums())

    def split_into_folds(self) -> list[list[Piece]]:
        """Return folds by the guessed speech or, if that has too little variety, by time."""
        pieces = self.pieces
        if len(pieces) < MIN_FOLDS:
            raise InputError("Learning without labels needs three trials, or 20 s of signal.")
        likeliest = [int(p.argmax()) for p in self.guesser.guess(pieces).probabilities]
        first = as_if_heard(self.training, pieces, likeliest, are_talkers=False)
        self.data = with_speech_of(self.data, first.trials, first.fold_map)

        starts = np.array([np.median(self._speech_index(piece)) for piece in pieces])
        shares = np.cumsum([0, *map(len, pieces)])[:-1] / sum(map(len, pieces))
        numbers = first.fold_map.numbers(starts)
        if len(set(numbers)) < MIN_FOLDS or np.bincount(numbers).max() > len(pieces) / 2:
            numbers = (shares * self.training.n_folds).astype(int)
        folds = [[pieces[i] for i in np.flatnonzero(numbers == n)] for n in np.unique(numbers)]
        self._first_sums = {
            fold[0]: weighted_sums(self.data, self._lags, self._rows_of(fold)) for fold in folds
        }
        return folds

    def fit(self, folds: Sequence[list[Piece]]) -> Fit:
        """Guess the speech of these folds from them alone, and fit a response to it."""
        pieces = [piece for fold in folds for piece in fold]
        guesses = dict(zip(pieces, self.guesser.guess(pieces).probabilities, strict=True))
        sums = tuple(self._expected_sums(fold, guesses) for fold in folds)
        method = self._method
        scores = [
            method.score(tuple(other for other in sums if other is not test), test) for test in sums
        ]
        return method.fit(sums, method.choose(scores))

    def test(self, contrasts: dict[Piece, Contrasts], noise: float) -> float:
        """Return the p-value of the predictions. Those on the same speech form a cluster."""
        length = round(checking.SEGMENT * self.data.rate)
        values = [checking.predictions(each, noise) for each in contrasts.values()]
        clusters = [
            self._speech_index(piece)[0] // length + np.arange(len(of_piece))
            for piece, of_piece in zip(contrasts, values, strict=True)
        ]
        return mean_test(np.concatenate(values), np.concatenate(clusters))

    def held_out(
        self,
        data: Dataset,
        folds: Sequence[list[Piece]],
        readouts: Sequence[Readout],
        tested: set[Piece],
    ) -> list[HeldOut]:
        """Run each fold's readout on those of its pieces that are to be `tested`."""
        numbers = np.full(len(data.weights), UNLABELLED)
        for number, fold in enumerate(folds):
            numbers[self._rows_of([piece for piece in fold if piece in tested])] = number
        data = replace(data, fold_numbers=numbers)
        return [
            held_out_by_readout(readout, Fold(data, numbers == number, number))
            for number, readout in enumerate(readouts)
        ]

    def _expected_sums(self, fold: list[Piece], guesses: dict[Piece, Array]) -> WeightedSums:
        data = self.data
        n_lags = len(self._lags)
        fz = np.zeros((n_lags, data.speech.shape[1], data.brain.shape[1]))
        for piece in fold:
            first = max(piece.samples.start - n_lags + 1, 0)
            expected = guesses[piece] @ piece.offer.features[first : piece.samples.stop]
            expected = np.pad(expected, [(len(piece) + n_lags - 1 - len(expected), 0), (0, 0)])
            lagged = sliding_window_view(expected, len(piece), axis=0)[::-1]
            weights = piece.of(data.weights, self._lags[0])
            fz += lagged @ (weights[:, None] * piece.of(data.brain, self._lags[0]))
        return replace(self._first_sums[fold[0]], fz=fz.reshape(-1, data.brain.shape[1]))

    def _rows_of(self, pieces: Sequence[Piece]) -> Array:
        rows = np.zeros(len(self.data.weights), bool)
        for piece in pieces:
            rows[piece.rows(self._lags[0])] = True
        return rows

    def _speech_index(self, piece: Piece) -> Array:
        """Return that of a piece's guessed speech, for as long as that lasts."""
        indices = self.data.speech_index[piece.rows()]
        return indices[: max(np.count_nonzero(indices != UNLABELLED), 1)]


def _contrasts(readout: Readout, data: Dataset, fold: Sequence[Piece]) -> dict[Piece, Contrasts]:
    """Return those of the pieces whose speech is not known."""
    assert isinstance(readout.speech, Lagged)
    pieces = [piece for piece in fold if piece.n_candidates > 1]
    offers = dict.fromkeys(piece.offer for piece in pieces)
    variates = {offer: offer.through(readout.speech.taps) for offer in offers}
    contrasts = {}
    for piece in pieces:
        u = run_stages([readout.brain], piece.of(data.brain, readout.lag))
        w = piece.of(data.weights, readout.lag)
        v = variates[piece.offer][piece.samples]
        contrasts[piece] = checking.contrasts_of(u, w, v, data.rate)
    return contrasts
