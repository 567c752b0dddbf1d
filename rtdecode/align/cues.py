"""From markers and trigger codes to the onsets, cuts and pauses of the speech."""

from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rtdecode.align.clocked import Clocked
from rtdecode.align.marker_rules import MarkerRules, Meaning, Reading
from rtdecode.align.marker_tally import MarkerTally
from rtdecode.decoding.brain_filter import HISTORY
from rtdecode.decoding.events import Event, EventCallback
from rtdecode.decoding.trials.onset import Alignment, Delayed, Onset
from rtdecode.options.reading import OnsetOptions
from rtdecode.sensors import channels
from rtdecode.sensors.layout import Layout
from rtdecode.speech.marker_names import code_of
from rtdecode.speech.scene import Scene
from rtdecode.speech.stimuli import Stimuli
from rtdecode.stream.markers import END_OF_EPOCH, END_OF_PLAY, GAINS, INTERRUPTED, UNDERRUN
from rtdecode.stream.packets import Marker
from rtdecode.stream.timeline import LONGEST_GAP, Gap, Timeline
from rtdecode.stream.triggers import Trigger, TriggerReader
from rtdecode.support.arrays import Array

SAME_ONSET = 0.05  # seconds: onsets this close are one, told by both a marker and a trigger
SAME_MOMENT = 0.005  # seconds: two such tellings agree
MARKER_GRACE = 3.0  # seconds that a marker may trail the trigger code for the same onset
N_RECENT_ONSETS = 8  # that a new one is compared with
N_TELLING_CODES = 10  # unread trigger codes that are warned of, even if the first is no onset
NAMED_AFTER = 1.0  # seconds after an onset with no name, in which a name seems to be its own
EARLIEST_ONSET = -1.0  # the signal time before which an onset is warned of
FILTERED_WITH_STATUS = (
    'The trigger channel "{}" was filtered together with its status bits. Each code is read as the '
    "height of its pulse, which can be wrong for a high code or a short pulse. Turn off the "
    "resampling in the amplifier's program."
)


class Cut(NamedTuple):
    """At this signal time, stretches of a recording were joined. No trial runs on across it."""

    time: float


