"""Which model ran, what it was trained on, and what an evaluation read."""

import hashlib
import json
import shutil
import zipfile
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import pytest

import rtdecode as rd
from helpers import command, link, of, troubles
from rtdecode.io.reading import read_recording
from rtdecode.io.run_settings import as_in_the_run, describe_run
from rtdecode.live.offline import ReplayRun
from rtdecode.models.provenance import model_id
from rtdecode.options.running import DecodingOptions, OutputOptions
from rtdecode.speech.stimuli import read_stimuli

DATA = Path(__file__).parents[1] / "data"


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def test_a_models_id_outlasts_saving_and_releases_and_is_its_own(model, model_path, talker_model):
    assert model_id(model) == model_id(rd.load_model(model_path)) != model_id(talker_model)
    assert model_id(rd.load_model(DATA / "matched-v1.rtd")) == "312ba2637f09"


def test_a_replay_has_the_notes_and_says_if_its_model_is_another(recorded, model, talker_model):
    path, live = recorded
    same = rd.decode(model, path)
    assert troubles(same) == []
    assert [note.to_dict() for note in of("note", same)] == [of("note", live)[0].to_dict()]
    (warning,) = troubles(rd.decode(talker_model, path))
    assert f'That was "toy.rtd" (id {model_id(model)}' in warning


def test_a_model_says_when_and_on_what_it_was_trained_but_no_folder(
    take_path, speech_folder, tmp_path
):
    command("train", take_path, "--speech", speech_folder, "-o", tmp_path / "a.rtd")
    described = json.loads(command("inspect", tmp_path / "a.rtd", "--json"))
    assert described["recordings"] == [{"name": "take_raw.fif", "sha256": sha256(take_path)}]
    assert (datetime.now(UTC) - datetime.fromisoformat(described["trained"])).total_seconds() < 300
    assert 'on "take_raw.fif"' in command("inspect", tmp_path / "a.rtd")
    assert (
        take_path.parent.name not in zipfile.ZipFile(tmp_path / "a.rtd").read("model.json").decode()
    )


def test_an_evaluation_has_its_inputs_hashes(take_path, speech_folder):
    expected = {path.name: sha256(path) for path in [take_path, *speech_folder.iterdir()]}
    how = ["--speech", speech_folder, "--windows", 2, "--json", "-"]
    by_command = json.loads(command("evaluate", take_path, *how))["settings"]
    in_python = rd.evaluate(rd.read_trials(take_path, speech_folder), windows=[2]).settings
    assert {file["name"]: file["sha256"] for file in by_command["inputs"]} == expected
    assert in_python["inputs"] == by_command["inputs"][:1]  # its trials hold envelopes, not files


@pytest.mark.parametrize("folder", ["home/anna/study", "data"])
def test_a_recording_finds_its_speech_without_naming_the_home_folder(
    recorded, speech_folder, tmp_path, monkeypatch, folder
):
    home = tmp_path / "home" / "anna"
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.setenv("USERPROFILE", str(home))
    shutil.copytree(speech_folder, home / "stimuli")
    path = tmp_path / folder / "run.xdf"
    settings = describe_run(DecodingOptions(), read_stimuli(home / "stimuli"), path)
    assert "anna" not in settings
    stored = replace(read_recording(recorded[0]), path=path, run_settings=settings)
    candidates, _ = as_in_the_run(stored, None, {})
    assert candidates["a"].resolve() == home / "stimuli" / "a.npy"


def test_a_replay_with_other_speech_or_options_is_not_the_stored_run(
    recorded, model, speech_folder, tmp_path
):
    def is_as_it_ran(candidates=None, **options):
        recording = read_recording(recorded[0])
        return ReplayRun(model, recording, candidates, options, OutputOptions()).is_as_it_ran

    (tmp_path / "table.csv").write_text("marker,speech\na,b\nb,a\nc,c\nd,d\n")
    swapped = {
        name: speech_folder / f"{other}.npy" for name, other in zip("abcd", "bacd", strict=True)
    }
    assert is_as_it_ran()
    assert is_as_it_ran(speech_folder, window=5)
    assert not is_as_it_ran(window=2)
    assert not is_as_it_ran(swapped)
    assert not is_as_it_ran(speech_folder, stimulus_table=tmp_path / "table.csv")


def test_a_link_is_named_as_it_was_given(take_path, speech_folder, tmp_path):
    path = link(tmp_path / "sub-01_raw.fif", take_path)
    model = rd.train(rd.read_trials(path, speech_folder))
    assert model.record.recordings == ({"name": path.name, "sha256": sha256(take_path)},)
