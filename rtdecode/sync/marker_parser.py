"""Parsing a marker into what it means. No other module decides that from its text.

A marker becomes one of these types:

    OnsetMarker       speech starts, and with it a trial
    CueMarker         it names the speech of the next onset, or the live talker to attend to
    EndMarker         the speech stops, and with it the trial
    FinishMarker      no more will be played
    CutMarker         two stretches of a recording were joined here
    UnderrunMarker    the sound stood still
    GainsMarker       the talkers' gains were steered
    NoteMarker        none of those, and why not
"""

import ast
import json
import math
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path, PureWindowsPath
from typing import Any, TypeAlias
from xml.etree import ElementTree

from rtdecode.options.reading import OnsetOptions
from rtdecode.signals.recording import END_OF_EPOCH, OWN_END, SCRIPTED_TRIAL, Marker
from rtdecode.speech.marker_names import SpeechNames, code_of, is_file_name, prefix_of, words_of
from rtdecode.speech.name_template import ORDER, columns_in, filled
from rtdecode.speech.scene import Scene
from rtdecode.speech.scripted import from_json
from rtdecode.speech.stimuli import Stimuli
from rtdecode.stream.description import marker_text
from rtdecode.stream.packets import (
    CUE,
    END_OF_PLAY,
    END_PREFIX,
    FEEDBACK,
    GAINS,
    INTERRUPTED,
    OWN_ONSET,
    UNDERRUN,
)
from rtdecode.support.metadata import Metadata
from rtdecode.support.tables import fold_case

END_WORDS = {
    "end", "ended", "ends", "stop", "stopped", "offset", "off", "finish", "finished", "done",
}  # fmt: skip
RESPONSE_WORDS = {
    "answer", "button", "buttons", "choice", "click", "feedback", "key", "keyboard", "keypress",
    "keys", "mouse", "press", "pressed", "released", "resp", "response", "responses", "rt",
}  # fmt: skip
# The parts of an experiment that are not its speech.
OTHER_PARTS = {
    "baseline", "blank", "break", "cross", "cue", "fix", "fixation", "instruction", "instructions",
    "isi", "iti", "pause", "question", "ready", "wait", *RESPONSE_WORDS,
}  # fmt: skip
LONGEST_DICTIONARY = 10_000  # characters; Python's parser is not made for much more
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


def unwrapped(text: str, fields: Sequence[str]) -> str:
    """Return the values of those `fields` that a marker has, joined by slashes, or else its text.

    A field is a JSON key, or an XML tag or attribute, at any depth. "trial.item" is the field
    "item" within "trial".
    """
    if not fields:
        return text
    tree = _parsed(text)
    values = [_value(tree, field.split(".")) for field in fields]
    return "/".join(filter(None, values)) or text


def is_wrapped(text: str) -> bool:
    """Return whether a marker's text is JSON, XML or a Python dictionary."""
    return isinstance(_parsed(text), dict | list)


def _parsed(text: str) -> Any:
    with suppress(ValueError, SyntaxError, TypeError, RecursionError):
        if text.startswith("{'") and len(text) < LONGEST_DICTIONARY:
            return ast.literal_eval(text)
        if text.startswith(("{", "[")):
            return json.loads(text)
        if text.startswith("<") and "<!DOCTYPE" not in text:  # whose entities could be endless
            return _as_dictionary(ElementTree.fromstring(text))
    return None


def _as_dictionary(element: ElementTree.Element) -> dict[str, Any]:
    """Return {tag: [its text, its attributes, and likewise each element in it]}."""
    tag = element.tag.rpartition("}")[2]  # without any namespace
    return {tag: [element.text, element.attrib, *map(_as_dictionary, element)]}


def _value(tree: Any, keys: Sequence[str]) -> str:
    """Return the first plain value that lies under all these keys in turn, the shallowest first."""
    waiting = [(tree, tuple(keys))]
    for node, remaining in waiting:
        if isinstance(node, list):
            waiting += [(item, remaining) for item in node]
        elif isinstance(node, dict) and remaining:
            for key, item in node.items():
                waiting.append((item, remaining[1:] if key == remaining[0] else remaining))
        elif isinstance(node, str | int | float) and not remaining:
            text = str(node) if isinstance(node, int) else marker_text(node)
            if text:
                return text
    return ""


class Unused(StrEnum):
    """Why a marker started no trial. Each value follows a count, as in "3 ends or responses"."""

    CUE = "naming the next onset's speech"
    UNDERRUN = "underruns"
    CUT = "cuts"
    HOUSEKEEPING = "about the recording"
    END_OR_RESPONSE = "ends or responses"
    OTHER_TYPE = "of another type"
    NOT_THE_ONSET = "not the onset"
    NO_SPEECH = "naming no speech"
    NOT_NEEDED = "not needed"
    PULSE = "pulses within the speech"
    DUPLICATE = "at the time of another"
    OUT_OF_ORDER = "out of order"
    OUTSIDE = "outside the signal"


