"""Training: the one place that knows the methods by name."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rtdecode.dsp.lagged import fused
from rtdecode.dsp.stage import run
from rtdecode.errors import InputError
from rtdecode.models.cca import fit_cca
from rtdecode.models.dataset import RATE, SHORTEST, channel_names, resample_trials
from rtdecode.models.fitting import Fit, HeldOut, Training
from rtdecode.models.matched import fit_matched
from rtdecode.models.model import Model
from rtdecode.models.trf import fit_trf
from rtdecode.models.trial import Trial
from rtdecode.models.validation import validate
from rtdecode.progress import Progress

METHODS: dict[str, Callable[..., Fit]] = {"matched": fit_matched, "cca": fit_cca, "trf": fit_trf}


def train(
    trials: Iterable[Trial], method: str = "matched", *, progress: bool = True, **options: Any
) -> Model:
    """Fit a model to `trials`, choosing its regularisation by cross-validation.

    `options` override the method's defaults. With `progress`, a fit that takes more than a few
    seconds tells how far it is on standard error.
    """
    check_method(method, options)
    trials = check_trials(trials)
    with Progress("Training", progress) as shown:
        return fit_model(training_of(trials, shown), float(trials[0].sfreq), method, options)


def training_of(trials: Sequence[Trial], progress: Progress) -> Training:
    rate = min(RATE, float(trials[0].sfreq))
    return Training(resample_trials(trials, rate, progress), rate, channel_names(trials), progress)


def check_trials(trials: Iterable[Trial]) -> Sequence[Trial]:
    listed = [trials] if isinstance(trials, Trial) else list(trials)
    if not listed or not all(isinstance(trial, Trial) for trial in listed):
        raise InputError("Give a list of one or more rtdecode.Trial objects.")
    return listed


def check_method(method: str, options: Mapping[str, Any]) -> None:
    if method not in METHODS:
        raise InputError(f'There is no method "{method}". Choose from {", ".join(METHODS)}.')
    known = list(inspect.signature(METHODS[method]).parameters)[1:]
    if unknown := [name for name in options if name not in known]:
        raise InputError(
            f'The method "{method}" has no option "{unknown[0]}". It takes {", ".join(known)}.'
        )


def fit_model(training: Training, sfreq: float, method: str, options: Mapping[str, Any]) -> Model:
    """Fit and calibrate a model for a signal that comes at `sfreq`."""
    fit = METHODS[method](training, **options)
    calibration, quality = fit.calibration, dict[str, Any]()
    if calibration is None:
        calibration, quality = validate(fit.held_out, training.rate)
    return Model(
        method=method,
        sfreq=sfreq,
        n_channels=training.trials[0].brain.shape[1],
        ch_names=tuple(training.ch_names) if training.ch_names else None,
        rate=training.rate,
        brain=fused((*fit.data.brain_stages, fit.readout.brain)),
        speech=(*fit.data.speech_stages, fit.readout.speech),
        lag=fit.readout.lag,
        rule=fit.readout.rule,
        calibration=calibration,
        quality=quality,
        settings=fit.settings,
        memory=fit.memory,
    )


def recalibrated(model: Model, trials: Sequence[Trial]) -> Model:
    """Return `model` with its calibration and quality measured on trials that are new to it."""
    for trial in trials:
        if (
            trial.brain.shape[1] != model.n_channels
            or trial.sfreq != model.sfreq
            or trial.speech is None
        ):
            raise InputError(
                f"Each trial needs speech, and {model.n_channels} channels at {model.sfreq:g} Hz."
            )
    parts = []
    for resampled in resample_trials(trials, model.rate, Progress("", False)):
        u, w = model.brain_variates(resampled.brain)
        v = run(model.speech, resampled.envelope[:, None])
        parts.append((u[: len(v)], w[: len(v)], v, resampled.places))
    u, w, v, places = map(np.concatenate, zip(*parts, strict=True))
    if w.sum() < SHORTEST * model.rate:
        raise InputError(f"Calibration needs {SHORTEST:g} s of signal or more.")
    calibration, quality = validate([HeldOut(u, w, v, places, v, places, model.rule)], model.rate)
    return replace(model, calibration=calibration, quality=quality)
