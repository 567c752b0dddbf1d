"""Finding the listener's position in hours of speech, with a Bayes filter over every sample of it.

The recordings lie end to end, in a ring. There is a belief b for each position, and one for the
listener hearing something else. For each block of signal, `PositionFilter` does this:

    predict   b ← stay × (b, moved on by the block and slightly blurred) + the chance of a jump
    update    b ← b × exp(the block's evidence, if it was heard at that position)

Every belief moves on by one sample a sample, so it is stored in place and the speech slides past.

`LockingFilter` leaves the other positions alone for as long as one is sure. While the listener's
position keeps fitting the signal, every other belief dies away within a few blocks of arriving. So
only that position's neighbourhood is updated, and the rest count as one, with the likelihood that
they have on average, which is 1. As soon as the rest gain weight, the full filter goes over the
last few blocks again, and finds what it would have found.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from rtdecode.decoding.filters import described, speech_variates
from rtdecode.dsp.correlator import Correlator
from rtdecode.dsp.jit import compiled, exponentiate
from rtdecode.models.model import Model
from rtdecode.speech.stimuli import Offered, read_stimuli
from rtdecode.support import limits
from rtdecode.support.arrays import Array

LOCK_FROM = 0.99  # the probability of the position
UNLOCK_BELOW = 0.95
N_KEPT = 12  # blocks that the full filter goes over again

NEAR = 0.1  # seconds around a position that count as the same
SLIP = 0.05  # the chance each second of moving by one sample, as clocks drift apart
RUNS_ON = 0.05  # the chance that a recording is followed at once by the next in order


class BestPosition(NamedTuple):
    """The likeliest position, with the probability of its neighbourhood."""

    recording: int
    seconds: float  # into it
    probability: float
    none: float  # the probability of being in none of the recordings


class Block(NamedTuple):
    """What a block of signal does to the beliefs.

    Its evidence at a position is `offset` + Σ taps[row, t] × speech[row, position + t].
    """

    taps: Array
    offset: float
    jump: float  # the probability of a jump
    slip: float  # that of moving by a sample, each way

    @property
    def n_samples(self) -> int:
        return self.taps.shape[1]


class Recordings:
    """The speech that is searched, for a listener who jumps anywhere every `dwell` seconds.

    Attributes
    ----------
    speech : array, shape (n_variates + 1, n_positions)
        The variates, and then the penalty for their power.
    envelopes : list of array
        Of each recording, at the model's rate.
    starts : array of int, shape (n_recordings + 1,)
        Each recording's first position, and last the number of positions.
    radius : int
        The positions on each side of one that count as the same.
    """

    def __init__(self, model: Model, offered: Offered, dwell: float) -> None:
        stimuli = read_stimuli(offered).at_rate(model.sfreq)
        self.names = tuple(stimuli)
        self.radius = max(round(NEAR * model.rate), 1)
        self._rate = model.rate
        self._dwell = dwell
        self._evidence = model.linear_evidence
        parts = []
        self.n_positions = 0
        self.envelopes: list[Array] = []

        def with_envelope_kept(columns: Array) -> Array:
            self.envelopes.append(columns[:, 0].astype(np.float32))
            return columns

        for variates in speech_variates(model, map(with_envelope_kept, described(model, stimuli))):
            parts.append(variates)
            self.n_positions += len(parts[-1])
            n_bytes = 10 * self.n_positions * (model.n_variates + 2)
            limits.check_memory("The recordings to search", n_bytes, "Search fewer of them.")
        self.starts = np.cumsum([0] + [len(part) for part in parts])
        v = np.concatenate(parts)
        self.speech = np.vstack([v.T, (v * v) @ self._evidence.penalties], dtype=np.float32)

    def block(self, u: Array, w: Array) -> Block:
        """Return the `Block` for samples × variates of the brain, and their weights."""
        seconds = len(u) / self._rate
        return Block(
            taps=np.vstack([(u * self._evidence.gains).T * w, -w]).astype(np.float32),
            offset=-self._evidence.cost * float(w.sum()),
            jump=-math.expm1(-seconds / self._dwell),
            slip=SLIP * seconds / 2,
        )

    def recording_at(self, position: float) -> int:
        return int(np.searchsorted(self.starts, position, "right")) - 1

    def best(self, first: int, probabilities: Array, none: float) -> BestPosition:
        """Summarise the probabilities of neighbouring positions, from `first` on, by their mean."""
        mean = probabilities @ np.arange(len(probabilities)) / probabilities.sum()
        position = (first + mean) % self.n_positions
        recording = self.recording_at(position)
        seconds = float((position - self.starts[recording]) / self._rate)
        return BestPosition(recording, seconds, min(float(probabilities.sum()), 1.0), none)


class PositionFilter:
    """The Bayes filter over every position. No block may have more than `max_block` samples."""

    def __init__(self, recordings: Recordings, max_block: int) -> None:
        self._recordings = recordings
        self._correlator = Correlator(recordings.speech, max_block)
        self._beliefs = np.empty(recordings.n_positions, np.float32)
        self.restart()

    def restart(self, first: int = 0, probabilities: Array | None = None) -> None:
        """Start with these probabilities from `first` on. Half the rest is spread over all."""
        rest = 1.0 if probabilities is None else max(1 - float(probabilities.sum()), 1e-9)
        self._beliefs[:] = rest / 2 / len(self._beliefs)
        if probabilities is not None:
            self._beliefs[first : first + len(probabilities)] += probabilities
        self._normaliser = 1.0  # makes the beliefs probabilities; it is applied at the next update
        self._elsewhere = rest / 2
        self._just_ended = 0.0  # the probability that a recording ended in the last block
        self._shift = 0  # belief i is about the position i + shift
        self.likeliest = int(self._beliefs.argmax())

    def update(self, block: Block) -> None:
        """Predict and update every belief for one block of signal."""
        n_positions = len(self._beliefs)
        stay = self._normaliser * (1 - block.jump)
        # After a jump or the end of a recording, the listener is as likely to be somewhere in the
        # recordings as to be hearing something else.
        moving = block.jump + self._just_ended * (1 - block.jump)
        arrive = moving / 2 / n_positions

        total_belief = 0.0
        total_likelihood = 0.0
        for position, likelihoods in self._correlator.tiles(block.taps):
            total_likelihood += exponentiate(likelihoods, block.offset)
            first = (position - self._shift) % n_positions
            n_left = n_positions - first  # before the beliefs' array goes round
            for start, part in ((first, likelihoods[:n_left]), (0, likelihoods[n_left:])):
                if len(part):
                    beliefs = self._beliefs[start : start + len(part)]
                    total_belief += revise(beliefs, part, stay, arrive, block.slip)

        # Other speech may well sound, for a moment, like some position in the recordings.
        likelihood_elsewhere = max(total_likelihood / n_positions, 1.0)
        elsewhere = (self._elsewhere * (1 - block.jump) + moving / 2) * likelihood_elsewhere
        self._normaliser = 1 / (total_belief + elsewhere)
        self._elsewhere = elsewhere * self._normaliser
        self._move_on(block.n_samples)
        self.likeliest = (int(self._beliefs.argmax()) + self._shift) % n_positions

    def around_likeliest(self, radius: int) -> Array:
        """Return the probabilities of the positions within `radius` of the `likeliest`."""
        around = self.likeliest - self._shift + np.arange(-radius, radius + 1)
        return self._beliefs.take(around, mode="wrap").astype(np.float64) * self._normaliser

    def best(self) -> BestPosition:
        radius = self._recordings.radius
        probabilities = self.around_likeliest(radius)
        return self._recordings.best(self.likeliest - radius, probabilities, self._elsewhere)

    def _move_on(self, n_samples: int) -> None:
        """Advance every belief, and set free most of those that pass the end of a recording."""
        n_positions = len(self._beliefs)
        self._shift = (self._shift + n_samples) % n_positions
        just_begun = self._recordings.starts[:-1, None] + np.arange(n_samples)
        crossed = np.unique((just_begun - self._shift) % n_positions)
        self._just_ended = (1 - RUNS_ON) * float(self._beliefs[crossed].sum()) * self._normaliser
        self._beliefs[crossed] *= RUNS_ON


@compiled
def revise(beliefs: Array, likelihoods: Array, stay: float, arrive: float, slip: float) -> float:
    """Let the beliefs slip and jump, multiply them by the likelihoods, and return their sum."""
    n = len(beliefs)
    middle = np.float32(stay * (1 - 2 * slip))
    side = np.float32(stay * slip)
    floor = np.float32(arrive)
    for i in range(n - 2):
        likelihoods[i + 1] *= middle * beliefs[i + 1] + side * (beliefs[i] + beliefs[i + 2]) + floor
    # Nothing slips out of a tile.
    likelihoods[0] *= (middle + side) * beliefs[0] + side * beliefs[min(1, n - 1)] + floor
    if n > 1:
        likelihoods[n - 1] *= (middle + side) * beliefs[n - 1] + side * beliefs[n - 2] + floor
    total = np.float32(0)
    for i in range(n):
        beliefs[i] = likelihoods[i]
        total += likelihoods[i]
    return float(total)


class _Lock(NamedTuple):
    first: int  # position
    probabilities: Array  # of that one and those after it


class LockingFilter:
    """A PositionFilter that updates only the position's neighbourhood while that is `sure`.

    It locks at a probability of `sure` or LOCK_FROM, whichever is higher.
    """

    def __init__(self, recordings: Recordings, max_block: int, sure: float) -> None:
        self._recordings = recordings
        self._full = PositionFilter(recordings, max_block)
        self._lock_from = max(sure, LOCK_FROM)
        self._radius = 3 * recordings.radius
        self._lock: _Lock | None = None
        self._skipped: deque[tuple[_Lock, Block]] = deque(maxlen=N_KEPT)
        self._n_skipped = 0

    def restart(self) -> None:
        self._lock = None
        self._full.restart()

    def update(self, u: Array, w: Array) -> None:
        """Take the next samples × variates of the brain, and their weights."""
        block = self._recordings.block(u, w)
        if self._lock is None:
            self._full.update(block)
        else:
            self._skipped.append((self._lock, block))
            self._n_skipped += 1
            self._lock = self._followed(self._lock, block)
            if self._lock is not None:
                return
            self._catch_up()
        if self._full.best().probability >= self._lock_from:
            first = self._full.likeliest - self._radius
            self._lock = _Lock(first, self._full.around_likeliest(self._radius))
            self._skipped.clear()
            self._n_skipped = 0

    def best(self) -> BestPosition:
        if self._lock is None:
            return self._full.best()
        first, probabilities = self._lock
        n_outside = self._radius - self._recordings.radius
        none = max(1 - float(probabilities.sum()), 0) / 2
        return self._recordings.best(first + n_outside, probabilities[n_outside:-n_outside], none)

    def speech_before_best(self, n_samples: int) -> Array:
        """Return the first speech variate, leading up to the likeliest position."""
        stop = self._full.likeliest if self._lock is None else self._lock.first + self._radius
        return self._recordings.speech[0].take(np.arange(stop - n_samples, stop), mode="wrap")

    def _followed(self, lock: _Lock, block: Block) -> _Lock | None:
        """Return the lock after a block, or None if it is in doubt or near a recording's end."""
        recordings = self._recordings
        first = lock.first
        stop = first + len(lock.probabilities) + block.n_samples
        if recordings.recording_at(first) != recordings.recording_at(stop + self._radius):
            return None
        rows = zip(recordings.speech[:, first : stop - 1], block.taps, strict=True)
        likelihoods = np.sum([np.correlate(speech, taps) for speech, taps in rows], axis=0)
        exponentiate(likelihoods, block.offset)
        beliefs = lock.probabilities.astype(np.float32)
        rest = max(1 - (1 - block.jump) * float(lock.probabilities.sum()), 0)
        total = revise(beliefs, likelihoods, 1 - block.jump, 0.0, block.slip)
        if total < UNLOCK_BELOW * (total + rest):
            return None

        n_moved = int(beliefs.argmax()) - self._radius  # to keep the likeliest in the middle
        padded = np.pad(beliefs.astype(np.float64) / (total + rest), self._radius)
        probabilities = padded[self._radius + n_moved :][: len(beliefs)]
        return _Lock(first + block.n_samples + n_moved, probabilities)

    def _catch_up(self) -> None:
        if self._n_skipped > len(self._skipped):
            oldest, _ = self._skipped[0]
            self._full.restart(*oldest)
        for _, block in self._skipped:
            self._full.update(block)
