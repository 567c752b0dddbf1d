"""Stimulus reconstruction: from decoded variates to the vocoder's frames, and to sound.

The vocoder's frames are an array of frames × features, at `vocoder.FRAME_RATE`. The first feature
is the pitch in Hz, which is 0 where the sound is not voiced. A limiter keeps the sound at a safe
level.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.typing import ArrayLike
from scipy import ndimage

from rtdecode.dsp.scaling import Offset, Scale
from rtdecode.dsp.stage import Stage
from rtdecode.io.event_extraction import EventExtraction
from rtdecode.io.reading import read_recording
from rtdecode.models.channel_selection import ChannelSelection
from rtdecode.models.model import Model
from rtdecode.models.transform import as_recording, variates_of
from rtdecode.options.reading import FileOptions
from rtdecode.options.running import DecodingOptions
from rtdecode.signals.mne_objects import is_mne_signal
from rtdecode.signals.recording import Recording
from rtdecode.speech import vocoder
from rtdecode.speech.audio import read_mono
from rtdecode.speech.stimuli import Stimuli
from rtdecode.support.arrays import Array, reciprocal
from rtdecode.support.errors import InputError
from rtdecode.support.writing import replacing

CEILING = 0.5  # of full scale, which no sample passes
MAX_DEVIATIONS = 2.0  # standard deviations that a feature may stray from its mean
LIMITER_SAMPLES = 320  # over which the gain moves
ENVELOPE_SAMPLES = vocoder.SFREQ // 50  # 20 ms, over which the true sound's level is averaged
PITCH_PERCENTILES = (1, 99)  # of the true sound's voiced frames, that count as its range

MAX_SECONDS = 1e9  # a start or a duration must be less, which also refuses infinity


@dataclass(frozen=True, eq=False)
class Voice:
    """The mapping from a model's variates back to the vocoder's features.

    Attributes
    ----------
    columns : array of int, shape (n_features,)
        The variate of each feature, in the vocoder's order.
    means, deviations : array, shape (n_features,)
        Each feature's mean and standard deviation in the training speech.
    rate : float
        Of the variates, in Hz.
    """

    columns: Array
    means: Array
    deviations: Array
    rate: float

    @classmethod
    def from_stages(
        cls, stages: Sequence[Stage], widths: Sequence[tuple[str, int]], rate: float
    ) -> "Voice":
        """Undo a speech filter's second and third stages, which centre and scale the features.

        `widths` has the name and the number of columns of each of the filter's last features.
        """
        vocoder.extra("pyworld")  # if that is missing, say so before anything else
        offset = stages[1] if len(stages) > 1 else None
        scale = stages[2] if len(stages) > 2 else None
        names = [name for name, width in widths for _ in range(width)]
        has_features = all(part in names for part in vocoder.PARTS)
        if not (has_features and isinstance(offset, Offset) and isinstance(scale, Scale)):
            raise InputError(
                "This model does not decode the vocoder's features. Train one with "
                "--method mcca --set features=vocoder."
            )
        columns = np.concatenate([np.flatnonzero(np.equal(names, part)) for part in vocoder.PARTS])
        n_earlier_columns = len(scale.gains) - len(names)
        columns += n_earlier_columns
        return cls(columns, -offset.values[columns], reciprocal(scale.gains[columns]), rate)

    def frames(self, variates: Array) -> Array:
        """Return the vocoder's frames, from samples × variates of unit variance."""
        z_scores = np.nan_to_num(variates[:, self.columns]).clip(-MAX_DEVIATIONS, MAX_DEVIATIONS)
        features = self.means + self.deviations * z_scores
        samples = np.arange(len(features))
        n_frames = round(len(features) * vocoder.FRAME_RATE / self.rate)
        frame_times = np.arange(n_frames) * self.rate / vocoder.FRAME_RATE  # in samples
        return np.column_stack([np.interp(frame_times, samples, column) for column in features.T])


