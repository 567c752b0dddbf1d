"""Reading audio files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import soundfile

from rtdecode import limits
from rtdecode.dsp.resample import Resampler
from rtdecode.dsp.stage import Array
from rtdecode.errors import InputError

SUFFIXES = (".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".aif", ".aiff")
BLOCK = 1 << 18


@contextmanager
def open_audio(path: Path) -> Iterator[soundfile.SoundFile]:
    """Open an audio file; whatever goes wrong in reading it becomes an InputError."""
    try:
        with path.open("rb") as file, soundfile.SoundFile(file) as sound:
            if not limits.LOWEST_SFREQ <= sound.samplerate <= limits.AUDIO_SFREQ:
                raise InputError(f'"{path}" claims a rate of {sound.samplerate} Hz.')
            if sound.frames == 0:
                raise InputError(f'"{path}" holds no sound.')
            yield sound
    except OSError as error:
        raise InputError(f'Cannot read "{path}": {error.strerror}.') from error
    except soundfile.LibsndfileError as error:
        raise InputError(
            f'Cannot read "{path}" as audio (WAV, FLAC or OGG): {error.error_string}'
        ) from error


def audio_envelope(path: Path, rate: float) -> Array:
    """Return the smoothed magnitude of an audio file at `rate`, averaged over its channels."""
    with open_audio(path) as sound:
        resampler, pieces = Resampler(sound.samplerate, rate, 1), []
        while len(block := sound.read(BLOCK, dtype="float32", always_2d=True)):
            magnitude = np.abs(block).mean(axis=1, keepdims=True)
            pieces.append(resampler.take(resampler.feed(magnitude)).copy())
    envelope = np.concatenate([*pieces, resampler.take(resampler.finish())])[:, 0]
    if not np.isfinite(envelope).all():
        raise InputError(f'"{path}" holds samples that are NaN or infinite.')
    return envelope


def read_mono(path: Path, sfreq: int) -> Array:
    """Return an audio file's samples at `sfreq`, averaged over its channels."""
    from scipy.signal import resample_poly

    with open_audio(path) as sound:
        samples, own = sound.read(always_2d=True).mean(axis=1), sound.samplerate
    if not np.isfinite(samples).all():
        raise InputError(f'"{path}" holds samples that are NaN or infinite.')
    return resample_poly(samples, sfreq, own)
