"""Speech that is known before it is heard: each candidate's variates, and those of a trial."""

import copy
import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rtdecode.decoding.filters import described, response_length, sound_variates
from rtdecode.decoding.speech_source import SpeechSource
from rtdecode.models.model import Model
from rtdecode.models.talkers import hypotheses_of, with_rivals
from rtdecode.models.trial import AFTERMATH
from rtdecode.speech.columns import append_silence
from rtdecode.speech.scene import Menu, NewSpeech
from rtdecode.speech.stimuli import Offered, Stimuli, read_stimuli
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.training.repeats import Recall, fair_gains

SHORT = 5.0  # seconds; a shorter trial runs on through the response to its last sound
N_PREPARED = 128  # options whose variates are kept, beside those of the stimulus table
RUN_IN = 20.0  # seconds before a sound stops, from which its filters are run again
MAX_REFILTERED = 200  # candidates; more would hold up decoding, so their trial ends with its sound


class _Sound(NamedTuple):
    """One speech as the model's input: samples × columns, with silence after its own samples."""

    padded: Array
    n_samples: int

    @classmethod
    def of(cls, columns: Array, model: Model) -> "_Sound":
        n_after = round(AFTERMATH * model.rate)
        return cls(append_silence(columns, model.descriptors, n_after), len(columns))

    @property
    def columns(self) -> Array:
        return self.padded[: self.n_samples]


class _Filtered(NamedTuple):
    """One speech through a model's speech filters. Both responses are samples × variates."""

    sound: _Sound
    attended: Array
    ignored: Array | None  # if it is wanted, and the model has learnt it
    enlargement: float = 1.0  # the factor by which the model's memory enlarges its energy


def _filtered(sound: _Sound, model: Model, as_talker: bool, recall: Recall | None) -> _Filtered:
    columns = sound.columns
    of_sound = sound_variates(model, columns, model.speech)
    ignored = None
    if as_talker and model.ignored_speech:
        ignored = sound_variates(model, columns, model.ignored_speech)
    attended = of_sound if recall is None else recall.added_to(of_sound, columns[:, 0])
    if attended is of_sound or np.array_equal(attended, of_sound):
        return _Filtered(sound, of_sound, ignored)
    return _Filtered(sound, attended, ignored, float((attended**2).sum() / (of_sound**2).sum()))


class KnownVariates(SpeechSource):
    """One trial's known speech, as samples × variates × candidates, followed by silence.

    The candidates lie along the last axis, so that the score rules work on many at once.
    """

    def __init__(
        self, model: Model, names: tuple[str, ...], speech: Sequence[_Filtered], at_once: bool
    ) -> None:
        self.names = names
        self.at_once = at_once
        self._model = model
        self._sounds = tuple(each.sound for each in speech)

        attended = _side_by_side([each.attended for each in speech], model.n_variates)
        enlargements = np.array([each.enlargement for each in speech])
        if (enlargements != 1).any():
            attended *= fair_gains(enlargements)
        self._variates = attended
        self._hypotheses = attended[:0]
        if at_once:
            of_ignored = [each.ignored for each in speech if each.ignored is not None]
            ignored = _side_by_side(of_ignored, model.n_variates) if of_ignored else None
            self._variates = attended if ignored is None else with_rivals(attended, ignored)
            self._hypotheses = hypotheses_of(attended, ignored)

        longest = len(attended) - response_length(model)
        self.duration = max(longest / model.rate, min(len(attended) / model.rate, SHORT))

    def rows(self, start: int, stop: int, position: float, clock_ratio: float) -> Array:
        return _rows_or_silence(self._variates, start, stop)

    def hypotheses(self, start: int, stop: int, position: float, clock_ratio: float) -> Array:
        return _rows_or_silence(self._hypotheses, start, stop)

    def stopped_after(self, seconds: float) -> SpeechSource:
        """Return the same variates up to that moment, and after it the response to the silence."""
        model = self._model
        n_heard = round(seconds * model.rate)
        if n_heard >= max(sound.n_samples for sound in self._sounds):
            return self
        stopped = copy.copy(self)
        if len(self.names) > MAX_REFILTERED:
            stopped.duration = seconds
            return stopped
        stopped._fall_silent(n_heard)  # noqa: SLF001 (it is of this very class)
        stopped.duration = min(self.duration, seconds + AFTERMATH)
        return stopped

    def _fall_silent(self, n_heard: int) -> None:
        model = self._model
        self._sounds = tuple(_Sound.of(sound.columns[:n_heard], model) for sound in self._sounds)
        first = max(n_heard - round(RUN_IN * model.rate), 0)
        endings = [_Sound.of(sound.columns[first:], model) for sound in self._sounds]
        filtered = [_filtered(ending, model, self.at_once, recall=None) for ending in endings]
        again = KnownVariates(model, self.names, filtered, self.at_once)
        after = slice(n_heard - first, None)
        self._variates = np.concatenate([self._variates[:n_heard], again._variates[after]])
        self._hypotheses = np.concatenate([self._hypotheses[:n_heard], again._hypotheses[after]])

    def sounds(
        self, start: int, stop: int, position: float, clock_ratio: float
    ) -> tuple[Array, ...]:
        sounds = tuple(sound.padded for sound in self._sounds)
        if start == 0 and max(map(len, sounds)) < 2 * stop:
            return sounds  # which training then need only prepare once for all trials
        return tuple(sound[min(start, len(sound) - 1) : stop] for sound in sounds)


