"""`rtdecode check`, on a simulated participant over LSL."""

import json
import re
import shutil
from dataclasses import replace

import pytest

from helpers import promised, run
from rtdecode_sim import sentences


@pytest.fixture
def rig(tmp_path, name, launch):
    """Return a function that starts a participant with some faults, and gives the study's flag."""
    (tmp_path / "stimuli").mkdir()
    for path in list(sentences().values())[:4]:
        shutil.copy(path, tmp_path / "stimuli")
    study = tmp_path / "study.toml"
    study.write_text(
        f'stream = "{name}"\nmarkers = "{name}-play-markers"\nstimuli = "stimuli"\n'
        f'[play]\nname = "{name}-play"\nsilent = true\nwait = 90\n[check]\nwait = 60\n'
    )

    def begin(*faults):
        launch("simulate", "--study", study, *faults)
        return "--study", study

    return begin


def findings(*arguments, status):
    out, _ = run("check", "--json", *arguments, status=status)
    assert sorted(json.loads(out)) == promised("json")["check"]
    return {finding["part"]: finding for finding in json.loads(out)["findings"]}


def test_the_sounds_delay_is_measured(rig, launch):
    study = rig("--loopback", "--sound-delay", 0.06)
    player = launch("play", *study, "--rounds", 3)
    assert "Silent" in player.stdout.readline()
    found = findings(*study, "--audio-channel", "audio", "--duration", 16, status=0)
    assert found["Markers"]["state"] == "ok"
    delay = re.search(r"onset-delay = ([\d.]+)", found["Sound"]["remedy"])
    assert float(delay[1]) == pytest.approx(0.06, abs=0.005)


def test_a_wrong_model_and_dead_channels_are_found_with_their_remedies(rig, model, tmp_path):
    model_path = tmp_path / "other-cap.rtd"
    replace(model, ch_names=tuple(f"E{number}" for number in range(12))).save(model_path)
    found = findings(model_path, *rig("--dead-channels", 20), "--duration", 9, status=1)
    assert "44 of 64 are good" in found["Channels"]["text"]
    assert found["Markers"]["state"] == "untested"
    for part in ("Channels", "Model"):
        assert found[part]["state"] == "failed"
        assert found[part]["remedy"]


def test_no_amplifier_is_not_ready():
    assert findings("--stream", "nothing", "--wait", 1, status=1)["Streams"]["state"] == "failed"
