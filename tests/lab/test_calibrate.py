"""Calibrating from a script, over real LSL sockets."""

import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import rtdecode as rd
from helpers import answers, of, speech, toy_raw, until
from rtdecode.io.reading import read_recording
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


@pytest.fixture
def calibrating(tmp_path, name, launch):
    """Start a silent calibration of four sentences, and return it and its amplifier's starter."""
    folder = tmp_path / "stimuli"
    folder.mkdir()
    for number, path in zip(range(4), sentences().values(), strict=False):
        shutil.copyfile(path, folder / f"s{number}.ogg")
    (tmp_path / "temporary").mkdir()
    common = ["--stream", name, "--markers", f"{name}-played", "--speech", folder]

    def amplifier():
        return launch("simulate", *common, "--sfreq", 64, "--strength", 8)

    env = os.environ | {"TMPDIR": str(tmp_path / "temporary")}
    playing = ["--silent", "--pause", 0.2, "--wait", 60]
    first = amplifier()
    process = launch("calibrate", *common, *playing, cwd=tmp_path, env=env, start_new_session=True)
    return process, first, amplifier


def read_until(process, text):
    assert any(text in line for line in process.stdout), process.stderr.read()


def played(path):
    return [marker.text for marker in read_recording(path).markers if len(marker.text) == 2]


@pytest.mark.slow
def test_nothing_is_played_while_the_amplifier_is_away_and_a_hold_up_passes(calibrating, tmp_path):
    process, first, amplifier = calibrating
    read_until(process, "Marker: s1")
    first.kill()
    read_until(process, "is lost")
    time.sleep(7)  # longer than any of the sentences
    amplifier()
    read_until(process, "Marker: s2")
    process.send_signal(signal.SIGSTOP)
    time.sleep(6)
    process.send_signal(signal.SIGCONT)
    assert process.wait(90) == 0
    assert played(tmp_path / "listener.xdf") == ["s0", "s1", "s1", "s2", "s3"]
    assert rd.load_model(tmp_path / "listener.rtd").n_channels == 64


@pytest.mark.slow
def test_a_model_is_saved_though_the_terminal_closes_and_the_worker_dies(calibrating, tmp_path):
    process, _, _ = calibrating
    read_until(process, "Marker: s3")
    (worker,) = psutil.Process(process.pid).children()
    worker.kill()
    process.stdout.close()
    process.stderr.close()
    time.sleep(2)
    for _ in range(2):  # from the terminal, and from the shell
        os.killpg(process.pid, signal.SIGHUP)
        time.sleep(0.3)
    assert process.wait(60) == 0
    assert (tmp_path / "listener.rtd").exists()


@pytest.mark.slow
def test_a_killed_calibration_leaves_only_its_recording(calibrating, tmp_path):
    process, _, _ = calibrating
    read_until(process, "Marker: s1")
    (worker,) = psutil.Process(process.pid).children()
    process.kill()
    until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
    assert list((tmp_path / "temporary").iterdir()) == []
    assert played(tmp_path / "listener.xdf")[0] == "s0"


def test_a_namesake_of_the_speech_is_not_played(tmp_path):
    one, other, *_ = sentences().values()
    shutil.copyfile(other, tmp_path / one.name)
    with pytest.raises(rd.InputError, match="is another file"):
        rd.calibrate([tmp_path / one.name], stream="none", speech=one.parent, output=tmp_path / "m")
