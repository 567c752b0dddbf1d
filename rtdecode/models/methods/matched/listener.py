"""The matched filter's options, and one listener's whitened data to solve it on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtdecode.dsp.stage import Stage
from rtdecode.models.methods.matched.response import (
    LowRankResponse,
    WeightedSums,
    fit_response,
    noise_covariance,
)
from rtdecode.models.methods.matched.whitening import whiten
from rtdecode.models.record import MatchedStatistics, TrainingRecord
from rtdecode.models.training.lags import forward_lags
from rtdecode.models.training.options import RIDGE_GRID, FeatureNames, MethodOptions, Prior
from rtdecode.models.training.readout import Fit
from rtdecode.models.training.resampling import ResampledTrial
from rtdecode.models.training.training_set import TrainingSet
from rtdecode.support.options import Count, Flag, Grid, Interval, option


@dataclass(frozen=True)
class MatchedOptions(MethodOptions):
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


class WhitenedListener:
    """The trials of one listener, or of several pooled, with a whitening of their own.

    Attributes
    ----------
    data : Dataset
    axes : array, shape (n_channels, n_whitened)
    covariance : array, shape (n_whitened, n_whitened)
    lags : range
        Of the response, in samples.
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
        self._n_components = options.n_components

    def solve(self, sums: WeightedSums, ridge: float) -> LowRankResponse:
        """Fit a response to sums that are on this listener's axes."""
        times = np.array(self.lags) / self.data.rate
        return fit_response(sums, self.covariance, times, ridge, self._n_components)

    def fit(self, sums: WeightedSums, ridge: float) -> Fit:
        """Solve, and keep the sums on the channels, so that the model can serve as a prior."""
        response = self.solve(sums, ridge)
        settings = {
            "ridge": ridge,
            "rank": len(self.covariance),
            "n_components": len(response.powers),
        }
        statistics = MatchedStatistics(
            sums.ff, sums.fz @ self.axes.T, sums.weight, sums.noise, self.covariance
        )
        return Fit(response.readout(self.lags), settings, TrainingRecord(matched=statistics))
