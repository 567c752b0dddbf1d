"""Calibrating from a script, over real LSL sockets."""

import subprocess
import sys

import numpy as np
import pytest

import rtdecode as rd
from helpers import answers, of, speech, toy_raw
from rtdecode_sim import Replay, sentences

STORIES = {f"s{number}": speech(20, number) for number in range(5)}


def test_another_program_plays_and_the_model_is_that_of_the_recording(tmp_path, name, take, capsys):
    events = []
    with Replay(toy_raw(list(STORIES.items())), name, speed=40):
        model = rd.calibrate(
            stream=name,
            markers=f"{name}-markers",
            speech=STORIES,
            no_play=True,
            output=tmp_path / "p1.rtd",
            method="trf",
            lags=(0, 0.25),
            on_event=events.append,
        )
    assert "This brain clearly follows the speech" in capsys.readouterr().err
    assert [event.text for event in of("marker", events)][:5] == list(STORIES)
    assert tuple(model.settings["lags"]) == (0, 0.25)

    again = rd.train(rd.read_trials(tmp_path / "p1.xdf", STORIES), "trf", lags=(0, 0.25))
    saved = rd.load_model(tmp_path / "p1.rtd")
    np.testing.assert_allclose(saved.brain[-1].taps, again.brain[-1].taps, atol=1e-5)
    candidates = {item: speech(8, seed) for seed, item in enumerate("abcd", 100)}
    assert answers(rd.decode(saved, take, candidates)) == "bdac"


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"stream": None}, "needs the name of the brain signal's stream"),
        ({"speech": None}, "What is the speech"),
        ({"target": 80}, "an accuracy from 0 to 1"),
        ({"shufle": 1}, 'no option "shufle"'),
        ({}, '"s0" is an envelope, which cannot be played'),
    ],
)
def test_a_mistake_is_told_before_any_waiting(tmp_path, given, cause):
    usual = {"stream": "nothing", "speech": STORIES, "output": tmp_path / "p1.rtd"}
    with pytest.raises(rd.InputError, match=cause):
        rd.calibrate(**usual | given)
    assert list(tmp_path.iterdir()) == []


SCRIPT = """
import os, signal, sys
import rtdecode as rd
from rtdecode_sim import sentences

def press_ctrl_c(event):
    if event.event == "calibration":
        os.kill(os.getpid(), signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
print("Began")
model = rd.calibrate(
    stream=sys.argv[1],
    markers=f"{sys.argv[1]}-played",
    speech={path.stem: path for path in sentences().values()},
    silent=True,
    pause=0.2,
    wait=60,
    on_event=press_ctrl_c,
)
print(model.quality["accuracy"])
"""


def test_a_plain_script_plays_and_ctrl_c_trains_on_what_there_is(tmp_path, name, launch):
    folder = next(iter(sentences().values())).parent
    launch(
        "simulate",
        "--stream",
        name,
        "--markers",
        f"{name}-played",
        "--speech",
        folder,
        "--strength",
        8,
    )
    (tmp_path / "script.py").write_text(SCRIPT)
    said = subprocess.check_output([sys.executable, "script.py", name], cwd=tmp_path, text=True)
    began, accuracy = said.split()  # the worker has not run the script again
    assert began == "Began"
    assert float(accuracy) > 0.7
    assert rd.load_model(tmp_path / "listener.rtd").quality["accuracy"] == float(accuracy)
