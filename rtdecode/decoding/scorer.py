"""Scoring the sliding decision window on running sums, and the evidence since the onset."""

import math
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtdecode.decoding.filters import History
from rtdecode.decoding.onset import LiveTrial
from rtdecode.dsp.jit import aligned_zeros
from rtdecode.models.model import Model
from rtdecode.models.rules import SKIP, Rule
from rtdecode.models.running_sums import demote_silent
from rtdecode.models.talkers import against_rest
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.options import check_positive

SHORTEST_WINDOW = 4  # samples
SHORTEST_HOP = 1e-3  # seconds


# A window's scores, the slope and offset that turn them into evidence, and the window's coverage.
Scores = tuple[Array, float, float, float]


class SlidingWindow:
    """Score the decision window, the last `window` seconds, at every step of `hop` seconds.

    One running total holds everything since the start, and a snapshot of it is kept wherever a
    later window will begin. A window's sums are the total minus its snapshot. The rounding errors
    from before the window are the same in both and cancel exactly, so nothing drifts, and a step
    costs the same for any window.

    Attributes
    ----------
    rule : Rule
    n_candidates : int
    n_hops, n_samples : int
        Since the trial began.
    """

    def __init__(
        self, rule: Rule, n_candidates: int, rate: float, window: float, hop: float
    ) -> None:
        window = check_positive("window", window)
        hop = check_positive("hop", hop)
        shortest = SHORTEST_WINDOW / rate
        if not shortest <= window <= limits.WINDOW:
            raise InputError(f"window must be {shortest:g} to {limits.WINDOW:g} s, not {window:g}.")
        if not SHORTEST_HOP <= hop <= limits.WINDOW:
            raise InputError(f"hop must be {SHORTEST_HOP:g} to {limits.WINDOW:g} s, not {hop:g}.")
        self.n_candidates = n_candidates
        self.rule = rule
        self._hop_samples = hop * rate
        self._window_samples = window * rate
        # Until this hop, a window is all that has been heard since the onset.
        self._first_sliding_hop = math.floor(window / hop + 1e-9) + 1
        self._power = np.empty(n_candidates)

        self._total = rule.new_sums(n_candidates)
        self._no_sums = self._total.copy()
        self._at_onset = self._total.copy()
        n_snapshots = math.ceil((window + 1 / rate) / hop) + 2
        limits.check_memory(
            f"A {window:g} s window every {hop:g} s for {n_candidates:,} candidates",
            n_snapshots * self._total.nbytes,
            "Use a longer hop.",
        )
        self._spare = list(aligned_zeros(n_snapshots, len(self._total), np.float64))
        self._snapshots: deque[tuple[int, Array]] = deque()  # a window's start, and the total then
        self.restart(keep_total=False)

    def restart(self, keep_total: bool) -> None:
        """Begin a trial. With `keep_total`, `score_all` also counts the earlier ones."""
        if not keep_total:
            self._total[:] = 0
        self._at_onset[:] = self._total
        self._spare += [snapshot for _, snapshot in self._snapshots]
        self._snapshots.clear()
        self.n_hops = 0
        self.n_samples = 0
        # The next window that lacks a snapshot, and the sample at which it begins.
        self._snapshot_hop = self._first_sliding_hop
        self._snapshot_at = self._start(self._snapshot_hop)

    def end(self, n_hops: int) -> int:
        """Return the number of samples before the end of a window."""
        return math.ceil(n_hops * self._hop_samples - 1e-6)

    def step(self, u: Array, w: Array, v: Array) -> tuple[Array, float, int]:
        """Add the samples up to the next window's end; return its scores, Σw and length."""
        total = self._total
        added = self.n_samples
        stop = added + len(u)
        self.n_hops += 1
        self.n_samples = stop

        while self._snapshot_at < stop:  # a later window begins within these samples
            n_before = self._snapshot_at - added
            if n_before:
                self.rule.add(total, u[:n_before], w[:n_before], v[:n_before])
                u = u[n_before:]
                w = w[n_before:]
                v = v[n_before:]
                added += n_before
            self._new_snapshot()[:] = total

        if self.n_hops < self._first_sliding_hop:
            start = 0
            before = self._at_onset
        else:
            start, before = self._snapshots.popleft()
            self._spare.append(before)
        snapshot = self._new_snapshot() if self._snapshot_at == stop else SKIP
        scores = np.empty(self.n_candidates)
        count = self.rule.slide(total, u, w, v, before, snapshot, scores, self._power)
        demote_silent(scores, self._power)

        while self._snapshot_at == stop:  # with a hop shorter than a sample, several begin here
            self._new_snapshot()[:] = total
        return scores, count, stop - start

    @property
    def length(self) -> int:
        """The samples in the latest window."""
        return self.n_samples - self._start(self.n_hops)

    def score_all(self) -> tuple[Array, float]:
        """Return the scores and Σw of everything so far, each sample counted once."""
        scores = np.empty(self.n_candidates)
        count = self.rule.score(self._total, self._no_sums, scores, self._power)
        demote_silent(scores, self._power)
        return scores, count

    def demote_silent(self, scores: Array) -> None:
        """Rank last, in other `scores`, the candidates that were silent in what was last scored."""
        demote_silent(scores, self._power)

    def _start(self, n_hops: int) -> int:
        return max(math.ceil(n_hops * self._hop_samples - self._window_samples - 1e-6), 0)

    def _new_snapshot(self) -> Array:
        """Return the array for the total at the start of the next window that lacks one."""
        snapshot = self._spare.pop()  # the one last read, which is still in the cache
        self._snapshots.append((self._snapshot_at, snapshot))
        self._snapshot_hop += 1
        self._snapshot_at = self._start(self._snapshot_hop)
        return snapshot


