"""The pretrained EEG model, and an earlier model, as a prior."""

from dataclasses import replace

import mne
import numpy as np
import pytest

import rtdecode as rd
from helpers import NAMES, SFREQ, refusal, run, save_raw, toy_brain
from rtdecode.dsp.fir import Fir
from rtdecode.dsp.stage import run_stages
from rtdecode.methods.matched.cap import directions_of, spline_matrix
from rtdecode.methods.matched.pretrained import built_in
from rtdecode.methods.matched.prior import (
    EVEN_SHARE,
    FEWEST_DIRECTIONS,
    PriorWeights,
    ResponsePrior,
)
from rtdecode.methods.matched.response import WeightedSums
from rtdecode.models.summary import model_lines
from rtdecode.training.resampling import Sensors
from rtdecode_sim import Listener, babble

RATE = 64.0
EVERY = list(built_in().electrodes)
OFFERED = {str(number): babble(200, RATE, 40 + number) for number in range(5)}


@pytest.fixture(scope="module")
def response_to():
    """Return a function that gives the pretrained model's own response, on its 64 electrodes."""
    noise = np.random.default_rng(0).standard_normal((4000, 64))
    model = rd.train([rd.Trial(noise, None, RATE, EVERY)])
    known = built_in()

    def response(envelope):
        stages = (*model.speech[:-1], Fir(known.mean_taps @ known.mean_patterns))
        signal = run_stages(stages, envelope[:, None] / envelope.std())
        return signal / np.linalg.norm(signal.std(axis=0))

    return response


def typical(response_to, envelope, seed, strength=0.25):
    noise = np.random.default_rng(seed).standard_normal((len(envelope), 64))
    return strength * response_to(envelope) + noise


def accuracy(model, brain):
    return np.mean([d.best == "0" for d in rd.Decoder(model, OFFERED, hop=5.0).push(brain)])


def test_the_splines_are_those_of_mne():
    from mne.channels.interpolation import _make_interpolation_matrix

    places = directions_of(Sensors(tuple(EVERY), ("eeg",) * 64, None))
    sources, targets = places[::2], places[1::2]
    pattern = sources[:, 2] + sources[:, 0] * sources[:, 1]
    theirs = _make_interpolation_matrix(sources, targets, alpha=1e-7) @ pattern
    np.testing.assert_allclose(pattern @ spline_matrix(sources, targets), theirs, atol=1e-4)


def test_the_posterior_is_that_of_the_dense_normal_model():
    rng = np.random.default_rng(0)
    f, z = rng.standard_normal((50, 4)), rng.standard_normal((50, 3))
    root, space, mean = (rng.standard_normal(shape) for shape in [(4, 4), (3, 3), (4, 3)])
    prior = ResponsePrior(mean, space @ space.T, power=0.02, covariance=np.eye(4))
    (ours,) = prior.posteriors(WeightedSums(f.T @ f, f.T @ z, 50, 50), root, [PriorWeights(0.5, 3)])

    over_space = (1 - EVEN_SHARE) * space @ space.T + EVEN_SHARE * np.eye(3) / FEWEST_DIRECTIONS
    covariance = 3 * 0.02 * np.kron(root @ root.T, over_space)
    design = np.kron(f, np.eye(3))
    gain = covariance @ design.T @ np.linalg.inv(design @ covariance @ design.T + np.eye(150))
    expected = 0.5 * mean.ravel() + gain @ (z - 0.5 * f @ mean).ravel()
    np.testing.assert_allclose(ours.ravel(), expected, atol=1e-8)


