"""The model "auto": a blank or group model to start a run with, and its refits during the run."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rtdecode.dsp.bad_channels import BadChannelDetection
from rtdecode.dsp.fir import Fir
from rtdecode.dsp.interpolation import Interpolation
from rtdecode.models.model import Model, check_model, load_model
from rtdecode.models.probabilities import Calibration
from rtdecode.models.provenance import with_notices
from rtdecode.models.record import SensorResponse, TrainingRecord
from rtdecode.models.rules import Likelihood
from rtdecode.speech.envelope import EnvelopeFeatures
from rtdecode.support.arrays import Array
from rtdecode.support.display import Progress
from rtdecode.support.errors import InputError
from rtdecode.support.notices import collecting, warn
from rtdecode.support.options import as_list
from rtdecode.training.options import MethodOptions
from rtdecode.training.registry import method_options
from rtdecode.training.resampling import (
    ResampledTrial,
    Sensors,
    with_speech_indices,
    without_dead_air,
)
from rtdecode.training.stimulus_artefact import warn_of_artefacts
from rtdecode.training.train import fit_and_test
from rtdecode.training.training_set import TrainingSet

AUTO = "auto"
METHOD = "matched"
NO_EVIDENCE = Calibration(slope=1e-9, cost=0.0, tempering=0.0)
ENOUGH = 60.0  # seconds of trials, from which a fit that is refused counts as failed
OPENING = 2.0  # seconds, from which a blank model takes the channels' usual steps
SPREAD = 2.0  # the factor by which a channel's usual step may differ from that of its type


@dataclass(frozen=True)
class Auto:
    """The settings for learning a listener's model during a run, from nothing or from a `prior`.

    Attributes
    ----------
    prior : Model or None
    picks, exclude : sequence of str
        Without a prior, the channels or their types to learn from, and not to.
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
        _warn_of_ignored_picks(model, values)
        return model
    prior = values.get("prior")
    if isinstance(prior, str | os.PathLike):
        prior = load_model(prior)
    if prior is not None:
        check_model(prior, "A prior")
        if prior.record.matched is None:
            raise InputError(f'auto can start from a "{METHOD}" model, but not "{prior.method}".')
        _warn_of_ignored_picks(prior, values)
    return Auto(prior, values.get("picks") or (), values.get("exclude") or ())


def _warn_of_ignored_picks(model: Model, values: dict[str, Any]) -> None:
    """Warn if `picks` would leave out some of the channels of a model, which needs them all."""
    picks = {name.lower() for name in as_list(values.get("picks") or ())}
    picks |= {"mag", "grad"} if "meg" in picks else set()
    known = model.record.sensor_response
    if known is None or not picks:
        return
    names = [model.channel_name(index).lower() for index in range(model.n_channels)]
    # A channel of unknown type may be of any that is picked.
    picks |= set() if picks & set(names) else {""}
    if any(picks.isdisjoint(pair) for pair in zip(names, known.ch_types, strict=True)):
        warn("A model or a prior has its own channels, so picks is not used. Use exclude.")


class AutoFit(NamedTuple):
    """A refitted model, its p-value against chance, and any doubts that its checks raised."""

    model: Model
    p_value: float
    doubts: list[str]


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

    def detecting_bad_channels(self, opening: Array) -> Model:
        """Return the blank model, with bad-channel detection.

        There is no training to compare a channel with. So it is compared with the others of its
        type, in the `opening` samples × channels at the model's rate.
        """
        blank = self.first
        types = np.array(self.sensors.types)
        steps = BadChannelDetection.fit([opening], blank.rate).steps
        for kind in set(types):
            own = steps[types == kind]
            usual = np.median(own[own > 0]) if own.any() else 1.0
            steps[types == kind] = own.clip(usual / SPREAD, usual * SPREAD)
        return replace(blank, brain=(BadChannelDetection(steps, blank.rate), *blank.brain))

    def fit(self, trials: Sequence[ResampledTrial]) -> AutoFit | None:
        """Return a model, or None if there is too little signal so far."""
        first = self.first
        features = first.speech[0]
        assert isinstance(features, EnvelopeFeatures)
        projected = [replace(trial, projections=self.projections) for trial in trials]
        with collecting(quietly=True):  # a run has its own warning of silent microphones
            sounding = without_dead_air(projected, first.rate)
        training = TrainingSet(
            with_speech_indices(sounding, first.rate),
            first.rate,
            self.sensors,
            features.names,
            first.descriptors,
            self.options.folds,
            Progress("", False),
        )
        try:
            with collecting(quietly=True) as notices:
                if not training.has_candidates:
                    warn_of_artefacts(training.trials, training.rate, self.sensors.names)
                model, p_value = fit_and_test(training, self.sfreq, METHOD, self.options)
        except InputError:
            if sum(len(trial.brain) for trial in trials) < ENOUGH * first.rate:
                return None
            raise
        model = with_notices(model, notices, input_summary=())
        return AutoFit(model, p_value, notices.doubts)


def is_blank(model: Model) -> bool:
    """Return whether this is the model that `auto` starts from, which no refit has replaced."""
    return model.record.matched is None and model.calibration is NO_EVIDENCE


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
