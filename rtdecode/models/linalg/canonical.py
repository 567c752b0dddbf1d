"""Canonical correlation analysis (CCA), of two sets of signals or of several."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from rtdecode.models.linalg.covariance import (
    CrossProducts,
    principal_axes,
    ridged,
    signs_of_peaks,
    with_fixed_signs,
)
from rtdecode.support.arrays import Array


def solve_cca(
    sums: CrossProducts, x_ridge: float, y_ridge: float, n_components: int
) -> tuple[Array, Array]:
    """Return the a and b that maximise aᵀXᵀYb, where aᵀ(XᵀX + λI)a = bᵀ(YᵀY + μI)b = I.

    λ and μ are the ridges times the mean eigenvalue of their side. With the Cholesky factors
    XᵀX + λI = LLᵀ and YᵀY + μI = MMᵀ, the singular vectors of L⁻¹ XᵀY M⁻ᵀ are Lᵀa and Mᵀb.

    Returns
    -------
    a : array, shape (n_x, n_components)
    b : array, shape (n_y, n_components)
        The strongest pair first, with the sign that makes the largest value of b positive.
    """
    x_root = linalg.cholesky(ridged(sums.xx, x_ridge), lower=True, check_finite=False)
    y_root = linalg.cholesky(ridged(sums.yy, y_ridge), lower=True, check_finite=False)
    y_whitened = linalg.solve_triangular(y_root, sums.xy.T, lower=True).T
    both_whitened = linalg.solve_triangular(x_root, y_whitened, lower=True, check_finite=False)
    left, _, right = np.linalg.svd(both_whitened, full_matrices=False)
    a = linalg.solve_triangular(x_root, left[:, :n_components], lower=True, trans="T")
    b = linalg.solve_triangular(y_root, right[:n_components].T, lower=True, trans="T")
    signs = signs_of_peaks(b)
    return a * signs, b * signs


def solve_mcca(sets: Sequence[Array], max_rank: int | None = None) -> tuple[list[Array], Array]:
    """Find what several sets of signals share, by multiway CCA (de Cheveigné et al., 2019).

    Each set is whitened, and a PCA of them all side by side finds the directions that they have in
    common. Shared component k is Σ set @ filters[:, k], over the sets.

    Parameters
    ----------
    sets : sequence of array, each of shape (n_samples, n_channels)
    max_rank : int, optional
        How many principal components of each set are kept; by default all.

    Returns
    -------
    filters : list of array, each of shape (n_channels, n_components)
    variances : array, shape (n_components,)
        Falling. It is the number of sets for a component that all have, and 1 for one of its own.
    """
    whiteners = []
    for samples in sets:
        axes = principal_axes(samples, np.ones(len(samples), bool), max_rank or samples.shape[1])
        spreads = np.sqrt(((samples @ axes) ** 2).mean(axis=0))
        whiteners.append(axes / spreads)
    white = np.hstack(
        [samples @ whitener for samples, whitener in zip(sets, whiteners, strict=True)]
    )
    variances, rotation = np.linalg.eigh(white.T @ white / len(white))
    rotation = with_fixed_signs(rotation[:, ::-1])
    edges = np.cumsum([whitener.shape[1] for whitener in whiteners])[:-1]
    filters = [
        whitener @ part for whitener, part in zip(whiteners, np.split(rotation, edges), strict=True)
    ]
    return filters, variances[::-1]
