"""The design matrices of both models: the brain signal at lags, and the speech's features."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rtdecode.dsp.lagged import Lagged
from rtdecode.dsp.stage import run_stages
from rtdecode.models.linalg.covariance import principal_axes
from rtdecode.models.training.dataset import Dataset
from rtdecode.models.training.lags import lag_range
from rtdecode.models.training.options import MethodOptions
from rtdecode.models.training.training_set import TrainingSet
from rtdecode.support.arrays import Array, true_runs
from rtdecode.support.errors import InputError
from rtdecode.support.options import Flag, Grid, Interval, Positive, option

CONVOLUTION_LAGS = (0.0, 0.42)  # seconds, as in the paper
REGRESSION_LAGS = (0.02, 1.0)
MIN_ITEMS = 10
# Past these sizes, the channels are reduced to principal components.
MAX_DUAL_ROWS = 5000
MAX_PRIMAL_INPUTS = 1800
MAX_VALUES = 100_000_000  # rows × inputs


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
        """The samples by which a causal filter must answer late."""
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
    """Tell whether all the features are of whole sounds, which calls for the regression model."""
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


def standardiser(training: TrainingSet) -> Lagged:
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
    standardised = run_stages([Lagged(matrix[None])], sounds)
    _, singular_values, basis = np.linalg.svd(standardised, full_matrices=False)
    basis = basis[singular_values > 1e-4 * singular_values[0]]
    return Lagged((matrix @ basis.T / len(varying) ** 0.5)[None])
