"""The design matrices of both models, and the standardised epochs of the leave-two-out test.

Unlike a model that is to run live, this knows each item's onset. So the signal can be z-scored
across the items at each time since the onset, and the features need not pass through the brain's
high-pass filter, which would take away an item's static spectrum.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rtdecode.dsp.fir import Fir
from rtdecode.dsp.stage import run_stages
from rtdecode.models.linalg.covariance import principal_axes
from rtdecode.support.arrays import Array, reciprocal, true_runs
from rtdecode.support.errors import InputError
from rtdecode.support.options import Flag, Grid, Interval, Positive, option
from rtdecode.training.conditioning import CONSTANT_FEATURE
from rtdecode.training.dataset import Dataset, lag_range
from rtdecode.training.options import MethodOptions
from rtdecode.training.repeats import number_items
from rtdecode.training.training_set import TrainingSet

CONVOLUTION_LAGS = (0.0, 0.42)  # seconds, as in the paper
REGRESSION_LAGS = (0.02, 1.0)
MIN_ITEMS = 10
# Past these sizes, the channels are reduced to principal components.
MAX_DUAL_ROWS = 5000
MAX_PRIMAL_INPUTS = 1800
MAX_VALUES = 100_000_000  # rows × inputs

SILENT = 0.02  # of an item's peak envelope: it has ended once it stays below this
MIN_TO_STANDARDISE = 5  # items that must last until a time, for their mean and spread there


@dataclass(frozen=True)
class KernelOptions(MethodOptions):
    rate: Positive = 100.0
    band: Interval = (0.5, 40.0)
    lags: Interval | None = option(  # type: ignore[assignment]
        None, "The lags of the brain after the sound: 0 to 0.42 s, or 0.02 to 1 s in regression."
    )
    ridge: Grid = option(
        (1e-3, 1e-2, 0.1, 1.0, 10.0, 100.0, 1000.0),
        "The regularisation. Each feature gets the best of several values.",
    )
    average: Flag = option(True, "Average the responses to repeats of the same speech.")
    model: Literal["convolution", "regression"] = option(
        "convolution",
        "For features that vary in time. Regression, the paper's control, predicts each time point "
        "from the whole epoch, and serves only in a test of pairs.",
    )


@dataclass(frozen=True, eq=False)
class Design:
    """The rows of a regression. Each is the mean of the samples that had the same speech.

    Attributes
    ----------
    data : Dataset
    axes : array, shape (n_channels, n_components)
    lags : range
        In samples.
    times : array of int, shape (n_times,)
        The samples of `data` that are used: all with speech or, in regression, the onsets.
    rows : array of int, shape (n_times,)
        The row that each of them goes to.
    item_starts : array of int
        The rows at which a trial begins.
    x : array, shape (n_rows, n_lags * n_components)
    y : array, shape (n_rows, n_features)
    """

    data: Dataset
    axes: Array
    lags: range
    times: Array
    rows: Array
    item_starts: Array
    x: Array
    y: Array

    @property
    def delay(self) -> int:
        """The delay in samples that makes the filter causal."""
        return max(self.lags[-1], 0)

    def of_rows(self, values: Array) -> Array:
        """Return, for each row, the value at the first of its samples."""
        _, firsts = np.unique(self.rows, return_index=True)
        return values[self.times[firsts]]

    def taps(self, weights: Array) -> Array:
        """Return weights on `x` as the lags × channels × outputs of a causal filter."""
        earliest_first = self.axes @ weights.reshape(len(self.lags), -1, weights.shape[1])
        n_unused = self.delay - self.lags[-1]
        return np.pad(earliest_first[::-1], [(n_unused, 0), (0, 0), (0, 0)])


def is_static(training: TrainingSet) -> bool:
    """Return whether all features are of whole sounds, which calls for the regression model."""
    are_static = (descriptor.is_static for descriptor in training.descriptors)
    return not training.envelope_features and all(are_static)


def build_design(training: TrainingSet, options: KernelOptions) -> Design:
    """Return a row for each sample of speech or, if no feature varies in time, for each trial."""
    if options.model == "regression" and not is_static(training):
        raise InputError(
            "Regression to features that vary in time serves only in a test of pairs, since it "
            "cannot run live."
        )
    if is_static(training):
        lags = lag_range(options.lags or REGRESSION_LAGS, training.rate)
        data = training.prepare(options.band, (standardiser(training),))
    else:
        lags = lag_range(options.lags or CONVOLUTION_LAGS, training.rate)
        data = training.prepare(options.band)
    onsets = true_runs(data.is_labelled)[:, 0]
    times = onsets if is_static(training) else _times_with_response(data, lags)

    # Samples share a row if they have the same key.
    keys = data.speech_index if options.average else np.arange(len(data.brain))
    row_keys, rows = np.unique(keys[times], return_inverse=True)
    n_rows = len(row_keys)
    if n_rows < MIN_ITEMS:
        raise InputError("Too little usable signal has known speech.")
    item_starts = np.unique([0, *np.searchsorted(row_keys, keys[onsets])])

    max_inputs = MAX_VALUES // n_rows
    if n_rows > MAX_DUAL_ROWS:
        max_inputs = min(max_inputs, MAX_PRIMAL_INPUTS)
    axes = principal_axes(data.brain, data.usable(), max(max_inputs // len(lags), 1))
    components = data.brain @ axes
    x = np.hstack([_row_means(components, times + lag, rows) for lag in lags])
    y = _row_means(data.speech, times, rows)
    return Design(data, axes, lags, times, rows, item_starts[item_starts < n_rows], x, y)


def _times_with_response(data: Dataset, lags: range) -> Array:
    """Return the samples of speech after which the brain signal is whole, up to the last lag."""
    n_ahead = max(lags[-1], 0)
    is_missing = np.pad(data.weights == 0, (0, n_ahead), constant_values=True)  # past the end too
    n_missing_ahead = np.convolve(is_missing, np.ones(n_ahead + 1), "valid")
    return np.flatnonzero(data.is_labelled & (n_missing_ahead == 0))


def _row_means(signal: Array, times: Array, rows: Array) -> Array:
    """Return rows × columns: the mean of `signal` at the `times` that go to each row."""
    counts = np.bincount(rows)
    by_row = signal.take(times[np.argsort(rows, kind="stable")], axis=0, mode="wrap")
    sums = np.add.reduceat(by_row, np.cumsum(counts) - counts, dtype=float)
    return sums / counts[:, None]


def standardiser(training: TrainingSet) -> Fir:
    """Return the stage that z-scores each feature over the sounds, and centres it over features.

    A sound's features stand in its first sample, after the envelope. The last column there is 1,
    which lets a linear stage subtract their means.
    """
    first_samples = [np.r_[0, trial.speech[0, 1:]] for trial in training.trials if trial.has_speech]
    sounds = np.unique(first_samples, axis=0).astype(float)  # sounds × columns
    if len(sounds) < MIN_ITEMS:
        raise InputError(f"Features of whole sounds need {MIN_ITEMS} different sounds or more.")
    spreads = sounds.std(axis=0)
    varying = np.flatnonzero(spreads > 1e-6 * np.abs(sounds).max(axis=0))

    matrix = np.zeros((sounds.shape[1], len(varying)))
    matrix[varying, np.arange(len(varying))] = 1 / spreads[varying]
    matrix[-1] = -sounds.mean(axis=0)[varying] / spreads[varying]
    matrix -= matrix.mean(axis=1, keepdims=True)

    # A prediction is a mix of the training sounds, so only the space that they span matters.
    standardised = run_stages([Fir(matrix[None])], sounds)
    _, singular_values, basis = np.linalg.svd(standardised, full_matrices=False)
    basis = basis[singular_values > 1e-4 * singular_values[0]]
    return Fir((matrix @ basis.T / len(varying) ** 0.5)[None])


@dataclass(frozen=True, eq=False)
class ItemDesign:
    """The design matrix and the targets of the leave-two-out test.

    Attributes
    ----------
    x : array, shape (n_rows, n_lags * n_channels)
        In convolution, a row for each sample of each item. In regression, one for each item.
    features : list of array, each of shape (n_samples, n_features)
        Of each item, until its sound ends. Features of a whole sound have one sample.
    names : list of str or None
        Of each item's file.
    lags : range
        In samples.
    is_regression : bool
    data : Dataset
    """

    x: Array
    features: list[Array]
    names: list[str | None]
    lags: range
    is_regression: bool
    data: Dataset


def build_item_design(training: TrainingSet, options: KernelOptions) -> ItemDesign:
    """Average each item's epochs, standardise them, and pair them with the item's features."""
    is_regression = is_static(training) or options.model == "regression"
    usual_lags = REGRESSION_LAGS if is_regression else CONVOLUTION_LAGS
    lags = lag_range(options.lags or usual_lags, training.rate)
    to_features = standardiser(training) if is_static(training) else training.speech_stages(None)[0]
    data = training.prepare(options.band, (to_features,))

    epochs = []
    features = []
    names = []
    for name, onsets, length in _by_item(training, data):
        if is_static(training):
            length = 1
        n_item_rows = 1 if is_regression else length
        epoch = _mean_epoch(data, onsets, np.arange(lags[0], lags[-1] + n_item_rows))
        if not is_regression:
            length = _rows_with_response(epoch, lags)
            epoch = epoch[: length + len(lags) - 1]
        if length:
            names.append(name)
            epochs.append(epoch)
            features.append(data.speech[onsets[0] : onsets[0] + length].astype(float))

    n_samples = sum(map(len, features))
    if len(features) < MIN_ITEMS or n_samples > MAX_DUAL_ROWS:
        raise InputError(
            f"A test of pairs takes {MIN_ITEMS} or more short items, with {MAX_DUAL_ROWS} "
            f"samples in all. There are {len(features)} with {n_samples}."
        )
    if not is_static(training):
        features = _z_scored(features, _is_categorical(training))
    x = _lagged_rows(standardised_by_time(epochs), len(lags))
    return ItemDesign(x, features, names, lags, is_regression, data)


def standardised_by_time(epochs: list[Array]) -> list[Array]:
    """Z-score each channel across the items at each time. What is missing, as NaN, becomes 0.

    The epochs are times × channels, and begin together. At times that too few of them reach, they
    are only divided by the channel's median spread.
    """
    longest = max(map(len, epochs))
    stacked = np.full((len(epochs), longest, epochs[0].shape[1]), np.nan)
    for row, epoch in zip(stacked, epochs, strict=True):
        row[: len(epoch)] = epoch
    has_enough = np.isfinite(stacked[..., 0]).sum(axis=0) >= MIN_TO_STANDARDISE
    if has_enough.any():
        spreads = np.nanstd(stacked[:, has_enough], axis=0)
        stacked[:, has_enough] -= np.nanmean(stacked[:, has_enough], axis=0)
        stacked[:, has_enough] *= reciprocal(spreads)
        stacked[:, ~has_enough] *= reciprocal(np.median(spreads, axis=0))
    return [np.nan_to_num(row[: len(epoch)]) for row, epoch in zip(stacked, epochs, strict=True)]


def _by_item(training: TrainingSet, data: Dataset) -> list[tuple[str | None, Array, int]]:
    """Return each item's name, the samples at which it began, and how many its sound lasts.

    A pair is cut to the length of its shorter item. If that kept its trailing silence, a brain
    that responded only to sound against silence would distinguish the two.
    """
    trials = [trial for trial in training.trials if trial.has_speech]
    trial_onsets = true_runs(data.is_labelled)[:, 0]
    starts = data.speech_index[trial_onsets]
    item_of_trial = number_items(starts, training.rate)
    presentations = []
    for item in range(item_of_trial.max() + 1):
        of_item = np.flatnonzero(item_of_trial == item)
        # First comes a presentation that has the item's whole start.
        of_item = of_item[np.argsort(starts[of_item], kind="stable")]
        envelope = trials[of_item[0]].envelope
        last_loud = np.flatnonzero(envelope >= SILENT * envelope.max())[-1]
        onsets = trial_onsets[of_item] - (starts[of_item] - starts[of_item[0]])
        presentations.append((trials[of_item[0]].name, onsets, int(last_loud) + 1))
    return presentations


def _mean_epoch(data: Dataset, onsets: Array, times: Array) -> Array:
    """Return times × channels: the mean over presentations, or NaN where none has signal."""
    samples = onsets[:, None] + times  # presentations × times
    has_signal = (data.weights.take(samples, mode="clip") > 0) & (samples < len(data.weights))
    signal = data.brain.take(samples, axis=0, mode="clip")
    sums = (signal * has_signal[..., None]).sum(axis=0, dtype=float)
    counts = has_signal.sum(axis=0)[:, None]
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


def _rows_with_response(epoch: Array, lags: range) -> int:
    """Return for how many samples of an item the signal goes on until the last lag."""
    recorded = np.flatnonzero(np.isfinite(epoch[:, 0]))
    return max(int(recorded[-1]) + 2 - len(lags), 0) if len(recorded) else 0


def _is_categorical(training: TrainingSet) -> Array:
    """Mark the features that are phonemes. The envelope's come first, then the descriptors'."""
    flags = [False] * len(training.envelope_features)
    for descriptor in training.descriptors:
        flags += [descriptor.name == "phonemes"] * descriptor.width
    return np.array(flags)


def _z_scored(features: list[Array], is_categorical: Array) -> list[Array]:
    """Standardise each feature over all the items together, so that each keeps its own mean.

    A categorical one stays 0 or 1, or else the rarest phonemes would weigh the most.
    """
    joined = np.vstack(features)
    spreads = joined.std(axis=0)
    means = np.where(is_categorical, 0, joined.mean(axis=0))
    scales = np.where(is_categorical, 1, reciprocal(spreads) * (spreads > CONSTANT_FEATURE))
    return [(of_item - means) * scales for of_item in features]


def _lagged_rows(epochs: list[Array], n_lags: int) -> Array:
    """Return each stretch of `n_lags` samples as a row, of principal components if it must be."""
    n_rows = sum(len(epoch) - n_lags + 1 for epoch in epochs)
    max_channels = max(MAX_VALUES // (n_rows * n_lags), 1)
    if epochs[0].shape[1] > max_channels:
        joined = np.vstack(epochs).astype(np.float32)
        axes = principal_axes(joined, np.ones(len(joined), bool), max_channels)
        epochs = [epoch @ axes for epoch in epochs]
    return np.array(
        [
            epoch[first : first + n_lags].ravel()
            for epoch in epochs
            for first in range(len(epoch) - n_lags + 1)
        ]
    )
