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

from rtdecode.methods.matched.sound_delay import find_sound_delays
from rtdecode.models.linalg.covariance import (
    CrossProducts,
    principal_axes,
    with_unit_variance,
)
from rtdecode.models.linalg.ridge import RidgeGridSolver, scaled_correlations, solve_ridge
from rtdecode.support.arrays import Array, delayed
from rtdecode.support.options import Grid, Interval, option
from rtdecode.training.dataset import Dataset, backward_lags
from rtdecode.training.folds import Fold, split_into_folds
from rtdecode.training.method import SharedSumsMethod, SoundDelays
from rtdecode.training.options import RIDGE_GRID, FeatureNames, MethodOptions
from rtdecode.training.readout import Fit, backward_readout
from rtdecode.training.training_set import TrainingSet

MAX_WEIGHTS = 1800  # beyond this, the channels are first reduced to principal components


@dataclass(frozen=True)
class TrfOptions(MethodOptions):
    """The options of the method "trf"."""

    lags: Interval = (0.0, 0.3)
    features: FeatureNames = ("compressed",)
    ridge: Grid = option((1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.3, 1.0, 10.0), RIDGE_GRID)


class Trf(SharedSumsMethod[TrfOptions, CrossProducts, int]):
    """Ridge regression from the lagged brain signal to the envelope."""

    options_type = TrfOptions

    def prepare(self, training: TrainingSet) -> Dataset:
        data = training.prepare(self.options.band)
        self._lags = backward_lags(self.options.lags, data.rate)
        self._axes = principal_axes(data.brain, data.usable(), MAX_WEIGHTS // self._lags.n_taps)
        self._components = data.brain @ self._axes
        self._features = delayed(data.speech, self._lags.delay)
        self._solver: RidgeGridSolver | None = None
        self._solutions: dict[tuple[CrossProducts, ...], Array] = {}
        return data

    def find_delays(self, data: Dataset, expected: int) -> SoundDelays:
        return find_sound_delays(data, expected)

    def folds(self, data: Dataset) -> list[Fold]:
        return split_into_folds(data, self._lags.n_taps)

    def sums(self, fold: Fold) -> CrossProducts:
        x = self._components
        return CrossProducts.for_regression(x, self._lags.n_taps, self._features, fold.rows)

    def score(self, training: tuple[CrossProducts, ...], test: CrossProducts) -> Array:
        """Return each ridge's correlation on `test`, summed over the features."""
        if training not in self._solutions:
            total = CrossProducts.total(training)
            if self._solver is None:
                n_features = total.xy.shape[1]
                self._solver = RidgeGridSolver(
                    total.xx + test.xx, self.options.ridge, self.options.folds, n_features
                )
            self._solutions[training] = self._solver.solve(total.xx, total.xy)
        return scaled_correlations(self._solutions[training], test.xx, test.xy).sum(axis=1)

    def choose(self, scores: list[Array]) -> int:
        """Return the index of the best ridge."""
        return int(np.sum(scores, axis=0).argmax())

    def fit(self, training: tuple[CrossProducts, ...], choice: int) -> Fit:
        ridge = self.options.ridge[choice]
        total = CrossProducts.total(training)
        if training in self._solutions:
            weights = self._solutions[training][choice]
        else:
            weights = solve_ridge(total.xx, total.xy, ridge)
        weights = with_unit_variance(weights, total.xx, total.n_samples)
        taps = self._axes @ weights.reshape(self._lags.n_taps, -1, weights.shape[1])
        return Fit(backward_readout(taps, self._lags.delay), {"ridge": ridge})
