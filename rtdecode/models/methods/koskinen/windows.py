"""The windows of the speech and of each channel, and the options that shape them."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtdecode.dsp.lagged import Lagged
from rtdecode.models.training.dataset import Dataset
from rtdecode.models.training.lags import MAX_LAG, forward_lags
from rtdecode.models.training.options import FeatureNames, MethodOptions
from rtdecode.models.training.training_set import TrainingSet
from rtdecode.support.arrays import Array, true_runs
from rtdecode.support.errors import InputError
from rtdecode.support.options import Count, Flag, Interval, Positive, option

MAX_FEATURES = 4  # more are reduced to principal components
SILENT_BELOW = 0.02  # of the envelope's usual level


@dataclass(frozen=True)
class WindowOptions(MethodOptions):
    rate: Positive = 25.0
    band: Interval = (0.5, 40.0)
    features: FeatureNames = ("log",)
    window: Count = option(25, "The samples in a window of a channel, and of the speech.")
    n_channels: Count | None = option(None, "The channels to use: 30, or half of fewer than 60.")
    shorten_silences: Flag = option(False, "In training, skip a silence beyond its first window.")


@dataclass(frozen=True, eq=False)
class Windows:
    """The rows of the analysis.

    Row t has the speech's window that ends at t − `lag`. A channel whose delay is d has its window
    that ends d samples after that. Windows have their newest sample first.

    Attributes
    ----------
    data : Dataset
    length : int
        Of a window, in samples.
    delays : range
        Those that are tried, in samples.
    is_trained_on : array of bool, shape (n_samples,)
        False for the rows within long silences, if those are to be shortened.
    """

    data: Dataset
    length: int
    delays: range
    is_trained_on: Array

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

    def brain_filter(self, channels: Array, delays: Array, filters: Array) -> Lagged:
        """Return the stage that applies `filters`, chosen channels × length × variates of each."""
        n_chosen, _, n_variates = filters.shape
        taps = np.zeros((self.n_taps, self.data.brain.shape[1], n_chosen, n_variates))
        for index, (channel, delay) in enumerate(zip(channels, delays, strict=True)):
            taps[self.taps_at(delay), channel, index] = filters[index]
        return Lagged(taps.reshape(self.n_taps, -1, n_chosen * n_variates))


def build_windows(training: TrainingSet, options: WindowOptions) -> Windows:
    data = training.prepare(options.band, training.speech_stages(options.band, MAX_FEATURES))
    delays = forward_lags(options.lags, data.rate)
    lag = delays[-1]
    if options.window + lag > 2 * MAX_LAG * data.rate:
        raise InputError("The window and the longest lag must together span 2 s or less.")
    is_trained_on = np.ones(len(data.brain), bool)
    if options.shorten_silences:
        envelope = np.concatenate([trial.envelope for trial in training.trials])
        is_silent = np.zeros(len(data.brain), bool)
        is_silent[data.is_labelled] = envelope < SILENT_BELOW
        for start, stop in true_runs(is_silent):
            is_trained_on[start + options.window + lag : stop + lag] = False
    return Windows(data, options.window, delays, is_trained_on)
