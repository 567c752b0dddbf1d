"""Turning parsed markers into onsets, ends and cuts, which begin and end trials."""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from rtdecode.decoding.events import (
    EventCallback,
    GainsEvent,
    MarkerEvent,
    UnderrunEvent,
    WarningEvent,
)
from rtdecode.decoding.filters import HISTORY
from rtdecode.decoding.onset import Alignment, Delayed, Onset
from rtdecode.signals.recording import Marker
from rtdecode.speech.scene import Scene, longest
from rtdecode.speech.scripted import end_of
from rtdecode.stream.timeline import Timeline
from rtdecode.support.metadata import NO_METADATA, Metadata
from rtdecode.sync.marker_parser import (
    CueMarker,
    CutMarker,
    EndMarker,
    FinishMarker,
    GainsMarker,
    MarkerParser,
    NoteMarker,
    OnsetMarker,
    UnderrunMarker,
    Unused,
)
from rtdecode.sync.marker_tally import MarkerTally
from rtdecode.sync.pulses import Pulses
from rtdecode.sync.timing import Clocked

SAME_ONSET = 0.05  # seconds: onsets this close are one, given by both a marker and a trigger
SAME_MOMENT = 0.005  # seconds within which those two agree
N_RECENT_ONSETS = 8  # that a new one is compared with
NAMED_AFTER = 1.0  # seconds after an onset with no name, in which a name seems to be its own
EARLIEST_ONSET = -1.0  # the signal time before which an onset is warned of


class Cut(NamedTuple):
    """At this signal time, stretches of a recording were joined. No trial runs on across it."""

    time: float


class End(NamedTuple):
    """At this signal time the sound stops. Its trial ends after the response to that sound."""

    time: float


Boundary: TypeAlias = Onset | End | Cut


@dataclass
class _LatestOnset:
    alignment: Clocked
    scene: Scene | None
    duration: float  # seconds of its speech, with its pauses

    @property
    def is_live(self) -> bool:
        """Whether its talkers are microphones."""
        return self.scene is not None and self.scene.is_live


