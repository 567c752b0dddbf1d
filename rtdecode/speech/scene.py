"""What is heard in one trial, and the options that its answer is chosen from."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from rtdecode.speech.audio import EARS
from rtdecode.speech.envelope import Speech
from rtdecode.speech.own import Features
from rtdecode.support.arrays import Array
from rtdecode.support.metadata import NO_METADATA, Metadata, Value

BLOCK = "block"  # the column of metadata by which trials are grouped into blocks
STORED_TYPE = "<f4"  # of new speech


def block_in(metadata: Metadata) -> Value:
    """Return the block that a trial's metadata names, whatever the letter case of its heading."""
    return next((value for name, value in metadata.items() if name.casefold() == BLOCK), None)


def without_block(metadata: Metadata) -> dict[str, Value]:
    """Return a trial's metadata without the block."""
    return {name: value for name, value in metadata.items() if name.casefold() != BLOCK}


class NewSpeech(NamedTuple):
    """Speech that was made during a run, as the model's input. It compares equal by its content.

    Attributes
    ----------
    data : bytes
        Samples × columns of little-endian float32: the envelope, and then any descriptors.
    n_columns : int
    rate : float
        In Hz.
    descriptors : tuple of str
        The names of the features that follow the envelope.
    """

    data: bytes
    n_columns: int
    rate: float
    descriptors: tuple[str, ...] = ()

    @property
    def columns(self) -> Array:
        """Samples × columns."""
        return np.frombuffer(self.data, STORED_TYPE).reshape(-1, self.n_columns).astype(np.float32)

    @property
    def envelope(self) -> Features:
        """The envelope alone, which serves any model that needs no other feature."""
        return Features(self.columns[:, 0], self.rate)


class Menu(NamedTuple):
    """The options of one trial, if they are not the run's usual candidates.

    Attributes
    ----------
    labels : tuple of str
        What the answers call the options.
    speech : tuple of str or NewSpeech
        Of each option: the name of known speech or of a microphone, or else the speech itself.
    at_once : bool
        Whether all are played at once, as talkers. Otherwise one of them is played.
    priors : tuple of float, or None
        Each option's prior probability, if they are not equal.
    """

    labels: tuple[str, ...]
    speech: tuple[str | NewSpeech, ...]
    at_once: bool
    priors: tuple[float, ...] | None = None

    @property
    def has_new_speech(self) -> bool:
        return any(isinstance(speech, NewSpeech) for speech in self.speech)


class Masker(NamedTuple):
    """A sound that is brought to the speech's level, and then given its `gain` in dB.

    Unless it `keeps_its_length`, it is cut or repeated to last as long as the speech.
    """

    name: str
    sound: Speech
    channel: int | None
    gain: float
    keeps_its_length: bool


class Scene(NamedTuple):
    """What is heard after one marker.

    Attributes
    ----------
    talkers : tuple of str
        The names of the speech, which is heard at once if there are several. Where a script has
        given the options, these are their labels.
    attended : str or None
        The one to listen to; None at rest, or if the listener may choose.
    channels : tuple of int or None
        For each talker, the sound card's one channel, or None for all.
    gains : tuple of float
        For each talker, in dB.
    marker : str or None
        As the stimulus table has it.
    maskers : tuple of Masker
    metadata : mapping
    is_live : bool
        Whether the talkers are microphones. The marker then only cues whom to attend to.
    duration : float
        The seconds for which such a cue holds, unless another comes.
    menu : Menu or None
        The options, in the order of `talkers`; None if they are the run's usual candidates.
    at_rest : bool
        Whether the listener is cued to attend to none of the talkers.
    request : int or None
        The number by which a script that waits for the answer recognises its trial.
    """

    talkers: tuple[str, ...]
    attended: str | None
    channels: tuple[int | None, ...]
    gains: tuple[float, ...]
    marker: str | None = None
    maskers: tuple[Masker, ...] = ()
    metadata: Metadata = NO_METADATA
    is_live: bool = False
    duration: float = math.inf
    menu: Menu | None = None
    at_rest: bool = False
    request: int | None = None

    @classmethod
    def of_one(cls, name: str) -> "Scene":
        """Return the scene of a single talker, on all channels and with no gain."""
        return cls((name,), name, (None,), (0.0,))

    @property
    def labels(self) -> tuple[str, ...]:
        """What the answers call the talkers."""
        return self.talkers if self.menu is None else self.menu.labels

    @property
    def speech(self) -> tuple[str | NewSpeech, ...]:
        """Each talker's speech: its name if it is known, and else the speech itself."""
        return self.talkers if self.menu is None else self.menu.speech

    @property
    def target(self) -> str | None:
        """The label of the attended talker, if one is cued."""
        return None if self.attended is None else self.labels[self.main_talker]

    @property
    def block(self) -> Value:
        """The block that the trial belongs to, if any."""
        return block_in(self.metadata)

    @property
    def ears(self) -> tuple[tuple[str, str], ...]:
        """(talker, "left" or "right") for each talker who is played to one ear alone."""
        sides = zip(self.labels, self.channels, strict=True)
        return tuple((name, EARS[side]) for name, side in sides if side is not None and side < 2)

    @property
    def main_talker(self) -> int:
        """The index of the attended talker, or else of the first."""
        return 0 if self.attended is None else self.talkers.index(self.attended)

    @property
    def signal_to_noise(self) -> float:
        """The main talker's level over that of all the maskers, in dB."""
        power = sum(10 ** (masker.gain / 10) for masker in self.maskers)
        return self.gains[self.main_talker] - 10 * math.log10(power) if power else math.inf


def longest(speech: Iterable[str | NewSpeech], durations: Mapping[str, float]) -> float:
    """Return the seconds of the longest of some speech, given the `durations` of the known."""
    seconds = [
        len(each.columns) / each.rate if isinstance(each, NewSpeech) else durations.get(each, 0.0)
        for each in speech
    ]
    return max(seconds, default=0.0)
