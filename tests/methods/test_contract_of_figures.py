"""The fifth promise: what training and evaluation report is what a live run gets."""

import warnings

import numpy as np
import pytest

import rtdecode as rd
from helpers import NO_SIGN, of
from rtdecode_sim import Listener, babble

pytestmark = pytest.mark.slow  # these fit at length

SFREQ = 64.0
PAUSE = 1.0  # seconds between items
ARTEFACT = "electrical artefact|too early to be brain"


def items(lengths, first_seed=0):
    return {f"item {seed}": babble(s, SFREQ, seed) for seed, s in enumerate(lengths, first_seed)}


def record(listener, speech, n_presentations=1):
    raw = listener.record(list(speech.items()) * n_presentations, PAUSE)
    return raw.pick(raw.ch_names[:64:4])


def told_and_reported(trials, remember):
    """Return all the warnings as one text, and each accuracy of `train` and of `evaluate`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        quality = rd.train(trials, remember=remember, progress=False).quality
        evaluation = rd.evaluate(
            trials, windows=[5], candidates=[10], folds=5, remember=remember, progress=False
        )
    assert evaluation.results[0]["p_value"] == quality["p_value"]
    return " ".join(str(warning.message) for warning in caught), [quality, *evaluation.rows]


def is_at_chance(figures):
    """Chance must lie within one and a half times the 95% interval, which is about 99.7%."""
    margin = figures["accuracy"] - figures["low"]
    return figures["accuracy"] - 1.5 * margin <= figures["chance"]


REMEMBER = pytest.mark.parametrize("remember", [False, pytest.param(True, marks=pytest.mark.slow)])


@REMEMBER
@pytest.mark.parametrize(
    ("response", "strength"), [("speech", 0), ("onset", 5), ("offset", 5), ("drift", 1)]
)
def test_a_brain_that_cannot_tell_items_apart_is_at_chance(response, strength, remember):
    speech = items([4] * 15)
    raw = record(Listener("eeg", SFREQ, strength, response=response), speech, n_presentations=3)
    said, reported = told_and_reported(rd.read_trials(raw, speech), remember)
    assert NO_SIGN in said
    assert all(map(is_at_chance, reported))


@REMEMBER
def test_a_response_to_the_ends_of_unequal_items_is_named(remember):
    speech = items(np.linspace(2.5, 4.4, 20))
    raw = record(Listener("eeg", SFREQ, 5, response="offset"), speech, n_presentations=3)
    said, reported = told_and_reported(rd.read_trials(raw, speech), remember)
    assert not is_at_chance(reported[0])  # since live, too, the lengths tell them apart
    assert "from the items' lengths" in said


@REMEMBER
def test_a_response_to_the_mixture_tells_no_attention(remember):
    listener = Listener("eeg", SFREQ, 4, response="mixture")
    pairs = [(babble(15, SFREQ, 2 * k), babble(15, SFREQ, 2 * k + 1)) for k in range(10)]
    trials = [
        rd.Trial(
            listener.hear(attended, ignoring=[other])[:, ::4], attended, SFREQ, ignored=[other]
        )
        for attended, other in pairs * 3
    ]
    _, reported = told_and_reported(trials, remember)
    assert {figures["chance"] for figures in reported} == {0.5}
    assert all(map(is_at_chance, reported))


@REMEMBER
@pytest.mark.filterwarnings("ignore:By the brain's response, the sound came")
@pytest.mark.parametrize("delay", [0.0, 0.03, 0.07, 0.1])
def test_an_electrical_copy_is_named(delay, remember):
    speech = items([8] * 12)
    listener = Listener("eeg", SFREQ, 2, response="electrical", electrical_delay=delay)
    with pytest.warns(UserWarning, match=ARTEFACT):
        rd.train(rd.read_trials(record(listener, speech, 2), speech), remember=remember)


def reported_and_live(seconds, n_items, strength, seed):
    """Return the quality, an evaluation's row, and each live answer's rightness and confidence."""
    listener = Listener("eeg", SFREQ, strength, seed)
    speech = items([seconds] * n_items)
    trials = rd.read_trials(record(listener, speech), speech)
    model = rd.train(trials, progress=False)
    (row,) = rd.evaluate(trials, windows=[5], candidates=[10], progress=False).rows
    window = model.quality["window"]
    assert row["window"] == window

    rights = []
    confidences = []
    for first_seed in range(1000, 1300 if seconds < 100 else 1020, 10):
        offered = items([seconds] * 10, first_seed)
        events = rd.decode(model, record(listener, offered), offered, window=window)
        assert not of("warning", events)
        heard = {event.trial: event.heard for event in of("end", events)}
        for decision in of("decision", events):
            if decision.time % window == 0 and decision.time <= max(seconds, window):
                rights.append(decision.best == heard[decision.trial])
                confidences.append(decision.probabilities.max())
    assert len(rights) >= 300
    return model.quality, row, rights, confidences


@pytest.mark.parametrize(
    ("seconds", "n_items", "strength"),
    [(2, 100, 2.0), (5, 60, 1.2), (100, 4, 1.2)],
    ids=["items", "sentences", "stories"],
)
def test_a_responding_brain_gets_live_what_was_reported(seconds, n_items, strength):
    runs = [reported_and_live(seconds, n_items, strength, seed) for seed in range(4)]
    n_held = 0
    for quality, row, rights, _ in runs:
        live = np.mean(rights)
        error = np.sqrt(live * (1 - live) / len(rights))  # the live figure's own
        n_held += all(x["low"] - error < live < x["high"] + error for x in (quality, row))
    assert n_held >= 3

    _, row, rights, confidences = runs[0]
    assert 0.3 < np.mean(rights) < 0.9
    assert row["high"] - row["low"] < 0.35
    assert np.mean(confidences) == pytest.approx(np.mean(rights), abs=0.1)


def test_decoding_the_recording_that_was_trained_on_is_told():
    speech = items([5] * 12)
    listener = Listener("eeg", SFREQ, 3)
    raw = record(listener, speech, n_presentations=2)
    model = rd.train(rd.read_trials(raw, speech), progress=False)
    (warning,) = of("warning", rd.decode(model, raw, speech))
    assert "trained on this very signal" in warning.message
    assert not of("warning", rd.decode(model, record(listener, speech), speech))


def test_the_same_signal_twice_is_not_remembered_as_two_hearings():
    speech = items([15] * 6)
    trials = rd.read_trials(record(Listener("eeg", SFREQ, 0), speech), speech)
    said, reported = told_and_reported(trials + trials, remember=True)
    assert "same signal" in said
    assert all(map(is_at_chance, reported))
