"""Score rules: how well each candidate's variates agree with the brain's.

A rule needs only sums over time, kept in one flat array. The sums of any window are the
difference between two moments of a running total, so a window's length costs nothing.

Throughout,

    u   samples × variates               from the brain
    w   samples                          their weights, 1 for a clean sample and 0 for none
    v   samples × variates × candidates  from the speech

Beside its score, each candidate gets a relative `power`, which is about 1 for usual speech and
distinguishes a silent candidate from one that has sound.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rtdecode.dsp.stage import require
from rtdecode.models import running_sums
from rtdecode.support.arrays import Array

SKIP = np.zeros(0)  # in place of an array, this leaves out the step that would use it


class LinearEvidence(NamedTuple):
    """Evidence in a form that adds up over single samples.

    One sample's evidence is w (Σ gainsₖ uₖ vₖ − Σ penaltiesₖ vₖ² − cost), over variates k.
    """

    gains: Array
    penalties: Array
    cost: float

    @property
    def response_gain(self) -> float:
        """The β of u = β v + noise, for which this is a log-likelihood ratio with no cost."""
        return float(2 * self.penalties.sum() / self.gains.sum())

    def of(self, u: Array, w: Array, v: Array) -> Array:
        """Return each candidate's evidence over some samples, without the cost that all share."""
        agreement = np.einsum("tk,tkn->tn", u * self.gains, v)
        penalty = np.einsum("k,tkn->tn", self.penalties, v * v)
        return w @ (agreement - penalty)


class _SummingRule(ABC):
    @abstractmethod
    def check(self, n_variates: int) -> None:
        """Raise an error unless the rule suits `n_variates` variates."""

    @abstractmethod
    def new_sums(self, n_candidates: int) -> Array:
        """Return zeroed running sums for `n_candidates` candidates."""

    @abstractmethod
    def add(self, sums: Array, u: Array, w: Array, v: Array) -> None:
        """Add samples to the sums."""

    @abstractmethod
    def score(self, now: Array, before: Array, scores: Array, power: Array) -> float:
        """Fill in each candidate's score and power between two moments. Return Σw."""

    @abstractmethod
    def totals(self, scores: Any, count: float) -> Any:
        """Return the scores of `count` samples in a form that grows in proportion to time."""

    def slide(
        self,
        sums: Array,
        u: Array,
        w: Array,
        v: Array,
        before: Array,
        copy: Array,
        scores: Array,
        power: Array,
    ) -> float:
        """Add, score, and then write the sums to `copy`, which may be `before` or SKIP."""
        self.add(sums, u, w, v)
        count = self.score(sums, before, scores, power)
        if len(copy):
            copy[:] = sums
        return count


class _OnePassRule(_SummingRule):
    """A rule whose `slide` is one compiled loop. `add` and `score` call it with steps left out."""

    def add(self, sums: Array, u: Array, w: Array, v: Array) -> None:
        self.slide(sums, u, w, v, SKIP, SKIP, SKIP, SKIP)

    def score(self, now: Array, before: Array, scores: Array, power: Array) -> float:
        no_u = np.empty((0, 1), np.float32)
        no_w = np.empty(0, np.float32)
        no_v = np.empty((0, 1, len(scores)), np.float32)
        return self.slide(now, no_u, no_w, no_v, before, SKIP, scores, power)


@dataclass(frozen=True, eq=False)
class Correlation(_OnePassRule):
    """score = Σ sharesₖ rₖ, where rₖ is the weighted Pearson correlation of uₖ with vₖ.

    The shares add up to 1. Variates are expected to have a variance of about 1.
    """

    shares: Array

    def check(self, n_variates: int) -> None:
        require(self.shares.shape == (n_variates,), "the score rule has the wrong shape")

    def new_sums(self, n_candidates: int) -> Array:
        n_variates = len(self.shares)
        return running_sums.new_sums(n_variates, 3 * n_variates, n_candidates)

    def slide(
        self,
        sums: Array,
        u: Array,
        w: Array,
        v: Array,
        before: Array,
        copy: Array,
        scores: Array,
        power: Array,
    ) -> float:
        return running_sums.correlate(sums, u, w, v, before, copy, self.shares, scores, power)

    def totals(self, scores: Any, count: float) -> Any:
        return scores * count

    def linear(self, slope: float, cost: float) -> LinearEvidence:
        """Return slope × total − cost × samples for one sample. Silence costs nothing."""
        return LinearEvidence(slope * self.shares, cost * self.shares, 0.0)


