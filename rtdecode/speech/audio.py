"""Reading audio files, or a part of one.

One channel of a file is written as a path such as "pair.wav:left" or "pair.wav:3", and a stretch of
a long file as "book.wav@40-50".

An MP3 file's true length is found from the headers of its frames (ISO 11172-3 and 13818-3), since
libsndfile stops at the length that the first frame claims or suggests. That is too short where
files were joined, or where the bit rate varies and the file has no Xing header.
"""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from rtdecode.dsp.resample import Resampler
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.notices import warn

OVERRUN = 0.5  # seconds by which a stretch may end after its file, as a rounded duration does
_WITH_STRETCH = re.compile(r"(.+\.[a-z0-9]+(?::\w+)?)@(\d+\.?\d*)-(\d+\.?\d*)?", re.IGNORECASE)

MPEG_1 = 3  # the version's two bits
LAYER_3 = 1
KILOBITS_OF_MPEG_1 = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
KILOBITS_OF_MPEG_2 = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
RATES_OF_MPEG_1 = (44100, 48000, 32000, 0)
RATE_DIVISORS = {3: 1, 2: 2, 0: 4}  # by the version's bits: MPEG 1, 2 and 2.5

SUFFIXES = (".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".aif", ".aiff")
BLOCK = 1 << 18  # samples that are read at a time
SILENT = 0.01  # of the loudest channel's level
SAME_SOUND = 0.85  # the correlation of two envelopes; one talker at two ears is well above it
MP3_PADDING = 0.4  # seconds of frames that an encoder may add, and a decoder drops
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
    return whole.stem + stretch.label


def mp3_seconds(data: bytes) -> float:
    """Return an MP3 file's duration in seconds, as the sum of its layer III frames."""
    seconds = 0.0
    at = 0
    while at + 10 <= len(data):
        if data.startswith(b"ID3", at):  # a tag, whose size has seven bits in each byte
            size = sum(byte << 7 * (3 - n) for n, byte in enumerate(data[at + 6 : at + 10]))
            at += 10 + size
            continue
        n_bytes, duration = _frame(data[at : at + 3])
        seconds += duration
        at += n_bytes or 1
    return seconds


def _frame(header: bytes) -> tuple[int, float]:
    """Return the bytes and the seconds of the MP3 frame with this header; 0 if it is no header."""
    version = header[1] >> 3 & 3
    is_synchronised = header[0] == 0xFF and header[1] >> 5 == 7
    if not is_synchronised or header[1] >> 1 & 3 != LAYER_3 or version not in RATE_DIVISORS:
        return 0, 0.0
    kilobits = (KILOBITS_OF_MPEG_1 if version == MPEG_1 else KILOBITS_OF_MPEG_2)[header[2] >> 4]
    rate = RATES_OF_MPEG_1[header[2] >> 2 & 3] // RATE_DIVISORS[version]
    if not (kilobits and rate):
        return 0, 0.0
    n_samples = 1152 if version == MPEG_1 else 576
    padding = header[2] >> 1 & 1
    return n_samples * 125 * kilobits // rate + padding, n_samples / rate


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
        warn(
            f'Only the first {seconds_read:.1f} s of the {seconds:.1f} s in "{path}" can be read, '
            "as its header is missing or it was joined from parts. Convert it to WAV or FLAC."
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
        warn(
            f'The channels of "{path}" carry different sounds, and were mixed into one. If they '
            "are two talkers, or speech and a trigger, say which is which in a stimulus table."
        )
    return envelopes.mean(axis=1)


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
