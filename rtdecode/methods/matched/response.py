"""The low-rank response of a whitened signal Z to lagged speech features F.

1. Penalised least squares gives H = (FᵀF + ridge × n × P)⁻¹ FᵀZ. The penalty P prefers responses
   that are smooth over the lags, and that come when the auditory cortex responds. With the TRF
   prior's `shapes` Q, the prior covariance of H is Q Qᵀ + (ridge × n × P)⁻¹, and the penalty its
   inverse.
2. The eigenvectors of HᵀFᵀZ are the spatial directions in which H explains most.
3. Each direction's gain is shrunk by the share of that which noise alone would explain.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from rtdecode.dsp.fir import Fir
from rtdecode.models.linalg.covariance import Additive, output_energy, signs_of_peaks
from rtdecode.models.rules import Likelihood
from rtdecode.support.arrays import Array
from rtdecode.training.dataset import Dataset
from rtdecode.training.readout import Readout

# The prior variance over the lags is a bell of height 1 on a floor.
PRIOR_PEAK = 0.13  # seconds
PRIOR_WIDTH = 0.085  # seconds
PRIOR_FLOOR = 0.05
SMOOTHNESS = 0.5  # the weight of squared differences between neighbouring lags
FREEDOM_PER_CHANNEL = 0.75  # degrees of freedom that choosing a spatial direction adds
MIN_FIRST_GAIN = 0.05  # even a listener with no response needs a model
MIN_POWER = 0.003  # of the strongest component's, for another to be kept
LAGGED_PIECE = 2048  # samples whose every lag is held at a time


@dataclass(frozen=True, eq=False)
class WeightedSums(Additive):
    """The regression's sufficient statistics: sums over samples, each weighted by its w.

    Attributes
    ----------
    ff : array, shape (n_lags * n_features, n_lags * n_features)
        FᵀF
    fz : array, shape (n_lags * n_features, n_components)
        FᵀZ
    weight : float
        Σw
    noise : float
        Σw, with each sample scaled by the square of any factor that it entered with. The variance
        that noise gives FᵀZ is in proportion to this.
    """

    ff: Array
    fz: Array
    weight: float
    noise: float

    def scaled(self, factor: float) -> "WeightedSums":
        """Return the sums with every sample counting `factor` times."""
        return WeightedSums(
            factor * self.ff, factor * self.fz, factor * self.weight, factor**2 * self.noise
        )

    def of_features(self, picks: Array, n_features: int) -> "WeightedSums":
        """Return the sums of some of the `n_features` alone."""
        rows = (np.arange(0, len(self.ff), n_features)[:, None] + picks).ravel()
        return WeightedSums(self.ff[np.ix_(rows, rows)], self.fz[rows], self.weight, self.noise)

    def mapped(self, matrix: Array) -> "WeightedSums":
        """Return the sums for the signal Z @ `matrix`."""
        return WeightedSums(self.ff, self.fz @ matrix, self.weight, self.noise)


def weighted_sums(data: Dataset, lags: range, rows: Array) -> WeightedSums:
    """Return FᵀF, FᵀZ and Σw over a mask of `rows`, with the speech at these `lags`."""
    times = np.flatnonzero(rows)
    n_columns = len(lags) * data.speech.shape[1]
    ff = np.zeros((n_columns, n_columns))
    fz = np.zeros((n_columns, data.brain.shape[1]))
    for start in range(0, len(times), LAGGED_PIECE):
        piece = times[start : start + LAGGED_PIECE]
        lagged = data.speech.take(piece[:, None] - lags, axis=0, mode="clip")
        features = lagged.reshape(len(piece), n_columns)
        weighted = features.T * data.weights[piece].astype(np.float64)
        ff += weighted @ features
        fz += weighted @ data.brain[piece]
    weight = float(data.weights[times].sum())
    return WeightedSums(ff, fz, weight, weight)


def noise_covariance(data: Dataset) -> Array:
    """Return the weighted covariance of Z, in which the response is too faint to matter."""
    return ((data.brain.T * data.weights) @ data.brain / data.weights.sum()).astype(np.float64)


@dataclass(frozen=True, eq=False)
class LowRankResponse:
    """A response of low rank, as a spatial and a temporal filter.

    u = Z @ spatial has unit noise, and v = F @ temporal is the response expected in it.

    `powers` is the usual variance of each column of v.
    """

    spatial: Array
    temporal: Array
    powers: Array

    def agreement(self, test: WeightedSums) -> tuple[float, float]:
        """Return Σ w u·v and Σ w |v|² on other data."""
        uv = (self.temporal * (test.fz @ self.spatial)).sum()
        vv = (self.temporal * (test.ff @ self.temporal)).sum()
        return uv, vv

    def matrix(self) -> Array:
        """Return H, as (lags × features) × whitened components."""
        return (self.temporal / (self.spatial**2).sum(axis=0)) @ self.spatial.T

    def readout(self, lags: range) -> Readout:
        """Return both filters as a readout that scores by the log-likelihood ratio."""
        taps = self.temporal.reshape(len(lags), -1, len(self.powers))
        return Readout(Fir(self.spatial[None]), Fir(taps), lags[0], Likelihood(self.powers))


def best_setting(agreements: list[Array], head_starts: Array | float = 0.0) -> int:
    """Return the index of the setting whose held-out response has the highest z-score.

    Each fold's `agreements` are settings × 2, from `LowRankResponse.agreement`. With unit noise,
    Σ w u·v has the variance Σ w |v|². So z deviations are a log-likelihood ratio of z² / 2, and to
    that each setting's `head_starts` are added.
    """
    uv, vv = np.sum(agreements, axis=0).T
    z = uv / np.sqrt(vv + 1e-30)
    return int(np.argmax(z * np.abs(z) / 2 + head_starts))


def fit_response(
    sums: WeightedSums,
    covariance: Array,
    times: Array,
    ridge: float | Array,
    n_components: int,
    shapes: Array | None = None,
) -> LowRankResponse:
    """Fit the low-rank response by penalised least squares, in the module's three steps.

    Parameters
    ----------
    sums : WeightedSums
    covariance : array, shape (n_whitened, n_whitened)
        Of the noise in Z.
    times : array, shape (n_lags,)
        The lags in seconds.
    ridge : float or array, shape (n_features,)
    n_components : int
        The highest rank.
    shapes : array, shape (n_lags * n_features, n_shapes), optional
        Q, scaled to the prior's variance.
    """
    n_features = len(sums.ff) // len(times)
    penalty = sums.weight * np.kron(penalty_over_lags(times), ridge * np.eye(n_features))
    if shapes is not None:  # by Woodbury's identity
        along = penalty @ shapes
        penalty -= along @ np.linalg.solve(np.eye(shapes.shape[1]) + shapes.T @ along, along.T)
    factor = linalg.cho_factor(sums.ff + penalty)
    response = linalg.cho_solve(factor, sums.fz)  # H

    explained, directions = np.linalg.eigh(response.T @ sums.fz)
    explained = explained[::-1][:n_components]
    directions = directions[:, ::-1][:, :n_components]

    # Noise alone explains its own variance once for each degree of freedom of the fit.
    noise_variances = output_energy(directions, covariance) + 1e-9
    freedom = np.trace(linalg.cho_solve(factor, sums.ff)) + FREEDOM_PER_CHANNEL * len(covariance)
    by_chance = freedom * noise_variances * sums.noise / sums.weight
    gains = np.maximum(1 - by_chance / np.maximum(explained, 1e-30), 0)
    gains[0] = max(gains[0], MIN_FIRST_GAIN)

    return _along(directions, response @ directions * gains, covariance, sums.ff / sums.weight)


def low_rank(
    response: Array, of_features: Array, of_noise: Array, n_components: int
) -> LowRankResponse:
    """Keep the strongest spatial components of H, given the two covariances."""
    _, directions = np.linalg.eigh(response.T @ of_features @ response)
    directions = directions[:, ::-1][:, :n_components]
    return _along(directions, response @ directions, of_noise, of_features)


def _along(
    directions: Array, temporal: Array, of_noise: Array, of_features: Array
) -> LowRankResponse:
    """Scale the responses along some spatial directions to unit noise, and drop the faintest."""
    deviations = np.sqrt(output_energy(directions, of_noise) + 1e-9)
    temporal = temporal / deviations
    signs = signs_of_peaks(temporal)
    spatial = directions * (signs / deviations)
    powers = output_energy(temporal, of_features)
    kept = powers >= MIN_POWER * powers.max()
    return LowRankResponse(spatial[:, kept], (temporal * signs)[:, kept], powers[kept])


def prior_variances(times: Array) -> Array:
    """Return the response's prior variance at each of the lags `times`, in seconds."""
    return PRIOR_FLOOR + np.exp(-0.5 * ((times - PRIOR_PEAK) / PRIOR_WIDTH) ** 2)


def penalty_over_lags(times: Array) -> Array:
    """Return P for one feature: the inverse prior variances, plus a first-difference penalty."""
    differences = np.diff(np.eye(len(times)), axis=0)
    return np.diag(1 / prior_variances(times)) + SMOOTHNESS * differences.T @ differences
