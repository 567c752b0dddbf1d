"""A model's probability calibration and its quality, from the match-mismatch test."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtdecode.models.probabilities import Calibration
from rtdecode.models.rules import Correlation, Likelihood, Median, Rule
from rtdecode.models.summary import FOLLOWS_BELOW, is_at_chance
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.training.held_out import HeldOut
from rtdecode.training.inference import (
    Certainty,
    any_p_value,
    binomial_p_value,
    group_interval,
    group_p_value,
    held_out_certainty,
    rank_test,
)
from rtdecode.training.match_mismatch import (
    Mismatches,
    ScoredWindow,
    mismatches_of,
    most_candidates,
    probability_correct,
    score_windows,
    window_lengths,
)
from rtdecode.training.probability_calibration import fit_calibration
from rtdecode.training.readout import Quality

N_MISMATCHED = 19
WINDOWS = (0.5, 2.0, 5.0, 10.0, 20.0)  # seconds, on which the calibration rests
MAX_WINDOWS = 600  # of one length, in the calibration
OVERLAP = 4  # windows of the calibration that cover each sample
MANY_VARIATES = 32  # beyond which overlapping windows cost more than they add
QUALITY_WINDOW = 5.0  # seconds
QUALITY_CANDIDATES = 10
FEW_WINDOWS = 100
TEST_WINDOW = 2.0  # seconds
# The evidence at which one of ten candidates reaches 95%, with "none of them" at even odds.
DECISIVE_EVIDENCE = math.log(19 * QUALITY_CANDIDATES)


@dataclass(frozen=True)
class _CalibrationSet:
    """Scored windows of one length, from all the folds."""

    totals: Array  # windows × (1 + mismatched), the true speech first; NaN where there are fewer
    counts: Array  # each window's Σw
    fold_numbers: Array
    weight: float  # of each window; below 1 where they overlap
    has_items: bool


class Calibrated(NamedTuple):
    """A model's probability calibration, with its cross-validated quality."""

    calibration: Calibration
    quality: Quality  # for people to read
    of_mean: Calibration | None  # where the rule is a median, that of the weighted mean


def calibrate(folds: Sequence[HeldOut], p_value: float | None = None) -> Calibrated:
    """Fit the probability calibration and measure the quality, on held-out folds.

    If the folds' speech was guessed, they cannot test against chance, so `p_value` is given.
    """
    rate = folds[0].rate
    scored = _score_for_calibration(folds)
    medians = [fold.rule for fold in folds if isinstance(fold.rule, Median)]
    calibration = _fit(list(scored.values()), rate, folds[0].rule, is_guessed=p_value is not None)
    of_mean = None
    if medians:
        as_means = [
            replace(fold, rule=Correlation(rule.shares))
            for fold, rule in zip(folds, medians, strict=True)
        ]
        of_mean = _fit(list(_score_for_calibration(as_means).values()), rate, as_means[0].rule)
    quality = measure_quality(folds)
    if p_value is not None:
        quality = replace(quality, p_value=_rounded(p_value), accuracy_p_value=None)
    if not is_at_chance(vars(quality)):
        quality = replace(quality, decision_time=_decision_time(scored, calibration, rate))
    return Calibrated(calibration, quality, of_mean)


def calibrations_apart(folds: Sequence[HeldOut]) -> list[Calibration]:
    """Fit a probability calibration without each fold, so that the fold can test it."""
    scored = list(_score_for_calibration(folds).values())
    return [
        _fit(scored, folds[0].rate, folds[0].rule, without=number) for number in range(len(folds))
    ]


