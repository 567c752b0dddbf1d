"""A filter from a model's variates u back to the envelope s, for models that are not backward.

    ŝ[t] = Σ_τ u[t + τ] · g[τ]        g = (UᵀU + λI)⁻¹ Uᵀs

It serves `Model.predict` alone, and has no part in any score.
"""

from dataclasses import replace

import numpy as np

from rtdecode.dsp.lagged import Lagged
from rtdecode.dsp.stage import run_stages
from rtdecode.models.linalg.covariance import lagged_products, principal_axes, with_unit_variance
from rtdecode.models.linalg.ridge import solve_ridge
from rtdecode.models.record import TrainingRecord
from rtdecode.models.training.dataset import Dataset
from rtdecode.models.training.lags import backward_lags
from rtdecode.models.training.readout import Readout
from rtdecode.support.arrays import delayed

LAGS = (-0.2, 0.5)  # seconds
MAX_COMPONENTS = 8
ENVELOPE_RIDGE = 0.01


def with_envelope_filter(record: TrainingRecord, data: Dataset, readout: Readout) -> TrainingRecord:
    """Return the record with that filter, if the data have speech."""
    data = data.part(0, round(MAX_SECONDS * data.rate))
    delay, n_taps = backward_lags(LAGS, data.rate)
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
    return replace(record, envelope_filter=Lagged(taps), envelope_delay=delay)
