from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from praatio import textgrid
from scipy import stats
from sklearn.linear_model import Ridge as Reference

import rtdecode as rd
from helpers import decisions, speech, toy_brain, training_set, waveform
from rtdecode.evaluation.pairs import LeaveTwoOut, Pairing, pairing_of, read_item_table
from rtdecode.models.linalg.ridge import LeftOutRidge
from rtdecode.papers.nora.design import build_item_design, standardised_by_time
from rtdecode.speech.envelope import envelope_of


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

    def r_without(item, left_out):
        y = np.vstack(targets)
        is_trained_on = ~np.isin(item_of_row, left_out)
        times = np.concatenate([range(len(target)) for target in targets])
        means = np.array([y[is_trained_on & (times == time)].mean(axis=0) for time in times])
        weights = reference(x, y - means, 0.5, is_trained_on)
        predicted = (inputs[item] @ weights).reshape(-1, 2)[: lengths[item]]
        return np.corrcoef(predicted.ravel(), features[item].ravel())[0, 1]

    expected = np.mean([r_without(item, [item]) for item in range(12)])
    assert test.reconstruction_r([features])[0] == pytest.approx(expected)
    unseen = [8, 9, 10, 11]
    of_unseen = replace(test, pairing=Pairing(list(combinations(unseen, 2)), unseen))
    expected = np.mean([r_without(item, unseen) for item in unseen])
    assert of_unseen.reconstruction_r([features])[0] == pytest.approx(expected)


def voiced_trials(words):
    """Return a brain that tells only which of four speakers says a word."""
    rng = np.random.default_rng(0)
    voices = rng.standard_normal((4, 6))
    return [
        rd.Trial(
            rng.standard_normal((120, 6)) + 3 * np.outer(np.hanning(120) ** 8, voices[number % 4]),
            path,
            100,
        )
        for number, path in enumerate(words.values())
    ]


def test_pairs_of_one_speaker_do_not_take_a_voice_for_a_meaning(words, tmp_path):
    rng = np.random.default_rng(1)
    # Each speaker happens to say words of a similar meaning.
    meanings = np.tile(rng.standard_normal((4, 6)), (5, 1)) + 0.3 * rng.standard_normal((20, 6))
    rows = [",".join([name, *map(str, row)]) for name, row in zip(words, meanings, strict=True)]
    (tmp_path / "vectors.csv").write_text("\n".join(["word,a,b,c,d,e,f", *rows]))
    rows = [f"{name}.wav;kind {n // 8};voice {n % 4}" for n, name in enumerate(words)]
    (tmp_path / "items.csv").write_text("\n".join(["Item;Category;Speaker", *rows]))

    how = {"pairs": True, "features": "semantic", "vectors": tmp_path / "vectors.csv"}
    (of_all,) = rd.evaluate(voiced_trials(words), "kernel", **how).rows
    evaluation = rd.evaluate(
        voiced_trials(words), "kernel", item_table=tmp_path / "items.csv", **how
    )
    (within_speaker,) = evaluation.rows
    assert of_all["accuracy"] > 0.75
    assert within_speaker["tests"] == 4 * 8  # of a speaker's ten pairs, two share a category
    assert within_speaker["accuracy"] < 0.65
    r, if_permuted = evaluation.results[0]["reconstruction"]
    assert r > 0.7 > 0.3 > if_permuted


def test_test_items_are_paired_only_with_each_other(words, tmp_path):
    rows = [f"{name},{'train' if n < 12 else 'test'}" for n, name in enumerate(words)]
    (tmp_path / "items.csv").write_text("\n".join(["item,set", *rows]))
    trials = [
        rd.Trial(toy_brain(np.pad(envelope_of(path, 100, 100, ""), (0, 50)), n, 8, 100), path, 100)
        for n, path in enumerate(words.values())
    ]
    (row,) = rd.evaluate(trials, "kernel", pairs=True, item_table=tmp_path / "items.csv").rows
    assert row["tests"] == 28
    assert row["accuracy"] > 0.85


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("item,colour\na,red\nb,blue", 'needs a column "category" or'),
        ("item,set", "and rows"),
        ("item,set\na,train\nb,tset", 'line 3: the set is "train" or "test"'),
        ("item,speaker\na,x\nb,", "line 3: a cell is empty"),
        ("item,speaker\na,x\nA,y", 'describes "a" again'),
        ("item,speaker\na,x", 'lacks "b"'),
        ("item,speaker\na,x\nb,y", "allows no pair"),
        ("item,set\na,test\nb,test", "nothing to train on"),
    ],
)
def test_a_wrong_item_table_is_refused(table, cause, tmp_path):
    (tmp_path / "items.csv").write_text(table)
    with pytest.raises(rd.InputError, match=cause):
        pairing_of(["a", "b"], read_item_table(tmp_path / "items.csv"))


def test_phonemes_are_not_z_scored(tmp_path):
    rng = np.random.default_rng(0)
    trials = []
    for number in range(12):
        path = tmp_path / f"{number}.wav"
        soundfile.write(path, waveform(0.5 + speech(0.8, number), 250, 2000) / 4, 2000)
        edge = rng.uniform(0.05, 0.2)
        grid = textgrid.Textgrid()
        grid.addTier(textgrid.IntervalTier("phones", [(0, edge, "a"), (edge, 0.8, "b")], 0, 0.8))
        grid.save(str(path.with_suffix(".TextGrid")), "long_textgrid", True)
        trials.append(rd.Trial(rng.standard_normal((130, 4)), path, 100))
    design = build_item_design(*training_set(trials, "kernel", features=["envelope", "phonemes"]))
    envelope, *phonemes = np.vstack(design.features).T
    assert (envelope.mean(), envelope.std()) == pytest.approx((0, 1))
    assert np.median(phonemes, axis=1) == pytest.approx([0, 1], abs=0.01)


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
