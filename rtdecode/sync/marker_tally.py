"""Counting what became of a run's markers, and noticing what looks wrong with them."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path, PureWindowsPath

from rtdecode.signals.recording import Marker
from rtdecode.speech.marker_names import is_file_name, is_shown, prefix_of, words_of
from rtdecode.support.errors import first_few, quoted
from rtdecode.support.tables import fold_case
from rtdecode.sync.marker_parser import (
    END_WORDS,
    OTHER_PARTS,
    MarkerParser,
    OnsetMarker,
    Unused,
    is_wrapped,
)

N_TEXTS = 1000  # different ones that are kept for each reason; the rest are only counted
LONGEST_QUOTE = 60  # characters of a marker that a warning repeats
# A marker of these words alone is about the experiment's course, and is not meant to name speech.
COURSE_WORDS = {
    "begin", "block", "calibration", "closed", "exp", "experiment", "eyes", "open", "practice",
    "recording", "rest", "run", "session", "start", "started", "task", "trial", *END_WORDS,
    *OTHER_PARTS,
}  # fmt: skip


class MarkerTally:
    """Count every marker by its use, warn at the first sign of each problem, and summarise.

    Parameters
    ----------
    parser : MarkerParser
        By which the markers are parsed.
    what : str
        What the messages call the stream or file.
    warn : callable
        Called with each warning.
    warns_at_once : bool
        If not, markers that name no speech are left to `troubles`.

    Attributes
    ----------
    n_markers, n_onsets : int
        How many markers came, and how many of them started trials.
    unused : dict of Unused to Counter
        The texts of the others.
    on_unused : callable
        Set this to be called with each of those others, and the reason.
    pulse_interval : float or None
        The seconds at which one onset marker has come again and again within long speech.
    """

    def __init__(
        self, parser: MarkerParser, what: str, warn: Callable[[str], None], warns_at_once: bool
    ) -> None:
        self._parser = parser
        self._what = what
        self._warn = warn
        self.n_markers = 0
        self.n_onsets = 0
        self.unused: dict[Unused, Counter[str]] = defaultdict(Counter)
        self.on_unused: Callable[[Marker, Unused], object] = lambda marker, reason: None
        self.pulse_interval: float | None = None
        self._warns_at_once = warns_at_once
        self._n_named = 0
        self._unknown_tags: Counter[str] = Counter()
        self._onset_kinds: set[str] = set()
        self._first_naming: dict[str, Marker] = {}  # by the speech that it named
        self._onsets_outside: list[float] = []  # by how many seconds, before if negative
        self._warned: set[str] = set()

    @property
    def texts(self) -> list[str]:
        """The different markers that started no trial."""
        return list(dict.fromkeys(text for texts in self.unused.values() for text in texts))

    def count_onset(self, onset: OnsetMarker) -> None:
        """Count a marker that started a trial."""
        self.n_markers += 1
        self.n_onsets += 1
        if len(self._onset_kinds) < N_TEXTS:
            self._onset_kinds.add(prefix_of(onset.marker.text).casefold())
        if onset.scene is not None:
            self._n_named += 1
            self.check_rivals(onset)
            self._check_folder(onset.marker, self._parser.file_of(onset.scene))
        elif onset.is_tagged:
            _count(self._unknown_tags, onset.marker.text)
            if onset.marker.details:
                self.warn_once(
                    "scripted",
                    f"A script's trial in {self._what} has options that are not among the speech, "
                    "or is damaged, so it is left out. Give the speech that the script had.",
                )

    def count_unused(self, marker: Marker, reason: Unused) -> None:
        """Count a marker that started no trial, and warn if it seems meant to name speech."""
        self.n_markers += 1
        _count(self.unused[reason], marker.text)
        self.on_unused(marker, reason)
        if self._warns_at_once and reason == Unused.NO_SPEECH and self._is_suspect(marker.text):
            self.warn_once(
                "no speech",
                f'The marker "{_shortened(marker.text)}" names no speech, and starts no trial. '
                + self._advice([marker.text]),
            )

    def count_outside(self, marker: Marker, seconds: float) -> None:
        """Count a marker that lies `seconds` after the signal's end, or before its start."""
        self.count_unused(marker, Unused.OUTSIDE)
        if self._parser.starts_trial(marker):
            self._onsets_outside.append(seconds)

    def check_rivals(self, onset: OnsetMarker) -> None:
        """Warn if markers of two kinds, or from two streams, name the same speech."""
        marker = onset.marker
        heard = None if onset.scene is None else onset.scene.attended
        if heard is None or onset.is_tagged:
            return
        first = self._first_naming.setdefault(heard, marker)
        if first.source != marker.source and first.source and marker.source:
            self.warn_once(
                "rivals",
                f'The streams or event types "{first.source}" and "{marker.source}" both name the '
                f'speech "{heard}", so both start trials. Choose one with --event-type.',
            )
        elif prefix_of(first.text).casefold() != prefix_of(marker.text).casefold():
            self.warn_once(
                "rivals",
                f'The markers "{first.text}" and "{marker.text}" name the same speech under two '
                "prefixes, so both start trials. If only one marks the sound's onset, give its "
                "prefix to --onset.",
            )

    def _check_folder(self, marker: Marker, file: Path | None) -> None:
        """Warn if a marker is the path of a file in another folder than the speech's `file`."""
        folder = PureWindowsPath(marker.text).parent.name
        if (
            file is None
            or not folder
            or fold_case(folder) == fold_case(file.absolute().parent.name)
        ):
            return
        # What stands before a name may also be a kind of event, as in "listen/story.wav".
        listed = PureWindowsPath(str(marker.metadata.get("stim_file", "")))
        places = (file.parent, file.absolute().parent.parent)
        has_namesake = any(os.path.isfile(place / folder / file.name) for place in places)  # noqa: PTH113
        if has_namesake or listed.parent.name == folder:
            self.warn_once(
                "folder",
                f'The marker "{_shortened(marker.text)}" in {self._what} names a file in the '
                f'folder "{folder}", but its speech was taken from "{file}". If that is another '
                f'sound, give the folder that holds "{folder}" as the speech.',
            )

    def warn_once(self, trouble: str, message: str) -> None:
        """Warn, unless that was done before under the same key, `trouble`."""
        if trouble not in self._warned:
            self._warned.add(trouble)
            self._warn(message)

    def troubles(self) -> list[str]:
        """Return a sentence on each thing that looks wrong with the markers as a whole."""
        found = [self._naming_no_speech(), self.outside_the_signal()]
        return [trouble for trouble in found if trouble]

    def unknown_tags(self) -> str | None:
        """Return a sentence on onsets whose tag names no speech, if other onsets name some."""
        if not (self._n_named and self._unknown_tags):
            return None
        return (
            f"{self._unknown_tags.total()} of the {self.n_onsets} onsets in {self._what} name none "
            f"of the speech, such as {first_few(quoted(self._unknown_tags), 2)}, so their trials "
            "cannot be right."
        )

    def outside_the_signal(self) -> str | None:
        """Return a sentence on the onsets before or after the signal, if there are any."""
        if not self._onsets_outside:
            return None
        furthest = max(self._onsets_outside, key=abs)
        where = "after its end" if furthest > 0 else "before its start"
        return (
            f"{len(self._onsets_outside)} onset markers lie outside the signal of {self._what}, up "
            f"to {abs(furthest):,.1f} s {where}. Are they stamped by another clock, or was the "
            "recording too short?"
        )

    def _naming_no_speech(self) -> str | None:
        """Return a sentence on the markers that should have started trials, if any seem to."""
        suspects: Counter[str] = Counter()
        for text, count in self.unused.get(Unused.NO_SPEECH, {}).items():
            if self._is_suspect(text) or not self.n_onsets:
                suspects[text] = count
        passed_over = self.unused.get(Unused.END_OR_RESPONSE, Counter())
        naming = [text for text in passed_over if self._parser.names.find(text) is not None]
        if naming and not self.n_onsets and self._parser.options.onset_from == "marker":
            return (
                f"Markers such as {first_few(quoted(naming), 2)} in {self._what} name speech, but "
                "were taken for ends or responses. If they are onsets, give their prefix to "
                "--onset."
            )
        is_reported = suspects.total() == 1 and "no speech" in self._warned
        if not suspects or is_reported:
            return None
        examples = first_few(quoted(map(_shortened, suspects)), 2)
        return (
            f"{suspects.total()} of the {self.n_markers} markers in {self._what} name no speech, "
            f"such as {examples}, and started no trial. {self._advice(list(suspects))}"
        )

    def _is_suspect(self, text: str) -> bool:
        """Return whether a marker that names no speech may have been meant to."""
        if is_file_name(text) or is_shown(text):
            return is_file_name(text)
        resembled = self._parser.names.within(text)
        words = words_of(text)
        if words and words <= COURSE_WORDS and (resembled is None or resembled.isdecimal()):
            return False
        is_like_the_onsets = prefix_of(text).casefold() in self._onset_kinds
        return resembled is not None or is_like_the_onsets or not self._onset_kinds

    def _advice(self, texts: list[str]) -> str:
        if any(map(is_wrapped, texts)):
            return "Give the field of its JSON or XML that has the name to --marker-field."
        names = self._parser.names
        if self._parser.has_table:
            return f"Add a row for it to the stimulus table, whose markers are {names}."
        resembled = next(filter(None, map(names.within, texts)), None)
        there = f'There is speech named "{resembled}".' if resembled else f"The speech is {names}."
        return f"{there} A marker must end in such a name, or be explained by --stimulus-table."


def _count(texts: Counter[str], text: str) -> None:
    has_room = text in texts or len(texts) < N_TEXTS
    texts[text if has_room else "…"] += 1


def _shortened(text: str) -> str:
    return text if len(text) <= LONGEST_QUOTE else f"{text[:LONGEST_QUOTE]}…"
