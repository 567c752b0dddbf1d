"""Answering the held-out windows of one fold: match-mismatch, its controls, dynamic stopping."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtdecode.decoding.scorer import SlidingWindow
from rtdecode.decoding.stopping import StoppingRule
from rtdecode.evaluation.answers import ABSENT, MISMATCHED, REAL, REVERSED, STOPPING, graded
from rtdecode.evaluation.selections import HOP, stopped, talker_evidence_by_hop
from rtdecode.models.model import Model
from rtdecode.models.probabilities import Calibration
from rtdecode.support.arrays import Array
from rtdecode.training.match_mismatch import Mismatches, Window, score, score_window

FRAGMENT = 5.0  # seconds of speech for each row and column of the score matrix
MAX_FRAGMENTS = 40  # in that matrix
FEWEST_MISMATCHED = 40  # that an accuracy is averaged over, if the speech has so many


def n_mismatched_for(n_candidates: int) -> int:
    """Return how many mismatched candidates are scored, for an accuracy among `n_candidates`."""
    return max(FEWEST_MISMATCHED, 2 * (n_candidates - 1))


@dataclass(frozen=True, eq=False)
class FoldScorer:
    """Answer one fold's decision windows, with a probability calibration not fitted on them.

    Attributes
    ----------
    real, backwards : Mismatches
        The fold, and the same with its signal reversed.
    calibration : Calibration
    seed : tuple of int
        Each length of window draws its candidates afresh from this. So no figure depends on which
        others were asked for.
    """

    real: Mismatches
    backwards: Mismatches
    calibration: Calibration
    seed: tuple[int, ...]

    def answers(
        self, seconds: float, counts: Sequence[int], against_all: bool
    ) -> Iterator[dict[str, Any]]:
        """Yield the answers to each window and its controls, among each number of candidates."""
        length = round(seconds * self.real.fold.rate)
        for test, mismatches, window, signal in self._windows_and_signals(length):
            about = {
                "test": test,
                "window": seconds,
                "trial": window.segment.presentation.number + 1,
                "cluster": window.cluster,
            }
            if counts:
                rng = self._rng(length, window.segment.presentation.number, window.start)
                v = mismatches.candidates(window, n_mismatched_for(max(counts)), rng)
                evidence = self._evidence(window, v, signal)
                for count in counts:
                    if count <= len(evidence):
                        yield about | graded(evidence[: 1 + n_mismatched_for(count)], count)
            if against_all:
                evidence = self._evidence(window, mismatches.against_all(window), signal)
                if len(evidence) > 1:
                    yield about | graded(evidence, len(evidence)) | {"against_all": True}

    def stop_early(
        self, seconds: float, n_candidates: int, rule: StoppingRule, model: Model
    ) -> Iterator[dict[str, Any]]:
        """Run dynamic stopping on trials of `seconds`, as a live run of such a `model` would.

        One extra mismatched candidate is drawn, to take the matched candidate's place in the test
        for false alarms. Among talkers, the attended one is just left out for that.
        """
        fold = self.real.fold
        length = round(seconds * fold.rate)
        rng = self._rng(length)
        model = replace(model, calibration=self.calibration)
        for trial in self.real.windows(length):
            v = self.real.candidates(trial, n_candidates, rng)
            if v.shape[2] < n_candidates:
                continue
            if trial.segment.hypotheses is None:
                evidence = self._evidence_by_hop(trial, v)
            else:
                hypotheses = trial.segment.hypotheses[trial.rows]
                evidence = talker_evidence_by_hop(model, fold.rule, trial.u, trial.w, hypotheses)
            about = {"candidates": n_candidates, "trial": trial.segment.presentation.number + 1}
            yield about | {"test": STOPPING} | stopped(evidence[:, :n_candidates], rule)
            yield about | {"test": ABSENT} | stopped(evidence[:, 1:], rule) | {"correct": math.nan}

    def _windows_and_signals(self, length: int) -> Iterator[tuple[str, Mismatches, Window, Window]]:
        """Yield each test's windows, each with the window whose brain signal it is scored on."""
        rng = self._rng(length)
        windows = list(self.real.windows(length))
        clusters = np.array([window.cluster for window in windows])
        for window in windows:
            yield REAL, self.real, window, window
            of_other_speech = np.flatnonzero(clusters != window.cluster)
            if len(of_other_speech):
                yield MISMATCHED, self.real, window, windows[rng.choice(of_other_speech)]
        for window in self.backwards.windows(length):
            yield REVERSED, self.backwards, window, window

    def _rng(self, *key: int) -> np.random.Generator:
        return np.random.default_rng([*self.seed, *key])

    def _evidence(self, window: Window, v: Array, signal: Window) -> Array:
        """Return each candidate's log-likelihood ratio."""
        fold = self.real.fold
        scored = score_window(fold.rule, window, v, signal)
        return self.calibration.evidence(scored.totals, scored.weight, fold.rate)

    def _evidence_by_hop(self, trial: Window, v: Array) -> Array:
        """Return hops × candidates: the log-likelihood ratios since the trial's start."""
        fold = self.real.fold
        window = SlidingWindow(fold.rule, v.shape[2], fold.rate, HOP, HOP)
        evidence = []
        while window.end(window.n_hops + 1) <= len(v):
            hop = slice(window.n_samples, window.end(window.n_hops + 1))
            window.step(trial.u[hop], trial.w[hop], v[hop])
            scores, weight = window.score_all()
            totals = fold.rule.totals(scores, weight)
            evidence.append(self.calibration.evidence(totals, weight, fold.rate))
        return np.reshape(evidence, (-1, v.shape[2]))


def score_matrix(folds: Sequence[Mismatches]) -> list[list[float]]:
    """Return segments × segments: the score of each segment's signal against each one's speech.

    A row is the mean over the presentations of its segment.
    """
    length = round(FRAGMENT * folds[0].fold.rate)
    presentations: dict[int, list[tuple[Mismatches, Window]]] = {}
    for mismatches in folds:
        for window in mismatches.windows(length):
            presentations.setdefault(window.cluster, []).append((mismatches, window))
    fragments = list(presentations.values())[
        :: max(math.ceil(len(presentations) / MAX_FRAGMENTS), 1)
    ]
    firsts = [window for (_, window), *_ in fragments]
    matrix = []
    for of_fragment in fragments:
        rows = []
        for mismatches, window in of_fragment:
            if window.speech_start == of_fragment[0][1].speech_start:  # else it is cut otherwise
                v = mismatches.heard_in(firsts, len(window.w))
                totals, count = score(mismatches.fold.rule, window.u, window.w, v)
                rows.append(totals / mismatches.fold.rule.totals(1.0, count))
        matrix.append(np.mean(rows, axis=0).round(4).tolist())
    return matrix
