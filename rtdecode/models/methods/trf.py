"""The backward temporal response function (TRF): ridge regression from the brain to the speech.

Each feature s of the speech is reconstructed from the channels x at the lags τ after it:

    ŝ[t] = Σ_τ x[t + τ] · w[τ]        w = (XᵀX + λI)⁻¹ Xᵀs

A candidate's score is the correlation of ŝ with its own s. λ is the ridge that gives the highest
correlation on held-out folds.

Crosse, Di Liberto, Bednar and Lalor (2016). The multivariate temporal response function (mTRF)
toolbox. Frontiers in Human Neuroscience 10, 604.
"""

from dataclasses import dataclass

import numpy as np

from rtdecode.models.linalg.covariance import (
    Additive,
    lagged_products,
    principal_axes,
    with_unit_variance,
)
from rtdecode.models.linalg.ridge import RidgeGridSolver, scaled_correlations, solve_ridge
from rtdecode.models.training.dataset import Dataset
from rtdecode.models.training.folds import Fold, split_into_folds
from rtdecode.models.training.lags import backward_lags
from rtdecode.models.training.method import SharedSumsMethod
from rtdecode.models.training.options import RIDGE_GRID, FeatureNames, MethodOptions
from rtdecode.models.training.readout import Fit, backward_readout
from rtdecode.models.training.training_set import TrainingSet
from rtdecode.support.arrays import Array, delayed
from rtdecode.support.options import Grid, Interval, option

MAX_WEIGHTS = 1800  # beyond this, the channels are first reduced to principal components


@dataclass(frozen=True)
class TrfOptions(MethodOptions):
    lags: Interval = (0.0, 0.3)
    features: FeatureNames = ("compressed",)
    ridge: Grid = option((1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.3, 1.0, 10.0), RIDGE_GRID)


@dataclass(frozen=True, eq=False)
class RegressionSums(Additive):
    """XᵀX and XᵀY over `n_samples` rows, for the lagged components X and the features Y."""

    xx: Array
    xy: Array
    n_samples: int


class Trf(SharedSumsMethod[TrfOptions, RegressionSums, int]):
    """Ridge regression from the lagged brain signal to the envelope."""

    options_type = TrfOptions
    allows_for_delay = True

    def prepare(self, training: TrainingSet) -> Dataset:
        data = training.prepare(self.options.band)
        self._lags = backward_lags(self.options.lags, data.rate)
        self._axes = principal_axes(data.brain, data.usable(), MAX_WEIGHTS // self._lags.n_taps)
        self._components = data.brain @ self._axes
        self._features = delayed(data.speech, self._lags.delay)
        self._solver: RidgeGridSolver | None = None
        self._solutions: dict[tuple[RegressionSums, ...], Array] = {}
        return data

    def folds(self, data: Dataset) -> list[Fold]:
        return split_into_folds(data, self._lags.n_taps)

    def sums(self, fold: Fold) -> RegressionSums:
        x = self._components
        n_taps = self._lags.n_taps
        return RegressionSums(
            xx=lagged_products(x, n_taps, x, n_taps, fold.rows),
            xy=lagged_products(x, n_taps, self._features, 1, fold.rows),
            n_samples=fold.rows.sum(),
        )

    def score(self, training: tuple[RegressionSums, ...], test: RegressionSums) -> Array:
        """Return each ridge's correlation on `test`, summed over the features."""
        total = RegressionSums.total(training)
        if self._solver is None:
            n_features = total.xy.shape[1]
            self._solver = RidgeGridSolver(
                total.xx + test.xx, self.options.ridge, self.options.folds, n_features
            )
        if training not in self._solutions:
            self._solutions[training] = self._solver.solve(total.xx, total.xy)
        return scaled_correlations(self._solutions[training], test.xx, test.xy).sum(axis=1)

    def choose(self, scores: list[Array]) -> int:
        """Return the index of the best ridge."""
        return int(np.sum(scores, axis=0).argmax())

    def fit(self, training: tuple[RegressionSums, ...], choice: int) -> Fit:
        ridge = self.options.ridge[choice]
        total = RegressionSums.total(training)
        if training in self._solutions:
            weights = self._solutions[training][choice]
        else:
            weights = solve_ridge(total.xx, total.xy, ridge)
        weights = with_unit_variance(weights, total.xx, total.n_samples)
        taps = self._axes @ weights.reshape(self._lags.n_taps, -1, weights.shape[1])
        return Fit(backward_readout(taps, self._lags.delay), {"ridge": ridge})
