"""What a single marker means: the onset of some speech, or something else."""

import re
from collections.abc import Collection, Mapping
from enum import StrEnum
from typing import NamedTuple

from rtdecode.align.marker_fields import unwrapped
from rtdecode.options.reading import OnsetOptions
from rtdecode.speech.marker_names import SpeechNames, code_of
from rtdecode.speech.scene import Scene
from rtdecode.speech.stimuli import Stimuli
from rtdecode.stream.markers import (
    END_OF_PLAY,
    GAINS,
    OWN_ONSET,
    UNDERRUN,
    is_onset,
    prefix_of,
    words_of,
)
from rtdecode.stream.packets import Marker
from rtdecode.support.tables import fold_case

END_WORDS = {
    "end", "ended", "ends", "stop", "stopped", "offset", "off", "finish", "finished", "done",
}  # fmt: skip
RESPONSE_WORDS = {
    "answer", "button", "buttons", "choice", "click", "feedback", "key", "keyboard", "keypress",
    "keys", "mouse", "press", "pressed", "released", "resp", "response", "responses", "rt",
}  # fmt: skip
# These say nothing of what a stream holds, as in "MouseButtons" or "Response box markers".
_FILLER_WORDS = {"box", "event", "events", "lsl", "marker", "markers", "pad", "stream", "wheel"}
# What amplifiers, their programs and MNE write about the recording itself.
_HOUSEKEEPING = re.compile(
    r"bad([\s_].*)?|syncstatus\b.*|comment/.*|optic/.*|cms_(in|out_of)_range|battery.*|impedance.*"
    r"|recording (starts|ends)|note: .*",
    re.IGNORECASE | re.DOTALL,
)
# EEGLAB, MNE and BrainVision mark with these the places where stretches of signal were joined.
_CUT = re.compile(r"((bad|edge)[\s_])?boundary|edge([\s_].*)?|new segment(/.*)?", re.IGNORECASE)


class Meaning(StrEnum):
    """Each value follows a count in the account, as in "3 ends or responses"."""

    ONSET = "onsets"
    NAME = "naming the next onset's speech"
    UNDERRUN = "underruns"
    GAINS = "gains"
    CUT = "cuts"
    HOUSEKEEPING = "about the recording"
    END_OR_RESPONSE = "ends or responses"
    OTHER_TYPE = "of another type"
    NOT_THE_ONSET = "not the onset"
    NO_SPEECH = "naming no speech"
    NOT_NEEDED = "not needed"
    DUPLICATE = "at the time of another"
    OUT_OF_ORDER = "out of order"
    OUTSIDE = "outside the signal"


class Reading(NamedTuple):
    """A marker's meaning, and what it says is heard.

    `is_tagged` tells whether an onset goes on to say what is heard, as "go/a" does.
    """

    meaning: Meaning
    scene: Scene | None = None
    is_tagged: bool = False

    @property
    def heard(self) -> str | None:
        """The speech, or the attended talker."""
        return None if self.scene is None else self.scene.attended


def is_cut(text: str) -> bool:
    """Tell whether a marker stands where two stretches of a recording were joined."""
    return _CUT.fullmatch(text) is not None


def is_response_source(name: str) -> bool:
    """Tell whether a stream or type of event is, by its name, a keyboard's, a mouse's or such."""
    telling = words_of(name) - _FILLER_WORDS
    return bool(telling) and telling <= RESPONSE_WORDS | END_WORDS


