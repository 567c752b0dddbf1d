"""The p-values and confidence intervals, against statsmodels, SciPy and worked cases."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from rtdecode.models.probabilities import z_score
from rtdecode.training.inference import (
    binomial_p_value,
    combined_p_value,
    group_interval,
    group_p_value,
    held_out_certainty,
    independent_certainty,
    mean_test,
    rank_test,
)
from rtdecode.training.match_mismatch import probability_correct

N_CLUSTERS = 12
CLUSTERS = np.repeat(np.arange(N_CLUSTERS) * 7 - 30, 5)  # their labels may be any numbers


def clustered_values(spread, seed=0):
    """Return noise for each of CLUSTERS, with an offset of this `spread` for each cluster."""
    rng = np.random.default_rng(seed)
    return np.repeat(rng.normal(0, spread, N_CLUSTERS), 5) + rng.normal(0, 0.05, len(CLUSTERS))


def cluster_robust_error(values, clusters):
    """Return statsmodels' standard error of the mean."""
    regression = sm.OLS(values, np.ones(len(values)))
    return regression.fit(cov_type="cluster", cov_kwds={"groups": clusters + 100}).bse[0]


def test_the_rank_test_doubles_the_variance_of_independent_uniform_ranks():
    n_mismatched = np.tile([1, 4, 19], 20)
    shares = np.tile([1.0, 0.5, 11 / 19, 0.0, 0.75, 14 / 19], 10)
    variances = [stats.randint(0, n + 1).var() / n**2 for n in n_mismatched]
    z = (shares.mean() - 0.5) / np.sqrt(2 * np.sum(variances) / 60**2)
    assert rank_test(shares, n_mismatched, np.arange(60)) == pytest.approx(stats.norm.sf(z))


def test_the_rank_test_takes_the_clusters_variance_where_that_is_larger():
    shares = 0.65 + clustered_values(0.2)
    t = (shares.mean() - 0.5) / (np.sqrt(2) * cluster_robust_error(shares, CLUSTERS))
    p_value = rank_test(shares, np.full(60, 19), CLUSTERS)
    assert p_value == pytest.approx(stats.t.sf(t, N_CLUSTERS - 1))
    assert p_value > 3 * rank_test(shares, np.full(60, 19), np.arange(60))


@pytest.mark.parametrize("clusters", [CLUSTERS, np.zeros(60)], ids=["alike", "a single one"])
def test_clusters_never_make_the_rank_test_bolder(clusters):
    shares = 0.6 + clustered_values(0.0)
    independent = rank_test(shares, np.full(60, 19), np.arange(60))
    assert rank_test(shares, np.full(60, 19), clusters) == independent


def test_two_clusters_have_one_degree_of_freedom():
    values = np.array([0.1, 0.2, 0.8, 0.9])
    clusters = np.array([0, 0, 1, 1])
    expected = stats.ttest_1samp([0.15, 0.85], 0, alternative="greater").pvalue
    assert mean_test(values, clusters) == pytest.approx(expected)


def test_the_mean_test_has_no_factor_for_cross_validation():
    values = 0.02 + clustered_values(0.0)
    z = values.sum() / np.linalg.norm(values)
    assert mean_test(values, np.arange(60)) == pytest.approx(stats.norm.sf(z))

    values = 0.1 + clustered_values(0.2)
    t = values.mean() / cluster_robust_error(values, CLUSTERS)
    assert mean_test(values, CLUSTERS) == pytest.approx(stats.t.sf(t, N_CLUSTERS - 1))


def test_no_data_give_a_p_value_of_one():
    nothing = np.zeros(0)
    assert rank_test(nothing, nothing, nothing) == 1
    assert mean_test(np.zeros(5), np.arange(5)) == 1


def test_weighted_stouffer_is_scipys():
    p_values, amounts = [0.2, 0.003, 0.6], [10, 40, 25]
    expected = stats.combine_pvalues(p_values, "stouffer", np.sqrt(amounts)).pvalue
    assert combined_p_value(p_values, amounts) == pytest.approx(expected)


def test_a_z_score_is_the_normal_quantile_and_stays_finite():
    assert z_score(np.array([0.025, 0.5])) == pytest.approx([1.959964, 0], abs=1e-6)
    assert z_score(1.0) == pytest.approx(stats.norm.isf(0.999))
    assert z_score(0.0) == pytest.approx(stats.norm.isf(1e-300))


@pytest.mark.parametrize("n_right", [0, 1, 7, 20])
def test_independent_answers_get_scipys_exact_binomial_test_and_interval(n_right):
    low, high, p_value, n_effective = independent_certainty(n_right / 20, 20, chance=0.1)
    assert p_value == pytest.approx(stats.binomtest(n_right, 20, 0.1, "greater").pvalue)
    assert (low, high) == pytest.approx(tuple(stats.binomtest(n_right, 20).proportion_ci()))
    assert n_effective == 20
    assert binomial_p_value(n_right / 20, 20, 0.1) == p_value


def wilson(accuracy, n_tests, freedom):
    """Return statsmodels' interval, at the level at which its normal quantile is Student's."""
    alpha = 2 * stats.norm.sf(stats.t.ppf(0.975, freedom))
    return sm.stats.proportion_confint(accuracy * n_tests, n_tests, alpha, "wilson")


