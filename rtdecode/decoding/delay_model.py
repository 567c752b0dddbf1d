"""Following the sound's delay from the brain alone, with a hidden Markov model.

The hidden state is the delay d, on a grid, together with the candidate n that is heard. Each step's
evidence eₙ(d) is that of the brain variates read d later. With βₙ(d) for the belief about the delay
if n is heard, and Pₙ for the probability that it is, a step is

    Lₙ = Σ_d βₙ(d) exp(eₙ(d))        βₙ(d) ← βₙ(d) exp(eₙ(d)) / Lₙ        Pₙ ← Pₙ Lₙ, normalised

log Lₙ is the candidate's evidence. Every βₙ rests only on earlier signal, so Lₙ is a true
likelihood ratio, and early decisions keep their error rate. Between steps the delay may drift or
jump, and the listener may turn to another candidate. "None of them" is one more candidate, whose e
is always 0.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdecode.decoding.filters import History
from rtdecode.dsp.jit import compiled, exponentiate
from rtdecode.models.model import Model
from rtdecode.models.rules import LinearEvidence
from rtdecode.support.arrays import Array

FINE_GRID = 128.0  # delays a second, at the least; docs/accuracy.md has the cost of a coarser grid
ON_TIME = 0.5  # the probability beforehand that there is no delay
DRIFT = 1e-6  # the variance in s² that the delay gains each second
JUMP_EVERY = 600.0  # seconds, within a trial
JUMP_AT_ONSET = 0.02  # the probability that a trial's delay is not that of the one before
TURN_EVERY = 30.0  # seconds between turns to another candidate
NEAR = 0.02  # seconds within which two delays count as the same
LONGEST_STEP = 0.5  # seconds, within which the evidence seldom reaches the exponential's bounds


class DelayEstimate(NamedTuple):
    """An estimate of the sound's delay, and how sure it is."""

    seconds: float  # the estimate: how much later the sound comes than its onset says
    probability: float  # that the true delay lies within NEAR of the estimate
    on_time: float  # the probability that the true delay lies within NEAR of 0


class DelayGrid:
    """The delays from −`max_delay` to `max_delay` seconds, and the evidence at each.

    That is the model's `linear_evidence`, unless another `evidence` is given.

    Attributes
    ----------
    n_each_way : int
        `max_delay` in samples, rounded up.
    per_sample : int
        The number of grid points per sample.
    delays, prior : array, shape (n_delays,)
    """

    def __init__(
        self,
        model: Model,
        max_delay: float,
        per_second: float = FINE_GRID,
        evidence: LinearEvidence | None = None,
    ) -> None:
        self.rate = model.rate
        self.n_each_way = math.ceil(max_delay * model.rate - 1e-6)
        self.per_sample = math.ceil(per_second / model.rate)
        n_positive = self.n_each_way * self.per_sample
        self.delays = np.arange(-n_positive, n_positive + 1) / (self.per_sample * model.rate)
        self.prior = (1 - ON_TIME) / len(self.delays) + ON_TIME * (self.delays == 0)
        evidence = evidence or model.linear_evidence
        self._gains = evidence.gains.astype(np.float32)
        self._penalties = evidence.penalties.astype(np.float32)
        self._cost = evidence.cost

    def evidence(self, variates: History, position: float, clock_ratio: float, v: Array) -> Array:
        """Return the evidence eₙ(d), as delays × candidates.

        The response to the speech variates `v` is due at `position` if the sound is on time.
        """
        n_samples, n_variates, n_candidates = v.shape
        first = position - self.n_each_way * clock_ratio
        n_read = len(self.delays) + (n_samples - 1) * self.per_sample
        u, w = variates.read(first, clock_ratio / self.per_sample, n_read)
        # One product gives w (Σ gain u v − Σ penalty v² − cost): the last row of each sample has
        # −w on the brain's side, and the rest on the speech's.
        taps = np.empty((len(self.delays), n_samples, n_variates + 1), np.float32)
        speech = np.empty((n_samples, n_variates + 1, n_candidates), np.float32)
        _fill_taps(u, w, self._gains, self.per_sample, taps)
        _fill_speech(v, self._penalties, self._cost, speech)
        return taps.reshape(len(taps), -1) @ speech.reshape(-1, n_candidates)


class DelayBeliefs:
    """The forward filter of one trial, which starts from a belief about the delay.

    Attributes
    ----------
    overall : array, shape (n_delays,)
        The belief about the delay, summed over the candidates.
    """

    def __init__(self, grid: DelayGrid, start: Array, n_candidates: int) -> None:
        self._grid = grid
        self.overall = start.copy()
        self._beliefs = np.repeat(start[:, None], n_candidates + 1, axis=1).astype(np.float32)
        self._shares = np.append(np.full(n_candidates, 0.5 / n_candidates), 0.5)
        self._probabilities = self._shares.copy()
        self._joint = np.empty_like(self._beliefs)

    def update(self, evidence: Array, n_samples: int) -> Array:
        """Do one forward step, and return each candidate's evidence log Lₙ.

        `evidence` is delays × candidates, and is overwritten.
        """
        grid = self._grid
        seconds = n_samples / grid.rate
        jump = -math.expm1(-seconds / JUMP_EVERY)
        slip = min(DRIFT * seconds * (grid.per_sample * grid.rate) ** 2 / 2, 0.25)  # each way
        turn = -math.expm1(-seconds / TURN_EVERY)

        probabilities = self._probabilities
        joint = self._joint
        newly_turned = np.empty(len(probabilities), np.float32)
        ratios = np.zeros(len(probabilities), np.float32)
        overall = np.empty(len(grid.delays))
        _turn(probabilities, self._shares, turn, newly_turned)
        _predict(self._beliefs, self.overall, newly_turned, grid.prior, jump, slip, joint)
        _weigh(joint, evidence, ratios)
        _revise(joint, ratios, probabilities, self._beliefs, overall)
        self.overall = overall
        return np.log(ratios[:-1], dtype=float)

    def move(self, n_steps: int) -> None:
        """Shift the grid `n_steps` delays later. The belief in delays that leave it is dropped."""
        kept = np.roll(self._beliefs, -n_steps, axis=0)
        kept[slice(-n_steps, None) if n_steps > 0 else slice(-n_steps)] = 0
        kept += np.float32(1e-12)
        self._beliefs = kept / kept.sum(axis=0)
        self.overall = self._beliefs @ self._probabilities

    def estimate(self) -> DelayEstimate:
        """Return the mean of the beliefs around the likeliest delay."""
        return DelayEstimate(*_estimate(self._grid.delays, self.overall))


