"""The numerics against independent solutions."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mtrf.model import TRF
from scipy import linalg
from sklearn.linear_model import Ridge

import rtdecode as rd
from helpers import toy_trials, training_set
from rtdecode.dsp.stage import run_stages
from rtdecode.methods import cca
from rtdecode.methods.matched.listener import whiten
from rtdecode.methods.matched.response import weighted_sums
from rtdecode.models.linalg.covariance import lagged_products
from rtdecode.models.linalg.ridge import RidgeGridSolver
from rtdecode.training.training_set import TrainingSet


def lag_matrix(x, n_lags):
    return np.hstack([np.roll(x, lag, axis=0) for lag in range(n_lags)]).astype(float)


def prepared(trials, band, features):
    training, _ = training_set(trials, "trf", features=features)
    return training.prepare(band)


@given(st.integers(1, 6), st.integers(1, 6), st.integers(0, 1000), st.booleans())
def test_lagged_products_equal_those_of_the_lag_matrix(x_lags, y_lags, seed, same):
    rng = np.random.default_rng(seed)
    x, mask = rng.standard_normal((80, 3)), (rng.random(80) < 0.8) & (np.arange(80) > 5)
    y, y_lags = (x, x_lags) if same else (rng.standard_normal((80, 2)), y_lags)
    expected = lag_matrix(x, x_lags)[mask].T @ lag_matrix(y, y_lags)[mask]
    np.testing.assert_allclose(lagged_products(x, x_lags, y, y_lags, mask), expected, atol=1e-10)


def test_trf_is_mtrfpys_ridge(monkeypatch):
    # mTRFpy pads with zeros and fits a bias, so both get centred data between zeros.
    trials = toy_trials(1, 120)
    data = prepared(trials, (1, 20), ("compressed",))
    usable = np.flatnonzero(data.usable())
    brain, target = (np.zeros_like(x) for x in (data.brain, data.speech))
    for new, old in [(brain, data.brain), (target, data.speech)]:
        new[usable[40:-40]] = old[usable[40:-40]] - old[usable[40:-40]].mean(axis=0)
    monkeypatch.setattr(
        TrainingSet, "prepare", lambda *_: replace(data, brain=brain, speech=target)
    )
    model = rd.train(trials, "trf", ridge=0.05, lags=(0, 0.25))
    reference, brain, target = TRF(direction=-1), brain.astype(float), target.astype(float)
    ridge = 0.05 * (brain**2).sum(axis=0).mean() / 64  # mTRFpy multiplies it by the rate
    reference.train(target, brain, 64, 0, 0.25, ridge, verbose=False)
    theirs, ours = reference.weights[:, :, 0].T, model.brain[-1].taps[:, :, 0]
    np.testing.assert_allclose(
        ours / np.linalg.norm(ours), theirs / np.linalg.norm(theirs), atol=1e-6
    )


def test_cca_solves_the_generalised_eigenproblem(monkeypatch):
    monkeypatch.setattr(cca, "SPEECH_RIDGES", (0.01,))
    trials = toy_trials(2, 60, strength=3)
    model = rd.train(trials, "cca", ridge=0.02, n_components=2)
    data = prepared(trials, model.settings["band"], model.settings["features"])
    brain, speech = model.brain[-1], model.speech[-1]
    rows = data.usable(len(brain.taps))
    x, y = (
        lag_matrix(data.brain, len(brain.taps))[rows],
        lag_matrix(data.speech, len(speech.taps))[rows],
    )
    within = [
        z.T @ z + ridge * (z**2).sum(0).mean() * np.eye(z.shape[1])
        for z, ridge in [(x, 0.02), (y, 0.01)]
    ]
    between = np.block([[0 * within[0], x.T @ y], [y.T @ x, 0 * within[1]]])
    vectors = linalg.eigh(between, linalg.block_diag(*within))[1][:, :-3:-1]
    for stage, side, theirs in [
        (brain, data.brain, x @ vectors[: x.shape[1]]),
        (speech, data.speech, y @ vectors[x.shape[1] :]),
    ]:
        ours = run_stages([stage], side)[rows]
        np.testing.assert_allclose(
            np.abs(ours), np.abs(theirs) / np.sqrt((theirs**2).mean(0)), atol=1e-3
        )


def test_whitening_leaves_a_signal_that_its_past_does_not_predict():
    data = prepared(toy_trials(strength=0), (0.2, 25), ("compressed",))

    def predictable(signal, rows):
        past, now = lag_matrix(signal, 5)[rows, 12:], signal[rows]
        return 1 - np.linalg.lstsq(past, now)[1].sum() / (now**2).sum()

    white, _ = whiten(data, max_rank=80)
    assert (
        predictable(data.brain, data.usable(5))
        > 0.3
        > 0.05
        > predictable(white.brain, white.usable(5))
    )


def test_evidence_is_weighted_least_squares():
    data, _ = whiten(prepared(toy_trials(1), (0.2, 25), ("compressed", "onsets")), max_rank=80)
    evidence, root = weighted_sums(data, range(4), data.usable()), np.sqrt(data.weights)[:, None]
    expected = np.linalg.lstsq(root * lag_matrix(data.speech, 4), root * data.brain)[0]
    assert np.linalg.solve(evidence.ff, evidence.fz) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("n_rows", [12, 300], ids=["too few to converge", "iterated"])
def test_solutions_without_each_fold_are_those_of_least_squares(n_rows):
    rng, ridges = np.random.default_rng(0), [1e-6, 1e-2, 1, 100]
    x, y = rng.standard_normal((5, n_rows, 55)).cumsum(axis=2), rng.standard_normal((5, n_rows, 2))
    solver = RidgeGridSolver((x.mT @ x).sum(axis=0), ridges, n_sets=5, n_outputs=2)
    for fold in range(5):
        a, b = (np.vstack(np.delete(side, fold, axis=0)) for side in (x, y))
        for ridge, w in zip(ridges, solver.solve(a.T @ a, a.T @ b), strict=True):
            theirs = Ridge(ridge * (a**2).sum() / 55, fit_intercept=False).fit(a, b).coef_.T
            assert np.linalg.norm(a @ (w - theirs)) < 1e-5 * np.linalg.norm(a @ theirs)
