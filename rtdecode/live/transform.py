"""A whole signal through a model's brain filter, by the very code that a live run uses."""

from pathlib import Path
from typing import Any

import numpy as np

from rtdecode.decoding.events import ignore
from rtdecode.decoding.track import Track
from rtdecode.dsp.bandpass import Bandpass
from rtdecode.dsp.resample import PIECE, resample
from rtdecode.dsp.screen import Screen
from rtdecode.dsp.stage import run_stages
from rtdecode.files.mne_files import each_epoch, from_raw
from rtdecode.files.recording import Recording, Signal
from rtdecode.files.spans import BadSpanMask
from rtdecode.live.montage import Montage
from rtdecode.live.options import DecodingOptions
from rtdecode.models.model import Model, moved_back
from rtdecode.models.rules import Pattern
from rtdecode.models.trial import Trial
from rtdecode.sensors.layout import Layout
from rtdecode.speech.descriptors import audio_of, feature_columns
from rtdecode.speech.envelope import Speech, speech_columns
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.mne_objects import is_epochs, is_raw
from rtdecode.support.options import check_positive

TRIAL = "The trial"  # how messages speak of one


def transform(model: Model, brain: Any, sfreq: float | None, as_speech: bool) -> Any:
    """Return the variates or, `as_speech`, the reconstruction, as `Model.transform` describes."""
    if isinstance(brain, list | tuple) and brain and _is_whole_signal(brain[0]):
        return [transform(model, own, sfreq, as_speech) for own in brain]
    if is_epochs(brain):
        return np.stack([_of_recording(model, own, sfreq, as_speech) for own in each_epoch(brain)])
    recording = from_raw(brain) if is_raw(brain) else _as_recording(model, brain, sfreq)
    return _of_recording(model, recording, sfreq, as_speech)


def target(model: Model, speech: Speech, sfreq: float | None) -> Array:
    """Return the speech as `transform` reconstructs it."""
    sfreq = model.sfreq if sfreq is None else check_positive("sfreq", sfreq)
    columns = feature_columns(speech, model.descriptors, sfreq, model.rate, "The speech")
    if model.is_backward:
        values = run_stages(model.speech, columns)
    else:
        band = [stage for stage in model.brain if isinstance(stage, Bandpass)]
        values = run_stages(band, np.sqrt(columns[:, :1]))
        values = values / (values.std() + 1e-30)
    values = resample(values, model.rate, sfreq)
    if audio_of(speech) is None:  # resampling rounds the length up
        values = values[: len(speech_columns(speech, "The speech"))]
    return values[:, 0] if values.shape[1] == 1 else values


def _is_whole_signal(item: Any) -> bool:
    return isinstance(item, Trial) or is_raw(item) or is_epochs(item) or np.ndim(item) == 2


def _as_recording(model: Model, brain: Any, sfreq: float | None) -> Recording:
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
    layout = Layout("", TRIAL, brain.sfreq, tuple(brain.ch_names or blank), blank, blank)
    return Recording(Path("trial"), Signal(layout, brain.brain))


def _of_recording(
    model: Model, recording: Recording, sfreq: float | None, as_speech: bool
) -> Array:
    signal = recording.signal
    layout = signal.layout
    if sfreq is not None and not np.isclose(check_positive("sfreq", sfreq), layout.sfreq, 1e-3):
        raise InputError(f"{layout.what} is sampled at {layout.sfreq:g} Hz, not {sfreq:g} Hz.")
    values = _variates(model.at_sfreq(layout.sfreq, layout.what), recording)
    if as_speech:
        values = _reconstruction(model, values)
    values = resample(values, model.rate, layout.sfreq)[: signal.n_samples]
    return values[:, 0] if as_speech and values.shape[1] == 1 else values


def _variates(model: Model, recording: Recording) -> Array:
    """Return samples × variates at the model's rate, in the speech's time."""
    signal = recording.signal
    # A trial lacks the channels that were marked bad, which a run would fill in too.
    options = DecodingOptions(drop_missing=signal.layout.what == TRIAL)
    montage = Montage(model, signal.layout, options, {}, recording.bads)
    mask = BadSpanMask(recording.bad_spans, montage.picks)
    track = Track(model, hop=0.0, emit=ignore)
    blocks = []

    def filter_until(n_available: int) -> None:
        for first in range(track.variates.n, n_available, track.longest_step):
            track.advance(min(first + track.longest_step, n_available))
            blocks.append(track.variates.read(float(first), 1.0, track.variates.n - first))

    piece = max(PIECE // signal.layout.n_channels, 1)
    for start in range(0, signal.n_samples, piece):
        chunk = montage.apply(np.asarray(signal.samples[start : start + piece]))
        filter_until(track.feed(mask.apply(chunk, start)))
    if not isinstance(model.brain[0], Screen):  # as in mTRF, zeros follow the signal
        n_zeros = round(max(model.lag, 0) * model.sfreq / model.rate)
        track.feed(np.zeros((n_zeros, model.n_channels)))
    filter_until(track.finish())
    variates, weights = map(np.concatenate, zip(*blocks, strict=True))
    return moved_back(variates, weights, model.lag)[0]


def _reconstruction(model: Model, variates: Array) -> Array:
    if isinstance(model.rule, Pattern):
        raise InputError("This model's features are of whole sounds. `transform` gives them.")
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
