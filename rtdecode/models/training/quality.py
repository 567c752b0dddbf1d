"""Calibration and quality, from held-out variates.

Windows of the held-out signal are scored against the speech that was heard, and against stretches
of other speech, the foils.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtdecode.dsp.jit import compiled
from rtdecode.models.calibration import Calibration, fit_calibration
from rtdecode.models.rules import Correlation, Median
from rtdecode.models.training.folds import HeldOut
from rtdecode.models.training.readout import Quality
from rtdecode.models.verdict import FOLLOWS_BELOW
from rtdecode.support.arrays import Array

N_FOILS = 19
WINDOWS = (0.5, 2.0, 5.0, 10.0, 20.0)  # seconds
MAX_WINDOWS = 600  # of one length
OVERLAP = 4  # windows that cover each sample
MANY_VARIATES = 32  # beyond which overlapping windows cost more than they tell
DISTINCT = 0.75  # seconds apart in the speech, for a foil to count as other speech
CHECK_EVERY = 16  # samples at which that is checked
QUALITY_WINDOW = 5.0  # seconds
QUALITY_CANDIDATES = 10
TEST_WINDOW = 2.0  # seconds
# Each fold trains the others' readouts, so every pair of folds enters the result twice.
CROSS_VALIDATION_VARIANCE = 2
# The evidence at which one of ten candidates reaches 95%, with "none of them" at even odds.
DECISIVE_EVIDENCE = math.log(19 * QUALITY_CANDIDATES)


@dataclass(frozen=True)
class _ScoredWindows:
    totals: Array  # windows × (1 + foils), the true speech first
    totals_of_mean: Array  # the same by the weighted mean, if the rule is a median; else empty
    counts: Array  # each window's Σw
    n_independent: float  # how many of these windows fit in the data without overlap


class Calibrated(NamedTuple):
    calibration: Calibration
    quality: Quality  # for people to read
    of_mean: Calibration | None  # where the rule is a median, that of the weighted mean


def calibrate(held_out: list[HeldOut], rate: float) -> Calibrated:
    """Return a model's calibration and its quality."""
    longest = max(len(fold.u) for fold in held_out)
    lengths = [round(seconds * rate) for seconds in WINDOWS if seconds * rate <= longest]
    scored = {length: _score_windows(held_out, length, rate) for length in lengths}
    is_median = isinstance(held_out[0].rule, Median)
    calibration = _fit(list(scored.values()), rate, is_biased=is_median)
    of_mean = None
    if is_median:
        as_means = [replace(windows, totals=windows.totals_of_mean) for windows in scored.values()]
        of_mean = _fit(as_means, rate, is_biased=False)

    length = max(length for length in lengths if length < QUALITY_WINDOW * rate + 1)
    backwards = [replace(fold, u=fold.u[::-1].copy(), w=fold.w[::-1].copy()) for fold in held_out]
    tested = scored[max(length for length in lengths if length < TEST_WINDOW * rate + 1)]
    p_value = rank_test(tested.totals, tested.n_independent)
    quality = Quality(
        seconds=round(sum(len(fold.u) for fold in held_out) / rate, 1),
        correlation=round(_first_correlation(held_out), 4),
        window=round(length / rate, 2),
        candidates=QUALITY_CANDIDATES,
        accuracy=_accuracy(scored[length].totals),
        chance=1 / QUALITY_CANDIDATES,
        control=_accuracy(_score_windows(backwards, length, rate).totals),
        p_value=p_value,
        decision_time=_decision_time(scored, calibration, rate)
        if p_value < FOLLOWS_BELOW
        else None,
    )
    return Calibrated(calibration, quality, of_mean)


def rank_test(totals: Array, n_independent: float) -> float:
    """Return the one-sided p-value of the true speech ranking so high among its foils.

    `totals` is windows × (1 + foils). If the brain does not follow the speech, the share of the n
    foils that it beats is uniform, with the mean 1/2 and the variance (n + 2) / 12n.
    """
    n_foils = totals.shape[1] - 1
    lead = np.sign(totals[:, :1] - totals[:, 1:]).mean() / 2  # over 1/2, with ties as halves
    variance = CROSS_VALIDATION_VARIANCE * (n_foils + 2) / (12 * n_foils) / n_independent
    p_value = math.erfc(lead / math.sqrt(2 * variance)) / 2
    return float(f"{p_value:.2g}")


