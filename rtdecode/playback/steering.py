"""Steering the talkers' gains by auditory attention decoding (AAD).

With pₙ for the probability that talker n is attended, the gain that it moves towards is

    floor × (1 − pₙ / max p)     in dB

So the likeliest talker is as loud as in the file, and nobody is ever louder. A gain moves at a
limited speed. Without fresh attention from this very trial, all move back to 0 dB.
"""

import math
import threading
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from rtdecode.options.playing import SteeringOptions
from rtdecode.stream import lsl
from rtdecode.stream.description import ch_info_from, parse
from rtdecode.stream.liblsl import local_clock, pylsl
from rtdecode.support.arrays import Array

QUIET_AFTER = 2.0  # seconds without attention, after which the decoder counts as quiet
POLL = 0.1  # seconds
TIMEOUT = 5.0  # seconds for the decoder's stream to answer


class AttentionReading(NamedTuple):
    """One sample of the decoder's attention stream."""

    probabilities: Mapping[str, float]  # by talker
    about: float  # the moment of the signal, by the LSL clock
    arrival: float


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


class AttentionInlet:
    """Keep the latest sample of NAME-attention, whenever that stream is there.

    Attributes
    ----------
    latest : AttentionReading or None
    """

    def __init__(self, name: str, talkers: Sequence[str]) -> None:
        self.name = f"{name}-attention"
        self.latest: AttentionReading | None = None
        self._talkers = talkers
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="rtdecode-steering", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(TIMEOUT)

    def _run(self) -> None:
        errors = pylsl().util
        while not self._stopping.is_set():
            found = lsl.matching(lsl.search(), self.name)
            if found:
                with suppress(errors.LostError, errors.TimeoutError):
                    self._receive(pylsl().StreamInlet(found[-1], max_buflen=1, recover=False))

    def _receive(self, inlet: Any) -> None:
        what = f'stream "{self.name}"'
        names = ch_info_from(parse(inlet.info(TIMEOUT).as_xml(), what), what).labels
        unknown = [name for name in self._talkers if name not in names]
        if unknown:
            warnings.warn(
                f'The {what} has no talker "{unknown[0]}", whose trials are not steered. Give the '
                "decoder the same stimulus table.",
                stacklevel=1,
            )
        inlet.open_stream(TIMEOUT)
        while not self._stopping.is_set():
            sample, stamp = inlet.pull_sample(POLL)
            if sample is not None:
                about = stamp + inlet.time_correction(TIMEOUT)
                self.latest = AttentionReading(
                    dict(zip(names, sample, strict=True)), about, local_clock()
                )
