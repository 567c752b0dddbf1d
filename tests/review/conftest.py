import time

import pytest

import rtdecode as rd
from helpers import SFREQ, toy_raw
from rtdecode_sim import Replay

MARKUP = "<img src=x onerror=alert(1)> & =1+1"


@pytest.fixture(scope="session")
def recorded(model_path, speech, speech_folder, tmp_path_factory):
    """A run of eight trials, and its events. F3 is dead in the third, and the sixth is wrong."""
    playlist = [(name, speech[name]) for name in "bdacbdac"]
    playlist[5] = "d", speech["a"]
    raw = toy_raw(playlist)
    raw.annotations.append(9.5, 0, "rtdecode/cue/d")
    raw[2, round(19.5 * SFREQ) : round(25 * SFREQ)] = 0
    path = tmp_path_factory.mktemp("run") / "run1.xdf"
    name = f"run-{time.monotonic_ns()}"
    events = []
    outputs = {"record": path, "on_event": events.append}
    with (
        Replay(raw, name, speed=20),
        rd.Live(
            rd.load_model(model_path), speech_folder, name, f"{name}-markers", **outputs
        ) as live,
    ):
        live.wait_for("identified", timeout=30)
        live.note(MARKUP)
        live.wait()
    return path, events
