"""Tracking the sound's delay through a run: to score candidates by it, or to warn of it."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from rtdecode.decoding.delay_model import (
    JUMP_AT_ONSET,
    LONGEST_STEP,
    NEAR,
    DelayBeliefs,
    DelayEstimate,
    DelayGrid,
)
from rtdecode.decoding.events import EventCallback, WarningEvent
from rtdecode.decoding.filters import History
from rtdecode.decoding.onset import LiveTrial
from rtdecode.decoding.scorer import DelayNews, Hop, Scorer, Scores
from rtdecode.decoding.summed_evidence import SummedEvidence
from rtdecode.models.base import INTERPOLATION_AHEAD
from rtdecode.models.model import Model
from rtdecode.models.talkers import against_rest
from rtdecode.support.arrays import Array

SURE = 0.9  # the probability from which a delay is reported, and the grid may follow it
# Clocks drift during a long trial, and the next onset undoes that. So the next trial starts from
# the belief as it was after this many seconds.
CARRIED_SECONDS = 60.0

NOTABLE_CHANGE = 0.008  # seconds by which the delay must move to be reported again

# For `DelayWatch`.
MAX_DELAY = 0.5  # seconds either way
GRID = 64.0  # delays a second
RULED_OUT = 1e-3  # the probability of being on time, below which there is a warning
NOTABLE = 0.03  # seconds; a listener's own latency may differ by less from that of training
MAX_CANDIDATES = 100  # with more, only trials whose speech is known are judged


class DelayTracker:
    """The belief about the delay over a run's trials.

    Where a trial's true speech is known, that sharpens the belief which the next trial starts from.
    It never enters the trial's own evidence.

    Attributes
    ----------
    centre : int
        The samples by which the grid has followed a drift within this trial.
    """

    def __init__(self, grid: DelayGrid) -> None:
        self.grid = grid
        self._carried = grid.prior
        self._longest_step = math.ceil(LONGEST_STEP * grid.rate)
        self.begin_trial(1, None)

    def begin_trial(self, n_candidates: int, heard: int | None) -> None:
        """Start a trial from the belief carried over. `heard` is the true candidate, if known."""
        start = (1 - JUMP_AT_ONSET) * self._carried + JUMP_AT_ONSET * self.grid.prior
        self._beliefs = DelayBeliefs(self.grid, start, n_candidates)
        self._heard = heard
        self._if_heard = DelayBeliefs(self.grid, start, 1)
        self._n_samples = 0
        self.centre = 0

    def update(self, variates: History, position: float, clock_ratio: float, v: Array) -> Array:
        """Update the belief, and return each candidate's evidence.

        The response to the speech variates `v` is due at `position` if the sound is on time.
        """
        total = np.zeros(v.shape[2])
        for start in range(0, len(v), self._longest_step):
            block = v[start : start + self._longest_step]
            due_at = position + (start + self.centre) * clock_ratio
            evidence = self.grid.evidence(variates, due_at, clock_ratio, block)
            self._n_samples += len(block)
            is_opening = self._n_samples <= CARRIED_SECONDS * self.grid.rate
            if is_opening and self._heard is not None:
                self._if_heard.update(evidence[:, [self._heard]], len(block))
            total += self._beliefs.update(evidence, len(block))
            if is_opening:
                self._carried = (self._beliefs if self._heard is None else self._if_heard).overall
        if self._n_samples > CARRIED_SECONDS * self.grid.rate:
            self._follow_drift()
        return total

    def estimate(self) -> DelayEstimate:
        """Return the delay's estimate, including any drift that the grid has followed."""
        estimate = self._beliefs.estimate()
        if not self.centre:
            return estimate
        seconds = estimate.seconds + self.centre / self.grid.rate
        return DelayEstimate(seconds, estimate.probability, on_time=0.0)

    def _follow_drift(self) -> None:
        """Move the grid by a sample, if the delay is sure and has got halfway to its edge."""
        estimate = self._beliefs.estimate()
        if estimate.probability >= SURE and abs(estimate.seconds) > self.grid.delays[-1] / 2:
            direction = 1 if estimate.seconds > 0 else -1
            self.centre += direction
            self._beliefs.move(direction * self.grid.per_sample)


