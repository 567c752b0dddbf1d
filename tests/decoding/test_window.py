import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdecode.decoding.scorer import SlidingWindow
from rtdecode.models.rules import Correlation, Likelihood

SHARES = np.array([0.7, 0.3])


def correlation(u, w, v):
    def r(a, b):
        covariance = np.cov(a, b, aweights=w)
        return covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])

    return [sum(SHARES[k] * r(u[:, k], v[:, k, n]) for k in range(2)) for n in range(3)]


def likelihood(u, w, v):
    u, v = u.astype(float)[:, :, None], v.astype(float)
    return w @ (u**2 - (u - v) ** 2).sum(axis=1) / 2


def signals(n):
    rng = np.random.default_rng(0)
    return (
        rng.standard_normal((n, 2), "f4") + 1,
        rng.uniform(0.1, 1, n).astype("f4"),
        rng.standard_normal((n, 2, 3), "f4"),
    )


RULES = [(Correlation(SHARES), correlation), (Likelihood(np.ones(2)), likelihood)]


@pytest.mark.parametrize(("rule", "direct"), RULES)
@given(window=st.floats(0.2, 4), hop=st.floats(0.004, 3))
def test_equals_scoring_each_window_afresh(rule, direct, window, hop):
    sliding, data = SlidingWindow(rule, 3, 64.0, window, hop), signals(640)
    while (stop := sliding.end(sliding.n_hops + 1)) <= 640:
        got, _, length = sliding.step(*(x[sliding.n_samples : stop] for x in data))
        assert abs(length - min(window * 64, stop)) <= 1
        if length > 8 and sliding.n_hops % max(int(1 / hop), 1) == 0:
            np.testing.assert_allclose(
                got, direct(*(x[stop - length : stop] for x in data)), atol=1e-6
            )


@pytest.mark.parametrize(("rule", "direct"), RULES)
def test_does_not_drift_in_ten_hours(rule, direct):
    sliding, data = SlidingWindow(rule, 3, 64.0, 5, 1), signals(36_000 * 64)
    for start in range(0, 36_000 * 64, 64):
        got, *_ = sliding.step(*(x[start : start + 64] for x in data))
    np.testing.assert_allclose(got, direct(*(x[-320:] for x in data)), atol=1e-7)
