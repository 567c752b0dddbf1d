"""Scoring by the best channels: with a classical CCA for each, or a mixture of robust CCAs.

The mixture takes its channels, their delays and their numbers of pairs from the classical CCA,
whose solution every cluster starts from. Each side alone predicts the latent variates, and the
speech alone predicts the cluster.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtdecode.dsp.fir import Clusters, Fir
from rtdecode.models.rules import Median
from rtdecode.papers.koskinen.screening import (
    FAINT,
    RIDGE,
    ChannelCcas,
    ChannelSums,
    ScreenedMethod,
    Selection,
    WindowOptions,
)
from rtdecode.papers.koskinen.variational import (
    BRAIN,
    SPEECH,
    Assignment,
    ClusterSums,
    Density,
    Mixture,
    first_guess,
    likeliest_dofs,
    side_columns,
)
from rtdecode.support.arrays import Array
from rtdecode.support.options import Count, Flag, Positive, option
from rtdecode.training.readout import Fit, Readout

# A fit has converged when a pass raises its bound by less than this, in nats a sample. On the way
# from the quartiles of loudness the bound crosses plateaus, so the pilot's test is the stricter.
PILOT_TOLERANCE = 1e-4
TOLERANCE = 1e-2
PILOT_ROWS = 10_000  # at most; neighbouring rows have all but one sample of their windows in common
TEST_PILOT_ROWS = 1500  # for the mixtures that only serve to validate
TEST_UPDATES = 3  # updates of such a mixture, which then fits about as closely as the model's
MIN_FIRST_R = 0.05  # so that no latent variate starts out pruned
FIRST_LOG_SCALE = -0.1  # ⟨log u⟩ at a ν of about 10


@dataclass(frozen=True)
class ChannelCcaOptions(WindowOptions):
    ridge: Positive = option(RIDGE, "The regularisation of both sides; the paper has none.")
    first_pair: Flag = option(
        False, "Score by each channel's first pair alone, as the paper does, and not by its best."
    )


class ChannelCca(ScreenedMethod[ChannelCcaOptions]):
    """CCA between a window of each channel and one of the envelope."""

    options_type = ChannelCcaOptions

    def __init__(self, options: ChannelCcaOptions) -> None:
        super().__init__(options)
        self.ridge = options.ridge

    def choose(self, scores: list[Array]) -> Selection:
        selection = super().choose(scores)
        if not self.options.first_pair:
            return selection
        return selection._replace(r=np.maximum(selection.r[:, :1], FAINT))

    def fit(self, training: tuple[ChannelSums, ...], choice: Selection) -> Fit:
        ccas = self.ccas(training)
        readout = self._readout(ccas, choice)
        settings = self.settings(ccas, choice)
        return Fit(readout, settings, self.record(ccas, choice), self.warning(choice))

    def fit_for_testing(self, training: tuple[ChannelSums, ...], choice: Selection) -> Readout:
        return self._readout(self.ccas(training), self.select_alike(training, choice))

    def _readout(self, ccas: ChannelCcas, selection: Selection) -> Readout:
        """Return the variates as channels × pairs. A pair that is not used is a blank."""
        channels = selection.channels
        r = selection.r
        n_channels, n_pairs = r.shape
        a = ccas.a[channels, :, :n_pairs] * (r > 0)[:, None]
        b = ccas.b[channels, :, :n_pairs]
        speech_taps = b.swapaxes(0, 1).reshape(self.windows.length, -1, n_channels * n_pairs)
        return Readout(
            brain=self.windows.brain_filter(channels, ccas.delays[channels], a),
            speech=Fir(speech_taps),
            lag=self.windows.lag,
            rule=Median(r.ravel() / r.sum(), n_groups=n_channels),
        )


class FittedMixture(NamedTuple):
    """A mixture, with the variational lower bounds on the way to it."""

    mixture: Mixture
    bounds: list[float]  # after each pass
    has_converged: bool


@dataclass(frozen=True)
class MixtureCcaOptions(WindowOptions):
    n_clusters: Count = option(4, "The clusters of each channel's mixture.")
    n_passes: Count = option(500, "The most passes over the data, if it has not converged.")
    majority: Flag = option(
        False, "Count a channel only where one cluster holds over half the window, as in the paper."
    )


class MixtureCca(ScreenedMethod[MixtureCcaOptions]):
    """A Bayesian mixture of robust CCAs for each channel."""

    options_type = MixtureCcaOptions

    def fit(self, training: tuple[ChannelSums, ...], choice: Selection) -> Fit:
        """Find the clusters in a pilot fit to the best channel, and fit each channel from there."""
        fits: list[FittedMixture] = []
        for data, loadings in self._problems(training, choice):
            if not fits:
                pilot = self._pilot(data, loadings, PILOT_ROWS)
                start = pilot.mixture.assign(data)
            fits.append(fit_mixture(data, start, loadings, TOLERANCE, self.options.n_passes))
        mixtures = [fit.mixture for fit in fits]
        densities = [mixture.density(SPEECH) for mixture in mixtures]
        readout = self._readout(training, choice, mixtures, densities)

        largest_share = np.median([mixture.shares.max() for mixture in mixtures])
        settings = {
            "n_clusters": self.options.n_clusters,
            "largest_cluster": round(float(largest_share), 2),
            "converged": all(fit.has_converged for fit in (pilot, *fits)),
            **self.settings(self.ccas(training), choice),
        }
        return Fit(
            readout, settings, self.record(self.ccas(training), choice), self.warning(choice)
        )

    def fit_for_testing(self, training: tuple[ChannelSums, ...], choice: Selection) -> Readout:
        """Find the clusters in the speech alone, and keep them for every channel, to save time."""
        selection = self.select_alike(training, choice)
        rows = np.concatenate([sums.rows for sums in training])
        speech = _as_rows(self.windows.speech(rows))
        no_loadings = np.zeros((speech.shape[1] - 1, 1))
        of_speech = self._pilot(speech, [no_loadings], TEST_PILOT_ROWS).mixture
        assignment = of_speech.assign(speech)
        mixtures = []
        for data, loadings in self._problems(training, selection):
            sums = assignment.sums(data)
            mixture = first_mixture(sums, loadings)
            for _ in range(TEST_UPDATES):
                mixture = mixture.updated(sums)
            mixtures.append(mixture)
        return self._readout(training, selection, mixtures, [of_speech.density()])

    def _pilot(self, data: Array, loadings: Sequence[Array], max_rows: int) -> FittedMixture:
        """Fit a mixture from the quantiles of loudness. The speech is the last side."""
        data = np.ascontiguousarray(data[:: math.ceil(len(data) / max_rows)])
        n_clusters = self.options.n_clusters
        loudness = data[:, -1 - len(loadings[-1]) : -1].mean(axis=1)
        edges = np.quantile(loudness, np.arange(1, n_clusters) / n_clusters)
        start = certain_assignment(np.searchsorted(edges, loudness), n_clusters)
        return fit_mixture(data, start, loadings, PILOT_TOLERANCE, self.options.n_passes)

    def _problems(
        self, training: tuple[ChannelSums, ...], selection: Selection
    ) -> Iterator[tuple[Array, list[Array]]]:
        """Yield each channel's rows, and each side's W as probabilistic CCA has it.

        That is the side's covariance with its classical variates, times √r.
        """
        ccas = self.ccas(training)
        n_latent = selection.r.shape[1]
        rows = np.concatenate([sums.rows for sums in training])
        speech = self.windows.speech(rows).astype(np.float32)
        speech_covariance = np.sum([sums.yy for sums in training], axis=0) / len(rows)
        for channel in selection.channels:
            delay = ccas.delays[channel]
            taps = self.windows.taps_at(delay)
            at_all_taps = np.sum([sums.xx[channel] for sums in training], axis=0) / len(rows)
            sizes = np.sqrt(np.maximum(ccas.r[channel, :n_latent], MIN_FIRST_R))
            loadings = [
                at_all_taps[np.ix_(taps, taps)] @ ccas.a[channel, :, :n_latent] * sizes,
                speech_covariance @ ccas.b[channel, :, :n_latent] * sizes,
            ]
            yield _as_rows(self.windows.brain(channel, rows, delay), speech), loadings

    def _readout(
        self,
        training: tuple[ChannelSums, ...],
        selection: Selection,
        mixtures: Sequence[Mixture],
        densities: Sequence[Density],
    ) -> Readout:
        """Return the variates as channels × clusters × (latent + 1).

        The last is a blank for the brain, and for the speech 1 while that cluster is the likeliest
        by `densities`. Those are each channel's, or one for them all.
        """
        channels = selection.channels
        r = selection.r
        brain = np.array([_latent_filters(mixture, BRAIN) for mixture in mixtures])
        brain = _with_blank(brain * (r > 0)[:, None, None])
        n_channels, length, n_clusters, _ = brain.shape
        delays = self.ccas(training).delays[channels]
        brain_stage = self.windows.brain_filter(
            channels, delays, brain.reshape(n_channels, length, -1)
        )

        speech = np.array([_latent_filters(mixture, SPEECH) for mixture in mixtures])
        speech_stage = Clusters(
            taps=speech.swapaxes(0, 1).reshape(length, -1, n_channels, n_clusters, r.shape[1]),
            means=np.array([density.means for density in densities]),
            whiteners=np.array([density.whiteners for density in densities]),
            dofs=np.array([density.dofs for density in densities]),
            constants=np.array([density.constants for density in densities]),
        )

        cluster_shares = np.array([mixture.shares for mixture in mixtures])
        shares = _with_blank(cluster_shares[..., None] * r[:, None]).ravel()
        rule = Median(shares / shares.sum(), n_channels, n_clusters, self.options.majority)
        return Readout(brain_stage, speech_stage, self.windows.lag, rule)


def _as_rows(*sides: Array) -> Array:
    """Return what a mixture is fitted to: the sides' windows side by side, and then a 1."""
    return np.hstack([*sides, np.ones((len(sides[0]), 1))], dtype=np.float32)


def _latent_filters(mixture: Mixture, side: int) -> Array:
    """Return inputs × clusters × latent, which predict t from one side with unit variance."""
    filters, _ = mixture.latent(side)
    w = mixture.sides[side].loadings.mean
    covariances = w @ w.mT + np.linalg.inv(mixture.sides[side].precision)
    overall = np.tensordot(mixture.shares, covariances, axes=1)
    variances = (filters * (overall @ filters)).sum(axis=1)
    return (filters / np.sqrt(variances + 1e-60)[:, None]).swapaxes(0, 1)


def _with_blank(values: Array) -> Array:
    """Add a zero along the last axis."""
    return np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1)


def fit_mixture(
    data: Array, start: Assignment, loadings: Sequence[Array], tolerance: float, max_passes: int
) -> FittedMixture:
    """Fit a mixture by variational Bayes, until the lower bound stops rising.

    The parameters and the assignment are updated in turn.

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
