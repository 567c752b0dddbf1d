"""The pretrained shapes, and training on speech that is only known to be one of several."""

from dataclasses import replace

import numpy as np
import pytest

import rtdecode as rd
from helpers import (
    NAMES,
    SFREQ,
    answers,
    command,
    decisions,
    may_be_at_chance,
    run,
    speech,
    toy_brain,
    toy_raw,
    toy_trials,
)  # fmt: skip
from rtdecode.methods.matched.contrasts import (
    contrasts_of,
    likeliest_size,
    noise_variance,
    predictions,
    without_offsets,
)
from rtdecode.methods.matched.listener import SHAPE_WEIGHTS
from rtdecode.methods.matched.pretrained import built_in
from rtdecode.methods.matched.response import WeightedSums, fit_response, penalty_over_lags
from rtdecode.models.summary import model_lines
from rtdecode.training.inference import mean_test

pytestmark = pytest.mark.slow  # these fit at length

ITEMS = [speech(6, seed) for seed in range(200, 206)]


def one_of(order, strength=1.0, late=0, seed=0):
    brains = (toy_brain(ITEMS[n], 100 * seed + i, strength) for i, n in enumerate(order))
    return [rd.Trial(np.roll(x, late, axis=0), None, SFREQ, NAMES, one_of=ITEMS) for x in brains]


def test_the_fit_is_the_posterior_mean_under_the_shapes_and_the_smooth_prior():
    rng = np.random.default_rng(0)
    f, q, times = rng.standard_normal((500, 12)), rng.standard_normal((12, 2)), np.arange(6) / 64
    z = f @ q[:, :1] * 50 + rng.standard_normal((500, 1))
    sums = WeightedSums(f.T @ f, f.T @ z, 500.0, 500.0)
    prior = q @ q.T + np.linalg.inv(0.3 * 500 * np.kron(penalty_over_lags(times), np.eye(2)))
    expected = prior @ f.T @ np.linalg.solve(f @ prior @ f.T + np.eye(500), z)
    response = fit_response(sums, np.eye(1), times, 0.3, 1, q)
    np.testing.assert_allclose(response.temporal @ response.spatial.T, expected, rtol=1e-4)


def test_the_shapes_keep_their_times_at_another_rate_and_with_other_lags():
    usual = built_in()
    columns = {name: slice(n, n + 1) for n, name in enumerate(reversed(usual.features))}
    taps = usual.on_lags(usual.shapes, np.arange(4, 81) / 128, columns, 8).reshape(77, 8, -1)
    np.testing.assert_allclose(taps[:57:2, ::-1], usual.shapes[2:])
    assert not taps[57:].any()
    assert usual.on_lags(usual.shapes, np.arange(31) / 64, {"envelope": slice(0, 1)}, 1) is None


def test_a_model_says_whether_it_used_them_and_its_response_does_not_depend_on_them():
    trials = toy_trials(2, 30, strength=0.7)
    used, unused = (rd.train(trials, shapes=flag) for flag in (True, False))
    assert used.settings["shapes"] > 0 == unused.settings["shapes"]
    assert ["Prior     The pretrained" in "".join(model_lines(m)) for m in (used, unused)] == [
        True,
        False,
    ]
    np.testing.assert_array_equal(used.response().data, unused.response().data)
    assert rd.train(trials, ridge=0.15).settings["ridge"] == 0.15


def test_cross_validation_drops_them_for_a_response_that_is_nothing_like_them():
    rng, envelope = np.random.default_rng(0), speech(200, 1, 64.0)
    ringing = np.cos(2.2 * np.arange(30))  # at 22 Hz, throughout the lags
    response = np.convolve(np.sqrt(envelope), ringing)[: len(envelope), None]
    brain = 0.7 * response / response.std() + rng.standard_normal((len(envelope), 8))
    assert rd.train([rd.Trial(brain, envelope, 64.0)]).settings["shapes"] != SHAPE_WEIGHTS[0]


@pytest.fixture(scope="module")
def guessed():
    return rd.train(one_of(np.arange(24) % 6))


def test_it_learns_with_no_labels_and_says_so(guessed, take, speech):
    assert answers(rd.decode(guessed, take, speech)) == "bdac"
    assert guessed.quality["p_value"] < 0.001
    assert guessed.quality["accuracy"] > 0.7 > 0.3 > guessed.quality["control"]
    assert guessed.settings["unlabelled"] == 1
    with pytest.warns(UserWarning, match="measure latencies on labelled trials"):
        guessed.response()


def test_labelled_trials_mix_with_them(take, speech):
    model = rd.train(toy_trials(1, 30) + one_of(np.arange(15) % 6))
    assert model.settings["unlabelled"] == pytest.approx(0.75, abs=0.02)
    assert answers(rd.decode(model, take, speech)) == "bdac"


def test_a_late_sound_is_found(speech):
    with pytest.warns(UserWarning, match="ms after the trials' onsets"):
        model = rd.train(one_of(np.arange(24) % 6, late=round(0.3 * SFREQ)))
    assert model.settings["sound_delay"] == pytest.approx(0.3, abs=0.08)
    brain = np.roll(toy_brain(speech["c"], 9), round(0.3 * SFREQ), axis=0)
    assert decisions(model, speech, brain)[-1].best == "c"


