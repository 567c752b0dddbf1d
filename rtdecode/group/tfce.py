"""A one-sample permutation test with threshold-free cluster enhancement (TFCE), through MNE."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, Self

import mne
import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.options import check_count
from rtdecode.support.workers import Workers

ALPHA = 0.05  # the significance level
THRESHOLDS = {"start": 0.0, "step": 0.2}  # the values of t that TFCE sums over
MAX_T = 30  # t is kept within this, as each step up to the largest costs a search for clusters
NEIGHBOUR_RADIUS = 1.5  # times the median distance to the nearest source


@dataclass(frozen=True, eq=False)
class PermutationOptions:
    """The `**test` of the public tests. `contribution` explains them."""

    permutations: int = 10_000  # as in Brodbeck et al.
    seed: int = 0
    adjacency: Any = None
    jobs: int = 1
    scheduler: str | None = None

    @classmethod
    def from_mapping(cls, given: Mapping[str, Any]) -> Self:
        known = [field.name for field in fields(cls)]
        for name in given:
            if name not in known:
                raise InputError(f'A test has no option "{name}". See `contribution` for them.')
        return cls(**given)


def tfce_test(
    values: Array, positions: Array, tail: Literal[0, 1], options: PermutationOptions
) -> tuple[Array, Array]:
    """Test the listeners' mean against 0, by flipping the signs of whole listeners.

    Parameters
    ----------
    values : array, shape (n_listeners, n_sources, n_lags)
    positions : array, shape (n_sources, 3)
    tail : {0, 1}
        As in MNE: 0 for both tails, and 1 for a mean above 0.
    options : PermutationOptions

    Returns
    -------
    t, p : array, shape (n_sources, n_lags)
        p is corrected over all sources and lags. Where all listeners are equal, t is 0 and p is 1.
    """
    n_listeners, n_sources, n_lags = values.shape
    _warn_if_too_few(n_listeners, options)
    t = np.zeros(n_sources * n_lags)
    p = np.ones(n_sources * n_lags)
    varying = np.flatnonzero(values.std(axis=0) > 0)
    if len(varying):
        source_links = _source_adjacency(positions, options.adjacency)
        links = mne.stats.combine_adjacency(source_links, n_lags).tocsr()
        tested = values.reshape(n_listeners, -1)[:, varying]
        t[varying] = _t_values(tested)
        if tail == 0 or t.max() > 0:
            p[varying] = _corrected_p(tested, links[varying][:, varying], tail, options)
    return t.reshape(n_sources, n_lags), p.reshape(n_sources, n_lags)


def neighbours(positions: Array, radius: float | None = None) -> sparse.csr_array:
    """Return sources × sources, with 1 where two lie within `radius` metres of each other.

    Without `radius`, sources are linked that lie about side by side.
    """
    if radius is None:
        distinct = np.unique(positions, axis=0)
        distances, _ = KDTree(distinct).query(distinct, k=2)  # to itself, and to the nearest other
        radius = NEIGHBOUR_RADIUS * np.median(distances[:, 1])
    first, second = KDTree(positions).query_pairs(radius, output_type="ndarray").T
    n_sources = len(positions)
    links = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(n_sources, n_sources))
    return (links + links.T).tocsr()


def _warn_if_too_few(n_listeners: int, options: PermutationOptions) -> None:
    """Warn if even the largest effect could not be significant.

    There are 2ⁿ ways to flip the signs of n listeners. With either number of tails, MNE counts two
    of them as giving the true result, so p is at least 2/2ⁿ.
    """
    smallest_p = 2 / 2**n_listeners
    if smallest_p >= ALPHA:
        n_needed = math.floor(math.log2(2 / ALPHA)) + 1
        warnings.warn(
            f"With {n_listeners} listeners, the test cannot give a p below {smallest_p:.2g}, "
            "however large the effect. That nothing is significant then says nothing: it takes "
            f"{n_needed} listeners or more.",
            stacklevel=4,
        )
    elif 1 / check_count("permutations", options.permutations) >= ALPHA:
        warnings.warn(f"So few permutations cannot give a p below {ALPHA}.", stacklevel=4)


def _source_adjacency(positions: Array, given: Any) -> sparse.csr_array:
    links = neighbours(positions) if given is None else sparse.csr_array(given)
    n_sources = len(positions)
    if links.shape != (n_sources, n_sources):
        raise InputError(f"The adjacency must be of {n_sources} sources, not {links.shape[0]}.")
    return links


def _corrected_p(
    values: Array, links: sparse.csr_array, tail: int, options: PermutationOptions
) -> Array:
    """Return the p of each point, from listeners × points and the points' adjacency."""
    with Workers(options.jobs, options.scheduler).for_joblib() as n_jobs:
        _, _, p, _ = mne.stats.permutation_cluster_1samp_test(
            values,
            threshold=THRESHOLDS,
            n_permutations=check_count("permutations", options.permutations),
            tail=tail,
            stat_fun=_t_values,
            rng=options.seed,
            adjacency=links.tocoo(),
            n_jobs=n_jobs,
            buffer_size=None,
            verbose="error",
        )
    return p


def _t_values(values: Array) -> Array:
    """Return the one-sample t of listeners × points."""
    standard_errors = values.std(axis=0, ddof=1) / len(values) ** 0.5
    t = values.mean(axis=0) / (standard_errors + 1e-300)
    return t.clip(-MAX_T, MAX_T)
