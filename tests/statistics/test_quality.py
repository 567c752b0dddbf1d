"""A model's quality, against the same figures worked out with NumPy from its held-out variates."""

from dataclasses import replace

import numpy as np
import pytest

from helpers import held_out_fold
from rtdecode.models.rules import Median
from rtdecode.support.errors import InputError
from rtdecode.training.inference import (
    binomial_p_value,
    group_interval,
    group_p_value,
    held_out_certainty,
    rank_test,
)
from rtdecode.training.match_mismatch import probability_correct
from rtdecode.training.probability_calibration import fit_calibration
from rtdecode.training.quality import (
    accuracy_of,
    calibrate,
    calibrations_apart,
    measure_quality,
    rank_p_value,
)

RATE = 20
N_ITEMS = 20  # so that each has 19 rivals, and all of them are drawn
N_SAMPLES = 120


class Listener:
    """Twenty items of 6 s, each heard twice, in two folds."""

    def __init__(self, strength, seed=0, name=None):
        rng = np.random.default_rng(seed)
        self.speeches = rng.standard_normal((N_ITEMS, N_SAMPLES))
        self.items = np.repeat(np.arange(N_ITEMS), 2)
        gains = strength * np.repeat(rng.uniform(0, 2, N_ITEMS), 2)[:, None]
        self.brains = gains * self.speeches[self.items] + rng.standard_normal((40, N_SAMPLES))
        self.folds = [
            held_out_fold(
                self.speeches[self.items],
                {trial: self.brains[trial] for trial in range(first, first + 20)},
                RATE,
                items=self.items,
                listener=name,
            )
            for first in (0, 20)
        ]

    def totals(self, starts, length, brains=None):
        """Return windows × candidates of r × length, with the heard item first."""
        totals = []
        for brain, item in zip(self.brains if brains is None else brains, self.items, strict=True):
            for start in starts:
                rows = slice(start, start + length)
                r = np.corrcoef(brain[rows], np.roll(self.speeches, -item, axis=0)[:, rows])[0, 1:]
                totals.append(length * r)
        return np.array(totals)

    def correct(self, *window, n_candidates=10, **options):
        return np.array(
            [probability_correct(each, n_candidates) for each in self.totals(*window, **options)]
        )

    def p_value(self):
        totals = self.totals([0, 40, 80], 40)
        shares = (totals[:, :1] > totals[:, 1:]).mean(axis=1)
        clusters = (3 * self.items[:, None] + np.arange(3)).ravel()
        return rank_test(shares, np.full(len(shares), 19), clusters)


def test_the_quality_is_that_of_five_second_windows_among_ten_candidates():
    listener = Listener(0.1)
    correct = listener.correct([0], 100)
    certainty = held_out_certainty(correct, listener.items, 0.1)
    backwards = np.concatenate([half[::-1, ::-1] for half in np.split(listener.brains, 2)])
    control = listener.correct([0], 100, brains=backwards).mean()
    u, v = listener.brains.ravel(), listener.speeches[listener.items].ravel()

    quality = measure_quality(listener.folds)
    assert (quality.window, quality.candidates, quality.chance, quality.seconds) == (
        5,
        10,
        0.1,
        240,
    )
    figures = [quality.accuracy, quality.low, quality.high, quality.control, quality.correlation]
    r = u @ v / np.sqrt((u @ u) * (v @ v))
    expected = [correct.mean(), certainty.low, certainty.high, control, r]
    assert figures == pytest.approx(expected, abs=1e-4)
    p_values = [quality.p_value, quality.accuracy_p_value, quality.control_p_value]
    of_control = binomial_p_value(control, certainty.n_effective, 0.1)
    assert p_values == pytest.approx([listener.p_value(), certainty.p_value, of_control], rel=0.05)
    assert quality.listeners is None
    assert rank_p_value(listener.folds) == pytest.approx(listener.p_value())
    in_two_seconds = listener.correct([0, 40, 80], 40, n_candidates=3)[:60].mean()
    assert accuracy_of(listener.folds[0], 2.0, 3) == pytest.approx(in_two_seconds)
    assert accuracy_of(listener.folds[0], 2.0, 21) is None


