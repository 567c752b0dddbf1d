"""Scoring held-out windows against their candidates, by the rule that runs live.

Throughout, u is the brain variates, w the samples' weights, and v the speech variates of several
candidates, as samples × variates × candidates. The first candidate is the matched one, which was
heard. The others are mismatched.
"""

from collections.abc import Iterable, Iterator
from math import comb
from typing import NamedTuple

import numpy as np

from rtdecode.models.rules import Rule
from rtdecode.models.running_sums import MIN_WEIGHT, demote_silent
from rtdecode.models.validation.foils import Foils, Window
from rtdecode.support.arrays import Array


class ScoredWindow(NamedTuple):
    """A decision window, with the total score of each of its candidates."""

    window: Window
    totals: Array  # the matched candidate's first
    weight: float  # Σw


def score(rule: Rule, u: Array, w: Array, v: Array) -> tuple[Array, float]:
    """Return each candidate's total over all these samples, as a Decoder ranks it, and Σw."""
    sums = rule.new_sums(v.shape[2])
    rule.add(sums, u, w, v)
    return totals_of(rule, sums, v.shape[2])


def totals_of(rule: Rule, sums: Array, n_candidates: int) -> tuple[Array, float]:
    """Return each candidate's total, and Σw, from a rule's running sums."""
    scores, power = np.empty((2, n_candidates))
    weight = max(rule.score(sums, np.zeros_like(sums), scores, power), MIN_WEIGHT)
    demote_silent(scores, power)
    return rule.totals(scores, weight), weight


def score_window(
    rule: Rule, window: Window, v: Array, signal: Window | None = None
) -> ScoredWindow:
    """Score a window's candidates `v`. For a control, give another window's `signal`."""
    signal = signal or window
    n_samples = min(len(v), len(signal.w))
    totals, weight = score(rule, signal.u[:n_samples], signal.w[:n_samples], v[:n_samples])
    return ScoredWindow(window, totals, weight)


def score_windows(
    foils: Foils,
    windows: Iterable[Window],
    n_foils: int,
    rng: np.random.Generator,
    still_sounding: bool = False,
) -> Iterator[ScoredWindow]:
    """Score each window against up to `n_foils` mismatched candidates, if it has any."""
    for window in windows:
        v = foils.candidates(window, n_foils, rng, still_sounding)
        if v.shape[2] > 1:
            yield score_window(foils.fold.rule, window, v)


def probability_correct(totals: Array, n_candidates: int) -> float:
    """Return the match-mismatch accuracy of one window, averaged over its mismatched candidates.

    That is the probability that the matched candidate wins against k = `n_candidates` − 1 that are
    drawn from all N mismatched ones. If it beats b of those and ties with none, this is

        C(b, k) / C(N, k)

    A tie is broken by lot. So with t ties, it is the mean of that over b, b + 1, ..., b + t.
    """
    matched, mismatched = totals[0], totals[1:]
    n_beaten = int(np.count_nonzero(matched > mismatched))
    n_tied = int(np.count_nonzero(matched == mismatched))
    n_drawn = n_candidates - 1
    n_winning_draws = sum(comb(n_beaten + won, n_drawn) for won in range(n_tied + 1))
    return n_winning_draws / ((n_tied + 1) * comb(len(mismatched), n_drawn))
