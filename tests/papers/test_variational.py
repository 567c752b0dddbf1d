"""The Bayesian mixture of robust CCAs, on data drawn from its own model."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats
from sklearn.metrics import adjusted_rand_score

import rtdecode as rd
from rtdecode.dsp.fir import Clusters
from rtdecode.dsp.stage import run_stages
from rtdecode.models.linalg.canonical import solve_cca
from rtdecode.models.linalg.covariance import CrossProducts
from rtdecode.papers.koskinen import method
from rtdecode.papers.koskinen.method import certain_assignment, fit_mixture
from rtdecode_sim import Listener, babble

SIZE = 8


def drawn(seed, n_clusters=3, n=3000, dof=6.0, n_latent=2):
    rng = np.random.default_rng(seed)
    clusters = rng.integers(n_clusters, size=n)
    w, means = (
        rng.standard_normal((n_clusters, 2 * SIZE, n_latent)),
        rng.standard_normal((n_clusters, 2 * SIZE)),
    )
    shared = np.einsum("nij,nj->ni", w[clusters], rng.standard_normal((n, n_latent)))
    scales = rng.gamma(dof / 2, 2 / dof, (n, 1))
    rows = (
        means[clusters] * (n_clusters > 1)
        + (shared + rng.standard_normal(shared.shape)) / np.sqrt(scales) / 2
    )
    return np.column_stack([rows, np.ones(n)]), clusters


def fitted(data, guess, n_latent, n_passes):
    loadings = 0.3 * np.random.default_rng(0).standard_normal((2, SIZE, n_latent))
    start = certain_assignment(guess, guess.max() + 1)
    return fit_mixture(data, start, list(loadings), -np.inf, n_passes)


@settings(max_examples=12)
@given(st.integers(0, 999), st.integers(1, 4), st.integers(1, 4))
def test_the_bound_never_falls(seed, n_clusters, n_latent):
    data, _ = drawn(seed, n=300)
    bounds = fitted(data, np.arange(300) % n_clusters, n_latent, 40).bounds
    assert np.diff(bounds).min() > -1e-6
    assert bounds[-1] > bounds[0] + 10


@pytest.mark.slow
def test_it_recovers_the_clusters_and_prunes_spare_dimensions():
    data, clusters = drawn(1)
    guess = np.argsort(np.argsort(data[:, 0])) * 3 // len(data)
    mixture, _, _ = fitted(data, guess, n_latent=5, n_passes=2400)
    assert adjusted_rand_score(clusters, guess) < 0.5
    assert adjusted_rand_score(clusters, mixture.assign(data)[0].argmax(axis=0)) > 0.97
    assert mixture.dofs == pytest.approx(6, rel=0.35)
    x, y = (np.linalg.norm(side.loadings.mean, axis=1) for side in mixture.sides)
    assert (x * y > 0.02 * (x * y).max()).sum(axis=1).tolist() == [2, 2, 2]


def test_with_outliers_it_beats_classical_cca():
    clean, _ = drawn(2, n_clusters=1, dof=200, n_latent=1)
    train, test, rng = clean[:1500].copy(), clean[1500:], np.random.default_rng(0)
    train[:75, :-1] += 6 * rng.standard_normal((75, 1)) * rng.standard_normal(2 * SIZE)
    x, y = train[:, :SIZE], train[:, SIZE:-1]

    def held_out(a, b):
        return abs(np.corrcoef(test[:, :SIZE] @ a[:, 0], test[:, SIZE:-1] @ b[:, 0])[0, 1])

    mixture, _, _ = fitted(train, np.zeros(1500, int), 1, 180)
    classical = held_out(*solve_cca(CrossProducts(x.T @ x, x.T @ y, len(x), y.T @ y), 0, 0, 1))
    assert held_out(*(mixture.latent(side)[0][0] for side in (0, 1))) > max(classical + 0.3, 0.8)


def test_the_cluster_from_one_side_is_the_likeliest_student_t():
    data, clusters = drawn(3)
    mixture, _, _ = fitted(data, clusters, 2, 60)
    side, density, y = mixture.sides[1], mixture.density(1), data[:, SIZE:-1]
    shapes = side.loadings.mean @ side.loadings.mean.mT + np.linalg.inv(side.precision)
    parts = zip(density.means, shapes, mixture.dofs, mixture.shares, strict=True)
    odds = [stats.multivariate_t(m, s, dof).logpdf(y) + np.log(share) for m, s, dof, share in parts]
    arrays = density.means, density.whiteners, mixture.dofs, density.constants
    taps = mixture.latent(1)[0].swapaxes(0, 1)[None, :, None]
    out = run_stages([Clusters(taps, *(array[None] for array in arrays))], y).reshape(len(y), 3, 3)
    assert np.mean(out[:, :, 2].argmax(axis=1) == np.argmax(odds, axis=0)) > 0.995
    assert out[:, 0, :2] == pytest.approx(
        y @ linalg.solve(shapes[0], side.loadings.mean[0]), abs=0.1
    )


@pytest.mark.slow
def test_the_fit_has_converged_and_one_cluster_holds_most_of_the_time(monkeypatch):
    trial = Listener("meg", 50.0, 2).trial(babble(240, 50.0))
    train = partial(rd.train, [trial], "mixture-cca", n_channels=3, folds=3)
    model = train()
    monkeypatch.setattr(method, "TOLERANCE", 1e-5)
    monkeypatch.setattr(method, "PILOT_TOLERANCE", 1e-5)
    further = train(n_passes=2000)
    assert model.settings["converged"]
    assert further.settings["converged"]
    assert model.settings["largest_cluster"] > 0.65
    by_cluster = [fit.rule.shares.reshape(3, 4, -1).sum(axis=2) for fit in (model, further)]
    shares = [of_fit.max(axis=1) / of_fit.sum(axis=1) for of_fit in by_cluster]
    assert shares[0] == pytest.approx(shares[1], abs=0.05)
    assert not train(n_passes=8).settings["converged"]
