"""Finding the sound's delay from the brain: in a run, as a warning, and in training."""

import numpy as np
import pytest

import rtdecode as rd
from helpers import (
    NAMES,
    SFREQ,
    assert_same_decisions,
    command,
    of,
    read_log,
    save_raw,
    speech,
    toy_brain,
    toy_trials,
    troubles,
)
from rtdecode.decoding import delay_model as delay_beliefs
from rtdecode.decoding.delay_model import DelayBeliefs, DelayGrid
from rtdecode.decoding.filters import History
from rtdecode_sim import Replay

WEAK = 0.4
CANDIDATES = {str(seed): speech(8, seed) for seed in range(50, 60)}


@pytest.fixture(scope="module")
def weak_model():
    return rd.train(toy_trials(8, strength=WEAK))


def run(model, delays, tells=False, size=10**9, strength=WEAK, **options):
    """Play a candidate after each onset, so many seconds late. Return the events."""
    events = []
    decoder = rd.Decoder(model, CANDIDATES, wait_for_onset=True, on_event=events.append, **options)
    for number, late in enumerate(delays):
        name = list(CANDIDATES)[number % 10]
        brain = toy_brain(np.pad(CANDIDATES[name], 250), number, strength)
        decoder.start_trial(decoder.signal_time + 1 - late, heard=name if tells else None)
        for start in range(0, len(brain), size):
            decoder.push(brain[start : start + size])
    decoder.flush()
    return events


def accuracy(events):
    made = [decision for decision in of("decision", events) if decision.time in (5, 8)]
    return np.mean(
        [decision.best == decision.names[(decision.trial - 1) % 10] for decision in made]
    )


@pytest.mark.parametrize("late", [0.0, 0.1, -0.07])
def test_the_delay_is_found_and_costs_little(weak_model, late):
    events = run(weak_model, [late] * 20, track_delay=0.25)
    assert of("delay", events)[-1].delay == pytest.approx(late, abs=0.012)
    on_time = accuracy(run(weak_model, [0.0] * 20))
    assert accuracy(events) >= on_time - 0.08
    if late:
        assert accuracy(run(weak_model, [late] * 20)) < on_time - 0.3


def test_a_jump_between_trials_is_followed(weak_model):
    events = run(weak_model, [0.1] * 8 + [-0.15] * 8, track_delay=0.25)
    by_trial = {event.trial: event.delay for event in of("delay", events)}
    assert by_trial[min(by_trial)] == pytest.approx(0.1, abs=0.015)
    assert by_trial[max(by_trial)] == pytest.approx(-0.15, abs=0.015)


def test_a_drift_is_followed_beyond_the_reach(model):
    story = speech(600, 7)
    samples = np.arange(len(story))
    brain = toy_brain(np.interp(samples / 1.0005, samples, story))
    events = []
    decoder = rd.Decoder(model, {"story": story}, hop=1, track_delay=0.1, on_event=events.append)
    assert decoder.push(brain)[-1].none < 0.01
    last = of("delay", events)[-1]
    assert last.delay == pytest.approx(0.0005 * last.time, abs=0.015)
    assert last.delay > 0.27


def test_the_truth_helps_later_trials_and_never_its_own(weak_model):
    informed, untold = (
        run(weak_model, [0.1] * 2, tells, track_delay=0.25) for tells in (True, False)
    )
    for ours, theirs in zip(of("decision", informed), of("decision", untold), strict=True):
        assert np.array_equal(ours.scores, theirs.scores) == (ours.trial == 1)


def test_it_is_blind_to_chunks(weak_model):
    whole, cut = (run(weak_model, [0.1] * 2, size=n, track_delay=0.25) for n in (10**9, 7))
    assert_same_decisions(whole, cut)


