"""A model's calibration and its quality, from held-out windows and their foils."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtdecode.models.calibration import Calibration, fit_calibration
from rtdecode.models.rules import Correlation, Median
from rtdecode.models.training.readout import Quality
from rtdecode.models.validation.foils import Foils, foils_of, score, window_lengths
from rtdecode.models.validation.held_out import HeldOut
from rtdecode.models.validation.inference import (
    Certainty,
    binomial_p_value,
    cross_validated_certainty,
    group_interval,
    group_p_value,
    rank_test,
)
from rtdecode.models.verdict import FOLLOWS_BELOW, is_at_chance
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

N_FOILS = 19
WINDOWS = (0.5, 2.0, 5.0, 10.0, 20.0)  # seconds, on which the calibration rests
MAX_WINDOWS = 600  # of one length, in the calibration
OVERLAP = 4  # windows of the calibration that cover each sample
MANY_VARIATES = 32  # beyond which overlapping windows cost more than they tell
QUALITY_WINDOW = 5.0  # seconds
QUALITY_CANDIDATES = 10
FEW_WINDOWS = 100
TEST_WINDOW = 2.0  # seconds
# The evidence at which one of ten candidates reaches 95%, with "none of them" at even odds.
DECISIVE_EVIDENCE = math.log(19 * QUALITY_CANDIDATES)


@dataclass(frozen=True)
class _Scored:
    """Windows of one length, from all the folds."""

    totals: Array  # windows × (1 + foils), the true speech first
    totals_of_mean: Array  # the same by the weighted mean, if the rule is a median; else empty
    counts: Array  # each window's Σw
    fold_numbers: Array
    weight: float  # of each window; below 1 where they overlap
    has_items: bool


class _Answer(NamedTuple):
    right: float  # the probability that a window is
    cluster: int
    listener: str | None
    is_of_an_item: bool


class Calibrated(NamedTuple):
    calibration: Calibration
    quality: Quality  # for people to read
    of_mean: Calibration | None  # where the rule is a median, that of the weighted mean


def calibrate(folds: Sequence[HeldOut], p_value: float | None = None) -> Calibrated:
    """Return a model's calibration and its quality.

    If the folds' speech was guessed, they cannot give the verdict, and its `p_value` is given.
    """
    rate = folds[0].rate
    scored = _score_for_calibration(folds)
    is_median = isinstance(folds[0].rule, Median)
    calibration = _fit(list(scored.values()), rate, is_biased=is_median)
    of_mean = None
    if is_median:
        as_means = [replace(windows, totals=windows.totals_of_mean) for windows in scored.values()]
        of_mean = _fit(as_means, rate, is_biased=False)
    quality = measure_quality(folds)
    if p_value is not None:
        quality = replace(quality, p_value=_rounded(p_value), accuracy_p_value=None)
    if not is_at_chance(vars(quality)):
        quality = replace(quality, decision_time=_decision_time(scored, calibration, rate))
    return Calibrated(calibration, quality, of_mean)


def calibrations_apart(folds: Sequence[HeldOut]) -> list[Calibration]:
    """Return a calibration for each fold that rests on the others, so that the fold can test it."""
    scored = list(_score_for_calibration(folds).values())
    is_median = isinstance(folds[0].rule, Median)
    return [_fit(scored, folds[0].rate, is_median, without=number) for number in range(len(folds))]


def measure_quality(folds: Sequence[HeldOut]) -> Quality:
    """Return the accuracy that a live run would have, its control, and the verdict's p-value."""
    real = foils_of(folds)
    backwards = foils_of([fold.backwards() for fold in folds])
    lengths = window_lengths(real, [seconds for seconds in WINDOWS if seconds <= QUALITY_WINDOW])
    if not lengths:
        raise InputError("No trial is long enough to test a model on: give half a second or more.")
    length = round(lengths[-1] * folds[0].rate)
    available = [foils.n_available(window) for foils in real for window in foils.windows(length)]
    n_candidates = min(QUALITY_CANDIDATES, 1 + int(np.median(available or [1])))
    chance = 1 / n_candidates

    answers = _answers(real, length, n_candidates)
    accuracy, certainty = _accuracy(answers, chance)
    # A control that rests on few windows is steadier if they overlap.
    step = length if len(answers) >= FEW_WINDOWS else max(length // OVERLAP, 1)
    control, _ = _accuracy(_answers(backwards, length, n_candidates, step), chance)
    has_items = any(answer.is_of_an_item for answer in answers)
    p_values = _p_values(real)
    quality = Quality(
        seconds=round(sum(fold.seconds for fold in folds), 1),
        correlation=round(_first_correlation(folds), 4),
        window=lengths[-1],
        candidates=n_candidates,
        accuracy=round(accuracy, 4),
        chance=chance,
        control=round(control, 4),
        p_value=_rounded(min(p_values, default=1.0)),
        low=round(certainty.low, 4),
        high=round(certainty.high, 4),
        accuracy_p_value=_rounded(certainty.p_value) if has_items else None,
        control_p_value=_rounded(binomial_p_value(control, certainty.n_effective or 1, chance)),
    )
    if len(p_values) < 2:
        return quality
    return replace(
        quality,
        p_value=_rounded(group_p_value(p_values)),
        listeners=len(p_values),
        following=sum(p_value < FOLLOWS_BELOW for p_value in p_values),
    )


def accuracy_of(fold: HeldOut, seconds: float, n_candidates: int) -> float | None:
    """Return the accuracy in windows of `seconds`, or of shorter items whole; None with too few."""
    answers = _answers(foils_of([fold]), round(seconds * fold.rate), n_candidates)
    return float(np.mean([answer.right for answer in answers])) if answers else None


def rank_p_value(folds: Sequence[HeldOut]) -> float:
    """Return the verdict's p-value for one listener."""
    return min(_p_values(foils_of([fold for fold in folds if fold.passages])), default=1.0)


def _p_values(folds: Sequence[Foils]) -> list[float]:
    """Return each listener's p-value in the one test that the verdict rests on.

    It asks how the true speech ranks among its foils in windows of about TEST_WINDOW, while all of
    them sound. So neither the response to an item's start nor that to its end can pass it.
    """
    rng = np.random.default_rng(0)
    by_listener: dict[str | None, list[tuple[float, int, int]]] = {}
    for foils in folds:
        for window in foils.windows_within_sound(round(TEST_WINDOW * foils.fold.rate)):
            v = foils.candidates(window, N_FOILS, rng, still_sounding=True)
            if v.shape[2] > 1:
                totals, _ = score(foils.fold.rule, window.u, window.w, v)
                share = (1 + np.sign(totals[0] - totals[1:]).mean()) / 2  # a tie counts half
                ranks = by_listener.setdefault(window.passage.hearing.listener, [])
                ranks.append((share, len(totals) - 1, window.cluster))
    return [rank_test(*np.transpose(ranks)) for ranks in by_listener.values()]


def _answers(
    folds: Sequence[Foils], length: int, n_candidates: int, step: int | None = None
) -> list[_Answer]:
    """Return for each window the probability that it is right among `n_candidates`.

    The true speech must beat every foil that is drawn, without replacement, from those scored.
    """
    rng = np.random.default_rng(0)
    n_drawn = np.arange(n_candidates - 1)
    answers = []
    for foils in folds:
        for window in foils.windows(length, step):
            v = foils.candidates(window, N_FOILS, rng)
            if v.shape[2] >= n_candidates:
                totals, _ = score(foils.fold.rule, window.u, window.w, v)
                n_beaten = np.count_nonzero(totals[0] > totals[1:])
                beats_next = np.maximum(n_beaten - n_drawn, 0) / (len(totals) - 1 - n_drawn)
                listener = window.passage.hearing.listener
                is_item = foils.is_of_an_item(window)
                answers.append(_Answer(beats_next.prod(), window.cluster, listener, is_item))
    return answers


def _accuracy(answers: Sequence[_Answer], chance: float) -> tuple[float, Certainty]:
    """Return the accuracy and its certainty. Those of a group are over its listeners."""
    accuracies = []
    certainties = []
    for listener in dict.fromkeys(answer.listener for answer in answers):
        of_listener = [answer for answer in answers if answer.listener == listener]
        rights = np.array([answer.right for answer in of_listener])
        clusters = np.array([answer.cluster for answer in of_listener])
        accuracies.append(float(rights.mean()))
        certainties.append(cross_validated_certainty(rights, clusters, chance))
    if not accuracies:
        return chance, Certainty(0.0, 1.0, 1.0, 0.0)
    if len(accuracies) == 1:
        return accuracies[0], certainties[0]
    lows, highs, p_values, n_effective = np.transpose(certainties)
    low, high = group_interval(np.array(accuracies), lows, highs)
    of_group = Certainty(low, high, group_p_value(p_values.tolist()), float(n_effective.sum()))
    return float(np.mean(accuracies)), of_group


def _score_for_calibration(folds: Sequence[HeldOut]) -> dict[float, _Scored]:
    each = [Foils(fold) for fold in folds]
    scored = {seconds: _score_windows(each, seconds) for seconds in window_lengths(each, WINDOWS)}
    scored = {seconds: windows for seconds, windows in scored.items() if len(windows.counts)}
    if not scored:
        raise InputError("Too little usable signal has known speech: give 10 s at the very least.")
    return scored


def _score_windows(folds: Sequence[Foils], seconds: float) -> _Scored:
    rng = np.random.default_rng(0)
    first = folds[0].fold
    length = round(seconds * first.rate)
    n_samples = round(sum(foils.fold.seconds for foils in folds) * first.rate)
    overlap = OVERLAP if first.v.shape[1] <= MANY_VARIATES else 1
    step = max(length // overlap, n_samples // MAX_WINDOWS, 1)
    totals = []
    totals_of_mean = []
    counts = []
    fold_numbers = []
    n_covered = 0
    has_items = False
    for number, foils in enumerate(folds):
        rule = foils.fold.rule
        for window in foils.windows(length, step):
            v = foils.candidates(window, N_FOILS, rng)
            if v.shape[2] < 2:
                continue
            columns = np.r_[0, 1 + np.arange(N_FOILS) % (v.shape[2] - 1)]  # few foils are repeated
            of_window, count = score(rule, window.u, window.w, v)
            totals.append(of_window[columns])
            counts.append(count)
            fold_numbers.append(number)
            n_covered += len(v)
            is_alone = window.passage.talkers is None  # talkers are not told apart by these foils
            has_items = has_items or (is_alone and foils.is_of_an_item(window))
            if isinstance(rule, Median):
                of_mean, _ = score(Correlation(rule.shares), window.u, window.w, v)
                totals_of_mean.append(of_mean[columns])
    weight = min(n_samples / max(n_covered, 1), 1.0)
    return _Scored(
        np.array(totals),
        np.array(totals_of_mean),
        np.array(counts),
        np.array(fold_numbers),
        weight,
        has_items,
    )


def _fit(scored: list[_Scored], rate: float, is_biased: bool, without: int = -1) -> Calibration:
    # The windows of each length cover the same data, which must count only once in all.
    weights = [windows.weight * (windows.fold_numbers != without) for windows in scored]
    return fit_calibration(
        np.concatenate([windows.totals for windows in scored]),
        np.concatenate([windows.counts for windows in scored]),
        np.concatenate(weights) / len(scored),
        rate,
        is_biased,
        share_onset=any(windows.has_items for windows in scored),
    )


def _decision_time(
    scored: dict[float, _Scored], calibration: Calibration, rate: float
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


def _first_correlation(folds: Sequence[HeldOut]) -> float:
    pairs = [(passage.u, fold.heard(passage)) for fold in folds for passage in fold.passages]
    u = np.concatenate([brain[:, 0] for brain, _ in pairs]).astype(np.float64)
    v = np.concatenate([speech[:, 0] for _, speech in pairs]).astype(np.float64)
    return float(u @ v / (np.sqrt((u @ u) * (v @ v)) + 1e-30))


def _rounded(p_value: float) -> float:
    return float(f"{p_value:.2g}")
