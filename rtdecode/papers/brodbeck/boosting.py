"""Boosting: a sparse response function, built one small step at a time (David et al., 2007).

Each step changes the one weight that most lowers the training error, by ±δ. It stops when the
error on other samples has risen twice in a row, and keeps the weights that were best on those.

Trying every weight would cost weights × samples a step. Instead, each weight's *slope* g is kept up
to date. For a predictor x at its lag, and the residual e:

    L2   g = Σ e x         a step changes the error by exactly δ² Σ x² − 2 δ g
    L1   g = Σ sign(e) x   a step changes the error by −δ g plus something positive

So for L1, only weights whose δ|g| could beat the best so far are tried, and g changes only through
the few residuals that change sign. The result is the same as if all were tried.

The weights lie in one row: all the predictors at lag 0, then all at lag 1, and so on.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtdecode.dsp.jit import compiled
from rtdecode.models.linalg.covariance import lagged_products
from rtdecode.support.arrays import Array, true_runs

MAX_STEPS = 100_000
MAX_RISES = 2
BLOCK = 32  # samples that are looked at together for a change of sign
TRAIN = 0  # along the first axis of sums for both parts of a StoppingSplit
STOP = 1


class StoppingSplit(NamedTuple):
    """Masks of the samples to fit, and of the validation samples for early stopping."""

    train: Array
    stop: Array


@dataclass(frozen=True, eq=False)
class Booster:
    """Fit y[t] = Σ x[t − lag] @ h[lag] by boosting, on each of several splits.

    No mask may include a sample whose lags reach back before sample 0.
    """

    x: Array  # samples × predictors
    n_lags: int
    splits: list[StoppingSplit]
    step: float
    error: str  # "l1" or "l2"

    def fit(self, y: Array) -> Array:
        """Return splits × lags × predictors × outputs, for y of samples × outputs."""
        x = np.ascontiguousarray(self.x, np.float32)
        n_predictors = x.shape[1]
        weights = np.zeros((len(self.splits), y.shape[1], self.n_lags * n_predictors))
        fit_split = self._fit_l1 if self.error == "l1" else self._fit_l2
        for split, of_split in zip(self.splits, weights, strict=True):
            fit_split(x, y, split, of_split)
        return weights.mT.reshape(len(self.splits), self.n_lags, n_predictors, -1)

    def _fit_l1(self, x: Array, y: Array, split: StoppingSplit, weights: Array) -> None:
        signs = np.where(y < 0, np.float32(-1), np.float32(1))
        slopes = lagged_products(x, self.n_lags, signs, 1, split.train).T.copy()
        residuals = y.T.astype(np.float32, "C")
        predictors = x.T.copy()
        # Reversed in time, the predictors at all lags of one sample lie side by side.
        backwards = x[::-1].ravel()
        train = true_runs(split.train)
        stop = true_runs(split.stop)
        scratch = np.empty((2, weights.shape[1]))
        for output in range(y.shape[1]):
            _boost_l1(
                residuals[output],
                predictors,
                backwards,
                slopes[output],
                train,
                stop,
                self.step,
                scratch,
                weights[output],
            )

    def _fit_l2(self, x: Array, y: Array, split: StoppingSplit, weights: Array) -> None:
        xx = np.array([lagged_products(x, self.n_lags, x, self.n_lags, rows) for rows in split])
        xy = np.array([lagged_products(x, self.n_lags, y, 1, rows) for rows in split])
        for output in range(y.shape[1]):
            slopes = xy[:, :, output].copy()
            _boost_l2(xx, slopes, self.step, np.zeros(weights.shape[1]), weights[output])


@compiled
def _boost_l2(xx: Array, slopes: Array, step: float, weights: Array, best: Array) -> None:
    """Boost `weights` from 0, and fill in the `best`. `xx` and `slopes` are of TRAIN and STOP."""
    stop_error = 0.0  # since the start
    lowest_error = 0.0
    n_rises = 0
    for _ in range(MAX_STEPS):
        chosen = -1
        largest_gain = 0.0
        for i in range(len(weights)):
            gain = 2 * abs(slopes[TRAIN, i]) - step * xx[TRAIN, i, i]
            if gain > largest_gain:
                chosen = i
                largest_gain = gain
        if chosen < 0:
            return
        delta = step if slopes[TRAIN, chosen] > 0 else -step
        change = delta * (delta * xx[STOP, chosen, chosen] - 2 * slopes[STOP, chosen])
        weights[chosen] += delta
        for part in range(2):
            for i in range(len(weights)):
                slopes[part, i] -= delta * xx[part, chosen, i]

        stop_error += change
        lowest_error, n_rises = _keep_best(weights, best, stop_error, change, lowest_error, n_rises)
        if n_rises == MAX_RISES:
            return


@compiled
def _boost_l1(
    residuals: Array,
    predictors: Array,
    backwards: Array,
    slopes: Array,
    train: Array,
    stop: Array,
    step: float,
    scratch: Array,
    best: Array,
) -> None:
    """Boost one output, and fill in the `best` weights. `train` and `stop` are runs × 2."""
    n_predictors = len(predictors)
    weights = scratch[0]
    weights[:] = 0
    stop_error = 0.0  # since the start
    lowest_error = 0.0
    n_rises = 0
    for _ in range(MAX_STEPS):
        chosen = _best_l1_step(residuals, predictors, slopes, train, step, scratch[1])
        if chosen < 0:
            return
        delta = step if slopes[chosen] > 0 else -step
        predictor = predictors[chosen % n_predictors]
        lag = chosen // n_predictors
        change = _l1_change(residuals, predictor, lag, delta, stop)
        weights[chosen] += delta
        _take_step(residuals, predictor, lag, delta, stop, backwards, slopes[:0])
        _take_step(residuals, predictor, lag, delta, train, backwards, slopes)

        stop_error += change
        lowest_error, n_rises = _keep_best(weights, best, stop_error, change, lowest_error, n_rises)
        if n_rises == MAX_RISES:
            return


@compiled
def _keep_best(
    weights: Array, best: Array, error: float, change: float, lowest: float, n_rises: int
) -> tuple[float, int]:
    """Keep the weights if their error is the lowest yet. Return that, and the rises in a row."""
    if error < lowest:
        for i in range(len(weights)):
            best[i] = weights[i]
    return min(error, lowest), n_rises + 1 if change > 0 else 0


@compiled
def _best_l1_step(
    residuals: Array, predictors: Array, slopes: Array, train: Array, step: float, bounds: Array
) -> int:
    """Return the weight whose step lowers the error most, or −1 if none does."""
    n_predictors = len(predictors)
    for i in range(len(bounds)):
        bounds[i] = step * abs(slopes[i])  # the most that it can gain
    chosen = -1
    largest_gain = 0.0
    while True:
        i = _argmax(bounds)
        if bounds[i] <= largest_gain:
            return chosen
        bounds[i] = 0.0
        delta = step if slopes[i] > 0 else -step
        gain = -_l1_change(residuals, predictors[i % n_predictors], i // n_predictors, delta, train)
        if gain > largest_gain:
            chosen = i
            largest_gain = gain


@compiled
def _l1_change(residuals: Array, predictor: Array, lag: int, delta: float, runs: Array) -> float:
    """Return by how much Σ|residual| would change with a step."""
    size = np.float32(delta)
    total = 0.0
    for run in range(len(runs)):
        start = runs[run, 0]
        stop = runs[run, 1]
        e = residuals[start:stop]
        x = predictor[start - lag : stop - lag]
        change = np.float32(0)
        for t in range(len(e)):
            change += abs(e[t] - size * x[t]) - abs(e[t])
        total += np.float64(change)
    return total


@compiled
def _take_step(
    residuals: Array,
    predictor: Array,
    lag: int,
    delta: float,
    runs: Array,
    backwards: Array,
    slopes: Array,
) -> None:
    """Update the residuals, and the `slopes` for each residual that changes its sign."""
    size = np.float32(delta)
    n_predictors = len(backwards) // len(residuals)
    for run in range(len(runs)):
        for start in range(runs[run, 0], runs[run, 1], BLOCK):
            stop = min(start + BLOCK, runs[run, 1])
            e = residuals[start:stop]
            x = predictor[start - lag : stop - lag]
            # Counting first vectorises, and most blocks have no change of sign.
            n_flips = np.int32(0)
            for t in range(len(e)):
                n_flips += np.int32((e[t] < 0) != (e[t] - size * x[t] < 0))
            for t in range(len(e) if n_flips else 0):
                if (e[t] < 0) != (e[t] - size * x[t] < 0):
                    lagged = backwards[(len(residuals) - 1 - start - t) * n_predictors :]
                    sign_change = 2.0 if e[t] < 0 else -2.0
                    for i in range(len(slopes)):
                        slopes[i] += sign_change * lagged[i]
            for t in range(len(e)):
                e[t] -= size * x[t]


@compiled
def _argmax(values: Array) -> int:
    best = 0
    for i in range(len(values)):
        best = i if values[i] > values[best] else best
    return best
