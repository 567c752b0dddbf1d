"""The few directions of a wide group of features that predict the brain.

With X for the group's standardised columns, C for their covariance and Z for the whitened signal,

    G[τ] = Σ w X[t − τ]ᵀ Z[t]        columns × components, for each lag τ

1. X is whitened by (C + λ I)^−½. The λ keeps faint directions, which are many, from being blown up.
2. A few spatial directions S of Z are taken: those of the response to the narrow features, and
   those in which G itself is largest. The other components would only add noise.
3. The directions are the leading eigenvectors of Σ_τ G[τ] S Sᵀ G[τ]ᵀ, with the lags weighted by the
   prior of `response`.

G adds up over the folds, so that any of them can be left out.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from rtdecode.dsp.stage import Chain, Stage
from rtdecode.models.linalg.covariance import with_fixed_signs
from rtdecode.models.methods.matched.response import prior_variances
from rtdecode.models.training.conditioning import CONSTANT_FEATURE, first_rows
from rtdecode.models.training.dataset import Dataset
from rtdecode.models.training.folds import Fold
from rtdecode.models.training.training_set import TrainingSet
from rtdecode.support.arrays import Array

N_DIRECTIONS = 8  # of each group, at most
N_SPATIAL = 2  # directions of each of the two kinds
SHRINKAGE = 1.0  # λ, beside the columns' variance of 1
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
    """The size of every column, and the covariance within each group. These need no brain.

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
    """Each fold's G for every wide group.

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
        variances = prior_variances(np.array(lags) / training.rate)
        self._lag_weights = np.sqrt(variances).astype(np.float32)
        self._whiteners = [_whitener(covariance) for covariance in spreads.covariances]
        data = folds[0].data
        shape = len(spreads.gains), len(lags), data.brain.shape[1]
        self._products = {fold: np.zeros(shape, np.float32) for fold in folds}
        gains = spreads.gains.astype(np.float32)
        for first_row, piece in feature_pieces(training, stages):
            later = first_row + np.arange(len(piece))[:, None] + lags  # samples × lags
            for fold, total in self._products.items():
                total += _products(piece * gains, later, data, fold).reshape(shape)

    def of(self, folds: Sequence[Fold], spatial: Array) -> list[Array]:
        """Return each group's columns × N_DIRECTIONS, which give outputs of unit variance.

        They rest on these `folds` alone. `spatial` has the narrow features' strongest directions.
        """
        total = self._lag_weights[:, None] * sum(self._products[fold] for fold in folds)
        found = []
        for group, whitener, covariance in zip(
            self._groups, self._whiteners, self._spreads.covariances, strict=True
        ):
            products = np.tensordot(whitener, total[group], axes=1)  # columns × lags × components
            by_component = products.reshape(-1, products.shape[2])
            own = _leading(by_component.T @ by_component, N_SPATIAL)
            subspace = linalg.orth(np.hstack([spatial[:, :N_SPATIAL], own]))
            by_column = (products @ subspace).reshape(len(products), -1)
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


def _whitener(covariance: Array) -> Array:
    variances, axes = np.linalg.eigh(covariance)
    return (axes / np.sqrt(variances + SHRINKAGE) @ axes.T).astype(np.float32)


def _leading(matrix: Array, n_vectors: int) -> Array:
    return np.linalg.eigh(matrix)[1][:, ::-1][:, :n_vectors]


def _leading_of_few(vectors: Array, n_vectors: int) -> Array:
    """Return the leading eigenvectors of `vectors` times its transpose, without forming that."""
    return with_fixed_signs(np.linalg.svd(vectors, full_matrices=False)[0][:, :n_vectors])
