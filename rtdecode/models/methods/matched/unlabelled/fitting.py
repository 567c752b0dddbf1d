"""Fitting the full response to guessed speech, and validating that with no labels.

With the probabilities p, FᵀZ is that of the expected features Σ p F. The fit is then as with known
speech, and its prior moves from the shapes to the full model as the signal grows.

Each fold's model is made from the other folds alone, guesses and all. For the accuracy and the
calibration, each held-out piece then gets a candidate that is *drawn* by its probabilities under
that model. Such labels are right or wrong as often as the model is, unlike its best guesses, so the
usual validation applies to them. The verdict does not rest on them, but on `checking`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtdecode.dsp.lagged import Lagged
from rtdecode.dsp.stage import run_stages
from rtdecode.models.methods.matched.listener import MatchedOptions
from rtdecode.models.methods.matched.response import WeightedSums, weighted_sums
from rtdecode.models.methods.matched.single import MatchedSingle
from rtdecode.models.methods.matched.unlabelled import checking
from rtdecode.models.methods.matched.unlabelled.checking import Contrasts
from rtdecode.models.methods.matched.unlabelled.guessing import Guesser
from rtdecode.models.methods.matched.unlabelled.pieces import Piece, as_if_heard, pieces_of
from rtdecode.models.training.conditioning import with_speech_of
from rtdecode.models.training.cross_validation import FoldSums
from rtdecode.models.training.dataset import Dataset
from rtdecode.models.training.folds import Fold, splits
from rtdecode.models.training.method import Fitted, SelfValidatingMethod
from rtdecode.models.training.options import MIN_FOLDS
from rtdecode.models.training.readout import Fit, Readout
from rtdecode.models.training.repeats import UNLABELLED
from rtdecode.models.training.training_set import TrainingSet
from rtdecode.models.validation.held_out import HeldOut, held_out_by_readout
from rtdecode.models.validation.inference import combined_p_value, mean_test
from rtdecode.models.validation.quality import rank_p_value
from rtdecode.models.verdict import FOLLOWS_BELOW, z_score
from rtdecode.support.arrays import Array, true_runs
from rtdecode.support.errors import InputError

LABEL_WORTH = 4.0  # how many seconds without labels tell as much as one with, in the verdict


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
    noise = checking.noise_variance(unlabelled)
    p_value = guessed.test(contrasts, noise)
    size = checking.likeliest_size(unlabelled, noise)
    are_talkers = checking.spoke_at_once(unlabelled, size, noise)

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
        piece: checking.probabilities(of_piece, size, noise, are_talkers)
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

    That guess only keeps the hearings of one speech in the same fold, and gives FᵀF.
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
        length = round(checking.SEGMENT * self.data.rate)
        values = [checking.predictions(each, noise) for each in contrasts.values()]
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
