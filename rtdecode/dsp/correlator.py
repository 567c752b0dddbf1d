"""Correlating short filters with every place of a long, fixed signal, by overlap-save.

    out[p] = Σ_row Σ_t taps[row, t] signal[row, (p + t) mod n]

The signal is cut into overlapping segments, whose spectra are worked out once. A set of taps then
costs one product for each row and frequency, and one inverse transform for all the rows together.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtdecode.dsp.jit import compiled
from rtdecode.support.arrays import Array

SEGMENT_TO_TAPS = 16  # about; the overlap of the segments wastes one part in so many
TILE = 1 << 15  # places that are worked on together, to stay in the cache
FULL_SCALE = 32_767  # the spectra are 16-bit integers, as fetching them is most of the cost


class Correlator:
    """Circular cross-correlation of a fixed signal, rows × samples, with up to `max_taps` taps."""

    def __init__(self, signal: Array, max_taps: int) -> None:
        from scipy import fft

        self._n_places = signal.shape[1]
        self._n_fft = 1 << (SEGMENT_TO_TAPS * max_taps - 1).bit_length()
        self._hop = self._n_fft - max_taps + 1
        self._per_tile = max(TILE // self._hop, 1)
        n_segments = -(-self._n_places // self._hop)
        n_bins = self._n_fft // 2 + 1
        self._spectra = np.empty((n_segments, len(signal), 2, n_bins), np.int16)
        self._scales = np.empty((n_segments, len(signal)), np.float32)
        around_the_ring = np.arange((n_segments - 1) * self._hop + self._n_fft)
        for row, samples in enumerate(signal):
            extended = samples.take(around_the_ring, mode="wrap").astype(np.float32)
            spectra = fft.rfft(sliding_window_view(extended, self._n_fft)[:: self._hop])
            scales = np.abs(spectra).max(axis=1, keepdims=True) / FULL_SCALE + 1e-30
            self._spectra[:, row, 0] = np.rint(spectra.real / scales)
            self._spectra[:, row, 1] = np.rint(spectra.imag / scales)
            self._scales[:, row] = scales[:, 0]

    def tiles(self, taps: Array) -> Iterator[tuple[int, Array]]:
        """Yield each tile's first place and its correlations, for rows × taps."""
        from scipy import fft

        spectrum = fft.rfft(taps.astype(np.float32), self._n_fft).conj()
        gains = np.stack([spectrum.real, spectrum.imag], axis=1)  # rows × 2 × bins
        sums = np.empty_like(gains[0])
        for first in range(0, len(self._spectra), self._per_tile):
            tile = slice(first, first + self._per_tile)
            products = np.empty((len(self._scales[tile]), gains.shape[2]), np.complex64)
            _multiply(
                self._spectra[tile], self._scales[tile], gains, sums, products.view(np.float32)
            )
            segments = fft.irfft(products, self._n_fft, overwrite_x=True)[:, : self._hop]
            place = first * self._hop
            yield place, segments.ravel()[: self._n_places - place]


@compiled
def _multiply(spectra: Array, scales: Array, gains: Array, sums: Array, products: Array) -> None:
    """Sum each segment's spectra times the gains, over the rows. Real and imaginary alternate."""
    n_bins = gains.shape[2]
    real = sums[0]
    imaginary = sums[1]
    for segment in range(len(spectra)):
        real[:] = 0
        imaginary[:] = 0
        for row in range(len(gains)):
            scale = scales[segment, row]
            x_real = spectra[segment, row, 0]
            x_imaginary = spectra[segment, row, 1]
            g_real = gains[row, 0]
            g_imaginary = gains[row, 1]
            for f in range(n_bins):
                a = np.float32(x_real[f])
                b = np.float32(x_imaginary[f])
                real[f] += scale * (a * g_real[f] - b * g_imaginary[f])
                imaginary[f] += scale * (a * g_imaginary[f] + b * g_real[f])
        out = products[segment]
        for f in range(n_bins):
            out[2 * f] = real[f]
            out[2 * f + 1] = imaginary[f]
