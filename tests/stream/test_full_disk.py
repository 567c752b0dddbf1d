"""What becomes of a recording whose disk has no room by the end."""

import errno
import re
from types import SimpleNamespace

import numpy as np
import pytest
import pyxdf

from helpers import chunked, toy_layout
from rtdecode.stream.appender import Appender
from rtdecode.stream.recorder import IncompleteRecordingError, Recorder


@pytest.mark.parametrize("room", [0, 3000, 50_000])
def test_the_whole_recording_is_saved_in_a_place_that_is_named(room, tmp_path, monkeypatch):
    write_whole = Appender._write_whole

    def write_until_full(appender, chunk):
        if appender._n_written + len(chunk) > room:
            write_whole(appender, chunk[: len(chunk) // 2])
            raise OSError(errno.ENOSPC, "No space left on device")
        write_whole(appender, chunk)

    monkeypatch.setattr(Appender, "_write_whole", write_until_full)
    home = tmp_path / "home"
    home.mkdir()
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(home))
    feed = SimpleNamespace(layout=toy_layout(), info=None, role="brain", dtype=np.float32)
    recorder = Recorder(tmp_path / "run.xdf", {"brain": feed}, lambda warning: None)
    values = np.random.default_rng(0).standard_normal((2500, 12), np.float32)
    for packet in chunked(values, np.arange(2500) / 250):
        recorder.write(packet)
    with pytest.raises(IncompleteRecordingError, match="is not whole") as raised:
        recorder.close()

    (path,) = home.iterdir()
    assert re.search('saved as "(.*)"', str(raised.value))[1] == str(path)
    brain, *_ = pyxdf.load_xdf(path)[0]
    np.testing.assert_array_equal(brain["time_series"], values)