def test_one_item_may_be_heard_far_more_often_than_the_other():
    items = ITEMS[:2]
    brains = [toy_brain(items[number % 5 == 0], number, 1.5) for number in range(20)]
    model = rd.train([rd.Trial(brain, None, SFREQ, NAMES, one_of=items) for brain in brains])
    assert "clearly follows" in next(model_lines(model))


def test_talkers_who_speak_at_once_are_told_from_alternatives():
    trials = []
    for seed in range(12):
        talkers = [speech(15, 2 * seed), speech(15, 2 * seed + 1)]
        attended, ignored = talkers[:: 1 if seed % 2 else -1]
        brain = toy_brain(attended, seed, 1.5) + toy_brain(ignored, 50 + seed, 0.6)
        trials.append(rd.Trial(brain, None, SFREQ, NAMES, one_of=talkers))
    model = rd.train(trials)
    assert model.quality["chance"] == 0.5
    assert model.settings["ignored_gain"] == pytest.approx(0.4, abs=0.15)


@pytest.mark.parametrize("event_at", [None, 10, 150])
def test_the_test_holds_its_level_with_no_response_or_with_one_event(event_at):
    """The same event in every trial, as at an item's start or end, tells no candidate apart."""
    p_values = []
    for seed in range(300):
        rng = np.random.default_rng(seed)
        v, u = rng.standard_normal((256, 5, 1)), rng.standard_normal((12, 256, 1))
        if event_at is not None:
            u[:, event_at : event_at + 30] += 2 * v[event_at : event_at + 30, 0]
        pieces = [contrasts_of(each, np.ones(256), v, 64.0) for each in u]
        noise = noise_variance(pieces)
        values = np.array([predictions(piece, noise) for piece in pieces])
        p_values.append(mean_test(values.ravel(), np.indices(values.shape)[1].ravel()))
    assert np.mean(np.array(p_values) < 0.05) < 0.08


@pytest.mark.parametrize(("switches", "low", "high"), [(False, 0.0, 0.08), (True, 0.9, 1.0)])
def test_among_talkers_only_what_changes_passes_the_test(switches, low, high):
    p_values = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        pieces = []
        for number, v in enumerate(rng.standard_normal((12, 320, 2, 1))):
            attention = 0.3 * switches * v[:, number % 2]
            u = 0.4 * v[:, 0] + attention + rng.standard_normal((320, 1))
            pieces.append(contrasts_of(u, np.ones(320), v, 64.0))
        noise = noise_variance(pieces)
        centred, offsets = without_offsets(pieces, noise)
        assert offsets.is_sure
        values = np.concatenate([predictions(piece, noise) for piece in centred])
        p_values.append(mean_test(values, np.arange(len(values))))
    assert low <= np.mean(np.array(p_values) < 0.05) <= high


def test_the_size_of_the_contrast_is_found_beside_a_shared_response():
    rng = np.random.default_rng(0)
    pieces = []
    for v in 0.2 * rng.standard_normal((300, 640, 2, 1)):
        u = v[:, 0] + 0.4 * v[:, 1] + 1.5 * rng.standard_normal((640, 1))
        pieces.append(contrasts_of(u, np.ones(640), v, 64.0))
    noise = noise_variance(pieces)
    assert noise == pytest.approx(1.5**2, rel=0.05)
    assert likeliest_size(pieces, noise) == pytest.approx(0.6, abs=0.1)


@may_be_at_chance
def test_with_no_response_the_probabilities_say_nothing(speech):
    model = rd.train(one_of(np.arange(18) % 6, strength=0))
    assert model.quality["p_value"] > 0.05
    made = decisions(model, speech, toy_brain(speech["a"], 9, strength=0))
    assert max(decision.probabilities.max() for decision in made) < 0.6


def test_other_methods_and_evaluate_leave_them_out_and_say_so():
    unlabelled = one_of(range(4))
    with pytest.warns(UserWarning, match="4 of 6 were left out"):
        assert "unlabelled" not in rd.train(toy_trials(2) + unlabelled, "trf").settings
    for attempt in (lambda: rd.train(unlabelled, "cca"), lambda: rd.evaluate(unlabelled)):
        with pytest.raises(rd.InputError, match="only known to be one of several"):
            attempt()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"speech": ITEMS[0]}, "not both"),
        ({"one_of": ITEMS[0]}, "two candidates or more"),
        ({"one_of": ["a.wav"]}, "two candidates or more"),
        ({"one_of": [np.ones(90_000)] * 2}, "Is the speech a waveform"),
    ],
)
def test_wrong_candidates_are_refused(changes, cause):
    with pytest.raises(rd.InputError, match=cause):
        replace(one_of([0])[0], **changes)


@pytest.mark.parametrize("marked_by", ["go", "free"])
def test_the_command_learns_from_markers_that_name_nothing(
    marked_by, tmp_path, speech_folder, speech
):
    order = "abcd" * 4 if marked_by == "go" else "abba" * 4
    raw = toy_raw([("go" if marked_by == "go" else "7", speech[name]) for name in order])
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    (tmp_path / "table.csv").write_text("marker,speech,attended\n7,a,free\n7,b,free\n")
    how = ["--onset", "go"] if marked_by == "go" else ["--stimulus-table", "table.csv"]
    arguments = ["a_raw.fif", "--speech", speech_folder, *how, "-o", "m.rtd"]
    said, warned = run("train", *arguments, cwd=tmp_path)
    assert "clearly follows" in said
    assert "Guessed   The speech of 100% of the signal" in command("inspect", tmp_path / "m.rtd")
    assert "Warning" not in warned
