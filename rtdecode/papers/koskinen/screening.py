"""Each channel's classical CCA on lagged windows, and the screening of channels and pairs."""

import math
import warnings
from abc import ABC
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from rtdecode.dsp.fir import Clusters, Fir
from rtdecode.dsp.stage import run_stages
from rtdecode.models.linalg.covariance import Additive
from rtdecode.models.model import Model
from rtdecode.models.record import ChannelFits, SignificantPairs, TrainingRecord
from rtdecode.speech.columns import feature_columns
from rtdecode.speech.envelope import Speech
from rtdecode.support.arrays import Array, true_runs, unit_length
from rtdecode.support.errors import InputError
from rtdecode.support.options import Count, Flag, Interval, Positive, option
from rtdecode.training.dataset import MAX_LAG, Dataset, forward_lags
from rtdecode.training.folds import Fold, split_into_folds
from rtdecode.training.method import SharedSumsMethod
from rtdecode.training.options import FeatureNames, MethodOptions
from rtdecode.training.resampling import ResampledTrial
from rtdecode.training.training_set import TrainingSet

MAX_FEATURES = 4  # more are reduced to principal components
SILENT_BELOW = 0.02  # of the envelope's typical level

# The paper's validation, and its number of channels.
SEGMENT = 30.0  # seconds
SIGNIFICANCE = 0.05  # of the Wilcoxon test, before Bonferroni's correction for the pairs
MIN_R = 0.1
USUAL_CHANNELS = 30

MIN_SEGMENTS = 20  # with less data, segments are shorter
MAX_PAIRS = 5  # of one channel
RIDGE = 0.1
FAINT = 1e-6  # in place of the r of a pair that must be used though it shows none


@dataclass(frozen=True)
class WindowOptions(MethodOptions):
    rate: Positive = 25.0
    band: Interval = (0.5, 40.0)
    features: FeatureNames = ("log",)
    window: Count = option(25, "The samples in a window of a channel, and of the speech.")
    n_channels: Count | None = option(None, "The channels to use: 30, or half of fewer than 60.")
    shorten_silences: Flag = option(False, "Cut each silence down to one window, in the test too.")


@dataclass(frozen=True, eq=False)
class Windows:
    """The lagged windows of the channels and of the speech, which are the rows of the CCA.

    Row t has the speech's window that ends at t − `lag`. A channel whose delay is d has its window
    that ends d samples after that. Windows have their newest sample first.

    Attributes
    ----------
    data : Dataset
    length : int
        Of a window, in samples.
    delays : range
        Those that are tried, in samples.
    """

    data: Dataset
    length: int
    delays: range

    @property
    def lag(self) -> int:
        return self.delays[-1]

    @property
    def n_taps(self) -> int:
        """How far back from a row the window at any delay can reach."""
        return self.length + self.lag

    def taps_at(self, delay: int) -> Array:
        """Return how many samples before the row each sample of a channel's window lies."""
        return np.arange(self.length) + self.lag - delay

    def speech(self, rows: Array) -> Array:
        """Return rows × (length · features)."""
        windows = self.data.speech[rows[:, None] - self.lag - np.arange(self.length)]
        return windows.reshape(len(rows), -1).astype(np.float64)

    def brain(self, channel: int, rows: Array, delay: int | None = None) -> Array:
        """Return rows × length at one delay or, with None, rows × `n_taps` for them all."""
        taps = np.arange(self.n_taps) if delay is None else self.taps_at(delay)
        newest_first = self.data.brain[::-1, channel].astype(np.float64)
        windows = sliding_window_view(newest_first, len(taps))
        return windows[len(newest_first) - 1 - rows + taps[0]]

    def brain_filter(self, channels: Array, delays: Array, filters: Array) -> Fir:
        """Return the stage that applies `filters`, chosen channels × length × variates of each."""
        n_chosen, _, n_variates = filters.shape
        taps = np.zeros((self.n_taps, self.data.brain.shape[1], n_chosen, n_variates))
        for index, (channel, delay) in enumerate(zip(channels, delays, strict=True)):
            taps[self.taps_at(delay), channel, index] = filters[index]
        return Fir(taps.reshape(self.n_taps, -1, n_chosen * n_variates))


