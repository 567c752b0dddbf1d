"""When a trial's speech is heard, in the time of the brain signal."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from rtdecode.decoding.speech_source import SpeechSource
from rtdecode.speech.scene import Menu, NewSpeech, Scene
from rtdecode.support.metadata import NO_METADATA, Metadata


class Alignment(Protocol):
    """A mapping from the time within a speech to the time of the brain signal."""

    def locate(self, time: float) -> tuple[float, float]:
        """Return the signal time at which speech time `time` is heard, and the clock ratio there.

        The *clock ratio* is the seconds of signal that pass in a second of speech. It is not
        quite 1 where the sound card's clock and the amplifier's drift apart.

        The answer may rest only on signal up to that moment, or a replay would differ from a run.
        """


@dataclass(frozen=True)
class Steady:
    """Speech that starts at `onset` and keeps pace with the signal."""

    onset: float

    def locate(self, time: float) -> tuple[float, float]:
        return self.onset + time, 1.0


@dataclass(frozen=True)
class Delayed:
    """Speech that is heard so many `seconds` after `base` says."""

    base: Alignment
    seconds: float

    def locate(self, time: float) -> tuple[float, float]:
        signal_time, clock_ratio = self.base.locate(time)
        return signal_time + self.seconds * clock_ratio, clock_ratio


class Onset(NamedTuple):
    """The start of a trial, with its options and the true one, as far as those are known."""

    alignment: Alignment
    heard: str | None = None  # the label of the option that is heard, or attended
    menu: Menu | None = None  # None if the options are the run's usual candidates
    at_rest: bool = False  # the listener is cued to attend to none of the talkers
    names_other_speech: bool = False  # its marker names something that is no candidate
    ears: tuple[tuple[str, str], ...] = ()  # each talker who is heard on one side, with that side
    marker: str | None = None
    metadata: Metadata = NO_METADATA
    is_live: bool = False  # the talkers are microphones, who were speaking before it too
    duration: float = math.inf  # seconds for which such a cue holds
    stops_after: float = math.inf  # seconds after which the sound stops, by an event table
    request: int | None = None  # by which a script recognises its trial

    @classmethod
    def of_scene(cls, alignment: Alignment, scene: Scene) -> "Onset":
        """Return the onset at which a scene begins."""
        return cls(
            alignment,
            scene.target,
            scene.menu,
            scene.at_rest,
            ears=() if scene.menu is None else scene.ears,
            marker=scene.marker,
            metadata=scene.metadata,
            is_live=scene.is_live,
            duration=scene.duration,
            request=scene.request,
        )

    @property
    def talkers(self) -> tuple[str, ...]:
        """The labels of the talkers who speak at once, and are the trial's only candidates."""
        return self.menu.labels if self.menu is not None and self.menu.at_once else ()

    def possible_speech(self, usual: Iterable[str]) -> dict[str, str | NewSpeech]:
        """Return, by its label, the speech that was or may have been heard: the attended first.

        `usual` names the speech of an onset that does not say.
        """
        if self.menu is None:
            if self.heard is not None:
                return {self.heard: self.heard}
            return {} if self.names_other_speech else {name: name for name in usual}
        options = dict(zip(self.menu.labels, self.menu.speech, strict=True))
        if self.heard is None:
            return options
        attended = {self.heard: options[self.heard]}
        return attended | options if self.menu.at_once else attended

    @property
    def has_new_speech(self) -> bool:
        return self.menu is not None and self.menu.has_new_speech


@dataclass(eq=False)
class LiveTrial:
    """One presentation of speech while it is decoded, which the decoder's output calls a trial."""

    number: int
    origin: Onset
    onset: float  # in seconds of the signal
    repeat: bool = False
    names: tuple[str, ...] = ()  # its candidates, once it has begun
    cut_at: float = math.inf  # the next onset
    stops_at: float = math.inf  # when its sound stops, if that is before the speech is over
    sound_seconds: float = math.inf  # the same in seconds of the speech, once decoding is there
    identified: str | None = None
    identified_at: float = math.inf
    has_signal: bool = False  # whether any of it was usable so far
    speech: SpeechSource | None = None  # of its candidates, once it has begun
    ended_at: float = math.inf

    @property
    def heard(self) -> str | None:
        """The true candidate, if it is known."""
        return self.origin.heard

    @property
    def talkers(self) -> tuple[str, ...]:
        """The talkers who speak at once, and are the trial's only candidates."""
        return self.origin.talkers

    def is_over_by(self, signal_time: float) -> bool:
        return min(self.cut_at, self.ended_at) <= signal_time
