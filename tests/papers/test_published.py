"""What is particular to each published method."""

from dataclasses import replace

import numpy as np
import pytest
from meegkit.cca import mcca
from sklearn.linear_model import Ridge

import rtdecode as rd
from helpers import (
    NAMES,
    PATTERN,
    SFREQ,
    decisions,
    may_be_at_chance,
    speech,
    toy_brain,
    toy_trials,
    training_set,
)
from rtdecode.models.linalg.canonical import solve_mcca
from rtdecode.papers.deng.method import minimum_norm
from rtdecode.papers.koskinen.screening import build_windows
from rtdecode_sim import Listener, head

OFFERED = {str(seed): speech(40, seed) for seed in range(70, 74)}


def accuracy(model, brain, offered=OFFERED, window=4):
    return np.mean(
        [d.best == "70" for d in decisions(model, offered, brain, window=window, hop=window)]
    )


@pytest.mark.parametrize("rate", [25, 50, 100])
def test_channel_cca_finds_the_channels_and_their_delay(rate):
    heard, rng = speech(200, 1), np.random.default_rng(0)
    brain = rng.standard_normal((len(heard), 8))
    brain[:, [2, 5, 6]] += np.roll(np.sqrt(heard), round(0.32 * SFREQ))[:, None]
    model = rd.train([rd.Trial(brain, heard, SFREQ)], "channel-cca", rate=rate)
    assert model.rate == rate
    assert model.settings["passed"] == 3
    assert model.settings["n_channels"] == 3
    assert model.settings["response_delay"] == pytest.approx(0.32, abs=0.05)
    assert np.flatnonzero(model.brain[-1].taps.any(axis=(0, 2))).tolist() == [2, 5, 6]


@may_be_at_chance
def test_where_no_channel_passes_the_best_are_used_with_a_warning():
    with pytest.warns(UserWarning, match="Only 0 channels pass"):
        assert rd.train(toy_trials(strength=0), "channel-cca").settings["n_channels"] == 6


@pytest.mark.filterwarnings("ignore:Only . channels")
def test_long_silences_can_be_shortened():
    heard = np.r_[speech(20, 1), np.zeros(2500), speech(20, 2)]
    trials = [rd.Trial(toy_brain(heard), heard, SFREQ)]
    n_rows = [
        len(build_windows(*training_set(trials, "channel-cca", shorten_silences=on)).data.brain)
        for on in (False, True)
    ]
    assert (n_rows[0] - n_rows[1]) / 25 == pytest.approx(9, abs=0.7)
    evaluation = rd.evaluate(trials, "channel-cca", windows=[2], folds=3, shorten_silences=True)
    # Of 41 s, the last second and a half lack the signal that the filter looks ahead to.
    assert evaluation.results[0]["seconds"] == pytest.approx(39.5, abs=1)


@pytest.fixture(scope="module")
def eeg():
    listener = Listener("eeg", 64.0, strength=4)
    offered = {name: speech(900, int(name), 64.0) for name in OFFERED}
    return listener.trial(speech(200, 1, 64.0)), listener.hear(offered["70"]), offered


def test_only_the_matched_cross_correlations_leave_their_bound(tmp_path):
    rd.train(toy_trials(strength=3), "ica").save(tmp_path / "m.rtd")
    model = rd.load_model(tmp_path / "m.rtd")
    curves = model.record.cross_correlations
    assert (np.abs(curves.matched) > curves.bound).any(axis=1).sum() >= 2
    assert (np.abs(curves.mismatched) < curves.bound).all()
    matched, mismatched = rd.plots.cross_correlations(model).axes
    assert matched.lines[0].get_ydata() == pytest.approx(curves.matched[0])
    assert mismatched.lines[0].get_ydata() == pytest.approx(curves.mismatched[0])
    with pytest.raises(rd.InputError, match='Only a model of "ica"'):
        rd.plots.cross_correlations(rd.train(toy_trials(), "trf"))


