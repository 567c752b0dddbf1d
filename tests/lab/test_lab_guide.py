"""The lab guide and the tutorial on two talkers, as written, with fewer stimuli."""

import re
import subprocess
import sys

import rtdecode as rd
from helpers import assert_same_decisions, command, of, read_log, troubles
from manual import ROOT, follow
from rtdecode_sim import Listener, sentences


def shorten(folder, n_sentences=8):
    for path in sorted((folder / "stimuli").iterdir())[n_sentences:]:
        path.unlink()
    table = folder / "two-talkers.csv"
    table.write_text("".join(table.read_text("utf-8").splitlines(keepends=True)[: 1 + n_sentences]))
    study = folder / "study.toml"
    text = study.read_text("utf-8").replace("strength = 2", "strength = 8")
    study.write_text(f"pause = 0.3\n{text}[check]\nduration = 4\nwait = 60\n")


def test_from_an_empty_folder_to_the_report(tmp_path, launch):
    home = tmp_path / "Søren's études"
    home.mkdir()
    folder, said = follow("docs/lab.md", home, launch, shorten)
    assert "Ready. Untested: model, markers, sound." in said["check"]
    assert "This brain clearly follows the speech" in said["calibrate"]
    assert "Played 8 of 8" in said["play"]

    live = read_log(folder / "run1.jsonl")
    assert [event for event in live if event["event"] in ("lost", "stall", "warning")] == []
    ends = of("end", live)
    assert len(ends) == 8
    n_right = sum(end["best"] == end["heard"] for end in ends)
    assert n_right >= 7
    again = rd.decode(rd.load_model(folder / "listener.rtd"), folder / "run1.xdf")
    assert_same_decisions(again, live)
    assert f"{n_right} of 8 trials right" in said["decode"]
    assert "This brain clearly follows the speech" in (folder / "report.html").read_text("utf-8")


def test_two_talkers_from_an_empty_folder_to_steering(tmp_path, launch):
    page = "docs/tutorials/two-talkers.md"
    folder, said = follow(page, tmp_path, launch, lambda folder: shorten(folder, 12))
    assert re.search(r"switch duration: \d", said["evaluate"])
    assert "Steering." in said["play"]
    events = rd.decode(rd.load_model(folder / "listener.rtd"), folder / "run1.xdf")
    assert troubles(events) == []
    assert {len(decision.names) for decision in of("decision", events)} == {2}

    final_gains = {
        name: gain for event in of("gains", events) for name, gain in event.gains.items()
    }
    n_right = sum(
        final_gains[onset.heard] == 1 > min(final_gains[name] for name in onset.talkers)
        for onset in of("onset", events)
    )
    assert n_right >= 5  # of 6


def test_the_psychopy_style_example_times_its_trials_by_the_scheduled_start(tmp_path, launch):
    command("init", tmp_path)
    shorten(tmp_path)
    listener = Listener("eeg", 250.0, strength=8)
    trials = [listener.trial(path, after=0.5) for path in list(sentences().values())[8:40]]
    rd.train(trials, progress=False).save(tmp_path / "model.rtd")
    launch("simulate", "--study", "study.toml", "--markers", "script", cwd=tmp_path)
    script = [sys.executable, ROOT / "examples" / "experiment.py", "study.toml", "model.rtd"]
    said = subprocess.check_output(script, cwd=tmp_path, text=True)
    assert len(re.findall(r"Played (\w+): identified as \1 ", said)) == 3
