"""Training data that are ready for a method: conditioned, and laid end to end."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtdecode.dsp.stage import Stage, run_stages
from rtdecode.models.training.repeats import QUIET, UNLABELLED
from rtdecode.models.training.resampling import ResampledTrial, Sensors
from rtdecode.support.arrays import Array

_BY_SAMPLE = ("brain", "weights", "speech", "speech_index", "fold_numbers", "channels", "envelope")


@dataclass(frozen=True, eq=False)
class Hearing:
    """Where a trial's speech lies, among the rows of all the trials end to end.

    Attributes
    ----------
    first_row : int
        That of its onset.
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
    def of(cls, trial: ResampledTrial, first_row: int, ignored: Sequence[Array] = ()) -> "Hearing":
        sounding = np.flatnonzero(trial.envelope >= QUIET)
        n_sounding = int(sounding[-1]) + 1 if len(sounding) else len(trial.speech)
        return cls(
            first_row, trial.speech_index, n_sounding, trial.listener, tuple(ignored), trial.number
        )

    def __len__(self) -> int:
        return len(self.speech_index)


@dataclass(frozen=True, eq=False)
class Dataset:
    """All trials end to end. Before each lie over 2 s of zeros, so no lag reaches another trial.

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
    hearings : tuple of Hearing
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
    hearings: tuple[Hearing, ...]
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
        """Tell which samples have weight, as do the `n_lags` − 1 samples before them."""
        n_missing = np.convolve(self.weights == 0, np.ones(n_lags))[: len(self.weights)]
        return n_missing == 0

    def training_rows(self, n_lags: int = 1) -> Array:
        """Tell which samples a brain filter of `n_lags` can be fitted on: usable, with speech."""
        return self.usable(n_lags) & self.is_labelled

    def through(self, *stages: Stage) -> "Dataset":
        """Return the data after further brain stages."""
        weights = self.weights.copy()
        brain = run_stages(stages, self.brain, weights)
        return replace(self, brain=brain, weights=weights, brain_stages=self.brain_stages + stages)

    def part(self, start: int, stop: int) -> "Dataset":
        """Return some rows, with the hearings that lie wholly within them."""
        hearings = tuple(
            replace(hearing, first_row=hearing.first_row - start)
            for hearing in self.hearings
            if start <= hearing.first_row <= stop - len(hearing)
        )
        by_sample = {name: getattr(self, name)[start:stop] for name in _BY_SAMPLE}
        return replace(self, hearings=hearings, **by_sample)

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
