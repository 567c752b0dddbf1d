"""Neural tracking: a smooth index for neurofeedback, and each trial's figures for statistics.

The tracking index measures how well the brain follows the speech. It is the gain with which the
expected response v is present in the brain variates u:

    index = A / E        A = Σ w u·v        E = Σ w |v|²

The variates are weighted as in the model's evidence. So 1 is tracking as strong as in training,
and 0 is none. It needs no second candidate.

Among talkers, the response that is expected at rest is first taken from both u and v. The index is
then the gain of what attention adds: 1 as in training, and 0 for a talker who is ignored.

In `TrackingIndex`, for neurofeedback, both sums forget exponentially. In `TrialTracking` they run
over exactly one trial, alike for a run and for an evaluation.

With no response, A varies as it does when v is shifted circularly in time against u. A trial's
noise floor is the index that is then exceeded in one trial of twenty: 1.645 × the root mean square
of those shifted sums, over E. The correlation r is Pearson's, of the first variate of each side.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rtdecode.models.model import Model
from rtdecode.models.rules import Likelihood, LinearEvidence
from rtdecode.support.arrays import Array
from rtdecode.support.metadata import Metadata, beside

# Both are shares of what the denominator E comes to in usual speech.
FIRST_ENERGY = 0.5  # with which it begins, so that the index rises smoothly from 0
LEAST_ENERGY = 0.2  # below which it does not go, so that the index fades in a long silence

FLOOR_DEVIATIONS = 1.645  # one-sided, at 5%
LEAST_SHIFT = 0.5  # seconds, within which a true response would count as noise
LONGEST_BLOCK = 30.0  # seconds that are shifted at a time, so that an endless trial needs no memory
FEWEST_SAMPLES = 8
# The fields of an `end` event and of `Evaluation.trials`, which no metadata may displace.
OWN_FIELDS = frozenset({
    "event", "to_dict", "trial", "time", "signal_time", "best", "identified", "heard", "candidates",
    "cut_short", "no_signal", "learning", "marker", "metadata", "seconds", "r", "tracking",
    "at_rest", "noise_floor", "correct", "listener", "method", "sensors", "first_lag", "last_lag",
    "speech", "speech_id", "response_shift", "shifted_tracking",
})  # fmt: skip


class TrackingIndex:
    """The smooth tracking index of one run, across its trials. It forgets over `seconds`."""

    def __init__(self, model: Model, seconds: float) -> None:
        self._memory = seconds * model.rate  # in samples
        self._take(model)
        self._agreement = 0.0
        self._energy = FIRST_ENERGY * self._usual_energy

    def swap(self, model: Model) -> None:
        """Go on from the same value with another model."""
        before = self._usual_energy
        self._take(model)
        self._agreement *= self._usual_energy / before
        self._energy *= self._usual_energy / before

    def _take(self, model: Model) -> None:
        evidence = model.linear_evidence
        self._gains = evidence.gains
        self._energy_gains = 2 * evidence.penalties
        powers = model.rule.powers if isinstance(model.rule, Likelihood) else 1.0
        self._usual_energy = float((self._energy_gains * powers).sum()) * self._memory

    @property
    def value(self) -> float:
        energy = max(self._energy, LEAST_ENERGY * self._usual_energy)
        return self._agreement / energy if energy > 0 else 0.0

    def update(self, u: Array, w: Array, v: Array) -> None:
        """Take new samples × variates of the brain and of one speech, with their weights."""
        kept = math.exp(-len(u) / self._memory)
        self._agreement = kept * self._agreement + float(w @ (u * v) @ self._gains)
        self._energy = kept * self._energy + float(w @ (v * v) @ self._energy_gains)


class _Samples(NamedTuple):
    """Some samples of a trial, as `TrialTracking.add` takes them."""

    u: Array
    w: Array
    v: Array
    at_rest: Array


class TrialTracking:
    """The neural tracking of one trial, which may come in pieces from several models.

    Attributes
    ----------
    by_shift : array, shape (2 * n_shifts + 1,)
        A, with the response expected from `n_shifts` samples earlier to as many later.
    energy : float
        E.
    variance : float
        Of A, if there is no response.
    """

    def __init__(self, rate: float, n_shifts: int = 0) -> None:
        self._rate = rate
        self._n_shifts = n_shifts
        self._evidence: LinearEvidence | None = None
        self._block: list[_Samples] = []
        self._n_in_block = 0
        self._n_usable = 0
        self.by_shift = np.zeros(2 * n_shifts + 1)
        self.energy = 0.0
        self.variance = 0.0
        self._products = np.zeros((2, 2))  # of the first u and v, about their means

    def add(
        self, u: Array, w: Array, v: Array, evidence: LinearEvidence, at_rest: Array | None = None
    ) -> None:
        """Take samples × variates of the brain and of the speech, which `evidence` weighs.

        Among talkers, `at_rest` is what is expected if all are ignored.
        """
        if evidence is not self._evidence or self._n_in_block >= LONGEST_BLOCK * self._rate:
            self._sum_block()
            self._evidence = evidence
        self._block.append(_Samples(u, w, v, np.zeros_like(v) if at_rest is None else at_rest))
        self._n_in_block += len(w)

    def fields(self) -> dict[str, float | None]:
        """Return the usable `seconds`, `r`, `tracking` and `noise_floor`; None where undefined."""
        self._sum_block()
        fields: dict[str, float | None] = dict.fromkeys(("seconds", "r", "tracking", "noise_floor"))
        fields["seconds"] = round(self._n_usable / self._rate, 3)
        (uu, uv), (_, vv) = self._products.tolist()
        if uu * vv > 0:
            fields["r"] = round(uv / math.sqrt(uu * vv), 5)
        if self.energy > 0 and self.variance > 0:
            fields["tracking"] = round(float(self.by_shift[self._n_shifts]) / self.energy, 5)
            floor = FLOOR_DEVIATIONS * math.sqrt(self.variance) / self.energy
            fields["noise_floor"] = float(f"{floor:.5g}")
        return fields

    def _sum_block(self) -> None:
        if self._evidence is None or not self._block:
            return
        of_each = zip(*self._block, strict=True)
        block = _Samples(*(np.concatenate(pieces, dtype=float) for pieces in of_each))
        self._block = []
        self._n_in_block = 0
        # A trial lasts as long as its longest candidate, but its own speech may have ended.
        n_sounding = int(np.flatnonzero(block.v.any(axis=1)).max(initial=-1)) + 1
        u, w, v, at_rest = (samples[:n_sounding] for samples in block)
        if np.count_nonzero(w) < FEWEST_SAMPLES:
            return
        self._n_usable += int(np.count_nonzero(w))
        self._products += w.sum() * np.cov(u[:, 0], v[:, 0], aweights=w, ddof=0)

        v = v - at_rest
        weighted = (u - at_rest) * w[:, None] * self._evidence.gains
        padded = np.pad(weighted, [(self._n_shifts, self._n_shifts), (0, 0)])
        for first in range(len(self.by_shift)):
            self.by_shift[first] += (padded[first : first + len(v)] * v).sum()
        self.energy += float(w @ v**2 @ (2 * self._evidence.penalties))
        self.variance += _variance_by_chance(weighted, v, round(LEAST_SHIFT * self._rate))


def _variance_by_chance(u: Array, v: Array, least_shift: int) -> float:
    """Return the mean square of Σ u·v over the circular shifts of v, apart from the smallest."""
    n_samples = len(u)
    cross_spectrum = (np.fft.rfft(u, axis=0) * np.fft.rfft(v, axis=0).conj()).sum(axis=1)
    by_shift = np.fft.irfft(cross_spectrum, n_samples)
    least_shift = min(least_shift, n_samples // 4)
    return float(np.mean(by_shift[least_shift : n_samples - least_shift + 1] ** 2))


def trial_row(
    marker: str | None, metadata: Metadata, tracking: TrialTracking, is_right: bool | None
) -> dict[str, Any]:
    """Return the fields that an `end` event shares with a row of `Evaluation.trials`."""
    return {
        "marker": marker,
        **beside(metadata, OWN_FIELDS),
        **tracking.fields(),
        "correct": is_right,
    }
