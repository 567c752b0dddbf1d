"""A Bayesian mixture of robust CCAs, by variational inference (Viinikanoja et al., 2010).

A *side* is the brain's window or the speech's. Each sample belongs to cluster k with the
probability πₖ. There it has

    a scale            u ~ Gamma(νₖ / 2, νₖ / 2)
    latent variates    t ~ N(0, I / u)
    two sides          x ~ N(W t + μ, (u Ψ)⁻¹), each with parameters of its own; see `Side`

Without u this is probabilistic CCA. With it, the noise has Student's t distribution, so outliers
count less. With one side alone, the model is a mixture of Student's t distributions.

A side's priors, for data of d inputs that have a variance of about 1, are

    column j of W ~ N(0, I / αⱼ)       αⱼ ~ Gamma(0.1, 0.1)
    μ ~ N(0, I)                        Ψ ~ Wishart(d + 1, I / (d + 1))

The relevances α prune the columns that are not needed: automatic relevance determination (ARD).
π and ν are point estimates. Fitting alternates between two steps:

    assign   each sample's responsibilities, which are its probabilities of each cluster, and its u
    update   t and all the parameters, from weighted sums of the samples

The data are rows of [brain side, speech side, 1], so one matrix of moments has all those sums.
Every other array has the clusters along its first axis. q is the variational posterior, and ⟨·⟩ is
an expectation under it.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln, multigammaln

from rtdecode.support.arrays import Array

ARD = 0.1  # both parameters of the prior on α, as in the paper
CERTAIN = 1e-6  # the variance that a first guess is given

BRAIN = 0
SPEECH = 1
DOFS = np.geomspace(2.5, 200, 64)  # the values that ν may take
NEGLIGIBLE = 1e-6  # a sample's weight in a cluster, below which it is left out of the moments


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


class MeanPosterior(NamedTuple):
    """q(μ), the Gaussian posterior of a side's mean."""

    mean: Array  # clusters × inputs × 1
    covariance: Array  # clusters × inputs × inputs


@dataclass(frozen=True, eq=False)
class Side:
    """The posterior of one side's parameters W, μ, Ψ and α, in every cluster."""

    loadings: Loadings
    offset: MeanPosterior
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
        offset=MeanPosterior(mean, CERTAIN * identities),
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


def update_offset(
    side: Side, sums: SideSums, loadings: Loadings, eigenvalues: Array
) -> MeanPosterior:
    """Return q(μ), with the covariance S = (I + weight × Ψ)⁻¹ and the mean S Ψ Σ (x − W t)."""
    basis = loadings.basis
    covariance = (basis / (1 + sums.weight[:, None] * eigenvalues)[:, None]) @ basis.mT
    mean = covariance @ side.precision @ (sums.x - loadings.mean @ sums.t)
    return MeanPosterior(mean, covariance)


def update_precision(sums: SideSums, loadings: Loadings, offset: MeanPosterior) -> Array:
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


# The four parts of `Side.divergence`.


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


class ClusterSums(NamedTuple):
    """The sufficient statistics of the data, for each cluster."""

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
    """A mixture's parameters: each side's posterior, and the point estimates of π and ν."""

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
        # By Woodbury's identity, the precision is that of the noise minus what t explains.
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
        """Return the evidence lower bound (ELBO), which no step of the fit lowers."""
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
