"""What a model answers on held-out signal, scored by the rules that run live.

u is the brain variates, w the samples' weights, and v the speech variates of several candidates, as
samples × variates × candidates. The first of those is the true one.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rtdecode.decoding.trials.window import SlidingWindow
from rtdecode.models.calibration import Calibration, leader, posterior
from rtdecode.models.validation.foils import Foils, Window, score
from rtdecode.support.arrays import Array

HOP = 0.25  # seconds between tests of the evidence
FRAGMENT = 5.0  # seconds of speech for each row and column of the score matrix
MAX_FRAGMENTS = 40  # in that matrix


class Answer(NamedTuple):
    """One choice among candidates. It is stored as a list, so the fields keep their order."""

    window: float  # seconds
    n_candidates: int
    repeats: int
    against_all: bool
    is_right: bool
    confidence: float  # the probability that was given to the chosen candidate
    trial: int = 0  # the one that was tested, counted from 1; 0 if several were pooled


@dataclass(frozen=True)
class Answers:
    """The answers to the real signal and to both controls. They are stored by these names."""

    real: list[Answer] = field(default_factory=list)
    reversed: list[Answer] = field(default_factory=list)
    mismatched: list[Answer] = field(default_factory=list)

    def extend(self, other: "Answers") -> None:
        self.real.extend(other.real)
        self.reversed.extend(other.reversed)
        self.mismatched.extend(other.mismatched)


class EarlyDecision(NamedTuple):
    """How a trial ended that could stop once it was sure. It too is stored as a list."""

    seconds: float | None  # None if undecided
    is_right: bool
    is_false_alarm: bool  # a candidate was named with the true speech left out


def grade_evidence(evidence: Array, rng: np.random.Generator) -> tuple[bool, float]:
    """Tell whether the first candidate wins, with ties drawn by lot, and the winner's probability.

    `evidence` holds each candidate's log-likelihood ratio.
    """
    probabilities = np.empty(len(evidence))
    posterior(evidence, 1.0, 0.0, probabilities)
    n_tied = np.count_nonzero(evidence == evidence.max())
    is_right = evidence[0] == evidence.max() and rng.integers(n_tied) == 0
    return bool(is_right), float(probabilities.max())


@dataclass(frozen=True, eq=False)
class FoldScorer:
    """Answer one fold's windows, with a calibration that owes nothing to them."""

    foils: Foils
    calibration: Calibration
    rng: np.random.Generator

    def answer(
        self, seconds: float, counts: Sequence[int], against_all: bool, is_mismatched: bool = False
    ) -> Iterator[tuple[Answer, int]]:
        """Yield the answer to each window among each number of candidates, with its cluster.

        If it `is_mismatched`, each window gets the signal of one in which other speech was heard.
        """
        windows = list(self.foils.windows(round(seconds * self.foils.fold.rate)))
        clusters = np.array([window.cluster for window in windows])
        for window in windows:
            signal = window
            trial = window.passage.hearing.number + 1
            if is_mismatched:
                others = np.flatnonzero(clusters != window.cluster)
                if not len(others):
                    continue
                signal = windows[self.rng.choice(others)]
            tests = []
            if counts:
                evidence = self._evidence(signal, self._candidates(window, max(counts) - 1))
                tests += [(evidence[:count], False) for count in counts if count <= len(evidence)]
            if against_all:
                tests.append((self._evidence(signal, self.foils.against_all(window)), True))
            for evidence, is_all in tests:
                if len(evidence) > 1:
                    is_right, confidence = grade_evidence(evidence, self.rng)
                    answer = Answer(seconds, len(evidence), 1, is_all, is_right, confidence, trial)
                    yield answer, window.cluster

    def decide_early(
        self, seconds: float, n_candidates: int, error_rate: float
    ) -> Iterator[EarlyDecision]:
        """Cut the signal into trials of `seconds`, and decide each as soon as `error_rate` allows.

        One more foil is drawn, to take the true speech's place in the test for false alarms.
        """
        fold = self.foils.fold
        threshold = 1 - error_rate
        for trial in self.foils.windows(round(seconds * fold.rate)):
            v = self._candidates(trial, n_candidates)
            if v.shape[2] < n_candidates:
                continue
            window = SlidingWindow(fold.rule, v.shape[2], fold.rate, HOP, HOP)
            decided_at = None
            is_right = False
            is_false_alarm = False
            while window.end(window.n_hops + 1) <= len(v):
                hop = slice(window.n_samples, window.end(window.n_hops + 1))
                window.step(trial.u[hop], trial.w[hop], v[hop])
                scores, count = window.score_all()
                totals = fold.rule.totals(scores, count)
                evidence = self.calibration.evidence(totals, count, fold.rate)

                best, probability = leader(evidence[:n_candidates])
                if probability >= threshold and decided_at is None:
                    decided_at = window.n_hops * HOP
                    is_right = best == 0
                _, probability_without_truth = leader(evidence[1:])
                if probability_without_truth >= threshold:
                    is_false_alarm = True
            yield EarlyDecision(decided_at, is_right, is_false_alarm)

    def _candidates(self, window: Window, n_foils: int) -> Array:
        return self.foils.candidates(window, n_foils, self.rng)

    def _evidence(self, signal: Window, v: Array) -> Array:
        """Return each candidate's log-likelihood ratio, over as much as both sides have."""
        fold = self.foils.fold
        n_samples = min(len(v), len(signal.w))
        totals, count = score(fold.rule, signal.u[:n_samples], signal.w[:n_samples], v[:n_samples])
        return self.calibration.evidence(totals, count, fold.rate)


def score_matrix(folds: Sequence[Foils]) -> list[list[float]]:
    """Return fragments × fragments: each one's signal, over its hearings, against each's speech."""
    length = round(FRAGMENT * folds[0].fold.rate)
    hearings: dict[int, list[tuple[Foils, Window]]] = {}
    for foils in folds:
        for window in foils.windows(length):
            hearings.setdefault(window.cluster, []).append((foils, window))
    fragments = list(hearings.values())[:: max(math.ceil(len(hearings) / MAX_FRAGMENTS), 1)]
    firsts = [window for (_, window), *_ in fragments]
    matrix = []
    for of_fragment in fragments:
        rows = []
        for foils, window in of_fragment:
            if window.speech_start == of_fragment[0][1].speech_start:  # else it is cut otherwise
                v = foils.heard_in(firsts, len(window.w))
                totals, count = score(foils.fold.rule, window.u, window.w, v)
                rows.append(totals / foils.fold.rule.totals(1.0, count))
        matrix.append(np.mean(rows, axis=0).round(4).tolist())
    return matrix