@dataclass(frozen=True)
class OnsetMarker:
    """Speech starts: that of the `scene`, if the marker names any.

    `is_tagged` says whether it goes on to name what is heard, as "go/a" does after the onset "go".
    """

    marker: Marker
    scene: Scene | None = None
    is_tagged: bool = False


@dataclass(frozen=True)
class CueMarker:
    """A marker that names the next onset's speech or, among live talkers, whom to attend to."""

    marker: Marker
    scene: Scene


@dataclass(frozen=True)
class EndMarker:
    """The sound stops. It `is_own` if rtdecode sent it.

    Any `scene` is the one that it names, as "end/a" names the speech "a".
    """

    marker: Marker
    scene: Scene | None = None
    is_own: bool = False


@dataclass(frozen=True)
class FinishMarker:
    """The program that plays the speech has finished."""

    marker: Marker


@dataclass(frozen=True)
class CutMarker:
    """Two stretches of signal were joined. One that `is_intended` needs no warning."""

    marker: Marker
    is_intended: bool


@dataclass(frozen=True)
class UnderrunMarker:
    """The sound stood still for so many `seconds`."""

    marker: Marker
    seconds: float


@dataclass(frozen=True)
class GainsMarker:
    """Each talker's gain, as a factor."""

    marker: Marker
    gains: tuple[float, ...]


@dataclass(frozen=True)
class NoteMarker:
    """A marker that is only counted and logged, for this `reason`."""

    marker: Marker
    reason: Unused


ParsedMarker: TypeAlias = (
    OnsetMarker
    | CueMarker
    | EndMarker
    | FinishMarker
    | CutMarker
    | UnderrunMarker
    | GainsMarker
    | NoteMarker
)


