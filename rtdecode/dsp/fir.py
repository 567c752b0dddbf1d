"""Finite impulse response (FIR) filters: each output is a weighted sum of the inputs' past."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtdecode.dsp.jit import aligned_zeros, compiled, finite, inlined
from rtdecode.dsp.stage import Stage, require
from rtdecode.support.arrays import Array

BLOCK = 24  # samples that are filtered together, so that the taps are fetched once for them all
TILE = 3  # outputs and samples that `_fill_tile` computes at once; nine sums fit the registers

PIECE = 1024  # samples whose lagged copies are held in memory at a time


@dataclass(frozen=True, eq=False)
class Fir:
    """A multichannel FIR filter: y[t] = Σ x[t − lag] @ taps[lag].

    The taps are lags × inputs × outputs. With a single lag this is a spatial matrix. Outputs that
    draw on a sample without weight, or on NaN, get no weight themselves.
    """

    taps: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "taps", np.ascontiguousarray(self.taps, np.float32))

    @cached_property
    def flat_taps(self) -> Array:
        """Return outputs × (lags · inputs), oldest lag first, as the past lies in memory."""
        n_lags, n_inputs, n_outputs = self.taps.shape
        flat = aligned_zeros(n_outputs, n_lags * n_inputs)
        flat[:] = self.taps[::-1].reshape(-1, n_outputs).T
        return flat

    def width(self, n_inputs: int) -> int:
        fits = self.taps.ndim == 3 and self.taps.size > 0 and self.taps.shape[1] == n_inputs
        require(fits, f"a filter of shape {self.taps.shape} is given {n_inputs} inputs")
        return self.taps.shape[2]

    def start(self, n_inputs: int) -> "RunningFir":
        return RunningFir(self)


def fuse_spatial_filters(stages: Sequence[Stage]) -> tuple[Stage, ...]:
    """Fold each spatial matrix into a FIR filter right after it, where that saves work."""
    result: list[Stage] = []
    for stage in stages:
        before = result[-1] if result else None
        if isinstance(before, Fir) and isinstance(stage, Fir) and len(before.taps) == 1:
            taps = before.taps[0].astype(np.float64) @ stage.taps
            if taps.size < before.taps.size + stage.taps.size:
                result[-1] = Fir(taps)
                continue
        result.append(stage)
    return tuple(result)


class RunningFir:
    """A `Fir` with state: the inputs' recent past."""

    def __init__(self, settings: Fir) -> None:
        n_lags, n_inputs, _ = settings.taps.shape
        self._flat_taps = settings.flat_taps
        # The last n_lags − 1 samples, and after them room for a block of new ones.
        self._past = aligned_zeros(n_lags - 1 + BLOCK, n_inputs)
        self._n_spoiled = 0

    def process(self, samples: Array, weights: Array) -> Array:
        out = np.empty((len(samples), len(self._flat_taps)), np.float32)
        self._n_spoiled = _fir(samples, weights, self._flat_taps, self._past, self._n_spoiled, out)
        return out


@compiled
def _fir(
    samples: Array, weights: Array, flat_taps: Array, past: Array, n_spoiled: int, out: Array
) -> int:
    """Filter `samples` into `out`, and return the new `n_spoiled`.

    That counts the outputs, from the latest one on, that draw on a sample without weight.
    """
    n_kept = len(past) - BLOCK
    n_inputs = past.shape[1]
    flat_past = past.reshape(-1)
    for start in range(0, len(samples), BLOCK):
        n_new = min(BLOCK, len(samples) - start)
        # Append the block to the past.
        for t in range(n_new):
            for c in range(n_inputs):
                past[n_kept + t, c] = samples[start + t, c]
        # Each output is now the dot product of its taps with one stretch of the flat past.
        for k in range(0, len(flat_taps), TILE):
            tile_taps = flat_taps[k : k + TILE]
            for t in range(0, n_new, TILE):
                tile_past = flat_past[t * n_inputs :]
                tile_out = out[start + t : start + min(t + TILE, n_new)]
                _fill_tile(tile_taps, tile_past, n_inputs, tile_out, k)
        # Move the newest samples to the front, for the next block.
        for t in range(n_kept):
            older = past[t]
            newer = past[t + n_new]
            for c in range(n_inputs):
                older[c] = newer[c]
    for t in range(len(samples)):
        n_spoiled = n_kept + 1 if weights[t] == 0 else max(n_spoiled - 1, 0)
        if n_spoiled or not finite(out[t, 0]):
            weights[t] = 0
    return n_spoiled


@inlined
def _fill_tile(taps: Array, flat_past: Array, n_inputs: int, out: Array, first: int) -> None:
    """Compute up to three outputs, from column `first` on, of the up to three samples of `out`.

    y_kt is output k of sample t. Where there are fewer than three, the last is computed again.
    """
    k1 = min(1, len(taps) - 1)
    k2 = len(taps) - 1
    t1 = min(1, len(out) - 1)
    t2 = len(out) - 1
    taps0 = taps[0]
    taps1 = taps[k1]
    taps2 = taps[k2]
    x0 = flat_past
    x1 = flat_past[t1 * n_inputs :]
    x2 = flat_past[t2 * n_inputs :]
    y_00 = y_01 = y_02 = y_10 = y_11 = y_12 = y_20 = y_21 = y_22 = np.float32(0)
    for i in range(len(taps0)):
        y_00 += taps0[i] * x0[i]
        y_01 += taps0[i] * x1[i]
        y_02 += taps0[i] * x2[i]
        y_10 += taps1[i] * x0[i]
        y_11 += taps1[i] * x1[i]
        y_12 += taps1[i] * x2[i]
        y_20 += taps2[i] * x0[i]
        y_21 += taps2[i] * x1[i]
        y_22 += taps2[i] * x2[i]
    out[0, first] = y_00
    out[0, first + k1] = y_10
    out[0, first + k2] = y_20
    out[t1, first] = y_01
    out[t1, first + k1] = y_11
    out[t1, first + k2] = y_21
    out[t2, first] = y_02
    out[t2, first + k1] = y_12
    out[t2, first + k2] = y_22


@dataclass(frozen=True, eq=False)
class Clusters:
    """A bank of FIR filters, one for each cluster of the input, and which cluster is likeliest.

    Its outputs are, for each group and cluster: the cluster's variates, then 1 if it is the
    group's likeliest cluster and else 0.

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
    """`Clusters` with state: the inputs' recent past."""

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
