"""Permutation tests over listeners, with threshold-free cluster enhancement (TFCE).

They test what a feature adds, when it acts, and in which hemisphere.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, Self

import mne
import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from rtdecode.papers.brodbeck.responses import Responses
from rtdecode.papers.brodbeck.shared_channels import on_shared_channels
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError, first_few, quoted
from rtdecode.support.notices import warn
from rtdecode.support.options import check_count
from rtdecode.support.workers import Workers

ALPHA = 0.05  # the significance level
THRESHOLDS = {"start": 0.0, "step": 0.2}  # the values of t that TFCE sums over
MAX_T = 30  # t is kept within this, as each step up to the largest costs a search for clusters
NEIGHBOUR_RADIUS = 1.5  # times the median distance to the nearest source

SMOOTHING = 0.05  # seconds of the Hamming window over lags, since boosted TRFs are sparse in time
BLUR_FWHM = 0.01  # metres; of the Gaussian that precedes a comparison of the sides
BLUR_RADIUS = 1.5 * BLUR_FWHM  # beyond this, where it has fallen to 0.2%, the Gaussian is cut off
SAME_SOURCE = 0.025  # metres by which a template's scaling may move a source


@dataclass(frozen=True, eq=False)
class PermutationOptions:
    """The options that the public tests take as `**test`. `contribution` explains them."""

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
    """Test the listeners' mean against 0, by a sign-flip permutation test with TFCE.

    The signs of whole listeners are flipped.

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
        warn(
            f"With {n_listeners} listeners, the test cannot give a p below {smallest_p:.2g}, "
            "however large the effect. That nothing is significant then says nothing: it takes "
            f"{n_needed} listeners or more."
        )
    elif 1 / check_count("permutations", options.permutations) >= ALPHA:
        warn(f"So few permutations cannot give a p below {ALPHA}.")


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


@dataclass(frozen=True, eq=False, repr=False)
class Effect:
    """The result of a test over listeners, at each source or at each source and lag.

    Attributes
    ----------
    mean : array, shape (n_sources,) or (n_sources, n_lags)
        The listeners' mean of what was tested.
    t : array, of the same shape
        The one-sample t, kept within ±30.
    p : array, of the same shape
        Corrected over all sources and lags, by threshold-free cluster enhancement (TFCE).
    positions : array, shape (n_sources, 3)
        In metres, averaged over the listeners.
    times : array, shape (n_lags,), or None
        The lags in seconds. None for a `contribution`.
    ch_names : tuple of str or None
        The channels that were tested, which are those that the listeners share. None for sources.
    """

    mean: Array
    t: Array
    p: Array
    positions: Array
    times: Array | None = None
    ch_names: tuple[str, ...] | None = None

    @property
    def masked(self) -> Array:
        """The mean where p is below 0.05, and 0 elsewhere."""
        return np.where(self.p < ALPHA, self.mean, 0.0)

    def __repr__(self) -> str:
        n_significant = np.count_nonzero(self.p < ALPHA)
        return f"<Effect: p < {ALPHA} at {n_significant} of {self.p.size} points>"


def contribution(group: Sequence[Responses], feature: str, **test: Any) -> Effect:
    """Test at each source whether a feature predicts better than its half-swapped copy.

    The test is one-tailed, on the difference in Fisher's z: artanh r − artanh r_swapped.

    Parameters
    ----------
    group : sequence of Responses
        Of two listeners or more, with the same sources. Channels are matched by name. An EEG
        channel that up to a quarter of the listeners lack is interpolated for them, and any other
        that someone lacks is left out.
    feature : str
        One that `response_functions` swapped.
    **test
        `permutations` (10,000) and their `seed` (0); `jobs`, the cores to use (1; -1 for all), or
        `scheduler`, the address of a Dask cluster; and `adjacency`, a sparse matrix of sources ×
        sources such as `mne.spatial_src_adjacency(src)`. By default, sources near each other are
        adjacent.

    Returns
    -------
    Effect
        With one value for each source. Its `mean` is the difference in z.
    """
    options = PermutationOptions.from_mapping(test)
    group = _comparable(group)
    r_swapped = _stacked(group, "swapped", feature)
    positions = _mean_positions(group)
    r = [listener.r for listener in group]
    gains = np.arctanh(r) - np.arctanh(r_swapped)
    t, p = tfce_test(gains[..., None], positions, tail=1, options=options)
    return Effect(gains.mean(axis=0), t[:, 0], p[:, 0], positions, None, group[0].ch_names)


def response_effect(group: Sequence[Responses], feature: str, **test: Any) -> Effect:
    """Test at each source and lag whether the smoothed response function differs from 0.

    It is smoothed by a Hamming window of 50 ms, and the test is two-tailed.

    Parameters
    ----------
    group : sequence of Responses
        Of two listeners or more, with the same sources and lags.
    feature : str
        A key of their `kernels`.
    **test
        `permutations`, `seed`, `jobs`, `scheduler` and `adjacency`, as for `contribution`.

    Returns
    -------
    Effect
        Of shape (n_sources, n_lags). Its `mean` is the smoothed response function.
    """
    options = PermutationOptions.from_mapping(test)
    return _response_effect(_comparable(group), feature, options)