class Candidates(SpeechSource):
    """The variates of known speech, worked out once for all trials, and of any new speech.

    With `at_once`, the usual candidates all speak at once, and so do those of any trial.

    Attributes
    ----------
    stimuli : Stimuli
    envelopes : list of array
        Of the stimuli, at the model's rate.
    remembered : dict of str to float
        The candidates of which the model has a memory, with the factor by which that memory
        enlarges the energy of their variates.
    """

    def __init__(self, model: Model, offered: Offered | None, at_once: bool = False) -> None:
        stimuli = Stimuli({}) if offered is None else read_stimuli(offered)
        self.stimuli = stimuli.at_rate(model.sfreq)
        self.names = self.stimuli.answers
        self.at_once = at_once
        self._sounds: dict[str, _Sound] = {}
        longest = 0
        for name, columns in zip(self.stimuli, described(model, self.stimuli), strict=True):
            longest = max(longest, len(columns))
            limits.check_memory(
                f"{len(self.stimuli):,} candidates of up to {longest / model.rate:.0f} s",
                4 * longest * (2 * model.n_variates + 1) * len(self.stimuli),
                "Use fewer or shorter ones, or search long recordings instead.",
            )
            self._sounds[name] = _Sound.of(columns, model)
        self.envelopes = [sound.columns[:, 0] for sound in self._sounds.values()]
        self._filter(model)

    def for_model(self, model: Model) -> SpeechSource:
        candidates = copy.copy(self)
        candidates._filter(model)  # noqa: SLF001 (it is of this very class)
        return candidates

    def _filter(self, model: Model) -> None:
        self._model = model
        has_competing_talkers = self.stimuli.has_competing_talkers
        as_talkers = self.at_once or has_competing_talkers
        recall = Recall(model.record.memories, model.rate)
        known = {
            name: _filtered(sound, model, as_talkers, recall)
            for name, sound in self._sounds.items()
        }
        self.remembered = {
            name: each.enlargement for name, each in known.items() if each.enlargement != 1
        }
        usual = self.stimuli.singles or tuple(self.stimuli)
        self._usual = KnownVariates(model, usual, [known[name] for name in usual], self.at_once)
        self.duration = self._usual.duration
        self._of_table: dict[str | NewSpeech, _Filtered] = {}
        if has_competing_talkers:  # else only `_usual` will be needed, as a rule
            self._of_table.update(known.items())
        self._option = lru_cache(N_PREPARED)(_OptionFilter(model, self._sounds, recall))

    def rows(self, start: int, stop: int, position: float, clock_ratio: float) -> Array:
        return self._usual.rows(start, stop, position, clock_ratio)

    def for_trial(self, menu: Menu | None) -> SpeechSource:
        if menu is None:
            return self._usual
        at_once = menu.at_once or self.at_once
        return KnownVariates(self._model, menu.labels, self._options_of(menu), at_once)

    def prepare(self, menu: Menu) -> None:
        self._options_of(menu)

    def _options_of(self, menu: Menu) -> list[_Filtered]:
        return [self._of_table.get(speech) or self._option(speech) for speech in menu.speech]


class _OptionFilter:
    """Filter the speech of one option, on whichever thread asks for it first."""

    def __init__(self, model: Model, known: dict[str, _Sound], recall: Recall) -> None:
        self._model = model
        self._known = known
        self._recall = recall
        self._lock = threading.Lock()  # a search of the memory writes to its buffer

    def __call__(self, speech: str | NewSpeech) -> _Filtered:
        sound = self._known[speech] if isinstance(speech, str) else self._sound_of(speech)
        with self._lock:
            return _filtered(sound, self._model, as_talker=True, recall=self._recall)

    def _sound_of(self, speech: NewSpeech) -> _Sound:
        """Return new speech as it is if it was made for such a model, or else by its envelope."""
        model = self._model
        descriptors = tuple(descriptor.name for descriptor in model.descriptors)
        n_columns = 1 + sum(descriptor.width for descriptor in model.descriptors)
        made_for = speech.rate, speech.descriptors, speech.n_columns
        if made_for == (model.rate, descriptors, n_columns):
            return _Sound.of(speech.columns, model)
        (columns,) = described(model, {"that was made during the run": speech.envelope})
        return _Sound.of(columns, model)


def _side_by_side(parts: Sequence[Array], n_variates: int) -> Array:
    """Return samples × variates × parts, with zeros after the shorter ones."""
    joined = np.zeros((max(map(len, parts), default=0), n_variates, len(parts)), np.float32)
    for index, variates in enumerate(parts):
        joined[: len(variates), :, index] = variates
    return joined


def _rows_or_silence(variates: Array, start: int, stop: int) -> Array:
    rows = variates[start:stop]
    n_lacking = stop - start - len(rows)
    return np.pad(rows, [(0, n_lacking), (0, 0), (0, 0)]) if n_lacking else rows
