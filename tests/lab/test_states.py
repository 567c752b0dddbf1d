"""What the page says in each state of a run or a calibration, at three widths."""

import shutil
import signal

import numpy as np
import pytest
from playwright.sync_api import expect

import rtdecode as rd
from helpers import brain_among, free_port, of, save_raw, toy_raw
from helpers import speech as make_speech
from pages import assert_all_is_seen, open_console, says
from rtdecode.lab.console.web import serving
from rtdecode_sim import Replay, sentences

pytestmark = pytest.mark.slow


@pytest.fixture
def calibrate(page, tmp_path, name, launch):
    folder = tmp_path / "stimuli"
    folder.mkdir()
    for path in list(sentences().values())[:24]:
        shutil.copyfile(path, folder / path.name)
    common = ["--stream", name, "--markers", f"{name}-played", "--speech", folder]

    def start(faults, *flags):
        launch("simulate", *common, "--sfreq", 64, *faults)
        playing = ["--silent", "--pause", 0.2, "--wait", 60, "--web", free_port()]
        process = launch("calibrate", *common, *playing, *flags, cwd=tmp_path)
        open_console(page, process)
        return process

    return start


def test_a_calibration_that_is_saved_keeps_its_verdict(page, calibrate, tmp_path):
    process = calibrate(["--strength", 10], "--duration", 40)
    expect(page.locator("#channel-count")).to_have_text("64 of 64 channels good")
    assert process.wait(120) == 0
    page.wait_for_timeout(1500)  # for the page to miss its server
    says(page, "SAVED", 'Saved to "listener.rtd"', "follows the speech")
    accuracy = rd.load_model(tmp_path / "listener.rtd").quality["accuracy"]
    expect(page.locator("#headline")).to_contain_text(f"{accuracy:.0%}")
    assert_all_is_seen(page, "calibration-saved")


def test_dead_channels_in_a_calibration_that_then_saves_nothing(page, calibrate):
    process = calibrate(["--dead-channels", 40])
    says(page, "ALARM", "bad channels", "Check those electrodes")
    expect(page.locator("#channel-count")).not_to_contain_text("64 of 64")
    assert_all_is_seen(page, "calibration-dead-channels")
    process.send_signal(signal.SIGINT)
    assert process.wait(120) != 0
    says(page, "FAILED", "No model was saved", "bad channels", "listener.xdf", "Calibrate again")
    assert_all_is_seen(page, "calibration-failed")


def test_a_deaf_listener_a_lost_stream_and_the_end(page, model, speech, name):
    playlist = [(item, np.zeros(1000)) for item in list(speech) * 12]
    port = free_port()
    with (
        Replay(toy_raw(playlist), name, speed=4) as source,
        rd.Live(model, speech, name, f"{name}-markers", web=port),
    ):
        page.goto(f"http://127.0.0.1:{port}/")
        says(page, "ALARM", "Tracking is lost", "Check that the sound is heard")
        expect(page.locator("#note-text")).to_be_disabled()  # nothing would keep a note
        expect(page.locator("#answer")).to_have_text("None of them")
        assert_all_is_seen(page, "deaf")
        source.stop()
        says(page, "ALARM", "is lost.", "Check the amplifier's power")
        expect(page.locator("#channel-count")).to_have_text("Channels: no signal")
        expect(page.locator("#probability")).to_be_empty()
        assert_all_is_seen(page, "lost")
    says(page, "ENDED", "The run has ended", "At its end")
    assert_all_is_seen(page, "ended")


def test_a_run_that_dies_says_why_and_a_double_click_is_one_note(
    page, model, speech, name, tmp_path, monkeypatch
):
    def fail(*_):
        raise rd.InputError("The amplifier changed its rate. Start the run again.")

    port = free_port()
    events = []
    outputs = {"web": port, "record": tmp_path / "run.xdf", "on_event": events.append}
    with (
        Replay(toy_raw(list(speech.items()) * 9), name, speed=4),
        pytest.raises(rd.InputError, match="changed its rate"),
        rd.Live(model, speech, name, f"{name}-markers", **outputs) as live,
    ):
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#score")).to_contain_text("2 of 2")
        page.fill("#note-text", "She coughed")
        page.dblclick("#note-button")
        expect(page.locator("#noted")).to_contain_text("She coughed")
        assert_all_is_seen(page, "well")
        monkeypatch.setattr("rtdecode.live.session.Session.take", fail)
        says(page, "FAILED", "Start the run again", "run.xdf")
        live.wait()
    assert len(of("note", events)) == 1
    assert_all_is_seen(page, "failed")


