"""Probability calibration: from scores to evidence, and from evidence to probabilities.

Evidence is the log-likelihood ratio of "this candidate is heard" against "other speech is heard".
It concerns one candidate alone, so it serves for any number of them. Beforehand, the N candidates
are equally likely, and together as likely as none of them. With evidence eₙ,

    P(candidate n | one of them is heard) = exp(eₙ) / Σ exp(eₘ)
    P(none of them is heard)              = 1 / (1 + Σ exp(eₘ) / N)
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from rtdecode.dsp.jit import compiled, precise_exp
from rtdecode.models.rules import Correlation, Likelihood, LinearEvidence
from rtdecode.support.arrays import Array

TYPICAL_WINDOW = 5.0  # seconds, whose tempering applies where there is no window
SMALLEST_P = 1e-300


@dataclass(frozen=True)
class Calibration:
    """A probability calibration, which maps a score to evidence.

        evidence = (slope × total − cost × samples − bias × √samples) / (1 + seconds) ** tempering

    The total is a score in the form that grows in proportion to time.

    Attributes
    ----------
    slope, cost : float
        The evidence for each unit of the total, and what each sample must earn to break even.
    tempering : float
        The exponent by which a long window counts for less than the sum of its parts, because the
        response is stronger at some times than at others. With 0, evidence simply adds up.
    bias : float
        For a rule that picks the largest of several correlations, which is above 0 by chance.
    """

    slope: float
    cost: float
    tempering: float
    bias: float = 0.0

    def evidence(self, totals: Array, count: float | Array, rate: float) -> Array:
        """Return the evidence of totals that rest on `count` samples at `rate` Hz."""
        slope, offset = self.line(count, rate)
        return totals * slope + offset

    def line(self, count: Any, rate: float) -> tuple[Any, Any]:
        """Return the slope and offset of the evidence against the total of `count` samples."""
        factor = (1 + count / rate) ** -self.tempering
        offset = -factor * (self.cost * count + self.bias * count**0.5)
        return factor * self.slope, offset

    def linear(self, rule: Correlation | Likelihood) -> LinearEvidence:
        """Return the rule's evidence for single samples."""
        factor = (1 + TYPICAL_WINDOW) ** -self.tempering
        return rule.linear(factor * self.slope, factor * self.cost)


@compiled
def posterior(
    scores: Array, slope: float, offset: float, probabilities: Array
) -> tuple[int, float]:
    """Apply Bayes' rule, for the evidence slope × score + offset.

    Parameters
    ----------
    scores : array, shape (n_candidates,)
    slope, offset : float
    probabilities : array, shape (n_candidates,)
        Is filled in, given that one of the candidates is heard.

    Returns
    -------
    best : int
        The candidate with the highest score.
    none : float
        The probability that none of them is heard.
    """
    n_candidates = len(scores)
    best = 0
    highest = -np.inf
    for n in range(n_candidates):
        if scores[n] > highest:
            best = n
            highest = scores[n]
    # Each step is a loop of its own, so that it vectorises.
    for n in range(n_candidates):
        probabilities[n] = precise_exp(slope * (scores[n] - highest))
    total = 0.0
    for n in range(n_candidates):
        total += probabilities[n]
    for n in range(n_candidates):
        probabilities[n] *= 1 / total
    mean_likelihood_ratio = math.exp(slope * highest + offset) * total / n_candidates
    return best, 1 / (1 + mean_likelihood_ratio)


def leader(evidence: Array) -> tuple[int, float]:
    """Return the likeliest candidate and its probability, with "none of them" as a rival.

    Dynamic stopping ends a trial when this first reaches 1 − α. That bounds both errors by α,
    however often it is tested: naming the wrong candidate (by Bayes' rule), and naming one when
    none is heard (by Ville's inequality, as the mean likelihood ratio is then a martingale).
    """
    probabilities = np.empty(len(evidence))
    best, none = posterior(evidence, 1.0, 0.0, probabilities)
    return best, float(probabilities[best] * (1 - none))


def z_score(p_value: Any) -> Any:
    """Return how many standard deviations above the mean a one-sided p-value stands for."""
    return -special.ndtri(np.clip(p_value, SMALLEST_P, 0.999))
