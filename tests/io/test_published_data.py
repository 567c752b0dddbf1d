"""Tables, markers and files as published data sets have them."""

import math

import pytest

import rtdecode as rd
from helpers import link, refusal
from rtdecode.speech.stimulus_table import read_stimulus_table
from rtdecode.sync import marker_parser


def row_of(tmp_path, headings, cells):
    (tmp_path / "t.csv").write_text(f"marker,speech,{headings}\n1,book.wav,{cells}\n")
    return read_stimulus_table(tmp_path / "t.csv")[0]


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("start,end", "10,25"),
        ("Start time,Stop time", "10,25"),
        ("Start (sec),Duration in s", "10,15"),
        ("start (ms),end (ms)", "10000,25000"),
        ("start,end,duration", "10,25,15"),
    ],
)
def test_a_stretch_is_read_under_its_usual_headings(tmp_path, headings, cells):
    row = row_of(tmp_path, headings, cells)
    assert (row.stretch.start, row.stretch.stop) == (10, 25)
    assert row.metadata == {}


@pytest.mark.parametrize(
    ("headings", "cells", "cause"),
    [
        ("start,end,duration", "10,25,25", "not the start plus the duration"),
        ("start,end", "25,10", "duration above 0 s"),
        ("start (ms)", '"10,500"', "a fraction or thousands"),
        ("start", "#N/A", "spreadsheet's error"),
    ],
)
def test_a_stretch_that_cannot_be_read_is_refused(tmp_path, headings, cells, cause):
    with pytest.raises(rd.InputError, match=cause):
        row_of(tmp_path, headings, cells)


@pytest.mark.parametrize("heading", ["onset", "start (samples)", "gain (linear)"])
def test_a_time_or_a_gain_in_an_unknown_sense_is_named(tmp_path, heading):
    with pytest.warns(UserWarning, match="is taken for a condition"):
        row = row_of(tmp_path, heading, "10")
    assert (row.start, row.gain) == (None, 0)


def test_a_gain_is_never_taken_for_0_db_by_mistake(tmp_path):
    assert row_of(tmp_path, "Gain in dB", "-30").gain == -30
    assert math.isnan(row_of(tmp_path, "gain", "#N/A").gain)
    assert math.isnan(row_of(tmp_path, "gain (%)", "10").gain)


def test_a_marker_may_be_a_python_dictionary():
    text = str({"kind": "sound", "sound": "tale.wav", "start": 0.0, "word": None})
    assert marker_parser.unwrapped(text, ["kind", "sound"]) == "sound/tale.wav"
    assert not marker_parser.is_wrapped("{'kind': open('x')}")


def test_a_file_that_has_not_been_fetched_is_said_to_be_that(tmp_path):
    (tmp_path / "b.mat").write_text("version https://git-lfs.github.com/spec/v1\nsize 123456789\n")
    assert "git lfs pull" in refusal("inspect", tmp_path / "b.mat")
    link(tmp_path / "a.edf", "../.git/annex/objects/absent.edf")
    assert "git annex get" in refusal("inspect", tmp_path / "a.edf")
