"""Stored runs in a real Chromium: seeking, each bad state, and the report."""

import json
import signal

import pytest
from playwright.sync_api import expect

import rtdecode as rd
import stored_runs
from helpers import command, finish, free_port, of
from pages import assert_all_is_seen, open_console, says, screenshot
from rtdecode.lab.console.web import serving
from rtdecode.models.summary import model_verdict
from rtdecode_sim import Replay
from stored_runs import LONG_NAME, save_log, until


@pytest.mark.parametrize("model_used", ["the same", "another", "none"])
def test_it_opens_at_a_trial_seeks_and_stays_up_at_the_end(
    page, recorded, model_path, talker_model, launch, tmp_path, model_used
):
    path, events = recorded
    talker_model.save(tmp_path / "other.rtd")
    arguments = {
        "the same": ["decode", model_path],
        "another": ["decode", tmp_path / "other.rtd"],
        "none": ["report"],
    }[model_used]
    process = launch(*arguments, path, "--web", free_port(), "--trial", 6)
    open_console(page, process)
    expect(page.locator("#verdict")).to_contain_text("Trial 6 identified")
    label = "Decoded anew" if model_used == "another" else "As the operator saw it"
    expect(page.locator("#label")).to_have_text(label)
    expect(page.locator("#noted")).to_contain_text(of("note", events)[0].text)
    page.click("#previous")
    expect(page.locator("#verdict")).to_contain_text("Trial 5 identified")

    page.fill("#place", "0:24")
    page.keyboard.press("Enter")
    says(page, "ALARM", "F3 (flat)")
    expect(page.locator("#clock")).to_have_text("0:24")
    if model_used != "none":
        expect(page.locator("#trace .brain")).to_have_count(1)
    assert_all_is_seen(page, f"seeking-{model_used}")
    assert page.errors == []
    page.fill("#place", "9:00")
    page.keyboard.press("Enter")
    expect(page.locator("#label")).to_contain_text("not within the run")

    page.locator("#slider").fill("70")
    expect(page.locator("#clock")).to_have_text("1:10")
    page.click("#play")
    says(page, "ENDED", "Channel F3 is flat")
    page.wait_for_timeout(1000)
    page.click("#previous")
    expect(page.locator("#verdict")).to_contain_text("Trial 8 identified")
    process.send_signal(signal.SIGINT)
    finish(process)


@pytest.fixture
def show(page, model):
    """Serve a board, and return a function that gives it a run's events up to a moment."""
    port = free_port()
    with serving(port, model, None, print) as board:
        page.goto(f"http://127.0.0.1:{port}/")
        n_given = 0

        def up_to(moment, events):
            nonlocal n_given
            *shown, status = until(moment, events)
            for event in [*shown[n_given:], status]:
                board(event)
            n_given = len(shown)

        up_to.board = board
        yield up_to
    assert page.errors == []


def test_auto_with_no_response(page, show, speech):
    events = stored_runs.of_auto_with_no_response(speech)
    show(30, events)
    says(page, "LEARNING", "5 to 10 minutes")
    assert_all_is_seen(page, "auto-learning")
    show(74, events)
    says(page, "⚠ ENDED", "Nothing was learnt", "no sure sign")
    assert_all_is_seen(page, "auto-failed")


def test_dead_microphones(page, show, talker_model, tmp_path):
    show(95, stored_runs.of_live_talkers(talker_model, tmp_path, attended="ABABA", dead_from=40))
    says(page, "ALARM", "All the microphones are silent")
    expect(page.locator("#answer")).to_have_text("No sound")
    expect(page.locator("#trials")).to_contain_text("no sound")
    assert_all_is_seen(page, "microphones-dead")


