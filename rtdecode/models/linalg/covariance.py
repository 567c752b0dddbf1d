"""Covariances of lagged signals, without building the lag matrix.

The lag matrix X of a signal x, which is samples × channels, has the rows

    X[t] = x[t], x[t − 1], ..., x[t − n_lags + 1]    side by side.
"""

from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np

from rtdecode.support.arrays import Array, true_runs

RANK_TOLERANCE = 1e-6  # of the largest eigenvalue; the signal is stored in single precision
PIECE = 1 << 14  # samples that are converted to double precision at a time


@dataclass(frozen=True, eq=False)
class Additive:
    """Sufficient statistics: sums over samples, which add and subtract field by field."""

    def __add__(self, other: Self) -> Self:
        names = [each.name for each in fields(self)]
        return type(self)(*(getattr(self, name) + getattr(other, name) for name in names))

    def __sub__(self, other: Self) -> Self:
        names = [each.name for each in fields(self)]
        return type(self)(*(getattr(self, name) - getattr(other, name) for name in names))

    @classmethod
    def total(cls, parts: "tuple[Self, ...] | list[Self]") -> Self:
        """Return the sum of one or more parts."""
        return sum(parts[1:], parts[0])


@dataclass(frozen=True, eq=False)
class CrossProducts(Additive):
    """XᵀX, XᵀY and YᵀY over `n_samples` rows of two centred signals.

    A regression of Y on X needs no YᵀY, and leaves it empty.
    """

    xx: Array
    xy: Array
    n_samples: int
    yy: Array = field(default_factory=lambda: np.zeros((0, 0)))

    @classmethod
    def of(cls, x: Array, x_lags: int, y: Array, y_lags: int, rows: Array) -> Self:
        """Return all three products of two lagged signals, as `lagged_products` describes."""
        yy = lagged_products(y, y_lags, y, y_lags, rows)
        xx = lagged_products(x, x_lags, x, x_lags, rows)
        return cls(xx, lagged_products(x, x_lags, y, y_lags, rows), int(rows.sum()), yy)

    @classmethod
    def for_regression(cls, x: Array, x_lags: int, y: Array, rows: Array) -> Self:
        """Return XᵀX and XᵀY, for the regression of a signal y on the lagged x."""
        xx = lagged_products(x, x_lags, x, x_lags, rows)
        return cls(xx, lagged_products(x, x_lags, y, 1, rows), int(rows.sum()))

    def correlations(self, a: Array, b: Array) -> Array:
        """Return the correlation of Xa with Yb, for each column of `a` and `b`."""
        x_norms = np.sqrt(output_energy(a, self.xx) + 1e-30)
        y_norms = np.sqrt(output_energy(b, self.yy) + 1e-30)
        return (a * (self.xy @ b)).sum(axis=0) / x_norms / y_norms

    def squared_error(self, weights: Array) -> float:
        """Return |Y − X W|² − |Y|² for the `weights` W. The constant |Y|² needs no YᵀY."""
        return float((weights * (self.xx @ weights - 2 * self.xy)).sum())


def lagged_products(x: Array, x_lags: int, y: Array, y_lags: int, rows: Array) -> Array:
    """Return XᵀY for the lag matrices of two signals.

    XᵀY is made of a block for each pair of lags. Block (i + 1, j + 1) is block (i, j) with each
    run of rows moved back one sample, so the two differ only by the products at the runs' ends.
    Only the first row and column of blocks need a pass over the data.

    Parameters
    ----------
    x, y : array, shape (n_samples, n_x) and (n_samples, n_y)
    x_lags, y_lags : int
        How many lags each has, counting lag 0.
    rows : array of bool, shape (n_samples,)
        The rows to sum over. None of them may reach before the first sample.

    Returns
    -------
    array, shape (x_lags * n_x, y_lags * n_y)
    """
    runs = true_runs(rows)
    blocks = _first_blocks(x, x_lags, y, y_lags, runs)
    if min(x_lags, y_lags) > 1 and len(runs):
        # Moving a run back adds the sample before its start, and drops its last one.
        ends = runs.reshape(-1, 1)
        signs = np.tile([1.0, -1.0], len(runs))[:, None, None]
        x_at_ends = x[ends - np.arange(1, x_lags)] * signs
        y_at_ends = y[ends - np.arange(1, y_lags)].astype(np.float64)
        blocks[1:, :, 1:] = np.tensordot(x_at_ends, y_at_ends, (0, 0))
        for i in range(1, x_lags):
            blocks[i, :, 1:] += blocks[i - 1, :, :-1]
    return blocks.reshape(x_lags * x.shape[1], -1)


def _first_blocks(x: Array, x_lags: int, y: Array, y_lags: int, runs: Array) -> Array:
    """Return x_lags × n_x × y_lags × n_y, filled in only where one of the lags is 0."""
    blocks = np.zeros((x_lags, x.shape[1], y_lags, y.shape[1]))
    is_symmetric = x is y and x_lags == y_lags
    n_before = max(x_lags, y_lags) - 1
    for first, last in runs:
        for start in range(first, last, PIECE):
            n_rows = min(PIECE, last - start)
            x_piece = x[start - n_before : start + n_rows].astype(np.float64)
            # Given the same array twice, BLAS does half the work.
            y_piece = x_piece if y is x else y[start - n_before : start + n_rows].astype(np.float64)
            for j in range(y_lags):
                blocks[0, :, j] += x_piece[n_before:].T @ y_piece[n_before - j :][:n_rows]
            if not is_symmetric:
                for i in range(1, x_lags):
                    blocks[i, :, 0] += x_piece[n_before - i :][:n_rows].T @ y_piece[n_before:]
    if is_symmetric:
        blocks[1:, :, 0] = blocks[0, :, 1:].transpose(1, 2, 0)
    return blocks


def principal_axes(samples: Array, rows: Array, max_components: int) -> Array:
    """Return channels × components: the leading PCA axes of `rows`, no more than their rank."""
    eigenvalues, axes = np.linalg.eigh(lagged_products(samples, 1, samples, 1, rows))
    rank = np.count_nonzero(eigenvalues > RANK_TOLERANCE * eigenvalues[-1])
    strongest_first = axes[:, ::-1]
    return with_fixed_signs(strongest_first[:, : min(rank, max_components)])


def with_fixed_signs(vectors: Array) -> Array:
    """Fix each column's sign by one arbitrary direction, so that rounding cannot flip it."""
    direction = np.cos(np.arange(len(vectors)))
    return vectors * np.sign(direction @ vectors)


def signs_of_peaks(vectors: Array) -> Array:
    """Return the sign of each column's largest value."""
    peaks = np.abs(vectors).argmax(axis=0)
    return np.sign(vectors[peaks, np.arange(vectors.shape[1])])


def ridged(covariance: Array, ridge: float) -> Array:
    """Return C + λI, where λ is `ridge` times the mean eigenvalue of C.

    For C = 0, as in a fold with only silence, λ is the ridge itself.
    """
    result = covariance.copy()
    result[np.diag_indices_from(result)] += ridge * (np.trace(result) / len(result) or 1.0)
    return result


def output_energy(weights: Array, xx: Array) -> Array:
    """Return |Xw|² = wᵀ XᵀX w for each column w of `weights`."""
    return (weights * (xx @ weights)).sum(axis=0)


def with_unit_variance(weights: Array, xx: Array, n_samples: float) -> Array:
    """Scale each column w of `weights` so that Xw has a variance of 1. X is centred."""
    variances = output_energy(weights, xx) / n_samples
    return weights / np.sqrt(variances + 1e-60)
