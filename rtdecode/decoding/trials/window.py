"""The sliding window, on running sums."""

import math
from collections import deque

import numpy as np

from rtdecode.dsp.jit import aligned_zeros
from rtdecode.models.rules import SKIP, Rule
from rtdecode.models.running_sums import demote_silent
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.options import check_positive

SHORTEST_WINDOW = 4  # samples
SHORTEST_HOP = 1e-3  # seconds


class SlidingWindow:
    """Score the last `window` seconds at every multiple of `hop`.

    One running total holds everything since the start, and a snapshot of it is kept wherever a
    later window will begin. A window's sums are the total less its snapshot. The rounding errors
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
