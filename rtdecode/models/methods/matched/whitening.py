"""Whitening the brain signal in time and space. This needs no speech.

With x for the principal components of the channels:

    e[t] = x[t] − Σ_k x[t − k] A[k]       what a vector autoregression cannot predict
    z[t] = e[t] (Cov e + λI)^(−1/2)        white across components too

Samples then lose weight wherever the recent power of z is above its median.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from rtdecode.dsp.gate import Gate
from rtdecode.dsp.lagged import Lagged
from rtdecode.models.linalg.covariance import lagged_products, principal_axes, ridged
from rtdecode.models.training.dataset import Dataset
from rtdecode.support.arrays import Array

PREDICTION_SPAN = 0.125  # seconds of the past that predict the next sample
PREDICTION_RIDGE = 0.01
SHRINKAGE = 0.15  # λ, of the mean eigenvalue
GATE_TIME = 0.08  # seconds over which the recent power is averaged
SAMPLES_PER_WEIGHT = 4  # that the autoregression needs; with fewer, it gets fewer components
# Nor is a response in the weaker components worth its noise, until there is enough signal.
RANK_IN_A_SECOND = 4.4  # which grows with the root of the seconds


class Whitened(NamedTuple):
    """Whitened data, and the channels × components `axes` that they lie on.

    The whitening is symmetric, so z @ axes.T is a signal on the channels again, which can be
    compared between listeners.
    """

    data: Dataset
    axes: Array


def whiten(data: Dataset, max_rank: int) -> Whitened:
    order = max(round(PREDICTION_SPAN * data.rate), 2)
    rows = data.usable(order + 1)
    n_samples = rows.sum()
    affordable_rank = n_samples / (SAMPLES_PER_WEIGHT * order)
    useful_rank = RANK_IN_A_SECOND * np.sqrt(n_samples / data.rate)
    rank = max(int(min(max_rank, affordable_rank, useful_rank)), 1)
    axes = principal_axes(data.brain, rows, rank)
    data = data.through(Lagged(axes[None]))
    data = data.through(_whitening_filter(data.brain, rows, order))
    data = data.through(_gate(data.brain, rows, data.rate))
    return Whitened(data, axes)


def _whitening_filter(x: Array, rows: Array, order: int) -> Lagged:
    n = x.shape[1]
    # Of x[t] and its past, side by side: the first n rows and columns are the present's.
    covariance = lagged_products(x, order + 1, x, order + 1, rows) / rows.sum()
    of_past = ridged(covariance[n:, n:], PREDICTION_RIDGE)
    prediction = linalg.solve(of_past, covariance[n:, :n], assume_a="pos")  # A
    to_error = np.vstack([np.eye(n), -prediction])

    error_covariance = ridged(to_error.T @ covariance @ to_error, SHRINKAGE)
    eigenvalues, eigenvectors = np.linalg.eigh(error_covariance)
    taps = to_error @ (eigenvectors / np.sqrt(eigenvalues)) @ eigenvectors.T
    return Lagged(taps.reshape(order + 1, n, n))


def _gate(z: Array, rows: Array, rate: float) -> Gate:
    """Return a gate whose threshold is the median of the power, smoothed as the gate smooths it."""
    smoothing = float(1 - np.exp(-1 / (GATE_TIME * rate)))
    impulse_response = smoothing * (1 - smoothing) ** np.arange(round(6 / smoothing))
    power = np.einsum("tc,tc->t", z, z)[rows] / z.shape[1]
    smoothed = np.convolve(power, impulse_response)[: len(power)]
    return Gate(float(np.median(smoothed)), smoothing)