@dataclass(slots=True, eq=False)
class Hop:
    """One step (hop): the samples from the end of one decision window to the end of the next.

    Attributes
    ----------
    trial : LiveTrial
    start : int
        The samples of the speech since the onset.
    on_time, position : float
        Where the response to its first sample lies among the brain variates, in samples: if the
        sound is on time, and with the delay that the scorer believes in.
    clock_ratio : float
        The samples of the brain variates for each sample of the speech.
    ends_at : float
        In seconds of the signal.
    u, w, v : array
        The brain's variates, their weights and the candidates' variates, as the rules take them.
    hypotheses : array or None
        If the candidates are talkers, the expected variates of `models.talkers`.
    """

    trial: LiveTrial
    start: int
    on_time: float
    position: float
    clock_ratio: float
    ends_at: float
    u: Array
    w: Array
    v: Array
    hypotheses: Array | None = None


class DelayNews(NamedTuple):
    """A new or changed estimate of the sound's delay, for a `delay` event."""

    delay: float  # seconds
    probability: float


class Scorer(ABC):
    """Score one trial after another, in windows of `window` seconds that are `hop` seconds apart.

    Attributes
    ----------
    window : SlidingWindow
        Of the present trial.
    delay : float
        The samples by which the sound is thought to be later than its onset says.
    """

    delay = 0.0

    def __init__(self, model: Model, n_candidates: int, window: float, hop: float) -> None:
        self._model = model
        self._lengths = window, hop
        self.window = SlidingWindow(model.rule, n_candidates, model.rate, window, hop)

    @abstractmethod
    def begin_signal(self, variates: History) -> None:
        """Read these brain variates from now on, and forget what was known of the sound's delay."""

    def swap(self, model: Model) -> None:
        """Go on with another model, whose rule is of the same kind and keeps the same sums."""
        self._model = model
        self.window.rule = model.rule

    def begin_trial(self, n_candidates: int, heard: int | None, is_pooled: bool) -> None:
        """Begin at an onset. If the trial `is_pooled`, the evidence before it goes on counting."""
        if n_candidates != self.window.n_candidates:
            model = self._model
            self.window = SlidingWindow(model.rule, n_candidates, model.rate, *self._lengths)
        self.window.restart(keep_total=is_pooled)

    @abstractmethod
    def step(self, hop: Hop) -> Scores:
        """Take the next hop, and score the window that ends with it."""

    @abstractmethod
    def talker_evidence(self, hop: Hop, hypotheses: Array) -> Array:
        """Return each talker's evidence against rest, in the hop that was last taken."""

    @abstractmethod
    def evidence_since_onset(self) -> Array:
        """Return each candidate's evidence so far, with every sample counted once."""

    def n_ahead(self, clock_ratio: float) -> float:
        """Return the samples by which the next step reads the brain variates beyond its hop."""
        return 0.0

    def news(self) -> DelayNews | None:
        """Return the sound's delay, if it has just become sure or has changed."""
        return None


class OnsetScorer(Scorer):
    """Trust that the sound comes when its onset says, and score by the model's own rule."""

    def begin_signal(self, variates: History) -> None:
        """Do nothing, as each hop brings all that is needed."""

    def step(self, hop: Hop) -> Scores:
        model = self._model
        scores, count, length = self.window.step(hop.u, hop.w, hop.v)
        slope_of_totals, offset = model.calibration.line(count, model.rate)
        slope = model.rule.totals(slope_of_totals, count)
        return scores, slope, offset, count / length

    def talker_evidence(self, hop: Hop, hypotheses: Array) -> Array:
        return against_rest(self._model.talker_evidence.of(hop.u, hop.w, hypotheses))

    def evidence_since_onset(self) -> Array:
        scores, count = self.window.score_all()
        return self._model.evidence(scores, count)
