"""What becomes of a recording whose disk has no room by the end."""

import errno
import re
from types import SimpleNamespace

import numpy as np
import pytest
import pyxdf

from helpers import chunked, toy_ch_info
from rtdecode.live.loop import Ending
from rtdecode.stream.recorder import Recorder
from rtdecode.stream.xdf import Appender
from rtdecode.sync.input_summary import InputSummary

VALUES = np.random.default_rng(0).standard_normal((2500, 12), np.float32)


def recorded(folder, room, home, monkeypatch):
    """Record 10 s to a disk with so many bytes of room, and return the ending."""
    write_whole = Appender._write_whole

    def write_until_full(appender, chunk):
        if appender.path.parent == folder and appender._n_written + len(chunk) > room:
            write_whole(appender, chunk[: len(chunk) // 2])
            raise OSError(errno.ENOSPC, "No space left on device")
        write_whole(appender, chunk)

    monkeypatch.setattr(Appender, "_write_whole", write_until_full)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(home))
    monkeypatch.setattr("tempfile.tempdir", str(home))
    feed = SimpleNamespace(ch_info=toy_ch_info(), info=None, role="brain", dtype=np.float32)
    recorder = Recorder(folder / "run.xdf", {"brain": feed}, lambda warning: None)
    for packet in chunked(VALUES, np.arange(2500) / 250):
        recorder.write(packet)
    ending = Ending(InputSummary(12, {}, seconds=10.0), recorder.secure(), [], None)
    recorder.close()
    return ending


@pytest.mark.parametrize("room", [0, 3000, 50_000])
def test_the_whole_recording_is_saved_in_a_place_that_is_named(room, tmp_path, monkeypatch):
    home = tmp_path / "home"
    home.mkdir()
    ending = recorded(tmp_path, room, home, monkeypatch)
    (path,) = home.iterdir()
    assert re.search('saved as "(.*)"', str(ending.failure))[1] == str(path)
    assert ending.event().to_dict()["recording"] == str(path)
    brain, *_ = pyxdf.load_xdf(path)[0]
    np.testing.assert_array_equal(brain["time_series"], VALUES)


def test_with_no_room_anywhere_the_account_has_the_seconds_that_are_missing(tmp_path, monkeypatch):
    ending = recorded(tmp_path, 50_000, tmp_path / "absent", monkeypatch)
    brain, *_ = pyxdf.load_xdf(tmp_path / "run.xdf")[0]
    missing = 10 - len(brain["time_stamps"]) / 250
    input_summary = ending.event().to_dict()
    assert input_summary["lost"] == {"not recorded": pytest.approx(missing)}
    assert not input_summary["is_whole"]
    assert "nothing lost" not in " ".join(input_summary["lines"])
    assert f"lacks {missing:.1f} s" in input_summary["error"] == str(ending.failure)


def test_with_room_there_is_no_failure(tmp_path, monkeypatch):
    ending = recorded(tmp_path, 10**6, tmp_path / "absent", monkeypatch)
    assert ending.failure is None
    assert ending.event().to_dict()["lines"][-1].endswith("holds all that came.")
