"""From TRFs to variates that identify speech."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np

from rtdecode.dsp.lagged import Lagged
from rtdecode.models.linalg.canonical import PairSums, solve_cca
from rtdecode.models.linalg.covariance import with_unit_variance
from rtdecode.models.methods.brodbeck.design import ForwardDesign, ForwardSums
from rtdecode.models.rules import Correlation
from rtdecode.models.training.readout import Readout
from rtdecode.support.arrays import Array
from rtdecode.support.options import Kind, unchecked

N_COURSES = 8  # the strongest predicted time courses, that CCA may mix
N_VARIATES = 3
CCA_RIDGE = 0.01

Regions = Annotated[Any, Kind("table or mapping", unchecked, Path)]


def forward_readout(
    design: ForwardDesign, trfs: Array, sums: ForwardSums, regions: dict[str, Array]
) -> Readout:
    """Return a pair of variates for each region or, with none, the best pairs of all outputs.

    A pair's share of the score is its r² on the training data.
    """
    if not trfs.any():  # even a listener with no response needs a model
        trfs = 1e-6 * sums.fb @ design.to_outputs
    if regions:
        spatial, temporal = _of_regions(design, trfs, sums, regions)
    else:
        spatial, temporal = _by_cca(trfs, sums)
    spatial = with_unit_variance(spatial, sums.bb, sums.n_samples)
    temporal = with_unit_variance(temporal, sums.ff, sums.n_samples)
    r = (temporal * (sums.fb @ spatial)).sum(axis=0) / sums.n_samples
    strengths = r**2 + 1e-12
    return Readout(
        brain=Lagged(spatial[None]),
        speech=Lagged(temporal.reshape(len(design.lags), -1, len(r))),
        lag=design.lags[0],
        rule=Correlation(strengths / strengths.sum()),
    )


def _of_regions(
    design: ForwardDesign, trfs: Array, sums: ForwardSums, regions: dict[str, Array]
) -> tuple[Array, Array]:
    """Follow each region by the mix of its outputs whose predicted response is strongest."""
    mixes = np.zeros((trfs.shape[1], len(regions)))
    for column, outputs in enumerate(regions.values()):
        mixes[outputs, column] = _strongest_mixes(trfs[:, outputs], sums.ff, 1)[:, 0]
    return design.to_outputs @ mixes, trfs @ mixes


def _by_cca(trfs: Array, sums: ForwardSums) -> tuple[Array, Array]:
    """Pair the predicted courses with the channels, so that shared noise counts only once."""
    courses = trfs @ _strongest_mixes(trfs, sums.ff, N_COURSES)
    pair = PairSums(sums.bb, courses.T @ sums.ff @ courses, sums.fb.T @ courses, sums.n_samples)
    spatial, mixes = solve_cca(pair, CCA_RIDGE, CCA_RIDGE, N_VARIATES)
    return spatial, courses @ mixes


def _strongest_mixes(trfs: Array, ff: Array, n_mixes: int) -> Array:
    """Return outputs × mixes: the principal axes of the predictions F @ `trfs`."""
    eigenvalues, eigenvectors = np.linalg.eigh(ff)
    root = (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))).T  # rootᵀ root = FᵀF
    _, _, axes = np.linalg.svd(root @ trfs, full_matrices=False)
    return axes[:n_mixes].T
