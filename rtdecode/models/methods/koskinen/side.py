"""The posterior of one side's parameters in a mixture of robust CCAs; see `variational`.

A side is the brain's window or the speech's. Given the latent variates t and the scale u,

    x ~ N(W t + μ, (u Ψ)⁻¹)

with the priors, for data of d inputs that have a variance of about 1,

    column j of W ~ N(0, I / αⱼ)       αⱼ ~ Gamma(0.1, 0.1)
    μ ~ N(0, I)                        Ψ ~ Wishart(d + 1, I / (d + 1))

The relevances α prune the columns that are not needed. Every array has the clusters along its
first axis, and ⟨·⟩ is an expectation under the posterior.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln, multigammaln

from rtdecode.support.arrays import Array

ARD = 0.1  # both parameters of the prior on α, as in the paper
CERTAIN = 1e-6  # the variance that a first guess is given


class SideSums(NamedTuple):
    """Sums over the samples. In all but `counts`, each counts by its responsibility times ⟨u⟩."""

    counts: Array  # clusters: of the responsibilities alone
    weight: Array  # clusters
    x: Array  # clusters × inputs × 1
    t: Array  # clusters × latent × 1
    xx: Array  # clusters × inputs × inputs
    xt: Array  # clusters × inputs × latent
    tt: Array  # clusters × latent × latent


class Loadings(NamedTuple):
    """q(W). In the `basis`, which is the eigenbasis of Ψ, the rows of W are independent."""

    mean: Array  # clusters × inputs × latent
    basis: Array  # clusters × inputs × inputs
    row_covariances: Array  # clusters × inputs × latent × latent

    @property
    def column_powers(self) -> Array:
        """⟨|column j|²⟩, as clusters × latent."""
        return (self.mean**2).sum(axis=1) + diagonal(self.row_covariances).sum(axis=1)


class Offset(NamedTuple):
    """q(μ)"""

    mean: Array  # clusters × inputs × 1
    covariance: Array  # clusters × inputs × inputs


@dataclass(frozen=True, eq=False)
class Side:
    loadings: Loadings
    offset: Offset
    precision: Array  # ⟨Ψ⟩
    relevances: Array  # ⟨α⟩
    counts: Array  # the samples that Ψ rests on

    @property
    def n_inputs(self) -> int:
        return self.precision.shape[1]

    @cached_property
    def latent_precision(self) -> Array:
        """⟨WᵀΨW⟩, which is what this side adds to the precision of t."""
        w, basis, row_covariances = self.loadings
        along_basis = diagonal(basis.mT @ self.precision @ basis)
        uncertainty = np.einsum("ki,kiab->kab", along_basis, row_covariances)
        return w.mT @ self.precision @ w + uncertainty

    @cached_property
    def log_det_precision(self) -> Array:
        """⟨log |Ψ|⟩"""
        d = self.n_inputs
        dof = d + 1 + self.counts
        halves = (dof[:, None] - np.arange(d)) / 2
        return digamma(halves).sum(axis=1) + d * np.log(2 / dof) + log_det(self.precision)

    @property
    def offset_uncertainty(self) -> Array:
        """tr(Ψ Cov μ), which not knowing μ adds to every squared distance."""
        return (self.precision * self.offset.covariance).sum(axis=(1, 2))

    def divergence(self) -> float:
        """Return the Kullback–Leibler divergence of the posterior from the prior."""
        parts = (_of_relevances, _of_loadings, _of_offset, _of_precision)
        return float(sum(part(self).sum() for part in parts))


def first_guess(w: Array, mean: Array, covariance: Array, counts: Array) -> Side:
    """Begin with the same inputs × latent `w` in every cluster, and each one's own noise."""
    n_clusters = len(counts)
    n_inputs, n_latent = w.shape
    identities = np.tile(np.eye(n_inputs), (n_clusters, 1, 1))
    row_covariances = np.tile(CERTAIN * np.eye(n_latent), (n_clusters, n_inputs, 1, 1))
    return Side(
        loadings=Loadings(np.tile(w, (n_clusters, 1, 1)), identities, row_covariances),
        offset=Offset(mean, CERTAIN * identities),
        precision=np.linalg.inv(covariance),
        relevances=np.ones((n_clusters, n_latent)),
        counts=counts,
    )


def update_side(side: Side, sums: SideSums) -> Side:
    """Update W, α, μ and Ψ in turn, each given the latest of the others."""
    eigenvalues, basis = np.linalg.eigh(side.precision)
    loadings = update_loadings(side, sums, eigenvalues, basis)
    relevances = (ARD + side.n_inputs / 2) / (ARD + loadings.column_powers / 2)
    offset = update_offset(side, sums, loadings, eigenvalues)
    precision = update_precision(sums, loadings, offset)
    return Side(loadings, offset, precision, relevances, sums.counts)


