"""Preprocessed training data, and the lags of the filters to be fitted to them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtdecode.dsp.stage import Stage, run_stages
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.training.repeats import QUIET, UNLABELLED
from rtdecode.training.resampling import ResampledTrial, Sensors

MAX_LAG = 1.0  # seconds either way

_BY_SAMPLE = ("brain", "weights", "speech", "speech_index", "fold_numbers", "channels", "envelope")


class BackwardLags(NamedTuple):
    """A filter of `n_taps` on the brain signal, whose output at t + `delay` is the speech at t."""

    delay: int
    n_taps: int


def lag_in_samples(seconds: float, rate: float) -> int:
    """Convert a lag from seconds to samples, and refuse one beyond MAX_LAG."""
    if not abs(seconds) <= MAX_LAG:
        raise InputError(f"Lags must lie within {MAX_LAG:g} s, not {seconds:g} s.")
    return round(seconds * rate)


def lag_range(lags: tuple[float, float], rate: float) -> range:
    """Return every lag in samples, from the first of `lags` to the last."""
    first, last = lags
    return range(lag_in_samples(first, rate), lag_in_samples(last, rate) + 1)


def forward_lags(lags: tuple[float, float], rate: float) -> range:
    """Return a forward model's lags in samples, none of which may be negative."""
    samples = lag_range(lags, rate)
    if samples[0] < 0:
        raise InputError(
            'This method takes no lags before the sound. "trf", "kernel" and "forward-ridge" do.'
        )
    return samples


def backward_lags(lags: tuple[float, float], rate: float) -> BackwardLags:
    """Return the delay and length of a backward filter, which reads `lags` after the speech."""
    samples = lag_range(lags, rate)
    delay = max(samples[-1], 0)
    return BackwardLags(delay, delay - samples[0] + 1)


@dataclass(frozen=True, eq=False)
class Presentation:
    """One presentation of speech: where a trial lies among the rows of the concatenated trials.

    Attributes
    ----------
    first_row : int
        The row of its onset.
    speech_index : array of int, shape (n_samples,)
    n_sounding : int
        The samples up to the end of its last sound. The rest are silence.
    listener : str or None
    ignored : tuple of array
        The features of any other talkers, each as samples × features.
    number : int
        The trial's place among those that were given, from 0.
    """

    first_row: int
    speech_index: Array
    n_sounding: int
    listener: str | None
    ignored: tuple[Array, ...] = ()
    number: int = 0

    @classmethod
    def of(
        cls, trial: ResampledTrial, first_row: int, ignored: Sequence[Array] = ()
    ) -> "Presentation":
        """Return the presentation of a trial that begins at `first_row`."""
        sounding = np.flatnonzero(trial.envelope >= QUIET)
        n_sounding = int(sounding[-1]) + 1 if len(sounding) else len(trial.speech)
        return cls(
            first_row, trial.speech_index, n_sounding, trial.listener, tuple(ignored), trial.number
        )

    def __len__(self) -> int:
        return len(self.speech_index)


@dataclass(frozen=True, eq=False)
class Dataset:
    """All trials, preprocessed and concatenated.

    Before each lie over 2 s of zeros, so that no lag reaches another trial.

    Attributes
    ----------
    brain : array, shape (n_samples, n_inputs)
        The signal after `brain_stages`. Unless a method has added stages, these are the channels,
        band-passed and with a variance of about 1.
    weights : array, shape (n_samples,)
        1 for a clean sample, and 0 for one that is missing or lies between trials.
    speech : array, shape (n_samples, n_features)
        The speech's features after `speech_stages`: centred, and with a variance of 1.
    speech_index : array of int, shape (n_samples,)
        Where each sample stands in the distinct speech, or UNLABELLED; see `repeats`.
    fold_numbers : array of int, shape (n_samples,)
        Each sample's fold, or UNLABELLED.
    channels : array, shape (n_samples, n_channels)
        `brain` as it was before a method added stages of its own.
    envelope : array, shape (n_samples, 1)
        The compressed envelope, band-passed, whatever the features are.
    presentations : tuple of Presentation
        The trials whose speech is known.
    gains : array, shape (n_channels,)
        What brought each channel from its own unit to the scale of `channels`; 0 if it is unused.
    sensors : Sensors
        The channels' names, types and positions.
    rate : float
        In Hz.
    brain_stages, speech_stages : tuple of Stage
        The very stages that will run live, ahead of those that the method fits.
    """

    brain: Array
    weights: Array
    speech: Array
    speech_index: Array
    fold_numbers: Array
    channels: Array
    envelope: Array
    presentations: tuple[Presentation, ...]
    gains: Array
    sensors: Sensors
    rate: float
    brain_stages: tuple[Stage, ...]
    speech_stages: tuple[Stage, ...]

    @property
    def is_labelled(self) -> Array:
        """Which samples have known speech."""
        return self.speech_index != UNLABELLED

    def usable(self, n_lags: int = 1) -> Array:
        """Return a mask of the samples that have weight, as do the `n_lags` − 1 before them."""
        n_missing = np.convolve(self.weights == 0, np.ones(n_lags))[: len(self.weights)]
        return n_missing == 0

    def training_rows(self, n_lags: int = 1) -> Array:
        """Return a mask of the samples to fit a filter of `n_lags` on: usable, with speech."""
        return self.usable(n_lags) & self.is_labelled

    def through(self, *stages: Stage) -> "Dataset":
        """Return the data after further brain stages."""
        weights = self.weights.copy()
        brain = run_stages(stages, self.brain, weights)
        return replace(self, brain=brain, weights=weights, brain_stages=self.brain_stages + stages)

    def part(self, start: int, stop: int) -> "Dataset":
        """Return the rows `start` to `stop`, with the presentations wholly within them."""
        presentations = tuple(
            replace(presentation, first_row=presentation.first_row - start)
            for presentation in self.presentations
            if start <= presentation.first_row <= stop - len(presentation)
        )
        by_sample = {name: getattr(self, name)[start:stop] for name in _BY_SAMPLE}
        return replace(self, presentations=presentations, **by_sample)

    def erased(self, rows: Array) -> "Dataset":
        """Return the data with the brain signal erased in a mask of `rows`."""
        kept = ~rows
        brain = self.brain * kept[:, None]
        return replace(
            self,
            brain=brain,
            channels=brain if self.channels is self.brain else self.channels * kept[:, None],
            weights=self.weights * kept,
            speech_index=np.where(kept, self.speech_index, UNLABELLED),
            fold_numbers=np.where(kept, self.fold_numbers, UNLABELLED),
        )
