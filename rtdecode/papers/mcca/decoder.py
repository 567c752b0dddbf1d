"""The components that listeners share, by multiway CCA (MCCA), and backward TRFs on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg

from rtdecode.models.linalg.canonical import solve_mcca
from rtdecode.models.linalg.covariance import lagged_products, ridged, with_unit_variance
from rtdecode.models.linalg.ridge import scaled_correlations
from rtdecode.support.arrays import Array, delayed
from rtdecode.training.dataset import BackwardLags, Dataset

SAMPLES_PER_WEIGHT = 10  # of MCCA's filters, where cross-validation does not choose
MIN_RANK = 4
ALIGNING_RIDGE = 1e-3


@dataclass(frozen=True, eq=False)
class MeanResponse:
    """A signal by speech index: the mean over its presentations, and how many there were."""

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


def presentations(data: Dataset, n_speech_samples: int) -> list[MeanResponse]:
    """Return the response to the first presentation of all the speech, to the second, and so on.

    A presentation is left out if it covers less than half as much speech as the first.
    """
    order = np.argsort(data.speech_index, kind="stable")
    in_order = data.speech_index[order]
    n_heard_before = np.empty(len(order), int)
    n_heard_before[order] = np.arange(len(order)) - np.searchsorted(in_order, in_order)
    n_presentations = n_heard_before[data.is_labelled].max() + 1
    each = [
        mean_response(data, n_speech_samples, n_heard_before == n) for n in range(n_presentations)
    ]
    return [
        presentation
        for presentation in each
        if presentation.counts.sum() >= each[0].counts.sum() / 2
    ]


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
    """Fit MCCA on the samples in the mask `speech`, and return its components at all samples."""
    filters, variances = solve_mcca([member.means[speech] for member in sets], max_rank)
    spreads = np.sqrt(variances[:n_components].clip(1e-9))
    parts = [
        member.means @ (own_filters[:, :n_components] / spreads)
        for member, own_filters in zip(sets, filters, strict=True)
    ]
    return np.sum(parts, axis=0)


def aligning_filter(data: Dataset, shared: Array, speech: Array) -> Array:
    """Return the spatial filter (channels × components) that best predicts `shared`.

    It is a ridge regression on the speech in the mask `speech`, scaled to unit variance.
    """
    rows = data.training_rows() & speech[data.speech_index]
    samples = data.brain[rows].astype(np.float64)
    xx = samples.T @ samples
    xy = samples.T @ shared[data.speech_index[rows]]
    return with_unit_variance(np.linalg.solve(ridged(xx, ALIGNING_RIDGE), xy), xx, len(samples))


class DecoderSetting(NamedTuple):
    """The hyperparameters of one backward TRF."""

    ridge: float
    n_components: int


DecoderChoice = dict[str, DecoderSetting]  # for each feature


@dataclass(frozen=True, eq=False)
class DecoderSolutions:
    """The weights of every setting, settings × inputs × outputs, and what they were fitted on."""

    weights: Array
    xx: Array
    n_samples: int


@dataclass(frozen=True)
class DecoderGrid:
    """The grid of backward TRFs to try. `columns` gives the outputs of each feature.

    Throughout, `x` is samples × components, `y` is samples × outputs, and `rows` is a mask.
    """

    lags: BackwardLags
    ridges: Sequence[float]
    sizes: Sequence[int]  # numbers of components
    columns: Mapping[str, slice]

    @property
    def settings(self) -> list[DecoderSetting]:
        return [DecoderSetting(*pair) for pair in product(self.ridges, self.sizes)]

    def solve(self, x: Array, y: Array, rows: Array) -> DecoderSolutions:
        """Fit every setting by ridge regression.

        With each component's lags together, the first k components are a leading block of XᵀX, and
        its Cholesky factor is the leading block of the whole one's. So all sizes share that.
        """
        xx, xy = self._products(x, y, rows)
        weights = []
        for ridge in self.ridges:
            root = linalg.cholesky(ridged(xx, ridge), lower=True, check_finite=False)
            halfway = linalg.solve_triangular(root, xy, lower=True, check_finite=False)
            truncated = np.zeros((len(self.sizes), *xy.shape))
            for size, of_size in zip(self.sizes, truncated, strict=True):
                n_inputs = size * self.lags.n_taps
                of_size[:n_inputs] = halfway[:n_inputs]
            solved = linalg.solve_triangular(
                root, np.hstack(list(truncated)), trans="T", lower=True, check_finite=False
            )
            weights += np.split(solved, len(self.sizes), axis=1)
        return DecoderSolutions(np.array(weights), xx, rows.sum())

    def score(self, solutions: DecoderSolutions, x: Array, y: Array, rows: Array) -> Array:
        """Return settings × outputs of correlations on other rows, each times |y|."""
        return scaled_correlations(solutions.weights, *self._products(x, y, rows))

    def choose(self, scores: Sequence[Array]) -> DecoderChoice:
        """Take each feature's best setting, from the scores of each fold."""
        total = np.sum(scores, axis=0)
        return {
            name: self.settings[total[:, outputs].sum(axis=1).argmax()]
            for name, outputs in self.columns.items()
        }

    def choose_input(self, scores: Sequence[Array]) -> tuple[int, DecoderChoice]:
        """Choose one version of `x` for all features, and then each feature's best setting.

        Each fold's scores are versions × settings × outputs.
        """
        total = np.sum(scores, axis=0)
        at_best = [
            total[:, :, columns].sum(axis=2).max(axis=1) for columns in self.columns.values()
        ]
        version = int(np.sum(at_best, axis=0).argmax())
        return version, self.choose([total[version]])

    def taps(self, solutions: DecoderSolutions, choice: DecoderChoice) -> Array:
        """Return lags × components × outputs of the chosen settings, with unit variance."""
        chosen = [
            solutions.weights[self.settings.index(choice[name]), :, outputs]
            for name, outputs in self.columns.items()
        ]
        weights = with_unit_variance(np.hstack(chosen), solutions.xx, solutions.n_samples)
        return weights.reshape(-1, self.lags.n_taps, weights.shape[1]).swapaxes(0, 1)

    def _products(self, x: Array, y: Array, rows: Array) -> tuple[Array, Array]:
        """Return XᵀX and XᵀY, with each component's lags together."""
        delay, n_taps = self.lags
        xx = lagged_products(x, n_taps, x, n_taps, rows)
        xy = lagged_products(x, n_taps, delayed(y, delay), 1, rows)
        by_component = np.arange(len(xx)).reshape(n_taps, -1).T.ravel()
        return xx[np.ix_(by_component, by_component)], xy[by_component]
