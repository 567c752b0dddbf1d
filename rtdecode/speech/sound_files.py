"""Opening a sound file, with what libsndfile lacks for MP3 files and for arrays.

An MP3 file's true length is found from the headers of its frames (ISO 11172-3 and 13818-3), since
libsndfile stops at the length that the first frame claims or suggests. That is too short where
files were joined, or where the bit rate varies and the file has no Xing header.
"""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache
from pathlib import Path
from threading import RLock
from zipfile import BadZipFile

import numpy as np
import soundfile

from rtdecode.support.errors import InputError
from rtdecode.support.fetching import check_fetched
from rtdecode.support.notices import warn

ARRAYS_SUFFIX = ".npz.gz"  # as the data set SparrKULee has its sound
MP3_PADDING = 0.4  # seconds of frames that an encoder may add, and a decoder drops
_DAMAGE = (ValueError, LookupError, TypeError, EOFError, gzip.BadGzipFile, BadZipFile, zlib.error)

MPEG_1 = 3  # the version's two bits
LAYER_3 = 1
KILOBITS_OF_MPEG_1 = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
KILOBITS_OF_MPEG_2 = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
RATES_OF_MPEG_1 = (44100, 48000, 32000, 0)
RATE_DIVISORS = {3: 1, 2: 2, 0: 4}  # by the version's bits: MPEG 1, 2 and 2.5


@contextmanager
def open_sound(path: Path, is_for_a_stretch: bool) -> Iterator[soundfile.SoundFile]:
    """Open a sound file, whose position may be anywhere if it `is_for_a_stretch`."""
    check_fetched(path)
    modified_at = path.stat().st_mtime_ns
    if is_for_a_stretch and path.suffix.lower() == ".mp3":
        sound, lock = _mp3_in_memory(path, modified_at)
        with lock:
            _warn_if_read_in_part(path, modified_at, sound)
            yield sound
        return
    is_of_arrays = path.name.lower().endswith(ARRAYS_SUFFIX)
    file = io.BytesIO(_arrays_as_wav(path, modified_at)) if is_of_arrays else path.open("rb")
    with file, soundfile.SoundFile(file) as sound:
        _warn_if_read_in_part(path, modified_at, sound)
        yield sound


# Each of these caches serves the many stretches of one file. `modified_at` keeps it fresh.


@lru_cache(maxsize=4)
def _mp3_in_memory(
    path: Path, modified_at: int
) -> tuple[soundfile.SoundFile, AbstractContextManager[bool]]:
    """Keep an MP3 file open, as each new decoder must walk through the frames to find a place."""
    return soundfile.SoundFile(io.BytesIO(path.read_bytes())), RLock()


@lru_cache(maxsize=256)
def _seconds_of_mp3(path: Path, modified_at: int) -> float:
    return mp3_seconds(path.read_bytes())


@lru_cache(maxsize=1)
def _arrays_as_wav(path: Path, modified_at: int) -> bytes:
    """Return the sound in a gzipped .npz, with the arrays "audio" and "fs", as a WAV file."""
    wav = io.BytesIO()
    try:
        with np.load(io.BytesIO(gzip.decompress(path.read_bytes()))) as arrays:
            sfreq = int(arrays["fs"].item())
            soundfile.write(wav, arrays["audio"], sfreq, format="WAV", subtype="FLOAT")
    except _DAMAGE as error:
        raise InputError(f'Cannot read "{path}" as the arrays "audio" and "fs": {error}') from error
    return wav.getvalue()


def _warn_if_read_in_part(path: Path, modified_at: int, sound: soundfile.SoundFile) -> None:
    if sound.format != "MP3":
        return
    seconds = _seconds_of_mp3(path, modified_at)
    seconds_read = sound.frames / sound.samplerate
    if seconds > seconds_read + MP3_PADDING:
        warn(
            f'Only the first {seconds_read:.1f} s of the {seconds:.1f} s in "{path}" can be read, '
            "as its header is missing or it was joined from parts. Convert it to WAV or FLAC."
        )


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
