"""Candidates that are not known beforehand: one talker on each audio channel."""

import copy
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
RUN_IN = 60.0  # seconds of the past, at most, that fresh filters are run on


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
        self._at_once = at_once
        self._envelopes = _LevelledEnvelopes(sound, len(names), model.rate)
        self._start_filters(model)

    def for_model(self, model: Model) -> SpeechSource:
        talkers = copy.copy(self)
        talkers._start_filters(model)  # noqa: SLF001 (it is of this very class)
        return talkers

    def rows(self, start: int, stop: int, position: float, clock_ratio: float) -> Array:
        n_samples = stop - start
        n_needed = needed_for(position + (n_samples - 1) * clock_ratio)
        history = self._history
        history.n = history.n or max(n_needed - self._n_run_in, 0)
        while history.n < n_needed:
            self._filter(history.n, min(n_needed, history.n + PIECE))
        rows, _ = history.read(position, clock_ratio, n_samples)
        return rows.reshape(n_samples, self._n_variates, len(self.names))

    def sounds(
        self, start: int, stop: int, position: float, clock_ratio: float
    ) -> tuple[Array, ...]:
        envelopes = self._envelopes.read(position, clock_ratio, stop - start)
        return tuple(envelope[:, None].clip(min=0) for envelope in envelopes.T)

    def _start_filters(self, model: Model) -> None:
        self._chains = [Chain(model.speech, 1) for _ in self.names]
        self._ignored_chains = []
        if self._at_once and model.ignored_speech:
            self._ignored_chains = [Chain(model.ignored_speech, 1) for _ in self.names]
        self._n_variates = model.n_variates
        self._n_run_in = round(RUN_IN * model.rate)
        self._history = History(math.ceil(KEPT * model.rate), model.n_variates * len(self.names))

    def _filter(self, start: int, stop: int) -> None:
        envelopes = self._envelopes.read(start, 1.0, stop - start)
        weights = np.ones(len(envelopes), np.float32)
        variates = _filtered(self._chains, envelopes, weights)
        if self._ignored_chains:
            variates = with_rivals(variates, _filtered(self._ignored_chains, envelopes, weights))
        self._history.append(variates.reshape(len(weights), -1), weights)


class _LevelledEnvelopes:
    """The talkers' envelopes, each brought to the standard level. They outlast any one model."""

    def __init__(self, sound: Sound, n_talkers: int, rate: float) -> None:
        self._sound = sound
        self._squares = np.zeros(n_talkers)
        self._cubes = np.zeros(n_talkers)
        self._keep = math.exp(-1 / (LEVEL_TIME * rate))
        self._history = History(math.ceil(KEPT * rate), n_talkers)

    def read(self, position: float, spacing: float, n_samples: int) -> Array:
        """Return samples × talkers, at position + spacing × i."""
        history = self._history
        n_needed = needed_for(position + (n_samples - 1) * spacing)
        while history.n < n_needed:
            envelopes = self._sound.read(history.n, min(n_needed, history.n + PIECE))
            _normalise_level(envelopes, self._keep, self._squares, self._cubes)
            history.append(envelopes.astype(np.float32), np.ones(len(envelopes), np.float32))
        return history.read(float(position), spacing, n_samples)[0]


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
