"""Putting a run's packets on one timeline. Like the Decoder, this has no I/O and no clock.

Three kinds of time are used in this package, all in seconds:

    stamp         a timestamp, on the clock of the brain's stream
    signal time   a sample number of the brain signal over its declared rate; gaps count
    speech time   the time since the start of the speech that is being heard

An *alignment* gives the signal time of each speech time. A marker waits here until the signal has
reached it. `OnsetTracker` then makes an alignment of each marker or trigger code that is an onset,
and `AudioChannel` corrects that by where the sound really is.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeAlias

from rtdecode.decoding.events import ClockEvent, Event, EventCallback, WarningEvent
from rtdecode.decoding.filters import HISTORY
from rtdecode.decoding.onset import Onset
from rtdecode.options.reading import OnsetOptions
from rtdecode.signals.info import ChannelInfo
from rtdecode.signals.recording import Marker
from rtdecode.speech.stimuli import Stimuli
from rtdecode.stream.packets import AUDIO, BRAIN, Samples
from rtdecode.stream.timeline import LONGEST_GAP, Gap, Jump, Timeline
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.sync.audio import AudioChannel
from rtdecode.sync.marker_tally import MarkerTally
from rtdecode.sync.onsets import SAME_ONSET, Boundary, End, OnsetTracker
from rtdecode.sync.timing import Clocked, TimingReport
from rtdecode.sync.trigger_channel import (
    TriggerMarkers,
    UnreadTriggers,
    marker_parser_for,
    trigger_channels,
)

LONGEST_WAIT = 10.0  # seconds of brain signal that wait for the audio stream
Aligned: TypeAlias = Array | Gap | Boundary


class Aligner:
    """Yield the brain's chunks, its gaps, and each onset, end and cut that the signal reaches.

    Parameters
    ----------
    ch_info : ChannelInfo
        The brain signal's channels.
    audio_info : ChannelInfo or None
        Those of the audio stream, if the sound has a stream of its own.
    options : OnsetOptions
        How the lab marks when the speech starts.
    stimuli : Stimuli
        The speech that a marker may name.
    durations : mapping of str to float
        The duration of each stimulus, in seconds.
    rate : float
        The model's rate in Hz, at which the sound's envelope is kept.
    emit : callable
        Called with each event.
    warns_at_once : bool
        Whether to warn, as they come, of markers that name no speech and of unread trigger codes.

    Attributes
    ----------
    timeline : Timeline
        The brain signal's.
    timing : TimingReport
        What its timestamps have shown.
    parser : MarkerParser
    tally : MarkerTally
        What has become of the markers and trigger codes.
    trigger_channel : int or None
        The channel whose codes are read as markers, or that of their lowest bit.
    audio : AudioChannel or None
        The sound, if any channel or stream carries it.
    starts_at_once : bool
        Set this to have a trial begin with the first sample.
    """

    def __init__(
        self,
        ch_info: ChannelInfo,
        audio_info: ChannelInfo | None,
        options: OnsetOptions,
        stimuli: Stimuli,
        durations: Mapping[str, float],
        rate: float,
        emit: EventCallback,
        warns_at_once: bool = True,
    ) -> None:
        self._emit = emit
        self.timeline = Timeline(ch_info.sfreq, ch_info.what)
        self.timing = TimingReport(self.timeline, emit)
        self.options = options
        self.parser = marker_parser_for(ch_info, options, stimuli)
        self.tally = MarkerTally(self.parser, ch_info.what, self._warn, warns_at_once)
        self._onsets = OnsetTracker(self.timeline, self.parser, self.tally, durations, emit)
        self._pending: list[Marker] = []  # that the signal has not reached
        self._last_gap = 0.0  # seconds; markers from within it are not late by their own fault

        self._trigger_channels = trigger_channels(ch_info, options)
        self.trigger_channel = next(iter(self._trigger_channels), None)
        self._triggers: TriggerMarkers | None = None
        usual_channel = ch_info.trigger_channel()
        wants_markers = options.onset_from == "marker" and bool(durations or options.onset)
        shared = ch_info, self.timeline, self.parser, self.tally
        if self.trigger_channel is not None:
            self._triggers = TriggerMarkers(self._trigger_channels, *shared)
        elif usual_channel is not None and wants_markers and warns_at_once:
            self._triggers = UnreadTriggers([usual_channel], *shared)

        self.audio: AudioChannel | None = None
        if audio_info is not None or options.audio_channels:
            is_own_stream = audio_info is not None
            self.audio = AudioChannel(
                self.timeline, audio_info or ch_info, is_own_stream, options, rate, emit
            )
        elif options.onset_from != "marker":
            raise InputError(f"Onsets from {options.onset_from} need an audio channel or stream.")
        self.starts_at_once = False
        self._queued: deque[Samples] = deque()  # brain signal that waits for the audio stream
        self._n_queued = 0  # samples
        self._audio_is_absent = False
        self._is_interrupted = False  # the brain's stream is lost, and has sent nothing since

    @property
    def signal_time(self) -> float:
        """The seconds of brain signal, with its gaps, that have been passed on."""
        return self.timeline.signal_time

    @property
    def reserved(self) -> dict[int, str]:
        """The channels of the brain's stream that serve another purpose, with that purpose."""
        reserved = {}
        if self.audio is not None and self.audio.own_timeline is None:
            reserved = dict.fromkeys(self.audio.picks, "the sound")
        return reserved | dict.fromkeys(self._trigger_channels, "triggers")

    def ignore_ends(self) -> None:
        """Let no marker end a trial."""
        self._onsets.ignores_ends = True

    def take(self, packet: Samples | Marker | Event) -> Iterator[Aligned]:
        """Take any packet, and yield all that is now certain. Chunks are samples × channels."""
        if isinstance(packet, Marker):
            self._pending.append(packet)
            yield from self._due_markers()
        elif not isinstance(packet, Samples):
            self._take_event(packet)
        elif packet.role == AUDIO:
            assert self.audio is not None
            self._audio_is_absent = False
            self.audio.take(packet)
        elif self.audio is None or self.audio.own_timeline is None:
            yield from self._take_brain(self.timeline.take(packet.values, packet.stamps))
        else:
            # The source may reuse the packet's arrays.
            self._queued.append(Samples(BRAIN, packet.values.copy(), packet.stamps.copy()))
            self._n_queued += len(packet.stamps)
        while self._queued and self._may_pass(self._queued[0]):
            yield from self._pass_queued()

    def finish(self, is_whole: bool = False) -> Iterator[Aligned]:
        """Yield what was still waiting. `is_whole` means that no later signal exists."""
        if self.audio is not None:
            self.audio.finish()
        while self._queued:
            yield from self._pass_queued()
        yield from self._take_brain(self.timeline.finish())
        if self.audio is not None:
            yield from self.audio.release()
        for marker in self._pending if is_whole else ():
            self.tally.count_outside(marker, marker.stamp + self.timeline.shift - self.timeline.now)
        if self._triggers is not None:
            self._triggers.finish()

    def _warn(self, message: str) -> None:
        self._emit(WarningEvent(signal_time=self.signal_time, message=message))

    def _take_event(self, event: Event) -> None:
        role = getattr(event, "role", None)
        if role == AUDIO and event.event in ("stall", "lost", "complete"):
            self._audio_is_absent = True
        elif role == BRAIN and event.event == "lost":
            self._is_interrupted = True
        elif role == BRAIN and event.event == "reconnect":
            self.timing.outage = event.duration

    def _may_pass(self, packet: Samples) -> bool:
        """Return whether the sound for a chunk of brain signal has arrived, or never will."""
        assert self.audio is not None and self.audio.own_timeline is not None
        if self._n_queued > LONGEST_WAIT * self.timeline.sfreq and not self._audio_is_absent:
            self._audio_is_absent = True
            self._warn("The audio stream is far behind the brain signal, or on another clock.")
        if self._audio_is_absent:
            return True
        audio_timeline = self.audio.own_timeline
        needed_until = packet.stamps[-1] + self.timeline.shift - self.audio.allowed_lag
        return audio_timeline.n > 0 and audio_timeline.now >= needed_until

    def _pass_queued(self) -> Iterator[Aligned]:
        packet = self._queued.popleft()
        self._n_queued -= len(packet.stamps)
        yield from self._take_brain(self.timeline.take(packet.values, packet.stamps))

    def _take_brain(self, items: Iterator[Array | Gap | Jump]) -> Iterator[Aligned]:
        """Yield each chunk or gap from the timeline, after the onsets and cuts that it reaches."""
        audio = self.audio
        timeline = self.timeline
        for item in items:
            if isinstance(item, Jump):
                self.timing.take_jump(item.seconds)
                continue
            self._is_interrupted = False
            self.timing.outage = 0.0
            if audio is not None and audio.own_timeline is None:
                audio.append(item)
            if self.starts_at_once:
                self.starts_at_once = False
                first_sample = Clocked.at_sample(timeline.clock, timeline.sfreq, 0)
                yield from self._corrected(self._onsets.unmarked_onset(first_sample))
            if isinstance(item, Gap):
                self._last_gap = item.n_samples / timeline.sfreq
                self.timing.take_gap(item)
            if self._triggers is not None:
                for marker, at in self._triggers.read(item):
                    yield from self._corrected(self._reached_markers(at.stamp - SAME_ONSET))
                    yield from self._corrected(self._onsets.take(marker, at))
            if self._pending:
                yield from self._due_markers()
            if audio is not None:
                if audio.beeps:
                    yield from self._due_beeps(audio)
                yield from audio.search_until(self.signal_time)
            yield item
            self.timing.check_clock()

    def _due_markers(self) -> Iterator[Aligned]:
        is_timing_in_doubt = self.timeline.is_holding or self._is_interrupted
        if self.timeline.n and not is_timing_in_doubt:
            yield from self._corrected(self._reached_markers())

    def _reached_markers(self, before: float = math.inf) -> Iterator[Boundary]:
        """Act on the markers that the signal has reached, and that lie `before` a shifted stamp."""
        timeline = self.timeline
        markers = self._pending
        self._pending = []
        now = timeline.now + 0.5 / timeline.sfreq  # a marker belongs to the nearest sample
        earliest = now - HISTORY - self._last_gap
        latest = now + LONGEST_GAP
        for marker in markers:
            stamp = marker.stamp + timeline.shift
            if not earliest < stamp < latest:
                self._refuse(marker, stamp - now)
            elif stamp > min(now, before):
                self._pending.append(marker)
            else:
                yield from self._onsets.take(marker, Clocked(timeline.clock, timeline.sfreq, stamp))

    def _refuse(self, marker: Marker, seconds: float) -> None:
        self.tally.count_outside(marker, seconds)
        message = (
            f'The marker "{marker.text}" is stamped {seconds:+.0f} s from the signal and was '
            "ignored. Are the two on different clocks?"
        )
        now = self.signal_time
        self._emit(ClockEvent(signal_time=now, seconds=round(seconds, 3), message=message))

    def _corrected(self, items: Iterable[Boundary]) -> Iterator[Aligned]:
        """Pass onsets on, through the audio channel's correction if there is one."""
        for item in items:
            if self.audio is None:
                yield item
            elif isinstance(item, Onset) and not (item.is_live or item.has_new_speech):
                yield from self.audio.follow(item, self.signal_time)
            elif isinstance(item, End) or (isinstance(item, Onset) and item.has_new_speech):
                time = item.time if isinstance(item, End) else item.alignment.locate(0.0)[0]
                yield from self.audio.stop_following(time - self.options.onset_delay)
                yield item
            else:
                yield from self.audio.release()
                yield item

    def _due_beeps(self, audio: AudioChannel) -> Iterator[Aligned]:
        """Yield an onset for each beep that the brain signal has reached."""
        timeline = self.timeline
        while audio.beeps:
            sample = audio.beeps[0]
            if audio.own_timeline is None:
                alignment = Clocked.at_sample(timeline.clock, timeline.sfreq, sample)
            else:
                stamp = float(audio.own_timeline.clock.line_at_sample(sample).stamp_of(sample))
                if stamp > timeline.now:
                    return
                alignment = Clocked(timeline.clock, timeline.sfreq, stamp)
            del audio.beeps[0]
            yield from self._corrected(self._onsets.unmarked_onset(alignment))
