"""Unmixing the channels, and testing which signals follow the envelope."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats

from rtdecode.models.linalg.covariance import principal_axes
from rtdecode.models.record import CrossCorrelations
from rtdecode.models.training.dataset import Dataset
from rtdecode.support.arrays import Array, unit_length

SIGNIFICANCE = 0.05
SEGMENT = 2.8  # seconds, as long as the paper's sentences
MAX_INFOMAX_SAMPLES = 30_000
FAR_APART = 64  # samples of speech; segments that lie further apart are no more different


class Tracking(NamedTuple):
    """How each of several signals follows the envelope.

    Attributes
    ----------
    delays : array of int
        The lag of the strongest correlation, in samples.
    r : array
        The mean correlation at that lag, with its sign.
    p : array
        The least p-value over the lags, with Bonferroni's correction for lags and signals.
    curves : CrossCorrelations
    """

    delays: Array
    r: Array
    p: Array
    curves: CrossCorrelations


def unmixing_matrix(data: Dataset, n_components: int) -> Array:
    """Return channels × components: PCA, then Infomax, to components of unit variance."""
    from mne.preprocessing import infomax

    rows = data.usable()
    samples = data.brain[rows].astype(np.float64)
    unmixing = principal_axes(data.brain, rows, n_components)
    unmixing /= (samples @ unmixing).std(axis=0)
    if unmixing.shape[1] > 1:
        stride = math.ceil(len(samples) / MAX_INFOMAX_SAMPLES)
        rotation = infomax(
            samples[::stride] @ unmixing,
            extended=False,
            block=256,
            w_change=1e-9,
            rng=np.random.default_rng(0),
            verbose="error",
        )
        unmixing = unmixing @ rotation.T
    return unmixing / (samples @ unmixing).std(axis=0)


def measure_tracking(data: Dataset, filters: Array, lags: range) -> Tracking:
    """Test the signals that channels × signals `filters` give, by an ANOVA over segments."""
    segments = _segments(data)  # segments × samples of row numbers
    signals = unit_length(data.brain[segments] @ filters.astype(np.float32), axis=1)
    envelopes = unit_length(data.speech[segments[..., None] - np.array(lags), 0], axis=1)
    other_envelopes = np.roll(envelopes, _mismatching_shift(data, segments), axis=0)
    matched = signals.mT @ envelopes  # segments × signals × lags of r
    mismatched = signals.mT @ other_envelopes

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a dead channel's correlations are all 0
        p = np.nan_to_num(stats.f_oneway(matched, mismatched).pvalue, nan=1.0)
    mean_r = matched.mean(axis=0)
    peaks = np.abs(mean_r).argmax(axis=1)
    standard_error = mismatched.std(axis=(0, 1)) / np.sqrt(len(segments))
    bound = stats.norm.isf(SIGNIFICANCE / 2 / p.size) * standard_error
    times = np.array(lags) / data.rate
    return Tracking(
        delays=lags[0] + peaks,
        r=mean_r[np.arange(len(peaks)), peaks],
        p=p.min(axis=1) * p.size,
        curves=CrossCorrelations(times, mean_r, mismatched.mean(axis=0), bound),
    )


def _segments(data: Dataset) -> Array:
    rows = np.flatnonzero(data.training_rows())
    n_segments = max(round(len(rows) / (SEGMENT * data.rate)), 2)
    length = len(rows) // n_segments
    return rows[: n_segments * length].reshape(n_segments, length)


def _mismatching_shift(data: Dataset, segments: Array) -> int:
    """Return a shift that pairs segments with other speech, also where speech was repeated."""
    starts = data.speech_index[segments[:, 0]]

    def mean_distance(shift: int) -> float:
        return np.minimum(np.abs(np.roll(starts, shift) - starts), FAR_APART).mean()

    return max(range(1, len(segments)), key=mean_distance)
