"""The terminal readout, and the board that it draws from."""

import io

import numpy as np
import pytest
from rich.console import Console

import helpers
import rtdecode as rd
from helpers import of, toy_brain
from rtdecode.lab.console.board import Board
from rtdecode.lab.console.terminal import EventPrinter, LiveScreen
from rtdecode.lab.console.wording import words
from rtdecode.support.display import say

ODD = ["[red]x", "<script>", "=1+1", "\x1b[2Jwiped " + "long " * 40]


@pytest.fixture(scope="module")
def events(model, speech):
    setup = {"source": "[b]amp", "method": "matched", "delay": 0.1, "window": 5, "candidates": 4}
    emitted = [rd.Event("start", signal_time=0.0, mode="identify", **setup)]
    offered = dict(zip(ODD, speech.values(), strict=True))
    decoder = rd.Decoder(model, offered, error_rate=0.05, on_event=emitted.append)
    for _ in range(5):
        decoder.start_trial(heard=ODD[0])
        decoder.push(toy_brain(speech["a"]))
    when = {"signal_time": 40.0}
    health = {"sfreq": 250.01, "drift_ppm": 40, "dropped": 3, "buffer": 0.1, "latency": 0.001}
    audio = {"audio_level": 0.5, "audio_delay": 0.08, "audio_match": 0.9}
    return [
        *emitted,
        rd.Event("status", **when, **health, **audio),
        rd.Event("channel", **when, name="[blue]Cz", state="flat"),
        rd.Event("stall", **when, role="brain", stream="[b]amp"),
        rd.Event("gap", **when, duration=0.5),
        rd.Event("warning", **when, message="Something else."),
    ]


def screen(events):
    board = Board()
    console = Console(file=io.StringIO(), width=80, height=24)
    for event in events:
        board(event)
    console.print(LiveScreen(board))
    text = console.file.getvalue()
    assert len(text.splitlines()) < 24
    assert max(map(len, text.splitlines())) <= 80
    return text


def test_the_screen_fits_80_by_24_and_shows_names_as_they_are(events):
    text = screen(event for event in events if event.event != "stall")
    essentials = ["[blue]Cz (flat)", "electrodes' gel", "4 of 4 trials right", "+40 ppm", "+80 ms"]
    assert [part for part in [*ODD[:3], *essentials, "\\x1b[2J"] if part not in text] == []


def test_with_no_signal_the_screen_says_what_to_check_and_nothing_looks_live(events):
    text = screen(events)
    assert "sends nothing" in text
    assert "Check the amplifier's power" in text
    assert "Cz" not in text
    assert "█" not in text


def test_losses_are_totalled_and_their_remedy_is_told_once():
    file = io.StringIO()
    lines = EventPrinter(file)
    for number in range(1, 21):
        lines(rd.Event("gap", signal_time=3.0 * number, duration=0.5))
    assert "20 gaps by 1:00, of 10.0 s in all" in file.getvalue()
    assert file.getvalue().count("Check the amplifier's battery") == 1


@pytest.mark.parametrize("strength", [0, 1])
def test_lost_tracking_is_added_up_across_short_trials(model, speech, strength):
    file = io.StringIO()
    decoder = rd.Decoder(model, speech, on_event=EventPrinter(file))
    for seed in range(10):
        decoder.start_trial()
        decoder.push(toy_brain(speech["a"][:1000], seed, strength))
    assert ("Tracking is lost" in file.getvalue()) == (strength == 0)


def test_plain_lines_where_there_is_no_terminal(events):
    file = io.StringIO()
    lines = EventPrinter(file)
    for event in events:
        lines(event)
    assert file.getvalue().count("identified after") == 5
    assert "[red]x" in file.getvalue()
    assert "\x1b" not in file.getvalue()


def test_each_warning_is_an_alarm_and_none_hides_another(events):
    board = Board()
    messages = ['The marker "stim_17" names no speech.', "No trial began."]
    board(events[0])
    for message in messages:
        board(rd.Event("warning", signal_time=1.0, message=message))
    assert sorted(alarm.text for alarm in board.snapshot().alarms) == sorted(messages)


def shown(events):
    board = Board()
    for event in events:
        board(event)
    return words(board.snapshot())


def test_after_a_trial_the_answer_is_the_trials_and_not_its_last_windows(events, model, speech):
    emitted = [events[0]]
    decoder = rd.Decoder(model, speech, window=1.0, error_rate=0.05, on_event=emitted.append)
    decoder.push(toy_brain(np.r_[speech["a"][:-400], speech["b"][-400:]]))
    decoder.flush()
    assert of("decision", emitted)[-1].best == "b"
    assert (shown(emitted)["question"], shown(emitted)["answer"]) == ("The last trial", "a")


def test_one_candidate_is_not_sure_for_want_of_a_rival(events, model, speech):
    emitted = [events[0]]
    decoder = rd.Decoder(model, {"a": speech["a"]}, on_event=emitted.append)
    decoder.push(toy_brain(speech["b"][:1500]))
    assert shown(emitted)["probability"] == "0%"


def test_a_trial_of_two_talkers_is_named_so_from_its_onset(events):
    board = Board()
    board(events[0])
    board(rd.Event("onset", trial=1, signal_time=1.0, heard=None, talkers=["a", "b"]))
    shown = words(board.snapshot())
    assert (shown["question"], shown["ranked_title"]) == ("Attending to", "2 talkers")


@pytest.mark.parametrize(
    ("is_terminal", "expected"),
    [
        (True, "Method    one two\n          three-four\n"),
        (False, "Method    one two three-four\n"),
    ],
)
def test_only_a_terminals_lines_are_broken_and_between_words(is_terminal, expected, monkeypatch):
    monkeypatch.setenv("COLUMNS", "24")
    file = io.StringIO()
    file.isatty = lambda: is_terminal
    say("Method    one two three-four", file)
    assert file.getvalue() == expected


@pytest.mark.parametrize(("cue", "banner"), [({"rest": True}, ""), ({}, "No talker has been")])
def test_a_listener_at_rest_is_shown_on_nobody_and_is_no_fault(talker_model, cue, banner):
    setup = {"source": "amp", "method": "matched", "delay": 0.1, "window": 5, "candidates": 2}
    board = Board()
    board(rd.Event("start", signal_time=0.0, mode="identify", **setup))
    talkers = {"yes": helpers.speech(60, 1), "no": helpers.speech(60, 2)}
    decoder = rd.Decoder(talker_model, error_rate=0.05, on_event=board)
    decoder.start_trial(talkers=talkers, **cue)
    decoder.push(helpers.brain_among(list(talkers.values()), None)[:-500])
    shown = words(board.snapshot())
    assert shown["answer"] == "Nobody"
    assert (shown["tone"] == "bad") == bool(banner)
    assert banner in " ".join(shown["banner"])
