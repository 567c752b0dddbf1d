import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import speech
from rtdecode.papers.brodbeck.boosting import Booster, StoppingSplit


def plainly(x, y, n_lags, split, step, power):
    """Boosting as the paper tells it, trying every step on every sample."""
    lagged = np.hstack([np.roll(x, lag, axis=0) for lag in range(n_lags)]).astype(float)
    moves = step * np.hstack([np.eye(lagged.shape[1]), -np.eye(lagged.shape[1])])

    def errors(kernels, rows):
        return (np.abs(y[rows] - lagged[rows] @ kernels) ** power).sum(axis=0)

    history = [np.zeros((len(moves), 1))]
    while True:
        tried = errors(history[-1] + moves, split.train)
        if tried.min() >= errors(history[-1], split.train):
            break
        history.append(history[-1] + moves[:, [tried.argmin()]])
        if (np.diff(errors(np.hstack(history[-3:]), split.stop)) > 0).sum() == 2:
            break
    return history[errors(np.hstack(history), split.stop).argmin()]


@settings(max_examples=12)
@given(st.integers(0, 999), st.sampled_from([1, 2]))
def test_the_shortcuts_take_the_very_steps_of_plain_boosting(seed, power):
    rng, t = np.random.default_rng(seed), np.arange(900)
    x = np.column_stack([speech(14.1, seed, 64.0)[:900] - 0.6, rng.standard_normal(900)]).astype(
        "f4"
    )
    y = (np.roll(x[:, :1], 3) - 0.4 * np.roll(x[:, 1:], 5) + rng.laplace(size=(900, 1))).astype(
        "f4"
    )
    split = StoppingSplit((t > 8) & (t % 300 < 230), t % 300 >= 230)
    ours = Booster(x, 8, [split], 0.03, f"l{power}").fit(y)
    assert ours.ravel() == pytest.approx(plainly(x, y, 8, split, 0.03, power).ravel(), abs=1e-9)