@pytest.mark.slow
@pytest.mark.parametrize("delay", ["learned", "search"])
@pytest.mark.parametrize(
    "signal",
    [
        "components",
        "sources",
        "best-component",
        pytest.param("best-channel", marks=may_be_at_chance),  # too weak to be sure of, in 200 s
        "all-channels",
    ],
)
def test_ica_and_its_baselines(eeg, signal, delay):
    model = rd.train([eeg[0]], "ica", signal=signal, delay=delay)
    assert accuracy(model, *eeg[1:], window=30) > 0.55
    assert 0.03 < model.settings["response_delay"] < 0.22


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Fewer than")
@pytest.mark.parametrize("planted", [(0.06, 0.0, 0.02), (-0.04, 0.04, 0.03), (0.0, -0.05, 0.04)])
@pytest.mark.parametrize("reference", [slice(None), [14], [14, 51]], ids=["average", "one", "two"])
@may_be_at_chance
def test_a_source_is_found_where_it_was_planted_and_not_without_it(planted, reference):
    listener = Listener("eeg", 64.0, strength=0)
    background = listener.trial(speech(60, 1, 64.0))
    pattern = head.fields(listener.info, np.array([planted]), np.array([[0.0, 0.6, 0.8]]))
    response = 1e-6 * np.roll(background.speech, 6)[:, None] * pattern

    def distance(brain):
        brain = brain - brain[:, reference].mean(axis=1, keepdims=True)
        model = rd.train(
            [replace(background, brain=brain)], "ica", signal="sources", n_components=1
        )
        return np.linalg.norm(model.record.dipoles.mean(axis=0) - planted)

    with pytest.warns(UserWarning, match="too well to be brain"):
        assert distance(background.brain + response) < 0.02
    assert distance(background.brain) > 0.03


def test_the_l_curve_is_read_at_its_corner():
    rng, places = np.random.default_rng(0), np.linspace(0, 1, 80)
    fields, true = np.exp(-((places[::2, None] - places) ** 2) / 0.02), np.sin(7 * places)[:, None]
    maps = fields @ true + 0.02 * rng.standard_normal((40, 1))
    images = [
        Ridge(alpha, fit_intercept=False).fit(fields, maps).coef_.reshape(-1, 1)
        for alpha in np.logspace(-5, 2, 141)
    ]
    curve = np.log([np.linalg.norm(fields @ d - maps) for d in images]) + 1j * np.log(
        [np.linalg.norm(d) for d in images]
    )
    steps = np.diff(curve)
    corner = 1 + np.argmax(-np.angle(steps[:-1] / steps[1:]) / np.abs(steps[1:] + steps[:-1]))
    assert minimum_norm(fields, maps) == pytest.approx(images[corner], abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["boosting", "forward-ridge"])
def test_regions_of_source_space_are_followed(method, tmp_path):
    listener = Listener("meg", 64.0, strength=2, right=20)
    inverse, _ = listener.inverse_operator()
    x = inverse["src"][0]["rr"][:, 0]
    rows = [f"{'left' if x[i] < 0 else 'right'},{i}" for i in np.flatnonzero(np.abs(x) > 0.048)]
    (path := tmp_path / "regions.csv").write_text("\n".join(["region,source", *rows]))
    model = rd.train(
        [listener.trial(speech(150, 1, 64.0))], method, inverse=inverse, regions=path, lags=(0, 0.4)
    )
    assert model.record.variate_names == ("left", "right")
    assert model.rule.shares[1] > 0.8
    offered = {name: speech(40, int(name), 64.0) for name in OFFERED}
    assert accuracy(model, listener.hear(offered["70"]), offered) > 0.7


def test_mcca_is_meegkits():
    rng = np.random.default_rng(0)
    shared = rng.standard_normal((2000, 2))
    sets = [shared @ rng.standard_normal((2, 6)) + rng.standard_normal((2000, 6)) for _ in range(4)]
    (filters, variances), joined = solve_mcca(sets), np.hstack(sets)
    theirs, scores, _ = mcca(joined.T @ joined / 2000, 6)
    assert variances == pytest.approx(scores)
    assert np.abs(joined @ np.vstack(filters)) == pytest.approx(np.abs(joined @ theirs), abs=1e-6)


def test_mcca_gives_each_listener_a_filter_and_aligns_a_new_one(tmp_path):
    story, patterns = speech(120, 5), [np.roll(PATTERN, 3 * n, axis=1) for n in range(4)]
    trials = [
        rd.Trial(toy_brain(story, n, pattern=pattern), story, SFREQ, NAMES, str(n))
        for n, pattern in enumerate(patterns)
    ]
    tests = [toy_brain(OFFERED["70"], 9, pattern=pattern) for pattern in patterns]
    rd.train(trials[:3], "mcca", listener="1").save(tmp_path / "group.rtd")
    group = rd.load_model(tmp_path / "group.rtd")
    part = replace(trials[3], brain=trials[3].brain[5000:], speech=story[5000:])
    new = rd.train([part], "mcca", prior=group)
    assert (
        min(accuracy(group, tests[1]), accuracy(new, tests[3])) > 0.85 > accuracy(group, tests[3])
    )
    with pytest.raises(rd.InputError, match="of the group's speech"):
        rd.train(toy_trials(1), "mcca", prior=group)