def with_pitch_range(frames: Array, true_frames: Array) -> Array:
    """Give the pitch the true sound's share of voicing, and the range of its voiced frames."""
    pitch = frames[:, 0]
    true_pitch = true_frames[:, 0]
    true_voiced = true_pitch[true_pitch > 0]
    voicing_threshold = np.quantile(pitch, 1 - len(true_voiced) / len(true_pitch))
    if not len(true_voiced) or pitch.max() <= voicing_threshold:
        return frames
    true_range = np.percentile(true_voiced, PITCH_PERCENTILES)
    scaled = np.interp(pitch, [voicing_threshold, pitch.max()], true_range)
    return np.column_stack([np.where(pitch > voicing_threshold, scaled, 0.0), frames[:, 1:]])


def modulated(sound: Array, true_sound: Array) -> Array:
    """Multiply a sound by the true one's envelope, scaled to a peak of 1. Both are at 16 kHz."""
    envelope = ndimage.uniform_filter1d(np.abs(true_sound), ENVELOPE_SAMPLES)
    envelope = np.pad(envelope, (0, len(sound)))[: len(sound)]
    return sound * envelope / (envelope.max() or 1)


def limited(sound: Array) -> Array:
    """Apply a limiter: turn the gain down, smoothly, wherever the sound would pass `CEILING`."""
    peaks = ndimage.maximum_filter1d(np.abs(sound), 2 * LIMITER_SAMPLES + 1)
    gains = CEILING / np.maximum(peaks, CEILING)
    smooth_gains = ndimage.uniform_filter1d(gains, LIMITER_SAMPLES)
    return (sound * smooth_gains).clip(-CEILING, CEILING)