@compiled
def _fill_taps(u: Array, w: Array, gains: Array, per_sample: int, taps: Array) -> None:
    for delay in range(taps.shape[0]):
        for t in range(taps.shape[1]):
            row = delay + t * per_sample
            for k in range(len(gains)):
                taps[delay, t, k] = w[row] * gains[k] * u[row, k]
            taps[delay, t, -1] = -w[row]


@compiled
def _fill_speech(v: Array, penalties: Array, cost: float, speech: Array) -> None:
    for t in range(len(v)):
        penalty = speech[t, -1]
        penalty[:] = cost
        for k in range(len(penalties)):
            for n in range(v.shape[2]):
                speech[t, k, n] = v[t, k, n]
                penalty[n] += penalties[k] * v[t, k, n] * v[t, k, n]


@compiled
def _turn(probabilities: Array, shares: Array, turn: float, newly_turned: Array) -> None:
    """Move the share `turn` of each Pₙ among the candidates, and note how much of each is new."""
    for n in range(len(shares)):
        arrived = turn * shares[n]
        probabilities[n] = (1 - turn) * probabilities[n] + arrived
        newly_turned[n] = arrived / probabilities[n]


@compiled
def _predict(
    beliefs: Array,
    overall: Array,
    newly_turned: Array,
    prior: Array,
    jump: float,
    slip: float,
    predicted: Array,
) -> None:
    """Predict each βₙ one step ahead, into `predicted`.

    The delay slips to a neighbouring one with the probability `slip` each way, or jumps to one
    drawn from the `prior`. A listener who has just turned to n was hearing another candidate, so
    the share `newly_turned[n]` of βₙ is replaced by the `overall` belief, that of all candidates.
    """
    n_delays, n_columns = beliefs.shape
    middle = np.float32((1 - jump) * (1 - 2 * slip))
    side = np.float32((1 - jump) * slip)
    for d in range(n_delays):
        before = beliefs[max(d - 1, 0)]
        here = beliefs[d]
        after = beliefs[min(d + 1, n_delays - 1)]
        of_others = np.float32((1 - jump) * overall[d])
        arrived = np.float32(jump * prior[d])
        row = predicted[d]
        for n in range(n_columns):
            drifted = middle * here[n] + side * (before[n] + after[n])
            row[n] = drifted + newly_turned[n] * (of_others - drifted) + arrived


@compiled
def _weigh(joint: Array, evidence: Array, ratios: Array) -> None:
    """Multiply each βₙ(d) by exp(eₙ(d)), and add Lₙ to `ratios`. "None", the last, has no e."""
    n_delays, n_columns = joint.shape
    for d in range(n_delays):
        row = joint[d]
        likelihoods = evidence[d]
        exponentiate(likelihoods, 0.0)
        for n in range(n_columns - 1):
            row[n] *= likelihoods[n]
        for n in range(n_columns):
            ratios[n] += row[n]


@compiled
def _revise(
    joint: Array, ratios: Array, probabilities: Array, beliefs: Array, overall: Array
) -> None:
    """Apply Bayes' rule to each Pₙ and βₙ, and give the `overall` belief Σₙ Pₙ βₙ."""
    n_delays, n_columns = joint.shape
    total = 0.0
    for n in range(n_columns):
        probabilities[n] *= ratios[n]
        total += probabilities[n]
    for n in range(n_columns):
        probabilities[n] /= total

    floor = np.float32(1e-20)  # keeps clear of denormal numbers, which are slow
    for d in range(n_delays):
        row = joint[d]
        revised = beliefs[d]
        summed = np.float32(0)
        for n in range(n_columns):
            revised[n] = max(row[n] / ratios[n], floor)
            summed += np.float32(probabilities[n]) * revised[n]
        overall[d] = summed


@compiled
def _estimate(delays: Array, beliefs: Array) -> tuple[float, float, float]:
    """Return the fields of a `DelayEstimate`."""
    best = 0
    for d in range(len(delays)):
        if beliefs[d] > beliefs[best]:
            best = d
    near_best = 0.0
    weighted = 0.0
    on_time = 0.0
    for d in range(len(delays)):
        if abs(delays[d] - delays[best]) <= NEAR:
            near_best += beliefs[d]
            weighted += beliefs[d] * delays[d]
        if abs(delays[d]) <= NEAR:
            on_time += beliefs[d]
    return weighted / near_best, min(near_best, 1.0), on_time