@pytest.mark.parametrize(
    ("n_right", "factor"),
    [(6, 2), (12, 2), (36, 1.125), (60, 1)],
    ids=["below chance", "at chance", "halfway to perfect", "perfect"],
)
def test_cross_validation_halves_the_answers_at_chance_and_none_at_100_percent(n_right, factor):
    rights = (np.arange(60) < n_right).astype(float)
    low, high, p_value, n_effective = held_out_certainty(rights, np.arange(60), chance=0.2)
    n_counted = 60 if n_right == 60 else 59  # a measured variance is over n − 1
    assert (low, high) == pytest.approx(wilson(n_right / 60, n_counted / factor, 59))
    assert p_value == pytest.approx(stats.binomtest(n_right // 2, 30, 0.2, "greater").pvalue)
    assert n_effective == 30


def test_a_model_that_was_not_cross_validated_counts_every_answer():
    rights = (np.arange(60) < 12).astype(float)
    low, high, p_value, _ = held_out_certainty(rights, np.arange(60), 0.1, is_cross_validated=False)
    assert (low, high) == pytest.approx(wilson(0.2, 59, 59))
    assert p_value == pytest.approx(stats.binomtest(12, 60, 0.1, "greater").pvalue)
    arguments = np.full(60, 0.6), np.full(60, 19), np.arange(60)
    of_fixed = z_score(rank_test(*arguments, is_cross_validated=False))
    assert of_fixed == pytest.approx(2**0.5 * z_score(rank_test(*arguments)))


@pytest.mark.parametrize(("n_candidates", "lead"), [(2, 0), (2, 1), (10, 0), (10, 1.5), (10, 3)])
def test_the_interval_of_averaged_answers_covers_and_is_narrower_than_of_coin_flips(
    n_candidates, lead
):
    rng = np.random.default_rng(0)
    totals = rng.standard_normal((8000, 20)) + lead * np.eye(20)[0]
    everything = np.array([probability_correct(each, n_candidates) for each in totals])
    samples = rng.choice(everything, (500, 40))
    ours = np.array([held_out_certainty(x, np.arange(40), 0.1, False)[:2] for x in samples])
    exact = np.array([independent_certainty(x.mean(), 40, 0.1)[:2] for x in samples])
    assert np.mean((ours[:, 0] <= everything.mean()) & (everything.mean() <= ours[:, 1])) > 0.93
    assert np.diff(ours).mean() < 0.92 * np.diff(exact).mean()


def test_clustered_answers_have_korn_and_graubards_effective_number():
    rights = (clustered_values(0.2) > 0).astype(float)
    accuracy = rights.mean()
    by_variance = accuracy * (1 - accuracy) / cluster_robust_error(rights, CLUSTERS) ** 2
    by_freedom = (stats.t.ppf(0.975, 59) / stats.t.ppf(0.975, N_CLUSTERS - 1)) ** 2
    certainty = held_out_certainty(rights, CLUSTERS, chance=0.1)
    assert certainty.n_effective == pytest.approx(by_variance * by_freedom / 2)


def test_clusters_never_add_answers():
    rights = np.tile([1.0, 0, 1, 0, 1], N_CLUSTERS)
    rights[0] = 0  # so that the clusters differ, but less than independent answers would
    assert held_out_certainty(rights, CLUSTERS, chance=0.1).n_effective == 30


def test_a_groups_p_value_is_the_t_test_of_its_z_scores():
    z = np.array([0.2, 4.0, 1.1, 2.9, -0.4])
    expected = stats.ttest_1samp(z, 0, alternative="greater").pvalue
    assert group_p_value(stats.norm.sf(z).tolist()) == pytest.approx(expected)
    two = stats.ttest_1samp(z[:2], 0, alternative="greater").pvalue
    assert group_p_value(stats.norm.sf(z[:2]).tolist()) == pytest.approx(two)


@pytest.mark.parametrize("p_values", [[0.2], [0.2, 0.2], [0.2, 0.21, 0.19, 0.2]])
def test_listeners_who_agree_by_luck_get_no_more_than_stouffers_test(p_values):
    expected = stats.combine_pvalues(p_values, "stouffer").pvalue
    assert group_p_value(p_values) == pytest.approx(expected)


@pytest.mark.parametrize("accuracies", [[0.4, 0.7, 0.5, 0.65], [0.5, 0.52]])
def test_a_groups_interval_is_students(accuracies):
    accuracies = np.array(accuracies)
    mean, error = accuracies.mean(), stats.sem(accuracies)
    expected = stats.t.interval(0.95, len(accuracies) - 1, mean, error)
    assert group_interval(accuracies, accuracies, accuracies) == pytest.approx(expected)


def test_a_groups_interval_is_no_narrower_than_its_listeners_allow_and_within_0_to_1():
    alike = np.full(4, 0.5)
    assert group_interval(alike, alike - 0.2, alike + 0.1) == pytest.approx((0.4, 0.55))
    assert group_interval(alike[:1], alike[:1] - 0.2, alike[:1]) == pytest.approx((0.3, 0.5))
    apart = np.array([0.1, 0.9])
    assert group_interval(apart, apart, apart) == (0, 1)


def test_few_listeners_get_students_t_though_their_z_scores_vary_by_less_than_1():
    z = np.array([2.0, 3.0, 3.5])
    expected = stats.ttest_1samp(z, 0, alternative="greater").pvalue
    assert group_p_value(stats.norm.sf(z).tolist()) == pytest.approx(expected)
