"""The matched filter's options, and one listener's data, whitened in time and space.

The whitening needs no speech. With x for the principal components of the channels:

    e[t] = x[t] − Σ_k x[t − k] A[k]       what a vector autoregression cannot predict
    z[t] = e[t] (Cov e + λI)^(−1/2)        white across components too

Samples then lose weight wherever the recent power of z is above its median.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from rtdecode.dsp.fir import Fir
from rtdecode.dsp.scaling import Gate
from rtdecode.dsp.stage import Stage
from rtdecode.methods.matched.prior import built_in, uncorrelated
from rtdecode.methods.matched.response import (
    LowRankResponse,
    WeightedSums,
    fit_response,
    noise_covariance,
    penalty_over_lags,
)
from rtdecode.models.linalg.covariance import lagged_products, output_energy, principal_axes, ridged
from rtdecode.models.record import MatchedStatistics, TrainingRecord
from rtdecode.support.arrays import Array
from rtdecode.support.options import Count, Flag, Grid, Interval, option
from rtdecode.training.dataset import Dataset, forward_lags
from rtdecode.training.options import RIDGE_GRID, FeatureNames, MethodOptions, Prior
from rtdecode.training.readout import Fit
from rtdecode.training.resampling import ResampledTrial
from rtdecode.training.training_set import TrainingSet

PREDICTION_SPAN = 0.125  # seconds of the past that predict the next sample
PREDICTION_RIDGE = 0.01
SHRINKAGE = 0.15  # λ, of the mean eigenvalue
GATE_TIME = 0.08  # seconds over which the recent power is averaged
SAMPLES_PER_WEIGHT = 4  # that the autoregression needs; with fewer, it gets fewer components
# Nor is a response in the weaker components worth its noise, until there is enough signal.
RANK_IN_A_SECOND = 4.4  # which grows with the root of the seconds

SMOOTH_POWER = 1.5  # of the smoothness prior, relative to that of the TRF prior's shapes
SHAPE_WEIGHTS = (15.0, 90.0)  # the second is for a response that is far stronger than in EEG
# The log-likelihood by which another setting must beat the first of those. The best of several
# noisy scores is otherwise too often a worse setting.
HEAD_START = 5.0


class Whitened(NamedTuple):
    """Whitened data, and the channels × components `axes` that they lie on.

    The whitening is symmetric, so z @ axes.T is a signal on the channels again, which can be
    compared between listeners.
    """

    data: Dataset
    axes: Array


def whiten(data: Dataset, max_rank: int) -> Whitened:
    """Reduce to principal components, whiten in time and space, and down-weight loud samples."""
    order = max(round(PREDICTION_SPAN * data.rate), 2)
    rows = data.usable(order + 1)
    n_samples = rows.sum()
    affordable_rank = n_samples / (SAMPLES_PER_WEIGHT * order)
    useful_rank = RANK_IN_A_SECOND * np.sqrt(n_samples / data.rate)
    rank = max(int(min(max_rank, affordable_rank, useful_rank)), 1)
    axes = principal_axes(data.brain, rows, rank)
    data = data.through(Fir(axes[None]))
    data = data.through(_whitening_filter(data.brain, rows, order))
    data = data.through(_gate(data.brain, rows, data.rate))
    return Whitened(data, axes)


def _whitening_filter(x: Array, rows: Array, order: int) -> Fir:
    n = x.shape[1]
    # Of x[t] and its past, side by side: the first n rows and columns are the present's.
    covariance = lagged_products(x, order + 1, x, order + 1, rows) / rows.sum()
    of_past = ridged(covariance[n:, n:], PREDICTION_RIDGE)
    prediction = linalg.solve(of_past, covariance[n:, :n], assume_a="pos")  # A
    to_error = np.vstack([np.eye(n), -prediction])

    error_covariance = ridged(to_error.T @ covariance @ to_error, SHRINKAGE)
    eigenvalues, eigenvectors = np.linalg.eigh(error_covariance)
    taps = to_error @ (eigenvectors / np.sqrt(eigenvalues)) @ eigenvectors.T
    return Fir(taps.reshape(order + 1, n, n))


def _gate(z: Array, rows: Array, rate: float) -> Gate:
    """Return a gate whose threshold is the median of the power, smoothed as the gate smooths it."""
    smoothing = float(1 - np.exp(-1 / (GATE_TIME * rate)))
    impulse_response = smoothing * (1 - smoothing) ** np.arange(round(6 / smoothing))
    power = np.einsum("tc,tc->t", z, z)[rows] / z.shape[1]
    smoothed = np.convolve(power, impulse_response)[: len(power)]
    return Gate(float(np.median(smoothed)), smoothing)


@dataclass(frozen=True)
class MatchedOptions(MethodOptions):
    """The options of the method "matched"."""

    band: Interval = (0.2, 25.0)
    lags: Interval = (0.0, 0.47)
    features: FeatureNames = (
        "quiet",
        "compressed",
        "onsets",
        "adapted 50",
        "onsets 50",
        "adapted 150",
        "onsets 150",
        "onsets 500",
    )
    ridge: Grid = option((0.002, 0.02, 0.15, 0.6), RIDGE_GRID)
    shapes: Flag = option(
        True,
        "Try the TRF prior, of typical response shapes, unless ridge or prior is given, or the "
        "trials are a group's.",
    )
    n_components: Count = option(6, "The most spatial components of the response.")
    rank: Count = option(80, "The most principal components of the channels that are whitened.")
    remember: Flag = option(
        False,
        "Keep the response to each item, to know it better. On if the prior keeps any.",
    )
    prior: Prior | None = option(
        None, "A group's model to build on. It sets the rate, band, lags and features."
    )

    @property
    def remembers(self) -> bool:
        return self.remember or bool(self.prior and self.prior.record.memories)

    @property
    def infers_speech(self) -> bool:
        return True


class Penalty(NamedTuple):
    """A ridge, or else the TRF prior's variance as a multiple of its shapes' power."""

    ridge: float = 0.0
    shapes: float = 0.0

    @property
    def head_start(self) -> float:
        """The log-likelihood that is added to this setting's score when settings are compared."""
        return HEAD_START * (self.shapes == SHAPE_WEIGHTS[0])


