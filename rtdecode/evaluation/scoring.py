"""What a model answers on held-out signal, scored by the rules that run live.

As in `Variates`, u is the brain variates and w the samples' weights. Here v holds the speech
variates of several candidates, as samples × variates × candidates.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rtdecode.decoding.trials.window import SlidingWindow
from rtdecode.evaluation.folds import GUARD, Variates
from rtdecode.models.calibration import leader, posterior
from rtdecode.models.model import Model
from rtdecode.support.arrays import Array

HOP = 0.25  # seconds between tests of the evidence
MIN_COVERAGE = 0.5  # the share of a window's samples that must be there for it to be tested


class Answer(NamedTuple):
    """One choice among candidates. It is stored as a list, so the fields keep their order."""

    window: float  # seconds
    n_candidates: int
    repeats: int
    against_all: bool
    is_right: bool
    confidence: float  # the probability that was given to the chosen candidate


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


def most_candidates(n_speech_samples: int, rate: float) -> int:
    """Return how many candidates the speech can give that all lie a guard's length apart."""
    return n_speech_samples // round(GUARD * rate)


def answer_windows(
    model: Model,
    variates: Variates,
    seconds: float,
    candidate_counts: Sequence[int],
    rng: np.random.Generator,
) -> Iterator[Answer]:
    """Answer each window of `seconds` among each number of candidates."""
    n_wrong = max(candidate_counts) - 1
    for u, w, v in _windows(variates, seconds, model.rate, n_wrong, rng):
        scores, total_weight = _score_window(model, u, w, v)
        evidence = model.evidence(scores, total_weight)
        for n_candidates in candidate_counts:
            is_right, confidence = grade_evidence(evidence[:n_candidates], rng)
            yield Answer(
                window=seconds,
                n_candidates=n_candidates,
                repeats=1,
                against_all=False,
                is_right=is_right,
                confidence=confidence,
            )


def answer_against_all(
    model: Model, variates: Variates, seconds: float, rng: np.random.Generator
) -> Iterator[Answer]:
    """Cut all the speech into fragments, and identify each held-out one among them all."""
    length = round(seconds * model.rate)
    n_fragments = len(variates.all_speech) // length
    if n_fragments < 2:
        return
    starts = length * np.arange(n_fragments)
    for heard, scores, total_weight in _score_hearings(model, variates, starts, length):
        evidence = model.evidence(scores, total_weight)
        is_right, confidence = grade_evidence(np.roll(evidence, -heard), rng)
        yield Answer(
            window=seconds,
            n_candidates=n_fragments,
            repeats=1,
            against_all=True,
            is_right=is_right,
            confidence=confidence,
        )


def decide_early(
    model: Model,
    variates: Variates,
    seconds: float,
    n_candidates: int,
    error_rate: float,
    rng: np.random.Generator,
) -> Iterator[EarlyDecision]:
    """Cut the signal into trials of `seconds`, and decide each as soon as `error_rate` allows.

    One more wrong candidate is drawn, to take the true one's place in the test for false alarms.
    """
    rate = model.rate
    threshold = 1 - error_rate
    n_wrong = min(n_candidates, most_candidates(len(variates.all_speech), rate) - 1)
    for u, w, v in _windows(variates, seconds, rate, n_wrong, rng):
        window = SlidingWindow(model.rule, v.shape[2], rate, HOP, HOP)
        decided_at = None
        is_right = False
        is_false_alarm = False
        while window.end(window.n_hops + 1) <= len(u):
            hop = slice(window.n_samples, window.end(window.n_hops + 1))
            window.step(u[hop], w[hop], v[hop])
            scores, total_weight = window.score_all()
            evidence = model.evidence(scores, total_weight)

            best, probability = leader(evidence[:n_candidates])
            if probability >= threshold and decided_at is None:
                decided_at = window.n_hops * HOP
                is_right = best == 0
            _, probability_without_truth = leader(evidence[1:])
            if probability_without_truth >= threshold:
                is_false_alarm = True
        yield EarlyDecision(decided_at, is_right, is_false_alarm)


def score_fragments(
    model: Model, variates: Variates, starts: Array, length: int
) -> dict[int, Array]:
    """Score the signal of each fragment that this fold holds out against all the fragments.

    They begin at the speech indices `starts`, and last `length` samples. Returns {a fragment's
    number: its scores, averaged over its hearings}.
    """
    hearings: dict[int, list[Array]] = {}
    for heard, scores, _ in _score_hearings(model, variates, starts, length):
        hearings.setdefault(heard, []).append(scores)
    return {heard: np.mean(scores, axis=0) for heard, scores in hearings.items()}


def _windows(
    variates: Variates, seconds: float, rate: float, n_wrong: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield u, w and v of windows that do not overlap, and of which enough is there.

    The true speech is the first candidate. The wrong ones lie at multiples of a guard's length
    from it, or are the other talkers.
    """
    length = round(seconds * rate)
    spacing = round(GUARD * rate)
    n_shifts = most_candidates(len(variates.all_speech), rate) - 1
    for start in range(0, len(variates.u) - length + 1, length):
        window = slice(start, start + length)
        if variates.talkers is None:
            multiples = 1 + rng.choice(n_shifts, n_wrong, replace=False)
            v = variates.candidates(window, multiples * spacing)
        else:
            v = variates.talkers[window]
        if _is_covered(variates.w[window]):
            yield variates.u[window], variates.w[window], v


def _score_hearings(
    model: Model, variates: Variates, starts: Array, length: int
) -> Iterator[tuple[int, Array, float]]:
    """Yield the fragment's number, all fragments' scores and Σw, for each whole hearing of one."""
    fragments = variates.all_speech[starts[:, None] + np.arange(length)]
    v = fragments.transpose(1, 2, 0).copy()
    # The speech index at both ends of every stretch of `length` samples.
    first_index = variates.speech_index[: 1 - length]
    last_index = variates.speech_index[length - 1 :]
    begins_a_fragment = np.isin(first_index, starts)
    is_unbroken = last_index - first_index == length - 1
    for sample in np.flatnonzero(begins_a_fragment & is_unbroken):
        u = variates.u[sample : sample + length]
        w = variates.w[sample : sample + length]
        if _is_covered(w):
            heard = int(np.searchsorted(starts, first_index[sample]))
            scores, total_weight = _score_window(model, u, w, v)
            yield heard, scores, total_weight


def _score_window(model: Model, u: Array, w: Array, v: Array) -> tuple[Array, float]:
    """Return each candidate's score over all these samples, and Σw."""
    seconds = len(u) / model.rate
    window = SlidingWindow(model.rule, v.shape[2], model.rate, window=seconds, hop=seconds)
    scores, total_weight, _ = window.step(u, w, v)
    return scores, total_weight


def _is_covered(w: Array) -> bool:
    return bool(np.mean(w > 0) >= MIN_COVERAGE)
