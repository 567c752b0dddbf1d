"""The WORLD vocoder, with its spectra reduced to 32 bands along the cochlea."""

import warnings
from importlib import import_module
from typing import Any

import numpy as np

from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

SFREQ = 16_000  # Hz, of the sound
FRAME_RATE = 200  # Hz
FRAME_MS = 1000 / FRAME_RATE
N_FFT = 1024
N_BINS = N_FFT // 2 + 1
N_BANDS = 32
GREENWOOD_HERTZ = 165.4  # the constant A in Greenwood's map of the human cochlea
LOWEST_PITCH = 71.0  # Hz; a frame below it is synthesised as unvoiced
HIGHEST_PITCH = 800.0  # Hz
LOWEST_LOG_POWER = -18.0  # a natural logarithm
HIGHEST_LOG_POWER = 5
LOWEST_APERIODICITY = 1e-3
# The features' values in silence, where they are not 0.
SILENCE = {"spectral-envelope": LOWEST_LOG_POWER, "aperiodicity": 1.0}
# Each feature's columns in a frame.
PARTS = {
    "pitch": slice(0, 1),
    "spectral-envelope": slice(1, 1 + N_BANDS),
    "aperiodicity": slice(1 + N_BANDS, 1 + 2 * N_BANDS),
}
LEVEL = 0.05  # the root mean square to which sound is brought before analysis


def extra(module: str) -> Any:
    """Import a module of the optional vocoder extra, or raise an error on how to install it."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return import_module(module)
    except ImportError as error:
        raise InputError(
            "Reconstructing speech needs the vocoder extra. In rtdecode's folder, run: "
            'pip install ".[vocoder]"'
        ) from error


def _bin_positions() -> Array:
    """Return where each frequency bin lies along the cochlea, in bands (Greenwood, 1990)."""
    positions = np.log10(np.linspace(0, SFREQ / 2, N_BINS) / GREENWOOD_HERTZ + 1)
    return N_BANDS * positions / positions[-1]


def _bins_to_bands() -> Array:
    """Return bins × bands, which takes the mean of each band's bins."""
    band_of_bin = np.minimum(_bin_positions().astype(int), N_BANDS - 1)
    membership = np.eye(N_BANDS)[band_of_bin]
    return membership / membership.sum(axis=0)


def _bands_to_bins() -> Array:
    """Return bands × bins, which interpolates linearly between the bands' centres."""
    centres = np.arange(N_BANDS) + 0.5
    return np.array([np.interp(_bin_positions(), centres, band) for band in np.eye(N_BANDS)])


def analyse(sound: Array) -> Array:
    """Return the features of a mono sound at SFREQ, as frames × 65 at FRAME_RATE.

    The columns are the pitch in Hz (0 if unvoiced), log power by band, and aperiodicity by band.
    """
    world = extra("pyworld")
    sound = np.ascontiguousarray(sound * LEVEL / (sound.std() + 1e-12), np.float64)
    pitch, power, aperiodicity = world.wav2world(sound, SFREQ, N_FFT, FRAME_MS)
    to_bands = _bins_to_bands()
    log_power = np.log(power @ to_bands + np.exp(LOWEST_LOG_POWER))
    return np.column_stack([pitch, log_power, aperiodicity @ to_bands])


def synthesise(frames: Array) -> Array:
    """Return the sound of frames × 65, after bringing each feature into its valid range."""
    pitch = frames[:, PARTS["pitch"]].astype(np.float64)[:, 0]
    log_power = frames[:, PARTS["spectral-envelope"]].astype(np.float64)
    aperiodicity = frames[:, PARTS["aperiodicity"]].astype(np.float64)
    to_bins = _bands_to_bins()
    pitch = np.where(pitch < LOWEST_PITCH, 0.0, np.minimum(pitch, HIGHEST_PITCH))
    power = np.exp(log_power.clip(LOWEST_LOG_POWER, HIGHEST_LOG_POWER) @ to_bins)
    aperiodicity = aperiodicity.clip(LOWEST_APERIODICITY, 1) @ to_bins
    return extra("pyworld").synthesize(pitch, power, aperiodicity, SFREQ, FRAME_MS)
