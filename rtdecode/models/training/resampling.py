"""Bringing trials to the model's rate and to one set of channels."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtdecode.dsp.bridge import Bridge, loss_message
from rtdecode.dsp.resample import resample
from rtdecode.models.training.digests import DigestingReader, Digests
from rtdecode.models.training.repeats import speech_indices
from rtdecode.models.trial import AFTERMATH, Trial
from rtdecode.sensors import channels
from rtdecode.sensors.channels import ABSENT
from rtdecode.sensors.coils import Coils
from rtdecode.speech.columns import append_silence, feature_columns
from rtdecode.speech.descriptors import Descriptor
from rtdecode.speech.envelope import Speech
from rtdecode.speech.stretch import name_of
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError, first_few
from rtdecode.support.progress import Progress

SAME_RATE = 1e-3  # the share by which two programs may round one rate differently


class Sensors(NamedTuple):
    """The channels of a set of trials."""

    names: tuple[str, ...] | None
    types: tuple[str, ...]  # empty where unknown
    positions: Array | None  # channels × 3 in metres; 0 where unknown
    coils: Coils | None = None


@dataclass(frozen=True, eq=False)
class ResampledTrial:
    """One trial at the model's rate.

    Attributes
    ----------
    brain : array, shape (n_samples, n_channels)
        NaN where missing, and in the channels that this trial lacks.
    speech : array, shape (n_speech_samples, n_columns)
        The envelope, and then the columns of any descriptors. It may end before `brain` does, and
        is empty if the speech is not known.
    speech_index : array of int, shape (n_speech_samples,)
        Where each sample stands in the distinct speech; see `repeats`.
    listener : str or None
    projections : array, shape (n_vectors, n_channels)
    digests : Digests
        The same for the same signal, so that no test uses what was trained on.
    ignored : tuple of array
        Other talkers, each in the shape of `speech`.
    name : str or None
        That of the speech's file, without its folder and suffix.
    one_of : tuple of array
        If the speech is one of several: each in the form of `speech`, but whole. Trials with the
        same candidate share its array.
    number : int
        Its place among the trials that were given, from 0.
    level : int
        Of the condition that an evaluation compares.
    """

    brain: Array
    speech: Array
    speech_index: Array
    listener: str | None
    projections: Array
    digests: Digests
    ignored: tuple[Array, ...] = ()
    name: str | None = None
    one_of: tuple[Array, ...] = ()
    number: int = 0
    level: int = 0

    @property
    def has_speech(self) -> bool:
        return len(self.speech) > 0

    @property
    def envelope(self) -> Array:
        return self.speech[:, 0]


def sensors_of(trials: Sequence[Trial]) -> Sensors:
    """Return the channels of `trials`, with the types and positions that the first one gives."""
    first = trials[0]
    names = _channel_names(trials)
    picks = _picks(first, 1, first, names)
    types = tuple(
        "" if first.ch_types is None or pick == ABSENT else str(first.ch_types[pick])
        for pick in picks
    )
    positions = None
    if first.positions is not None:
        positions = np.nan_to_num(np.asarray(first.positions, float))[picks]
        positions[picks == ABSENT] = 0
    return Sensors(names, types, positions, first.coils and first.coils.pick(picks))


def resample_trials(
    trials: Sequence[Trial],
    rate: float,
    descriptors: Sequence[Descriptor],
    progress: Progress,
    like: Sequence[Trial] = (),
) -> list[ResampledTrial]:
    """Bring trials to `rate`, with the channels of them all or, if it is given, of `like`."""
    models = like or trials
    names = _channel_names(models)
    speech_reader = _SpeechReader(descriptors, rate)
    resampled = []
    seconds_bridged = 0.0
    for number, trial in enumerate(progress.over(trials, "reading trials"), 1):
        if trial.sfreq < rate * (1 - SAME_RATE):
            raise InputError(
                f"Trial {number} is at {trial.sfreq:g} Hz, and needs {rate:g} or more."
            )
        picks = _picks(trial, number, models[0], names)
        bridge = Bridge(trial.sfreq, trial.brain.shape[1])
        reader = DigestingReader(trial.brain, trial.sfreq)
        brain = resample(reader, trial.sfreq, rate, bridge).take(picks, axis=1)
        brain[:, picks == ABSENT] = np.nan
        seconds_bridged += bridge.n_bridged / trial.sfreq
        speech = speech_reader.read(trial.speech, trial.sfreq, number)[: len(brain)]
        ignored = [speech_reader.read(other, trial.sfreq, number) for other in trial.ignored]
        one_of = [speech_reader.read(item, trial.sfreq, number) for item in trial.one_of]
        resampled.append(
            ResampledTrial(
                brain,
                speech=speech,
                speech_index=np.zeros(0, int),
                listener=trial.listener,
                projections=_projections(trial, picks),
                digests=reader.digests(),
                ignored=tuple(speech_reader.of_length(other, len(speech)) for other in ignored),
                name=name_of(Path(trial.speech))
                if isinstance(trial.speech, str | PathLike)
                else None,
                one_of=tuple(one_of),
                number=number - 1,
            )
        )
    message = loss_message(seconds_bridged, sum(len(trial.brain) for trial in resampled) / rate)
    if message:
        warnings.warn(message, stacklevel=4)
    return with_speech_indices(resampled, rate)


def with_speech_indices(
    trials: Sequence[ResampledTrial], rate: float, known: Array | None = None
) -> list[ResampledTrial]:
    """Return the trials with their speech indices. Those of a `known` envelope come first."""
    envelopes = [trial.envelope for trial in trials if trial.has_speech]
    indices = iter(speech_indices(envelopes, rate, known))
    return [
        replace(trial, speech_index=next(indices)) if trial.has_speech else trial
        for trial in trials
    ]


class _SpeechReader:
    """Describe the trials' speech, reading each file or array only once."""

    def __init__(self, descriptors: Sequence[Descriptor], rate: float) -> None:
        self._descriptors = descriptors
        self._rate = rate
        self._described: dict[object, Array] = {}

    def read(self, speech: Speech | None, sfreq: float, number: int) -> Array:
        """Return samples × columns, with silence for as long as the response outlasts it."""
        if speech is None:
            n_columns = 1 + sum(descriptor.width for descriptor in self._descriptors)
            return np.zeros((0, n_columns), np.float32)
        key = speech if isinstance(speech, str | os.PathLike) else id(speech), sfreq
        if key not in self._described:
            what = f"The speech of trial {number}"
            n_after = round(AFTERMATH * self._rate)
            self._described[key] = feature_columns(
                speech, self._descriptors, sfreq, self._rate, what, n_after
            )
        return self._described[key]

    def of_length(self, columns: Array, n_samples: int) -> Array:
        """Return described speech that is cut short, or followed by silence."""
        n_lacking = max(n_samples - len(columns), 0)
        return append_silence(columns[:n_samples], self._descriptors, n_lacking)


