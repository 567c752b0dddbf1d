"""Warnings and the input summary go with the model, the evaluation, its JSON and its report."""

import json
import warnings
from dataclasses import replace

import mne
import numpy as np
import pytest
from mne.decoding import ReceptiveField

import rtdecode as rd
from helpers import command, report_text, speech, toy_raw, toy_trials
from rtdecode.models.summary import model_verdict
from rtdecode.support.notices import collecting, warn

RATE = 64.0
QUICK = {"windows": [2], "candidates": [2], "folds": 3, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # they are kept all the same


def clean(seed=0, strength=1.0, **more):
    return toy_trials(3, 20, strength, RATE, seed, **more)


def with_sound_on_c3(seed=0, **more):
    trials = clean(seed, strength=0, **more)
    for trial in trials:
        trial.brain[:, 4] += 3 * trial.brain[:, 4].std() * trial.speech / trial.speech.std()
    return trials


def test_a_warning_points_at_the_users_line_and_a_quiet_one_goes_no_further():
    with collecting() as outer, warnings.catch_warnings(record=True, action="always") as caught:
        rd.train(with_sound_on_c3(), "trf")
        with collecting(quietly=True) as inner:
            warn("quiet")
    assert {warning.filename for warning in caught} == {__file__}
    assert outer.warnings == [str(warning.message) for warning in caught]
    assert inner.warnings == ["quiet"]


def test_a_model_keeps_its_doubt_in_its_file_and_inspect_shows_it(tmp_path):
    rd.train(with_sound_on_c3(), "trf").save(tmp_path / "m.rtd")
    model = rd.load_model(tmp_path / "m.rtd")
    verdict, doubt = model_verdict(model.quality)
    assert "in doubt" in verdict
    assert doubt in model.warnings
    assert model.input_summary == ["Trials    3, with 60.0 s of 12 channels at 64 Hz"]
    assert command("inspect", tmp_path / "m.rtd").count("Channel C3 follows") == 1
    assert rd.train(clean(), "trf").warnings == []


@pytest.mark.parametrize("way", ["folds", "model", "test trials", "resumed", "group"])
def test_the_sound_on_an_electrode_puts_every_kind_of_evaluation_in_doubt(way, tmp_path):
    leaky = with_sound_on_c3(seed=1)
    resume = {"resume": tmp_path / "saved"}
    if way == "resumed":
        rd.evaluate(leaky, "trf", **QUICK, **resume)
    evaluation = {
        "folds": lambda: rd.evaluate(leaky, "trf", **QUICK),
        "model": lambda: rd.evaluate(leaky, rd.train(with_sound_on_c3(), "trf"), **QUICK),
        "test trials": lambda: rd.evaluate(clean(), "trf", test=leaky, progress=False),
        "resumed": lambda: rd.evaluate(leaky, "trf", **QUICK, **resume),
        "group": lambda: rd.evaluate({"a": clean(), "b": leaky}, "trf", **QUICK),
    }[way]()
    first_screen, _ = report_text(evaluation, tmp_path).split("Contents")
    assert "Channel C3 follows the speech" in first_screen
    assert "clearly follows" not in first_screen
    assert "controls held" not in first_screen
    evaluation.save_json(tmp_path / "e.json")
    stored = json.loads((tmp_path / "e.json").read_text("utf-8"))
    assert "C3" in stored["results"][-1]["doubts"][0]
    assert any("C3" in text for text in stored["warnings"])
    if way == "group":
        assert stored["results"][0]["warnings"] == []


def test_what_was_said_in_reading_goes_with_the_trials(tmp_path):
    heard = {name: speech(12, n) for n, name in enumerate("abcd")}
    raw = toy_raw([*heard.items(), *[("stim_7", speech(3, 9))] * 4])
    raw.info["bads"] = ["O2"]
    trials = [replace(trial, metadata={"n": 1}) for trial in rd.read_trials(raw, heard)[1:]]
    model = rd.train(trials, "trf")
    evaluation = rd.evaluate(trials, "trf", **QUICK)
    assert "stim_7" in model.warnings[0]
    assert evaluation.warnings == model.warnings
    assert evaluation.results[0]["input_summary"] == model.input_summary
    first_screen, rest = report_text(evaluation, tmp_path).split("Contents")
    assert "stim_7" in first_screen
    assert "O2 (marked bad)" in rest
    assert "3 of its 4 trials were given" in rest


def fitted_to(trials, ridge):
    brain, envelope = (
        np.concatenate([getattr(t, name) for t in trials]) for name in ("brain", "speech")
    )
    with mne.use_log_level("error"):
        return ReceptiveField(-0.25, 0.0, RATE, estimator=ridge).fit(1e6 * brain, envelope[:, None])


def test_a_decoder_that_is_calibrated_on_its_own_training_trials_is_in_doubt():
    noise = clean(strength=0)
    model = rd.import_decoder(fitted_to(noise, 1.0), noise, scale=1e6)
    assert model.quality["accuracy"] > 0.6
    assert "Was it fitted to them?" in model.quality["doubts"][0]
    elsewhere = replace(model, quality={}, record=replace(model.record, warnings=()))
    assert "Was it fitted" in rd.evaluate(noise, elsewhere, **QUICK).results[0]["doubts"][0]


@pytest.mark.parametrize("strength", [0.3, 1.0])
def test_a_decoder_from_far_more_training_is_not(strength):
    decoder = fitted_to(toy_trials(10, 60, strength, RATE, seed=5), 1e4)
    model = rd.import_decoder(decoder, clean(strength=strength), scale=1e6)
    assert model.quality["p_value"] < 0.01
    assert "doubts" not in model.quality


def with_holes(seconds_kept):
    """Return items of 8 s, of which only so many seconds at each end are there."""
    trials = toy_trials(12, 8, 3.0, RATE)
    n_kept = round(seconds_kept * RATE)
    for trial in trials:
        trial.brain[n_kept:-n_kept] = np.nan
    return trials


def test_bad_spans_shorten_the_window_and_do_not_count_as_tested():
    quality = rd.train(with_holes(2)).quality
    assert (quality["window"], quality["candidates"]) == (2, 10)
    assert quality["accuracy"] > 0.8
    assert 40 < quality["seconds"] <= 48
    evaluation = rd.evaluate(with_holes(2), windows=[2, 5], candidates=[10])
    assert [row["window"] for row in evaluation.rows] == [2]
    assert "Windows of 5 s were left out: too much" in evaluation._repr_html_()
    with pytest.raises(rd.InputError, match="missing or marked as bad for windows of 5 s"):
        rd.evaluate(with_holes(2), windows=[5])


def test_only_the_sensors_that_have_the_artefact_are_in_doubt():
    groups = {"central": ["C3", "C4", "F3", "F4"], "back": ["P3", "P4", "O1", "O2"]}
    central, back = rd.evaluate(with_sound_on_c3(), "trf", sensor_groups=groups, **QUICK).results
    assert (len(central["doubts"]), back["doubts"]) == (1, [])