def build_windows(training: TrainingSet, options: WindowOptions) -> Windows:
    """Prepare the training data, with shortened silences if asked for, and set the delays."""
    if options.shorten_silences:
        trials = [_with_short_silences(trial, options.window) for trial in training.trials]
        training = replace(training, trials=trials)
    data = training.prepare(options.band, training.speech_stages(options.band, MAX_FEATURES))
    delays = forward_lags(options.lags, data.rate)
    lag = delays[-1]
    if options.window + lag > 2 * MAX_LAG * data.rate:
        raise InputError("The window and the longest lag must together span 2 s or less.")
    return Windows(data, options.window, delays)


def _with_short_silences(trial: ResampledTrial, longest: int) -> ResampledTrial:
    """Cut out of both sides what a silence has beyond its first `longest` samples."""
    is_kept = np.ones(len(trial.brain), bool)
    brain = trial.brain.copy()
    for start, stop in true_runs(trial.envelope < SILENT_BELOW):
        cut = start + longest
        if cut < stop < len(brain):
            is_kept[cut:stop] = False
            brain[stop:] += np.nan_to_num(brain[cut] - brain[stop])  # so that it leaves no step
    of_speech = is_kept[: len(trial.speech)]
    return replace(
        trial,
        brain=brain[is_kept],
        speech=trial.speech[of_speech],
        speech_index=trial.speech_index[of_speech],
        ignored=tuple(talker[of_speech] for talker in trial.ignored),
    )


OptionsT = TypeVar("OptionsT", bound=WindowOptions)


@dataclass(frozen=True, eq=False)
class ChannelSums(Additive):
    """A fold's rows, and their products: X is a channel at all taps, and Y the speech."""

    is_summed: Array  # 1 for each of the data's rows that is in the sums, and else 0
    xx: Array  # channels × taps × taps
    xy: Array  # channels × taps × speech inputs
    yy: Array

    @cached_property
    def rows(self) -> Array:
        return np.flatnonzero(self.is_summed)


class ChannelCcas(NamedTuple):
    """Each channel's CCA at its best delay. The variates have a variance of about 1."""

    delays: Array  # channels, in samples
    a: Array  # channels × window × pairs
    b: Array  # channels × speech inputs × pairs
    r: Array  # channels × pairs, on the training data


class Selection(NamedTuple):
    """The channels to use, the best first, and their pairs."""

    channels: Array
    r: Array  # chosen channels × pairs: the r of each pair that is used, and 0 for the others
    n_passed: int  # how many of all the channels passed the screening
    first_r: Array  # all channels: the first pair's r on the validation segments
    significant_r: Array  # all channels × pairs: that r where the pair passed, and else 0


