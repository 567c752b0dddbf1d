"""Gathering a run's hops into *stretches* of signal and speech, which can serve as trials."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import special

from rtdecode.decoding.filters import History
from rtdecode.decoding.onset import LiveTrial
from rtdecode.decoding.scorer import Hop
from rtdecode.models.model import Model
from rtdecode.support.arrays import Array
from rtdecode.training.resampling import ResampledTrial, bare_trial

WORTH_CUTTING = 15.0  # seconds from which a trial that goes on gives a stretch
SHORTEST = 0.5  # seconds


class _Waiting(NamedTuple):
    """A hop, without its variates."""

    trial: LiveTrial
    start: int  # samples since the onset
    n_samples: int
    position: float  # of the signal that came with its first sample, whatever the model's lag
    clock_ratio: float
    ends_at: float
    evidence: Array  # each candidate's, under the model of the time


@dataclass(frozen=True, eq=False)
class HeardStretch:
    """A stretch of signal to train on: a trial, or a part of a long one.

    Attributes
    ----------
    trial : LiveTrial
    brain : array, shape (n_samples, n_channels)
        At the model's rate, and in step with the speech.
    sounds : tuple of array
        Each candidate's features, from the stretch's start on.
    likeliest : int
        The candidate that was heard or, if that is not known, the one with the most evidence.
    evidence : float
        The log-likelihood ratio that the model of the time gave for a response, against none.
    """

    trial: LiveTrial
    brain: Array
    sounds: tuple[Array, ...]
    likeliest: int
    evidence: float

    def as_trial(self, until: float, are_talkers: bool) -> ResampledTrial:
        """Return the stretch as a training trial.

        The speech that a marker names is used only if the trial was over by `until`.
        """
        trial = self.trial
        n_samples = len(self.brain)
        speech = self.sounds[0][:0]
        ignored: list[Array] = []
        if trial.origin.at_rest:
            ignored = [_of_length(sound, n_samples) for sound in self.sounds]
        elif len(self.sounds) == 1 or (trial.heard is not None and trial.is_over_by(until)):
            heard = trial.names.index(trial.heard or trial.names[0])
            speech = self.sounds[heard][:n_samples]
            if are_talkers or trial.talkers:
                others = self.sounds[:heard] + self.sounds[heard + 1 :]
                ignored = [_of_length(other, len(speech)) for other in others]
        one_of = () if len(speech) or ignored else self.sounds
        assert trial.speech is not None
        return replace(
            bare_trial(self.brain, speech),
            ignored=tuple(ignored),
            one_of=one_of,
            are_talkers=bool(are_talkers or trial.talkers or trial.speech.is_live),
        )


class Stretches:
    """Turn hops into stretches, and keep the latest `horizon` seconds of them.

    Attributes
    ----------
    kept : list of HeardStretch
    """

    def __init__(self, rate: float, horizon: float) -> None:
        self._rate = rate
        self._horizon = horizon
        self._waiting: list[_Waiting] = []
        self.kept: list[HeardStretch] = []

    def seconds_in(self, stretches: Sequence[HeardStretch]) -> float:
        return sum(len(stretch.brain) for stretch in stretches) / self._rate

    def collect(self, hop: Hop, model: Model) -> None:
        evidence = model.linear_evidence.of(hop.u, hop.w, hop.v)
        position = hop.on_time - model.lag
        self._waiting.append(
            _Waiting(
                hop.trial, hop.start, len(hop.v), position, hop.clock_ratio, hop.ends_at, evidence
            )
        )

    def settle(self, until: float, signal: History) -> list[HeardStretch]:
        """Make stretches of the hops up to `until`, and return the new ones."""
        waiting = []
        n_before = len(self.kept)
        for trial, of_trial in groupby(self._waiting, key=lambda hop: hop.trial):
            # Some may have been decoded before a late marker showed that the trial was over.
            hops = [hop for hop in of_trial if hop.ends_at <= trial.cut_at + 0.5 / self._rate]
            settled = [hop for hop in hops if hop.ends_at <= until]
            seconds = sum(hop.n_samples for hop in settled) / self._rate
            if not (trial.is_over_by(until) or seconds >= WORTH_CUTTING):
                waiting += hops
                continue
            waiting += hops[len(settled) :]
            if seconds >= SHORTEST:
                self.kept.append(_stretch(settled, signal))
        self._waiting = waiting
        new = self.kept[n_before:]
        while self.seconds_in(self.kept[1:]) >= self._horizon:
            del self.kept[0]
        return new


def _stretch(hops: Sequence[_Waiting], signal: History) -> HeardStretch:
    parts = []
    for hop in hops:
        samples, weights = signal.read(hop.position, hop.clock_ratio, hop.n_samples)
        samples[weights == 0] = np.nan
        parts.append(samples)
    brain = np.concatenate(parts)
    first = hops[0]
    trial = first.trial
    assert trial.speech is not None
    stop = first.start + len(brain)
    sounds = trial.speech.sounds(first.start, stop, first.position, first.clock_ratio)
    of_each = np.sum([hop.evidence for hop in hops], axis=0)
    if trial.heard is None:
        likeliest = int(of_each.argmax())
        evidence = special.logsumexp(of_each) - np.log(len(of_each))
    else:
        likeliest = trial.names.index(trial.heard)
        evidence = of_each[likeliest]
    return HeardStretch(trial, brain, sounds, likeliest, 0.0 if trial.origin.at_rest else evidence)


def _of_length(sound: Array, n_samples: int) -> Array:
    """Return a sound's features, cut short or with more of the silence that they end in."""
    return sound.take(np.arange(n_samples), axis=0, mode="clip")