@dataclass(frozen=True, eq=False)
class Likelihood(_OnePassRule):
    """score = Σ w (u·v − |v|²/2): the log-likelihood ratio of u = v + noise against u = noise.

    The noise is white, with unit variance. `powers` holds the usual variance of each vₖ.
    """

    powers: Array

    def check(self, n_variates: int) -> None:
        require(self.powers.shape == (n_variates,), "the score rule has the wrong shape")
        require(self.powers.sum() > 0, "the predicted response has no power")

    def new_sums(self, n_candidates: int) -> Array:
        return running_sums.new_sums(0, 2, n_candidates)

    def slide(
        self,
        sums: Array,
        u: Array,
        w: Array,
        v: Array,
        before: Array,
        copy: Array,
        scores: Array,
        power: Array,
    ) -> float:
        return running_sums.likelihood(sums, u, w, v, before, copy, self.powers, scores, power)

    def totals(self, scores: Any, count: float) -> Any:
        return scores

    def linear(self, slope: float, cost: float) -> LinearEvidence:
        """Return slope × total − cost × samples for one sample."""
        gains = np.full(len(self.powers), slope)
        return LinearEvidence(gains, gains / 2, cost)


@dataclass(frozen=True, eq=False)
class Median(_SummingRule):
    """score = the median, over groups of variates, of the largest correlation in each group.

    The variates are groups × clusters × dimensions. With several clusters, the last dimension of
    the speech is 1 while its cluster holds, and only the cluster that holds longest in a window
    counts. With `needs_majority`, a group is left out unless that is over half the window. A brain
    variate that is always 0 is a blank. `shares` weighs the variates where a mean is needed.
    """

    shares: Array
    n_groups: int
    n_clusters: int = 1
    needs_majority: bool = False

    def check(self, n_variates: int) -> None:
        problem = "the score rule has the wrong shape"
        require(min(self.n_groups, self.n_clusters) > 0, problem)
        require(self.shares.shape == (n_variates,), problem)
        require(n_variates % (self.n_groups * self.n_clusters) == 0, problem)

    def new_sums(self, n_candidates: int) -> Array:
        return Correlation(self.shares).new_sums(n_candidates)

    def add(self, sums: Array, u: Array, w: Array, v: Array) -> None:
        Correlation(self.shares).add(sums, u, w, v)

    def score(self, now: Array, before: Array, scores: Array, power: Array) -> float:
        n_candidates = len(scores)
        r, means, variances = np.empty((3, len(self.shares), n_candidates))
        count = running_sums.each_correlation(now, before, r, means, variances)

        shape = (self.n_groups, self.n_clusters, -1, n_candidates)
        largest = r.reshape(shape).max(axis=2)  # groups × clusters × candidates
        time_held = means.reshape(shape)[:, :, -1]
        dominant = time_held.argmax(axis=1, keepdims=True)
        of_group = np.take_along_axis(largest, dominant, axis=1)[:, 0]
        of_group[of_group == running_sums.BLANK] = 0
        if self.needs_majority:
            is_counted = time_held.max(axis=1) > 0.5  # groups × candidates
            scores[:] = 0
            has_any = is_counted.any(axis=0)
            counted = np.where(is_counted, of_group, np.nan)[:, has_any]
            scores[has_any] = np.nanmedian(counted, axis=0)
        else:
            scores[:] = np.median(of_group, axis=0)
        power[:] = self.shares @ variances
        return count

    def totals(self, scores: Any, count: float) -> Any:
        return scores * count


@dataclass(frozen=True, eq=False)
class Pattern(_SummingRule):
    """score = cos(u, v) − `threshold`, with the cosine across variates at a candidate's onset.

    This serves features that do not vary in time, and are 0 after the candidate's first sample. The
    threshold is the cosine that is as likely for matched as for mismatched speech, so that scores
    add up over repeats. The sums are Σw, and then each candidate's score.
    """

    threshold: float

    def check(self, n_variates: int) -> None:
        require(abs(self.threshold) < 100, "the score rule is out of range")

    def new_sums(self, n_candidates: int) -> Array:
        return np.zeros(1 + n_candidates)

    def add(self, sums: Array, u: Array, w: Array, v: Array) -> None:
        sums[0] += w.sum()
        is_onset = v.any(axis=(1, 2))
        for t in np.flatnonzero(is_onset & (w > 0)):
            norms = np.linalg.norm(u[t]) * np.linalg.norm(v[t], axis=0)
            cosines = u[t] @ v[t] / (norms + 1e-30)
            sums[1:] += cosines - self.threshold

    def score(self, now: Array, before: Array, scores: Array, power: Array) -> float:
        scores[:] = now[1:] - before[1:]
        power[:] = 1
        return now[0] - before[0]

    def totals(self, scores: Any, count: float) -> Any:
        return scores


Rule: TypeAlias = Correlation | Likelihood | Median | Pattern
