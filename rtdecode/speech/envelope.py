"""From speech, however it is given, to its envelope and the features that derive from that."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from rtdecode.dsp.jit import compiled
from rtdecode.dsp.resample import PIECE, resample
from rtdecode.dsp.stage import require
from rtdecode.speech.audio import SUFFIXES, audio_envelope
from rtdecode.speech.own import Features
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.fetching import check_fetched
from rtdecode.support.notices import warn

Speech: TypeAlias = str | os.PathLike[str] | ArrayLike | Features
SPEECH_SUFFIXES = (*SUFFIXES, ".npy")

LARGEST_COPIED = 64 << 20  # bytes of a .npy file that are read into memory
SILENCE_PERCENTILE = 1  # of an envelope that has negative values

# How `is_waveform` distinguishes a waveform from an envelope.
LEAST_TROUGH = 1 / 4  # of the highest peak; a waveform's deepest trough is no shallower
FEWEST_CROSSINGS = 100  # of zero, to judge by
MOST_CROSSINGS_A_SECOND = 50  # of an envelope; a tone of 25 Hz has so many
CROSSINGS_A_STRETCH = 16
FEWEST_STRETCHES = 20  # to judge by
MOST_QUARTILE_RATIO = 2.5  # between the root mean squares of an envelope's stretches

# Each adapted feature's time constant in seconds, and its floor. Floors, like QUIET_BELOW, are on
# the scale of an envelope at the standard level.
ADAPTATIONS = ((0.05, 0.075), (0.15, 0.15), (0.5, 0.23))
QUIET_BELOW = 0.115  # the envelope at which "quiet" has fallen to exp(−1)

# `_compute_features` relies on this order: from "compressed" on, a feature's onsets follow it.
NAMES = (
    "envelope", "quiet", "compressed", "onsets", "adapted 50", "onsets 50",
    "adapted 150", "onsets 150", "adapted 500", "onsets 500", "log",
)  # fmt: skip
_ENVELOPE = NAMES.index("envelope")
_QUIET = NAMES.index("quiet")
_COMPRESSED = NAMES.index("compressed")
_FIRST_ADAPTED = NAMES.index("adapted 50")
_LOG = NAMES.index("log")


@dataclass(frozen=True, eq=False)
class HeardEnvelope:
    """The envelope of an audio file or of Features, on the clock of the signal that it came with.

    It passes for an array, and keeps what is needed to put other features on the same clock.

    Attributes
    ----------
    envelope : array, shape (samples,)
        At the signal's rate.
    source : Path or Features
    heard_at : array
        Second n of the file was heard at `heard_at[n]` seconds of the signal.
    """

    envelope: Array
    source: Path | Features
    heard_at: Array

    def times(self, signal_times: Array) -> Array:
        """Return the times in the audio file that were heard at `signal_times`, in seconds."""
        return speech_times(signal_times, self.heard_at)

    def __array__(self, dtype: None = None, copy: bool | None = None) -> Array:
        return np.array(self.envelope, dtype, copy=copy)


def is_audio_file(speech: object) -> TypeGuard[str | os.PathLike[str]]:
    """Return whether speech is the path of a sound, and not of an envelope."""
    return isinstance(speech, str | os.PathLike) and Path(speech).suffix.lower() != ".npy"


def speech_times(signal_times: Array, heard_at: Array) -> Array:
    """Map signal times to times in the speech, whose second n was heard at `heard_at[n]`."""
    delays = heard_at - np.arange(len(heard_at))
    return signal_times - np.interp(signal_times, heard_at, delays)


def envelope_of(speech: Speech, sfreq: float, rate: float, what: str) -> Array:
    """Return the envelope of some speech, at a standard level.

    Parameters
    ----------
    speech : path or array
        An audio file, or an envelope as an array or a .npy file. For samples × features in place
        of an envelope, a weighted sum of them stands in, by which repeats are recognised.
    sfreq : float
        The rate of such an envelope, in Hz. An audio file has its own, and so have Features.
    rate : float
        The rate of the result, in Hz.
    what : str
        Names the speech in messages.

    Returns
    -------
    array of float32, shape (samples,)
        The envelope e ≥ 0, scaled so that Σ e² = Σ e.
    """
    if isinstance(speech, Features):
        sfreq = speech.sfreq
        speech = speech.values if speech.speech is None else speech.speech
    if is_audio_file(speech):
        return _at_standard_level(audio_envelope(Path(speech), rate))
    columns = speech_columns(speech, what)
    # Unequal weights keep the sum from being constant where exactly one feature is 1 at a time.
    weights = 1 + np.sin(np.arange(columns.shape[1])) / 2
    pieces = np.array_split(columns, 1 + columns.size // PIECE)  # so that none is copied whole
    envelope = np.concatenate([piece @ weights for piece in pieces])
    if columns.shape[1] == 1 and is_waveform(envelope, sfreq):
        warn(
            f"{_named(speech, what)} swings about zero like a waveform, but an array is read as an "
            f"envelope at {sfreq:g} Hz. Give the audio file, or the waveform's smoothed magnitude."
        )
    if envelope.min() < 0:  # z-scored or high-passed: its floor is the silence
        envelope = envelope - min(np.percentile(envelope, SILENCE_PERCENTILE), 0)
    peak = float(envelope.max()) or 1.0
    resampled = resample(envelope[:, None] / peak, sfreq, rate)[:, 0]
    return _at_standard_level(resampled)


def is_waveform(values: Array, sfreq: float) -> bool:
    """Return whether values that should be an envelope at `sfreq` look like a sound's waveform.

    A centred or filtered envelope has both signs too. But it crosses zero only a few times a
    second, and about once a syllable, so its size changes little over many crossings.
    """
    if values.min() >= 0 or -values.min() < LEAST_TROUGH * values.max():
        return False
    crossings = np.flatnonzero(np.diff(np.signbit(values)))
    if len(crossings) < FEWEST_CROSSINGS:
        return False
    if len(crossings) / len(values) * sfreq > MOST_CROSSINGS_A_SECOND:
        return True
    edges = crossings[::CROSSINGS_A_STRETCH]
    stretch_powers = np.add.reduceat(values**2, edges)[:-1] / np.diff(edges)
    if len(stretch_powers) < FEWEST_STRETCHES:
        return False
    faint, strong = np.sqrt(np.percentile(stretch_powers, [25, 75]))
    return bool(strong > MOST_QUARTILE_RATIO * faint)


def own_features(speech: Speech | None, what: str) -> Array | None:
    """Return samples × features if the speech is given as several, and not as sound or envelope."""
    speech = source_of(speech)
    if speech is None or is_audio_file(speech):
        return None
    columns = speech_columns(speech, what)
    is_beside_sound = isinstance(speech, Features) and speech.speech is not None
    return columns if columns.shape[1] > 1 or is_beside_sound else None


def source_of(speech: Speech | None) -> Speech | None:
    """Return speech on its own clock: the source of a `HeardEnvelope`, and any other as it is."""
    return speech.source if isinstance(speech, HeardEnvelope) else speech


def rate_of(speech: Speech | None, sfreq: float) -> float:
    """Return the rate of speech that is no audio file: that of Features, or else `sfreq`."""
    return speech.sfreq if isinstance(speech, Features) else sfreq


def speech_columns(speech: object, what: str) -> Array:
    """Return Features, an array or a .npy file as samples × columns, or raise an InputError."""
    if isinstance(speech, Features):
        return speech.values
    what = _named(speech, what)
    if isinstance(speech, str | os.PathLike):
        speech = _load_array(Path(speech))
    try:
        values = np.asarray(speech)
    except ValueError as error:
        raise InputError(f"{what} is not an array: {error}") from error
    if values.dtype.kind not in "fiub":
        raise InputError(f"{what} must be a path to audio or an array of real numbers.")
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(
            f"{what} must have one value a sample, or be samples × features, but has shape "
            f"{values.shape}."
        )
    columns = values.reshape(-1, 1) if values.ndim == 1 or len(values) == 1 else values
    is_finite = np.isfinite(columns)
    if not is_finite.all():
        sample, column = np.argwhere(~is_finite)[0]
        raise InputError(f"{what} is {columns[sample, column]} at sample {sample}.")
    return (
        columns
        if columns.size > PIECE and columns.shape[1] > 1
        else columns.astype(float, copy=False)
    )


def check_envelope(speech: object, what: str) -> Array:
    """Return `speech` as a vector of floats, or raise an InputError if it is no envelope."""
    columns = speech_columns(speech, what)
    if columns.shape[1] > 1:
        raise InputError(f"{what} must have one value a sample, but has shape {columns.shape}.")
    return columns[:, 0]


def _named(speech: object, what: str) -> str:
    return f'"{os.fspath(speech)}"' if isinstance(speech, str | os.PathLike) else what


def _load_array(path: Path) -> Array:
    check_fetched(path)
    try:
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
        # Windows lets nobody rewrite a file while it is mapped, so only a very large one stays so.
        return mapped if path.stat().st_size > LARGEST_COPIED else np.array(mapped)
    except OSError as error:
        raise InputError(f'Cannot read "{path}": {error.strerror or error}.') from error
    except (ValueError, EOFError) as error:
        raise InputError(f'"{path}" is not a NumPy array of numbers.') from error


def _at_standard_level(envelope: Array) -> Array:
    """Divide an envelope e by its self-weighted mean Σ e² / Σ e, which silence does not lower."""
    envelope = np.maximum(envelope, 0)
    if not envelope.any():
        return envelope.astype(np.float32)
    gain = envelope.sum() / (envelope @ envelope)
    return (envelope * gain).astype(np.float32)


@dataclass(frozen=True)
class EnvelopeFeatures:
    """Expand the first column, an envelope e, into the named features. Other columns follow them.

    envelope    e
    quiet       exp(−e / 0.115): near 1 in a pause, and near 0 in speech
    compressed  √e
    onsets      the rise of √e since the last sample, or 0 where it fell
    adapted T   e / (its running mean of time constant T ms + a floor), as in neural adaptation
    onsets T    the rise of that
    log         log10(1 + e)
    """

    names: tuple[str, ...]
    rate: float  # Hz

    def width(self, n_inputs: int) -> int:
        n_outputs = len(self.names) + n_inputs - 1
        are_known = all(name in NAMES for name in self.names)
        problem = f"the speech features must be among {', '.join(NAMES)}"
        require(are_known and n_outputs > 0, problem)
        require(self.rate > 0, "the speech rate is not above 0")
        return n_outputs

    def start(self, n_inputs: int) -> "RunningFeatures":
        return RunningFeatures(self)


class RunningFeatures:
    """Compute `EnvelopeFeatures` chunk by chunk, keeping the running means between chunks."""

    def __init__(self, settings: EnvelopeFeatures) -> None:
        self._picks = np.array([NAMES.index(name) for name in settings.names], int)
        time_constants = np.array([seconds for seconds, _ in ADAPTATIONS])
        self._floors = np.array([floor for _, floor in ADAPTATIONS])
        # The share of a new sample in each running mean.
        self._shares = 1 - np.exp(-1 / (time_constants * settings.rate))
        self._means = np.full(len(ADAPTATIONS), np.nan)
        self._previous = np.full(len(NAMES), np.inf)  # so that the first sample is no onset

    def process(self, samples: Array, weights: Array) -> Array:
        out = np.empty((len(samples), len(NAMES)))
        _compute_features(samples, self._shares, self._floors, self._means, self._previous, out)
        return np.hstack([out.take(self._picks, axis=1), samples[:, 1:]])


@compiled
def _compute_features(
    samples: Array, shares: Array, floors: Array, means: Array, previous: Array, out: Array
) -> None:
    """Fill `out`, samples × NAMES, and bring `means` and `previous` up to date."""
    for t in range(len(samples)):
        envelope = max(np.float64(samples[t, 0]), 0.0)
        row = out[t]
        row[_ENVELOPE] = envelope
        row[_QUIET] = math.exp(-envelope / QUIET_BELOW)
        row[_COMPRESSED] = math.sqrt(envelope)
        for a in range(len(means)):
            if math.isnan(means[a]):
                means[a] = envelope
            else:
                means[a] += shares[a] * (envelope - means[a])
            row[_FIRST_ADAPTED + 2 * a] = envelope / (means[a] + floors[a])
        row[_LOG] = math.log10(1 + envelope)
        for k in range(_COMPRESSED, _LOG, 2):
            row[k + 1] = max(row[k] - previous[k], 0.0)  # the onsets of feature k
            previous[k] = row[k]