def _channel_names(trials: Sequence[Trial]) -> tuple[str, ...] | None:
    """Return the channels of the first trial, and then those that only later ones have."""
    if not trials[0].ch_names:
        return None
    names = list(trials[0].ch_names)
    for number, (previous, trial) in enumerate(pairwise(trials), 2):
        if not trial.ch_names or trial.ch_names == previous.ch_names:
            continue
        picks = channels.find(trial.ch_names, names, f"Trial {number - 1}")
        new = [name for name, pick in zip(trial.ch_names, picks, strict=True) if pick == ABSENT]
        if len(new) > len(picks) / 2:
            raise InputError(f"Trial {number} has other channels than trial 1: {first_few(new)}.")
        names += new
    return tuple(names)


def _picks(trial: Trial, number: int, first: Trial, names: Sequence[str] | None) -> Array:
    """Return where a trial has each of the channels, or ABSENT."""
    if trial.ch_names and names:
        return np.array(channels.find(names, trial.ch_names, f"Trial {number}"))
    n_channels = trial.brain.shape[1]
    expected = len(names) if names else first.brain.shape[1]
    if n_channels != expected:
        raise InputError(f"Trial {number} has {n_channels} channels, and trial 1 has {expected}.")
    return np.arange(n_channels)


def _projections(trial: Trial, picks: Array) -> Array:
    if trial.projections is None:
        return np.zeros((0, len(picks)))
    return np.asarray(trial.projections, float)[:, picks] * (picks != ABSENT)
