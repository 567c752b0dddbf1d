from itertools import combinations

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.linear_model import Ridge as Reference

import rtdecode as rd
from helpers import decisions, toy_brain
from rtdecode.evaluation.pairs import LeaveTwoOut
from rtdecode.models.linalg.left_out import LeftOutRidge
from rtdecode.models.methods.nora.epochs import standardised_by_time


def reference(x, y, ridge, rows):
    alpha = ridge * (x**2).sum() / x.shape[1]
    return Reference(alpha, fit_intercept=False).fit(x[rows], y[rows]).coef_.T


@given(st.integers(12, 40), st.integers(2, 60), st.integers(0, 99), st.booleans())
def test_dual_primal_and_the_shortcut_equal_brute_force(n_rows, n_inputs, seed, dual):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n_rows, n_inputs))
    y = rng.standard_normal((n_rows, 2))
    ridges = np.array([0.01, 3])
    solver = LeftOutRidge(x, dual)
    blocks = np.array_split(rng.permutation(n_rows), 5)
    assert solver.weights(y, ridges) == pytest.approx(
        reference(x, y, ridges, slice(None)), abs=1e-8
    )
    errors = solver.left_out_errors(y, 0.1, blocks)
    for block in blocks:
        out = np.isin(range(n_rows), block)
        weights = reference(x, y, 0.1, ~out)
        assert solver.weights(y, np.full(2, 0.1), out) == pytest.approx(weights, abs=1e-8)
        assert errors[block] == pytest.approx(y[block] - x[block] @ weights, abs=1e-7)


@pytest.mark.parametrize("is_regression", [False, True])
def test_leaving_two_out_equals_brute_force(is_regression):
    rng = np.random.default_rng(0)
    lengths = rng.integers(4, 8, 12)
    features = [rng.standard_normal((length, 2)) + rng.standard_normal(2) for length in lengths]
    if is_regression:
        silence = np.vstack(features).min(axis=0)
        targets = [np.vstack([item, [silence] * 7])[:7].reshape(1, -1) for item in features]
    else:
        targets = features
    inputs = [
        np.tile(item, 3) + 4 * rng.standard_normal(np.tile(item, 3).shape) for item in targets
    ]
    item_of_row = np.repeat(range(12), [len(item) for item in targets])
    x = np.vstack(inputs)
    wins = []
    for pair in combinations(range(12), 2):
        weights = reference(x, np.vstack(targets), 0.5, ~np.isin(item_of_row, pair))
        length = lengths[list(pair)].min()
        predicted = [(inputs[item] @ weights).reshape(-1, 2)[:length].ravel() for item in pair]
        r = np.corrcoef(predicted, [features[item][:length].ravel() for item in pair])[:2, 2:]
        wins.append(r[0, 0] + r[1, 1] > r[0, 1] + r[1, 0])
    test = LeaveTwoOut(LeftOutRidge(x), lengths, [0.5], is_regression)
    backwards = [item[::-1] for item in features]
    assert 0.5 < np.mean(wins) < 1
    assert test.accuracies([features])[0] == pytest.approx(np.mean(wins))
    assert test.accuracies([backwards, features])[1] == pytest.approx(np.mean(wins))


def test_the_signal_is_z_scored_across_items_at_each_time():
    rng = np.random.default_rng(0)
    epochs = [rng.normal(3, np.arange(1, n + 1)[:, None], (n, 2)) for n in [9] * 7 + [12] * 2]
    standardised = standardised_by_time(epochs)
    expected = stats.zscore([epoch[:9] for epoch in epochs])
    assert np.array([epoch[:9] for epoch in standardised]) == pytest.approx(expected)
    gains = standardised[-1][9:] / epochs[-1][9:]  # two items are too few to z-score
    assert gains == pytest.approx(np.tile(gains[0], (3, 1)))


def test_items_that_differ_only_in_their_static_spectrum_are_told_apart(tmp_path):
    rng = np.random.default_rng(0)
    times = np.arange(4800) / 16000
    trials = []
    for number, levels in enumerate(rng.uniform(0.02, 1, (16, 12))):
        tones = np.sin(2 * np.pi * np.geomspace(200, 5000, 12) * times[:, None]) @ levels
        wobble = 1 + 0.3 * np.interp(times, times[::400], rng.uniform(-1, 1, 12))
        soundfile.write(tmp_path / f"{number}.wav", 0.05 * tones * wobble, 16000)
        brain = rng.standard_normal((90, 12))
        brain[10:40] += 10 * levels
        trials.append(rd.Trial(brain, tmp_path / f"{number}.wav", 100))
    for model in ("convolution", "regression"):
        (row,) = rd.evaluate(
            trials, "kernel", pairs=True, features="spectrogram", model=model, lags=(0, 0.4)
        ).rows
        assert row["accuracy"] > 0.85
        assert row["mismatched"] < 0.75
    with pytest.raises(rd.InputError, match="cannot run live"):
        rd.train(trials, "kernel", model="regression")


def test_the_regression_model_answers_once_its_epoch_has_passed(words, tmp_path):
    # The meaning of a word is planted as a pattern, from 300 to 600 ms.
    rng = np.random.default_rng(0)
    path = tmp_path / "vectors.csv"
    meanings = rng.standard_normal((len(words), 6))
    mixing = rng.standard_normal((6, 12))
    rows = [",".join([name, *map(str, row)]) for name, row in zip(words, meanings, strict=True)]
    path.write_text("\n".join(["word,a,b,c,d,e,f", *rows]))

    def epoch(index, seed):
        brain = toy_brain(np.zeros(320), seed, 0)
        brain[75:150] += 4e-6 * meanings[index] @ mixing
        return brain

    paths = list(words.values())
    trials = [rd.Trial(epoch(i % 16, i), paths[i % 16], 250) for i in range(96)]
    rd.train(trials, "kernel", features="semantic", vectors=path).save(tmp_path / "m.rtd")
    path.unlink()
    model = rd.load_model(tmp_path / "m.rtd")
    new = dict(list(words.items())[16:])
    assert model.quality["accuracy"] > 0.85
    assert model.quality["control"] < 0.7
    for index, name in enumerate(new, 16):
        decoder = rd.Decoder(model, new)
        brain = epoch(index, 999 + index)
        assert decoder.push(brain[:250]) == []
        (first, *_) = decoder.push(brain[250:]) + decoder.flush()
        assert first.best == name
        assert first.scores.tolist() == decisions(model, new, brain)[0].scores.tolist()
    with pytest.raises(rd.InputError, match="vary in time"):
        rd.Searcher(model, new)
