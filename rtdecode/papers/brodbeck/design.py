"""The design of a forward model, and its TRFs by boosting or by ridge regression.

A set of TRFs is an array of (lags · features) × outputs, in the units of the predictors and of the
outputs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rtdecode.models.linalg.covariance import (
    CrossProducts,
    output_energy,
)
from rtdecode.models.linalg.ridge import scaled_correlations, solve_ridge
from rtdecode.papers.brodbeck.boosting import Booster, StoppingSplit
from rtdecode.papers.source_space import read_inverse_matrix
from rtdecode.support.arrays import Array, delayed, reciprocal
from rtdecode.support.errors import InputError
from rtdecode.support.workers import Workers
from rtdecode.training.dataset import Dataset, lag_range
from rtdecode.training.folds import Splitter

OUTPUTS_PER_JOB = 32
MAX_WEIGHTS = 8000  # of one output; their covariance then takes half a gigabyte


def ridge_errors(training: CrossProducts, test: CrossProducts, ridges: Sequence[float]) -> Array:
    """Return each ridge's squared error on `test`, apart from a constant."""
    solutions = [solve_ridge(training.xx, training.xy, ridge) for ridge in ridges]
    return np.array([test.squared_error(weights) for weights in solutions])


@dataclass(frozen=True, eq=False)
class ForwardDesign:
    """The predictors and outputs of a forward model. It holds no brain signal.

    Attributes
    ----------
    predictors : array, shape (n_samples, n_features)
        The speech's features, moved by the first lag.
    lags : range
        In samples.
    to_outputs : array, shape (n_channels, n_outputs)
        The identity, or an inverse operator.
    positions : array, shape (n_outputs, 3), or None
        Of the outputs, if they are sources.
    units : array, shape (n_outputs,)
        What turns each output into its channel's own unit, or the inverse operator's.
    """

    predictors: Array
    lags: range
    to_outputs: Array
    positions: Array | None
    units: Array

    def sums(self, data: Dataset, rows: Array) -> CrossProducts:
        """Return the products of X, the lagged predictors, and Y, the channels."""
        return CrossProducts.of(self.predictors, len(self.lags), data.brain, 1, rows)

    def ridge_trfs(self, sums: CrossProducts, ridge: float) -> Array:
        """Return each output's TRFs by ridge regression."""
        return solve_ridge(sums.xx, sums.xy, ridge) @ self.to_outputs

    def boosted_trfs(
        self, data: Dataset, partitions: list[Array], step: float, error: str, workers: Workers
    ) -> Array:
        """Return the mean of the boosted TRFs, one for each of the `partitions`.

        Each is fitted on the other partitions, and stopped early by the error on its own.
        As in the paper, predictors and outputs are scaled by their mean absolute deviation, so
        that a step is the same for them all.
        """
        rows = np.any(partitions, axis=0)
        centred = self.predictors - self.predictors[rows].mean(axis=0)
        scales = np.abs(centred[rows]).mean(axis=0) + 1e-30
        splits = [StoppingSplit(train=rows & ~stop, stop=stop) for stop in partitions]
        booster = Booster(centred / scales, len(self.lags), splits, step, error)

        n_outputs = self.to_outputs.shape[1]
        jobs = np.array_split(self.to_outputs, math.ceil(n_outputs / OUTPUTS_PER_JOB), axis=1)
        parts = workers.map(partial(_boost_outputs, booster, data.brain, rows), jobs, threads=True)
        trfs = np.concatenate(parts, axis=2) / scales[:, None]  # lags × features × outputs
        return trfs.reshape(-1, n_outputs)

    def correlations(self, trfs: Array, sums: CrossProducts) -> Array:
        """Return each output's correlation with its prediction."""
        norms = np.sqrt(output_energy(self.to_outputs, sums.yy) + 1e-300)
        return scaled_correlations(trfs[None], sums.xx, sums.xy @ self.to_outputs)[0] / norms


def build_design(data: Dataset, lags: tuple[float, float], inverse: Any) -> ForwardDesign:
    """Return the design for the channels or, given an MNE `inverse` operator, for its sources."""
    samples = lag_range(lags, data.rate)
    to_outputs = np.eye(data.brain.shape[1])
    positions = None
    units = reciprocal(data.gains)
    if inverse is not None:
        filters, positions = read_inverse_matrix(inverse, data.sensors)
        to_outputs = filters * reciprocal(data.gains)[:, None]
        units = np.full(to_outputs.shape[1], np.abs(to_outputs).max())
        to_outputs /= units
    if len(samples) * data.speech.shape[1] > MAX_WEIGHTS:
        raise InputError(f"Lags times features must be at most {MAX_WEIGHTS}. Lower the rate.")
    if samples[0] >= 0:
        predictors = delayed(data.speech, samples[0])
    else:
        predictors = np.roll(data.speech, samples[0], axis=0)
    return ForwardDesign(predictors, samples, to_outputs, positions, units)


def partition_speech(data: Dataset, n_partitions: int) -> list[Array]:
    """Divide the training rows by their speech, so that its repeats never lie on both sides."""
    rows = data.training_rows()
    numbers = Splitter.evenly(data.speech_index[rows], n_partitions).numbers(data.speech_index)
    return [rows & (numbers == number) for number in np.unique(numbers[rows])]


def _boost_outputs(booster: Booster, brain: Array, rows: Array, to_outputs: Array) -> Array:
    outputs = brain @ to_outputs.astype(np.float32)
    outputs -= outputs[rows].mean(axis=0)
    scales = np.abs(outputs[rows]).mean(axis=0)
    return booster.fit(outputs / (scales + 1e-30)).mean(axis=0) * scales
