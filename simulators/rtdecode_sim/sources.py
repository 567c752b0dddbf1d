"""The dipoles in a simulated head: where they are, and what their moments do over time.

There are these, in this order:

    auditory    one on each side for each of `AUDITORY_PEAKS`, the left first
    word        one in the left temporal lobe
    background  `N_BACKGROUND` all over the brain, with 1/f activity
    alpha       `N_ALPHA` in the occipital lobe
    eyes        two, which blink together

The auditory ones follow a *drive* d, which is made of the speech envelope e:

    loudness = e ** COMPRESSION
    d = loudness + RISE_WEIGHT × max(d loudness / dt, 0)
    moment = size × height × convolve(d − d[0], g)

Here g is a Gaussian of unit sum over lags, with the peak's latency and width.

Moments are in ampere-metres, and times in seconds. Positions are in metres from the head's centre,
and vectors are (right, forward, up).
"""

from typing import NamedTuple

import numpy as np

from rtdecode.support.arrays import Array


class Peak(NamedTuple):
    """A Gaussian peak of a response function."""

    latency: float
    width: float  # its standard deviation
    height: float  # relative to the response's size


class Dipoles(NamedTuple):
    """Both are dipoles × 3, and the directions are unit vectors."""

    positions: Array
    directions: Array


AUDITORY_PEAKS = (
    Peak(latency=0.05, width=0.012, height=0.6),
    Peak(latency=0.10, width=0.018, height=-1.0),
    Peak(latency=0.18, width=0.03, height=0.6),
)
WORD_PEAK = Peak(latency=0.4, width=0.06, height=4.0)  # of the response to a value of each word
LONGEST_LAG = 0.7
COMPRESSION = 0.6  # the power of the envelope that is its loudness
RISE_WEIGHT = 0.04  # seconds: the weight in the drive of the loudness's rise a second

N_BACKGROUND = 150
BACKGROUND_DENSITY = 3e-9  # A·m per √Hz, at 1 Hz
BACKGROUND_KNEE = 0.3  # Hz, below which the spectrum is flat
# A background that ICA can separate has fewer dipoles than ICA has components, and each is far
# from normal, since its amplitude waxes and wanes.
N_SEPARABLE = 12
BURST_SPREAD = 0.6  # the standard deviation of that amplitude's logarithm
BURST_LENGTH = 0.5  # how long one amplitude lasts
N_ALPHA = 4
ALPHA_FREQUENCY = 10  # Hz; the amplitudes about it are a Gaussian with a deviation of 1 Hz
ALPHA_DENSITY = 15e-9 / 1.3  # A·m per √Hz, at that frequency, for a moment of about 15 nA·m RMS
BLINK_MOMENT = 250e-9  # at its peak
BLINK_LENGTH = 0.3
BLINKS_A_SECOND = 0.25

# The right side's auditory dipoles. The left side's mirror them.
AUDITORY_POSITION = (0.052, 0.005, 0.01)
AUDITORY_DIRECTION = (-0.15, 0.4, 0.9)
# The standard deviations by which each differs from those, along each axis.
AUDITORY_PLACE_SCATTER = 0.003
AUDITORY_DIRECTION_SCATTER = 0.15

WORD_POSITION = (-0.05, -0.022, 0.0)
WORD_DIRECTION = (0, 0.2, 1)
BACKGROUND_RADII = (0.035, 0.07)  # the range of their distances from the centre
BACKGROUND_BIAS = (0, 0, 0.5)  # added to random bearings, so that more lie in the upper half
ALPHA_RADIUS = 0.06
ALPHA_BEARING = (0, -1, 0.3)  # from the centre
ALPHA_BEARING_SCATTER = 0.25
EYE_POSITIONS = ((-0.03, 0.062, -0.025), (0.03, 0.062, -0.025))
EYE_DIRECTION = (0, 0.4, 1)


def unit_vectors(vectors: Array) -> Array:
    """Return each row at length 1."""
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def draw_dipoles(rng: np.random.Generator) -> Dipoles:
    """Return all the dipoles of one person."""
    mirrors = np.tile([[-1, 1, 1], [1, 1, 1]], (len(AUDITORY_PEAKS), 1))
    auditory_positions = mirrors * AUDITORY_POSITION
    auditory_positions += AUDITORY_PLACE_SCATTER * rng.standard_normal(mirrors.shape)
    auditory_directions = mirrors * AUDITORY_DIRECTION
    auditory_directions += AUDITORY_DIRECTION_SCATTER * rng.standard_normal(mirrors.shape)

    bearings = unit_vectors(rng.standard_normal((N_BACKGROUND, 3)) + BACKGROUND_BIAS)
    background_positions = bearings * rng.uniform(*BACKGROUND_RADII, size=(N_BACKGROUND, 1))
    scatter = ALPHA_BEARING_SCATTER * rng.standard_normal((N_ALPHA, 3))
    alpha_positions = ALPHA_RADIUS * unit_vectors(scatter + ALPHA_BEARING)
    random_directions = rng.standard_normal((N_BACKGROUND + N_ALPHA, 3))

    positions = np.vstack(
        [auditory_positions, WORD_POSITION, background_positions, alpha_positions, EYE_POSITIONS]
    )
    directions = np.vstack(
        [auditory_directions, WORD_DIRECTION, random_directions, EYE_DIRECTION, EYE_DIRECTION]
    )
    return Dipoles(positions, unit_vectors(directions))