class OnsetTracker:
    """Turn each marker that the signal has reached into an onset, an end, a cut or an event.

    Parameters
    ----------
    timeline : Timeline
        The brain signal's.
    parser : MarkerParser
    tally : MarkerTally
        Counts what becomes of each marker.
    durations : mapping of str to float
        The duration of each stimulus, in seconds.
    emit : callable
        Called with `marker`, `underrun`, `gains` and `warning` events.

    Attributes
    ----------
    ignores_ends : bool
        Set this to let no marker end a trial, as in the runs that wrote older recordings.
    """

    def __init__(
        self,
        timeline: Timeline,
        parser: MarkerParser,
        tally: MarkerTally,
        durations: Mapping[str, float],
        emit: EventCallback,
    ) -> None:
        self._timeline = timeline
        self._parser = parser
        self._tally = tally
        self._durations = durations
        self._emit = emit
        self.ignores_ends = False
        self._latest: _LatestOnset | None = None
        self._scene_before: Scene | None = None  # of the onset before the latest
        self._cued: Scene | None = None  # what a cue has named for the next onset
        self._n_onsets = 0
        self._pulses = Pulses(parser.options.pulse_interval, timeline, tally)
        self._recent_stamps: deque[float] = deque(maxlen=N_RECENT_ONSETS)

    def take(self, marker: Marker, at: Clocked) -> Iterator[Boundary]:
        """Parse a marker, log it and count it. Yield the onset, end or cut that it means."""
        time, _ = at.locate(0.0)
        parsed = self._parser.parse(marker)
        if not isinstance(parsed, GainsMarker):
            self._emit(
                MarkerEvent(signal_time=time, text=marker.text, source=marker.source or None)
            )
        is_live = self._latest is not None and self._latest.is_live

        match parsed:
            case OnsetMarker() if self._pulses.take(at.stamp):
                self._tally.count_unused(parsed.marker, Unused.PULSE)
            case OnsetMarker():
                yield from self._marked_onset(parsed, at, next_cue=None)
            case CueMarker(cue, scene) if is_live and scene.is_live:
                # The talkers are speaking already, so turning to another awaits no onset.
                yield from self._marked_onset(OnsetMarker(cue, scene), at, next_cue=scene)
            case CueMarker():
                self._tally.count_unused(parsed.marker, Unused.CUE)
                self._keep_cue(parsed, at.stamp)
            case EndMarker():
                self._tally.count_unused(parsed.marker, Unused.END_OR_RESPONSE)
                if self._is_of_latest_trial(parsed, at.stamp):
                    yield from self._end(time)
            case FinishMarker():
                self._tally.count_unused(parsed.marker, Unused.HOUSEKEEPING)
                yield from [Cut(time)] if is_live else self._end(time)
            case CutMarker():
                self._tally.count_unused(parsed.marker, Unused.CUT)
                yield from self._cut(parsed, at.stamp, time)
            case UnderrunMarker():
                self._tally.count_unused(parsed.marker, Unused.UNDERRUN)
                yield from self._pause(parsed.seconds, at.stamp, time)
            case GainsMarker():
                self._emit_gains(parsed.gains, time)
            case NoteMarker():
                self._tally.count_unused(parsed.marker, parsed.reason)

    def unmarked_onset(self, at: Clocked) -> Iterator[Onset]:
        """Yield an onset with no marker, such as a beep's, unless a duplicate or out of order."""
        if self._conflict(at) is None:
            is_named = self._parser.options.speech_name is not None
            scene = self._scene_by_template(NO_METADATA) if is_named else None
            onset = self._begin(at, scene, delay=0.0)
            yield onset._replace(names_other_speech=is_named and scene is None)

    def _scene_by_template(self, metadata: Metadata) -> Scene | None:
        """Return the scene that the option `speech_name` gives the next onset, if there is one."""
        order = self._n_onsets + 1
        name, scene = self._parser.named_by_template(metadata, order)
        if scene is None:
            self._tally.warn_once(
                "template",
                f'--speech-name gives "{name}" for onset {order} of {self._timeline.what}, and '
                f"there is no such speech. The names are {self._parser.names}.",
            )
        return scene

    def _marked_onset(
        self, parsed: OnsetMarker, at: Clocked, next_cue: Scene | None
    ) -> Iterator[Onset]:
        conflict = self._conflict(at)
        if conflict is not None:
            self._tally.count_unused(parsed.marker, conflict)
            if self._seconds_to_an_onset(at) > SAME_MOMENT:
                self._tally.check_rivals(parsed)
            return
        if self._parser.options.speech_name is not None:
            scene = self._scene_by_template(parsed.marker.metadata)
            parsed = OnsetMarker(parsed.marker, scene, is_tagged=True)
        elif parsed.scene is None and not parsed.is_tagged:
            parsed = OnsetMarker(parsed.marker, self._cued)
        self._cued = next_cue
        self._tally.count_onset(parsed)

        time, _ = at.locate(0.0)
        if time < EARLIEST_ONSET:
            self._tally.warn_once(
                "early",
                f'The onset "{parsed.marker.text}" lies outside the signal, {-time:.1f} s before '
                "its start, so its trial lacks its beginning.",
            )
        onset = self._begin(at, parsed.scene, self._parser.options.onset_delay)
        possible = onset.possible_speech(self._durations).values()
        shortest = min((longest([each], self._durations) for each in possible), default=0.0)
        self._pulses.check_onset(parsed.marker.text, at.stamp, shortest)
        yield onset._replace(
            names_other_speech=parsed.is_tagged and parsed.scene is None,
            marker=onset.marker or parsed.marker.text,
        )

    def _begin(self, at: Clocked, scene: Scene | None, delay: float) -> Onset:
        possible = self._durations if scene is None else scene.speech
        self._scene_before = None if self._latest is None else self._latest.scene
        self._latest = _LatestOnset(at, scene, longest(possible, self._durations))
        self._recent_stamps.append(at.stamp)
        self._n_onsets += 1
        self._pulses.begin(at, self._latest.duration)

        alignment: Alignment = Delayed(at, delay) if delay else at
        return Onset(alignment) if scene is None else Onset.of_scene(alignment, scene)

    def _is_of_latest_trial(self, end: EndMarker, stamp: float) -> bool:
        """Return whether an end is the latest trial's, and warn if it fits no trial."""
        latest = self._latest
        elapsed = self._seconds_since_onset(stamp)
        if end.is_own:
            request = None if latest is None or latest.scene is None else latest.scene.request
            return elapsed >= 0 and end.marker.details in ("", end_of(request))
        if latest is not None and elapsed >= SAME_ONSET and _may_end(end, latest.scene):
            return True
        is_tardy = latest is not None and _may_end(end, self._scene_before)
        if end.scene is not None and not (is_tardy or self.ignores_ends):
            self._tally.warn_once(
                "early end",
                f'The marker "{end.marker.text}" ends speech that has not begun, and was ignored. '
                "An end must come after its onset.",
            )
        return False

    def _end(self, time: float) -> Iterator[End]:
        if self.ignores_ends:
            return
        if self._latest is not None:
            self._latest.duration = 0.0
        self._pulses.end()
        yield End(time + self._parser.options.onset_delay)

    def _conflict(self, at: Clocked) -> Unused | None:
        """Return why an onset cannot start a trial, if it cannot."""
        if self._seconds_to_an_onset(at) < SAME_ONSET:
            return Unused.DUPLICATE
        if self._seconds_since_onset(at.stamp) < 0:
            message = "An onset was ignored: it lies before the one that came last."
            self._emit(WarningEvent(signal_time=self._timeline.signal_time, message=message))
            return Unused.OUT_OF_ORDER
        return None

    def _seconds_to_an_onset(self, at: Clocked) -> float:
        return min((abs(at.stamp - stamp) for stamp in self._recent_stamps), default=math.inf)

    def _seconds_since_onset(self, stamp: float) -> float:
        return math.inf if self._latest is None else stamp - self._latest.alignment.stamp

    def _keep_cue(self, cue: CueMarker, stamp: float) -> None:
        """Keep a cue for the next onset, unless it seems to belong to the previous onset."""
        was_unnamed = self._latest is not None and self._latest.scene is None
        if was_unnamed and self._seconds_since_onset(stamp) < NAMED_AFTER:
            self._tally.warn_once(
                "named after",
                f'The marker "{cue.marker.text}" comes just after an onset that had no name. A '
                "name must come before its onset, so such markers are not used.",
            )
        else:
            self._cued = cue.scene

    def _cut(self, cut: CutMarker, stamp: float, time: float) -> Iterator[Cut]:
        elapsed = self._seconds_since_onset(stamp)
        if time <= SAME_ONSET or elapsed < SAME_ONSET:  # the signal or the trial begins with it
            return
        if self._latest is not None and elapsed < self._latest.duration - SAME_ONSET:
            self._latest.duration = 0.0
            if not cut.is_intended:
                self._tally.warn_once(
                    "cut",
                    f'{self._timeline.what} has a cut ("{cut.marker.text}") at {time:.1f} s, in '
                    "the middle of the speech. A trial ends at such a cut, as its speech cannot be "
                    "followed across. Mark bad spans in place of cutting them out.",
                )
        yield Cut(time)

    def _pause(self, seconds: float, stamp: float, time: float) -> Iterator[Cut]:
        """Take an underrun into the trial's alignment. A long one ends the trial."""
        latest = self._latest
        if latest is None:
            return
        self._emit(UnderrunEvent(signal_time=self._timeline.signal_time, duration=seconds))
        if latest.is_live:  # the talkers have not waited
            return
        if seconds < HISTORY:
            latest.alignment.pause(stamp, seconds)
            latest.duration += seconds
        else:
            latest.duration = 0.0
            yield Cut(time)

    def _emit_gains(self, gains: tuple[float, ...], time: float) -> None:
        if not gains:
            return
        scene = self._latest.scene if self._latest else None
        names = scene.labels if scene else ()
        if len(names) != len(gains):
            names = tuple(str(number) for number in range(1, len(gains) + 1))
        self._emit(GainsEvent(signal_time=time, gains=dict(zip(names, gains, strict=True))))


def _may_end(end: EndMarker, scene: Scene | None) -> bool:
    """Return whether an end can be that of a scene, which it cannot if it names other speech."""
    if scene is None or end.scene is None or not scene.talkers:
        return True
    return not {*scene.labels, *scene.speech}.isdisjoint(end.scene.talkers)
