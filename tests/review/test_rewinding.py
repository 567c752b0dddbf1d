"""The console of a stored run shows, at any moment, what the live one did."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rtdecode as rd
from helpers import refusal
from rtdecode.lab.console import rewinding
from rtdecode.lab.console.board import Board
from rtdecode.lab.console.rewinding import Rewinder
from rtdecode.lab.console.wording import words
from rtdecode.support.clock import parse_elapsed


@pytest.fixture
def rewinder(recorded, monkeypatch):
    monkeypatch.setattr(rewinding, "COPY_EVERY", 40)
    rewinder = Rewinder("stored")
    rewinder.extend(rd.read_run(recorded[0]).events)
    return rewinder


@settings(max_examples=10)
@given(st.lists(st.integers(0, 720), min_size=3, max_size=3))
def test_any_jump_shows_what_a_board_showed_then(recorded, rewinder, tenths):
    events = rd.read_run(recorded[0]).events
    for moment in (tenth / 10 for tenth in tenths):
        board = Board()
        for event in events:
            if event.event != "marker" and event.signal_time > moment:
                break
            board(event)
        board(rd.Event("status", signal_time=moment))
        rewinder.go_to(str(moment))
        assert words(rewinder.snapshot()) == words(board.snapshot())


def test_it_steps_from_trial_to_trial_and_stays_at_the_end(rewinder):
    rewinder.go_to("trial 6")
    assert words(rewinder.snapshot())["trials"][-1]["cells"][:2] == ["6", "WRONG"]
    assert len(rewinder.snapshot().notes) == 1
    for action, n_trials in [("previous", 5), ("next", 6), ("next", 7), ("next", 8)]:
        rewinder.control(action)
        assert len(rewinder.snapshot().trials) == n_trials
    rewinder.control("next")
    assert words(rewinder.snapshot())["light"] == "ENDED"


def test_it_plays_at_its_speed_until_it_is_paused(rewinder, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(rewinding.time, "monotonic", lambda: now[0])
    rewinder.control("speed", "5")
    rewinder.control("play")
    now[0] = 2.0
    rewinder.control("pause")
    now[0] = 9.0
    assert rewinder.snapshot().status["signal_time"] == 10


def test_a_lost_stream_is_an_alarm_for_as_long_as_it_was_away():
    setup = {"source": "EEG", "method": "matched", "delay": 0, "window": 5, "candidates": 2}
    stream = {"stream": "EEG", "role": "brain", "signal_time": 10.0}
    rewinder = Rewinder("stored")
    rewinder.extend(
        [
            rd.Event(
                "start", signal_time=0.0, mode="identify", clock="2027-01-02T23:59:00+0100", **setup
            ),
            rd.Event("lost", **stream),
            rd.Event("reconnect", duration=80.0, clock="2027-01-03T00:00:32+0100", **stream),
            rd.Event("account", signal_time=200.0, lines=[]),
        ]
    )
    rewinder.go_to("1:00")
    assert words(rewinder.snapshot())["answer"] == "No signal"
    rewinder.go_to("@00:01")
    state = rewinder.snapshot()
    assert (state.status["signal_time"], state.time_of_day, state.lacks_signal) == (
        118,
        "00:01:00",
        False,
    )


@pytest.mark.parametrize(("text", "seconds"), [("750", 750), ("12:30", 750), ("1:02:03.5", 3723.5)])
def test_times_are_read_as_the_console_writes_them(text, seconds):
    assert parse_elapsed(text) == seconds


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--trial", 9], "trials 1 to 8"),
        (["--from", "12:30"], "lasts 1:13. By the wall clock, it began at @"),
        (["--from", "noon"], "is no time"),
        (["--from", "1", "--trial", 1], "not both"),
    ],
)
def test_a_place_that_the_run_lacks_is_refused(recorded, model_path, flags, cause):
    assert cause in refusal("decode", model_path, recorded[0], "--web", 1, *flags)