class DelayScorer(Scorer):
    """Score by the log-likelihood ratio, marginalised over delays of up to `max_delay` seconds.

    The sliding window gives only its coverage, and which candidates were silent in it.
    """

    def __init__(
        self, model: Model, n_candidates: int, window: float, hop: float, max_delay: float
    ) -> None:
        super().__init__(model, n_candidates, window, hop)
        self._grid = DelayGrid(model, max_delay)
        self._talker_grid = DelayGrid(model, max_delay, evidence=model.talker_evidence)

    def begin_signal(self, variates: History) -> None:
        self._variates = variates
        self._tracker = DelayTracker(self._grid)
        self._talker_tracker = DelayTracker(self._talker_grid)  # of the hypotheses about talkers
        self._reported: float | None = None
        self._sums = SummedEvidence(self._model, 0)

    def begin_trial(self, n_candidates: int, heard: int | None, is_pooled: bool) -> None:
        super().begin_trial(n_candidates, heard, is_pooled)
        self._tracker.begin_trial(n_candidates, heard)
        self._talker_tracker.begin_trial(n_candidates + 1, heard)
        self._take_estimate()
        if not is_pooled or self._sums.n_candidates != n_candidates:
            self._sums = SummedEvidence(self._model, n_candidates)

    def step(self, hop: Hop) -> Scores:
        of_hop = self._tracker.update(self._variates, hop.on_time, hop.clock_ratio, hop.v)
        self._sums.add(of_hop, len(hop.v))
        self._take_estimate()
        _, count, length = self.window.step(hop.u, hop.w, hop.v)
        evidence = self._sums.of_last(length)
        self.window.demote_silent(evidence)
        return evidence, 1.0, 0.0, count / length

    def talker_evidence(self, hop: Hop, hypotheses: Array) -> Array:
        tracker = self._talker_tracker
        return against_rest(
            tracker.update(self._variates, hop.on_time, hop.clock_ratio, hypotheses)
        )

    def evidence_since_onset(self) -> Array:
        evidence = self._sums.of_all()
        self.window.score_all()
        self.window.demote_silent(evidence)
        return evidence

    def n_ahead(self, clock_ratio: float) -> float:
        centre = max(self._tracker.centre, self._talker_tracker.centre)
        latest_delay = centre + self._grid.n_each_way
        return latest_delay * clock_ratio + 0.5  # the grid also reads between the samples

    def news(self) -> DelayNews | None:
        delay, probability, _ = self._estimate
        has_moved = self._reported is None or abs(delay - self._reported) > NOTABLE_CHANGE
        if probability < SURE or not has_moved:
            return None
        self._reported = delay
        return DelayNews(round(delay, 4), probability)

    def _take_estimate(self) -> None:
        self._estimate = self._tracker.estimate()
        self.delay = self._estimate.seconds * self._model.rate


class _PendingHops(NamedTuple):
    trial: LiveTrial
    position: float
    clock_ratio: float
    hops: list[Array]  # the speech's variates


class DelayWatch:
    """Warn if the brain's response shows that the sound comes earlier or later than its onset says.

    Hops are judged once they are decided and the signal has gone on, so that no decision waits.
    """

    def __init__(self, model: Model, variates: History, emit: EventCallback) -> None:
        self._tracker = DelayTracker(DelayGrid(model, MAX_DELAY, GRID))
        self._variates = variates
        self._emit = emit
        self._rate = model.rate
        self._waiting: deque[_PendingHops] = deque()
        self._trial: LiveTrial | None = None
        self._warned_of = 0.0

    def take(self, hop: Hop) -> None:
        """Take a hop that has been decided."""
        trial = hop.trial
        position = hop.position
        v = hop.v
        if trial.heard is not None and not trial.talkers:
            v = v[:, :, [trial.names.index(trial.heard)]]
        elif v.shape[2] > MAX_CANDIDATES:
            return
        last = self._waiting[-1] if self._waiting else None
        if last and last.trial is trial and position < last.position + LONGEST_STEP * self._rate:
            last.hops.append(v)
        else:
            self._waiting.append(_PendingHops(trial, position, hop.clock_ratio, [v]))

        margin = self._tracker.grid.n_each_way + self._tracker.centre + INTERPOLATION_AHEAD + 1
        while len(self._waiting) > 1 and self._waiting[1].position + margin < position:
            self._judge(self._waiting.popleft(), position / self._rate)

    def _judge(self, stretch: _PendingHops, now: float) -> None:
        v = np.concatenate(stretch.hops)
        if stretch.trial is not self._trial:
            self._trial = stretch.trial
            self._tracker.begin_trial(v.shape[2], None)
        self._tracker.update(self._variates, stretch.position, stretch.clock_ratio, v)
        delay, probability, on_time = self._tracker.estimate()
        is_clear = on_time < RULED_OUT and probability >= SURE and abs(delay) >= NOTABLE
        if is_clear and (not self._warned_of or abs(delay - self._warned_of) > 5 * NEAR):
            self._warned_of = delay
            message = (
                f"By the brain's response, the sound comes {1000 * abs(delay):.0f} ms "
                f"{'later' if delay > 0 else 'earlier'} than the model expects, which costs "
                f"accuracy. Add {delay:.3f} to --onset-delay, or give --track-delay {MAX_DELAY:g}."
            )
            self._emit(WarningEvent(signal_time=now, message=message))
