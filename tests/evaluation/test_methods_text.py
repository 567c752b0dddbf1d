"""Each statement of the paragraph of methods, held against the model that was fitted."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats

import rtdecode as rd
from helpers import speech, toy_brain, toy_trials, trials_among
from rtdecode.dsp.bad_channels import BadChannelDetection
from rtdecode.dsp.iir import Bandpass
from rtdecode.dsp.interpolation import Interpolation
from rtdecode.dsp.stage import run_stages
from rtdecode.evaluation.report.methods_text import methods_paragraph
from rtdecode.evaluation.report.model_text import ADAPTED_FEATURES, FEATURES, MODELS
from rtdecode.speech import descriptors, envelope
from rtdecode.training.registry import METHODS

RATE = 64.0
QUICK = {"windows": [2, 5], "candidates": [2], "folds": 3, "progress": False}


def paragraph(*arguments, **options):
    return methods_paragraph(rd.evaluate(*arguments, **options))[0]


def numbers_in(text, pattern):
    return [float(each) for each in re.search(pattern.replace("#", r"(-?[\d.]+)"), text).groups()]


def half_power_edges(model):
    """Return the edges in Hz, as measured from the impulse response of the model's own filter."""
    (stage,) = [each for each in model.brain if isinstance(each, Bandpass)]
    response = run_stages([stage], signal.unit_impulse(8192, 1)[:, None].astype(np.float32))
    frequencies, gains = signal.freqz(response[:, 0], worN=2**15, fs=model.rate)
    return frequencies[np.abs(gains) >= 0.5**0.5][[0, -1]]


def lags_in_ms(model):
    """Return the first and the last lag of the brain after the sound, from the filters' taps."""
    if model.is_backward:
        first = model.lag - len(model.brain[-1].taps) + 1
        return [1000 * first / model.rate, 1000 * model.lag / model.rate]
    last = model.lag + len(model.speech[-1].taps) - 1
    return [1000 * model.lag / model.rate, 1000 * last / model.rate]


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("trf", {"rate": 32}),
        ("matched", {"band": (1, 9), "lags": (0.02, 0.33), "shapes": False}),
        ("forward-ridge", {"lags": (-0.1, 0.3), "features": ["compressed", "onsets"]}),
    ],
)
def test_the_channels_rate_band_lags_and_features_are_the_models(method, options):
    types = ["mag"] * 4 + ["eeg"] * 8
    trials = [replace(trial, ch_types=types) for trial in toy_trials(3, 20, 2.0, RATE)]
    for trial in trials:
        trial.brain[:, -1] = 0
    model = rd.train(trials, method, folds=3, **options)
    text = paragraph(trials, method, **QUICK, **options)

    assert f"from the MEG and EEG of one listener, with rtdecode {rd.__version__}" in text
    counts = numbers_in(text, "# MEG magnetometers and # EEG channels at # Hz")
    assert counts == [model.used[:4].sum(), model.used[4:].sum(), model.rate] == [4, 7, model.rate]
    band = numbers_in(text, "filtered from # to # Hz, by a causal first-order Butterworth")
    assert band == pytest.approx(half_power_edges(model), abs=0.02)
    assert band == pytest.approx(model.settings["band"])
    assert {BadChannelDetection, Interpolation} <= set(map(type, model.brain))
    assert numbers_in(text, "were # to # ms") == pytest.approx(lags_in_ms(model), abs=0.5)
    for name in model.speech[0].names:
        assert FEATURES.get(name, "running mean") in text
    assert "adapted" not in text
    assert "Fuglsang" not in text
    assert "in 3 folds" in text
    assert "windows of 2 and 5 s that did not overlap, the heard speech was chosen among 2" in text


def test_every_method_and_feature_has_words():
    assert set(METHODS) <= set(MODELS)
    for name in (*envelope.NAMES, *descriptors.NAMES):
        assert name in FEATURES or name.split()[0] in ADAPTED_FEATURES


def test_a_prior_is_cited_for_those_who_got_it():
    trials = {f"p{n}": toy_trials(2, 20, strength, RATE, n) for n, strength in enumerate([0.5, 8])}
    evaluation = rd.evaluate(trials, **QUICK)
    n_with = sum(bool(result["fitted"]["shapes"]) for result in evaluation.results[:2])
    text, references = methods_paragraph(evaluation)
    assert ("in 1 of 2 fits" in text) == (n_with == 1)
    assert any("Fuglsang" in each for each in references) == (n_with > 0)
    assert "of 2 listeners" in text


def test_test_trials_cite_the_interval_that_they_got():
    items = [speech(4, n, RATE) for n in range(3)] * 4
    tests = [rd.Trial(toy_brain(x, n, 1.0, RATE), x, RATE) for n, x in enumerate(items, 50)]
    trials = [replace(trial, ch_names=None) for trial in toy_trials(3, 20, 1.0, RATE, seed=1)]
    evaluation = rd.evaluate(trials, "trf", test=tests, repeats=[1, 2])
    text, references = methods_paragraph(evaluation)
    row = evaluation.rows[0]
    exact = stats.binomtest(round(12 * row["accuracy"]), 12).proportion_ci()
    assert (row["low"], row["high"]) == pytest.approx(tuple(exact))
    assert "Clopper-Pearson" in text
    assert "identified among 3, from 1 or 2 of their presentations" in text
    assert not re.search("Korn|Wilson|cross-validated", text + " ".join(references))


def test_a_fixed_model_is_not_said_to_be_cross_validated_nor_pays_for_it():
    model = rd.train(toy_trials(3, 20, 1.0, RATE, seed=1), "trf")
    evaluation = rd.evaluate(toy_trials(3, 20, 1.0, RATE), model, **QUICK)
    text, _ = methods_paragraph(evaluation)
    assert "fitted beforehand" in text
    assert not re.search("folds|cross-validat", text)
    assert evaluation.rows[0]["effective_tests"] == evaluation.rows[0]["tests"]


def test_attention_is_called_so():
    text = paragraph(trials_among(2, [0, 1] * 3, sfreq=RATE), "trf", **QUICK)
    assert text.startswith("Auditory attention was decoded from the brain signal")
    assert "the attended talker was chosen among the trial's 2" in text
