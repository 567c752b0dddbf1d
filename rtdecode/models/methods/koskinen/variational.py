"""A Bayesian mixture of robust CCAs, by variational inference (Viinikanoja et al., 2010).

Each sample belongs to cluster k with the probability πₖ. There it has

    a scale            u ~ Gamma(νₖ / 2, νₖ / 2)
    latent variates    t ~ N(0, I / u)
    two sides          x ~ N(W t + μ, (u Ψ)⁻¹), each with parameters of its own; see `side`

Without u this is probabilistic CCA. With it, the noise has Student's t distribution, so outliers
count less. π and ν are point estimates. Fitting alternates between two steps:

    assign   each sample's responsibilities, which are its probabilities of each cluster, and its u
    update   t and all the parameters, from weighted sums of the samples

The data are rows of [brain side, speech side, 1], so one matrix of moments has all those sums.
With one side alone, the model is a mixture of Student's t distributions.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln

from rtdecode.models.methods.koskinen.side import (
    Side,
    SideSums,
    log_det,
    update_side,
)
from rtdecode.support.arrays import Array

BRAIN = 0
SPEECH = 1
DOFS = np.geomspace(2.5, 200, 64)  # the values that ν may take
NEGLIGIBLE = 1e-6  # a sample's weight in a cluster, below which it is left out of the moments


class ClusterSums(NamedTuple):
    """What the parameters need of the data, for each cluster."""

    counts: Array  # Σ responsibility
    moments: Array  # Σ responsibility × ⟨u⟩ × row rowᵀ
    log_scales: Array  # Σ responsibility × ⟨log u − u⟩


class Assignment(NamedTuple):
    """q of each sample's cluster and scale. The arrays are clusters × samples."""

    responsibilities: Array
    scales: Array  # ⟨u⟩
    log_scales: Array  # ⟨log u⟩
    log_likelihood: float  # its lower bound, given the parameters' posterior

    def sums(self, data: Array) -> ClusterSums:
        return ClusterSums(
            counts=self.responsibilities.sum(axis=1),
            moments=_weighted_moments(data, self.responsibilities * self.scales),
            log_scales=(self.responsibilities * (self.log_scales - self.scales)).sum(axis=1),
        )


class Latent(NamedTuple):
    """q(t) given some of the sides: its mean is (x − μ) @ filters, and its covariance this / u."""

    filters: Array  # clusters × inputs × latent
    covariance: Array  # clusters × latent × latent


class Density(NamedTuple):
    """For each cluster, its share times its Student's t density of d inputs:

    log p = constant − (ν + d) / 2 × log(ν + uncertainty + |(x − mean) @ whitener|²)
    """

    means: Array
    whiteners: Array
    dofs: Array
    uncertainties: Array
    constants: Array


