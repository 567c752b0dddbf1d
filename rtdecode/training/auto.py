"""The model "auto": a blank or group model to start a run with, and its refits during the run."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from rtdecode.dsp.fir import Fir
from rtdecode.dsp.interpolation import Interpolation
from rtdecode.models.model import Model, check_model, load_model
from rtdecode.models.probabilities import Calibration
from rtdecode.models.record import SensorResponse, TrainingRecord
from rtdecode.models.rules import Likelihood
from rtdecode.speech.envelope import EnvelopeFeatures
from rtdecode.support.arrays import Array
from rtdecode.support.display import Progress
from rtdecode.support.errors import InputError
from rtdecode.training.options import MethodOptions
from rtdecode.training.registry import method_options
from rtdecode.training.resampling import ResampledTrial, Sensors, with_speech_indices
from rtdecode.training.train import fit_quietly
from rtdecode.training.training_set import TrainingSet

AUTO = "auto"
METHOD = "matched"
NO_EVIDENCE = Calibration(slope=1e-9, cost=0.0, tempering=0.0)


@dataclass(frozen=True)
class Auto:
    """The settings for learning a listener's model during a run, from nothing or from a `prior`.

    Attributes
    ----------
    prior : Model or None
    picks, exclude : sequence of str
        Without a prior, the channels or their types to use and not to use.
    """

    prior: Model | None = None
    picks: Sequence[str] = ()
    exclude: Sequence[str] = ()

    def trainer(self, sensors: Sensors, sfreq: float, projections: Array | None) -> "AutoTrainer":
        """Return the trainer for a signal with these channels, at `sfreq` Hz."""
        first = _blank(sensors, sfreq) if self.prior is None else self.prior
        vectors = np.zeros((0, first.n_channels)) if projections is None else projections
        options = method_options(METHOD, {"prior": self.prior})
        return AutoTrainer(first, options, sensors, sfreq, vectors)


ModelOrAuto: TypeAlias = Model | Auto


def model_or_auto(model: object, user: str, values: dict[str, Any]) -> ModelOrAuto:
    """Check and return a model or, for "auto", return an `Auto`.

    Its `prior`, `picks` and `exclude` are taken from `values`. `user` is the subject of any error
    message, such as "Decoding".
    """
    if not (isinstance(model, str) and model == AUTO):
        check_model(model, user)
        assert isinstance(model, Model)
        return model
    prior = values.get("prior")
    if isinstance(prior, str | os.PathLike):
        prior = load_model(prior)
    if prior is not None:
        check_model(prior, "A prior")
        if prior.record.matched is None:
            raise InputError(f'auto can start from a "{METHOD}" model, but not "{prior.method}".')
    return Auto(prior, values.get("picks") or (), values.get("exclude") or ())


@dataclass(frozen=True, eq=False)
class AutoTrainer:
    """Fit a model to the trials of a run so far, just as `train` would.

    Attributes
    ----------
    first : Model
        The model that the run starts with. All later ones have its rate and features.
    projections : array, shape (n_vectors, n_channels)
    """

    first: Model
    options: MethodOptions
    sensors: Sensors
    sfreq: float
    projections: Array

    def fit(self, trials: Sequence[ResampledTrial]) -> Model | None:
        """Return a model, or None if there is too little usable signal."""
        first = self.first
        features = first.speech[0]
        assert isinstance(features, EnvelopeFeatures)
        projected = [replace(trial, projections=self.projections) for trial in trials]
        training = TrainingSet(
            with_speech_indices(projected, first.rate),
            first.rate,
            self.sensors,
            features.names,
            first.descriptors,
            self.options.folds,
            Progress("", False),
        )
        try:
            return fit_quietly(training, self.sfreq, METHOD, self.options)
        except (InputError, np.linalg.LinAlgError):
            return None


def is_blank(model: Model) -> bool:
    """Return whether this is the model that `auto` starts from, which no refit has replaced."""
    return model.calibration is NO_EVIDENCE and not model.quality


def _blank(sensors: Sensors, sfreq: float) -> Model:
    """Return an untrained model, which gives every candidate the score 0."""
    options: Any = method_options(METHOD, {})
    rate = min(options.rate, sfreq)
    n_channels = len(sensors.types)
    n_variates = options.n_components
    no_patterns = np.zeros((0, n_channels))
    return Model(
        method=METHOD,
        sfreq=sfreq,
        n_channels=n_channels,
        ch_names=sensors.names,
        rate=rate,
        brain=(Interpolation(np.eye(n_channels)), Fir(np.zeros((1, n_channels, n_variates)))),
        speech=(
            EnvelopeFeatures(options.features, rate),
            Fir(np.zeros((1, len(options.features), n_variates))),
        ),
        lag=0,
        rule=Likelihood(np.ones(n_variates)),
        calibration=NO_EVIDENCE,
        record=TrainingRecord(SensorResponse(sensors.types, sensors.positions, no_patterns)),
    )
