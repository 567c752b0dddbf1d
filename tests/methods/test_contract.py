"""What every method promises."""

import ast
import re
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import networks
import rtdecode as rd
from helpers import (
    SFREQ,
    decisions,
    may_be_at_chance,
    scores,
    speech,
    toy_brain,
    toy_trials,
    training_set,
)
from rtdecode.training.cross_validation import cross_validation_of
from rtdecode.training.registry import CHOOSE_ON_ALL_FOLDS, METHODS, method_class
from rtdecode.training.training_set import TrainingSet

CANDIDATES = {name: speech(10, seed) for seed, name in enumerate(["other", "heard", "third"], 50)}
STRENGTH = 3  # enough for the methods that read one channel at a time, and so cancel no noise
BRAIN = toy_brain(CANDIDATES["heard"], seed=50, strength=STRENGTH)
pytestmark = pytest.mark.filterwarnings("ignore:(No speech is repeated|Only . channels|Fewer than)")


@pytest.fixture(scope="module", autouse=True)
def method_of_the_guide():
    """Register the method that docs/contributing.md adds, just as it is written there."""
    guide = (Path(__file__).parents[2] / "docs" / "contributing.md").read_text(encoding="utf-8")
    (source,) = re.findall(r"```python\n(.*?)```", guide, re.DOTALL)
    (entry,) = re.findall(r"add `(.*?)` to `METHODS`", guide)
    module = ModuleType("rtdecode.methods.one_lag")
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, module.__name__, module)
        exec(source, vars(module))
        for name, home in ast.literal_eval(f"{{{entry}}}").items():
            patch.setitem(METHODS, name, home)
        yield


def fit(trials, method):
    """Train a method. Or fit a network to half of the trials, and import it with the others."""
    if method != "onnx":
        return rd.train(trials, method=method)
    scale, weights = networks.ridge_weights(trials[::2])
    with tempfile.TemporaryDirectory() as folder:
        path = networks.sequence_network(Path(folder, "toy.onnx"), weights)
        return rd.import_decoder(path, trials[1::2], **networks.options(scale))


@pytest.fixture(scope="module", params=list(dict.fromkeys([*METHODS, "one-lag", "onnx"])))
def fitted(request, method_of_the_guide):
    return fit(toy_trials(strength=STRENGTH), request.param)


@pytest.fixture(scope="module")
def reference(fitted):
    return decisions(fitted, CANDIDATES, BRAIN)


def test_identifies_the_speech_at_every_multiple_of_hop(reference):
    assert [decision.time for decision in reference] == [0.25 * k for k in range(1, 41)]
    assert {decision.best for decision in reference[19:]} == {"heard"}
    for decision in reference:
        assert decision.probabilities.sum() == pytest.approx(1)
        assert decision.probabilities.argmax() == decision.scores.argmax()


def test_is_at_chance_when_the_brain_does_not_follow(fitted):
    offered = {str(seed): speech(240, seed) for seed in range(60, 64)}
    made = decisions(fitted, offered, toy_brain(offered["60"], strength=0), window=2, hop=2)
    assert 0.12 < np.mean([decision.best == "60" for decision in made]) < 0.38


def test_is_causal_within_its_stated_delay(fitted, reference):
    cut = int(np.ceil((4.0 + fitted.delay) * SFREQ))
    early = rd.Decoder(fitted, CANDIDATES).push(BRAIN[:cut])
    np.testing.assert_array_equal(scores(early)[:16], scores(reference)[:16])
    changed = scores(decisions(fitted, CANDIDATES, np.r_[BRAIN[:cut], -BRAIN[cut:]]))
    np.testing.assert_array_equal(changed[:16], scores(reference)[:16])
    assert not np.allclose(changed[20], reference[20].scores)


@settings(max_examples=10)
@given(cuts=st.lists(st.integers(0, len(BRAIN)), max_size=30))
def test_is_blind_to_chunks(fitted, reference, cuts):
    decoder = rd.Decoder(fitted, CANDIDATES)
    chunks = np.split(BRAIN, sorted([0, 1, 2, *cuts, *cuts[:2]]))
    made = [decision for chunk in chunks for decision in decoder.push(chunk)] + decoder.flush()
    np.testing.assert_array_equal(scores(made), scores(reference))


