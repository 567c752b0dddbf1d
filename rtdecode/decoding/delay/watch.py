"""Warning, in a run that trusts its onsets, when the brain clearly favours another delay."""

from collections import deque
from typing import NamedTuple

import numpy as np

from rtdecode.decoding.delay.beliefs import LONGEST_STEP, NEAR, DelayGrid
from rtdecode.decoding.delay.tracker import SURE, DelayTracker
from rtdecode.decoding.events import EventCallback, WarningEvent
from rtdecode.decoding.history import History
from rtdecode.decoding.trials.onset import Presentation
from rtdecode.decoding.trials.scorer import Hop
from rtdecode.models.base import INTERPOLATION_AHEAD
from rtdecode.models.model import Model
from rtdecode.support.arrays import Array

MAX_DELAY = 0.5  # seconds either way
GRID = 64.0  # delays a second
RULED_OUT = 1e-3  # the probability of being on time, below which there is a warning
NOTABLE = 0.03  # seconds; a listener's own latency may differ by less from that of training
MAX_CANDIDATES = 100  # with more, only trials whose speech is known are judged


class _Waiting(NamedTuple):
    trial: Presentation
    position: float
    clock_ratio: float
    hops: list[Array]  # the speech's variates


class DelayWatch:
    """Judge hops once they are decided and the signal has gone on, so that no decision waits."""

    def __init__(self, model: Model, variates: History, emit: EventCallback) -> None:
        self._tracker = DelayTracker(DelayGrid(model, MAX_DELAY, GRID))
        self._variates = variates
        self._emit = emit
        self._rate = model.rate
        self._waiting: deque[_Waiting] = deque()
        self._trial: Presentation | None = None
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
            self._waiting.append(_Waiting(trial, position, hop.clock_ratio, [v]))

        margin = self._tracker.grid.n_each_way + self._tracker.centre + INTERPOLATION_AHEAD + 1
        while len(self._waiting) > 1 and self._waiting[1].position + margin < position:
            self._judge(self._waiting.popleft(), position / self._rate)

    def _judge(self, stretch: _Waiting, now: float) -> None:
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