@dataclass(frozen=True, eq=False)
class Mixture:
    sides: tuple[Side, ...]
    shares: Array  # π
    dofs: Array  # ν

    def latent(self, only: int | None = None) -> Latent:
        """Return q(t) given all sides, or `only` one. Its precision is I + Σ ⟨WᵀΨW⟩ over them."""
        sides = self.sides if only is None else [self.sides[only]]
        n_latent = sides[0].loadings.mean.shape[2]
        covariance = np.linalg.inv(np.eye(n_latent) + sum(side.latent_precision for side in sides))
        weighted_loadings = np.hstack([side.precision @ side.loadings.mean for side in sides])
        return Latent(weighted_loadings @ covariance, covariance)

    def density(self, only: int | None = None) -> Density:
        """Return the density of all sides, or of `only` one, with t and u integrated out."""
        sides = self.sides if only is None else [self.sides[only]]
        filters, covariance = self.latent(only)
        # By Woodbury's identity, the precision is that of the noise less what t explains.
        precision = -filters @ np.linalg.inv(covariance) @ filters.mT
        for side, inputs in zip(sides, side_columns(side.n_inputs for side in sides), strict=True):
            precision[:, inputs, inputs] += side.precision

        d = precision.shape[1]
        dofs = self.dofs
        log_determinant = sum(side.log_det_precision for side in sides) + log_det(covariance)
        of_students_t = (
            gammaln((dofs + d) / 2)
            - gammaln(dofs / 2)
            + dofs / 2 * np.log(dofs)
            - d / 2 * math.log(math.pi)
        )
        return Density(
            means=_means(sides),
            whiteners=np.linalg.cholesky(precision),
            dofs=dofs,
            uncertainties=np.sum([side.offset_uncertainty for side in sides], axis=0),
            constants=np.log(self.shares + 1e-300) + log_determinant / 2 + of_students_t,
        )

    def assign(self, data: Array) -> Assignment:
        """Return each sample's responsibilities and ⟨u⟩.

        q(u) is a gamma distribution with the shape (ν + d) / 2 and the rate (ν + distance²) / 2.
        """
        density = self.density()
        distances = []
        for matrix in _on_rows(density.whiteners, density.means).astype(data.dtype):
            whitened = matrix.T @ data.T
            distances.append(np.einsum("it,it->t", whitened, whitened))
        shapes = (self.dofs + density.means.shape[1])[:, None] / 2
        rates = ((self.dofs + density.uncertainties)[:, None] + np.array(distances)) / 2
        log_rates = np.log(rates)

        log_densities = density.constants[:, None] - shapes * (math.log(2) + log_rates)
        highest = log_densities.max(axis=0)
        densities = np.exp(log_densities - highest)
        totals = densities.sum(axis=0)
        return Assignment(
            responsibilities=densities / totals,
            scales=shapes / rates,
            log_scales=digamma(shapes) - log_rates,
            log_likelihood=(highest + np.log(totals)).sum(),
        )

    def updated(self, sums: ClusterSums) -> "Mixture":
        """Update t and then every parameter. t is linear in the data, so the moments suffice."""
        filters, covariance = self.latent()
        to_latent = _on_rows(filters, _means(self.sides))
        with_t = sums.moments @ to_latent  # Σ row tᵀ
        # Cov t is `covariance` / u, so the weight u cancels and that part goes by the plain counts.
        tt = to_latent.mT @ with_t + sums.counts[:, None, None] * covariance

        sides = []
        columns = side_columns(side.n_inputs for side in self.sides)
        for side, inputs in zip(self.sides, columns, strict=True):
            side_sums = SideSums(
                counts=sums.counts,
                weight=sums.moments[:, -1, -1],
                x=sums.moments[:, inputs, -1:],
                t=with_t[:, -1:].mT,
                xx=sums.moments[:, inputs, inputs],
                xt=with_t[:, inputs],
                tt=tt,
            )
            sides.append(update_side(side, side_sums))
        return Mixture(tuple(sides), sums.counts / sums.counts.sum(), likeliest_dofs(sums))

    def lower_bound(self, assignment: Assignment) -> float:
        """Return the bound on the log evidence, which no step of the fit lowers."""
        return assignment.log_likelihood - sum(side.divergence() for side in self.sides)


def side_columns(sizes: Iterable[int]) -> list[slice]:
    """Return where each side's inputs stand in a row of the data."""
    return [slice(start, stop) for start, stop in pairwise(accumulate(sizes, initial=0))]


def _means(sides: Sequence[Side]) -> Array:
    return np.hstack([side.offset.mean[..., 0] for side in sides])


def _on_rows(matrices: Array, means: Array) -> Array:
    """Return matrices that take a row [x, 1] to (x − mean) @ matrix."""
    return np.hstack([matrices, -means[:, None] @ matrices])


def _weighted_moments(data: Array, weights: Array) -> Array:
    """Return Σ weight × row rowᵀ for each cluster, given clusters × samples of weights."""
    moments = []
    for of_cluster in weights:
        rows = np.flatnonzero(of_cluster > NEGLIGIBLE)
        weighted = data.take(rows, axis=0)
        weighted *= np.sqrt(of_cluster[rows]).astype(data.dtype)[:, None]
        moments.append(weighted.T @ weighted)
    return np.array(moments, np.float64)


def likeliest_dofs(sums: ClusterSums) -> Array:
    """Return the ν that maximises Σ responsibility × ⟨log Gamma(u | ν / 2, ν / 2)⟩."""
    halves = DOFS / 2
    of_normaliser = np.outer(sums.counts, halves * np.log(halves) - gammaln(halves))
    log_likelihoods = of_normaliser + np.outer(sums.log_scales, halves)
    return DOFS[log_likelihoods.argmax(axis=1)]
