"""Training during a calibration, such that looking at the accuracy does not inflate it.

An accuracy varies by chance from one look to the next. Whoever stops when it is high enough tends
to stop at a lucky one. So a quarter of the speech is reserved, and no look trains or tests on it.
If the calibration is stopped early, its reported accuracy is that of the last look's model on the
reserved speech, which had no say in when to stop. The saved model is trained on everything.
"""

import os
import signal
import warnings
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import numpy as np

from rtdecode.align.options import OnsetOptions
from rtdecode.evaluation.folds import held_out_variates, training_parts
from rtdecode.files.options import TrialOptions
from rtdecode.files.recording import Recording
from rtdecode.files.trials import ReadTrials, trials_of
from rtdecode.models.model import Model
from rtdecode.models.train import train, validated_model, warn_if_at_chance
from rtdecode.models.training.folds import HeldOut
from rtdecode.models.training.options import MethodOptions
from rtdecode.models.training.quality import calibrate
from rtdecode.models.training.training_set import TrainingSet, read_training_set
from rtdecode.models.trial import Trial
from rtdecode.rig.spool import SoFar
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.progress import Progress
from rtdecode.support.workers import one_core

# In seconds of the distinct speech.
PERIOD = 24.0
RESERVED = (9.0, 15.0)  # of each period
LEAST_RESERVED = 10.0  # seconds of signal, before there is a look


@dataclass(frozen=True)
class Reserved:
    """The reserved speech, for speech indices at `rate` Hz."""

    rate: float

    def contains(self, speech_index: Array, margin: int = 0) -> Array:
        first, last = RESERVED
        within_period = speech_index / self.rate % PERIOD
        spare = margin / self.rate
        return (within_period >= first - spare) & (within_period < last + spare)


class Look(NamedTuple):
    """A model of all but the reserved speech so far, with its cross-validated quality."""

    model: Model
    seconds: float  # of trials, whether reserved or not
    seconds_reserved: float


@dataclass(frozen=True)
class Trainer:
    """How a calibration's signal becomes a model. It can be sent to another process."""

    trial_options: TrialOptions
    onset_options: OnsetOptions
    method: str
    method_options: MethodOptions

    def look(self, so_far: SoFar) -> Look | str:
        """Return a look, or why there is none yet."""
        try:
            with warnings.catch_warnings(), one_core():
                warnings.simplefilter("ignore")  # the final training gives them, once
                return self._look(self.trials(so_far.open()))
        except InputError as error:
            return str(error)

    def trials(self, recording: Recording) -> ReadTrials:
        options = self.trial_options
        return trials_of(recording, options.speech, options, self.onset_options)

    def final_model(self, trials: ReadTrials, stopped_at: Look | None) -> Model:
        """Train on all the trials. `stopped_at` is the last look, if the end was a choice."""
        with one_core():
            training = self._read(trials)
            model = validated_model(training, trials[0].sfreq, self.method, self.method_options)
            if stopped_at is not None:
                quality = _on_reserved_speech(stopped_at.model, training)
                model = replace(model, quality=quality)
        warn_if_at_chance(model)
        return model

    def _read(self, trials: ReadTrials) -> TrainingSet:
        return read_training_set(trials, self.method_options, Progress("", False))

    def _look(self, trials: ReadTrials) -> Look | str:
        training = self._read(trials)
        rate = training.rate
        speech_index = training.speech_index
        seconds_reserved = np.count_nonzero(Reserved(rate).contains(speech_index)) / rate
        if seconds_reserved < LEAST_RESERVED:
            return "There is too little speech so far."
        unreserved = replace(training, trials=training_parts(training.trials, Reserved(rate), rate))
        model = validated_model(unreserved, trials[0].sfreq, self.method, self.method_options)
        return Look(model, len(speech_index) / rate, seconds_reserved)


def _on_reserved_speech(model: Model, training: TrainingSet) -> dict[str, float | None]:
    """Return the quality of a look's model on speech that no look has seen."""
    reserved = [Reserved(training.rate)] * len(training.trials)
    variates = held_out_variates(model, training.trials, reserved)
    assert variates is not None  # a look waits until there is some
    all_speech = variates.all_speech
    held_out = HeldOut(
        u=variates.u,
        w=variates.w,
        v=variates.v,
        speech_index=variates.speech_index,
        all_v=all_speech,
        all_speech_index=np.arange(len(all_speech)),
        rule=model.rule,
    )
    return asdict(calibrate([held_out], training.rate).quality)


def start_worker() -> None:
    """Make this the process for looks: behind the sound, deaf to Ctrl-C, and with all compiled."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(10)
    rng = np.random.default_rng(0)
    noise = Trial(rng.standard_normal((2000, 4), np.float32), rng.random(2000), sfreq=100.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        train([noise], progress=False)
