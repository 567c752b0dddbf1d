"""Finding the listener's position in hours of speech: a Bayes filter over every sample of it.

The recordings lie end to end, in a ring. There is a belief b for each position, and one for the
listener hearing something else. For each block of signal:

    predict   b ← stay × (b, moved on by the block and slightly blurred) + the chance of a jump
    update    b ← b × exp(the block's evidence, if it was heard at that position)

Every belief moves on by one sample a sample, so it is stored in place and the speech slides past.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecode.decoding.candidates import described, speech_variates
from rtdecode.dsp.jit import compiled
from rtdecode.models.model import Model
from rtdecode.speech.stimuli import Offered, read_stimuli
from rtdecode.support import limits
from rtdecode.support.arrays import Array

NEAR = 0.1  # seconds around a position that count as the same
SLIP = 0.05  # the chance each second of moving by one sample, as clocks drift apart
RUNS_ON = 0.05  # the chance that a recording is followed at once by the next in order
TILE = 2048  # positions that are worked on together, to stay in the cache
MAX_EVIDENCE = 60.0  # of one block, so that float32 holds its exponential


class BestPosition(NamedTuple):
    recording: int
    seconds: float  # into it
    probability: float
    none: float  # the probability of being in none of the recordings


class PositionFilter:
    """The beliefs, for a listener who jumps anywhere every `dwell` seconds.

    No update may have more than `max_block` samples.
    """

    def __init__(self, model: Model, recordings: Offered, dwell: float, max_block: int) -> None:
        recordings = read_stimuli(recordings)
        self.names = tuple(recordings)
        self._rate = model.rate
        self._evidence = model.linear_evidence()
        self._jumps_per_sample = 1 / (dwell * model.rate)

        parts = []
        self._n_positions = 0
        for columns in described(model, recordings):
            parts.append(speech_variates(model, columns))
            self._n_positions += len(parts[-1])
            n_bytes = 8 * self._n_positions * (model.n_variates + 2)
            limits.check_memory("The recordings to search", n_bytes, "Search fewer of them.")
        self._starts = np.cumsum([0] + [len(part) for part in parts])
        around_the_ring = np.arange(self._n_positions + max_block)
        v = np.concatenate(parts).take(around_the_ring, axis=0, mode="wrap")
        # The penalty for the expected power is one more row to correlate with.
        penalties = (v * v) @ self._evidence.penalties
        self._speech = np.ascontiguousarray(np.vstack([v.T, penalties]), np.float32)
        self._beliefs = np.empty(self._n_positions, np.float32)
        self._tile = np.empty(TILE, np.float32)
        self.restart()

    def restart(self) -> None:
        self._beliefs[:] = 0.5 / self._n_positions
        self._normaliser = 1.0  # makes the beliefs probabilities; it is applied at the next update
        self._elsewhere = 0.5
        self._just_ended = 0.0  # the probability that a recording ended in the last block
        self._shift = 0  # belief i is about the position i + shift

    def update(self, u: Array, w: Array) -> None:
        """Take the next samples × variates of the brain, and their weights."""
        n_samples = len(u)
        n_positions = self._n_positions
        taps = np.vstack([(u * self._evidence.gains).T * w, -w]).astype(np.float32)
        offset = -self._evidence.cost * float(w.sum())
        jump = -math.expm1(-self._jumps_per_sample * n_samples)
        slip = SLIP * n_samples / self._rate / 2  # each way
        stay = self._normaliser * (1 - jump)
        # Who jumps, or whose recording has ended, goes as likely into the recordings as elsewhere.
        moving = jump + self._just_ended * (1 - jump)

        total_belief = 0.0
        total_likelihood = 0.0
        for first in range(0, n_positions, TILE):
            beliefs = self._beliefs[first : first + TILE]
            likelihoods = self._tile[: len(beliefs)]
            position = (first + self._shift) % n_positions
            _evidence_at(self._speech, position, n_positions, taps, offset, likelihoods)
            np.exp(likelihoods, out=likelihoods)
            total_likelihood += float(likelihoods.sum())
            total_belief += _revise(beliefs, likelihoods, stay, moving / 2 / n_positions, slip)

        # Other speech may well sound, for a moment, like some position in the recordings.
        likelihood_elsewhere = max(total_likelihood / n_positions, 1.0)
        elsewhere = (self._elsewhere * (1 - jump) + moving / 2) * likelihood_elsewhere
        self._normaliser = 1 / (total_belief + elsewhere)
        self._elsewhere = elsewhere * self._normaliser
        self._move_on(n_samples)

    def best(self) -> BestPosition:
        reach = max(round(NEAR * self._rate), 1)
        around = int(self._beliefs.argmax()) + np.arange(-reach, reach + 1)
        beliefs = self._beliefs.take(around, mode="wrap").astype(np.float64)
        position = (beliefs @ around / beliefs.sum() + self._shift) % self._n_positions
        recording = int(np.searchsorted(self._starts, position, "right")) - 1
        return BestPosition(
            recording,
            seconds=float((position - self._starts[recording]) / self._rate),
            probability=min(float(beliefs.sum()) * self._normaliser, 1.0),
            none=self._elsewhere,
        )

    def speech_before_best(self, n_samples: int) -> Array:
        """Return the first speech variate, leading up to the likeliest position."""
        stop = int(self._beliefs.argmax()) + self._shift
        first_variate = self._speech[0, : self._n_positions]
        return first_variate.take(np.arange(stop - n_samples, stop), mode="wrap")

    def _move_on(self, n_samples: int) -> None:
        """Advance every belief, and set free most of those that pass the end of a recording."""
        self._shift = (self._shift + n_samples) % self._n_positions
        just_begun = self._starts[:-1, None] + np.arange(n_samples)
        crossed = np.unique((just_begun - self._shift) % self._n_positions)
        self._just_ended = (1 - RUNS_ON) * float(self._beliefs[crossed].sum()) * self._normaliser
        self._beliefs[crossed] *= RUNS_ON


@compiled
def _evidence_at(
    speech: Array, first: int, n_positions: int, taps: Array, offset: float, out: Array
) -> None:
    """out[i] = offset + Σ taps[k, t] speech[k, (first + i) % n_positions + t], within bounds."""
    n_before_end = min(len(out), n_positions - first)
    out[:] = offset
    _add_lagged(speech, first, taps, out[:n_before_end])
    _add_lagged(speech, 0, taps, out[n_before_end:])
    limit = np.float32(MAX_EVIDENCE)
    for i in range(len(out)):
        out[i] = min(max(out[i], -limit / 2), limit)


@compiled
def _add_lagged(speech: Array, first: int, taps: Array, out: Array) -> None:
    """Add four taps in each pass over `out`, which saves loading and storing it."""
    n_taps = taps.shape[1]
    for k in range(len(taps)):
        for t in range(0, n_taps - 3, 4):
            row = speech[k, first + t :]
            a = taps[k, t]
            b = taps[k, t + 1]
            c = taps[k, t + 2]
            d = taps[k, t + 3]
            for i in range(len(out)):
                out[i] += a * row[i] + b * row[i + 1] + c * row[i + 2] + d * row[i + 3]
        for t in range(n_taps - n_taps % 4, n_taps):
            row = speech[k, first + t :]
            a = taps[k, t]
            for i in range(len(out)):
                out[i] += a * row[i]


@compiled
def _revise(beliefs: Array, likelihoods: Array, stay: float, arrive: float, slip: float) -> float:
    """Let the beliefs slip and jump, multiply them by the likelihoods, and return their sum."""
    n = len(beliefs)
    own = np.float32(stay * (1 - 2 * slip))
    side = np.float32(stay * slip)
    floor = np.float32(arrive)
    for i in range(n - 2):
        likelihoods[i + 1] *= own * beliefs[i + 1] + side * (beliefs[i] + beliefs[i + 2]) + floor
    # Nothing slips out of a tile.
    likelihoods[0] *= (own + side) * beliefs[0] + side * beliefs[min(1, n - 1)] + floor
    if n > 1:
        likelihoods[n - 1] *= (own + side) * beliefs[n - 1] + side * beliefs[n - 2] + floor
    total = 0.0
    for i in range(n):
        beliefs[i] = likelihoods[i]
        total += likelihoods[i]
    return total
