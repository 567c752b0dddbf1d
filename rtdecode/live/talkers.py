"""Candidates that are not known beforehand: one talker on each audio channel."""

import copy
import math
from collections.abc import Mapping

import numpy as np

from rtdecode.decoding.filters import History, needed_for
from rtdecode.decoding.speech_source import SpeechSource
from rtdecode.dsp.jit import compiled
from rtdecode.dsp.stage import Chain
from rtdecode.models.model import Model
from rtdecode.models.talkers import hypotheses_of, with_rivals
from rtdecode.speech.scene import Menu
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.sync.microphones import MicrophoneWatch
from rtdecode.sync.sound import KEPT, Sound

LEVEL_TIME = 60.0  # seconds over which a talker's level is measured
LEVEL_GAIN = 1.2  # makes that measure agree with the level that known speech is given
PIECE = 1024  # samples that are filtered at a time
RUN_IN = 60.0  # seconds of the past, at most, that fresh filters are run on


class Talkers(SpeechSource):
    """Live talkers as candidates: run the speech filter on their sound as it comes.

    Parameters
    ----------
    model : Model
    microphones : mapping of str to int
        Each talker's channel of the `sound`.
    sound : Sound
    at_once : bool
        Whether they speak at once even in a trial that has no talkers of its own.
    delay : float
        The seconds by which they are heard after their channels have them; below 0 if before.
    watch : MicrophoneWatch, optional
        Of the microphones, in their order.
    """

    duration = math.inf
    is_live = True

    def __init__(
        self,
        model: Model,
        microphones: Mapping[str, int],
        sound: Sound,
        at_once: bool,
        delay: float,
        watch: MicrophoneWatch | None = None,
    ) -> None:
        if model.descriptors:
            raise InputError(
                f'This model uses the feature "{model.descriptors[0].name}", which live sound '
                "does not give. Give the candidates as files."
            )
        self.names = tuple(microphones)
        self.n_late = -delay * model.rate
        self.at_once = at_once
        self._watch = watch
        self._picks = list(range(len(microphones)))  # of the talkers, who are this trial's
        self._envelopes = _LevelledEnvelopes(sound, list(microphones.values()), model.rate)
        self._variates = _Variates(model, self._envelopes, len(microphones))

    def for_model(self, model: Model) -> SpeechSource:
        talkers = copy.copy(self)
        talkers._variates = _Variates(model, self._envelopes, len(self.names))  # noqa: SLF001
        return talkers

    def for_trial(self, menu: Menu | None) -> SpeechSource:
        if menu is None:
            return self
        some = copy.copy(self)
        some.names = menu.labels
        some.at_once = menu.at_once or self.at_once
        some._picks = [self.names.index(name) for name in menu.speech]  # noqa: SLF001 (this class)
        return some

    def prepare(self, menu: Menu) -> None:
        if not set(menu.speech) <= set(self.names):
            raise InputError(
                "This run's candidates are live talkers, so a trial cannot have other speech. "
                "Give the run some candidates, or no audio."
            )

    def rows(self, start: int, stop: int, position: float, clock_ratio: float) -> Array:
        attended, ignored = self._responses(stop - start, position, clock_ratio)
        return with_rivals(attended, ignored) if self.at_once and ignored is not None else attended

    def hypotheses(self, start: int, stop: int, position: float, clock_ratio: float) -> Array:
        return hypotheses_of(*self._responses(stop - start, position, clock_ratio))

    def are_silent(self) -> Array | None:
        return None if self._watch is None else self._watch.is_silent[self._picks]

    def _responses(
        self, n_samples: int, position: float, clock_ratio: float
    ) -> tuple[Array, Array | None]:
        """Return the response to each talker when attended and, if it is known, when ignored."""
        by_filter = self._variates.read(position + self.n_late, clock_ratio, n_samples)
        attended, *ignored = by_filter.take(self._picks, axis=3)
        return attended, ignored[0] if ignored else None

    def sounds(
        self, start: int, stop: int, position: float, clock_ratio: float
    ) -> tuple[Array, ...]:
        envelopes = self._envelopes.read(position + self.n_late, clock_ratio, stop - start)
        return tuple(envelopes[:, [pick]].clip(min=0) for pick in self._picks)


class KnownAndLive(SpeechSource):
    """The speech of a stimulus table that has both files and microphones."""

    def __init__(self, known: SpeechSource, live: SpeechSource) -> None:
        self._known = known
        self._live = live
        self.names = known.names + live.names
        self.duration = known.duration
        self.n_late = live.n_late

    def for_model(self, model: Model) -> SpeechSource:
        return KnownAndLive(self._known.for_model(model), self._live.for_model(model))

    def for_trial(self, menu: Menu | None) -> SpeechSource:
        return self._source_of(menu).for_trial(menu)

    def prepare(self, menu: Menu) -> None:
        self._source_of(menu).prepare(menu)

    def _source_of(self, menu: Menu | None) -> SpeechSource:
        is_live = menu is not None and menu.speech[0] in self._live.names
        return self._live if is_live else self._known

    def rows(self, start: int, stop: int, position: float, clock_ratio: float) -> Array:
        return self._known.rows(start, stop, position, clock_ratio)


class _Variates:
    """Every talker's variates, from a model's speech filter and any filter for ignored speech."""

    def __init__(self, model: Model, envelopes: "_LevelledEnvelopes", n_talkers: int) -> None:
        filters = [stages for stages in (model.speech, model.ignored_speech) if stages]
        self._chains = [[Chain(stages, 1) for _ in range(n_talkers)] for stages in filters]
        self._envelopes = envelopes
        self._shape = len(filters), model.n_variates, n_talkers
        self._n_run_in = round(RUN_IN * model.rate)
        self._history = History(math.ceil(KEPT * model.rate), math.prod(self._shape))

    def read(self, position: float, spacing: float, n_samples: int) -> Array:
        """Return filters × samples × variates × talkers, at position + spacing × i."""
        n_needed = needed_for(position + (n_samples - 1) * spacing)
        history = self._history
        history.n = history.n or max(n_needed - self._n_run_in, 0)
        while history.n < n_needed:
            self._filter(history.n, min(n_needed, history.n + PIECE))
        rows, _ = history.read(position, spacing, n_samples)
        return rows.reshape(n_samples, *self._shape).swapaxes(0, 1)

    def _filter(self, start: int, stop: int) -> None:
        envelopes = self._envelopes.read(start, 1.0, stop - start)
        weights = np.ones(len(envelopes), np.float32)
        variates = np.stack([_filtered(chains, envelopes, weights) for chains in self._chains], 1)
        self._history.append(variates.reshape(len(weights), -1), weights)


class _LevelledEnvelopes:
    """The talkers' envelopes, each brought to the standard level. They outlast any one model."""

    def __init__(self, sound: Sound, columns: list[int], rate: float) -> None:
        n_talkers = len(columns)
        self._sound = sound
        self._columns = columns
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
            envelopes = envelopes.take(self._columns, axis=1)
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
