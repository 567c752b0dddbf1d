"""Signals along the distinct speech, their shared components, and filters that give those."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtdecode.models.linalg.canonical import solve_mcca
from rtdecode.models.linalg.covariance import ridged, with_unit_variance
from rtdecode.models.training.dataset import Dataset
from rtdecode.support.arrays import Array

SAMPLES_PER_WEIGHT = 10  # of MCCA's filters, where cross-validation does not choose
MIN_RANK = 4
ALIGNING_RIDGE = 1e-3


@dataclass(frozen=True, eq=False)
class MeanResponse:
    """A signal by speech index: the mean of its hearings, and how many there were."""

    means: Array  # speech samples × channels
    counts: Array


def mean_response(data: Dataset, n_speech_samples: int, rows: Array | None = None) -> MeanResponse:
    """Average the training rows, or those of them in `rows`, that had the same speech."""
    used = data.training_rows() if rows is None else data.training_rows() & rows
    speech_index = data.speech_index[used]
    counts = np.bincount(speech_index, minlength=n_speech_samples)
    sums = np.zeros((n_speech_samples, data.brain.shape[1]))
    np.add.at(sums, speech_index, data.brain[used])
    return MeanResponse(sums / np.maximum(counts, 1)[:, None], counts)


def hearings(data: Dataset, n_speech_samples: int) -> list[MeanResponse]:
    """Return the first hearing of all the speech, the second, and so on, while half is repeated."""
    order = np.argsort(data.speech_index, kind="stable")
    in_order = data.speech_index[order]
    n_heard_before = np.empty(len(order), int)
    n_heard_before[order] = np.arange(len(order)) - np.searchsorted(in_order, in_order)
    n_hearings = n_heard_before[data.is_labelled].max() + 1
    each = [mean_response(data, n_speech_samples, n_heard_before == n) for n in range(n_hearings)]
    return [hearing for hearing in each if hearing.counts.sum() >= each[0].counts.sum() / 2]


def rank_for(
    sets: Sequence[MeanResponse], n_samples: int, per_weight: int = SAMPLES_PER_WEIGHT
) -> int:
    """Return how many principal components each set gives MCCA, given the speech's length.

    More components hold more of the response, but their weights need more speech to be learned.
    """
    n_channels = sets[0].means.shape[1]
    return min(max(n_samples // (per_weight * len(sets)), MIN_RANK), n_channels)


def shared_components(
    sets: Sequence[MeanResponse], speech: Array, max_rank: int, n_components: int
) -> Array:
    """Fit MCCA on the `speech` samples of a mask, and return its components at all of them."""
    filters, variances = solve_mcca([member.means[speech] for member in sets], max_rank)
    spreads = np.sqrt(variances[:n_components].clip(1e-9))
    parts = [
        member.means @ (own_filters[:, :n_components] / spreads)
        for member, own_filters in zip(sets, filters, strict=True)
    ]
    return np.sum(parts, axis=0)


def aligning_filter(data: Dataset, shared: Array, speech: Array) -> Array:
    """Return the channels × components filter that best gives `shared`, on a mask of the speech."""
    rows = data.training_rows() & speech[data.speech_index]
    samples = data.brain[rows].astype(np.float64)
    xx = samples.T @ samples
    xy = samples.T @ shared[data.speech_index[rows]]
    return with_unit_variance(np.linalg.solve(ridged(xx, ALIGNING_RIDGE), xy), xx, len(samples))
