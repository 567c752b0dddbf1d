"""Arrays, MNE objects and tables out of a model."""

import warnings

import matplotlib
import mne
import numpy as np
import pandas as pd
import pytest
from mtrf.model import TRF
from scipy import signal

import rtdecode as rd
from helpers import NAMES, PATTERN, SFREQ, decisions, of, speech, toy_brain, toy_trials
from rtdecode.decoding.filters import described, speech_variates
from rtdecode.dsp.stage import run_stages
from rtdecode_sim import Listener, babble, sources

matplotlib.use("Agg")
STORY = speech(30, 77)


@pytest.fixture(scope="module")
def backward():
    return rd.train(toy_trials(sfreq=64.0), "trf")


def test_predict_is_what_a_decoder_correlates_live(backward):
    story = speech(12, 3, 64.0)
    brain = toy_brain(story, sfreq=64.0)
    (columns,) = described(backward, {"story": story})
    expected = next(speech_variates(backward, [columns]))[:, 0]
    predicted = backward.predict(brain)
    assert predicted.shape == story.shape
    for decision in decisions(backward, {"story": story}, brain, window=4, hop=1)[4:10]:
        window = slice(round(64 * (decision.time - 4)), round(64 * decision.time))
        r = np.corrcoef(predicted[window], expected[window])[0, 1]
        assert decision.scores[0] == pytest.approx(r, abs=1e-4)


def test_an_imported_model_predicts_what_mtrfpy_does_to_the_last_sample():
    story = speech(30, 3, 64.0)
    microvolts = 1e6 * toy_brain(story, sfreq=64.0)
    trf = TRF(direction=-1)
    trf.train(story, microvolts, 64, tmin=-0.05, tmax=0.25, regularization=1.0, verbose=False)
    (theirs,) = trf.predict(response=microvolts)
    assert rd.import_mtrf(trf).predict(microvolts) == pytest.approx(theirs[:, 0], abs=1e-4)


@pytest.mark.parametrize("method", ["matched", "cca", "trf", "forward-ridge"])
def test_the_reconstruction_is_in_the_speechs_time_at_the_inputs_rate(method, tmp_path):
    rd.train(toy_trials(), method).save(tmp_path / "model.rtd")
    model = rd.load_model(tmp_path / "model.rtd")
    brain = toy_brain(STORY, 5, strength=3)
    assert model.transform(brain).shape == (len(STORY), model.n_variates)
    band = signal.butter(1, model.settings["band"], "band", fs=SFREQ, output="sos")
    target = signal.sosfilt(band, np.sqrt(STORY) - np.sqrt(STORY[0]))
    predicted = model.predict(brain)
    r = [np.corrcoef(np.roll(predicted, shift), target)[0, 1] for shift in range(-25, 26)]
    assert max(r) > 0.6
    assert np.corrcoef(model.target(STORY), target)[0, 1] > 0.97
    assert abs(np.argmax(r) - 25) <= 3  # 12 ms


def test_every_form_of_signal_gives_the_same(model, take):
    usual = model.transform(take.get_data("eeg").T)
    shuffled = take.copy().reorder_channels(take.ch_names[::-1])
    for ours in model.transform([shuffled, rd.Trial(shuffled, None)]):
        assert ours == pytest.approx(usual, abs=1e-4)
    epochs = mne.make_fixed_length_epochs(take, 10, verbose="error")
    assert model.transform(epochs)[0, :2000] == pytest.approx(usual[:2000], abs=1e-4)
    with pytest.raises(rd.InputError, match="transposed"):
        model.predict(take.get_data("eeg")[:, :500])


@pytest.mark.parametrize(("kind", "rises"), [("eeg", False), ("eeg", True), ("meg", True)])
def test_the_response_shows_the_planted_peaks_in_mnes_own_plot(kind, rises, monkeypatch):
    """A listener who also follows the rises of loudness, as usual, seems to respond sooner."""
    if not rises:
        monkeypatch.setattr(sources, "RISE_WEIGHT", 0.0)
    listener = Listener(kind, 100.0, strength=12)
    evoked = rd.train([listener.trial(babble(120, 100.0))], rate=100).response()
    assert evoked.ch_names == listener.info.ch_names
    assert evoked.get_channel_types() == listener.info.get_channel_types()
    power = evoked.copy().pick("eeg" if kind == "eeg" else "mag").data.std(axis=0)
    peaks, _ = signal.find_peaks(power)
    highest = np.sort(peaks[np.argsort(power[peaks])[-3:]])
    sooner = [0.01, 0.02, 0.025] if rises else 0
    assert evoked.times[highest] + sooner == pytest.approx([0.05, 0.1, 0.18], abs=0.016)
    assert evoked.plot_joint(show=False)
    matplotlib.pyplot.close("all")


