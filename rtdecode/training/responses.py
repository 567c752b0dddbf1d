"""What is fitted beside the decoder: forward TRFs and patterns, and a filter to the envelope.

The forward TRFs and the spatial patterns describe the response at the sensors. The envelope filter
g is for stimulus reconstruction, from the brain's variates u to the envelope s:

    ŝ[t] = Σ_τ u[t + τ] · g[τ]        g = (UᵀU + λI)⁻¹ Uᵀs

That filter serves `Model.predict` alone, and has no part in any score.
"""

from dataclasses import replace

import numpy as np

from rtdecode.dsp.fir import Fir
from rtdecode.dsp.stage import run_stages
from rtdecode.models.linalg.covariance import (
    lagged_products,
    principal_axes,
    ridged,
    with_unit_variance,
)
from rtdecode.models.linalg.ridge import solve_ridge
from rtdecode.models.record import SensorResponse, TrainingRecord
from rtdecode.support.arrays import Array, delayed, reciprocal
from rtdecode.training.dataset import Dataset, backward_lags
from rtdecode.training.readout import Readout

BEFORE = 0.1  # seconds of lag before the sound
AFTER = 0.5  # and after it
MAX_SECONDS = 600.0  # of signal that are looked at
MAX_PATTERNS = 3
TRF_RIDGE = 0.1
# Seconds of lag that are fitted on each side and not shown. The outermost lags of a regression take
# up whatever lies beyond them.
MARGIN = 0.15
N_MISMATCHES = 19  # so that noise beats them all one time in twenty

ENVELOPE_LAGS = (-0.2, 0.5)  # seconds
MAX_COMPONENTS = 8
ENVELOPE_RIDGE = 0.01


def measure_sensor_response(data: Dataset, brain_filter: Fir) -> SensorResponse:
    """Fit the channels' forward TRF to the envelope, and the patterns of a filter's variates."""
    data = data.part(0, round(MAX_SECONDS * data.rate))
    units = reciprocal(data.gains)
    patterns = _patterns(data, brain_filter) * units
    sensors = data.sensors
    result = SensorResponse(sensors.types, sensors.positions, patterns, coils=sensors.coils)

    n_margin = round(MARGIN * data.rate)
    n_before = round(BEFORE * data.rate) + n_margin
    n_lags = round((BEFORE + AFTER) * data.rate) + 1 + 2 * n_margin
    envelope = np.roll(data.envelope, -n_before, axis=0)
    rows = data.training_rows()
    if not envelope[rows].any():
        return result
    xx = lagged_products(envelope, n_lags, envelope, n_lags, rows)
    xy = lagged_products(envelope, n_lags, data.channels, 1, rows)
    shown = slice(n_margin, n_lags - n_margin)
    solver = np.linalg.inv(ridged(xx, TRF_RIDGE))[shown]  # shown lags × all lags
    times = (np.arange(n_lags)[shown] - n_before) / data.rate
    mismatched = solver @ _mismatched_products(data, rows, n_lags) * units
    floor = _noise_floor(mismatched, np.array(data.sensors.types), is_used=data.gains > 0)
    return replace(result, times=times, response=solver @ xy * units, floor=floor)


def _mismatched_products(data: Dataset, rows: Array, n_lags: int) -> Array:
    """Return mismatches × lags × channels: Σ envelope[t − shift − lag] · channels[t] over `rows`.

    One circular cross-correlation holds all the shifts. The shifts that least often bring the
    same speech back are taken, as it may have been heard more than once.
    """
    from scipy import fft

    n_samples = fft.prev_fast_len(int(rows.sum()), real=True)
    times = np.flatnonzero(rows)[:n_samples]
    spectra = fft.rfft(data.channels[times], axis=0) * fft.rfft(data.envelope[times], axis=0).conj()
    products = fft.irfft(spectra, n_samples, axis=0)

    speech_index = data.speech_index[times]
    shifts = np.linspace(n_lags, n_samples - 2 * n_lags, 3 * N_MISMATCHES).astype(int)
    shares_still_matched = [
        np.mean(np.abs(np.roll(speech_index, shift + n_lags // 2) - speech_index) < n_lags)
        for shift in shifts
    ]
    shuffled = np.random.default_rng(0).permutation(len(shifts))  # to spread those that tie
    best = shuffled[np.argsort(np.take(shares_still_matched, shuffled), kind="stable")]
    lags = shifts[best[:N_MISMATCHES], None] + np.arange(n_lags)
    return products.take(lags, axis=0, mode="wrap")


def _noise_floor(mismatched: Array, ch_types: Array, is_used: Array) -> Array:
    """Return for each channel the highest RMS over its type, at any lag of any mismatch."""
    floor = np.zeros(len(ch_types))
    for ch_type in set(ch_types[is_used]):
        picks = is_used & (ch_types == ch_type)
        floor[picks] = np.sqrt((mismatched[:, :, picks] ** 2).mean(axis=2)).max()
    return floor


def _patterns(data: Dataset, brain_filter: Fir) -> Array:
    """Return spatial patterns as variates × channels, for the first few nonzero variates.

    A pattern is the covariance of the channels with a variate (Haufe et al., 2014), here at the
    lag where it is strongest.
    """
    n_lags = len(brain_filter.taps)
    shown = np.flatnonzero(brain_filter.taps.any(axis=(0, 1)))[:MAX_PATTERNS]
    variates = run_stages([Fir(brain_filter.taps[:, :, shown])], data.brain)
    rows = data.usable(n_lags)
    products = lagged_products(data.channels, n_lags, variates, 1, rows)
    products = products.reshape(n_lags, -1, len(shown))  # lags × channels × variates
    strongest_lags = (products**2).sum(axis=1).argmax(axis=0)
    return products[strongest_lags, :, np.arange(len(shown))] / max(rows.sum(), 1)


def with_envelope_filter(record: TrainingRecord, data: Dataset, readout: Readout) -> TrainingRecord:
    """Add to the record a filter that reconstructs the envelope, if the data have speech."""
    data = data.part(0, round(MAX_SECONDS * data.rate))
    delay, n_taps = backward_lags(ENVELOPE_LAGS, data.rate)
    rows = data.training_rows(len(readout.brain.taps) + n_taps)
    envelope = np.roll(delayed(data.envelope, delay), readout.lag, axis=0)
    if not envelope[rows].any():
        return record
    u = run_stages([readout.brain], data.brain)
    axes = principal_axes(u, rows, MAX_COMPONENTS)
    if not axes.size:
        return record
    x = u @ axes
    xx = lagged_products(x, n_taps, x, n_taps, rows)
    weights = solve_ridge(xx, lagged_products(x, n_taps, envelope, 1, rows), ENVELOPE_RIDGE)
    taps = axes @ with_unit_variance(weights, xx, rows.sum()).reshape(n_taps, -1, 1)
    return replace(record, envelope_filter=Fir(taps), envelope_delay=delay)
