"""Running a model's brain filter on a whole signal, with channels and gaps as in a live run."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtdecode.dsp.bad_channels import BadChannelDetection
from rtdecode.dsp.bridge import Bridge
from rtdecode.dsp.fir import Fir
from rtdecode.dsp.iir import Bandpass
from rtdecode.dsp.network import Network
from rtdecode.dsp.resample import resample
from rtdecode.dsp.stage import run_stages
from rtdecode.models.base import BaseModel
from rtdecode.models.channel_selection import ChannelSelection
from rtdecode.models.rules import Pattern
from rtdecode.models.trial import Trial
from rtdecode.signals.info import ChannelInfo
from rtdecode.signals.mne_objects import each_epoch, from_raw, is_epochs, is_raw
from rtdecode.signals.recording import Recording, Signal
from rtdecode.signals.rows import Rows, Runs
from rtdecode.speech.columns import feature_columns
from rtdecode.speech.descriptors import audio_of
from rtdecode.speech.envelope import Speech, rate_of, speech_columns
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.notices import warn
from rtdecode.support.options import check_positive

RINGING = 5.0  # seconds of silence after the speech, in which the filters come to rest
TRIAL = "The trial"  # how messages speak of one


def transform(model: BaseModel, brain: Any, sfreq: float | None, as_speech: bool) -> Any:
    """Return the variates or, `as_speech`, the reconstruction, as `Model.transform` describes."""
    if isinstance(brain, list | tuple) and brain and _is_whole_signal(brain[0]):
        return [transform(model, signal, sfreq, as_speech) for signal in brain]
    if is_epochs(brain):
        epochs = each_epoch(brain)
        return np.stack([_of_recording(model, epoch, sfreq, as_speech) for epoch in epochs])
    recording = from_raw(brain) if is_raw(brain) else as_recording(model, brain, sfreq)
    return _of_recording(model, recording, sfreq, as_speech)


def target(model: BaseModel, speech: Speech, sfreq: float | None) -> Array:
    """Return the speech as `transform` reconstructs it."""
    sfreq = model.sfreq if sfreq is None else check_positive("sfreq", sfreq)
    columns = feature_columns(speech, model.descriptors, sfreq, model.rate, "The speech")
    if model.is_backward:
        values = run_stages(model.speech, columns)
    else:
        band = [stage for stage in model.brain if isinstance(stage, Bandpass)]
        values = run_stages(band, np.sqrt(columns[:, :1]))
        values = values / (values.std() + 1e-30)
    values = _as_long_as(speech, values, model.rate, sfreq)
    return values[:, 0] if values.shape[1] == 1 else values


def predicted_signal(model: BaseModel, speech: Speech, sfreq: float | None) -> Array:
    """Return samples × outputs, as `Model.predict_brain` describes.

    ŷ[t] = Σ_τ f[t − τ] · h[τ]        for the features f and the kernels h
    """
    kernels = model.record.kernels  # lags × features × outputs
    if kernels is None:
        raise InputError(
            'This model holds no kernels. Train one with "forward-ridge" or "boosting".'
        )
    sfreq = model.sfreq if sfreq is None else check_positive("sfreq", sfreq)
    n_after = round(RINGING * model.rate)
    columns = feature_columns(speech, model.descriptors, sfreq, model.rate, "The speech", n_after)
    *to_features, _ = model.speech  # the last stage makes variates of the features
    features = run_stages(to_features, columns)
    from_first_lag = run_stages([Fir(kernels)], features)
    causal = np.roll(from_first_lag, model.lag, axis=0)
    # The features have passed a causal band-pass. Running it backwards undoes its phase shift.
    band = [stage for stage in to_features if isinstance(stage, Bandpass)]
    zero_phase = run_stages(band, np.ascontiguousarray(causal[::-1]))[::-1]
    return _as_long_as(speech, zero_phase[:-n_after], model.rate, sfreq)


def _as_long_as(speech: Speech, values: Array, rate: float, sfreq: float) -> Array:
    """Resample what was computed of some speech from `rate` to `sfreq` Hz, and keep its length."""
    values = resample(values, rate, sfreq)
    if audio_of(speech) is None:  # resampling rounds the length up
        n_given = len(speech_columns(speech, "The speech"))
        values = values[: round(n_given * sfreq / rate_of(speech, sfreq))]
    return values


def _is_whole_signal(item: Any) -> bool:
    return isinstance(item, Trial) or is_raw(item) or is_epochs(item) or np.ndim(item) == 2


def as_recording(model: BaseModel, brain: Any, sfreq: float | None) -> Recording:
    """Return a Trial, or an array of samples × the model's channels, as a recording."""
    if not isinstance(brain, Trial):
        brain = Trial(brain, None, model.sfreq if sfreq is None else sfreq)
    n_channels = brain.brain.shape[1]
    if brain.ch_names is None and n_channels != model.n_channels:
        hint = " Is it transposed?" if brain.brain.shape[0] == model.n_channels else ""
        raise InputError(
            f"The signal must be samples × {model.n_channels} channels, but has the shape "
            f"{brain.brain.shape}.{hint}"
        )
    blank = ("",) * n_channels
    ch_info = ChannelInfo("", TRIAL, brain.sfreq, tuple(brain.ch_names or blank), blank, blank)
    if brain.coils is not None and brain.ch_types is not None and brain.positions is not None:
        ch_info = replace(
            ch_info,
            ch_types=tuple(brain.ch_types),
            positions=np.asarray(brain.positions, float),
            coils=brain.coils,
        )
    return Recording(Path("trial"), Signal(ch_info, brain.brain))