def test_a_missed_switch_dropouts_the_end_of_play_and_the_dark_theme(
    page, show, talker_model, tmp_path
):
    events = stored_runs.of_live_talkers(talker_model, tmp_path)
    show(58, events)
    expect(page.locator("#cue")).to_have_text("Cued: micA, but attention is elsewhere")
    expect(page.locator("#evidence .onset")).to_have_count(3)
    assert_all_is_seen(page, "switch-missed")

    for moment in (55, 56, 57):
        message = f"The audio stream lacks 0.{moment} s of samples."
        show.board(rd.Event("warning", signal_time=moment, message=message))
    expect(page.locator("#alarms li")).to_have_count(1)
    says(page, "ALARM", "That makes 3 times")
    heights = [page.locator(panel).bounding_box()["height"] for panel in ("#events", "#notes")]
    assert heights[0] > heights[1]
    page.click("#theme")
    expect(page.locator("body")).to_have_css("background-color", "rgb(9, 12, 15)")
    assert_all_is_seen(page, "dark")

    show(79, events)
    show.board(rd.Event("lost", signal_time=79.0, stream="play-microphones", role="audio"))
    show.board(rd.Event("complete", signal_time=79.0, stream="play-markers", role="markers"))
    says(page, "OK", "Playing has ended")
    show(81, events)
    expect(page.locator("#answer")).to_contain_text("On the cued talker")
    assert_all_is_seen(page, "talkers-ended")


def test_a_search_that_finds_nothing(page, show, model):
    events = stored_runs.of_search(model, is_heard=False)
    show(30, events)
    says(page, "SEARCHING")
    expect(page.locator("#answer")).to_have_text("Not found")
    assert_all_is_seen(page, "searching")
    show(130, events)
    says(page, "ALARM", "has not been found in 2:10")


def test_a_search_in_a_recording_with_a_long_name(page, show, model):
    show(58, stored_runs.of_search(model))
    expect(page.locator("#answer")).to_contain_text("at 2:18.0")
    expect(page.locator("#ranked .detail")).to_have_text("at 2:18.0")
    assert page.locator("#evidence .rank0").count() >= 3  # two pieces, and the key
    assert_all_is_seen(page, "search-long-name", but=[LONG_NAME])


def test_a_calibration_whose_control_is_perfect(page, show):
    setup = {"source": "EEG", "method": "matched", "delay": 0, "window": 0, "candidates": 0}
    quality = {"accuracy": 1.0, "low": 0.4, "high": 1.0, "chance": 0.5, "control": 1.0}
    quality |= {"window": 5.0, "candidates": 2, "p_value": 0.001}
    show(60, [rd.Event("start", signal_time=0, mode="calibrate", **setup)])
    show.board.conclude(
        saved={"path": "a.rtd", "quality": quality, "verdict": model_verdict(quality)}
    )
    says(page, "⚠ SAVED", "control is above chance")
    assert_all_is_seen(page, "calibration-control")


def test_a_run_that_only_publishes_takes_no_notes(page, model, speech, take_path, name):
    port = free_port()
    with Replay(take_path, name), rd.Live(model, speech, name, web=port, publish=f"{name}-out"):
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#note-text")).to_have_attribute(
            "placeholder", "Notes need --record or --jsonl"
        )
        expect(page.locator("#note-text")).to_be_disabled()


def test_reports_fit_a_phone_and_a_laptop_and_run_no_script(
    page, recorded, model, talker_model, speech, tmp_path
):
    runs = {
        "selections": recorded[1],
        "talkers": stored_runs.of_live_talkers(talker_model, tmp_path),
        "search": stored_runs.of_search(model),
        "auto": stored_runs.of_auto_with_no_response(speech),
    }
    for kind, events in runs.items():
        rd.read_run(save_log(events, tmp_path / "run.jsonl")).save_report(tmp_path / "run.html")
        page.goto((tmp_path / "run.html").as_uri())
        for width in (390, 1366):
            page.set_viewport_size({"width": width, "height": 768})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            screenshot(page, f"report-{kind}-{width}")
    assert page.errors == []


@pytest.mark.slow
def test_a_script_that_opens_no_page_gets_its_log_and_its_exit(
    model_path, take_path, speech_folder
):
    flags = ["--candidates", speech_folder, "--web", free_port(), "--speed", 20, "--jsonl", "-"]
    lines = command("decode", model_path, take_path, *flags).splitlines()
    assert json.loads(lines[-1])["event"] == "account"
