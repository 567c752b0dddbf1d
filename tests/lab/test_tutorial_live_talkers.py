"""The tutorial on live talkers, as a reader follows it, on a virtual sound card."""

import json
import re

import pytest

from helpers import of
from manual import follow
from rtdecode.io.reading import read_recording


@pytest.mark.timeout(480)  # it plays for 180 s
def test_cued_switches_are_followed_and_steered_with_no_calibration(tmp_path, launch, sound_card):
    folder, said = follow("docs/tutorials/live-talkers.md", tmp_path, launch, env=sound_card)
    assert "2 of 12: 22 (attend to micB)" in said["play"]
    assert "Steering." in said["play"]
    for command in ("run", "evaluate"):
        found = re.search(r"On the cued talker for (\d+)%", said[command])
        assert found, said[command]
        assert int(found[1]) >= 65

    events = [json.loads(line) for line in read_recording(folder / "run1.xdf").log]
    assert [onset["heard"] for onset in of("onset", events)] == ["micA", "micB"] * 6
    assert len(of("switching", events)[0]["latencies"]) >= 2
    sure_at = next(event for event in of("learning", events) if event["is_sure"])["signal_time"]
    for said in of("gains", events):
        assert said["signal_time"] > sure_at or min(said["gains"].values()) > 0.95
    for onset in of("onset", events)[-2:]:
        until = onset["signal_time"] + 14.5
        gains = [said["gains"] for said in of("gains", events) if said["signal_time"] < until][-1]
        assert gains[onset["heard"]] > 2 * min(gains.values())