class MarkerRules:
    """Read markers by the onset options and the names of its speech.

    Parameters
    ----------
    options : OnsetOptions
        The onset marker and the event type, if the user gave any.
    stimuli : Stimuli
        The speech that a marker may name.
    other_triggers : collection of str
        The trigger channels besides the one that the user chose. A FieldTrip buffer repeats their
        codes as events, with the channel's name as the type.
    """

    def __init__(
        self, options: OnsetOptions, stimuli: Stimuli, other_triggers: Collection[str] = ()
    ) -> None:
        self.options = options
        self._scenes = _scenes_by_marker(stimuli)
        self.names = SpeechNames(self._scenes)
        self.has_table = bool(stimuli.table)
        self._takes_names_before = options.onset is not None and (
            options.named_before or bool(stimuli.table)
        )
        self._other_triggers = {fold_case(name) for name in other_triggers}

    def starts_trial(self, marker: Marker) -> bool:
        return self.read(marker).meaning == Meaning.ONSET

    def unwrapped(self, marker: Marker) -> Marker:
        """Return the marker with the text of its JSON or XML fields, if those are to be read."""
        return marker._replace(text=unwrapped(marker.text, self.options.marker_fields))

    def read(self, marker: Marker) -> Reading:
        """Return what a marker means, by the first rule that fits it."""
        marker = self.unwrapped(marker)
        text = marker.text
        onset = self.options.onset
        if text.startswith(UNDERRUN):
            return Reading(Meaning.UNDERRUN)
        if text.startswith(GAINS):
            return Reading(Meaning.GAINS)
        if text == END_OF_PLAY:
            return Reading(Meaning.HOUSEKEEPING)
        if is_onset(text, OWN_ONSET):
            return self._onset(text, OWN_ONSET)
        if onset is not None and marker.source and not is_onset(text, onset):
            typed = f"{marker.source}/{text}"
            if is_onset(typed, onset) and not onset.strip().isdecimal():
                return self._onset(typed, onset)
        if is_cut(text) and text != onset and text not in self.names:
            return Reading(Meaning.CUT)
        meaning = self._meaning_of_source(marker)
        if meaning is not None:
            return Reading(meaning)
        if onset is not None and is_onset(text, onset):
            return self._onset(text, onset)
        return self._read_without_onset(text)

    def _onset(self, text: str, onset: str) -> Reading:
        is_tagged = text.casefold().startswith(f"{onset.strip().casefold()}/")
        if is_tagged:
            return Reading(Meaning.ONSET, self._scene_of(text), is_tagged)
        return Reading(Meaning.ONSET)

    def _scene_of(self, text: str) -> Scene | None:
        name = self.names.find(text)
        return None if name is None else self._scenes[name]

    def _meaning_of_source(self, marker: Marker) -> Meaning | None:
        """Return what a marker is for its stream or type alone, if that rules out an onset."""
        source = fold_case(marker.source)
        if self.options.event_type is not None:
            is_chosen = fold_case(self.options.event_type) in (
                source,
                fold_case(prefix_of(marker.text)),
            )
            return None if is_chosen else Meaning.OTHER_TYPE
        if source in self._other_triggers:
            return Meaning.OTHER_TYPE
        if _HOUSEKEEPING.fullmatch(source):
            return Meaning.HOUSEKEEPING
        if is_response_source(marker.source):
            return Meaning.END_OR_RESPONSE
        return None

    def _read_without_onset(self, text: str) -> Reading:
        heard = self._scene_of(text)
        is_a_name = text in self.names
        if _HOUSEKEEPING.fullmatch(text) and heard is None:
            return Reading(Meaning.HOUSEKEEPING)
        # Beside a name only what comes before it counts, since the speech may be called "stop".
        telling = words_of(text if heard is None else prefix_of(text))
        is_chosen = self.options.event_type is not None and heard is not None
        if telling & (END_WORDS | RESPONSE_WORDS) and not (is_a_name or is_chosen):
            return Reading(Meaning.END_OR_RESPONSE)
        if self._takes_names_before and heard is not None:
            return Reading(Meaning.NAME, heard)
        if self.options.onset is not None:
            return Reading(Meaning.NOT_THE_ONSET)
        if self.options.onset_from != "marker" or not self.names:
            return Reading(Meaning.NOT_NEEDED)
        return Reading(Meaning.NO_SPEECH if heard is None else Meaning.ONSET, heard)


def _scenes_by_marker(stimuli: Stimuli) -> Mapping[str, Scene]:
    """Return the table's markers, and the names that serve as markers beside them.

    A file that the table mentions is not named by a code of its own: if 11.wav has the marker 5, a
    code of 11 is something else.
    """
    mentioned = {name for scene in stimuli.table.values() for name in scene.talkers}
    names = [name for name in stimuli.singles if name not in mentioned or code_of(name) is None]
    markers = SpeechNames(stimuli.table)
    free_names = [name for name in names if not stimuli.table or markers.find(name) is None]
    return {**stimuli.table, **{name: Scene.of_one(name) for name in free_names}}