def update_loadings(side: Side, sums: SideSums, eigenvalues: Array, basis: Array) -> Loadings:
    """Return q(W), given Ψ, μ and α.

    In the eigenbasis of Ψ, row i has the eigenvalue λᵢ, and

        covariance Sᵢ = (λᵢ Σ t tᵀ + diag α)⁻¹        mean = Sᵢ λᵢ Σ (x − μ)ᵢ t

    so no matrix larger than the latent space is inverted.
    """
    n_latent = sums.tt.shape[1]
    prior_precision = side.relevances[:, None, :, None] * np.eye(n_latent)
    data_precision = eigenvalues[..., None, None] * sums.tt[:, None]
    row_covariances = np.linalg.inv(data_precision + prior_precision)

    centred_xt = sums.xt - side.offset.mean * sums.t.mT
    targets = eigenvalues[..., None] * (basis.mT @ centred_xt)
    rows = (row_covariances @ targets[..., None])[..., 0]
    return Loadings(basis @ rows, basis, row_covariances)


def update_offset(side: Side, sums: SideSums, loadings: Loadings, eigenvalues: Array) -> Offset:
    """Return q(μ), with the covariance S = (I + weight × Ψ)⁻¹ and the mean S Ψ Σ (x − W t)."""
    basis = loadings.basis
    covariance = (basis / (1 + sums.weight[:, None] * eigenvalues)[:, None]) @ basis.mT
    mean = covariance @ side.precision @ (sums.x - loadings.mean @ sums.t)
    return Offset(mean, covariance)


def update_precision(sums: SideSums, loadings: Loadings, offset: Offset) -> Array:
    """Return ⟨Ψ⟩ = (d + 1 + count) ((d + 1) I + Σ ⟨e eᵀ⟩)⁻¹, for the errors e = x − W t − μ."""
    w, basis, row_covariances = loadings
    mu = offset.mean
    cross_terms = (sums.xt - mu * sums.t.mT) @ w.mT + sums.x * mu.mT
    of_offset = sums.weight[:, None, None] * (mu * mu.mT + offset.covariance)
    # ⟨W (Σ t tᵀ) Wᵀ⟩ has a part from not knowing W, which is diagonal in the basis.
    row_uncertainties = np.einsum("kiab,kab->ki", row_covariances, sums.tt)
    of_loadings = w @ sums.tt @ w.mT + (basis * row_uncertainties[:, None]) @ basis.mT
    scatter = sums.xx - cross_terms - cross_terms.mT + of_offset + of_loadings

    prior_dof = w.shape[1] + 1
    dof = (prior_dof + sums.counts)[:, None, None]
    return dof * np.linalg.inv(prior_dof * np.eye(w.shape[1]) + scatter)


def log_det(matrices: Array) -> Array:
    return np.linalg.slogdet(matrices)[1]


def diagonal(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


# The four parts of the divergence.


def _relevance_posterior(side: Side) -> tuple[float, Array]:
    """Return the shape and the rates of q(α), which is a gamma distribution."""
    shape = ARD + side.n_inputs / 2
    return shape, shape / side.relevances


def _of_relevances(side: Side) -> Array:
    """KL(Gamma(a, b) ‖ Gamma(c, c)) = (a − c) ψ(a) − log Γ(a)/Γ(c) + c log b/c + a (c/b − 1)"""
    shape, rates = _relevance_posterior(side)
    of_shape = (shape - ARD) * digamma(shape) - gammaln(shape) + gammaln(ARD)
    return of_shape + ARD * np.log(rates / ARD) + shape * (ARD / rates - 1)


def _of_loadings(side: Side) -> Array:
    """KL = (Σⱼ (⟨αⱼ⟩ ⟨|column j|²⟩ − d ⟨log αⱼ⟩ − d) − Σᵢ log |Sᵢ|) / 2, with Sᵢ of row i."""
    shape, rates = _relevance_posterior(side)
    log_relevances = digamma(shape) - np.log(rates)  # ⟨log α⟩
    columns = side.relevances * side.loadings.column_powers - side.n_inputs * (log_relevances + 1)
    return (columns.sum(axis=1) - log_det(side.loadings.row_covariances).sum(axis=1)) / 2


def _of_offset(side: Side) -> Array:
    """KL(N(m, S) ‖ N(0, I)) = (tr S + |m|² − d − log |S|) / 2"""
    mean, covariance = side.offset
    return ((diagonal(covariance) + mean[..., 0] ** 2 - 1).sum(axis=1) - log_det(covariance)) / 2


def _of_precision(side: Side) -> Array:
    """Return KL(Wishart(n, V) ‖ Wishart(n₀, V₀)), where ⟨Ψ⟩ = n V and V₀ = I / n₀.

    KL = ((n − n₀) (⟨log |Ψ|⟩ − d log 2) + tr(V₀⁻¹ ⟨Ψ⟩) − n d + n₀ log |V₀| − n log |V|) / 2
         + log Γ_d(n₀ / 2) − log Γ_d(n / 2)
    """
    d = side.n_inputs
    prior_dof = d + 1
    dof = prior_dof + side.counts
    of_determinant = (dof - prior_dof) * (side.log_det_precision - d * math.log(2))
    of_traces = prior_dof * diagonal(side.precision).sum(axis=1) - dof * d
    log_det_scale = log_det(side.precision) - d * np.log(dof)
    log_det_prior_scale = -d * math.log(prior_dof)
    of_scales = prior_dof * log_det_prior_scale - dof * log_det_scale
    of_gammas = multigammaln(prior_dof / 2, d) - multigammaln(dof / 2, d)
    return (of_determinant + of_traces + of_scales) / 2 + of_gammas