class MarkerParser:
    """Parse markers by the onset options and the names of the speech.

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
        self._stimuli = stimuli
        self._scenes = _scenes_by_marker(stimuli)
        in_subfolders = [name for name in self._scenes if "/" in name and name not in stimuli.table]
        self.names = SpeechNames(self._scenes, in_subfolders)
        self.has_table = bool(stimuli.table)
        self._takes_cues = options.onset is not None and (options.named_before or self.has_table)
        self._other_triggers = {fold_case(name) for name in other_triggers}

    def starts_trial(self, marker: Marker) -> bool:
        """Return whether a marker parses as an onset."""
        return isinstance(self.parse(marker), OnsetMarker)

    def parse(self, marker: Marker) -> ParsedMarker:
        """Return what a marker means, by the first rule that fits it.

        The result's `marker` has the text of any JSON or XML fields that are to be read.
        """
        marker = marker._replace(text=unwrapped(marker.text, self.options.marker_fields))
        text = marker.text
        onset = self.options.onset
        own = self._parse_own(marker)
        if own is not None:
            return own
        if onset is not None and marker.source and not is_onset(text, onset):
            typed = f"{marker.source}/{text}"
            if is_onset(typed, onset) and not onset.strip().isdecimal():
                return self._onset(marker, typed, onset)
        if is_cut(text) and not self.is_name_or_onset(text):
            return CutMarker(marker, is_intended=text in (END_OF_EPOCH, INTERRUPTED))
        if self._is_end(text):
            return EndMarker(marker, self._scene_of(text))
        reason = self._ruled_out_by_source(marker)
        if reason is not None:
            return NoteMarker(marker, reason)
        if onset is not None and is_onset(text, onset):
            return self._onset(marker, text, onset)
        return self._parse_by_name(marker)

    def named_by_template(self, metadata: Metadata, order: int) -> tuple[str, Scene | None]:
        """Return the name that the option `speech_name` gives an onset, and its scene if any."""
        assert self.options.speech_name is not None
        name = filled(self.options.speech_name, {ORDER: order, **metadata})
        scene = self._scene_of(name)
        file = None if scene is None else self.file_of(scene)
        folder = fold_case(PureWindowsPath(name).parent.name)
        is_elsewhere = folder and file and folder != fold_case(file.absolute().parent.name)
        return name, None if is_elsewhere else scene

    def file_of(self, scene: Scene) -> Path | None:
        """Return the file of a scene's speech, unless a stimulus table chose it or it has none."""
        speech = None if scene.marker else self._stimuli.get(scene.attended or "")
        return speech if isinstance(speech, Path) else None

    def is_name_or_onset(self, text: str) -> bool:
        """Return whether a text names speech or is the onset marker.

        Such a text, as "edge_of_town.wav" or "bad_news" may be, is no cut and no bad span, though
        it begins as MNE's annotations for those do. It must be the name exactly, or the name of its
        file: speech that is called "edge" or "2" does not undo "EDGE" or "BAD_blink/2".
        """
        names_speech = text in self.names or (is_file_name(text) and bool(self.names.find(text)))
        onset = self.options.onset
        return names_speech or (onset is not None and is_onset(text, onset))

    def _parse_own(self, marker: Marker) -> ParsedMarker | None:
        """Parse a marker that rtdecode itself has sent; None for any other."""
        text = marker.text
        if is_onset(text, OWN_ONSET):
            return self._onset(marker, text, OWN_ONSET)
        if text == SCRIPTED_TRIAL:
            return OnsetMarker(marker, from_json(marker.details, self._stimuli), is_tagged=True)
        if text == OWN_END:
            return EndMarker(marker, is_own=True)
        if text == END_OF_PLAY:
            return FinishMarker(marker)
        if text.startswith((CUE, FEEDBACK)):
            return NoteMarker(marker, Unused.HOUSEKEEPING)
        if text.startswith(GAINS):
            return GainsMarker(marker, _numbers(text.removeprefix(GAINS)))
        if text.startswith(UNDERRUN):
            numbers = _numbers(text.removeprefix(UNDERRUN))
            if len(numbers) == 1 and numbers[0] > 0:
                return UnderrunMarker(marker, numbers[0])
            return NoteMarker(marker, Unused.UNDERRUN)
        return None

    def _is_end(self, text: str) -> bool:
        """Return whether a marker says that the speech stops, as "end/a" and "end/trial" do.

        "end/cue" and "end/fixation" are about other parts of the experiment, and may come while
        the speech goes on.
        """
        prefix, tag = text[: len(END_PREFIX)], text[len(END_PREFIX) :]
        if prefix.casefold() != END_PREFIX or text in self.names:
            return False
        chosen = (self.options.onset, self.options.event_type)
        if any(is_onset(text, each) for each in chosen if each is not None):
            return False
        return self._scene_of(text) is not None or not words_of(tag) & OTHER_PARTS

    def _onset(self, marker: Marker, text: str, onset: str) -> OnsetMarker:
        is_tagged = text.casefold().startswith(f"{onset.strip().casefold()}/")
        return OnsetMarker(marker, self._scene_of(text) if is_tagged else None, is_tagged)

    def _scene_of(self, text: str) -> Scene | None:
        name = self.names.find(text)
        return None if name is None else self._scenes[name]

    def _ruled_out_by_source(self, marker: Marker) -> Unused | None:
        """Return why a marker is no onset for its stream or type alone, if that is so."""
        source = fold_case(marker.source)
        if self.options.event_type is not None:
            kinds = source, fold_case(prefix_of(marker.text))
            return None if fold_case(self.options.event_type) in kinds else Unused.OTHER_TYPE
        if source in self._other_triggers:
            return Unused.OTHER_TYPE
        if _HOUSEKEEPING.fullmatch(source):
            return Unused.HOUSEKEEPING
        if is_response_source(marker.source):
            return Unused.END_OR_RESPONSE
        return None

    def _parse_by_name(self, marker: Marker) -> ParsedMarker:
        """Parse a marker that is not the user's onset marker, by the speech that it names."""
        text = marker.text
        scene = self._scene_of(text)
        if scene is None and _HOUSEKEEPING.fullmatch(text):
            return NoteMarker(marker, Unused.HOUSEKEEPING)
        # Beside a name only what comes before it counts, since the speech may be called "stop".
        words = words_of(text if scene is None else prefix_of(text))
        is_of_chosen_type = self.options.event_type is not None and scene is not None
        if words & (END_WORDS | RESPONSE_WORDS) and not (text in self.names or is_of_chosen_type):
            return NoteMarker(marker, Unused.END_OR_RESPONSE)
        template = self.options.speech_name
        if template is not None:
            has_its_columns = columns_in(template) and not columns_in(
                filled(template, marker.metadata)
            )
            is_marked_so = self.options.onset is None and self.options.onset_from == "marker"
            if is_marked_so and (has_its_columns or self.options.event_type is not None):
                return OnsetMarker(marker)
            return NoteMarker(marker, Unused.NOT_THE_ONSET)
        if self._takes_cues and scene is not None:
            return CueMarker(marker, scene)
        if self.options.onset is not None:
            return NoteMarker(marker, Unused.NOT_THE_ONSET)
        if self.options.onset_from != "marker" or not self.names:
            return NoteMarker(marker, Unused.NOT_NEEDED)
        if scene is None:
            return NoteMarker(marker, Unused.NO_SPEECH)
        return OnsetMarker(marker, scene)


def is_onset(text: str, onset: str) -> bool:
    """Return whether a marker is `onset`, the same code, or `onset` with a tag, as in "go/a"."""
    code = code_of(onset)
    if code is not None and code == code_of(text):
        return True
    return f"{text.casefold()}/".startswith(f"{onset.strip().casefold()}/")


def is_cut(text: str) -> bool:
    """Return whether a text has the form with which programs mark a cut."""
    return _CUT.fullmatch(text) is not None


def is_response_source(name: str) -> bool:
    """Return whether a stream or type of event is, by its name, a keyboard's, a mouse's or such."""
    words = words_of(name) - _FILLER_WORDS
    return bool(words) and words <= RESPONSE_WORDS | END_WORDS


def _numbers(text: str) -> tuple[float, ...]:
    """Return the numbers between a text's commas; none, unless all of them are finite."""
    with suppress(ValueError):
        numbers = tuple(map(float, text.split(",")))
        if all(map(math.isfinite, numbers)):
            return numbers
    return ()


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