def _decision_time(
    scored: dict[int, _ScoredWindows], calibration: Calibration, rate: float
) -> float | None:
    """Return the seconds in which the true speech's mean evidence becomes decisive."""
    seconds = [0.0]
    evidence = [0.0]
    for length, windows in scored.items():
        seconds.append(length / rate)
        evidence.append(calibration.evidence(windows.totals[:, 0], windows.counts, rate).mean())
        if evidence[-1] >= DECISIVE_EVIDENCE:
            return round(float(np.interp(DECISIVE_EVIDENCE, evidence[-2:], seconds[-2:])), 1)
    if evidence[-1] <= 0:
        return None
    return round(float(seconds[-1] * DECISIVE_EVIDENCE / evidence[-1]), 1)  # if it goes on so


def _fit(scored: list[_ScoredWindows], rate: float, is_biased: bool) -> Calibration:
    # The windows of each length cover the same data, which must count only once in all.
    weights = [
        np.full(len(windows.counts), windows.n_independent / len(windows.counts))
        for windows in scored
    ]
    return fit_calibration(
        np.concatenate([windows.totals for windows in scored]),
        np.concatenate([windows.counts for windows in scored]),
        np.concatenate(weights) / len(scored),
        rate,
        is_biased,
    )


def _score_windows(held_out: list[HeldOut], length: int, rate: float) -> _ScoredWindows:
    rng = np.random.default_rng(0)
    n_samples = sum(len(fold.u) for fold in held_out)
    n_variates = held_out[0].u.shape[1]
    overlap = OVERLAP if n_variates <= MANY_VARIATES else 1
    step = max(length // overlap, n_samples // MAX_WINDOWS, 1)
    totals = []
    totals_of_mean = []
    counts = []
    for fold in held_out:
        no_sums = fold.rule.new_sums(1 + N_FOILS)
        for start in range(0, len(fold.u) - length + 1, step):
            window = slice(start, start + length)
            sums = no_sums.copy()
            v = _truth_and_foils(fold, window, rate, rng)
            fold.rule.add(sums, fold.u[window], fold.w[window], v)
            scores, power = np.empty((2, 1 + N_FOILS))
            count = max(fold.rule.score(sums, no_sums, scores, power), 1e-3)
            counts.append(count)
            totals.append(fold.rule.totals(scores, count))
            if isinstance(fold.rule, Median):  # whose sums are those of the mean
                Correlation(fold.rule.shares).score(sums, no_sums, scores, power)
                totals_of_mean.append(scores * count)
    n_independent = n_samples / max(length, step)
    return _ScoredWindows(
        np.array(totals), np.array(totals_of_mean), np.array(counts), n_independent
    )


def _truth_and_foils(fold: HeldOut, window: slice, rate: float, rng: np.random.Generator) -> Array:
    """Return samples × variates × (1 + foils), with foils that nowhere repeat the true speech."""
    offsets = np.arange(window.stop - window.start)
    starts = rng.integers(len(fold.all_v), size=(3 * N_FOILS, 1))
    offered = fold.all_speech_index.take(starts + offsets[::CHECK_EVERY], mode="wrap")
    heard = fold.speech_index[window][::CHECK_EVERY]
    is_repeat = (np.abs(offered - heard) < DISTINCT * rate).any(axis=1)
    starts = starts[np.argsort(is_repeat, kind="stable")[:N_FOILS]]
    v = np.empty((len(offsets), fold.v.shape[1], 1 + N_FOILS), fold.v.dtype)
    v[:, :, 0] = fold.v[window]
    _copy_foils(fold.all_v, starts[:, 0].copy(), v)
    return v


@compiled
def _copy_foils(all_v: Array, starts: Array, v: Array) -> None:
    """Fill in all but the first candidate from `starts` on, going round at the end of `all_v`."""
    for t in range(len(v)):
        for foil in range(len(starts)):
            row = all_v[(starts[foil] + t) % len(all_v)]
            for variate in range(len(row)):
                v[t, variate, 1 + foil] = row[variate]


def _first_correlation(held_out: list[HeldOut]) -> float:
    u = np.concatenate([fold.u[:, 0] for fold in held_out]).astype(np.float64)
    v = np.concatenate([fold.v[:, 0] for fold in held_out]).astype(np.float64)
    return float(u @ v / (np.sqrt((u @ u) * (v @ v)) + 1e-30))


def _accuracy(totals: Array) -> float:
    """Return how often the true speech would beat nine foils, drawn without replacement."""
    n_beaten = (totals[:, :1] > totals[:, 1:]).sum(axis=1, keepdims=True)
    n_drawn = np.arange(QUALITY_CANDIDATES - 1)
    beats_next = np.maximum(n_beaten - n_drawn, 0) / (N_FOILS - n_drawn)  # windows × draws
    return round(float(beats_next.prod(axis=1).mean()), 4)
