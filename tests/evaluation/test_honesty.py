"""Figures that the data cannot support, on brains and speech made to tempt them."""

import numpy as np
import pytest
from scipy import stats
from scipy.ndimage import gaussian_filter1d

import rtdecode as rd
from helpers import may_be_at_chance, speech, toy_brain, toy_trials
from rtdecode.evaluation.statistics import new_row
from rtdecode.evaluation.summary import evaluation_lines
from rtdecode.evaluation.verdict import control_warnings
from rtdecode.training.inference import held_out_certainty

SFREQ = 64.0


@pytest.mark.filterwarnings("ignore:The signal follows the speech with one sharp peak")
@pytest.mark.parametrize("padding", [0, 40], ids=["bare", "in files that end in silence"])
def test_a_brain_that_tells_only_sound_from_silence_cannot_tell_pairs(padding):
    accuracies = []
    for seed in range(2):
        rng = np.random.default_rng(seed)
        pattern = rng.standard_normal(6)
        trials = []
        for length in rng.permutation(np.arange(50, 110, 3)):
            word = (1 + 1.5 * gaussian_filter1d(rng.standard_normal(length), 2)).clip(0.05)
            is_sounding = np.pad(np.ones(length), (10, 100))
            brain = np.outer(is_sounding, pattern) + rng.normal(0, 0.5, (len(is_sounding), 6))
            trials.append(rd.Trial(brain, np.pad(word, (0, padding)), 100))
        accuracies.append(rd.evaluate(trials, "kernel", pairs=True).rows[0]["accuracy"])
    assert np.mean(accuracies) < 0.65


def test_hearings_count_once_if_their_passage_decides_and_else_in_full():
    segments = np.repeat(np.arange(10), 26)
    by_passage = held_out_certainty((segments < 7).astype(float), segments, chance=0.1)
    assert by_passage.n_effective < 10
    of_ten_answers = stats.binomtest(7, 10).proportion_ci(method="wilson")
    assert by_passage.low < of_ten_answers.low < of_ten_answers.high < by_passage.high
    rights = np.random.default_rng(0).random(len(segments)) < 0.67
    by_noise = held_out_certainty(rights.astype(float), segments, chance=0.1)
    assert by_noise.high - by_noise.low < 0.25


def test_one_passage_heard_ten_times_gives_only_its_own_windows():
    segment = speech(50, 0, SFREQ)
    trials = [rd.Trial(toy_brain(segment, seed, 1, SFREQ), segment, SFREQ) for seed in range(10)]
    evaluation = rd.evaluate(trials, "trf", windows=(5, 40, 65), candidates=(2,))
    (row,) = evaluation.rows
    assert row["window"] == 5
    assert row["tests"] == 90  # nine in each hearing, clear of its onset
    assert row["accuracy"] > 0.95
    assert "Windows of 40, 65 s are longer than" in "\n".join(evaluation_lines(evaluation))


@pytest.mark.parametrize(("strength", "said"), [(1, "clearly follows"), (0, "no sign that")])
def test_the_text_and_the_report_open_with_a_verdict(strength, said, tmp_path):
    trials = toy_trials(4, 40, strength, SFREQ)
    evaluation = rd.evaluate(trials, "trf", windows=(2,), candidates=(10,))
    assert said in list(evaluation_lines(evaluation))[1]
    evaluation.save_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index(said) < page.index("<img")
    assert "above chance" not in page

    evaluation.results[0]["accuracy"][0]["reversed"] = 0.4
    evaluation.save_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "reversed control is above chance" in page
    assert "clearly follows" not in page


def test_a_control_of_pairs_is_judged_by_its_items():
    row = new_row(window=1, n_candidates=2, n_tests=44 * 43 // 2, accuracy=0.8)
    assert list(control_warnings({"accuracy": [row | {"reversed": 0.59}]}, "pairs")) == []
    assert len(list(control_warnings({"accuracy": [row | {"reversed": 0.8}]}, "pairs"))) == 1


def marked_peaks(model):
    lines = rd.plots.response(model).axes[0].lines
    return [x for line in lines if line.get_marker() == "o" for x in line.get_xdata()]


@pytest.mark.slow
@may_be_at_chance
def test_only_peaks_that_clear_the_noise_floor_are_marked():
    planted = marked_peaks(rd.train(toy_trials(8, 40, 1, SFREQ), "trf"))
    assert planted[:2] == pytest.approx([60, 140], abs=17)
    deaf = [rd.train(toy_trials(2, 40, 0, SFREQ, seed), "trf") for seed in range(20)]
    assert sum(len(marked_peaks(model)) > 0 for model in deaf) <= 3  # one is expected


def test_a_response_beyond_the_lags_does_not_pile_up_at_their_edge():
    envelope = speech(200, 0, SFREQ)
    late = toy_brain(np.roll(envelope, round(0.5 * SFREQ)), 0, 3, SFREQ)  # peaks at 560, 640 ms
    timely = toy_brain(envelope, 1, 3, SFREQ)
    measured = rd.train([rd.Trial(late + timely, envelope, SFREQ)], "trf").record.sensor_response
    rms = np.sqrt((measured.response**2).mean(axis=1))
    assert rms[-1] < 0.3 * rms.max()


@pytest.mark.slow
def test_one_responder_does_not_carry_a_group():
    cohort = {str(n): toy_trials(2, 40, 2 * (n == 0), SFREQ, seed=n) for n in range(6)}
    evaluation = rd.evaluate(cohort, "trf", windows=(2,), candidates=(10,), folds=3)
    *each, pooled = evaluation.rows
    accuracies = [row["accuracy"] for row in each]
    _, high = stats.t.interval(0.95, 5, np.mean(accuracies), stats.sem(accuracies))
    assert (pooled["low"], pooled["high"]) == pytest.approx((0, high))
    text = "\n".join(evaluation_lines(evaluation))
    assert "There is no sign that this group follows" in text
    assert "Alone, 1 of the 6 listeners follow it." in text


def test_two_listeners_are_too_few_for_the_test_between_methods():
    cohort = {str(n): toy_trials(2, 30, 1, SFREQ, seed=n) for n in range(2)}
    evaluation = rd.evaluate(cohort, ["trf", "cca"], windows=(2,), candidates=(10,), folds=3)
    assert "With 2 listeners, that test cannot reach" in "\n".join(evaluation_lines(evaluation))


def test_a_verdict_owes_nothing_to_other_groups_of_sensors():
    trials = toy_trials(2, 30, 1, SFREQ)
    first = {"front": ["Fp1", "Fp2"]}
    alone, beside = (
        rd.evaluate(trials, "trf", windows=(2, 5), folds=3, sensor_groups=groups).results[0]
        for groups in (first, first | {"back": ["P3", "P4", "O1", "O2"]})
    )
    assert alone == beside


def test_windows_that_a_test_does_not_use_are_told():
    tests = toy_trials(3, 3, 1, SFREQ, seed=1)
    with pytest.warns(UserWarning, match="The windows are not used"):
        rd.evaluate(toy_trials(2, 30, 1, SFREQ), "trf", test=tests, windows=[1])
