"""Training and validating on trials whose speech is only known to be one of several candidates.

`pieces` cuts the trials into pieces that each have one answer, and `guessing` finds how likely each
candidate is. This module fits the full response to those probabilities. It does so once more
without each fold. `contrasts` then asks of the held-out pieces whether the brain distinguishes
their candidates at all, and how well.

**The fit.** With the probabilities p, FᵀZ is that of the expected features Σ p F. The fit is then
as with known speech, and its prior moves from the shapes to the full model as the signal grows.
Each fold's model is made from the other folds alone, guesses and all.

**The accuracy and the probability calibration.** Each held-out piece gets a candidate that is
*drawn* by its probabilities under its fold's model. Such labels are right or wrong as often as the
model is, unlike its best guesses, so the usual validation applies to them. The verdict does not
rest on them, but on the test of the contrasts.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtdecode.dsp.fir import Fir
from rtdecode.dsp.stage import run_stages
from rtdecode.methods.matched.contrasts import (
    BLOCK,
    Contrasts,
    Offsets,
    candidate_probabilities,
    contrasts_of,
    likeliest_size,
    noise_variance,
    predictions,
    spoke_at_once,
    without_offsets,
)
from rtdecode.methods.matched.guessing import Guesser
from rtdecode.methods.matched.listener import MatchedOptions
from rtdecode.methods.matched.pieces import Piece, as_if_heard, pieces_of
from rtdecode.methods.matched.response import WeightedSums, weighted_sums
from rtdecode.methods.matched.single import MatchedSingle
from rtdecode.models.probabilities import z_score
from rtdecode.models.summary import FOLLOWS_BELOW
from rtdecode.support.arrays import Array, true_runs
from rtdecode.support.errors import InputError
from rtdecode.support.notices import warn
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

LABEL_WORTH = 4.0  # how many seconds without labels count as much as one with, in the verdict
LARGEST_OFFSET = 0.7  # of β; at 1, the same talker would win whoever is attended
ONE_TALKER = (
    "The response to one talker is stronger all along. They may be attended throughout, or only be "
    "louder or at the better ear, and without labels that cannot be told. Cue the listener to "
    "switch attention a few times, and check that the talkers are equally loud."
)


class MatchedUnlabelled(SelfValidatingMethod[MatchedOptions]):
    """The matched filter, for trials whose speech is only known to be one of several."""

    def __init__(self, labelled: MatchedSingle) -> None:
        super().__init__(labelled.options)
        self._labelled = labelled

    def fit_and_validate(self, training: TrainingSet, expected_delay: int) -> Fitted:
        as_talkers = any(trial.one_of and trial.are_talkers for trial in training.trials)
        return _fit_and_validate(self._labelled, training, expected_delay, as_talkers)


def _fit_and_validate(
    method: MatchedSingle, training: TrainingSet, expected_delay: int, as_talkers: bool
) -> Fitted:
    """Fit and validate. Begin again `as_talkers`, if the brain responds to all the candidates."""
    guessed = _Guessed(method, training, as_talkers)
    delay = guessed.guesser.find_delay(expected_delay)
    if delay:
        guessed = _Guessed(method, training.with_sound_delay(delay), as_talkers)
    pieces = guessed.pieces
    folds = guessed.split_into_folds()

    readouts = {
        test.number: guessed.fit(others).readout
        for others, test in training.progress.over(splits(folds), "cross-validation")
    }
    test = guessed.test(readouts, is_cross_validated=True)
    contrasts, noise, p_value = test.contrasts, test.noise, test.p_value
    unlabelled = list(contrasts.values())
    size = likeliest_size(unlabelled, noise)
    are_talkers = spoke_at_once(unlabelled, size, noise)
    if are_talkers and not as_talkers:
        return _fit_and_validate(method, training, expected_delay, as_talkers=True)

    of_prior = method.readout_of_prior()
    prior_p_value = None
    least_p_value = p_value
    if of_prior is not None:
        everywhere = dict.fromkeys(readouts, of_prior)
        prior_p_value = guessed.test(everywhere, is_cross_validated=False).p_value
        least_p_value = min(p_value, 2 * prior_p_value)
    # A size that no test bears out may be that of a response to the items' ends.
    size *= float(np.clip(z_score(least_p_value) / z_score(FOLLOWS_BELOW), 0, 1))

    may_follow_one = p_value >= FOLLOWS_BELOW or are_talkers
    is_lopsided = test.offsets.is_sure and test.offsets.size > LARGEST_OFFSET * size
    if may_follow_one and is_lopsided and test.p_value_of_labelled >= FOLLOWS_BELOW:
        warn(ONE_TALKER, is_doubt=True)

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
    return Fitted(method, as_given, data, fit, held_out, delay, p_value, lambda: prior_p_value)


class _Test(NamedTuple):
    """The test of all the pieces, labelled or not."""

    p_value: float
    p_value_of_labelled: float  # 1 if there are none
    contrasts: dict[Piece, Contrasts]  # of the others, without their offsets
    offsets: Offsets
    noise: float


class _Guessed:
    """One listener's pieces, with a first guess of their speech from all of them.

    That guess only keeps the presentations of one speech in the same fold, and gives FᵀF.
    With `as_talkers`, what a candidate leads by in all the pieces alike does not count.
    """

    def __init__(self, method: MatchedSingle, training: TrainingSet, as_talkers: bool) -> None:
        self._method = method
        self.training = training
        self.data = method.prepare(training)
        self._lags = method.listener.lags
        self.pieces = pieces_of(training, self.data)
        self._as_talkers = as_talkers
        self.guesser = Guesser(method.listener, self.pieces, method.prior, as_talkers)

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

    def test(self, readouts: Mapping[int, Readout], is_cross_validated: bool) -> _Test:
        """Test each fold's pieces with its readout."""
        by_readout: dict[Readout, list[Piece]] = {}
        for number, readout in readouts.items():
            by_readout.setdefault(readout, []).extend(self.pieces_by_fold[number])
        contrasts: dict[Piece, Contrasts] = {}
        for readout, pieces in by_readout.items():
            contrasts |= _contrasts(readout, self.data, pieces)
        noise = noise_variance(list(contrasts.values()))
        offsets = Offsets(0.0, is_sure=False)
        if self._as_talkers:
            centred, offsets = without_offsets(list(contrasts.values()), noise)
            contrasts = dict(zip(contrasts, centred, strict=True))
        p_value = self._p_value_of_predictions(contrasts, noise)

        of_labelled = 1.0
        labelled = [piece for piece in self.pieces if piece.n_candidates == 1]
        if labelled:
            folds = self.held_out(self.data, readouts, set(labelled))
            of_labelled = rank_p_value(
                [replace(x, is_cross_validated=is_cross_validated) for x in folds]
            )
            weights = [sum(map(len, contrasts)), LABEL_WORTH * sum(map(len, labelled))]
            p_value = combined_p_value([p_value, of_labelled], weights)
        return _Test(p_value, of_labelled, contrasts, offsets, noise)

    def _p_value_of_predictions(self, contrasts: dict[Piece, Contrasts], noise: float) -> float:
        """Test the predictions. Those on the same speech form a cluster."""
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
