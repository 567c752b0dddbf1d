"""Reading a stored run, and its report."""

import csv
import html
import re
import shutil
import sys
from datetime import UTC, datetime
from pathlib import Path

import pytest

import rtdecode as rd
import stored_runs
from helpers import command, of, promised, refusal
from stored_runs import save_log

DATA = Path(__file__).parents[1] / "data"


def text_of(path):
    """Return what a reader sees of a page."""
    page = re.sub(r"<style>.*?</style>", "", path.read_text("utf-8"), flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def test_a_recording_and_its_log_give_the_runs_own_events(recorded, tmp_path):
    path, events = recorded
    for stored in (path, save_log(events, tmp_path / "run1.jsonl")):
        read = rd.read_run(stored)
        assert [event.to_dict() for event in read.events] == [event.to_dict() for event in events]
        assert (read.summary["known"], read.summary["right"]) == (8, 7)
        assert read.summary["blocks"] == events[-1].blocks
        assert read.summary["is_whole"]
    assert list(read.trials[0]) == promised("columns")["report --trials"]
    assert sorted(read.summary) == promised("json")["read_run summary"]


def test_each_trial_has_its_outcome_its_wall_clock_and_its_alarms(recorded):
    rows = rd.read_run(recorded[0]).trials
    assert [row["outcome"] for row in rows] == ["right"] * 5 + ["wrong"] + ["right"] * 2
    assert (rows[5]["heard"], rows[5]["identified"], rows[5]["correct"]) == ("d", "a", False)
    assert [row["trial"] for row in rows if row["alarms"] == "Channel F3 is flat."] == [3]
    first, second = (datetime.fromisoformat(row["clock"]) for row in rows[:2])
    assert (second - first).total_seconds() == 9
    assert abs((datetime.now(UTC) - first).total_seconds()) < 3600


def test_a_colleague_with_the_recording_alone_sees_what_went_wrong_and_when(recorded, tmp_path):
    shutil.copy(recorded[0], tmp_path)
    said = command("report", "run1.xdf", "--trials", "run1.csv", cwd=tmp_path)
    assert "7 of 8 trials right" in said
    first_screen, _, rest = text_of(tmp_path / "run1.html").partition("Timeline")
    assert re.search(r"At 0:19, for \d s: Channel F3 is flat\.", first_screen)
    assert "Wrong: trial 6 With an alarm: trial 3" in first_screen
    assert '"toy.rtd"' in first_screen
    assert re.search(r"Channel F3 is flat\. \d\d:\d\d:\d\d 0:19\.\d 3 ", rest)
    assert "True a b c d (none) a 2 · · · · b · 2 · · · c · · 2 · · d 1 · · 1 ·" in rest
    assert len(list(csv.DictReader((tmp_path / "run1.csv").read_text("utf-8").splitlines()))) == 8


def test_the_report_has_the_figures_that_the_run_printed(
    model_path, take_path, speech_folder, tmp_path
):
    log = tmp_path / "run.jsonl"
    printed = command(
        "decode", model_path, take_path, "--candidates", speech_folder, "--jsonl", log
    )
    read = rd.read_run(log)
    read.save_report(tmp_path / "run.html")
    assert len(read.summary["lines"]) == 2
    for line in read.summary["lines"]:
        assert line in " ".join(printed.split())
        assert line in text_of(tmp_path / "run.html")


def test_of_many_candidates_a_log_lists_few_and_still_gives_the_figures(
    model, take, speech, tmp_path
):
    many = speech | {f"other{seed}": stored_runs.speech(8, seed) for seed in range(40)}
    for options in ({}, {"error_rate": None}):
        events = rd.decode(model, take, many, **options)
        read = rd.read_run(save_log(events, tmp_path / "run.jsonl"))
        assert (read.summary["right"], read.summary["chance"]) == (4, pytest.approx(1 / 44))
        read.save_report(tmp_path / "run.html")


def test_markup_in_notes_and_names_stays_text(model, speech, recorded, tmp_path):
    odd = dict(
        zip(["<script>x</script>", "=1+1", '"><b>', "$\\frac$"], speech.values(), strict=True)
    )
    events = rd.decode(model, stored_runs.toy_raw(list(odd.items())), odd)
    log = "&lt;i.jsonl" if sys.platform == "win32" else "<i>.jsonl"  # Windows has no < in a name
    save_log(events, tmp_path / log)
    command("report", log, recorded[0], "-o", "both.html", "--trials", "both.csv", cwd=tmp_path)
    page = (tmp_path / "both.html").read_text("utf-8")
    assert not re.search(r"<script|<i>|<img src=x|\"><b>(?!Trial|The op)", page)
    seen = text_of(tmp_path / "both.html")
    assert [name for name in [*odd, of("note", recorded[1])[0].text] if name not in seen] == []
    rows = list(csv.DictReader((tmp_path / "both.csv").read_text("utf-8").splitlines()))
    assert (len(rows), rows[1]["heard"]) == (12, "'=1+1")


@pytest.mark.parametrize("name", [*(f"recording-v{n}.xdf" for n in (1, 2, 3, 4)), "log-v1.jsonl"])
def test_the_files_of_every_release_give_a_report(name, tmp_path):
    read = rd.read_run(DATA / name)
    assert len(read.trials) == len(of("onset", read.events)) > 0
    assert read.summary["is_whole"]
    read.save_report(tmp_path / "run.html")
    assert "Trial 1" in text_of(tmp_path / "run.html")


@pytest.mark.parametrize("kind", ["xdf", "jsonl", "whole lines"])
def test_a_file_that_was_cut_short_gives_all_that_is_whole_and_says_so(recorded, kind, tmp_path):
    path, events = recorded
    data = (path if kind == "xdf" else save_log(events, tmp_path / "whole.jsonl")).read_bytes()
    data = data[: round(0.55 * len(data))]
    cut = tmp_path / ("cut.xdf" if kind == "xdf" else "cut.jsonl")
    cut.write_bytes(data.rpartition(b"\n")[0] if kind == "whole lines" else data)
    with pytest.warns(UserWarning, match="cut short"):
        read = rd.read_run(cut)
    assert not read.summary["is_whole"]
    assert [row["heard"] for row in read.trials] == list("bdacb")
    read.save_report(tmp_path / "cut.html")
    assert "cut short" in text_of(tmp_path / "cut.html").partition("Timeline")[0]


def test_a_log_that_powershell_redirected_reads_the_same(recorded, tmp_path):
    log = save_log(recorded[1], tmp_path / "run.jsonl")
    expected = rd.read_run(log).trials
    log.write_bytes(log.read_text("utf-8").replace("\n", "\r\n").encode("utf-16"))
    assert rd.read_run(log).trials == expected


@pytest.mark.slow
def test_it_serves_live_talkers_a_search_and_auto(model, talker_model, speech, tmp_path):
    runs = {
        "On the cued talker for": stored_runs.of_live_talkers(talker_model, tmp_path),
        "The place was first found at 0:0": stored_runs.of_search(model),
        "Nothing was learnt.": stored_runs.of_auto_with_no_response(speech),
    }
    for lead, events in runs.items():
        read = rd.read_run(save_log(events, tmp_path / "run.jsonl"))
        assert read.summary["lines"][0].startswith(lead)
        read.save_report(tmp_path / "run.html")
        assert lead in text_of(tmp_path / "run.html").partition("Timeline")[0]
        assert (tmp_path / "run.html").read_text("utf-8").count("<img") == 2


def test_what_is_no_run_is_refused_by_its_cause(recorded, take_path, tmp_path):
    log = save_log(recorded[1], tmp_path / "run.jsonl")
    (tmp_path / "two.jsonl").write_text(log.read_text("utf-8") * 2)
    (tmp_path / "newer.jsonl").write_text(
        log.read_text("utf-8").replace('"version": 1', '"version": 2')
    )
    (tmp_path / "odd.jsonl").write_text(log.read_text("utf-8").replace('"cut_short"', '"x"'))
    causes = {
        take_path: "holds no run",
        "two.jsonl": "holds 2 runs",
        "newer.jsonl": "newer rtdecode",
        "odd.jsonl": "is damaged",
        "absent.xdf": "absent.xdf",
    }
    for path, cause in causes.items():
        assert cause in refusal("report", path, cwd=tmp_path)
    assert "must end in .html" in refusal("report", log, "-o", "model.rtd", cwd=tmp_path)
    with pytest.raises(rd.InputError, match="the run itself"):
        rd.read_run(log).save_report(log)


def test_a_trial_in_which_the_player_was_stopped_says_so(model, take, speech, tmp_path):
    raw = take.copy()
    raw.annotations.append(10.5, 0, "rtdecode/end")
    events = rd.decode(model, raw, speech, min_time=3)
    rows = rd.read_run(save_log(events, tmp_path / "run.jsonl")).trials
    assert [row["alarms"] for row in rows] == ["", "The player was stopped during it.", "", ""]