def lateralisation(
    group: Sequence[Responses], feature: str, mirror: Any, within: Effect | None = None, **test: Any
) -> Effect:
    """Test the response's size on the left against the right.

    The size is the absolute value of the smoothed response function, blurred within each side by a
    Gaussian of 10 mm full width at half maximum. The test is two-tailed.

    Parameters
    ----------
    group : sequence of Responses
        Of two listeners or more, with the same sources and lags.
    feature : str
        A key of their `kernels`.
    mirror : array of int, shape (n_sources,), or mne.SourceMorph
        The number of each source's opposite, from 0; or a morph that was made with xhemi=True
        between a symmetric brain and itself.
    within : Effect, optional
        Only what is significant in this, on either side, is tested. By default it is the
        `response_effect`.
    **test
        `permutations`, `seed`, `jobs`, `scheduler` and `adjacency`, as for `contribution`.

    Returns
    -------
    Effect
        Of shape (n_sources, n_lags). The `mean` of a left source, whose x is below 0, is its size
        minus that of its opposite. It is 0 on the right, and wherever nothing was tested.
    """
    options = PermutationOptions.from_mapping(test)
    group = _comparable(group)
    positions = _mean_positions(group)
    sizes = np.abs(_smoothed_trfs(group, feature))
    flip = _flip_matrix(mirror, len(positions))
    is_left = positions[:, 0] < 0
    blurred = _blurred(sizes, positions, is_left)

    if within is None:
        within = _response_effect(group, feature, options)
    is_significant = within.p < ALPHA
    is_opposite_significant = flip @ is_significant.astype(float) > 0.5  # a morph interpolates
    is_tested = (is_significant | is_opposite_significant) & is_left[:, None]

    differences = np.array(
        [np.where(is_tested, of_listener - flip @ of_listener, 0.0) for of_listener in blurred]
    )
    t, p = tfce_test(differences, positions, tail=0, options=options)
    return Effect(differences.mean(axis=0), t, p, positions, group[0].times, group[0].ch_names)


def _response_effect(
    group: Sequence[Responses], feature: str, options: PermutationOptions
) -> Effect:
    trfs = _smoothed_trfs(group, feature)
    positions = _mean_positions(group)
    t, p = tfce_test(trfs, positions, tail=0, options=options)
    return Effect(trfs.mean(axis=0), t, p, positions, group[0].times, group[0].ch_names)


def _blurred(values: Array, positions: Array, is_left: Array) -> list[Array]:
    """Return each listener's sources × lags, averaged over nearby sources on the same side.

    A source at the distance d has the weight 2^(−(2d / FWHM)²).
    """
    tree = KDTree(positions)
    distances = tree.sparse_distance_matrix(tree, BLUR_RADIUS, output_type="coo_matrix")
    gaussian = 0.5 ** ((2 * distances.data / BLUR_FWHM) ** 2)
    is_same_side = is_left[distances.row] == is_left[distances.col]
    weights = np.where(is_same_side, gaussian, 0.0)
    blur = sparse.csr_array((weights, (distances.row, distances.col)), distances.shape)
    total_weights = blur.sum(axis=1)[:, None]
    return [blur @ of_listener / total_weights for of_listener in values]


def _flip_matrix(mirror: Any, n_sources: int) -> Any:
    """Return the sparse matrix that gives each source the value of its opposite."""
    if isinstance(mirror, mne.SourceMorph) and mirror.xhemi:
        flip = mirror.morph_mat
    elif np.shape(mirror) == (n_sources,) and np.isin(mirror, range(n_sources)).all():
        flip = sparse.eye_array(n_sources, format="csr")[np.asarray(mirror, int)]
    else:
        flip = None
    if np.shape(flip) != (n_sources, n_sources):
        raise InputError(
            f"A mirror must give each of the {n_sources} sources the number of its opposite, or "
            "be a SourceMorph with xhemi=True from those sources to the same."
        )
    return flip


def _comparable(group: Sequence[Responses]) -> list[Responses]:
    """Return the listeners' responses on the channels that they share."""
    if len(group) < 2 or not all(isinstance(listener, Responses) for listener in group):
        raise InputError("A group test needs the Responses of two listeners or more.")
    return on_shared_channels(group)


def _stacked(
    group: Sequence[Responses], attribute: Literal["kernels", "swapped"], feature: str
) -> Array:
    """Return a feature's array of each listener, stacked along a new first axis."""
    values = []
    forms = set()
    for listener in group:
        by_feature = getattr(listener, attribute)
        if feature not in by_feature:
            raise InputError(
                f'A listener\'s {attribute} has no "{feature}", but '
                f"{first_few(quoted(by_feature)) or 'nothing'}."
            )
        values.append(by_feature[feature])
        forms.add((by_feature[feature].shape, tuple(listener.times)))
    if len(forms) > 1:
        raise InputError("All listeners need the same sources and lags.")
    return np.array(values)


def _smoothed_trfs(group: Sequence[Responses], feature: str) -> Array:
    """Return listeners × sources × lags."""
    trfs = _stacked(group, "kernels", feature)
    times = group[0].times
    span = np.ptp(times) or 1  # seconds from the first lag to the last
    n_taps = round(SMOOTHING * (len(times) - 1) / span)
    if n_taps % 2 == 0:  # an odd window is centred, and so moves no peak
        n_taps += 1
    window = np.hamming(n_taps)
    return ndimage.convolve1d(trfs, window / window.sum(), mode="constant")


def _mean_positions(group: Sequence[Responses]) -> Array:
    if any(listener.positions is None for listener in group):
        raise InputError(
            "A group test needs to know where the channels lie: give the trials positions or "
            "standard electrode names, or give an inverse operator."
        )
    positions = np.array([listener.positions for listener in group])
    if not np.isfinite(positions).all():
        raise InputError("Some channels have neither a position nor a name, so cannot be tested.")
    furthest = np.linalg.norm(positions - positions[0], axis=2).max()
    if furthest > SAME_SOURCE:
        raise InputError(
            "All listeners need the same sources in the same order, but some lie "
            f"{100 * furthest:.0f} cm apart."
        )
    return positions.mean(axis=0)
