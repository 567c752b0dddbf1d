"""What a model answers on held-out signal, scored by the rules that run live."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rtdecode.dsp.stage import Array
from rtdecode.evaluation.folds import GUARD, Variates
from rtdecode.identify.verdict import leader
from rtdecode.identify.window import SlidingWindow
from rtdecode.models.calibration import posterior
from rtdecode.models.model import Model

HOP = 0.25  # seconds between looks at the evidence


class Answer(NamedTuple):
    window: float
    n_candidates: int
    is_right: bool
    confidence: float


class Verdict(NamedTuple):
    seconds: float  # infinite if undecided
    is_right: bool


def most_candidates(n_places: int, rate: float) -> int:
    """Return how many candidates the speech can give that all lie a guard's length apart."""
    return n_places // round(GUARD * rate)


def _windows(
    variates: Variates, seconds: float, rate: float, n_others: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield u, w and v of windows that do not overlap, and of which at least half is there."""
    length, slots = round(seconds * rate), most_candidates(len(variates.atlas), rate)
    for start in range(0, len(variates.u) - length + 1, length):
        window = slice(start, start + length)
        shifts = (1 + rng.choice(slots - 1, n_others, replace=False)) * round(GUARD * rate)
        if np.mean(variates.w[window] > 0) >= 0.5:
            yield variates.u[window], variates.w[window], variates.candidates(window, shifts)


def _evidence(model: Model, scores: Array, count: float) -> Array:
    return model.calibration.evidence(model.rule.totals(scores, count), count, model.rate)


def window_scores(model: Model, u: Array, w: Array, v: Array) -> tuple[Array, float]:
    seconds = len(u) / model.rate
    return SlidingWindow(model.rule, v.shape[2], model.rate, seconds, seconds).step(u, w, v)[:2]


def answers(
    model: Model,
    variates: Variates,
    windows: Sequence[float],
    counts: Sequence[int],
    rng: np.random.Generator,
) -> Iterator[Answer]:
    for seconds in windows:
        for u, w, v in _windows(variates, seconds, model.rate, max(counts) - 1, rng):
            evidence = _evidence(model, *window_scores(model, u, w, v))
            for n in counts:
                probabilities = np.empty(n)
                posterior(evidence[:n], probabilities)
                tied = np.count_nonzero(evidence[:n] == evidence[:n].max())
                is_right = evidence[0] == evidence[:n].max() and rng.integers(tied) == 0
                yield Answer(seconds, n, bool(is_right), float(probabilities.max()))


def verdicts(
    model: Model,
    variates: Variates,
    seconds: float,
    n_candidates: int,
    error_rate: float,
    rng: np.random.Generator,
) -> Iterator[tuple[Verdict, bool]]:
    """Yield each trial's early decision, and whether one was made with the true speech left out."""
    n_others = min(n_candidates, most_candidates(len(variates.atlas), model.rate) - 1)
    for u, w, v in _windows(variates, seconds, model.rate, n_others, rng):
        window = SlidingWindow(model.rule, v.shape[2], model.rate, HOP, HOP)
        verdict, is_false_alarm = Verdict(np.inf, False), False
        while (stop := window.end(window.n_hops + 1)) <= len(u):
            part = slice(window.n_samples, stop)
            window.step(u[part], w[part], v[part])
            evidence = _evidence(model, *window.score_all())
            best, probability = leader(evidence[:n_candidates])
            if probability >= 1 - error_rate and verdict.seconds == np.inf:
                verdict = Verdict(window.n_hops * HOP, best == 0)
            is_false_alarm |= leader(evidence[1:])[1] >= 1 - error_rate
        yield verdict, is_false_alarm


def score_rows(model: Model, variates: Variates, fragments: Array, length: int) -> dict[int, Array]:
    """Score the signal of each fragment that this fold holds out against all the fragments."""
    v = np.ascontiguousarray(
        variates.atlas[fragments[:, None] + np.arange(length)].transpose(1, 2, 0)
    )
    rows = {}
    for index, first in enumerate(fragments):
        starts = np.flatnonzero(
            variates.places[: max(len(variates.places) - length + 1, 0)] == first
        )
        windows = [
            slice(s, s + length)
            for s in starts
            if variates.places[s + length - 1] == first + length - 1
        ]
        if windows:
            scores = [
                window_scores(model, variates.u[part], variates.w[part], v)[0] for part in windows
            ]
            rows[index] = np.mean(scores, axis=0)
    return rows
