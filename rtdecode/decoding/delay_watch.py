"""Warning, in a run that trusts its onsets, when the brain clearly favours another delay."""

from collections import deque
from typing import NamedTuple

import numpy as np

from rtdecode.decoding.delay import LONGEST_STEP, NEAR, DelayGrid
from rtdecode.decoding.delay_tracker import SURE, DelayTracker
from rtdecode.decoding.events import Event, EventCallback
from rtdecode.decoding.history import History
from rtdecode.decoding.onset import Presentation
from rtdecode.models.model import INTERPOLATION_REACH, Model
from rtdecode.support.arrays import Array

REACH = 0.5  # seconds either way
GRID = 64.0  # delays a second
RULED_OUT = 1e-3  # the probability of being on time, below which there is a warning
NOTABLE = 0.03  # seconds; a listener's own latency may differ by less from that of training
MAX_CANDIDATES = 100  # with more, only trials whose speech is known are looked at


class _Stretch(NamedTuple):
    trial: Presentation
    position: float
    pace: float
    hops: list[Array]  # the speech's variates


class DelayWatch:
    """Look at hops once they are decided and the signal has gone on, so no decision waits."""

    def __init__(self, model: Model, emit: EventCallback) -> None:
        self._tracker = DelayTracker(DelayGrid(model, REACH, GRID))
        self._emit = emit
        self._rate = model.rate
        self._waiting: deque[_Stretch] = deque()
        self._trial: Presentation | None = None
        self._warned_of = 0.0

    def take(
        self, variates: History, trial: Presentation, position: float, pace: float, v: Array
    ) -> None:
        """Take a hop's speech variates, which were compared with `variates` from `position` on."""
        if trial.heard is not None and not trial.talkers:
            v = v[:, :, [trial.names.index(trial.heard)]]
        elif v.shape[2] > MAX_CANDIDATES:
            return
        last = self._waiting[-1] if self._waiting else None
        if last and last.trial is trial and position < last.position + LONGEST_STEP * self._rate:
            last.hops.append(v)
        else:
            self._waiting.append(_Stretch(trial, position, pace, [v]))

        margin = self._tracker.grid.n_reach + self._tracker.centre + INTERPOLATION_REACH + 1
        while len(self._waiting) > 1 and self._waiting[1].position + margin < position:
            self._look_at(self._waiting.popleft(), variates, position / self._rate)

    def _look_at(self, stretch: _Stretch, variates: History, now: float) -> None:
        v = np.concatenate(stretch.hops)
        if stretch.trial is not self._trial:
            self._trial = stretch.trial
            self._tracker.begin_trial(v.shape[2], None)
        self._tracker.update(variates, stretch.position, stretch.pace, v)
        delay, probability, on_time = self._tracker.estimate()
        is_clear = on_time < RULED_OUT and probability >= SURE and abs(delay) >= NOTABLE
        if is_clear and (not self._warned_of or abs(delay - self._warned_of) > 5 * NEAR):
            self._warned_of = delay
            message = (
                f"By the brain's response, the sound comes {1000 * abs(delay):.0f} ms "
                f"{'later' if delay > 0 else 'earlier'} than the model expects, which costs "
                f"accuracy. Add {delay:.3f} to --onset-delay, or give --track-delay {REACH:g}."
            )
            self._emit(Event("warning", signal_time=round(now, 6), message=message))
