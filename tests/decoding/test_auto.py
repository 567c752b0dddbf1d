"""Decoding with no calibration."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import rtdecode as rd
from helpers import (
    NAMES,
    PATTERN,
    SFREQ,
    assert_same_decisions,
    chunked,
    command,
    of,
    read_log,
    refusal,
    run,
    save_raw,
    speech,
    toy_brain,
    toy_ch_info,
    toy_raw,
    toy_trials,
    troubles,
    until,
)  # fmt: skip
from rtdecode.decoding import self_training
from rtdecode.decoding.refitter import Refitter
from rtdecode.live.session import Session
from rtdecode.live.setup import Setup
from rtdecode.models.summary import model_lines
from rtdecode.options.running import DecodingOptions
from rtdecode.signals.recording import Marker
from rtdecode.training import auto
from rtdecode.training.auto import Auto
from rtdecode_sim import Replay

pytestmark = pytest.mark.slow  # these fit at length

ITEMS = {name: speech(6, seed) for seed, name in enumerate("abcdef", 300)}
ORDER = list(np.random.default_rng(0).choice(list(ITEMS), 20))


def unnamed(order=ORDER):
    return toy_raw([("go", ITEMS[name]) for name in order])


@pytest.fixture(scope="module")
def events():
    return rd.decode("auto", unnamed(), ITEMS, onset="go")


def test_it_says_that_it_is_learning_and_then_identifies(events):
    ends = of("end", events)
    sure_at = next(event.signal_time for event in of("learning", events) if event.is_sure)
    assert events[0].auto
    assert all(end.learning and not end.identified for end in ends if end.signal_time < sure_at)
    assert [end.identified for end in ends[-5:]] == ORDER[-5:]
    assert not hasattr(ends[-1], "learning")
    early = [d.probabilities for d in of("decision", events) if d.signal_time < sure_at]
    np.testing.assert_allclose(early, 1 / 6, atol=1e-4)
    assert troubles(events) == []


def test_the_chunks_and_the_thread_of_the_fits_change_nothing(events):
    raw, again = unnamed().pick("eeg"), []
    with ThreadPoolExecutor(1) as executor:
        setup = Setup.of(Auto(), ITEMS, DecodingOptions(onset="go"))
        session = Session(setup, toy_ch_info(), None, True, again.append, Refitter(executor))
        markers = [Marker("go", onset) for onset in raw.annotations.onset]
        for packet in chunked(raw.get_data().T, raw.times, 37):
            session.take(packet)
            if markers and markers[0].stamp < packet.stamps[-1]:
                session.take(markers.pop(0))
        session.finish()
    assert_same_decisions(again, events, tolerance=1e-2)


def test_a_marker_teaches_later_trials_and_never_its_own():
    """Two runs differ only in the name on a long trial, and so must their decisions after it."""
    stories = {"x": speech(70, 1), "y": speech(70, 2)}
    made = []
    for informed in "xy":
        raw = toy_raw([(informed, stories["x"]), ("y", stories["y"][:8000])])
        decided = of("decision", rd.decode("auto", raw, stories))
        made.append([np.array([d.scores for d in decided if d.trial == n]) for n in (1, 2)])
    assert made[0][0].any()
    np.testing.assert_array_equal(made[0][0], made[1][0])
    assert not np.allclose(made[0][1], made[1][1])


def test_with_no_response_it_stays_undecided_and_says_so(tmp_path):
    marks = [(7 * number, 0, "go") for number in range(14)]
    path = save_raw(tmp_path / "deaf_raw.fif", toy_brain(np.zeros(25_000)), marks)
    events = rd.decode("auto", path, ITEMS, onset="go")
    assert len(of("undecided", events)) == 14
    (warning,) = troubles(events)
    assert "no sure sign that this brain follows the speech, so trials stay undecided" in warning


def test_from_a_group_it_identifies_at_once():
    trials = [t for n in range(2) for t in toy_trials(2, seed=n, listener=f"p{n}")]
    events = rd.decode("auto", unnamed(ORDER[:14]), ITEMS, onset="go", prior=rd.train(trials))
    assert [end.identified for end in of("end", events)] == ORDER[:14]
    assert of("learning", events)[-1].is_sure
    deaf = unnamed(ORDER[:10]).apply_function(lambda x: x[::-1])
    events = rd.decode("auto", deaf, ITEMS, onset="go", prior=rd.train(trials))
    assert of("learning", events)[-1].on_prior


def test_it_follows_a_cap_that_has_shifted_and_keeps_only_the_last_minutes(tmp_path, monkeypatch):
    monkeypatch.setattr(self_training, "HORIZON", 200.0)
    order = np.random.default_rng(1).choice(list(ITEMS), 75)
    parts = [
        toy_brain(np.pad(ITEMS[name], (0, 250)), n, 1.0, pattern=PATTERN if n < 35 else -PATTERN)
        for n, name in enumerate(order)
    ]
    marks = [(7 * n, 0, "go") for n in range(75)]
    path = save_raw(tmp_path / "a_raw.fif", np.concatenate(parts), marks)
    events = rd.decode("auto", path, ITEMS, onset="go")
    is_right = [end.identified for end in of("end", events)] == order
    assert is_right[25:35].all()
    assert not is_right[35:39].any()
    assert is_right[-15:].all()
    seconds = [event.seconds for event in of("learning", events)]
    assert max(seconds) < 210
    assert min(np.diff(seconds)) < -50  # what came before the shift was forgotten


def test_it_learns_whom_of_two_live_talkers_is_attended(tmp_path):
    first, second = speech(170, 1), speech(170, 2)
    attends_second = np.arange(len(first)) // round(34 * SFREQ) % 2 == 1
    brain = toy_brain(np.where(attends_second, second, first), strength=1.5)
    names, types = [*NAMES, "micA", "micB"], ["eeg"] * 12 + ["misc"] * 2
    path = save_raw(tmp_path / "a_raw.fif", np.c_[brain, first, second], (), names, types)
    events = rd.decode("auto", path, audio_channels=["micA", "micB"], attention=True)
    late = [d for d in of("decision", events) if d.signal_time > 110]
    truth = attends_second[[round(d.signal_time * SFREQ) - 1 for d in late]]
    assert np.mean([d.attention[1] > 0.5 for d in late] == truth) > 0.85
    assert of("switch", events)[-1].best == "micA"


def test_run_and_decode_agree_and_the_model_is_kept(tmp_path, name, launch, take, speech):
    for item, envelope in ITEMS.items():
        np.save(tmp_path / f"{item}.npy", envelope)
    common = ["--candidates", tmp_path, "--onset", "go", "--exclude", "O2"]
    streams = ["--stream", name, "--markers", f"{name}-markers", "--wait", 60, "--publish", name]
    outputs = ["--record", "r.xdf", "--jsonl", "live.jsonl", "--save-adapted", "m.rtd"]
    with Replay(unnamed(), name, speed=12):
        process = launch("run", "auto", *common, *streams, *outputs, cwd=tmp_path)
        said, _ = process.communicate(timeout=150)
    assert process.returncode == 0
    assert "Still learning" in said
    command("decode", "auto", "r.xdf", "--jsonl", "again.jsonl", cwd=tmp_path)
    assert_same_decisions(*(read_log(tmp_path / f"{log}.jsonl") for log in ("live", "again")), 1e-2)
    model = rd.load_model(tmp_path / "m.rtd")
    assert model.ch_names == tuple(NAMES[:-1])
    assert [end.best for end in of("end", rd.decode(model, take, speech))] == list("bdac")


def test_mistakes_are_named(take_path, speech_folder, tmp_path):
    common = ["decode", "auto", take_path, "--candidates", speech_folder]
    assert "neither --search nor --track-delay" in refusal(*common, "--search")
    rd.train(toy_trials(1), "trf").save(tmp_path / "trf.rtd")
    assert 'but not "trf"' in refusal(*common, "--prior", tmp_path / "trf.rtd")
    _, warned = run(*common, "--duration", 5, "--save-adapted", tmp_path / "m.rtd")
    assert "nothing was learnt" in warned
    assert not (tmp_path / "m.rtd").exists()


def test_a_model_that_was_never_sure_is_saved_with_a_warning(tmp_path, speech_folder):
    marks = [(7 * number, 0, "go") for number in range(6)]
    path = save_raw(tmp_path / "deaf_raw.fif", toy_brain(np.zeros(11_000)), marks)
    options = ["--candidates", speech_folder, "--onset", "go", "--save-adapted", tmp_path / "m.rtd"]
    _, warned = run("decode", "auto", path, *options)
    assert "never sure of the model" in warned


def test_it_is_unsure_while_the_listener_does_not_attend(tmp_path):
    order = np.random.default_rng(1).choice(list(ITEMS), 64)
    parts = [
        toy_brain(np.pad(ITEMS[name], (0, 250)), n, strength=0.0 if 14 <= n < 40 else 1.0)
        for n, name in enumerate(order)
    ]
    marks = [(7 * n, 0, "go") for n in range(64)]
    path = save_raw(tmp_path / "a_raw.fif", np.concatenate(parts), marks)
    events = rd.decode("auto", path, ITEMS, onset="go")
    is_learning = [hasattr(end, "learning") for end in of("end", events)]
    assert [is_learning[n] for n in (13, 38, 63)] == [False, True, False]
    assert {e.cause for e in of("warning", events)} == {e.cause for e in of("resolved", events)}
    assert "has not followed the speech" in of("warning", events)[0].message


def two_ears(attended):
    """Return a trial for each attended talker, where the first one always gives more response."""
    trials = []
    for seed, index in enumerate(attended):
        talkers = [speech(15, 2 * seed), speech(15, 2 * seed + 1)]
        gains = np.array([1.5, 0.5]) + (0 if index is None else np.eye(2)[index])
        brain = sum(toy_brain(x, 50 * n + seed, gains[n]) for n, x in enumerate(talkers))
        trials.append(rd.Trial(brain, None, SFREQ, NAMES, one_of=talkers))
    return trials


@pytest.mark.parametrize("attended", [None, 0])
@pytest.mark.filterwarnings("ignore:There is no sign")
def test_a_louder_talker_is_not_taken_for_the_attended_one(attended):
    trials = two_ears([attended] * 12)
    with pytest.warns(UserWarning, match="Cue the listener to switch"):
        model = rd.train(trials)
    assert "clearly follows" not in " ".join(model_lines(model))


def test_a_slow_or_failed_refit_holds_up_nothing_and_the_replay_matches(
    tmp_path, name, monkeypatch
):
    events, release, calls = [], threading.Event(), itertools.count()
    true_fit = auto.fit_and_test

    def troubled_fit(*arguments):
        number = next(calls)
        if number == 0:
            release.wait(120)
        if number == 1:
            raise MemoryError("Unable to allocate 1.7 GiB")
        return true_fit(*arguments)

    monkeypatch.setattr(auto, "fit_and_test", troubled_fit)
    path = tmp_path / "r.xdf"
    options = {"onset": "go", "record": path, "on_event": events.append, "wait": 30}
    with (
        Replay(unnamed(ORDER[:14]), name, speed=8),
        rd.Live("auto", ITEMS, name, f"{name}-markers", **options) as live,
    ):
        until(lambda: of("warning", events))
        size, n_decisions = path.stat().st_size, len(of("decision", events))
        until(lambda: len(of("decision", events)) > n_decisions + 30)
        until(lambda: path.stat().st_size > size)
        release.set()
        live.wait()

    def refit_warnings(of_run):
        return [(e.cause, e.signal_time) for e in of("warning", of_run) if "refit" in e.message]

    assert {cause for cause, _ in refit_warnings(events)} == {"late refit", "failed refit"}
    assert events[-1].is_whole
    again = rd.decode("auto", path, ITEMS)
    assert refit_warnings(again) == refit_warnings(events)
    assert len(of("learning", again)) == len(of("learning", events)) > 0
    assert_same_decisions(again, events, 1e-2)


def test_a_refit_that_is_refused_is_a_warning(monkeypatch):
    def refuse(*arguments):
        raise rd.InputError("That needs too much memory.")

    monkeypatch.setattr(auto, "fit_and_test", refuse)
    first, *_ = of("warning", rd.decode("auto", unnamed(ORDER[:16]), ITEMS, onset="go"))
    assert (first.cause, first.message.endswith("too much memory.")) == ("failed refit", True)
