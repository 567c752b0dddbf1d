"""Nothing that is fitted or chosen for a test fold may depend on that fold."""

from dataclasses import replace

import numpy as np
import pytest

import rtdecode as rd
from helpers import speech, toy_brain, toy_trials, training_set
from rtdecode.methods.matched.sound_delay import find_sound_delays
from rtdecode.support.display import Progress
from rtdecode.training.cross_validation import FoldSums, cross_validation_of, fit_and_cross_validate
from rtdecode.training.folds import (
    Splitter,
    split_into_folds,
    splits,
    training_data,
    training_parts,
)
from rtdecode.training.method import Method, SharedSumsMethod, SoundDelays
from rtdecode.training.options import MethodOptions
from rtdecode.training.quality import calibrate, calibrations_apart
from rtdecode.training.readout import Fit, backward_readout
from rtdecode.training.registry import method_class
from rtdecode.training.training_set import TrainingSet

RATE = 64


@pytest.fixture(scope="module")
def story():
    """The same 50 s, heard twice. Fold k is its seconds 10 k to 10 k + 10."""
    heard = speech(50, 0, RATE)
    trials = [rd.Trial(toy_brain(heard, seed, sfreq=RATE), heard, RATE) for seed in (0, 1)]
    training, options = training_set(trials, "trf")
    return training, training.prepare(options.band)


