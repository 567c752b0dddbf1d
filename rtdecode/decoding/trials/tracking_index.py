"""A smooth index of how well the brain follows the speech, for neurofeedback.

It is the gain with which the expected response v is present in the brain variates u:

    index = Σ w u·v / Σ w |v|²

The variates are weighted as in the model's evidence, and both sums forget exponentially. So 1 is
tracking as strong as in training, and 0 is none. It needs no second candidate.
"""

import math

from rtdecode.models.model import Model
from rtdecode.models.rules import Likelihood
from rtdecode.support.arrays import Array

# Both are shares of what the lower sum comes to in usual speech.
FIRST_ENERGY = 0.5  # with which it begins, so that the index rises smoothly from 0
LEAST_ENERGY = 0.2  # below which it does not go, so that the index fades in a long silence


class TrackingIndex:
    """The index of one run, which goes on across its trials. It forgets over `seconds`."""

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
