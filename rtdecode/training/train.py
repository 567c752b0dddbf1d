"""Training: from trials and a method's name to a calibrated model."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from rtdecode.dsp.fir import fuse_spatial_filters
from rtdecode.dsp.iir import pass_band
from rtdecode.models.base import is_backward
from rtdecode.models.model import Model
from rtdecode.models.provenance import (
    input_summary_of,
    recordings_of,
    trained_now,
    warnings_of_reading,
    with_notices,
)
from rtdecode.models.summary import WHAT_TO_CHECK, caveats, follows, is_at_chance
from rtdecode.models.trial import Trial, check_trials
from rtdecode.support.display import Progress
from rtdecode.support.errors import InputError
from rtdecode.support.notices import Notices, collecting, warn
from rtdecode.support.workers import one_core
from rtdecode.training.cross_validation import fit_and_cross_validate
from rtdecode.training.held_out import HeldOut, with_talker_variates
from rtdecode.training.ignored import with_ignored_response
from rtdecode.training.method import Fitted
from rtdecode.training.options import MethodOptions
from rtdecode.training.quality import calibrate
from rtdecode.training.registry import method_class, method_options
from rtdecode.training.responses import measure_sensor_response, with_envelope_filter
from rtdecode.training.stimulus_artefact import warn_of_artefacts
from rtdecode.training.training_set import TrainingSet, read_training_set

MIN_UNSEEN = 30.0  # seconds that must be new to a prior, for a validation on them alone


def train(
    trials: Iterable[Trial], method: str = "matched", *, progress: bool = True, **options: Any
) -> Model:
    """Fit a model, and calibrate its probabilities by cross-validation.

    Parameters
    ----------
    trials : iterable of Trial
        At the very least 10 s of listening; a real listener needs minutes. Trials of several
        listeners give a group model. For the default method, one listener's trials may also have
        `one_of` in place of their speech.
    method : str
        The fitting method. `rtdecode methods` lists them.
    progress : bool
        Whether a fit that takes more than a few seconds shows its progress, on standard error.
    **options
        The method's options, such as `band`, `lags`, `features` and `prior`.
        `rtdecode methods NAME` lists them.

    Returns
    -------
    Model
        Its `quality` reports how well it did on speech that was held out. It keeps its `warnings`
        and its `input_summary`.

    Warns
    -----
    UserWarning
        For whatever looks wrong with the data, such as a channel that carries the sound itself,
        and if the model does no better than chance.

    Examples
    --------
    >>> import rtdecode as rd
    >>> from rtdecode_sim import Listener, babble
    >>> listener = Listener("eeg", sfreq=64.0, strength=2)
    >>> rd.train([listener.trial(babble(120, 64.0))], "trf", lags=(0.0, 0.25), progress=False)
    <Model trf: 64 channels at 64 Hz>
    """
    checked = method_options(method, options)
    trials = check_trials(trials)
    with collecting() as notices, Progress("Training", progress) as shown, one_core():
        training = read_training_set(trials, checked, shown)
        model = validated_model(training, float(trials[0].sfreq), method, checked)
    return trained_now(concluded(model, trials, notices), recordings_of(trials))


def validated_model(
    training: TrainingSet, sfreq: float, name: str, options: MethodOptions
) -> Model:
    """Fit a model, and cross-validate it on trials that its prior, if any, has not seen."""
    model = fit_model(training, sfreq, name, options)
    if options.prior_model is None or not model.quality:
        return model
    return _validated_apart_from_prior(model, training, options.prior_model, options)


def concluded(model: Model, trials: Sequence[Trial], of_fitting: Notices) -> Model:
    """Warn of a poor quality, and return the model with all its warnings and its input summary."""
    with collecting() as notices:
        notices.add([*warnings_of_reading(trials), *of_fitting.warnings], of_fitting.doubts)
        if is_at_chance(model.quality):
            warn(" ".join([*follows(model.quality), WHAT_TO_CHECK]))
        for caveat in caveats(model.quality):
            warn(caveat)
    return with_notices(model, notices, input_summary_of(trials))


def fit_model(training: TrainingSet, sfreq: float, name: str, options: MethodOptions) -> Model:
    """Fit and calibrate the method `name`, for a signal that will come at `sfreq` Hz."""
    model, _ = fit_and_hold_out(training, sfreq, name, options)
    return model


def fit_and_hold_out(
    training: TrainingSet, sfreq: float, name: str, options: MethodOptions
) -> tuple[Model, list[HeldOut]]:
    """Fit a model, and return it with the held-out folds behind its calibration and quality."""
    return _model_of(name, _fitted(training, name, options), training, sfreq)


def fit_and_test(
    training: TrainingSet, sfreq: float, name: str, options: MethodOptions
) -> tuple[Model, float]:
    """Fit a model, and return it with the most sensitive p-value against chance that there is.

    With little signal, that is the one of its prior, which needs no folds. Taking the better of two
    tests doubles it (Bonferroni's correction).
    """
    fitted = _fitted(training, name, options)
    model, _ = _model_of(name, fitted, training, sfreq)
    tests = [p for p in (model.quality.get("p_value"), fitted.test_prior()) if p is not None]
    return model, min(len(tests) * min(tests), 1.0) if tests else 1.0


def _model_of(
    name: str, fitted: Fitted, training: TrainingSet, sfreq: float
) -> tuple[Model, list[HeldOut]]:
    """Calibrate a fit, and put the model together. Return it with the folds that were tested."""
    method, guessed, data, fit, held_out, delay, p_value, _ = fitted
    calibration = fit.calibration
    quality = fit.quality
    of_mean = None
    if calibration is None:
        held_out = with_talker_variates([fold for fold in held_out if fold.segments])
        calibration, quality, of_mean = calibrate(held_out, p_value)
    record = replace(
        fit.record,
        sensor_response=measure_sensor_response(data, fit.readout.brain),
        trial_digests=_trial_digests(training, method.options.prior_model),
        calibration_of_mean=of_mean,
    )
    if not is_backward(fit.readout.speech, fit.readout.rule):
        record = with_envelope_filter(record, data, fit.readout)
    settings = {
        "band": pass_band(data.brain_stages, training.rate),
        "lags": method.options.lags,
        **fit.settings,
        "features": tuple(training.columns),
    }
    if delay:
        settings["sound_delay"] = round(delay / training.rate, 3)
    model = Model(
        method=name,
        sfreq=sfreq,
        n_channels=len(training.sensors.types),
        ch_names=training.sensors.names,
        rate=training.rate,
        brain=fuse_spatial_filters((*data.brain_stages, fit.readout.brain)),
        speech=(*data.speech_stages, fit.readout.speech),
        lag=fit.readout.lag + delay,
        rule=fit.readout.rule,
        calibration=calibration,
        quality={} if quality is None else asdict(quality),
        settings=settings,
        record=record,
        descriptors=training.descriptors,
    )
    return method.completed(with_ignored_response(model, guessed), training), held_out


def _fitted(training: TrainingSet, name: str, options: MethodOptions) -> Fitted:
    new_method = partial(method_class(name).for_training, training, options)
    fitted = fit_and_cross_validate(new_method, training, _delay_of_prior(options))
    if fitted.delay:
        warn(_about_delay(fitted, options))
    if fitted.fit.warning is not None:
        warn(fitted.fit.warning)
    if training.has_candidates:  # artefacts could not be sought until the speech was guessed
        warn_of_artefacts(fitted.training.trials, training.rate, training.sensors.names)
    return fitted


def _delay_of_prior(options: MethodOptions) -> int:
    prior = options.prior_model
    return 0 if prior is None else round(prior.settings.get("sound_delay", 0) * prior.rate)


def _about_delay(fitted: Fitted, options: MethodOptions) -> str:
    delay = fitted.delay
    source = "As in the prior" if delay == _delay_of_prior(options) else "By the brain's response"
    return (
        f"{source}, the sound came about {1000 * abs(delay) / fitted.data.rate:.0f} ms "
        f"{'after' if delay > 0 else 'before'} the trials' onsets. The model allows for that, "
        "and so needs the same delay in every run. To mend it, measure the delay with "
        "`rtdecode check`, give it as --onset-delay, and train again."
    )


def _validated_apart_from_prior(
    model: Model, training: TrainingSet, prior: Model, options: MethodOptions
) -> Model:
    """Measure the quality and probability calibration anew if the prior has seen any trials.

    No fold can hold out signal from a prior that was trained on it. So the model is validated on
    the other trials or, if there are too few, as it would be without the prior.
    """
    seen = set(prior.record.trial_digests)
    labelled = [trial for trial in training.trials if trial.has_speech]
    unseen = [trial for trial in labelled if not trial.digests.are_among(seen)]
    if len(unseen) == len(labelled):
        return model

    stand_in = None
    seconds_unseen = sum(len(trial.speech) for trial in unseen) / training.rate
    with collecting(quietly=True):  # the warnings of the model itself were given
        if seconds_unseen >= MIN_UNSEEN:
            with suppress(InputError):  # as when they share no speech with an MCCA group
                others = replace(training, trials=unseen)
                stand_in = fit_model(others, model.sfreq, model.method, options)
        how = f"on the other {seconds_unseen:.0f} s alone"
        if stand_in is None or not stand_in.quality:
            changes: dict[str, Any] = {name: model.settings[name] for name in ("band", "lags")}
            changes["prior"] = None
            without_prior = replace(options, **changes)
            stand_in = fit_model(training, model.sfreq, model.method, without_prior)
            how = "without the prior, and so leave out what it adds"
    warn(
        f"The prior was trained on {len(labelled) - len(unseen)} of these {len(labelled)} trials, "
        f"which cannot test it. The quality and the calibration were measured {how}."
    )
    return replace(model, calibration=stand_in.calibration, quality=stand_in.quality)


def _trial_digests(training: TrainingSet, prior: Model | None) -> tuple[str, ...]:
    digests = {digest for trial in training.trials for digest in trial.digests.all}
    if prior is not None:
        digests.update(prior.record.trial_digests)
    return tuple(sorted(digests))
