"""Supervised dimension reduction: the few directions of a wide group that predict the brain.

A *wide group* is a speech feature with many columns. With X for its standardised columns, C for
their covariance and Z for the whitened signal,

    G[τ] = Σ w X[t − τ]ᵀ Z[t]        columns × components, for each lag τ

1. X is whitened by (C + λ I)^−½. The λ keeps faint directions, which are many, from being blown up.
2. A few spatial directions S of Z are taken: those of the response to the narrow features, and
   those in which G itself is largest. The other components would only add noise.
3. The directions are the leading eigenvectors of Σ_τ G[τ] S Sᵀ G[τ]ᵀ, with the lags weighted by the
   prior of `response`.

Before steps 2 and 3, each row of G is weighted by how far it can be trusted. So a few columns that
stand out are not lost in the summed noise of hundreds that say nothing.

G adds up over the folds, so that any of them can be left out. Each fold's G omits the gaps of
all its neighbours, and so serves for any test.
"""

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np
from scipy import linalg, stats

from rtdecode.dsp.stage import Chain, Stage
from rtdecode.methods.matched.response import prior_variances
from rtdecode.models.linalg.covariance import with_fixed_signs
from rtdecode.support.arrays import Array
from rtdecode.training.conditioning import CONSTANT_FEATURE, first_rows
from rtdecode.training.dataset import Dataset
from rtdecode.training.folds import Fold
from rtdecode.training.training_set import TrainingSet

N_DIRECTIONS = 8  # of each group, at most
N_SPATIAL = 2  # directions of each of the two kinds
SHRINKAGE = 1.0  # λ, beside the columns' variance of 1
STANDS_OUT = 4.0  # standard deviations above the usual column, for one to be trusted by itself
LEAST_SHARED = 0.05  # the signal-to-noise ratio that every column is taken to have at least
PIECE = 2048  # samples of the features that are held at a time


def feature_pieces(training: TrainingSet, stages: Sequence[Stage]) -> Iterator[tuple[int, Array]]:
    """Yield the output of speech stages in pieces, each with the row of its Dataset."""
    for trial, first_row in zip(
        training.trials, first_rows(training.trials, training.rate), strict=True
    ):
        chain = Chain(stages, trial.speech.shape[1])
        for start in range(0, len(trial.speech), PIECE):
            piece = np.ascontiguousarray(trial.speech[start : start + PIECE])
            yield first_row + start, chain.process(piece, np.ones(len(piece), np.float32))


class Spreads:
    """The scale of every speech column, and the covariance within each wide group.

    These do not depend on the brain signal.

    Attributes
    ----------
    gains : array, shape (n_columns,)
        They bring each column to a variance of 1; 0 for one that is constant.
    covariances : list of array
        Of each group, after those gains.
    """

    def __init__(self, training: TrainingSet, stages: Sequence[Stage]) -> None:
        groups = list(training.wide_groups.values())
        n_samples = 0
        squares = np.zeros(max(group.stop for group in training.columns.values()))
        products = [np.zeros((group.stop - group.start,) * 2) for group in groups]
        for _, piece in feature_pieces(training, stages):
            piece = piece.astype(float)
            n_samples += len(piece)
            squares += (piece**2).sum(axis=0)
            for total, group in zip(products, groups, strict=True):
                total += piece[:, group].T @ piece[:, group]
        spreads = np.sqrt(squares / max(n_samples, 1))
        floors = np.full(len(spreads), CONSTANT_FEATURE)
        for group in groups:  # which may be in any unit
            floors[group] = CONSTANT_FEATURE * spreads[group].max()
        self.gains = np.divide(1, spreads, np.zeros(len(spreads)), where=spreads > floors)
        self.covariances = [
            total / max(n_samples, 1) * np.outer(self.gains[group], self.gains[group])
            for total, group in zip(products, groups, strict=True)
        ]


