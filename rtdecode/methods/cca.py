"""Regularised canonical correlation analysis (CCA) of lagged brain signal and speech features.

X holds the last 150 ms of the channels, and Y the features at the lags before X's newest sample.
Each pair of variates u = Xa and v = Yb maximises

    aᵀXᵀYb / √(aᵀ(XᵀX + λI)a · bᵀ(YᵀY + μI)b)

among those that are uncorrelated with the pairs before it. A candidate's score is the mean of the
pairs' correlations, each weighted by its correlation on held-out folds.

de Cheveigné, Wong, Di Liberto, Hjortkjær, Slaney and Lalor (2018). Decoding the auditory brain with
canonical component analysis. NeuroImage 172, 206–216.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from rtdecode.dsp.fir import Fir
from rtdecode.methods.matched.sound_delay import find_sound_delays
from rtdecode.models.linalg.canonical import solve_cca
from rtdecode.models.linalg.covariance import (
    CrossProducts,
    principal_axes,
    with_unit_variance,
)
from rtdecode.models.rules import Correlation
from rtdecode.support.arrays import Array, delayed
from rtdecode.support.options import Count, Grid, Interval, option
from rtdecode.training.dataset import Dataset, forward_lags
from rtdecode.training.folds import Fold, split_into_folds
from rtdecode.training.method import SharedSumsMethod, SoundDelays
from rtdecode.training.options import RIDGE_GRID, FeatureNames, MethodOptions
from rtdecode.training.readout import Fit, Readout
from rtdecode.training.training_set import MAX_LAGGED_FEATURES, TrainingSet

BRAIN_SPAN = 0.15  # seconds
MAX_WEIGHTS = 1100  # beyond this, the channels are first reduced to principal components
SPEECH_RIDGES = (0.01, 0.3)  # the values of μ that are tried
MIN_SHARE = 0.15  # of the best pair's held-out correlation, for a pair to be kept


@dataclass(frozen=True)
class CcaOptions(MethodOptions):
    """The options of the method "cca"."""

    lags: Interval = (0.0, 0.55)
    features: FeatureNames = ("envelope", "compressed", "onsets")
    ridge: Grid = option((1e-3, 1e-2, 0.03, 0.1, 0.3, 1.0), RIDGE_GRID)
    n_components: Count = option(6, "The most pairs of variates.")


class Ridges(NamedTuple):
    """The regularisation of each side: λ for the brain, and μ for the speech."""

    brain: float
    speech: float


class CcaChoice(NamedTuple):
    """The ridges and the canonical pairs that cross-validation chose."""

    ridges: Ridges
    pairs: Array  # the indices of those that are kept
    shares: Array  # their weights in the score


class Cca(SharedSumsMethod[CcaOptions, CrossProducts, CcaChoice]):
    """Canonical correlation with lags on both sides."""

    options_type = CcaOptions

    def prepare(self, training: TrainingSet) -> Dataset:
        band = self.options.band
        data = training.prepare(band, training.speech_stages(band, MAX_LAGGED_FEATURES))
        self._grid = [Ridges(*pair) for pair in product(self.options.ridge, SPEECH_RIDGES)]
        self._speech_lags = forward_lags(self.options.lags, data.rate)
        self._n_brain_lags = round(BRAIN_SPAN * data.rate) + 1
        self._axes = principal_axes(data.brain, data.usable(), MAX_WEIGHTS // self._n_brain_lags)
        self._components = data.brain @ self._axes
        self._features = delayed(data.speech, self._speech_lags[0])
        self._solutions: dict[tuple[CrossProducts, ...], dict[Ridges, tuple[Array, Array]]] = {}
        return data

    def find_delays(self, data: Dataset, expected: int) -> SoundDelays:
        return find_sound_delays(data, expected)

    def folds(self, data: Dataset) -> list[Fold]:
        return split_into_folds(data, self._n_brain_lags)

    def sums(self, fold: Fold) -> CrossProducts:
        x_lags = self._n_brain_lags
        y_lags = len(self._speech_lags)
        return CrossProducts.of(self._components, x_lags, self._features, y_lags, fold.rows)

    def score(self, training: tuple[CrossProducts, ...], test: CrossProducts) -> Array:
        """Return ridges × pairs of correlations on `test`."""
        return np.array([test.correlations(a, b) for a, b in self._solve(training).values()])

    def choose(self, scores: list[Array]) -> CcaChoice:
        """Take the ridges with the largest Σr², and their pairs that are worth keeping."""
        correlations = np.maximum(np.mean(scores, axis=0), 1e-9)
        best = int((correlations**2).sum(axis=1).argmax())
        r = correlations[best]
        pairs = np.flatnonzero(r >= MIN_SHARE * r.max())
        return CcaChoice(self._grid[best], pairs, r[pairs] / r[pairs].sum())

    def fit(self, training: tuple[CrossProducts, ...], choice: CcaChoice) -> Fit:
        total = CrossProducts.total(training)
        a, b = self._solve(training, [choice.ridges])[choice.ridges]
        a = with_unit_variance(a[:, choice.pairs], total.xx, total.n_samples)
        b = with_unit_variance(b[:, choice.pairs], total.yy, total.n_samples)
        n_pairs = len(choice.pairs)
        readout = Readout(
            brain=Fir(self._axes @ a.reshape(self._n_brain_lags, -1, n_pairs)),
            speech=Fir(b.reshape(len(self._speech_lags), -1, n_pairs)),
            lag=self._speech_lags[0],
            rule=Correlation(choice.shares),
        )
        return Fit(readout, {"ridge": choice.ridges.brain, "n_components": n_pairs})

    def _solve(
        self, training: tuple[CrossProducts, ...], wanted: list[Ridges] | None = None
    ) -> dict[Ridges, tuple[Array, Array]]:
        """Return a and b for the `wanted` ridges, or for all. They are kept for later calls."""
        solved = self._solutions.setdefault(training, {})
        lacking = [ridges for ridges in wanted or self._grid if ridges not in solved]
        if lacking:
            total = CrossProducts.total(training)
            for ridges in lacking:
                solved[ridges] = solve_cca(total, *ridges, self.options.n_components)
        return {ridges: solved[ridges] for ridges in wanted or self._grid}
