"""The matched filter's options, and one listener's data, whitened in time and space.

The whitening needs no speech. With x for the principal components of the channels:

    e[t] = x[t] − Σ_k x[t − k] A[k]       what a vector autoregression cannot predict
    z[t] = e[t] (Cov e + λI)^(−1/2)        white across components too

Samples then lose weight wherever the recent power of z is above its median.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from rtdecode.dsp.fir import Fir
from rtdecode.dsp.scaling import Gate
from rtdecode.dsp.stage import Stage, run_stages
from rtdecode.methods.matched import pretrained
from rtdecode.methods.matched.response import (
    LowRankResponse,
    WeightedSums,
    fit_response,
    low_rank,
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
CROSS_RIDGE = 4.0  # times the weights for each sample
SHRINKAGE = 0.07  # λ, of the mean eigenvalue
GATE_TIME = 0.08  # seconds over which the recent power is averaged
SAMPLES_PER_WEIGHT = 4  # that the autoregression needs; with fewer, it gets fewer components
# Nor is a response in the weaker components worth its noise, until there is enough signal.
RANK_IN_A_SECOND = 4.4  # which grows with the root of the seconds
RANK_WITH_A_PRIOR = 6.5  # likewise, as a prior knows where in them the response lies

COVARIANCE_SAMPLES = 10_000  # of the speech, by which the priors are scaled
LEAST_VARIANCE = 1e-6  # of a scaled feature, which is 0 in folds that have only silence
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


def whiten(data: Dataset, max_rank: int, has_prior: bool = False) -> Whitened:
    """Reduce to principal components, whiten in time and space, and down-weight loud samples."""
    order = max(round(PREDICTION_SPAN * data.rate), 2)
    rows = data.usable(order + 1)
    n_samples = rows.sum()
    affordable_rank = n_samples / (SAMPLES_PER_WEIGHT * order)
    useful_rank = (RANK_WITH_A_PRIOR if has_prior else RANK_IN_A_SECOND) * np.sqrt(
        n_samples / data.rate
    )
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
    of_past = covariance[n:, n:]
    with_present = covariance[n:, :n]

    # Most of a component is predicted by its own past. The far more numerous weights between
    # components are shrunk, the more so the fewer samples there are for each.
    prediction = np.zeros_like(with_present)  # A
    for component in range(n):
        own = component + n * np.arange(order)
        of_own_past = ridged(of_past[np.ix_(own, own)], PREDICTION_RIDGE)
        prediction[own, component] = np.linalg.solve(of_own_past, with_present[own, component])
    ridge = PREDICTION_RIDGE + CROSS_RIDGE * len(of_past) / rows.sum()
    left = with_present - of_past @ prediction
    prediction += linalg.solve(ridged(of_past, ridge), left, assume_a="pos")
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
        "Try the pretrained model as a prior: its shapes in time and, for EEG, its scalp maps. "
        "Turn it off to measure latencies or topographies.",
    )
    n_components: Count = option(6, "The most spatial components of the response.")
    rank: Count = option(80, "The most principal components of the channels that are whitened.")
    remember: Flag = option(
        False,
        "Keep the response to each item, to know it better. On if the prior keeps any.",
    )
    prior: Prior | None = option(
        None,
        "A group's model, or the listener's earlier one. It sets rate, band, lags and features.",
    )

    @property
    def remembers(self) -> bool:
        return self.remember or bool(self.prior and self.prior.record.memories)

    @property
    def tries_pretrained(self) -> bool:
        """Whether the pretrained model may serve as a prior. A ridge of the user's rules it out."""
        return self.shapes and self.ridge == MatchedOptions.ridge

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
        has_prior: bool = False,
    ) -> None:
        conditioned = training.prepare(options.band, speech_stages, trials)
        self.data, self.axes = whiten(conditioned, options.rank, has_prior)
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
            known = pretrained.built_in()
            self.shapes = known.on_lags(known.shapes, self.times, training.columns, n_columns)
        self._trials = trials

    @property
    def unwhitening(self) -> Array:
        """Whitened components × channels, which undo the whitening in space."""
        whitening = self.data.brain_stages[-2]
        assert isinstance(whitening, Fir)
        return np.linalg.inv(whitening.taps[0]) @ self.axes.T

    @cached_property
    def feature_covariance(self) -> Array:
        """That of the lagged features, from any of the speech or else from usual speech."""
        stages = self.data.speech_stages
        parts = []
        for number, trial in enumerate(self._trials):
            offered = trial.one_of or (trial.speech,)
            speech = offered[number % len(offered)][: min(len(trial.brain), COVARIANCE_SAMPLES)]
            parts.append(run_stages(stages, speech))
            if sum(map(len, parts)) >= COVARIANCE_SAMPLES:
                break
        features = np.concatenate(parts)
        n_lags = len(self.lags)
        rows = np.arange(len(features)) >= n_lags
        if not features[rows].any():
            return pretrained.built_in().lagged_covariance()
        return lagged_products(features, n_lags, features, n_lags, rows) / rows.sum()

    def penalties(self, options: MatchedOptions) -> list[Penalty]:
        """Return the penalties that cross-validation chooses among."""
        penalties = [Penalty(ridge) for ridge in options.ridge]
        if self.shapes is not None and options.tries_pretrained:
            penalties += [Penalty(shapes=weight) for weight in SHAPE_WEIGHTS]
        return penalties

    def solve(self, sums: WeightedSums, penalty: Penalty) -> LowRankResponse:
        """Fit a response to sums that are on this listener's axes."""
        ridge, scaled = self.prior(sums, penalty)
        return fit_response(sums, self.covariance, self.times, ridge, self._n_components, scaled)

    def low_rank(self, response: Array, of_features: Array) -> LowRankResponse:
        """Keep the strongest components of a response that is on this listener's axes."""
        return low_rank(response, of_features, self.covariance, self._n_components)

    def leading_shapes(self, weight: float, n_shapes: int) -> Array:
        """Return the leading directions of the shapes' prior and the smoothness prior together.

        They are scaled to the prior standard deviation.
        """
        return pretrained.uncorrelated(self._joined_roots(weight), self.feature_covariance)[0][
            :, :n_shapes
        ]

    @cached_property
    def root_over_time(self) -> Array:
        """A square root of both those priors' covariance, whose outputs have a variance of 1."""
        roots = self._joined_roots(weight=1.0)
        root = np.linalg.cholesky(roots @ roots.T)
        return root / np.sqrt(output_energy(root, self.feature_covariance).sum())

    def _joined_roots(self, weight: float) -> Array:
        smooth, scaled = self._prior_roots(self.feature_covariance, weight)
        return smooth if scaled is None else np.hstack([scaled, smooth])

    def _prior_roots(self, covariance: Array, weight: float) -> tuple[Array, Array | None]:
        """Return R and Q, with the prior covariance R Rᵀ + Q Qᵀ for each component's response."""
        known = pretrained.built_in()
        covariance = covariance + LEAST_VARIANCE * np.eye(len(covariance))
        power = weight * known.at_rate(known.power, self.data.rate) / len(self.covariance)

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

    def as_fit(
        self,
        response: LowRankResponse,
        sums: WeightedSums,
        penalty: Penalty,
        ridge: float | None = None,
    ) -> Fit:
        """Return a response as a Fit, with itself and its sums on the channels, to be a prior."""
        if ridge is None:
            ridge, _ = self.prior(sums, penalty)
        settings = {
            "ridge": penalty.ridge or float(f"{ridge:.2g}"),
            "shapes": penalty.shapes,
            "rank": len(self.covariance),
            "n_components": len(response.powers),
        }
        statistics = MatchedStatistics(
            sums.ff,
            sums.fz @ self.axes.T,
            sums.weight,
            sums.noise,
            self.covariance,
            response=(response.matrix() @ self.axes.T).astype(np.float32),
        )
        return Fit(response.readout(self.lags), settings, TrainingRecord(matched=statistics))
