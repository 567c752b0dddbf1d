"""The tutorial of a block with no code, as a reader follows it, with fewer and shorter trials."""

import json
import re

import numpy as np
import pytest
import pyxdf

import rtdecode as rd
from helpers import assert_same_decisions, of
from manual import follow
from rtdecode.io.reading import read_recording

KEPT = re.compile(r"marker|calibration([1-7]|25),|cued[1-6],|rest1,|free1,")


def shorten(folder):
    table = folder / "selection.csv"
    rows = [row for row in table.read_text("utf-8").splitlines() if KEPT.match(row)]
    table.write_text("\n".join(rows))
    study = folder / "selection.toml"
    text = study.read_text("utf-8").replace("strength = 3.5", "strength = 8")
    study.write_text("pause = 0.3\n" + text.replace("max-time = 12", "max-time = 8"))


def played(path):
    """Return the (stamp, text) of the player's markers, as pyxdf reads them."""
    (stream,) = pyxdf.load_xdf(path, [{"name": "play-markers"}])[0]
    return zip(stream["time_stamps"], (text for (text,) in stream["time_series"]), strict=True)


@pytest.mark.timeout(480)  # it plays for 220 s
def test_cued_trials_rest_and_free_use_from_an_empty_folder(tmp_path, launch):
    folder, said = follow("docs/tutorials/selection.md", tmp_path, launch, shorten)
    assert "As a live block" in said["evaluate"]
    assert said["play"].count("Stopped after") == 8
    assert said["play"].count("Feedback: ") == 8

    live = [json.loads(line) for line in read_recording(folder / "run1.xdf").log]
    assert of("warning", live) == []
    cued, rest, free = live[-1]["blocks"]
    assert (cued["cued"], rest["rest"], free["free"]) == (6, 1, 1)
    assert cued["right"] >= 5
    assert rest["false_selections"] == 0
    for command in ("run", "decode"):
        assert f"ITR {cued['bits_per_minute']:.1f} bit/min" in " ".join(said[command].split())

    again = rd.decode(rd.load_model(folder / "listener.rtd"), folder / "run1.xdf")
    assert_same_decisions(again, live)
    assert again[-1].blocks == live[-1]["blocks"]

    trials = rd.read_trials(folder / "run1.xdf", study=folder / "selection.toml")
    by_hand = [stamp for stamp, text in played(folder / "run1.xdf") if "cued" in text]
    seconds = [len(trial.brain) / trial.sfreq for trial in trials[:6]]
    assert seconds == pytest.approx(np.diff(by_hand)[::2] + 0.5, abs=0.05)
    assert rd.load_model(folder / "better.rtd").quality["accuracy"] > 0.9
