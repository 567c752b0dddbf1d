"""The windows of the speech and of each channel, and the options that shape them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtdecode.dsp.lagged import Lagged
from rtdecode.models.training.dataset import Dataset
from rtdecode.models.training.lags import MAX_LAG, forward_lags
from rtdecode.models.training.options import FeatureNames, MethodOptions
from rtdecode.models.training.resampling import ResampledTrial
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
    shorten_silences: Flag = option(False, "Cut each silence down to one window, in the test too.")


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

    def brain_filter(self, channels: Array, delays: Array, filters: Array) -> Lagged:
        """Return the stage that applies `filters`, chosen channels × length × variates of each."""
        n_chosen, _, n_variates = filters.shape
        taps = np.zeros((self.n_taps, self.data.brain.shape[1], n_chosen, n_variates))
        for index, (channel, delay) in enumerate(zip(channels, delays, strict=True)):
            taps[self.taps_at(delay), channel, index] = filters[index]
        return Lagged(taps.reshape(self.n_taps, -1, n_chosen * n_variates))


def build_windows(training: TrainingSet, options: WindowOptions) -> Windows:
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