def drive_of(envelope: Array, rate: float) -> Array:
    """Return what the cortex follows of an envelope at `rate`: loudness, and more so its rises."""
    loudness = envelope.astype(np.float64) ** COMPRESSION
    rises = np.maximum(np.diff(loudness, prepend=loudness[0]), 0)
    return loudness + RISE_WEIGHT * rate * rises


class Cortex(NamedTuple):
    """How one person's dipoles respond to speech."""

    rate: float  # Hz, of all that goes in and comes out
    size: float  # A·m for a drive of 1, at a peak of height 1
    side_gains: Array  # left and right
    latency_factor: float  # by which this person's peaks are later than is usual
    peaks: tuple[Peak, ...] = AUDITORY_PEAKS

    def moments(self, drive: Array, word_values: Array) -> Array:
        """Return samples × the auditory dipoles and the word's, for two series of one length."""
        columns = []
        for peak in self.peaks:
            response = self._response(drive - drive[0], peak)
            columns += [gain * response for gain in self.side_gains]
        columns.append(self._response(word_values, WORD_PEAK))
        return np.column_stack(columns)

    def _response(self, series: Array, peak: Peak) -> Array:
        lags = np.arange(0, LONGEST_LAG, 1 / self.rate)
        gaussian = np.exp(-0.5 * ((lags - peak.latency * self.latency_factor) / peak.width) ** 2)
        weights = self.size * peak.height * gaussian / gaussian.sum()
        return np.convolve(series, weights)[: len(series)]


def ongoing_moments(
    rng: np.random.Generator, n_samples: int, rate: float, is_separable: bool = False
) -> Array:
    """Return samples × the background's, alpha's and eyes' dipoles, in single precision."""
    from scipy import fft

    # A second is made to spare, since the end of an inverse FFT joins its start.
    n_fft = fft.next_fast_len(n_samples + round(rate), real=True)
    frequencies = fft.rfftfreq(n_fft, 1 / rate)
    pink_density = BACKGROUND_DENSITY / np.sqrt(np.maximum(frequencies, BACKGROUND_KNEE))
    alpha_density = ALPHA_DENSITY * np.exp(-0.5 * (frequencies - ALPHA_FREQUENCY) ** 2)
    background = _coloured_noise(rng, N_BACKGROUND, pink_density, n_fft, rate)[:n_samples]
    if is_separable:
        background[:, :N_SEPARABLE] *= _bursts(rng, n_samples, rate)
        background[:, N_SEPARABLE:] = 0
    alpha = _coloured_noise(rng, N_ALPHA, alpha_density, n_fft, rate)[:n_samples]

    blink_begins = rng.random(n_samples) < BLINKS_A_SECOND / rate
    impulses = np.where(blink_begins, BLINK_MOMENT, 0.0)
    blinks = np.convolve(impulses, np.hanning(BLINK_LENGTH * rate))[:n_samples, None]
    return np.hstack([background, alpha, blinks, blinks], dtype=np.float32)


def _bursts(rng: np.random.Generator, n_samples: int, rate: float) -> Array:
    """Return samples × `N_SEPARABLE` log-normal amplitudes, which keep the background's power."""
    positions = np.arange(n_samples) / (BURST_LENGTH * rate) + rng.random()
    knots = rng.lognormal(0, BURST_SPREAD, (N_SEPARABLE, int(positions[-1]) + 2))
    amplitudes = np.column_stack([np.interp(positions, range(len(row)), row) for row in knots])
    # Between independent knots a and b, the mean square is (2 E[a²] + E[a]²) / 3.
    mean_square = (2 * np.exp(2 * BURST_SPREAD**2) + np.exp(BURST_SPREAD**2)) / 3
    return amplitudes * np.sqrt(N_BACKGROUND / N_SEPARABLE / mean_square)


def _coloured_noise(
    rng: np.random.Generator, n_sources: int, density: Array, n_fft: int, rate: float
) -> Array:
    """Return n_fft × sources of normal noise, with `density` per √Hz at the FFT's frequencies."""
    from scipy import fft

    real_and_imaginary = rng.standard_normal((n_sources, len(density), 2), np.float32)
    white = real_and_imaginary.view(np.complex64)[..., 0]
    # The one-sided power density is 2 |X|² / (n_fft × rate), and white has a mean |X|² of 2.
    amplitudes = density * (n_fft * rate / 4) ** 0.5
    return fft.irfft(white * amplitudes.astype(np.float32), n_fft).T
