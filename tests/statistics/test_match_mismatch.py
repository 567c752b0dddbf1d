"""The accuracy of a window, and the figures that are computed from a table of answers."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rtdecode as rd
from helpers import toy_trials
from rtdecode.evaluation.answers import answer_table, graded
from rtdecode.evaluation.statistics import (
    accuracy_rows,
    bits_per_minute,
    calibration_summary,
    early_summary,
    group_rows,
    main_row,
    new_row,
)
from rtdecode.training.inference import held_out_certainty
from rtdecode.training.match_mismatch import probability_correct


@given(totals=st.lists(st.integers(0, 3), min_size=4, max_size=8), n_candidates=st.integers(2, 4))
def test_a_windows_accuracy_is_the_mean_over_all_draws_with_ties_broken_by_lot(
    totals, n_candidates
):
    matched, *mismatched = totals
    wins = [
        (matched >= max(drawn)) / (1 + drawn.count(matched))
        for drawn in combinations(mismatched, n_candidates - 1)
    ]
    assert probability_correct(np.array(totals), n_candidates) == pytest.approx(np.mean(wins))


def test_the_confidence_is_that_of_the_draw_whose_outcome_stands_beside_it():
    answer = graded(np.log([2.0, 6.0, 1.0, 1.0, 1.0]), n_candidates=2)
    assert answer == pytest.approx(
        {"candidates": 2, "correct": 0.75, "drawn_correct": 0, "confidence": 0.75}
    )


def test_a_figure_does_not_depend_on_which_others_are_asked_for():
    trials = toy_trials(3, 40, strength=0.3, sfreq=64.0)

    def last_row(methods, **options):
        evaluation = rd.evaluate(trials, methods, features="usual", folds=3, **options)
        row = next(r for r in evaluation.rows[::-1] if (r["window"], r["candidates"]) == (5, 10))
        del row["q_value"]  # which is corrected for the other rows
        return row, evaluation.results[-1]["fitted"]

    alone = last_row("trf", windows=[5], candidates=[10])
    assert 0.2 < alone[0]["accuracy"] < 0.95
    assert last_row(["cca", "trf"], windows=[1, 5], candidates=[2, 10, 40]) == alone


def answers(test, correct, **columns):
    return [{"test": test, "window": 2.0, "candidates": 4, "correct": c} | columns for c in correct]


def test_each_row_has_its_own_answers_clusters_and_controls():
    correct = [1, 1, 0.75, 1, 0, 0.25, 1, 0.5]
    clusters = [0, 0, 1, 1, 2, 2, 3, 3]
    real = [a | {"cluster": c} for a, c in zip(answers("real", correct), clusters, strict=True)]
    table = answer_table(
        answers("real", [1], candidates=3, against_all=True, cluster=0)
        + answers("real", [1, 0], window=5.0, cluster=0)
        + real
        + answers("reversed", [0, 0.5])
        + answers("mismatched", [0.1])
        + answers("stopping", [0], window=1.0)
    )
    row, longer, against_all = accuracy_rows(table)
    low, high, p_value, n_effective = held_out_certainty(
        np.array(correct), np.array(clusters), 0.25
    )
    assert row == new_row(2.0, 4, n_tests=8, accuracy=5.5 / 8) | {
        "low": low,
        "high": high,
        "p_value": p_value,
        "effective_tests": round(n_effective, 1),
        "reversed": 0.25,
        "mismatched": 0.1,
    }
    assert (longer["window"], longer["accuracy"], longer["reversed"]) == (5, 0.5, None)
    assert (against_all["against_all"], against_all["chance"]) == (True, 1 / 3)


@pytest.mark.parametrize(
    ("result", "n_counted"),
    [({}, 40), ({"repeated_speech": 0.5}, 20), ({"partitions": [[0.5]] * 4}, 10)],
)
def test_answers_without_clusters_count_once_for_each_partition(result, n_counted):
    (row,) = accuracy_rows(answer_table(answers("real", [0, 1] * 20)), result)
    assert row["effective_tests"] == n_counted
    expected = stats.binomtest(n_counted // 2, n_counted, 0.25, "greater")
    assert row["p_value"] == pytest.approx(expected.pvalue)


def test_a_groups_row_is_the_mean_of_its_listeners():
    def table(accuracy, n_tests, p_value, control):
        figures = {"low": accuracy, "high": accuracy, "p_value": p_value, "reversed": control}
        return [new_row(5.0, 10, n_tests, accuracy, 2) | figures | {"effective_tests": n_tests / 4}]

    tables = [table(0.5, 10, 0.3, 0.1), table(0.6, 20, 1e-5, None), table(0.7, 91, 0.01, 0.2)]
    (row,) = group_rows(tables, is_of_pairs=False)
    low, high = stats.t.interval(0.95, 2, 0.6, 0.1 / np.sqrt(3))
    z = stats.norm.isf([0.3, 1e-5, 0.01])
    expected = new_row(5.0, 10, 121, 0.6, repeats=2) | {
        "low": low,
        "high": high,
        "p_value": stats.ttest_1samp(z, 0, alternative="greater").pvalue,
        "effective_tests": 30.2,
        "reversed": 0.15,
    }
    assert row == pytest.approx(expected)


def test_equal_listeners_leave_a_groups_interval_as_wide_as_their_own_allow():
    figures = {"low": 0.3, "high": 0.9, "effective_tests": 5}
    (row,) = group_rows(4 * [[new_row(5.0, 10, 9, 0.5, against_all=True) | figures]], False)
    assert (row["low"], row["high"], row["against_all"]) == pytest.approx((0.4, 0.7, True))


def test_pairs_are_pooled_whatever_their_windows():
    tables = [[new_row(1.0, 2, 6, 0.5)], [new_row(1.5, 2, 6, 1.0)]]
    (row,) = group_rows(tables, is_of_pairs=True)
    assert (row["window"], row["accuracy"]) == (1.25, 0.75)
    assert len(group_rows(tables, is_of_pairs=False)) == 2


def test_the_main_row_is_the_nearest_to_ten_candidates_in_five_seconds_that_all_have():
    rows = [new_row(w, n, 1, 0.5) for n in (2, 8, 40) for w in (2.0, 4.0, 10.0)]
    assert main_row([rows]) is rows[4]
    assert main_row([rows, rows[:3]]) is rows[1]
    assert main_row([[]]) is None


def test_the_information_transfer_rate_is_wolpaws():
    assert bits_per_minute(1, 8, 6) == 30
    assert bits_per_minute(0.1, 10, 5) == bits_per_minute(0.05, 10, 5) == 0
    assert bits_per_minute(0.75, 2, 60) == pytest.approx(1 - stats.entropy([0.75, 0.25], base=2))
    bits = 2 - stats.entropy([0.7, 0.1, 0.1, 0.1], base=2)
    assert new_row(2.0, 4, 1, 0.7, repeats=3)["bits_per_minute"] == pytest.approx(10 * bits)


def test_the_calibration_error_is_the_mean_gap_over_the_bins():
    stated = [(1.0, 1), (0.9, 0), (0.35, 1), (0.31, 1), (0.39, 0), (0.85, 1)]
    table = answer_table(
        [{"confidence": confidence, "drawn_correct": correct} for confidence, correct in stated]
        + [{"test": "reversed", "confidence": 0.5, "drawn_correct": 0}]
    )
    summary = calibration_summary(table)
    assert summary["bins"] == [
        pytest.approx({"confidence": 0.35, "accuracy": 2 / 3, "tests": 3}),
        pytest.approx({"confidence": 0.85, "accuracy": 1, "tests": 1}),
        pytest.approx({"confidence": 0.95, "accuracy": 0.5, "tests": 2}),
    ]
    assert summary["error"] == pytest.approx((0.95 + 0.15 + 0.9) / 6)


def test_dynamic_stopping_counts_only_decided_trials_as_wrong():
    stopped = [(6.0, 1), (1.0, 0), (np.nan, 0), (2.0, 1)]
    table = answer_table(
        [{"test": "stopping", "time": time, "correct": correct} for time, correct in stopped]
        + [{"test": "absent", "time": time} for time in (np.nan, 3.0, np.nan, np.nan)]
    )
    assert early_summary(table) == {
        "trials": 4,
        "decided": 3,
        "wrong": 1,
        "mean_time": 3,
        "median_time": 2,
        "named_when_absent": 1,
        "times": [1, 2, 6],
    }
