"""The expected switch duration, against the Markov chain that defines it."""

import math

import numpy as np
import pytest

from rtdecode.evaluation.statistics import (
    expected_switch_duration,
    minimal_switch_duration,
    n_states,
)


def chain(n, p):
    moves = np.zeros((n, n))
    for state in range(n):
        moves[state, min(state + 1, n - 1)] += p
        moves[state, max(state - 1, 0)] += 1 - p
    return moves


def steady_state(moves):
    return np.linalg.matrix_power(moves, 1 << 16)[0]


def is_comfortable(n, p):
    """Tell whether the gain is at 65% of its range or more for 80% of the time."""
    gains = np.linspace(0, 1, n)
    return steady_state(chain(n, p))[gains >= 0.65 - 1e-12].sum() >= 0.8


@pytest.mark.parametrize("p", [0.55, 0.6, 0.66, 0.75, 0.9])
def test_it_is_the_mean_hitting_time_of_the_smallest_comfortable_chain(p):
    n = next(n for n in range(5, 200) if is_comfortable(n, p))
    assert n_states(p) == n
    below = math.ceil(0.65 * (n - 1))
    hitting_times = np.linalg.solve(np.eye(below) - chain(n, p)[:below, :below], np.ones(below))
    before_the_switch = steady_state(chain(n, 1 - p))[:below]
    expected = 2.0 * np.average(hitting_times, weights=before_the_switch)
    assert expected_switch_duration(2.0, p) == pytest.approx(expected, rel=1e-6)


def test_the_best_window_is_chosen_and_chance_has_none():
    rows = [{"window": w, "accuracy": p} for w, p in [(1, 0.52), (2, 0.8), (30, 0.99)]]
    best = minimal_switch_duration(rows)
    assert 1 < best["window"] <= 2
    assert best["seconds"] <= expected_switch_duration(2, 0.8) * 1.01
    assert minimal_switch_duration([row | {"accuracy": 0.5} for row in rows]) is None


@pytest.mark.parametrize(("accuracies", "window"), [((0.9, 0.9, 0.9), 1), ((0.51, 0.52, 0.9), 3)])
def test_the_shortest_and_the_longest_window_are_tried_too(accuracies, window):
    rows = [{"window": w, "accuracy": p} for w, p in zip((1, 2, 3), accuracies, strict=True)]
    seconds = expected_switch_duration(window, 0.9)
    expected = {"seconds": seconds, "window": window, "accuracy": 0.9}
    assert minimal_switch_duration(rows) == pytest.approx(expected)
