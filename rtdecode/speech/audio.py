"""Reading audio files, or a part of one.

One channel of a file is written as a path such as "pair.wav:left" or "pair.wav:3", and a stretch of
a long file as "book.wav@40-50".
"""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from rtdecode.dsp.resample import Resampler
from rtdecode.speech.sound_files import ARRAYS_SUFFIX, open_sound
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.notices import collecting, warn

OVERRUN = 0.5  # seconds by which a stretch may end after its file, as a rounded duration does
_WITH_STRETCH = re.compile(r"(.+\.[a-z0-9]+(?::\w+)?)@(\d+\.?\d*)-(\d+\.?\d*)?", re.IGNORECASE)

SUFFIXES = (".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".aif", ".aiff", ARRAYS_SUFFIX)
BLOCK = 1 << 18  # samples that are read at a time
MP3_RUN_UP = 2.0  # seconds that are decoded before those that are wanted
SILENT = 0.01  # of the loudest channel's level
SAME_SOUND = 0.85  # the correlation of two envelopes; one talker at two ears is well above it
EARS = ("left", "right")  # the first two channels
_WITH_CHANNEL = re.compile(r"(.+\.[a-z0-9]+):(left|right|[1-9]\d?)", re.IGNORECASE)


class Stretch(NamedTuple):
    """Seconds `start` to `stop` of some speech; by default all of it."""

    start: float = 0.0
    stop: float = math.inf

    @property
    def label(self) -> str:
        """The suffix that names this stretch, such as "@40-50"; empty for the whole speech."""
        if self == Stretch():
            return ""
        start, stop = (f"{seconds:.6f}".rstrip("0").rstrip(".") for seconds in self)
        return f"@{start}-{'' if self.stop == math.inf else stop}"

    def samples(self, n_samples: int, sfreq: float, what: str) -> slice:
        """Return the stretch as a slice of speech with `n_samples`. `what` names that in errors."""
        seconds = n_samples / sfreq
        start = round(self.start * sfreq)
        stop = round(min(self.stop, seconds) * sfreq)
        if start >= stop or seconds + OVERRUN < self.stop < math.inf:
            raise InputError(
                f"{what} lasts {seconds:.1f} s, and has no stretch {self.label}. Its start and its "
                "duration are in seconds."
            )
        return slice(start, stop)


def split_stretch(path: Path) -> tuple[Path, Stretch]:
    """Return the path without any stretch, and the stretch that is meant."""
    match = _WITH_STRETCH.fullmatch(path.name)
    if match is None:
        return path, Stretch()
    return path.with_name(match[1]), Stretch(float(match[2]), float(match[3] or math.inf))


def name_of(path: Path) -> str:
    """Return a file's stem, with any stretch."""
    whole, stretch = split_stretch(path)
    return _stem_of(whole) + stretch.label


def _stem_of(file: Path) -> str:
    return Path(file.name.removesuffix(".gz")).stem


def channel_label(channel: int) -> str:
    """Return the label of a channel, counted from 0: "left", "right", "3" and so on."""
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
    stem = _stem_of(file) if channel is None else f"{_stem_of(file)}_{channel_label(channel)}"
    return file.with_name(stem + ending)


class OpenAudio:
    """An open audio file, or one channel or stretch of it."""

    def __init__(self, file: soundfile.SoundFile, channel: int | None, frames: slice) -> None:
        self._file = file
        self._columns = slice(None) if channel is None else slice(channel, channel + 1)
        self.samplerate: int = file.samplerate
        self.frames: int = frames.stop - frames.start
        self._n_left = self.frames
        self._stop = frames.stop
        self.channels: int = file.channels if channel is None else 1

    def read(self, n_frames: int = -1, dtype: str = "float32") -> Array:
        """Return the next frames × channels; by default all."""
        n_wanted = self._n_left if n_frames < 0 else min(n_frames, self._n_left)
        position = self._stop - self._n_left
        # MP3 frames keep bits in earlier ones, so after a jump the sound is wrong at first.
        is_mp3 = self._file.format == "MP3"
        n_early = min(position, round(MP3_RUN_UP * self.samplerate)) if is_mp3 else 0
        if self._file.tell() != position - n_early:
            self._file.seek(position - n_early)
        block = self._file.read(n_early + n_wanted, dtype=dtype, always_2d=True)[n_early:]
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
        with open_sound(path, stretch != Stretch()) as sound:
            if not limits.LOWEST_SFREQ <= sound.samplerate <= limits.HIGHEST_AUDIO_SFREQ:
                raise InputError(f'"{path}" claims a rate of {sound.samplerate} Hz.')
            if sound.frames == 0:
                raise InputError(f'"{path}" holds no sound.')
            if channel is not None and channel >= sound.channels:
                raise InputError(f'"{path}" has no channel {channel + 1}, but {sound.channels}.')
            frames = stretch.samples(sound.frames, sound.samplerate, f'"{path}"')
            yield OpenAudio(sound, channel, frames)
    except OSError as error:
        raise InputError(f'Cannot read "{path}": {error.strerror}.') from error
    except soundfile.LibsndfileError as error:
        raise InputError(
            f'Cannot read "{path}" as audio (WAV, FLAC or OGG): {error.error_string}'
        ) from error


def seconds_of(path: Path) -> float:
    """Return an audio file's duration."""
    with open_audio(path) as sound:
        return sound.frames / sound.samplerate


def audio_envelope(path: Path, rate: float) -> Array:
    """Return the smoothed magnitude of an audio file at `rate`, averaged over its channels."""
    with open_audio(path):  # which explains whatever is wrong with the file
        status = split_channel(path)[0].stat()
    envelopes = _channel_envelopes(path.absolute(), rate, status.st_size, status.st_mtime_ns)
    _check_finite(path, envelopes)
    if carry_different_sounds(envelopes):
        warn(
            f'The channels of "{path}" carry different sounds, and were mixed into one. If they '
            "are two talkers, or speech and a trigger, say which is which in a stimulus table."
        )
    return envelopes.mean(axis=1)


@lru_cache(maxsize=512)
def _channel_envelopes(path: Path, rate: float, size: int, modified_at: int) -> Array:
    """Return samples × channels. It is cached, as every run of a study needs the same files."""
    with collecting(quietly=True), open_audio(path) as sound:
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
    return np.concatenate(pieces)


def carry_different_sounds(envelopes: Array) -> bool:
    """Return whether envelopes, samples × channels, are of several sounds, at whatever levels."""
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
