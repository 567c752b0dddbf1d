"""Adapting a trained model's last stage, from signal whose speech is known or identified."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rtdecode.decoding.brain_filter import BrainFilter
from rtdecode.decoding.events import AdaptedEvent, EventCallback
from rtdecode.decoding.learning.adaptation import MEMORIES, Adaptation
from rtdecode.decoding.learning.learner import Learner, Swap
from rtdecode.decoding.trials.onset import Presentation
from rtdecode.decoding.trials.scorer import Hop
from rtdecode.models.model import Model
from rtdecode.support.arrays import Array

# All in seconds of signal.
REFIT_EVERY = 10.0
REFIT_TIME = 2.0  # from the start of a refit to the swap
PATIENCE = 60.0  # for which signal waits for its speech to be identified


@dataclass(frozen=True, eq=False)
class _Block:
    """One hop: the last stage's input z, its weights, and every candidate's variates."""

    trial: Presentation
    ends_at: float
    z: Array
    w: Array
    v: Array


class Adapter(Learner[Adaptation]):
    """`mode` is "known", or "confident" to trust the decoder's own answers too."""

    def __init__(
        self, model: Model, mode: str, executor: Executor | None, emit: EventCallback
    ) -> None:
        super().__init__(model.rate, executor, emit)
        self._model = model
        self._adaptation = Adaptation.start(model)
        self._trusts_answers = mode == "confident"

    def attach(self, brain_filter: BrainFilter) -> None:
        super().attach(brain_filter)
        brain_filter.keep_inputs()
        self._blocks: list[_Block] = []

    def collect(self, hop: Hop) -> None:
        """Keep a hop, if its speech is known or may yet be identified."""
        inputs = self._brain_filter.inputs
        assert inputs is not None
        if self._trusts_answers or hop.trial.heard is not None:
            z, w = inputs.read(hop.position, hop.clock_ratio, len(hop.v))
            self._blocks.append(_Block(hop.trial, hop.ends_at, z, w, hop.v))

    def _pace(self) -> tuple[float, float]:
        return REFIT_EVERY, REFIT_TIME

    def _refit_of(self, until: float) -> Callable[[], Adaptation] | None:
        labelled = self._take_labelled(until)
        if not labelled:
            return None
        return partial(self._adaptation.after, *map(np.concatenate, zip(*labelled, strict=True)))

    def _take_labelled(self, until: float) -> list[tuple[Array, Array, Array]]:
        """Return z, w and the heard v of each block whose speech was known by `until`."""
        labelled = []
        waiting = []
        for block in self._blocks:
            if block.ends_at > block.trial.cut_at + 0.5 / self._rate:
                continue  # decoded before a late marker told that the trial was over
            heard = self._heard_in(block.trial, until)
            if heard is not None and block.ends_at <= until:
                labelled.append((block.z, block.w, block.v[:, :, block.trial.names.index(heard)]))
            elif block.ends_at > until - PATIENCE:
                waiting.append(block)
        self._blocks = waiting
        return labelled

    def _heard_in(self, trial: Presentation, until: float) -> str | None:
        if trial.heard is not None:
            return trial.heard
        was_identified = trial.identified_at <= min(until, trial.cut_at)
        return trial.identified if self._trusts_answers and was_identified else None

    def _take(self, result: Adaptation) -> Swap | None:
        choice = result.choice
        stays_trained = self._adaptation.choice == 0 and choice == 0
        self._adaptation = result
        if stays_trained:
            return None
        memory = MEMORIES[choice - 1] if choice else None
        advantage = round(float(result.leads[choice]), 2)
        self._emit_now(AdaptedEvent(memory=memory, advantage=advantage))
        return Swap(replace(self._model, brain=(*self._model.brain[:-1], result.stage)))
