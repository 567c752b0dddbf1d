"""Reading audio files. One channel of a file is written as a path such as "pair.wav:left"."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import soundfile

from rtdecode.dsp.resample import Resampler
from rtdecode.speech.mp3 import mp3_seconds
from rtdecode.speech.stretch import split_stretch
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

SUFFIXES = (".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".aif", ".aiff")
BLOCK = 1 << 18  # samples that are read at a time
SILENT = 0.01  # of the loudest channel's level
SAME_SOUND = 0.85  # the correlation of two envelopes; one talker at two ears is well above it
MP3_PADDING = 0.4  # seconds of frames that an encoder may add, and a decoder drops
EARS = ("left", "right")  # the first two channels
_WITH_CHANNEL = re.compile(r"(.+\.[a-z0-9]+):(left|right|[1-9]\d?)", re.IGNORECASE)


def channel_label(channel: int) -> str:
    """Return what follows the colon for a channel, counted from 0."""
    return EARS[channel] if channel < len(EARS) else str(channel + 1)


def channel_number(label: str) -> int:
    """Undo `channel_label`. The numbers 1 and 2 serve for the ears too."""
    return EARS.index(label.lower()) if label.lower() in EARS else int(label) - 1


def split_channel(path: Path) -> tuple[Path, int | None]:
    """Return the file itself, and the one channel of it that is meant, if any."""
    path, _ = split_stretch(path)
    match = _WITH_CHANNEL.fullmatch(path.name)
    if match is None:
        return path, None
    return path.with_name(match[1]), channel_number(match[2])


def beside(audio: Path, ending: str) -> Path:
    """Return a file that describes some audio: "pair_left.TextGrid" for "pair.wav:left"."""
    file, channel = split_channel(audio)
    stem = file.stem if channel is None else f"{file.stem}_{channel_label(channel)}"
    return file.with_name(stem + ending)


class OpenAudio:
    """An open audio file, or one channel or stretch of it."""

    def __init__(self, file: soundfile.SoundFile, channel: int | None, frames: slice) -> None:
        self._file = file
        if frames.start:
            file.seek(frames.start)
        self._columns = slice(None) if channel is None else slice(channel, channel + 1)
        self.samplerate: int = file.samplerate
        self.frames: int = frames.stop - frames.start
        self._n_left = self.frames
        self.channels: int = file.channels if channel is None else 1

    def read(self, n_frames: int = -1, dtype: str = "float32") -> Array:
        """Return the next frames × channels; by default all."""
        n_wanted = self._n_left if n_frames < 0 else min(n_frames, self._n_left)
        block = self._file.read(n_wanted, dtype=dtype, always_2d=True)
        self._n_left -= len(block)
        return np.ascontiguousarray(block[:, self._columns])


@contextmanager
def open_audio(path: Path) -> Iterator[OpenAudio]:
    """Open an audio file; whatever goes wrong in reading it becomes an InputError."""
    _, stretch = split_stretch(path)
    path, channel = split_channel(path)
    if path.suffix == ".npz":
        raise InputError(
            f'"{path}" is not audio. Give the audio file beside it, with the feature "file:NAME".'
        )
    try:
        with path.open("rb") as file, soundfile.SoundFile(file) as sound:
            if not limits.LOWEST_SFREQ <= sound.samplerate <= limits.HIGHEST_AUDIO_SFREQ:
                raise InputError(f'"{path}" claims a rate of {sound.samplerate} Hz.')
            if sound.frames == 0:
                raise InputError(f'"{path}" holds no sound.')
            if channel is not None and channel >= sound.channels:
                raise InputError(f'"{path}" has no channel {channel + 1}, but {sound.channels}.')
            if sound.format == "MP3":
                _warn_if_read_in_part(path, sound.frames / sound.samplerate)
            frames = stretch.samples(sound.frames, sound.samplerate, f'"{path}"')
            yield OpenAudio(sound, channel, frames)
    except OSError as error:
        raise InputError(f'Cannot read "{path}": {error.strerror}.') from error
    except soundfile.LibsndfileError as error:
        raise InputError(
            f'Cannot read "{path}" as audio (WAV, FLAC or OGG): {error.error_string}'
        ) from error


def _warn_if_read_in_part(path: Path, seconds_read: float) -> None:
    seconds = mp3_seconds(path.read_bytes())
    if seconds > seconds_read + MP3_PADDING:
        warnings.warn(
            f'Only the first {seconds_read:.1f} s of the {seconds:.1f} s in "{path}" can be read, '
            "as its header is missing or it was joined from parts. Convert it to WAV or FLAC.",
            stacklevel=2,
        )


def audio_envelope(path: Path, rate: float) -> Array:
    """Return the smoothed magnitude of an audio file at `rate`, averaged over its channels."""
    with open_audio(path) as sound:
        resampler = Resampler(sound.samplerate, rate, sound.channels)
        pieces = []
        while True:
            block = sound.read(BLOCK)
            if len(block) == 0:
                break
            n_ready = resampler.feed(np.abs(block))
            pieces.append(resampler.take(n_ready).copy())
    n_ready = resampler.finish()
    pieces.append(resampler.take(n_ready))
    envelopes = np.concatenate(pieces)
    _check_finite(path, envelopes)
    if carry_different_sounds(envelopes):
        warnings.warn(
            f'The channels of "{path}" carry different sounds, and were mixed into one. If they '
            "are two talkers, or speech and a trigger, say which is which in a stimulus table.",
            stacklevel=2,
        )
    return envelopes.mean(axis=1)


def carry_different_sounds(envelopes: Array) -> bool:
    """Tell whether envelopes, samples × channels, are of several sounds, at whatever levels."""
    levels = envelopes.std(axis=0)
    sounding = envelopes[:, levels > SILENT * levels.max()]
    return sounding.shape[1] > 1 and bool(np.corrcoef(sounding.T).min() < SAME_SOUND)


def read_mono(path: Path, sfreq: int) -> Array:
    """Return an audio file's samples at `sfreq`, averaged over its channels."""
    from scipy.signal import resample_poly

    with open_audio(path) as sound:
        samples = sound.read(dtype="float64").mean(axis=1)
        file_sfreq = sound.samplerate
    _check_finite(path, samples)
    return resample_poly(samples, sfreq, file_sfreq)


def _check_finite(path: Path, samples: Array) -> None:
    if not np.isfinite(samples).all():
        raise InputError(f'"{path}" holds samples that are NaN or infinite.')
