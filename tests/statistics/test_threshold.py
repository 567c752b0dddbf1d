"""The sigmoid's threshold and its confidence interval, against SciPy's least squares."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from rtdecode.evaluation.threshold import fit_threshold, group_threshold, sigmoid

LEVELS = np.array([-12.0, -9, -6, -3, 0, 3, 6])
GRID_STEP = 3 * np.ptp(LEVELS) / 900  # of the midpoints that are tried


def curve(x, height, midpoint, width):
    return height * special.expit((x - midpoint) / width)


def least_squares(means):
    """Return the height, the midpoint and the width."""
    return optimize.curve_fit(curve, LEVELS, means, p0=[1, -4, 2])[0]


def test_a_groups_interval_is_the_jackknifes():
    rng = np.random.default_rng(0)
    midpoints = rng.normal(-4, 2, (8, 1))
    means = curve(LEVELS, 1.0, midpoints, 1.5) + rng.normal(0, 0.05, (8, len(LEVELS)))
    threshold = group_threshold(LEVELS, means)

    _, of_all, _ = least_squares(means.mean(axis=0))
    left_out = np.array([least_squares(np.delete(means, n, 0).mean(axis=0))[1] for n in range(8)])
    pseudovalues = 8 * of_all - 7 * left_out  # Tukey's form of it
    half_width = stats.t.ppf(0.975, 7) * stats.sem(pseudovalues)
    assert threshold["midpoint"] == pytest.approx(of_all, abs=GRID_STEP)
    assert threshold["high"] - threshold["midpoint"] == pytest.approx(half_width, rel=0.05)
    assert threshold["midpoint"] - threshold["low"] == pytest.approx(half_width, rel=0.05)


def test_a_listeners_interval_ends_where_chi_square_has_risen_by_t_squared():
    errors = np.linspace(0.04, 0.1, len(LEVELS))
    means = curve(LEVELS, 1.2, -4.0, 2.0) + errors * np.random.default_rng(1).normal(size=7)
    threshold = fit_threshold(LEVELS, means, errors**2, freedom=6)

    def chi_square(midpoint):
        def residuals(free):
            return (curve(LEVELS, free[0], midpoint, free[1]) - means) / errors

        return 2 * optimize.least_squares(residuals, [1, 2]).cost

    best = optimize.minimize_scalar(chi_square, (-6, -2))
    limit = best.fun + stats.t.ppf(0.975, 6) ** 2
    low = optimize.brentq(lambda midpoint: chi_square(midpoint) - limit, -8, best.x)
    high = optimize.brentq(lambda midpoint: chi_square(midpoint) - limit, best.x, 2)
    found = [threshold[key] for key in ("low", "midpoint", "high")]
    assert found == pytest.approx([low, best.x, high], abs=1.5 * GRID_STEP)
    assert sigmoid(LEVELS, threshold) == pytest.approx(means, abs=0.15)