def test_the_evidence_is_that_of_the_shifted_signal(model):
    rng = np.random.default_rng(0)
    u = rng.standard_normal((200, model.n_variates)).astype(np.float32)
    w = rng.random(200).astype(np.float32)
    v = rng.standard_normal((16, model.n_variates, 3)).astype(np.float32)
    history = History(200, model.n_variates)
    history.append(u, w)
    ours = DelayGrid(model, 0.25).evidence(history, 100.0, 1.0, v)[::2]
    gains, penalties, cost = model.linear_evidence
    for row, first in zip(ours, range(84, 117), strict=True):
        each = u[first : first + 16, :, None] * v * gains[:, None] - v * v * penalties[:, None]
        assert row == pytest.approx(w[first : first + 16] @ (each.sum(axis=1) - cost), abs=1e-3)


def test_without_change_the_filter_is_bayes_rule_over_the_delays(model, monkeypatch):
    for name, value in {"DRIFT": 0.0, "JUMP_EVERY": np.inf, "TURN_EVERY": np.inf}.items():
        monkeypatch.setattr(delay_beliefs, name, value)
    grid = DelayGrid(model, 0.1)
    steps = np.random.default_rng(0).standard_normal((9, len(grid.delays), 4)).astype(np.float32)
    beliefs = DelayBeliefs(grid, grid.prior, 4)
    evidence = sum(beliefs.update(step.copy(), 16) for step in steps)
    joint = grid.prior[:, None] * np.exp(steps.sum(axis=0))
    assert evidence == pytest.approx(np.log(joint.sum(axis=0)), abs=1e-4)
    with_none = joint.mean(axis=1) + grid.prior
    assert beliefs.overall == pytest.approx(with_none / with_none.sum(), abs=1e-5)


@pytest.mark.parametrize("reach", [0, -1, 250, "far"])
def test_a_reach_that_makes_no_sense_is_refused(model, reach):
    with pytest.raises(rd.InputError, match="track_delay"):
        rd.Decoder(model, CANDIDATES, track_delay=reach)


@pytest.fixture
def late_take(take, tmp_path):
    marks = [(note["onset"] - 0.12, 0, note["description"]) for note in take.annotations]
    return save_raw(tmp_path / "late_raw.fif", take.get_data("eeg").T, marks)


def test_a_run_that_trusts_its_onsets_is_warned_once(model, speech, late_take, take_path):
    (message,) = troubles(rd.decode(model, late_take, speech))
    assert float(message.split("Add ")[1].split()[0]) == pytest.approx(0.12, abs=0.012)
    assert troubles(rd.decode(model, take_path, speech)) == []
    assert troubles(rd.decode(model, late_take, speech, track_delay=0.25)) == []


@pytest.mark.slow
def test_a_recorded_run_decodes_to_its_live_decisions(
    model, model_path, speech_folder, late_take, name, tmp_path
):
    outputs = "--record", tmp_path / "run.xdf", "--jsonl", tmp_path / "run.jsonl"
    with Replay(late_take, name, speed=8):
        streams = "--stream", name, "--markers", f"{name}-markers", "--wait", 60
        options = "--candidates", speech_folder, "--track-delay", 0.25, "--duration", 30
        said = command("run", model_path, *streams, *options, *outputs)
    assert "the sound is +1" in said
    assert_same_decisions(rd.decode(model, tmp_path / "run.xdf"), read_log(tmp_path / "run.jsonl"))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["matched", "cca", "trf"])
@pytest.mark.parametrize("late", [-0.15, 0.4])
def test_training_finds_a_constant_delay_and_allows_for_it(method, late, tmp_path):
    trials = toy_trials(8, strength=WEAK)
    moved = [
        rd.Trial(np.roll(trial.brain, round(late * SFREQ), axis=0), trial.speech, SFREQ, NAMES)
        for trial in trials
    ]
    with pytest.warns(UserWarning, match=f"ms {'after' if late > 0 else 'before'} the trials'"):
        rd.train(moved, method).save(tmp_path / "late.rtd")
    model = rd.load_model(tmp_path / "late.rtd")
    assert model.settings["sound_delay"] == pytest.approx(late, abs=0.05)
    on_time = accuracy(run(rd.train(trials, method), [0.0] * 20))
    assert accuracy(run(model, [late] * 20)) >= on_time - 0.1
