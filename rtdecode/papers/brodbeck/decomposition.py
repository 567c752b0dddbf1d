"""Separating overlapping responses, by Ward clustering or by sparse PCA.

The rule for stopping and both rules for halos are those of Brodbeck et al. (2018).
"""

import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.cluster import ward_tree
from sklearn.decomposition import SparsePCA

from rtdecode.papers.brodbeck.permutation import Effect, neighbours
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.options import check_positive

MIN_GAIN = 0.01  # of the total sum of squares, that one more cluster or component must explain
HALO_CORRELATION = 0.9  # of two clusters' courses, above which the weaker may be a halo
MAX_COMPONENTS = 20  # of sparse PCA
REACH_SLACK = 1.001  # so that sources exactly `reach` apart are linked, despite rounding


@dataclass(frozen=True, eq=False, repr=False)
class Components:
    """Parts of a response, each with a map and a course over lags. The strongest comes first.

    Attributes
    ----------
    maps : array, shape (n_components, n_sources)
        For a cluster, 1 at its sources and 0 elsewhere. For a sparse component, weights of which
        the largest is 1.
    courses : array, shape (n_components, n_lags)
        In the unit of the effect's `mean`. A cluster's is the mean absolute value of its sources.
    halos : array of bool, shape (n_components,)
        Flags clusters that may only be the blurred rim of another, for you to look at.
    positions : array, shape (n_sources, 3)
        In metres.
    times : array, shape (n_lags,)
        The lags in seconds.
    """

    maps: Array
    courses: Array
    halos: Array
    positions: Array
    times: Array

    def __repr__(self) -> str:
        return f"<{len(self.maps)} Components, {self.halos.sum()} flagged as halos>"


def ward_clusters(effect: Effect, reach: float = 0.01) -> Components:
    """Cluster the sources by the absolute values of their significant responses.

    Ward's tree is split from its root for as long as a split explains 1% of the total sum of
    squares.

    Parameters
    ----------
    effect : Effect
        One that has lags, and is significant somewhere.
    reach : float
        Sources within so many metres of each other are linked.

    Returns
    -------
    Components
        A cluster is flagged as a halo if its peak is more than a standard deviation below the
        clusters' mean, or if its course correlates above 0.9 with that of a stronger one.
    """
    sources, responses = _significant(effect)
    sizes = np.abs(responses)
    clusters = _cut_ward_tree(sizes, effect.positions[sources], reach)
    maps = np.zeros((len(clusters), len(effect.positions)))
    for row, cluster in zip(maps, clusters, strict=True):
        row[sources[cluster]] = 1
    courses = np.array([sizes[cluster].mean(axis=0) for cluster in clusters])

    order = np.argsort(-courses.max(axis=1))
    halos = _flag_halos(courses[order])
    return Components(
        maps[order], courses[order], halos, effect.positions, np.asarray(effect.times)
    )


def _cut_ward_tree(sizes: Array, positions: Array, reach: float) -> list[list[int]]:
    """Return each cluster's rows of `sizes`, which is sources × lags."""
    n_sources = len(sizes)
    if n_sources == 1:
        return [[0]]
    links = neighbours(positions, REACH_SLACK * check_positive("reach", reach))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # separate patches are joined at their closest points
        children, *_, distances = ward_tree(sizes, connectivity=links, return_distance=True)

    # The first nodes are the sources. Merge m makes the node n_sources + m, and the last the root.
    sources_of_node = [[source] for source in range(n_sources)]
    for first, second in children:
        sources_of_node.append(sources_of_node[first] + sources_of_node[second])

    least_gain = MIN_GAIN * (sizes**2).sum()
    nodes = [len(sources_of_node) - 1]
    for merge in reversed(range(len(children))):
        gain = distances[merge] ** 2 / 2  # by which undoing it lowers the sum of squares
        if gain < least_gain:
            break
        nodes.remove(n_sources + merge)
        nodes.extend(children[merge])
    return [sources_of_node[node] for node in nodes]


def _flag_halos(courses: Array) -> Array:
    """Flag the clusters that may be halos. `courses` is clusters × lags, the strongest first."""
    peaks = courses.max(axis=1)
    is_weak = peaks < peaks.mean() - peaks.std()
    are_alike = np.atleast_2d(np.corrcoef(courses)) > HALO_CORRELATION
    is_like_a_stronger = np.tril(are_alike, -1).any(axis=1)
    return is_weak | is_like_a_stronger


def sparse_components(effect: Effect, sparsity: float = 0.01) -> Components:
    """Find sparse principal components of the significant responses, with their signs.

    Components are added, up to 20, for as long as each explains another 1% of the total sum of
    squares.

    Parameters
    ----------
    effect : Effect
        One that has lags, and is significant somewhere.
    sparsity : float
        The L1 penalty on the maps, relative to the strongest source's response.

    Returns
    -------
    Components
        Such that `maps.T @ courses` approximates the effect's `masked`. None is flagged as a halo.
    """
    sources, responses = _significant(effect)
    n_lags = responses.shape[1]
    scale = np.linalg.norm(responses, axis=1).max()
    # A course and its negative: the mean is 0, so scikit-learn's centring changes nothing.
    x = np.vstack([responses.T, -responses.T]) / scale
    max_components = min(MAX_COMPONENTS, len(sources), n_lags)
    weights, scores = _fit_sparse_pca(x, max_components, check_positive("sparsity", sparsity))

    strongest_sources = np.abs(weights).argmax(axis=1)
    largest_weights = weights[np.arange(len(weights)), strongest_sources][:, None]
    maps = np.zeros((len(weights), len(effect.positions)))
    maps[:, sources] = weights / largest_weights
    courses = scale * largest_weights * scores[:, :n_lags]

    order = np.argsort(-np.abs(courses).max(axis=1))
    no_halos = np.zeros(len(maps), bool)
    return Components(
        maps[order], courses[order], no_halos, effect.positions, np.asarray(effect.times)
    )


def _fit_sparse_pca(x: Array, max_components: int, penalty: float) -> tuple[Array, Array]:
    """Return weights (components × columns) and scores (components × rows): x ≈ scoresᵀ weights."""
    total = (x**2).sum()
    error = total
    weights = np.zeros((0, x.shape[1]))
    scores = np.zeros((0, len(x)))
    for n_components in range(1, max_components + 1):
        pca = SparsePCA(n_components, alpha=penalty, method="cd", tol=1e-5, random_state=0)
        new_weights = pca.fit(x).components_
        new_scores = np.linalg.lstsq(new_weights.T, x.T)[0]
        new_error = ((x - new_scores.T @ new_weights) ** 2).sum()
        if error - new_error < MIN_GAIN * total:
            break
        error = new_error
        weights = new_weights
        scores = new_scores
    return weights, scores


def _significant(effect: Effect) -> tuple[Array, Array]:
    """Return the sources that are significant at any lag, and their rows of `masked`."""
    masked = effect.masked
    if effect.times is None or not masked.any():
        raise InputError("There is no significant response over lags to take apart.")
    sources = np.flatnonzero(masked.any(axis=1))
    return sources, masked[sources]
