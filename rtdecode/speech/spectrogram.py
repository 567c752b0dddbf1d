"""The auditory spectrogram, and the spectra of a whole sound."""

import math
from pathlib import Path

import numpy as np

from rtdecode.dsp.jit import compiled
from rtdecode.speech.audio import read_mono
from rtdecode.support.arrays import Array

SFREQ = 16_000  # Hz, of the sound as it is analysed
FRAME_RATE = 100  # Hz
N_BANDS = 128
LOWEST = 180.0  # Hz, the first band's centre
HIGHEST = 7246.0  # Hz, the last band's centre
CENTRES = np.geomspace(LOWEST, HIGHEST, N_BANDS)
ORDER = 4  # of the gammatone filters
SHARPNESS = 8.0  # a filter's centre over its bandwidth
INTEGRATION = 0.016  # seconds, the time constant of each band's leaky integrator
SCALES = (0.5, 1.0, 2.0, 4.0)  # of spectral modulation, in cycles an octave
RATES = (1.0, 3.0, 9.0, 27.0)  # of temporal modulation, in Hz

_TINY = 1e-300  # keeps silence from dividing by zero
_LOWEST_SHARE = 1e-10  # of the total power, so that an empty band is at −100 dB
_PADDING_SECONDS = 2  # of zeros after the spectrogram, since the Fourier transform wraps round

# The rows of the cochlea's state are each section's real and imaginary part, then the integrators.
_LAST_REAL = 2 * (ORDER - 1)
_INTEGRATORS = 2 * ORDER


def auditory_spectrogram(path: Path) -> Array:
    """Return frames × 128 bands, at a standard level. Frame n rests on the sound up to n / 100 s.

    A bank of gammatone filters stands for the cochlea. Each band is inhibited by its neighbour,
    half-wave rectified and integrated (Yang, Wang and Shamma, 1992).

    The filter of centre f is four complex one-pole sections in a row, and its output is the real
    part of the last:

        y[t] = (1 − |p|) x[t] + p y[t−1]        p = exp(2π f (i − 1 / SHARPNESS) / SFREQ)
    """
    sound = read_mono(path, SFREQ)
    # One more filter, above the highest band, is that band's neighbour.
    centres = np.append(CENTRES, CENTRES[-1] ** 2 / CENTRES[-2])
    radii = np.exp(-2 * np.pi * centres / SHARPNESS / SFREQ)
    poles = radii * np.exp(2j * np.pi * centres / SFREQ)
    filters = np.array([poles.real, poles.imag, 1 - radii])
    state = np.zeros((_INTEGRATORS + 1, len(centres)))
    n_frames = math.ceil(len(sound) * FRAME_RATE / SFREQ)
    bands = np.zeros((n_frames, N_BANDS))
    _cochlea(sound, filters, state, bands)
    # As for an envelope, the level is the mean weighted by itself, which silence does not lower.
    loudness = bands.mean(axis=1)
    return bands * (loudness.sum() / (loudness @ loudness + _TINY))


def frequency_spectrum(path: Path) -> Array:
    """Return the whole sound's power in the same bands, in decibels from its total."""
    sound = read_mono(path, SFREQ)
    n_fft = max(len(sound), SFREQ)  # so that the bins are at most 1 Hz apart
    frequencies = np.fft.rfftfreq(n_fft, 1 / SFREQ)
    cumulative_power = np.cumsum(np.abs(np.fft.rfft(sound, n_fft)) ** 2)
    half_band = (CENTRES[1] / CENTRES[0]) ** 0.5  # as a ratio of frequencies
    edges = np.append(CENTRES / half_band, HIGHEST * half_band)
    band_power = np.diff(np.interp(edges, frequencies, cumulative_power))
    return 10 * np.log10(band_power / (cumulative_power[-1] + _TINY) + _LOWEST_SHARE)


def modulation_spectrum(path: Path) -> Array:
    """Return the spectrotemporal modulation spectrum, as scales × rates × bands.

    Each value is the root mean square over time of the spectrogram, filtered at that scale and
    rate, with upward and downward ripples together. The filters are those of Chi, Ru and Shamma
    (2005), by their magnitudes.
    """
    from scipy import fft

    spectrogram = auditory_spectrogram(path)
    n_times = fft.next_fast_len(len(spectrogram) + _PADDING_SECONDS * FRAME_RATE)
    n_bands = 2 * N_BANDS
    spectrum = fft.fft2(spectrogram.astype(np.float32), (n_times, n_bands))
    hertz = np.abs(fft.fftfreq(n_times, 1 / FRAME_RATE))[:, None]
    octaves_per_band = np.log2(CENTRES[1] / CENTRES[0])
    cycles_per_octave = fft.fftfreq(n_bands, octaves_per_band)

    powers = np.empty((len(SCALES), len(RATES), N_BANDS))
    for i, scale in enumerate(SCALES):
        # Only the bands are transformed back: by Parseval's theorem, time need not be.
        at_scale = fft.ifft(spectrum * _tuning(cycles_per_octave / scale), axis=1)[:, :N_BANDS]
        for j, rate in enumerate(RATES):
            filtered = at_scale * _tuning(hertz / rate)
            powers[i, j] = (np.abs(filtered) ** 2).mean(axis=0)
    return np.sqrt(powers / len(spectrogram))


def _tuning(ratio: Array) -> Array:
    """Return a modulation filter's gain, r² exp(1 − r²), at r times its best frequency.

    It is 0 at negative frequencies.
    """
    gain = ratio**2 * np.exp(1 - ratio**2)
    return np.where(ratio > 0, gain, 0).astype(np.float32)


@compiled
def _cochlea(sound: Array, filters: Array, state: Array, out: Array) -> None:
    """Fill `out`, frames × bands. The tiny constants keep silence from making slow denormals."""
    poles_real = filters[0]
    poles_imag = filters[1]
    gains = filters[2]
    integrated = state[_INTEGRATORS]
    share = 1 - np.exp(-1 / (INTEGRATION * SFREQ))  # of a new sample in the integrator
    frame_length = SFREQ // FRAME_RATE
    for t in range(len(sound)):
        if t % frame_length == 0:
            for c in range(out.shape[1]):
                out[t // frame_length, c] = integrated[c]
        for c in range(len(gains)):
            real = sound[t] + 1e-20
            imag = 0.0
            for row in range(0, 2 * ORDER, 2):
                past_real = state[row, c]
                past_imag = state[row + 1, c]
                real = gains[c] * real + poles_real[c] * past_real - poles_imag[c] * past_imag
                imag = gains[c] * imag + poles_imag[c] * past_real + poles_real[c] * past_imag
                state[row, c] = real
                state[row + 1, c] = imag
        for c in range(out.shape[1]):
            inhibited = state[_LAST_REAL, c] - state[_LAST_REAL, c + 1]
            rectified = max(inhibited, 1e-30)
            integrated[c] += share * (rectified - integrated[c])
