"""The tutorial of a menu from a script, as a reader follows it."""

import base64
import json
from dataclasses import replace

import numpy as np
import pytest
import pyxdf

import rtdecode as rd
from helpers import assert_same_decisions, command, decisions, of, scores
from manual import blocks, follow
from rtdecode.io.reading import read_recording
from rtdecode_sim import Listener, word_stream

PAGE = "docs/tutorials/menu.md"
SFREQ = 250.0
STRENGTH = 5


def new_envelope(text, seconds, seed):
    sound, rate = word_stream(text, seconds, seed)
    return np.abs(sound).reshape(-1, round(rate / SFREQ)).mean(axis=1)


def cut_by_hand(path):
    """Return the trials with a target, from the markers and the signal as pyxdf reads them."""
    streams = {stream["info"]["name"][0]: stream for stream in pyxdf.load_xdf(path)[0]}
    (marked,) = [each for name, each in streams.items() if "markers" in name]
    brain = streams["EEG"]
    texts = [text for (text,) in marked["time_series"]]
    rows = np.searchsorted(brain["time_stamps"], marked["time_stamps"])
    trials = []
    for text, start, stop in zip(texts[::2], rows[::2], rows[1::2], strict=True):
        trial = json.loads(text[text.index("{") :])
        talkers = {}
        for option in trial["options"]:
            speech = option["speech"]
            columns = np.frombuffer(base64.b64decode(speech["data"]), "<f4")
            n_heard = round((stop - start) / SFREQ * speech["rate"])
            envelope = np.pad(columns[:: speech["n_columns"]][:n_heard], (0, 32))
            talkers[option["label"]] = rd.Features(envelope, speech["rate"])
        if trial["target"] is not None:
            signal = brain["time_series"][start : stop + round(0.5 * SFREQ)]
            attended = talkers.pop(trial["target"])
            trials.append(rd.Trial(signal, attended, SFREQ, ignored=list(talkers.values())))
    return trials


def test_the_script_has_under_40_lines():
    (script,) = [code for language, code in blocks(PAGE) if language == "python"]
    assert len(script.splitlines()) < 40


@pytest.fixture
def folder(tmp_path):
    """The folder of the tutorial before, with a model of its participant."""
    command("init", tmp_path)
    study = tmp_path / "selection.toml"
    study.write_text(study.read_text("utf-8").replace("strength = 3.5", f"strength = {STRENGTH}"))
    listener = Listener("eeg", SFREQ, STRENGTH)
    trials = []
    for number in range(12):
        attended, ignored = (new_envelope(text, 15, (number, len(text))) for text in ("yes", "no"))
        trial = listener.trial(attended, ignoring=[ignored], after=0.5)
        trials.append(replace(trial, ignored=[ignored]))
    rd.train(trials, progress=False).save(tmp_path / "listener.rtd")
    return tmp_path


def test_a_menu_of_two_levels_replays_and_trains_from_its_recording_alone(folder, launch):
    _, said = follow(PAGE, folder, launch)
    live = [json.loads(line) for line in read_recording(folder / "menu.xdf").log]
    assert of("warning", live) == []
    chosen = [event["best"] for event in of("identified", live)]
    assert len(chosen) == 8
    wanted = ["drink", "tea", "food", "bread", "drink", "water", "food", "fruit"]
    assert np.sum(np.equal(chosen, wanted)) >= 6

    again = rd.decode(rd.load_model(folder / "listener.rtd"), folder / "menu.xdf")
    assert_same_decisions(again, live)
    assert [event.best for event in of("identified", again)] == chosen
    assert "ITR" in said["decode"]

    test_speech = new_envelope("help", 120, 0)
    brain = Listener("eeg", SFREQ, STRENGTH).hear(test_speech)

    def mean_score(model):
        return scores(decisions(model, {"help": test_speech}, brain)).mean()

    by_hand = rd.train(cut_by_hand(folder / "menu.xdf"), progress=False)
    assert mean_score(rd.load_model(folder / "menu.rtd")) > 0.9 * mean_score(by_hand)
