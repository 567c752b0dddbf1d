"""Estimating the sound's delay relative to the trials' onsets, from the brain signal alone.

The response is fitted by ridge regression, with the speech moved by each delay d in turn. With F
for the lagged features so moved, Z for the whitened signal and P for the penalty,

    explained(d) = the largest eigenvalue of ZᵀF (FᵀF + λP)⁻¹ FᵀZ
    height(d)    = explained(d) − the lower quartile of explained over all d

That is the variance of the response's strongest component, and about twice its log-likelihood. It
stays high for as long as the lags hold the response, and falls steeply once the response's first
peak would come before the sound. So the delay is the last d whose height is near the greatest,
minus EDGE_AFTER. It is believed only if it explains far more than the expected delay does. Nothing
distinguishes a late sound from a slow brain, so the result is good to about 50 ms.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from rtdecode.dsp.scaling import Gate
from rtdecode.methods.matched.listener import whiten
from rtdecode.methods.matched.response import penalty_over_lags
from rtdecode.models.linalg.covariance import CrossProducts
from rtdecode.support.arrays import Array
from rtdecode.training.cross_validation import FoldSums
from rtdecode.training.dataset import Dataset
from rtdecode.training.folds import Fold, splits, usable_folds
from rtdecode.training.method import SoundDelays

LONGEST = 0.5  # seconds either way
SHORTEST = 0.04  # seconds; a delay that seems shorter counts as none
RESPONSE = 0.47  # seconds of lags
MAX_SECONDS = 900.0  # of signal that are looked at, in equal parts from each fold
RANK = 40  # principal components of the channels
RIDGE = 0.15
USUAL_FLOOR = 0.85  # for noise, the lower quartile of `explained` over its theoretical maximum
# The greatest height must be MIN_HEIGHT or more, and exceed the expected delay's by MIN_LEAD.
# Real EEG that is played backwards gives up to about 50 and 40.
MIN_HEIGHT = 70.0
MIN_LEAD = 45.0
MIN_RELATIVE_LEAD = 0.1  # of the greatest height, since a strong response makes any lead large
EDGE = 0.95  # of the greatest height: what counts as near it
EDGE_AFTER = 0.025  # seconds by which the edge usually lies after the true delay


def find_sound_delays(data: Dataset, expected: int) -> SoundDelays:
    """Find the sound's delay in samples: from all the data, and without each fold in turn."""
    if not usable_folds(data) or not data.envelope.any():
        return SoundDelays(expected, {})
    search = _DelaySearch(data)
    without_fold = {
        test.number: search.delay_by(training, expected) for training, test in splits(search.folds)
    }
    return SoundDelays(search.delay_by(search.folds, expected), without_fold)


class _DelaySearch:
    """The search over delays, from each fold's FᵀF and its FᵀZ at all the lags that they need."""

    def __init__(self, data: Dataset) -> None:
        if not isinstance(data.brain_stages[-1], Gate):  # else the data are whitened already
            data, _ = whiten(replace(data, brain=data.channels), RANK)
        self._rate = data.rate
        self._n_each_way = round(LONGEST * data.rate)
        self._n_lags = round(RESPONSE * data.rate) + 1
        self._delays = np.arange(-self._n_each_way, self._n_each_way + 1)

        folds = usable_folds(data)
        n_each = MAX_SECONDS * data.rate / len(folds)
        self.folds = [replace(f, rows=f.rows & (np.cumsum(f.rows) <= n_each)) for f in folds]
        self._sums = FoldSums(self.folds, self._sums_of)

        rows = data.training_rows()
        rises = np.diff(data.envelope, axis=0, prepend=0).clip(min=0)
        features = np.hstack([data.envelope, rises])
        features = (features - features[rows].mean(axis=0)) / (features[rows].std(axis=0) + 1e-30)
        features = (features * data.is_labelled[:, None]).astype(np.float32)
        # Row t has the features from t + n_each_way back to t − n_each_way − (n_lags − 1).
        n_all_lags = self._n_lags + 2 * self._n_each_way
        padded = np.pad(features, [(n_all_lags - 1 - self._n_each_way, self._n_each_way), (0, 0)])
        self._lagged = sliding_window_view(padded, n_all_lags, axis=0)[:, :, ::-1].swapaxes(1, 2)

        # Each component gets unit noise once it is weighted.
        self._z = data.brain[:, :RANK] * data.weights[:, None]
        self._z /= self._z[rows].std(axis=0) + 1e-30
        over_lags = penalty_over_lags(np.arange(self._n_lags) / data.rate)
        self._penalty = np.kron(over_lags, np.eye(features.shape[1]))

    def delay_by(self, folds: Sequence[Fold], expected: int) -> int:
        """Return the delay that these folds show, if that is clearly not as `expected`."""
        explained = self._explained(CrossProducts.total([self._sums(fold) for fold in folds]))
        heights = explained - np.quantile(explained, 0.25)
        height = heights.max()
        lead = height - np.interp(expected, self._delays, heights)
        if height < MIN_HEIGHT or lead < max(MIN_LEAD, MIN_RELATIVE_LEAD * height):
            return expected
        best = round(self._delays[heights >= EDGE * height][-1] - EDGE_AFTER * self._rate)
        return best if abs(best) >= SHORTEST * self._rate else 0

    def _sums_of(self, fold: Fold) -> CrossProducts:
        lagged = self._lagged[fold.rows]  # rows × lags × features
        at_all_lags = lagged.reshape(len(lagged), -1)
        undelayed = lagged[:, self._n_each_way :][:, : self._n_lags].reshape(len(lagged), -1)
        ff = undelayed.T @ undelayed
        fz = at_all_lags.T @ self._z[fold.rows]
        return CrossProducts(ff.astype(np.float64), fz.astype(np.float64), len(lagged))

    def _explained(self, sums: CrossProducts) -> Array:
        """Return the variance that each delay explains."""
        n_columns = len(sums.xx)
        n_features = n_columns // self._n_lags
        root = linalg.cholesky(sums.xx + RIDGE * sums.n_samples * self._penalty, lower=True)
        inverse_root = linalg.solve_triangular(root, np.eye(n_columns), lower=True)
        # delays × components × columns: ZᵀF at each delay, and then whitened by that root.
        zf = sliding_window_view(sums.xy, n_columns, axis=0)[::n_features]
        whitened = zf @ inverse_root.T
        explained = np.linalg.eigvalsh(whitened @ whitened.swapaxes(1, 2))[:, -1]

        # Noise alone gives about (√components + √freedom)². If most delays give more, as when
        # trials are copies of each other, the noise is stronger than it seemed.
        freedom = np.trace(inverse_root @ sums.xx @ inverse_root.T)
        by_chance = USUAL_FLOOR * (np.sqrt(self._z.shape[1]) + np.sqrt(freedom)) ** 2
        return explained / max(np.quantile(explained, 0.25) / by_chance, 1)
