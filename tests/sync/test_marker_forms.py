"""Codes, wrapped markers and delays: each form of marker gives the decisions of plain names."""

import json

import numpy as np
import pytest

import rtdecode as rd
from helpers import SFREQ, answers, assert_same_decisions, heard, save_raw, toy_raw, troubles

CODES = {"a": 11, "b": 12, "c": 13, "d": 14}


@pytest.fixture(scope="module")
def plain(model, take_path, speech):
    return rd.decode(model, take_path, speech)


@pytest.fixture
def marked(take, tmp_path):
    """Return a function that saves the take with other markers, as (seconds early, text)."""

    def save(markers_for):
        marks = [
            (note["onset"] - early, 0, text)
            for note in take.annotations
            for early, text in markers_for(note["description"])
        ]
        return save_raw(tmp_path / "marked_raw.fif", take.get_data("eeg").T, marks)

    return save


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("marker,speech\n" + "".join(f"{code},{name}\n" for name, code in CODES.items()))
    return path


@pytest.mark.parametrize(
    ("markers_for", "options"),
    [
        (lambda name: [(0, json.dumps({"trial": {"item": name}}))], {"marker_fields": "item"}),
        (lambda name: [(0, f"<cue><item>{name}</item></cue>")], {"marker_fields": "item"}),
        (lambda name: [(0, f'<cue item="{name}"/>')], {"marker_fields": "item"}),
        (lambda name: [(0.5, name), (0, "go")], {"onset": "go", "named_before": True}),
        (lambda name: [(0.2, name)], {"onset_delay": 0.2}),
    ],
)
def test_names_in_other_forms(model, speech, marked, plain, markers_for, options):
    events = rd.decode(model, marked(markers_for), speech, **options)
    assert heard(events) == list("bdac")
    assert troubles(events) == []
    assert_same_decisions(events, plain, tolerance=0.01)


@pytest.mark.parametrize(
    ("markers_for", "options"),
    [
        (lambda name: [(0, f"Stimulus/S {CODES[name]}")], {}),
        (lambda name: [(0.5, str(CODES[name])), (0, "1")], {"onset": "1"}),
    ],
)
def test_codes_by_a_table(model, speech, speech_folder, marked, plain, table, markers_for, options):
    path = marked(markers_for)
    events = rd.decode(model, path, speech, stimulus_table=table, **options)
    assert answers(events) == "bdac"
    assert_same_decisions(events, plain, tolerance=0.01)
    trials = rd.read_trials(path, speech_folder, stimulus_table=table, **options)
    for trial, name in zip(trials, "bdac", strict=True):
        assert np.corrcoef(trial.speech[:500], speech[name][:500])[0, 1] > 0.99


def test_a_wrapped_marker_without_its_field_is_explained(model, speech, marked):
    path = marked(lambda name: [(0, json.dumps({"item": name}))])
    assert "--marker-field" in troubles(rd.decode(model, path, speech))[0]


def test_training_cuts_trials_after_the_delay(speech_folder, marked, take_path):
    early = rd.read_trials(marked(lambda name: [(0.2, name)]), speech_folder, onset_delay=0.2)
    for ours, theirs in zip(early, rd.read_trials(take_path, speech_folder), strict=True):
        assert ours.brain[:100] == pytest.approx(theirs.brain[:100], rel=1e-5)


@pytest.mark.parametrize("in_a_table", [False, True], ids=["annotations", "event table"])
@pytest.mark.parametrize("suffix", ["", ".wav"])
def test_speech_may_be_named_like_a_cut_or_a_bad_span(speech, in_a_table, suffix, tmp_path):
    names = ["river", "edge_of_town", "bad_news", "boundary"]
    renamed = dict(zip(names, speech.values(), strict=True))
    raw = toy_raw([(name + suffix, envelope) for name, envelope in renamed.items()])
    raw.annotations.duration[:] = 8
    events = None
    if in_a_table:
        events = tmp_path / "events.csv"
        rows = [f"{each['onset']},8,{each['description']}" for each in raw.annotations]
        events.write_text("\n".join(["onset,duration,value", *rows]))
    trials = rd.read_trials(raw, renamed, events=events)
    assert [trial.marker for trial in trials] == [name + suffix for name in names]
    assert all(np.isfinite(trial.brain[: round(8 * raw.info["sfreq"])]).all() for trial in trials)
    assert trials.input_summary.n_markers == 4


@pytest.mark.parametrize(("name", "text"), [("bad", "BAD"), ("2", "BAD_blink/2"), ("x", "BAD/x")])
def test_a_bad_span_stays_one_beside_speech_of_a_like_name(speech, name, text):
    raw = toy_raw([("a", speech["a"])])
    raw.annotations.append(3.0, 1.0, text)
    (trial,) = rd.read_trials(raw, {"a": speech["a"], name: speech["b"]})
    assert np.isnan(trial.brain[:, 0]).sum() == SFREQ


@pytest.mark.parametrize(("name", "text"), [("edge", "EDGE"), ("Boundary", "boundary")])
def test_a_cut_stays_one_beside_speech_of_a_like_name(speech, name, text):
    raw = toy_raw([("a", speech["a"])])
    raw.annotations.append(7.0, 0.0, text)
    with pytest.warns(UserWarning, match="has a cut"):
        (trial,) = rd.read_trials(raw, {"a": speech["a"], name: speech["b"]})
    assert len(trial.brain) == 6 * SFREQ
