"""Finding, from the brain alone, that the sound did not come when the trials say.

The response is fitted by ridge regression, with the speech moved by each delay d in turn. With F
for the lagged features so moved, Z for the whitened signal and P for the penalty,

    explained(d) = the largest eigenvalue of ZᵀF (FᵀF + λP)⁻¹ FᵀZ
    height(d)    = explained(d) − the lower quartile of explained over all d

That is the variance of the response's strongest component, and about twice its log-likelihood. It
stays high for as long as the lags hold the response, and falls steeply once the response's first
peak would come before the sound. So the delay is the last d whose height is near the greatest, less
EDGE_AFTER. It is believed only if it explains far more than the expected delay does. Nothing tells
a late sound from a slow brain, so the result is good to about 50 ms.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from rtdecode.dsp.gate import Gate
from rtdecode.models.linalg.covariance import lagged_products
from rtdecode.models.methods.matched.response import penalty_over_lags
from rtdecode.models.methods.matched.whitening import whiten
from rtdecode.models.training.dataset import Dataset
from rtdecode.support.arrays import Array

LONGEST = 0.5  # seconds either way
SHORTEST = 0.04  # seconds; a delay that seems shorter counts as none
RESPONSE = 0.47  # seconds of lags
MAX_SECONDS = 900.0  # of signal that are looked at
RANK = 40  # principal components of the channels
RIDGE = 0.15
USUAL_FLOOR = 0.85  # for noise, the lower quartile of `explained` over its theoretical maximum
# The greatest height must be MIN_HEIGHT or more, and exceed the expected delay's by MIN_LEAD.
# Real EEG that is played backwards gives up to about 50 and 40.
MIN_HEIGHT = 70.0
MIN_LEAD = 45.0
MIN_RELATIVE_LEAD = 0.1  # of the greatest height, since a strong response makes any lead large
EDGE = 0.95  # of the greatest height: what counts as near it
EDGE_AFTER = 0.025  # seconds by which the edge usually lies after the true delay


def find_sound_delay(data: Dataset, expected: int) -> int:
    """Return by how many samples the sound came late, if that is clearly not as `expected`."""
    delays, explained = explained_by_delay(data)
    if not len(delays):
        return expected
    heights = explained - np.quantile(explained, 0.25)
    height = heights.max()
    lead = height - np.interp(expected, delays, heights)
    if height < MIN_HEIGHT or lead < max(MIN_LEAD, MIN_RELATIVE_LEAD * height):
        return expected
    best = round(delays[heights >= EDGE * height][-1] - EDGE_AFTER * data.rate)
    return best if abs(best) >= SHORTEST * data.rate else 0


def explained_by_delay(data: Dataset) -> tuple[Array, Array]:
    """Return the delays in samples, and the variance that each explains. Without speech, none."""
    rate = data.rate
    data = data.part(0, round(MAX_SECONDS * rate))
    if data.training_rows().sum() < rate or not data.envelope.any():
        return np.zeros(0, int), np.zeros(0)
    if not isinstance(data.brain_stages[-1], Gate):  # else the data are whitened already
        data, _ = whiten(replace(data, brain=data.channels), RANK)
    rows = data.training_rows()
    rises = np.diff(data.envelope, axis=0, prepend=0).clip(min=0)
    features = np.hstack([data.envelope, rises])
    features = (features - features[rows].mean(axis=0)) / (features[rows].std(axis=0) + 1e-30)
    features *= data.is_labelled[:, None]

    # Each component gets unit noise once it is weighted.
    z = data.brain[:, :RANK] * data.weights[:, None]
    z /= z[rows].std(axis=0) + 1e-30
    n_each_way = round(LONGEST * rate)
    n_lags = round(RESPONSE * rate) + 1
    fz = lagged_products(
        np.roll(features, -n_each_way, axis=0), n_lags + 2 * n_each_way, z, 1, rows
    )
    fz = fz.reshape(n_lags + 2 * n_each_way, features.shape[1], -1)  # lags × features × components
    ff = lagged_products(features, n_lags, features, n_lags, rows)
    penalty = np.kron(penalty_over_lags(np.arange(n_lags) / rate), np.eye(features.shape[1]))
    factor = linalg.cho_factor(ff + RIDGE * rows.sum() * penalty)

    explained = []
    for first in range(2 * n_each_way + 1):
        at_delay = fz[first : first + n_lags].reshape(len(ff), -1)
        explained.append(np.linalg.eigvalsh(at_delay.T @ linalg.cho_solve(factor, at_delay))[-1])

    # Noise alone gives about (√components + √freedom)². If most delays give more, as when trials
    # are copies of each other, the noise is stronger than it seemed.
    freedom = np.trace(linalg.cho_solve(factor, ff))
    by_chance = USUAL_FLOOR * (np.sqrt(z.shape[1]) + np.sqrt(freedom)) ** 2
    excess = max(np.quantile(explained, 0.25) / by_chance, 1)
    return np.arange(-n_each_way, n_each_way + 1), np.array(explained) / excess
