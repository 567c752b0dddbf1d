import numpy as np
import pytest

import rtdecode as rd
from helpers import of, speech, toy_brain, toy_trials
from rtdecode.decoding import position_filter
from rtdecode.dsp.correlator import Correlator
from rtdecode.dsp.jit import exponentiate

BOOKS = {f"book {seed}": speech(200, seed) for seed in (31, 32, 33)}
BRAIN = toy_brain(np.r_[BOOKS["book 32"][20_010:27_510], BOOKS["book 31"][5000:12_500]])


def search(model, brain, size=10**9):
    events = []
    searcher = rd.Searcher(model, BOOKS, on_event=events.append)
    for start in range(0, len(brain), size):
        searcher.push(brain[start : start + size])
    searcher.flush()
    return events


@pytest.mark.parametrize("method", ["matched", "cca", "trf"])
def test_finds_the_place_and_follows_a_jump(method):
    events = search(rd.train(toy_trials(), method), BRAIN)
    first, second = of("located", events)
    assert first.best == "book 32"
    assert first.position - first.signal_time == pytest.approx(80.04, abs=0.03)
    assert second.best == "book 31"
    assert second.position - second.signal_time == pytest.approx(-10, abs=0.03)
    assert 30 < of("searching", events)[0].signal_time <= second.signal_time
    assert [event.signal_time for event in of("position", events)] == [k / 2 for k in range(1, 121)]


def test_is_blind_to_chunks(model):
    assert [e.to_dict() for e in search(model, BRAIN, 37)] == [
        e.to_dict() for e in search(model, BRAIN)
    ]


def test_other_speech_is_not_located(model):
    events = search(model, toy_brain(speech(60, 99)))
    assert not of("located", events)
    assert events[-1].none > 0.9


def test_stays_located_as_the_clocks_drift(model):
    book = BOOKS["book 33"]
    events = search(
        model, toy_brain(np.interp(np.arange(45_000) * 1.0005, np.arange(len(book)), book))
    )
    assert len(of("located", events)) == 1
    assert events[-1].position == pytest.approx(180.09, abs=0.03)


def test_resting_while_sure_changes_no_answer(monkeypatch):
    model = rd.train(toy_trials(strength=0.6))
    heard = np.r_[BOOKS["book 32"][42_000:], BOOKS["book 31"][5000:15_000], speech(20, 99)]
    brain = toy_brain(heard, strength=0.6)
    resting = search(model, brain)
    monkeypatch.setattr(position_filter, "LOCK_FROM", 2.0)
    always = search(model, brain)
    assert len(of("located", always)) >= 2
    assert [(e.event, e.signal_time) for e in resting] == [(e.event, e.signal_time) for e in always]
    assert [e.to_dict() for e in resting] != [e.to_dict() for e in always]
    for ours, theirs in zip(of("position", resting), of("position", always), strict=True):
        assert ours.probability == pytest.approx(theirs.probability, abs=0.03)
        if theirs.probability > 0.5:
            assert (ours.best, ours.position) == pytest.approx(
                (theirs.best, theirs.position), abs=0.002
            )


@pytest.mark.parametrize(("n_places", "n_taps"), [(40, 32), (1000, 5), (70_000, 32)])
def test_the_correlator_agrees_with_direct_sums(n_places, n_taps):
    rng = np.random.default_rng(0)
    signal = rng.standard_normal((3, n_places)) + np.array([[0], [0], [3]])
    taps = rng.standard_normal((3, n_taps))
    ours = np.concatenate([tile for _, tile in Correlator(signal, 32).tiles(taps)])
    direct = sum(taps[:, t] @ np.roll(signal, -t, axis=1) for t in range(n_taps))
    assert np.abs(ours - direct).max() < 5e-3 * direct.std()  # the spectra have 16 bits


def test_the_fast_exponential():
    x = np.linspace(-30, 60, 100_001, dtype=np.float32)
    ours = x.copy()
    exponentiate(ours, 0.0)
    assert ours == pytest.approx(np.exp(x.astype(float)), rel=3e-5)
