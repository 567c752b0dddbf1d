"""P-values and confidence intervals for held-out answers, which are not independent.

Two things make a mean of n answers vary more than that of n independent ones.

- Cross-validation. Each fold trains the others' models. If there is no response, the noise of two
  folds a and b enters the result twice: once with a tested and b trained on, and once the other way
  round. That doubles the variance. A strong response, which any folds teach, escapes it.
- Repeated speech. Presentations of one segment, a *cluster*, are easy or hard together. How much
  that matters is measured by the cluster-robust variance, from the scatter of the clusters' sums.
  With G clusters,

      Var(mean) = G / (G − 1) × Σ_clusters (Σ_answers (x − mean))² / n²

  which has G − 1 degrees of freedom. It is never taken to be less than that of independent answers.

A model that was fitted to other data altogether has no folds, and so only the second applies.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from rtdecode.models.probabilities import SMALLEST_P, z_score
from rtdecode.support.arrays import Array

CROSS_VALIDATION_VARIANCE = 2.0
# Answers vary less than coin flips do. But that is measured mostly on the rarer outcome, right or
# wrong, so a coin flip's variance counts beside the measured one as so many such outcomes.
COIN_FLIPS = 0.5


class Certainty(NamedTuple):
    """An accuracy's 95% confidence interval (CI), and its one-sided p-value against chance."""

    low: float
    high: float
    p_value: float
    n_effective: float  # the independent answers that the p-value is worth


def rank_test(
    shares: Array, n_mismatched: Array, clusters: Array, is_cross_validated: bool = True
) -> float:
    """Return the one-sided p-value of a rank test of the true speech against mismatched segments.

    `shares` is the share of its n mismatched segments that the true speech beats. With no neural
    tracking, that is uniform, with the mean 1/2 and the variance (n + 2) / 12n. All three arrays
    have a value for each window.
    """
    if not len(shares):
        return 1.0
    if_independent = ((n_mismatched + 2) / (12 * n_mismatched)).sum() / len(shares) ** 2
    return _above_zero(shares - 0.5, if_independent, clusters, _factor(is_cross_validated))


def _factor(is_cross_validated: bool) -> float:
    """Return by how much the folds enlarge the variance of a mean, if there is no response."""
    return CROSS_VALIDATION_VARIANCE if is_cross_validated else 1.0


def mean_test(values: Array, clusters: Array) -> float:
    """Return the one-sided p-value of the mean of held-out values, which is 0 by chance.

    It is for values that are even in the signal, as products of two of its stretches are. Those do
    not have cross-validation's doubled variance.
    """
    if not values.any():
        return 1.0
    return _above_zero(values, (values @ values) / len(values) ** 2, clusters, factor=1.0)


def _above_zero(values: Array, if_independent: float, clusters: Array, factor: float) -> float:
    """Return the one-sided p-value of a mean, by the more cautious of two variances.

    They are `if_independent` and the cluster-robust one. Both are multiplied by `factor`.
    """
    lead = values.mean() / np.sqrt(factor)
    p_value = special.ndtr(-lead / np.sqrt(if_independent))
    variance, n_clusters = _clustered_variance(values, clusters)
    if variance > 0 and n_clusters < len(values):
        p_value = max(p_value, special.stdtr(n_clusters - 1, -lead / np.sqrt(variance)))
    return max(float(p_value), SMALLEST_P)


def combined_p_value(p_values: Sequence[float], amounts: Sequence[float]) -> float:
    """Combine independent p-values by Stouffer's method, weighted by √`amounts` of data."""
    z = np.sqrt(amounts) @ z_score(np.array(p_values)) / np.sqrt(sum(amounts))
    return max(float(special.ndtr(-z)), SMALLEST_P)


def held_out_certainty(
    rights: Array, clusters: Array, chance: float, is_cross_validated: bool = True
) -> Certainty:
    """Return the 95% CI and p-value of the mean of `rights`, each of which is from 0 to 1.

    The p-value is binomial, with an effective number of answers (Korn and Graubard, 1998) that is
    never more than their number. So it is somewhat more cautious than the interval.
    """
    n_answers = len(rights)
    accuracy = float(rights.mean())
    variance, n_clusters = _clustered_variance(rights, clusters)
    n_effective = float(n_answers)
    if variance > 0 and n_clusters < n_answers:
        # Few clusters give an uncertain variance, for which Student's t has to allow.
        allowance = special.stdtrit(n_answers - 1, 0.975) / special.stdtrit(n_clusters - 1, 0.975)
        n_effective = min(n_effective, accuracy * (1 - accuracy) / variance * allowance**2)
    factor = _factor(is_cross_validated)
    at_chance = n_effective / factor

    # The folds' noise matters less the stronger the response is, and not at all at 100%.
    nearness_to_chance = min((1 - accuracy) / (1 - chance), 1)
    factor_here = 1 + (factor - 1) * nearness_to_chance**3
    design_effect, freedom = _design_effect(rights, clusters)
    critical = special.stdtrit(freedom, 0.975)
    low, high = wilson_interval(accuracy, n_answers / (design_effect * factor_here), critical)
    return Certainty(low, high, binomial_p_value(accuracy, at_chance, chance), at_chance)