class ScreenedMethod(SharedSumsMethod[OptionsT, ChannelSums, Selection], ABC):
    """The base of both methods: a CCA for each channel, and the screening of channels and pairs.

    Each fold serves in turn as the paper's validation data.
    """

    ridge = RIDGE
    tests_with_choice = False  # but only with its sizes; see `select_alike`

    def prepare(self, training: TrainingSet) -> Dataset:
        self.windows = build_windows(training, self.options)
        data = self.windows.data
        n_alive = int(data.brain.any(axis=0).sum())
        if self.options.n_channels is None:
            self._n_wanted = min(USUAL_CHANNELS, math.ceil(n_alive / 2))
        else:
            self._n_wanted = min(self.options.n_channels, n_alive)
        self._ccas: dict[tuple[ChannelSums, ...], ChannelCcas] = {}
        return data

    def folds(self, data: Dataset) -> list[Fold]:
        return split_into_folds(data, self.windows.n_taps)

    def sums(self, fold: Fold) -> ChannelSums:
        rows = np.flatnonzero(fold.rows)
        y = self.windows.speech(rows)
        xx = []
        xy = []
        for channel in range(fold.data.brain.shape[1]):
            x = self.windows.brain(channel, rows)
            xx.append(x.T @ x)
            xy.append(x.T @ y)
        return ChannelSums(fold.rows.astype(np.int8), np.array(xx), np.array(xy), y.T @ y)

    def score(self, training: tuple[ChannelSums, ...], test: ChannelSums) -> Array:
        """Return segments × channels × pairs of correlations, on segments of `test`."""
        ccas = self.ccas(training)
        n_rows = sum(len(sums.rows) for sums in (*training, test))
        segment_length = min(SEGMENT * self.windows.data.rate, n_rows / MIN_SEGMENTS)
        n_segments = max(round(len(test.rows) / segment_length), 1)
        y = self.windows.speech(test.rows)
        r = []
        for channel, delay in enumerate(ccas.delays):
            u = self.windows.brain(channel, test.rows, delay) @ ccas.a[channel]
            r.append(_segment_correlations(u, y @ ccas.b[channel], n_segments))
        return np.stack(r, axis=1)

    def choose(self, scores: list[Array]) -> Selection:
        return screen(np.concatenate(scores), self._n_wanted)

    def ccas(self, training: tuple[ChannelSums, ...]) -> ChannelCcas:
        """Return each channel's CCA on these folds. The result is cached."""
        if training not in self._ccas:
            self._ccas[training] = solve_channel_ccas(self.windows, training, self.ridge)
        return self._ccas[training]

    def select_alike(self, training: tuple[ChannelSums, ...], like: Selection) -> Selection:
        """Select by r on the training data, as many channels and pairs as `like` has.

        Selecting by the validated r would leak, since that rests on the held-out fold. But the
        largest of more correlations is larger by chance, so probability calibration must see as
        many as the final model has.
        """
        n_channels, n_pairs = like.r.shape
        r = self.ccas(training).r
        channels = np.argsort(-r[:, 0], kind="stable")[:n_channels]
        is_used = np.arange(n_pairs) < np.count_nonzero(like.r, axis=1)[:, None]
        return like._replace(channels=channels, r=(r[channels, :n_pairs] + FAINT) * is_used)

    def settings(self, ccas: ChannelCcas, selection: Selection) -> dict[str, Any]:
        delay = float(np.median(ccas.delays[selection.channels])) / self.windows.data.rate
        return {
            "n_channels": len(selection.channels),
            "passed": selection.n_passed,
            "best_r": round(float(selection.r.max()), 3),
            "response_delay": round(delay, 3),
        }

    def record(self, ccas: ChannelCcas, selection: Selection) -> TrainingRecord:
        rate = self.windows.data.rate
        fits = ChannelFits(
            r=selection.first_r.astype(float),
            delays=ccas.delays / rate,
            chosen=tuple(selection.channels.tolist()),
            brain_vectors=ccas.a[:, :, 0],
            speech_vectors=ccas.b[:, :, 0].reshape(len(ccas.b), self.windows.length, -1),
            rate=rate,
        )
        channels, pairs = selection.significant_r.nonzero()
        significant = SignificantPairs(
            channels=tuple(channels.tolist()),
            r=selection.significant_r[channels, pairs],
            brain_vectors=ccas.a[channels, :, pairs],
        )
        return TrainingRecord(channel_fits=fits, significant_pairs=significant)

    def warning(self, selection: Selection) -> str | None:
        if selection.n_passed >= self._n_wanted / 2:
            return None
        return (
            f"Only {selection.n_passed} channels pass the screening (r above {MIN_R} on validation "
            f"segments), so the best {self._n_wanted} are used."
        )


def solve_channel_ccas(
    windows: Windows, training: tuple[ChannelSums, ...], ridge: float
) -> ChannelCcas:
    """Solve every channel's CCA at every delay, and keep the delay with the largest first r.

    With both sides whitened, the singular values of their cross-covariance are the r.
    """
    n_rows = sum(len(sums.rows) for sums in training)
    all_xx = np.sum([sums.xx for sums in training], axis=0) / n_rows
    all_xy = np.sum([sums.xy for sums in training], axis=0) / n_rows
    y_whitener = _whitener(np.sum([sums.yy for sums in training], axis=0) / n_rows, ridge)
    taps = np.array([windows.taps_at(delay) for delay in windows.delays])  # delays × window

    results = []
    for xx, xy in zip(all_xx, all_xy, strict=True):
        x_whiteners = _whitener(xx[taps[:, :, None], taps[:, None]], ridge)  # one for each delay
        cross = x_whiteners.mT @ xy[taps] @ y_whitener
        first_r_squared = np.linalg.eigvalsh(cross @ cross.mT)[:, -1]
        best = first_r_squared.argmax()
        left, r, right = np.linalg.svd(cross[best], full_matrices=False)
        results.append((windows.delays[best], x_whiteners[best] @ left, y_whitener @ right.T, r))
    return ChannelCcas(*map(np.array, zip(*results, strict=True)))


