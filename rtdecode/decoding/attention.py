"""Auditory attention decoding (AAD): following the attended talker, and counting cued switches.

`Attention` follows the attended talker with the forward filter of a hidden Markov model. Its states
are the n talkers and "nobody". Beforehand they have the probabilities π: a share q for nobody, and
the rest in equal parts. The listener leaves a talker at the rate 1 / dwell. Over Δt, the
probabilities p so decay towards π, and are then multiplied by the likelihoods:

    stay = exp(−Δt / dwell / (1 − π of a talker))
    p ← (stay × p + (1 − stay) × π) × exp(evidence), normalised

The evidence is each talker's against rest, so that of nobody is 0. A model that has not learnt the
response to ignored speech takes it for none here. The cautious guess of `models.talkers` guards
selections, but would halve the evidence that tells talkers apart, and double a switch's latency.

The filter moves to a talker who is 90% sure given that somebody is attended, once somebody more
likely is than not. It moves to nobody when that is 90% sure.

`SwitchTally` measures how well the decoded attention follows the cues, alike for a run and for an
evaluation. The decoder is on a talker from the `switch` that names them until the next. A cue for
another talker is *followed* when the decoder gets there, and *missed* if another cue or the end
comes first. If the decoder was there already, by mistake, the cue is neither. A switch to a talker
who is not cued is *false*.
"""

import math
from collections.abc import Sequence
from statistics import median
from typing import TypedDict

import numpy as np

from rtdecode.support.arrays import Array

SURE = 0.9  # the probability at which a switch is announced
NOBODY = 0.1  # q, the probability beforehand that none of the talkers is attended
SETTLING = 2.0  # seconds after the onset before the first switch, while the speech filter rings

LONGEST_BREAK = 1.0  # seconds between two cued trials, across which attention goes on


class Attention:
    """The forward filter of one trial, or of live talkers across their cues.

    Attributes
    ----------
    attended : int or None
        The talker who last became sure; None at first, and since it last became sure that nobody
        is attended.
    """

    def __init__(self, n_talkers: int, dwell: float, rate: float) -> None:
        of_talker = (1 - NOBODY) / n_talkers
        self._prior = np.append(np.full(n_talkers, of_talker), NOBODY)
        self._decay_per_sample = 1 / (dwell * rate * (1 - of_talker))
        self._n_unsettled = SETTLING * rate
        self._states = self._prior  # the talkers' probabilities, and last that of nobody
        self.attended: int | None = None

    @property
    def nobody(self) -> float:
        """The probability that none of the talkers is attended."""
        return float(self._states[-1])

    @property
    def probabilities(self) -> Array:
        """Each talker's probability, with an equal share of nobody's, so that they add up to 1."""
        of_talkers = self._states[:-1]
        return of_talkers + self.nobody / len(of_talkers)

    @property
    def given_somebody(self) -> Array:
        """Each talker's probability, given that one of them is attended."""
        return self._states[:-1] / self._states[:-1].sum()

    def update(self, evidence: Array, n_samples: int) -> None:
        """Update the probabilities with the evidence of new samples, each given only once."""
        stay = math.exp(-self._decay_per_sample * n_samples)
        predicted = stay * self._states + (1 - stay) * self._prior
        of_states = np.append(evidence, 0.0)
        unnormalised = predicted * np.exp(of_states - of_states.max())
        self._states = unnormalised / unnormalised.sum()

        self._n_unsettled -= n_samples
        if self._n_unsettled > 0:
            return
        if self.nobody >= SURE:
            self.attended = None
        elif self.nobody < 0.5 and self.given_somebody.max() >= SURE:
            self.attended = int(self.given_somebody.argmax())


class Switching(TypedDict):
    """How well attention followed the cues. Shares run from 0 to 1, and times are in seconds."""

    seconds: float  # with a cue
    right: float  # the share of them on the cued talker
    chance: float
    switches: int  # that were cued
    latencies: list[float]  # of those that were followed, in their order
    missed: int
    false_per_minute: float


class SwitchTally:
    """Count followed, missed and false switches, and the time spent on the cued talker."""

    def __init__(self) -> None:
        self._seconds = 0.0
        self._seconds_right = 0.0
        self._seconds_right_by_chance = 0.0
        self._n_switches = 0
        self._n_missed = 0
        self._n_false = 0
        self._latencies: list[float] = []
        self._cued: str | None = None
        self._decoded: str | None = None
        self._waited: float | None = None  # seconds since a cue that is yet to be followed

    def step(self, seconds: float, cued: str, decoded: str | None, n_talkers: int) -> float | None:
        """Count a hop, after which the decoder is on `decoded`.

        Return the latency in seconds if a cue was followed in this hop, and else None.
        """
        if self._cued is None:
            self._decoded = decoded
        elif self._cued != cued:
            self._n_switches += 1
            self._n_missed += self._waited is not None
            self._waited = None if self._decoded == cued else 0.0
        self._cued = cued
        self._seconds += seconds
        self._seconds_right += seconds * (self._decoded == cued)
        self._seconds_right_by_chance += seconds / n_talkers
        self._n_false += decoded not in (self._decoded, cued, None)
        self._decoded = decoded
        if self._waited is None:
            return None
        self._waited += seconds
        if decoded != cued:
            return None
        self._latencies.append(round(self._waited, 3))
        self._waited = None
        return self._latencies[-1]

    def interrupt(self) -> None:
        """Record that the decoder begins afresh, or that nobody is cued."""
        self._n_missed += self._waited is not None
        self._cued = None
        self._decoded = None
        self._waited = None

    def summary(self) -> Switching | None:
        """Return the figures so far, or None if nobody was ever cued."""
        if not self._seconds:
            return None
        return Switching(
            seconds=round(self._seconds, 2),
            right=round(self._seconds_right / self._seconds, 4),
            chance=round(self._seconds_right_by_chance / self._seconds, 4),
            switches=self._n_switches,
            latencies=list(self._latencies),
            missed=self._n_missed + (self._waited is not None),
            false_per_minute=round(60 * self._n_false / self._seconds, 4),
        )


def pooled(each: Sequence[Switching]) -> Switching:
    """Pool several runs' switching figures, as if they were of one run."""
    seconds = sum(one["seconds"] for one in each)
    return Switching(
        seconds=round(seconds, 2),
        right=sum(one["seconds"] * one["right"] for one in each) / seconds,
        chance=sum(one["seconds"] * one["chance"] for one in each) / seconds,
        switches=sum(one["switches"] for one in each),
        latencies=[latency for one in each for latency in one["latencies"]],
        missed=sum(one["missed"] for one in each),
        false_per_minute=sum(one["seconds"] * one["false_per_minute"] for one in each) / seconds,
    )


def switching_text(found: Switching) -> str:
    """Return the switching figures as sentences for the user."""
    latencies = found["latencies"]
    sentences = [
        f"On the cued talker for {found['right']:.0%} of {found['seconds']:.0f} s; chance is "
        f"{found['chance']:.0%}."
    ]
    if found["switches"]:
        after = f" after a median of {median(latencies):.1f} s" if latencies else ""
        verb = "was" if len(latencies) == 1 else "were"
        sentences.append(
            f"Of {found['switches']} cued switches, {len(latencies)} {verb} followed{after}, and "
            f"{found['missed']} missed."
        )
        n_there_already = found["switches"] - len(latencies) - found["missed"]
        if n_there_already:
            sentences.append(f"For {n_there_already}, it was on that talker already.")
    return " ".join([*sentences, f"False switches: {found['false_per_minute']:.2f} a minute."])
