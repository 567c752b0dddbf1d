"""A BIDS data set, as MNE-BIDS writes it, in the commands and in Python."""

import json
import re
import shutil
import warnings
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest

import rtdecode as rd
from helpers import NAMES, command, link, refusal, run, speech, toy_raw, write_rows
from rtdecode.io import bids
from rtdecode.io.cohort import by_listener

SFREQ = 128.0
QUICK = ["--method", "trf", "--windows", "2", "--n-candidates", "2", "--folds", "3"]
STORIES = {1: "ab", 2: "cd"}  # by session


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("data") / "study"
    (root / "stimuli").mkdir(parents=True)
    stories = {name: speech(12, seed, SFREQ) for seed, name in enumerate("abcde")}
    for name, envelope in stories.items():
        np.save(root / "stimuli" / f"{name}.npy", envelope)
    places = mne.channels.make_standard_montage("biosemi64")
    for person, session, task in [(p, s, "story") for p in (1, 2) for s in (1, 2)] + [
        (1, 1, "rest")
    ]:
        playlist = [(name, stories[name]) for name in STORIES[session]] if task == "story" else []
        seed = 10 * person + session
        raw = toy_raw(playlist or [("eyes", np.zeros(640))], seed=seed, sfreq=SFREQ).pick("eeg")
        raw.set_montage(places, verbose="error")
        raw.info["bads"] = ["O1"] if person == 2 else []
        path = mne_bids.BIDSPath(f"0{person}", str(session), task, datatype="eeg", root=root)
        with warnings.catch_warnings(action="ignore"):
            mne_bids.write_raw_bids(
                raw, path, format="BrainVision", allow_preload=True, overwrite=True
            )
    write_rows(
        root / "participants.tsv",
        "participant_id age aid",
        [("sub-01", 30, "no"), ("sub-02", 71, "=1+1")],
    )
    return root


@pytest.fixture
def copy(study, tmp_path):
    return shutil.copytree(study, tmp_path / "study")


def test_runs_are_pooled_by_participant_with_their_sidecars(study):
    cohort = rd.read_bids(study, task="story")
    assert list(cohort) == ["sub-01", "sub-02"]
    trials = cohort["sub-02"]
    assert [trial.names for trial in trials] == [("a",), ("b",), ("c",), ("d",)]
    assert [trial.metadata["session"] for trial in trials] == ["1", "1", "2", "2"]
    assert {(trial.listener, trial.metadata["age"]) for trial in trials} == {("sub-02", 71)}
    assert "O1" not in trials[0].ch_names


def test_the_electrodes_have_the_positions_that_were_written(study):
    info = mne.create_info(NAMES, SFREQ, "eeg").set_montage("biosemi64")
    trial = rd.read_bids(study, task="story", participant="sub-01", session=2)["sub-01"][0]
    np.testing.assert_allclose(trial.positions, [ch["loc"][:3] for ch in info["chs"]], atol=1e-6)


def test_nothing_is_read_until_a_listener_is_asked_for(study, monkeypatch):
    read = []

    def read_and_note(path, listener, **options):
        read.append(listener)
        return rd.read_trials(path, **options)

    monkeypatch.setattr(bids, "_read_recording", read_and_note)
    cohort = rd.read_bids(study, task="story")
    assert "sub-02" in cohort
    assert read == []
    cohort["sub-02"]
    assert read == ["sub-02", "sub-02"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], 'tasks "rest", "story". Choose one with --task'),
        (["--task", "story"], "2 participants: sub-01, sub-02. Choose one with --participant"),
        (["--task", "story", "--participant", "1"], 'no participant "1" here. It has "01", "02"'),
        (["--task", "rest", "--session", "2"], 'no session "2" here'),
        (["--task", "rest"], "names any of the speech"),
    ],
)
def test_what_the_data_set_leaves_open_is_asked_for(study, tmp_path, flags, cause):
    assert cause in " ".join(refusal("train", study, *flags, "-o", tmp_path / "m.rtd").split())


def test_evaluate_joins_the_participants_columns_in_a_derivatives_folder(study, tmp_path):
    folder = tmp_path / "derivatives/rtdecode"
    out = command("evaluate", study, "--task", "story", *QUICK, "--derivatives", folder)
    assert "of the 2 listeners" in out
    assert (
        json.loads((folder / "dataset_description.json").read_text("utf-8"))["DatasetType"]
        == "derivative"
    )
    trials = pd.read_csv(folder / "group_trials.tsv", sep="\t")
    assert trials[["listener", "age", "session"]].drop_duplicates().to_numpy().tolist() == [
        ["sub-01", 30, 1], ["sub-01", 30, 2], ["sub-02", 71, 1], ["sub-02", 71, 2],
    ]  # fmt: skip
    rows = pd.read_csv(folder / "group_accuracy.tsv", sep="\t").set_index("listener")
    assert rows.loc["sub-02", "aid"] == "'=1+1"
    assert np.isnan(rows.loc["(all)", "age"])
    assert (folder / "group_report.html").is_file()


