"""A trial's candidates, and their variates side by side."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from rtdecode.decoding.filters import described, response_length, sound_variates
from rtdecode.models.model import Model
from rtdecode.models.trial import AFTERMATH
from rtdecode.speech.columns import append_silence
from rtdecode.speech.stimuli import Offered, read_stimuli
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.training.ignored import with_rivals
from rtdecode.training.repeats import Recall, fair_gains

SHORT = 5.0  # seconds; a shorter trial runs on through the response to its last sound


class SpeechSource(ABC):
    """The source of the candidates' speech variates in a trial."""

    names: tuple[str, ...]
    duration: float  # seconds that a trial lasts
    n_late = 0.0  # samples by which the speech is known only after it was heard

    @abstractmethod
    def rows(self, start: int, stop: int, position: float, clock_ratio: float) -> Array:
        """Return samples × variates × candidates, for a trial's samples `start` to `stop`.

        They are heard at `position` + `clock_ratio` × i, in the signal's samples at the model's
        rate.
        """

    def for_trial(self, talkers: Sequence[str]) -> "SpeechSource":
        """Return the candidates of one trial: its own `talkers` or, with none, the usual ones."""
        return self

    def for_model(self, model: Model) -> "SpeechSource":
        """Return the same speech under another model. This may be called on any thread."""
        raise NotImplementedError

    def sounds(
        self, start: int, stop: int, position: float, clock_ratio: float
    ) -> tuple[Array, ...]:
        """Return each candidate's features, from sample `start` to about `stop`."""
        raise NotImplementedError


class KnownVariates(SpeechSource):
    """One trial's known speech, as samples × variates × candidates, followed by silence.

    The candidates lie along the last axis, so that the score rules work on many at once.
    """

    def __init__(
        self, model: Model, names: tuple[str, ...], variates: Array, sounds: Sequence[Array]
    ) -> None:
        self.names = names
        self._sounds = tuple(sounds)
        self._variates = variates
        longest = len(variates) - response_length(model)
        self.duration = max(longest / model.rate, min(len(variates) / model.rate, SHORT))

    def rows(self, start: int, stop: int, position: float, clock_ratio: float) -> Array:
        rows = self._variates[start:stop]
        n_lacking = stop - start - len(rows)
        return np.pad(rows, [(0, n_lacking), (0, 0), (0, 0)]) if n_lacking else rows

    def sounds(
        self, start: int, stop: int, position: float, clock_ratio: float
    ) -> tuple[Array, ...]:
        if start == 0 and max(map(len, self._sounds)) < 2 * stop:
            return self._sounds  # which training then need only prepare once for all trials
        return tuple(sound[min(start, len(sound) - 1) : stop] for sound in self._sounds)


class Candidates(SpeechSource):
    """The variates of known speech, worked out once for all trials.

    With `at_once`, all of them speak at once in every trial that has no talkers of its own.

    Attributes
    ----------
    stimuli : Stimuli
    envelopes : list of array
        At the model's rate.
    remembered : dict of str to float
        The candidates of which the model has a memory, with the factor by which that memory
        enlarges the energy of their variates.
    """

    def __init__(self, model: Model, offered: Offered, at_once: bool = False) -> None:
        self.stimuli = read_stimuli(offered).at_rate(model.sfreq)
        self.names = tuple(self.stimuli)
        self.envelopes = []
        self._at_once = at_once
        self._sounds: dict[str, Array] = {}  # the features, with the silence after each
        n_after = round(AFTERMATH * model.rate)
        longest = 0
        for name, columns in zip(self.names, described(model, self.stimuli), strict=True):
            longest = max(longest, len(columns))
            limits.check_memory(
                f"{len(self.names):,} candidates of up to {longest / model.rate:.0f} s",
                4 * longest * (2 * model.n_variates + 1) * len(self.names),
                "Use fewer or shorter ones, or search long recordings instead.",
            )
            self._sounds[name] = append_silence(columns, model.descriptors, n_after)
            self.envelopes.append(self._sounds[name][: len(columns), 0])
        self._filter(model)

    def for_model(self, model: Model) -> SpeechSource:
        candidates = copy.copy(self)
        candidates._filter(model)  # noqa: SLF001 (it is of this very class)
        return candidates

    def _filter(self, model: Model) -> None:
        self._model = model
        self.remembered: dict[str, float] = {}
        self._ignored: dict[str, Array] = {}
        at_once = self._at_once
        has_competing_talkers = self.stimuli.has_competing_talkers
        recall = Recall(model.record.memories, model.rate)
        attended = {}
        for name, envelope in zip(self.names, self.envelopes, strict=True):
            columns = self._sounds[name][: len(envelope)]
            of_sound = sound_variates(model, columns, model.speech)
            attended[name] = recall.added_to(of_sound, envelope)
            if attended[name] is not of_sound and (attended[name] != of_sound).any():
                self.remembered[name] = float((attended[name] ** 2).sum() / (of_sound**2).sum())
            if model.ignored_speech and (at_once or has_competing_talkers):
                self._ignored[name] = sound_variates(model, columns, model.ignored_speech)

        self._attended = attended
        self._usual = self._joined(self.stimuli.singles or self.names, at_once)
        self.duration = self._usual.duration
        if not has_competing_talkers:
            self._attended = {}  # only `_usual` will be needed

    def rows(self, start: int, stop: int, position: float, clock_ratio: float) -> Array:
        return self._usual.rows(start, stop, position, clock_ratio)

    def for_trial(self, talkers: Sequence[str]) -> SpeechSource:
        return self._joined(tuple(talkers), at_once=True) if talkers else self._usual

    def _joined(self, names: tuple[str, ...], at_once: bool) -> KnownVariates:
        variates = _side_by_side([self._attended[name] for name in names])
        if self.remembered:
            variates *= fair_gains(np.array([self.remembered.get(name, 1.0) for name in names]))
        if at_once and self._ignored:
            variates = with_rivals(variates, _side_by_side([self._ignored[name] for name in names]))
        return KnownVariates(self._model, names, variates, [self._sounds[name] for name in names])


def _side_by_side(parts: Sequence[Array]) -> Array:
    """Return samples × variates × parts, with zeros after the shorter ones."""
    joined = np.zeros((max(map(len, parts)), parts[0].shape[1], len(parts)), np.float32)
    for index, variates in enumerate(parts):
        joined[: len(variates), :, index] = variates
    return joined


class NoCandidates(SpeechSource):
    """One endless silence, for a run in which only the brain's variates are wanted."""

    names = ("",)
    duration = math.inf

    def __init__(self, model: Model) -> None:
        self._n_variates = model.n_variates

    def rows(self, start: int, stop: int, position: float, clock_ratio: float) -> Array:
        return np.zeros((stop - start, self._n_variates, 1), np.float32)
