"""Cutting trials whose speech is one of several candidates into *pieces*, each with one answer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from rtdecode.dsp.fir import Fir
from rtdecode.dsp.stage import run_stages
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
MOST_TALKERS = 6  # candidates; so few may be talkers, each of whom keeps their place in every trial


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
        by_candidate = np.ascontiguousarray(self.features.swapaxes(0, 1))
        # Zeros before each keep the filter from reaching the candidate before.
        padded = np.pad(by_candidate, [(0, 0), (len(taps), 0), (0, 0)])
        outputs = run_stages([Fir(taps)], padded.reshape(-1, padded.shape[2]))
        outputs = outputs.reshape(*padded.shape[:2], -1)[:, len(taps) :]
        return np.ascontiguousarray(outputs.swapaxes(0, 1))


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
    offers: dict[tuple[tuple[int, int], ...], Offer] = {}
    pieces = []
    for number, (trial, first_row) in enumerate(zip(training.trials, starts, strict=True)):
        candidates = trial.one_of or (trial.speech,)
        n_samples = min(len(trial.brain), max(map(len, candidates)))
        if not n_samples:
            continue
        key = tuple((each.ctypes.data, len(each)) for each in candidates)  # views may be equal
        if key not in offers:
            offers[key] = _offer(candidates, training, data)
        n_pieces = max(round(n_samples / longest), 1)
        edges = np.linspace(0, n_samples, n_pieces + 1).astype(int).tolist()
        pieces += [Piece(number, first_row, slice(*span), offers[key]) for span in pairwise(edges)]
    n_values = sum(offer.features.size for offer in offers.values())
    limits.check_memory(
        f"Learning from {sum(len(offer.lengths) for offer in offers.values()):,} candidates in all",
        32 * n_values,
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