@pytest.mark.parametrize("cap", ["all", "some, reordered", "against one ear", "by positions"])
def test_with_no_speech_it_suits_any_cap(response_to, cap):
    names, more = EVERY, {}
    if cap == "some, reordered":
        names = sorted(mne.channels.make_standard_montage("biosemi32").ch_names)
    picks = [EVERY.index(name) for name in names]
    if cap == "by positions":
        places = mne.channels.make_standard_montage("biosemi64").get_positions()["ch_pos"]
        more = {"positions": np.array(list(places.values())), "ch_types": ["eeg"] * 64}
        names = [f"E{number}" for number in picks]

    def recorded(envelope, seed):
        brain = typical(response_to, envelope, seed)
        return (brain - brain[:, [EVERY.index("P9")]] * (cap == "against one ear"))[:, picks]

    model = rd.train([rd.Trial(recorded(babble(60, RATE), 1), None, RATE, names, **more)])
    brain = recorded(OFFERED["0"], 2)
    assert accuracy(model, brain) > 0.7 > 0.4 > accuracy(model, brain[::-1].copy())
    assert "Prior     The pretrained EEG model was used" in list(model_lines(model))
    assert model.quality == {}


@pytest.mark.parametrize("fault", ["inverted", "shuffled"])
def test_cross_validation_leaves_out_its_mean_where_that_is_wrong(response_to, fault):
    order = np.random.default_rng(0).permutation(64)

    def recorded(envelope, seed):
        brain = typical(response_to, envelope, seed, strength=0.5)
        return -brain if fault == "inverted" else brain[:, order]

    heard = babble(180, RATE)
    trials = [rd.Trial(recorded(heard, 1), heard, RATE, EVERY)]
    model = rd.train(trials)
    assert model.settings["prior_mean"] == 0
    assert accuracy(model, recorded(OFFERED["0"], 2)) > 0.85


def test_it_is_for_placed_eeg_alone_and_can_be_turned_off(response_to):
    heard = babble(40, RATE)
    trial = rd.Trial(typical(response_to, heard, 1, strength=0.5), heard, RATE, EVERY)
    assert rd.train([trial]).settings["pretrained_share"] > 0.9
    of_meg = Listener("meg", RATE, 3).trial(heard)
    others = [([trial], False), ([replace(trial, ch_names=None)], True), ([of_meg], True)]
    for trials, shapes in others:
        assert "pretrained_share" not in rd.train(trials, shapes=shapes).settings


def test_the_command_says_that_it_had_no_speech(tmp_path):
    brain = toy_brain(np.zeros(round(30 * SFREQ)))
    save_raw(tmp_path / "rest_raw.fif", brain)
    said, warned = run("train", "rest_raw.fif", "-o", "m.rtd", cwd=tmp_path)
    assert "only adapts the pretrained model" in warned
    assert "not measured on this listener" in said
    assert rd.load_model(tmp_path / "m.rtd").ch_names == tuple(NAMES)
    unplaced = save_raw(tmp_path / "other_raw.fif", brain, names=[f"E{n}" for n in range(12)])
    assert "What speech was heard" in refusal("train", unplaced, "-o", tmp_path / "n.rtd")


@pytest.mark.slow
def test_the_model_of_the_day_before_makes_a_short_calibration_do():
    days = [Listener("eeg", RATE, 1.0, 3, individual=True, day=day) for day in (1, 2)]
    before = days[0].trial(babble(400, RATE, 1))
    today = days[1].trial(babble(40, RATE, 2))
    before.brain[:, 5] = 0
    today.brain[:, 30] = 0
    brain = days[1].hear(OFFERED["0"])
    returning = rd.train([today], prior=rd.train([before]))
    with pytest.warns(UserWarning, match="no sign"):
        afresh = rd.train([today])
    assert accuracy(returning, brain) > accuracy(afresh, brain) + 0.15
    assert "Prior     The earlier model was used" in list(model_lines(returning))


@pytest.mark.parametrize("method", ["matched", "cca"])
@pytest.mark.parametrize("muted", ["at first", "at last"])
def test_a_muted_microphone_does_not_count_against_the_listener(method, muted):
    heard = babble(120, RATE)
    brain = Listener("eeg", RATE, 4).hear(heard)[:, ::6]
    is_on = (np.arange(len(heard)) < 40 * RATE)[:: 1 if muted == "at last" else -1]
    with pytest.warns(UserWarning, match="silent for (79|80) s"):
        model = rd.train([rd.Trial(brain, heard * is_on, RATE)], method)
    assert model.quality["p_value"] < 0.05
    assert model.quality["seconds"] < 41