def test_each_gain_and_ear_is_beside_its_talker(page, model, speech):
    port = free_port()
    talkers = {"Anna": speech["a"], "Ben": speech["b"]}
    raw = toy_raw([("go", speech["b"])])
    with serving(port, model, None, None) as board:
        for event in rd.decode(model, raw, talkers, attention=True, onset="go"):
            if event.event == "onset":
                board(rd.Event(**event.to_dict() | {"ears": {"Anna": "left", "Ben": "right"}}))
            elif event.event not in ("end", "account"):
                board(event)
        board(rd.Event("status", signal_time=9.0))
        board(rd.Event("gains", signal_time=9.0, gains={"Ben": 1.0, "Anna": 0.25}))
        page.goto(f"http://127.0.0.1:{port}/")
        rows = page.locator("#ranked .who")
        expect(rows).to_have_text(["Annaleft ear, -12 dB", "Benright ear, 0 dB"])
        assert_all_is_seen(page, "talkers")


def test_a_calibration_past_its_target_then_training_then_at_chance(page, model):
    setup = {"source": "EEG", "method": "matched", "delay": 0, "window": 0, "candidates": 0}
    task = {"chance": 0.1, "control": 0.1, "window": 5.0, "candidates": 10}
    look = {"accuracy": 0.88, "low": 0.5, "high": 0.99, "lacks": 20, **task}
    quality = {"accuracy": 0.12, "low": 0.02, "high": 0.3, "p_value": 0.4, **task}
    port = free_port()
    with serving(port, model, None, None) as board:
        board(rd.Event("start", signal_time=0, mode="calibrate", target=0.8, planned=300, **setup))
        board(rd.Event("status", signal_time=60.0))
        board(rd.Event("calibration", signal_time=60.0, seconds=50.0, **look))
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#now")).to_contain_text("needs 20 s more")
        assert_all_is_seen(page, "calibration-past-target")
        board.conclude()
        says(page, "TRAINING", "The recording is over")
        expect(page.locator("#now")).not_to_contain_text("88%")
        board.conclude(saved={"path": "a.rtd", "quality": quality, "verdict": ["No sign."]})
        says(page, "⚠ SAVED", "No sign.", "Check that each marker")
        expect(page.locator("#probability")).to_have_text("12%")
        assert_all_is_seen(page, "calibration-at-chance")


def test_a_run_of_selections_shows_each_blocks_figures(page, talker_model, name, tmp_path):
    talkers = {
        label: make_speech(10, seed) for seed, label in enumerate(["yes", "no", "more"], 700)
    }
    cues = [("cued", "yes"), ("cued", "more"), ("cued", "no"), ("idle", "rest"), ("idle", "rest")]
    rows = ["marker,block,speech,attended"]
    brains = []
    for number, (block, cue) in enumerate(cues):
        for label in talkers:
            attended = cue if cue == "rest" else "yes" if label == cue else "no"
            rows.append(f"t{number},{block},{label},{attended}")
        target = list(talkers).index(cue) if cue in talkers else None
        padded = [np.pad(envelope, 250) for envelope in talkers.values()]
        brains.append(brain_among(padded, target, number))
    (tmp_path / "table.csv").write_text("\n".join(rows))
    marks = [(1 + 12 * number, 0, f"t{number}") for number in range(len(cues))]
    path = save_raw(tmp_path / "block_raw.fif", np.vstack(brains), marks)

    port = free_port()
    options = {"stimulus_table": tmp_path / "table.csv", "max_time": 8, "web": port}
    with (
        Replay(path, name, speed=5),
        rd.Live(talker_model, talkers, name, f"{name}-markers", **options),
    ):
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#blocks")).to_contain_text("3 cued: 3 of 3 selections right")
        expect(page.locator("#blocks")).to_contain_text("at rest: 0 false selections")
        expect(page.locator("#trials")).to_contain_text("at rest")
        expect(page.locator("#answer")).to_have_text("Nobody")
        says(page, "OK")
        assert_all_is_seen(page, "selections")