@pytest.mark.parametrize(
    "unit",
    [
        pytest.param(1e6, id="µV", marks=pytest.mark.slow),
        pytest.param(1e-9, id="T", marks=pytest.mark.slow),
        pytest.param(np.repeat([1e6, 1e-8], 6), id="mixed"),
    ],
)
def test_is_the_same_in_any_unit(fitted, reference, unit):
    trials = [replace(trial, brain=trial.brain * unit) for trial in toy_trials(strength=STRENGTH)]
    made = decisions(fit(trials, fitted.method), CANDIDATES, BRAIN * unit)
    np.testing.assert_allclose(scores(made), scores(reference), atol=1e-3)


@pytest.mark.parametrize("unit", [1e6, 1e-9])
def test_is_the_same_when_only_the_live_signal_has_another_unit(fitted, reference, unit):
    np.testing.assert_allclose(
        scores(decisions(fitted, CANDIDATES, BRAIN * unit)), scores(reference), atol=1e-3
    )


def test_an_offset_does_not_ring(fitted, reference):
    made = decisions(fitted, CANDIDATES, BRAIN + np.linspace(-0.2, 0.2, 12))
    np.testing.assert_allclose(scores(made), scores(reference), atol=1e-3)


def test_is_the_same_after_save_and_load(fitted, reference, tmp_path):
    fitted.save(tmp_path / "model.rtd")
    loaded = rd.load_model(tmp_path / "model.rtd")
    made = decisions(loaded, CANDIDATES, BRAIN)
    np.testing.assert_array_equal(scores(made), scores(reference))
    np.testing.assert_array_equal(made[-1].probabilities, reference[-1].probabilities)
    assert loaded.delay == fitted.delay
    assert loaded.ch_names == fitted.ch_names
    assert loaded.quality == fitted.quality


def test_takes_any_float_array_and_leaves_it_alone(fitted, reference):
    single = np.asfortranarray(BRAIN, np.float32)
    single.flags.writeable = False
    np.testing.assert_allclose(
        scores(decisions(fitted, CANDIDATES, single)), scores(reference), atol=1e-3
    )


def test_silent_and_ended_candidates_never_win_by_default(fitted):
    offered = {
        "silent": np.zeros(2500),
        "steady": np.ones(2500),
        "ended": speech(1, 9),
        **CANDIDATES,
    }
    made = decisions(fitted, offered, toy_brain(CANDIDATES["heard"], strength=-1), window=2)
    assert np.isfinite(scores(made)).all()
    assert {decision.best for decision in made[16:]} <= set(CANDIDATES)


def test_a_hole_gives_no_evidence_and_no_nan(fitted, reference):
    holed = BRAIN.copy()
    holed[500:1000] = np.nan
    made = decisions(fitted, CANDIDATES, holed, window=1)
    assert np.isfinite(scores(made)).all()
    assert made[13].coverage == 0
    assert made[13].scores.tolist() == [0, 0, 0]
    assert decisions(fitted, CANDIDATES, holed)[-1].best == "heard"


def test_trains_on_rank_deficient_data_with_dead_and_twin_channels(fitted):
    def spoil(brain):
        brain = brain - brain.mean(axis=1, keepdims=True)
        return np.column_stack(
            [brain, brain[:, 0], np.zeros(len(brain)), np.full(len(brain), np.nan)]
        )

    trials = [rd.Trial(spoil(t.brain), t.speech, SFREQ) for t in toy_trials(15, 8, STRENGTH)]
    model = fit(trials, fitted.method)
    assert decisions(model, CANDIDATES, spoil(BRAIN))[-1].best == "heard"
    assert model.quality["accuracy"] > 0.5 > 0.3 > model.quality["control"]


@pytest.fixture(scope="module")
def weak(fitted):
    return fit(toy_trials(20, 60, 0.3, sfreq=64.0), fitted.method)


