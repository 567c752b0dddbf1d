"""Senders that freeze, have another clock, or are not there at all. All over real sockets."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pylsl
import pytest

from helpers import command, needs, refusal, save_xdf, toy_brain, toy_ch_info
from rtdecode.options.running import StreamOptions
from rtdecode.signals.recording import Marker
from rtdecode.stream.outlet import open_outlet
from rtdecode.stream.source import LiveSource

SENDER = """
import pylsl, select, sys, time
name, text = sys.argv[1:]
outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, 0, "string", name))
while True:
    outlet.push_sample([text or repr(time.time())])
    select.select([], [], [], 0.2)
"""
CLOCK_AHEAD = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <time.h>
int clock_gettime(clockid_t clock, struct timespec *now) {
    int (*real)(clockid_t, struct timespec *) = dlsym(RTLD_NEXT, "clock_gettime");
    int status = real(clock, now);
    now->tv_sec += clock == CLOCK_MONOTONIC ? 3 : 0;
    return status;
}
"""


@pytest.fixture
def send(name):
    senders = []

    def start(text, **options):
        senders.append(
            subprocess.Popen([sys.executable, "-c", SENDER, f"{name}-m", text], **options)
        )
        return senders[-1]

    yield start
    for sender in senders:
        sender.kill()
        sender.wait()


def markers_of(name):
    outlet = open_outlet(replace(toy_ch_info(), name=name), "EEG", "float32")
    with closing(
        LiveSource(StreamOptions(stream=name, markers=f"{name}-m", wait=60), False)
    ) as source:
        source.start()
        yield from (
            packet for packet in source.packets(lambda: False) if isinstance(packet, Marker)
        )
    del outlet


@pytest.mark.slow
def test_a_frozen_marker_programs_successor_is_found(name, send):
    first = send("first")
    with closing(markers_of(name)) as markers:
        assert next(markers).text == "first"
        first.send_signal(signal.SIGSTOP)
        send("second")
        assert next(marker for marker in markers if marker.text != "first").text == "second"


def test_a_sender_with_our_host_name_and_another_clock_is_corrected(name, send, tmp_path):
    needs(shutil.which("cc"), "a C compiler")
    library = tmp_path / "clock.so"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-xc", "-", "-o", library],
        input=CLOCK_AHEAD,
        text=True,
        check=True,
    )
    send("", env=os.environ | {"LD_PRELOAD": str(library)})
    with closing(markers_of(name)) as markers:
        sent = [next(markers) for _ in range(5)]
    errors = [float(m.text) + pylsl.local_clock() - time.time() - m.stamp for m in sent]
    assert min(map(abs, errors)) < 0.01


@pytest.mark.slow
def test_without_liblsl_files_are_read_and_streams_say_what_to_install(
    tmp_path, model_path, speech, speech_folder
):
    (tmp_path / "pylsl.py").write_text(
        "raise RuntimeError('LSL binary library file was not found.')"
    )
    search_path = [str(tmp_path), *os.environ.get("PYTHONPATH", "").split(os.pathsep)]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, search_path))}
    signal = "amp", "EEG", 250, toy_brain(speech["a"]), np.arange(2000) / 250
    path = save_xdf(tmp_path / "a.xdf", signal, ("m", "Markers", 0, ["a"], [0.0]))
    assert "1 of 1 trials right" in command(
        "decode", model_path, path, "--candidates", speech_folder, env=env
    )
    for arguments in [
        ("streams",),
        ("replay", path),
        ("record", tmp_path / "b.xdf", "--stream", "x"),
    ]:
        assert "conda-forge liblsl" in refusal(*arguments, env=env)


def test_a_compiled_function_runs_where_no_cache_can_be_written(monkeypatch):
    from numba.core import caching

    from rtdecode.dsp.jit import compiled

    def refuse(locator):
        raise PermissionError(13, "Permission denied")

    for kind in vars(caching).values():
        if isinstance(kind, type) and hasattr(kind, "ensure_cache_path"):
            monkeypatch.setattr(kind, "ensure_cache_path", refuse)

    def double(value):
        return 2 * value

    assert compiled(double)(21) == 42
