"""Adapting the model during a run, on a schedule that a replay repeats exactly."""

from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace

import numpy as np

from rtdecode.decoding.brain_filter import BrainFilter
from rtdecode.decoding.events import Event, EventCallback
from rtdecode.decoding.learning.adaptation import MEMORIES, Adaptation
from rtdecode.decoding.trials.onset import Presentation
from rtdecode.decoding.trials.scorer import Hop
from rtdecode.models.model import Model
from rtdecode.support.arrays import Array

# All in seconds of signal.
REFIT_EVERY = 10.0
SETTLED = 4.0  # a refit uses nothing newer, so that a late marker cannot change it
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


class Adapter:
    """Gather signal whose speech is known, refit elsewhere, and swap at a sample fixed beforehand.

    If a refit is not ready by then, decoding waits for it.

    Attributes
    ----------
    model : Model
        With the filter in use.
    due : int
        The sample, at the model's rate, at which `step` is to be called next.
    """

    def __init__(
        self, model: Model, mode: str, executor: Executor | None, emit: EventCallback
    ) -> None:
        self.model = model
        self._adaptation = Adaptation.start(model)
        self._trusts_answers = mode == "confident"
        self._executor = executor
        self._emit = emit

    def attach(self, brain_filter: BrainFilter) -> None:
        """Begin on a new signal, keeping what was learnt."""
        self._brain_filter = brain_filter
        self._refit_number = 1
        self._blocks: list[_Block] = []
        self._job: Future[Adaptation] | None = None
        self.due = round(REFIT_EVERY * self.model.rate)

    def collect(self, hop: Hop) -> None:
        """Keep a hop, if its speech is known or may yet be identified."""
        inputs = self._brain_filter.inputs
        assert inputs is not None
        if self._trusts_answers or hop.trial.heard is not None:
            z, w = inputs.read(hop.position, hop.clock_ratio, len(hop.v))
            self._blocks.append(_Block(hop.trial, hop.ends_at, z, w, hop.v))

    def step(self) -> None:
        """Do what is due: start a refit, or swap its result in."""
        began = self._refit_number * REFIT_EVERY
        if self._job is None:
            self._job = self._start_refit(until=began - SETTLED)
            if self._job is not None:
                self.due = round((began + REFIT_TIME) * self.model.rate)
                return
        else:
            self._swap(self._job.result())
            self._job = None
        self._refit_number += 1
        self.due = round((began + REFIT_EVERY) * self.model.rate)

    def _start_refit(self, until: float) -> Future[Adaptation] | None:
        labelled = self._take_labelled(until)
        if not labelled:
            return None
        z, w, v = map(np.concatenate, zip(*labelled, strict=True))
        if self._executor is not None:
            return self._executor.submit(self._adaptation.after, z, w, v)
        job: Future[Adaptation] = Future()
        job.set_result(self._adaptation.after(z, w, v))
        return job

    def _take_labelled(self, until: float) -> list[tuple[Array, Array, Array]]:
        """Return z, w and the heard v of each block whose speech was known by `until`."""
        labelled = []
        waiting = []
        for block in self._blocks:
            if block.ends_at > block.trial.cut_at + 0.5 / self.model.rate:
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

    def _swap(self, adaptation: Adaptation) -> None:
        stays_trained = self._adaptation.choice == 0 and adaptation.choice == 0
        self._adaptation = adaptation
        if stays_trained:
            return
        self._brain_filter.swap(adaptation.stage)
        self.model = replace(self.model, brain=(*self.model.brain[:-1], adaptation.stage))
        choice = adaptation.choice
        self._emit(
            Event(
                "adapted",
                signal_time=round(self._brain_filter.variates.n / self.model.rate, 6),
                memory=MEMORIES[choice - 1] if choice else None,
                advantage=round(float(adaptation.leads[choice]), 2),
            )
        )
