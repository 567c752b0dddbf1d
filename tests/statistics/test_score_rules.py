"""Each score rule, against its equation written out with NumPy and statsmodels."""

import numpy as np
import pytest
from statsmodels.stats.weightstats import DescrStatsW

from rtdecode.models.rules import Correlation, Likelihood, Median, Pattern

RNG = np.random.default_rng(0)
U = RNG.normal(size=(200, 6)).astype(np.float32)  # samples × variates
W = RNG.uniform(size=200).astype(np.float32)
V = (RNG.normal(size=(200, 6, 3)) + U[:, :, None] * [0.5, 0, -0.2]).astype(np.float32)
SHARES = np.arange(1, 7) / 21


def scored(rule, u=U, v=V):
    """Return the scores, powers and Σw of the samples from 50 on, as a sliding window has them."""
    n_candidates = v.shape[2]
    before = rule.new_sums(n_candidates)
    rule.add(before, u[:50], W[:50], v[:50])
    now = before.copy()
    scores, power = np.empty((2, n_candidates))
    weight = rule.slide(now, u[50:], W[50:], v[50:], before, before, scores, power)
    assert before == pytest.approx(now)
    return scores, power, weight


def correlations(u=U, v=V):
    """Return variates × candidates of weighted Pearson correlations."""
    r = np.empty(v.shape[1:])
    for variate, candidate in np.ndindex(r.shape):
        pair = np.column_stack([u[50:, variate], v[50:, variate, candidate]])
        r[variate, candidate] = DescrStatsW(pair, W[50:]).corrcoef[0, 1]
    return r


def test_correlation_is_the_weighted_mean_of_pearsons_r():
    rule = Correlation(SHARES)
    scores, _, weight = scored(rule)
    assert scores == pytest.approx(SHARES @ correlations(), abs=1e-4)
    assert weight == pytest.approx(W[50:].sum())
    assert rule.totals(scores, weight) == pytest.approx(scores * weight)


def test_likelihood_is_the_gaussian_log_likelihood_ratio():
    rule = Likelihood(np.ones(6))
    scores, _, weight = scored(rule)
    squared_errors = ((U[50:, :, None] - V[50:]) ** 2).sum(axis=1)
    with_no_response = (U[50:] ** 2).sum(axis=1, keepdims=True)
    expected = W[50:] @ (with_no_response - squared_errors) / 2
    assert rule.totals(scores, weight) == pytest.approx(expected, rel=1e-4)


def test_a_correlations_evidence_for_each_sample_costs_nothing_in_silence():
    linear = Correlation(SHARES).linear(slope=2.0, cost=0.3)
    by_variate = 2.0 * U[:, :, None] * V - 0.3 * V**2
    assert linear.of(U, W, V) == pytest.approx(np.einsum("t,k,tkn->n", W, SHARES, by_variate))
    assert linear.cost == 0


def test_median_is_over_the_largest_correlation_of_each_group():
    rule = Median(SHARES, n_groups=3)
    scores, power, weight = scored(rule)
    largest = correlations().reshape(3, 2, -1).max(axis=1)
    assert scores == pytest.approx(np.median(largest, axis=0), abs=1e-4)
    assert rule.totals(scores, weight) == pytest.approx(scores * weight)
    variances = [DescrStatsW(V[50:, :, n], W[50:]).var for n in range(3)]
    assert power == pytest.approx(np.array(variances) @ SHARES, rel=1e-4)


@pytest.mark.parametrize("needs_majority", [False, True])
def test_only_the_cluster_that_holds_longest_counts(needs_majority):
    """There is one group of two clusters, each with two variates and its indicator."""
    u = U.copy()
    u[:, [2, 5]] = 0  # the indicators have no partner in the brain
    v = V.copy()
    v[:, 2] = RNG.uniform(size=(200, 3)) < [0.8, 0.1, 0.35]
    v[:, 5] = RNG.uniform(size=(200, 3)) < [0.1, 0.8, 0.1]
    scores, _, _ = scored(Median(SHARES, 1, 2, needs_majority), u, v)
    r = correlations()
    of_minority = 0 if needs_majority else r[:2, 2].max()
    assert scores == pytest.approx([r[:2, 0].max(), r[3:5, 1].max(), of_minority], abs=1e-4)


def test_pattern_adds_up_the_cosines_at_the_onsets():
    v = np.zeros_like(V)
    v[[10, 60, 120]] = V[[10, 60, 120]]
    scores, power, weight = scored(Pattern(threshold=0.2), v=v)
    cosines = [U[t] @ V[t] / np.linalg.norm(U[t]) / np.linalg.norm(V[t], axis=0) for t in (60, 120)]
    assert scores == pytest.approx(np.sum(cosines, axis=0) - 2 * 0.2, abs=1e-5)
    assert power.tolist() == [1, 1, 1]
    assert weight == pytest.approx(W[50:].sum())