def screen(r: Array, n_wanted: int) -> Selection:
    """Select channels and pairs by their validation r, which is segments × channels × pairs.

    A pair passes if its mean r is above `MIN_R`, and a Wilcoxon signed-rank test over the segments
    is significant after Bonferroni's correction for the pairs.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a dead channel's correlations are all 0
        p = stats.wilcoxon(r, axis=0, method="approx").pvalue
    mean_r = r.mean(axis=0)
    n_pairs = mean_r.shape[1]
    is_used = (p < SIGNIFICANCE / n_pairs) & (mean_r > MIN_R)  # channels × pairs
    significant_r = mean_r * is_used
    passes = is_used.any(axis=1)
    n_passed = int(passes.sum())
    if n_passed < n_wanted / 2:  # then the others may stand in, each with its first pair
        is_used[~passes, 0] = True

    strengths = np.where(is_used, mean_r, -1).max(axis=1)
    n_channels = min(n_wanted, is_used.any(axis=1).sum())
    channels = np.argsort(-strengths, kind="stable")[:n_channels]
    used_r = (np.maximum(mean_r, FAINT) * is_used)[channels, :MAX_PAIRS]
    used_r[~used_r.any(axis=1), 0] = FAINT  # a channel that passed only with a later pair
    last_pair = np.flatnonzero(used_r.any(axis=0))[-1]
    return Selection(channels, used_r[:, : last_pair + 1], n_passed, mean_r[:, 0], significant_r)


def _whitener(covariances: Array, ridge: float) -> Array:
    """Return W such that Wᵀ (C + λI) W = I, for each covariance C along the leading axes."""
    size = covariances.shape[-1]
    lambdas = ridge * np.trace(covariances, axis1=-2, axis2=-1) / size + 1e-12
    roots = np.linalg.cholesky(covariances + lambdas[..., None, None] * np.eye(size))
    return np.linalg.inv(roots).mT


def _segment_correlations(u: Array, v: Array, n_segments: int) -> Array:
    """Return segments × pairs."""
    segments = zip(np.array_split(u, n_segments), np.array_split(v, n_segments), strict=True)
    return np.array([(unit_length(a, 0) * unit_length(b, 0)).sum(axis=0) for a, b in segments])


def channel_fits(model: Model) -> ChannelFits:
    """Return what each channel's CCA found. `rtdecode.plots.channel_fits` draws it.

    Parameters
    ----------
    model : Model
        Of the method "channel-cca" or "mixture-cca".

    Returns
    -------
    ChannelFits
        For each of the model's channels: its `r` on validation segments, its `delays` in seconds,
        and its first pair's `brain_vectors` (n_channels, n_window) and `speech_vectors`
        (n_channels, n_window, n_features), whose samples are at `rate` Hz and newest first.
        `chosen` has the indices of the channels that are used, the best first.
    """
    if model.record.channel_fits is None:
        raise InputError(
            'Only "channel-cca" and "mixture-cca" fit each channel, and their files hold those '
            "fits only from version 2 on."
        )
    return model.record.channel_fits


def cluster_courses(model: Model, speech: Speech) -> tuple[Array, Array]:
    """Return the speech's envelope, and the likeliest cluster as samples × chosen channels."""
    clusters = model.speech[-1]
    if not isinstance(clusters, Clusters):
        raise InputError('Only a model of "mixture-cca" has clusters to show for some speech.')
    columns = feature_columns(speech, model.descriptors, model.sfreq, model.rate, "The speech")
    variates = run_stages(model.speech, columns)
    is_likeliest = variates.reshape(len(variates), *clusters.taps.shape[2:4], -1)[..., -1]
    return columns[:, 0], is_likeliest.argmax(axis=2)