class Directions:
    """Each fold's cross-products G for every wide group, from which directions are fitted.

    Parameters
    ----------
    training : TrainingSet
    stages : sequence of Stage
        They give all its columns, band-passed.
    spreads : Spreads
    folds : sequence of Fold
        Of its whitened data.
    lags : range
    """

    def __init__(
        self,
        training: TrainingSet,
        stages: Sequence[Stage],
        spreads: Spreads,
        folds: Sequence[Fold],
        lags: range,
    ) -> None:
        self._spreads = spreads
        self._groups = list(training.wide_groups.values())
        self._whiteners = [_whitener(covariance) for covariance in spreads.covariances]
        data = folds[0].data
        shape = len(spreads.gains), len(lags), data.brain.shape[1]
        self._products = {fold.number: np.zeros(shape, np.float32) for fold in folds}
        cores = [reduce(Fold.trimmed, fold.neighbours, fold) for fold in folds]
        gains = spreads.gains.astype(np.float32)
        for first_row, piece in feature_pieces(training, stages):
            later = first_row + np.arange(len(piece))[:, None] + lags  # samples × lags
            for core in cores:
                products = _products(piece * gains, later, data, core)
                self._products[core.number] += products.reshape(shape)

        lag_weights = np.sqrt(prior_variances(np.array(lags) / training.rate))
        for total in self._products.values():
            total *= lag_weights[:, None]
            for group, whitener in zip(self._groups, self._whiteners, strict=True):
                total[group] = np.tensordot(whitener, total[group], axes=1)

    def of(self, folds: Sequence[Fold], spatial: Array) -> list[Array]:
        """Return each group's columns × N_DIRECTIONS, which give outputs of unit variance.

        They rest on these `folds` alone. `spatial` has the narrow features' strongest directions.
        """
        found = []
        for group, whitener, covariance in zip(
            self._groups, self._whiteners, self._spreads.covariances, strict=True
        ):
            by_fold = [self._products[fold.number][group] for fold in folds]
            products = _trusted_sum(by_fold)  # columns × lags × components
            by_component = products.reshape(-1, products.shape[2])
            own = _leading(by_component.T @ by_component, N_SPATIAL)
            subspace = linalg.orth(np.hstack([spatial[:, :N_SPATIAL], own]))
            in_subspace = _trusted_sum([of_fold @ subspace for of_fold in by_fold])
            by_column = in_subspace.reshape(len(in_subspace), -1)
            directions = whitener @ _leading_of_few(by_column, N_DIRECTIONS)
            sizes = np.sqrt((directions * (covariance @ directions)).sum(axis=0).clip(min=0))
            directions *= np.divide(1, sizes, np.zeros(len(sizes)), where=sizes > 1e-4)
            directions *= self._spreads.gains[group, None]
            found.append(np.pad(directions, [(0, 0), (0, N_DIRECTIONS - directions.shape[1])]))
        return found


def _products(features: Array, later: Array, data: Dataset, fold: Fold) -> Array:
    """Return columns × (lags · components): Σ w X[t]ᵀ Z[t + τ], where t + τ is in the fold."""
    counts = (later < len(fold.rows)) & fold.rows.take(later, mode="clip")
    rows = np.flatnonzero(counts.any(axis=1))
    weights = data.weights.take(later[rows], mode="clip") * counts[rows]
    lagged = data.brain.take(later[rows], axis=0, mode="clip") * weights[:, :, None]
    return features[rows].T @ lagged.reshape(len(rows), later.shape[1] * data.brain.shape[1])


def _trusted_sum(by_fold: Sequence[Array]) -> Array:
    """Add up the folds' columns × lags × components, with a Wiener gain for each column.

    The gain is s / (1 + s), for a column's signal-to-noise ratio s. Its noise is what differs
    between the n folds' rows g:

        s = ‖Σ g‖² / noise − 1,    with noise = n / (n − 1) · Σ ‖g − mean g‖²

    One column's s is too uncertain to go by, so all share that of the median column, and each adds
    only what it has beyond luck. Where none stands out, the gains are equal.
    """
    total: Array = np.sum(by_fold, axis=0)
    n_folds = len(by_fold)
    if n_folds < 2:
        return total
    mean = total / n_folds
    scatters = [((of_fold - mean) ** 2).sum(axis=(1, 2)) for of_fold in by_fold]
    noise = np.sum(scatters, axis=0) * n_folds / (n_folds - 1)
    varies = noise > CONSTANT_FEATURE * noise.max()
    if not varies.any():
        return total
    ratios = (total[varies] ** 2).sum(axis=(1, 2)) / noise[varies] - 1
    usual = np.median(ratios)
    by_luck = STANDS_OUT * stats.median_abs_deviation(ratios, scale="normal")
    s = np.full(len(total), max(usual, LEAST_SHARED), total.dtype)
    s[varies] += (ratios - usual - by_luck).clip(min=0)
    return total * (s / (1 + s))[:, None, None]


def _whitener(covariance: Array) -> Array:
    variances, axes = np.linalg.eigh(covariance)
    return (axes / np.sqrt(variances + SHRINKAGE) @ axes.T).astype(np.float32)


def _leading(matrix: Array, n_vectors: int) -> Array:
    return np.linalg.eigh(matrix)[1][:, ::-1][:, :n_vectors]


def _leading_of_few(vectors: Array, n_vectors: int) -> Array:
    """Return the leading eigenvectors of `vectors` times its transpose, without forming that."""
    return with_fixed_signs(np.linalg.svd(vectors, full_matrices=False)[0][:, :n_vectors])