def _of_recording(
    model: BaseModel, recording: Recording, sfreq: float | None, as_speech: bool
) -> Array:
    signal = recording.signal
    ch_info = signal.ch_info
    if sfreq is not None and not np.isclose(check_positive("sfreq", sfreq), ch_info.sfreq, 1e-3):
        raise InputError(f"{ch_info.what} is sampled at {ch_info.sfreq:g} Hz, not {sfreq:g} Hz.")
    # A trial lacks the channels that were marked bad, which a run would interpolate too.
    is_trial = ch_info.what == TRIAL
    model = model.at_sfreq(ch_info.sfreq, ch_info.what)
    selection = ChannelSelection(model, ch_info, {}, recording.bads, drop_missing=is_trial)
    for message in selection.warnings:
        warn(message)
    values = variates_of(model, recording, selection, Runs([], signal.n_samples))
    if as_speech:
        values = _reconstruction(model, values)
    values = resample(values, model.rate, ch_info.sfreq)[: signal.n_samples]
    return values[:, 0] if as_speech and values.shape[1] == 1 else values


def variates_of(
    model: BaseModel, recording: Recording, selection: ChannelSelection, runs: Runs
) -> Array:
    """Return a recording's samples × variates at the model's rate, in the speech's time."""
    ch_info = recording.signal.ch_info
    picks = selection.picks.tolist()
    signal = Rows(recording, runs, picks, 0, runs.n_samples, selection.factors)
    bridge = None if recording.keeps_gaps else Bridge(ch_info.sfreq, model.n_channels)
    brain = resample(signal, ch_info.sfreq, model.rate, bridge)
    if model.record.output_units is not None:
        brain, model = _as_its_decoder_gets_it(brain, model)
    if not isinstance(model.brain[0], BadChannelDetection):
        # As in mTRF and MNE, zeros follow the signal.
        brain = np.pad(brain, [(0, max(model.lag, 0)), (0, 0)])
    variates, _ = model.brain_variates(brain)
    return variates


def _as_its_decoder_gets_it(brain: Array, model: BaseModel) -> tuple[Array, BaseModel]:
    """Return a signal after an imported model's preprocessing, and the rest of that model."""
    n_before = next(n for n, stage in enumerate(model.brain) if isinstance(stage, Fir | Network))
    weights = np.ones(len(brain), np.float32)
    brain = run_stages(model.brain[:n_before], brain, weights)
    brain[weights == 0] = np.nan
    return brain, replace(model, brain=model.brain[n_before:])


def _reconstruction(model: BaseModel, variates: Array) -> Array:
    if isinstance(model.rule, Pattern):
        raise InputError("This model's features are of whole sounds. `transform` gives them.")
    if model.record.output_units is not None:
        means, deviations = model.record.output_units
        return means + deviations * variates
    if model.is_backward:
        return variates
    last = model.record.envelope_filter
    if last is None:
        raise InputError(
            "This model holds no filter from its variates to the envelope, as it was trained "
            "without speech or by an earlier release. Train it again, or use `transform`."
        )
    n_ahead = model.record.envelope_delay
    return run_stages([last], np.pad(variates, [(0, n_ahead), (0, 0)]))[n_ahead:]
