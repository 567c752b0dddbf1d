"""Whenever and however a command is interrupted, its recording is whole or its ending says not."""

import os
import random
import re
import signal
import sys
import threading
import time

import numpy as np
import pytest
import pyxdf

from helpers import NAMES, SFREQ, toy_ch_info, until
from rtdecode.stream.outlet import marker_outlet, open_outlet

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and signals")
WAYS = ("signal", "closed output", "full disk", "lost stream")


class Amplifier(threading.Thread):
    """Send noise in real time, with each sample's number on the first channel."""

    def __init__(self, name):
        super().__init__(daemon=True)
        ch_info = toy_ch_info()
        self.outlet = open_outlet(type(ch_info)(**vars(ch_info) | {"name": name}), "EEG", "float32")
        self.n_sent = 0
        self.is_on = True

    def run(self):
        until(self.outlet.have_consumers)
        rng, began = np.random.default_rng(0), time.monotonic()
        while self.is_on:
            n_due = round((time.monotonic() - began) * SFREQ)
            chunk = rng.standard_normal((n_due - self.n_sent, len(NAMES)), np.float32)
            chunk[:, 0] = np.arange(self.n_sent, n_due)
            if len(chunk):
                self.outlet.push_chunk(chunk)
            self.n_sent = n_due
            time.sleep(0.04)
        self.outlet = None


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("command", ["run", "record", "calibrate"])
def test_the_recording_is_whole_or_the_ending_says_what_is_missing(
    command, way, tmp_path, name, launch, model_path, speech_folder
):
    import resource

    rng = random.Random(f"{command} {way}")
    path = tmp_path / "take.xdf"
    arguments = {
        "run": [model_path, "--candidates", speech_folder, "--record", path],
        "record": [path],
        "calibrate": ["--no-play", "--speech", speech_folder, "--record", path],
    }[command]
    amplifier, _markers = Amplifier(name), marker_outlet(f"{name}-markers")
    amplifier.start()
    streams = ["--stream", name, "--markers", f"{name}-markers", "--wait", 60, "--patience", 3]
    process = launch(command, *arguments, *streams, cwd=tmp_path, start_new_session=True)
    until(lambda: amplifier.n_sent and path.exists())
    time.sleep(rng.uniform(0.6, 2.5))

    if way == "closed output":
        process.stdout.close()
    elif way == "full disk":
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (path.stat().st_size,) * 2)
    if way in ("closed output", "full disk"):
        time.sleep(rng.uniform(1, 2.5))
    n_arrived = amplifier.n_sent
    if way == "lost stream":
        amplifier.is_on = False
    else:
        os.killpg(process.pid, rng.choice([signal.SIGINT, signal.SIGTERM, signal.SIGHUP]))
    status = process.wait(60)
    amplifier.is_on = False
    said = process.stderr.read()

    (brain,) = (s for s in pyxdf.load_xdf(path)[0] if s["info"]["name"] == [name])
    numbers = brain["time_series"][:, 0]
    np.testing.assert_array_equal(numbers, np.arange(len(numbers)))
    seconds_missing = (n_arrived - len(numbers)) / SFREQ
    assert "Traceback" not in said
    if way == "full disk":
        seconds_said = float(re.search(r"lacks ([\d.]+) s of the signal", said)[1])
        assert seconds_said == pytest.approx(seconds_missing, abs=0.8)
        assert "is safe" not in said
    else:
        assert seconds_missing < 0.5
    # A calibration of some seconds with no speech cannot give a model.
    has_failed = way in ("full disk", "lost stream") or command == "calibrate"
    assert status == (2 if has_failed else 0), said
