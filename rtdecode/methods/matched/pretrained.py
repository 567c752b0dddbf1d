"""The pretrained model: the response to speech that is typical of a group's EEG.

The response is much the same in everyone, in time and over the scalp. For each listener's response
H, of (lags × features) × electrodes in their whitened signal, and C for the covariance of the
lagged features, three things were pooled:

    M     the mean of the H
    Kt    their *shapes* in time: the leading directions Q of Σ H Hᵀ, in the metric of C
    Ks    how they differ over the scalp: the mean of (H − M)ᵀ C (H − M), with a trace of 1

The shapes suit any sensors. M and Ks need EEG electrodes whose places are known; see `cap`.
`pretrained.json` holds them with the credit for the recordings, and nothing of any one listener.
`benchmarks/fit_prior.py` makes that file.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from rtdecode.support.arrays import Array

LEAST_COVERED = 0.5  # the share of the shapes' squares that a model's lags and features must hold


@dataclass(frozen=True, eq=False)
class Pretrained:
    """The pooled response, at the rate and with the features that it was fitted with.

    Attributes
    ----------
    features, electrodes : tuple of str
    rate : float
    shapes : array, shape (n_lags, n_features, n_shapes)
        Q, for features of unit variance and for lags from 0.
    power : float
        The variance of a listener's response, beside a whitened signal.
    mean_taps : array, shape (n_lags, n_features, n_components)
    mean_patterns : array, shape (n_components, n_electrodes)
        M is their product. The patterns are orthonormal.
    mean_power : float
        The variance of M's output.
    scalp_root : array, shape (n_directions, n_electrodes)
        Ks is its transpose times itself.
    feature_gains : array, shape (n_features,)
        They bring the band-passed features of usual speech to unit variance.
    autocovariance : array, shape (n_lags, n_features, n_features)
        Of those features: the mean of f[t]ᵀ f[t − lag].
    """

    features: tuple[str, ...]
    electrodes: tuple[str, ...]
    rate: float
    shapes: Array
    power: float
    mean_taps: Array
    mean_patterns: Array
    mean_power: float
    scalp_root: Array
    feature_gains: Array
    autocovariance: Array

    def on_lags(
        self, taps: Array, times: Array, columns: Mapping[str, slice], n_columns: int
    ) -> Array | None:
        """Return `taps` as (lags × columns) × outputs, or None if a model lacks too much of them.

        `times` are its lags in seconds, and `columns` gives where each of its features stands.
        """
        own_times = np.arange(len(taps)) / self.rate
        # Linear interpolation as a matrix, of the model's lags × our own.
        to_times = np.column_stack(
            [np.interp(times, own_times, unit, 0, 0) for unit in np.eye(len(own_times))]
        )
        is_within = (own_times >= times[0] - 1 / self.rate) & (own_times <= times[-1])
        resampled = np.zeros((len(times), n_columns, taps.shape[2]))
        covered = 0.0
        for name, of_feature in zip(self.features, taps.swapaxes(0, 1), strict=True):
            if name in columns:
                resampled[:, columns[name].start] = to_times @ of_feature
                covered += (of_feature[is_within] ** 2).sum()
        if covered < LEAST_COVERED * (taps**2).sum():
            return None
        return resampled.reshape(-1, resampled.shape[2])

    def at_rate(self, power: float, rate: float) -> float:
        """Return a power at another rate. White noise grows with the rate, and a response not."""
        return power * self.rate / rate

    def lagged_covariance(self) -> Array:
        """Return C of usual speech, whose block (i, j) is the mean of f[t − i]ᵀ f[t − j]."""
        by_lag = self.autocovariance
        lags = range(len(by_lag))
        return np.block(
            [[by_lag[j - i] if j >= i else by_lag[i - j].T for j in lags] for i in lags]
        )


def uncorrelated(shapes: Array, covariance: Array) -> tuple[Array, Array]:
    """Rotate shapes so that their outputs are uncorrelated. Return them, and their powers.

    The strongest comes first. Q Qᵀ stays as it is.
    """
    powers, rotation = np.linalg.eigh(shapes.T @ covariance @ shapes)
    return shapes @ rotation[:, ::-1], powers[::-1]


@cache
def built_in() -> Pretrained:
    """Load the pretrained model that comes with the package."""
    stored = json.loads(files(__package__).joinpath("pretrained.json").read_text("utf-8"))
    values: dict[str, Any] = {field.name: stored[field.name] for field in fields(Pretrained)}
    for name, value in values.items():
        if isinstance(value, list):
            values[name] = tuple(value) if isinstance(value[0], str) else np.array(value)
    return Pretrained(**values)
