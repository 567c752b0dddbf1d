"""Corrections for multiple comparisons, and tests between methods, against other libraries."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.proportion import proportions_ztest

import rtdecode as rd
from rtdecode.evaluation.statistics import add_q_values, holm, new_row
from rtdecode.evaluation.verdict import differences

P_VALUES = [0.04, 0.001, 0.6, 0.03, 0.011, 0.7]


def result(listener, method, accuracy, n_tests=100):
    row = new_row(5.0, 10, n_tests, accuracy) | {"effective_tests": n_tests / 2}
    return {
        "listener": listener,
        "method": method,
        "lags": None,
        "sensors": None,
        "accuracy": [row],
    }


def cohort(**accuracies):
    """Return an evaluation with these accuracies of each listener, by method."""
    results = []
    for method, of_listeners in accuracies.items():
        results += [result(str(n), method, value) for n, value in enumerate(of_listeners)]
        results.append(result("(all)", method, np.mean(of_listeners)))
    return rd.Evaluation(results, {"test": "windows"})


def test_holms_correction_is_statsmodels():
    assert holm(P_VALUES) == pytest.approx(multipletests(P_VALUES, method="holm")[1])


def test_q_values_are_benjamini_and_hochbergs_and_pass_over_rows_without_a_test():
    rows = [{"p_value": p_value, "q_value": None} for p_value in [*P_VALUES, None]]
    add_q_values(rows)
    expected = multipletests(P_VALUES, method="fdr_bh")[1]
    assert [row["q_value"] for row in rows] == pytest.approx([*expected, None])


def test_methods_are_compared_by_wilcoxons_two_sided_test_over_listeners():
    a = np.array([0.61, 0.72, 0.55, 0.80, 0.66, 0.59, 0.70])
    b = a - [0.02, 0.05, 0.03, 0.11, -0.01, 0.06, 0.09]
    c = b - 0.01 * np.arange(1, 8)
    evaluation = cohort(b=b, a=a, c=c)
    # Of the 2⁷ patterns of signs, two are as far above the middle as a − b, and two as far below.
    uncorrected = {("a", "b"): 4 / 128, ("a", "c"): 2 / 128, ("b", "c"): 2 / 128}

    first, *_ = tests = evaluation.paired_tests()
    found = {tuple(sorted((test["first"], test["second"]))): test["p_value"] for test in tests}
    assert found == pytest.approx(uncorrected)
    assert (first["first"], first["second"], first["listeners"]) == ("b", "a", 7)
    assert first["difference"] == pytest.approx((b - a).mean())

    ranked = differences(evaluation)
    assert [(each.better["method"], each.worse["method"]) for each in ranked] == list(uncorrected)
    corrected = multipletests(list(uncorrected.values()), method="holm")[1]
    assert [each.p_value for each in ranked] == pytest.approx(corrected)
    assert ranked[0].difference == pytest.approx((a - b).mean())
    assert ranked[0].n_listeners == 7


def test_equal_methods_do_not_differ_and_equal_leads_tie():
    a = np.array([0.3, 0.7, 0.5, 0.9, 0.6, 0.8])
    (test,) = cohort(a=a, b=a).paired_tests()
    assert test["p_value"] == 1
    leads = np.array([1, 1, 1, -1, 2, 2])
    (test,) = cohort(a=a, b=a - leads / 10).paired_tests()
    assert test["p_value"] == pytest.approx(stats.wilcoxon(leads).pvalue)


def test_one_listeners_methods_get_a_two_sided_z_test_of_their_effective_answers():
    results = [result(None, "a", 0.5, n_tests=120), result(None, "b", 0.7, n_tests=200)]
    (found,) = differences(rd.Evaluation(results, {"test": "windows"}))
    _, expected = proportions_ztest([30, 70], [60, 100], alternative="two-sided")
    assert found.p_value == pytest.approx(expected)
    assert (found.better["method"], found.n_listeners) == ("b", 1)