class WhitenedListener:
    """The trials of one listener, or of several pooled, with a whitening of their own.

    Attributes
    ----------
    data : Dataset
    axes : array, shape (n_channels, n_whitened)
    covariance : array, shape (n_whitened, n_whitened)
    lags : range
        Of the response, in samples.
    times : array, shape (n_lags,)
        The same in seconds.
    shapes : array, shape (n_lags * n_features, n_shapes), or None
        The TRF prior's shapes at any scale, if they are wanted and suit the lags and the features.
    """

    def __init__(
        self,
        training: TrainingSet,
        trials: Sequence[ResampledTrial],
        speech_stages: tuple[Stage, ...],
        options: MatchedOptions,
    ) -> None:
        conditioned = training.prepare(options.band, speech_stages, trials)
        self.data, self.axes = whiten(conditioned, options.rank)
        self.covariance = noise_covariance(self.data)
        self.lags = forward_lags(options.lags, training.rate)
        self.times = np.array(self.lags) / training.rate
        self._n_components = options.n_components
        self.shapes = None
        n_columns = self.data.speech.shape[1]
        over_lags = np.linalg.cholesky(np.linalg.inv(penalty_over_lags(self.times)))
        self._smooth_root = np.kron(over_lags, np.eye(n_columns))  # a root of P⁻¹
        # Many features are reduced to principal components, which have no names.
        are_named = n_columns == max(columns.stop for columns in training.columns.values())
        if options.shapes and are_named:
            self.shapes = built_in().on(self.times, training.columns, n_columns)

    def penalties(self, options: MatchedOptions) -> list[Penalty]:
        """Return the penalties that cross-validation chooses among."""
        penalties = [Penalty(ridge) for ridge in options.ridge]
        if self.shapes is not None and options.ridge == MatchedOptions.ridge:
            penalties += [Penalty(shapes=weight) for weight in SHAPE_WEIGHTS]
        return penalties

    def solve(self, sums: WeightedSums, penalty: Penalty) -> LowRankResponse:
        """Fit a response to sums that are on this listener's axes."""
        ridge, scaled = self.prior(sums, penalty)
        return fit_response(sums, self.covariance, self.times, ridge, self._n_components, scaled)

    def leading_shapes(self, covariance: Array, weight: float, n_shapes: int) -> Array:
        """Return the leading directions of the TRF prior and the smoothness prior together.

        They are scaled to the prior standard deviation. `covariance` is the lagged features'.
        """
        smooth, scaled = self._prior_roots(covariance, weight)
        roots = smooth if scaled is None else np.hstack([scaled, smooth])
        return uncorrelated(roots, covariance)[0][:, :n_shapes]

    def _prior_roots(self, covariance: Array, weight: float) -> tuple[Array, Array | None]:
        """Return R and Q, with the prior covariance R Rᵀ + Q Qᵀ for each component's response."""
        power = weight * built_in().power_at(self.data.rate) / len(self.covariance)

        def with_power(roots: Array, wanted: float) -> Array:
            return roots * np.sqrt(wanted / output_energy(roots, covariance).sum())

        smooth = with_power(self._smooth_root, SMOOTH_POWER * power)
        return smooth, None if self.shapes is None else with_power(self.shapes, power)

    def prior(self, sums: WeightedSums, penalty: Penalty) -> tuple[float, Array | None]:
        """Return the ridge and any scaled shapes Q of the TRF prior.

        With shapes, the ridge is such that (ridge × n × P)⁻¹ = R Rᵀ; see `_prior_roots`.
        """
        if not penalty.shapes:
            return penalty.ridge, None
        smooth, scaled = self._prior_roots(sums.ff / sums.weight, penalty.shapes)
        return float(self._smooth_root[0, 0] / smooth[0, 0]) ** 2 / sums.weight, scaled

    def fit(self, sums: WeightedSums, penalty: Penalty) -> Fit:
        ridge, _ = self.prior(sums, penalty)
        return self.as_fit(self.solve(sums, penalty), sums, penalty, ridge)

    def as_fit(
        self, response: LowRankResponse, sums: WeightedSums, penalty: Penalty, ridge: float
    ) -> Fit:
        """Return a response as a Fit, with its sums on the channels so that it can be a prior."""
        settings = {
            "ridge": penalty.ridge or float(f"{ridge:.2g}"),
            "shapes": penalty.shapes,
            "rank": len(self.covariance),
            "n_components": len(response.powers),
        }
        statistics = MatchedStatistics(
            sums.ff, sums.fz @ self.axes.T, sums.weight, sums.noise, self.covariance
        )
        return Fit(response.readout(self.lags), settings, TrainingRecord(matched=statistics))
