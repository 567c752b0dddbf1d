"""Which windows of a fold are tested, and against which mismatched speech."""

from dataclasses import replace

import numpy as np
import pytest

from helpers import held_out_fold
from rtdecode.training.match_mismatch import (
    Mismatches,
    mismatches_of,
    most_candidates,
    score_windows,
    window_lengths,
)

RATE = 20


def fold_of(*seconds, tested=(0,), **options):
    """Return a fold whose speech variate at sample t of trial i is 1000 (i + 1) + t."""
    speeches = [1000 * (i + 1) + np.arange(round(s * RATE)) for i, s in enumerate(seconds)]
    return held_out_fold(speeches, {i: speeches[i] for i in tested}, RATE, **options)


def bounds(windows):
    return [(window.start, window.stop) for window in windows]


def candidates(mismatches, window, n=99, **options):
    """Return candidates × samples."""
    return mismatches.candidates(window, n, np.random.default_rng(0), **options)[:, 0].T


def test_long_speech_is_tested_clear_of_its_onset_against_shifts_of_itself():
    mismatches = Mismatches(fold_of(20))
    windows = list(mismatches.windows(100))
    assert bounds(windows) == [(40, 140), (140, 240), (240, 340)]
    assert [window.cluster for window in windows] == [0, 1, 2]
    assert not windows[0].is_of_an_item
    assert bounds(mismatches.windows(300, step=30)) == [(40, 340), (70, 370), (100, 400)]

    # The 360 clear samples form a ring, in which the candidates begin 0.75 s apart.
    matched, *others = candidates(mismatches, windows[1])
    assert matched.tolist() == [*range(1140, 1240)]
    assert len(others) == mismatches.n_available(windows[1]) == 23
    expected = [1040 + (100 + 15 * k + np.arange(100)) % 360 for k in range(1, 24)]
    assert sorted(map(list, others)) == sorted(map(list, expected))
    np.testing.assert_array_equal(candidates(mismatches, windows[1], 3)[1:], others[:3])
    assert mismatches.against_all(windows[1])[0, 0].tolist() == [1140, 1240, 1340]
    assert most_candidates([mismatches], 100) == 24
    assert most_candidates([mismatches], 1000) == 1


def test_an_item_is_tested_from_its_onset_against_items_of_half_to_twice_its_length():
    mismatches = Mismatches(fold_of(4, 2, 8, 1.9, 8.1, 3))
    first, second = mismatches.windows(40)
    assert bounds([first, second]) == [(0, 40), (40, 80)]
    assert first.is_of_an_item
    assert (first.cluster, second.cluster) == (-1, -7)
    assert mismatches.n_available(second) == 3
    matched, *others = candidates(mismatches, second)
    assert matched.tolist() == [*range(1040, 1080)]
    ended = [*range(6040, 6060), *[0] * 20]
    assert sorted(map(list, others)) == [[0] * 40, [*range(3040, 3080)], ended]
    assert candidates(mismatches, second, still_sounding=True)[:, 0].tolist() == [1040, 3040]
    assert mismatches.against_all(first)[0, 0].tolist() == [1000, 2000, 3000, 6000]
    assert len(candidates(mismatches, first, 2)) == 3

    window, v, items = mismatches.whole(first.segment, 2, np.random.default_rng(0))
    assert bounds([window]) == [(0, 80)]
    assert v[0, 0].tolist() == [1000, *(1000 * (item.number + 1) for item in items)]
    heard = mismatches.heard_in([second, first._replace(stop=2)], 3)
    assert heard[:, 0].T.tolist() == [[1040, 1041, 1042], [1000, 1001, 0]]


@pytest.mark.parametrize(
    ("seconds", "n_trials", "start"), [(6.9, 2, 0), (7, 2, 35), (10, 9, 40), (10, 10, 0)]
)
def test_a_trial_is_an_item_if_it_is_short_or_one_of_ten(seconds, n_trials, start):
    assert next(Mismatches(fold_of(*[seconds] * n_trials)).windows(20)).start == start


def test_an_item_that_is_shorter_than_the_window_is_tested_whole_or_not_at_all():
    fold = fold_of(3.1, 3.1)
    assert bounds(Mismatches(fold).windows(100)) == [(0, 62)]
    assert window_lengths([Mismatches(fold)], [5, 0.5, 2]) == [0.5, 2, 3.25]
    assert window_lengths([Mismatches(fold)], [3, 5]) == [3]
    assert window_lengths([Mismatches(fold_of(8))], [2, 6, 10]) == [2, 6]
    (segment,) = fold.segments
    for start, stop, n_windows in [(2, 60, 1), (3, 62, 0), (0, 59, 0)]:
        part = segment._replace(start=start, u=segment.u[start:stop], w=segment.w[start:stop])
        assert len(list(Mismatches(replace(fold, segments=[part])).windows(100))) == n_windows


def test_the_verdicts_windows_end_before_the_brain_filter_can_see_an_items_end():
    assert bounds(Mismatches(fold_of(5, 5, lag=10)).windows_within_sound(40)) == [(0, 45), (45, 90)]
    assert bounds(Mismatches(fold_of(1, 1, lag=15)).windows_within_sound(40)) == [(0, 10)]


def test_a_window_needs_half_of_its_signal():
    fold = fold_of(4, 4)
    fold.segments[0].w[20:61] = 0
    assert bounds(Mismatches(fold).windows(40)) == [(0, 40)]


def test_talkers_are_tested_against_each_other_and_other_trials_are_then_left_out():
    fold = fold_of(20, 20, tested=(0, 1))
    talkers = np.arange(1200.0).reshape(400, 1, 3)
    fold.segments[1] = fold.segments[1]._replace(talkers=talkers)
    (mismatches,) = mismatches_of([fold])
    first, second = mismatches.windows(200)
    assert (first.segment.presentation.number, first.start) == (1, 0)
    assert mismatches.n_available(first) == 2
    np.testing.assert_array_equal(candidates(mismatches, second), talkers[200:, 0].T)


def test_a_windows_scores_are_its_candidates_correlations_times_its_weight():
    rng = np.random.default_rng(0)
    speeches = list(rng.standard_normal((3, 80)))
    brain = speeches[0] + rng.standard_normal(80)
    mismatches = Mismatches(held_out_fold(speeches, {0: brain}, RATE))
    _, scored = score_windows(mismatches, mismatches.windows(40), 9, rng)
    r = [np.corrcoef(brain[40:], speech[40:])[0, 1] for speech in speeches]
    assert scored.weight == 40
    assert scored.totals[0] == pytest.approx(40 * r[0], rel=1e-3)
    assert sorted(scored.totals[1:]) == pytest.approx(sorted(40 * np.array(r[1:])), rel=1e-3)
