"""Validating a decoder that was fitted elsewhere, on trials that it must not have seen.

Nothing records what such a decoder was fitted to. If these trials were among that, it has learnt
their noise, and even a listener with no response looks perfect. That shows beside a backward TRF
that is cross-validated on the same trials: a true response that is so clear would teach it too.
If the true correlation is r, a TRF with p weights that is fitted to n samples reaches about

    r × √(n r² / (n r² + p))

A decoder is implausible if the TRF surely stays below that, and below half of it.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace

from rtdecode.models.model import Model
from rtdecode.models.trial import Trial
from rtdecode.support.display import Progress
from rtdecode.support.errors import InputError
from rtdecode.support.notices import collecting, warn
from rtdecode.training.conditioning import MIN_SECONDS
from rtdecode.training.held_out import held_out_by_model
from rtdecode.training.options import MIN_FOLDS
from rtdecode.training.quality import calibrate
from rtdecode.training.train import train
from rtdecode.training.training_set import read_for_model

RATE = 64.0  # Hz: about how many independent samples a second of signal holds
N_LAGS = 20  # of the TRF, at that rate
ERROR_IN_A_SECOND = 0.25  # the standard error of its held-out r, which falls with √seconds
SURE = 2.5  # standard errors


def recalibrated(model: Model, trials: Sequence[Trial]) -> Model:
    """Return `model` with its probability calibration and quality measured on new trials."""
    if any(trial.speech is None for trial in trials):
        raise InputError("To calibrate a model, each trial needs its speech.")
    resampled = read_for_model(model, trials, MIN_FOLDS, Progress("", False)).trials
    held_out = held_out_by_model(model, resampled)
    if sum(segment.w.sum() for segment in held_out.segments) < MIN_SECONDS * model.rate:
        raise InputError(f"Calibration needs {MIN_SECONDS:g} s of signal or more.")
    calibration, quality, _ = calibrate([held_out])
    warn_if_implausible(quality.correlation, quality.seconds, trials)
    return replace(model, calibration=calibration, quality=asdict(quality))


def warn_if_implausible(correlation: float, seconds: float, trials: Sequence[Trial]) -> None:
    """Warn if an imported decoder's `correlation` on trials is far beyond that of a TRF."""
    explained = RATE * seconds * correlation**2
    n_weights = N_LAGS * trials[0].brain.shape[1]
    expected = correlation * (explained / (explained + n_weights)) ** 0.5
    least = min(expected / 2, expected - SURE * ERROR_IN_A_SECOND / seconds**0.5)
    if least <= 0:
        return
    of_trf = None
    with collecting(quietly=True), suppress(InputError):  # too little to cross-validate on
        of_trf = train(trials, "trf", progress=False).quality["correlation"]
    if of_trf is not None and of_trf < least:
        warn(
            f"The imported decoder gives r = {correlation:.2f} on these trials, where a "
            f"cross-validated TRF gives {of_trf:z.2f}. Was it fitted to them? Its figures then "
            "mean nothing, as it has learnt their noise. Give trials that it has never seen.",
            is_doubt=True,
        )
