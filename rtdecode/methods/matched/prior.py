"""A prior on a listener's response: from the pretrained model, or from an earlier model.

Both are a matrix normal distribution of the response H, of (lags × features) × whitened components:

    H ~ N(weight × M, spread × Kt ⊗ Ks)

M is the mean, Kt the covariance over the lags and features, and Ks that over the components. The
pretrained model has all three. An earlier model's response is M, and its own patterns give Ks. Half
of Ks is always spread evenly, so that no pattern is ruled out.

With Ks = U Λ Uᵀ, each column of H U is a ridge regression of its own. With Kt = R Rᵀ and
Rᵀ FᵀF R = V E Vᵀ, they are all solved at once:

    H = M + R V [ (VᵀRᵀ (FᵀZ − FᵀF M) U) / (E + 1 / (spread × Λ)) ] Uᵀ

where E runs down the rows, Λ along the columns, and the division is element by element.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtdecode.methods.matched import pretrained
from rtdecode.methods.matched.cap import to_cap
from rtdecode.methods.matched.listener import Penalty, WhitenedListener
from rtdecode.methods.matched.response import WeightedSums
from rtdecode.models.linalg.covariance import output_energy
from rtdecode.models.model import Model
from rtdecode.signals import channels
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.training.resampling import Sensors
from rtdecode.training.training_set import TrainingSet

EVEN_SHARE = 0.5  # of Ks
FEWEST_DIRECTIONS = 64  # that the even share is spread over: a smaller cap catches less of it
OF_ANOTHER_PERSON = 3.0  # the spread: the variance of H − M, as a multiple of that of M
OF_THE_SAME_PERSON = 0.3


class PriorWeights(NamedTuple):
    """How much a prior's parts count. Cross-validation chooses among several of these."""

    mean: float
    spread: float


@dataclass(frozen=True, eq=False)
class ResponsePrior:
    """A prior, on one listener's whitened components.

    Attributes
    ----------
    mean : array, shape (n_lags * n_features, n_whitened)
        M.
    over_space : array, shape (n_whitened, n_whitened)
        Ks, without its even share.
    power : float
        The variance of M's output, on the sensors that it was fitted to.
    covariance : array, shape (n_lags * n_features, n_lags * n_features)
        Of the lagged features, by which that variance is measured.
    """

    mean: Array
    over_space: Array
    power: float
    covariance: Array

    def posteriors(
        self, sums: WeightedSums, over_time: Array, weights: list[PriorWeights]
    ) -> list[Array]:
        """Return the posterior mean of H under each of some weights.

        `over_time` is R, scaled so that its outputs have a variance of 1 in all.
        """
        n_whitened = len(self.over_space)
        even = np.eye(n_whitened) / max(n_whitened, FEWEST_DIRECTIONS)
        in_space, u = np.linalg.eigh((1 - EVEN_SHARE) * self.over_space + EVEN_SHARE * even)
        in_time, v = np.linalg.eigh(over_time.T @ sums.ff @ over_time)
        basis = over_time @ v

        posteriors = []
        for weight, spread in weights:
            mean = weight * self.mean
            unexplained = basis.T @ (sums.fz - sums.ff @ mean) @ u
            precisions = in_time.clip(min=0)[:, None] + 1 / (spread * self.power * in_space)
            posteriors.append(mean + basis @ (unexplained / precisions) @ u.T)
        return posteriors


def pretrained_prior(listener: WhitenedListener, training: TrainingSet) -> ResponsePrior | None:
    """Return the pretrained model as a prior, or None if it suits neither sensors nor features."""
    if listener.shapes is None:
        return None
    known = pretrained.built_in()
    n_columns = listener.data.speech.shape[1]
    taps = known.on_lags(known.mean_taps, listener.times, training.columns, n_columns)
    mapping = to_cap(known.electrodes, listener.data, listener.unwhitening)
    if taps is None or mapping is None:
        return None
    covariance = listener.feature_covariance
    power = known.at_rate(known.mean_power, training.rate)
    taps *= np.sqrt(power / output_energy(taps, covariance).sum())
    scalp_root = known.scalp_root @ mapping
    return ResponsePrior(
        taps @ known.mean_patterns @ mapping, scalp_root.T @ scalp_root, power, covariance
    )


def prior_of_model(model: Model, listener: WhitenedListener, sensors: Sensors) -> ResponsePrior:
    """Return an earlier model as a prior, whether it is a group's or one listener's."""
    statistics = model.record.matched
    assert statistics is not None
    picks = _shared_channels(model, sensors)
    mapping = np.eye(model.n_channels)[:, picks] * (picks != channels.ABSENT) @ listener.axes
    if statistics.response is None:
        sums = WeightedSums(statistics.ff, statistics.fz, statistics.weight, statistics.noise)
        mean = listener.solve(sums.mapped(mapping), Penalty(model.settings["ridge"])).matrix()
    else:
        mean = statistics.response @ mapping
    covariance = statistics.ff / statistics.weight
    patterns = mean.T @ covariance @ mean
    power = float(np.trace(patterns))
    if power <= 0:
        raise InputError("The prior has no response on any channel that these trials can use.")
    return ResponsePrior(mean, patterns / power, power, covariance)


def _shared_channels(prior: Model, sensors: Sensors) -> Array:
    """Return where the prior has each of the trials' channels, or ABSENT."""
    n_channels = len(sensors.types)
    if not (prior.ch_names and sensors.names):
        if prior.n_channels != n_channels:
            raise InputError(
                f"The prior has {prior.n_channels} channels and the trials {n_channels}."
            )
        return np.arange(n_channels)
    picks = np.array(channels.find(sensors.names, prior.ch_names, "The prior"))
    n_shared = np.count_nonzero(picks != channels.ABSENT)
    if n_shared < n_channels / 2:
        raise InputError(f"The prior has only {n_shared} of the trials' {n_channels} channels.")
    return picks