def _design_effect(rights: Array, clusters: Array) -> tuple[float, int]:
    """Return the variance of the mean over that of as many coin flips, and its degrees of freedom.

    An answer is a mean over draws of its mismatched candidates, which makes this less than 1.
    Clusters of answers that are easy or hard together make it more.
    """
    n_answers = len(rights)
    accuracy = float(rights.mean())
    of_coin_flips = accuracy * (1 - accuracy) / n_answers
    independent, _ = _clustered_variance(rights, np.arange(n_answers))
    clustered, n_clusters = _clustered_variance(rights, clusters)
    freedom = max((n_clusters if clustered > independent else n_answers) - 1, 1)
    if of_coin_flips <= 0:
        return 1.0, freedom
    measured = max(clustered, independent) / of_coin_flips
    n_rarer = n_answers * min(accuracy, 1 - accuracy)
    shrunk = (n_rarer * measured + COIN_FLIPS) / (n_rarer + COIN_FLIPS)
    return max(measured, shrunk), freedom


def wilson_interval(accuracy: float, n_tests: float, critical: float) -> tuple[float, float]:
    """Return Wilson's score interval: all p with (accuracy − p)² ≤ critical² p (1 − p) / n."""
    k = critical**2 / n_tests
    centre = (accuracy + k / 2) / (1 + k)
    half_width = np.sqrt(k * accuracy * (1 - accuracy) + k**2 / 4) / (1 + k)
    return float(np.clip(centre - half_width, 0, accuracy)), float(
        np.clip(centre + half_width, accuracy, 1)
    )


def independent_certainty(accuracy: float, n_tests: float, chance: float) -> Certainty:
    """Return the 95% CI and p-value of an accuracy on trials that no model was trained on."""
    low, high = binomial_interval(accuracy, n_tests)
    return Certainty(low, high, binomial_p_value(accuracy, n_tests, chance), n_tests)


def binomial_p_value(accuracy: float, n_tests: float, chance: float) -> float:
    """Return the binomial P(X ≥ k) for k = accuracy · n_tests, which may be fractional."""
    n_right = accuracy * n_tests
    return float(special.betainc(n_right, n_tests - n_right + 1, chance)) if accuracy else 1.0


def binomial_interval(accuracy: float, n_tests: float) -> tuple[float, float]:
    """Return the Clopper-Pearson 95% confidence interval."""
    n_right = accuracy * n_tests
    n_wrong = n_tests - n_right
    low = special.betaincinv(n_right, n_wrong + 1, 0.025) if accuracy > 0 else 0.0
    high = special.betaincinv(n_right + 1, n_wrong, 0.975) if accuracy < 1 else 1.0
    return float(low), float(high)


def group_p_value(p_values: Sequence[float]) -> float:
    """Return the group-level p-value against chance, from each listener's own.

    Each p-value becomes a z-score, and Student's t-test asks whether their mean is above 0. So one
    listener cannot carry a group. The z-scores' variance counts as at least 1, which noise gives.
    """
    z = z_score(np.array(p_values))
    p_value = special.ndtr(-z.mean() * np.sqrt(len(z)))
    if len(z) > 1 and z.std() > 0:
        t = z.mean() / (z.std(ddof=1) / np.sqrt(len(z)))
        p_value = max(p_value, special.stdtr(len(z) - 1, -t))
    return max(float(p_value), SMALLEST_P)


def any_p_value(p_values: Sequence[float]) -> float:
    """Return the p-value of no listener having a response, by Fisher's method.

    Unlike `group_p_value`, it says nothing of other people, and one listener can carry it.
    """
    chi_square = -2 * np.log(np.clip(p_values, SMALLEST_P, 1)).sum()
    return max(float(special.chdtrc(2 * len(p_values), chi_square)), SMALLEST_P)


def group_interval(accuracies: Array, lows: Array, highs: Array) -> tuple[float, float]:
    """Return the 95% CI of the listeners' mean accuracy, by Student's t over them.

    It is no narrower than their own CIs, `lows` to `highs`, would make it if they were alike.
    """
    n_listeners = len(accuracies)
    mean = accuracies.mean()
    between = 0.0
    if n_listeners > 1:
        standard_error = accuracies.std(ddof=1) / np.sqrt(n_listeners)
        between = special.stdtrit(n_listeners - 1, 0.975) * standard_error
    below = max(between, np.linalg.norm(accuracies - lows) / n_listeners)
    above = max(between, np.linalg.norm(highs - accuracies) / n_listeners)
    return float(max(mean - below, 0)), float(min(mean + above, 1))


def _clustered_variance(values: Array, clusters: Array) -> tuple[float, int]:
    """Return the cluster-robust variance of the mean of `values`, and the number of clusters."""
    _, numbers = np.unique(clusters, return_inverse=True)
    sums = np.bincount(numbers, values - values.mean())
    n_clusters = len(sums)
    if n_clusters < 2:
        return 0.0, n_clusters
    return float(n_clusters / (n_clusters - 1) * (sums @ sums) / len(values) ** 2), n_clusters