def test_results_are_not_written_into_the_data_set_itself(copy):
    assert "another data set" in refusal("evaluate", copy, "--task", "story", "--derivatives", copy)


def test_a_test_session_is_kept_out_of_training(copy, tmp_path):
    shutil.rmtree(copy / "sub-02/ses-2")
    flags = ["--task", "story", "--method", "trf", "--test-session", "2"]
    _, err = run("evaluate", copy, *flags, "--trials", tmp_path / "t.csv")
    assert "sub-02 lack the test session" in err
    assert pd.read_csv(tmp_path / "t.csv")["heard"].tolist() == ["c", "d"]


def test_each_participant_gets_a_model(study, tmp_path):
    command("train", study, "--task", "story", "--method", "trf", "--derivatives", tmp_path)
    models = [rd.load_model(tmp_path / f"sub-0{n}/sub-0{n}_model.rtd") for n in (1, 2)]
    assert [model.n_channels for model in models] == [12, 11]


def test_inspect_shows_the_speech_of_every_recording(study):
    out = command("inspect", study)
    assert "Tasks     2: rest, story" in out
    assert out.count('2 of 5 heard: "a", "b". Never heard: "c", "d", "e"') == 2
    assert re.search(r"task-rest_eeg.vhdr\nSignal .*\nSpeech +none. No onset", out)


def test_listed_files_of_one_participant_are_one_listener(study, tmp_path):
    files = sorted(study.glob("*/*/eeg/*story_eeg.vhdr"))
    flags = ["--speech", study / "stimuli", "--method", "trf"]
    assert "of the 2 listeners" in command("evaluate", *files, "--group", *flags, *QUICK[2:])
    _, err = run("train", *files, *flags, "-o", tmp_path / "m.rtd")
    assert "sub-01, sub-02 are pooled" in err


def test_listed_test_files_go_to_their_own_participant(study, tmp_path):
    first, second = (sorted(study.glob(f"*/ses-{n}/eeg/*story_eeg.vhdr")) for n in (1, 2))
    tests = ["--test", second[1], "--test", second[0]]
    flags = ["--group", "--speech", study / "stimuli", "--method", "trf", "--json", "-"]
    results = json.loads(command("evaluate", *first, *tests, *flags))["results"]
    assert set(re.findall(r"sub-\d+", " ".join(results[0]["input_summary"]))) == {"sub-01"}


def test_two_versions_of_a_recording_are_not_pooled(copy):
    file = next(copy.glob("sub-01/ses-2/eeg/*_eeg.vhdr"))
    shutil.copy(file, file.with_name(file.name.replace("_eeg", "_proc-clean_eeg")))
    with pytest.raises(rd.InputError, match="versions of one recording"):
        rd.read_bids(copy, task="story")


@pytest.mark.parametrize("store", ["lfs", "annex"])
@pytest.mark.parametrize(
    "file", ["*/ses-2/*/*.vhdr", "*/ses-2/*/*.eeg", "*/ses-2/*/*ts.tsv", "*/c.npy"]
)
def test_a_file_that_is_not_fetched_is_named(copy, file, store):
    path = min(copy.glob(file))
    path.unlink()
    if store == "lfs":
        path.write_text("version https://git-lfs.github.com/spec/v1\n")
    else:
        link(path, "../.git/annex/objects/absent")
    with pytest.raises(rd.InputError, match=f"git {store} "):
        rd.read_bids(copy, task="story")["sub-01"]


def test_a_run_with_no_events_is_left_out_and_one_with_an_odd_name_is_not(copy):
    next(copy.glob("sub-01/ses-1/eeg/*story_events.tsv")).write_text("onset\tduration\n")
    for path in copy.glob("sub-01/ses-2/eeg/*story_e*.[vt][hs]*"):
        path.rename(path.with_name(path.name.replace("story_", "story_block-a-1_")))
    with pytest.warns(UserWarning, match="left out.*no events|cannot be read"):
        trials = rd.read_bids(copy, task="story")["sub-01"]
    assert [trial.names for trial in trials] == [("c",), ("d",)]


def test_only_names_as_in_bids_are_pooled():
    with pytest.warns(UserWarning, match="count as several listeners"):
        assert len(by_listener([Path("sub-ctl_01_raw.fif"), Path("sub-ctl_02_raw.fif")])) == 2


def test_group_writes_the_held_out_table_with_the_participants_columns(study, tmp_path):
    flags = ["--task", "story", "--method", "forward-ridge", "--set", "lags=0,0.2"]
    out, err = run("group", study, *flags, "--permutations", "30", "-o", tmp_path)
    table = pd.read_csv(tmp_path / "held-out.csv")
    assert table.groupby("age")["channel"].count().to_dict() == {30: 12, 71: 11}
    assert f"held-out r: {table.groupby('age')['held_out_r'].mean().mean():.3f}" in out
    assert "leave out O1" in err
    assert {"held-out.png", "kernels.png"} <= {path.name for path in tmp_path.iterdir()}