@dataclass(frozen=True, eq=False)
class Rebuilt:
    """Sound that `reconstruct` made.

    Attributes
    ----------
    sound : array, shape (n_samples,)
        Within ±0.5, where 1 is full scale.
    uses_true_audio : tuple of str
        Names whatever in it did not come from the brain: "pitch range", "envelope", or nothing.
    sfreq : int
        Its sampling rate in Hz, which is 16,000.
    """

    sound: Array
    uses_true_audio: tuple[str, ...] = ()
    sfreq: int = vocoder.SFREQ

    @property
    def label(self) -> str:
        """A sentence that states whether the true audio played a part, to go with the sound."""
        if not self.uses_true_audio:
            return "Rebuilt from the brain signal alone."
        return f"Uses the TRUE AUDIO for its {' and '.join(self.uses_true_audio)}."

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a WAV file, with `label` as its comment.

        Parameters
        ----------
        path : path
            A file that is there already is replaced, but only once the new one is whole.
        """
        with (
            replacing(Path(path)) as file,
            soundfile.SoundFile(file, "w", self.sfreq, channels=1, format="WAV") as wav,
        ):
            wav.comment = self.label
            wav.write(self.sound)


def voice_of(model: Model) -> Voice:
    """Return a model's voice, or refuse a model that does not decode the vocoder's features."""
    widths = [(descriptor.name, descriptor.width) for descriptor in model.descriptors]
    return Voice.from_stages(model.speech, widths, model.rate)


def reconstruct(
    model: Model,
    brain: ArrayLike | str | os.PathLike[str],
    *,
    start: float = 0.0,
    duration: float | None = None,
    true_audio: str | os.PathLike[str] | None = None,
    scale_pitch: bool = False,
    modulate: bool = False,
    **options: Any,
) -> Rebuilt:
    """Reconstruct the sound that was heard or imagined. This needs the vocoder extra.

    Parameters
    ----------
    model : Model
        Trained with features="vocoder", as by the method "mcca".
    brain : array, shape (n_samples, n_channels), path or mne.io.Raw
        The signal at the model's `sfreq`, with the channels in the model's order; or a recording.
    start : float
        Where the sound begins, in seconds since the first sample.
    duration : float, optional
        In seconds. By default that of `true_audio`, or else the rest of the signal.
    true_audio : path, optional
        The sound that was heard from `start`. By itself, it only sets the duration.
    scale_pitch : bool
        Take the range of the pitch, and the share of the sound that is voiced, from `true_audio`.
    modulate : bool
        Multiply the sound by the envelope of `true_audio`.
    **options
        For a recording: `stream`, `sfreq`, `drop_missing` and `by_position`, as for `decode`.

    Returns
    -------
    Rebuilt
        The sound at 16 kHz. It is not intelligible.

    Examples
    --------
    >>> import rtdecode as rd
    >>> from rtdecode_sim import Listener, sentences
    >>> listener = Listener("eeg", sfreq=64.0, strength=10)
    >>> paths = list(sentences().values())[:6]
    >>> trials = [listener.trial(path, after=0.5) for path in paths * 2]
    >>> options = {"features": "vocoder", "ridge": 1, "n_components": 2, "folds": 3}
    >>> model = rd.train(trials, "mcca", progress=False, **options)
    >>> rebuilt = rd.reconstruction.reconstruct(model, listener.hear(paths[0]), duration=1)
    >>> rebuilt.label
    'Rebuilt from the brain signal alone.'
    >>> rebuilt.save("rebuilt.wav")  # doctest: +SKIP
    """
    voice = voice_of(model)
    true_sound = None if true_audio is None else read_mono(Path(true_audio), vocoder.SFREQ)
    if true_sound is None and (scale_pitch or modulate):
        raise InputError("Scaling the pitch and modulating need the true audio.")
    if duration is None and true_sound is not None:
        duration = len(true_sound) / vocoder.SFREQ
    is_start_valid = 0 <= start < MAX_SECONDS
    is_duration_valid = duration is None or 0 < duration < MAX_SECONDS
    if not (is_start_valid and is_duration_valid):
        raise InputError("The start must be 0 s or more, and the duration above 0.")

    if isinstance(brain, str | os.PathLike) or is_mne_signal(brain):
        of_file = FileOptions(stream=options.pop("stream", None), sfreq=options.pop("sfreq", None))
        recording = read_recording(brain, of_file)
    elif options:
        raise InputError(f'An array takes no option "{next(iter(options))}"; a recording may.')
    else:
        recording = as_recording(model, brain, None)

    variates = _variates(model, recording, DecodingOptions.from_mapping(options, "Reconstruction"))
    variates = variates[round(start * model.rate) :]
    if duration is not None:
        variates = variates[: round(duration * model.rate)]
    if len(variates) < 2:
        raise InputError(f"There is no signal to reconstruct sound from after {start:g} s.")
    return synthesised(voice.frames(variates), true_sound, scale_pitch, modulate)


def _variates(model: Model, recording: Recording, options: DecodingOptions) -> Array:
    """Return a recording's samples × variates, with its gaps and channels as a run finds them."""
    ch_info = recording.signal.ch_info
    model = model.at_sfreq(ch_info.sfreq, ch_info.what)
    extraction = EventExtraction(recording, options, Stimuli({}), {})
    selection = ChannelSelection(
        model,
        ch_info,
        extraction.aligner.reserved,
        recording.bads,
        by_position=options.by_position,
        drop_missing=options.drop_missing,
    )
    return variates_of(model, recording, selection, extraction.runs)


def synthesised(
    frames: Array, true_sound: Array | None, scale_pitch: bool, modulate: bool
) -> Rebuilt:
    """Synthesise the vocoder's frames, and record what was taken from the true sound."""
    borrowed = []
    if true_sound is not None and scale_pitch:
        frames = with_pitch_range(frames, vocoder.analyse(true_sound))
        borrowed.append("pitch range")
    sound = vocoder.synthesise(frames)
    if true_sound is not None and modulate:
        sound = modulated(sound, true_sound)
        borrowed.append("envelope")
    return Rebuilt(limited(sound), tuple(borrowed))
