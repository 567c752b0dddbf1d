"""Ridge regression: from sums of products, or with leave-out predictions in closed form.

    primal form   w = (XᵀX + λI)⁻¹ Xᵀy
    dual form     w = Xᵀ (XXᵀ + λI)⁻¹ y     the same, and smaller if X has fewer rows than columns

Everywhere, λ is a `ridge` times the mean eigenvalue of XᵀX, so that no result depends on the unit.

The residual maker M = I − X (XᵀX + λI)⁻¹ Xᵀ gives the errors My. If a block S of rows is left out
of the fit, the errors on it are M[S, S]⁻¹ (My)[S], so no refit is needed.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from rtdecode.models.linalg.covariance import ridged
from rtdecode.support.arrays import Array

# Iteration pays for its eigendecomposition if it saves this many Cholesky factorisations, and only
# for a few outputs, since its cost grows with them.
MIN_SOLUTIONS = 20
MAX_OUTPUTS = 3
TOLERANCE = 1e-6  # of the first residual
MAX_ITERATIONS = 40
TINY = 1e-300  # keeps an output that is all zero from giving 0 / 0

RANK_TOLERANCE = 1e-10  # of the largest eigenvalue


def solve_ridge(xx: Array, xy: Array, ridge: float) -> Array:
    """Solve a ridge regression by Cholesky factorisation. Return inputs × outputs of weights."""
    # The transpose is the same matrix, in the order that LAPACK can overwrite.
    factor = linalg.cho_factor(ridged(xx, ridge).T, overwrite_a=True, check_finite=False)
    return linalg.cho_solve(factor, xy, check_finite=False)


def scaled_correlations(weights: Array, xx: Array, xy: Array) -> Array:
    """Return r × |y|, where r is the correlation of Xw with y: wᵀXᵀy / √(wᵀXᵀXw).

    Parameters
    ----------
    weights : array, shape (n_solutions, n_inputs, n_outputs)
    xx, xy : array
        Of the data to test on.

    Returns
    -------
    array, shape (n_solutions, n_outputs)
    """
    xx_weights = np.tensordot(xx, weights, (1, 1)).swapaxes(0, 1)
    energies = np.einsum("sio,sio->so", weights, xx_weights)
    return (weights * xy).sum(axis=1) / np.sqrt(energies + 1e-30)


class RidgeGridSolver:
    """Solve for a grid of ridges, on each of several sets of data that are much alike.

    With much data, leaving out a fold changes XᵀX little but for its scale. So one
    eigendecomposition nearly solves every fold at every ridge, and conjugate gradients finish in a
    few steps with it as their preconditioner. That affects the speed, and not the result.

    Parameters
    ----------
    typical_xx : array, shape (n_inputs, n_inputs)
        An XᵀX like those that are to be solved.
    ridges : sequence of float
    n_sets, n_outputs : int
        How many sets there will be, and how many outputs each has.
    """

    def __init__(
        self, typical_xx: Array, ridges: Sequence[float], n_sets: int, n_outputs: int
    ) -> None:
        self._ridges = ridges
        self._iterates = n_sets * len(ridges) >= MIN_SOLUTIONS and n_outputs <= MAX_OUTPUTS
        if self._iterates:
            self._eigenvalues, self._axes = linalg.eigh(typical_xx.astype(np.float32), driver="evd")

    def solve(self, xx: Array, xy: Array) -> Array:
        """Return ridges × inputs × outputs of weights."""
        if self._iterates:
            weights = self._conjugate_gradients(xx, xy)
            if weights is not None:
                return weights
            self._iterates = False  # the sets are not alike enough
        return np.array([solve_ridge(xx, xy, ridge) for ridge in self._ridges])

    def _conjugate_gradients(self, xx: Array, xy: Array) -> Array | None:
        """Solve all systems at once, a row for each ridge and output. None if that is slow."""
        n_inputs, n_outputs = xy.shape
        lambdas = np.repeat(self._ridges, n_outputs)[:, None] * np.trace(xx) / n_inputs
        eigenvalues = np.maximum(self._eigenvalues, 0) * np.trace(xx) / self._eigenvalues.sum()
        inverse_eigenvalues = 1 / (eigenvalues + lambdas)

        def precondition(residuals: Array) -> Array:
            along_axes = residuals.astype(np.float32) @ self._axes
            return (along_axes * inverse_eigenvalues).astype(np.float32) @ self._axes.T

        residuals = np.tile(xy.T, (len(self._ridges), 1))
        weights = np.zeros_like(residuals)
        direction = precondition(residuals).astype(np.float64)
        size = first_size = _row_products(residuals, direction)
        for _ in range(MAX_ITERATIONS):
            if (size <= TOLERANCE**2 * first_size + TINY).all():
                return weights.reshape(len(self._ridges), n_outputs, n_inputs).mT
            effect = direction @ xx + lambdas * direction
            step = size / _row_products(direction, effect)
            weights = weights + step * direction
            residuals = residuals - step * effect
            correction = precondition(residuals)
            previous_size = size
            size = _row_products(residuals, correction)
            direction = correction + size / previous_size * direction
        return None


def _row_products(a: Array, b: Array) -> Array:
    return np.vecdot(a, b)[:, None] + TINY


class LeftOutRidge:
    """Ridge regression on the design matrix `x`, with leave-out errors in closed form.

    `x` is rows × inputs. A ridge is relative to the mean eigenvalue of XᵀX. `dual` forces the dual
    or the primal form; by default the smaller one is used.
    """

    def __init__(self, x: Array, dual: bool | None = None) -> None:
        n_rows, n_inputs = x.shape
        self._x = x
        self.is_dual = n_rows < n_inputs if dual is None else dual
        self._gram = x @ x.T if self.is_dual else x.T @ x
        self._mean_eigenvalue = np.trace(self._gram) / n_inputs
        eigenvalues, vectors = linalg.eigh(self._gram, driver="evd")
        kept = eigenvalues > RANK_TOLERANCE * eigenvalues[-1]
        self._eigenvalues = eigenvalues[kept]
        # The left singular vectors of X, rows × rank.
        if self.is_dual:
            self._basis = vectors[:, kept]
        else:
            self._basis = x @ (vectors[:, kept] / np.sqrt(self._eigenvalues))

    def weights(self, y: Array, ridges: Array, without: Array | None = None) -> Array:
        """Return inputs × outputs, with a ridge for each output, perhaps `without` some rows."""
        kept = np.ones(len(y), bool) if without is None else ~without
        if self.is_dual:
            gram = self._gram[np.ix_(kept, kept)]
            targets = y[kept]
        else:
            left_out = self._x[~kept]
            gram = self._gram - left_out.T @ left_out
            targets = self._x.T @ (y * kept[:, None])
        solved = np.empty(targets.shape)
        for ridge in np.unique(ridges):
            outputs = ridges == ridge
            factor = linalg.cho_factor(gram + ridge * self._mean_eigenvalue * np.eye(len(gram)))
            solved[:, outputs] = linalg.cho_solve(factor, targets[:, outputs])
        return self._x[kept].T @ solved if self.is_dual else solved

    def residual_maker(self, ridge: float, rows: Array | slice = slice(None)) -> Array:
        """Return the residual maker M, or its block for some rows."""
        root = self._basis[rows] * np.sqrt(self._shrinkage(ridge))
        return np.eye(len(root)) - root @ root.T

    def left_out_errors(self, y: Array, ridge: float, blocks: Sequence[Array]) -> Array:
        """Return rows × outputs: each row's error under the fit without its block of rows."""
        fitted = self._basis @ (self._shrinkage(ridge)[:, None] * (self._basis.T @ y))
        errors = y - fitted
        for rows in blocks:
            errors[rows] = np.linalg.solve(self.residual_maker(ridge, rows), errors[rows])
        return errors

    def _shrinkage(self, ridge: float) -> Array:
        return self._eigenvalues / (self._eigenvalues + ridge * self._mean_eigenvalue)