def test_a_groups_quality_is_over_its_listeners():
    listeners = [Listener(strength, n, str(n)) for n, strength in enumerate([0.2, 0.1, 0.0])]
    correct = [listener.correct([0], 100) for listener in listeners]
    lows, highs, of_accuracy, _ = np.transpose(
        [held_out_certainty(each, listeners[0].items, 0.1) for each in correct]
    )
    accuracies = np.mean(correct, axis=1)
    quality = measure_quality([fold for listener in listeners for fold in listener.folds])
    expected = [accuracies.mean(), *group_interval(accuracies, lows, highs)]
    assert [quality.accuracy, quality.low, quality.high] == pytest.approx(expected, abs=1e-4)
    p_value = group_p_value([listener.p_value() for listener in listeners])
    assert quality.p_value == pytest.approx(p_value, rel=0.05)
    assert quality.accuracy_p_value == pytest.approx(group_p_value(of_accuracy), rel=0.05)
    assert (quality.listeners, quality.following) == (3, 2)


def calibration_of(listener, trials=slice(None)):
    """Fit windows that overlap, up to 600 of each length, weighted so the signal counts once."""
    windows = [(range(0, 111, 8), 10), (range(0, 81, 10), 40), ([0], 100)]
    totals = []
    counts = []
    weights = []
    for starts, length in windows:
        of_length = listener.totals(starts, length).reshape(40, -1, N_ITEMS)[trials]
        totals += list(of_length.reshape(-1, N_ITEMS))
        n_windows = len(of_length) * len(starts)
        counts += [length] * n_windows
        weights += [min(N_SAMPLES / (len(starts) * length), 1) / len(windows)] * n_windows
    return fit_calibration(*map(np.array, (totals, counts, weights)), RATE, False, share_onset=True)


def test_probabilities_are_calibrated_on_windows_of_every_length():
    listener = Listener(0.2)
    calibrated = calibrate(listener.folds)
    assert vars(calibrated.calibration) == pytest.approx(vars(calibration_of(listener)), abs=1e-3)
    without_first = vars(calibration_of(listener, slice(20, 40)))
    assert vars(calibrations_apart(listener.folds)[0]) == pytest.approx(without_first, abs=1e-3)
    assert calibrated.of_mean is None


@pytest.mark.parametrize("strength", [0.2, 0.6])
def test_the_decision_time_is_when_the_mean_evidence_makes_odds_of_19_to_1(strength):
    listener = Listener(strength)
    calibration, quality, _ = calibrate(listener.folds)
    seconds = np.array([0.5, 2, 5])
    starts = [range(0, 111, 8), range(0, 81, 10), [0]]
    evidence = [
        calibration.evidence(listener.totals(each, length)[:, 0], length, RATE).mean()
        for each, length in zip(starts, (seconds * RATE).astype(int), strict=True)
    ]
    needed = np.log(19 * 10)
    assert (evidence[-1] > needed) == (strength > 0.5)
    expected = np.interp(needed, evidence, seconds, right=5 * needed / evidence[-1])
    assert quality.decision_time == pytest.approx(expected, abs=0.06)


def test_a_given_p_value_takes_the_tests_place_and_chance_has_no_decision_time():
    quality = calibrate(Listener(0.6).folds, p_value=0.5678).quality
    assert (quality.p_value, quality.accuracy_p_value, quality.decision_time) == (0.57, None, None)


def test_trials_too_short_for_any_window_are_refused():
    with pytest.raises(InputError, match="No trial is long enough"):
        measure_quality([held_out_fold([np.arange(8.0)], {0: np.arange(8.0)}, RATE)])


def test_items_that_have_ended_are_no_rivals_in_the_verdicts_test():
    rng = np.random.default_rng(0)
    speeches = [rng.standard_normal(n_samples) for n_samples in (80, 80, 80, 40, 40)]
    brains = {
        n: 0.2 * speech + rng.standard_normal(len(speech)) for n, speech in enumerate(speeches)
    }
    shares = []
    n_rivals = []
    for n, brain in brains.items():
        for stop in range(40, len(brain) + 1, 40):
            sounding = [each[stop - 40 : stop] for each in speeches if len(each) >= stop]
            r = np.corrcoef(brain[stop - 40 : stop], sounding)[0, 1:]
            shares.append((r[n] > np.delete(r, n)).mean())
            n_rivals.append(len(r) - 1)
    expected = rank_test(np.array(shares), np.array(n_rivals), np.arange(8))
    assert rank_p_value([held_out_fold(speeches, brains, RATE)]) == pytest.approx(expected)


def test_a_median_is_calibrated_with_a_bias_and_its_mean_without():
    listener = Listener(0.2)
    folds = [replace(fold, rule=Median(np.ones(1), n_groups=1)) for fold in listener.folds]
    calibrated = calibrate(folds)
    assert calibrated.calibration.bias != 0
    assert calibrations_apart(folds)[0].bias != 0
    assert calibrated.of_mean == calibrate(listener.folds).calibration