def seconds_in(data, *folds):
    """Return the whole seconds of the story that some folds have, in both of its presentations."""
    rows = np.any([fold.rows for fold in folds], axis=0)
    seconds, counts = np.unique(data.speech_index[rows] // RATE, return_counts=True)
    assert set(counts[seconds > 0]) == {2 * RATE}  # a trial's very first sample is not usable
    return seconds.tolist()


def test_a_second_on_each_side_of_a_test_fold_is_not_trained_on(story):
    training, data = story
    first, _, middle, _, _ = splits(split_into_folds(data))
    assert seconds_in(data, first.test) == [*range(10)]
    assert seconds_in(data, *first.training) == [*range(11, 50)]
    assert seconds_in(data, middle.test) == [*range(20, 30)]
    assert seconds_in(data, *middle.training) == [*range(19), *range(31, 50)]

    inner = splits(middle.training)[1]
    assert seconds_in(data, inner.test) == [*range(10, 19)]
    assert seconds_in(data, *inner.training) == [*range(9), *range(31, 50)]

    erased = training_data(data, middle.test)
    kept = np.any([fold.rows for fold in middle.training], axis=0)
    np.testing.assert_array_equal(erased.training_rows(), kept)
    np.testing.assert_array_equal(erased.brain[kept], data.brain[kept])
    assert not erased.brain[data.is_labelled & ~kept].any()

    is_held_out = training.splitter.numbers(training.trials[0].speech_index) == 2
    parts = training_parts(training.trials[:1], [is_held_out], RATE)
    bounds = [(part.speech_index[0] / RATE, len(part.brain) / RATE) for part in parts]
    assert bounds == [(0, 19), (31, 19)]
    np.testing.assert_array_equal(parts[1].speech, training.trials[0].speech[31 * RATE :])
    all_but_the_end = np.arange(50 * RATE) < 48.75 * RATE  # which leaves a quarter of a second
    assert training_parts(training.trials[:1], [all_but_the_end], RATE) == []


def test_short_items_are_held_out_whole_and_need_no_gap():
    trials = [toy_trials(1, 2 + n % 3, sfreq=RATE, seed=n)[0] for n in range(17)]
    training, options = training_set(trials, "trf")
    numbers = [set(training.splitter.numbers(trial.speech_index)) for trial in training.trials]
    assert {len(of_trial) for of_trial in numbers} == {1}
    folds = split_into_folds(training.prepare(options.band))
    assert [round(fold.rows.sum() / RATE) for fold in folds] == [9, 11, 9, 12, 9]
    assert {fold for split in splits(folds) for fold in split.training} == set(folds)


def test_stretches_are_dealt_to_the_folds_in_turn():
    numbers = Splitter(np.array([2, 3, 5, 6]), n_folds=3).numbers(np.arange(-1, 8))
    assert numbers.tolist() == [-1, 0, 0, 1, 2, 2, 0, 1, 1]


def test_the_sums_of_a_trimmed_fold_are_those_of_its_rows(story):
    _, data = story
    folds = split_into_folds(data)
    sums = FoldSums(folds, lambda fold: fold.rows.astype(int))
    for outer in splits(folds):
        for fold in (*outer.training, *splits(outer.training)[0].training):
            np.testing.assert_array_equal(sums(fold), fold.rows)


class Spy(SharedSumsMethod):
    """Its sums, scores and choice all count how often each sample has been seen."""

    def sums(self, fold):
        return fold.rows.astype(int)

    def score(self, training, test):
        return sum(training) + test

    def choose(self, scores):
        return sum(scores)

    def hold_out(self, training, choice, test):
        return sum(training), choice

    def fit(self, training, choice):
        return sum(training), choice


def test_a_setting_is_chosen_on_the_training_folds_alone(story):
    training, data = story
    driver = cross_validation_of(Spy(None), data, training.progress)
    for split, (fitted_on, chosen_on) in zip(
        splits(split_into_folds(data)), driver.held_out().values(), strict=True
    ):
        allowed = np.any([fold.rows for fold in split.training], axis=0)
        np.testing.assert_array_equal(fitted_on, allowed)
        np.testing.assert_array_equal(chosen_on > 0, allowed)
    fitted_on, chosen_on = driver.fit()
    np.testing.assert_array_equal(fitted_on, data.training_rows())
    np.testing.assert_array_equal(chosen_on > 0, data.training_rows())


def variates(fold):
    return np.vstack([segment.u for segment in fold.segments])


@pytest.mark.parametrize("method", ["matched", "trf", "cca", "forward-ridge"])
def test_what_a_test_fold_holds_changes_nothing_that_is_fitted_for_it(method, monkeypatch):
    """Replace the speech of one fold. Only the other folds' filters may change."""
    training, options = training_set(toy_trials(1, 60, strength=0.5, sfreq=RATE), method)

    def held_out():
        instance = method_class(method).for_training(training, options)
        driver = cross_validation_of(instance, instance.prepare(training), training.progress)
        return [variates(fold) for fold in driver.held_out().values()]

    def prepare_with_other_speech(*arguments):
        data = prepare(*arguments)
        data.speech[data.fold_numbers == 2] *= -5
        return data

    before = held_out()
    prepare = TrainingSet.prepare
    monkeypatch.setattr(TrainingSet, "prepare", prepare_with_other_speech)
    after = held_out()
    np.testing.assert_allclose(after[2], before[2], atol=1e-4)
    assert not np.allclose(after[0][:, 0], before[0][:, 0], atol=1e-2)


@pytest.fixture(scope="module")
def late_in_one_fold():
    """A brain that responds only in the first fold, to a sound that comes 250 ms late."""
    heard = speech(100, 3, RATE)
    brain = toy_brain(heard, 0, strength=0, sfreq=RATE)
    brain[: 20 * RATE] = toy_brain(np.roll(heard, 16), 0, strength=5, sfreq=RATE)[: 20 * RATE]
    return training_set([rd.Trial(brain, heard, RATE)], "trf")


def test_the_sounds_delay_is_found_without_the_test_fold(late_in_one_fold):
    training, options = late_in_one_fold
    delays = find_sound_delays(training.prepare(options.band), expected=0)
    assert delays.of_all == pytest.approx(16, abs=3)
    assert delays.without_fold[0] == 0
    assert [delays.without_fold[n] for n in range(1, 5)] == pytest.approx([16] * 4, abs=3)


def test_each_fold_is_tested_at_the_delay_that_was_found_without_it(late_in_one_fold):
    training, options = late_in_one_fold

    def fitted(delays):
        def new_method():
            method = method_class("trf")(options)
            method.find_delays = lambda *_: delays
            return method

        return fit_and_cross_validate(new_method, training, expected_delay=0)

    undelayed, delayed = fitted(SoundDelays(0, {})), fitted(SoundDelays(16, {}))
    mixed = fitted(SoundDelays(16, {0: 0, 1: 16}))
    assert (mixed.delay, len(mixed.held_out)) == (16, 5)
    np.testing.assert_array_equal(variates(mixed.held_out[0]), variates(undelayed.held_out[0]))
    np.testing.assert_array_equal(variates(mixed.held_out[1]), variates(delayed.held_out[1]))
    np.testing.assert_array_equal(mixed.fit.readout.brain.taps, delayed.fit.readout.brain.taps)
    np.testing.assert_array_equal(
        variates(fitted(SoundDelays(0, {1: 16})).held_out[1]), variates(delayed.held_out[1])
    )
    assert not np.array_equal(delayed.data.speech, undelayed.data.speech)


def test_a_folds_probabilities_are_calibrated_without_it():
    training, options = training_set(toy_trials(2, 40, strength=0.5, sfreq=RATE), "trf")
    method = method_class("trf")(options)
    driver = cross_validation_of(method, method.prepare(training), training.progress)
    folds = list(driver.held_out().values())
    spoilt = [segment._replace(u=-3 * segment.u[::-1].copy()) for segment in folds[1].segments]
    changed = [folds[0], replace(folds[1], segments=spoilt), *folds[2:]]

    before, after = calibrations_apart(folds), calibrations_apart(changed)
    assert after[1] == before[1]
    assert after[0].slope < 0.9 * before[0].slope
    assert calibrate(changed).calibration.slope < 0.9 * calibrate(folds).calibration.slope


@pytest.mark.parametrize(
    ("seconds", "levels", "expected"),
    [
        ([4, 4, 4, 4, 4, 4], [0, 0, 0, 1, 1, 1], [[0], [1], [2], [0], [1], [2]]),
        ([9, 8.5, 9, 9], [0, 1, 2, 2], [[0, 1, 2], [0], [1], [2]]),
        ([4, 4], [0, 1], [[0, 1, 2], [0, 1, 2]]),
    ],
)
def test_no_fold_is_one_level_of_a_condition(seconds, levels, expected):
    trials = [toy_trials(1, each, sfreq=RATE, seed=n)[0] for n, each in enumerate(seconds)]
    training, _ = training_set(trials, "trf")
    trials = [replace(t, level=n) for t, n in zip(training.trials, levels, strict=True)]
    splitter = Splitter.for_trials(trials, 3, RATE)
    numbers = [splitter.numbers(trial.speech_index) for trial in trials]
    assert [np.unique(each).tolist() for each in numbers] == expected
    assert all(np.ptp(np.unique(each, return_counts=True)[1]) <= 1 for each in numbers)


def test_a_plain_method_is_fitted_without_the_fold_that_it_is_tested_on(story):
    _, data = story
    seen = []

    class Recording(Method):
        def fit(self, data):
            seen.append(sorted(set(data.speech_index[data.training_rows()] // (10 * RATE))))
            return Fit(backward_readout(np.ones((1, 12, data.speech.shape[1])), 0))

    driver = cross_validation_of(Recording(MethodOptions()), data, Progress("", False))
    (fold,) = driver.held_out([2]).values()
    driver.fit()
    assert seen == [[0, 1, 3, 4], [0, 1, 2, 3, 4]]
    assert [(each.start, each.stop) for each in fold.segments] == 2 * [(20 * RATE, 30 * RATE)]