class Cues:
    """Hold each marker until the signal has reached it, and then act on what it means.

    Parameters
    ----------
    timeline : Timeline
        The brain signal's.
    layout : Layout
        The brain signal's channels, one of which may hold trigger codes.
    options : OnsetOptions
        How the lab tells when the speech starts.
    stimuli : Stimuli
        The speech that a marker may name.
    durations : mapping of str to float
        The seconds of each.
    emit : callable
        Called with `marker`, `underrun`, `gains`, `clock` and `warning` events.

    Attributes
    ----------
    pending : list of Marker
        The markers that the signal has not reached. The caller appends each new one.
    trigger_channel : int or None
        The channel whose codes are read as markers.
    watched_channel : int or None
        A trigger channel that nobody named. Its codes start nothing, but are pointed out to the
        user for as long as nothing else starts a trial.
    last_gap : float
        The seconds of the latest gap. Markers from within it are not late by their own fault.
    """

    def __init__(
        self,
        timeline: Timeline,
        layout: Layout,
        options: OnsetOptions,
        stimuli: Stimuli,
        durations: Mapping[str, float],
        emit: EventCallback,
    ) -> None:
        self._timeline = timeline
        self._layout = layout
        self._durations = durations
        self._emit = emit
        self.trigger_channel = trigger_channel(layout, options)
        self.rules = marker_rules_for(layout, options, stimuli)
        self.tally = MarkerTally(self.rules, layout.what, self._warn)
        self.last_gap = 0.0
        self.pending: list[Marker] = []
        self._current: Clocked | None = None  # the latest trial's alignment
        self._current_duration = 0.0  # seconds, with its pauses
        self._current_scene: Scene | None = None
        self._announced: Scene | None = None  # by a marker that came before its onset
        self._recent_onsets: deque[float] = deque(maxlen=N_RECENT_ONSETS)  # their stamps

        wants_markers = options.onset_from == "marker" and bool(durations or options.onset)
        is_unnamed = wants_markers and self.trigger_channel is None
        self.watched_channel = layout.trigger_channel() if is_unnamed else None
        self._unread_codes: list[Trigger] = []
        channel = self.watched_channel if self.trigger_channel is None else self.trigger_channel
        holds_plain_codes = channel is not None and layout.holds_plain_codes(channel)
        self._triggers = TriggerReader(
            layout.sfreq, options.trigger_mask, has_status_bits=not holds_plain_codes
        )

    def read_triggers(self, item: Array | Gap) -> Iterator[Onset | Cut]:
        """Read the trigger channel of the samples that the timeline has just passed on."""
        if self.trigger_channel is None:
            self._watch_triggers(item)
            return
        timeline = self._timeline
        source = self._layout.labels[self.trigger_channel]
        for trigger in self._codes(item, self.trigger_channel):
            if self._triggers.n_spilled:
                self.tally.warn_once("filtered", FILTERED_WITH_STATUS.format(source))
            alignment = Clocked.at_sample(timeline.clock, timeline.sfreq, trigger.sample)
            yield from self.due_markers(before=alignment.stamp - SAME_ONSET)
            marker = self._marker_for(trigger, source, alignment.stamp)
            yield from self._act(marker, alignment)

    def due_markers(self, before: float = np.inf) -> Iterator[Onset | Cut]:
        """Act on the markers that the signal has reached, or on those `before` a shifted time."""
        timeline = self._timeline
        markers = self.pending
        self.pending = []
        now = timeline.now + 0.5 / timeline.sfreq  # a marker belongs to the nearest sample
        earliest = now - HISTORY - self.last_gap
        latest = now + LONGEST_GAP
        for marker in markers:
            stamp = marker.stamp + timeline.shift
            if not earliest < stamp < latest:
                self._refuse(marker, stamp - now)
            elif stamp > min(now, before):
                self.pending.append(marker)
            else:
                yield from self._act(marker, Clocked(timeline.clock, timeline.sfreq, stamp))

    def unmarked_onset(self, alignment: Clocked) -> Iterator[Onset]:
        """Yield an onset that no marker told of, unless it is one too many."""
        if self._conflict(alignment) is None:
            yield self._begin(alignment, scene=None, delay=0.0)

    def finish(self, is_whole: bool) -> None:
        """Sum up. If the signal `is_whole`, the markers that it never reached lie outside it."""
        if is_whole:
            for marker in self.pending:
                seconds = marker.stamp + self._timeline.shift - self._timeline.now
                self.tally.count_outside(marker, seconds)
        if self._unread_codes and not self.tally.n_onsets:
            self._tell_of_unread_codes()

    def _codes(self, item: Array | Gap, channel: int) -> Iterator[Trigger]:
        if isinstance(item, Gap):
            return self._triggers.skip(item.n_samples)
        return self._triggers.read(item[:, channel])

    def _watch_triggers(self, item: Array | Gap) -> None:
        if self.tally.n_onsets or self.watched_channel is None:
            self.watched_channel = None
            return
        self._unread_codes += self._codes(item, self.watched_channel)
        if not self._unread_codes:
            return
        first = self._unread_codes[0]
        if self._timeline.n - first.sample <= MARKER_GRACE * self._timeline.sfreq:
            return
        # A marker may yet start a trial for a later code, so only a telling code is told early.
        is_onset = self.rules.starts_trial(Marker(str(first.code), 0.0))
        if is_onset or len(self._unread_codes) >= N_TELLING_CODES:
            self._tell_of_unread_codes()

    def _tell_of_unread_codes(self) -> None:
        if self.watched_channel is None:
            return
        name = self._layout.labels[self.watched_channel]
        code = self._unread_codes[0].code
        self._warn(
            f'The channel "{name}" has trigger codes, such as {code}, that are not being read. '
            f'If they mark the onsets, pass --trigger-channel "{name}".'
        )
        self.watched_channel = None

    def _marker_for(self, trigger: Trigger, source: str, stamp: float) -> Marker:
        """Choose between the two readings of a code that overlaps other bits, if it does."""
        marker = Marker(str(trigger.code), stamp, source)
        if trigger.alternative is None:
            return marker
        other = Marker(str(trigger.alternative), stamp, source)
        if not self.rules.starts_trial(other):
            return marker
        if not self.rules.starts_trial(marker):
            return other
        self.tally.warn_once(
            "overlap",
            f'A code on "{source}" overlaps other bits, and could be {marker.text} or '
            f"{other.text}. It was read as {marker.text}. If a button or a status line shares the "
            "channel, give the codes' own bits to --trigger-mask.",
        )
        return marker

    def _refuse(self, marker: Marker, seconds: float) -> None:
        self.tally.count_outside(marker, seconds)
        message = (
            f'The marker "{marker.text}" is stamped {seconds:+.0f} s from the signal and was '
            "ignored. Are the two on different clocks?"
        )
        self._tell("clock", seconds=round(seconds, 3), message=message)

    def _act(self, marker: Marker, alignment: Clocked) -> Iterator[Onset | Cut]:
        """Tell of a marker, count it, and yield the onset or the cut that it means."""
        time = alignment.locate(0.0)[0]
        reading = self.rules.read(marker)
        if reading.meaning == Meaning.GAINS:
            self._tell_gains(marker.text.removeprefix(GAINS), time)
            return
        source = {"source": marker.source} if marker.source else {}
        self._emit(Event("marker", signal_time=round(time, 6), text=marker.text, **source))
        marker = self.rules.unwrapped(marker)
        if reading.meaning == Meaning.ONSET or self._is_cue(reading):
            yield from self._marked_onset(marker, reading, alignment)
            return
        self.tally.count_unused(marker, reading.meaning)
        if reading.meaning == Meaning.NAME:
            self._announce(marker, alignment.stamp, reading.scene)
        elif reading.meaning == Meaning.UNDERRUN:
            yield from self._pause(alignment.stamp, time, marker.text.removeprefix(UNDERRUN))
        elif reading.meaning == Meaning.CUT and time > SAME_ONSET:
            yield from self._cut(marker, alignment.stamp, time)
        elif marker.text == END_OF_PLAY and self._is_live:
            yield Cut(time)

    @property
    def _is_live(self) -> bool:
        """Whether the latest trial's talkers are microphones."""
        return self._current_scene is not None and self._current_scene.is_live

    def _is_cue(self, reading: Reading) -> bool:
        """Tell whether a name turns the listener to another microphone, and awaits no onset."""
        scene = reading.scene
        return reading.meaning == Meaning.NAME and self._is_live and bool(scene and scene.is_live)

    def _marked_onset(
        self, marker: Marker, reading: Reading, alignment: Clocked
    ) -> Iterator[Onset]:
        conflict = self._conflict(alignment)
        if conflict is not None:
            self.tally.count_unused(marker, conflict)
            if self._distance_to_an_onset(alignment) > SAME_MOMENT:
                self.tally.check_rivals(marker, reading)
            return
        if not reading.is_tagged and reading.scene is None:
            reading = reading._replace(scene=self._announced)
        self._announced = reading.scene if reading.meaning == Meaning.NAME else None
        self.tally.count_onset(marker, reading)
        time = alignment.locate(0.0)[0]
        if time < EARLIEST_ONSET:
            self.tally.warn_once(
                "early",
                f'The onset "{marker.text}" lies outside the signal, {-time:.1f} s before its '
                "start, so its trial lacks its beginning.",
            )
        onset = self._begin(alignment, reading.scene, self.rules.options.onset_delay)
        yield onset._replace(
            names_other_speech=reading.is_tagged and reading.scene is None,
            marker=onset.marker or marker.text,
        )

    def _announce(self, marker: Marker, stamp: float, scene: Scene | None) -> None:
        """Keep a name for the next onset, unless it seems to belong to the previous onset."""
        since_onset = np.inf if self._current is None else stamp - self._current.stamp
        if since_onset < NAMED_AFTER and self._current_scene is None:
            self.tally.warn_once(
                "named after",
                f'The marker "{marker.text}" comes just after an onset that had no name. A name '
                "must come before its onset, so such markers are not used.",
            )
        else:
            self._announced = scene

    def _tell_gains(self, text: str, time: float) -> None:
        talkers = self._current_scene.talkers if self._current_scene else ()
        with suppress(ValueError):
            gains = [float(part) for part in text.split(",")]
            names = talkers if len(talkers) == len(gains) else range(1, len(gains) + 1)
            if np.isfinite(gains).all():
                by_name = dict(zip(map(str, names), gains, strict=True))
                self._emit(Event("gains", signal_time=round(time, 6), gains=by_name))

    def _distance_to_an_onset(self, alignment: Clocked) -> float:
        return min((abs(alignment.stamp - at) for at in self._recent_onsets), default=np.inf)

    def _conflict(self, alignment: Clocked) -> Meaning | None:
        """Return why an onset cannot start a trial, if it cannot."""
        if self._distance_to_an_onset(alignment) < SAME_ONSET:
            return Meaning.DUPLICATE
        if self._current is not None and alignment.stamp < self._current.stamp:
            self._warn("An onset was ignored: it lies before the one that came last.")
            return Meaning.OUT_OF_ORDER
        return None

    def _begin(self, clocked: Clocked, scene: Scene | None, delay: float) -> Onset:
        self._current = clocked
        self._current_scene = scene
        self._recent_onsets.append(clocked.stamp)
        alignment: Alignment = Delayed(clocked, delay) if delay else clocked
        if scene is None:
            self._current_duration = max(self._durations.values(), default=0.0)
            return Onset(alignment)
        self._current_duration = max(self._durations.get(name, 0.0) for name in scene.talkers)
        is_alone = len(scene.talkers) == 1 and not scene.is_live
        return Onset(
            alignment,
            scene.attended,
            talkers=() if is_alone else scene.talkers,
            ears=() if is_alone else scene.ears,
            marker=scene.marker,
            metadata=scene.metadata,
            is_live=scene.is_live,
            duration=scene.duration,
        )

    def _pause(self, stamp: float, time: float, text: str) -> Iterator[Cut]:
        """Take an underrun of `text` seconds into the trial's alignment. A long one ends it."""
        try:
            seconds = float(text)
        except ValueError:
            return
        if self._current is None or not 0 < seconds < np.inf:
            return
        self._tell("underrun", duration=seconds)
        if self._is_live:  # the talkers have not waited
            return
        if seconds < HISTORY:
            self._current.pause(stamp, seconds)
            self._current_duration += seconds
        else:
            self._current_duration = 0.0
            yield Cut(time)

    def _cut(self, marker: Marker, stamp: float, time: float) -> Iterator[Cut]:
        elapsed = np.inf if self._current is None else stamp - self._current.stamp
        if elapsed < SAME_ONSET:  # the trial begins with the new stretch
            return
        if elapsed < self._current_duration - SAME_ONSET:
            self._current_duration = 0.0
            message = (
                f'{self._layout.what} has a cut ("{marker.text}") at {time:.1f} s, in the middle '
                "of the speech. A trial ends at such a cut, as its speech cannot be followed "
                "across. Mark bad spans in place of cutting them out."
            )
            if marker.text not in (END_OF_EPOCH, INTERRUPTED):
                self.tally.warn_once("cut", message)
        yield Cut(time)

    def _warn(self, message: str) -> None:
        self._tell("warning", message=message)

    def _tell(self, event: str, **fields: object) -> None:
        now = self._timeline.n / self._timeline.sfreq
        self._emit(Event(event, signal_time=round(now, 6), **fields))


def marker_rules_for(layout: Layout, options: OnsetOptions, stimuli: Stimuli) -> MarkerRules:
    """Return the rules by which the markers beside a signal are read."""
    others = []
    if options.trigger_channel is not None:
        chosen = trigger_channel(layout, options)
        others = [name for index, name in enumerate(layout.ch_names) if name and index != chosen]
    return MarkerRules(options, stimuli, others)


def trigger_channel(layout: Layout, options: OnsetOptions) -> int | None:
    """Return the channel named for triggers or, if the onset is a code, the usual one."""
    if options.trigger_channel is not None:
        return channels.find_one(options.trigger_channel, layout.labels, layout.what)
    if options.event_type is None and code_of(options.onset or "") is not None:
        return layout.trigger_channel()
    return None
