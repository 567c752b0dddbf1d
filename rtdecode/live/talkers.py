"""Candidates that are not known beforehand: one talker on each audio channel."""

import math

import numpy as np

from rtdecode.align.sound import KEPT, Sound
from rtdecode.decoding.history import History, needed_for
from rtdecode.decoding.trials.candidates import SpeechSource
from rtdecode.dsp.jit import compiled
from rtdecode.dsp.stage import Chain
from rtdecode.models.model import Model
from rtdecode.models.training.ignored import with_rivals
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

LEVEL_TIME = 60.0  # seconds over which a talker's level is measured
LEVEL_GAIN = 1.2  # makes that measure agree with the level that known speech is given
PIECE = 1024  # samples that are filtered at a time


class Talkers(SpeechSource):
    """Run the speech filter on the sound as it comes."""

    duration = math.inf

    def __init__(
        self, model: Model, names: tuple[str, ...], sound: Sound, at_once: bool = False
    ) -> None:
        if model.descriptors:
            raise InputError(
                f'This model uses the feature "{model.descriptors[0].name}", which live sound '
                "does not give. Give the candidates as files."
            )
        self.names = names
        self._sound = sound
        self._chains = [Chain(model.speech, 1) for _ in names]
        self._ignored_chains = []
        if at_once and model.ignored_speech:
            self._ignored_chains = [Chain(model.ignored_speech, 1) for _ in names]
        self._squares = np.zeros(len(names))
        self._cubes = np.zeros(len(names))
        self._keep = math.exp(-1 / (LEVEL_TIME * model.rate))
        self._n_variates = model.n_variates
        self._history = History(math.ceil(KEPT * model.rate), model.n_variates * len(names))

    def rows(self, start: int, stop: int, position: float, clock_ratio: float) -> Array:
        n_samples = stop - start
        n_needed = needed_for(position + (n_samples - 1) * clock_ratio)
        while self._history.n < n_needed:
            self._filter(self._history.n, min(n_needed, self._history.n + PIECE))
        rows, _ = self._history.read(position, clock_ratio, n_samples)
        return rows.reshape(n_samples, self._n_variates, len(self.names))

    def _filter(self, start: int, stop: int) -> None:
        envelopes = self._sound.read(start, stop)
        _normalise_level(envelopes, self._keep, self._squares, self._cubes)
        weights = np.ones(len(envelopes), np.float32)
        variates = _filtered(self._chains, envelopes, weights)
        if self._ignored_chains:
            variates = with_rivals(variates, _filtered(self._ignored_chains, envelopes, weights))
        self._history.append(variates.reshape(len(weights), -1), weights)


def _filtered(chains: list[Chain], envelopes: Array, weights: Array) -> Array:
    """Return samples × variates × talkers, from samples × talkers and a chain for each."""
    variates = [
        chain.process(envelope[:, None].copy(), weights)
        for chain, envelope in zip(chains, envelopes.T, strict=True)
    ]
    return np.stack(variates, axis=2)


@compiled
def _normalise_level(envelopes: Array, keep: float, squares: Array, cubes: Array) -> None:
    """Divide samples × talkers of envelopes e by their recent level, Σe³ / Σe², in place.

    That is a mean of e weighted by e², so a long silence does not turn up the gain on its noise.
    """
    for t in range(len(envelopes)):
        for talker in range(envelopes.shape[1]):
            value = max(np.float64(envelopes[t, talker]), 0.0)
            squares[talker] = keep * squares[talker] + value * value
            cubes[talker] = keep * cubes[talker] + value * value * value
            if cubes[talker] > 0:
                envelopes[t, talker] = LEVEL_GAIN * value * squares[talker] / cubes[talker]
            else:
                envelopes[t, talker] = 0.0
