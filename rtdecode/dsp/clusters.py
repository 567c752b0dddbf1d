"""Lagged filters that also tell which of several clusters the recent past belongs to."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtdecode.dsp.stage import require
from rtdecode.support.arrays import Array

PIECE = 1024  # samples whose lagged copies are held in memory at a time


@dataclass(frozen=True, eq=False)
class Clusters:
    """For each group and cluster: its variates, then 1 if it is the group's likeliest cluster.

    With x the last samples side by side, newest first, cluster k is a Student-t density:
    log p = constant − (dof + len(x)) / 2 × log(dof + |(x − mean) @ whitener|²). If the groups
    share their densities, those have one group.
    """

    taps: Array  # lags × inputs × groups × clusters × variates
    means: Array  # groups × clusters × len(x)
    whiteners: Array  # groups × clusters × len(x) × len(x)
    dofs: Array  # groups × clusters
    constants: Array  # groups × clusters

    def width(self, n_inputs: int) -> int:
        has_taps = self.taps.ndim == 5 and self.taps.size > 0
        require(has_taps, "the clusters' filters have the wrong shape")
        n_lags, n_inputs_taken, n_groups, n_clusters, n_variates = self.taps.shape
        n_lagged = n_lags * n_inputs
        n_densities = 1 if self.dofs.shape == (1, n_clusters) else n_groups
        shapes_fit = (
            n_inputs_taken == n_inputs
            and self.means.shape == (n_densities, n_clusters, n_lagged)
            and self.whiteners.shape == (n_densities, n_clusters, n_lagged, n_lagged)
            and self.dofs.shape == (n_densities, n_clusters)
            and self.constants.shape == (n_densities, n_clusters)
        )
        require(shapes_fit, "the clusters have the wrong shape")
        require(self.dofs.min() > 0, "a cluster's degrees of freedom are not above 0")
        return n_groups * n_clusters * (n_variates + 1)

    def start(self, n_inputs: int) -> "RunningClusters":
        return RunningClusters(self, n_inputs)


class RunningClusters:
    def __init__(self, settings: Clusters, n_inputs: int) -> None:
        self._settings = settings
        self._n_outputs = settings.width(n_inputs)
        self._n_lags = len(settings.taps)
        self._past = np.zeros((self._n_lags - 1, n_inputs), np.float32)
        # All the clusters stand side by side, so that one product with x serves them all.
        n_lagged = settings.means.shape[2]
        self._taps = settings.taps.reshape(n_lagged, -1).astype(np.float32)
        whiteners = settings.whiteners.transpose(2, 0, 1, 3)
        self._whiteners = whiteners.reshape(n_lagged, -1).astype(np.float32)
        whitened_means = np.einsum("gki,gkij->gkj", settings.means, settings.whiteners)
        self._whitened_means = whitened_means.astype(np.float32)

    def process(self, samples: Array, weights: Array) -> Array:
        joined = np.concatenate([self._past, samples], dtype=np.float32)
        self._past = joined[len(samples) :]
        out = np.empty((len(samples), self._n_outputs), np.float32)
        for start in range(0, len(samples), PIECE):
            piece = joined[start : start + PIECE + len(self._past)]
            windows = sliding_window_view(piece, self._n_lags, axis=0)  # samples × inputs × lags
            newest_first = windows[:, :, ::-1]
            x = newest_first.mT.reshape(len(windows), -1)
            out[start : start + PIECE] = self._outputs(x)
        return out

    def _outputs(self, x: Array) -> Array:
        """Turn samples × (lags · inputs) into samples × outputs."""
        n_samples, n_lagged = x.shape
        dofs = self._settings.dofs
        whitened = (x @ self._whiteners).reshape(n_samples, *dofs.shape, -1) - self._whitened_means
        squared_distances = np.einsum("tgki,tgki->tgk", whitened, whitened)
        exponents = (dofs + n_lagged) / 2
        log_densities = self._settings.constants - exponents * np.log(dofs + squared_distances)
        is_likeliest = log_densities.argmax(axis=2)[..., None] == np.arange(dofs.shape[1])
        n_groups, n_clusters, n_variates = self._settings.taps.shape[2:]
        outputs = np.empty((n_samples, n_groups, n_clusters, n_variates + 1), np.float32)
        outputs[..., :-1] = (x @ self._taps).reshape(n_samples, n_groups, n_clusters, n_variates)
        outputs[..., -1] = is_likeliest
        return outputs.reshape(n_samples, -1)
