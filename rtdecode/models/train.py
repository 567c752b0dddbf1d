"""Training: the one place that knows the methods by name."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from rtdecode.errors import InputError
from rtdecode.models.cca import fit_cca
from rtdecode.models.dataset import RATE, resample_trials
from rtdecode.models.fitting import Fit, Training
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
    first = trials[0]
    with Progress("Training", progress) as shown:
        rate = working_rate(first.sfreq)
        training = Training(resample_trials(trials, rate, shown), rate, first.ch_names, shown)
        return fit_model(training, float(first.sfreq), method, options)


def working_rate(sfreq: float) -> float:
    return min(RATE, float(sfreq))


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
        brain=(*fit.data.brain_stages, fit.readout.brain),
        speech=(*fit.data.speech_stages, fit.readout.speech),
        lag=fit.readout.lag,
        rule=fit.readout.rule,
        calibration=calibration,
        quality=quality,
        settings=fit.settings,
        memory=fit.memory,
    )
