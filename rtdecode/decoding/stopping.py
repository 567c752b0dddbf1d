"""Dynamic stopping: when a trial's evidence is enough for its one answer.

With the prior probability πₙ and the evidence eₙ of each option, and even odds for "none of them",

    P(option n) = πₙ exp(eₙ) / (1 + Σ πₘ exp(eₘ))

An option is selected at the first step from `min_time` on at which this reaches 1 − α, for the
error rate α. `models.probabilities.leader` says why that bounds the errors. A trial with no such
step by `max_time` is undecided, unless the choice is `forced`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtdecode.models.probabilities import leader, posterior
from rtdecode.options.running import StoppingOptions
from rtdecode.support.arrays import Array

TOLERANCE = 1e-6  # seconds
IMPOSSIBLE = -1e6  # in place of the logarithm of a prior of 0


class Choice(NamedTuple):
    """The likeliest option, by its index."""

    option: int
    probability: float


def prior_evidence(priors: Sequence[float]) -> Array:
    """Return log(N πₙ), which added to the evidence gives the posterior for the priors π."""
    n_options = len(priors)
    return np.array([math.log(n_options * prior) if prior else IMPOSSIBLE for prior in priors])


@dataclass(frozen=True)
class StoppingRule:
    """When to answer, alike for a run and for an evaluation. Times are seconds since the onset.

    Its methods take the evidence since the onset, plus any `prior_evidence`.
    """

    error_rate: float | None
    min_time: float = 0.0
    max_time: float = math.inf
    forced: bool = False

    @classmethod
    def of(cls, options: StoppingOptions) -> "StoppingRule":
        max_time = options.max_time or math.inf
        return cls(options.error_rate, options.min_time, max_time, options.forced)

    @cached_property
    def selects(self) -> bool:
        """Whether trials get one answer each."""
        return self.error_rate is not None or self.forced

    def is_in_time(self, time: float) -> bool:
        """Return whether a step that ends at `time` is within the deadline."""
        return time <= self.max_time + TOLERANCE

    def sure_choice(self, evidence: Array, time: float) -> Choice | None:
        """Return the option to select now, if any is likely enough."""
        if self.error_rate is None or time < self.min_time - TOLERANCE:
            return None
        choice = Choice(*leader(evidence))
        return choice if choice.probability >= 1 - self.error_rate else None


def forced_choice(evidence: Array) -> Choice:
    """Return the likeliest option, with its probability given that one of them is meant."""
    probabilities = np.empty(len(evidence))
    best, _ = posterior(evidence, 1.0, 0.0, probabilities)
    return Choice(best, float(probabilities[best]))
