"""Steering the talkers' gains by auditory attention decoding (AAD).

With pₙ for the probability that talker n is attended, the gain that it moves towards is

    floor × (1 − pₙ / max p)     in dB

So the likeliest talker is as loud as in the file, and nobody is ever louder. A gain moves at a
limited speed. Without fresh attention from this very trial, all move back to 0 dB.
"""

import math
from collections.abc import Sequence

import numpy as np

from rtdecode.options.playing import SteeringOptions
from rtdecode.playback.results import AttentionReading
from rtdecode.support.arrays import Array

QUIET_AFTER = 2.0  # seconds without attention, after which the decoder counts as quiet


class Gains:
    """One trial's gains, which begin equal. This has no I/O, and runs in the card's callback."""

    def __init__(self, talkers: Sequence[str], onset: float, options: SteeringOptions) -> None:
        self.talkers = talkers
        self._onset = onset
        self._floor = options.floor
        self._speed = -options.floor / options.ramp  # dB a second
        self._decibels = np.zeros(len(talkers))
        self.is_steered = False

    @property
    def factors(self) -> Array:
        return 10 ** (self._decibels / 20)

    def advance(
        self, attention: AttentionReading | None, now: float, n_frames: int, sfreq: int
    ) -> Array:
        """Return talkers × frames of the factors for the next block."""
        before = self.factors
        most = self._speed * n_frames / sfreq
        self._decibels += np.clip(self._target(attention, now) - self._decibels, -most, most)
        return np.linspace(before, self.factors, n_frames + 1, axis=1, dtype=np.float32)[:, 1:]

    def _target(self, attention: AttentionReading | None, now: float) -> Array:
        self.is_steered = False
        equal = np.zeros(len(self.talkers))
        if attention is None or attention.about < self._onset:
            return equal
        p = np.array([attention.probabilities.get(name, math.nan) for name in self.talkers])
        is_sound = np.isfinite(p).all() and p.min() >= 0 and p.max() > 0
        if not is_sound or now - attention.arrival > QUIET_AFTER:
            return equal
        self.is_steered = True
        return self._floor * (1 - p / p.max())
