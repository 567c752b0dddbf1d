"""Fitting a mixture of robust CCAs: where it starts, and when it has converged."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtdecode.models.methods.koskinen.side import first_guess
from rtdecode.models.methods.koskinen.variational import (
    Assignment,
    ClusterSums,
    Mixture,
    likeliest_dofs,
    side_columns,
)
from rtdecode.support.arrays import Array

FIRST_LOG_SCALE = -0.1  # ⟨log u⟩ at a ν of about 10


class FittedMixture(NamedTuple):
    mixture: Mixture
    bounds: list[float]  # after each pass
    has_converged: bool


def fit_mixture(
    data: Array, start: Assignment, loadings: Sequence[Array], tolerance: float, max_passes: int
) -> FittedMixture:
    """Update the parameters and the assignment in turn, until the bound stops rising.

    Parameters
    ----------
    data : array, shape (n_samples, n_inputs + 1)
        The sides, and last a column of 1.
    start : Assignment
        A first guess of each sample's cluster and scale.
    loadings : sequence of array, each of shape (n_side_inputs, n_latent)
        A first guess of each side's W.
    tolerance : float
        The fit has converged when a pass raises the bound by less than this, in nats a sample.
    max_passes : int
        It stops after so many in any case.
    """
    sums = start.sums(data)
    mixture = first_mixture(sums, loadings)
    bounds: list[float] = []
    while True:
        mixture = mixture.updated(sums)
        assignment = mixture.assign(data)
        bounds.append(mixture.lower_bound(assignment))
        has_converged = len(bounds) > 1 and bounds[-1] - bounds[-2] < tolerance * len(data)
        if has_converged or len(bounds) == max_passes:
            return FittedMixture(mixture, bounds, has_converged)
        sums = assignment.sums(data)


def certain_assignment(clusters: Array, n_clusters: int) -> Assignment:
    """Put each sample wholly in the cluster that is given for it, with a scale of 1."""
    responsibilities = np.eye(n_clusters)[clusters].T
    scales = np.ones_like(responsibilities)
    return Assignment(responsibilities, scales, FIRST_LOG_SCALE * scales, -math.inf)


def first_mixture(sums: ClusterSums, loadings: Sequence[Array]) -> Mixture:
    """Return a mixture in which each cluster has its own mean and noise, but the same loadings."""
    weights = sums.moments[:, -1:, -1:]
    sides = []
    for w, inputs in zip(loadings, side_columns(map(len, loadings)), strict=True):
        # The priors count as one sample for the mean, and as one for each input for the noise.
        mean = sums.moments[:, inputs, -1:] / (weights + 1)
        scatter = sums.moments[:, inputs, inputs] - weights * mean * mean.mT
        prior_dof = len(w) + 1
        dofs = prior_dof + sums.counts[:, None, None]
        covariance = (scatter + prior_dof * np.eye(len(w))) / dofs
        sides.append(first_guess(w, mean, covariance, sums.counts))
    return Mixture(tuple(sides), sums.counts / sums.counts.sum(), likeliest_dofs(sums))
