"""Speech as the columns that a model's speech filter takes: the envelope, and each descriptor's."""

from collections.abc import Sequence

import numpy as np

from rtdecode.dsp.resample import resample
from rtdecode.speech import own, vocoder
from rtdecode.speech.descriptors import OWN, Descriptor, audio_of
from rtdecode.speech.envelope import (
    HeardEnvelope,
    Speech,
    envelope_of,
    is_audio_file,
    own_features,
    rate_of,
    source_of,
    speech_columns,
)
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

N_AT_ONCE = 32  # columns that are resampled together, so that a wide group is never copied whole


def feature_columns(
    speech: Speech,
    descriptors: Sequence[Descriptor],
    sfreq: float,
    rate: float,
    what: str,
    n_silent: int = 0,
) -> Array:
    """Return samples × columns at `rate`, followed by `n_silent` samples of silence.

    The envelope is the first column, and each descriptor's columns follow. `speech`, `sfreq`,
    `rate` and `what` are as for `envelope_of`.
    """
    envelope = envelope_of(speech, sfreq, rate, what)
    audio = audio_of(speech)
    has_own = any(descriptor.name == OWN for descriptor in descriptors)
    features = None if has_own else own_features(speech, what)
    source = source_of(speech)
    if isinstance(source, own.Features) and source.speech is not None:
        seconds = (
            len(envelope if source is speech else envelope_of(source, sfreq, rate, what)) / rate
        )
        own.check_duration(
            len(source.values), source.sfreq, seconds, f"{what}: its features", "its sound"
        )
    elif features is not None:
        raise InputError(
            f"{what} must have one value a sample, but has shape {features.shape}. Only a model "
            f'with the feature "{OWN}" takes samples × features.'
        )
    rows = np.arange(len(envelope))  # of the source, for each sample on the signal's clock
    if isinstance(speech, HeardEnvelope):
        rows = np.round(speech.times(rows / rate) * rate).astype(int).clip(min=0)

    columns = _silence(descriptors, len(envelope) + n_silent)
    columns[: len(envelope), 0] = envelope
    start = 1
    for descriptor in descriptors:
        out = columns[: len(envelope), start : start + descriptor.width]
        start += descriptor.width
        if descriptor.name == OWN:
            values = _own_columns(source, descriptor, what)
            _resample_into(out, values, rate_of(source, sfreq), rate, rows)
        elif audio is None:
            raise InputError(f'{what} is an envelope, but "{descriptor.name}" needs an audio file.')
        elif descriptor.is_own:
            beside = own.read_file(audio, descriptor.name, descriptor.width)
            _resample_into(out, beside.values, beside.sfreq, rate, rows)
        elif descriptor.is_static:
            out[:] = descriptor.of(audio, rate, len(envelope))
        else:
            out[:] = descriptor.of(audio, rate, rows.max() + 1)[rows]
    return columns


def append_silence(described: Array, descriptors: Sequence[Descriptor], n_samples: int) -> Array:
    """Return what `feature_columns` gave, followed by its values for `n_samples` of silence."""
    return np.vstack([described, _silence(descriptors, n_samples)])


def _silence(descriptors: Sequence[Descriptor], n_samples: int) -> Array:
    silent_sample = [0.0]  # the envelope
    for descriptor in descriptors:
        silent_sample += [vocoder.SILENCE.get(descriptor.name, 0.0)] * descriptor.width
    return np.tile(np.array(silent_sample, np.float32), (n_samples, 1))


def _own_columns(speech: Speech | None, descriptor: Descriptor, what: str) -> Array:
    wanted = f"Features, an array or a .npy file of samples × {descriptor.width} features"
    if is_audio_file(speech):
        raise InputError(f"{what} is an audio file, but this model takes {wanted}.")
    columns = speech_columns(speech, what)
    if columns.shape[1] != descriptor.width:
        raise InputError(f"{what} has the shape {columns.shape}, but this model takes {wanted}.")
    return columns


def _resample_into(out: Array, values: Array, sfreq: float, rate: float, rows: Array) -> None:
    """Resample `values` to `rate`, and fill `out` with those `rows`, clipped to the last."""
    for start in range(0, values.shape[1], N_AT_ONCE):
        some = slice(start, start + N_AT_ONCE)
        out[:, some] = resample(values[:, some], sfreq, rate).take(rows, axis=0, mode="clip")