@pytest.mark.slow
@pytest.mark.parametrize(("window", "n_candidates"), [(1, 20), (3, 2), (8, 8)])
def test_probabilities_are_calibrated(weak, window, n_candidates):
    model = weak
    heard = speech(400 * window, 77, 64.0)
    offered = {str(i): np.roll(heard, 997 * i) for i in range(n_candidates + 1)}
    brain = toy_brain(heard, 77, 0.3, 64.0)
    present = decisions(model, dict(list(offered.items())[:-1]), brain, window=window, hop=window)
    absent = decisions(model, dict(list(offered.items())[1:]), brain, window=window, hop=window)
    confidence = np.mean([decision.probabilities.max() for decision in present])
    assert confidence == pytest.approx(np.mean([d.best == "0" for d in present]), abs=0.08)
    none = np.array([[decision.none for decision in made] for made in (present, absent)])
    for said in (none > 0.5, none <= 0.5):
        assert none[said].mean() == pytest.approx(said[1].sum() / said.sum(), abs=0.08)


def test_follows_attention_and_plots_its_response(fitted):
    made = decisions(fitted, CANDIDATES, BRAIN, attention=True)
    assert made[-1].attention.argmax() == 1
    curves = rd.plots.response(fitted).axes[0].lines
    power = next(line for line in curves if line.get_label() == "root mean square")
    assert 40 <= power.get_xdata()[power.get_ydata().argmax()] < 170


@pytest.mark.slow
def test_a_folds_readout_owes_nothing_to_that_fold(fitted, monkeypatch):
    """Turn the speech over within the first fold. Only the others' readouts may change."""
    if fitted.method == "onnx":
        pytest.skip("an imported decoder has no folds")
    training, options = training_set(toy_trials(strength=0), fitted.method)
    choices = []

    def held_out_variates():
        method = method_class(fitted.method).for_training(training, options)
        if fitted.method in CHOOSE_ON_ALL_FOLDS:
            choose = method.choose
            method.choose = lambda scores: (choices.append(choose(scores)), choices[0])[1]
        data = method.prepare(training)
        held_out = cross_validation_of(method, data, training.progress).held_out().values()
        # The last of the speech is the same both times, so it shows the speech filter alone.
        return [
            np.vstack([*(each.u for each in fold.segments), fold.v[-300:]]) for fold in held_out
        ]

    def prepare_turned_over(*arguments):
        data = prepare(*arguments)
        data.speech[data.fold_numbers == 0] *= -1
        return data

    before = held_out_variates()
    prepare = TrainingSet.prepare
    monkeypatch.setattr(TrainingSet, "prepare", prepare_turned_over)
    after = held_out_variates()
    np.testing.assert_allclose(after[0], before[0], atol=1e-4)
    assert not all(map(np.array_equal, after[1:], before[1:]))


def deaf_listener(seed):
    """Return five minutes of speech that all such listeners hear, and none responds to."""
    heard = [speech(60, number, 64.0) for number in range(5)]
    brains = [toy_brain(heard[k], 10 * seed + k, 0, 64.0) for k in range(5)]
    return [
        rd.Trial(brain, envelope, 64.0, listener=str(seed))
        for brain, envelope in zip(brains, heard, strict=True)
    ]


def assert_claims_only_chance(model):
    quality = model.quality
    n_windows = int(quality["seconds"] / quality["window"])
    _, highest = stats.binom.interval(0.99, n_windows, quality["chance"])
    assert quality["accuracy"] * n_windows <= highest
    assert quality["low"] <= quality["chance"]


@pytest.mark.slow
@may_be_at_chance
def test_the_interval_holds_chance_for_most_listeners_with_no_response():
    qualities = [fit(deaf_listener(seed), "trf").quality for seed in range(40)]
    n_missed = sum(not each["low"] <= each["chance"] <= each["high"] for each in qualities)
    assert n_missed <= stats.binom.ppf(0.95, len(qualities), 0.05)


@pytest.mark.slow
@may_be_at_chance
def test_claims_only_chance_for_a_listener_with_no_response(fitted):
    assert_claims_only_chance(fit(deaf_listener(1), fitted.method))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The prior was trained on")
@pytest.mark.parametrize("method", ["matched", "mcca"])  # those that take a prior
@pytest.mark.parametrize("seed", [1, 4], ids=["of the group", "new to it"])
@may_be_at_chance
def test_claims_only_chance_with_a_prior(method, seed):
    group = rd.train([trial for member in (1, 2, 3) for trial in deaf_listener(member)], method)
    assert_claims_only_chance(rd.train(deaf_listener(seed), method, prior=group))
