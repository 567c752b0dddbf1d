"""The paper's data for a test of pairs: each item's mean response, standardised across items.

Unlike a model that is to run live, this knows each item's onset. So the signal can be z-scored
across the items at each time since the onset, and the features need not pass through the brain's
high-pass filter, which would take away an item's static spectrum.
"""

from dataclasses import dataclass

import numpy as np

from rtdecode.models.linalg.covariance import principal_axes
from rtdecode.models.methods.nora.design import (
    CONVOLUTION_LAGS,
    MAX_DUAL_ROWS,
    MAX_VALUES,
    MIN_ITEMS,
    REGRESSION_LAGS,
    KernelOptions,
    is_static,
    standardiser,
)
from rtdecode.models.training.conditioning import CONSTANT_FEATURE
from rtdecode.models.training.dataset import Dataset
from rtdecode.models.training.lags import lag_range
from rtdecode.models.training.repeats import number_items
from rtdecode.models.training.training_set import TrainingSet
from rtdecode.support.arrays import Array, reciprocal, true_runs
from rtdecode.support.errors import InputError

SILENT = 0.02  # of an item's peak envelope: it has ended once it stays below this
MIN_TO_STANDARDISE = 5  # items that must last until a time, for their mean and spread there


@dataclass(frozen=True, eq=False)
class ItemDesign:
    """What is regressed on what.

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
    """

    x: Array
    features: list[Array]
    names: list[str | None]
    lags: range
    is_regression: bool


def build_item_design(training: TrainingSet, options: KernelOptions) -> ItemDesign:
    is_regression = is_static(training) or options.model == "regression"
    usual_lags = REGRESSION_LAGS if is_regression else CONVOLUTION_LAGS
    lags = lag_range(options.lags or usual_lags, training.rate)
    to_features = standardiser(training) if is_static(training) else training.speech_stages(None)[0]
    data = training.prepare(options.band, (to_features,))

    epochs = []
    features = []
    names = []
    for name, onsets, length in _hearings(training, data):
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
    return ItemDesign(x, features, names, lags, is_regression)


def standardised_by_time(epochs: list[Array]) -> list[Array]:
    """Z-score each channel across the items at each time. What is missing, as NaN, becomes 0.

    The epochs are times × channels, and begin together. Where too few last for that, they are only
    divided by the channel's usual spread.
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


def _hearings(training: TrainingSet, data: Dataset) -> list[tuple[str | None, Array, int]]:
    """Return each item's name, the samples at which it began, and how many its sound lasts.

    A pair is cut to the length of its shorter item. If that kept its trailing silence, a brain
    that told only sound from silence would tell the two apart.
    """
    trials = [trial for trial in training.trials if trial.has_speech]
    trial_onsets = true_runs(data.is_labelled)[:, 0]
    starts = data.speech_index[trial_onsets]
    item_of_trial = number_items(starts, training.rate)
    hearings = []
    for item in range(item_of_trial.max() + 1):
        of_item = np.flatnonzero(item_of_trial == item)
        # First comes a hearing that has the item's whole start.
        of_item = of_item[np.argsort(starts[of_item], kind="stable")]
        envelope = trials[of_item[0]].envelope
        last_loud = np.flatnonzero(envelope >= SILENT * envelope.max())[-1]
        onsets = trial_onsets[of_item] - (starts[of_item] - starts[of_item[0]])
        hearings.append((trials[of_item[0]].name, onsets, int(last_loud) + 1))
    return hearings


def _mean_epoch(data: Dataset, onsets: Array, times: Array) -> Array:
    """Return times × channels: the mean over the hearings, or NaN where none has signal."""
    samples = onsets[:, None] + times  # hearings × times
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
    """Tell which features are phonemes. The envelope's come first, and then the descriptors'."""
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