def measure_quality(folds: Sequence[HeldOut]) -> Quality:
    """Measure the match-mismatch accuracy, its time-reversed control, and the verdict's p-value.

    The accuracy is that which a live run would have.
    """
    real = mismatches_of(folds)
    backwards = mismatches_of([fold.backwards() for fold in folds])
    seconds = _quality_window(real, backwards)
    length = round(seconds * folds[0].rate)
    n_candidates = min(QUALITY_CANDIDATES, most_candidates(real, length))
    chance = 1 / n_candidates
    is_cross_validated = folds[0].is_cross_validated

    scored = _scored(real, length, n_candidates)
    accuracy, certainty = _accuracy(scored, n_candidates, is_cross_validated)
    # A control that rests on few windows is steadier if they overlap.
    step = length if len(scored) >= FEW_WINDOWS else max(length // OVERLAP, 1)
    of_control = _scored(backwards, length, n_candidates, step)
    control, _ = _accuracy(of_control, n_candidates, is_cross_validated)
    has_items = any(each.window.is_of_an_item for each in scored) and not real[0].among_talkers
    p_values = _p_values(real)
    quality = Quality(
        seconds=round(sum(fold.seconds for fold in folds), 1),
        correlation=round(first_correlation(folds), 4),
        window=seconds,
        candidates=n_candidates,
        accuracy=round(accuracy, 4),
        chance=chance,
        control=round(control, 4),
        p_value=_rounded(min(p_values, default=1.0)),
        low=round(certainty.low, 4),
        high=round(certainty.high, 4),
        accuracy_p_value=_rounded(certainty.p_value) if has_items else None,
        control_p_value=_rounded(binomial_p_value(control, certainty.n_effective, chance)),
    )
    if len(p_values) < 2:
        return quality
    return replace(
        quality,
        p_value=_rounded(group_p_value(p_values)),
        listeners=len(p_values),
        following=sum(p_value < FOLLOWS_BELOW for p_value in p_values),
        any_p_value=_rounded(any_p_value(p_values)),
    )


def _quality_window(real: Sequence[Mismatches], backwards: Sequence[Mismatches]) -> float:
    """Return the longest window, up to QUALITY_WINDOW, that gives answers and a control."""
    wanted = [seconds for seconds in WINDOWS if seconds <= QUALITY_WINDOW]
    if not window_lengths(real, wanted, if_whole=True):
        raise InputError("No trial is long enough to test a model on: give half a second or more.")
    for seconds in reversed(window_lengths(real, wanted)):
        length = round(seconds * real[0].fold.rate)
        if most_candidates(real, length) > 1 and most_candidates(backwards, length) > 1:
            return seconds
    raise InputError(
        "No decision window can be tested: too much of the signal is missing or marked as bad, or "
        "there is no other speech to tell the heard one from."
    )


def accuracy_of(fold: HeldOut, seconds: float, n_candidates: int) -> float | None:
    """Return the match-mismatch accuracy in windows of `seconds`, or of shorter items whole.

    It is None if no window has `n_candidates`.
    """
    scored = _scored(mismatches_of([fold]), round(seconds * fold.rate), n_candidates)
    correct = [probability_correct(each.totals, n_candidates) for each in scored]
    return float(np.mean(correct)) if correct else None


def rank_p_value(folds: Sequence[HeldOut]) -> float:
    """Return one listener's p-value in the rank test, on which the verdict rests."""
    return min(_p_values(mismatches_of([fold for fold in folds if fold.segments])), default=1.0)


def _p_values(folds: Sequence[Mismatches]) -> list[float]:
    """Return each listener's p-value in the rank test, the one test that the verdict rests on.

    It asks how the true speech ranks among its mismatched candidates in windows of about
    TEST_WINDOW, while all of them sound. So neither the response to an item's start nor that to its
    end can pass it.
    """
    rng = np.random.default_rng(0)
    scored: list[ScoredWindow] = []
    for mismatches in folds:
        windows = mismatches.windows_within_sound(round(TEST_WINDOW * mismatches.fold.rate))
        scored += score_windows(mismatches, windows, N_MISMATCHED, rng, still_sounding=True)

    p_values = []
    for of_listener in _by_listener(scored):
        shares_beaten = np.array([probability_correct(each.totals, 2) for each in of_listener])
        n_mismatched = np.array([len(each.totals) - 1 for each in of_listener])
        clusters = _clusters(of_listener)
        is_cross_validated = folds[0].fold.is_cross_validated
        p_values.append(rank_test(shares_beaten, n_mismatched, clusters, is_cross_validated))
    return p_values


def _scored(
    folds: Sequence[Mismatches], length: int, n_candidates: int, step: int | None = None
) -> list[ScoredWindow]:
    """Score the windows of `length` samples for which there are `n_candidates` or more."""
    rng = np.random.default_rng(0)
    scored: list[ScoredWindow] = []
    for mismatches in folds:
        scored += score_windows(mismatches, mismatches.windows(length, step), N_MISMATCHED, rng)
    return [each for each in scored if len(each.totals) >= n_candidates]


def _by_listener(scored: Sequence[ScoredWindow]) -> list[list[ScoredWindow]]:
    groups: dict[str | None, list[ScoredWindow]] = {}
    for each in scored:
        groups.setdefault(each.window.segment.presentation.listener, []).append(each)
    return list(groups.values())


def _clusters(scored: Sequence[ScoredWindow]) -> Array:
    return np.array([each.window.cluster for each in scored])


def _accuracy(
    scored: Sequence[ScoredWindow], n_candidates: int, is_cross_validated: bool
) -> tuple[float, Certainty]:
    """Return the accuracy with its 95% CI and p-value. A group's are over its listeners."""
    chance = 1 / n_candidates
    accuracies = []
    certainties = []
    for of_listener in _by_listener(scored):
        correct = np.array([probability_correct(each.totals, n_candidates) for each in of_listener])
        accuracies.append(float(correct.mean()))
        certainties.append(
            held_out_certainty(correct, _clusters(of_listener), chance, is_cross_validated)
        )
    if len(accuracies) == 1:
        return accuracies[0], certainties[0]
    lows, highs, p_values, n_effective = np.transpose(certainties)
    low, high = group_interval(np.array(accuracies), lows, highs)
    of_group = Certainty(low, high, group_p_value(p_values.tolist()), float(n_effective.sum()))
    return float(np.mean(accuracies)), of_group


def _score_for_calibration(folds: Sequence[HeldOut]) -> dict[float, _CalibrationSet]:
    each = [Mismatches(fold) for fold in folds]
    scored = {seconds: _calibration_set(each, seconds) for seconds in window_lengths(each, WINDOWS)}
    scored = {seconds: windows for seconds, windows in scored.items() if len(windows.counts)}
    if not scored:
        raise InputError("Too little usable signal has known speech: give 10 s at the very least.")
    return scored


def _calibration_set(folds: Sequence[Mismatches], seconds: float) -> _CalibrationSet:
    rng = np.random.default_rng(0)
    first = folds[0].fold
    length = round(seconds * first.rate)
    n_samples = round(sum(mismatches.fold.seconds for mismatches in folds) * first.rate)
    overlap = OVERLAP if first.v.shape[1] <= MANY_VARIATES else 1
    step = max(length // overlap, n_samples // MAX_WINDOWS, 1)

    scored: list[ScoredWindow] = []
    fold_numbers = []
    for number, mismatches in enumerate(folds):
        of_fold = list(
            score_windows(mismatches, mismatches.windows(length, step), N_MISMATCHED, rng)
        )
        scored += of_fold
        fold_numbers += [number] * len(of_fold)

    windows = [each.window for each in scored]
    n_covered = sum(window.n_usable for window in windows)
    totals = np.full((len(scored), 1 + N_MISMATCHED), np.nan)
    for row, each in zip(totals, scored, strict=True):
        row[: len(each.totals)] = each.totals
    return _CalibrationSet(
        totals=totals,
        counts=np.array([each.weight for each in scored]),
        fold_numbers=np.array(fold_numbers),
        weight=min(n_samples / max(n_covered, 1), 1.0),
        # Talkers are not distinguished by these mismatches, so their onsets do not count.
        has_items=any(each.is_of_an_item and each.segment.talkers is None for each in windows),
    )


def _fit(
    scored: list[_CalibrationSet],
    rate: float,
    rule: Rule,
    without: int = -1,
    is_guessed: bool = False,
) -> Calibration:
    """Fit a calibration without one fold. Guessed speech cannot show that there is a response."""
    is_used = np.concatenate([windows.fold_numbers != without for windows in scored])
    if not is_used.any():  # no other fold has a window
        is_used[:] = True
    # The windows of each length cover the same data, which must count only once in all.
    weights = [np.full(len(windows.counts), windows.weight / len(scored)) for windows in scored]
    return fit_calibration(
        np.concatenate([windows.totals for windows in scored])[is_used],
        np.concatenate([windows.counts for windows in scored])[is_used],
        np.concatenate(weights)[is_used],
        rate,
        is_biased=isinstance(rule, Median),
        share_onset=any(windows.has_items for windows in scored),
        is_likelihood=isinstance(rule, Likelihood) and not is_guessed,
    )


def _decision_time(
    scored: dict[float, _CalibrationSet], calibration: Calibration, rate: float
) -> float | None:
    """Return the seconds in which the true speech's mean evidence becomes decisive."""
    seconds = [0.0]
    evidence = [0.0]
    for length, windows in scored.items():
        seconds.append(length)
        evidence.append(calibration.evidence(windows.totals[:, 0], windows.counts, rate).mean())
        if evidence[-1] >= DECISIVE_EVIDENCE:
            return round(float(np.interp(DECISIVE_EVIDENCE, evidence[-2:], seconds[-2:])), 1)
    if evidence[-1] <= 0:
        return None
    return round(float(seconds[-1] * DECISIVE_EVIDENCE / evidence[-1]), 1)  # if it goes on so


def first_correlation(folds: Sequence[HeldOut]) -> float:
    """Return the held-out correlation of the brain's first variate with the speech's."""
    pairs = [(segment.u, fold.heard(segment)) for fold in folds for segment in fold.segments]
    u = np.concatenate([brain[:, 0] for brain, _ in pairs]).astype(np.float64)
    v = np.concatenate([speech[:, 0] for _, speech in pairs]).astype(np.float64)
    return float(u @ v / (np.sqrt((u @ u) * (v @ v)) + 1e-30))


def _rounded(p_value: float) -> float:
    return float(f"{p_value:.2g}")