def test_the_weights_give_the_prediction_from_the_filtered_channels(backward):
    brain = toy_brain(speech(10, 3, 64.0), sfreq=64.0)
    weights = backward.weights()["compressed"]
    assert weights.times[[0, -1]] == pytest.approx([0, 0.3], abs=0.01)
    filtered = run_stages([backward.brain[1]], brain)  # the band-pass alone
    lagged = zip(np.rint(weights.times * 64).astype(int), weights.data.T, strict=True)
    expected = sum(np.roll(filtered @ at_lag, -lag) for lag, at_lag in lagged)
    assert backward.predict(brain)[100:500] == pytest.approx(expected[100:500], abs=0.01)


@pytest.mark.parametrize("method", ["forward-ridge", "boosting"])
def test_kernels_come_by_feature_and_may_begin_before_the_sound(method):
    options = {"features": ["compressed", "quiet"], "lags": (-0.1, 0.25), "rate": 50}
    model = rd.train(toy_trials(strength=4), method, **options)
    kernels = model.kernels()
    assert list(kernels) == ["compressed", "quiet"]
    evoked = kernels["compressed"]
    assert (evoked.ch_names, evoked.tmin) == (NAMES, pytest.approx(-0.1))
    for lag, pattern in zip((0.06, 0.14), PATTERN, strict=True):
        (at_peak,) = evoked.data[:, evoked.time_as_index(lag, use_rounding=True)].T
        assert np.corrcoef(at_peak, pattern)[0, 1] > 0.85
        assert 1e-7 < at_peak.std() < 3e-6  # in volts
    made = decisions(model, {"a": speech(30, 1), "b": STORY}, toy_brain(STORY, 5, 4))
    assert made[-1].best == "b"


def test_a_model_says_what_it_lacks(model, backward):
    for ask, cause in [(model.weights, "not a backward"), (backward.kernels, "no kernels")]:
        with pytest.raises(rd.InputError, match=cause):
            ask()


def test_decisions_become_a_data_frame(model, take, speech):
    events = rd.decode(model, take, speech, hop=1)
    table = pd.DataFrame(rd.decision_table(events))
    assert table.score.tolist() == [decision.scores.max() for decision in of("decision", events)]
    assert "".join(table.groupby("trial").heard.first()) == "bdac"
    long = pd.DataFrame(rd.decision_table(events, by_candidate=True))
    assert long.groupby(["trial", "time"]).probability.sum().to_numpy() == pytest.approx(1)


def test_the_table_does_not_hide_a_warning(model, take, speech):
    events = rd.decode(model, take, {"a": speech["a"], "b": speech["b"]})
    with pytest.warns(UserWarning, match="no speech"):
        rd.decision_table(events)


def test_a_notebook_gets_a_summary_in_which_names_stay_text():
    names = ["<b>Cz", *NAMES[1:]]
    trials = [rd.Trial(trial.brain, trial.speech, SFREQ, names, "<i>") for trial in toy_trials(2)]
    evaluation = rd.evaluate(trials, "trf", windows=[2], folds=2, progress=False)
    for html, name in [(rd.train(trials)._repr_html_(), "b"), (evaluation._repr_html_(), "i")]:
        assert "clearly follows the speech" in html
        assert f"&lt;{name}&gt;" in html
        assert f"<{name}>" not in html


@pytest.mark.slow
def test_a_response_keeps_the_coils_of_a_kit_system(public_data, tmp_path):
    kit = mne.io.read_raw_kit(public_data / "formats" / "test.sqd", verbose="error").pick("mag")
    assert_coils_are_kept(kit.info, tmp_path)


def test_a_response_keeps_the_three_axes_of_each_opm(tmp_path):
    places = mne.channels.make_standard_montage("biosemi16").get_positions()["ch_pos"].values()
    info = mne.create_info([f"S{n} {axis}" for n in range(16) for axis in "XYZ"], 100.0, "mag")
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    for channels, place in zip(np.reshape(info["chs"], (16, 3)), places, strict=True):
        frame = np.linalg.svd(place[None])[2]  # whose first axis is radial
        for turn, channel in enumerate(channels):
            channel["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
            channel["loc"] = np.r_[place, np.roll(frame, turn, axis=0).ravel()]
    assert_coils_are_kept(info, tmp_path)


def assert_coils_are_kept(info, folder):
    envelope = babble(15, info["sfreq"])
    rng = np.random.default_rng(0)
    response = rng.standard_normal((info["nchan"], 1)) * np.roll(envelope, len(envelope) // 120)
    raw = mne.io.RawArray(1e-13 * (0.2 * response + rng.standard_normal(response.shape)), info)
    with warnings.catch_warnings(action="ignore"):
        rd.train([rd.Trial(raw, envelope)], "trf").save(folder / "meg.rtd")
    evoked = rd.load_model(folder / "meg.rtd").response()
    for ours, theirs in zip(evoked.info["chs"], info["chs"], strict=True):
        assert ours["coil_type"] == theirs["coil_type"]
        np.testing.assert_allclose(ours["loc"], theirs["loc"])
    assert evoked.info["dev_head_t"] == info["dev_head_t"]
    assert evoked.info["kit_system_id"] == info["kit_system_id"]
    assert evoked.plot_topomap(0.1, show=False).axes
