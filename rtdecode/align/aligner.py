"""Putting a run's packets on one timeline. Like the Decoder, this has no I/O and no clock."""

from collections import deque
from collections.abc import Collection, Iterator
from typing import TypeAlias

import numpy as np

from rtdecode import channels
from rtdecode.align.audio import AudioChannel
from rtdecode.align.clocked import PLAUSIBLE, Clocked
from rtdecode.align.wiring import Wiring
from rtdecode.dsp.stage import Array
from rtdecode.errors import InputError
from rtdecode.events import Event, Listener
from rtdecode.identify.onset import Onset
from rtdecode.identify.track import HISTORY
from rtdecode.layout import Layout, Marker
from rtdecode.stream.markers import OWN_ONSET, UNDERRUN, SpeechNames, code_of, is_onset
from rtdecode.stream.packets import AUDIO, BRAIN, Samples
from rtdecode.stream.timeline import LONGEST_GAP, Gap, Jump, Timeline
from rtdecode.stream.triggers import TriggerReader

TWICE = 0.05  # seconds: onsets this close are one, told by both a marker and a trigger
MOST_WAIT = 10.0  # seconds of brain signal that wait for the audio stream
QUIET_BETWEEN_JUMPS = 5.0  # seconds
Aligned: TypeAlias = Array | Gap | Onset


class Aligner:
    """Yield the brain's chunks, its gaps, and each onset once the signal has reached it."""

    def __init__(
        self,
        layout: Layout,
        audio_layout: Layout | None,
        wiring: Wiring,
        names: Collection[str],
        rate: float,
        emit: Listener,
    ) -> None:
        self._layout, self._wiring, self._emit = layout, wiring, emit
        self._names = SpeechNames(names)
        self.timeline = Timeline(layout.sfreq, layout.what)
        self.trigger_channel = trigger_channel(layout, wiring)
        self._triggers = TriggerReader(layout.sfreq, wiring.trigger_mask)
        self.audio: AudioChannel | None = None
        if audio_layout is not None or wiring.audio_channels:
            own = audio_layout is not None
            self.audio = AudioChannel(
                self.timeline, audio_layout or layout, own, wiring, rate, emit
            )
        elif wiring.onset_from != "marker":
            raise InputError(f"Onsets from {wiring.onset_from} need an audio channel or stream.")
        self.starts_at_once = False
        self.n_missing, self._last_gap = 0, 0.0
        self.texts: list[str] = []  # the first markers and triggers, for error messages
        self._markers: list[Marker] = []
        self._queued: deque[Samples] = deque()
        self._n_queued, self._audio_is_absent = 0, False
        self._is_interrupted, self._outage = False, 0.0
        self._current: Clocked | None = None
        self._last_jump, self._rate_is_doubted = -np.inf, False

    @property
    def signal_time(self) -> float:
        return self.timeline.n / self._layout.sfreq

    def take(self, packet: Samples | Marker | Event) -> Iterator[Aligned]:
        if isinstance(packet, Samples):
            if packet.role == AUDIO:
                self._take_audio(packet)
            elif self.audio is None or self.audio.own is None:
                yield from self._take_brain(self.timeline.take(packet.values, packet.stamps))
            else:
                self._queued.append(Samples(BRAIN, packet.values.copy(), packet.stamps.copy()))
                self._n_queued += len(packet.stamps)
        elif isinstance(packet, Marker):
            self._markers.append(packet)
            yield from self._due_markers()
        else:
            self._notice(packet)
        while self._queued and self._may_pass(self._queued[0]):
            yield from self._pass_queued()

    def finish(self) -> Iterator[Aligned]:
        if self.audio is not None and self.audio.own is not None:
            for item in self.audio.own.finish():
                self.audio.append(item)
        while self._queued:
            yield from self._pass_queued()
        yield from self._take_brain(self.timeline.finish())
        if self.audio is not None:
            yield from self.audio.release()

    def _notice(self, event: Event) -> None:
        role = getattr(event, "role", None)
        if role == AUDIO and event.event in ("stall", "lost", "complete"):
            self._audio_is_absent = True
        elif role == BRAIN and event.event == "lost":
            self._is_interrupted = True
        elif role == BRAIN and event.event == "reconnect":
            self._outage = event.duration

    def _take_audio(self, packet: Samples) -> None:
        assert self.audio is not None and self.audio.own is not None
        self._audio_is_absent = False
        for item in self.audio.own.take(packet.values, packet.stamps):
            self.audio.append(item)
            if isinstance(item, Gap):
                seconds = item.n_samples / self.audio.own.sfreq
                self._warn(f"The audio stream lacks {seconds:.3f} s of samples.")

    def _may_pass(self, packet: Samples) -> bool:
        assert self.audio is not None and self.audio.own is not None
        if self._n_queued > MOST_WAIT * self._layout.sfreq and not self._audio_is_absent:
            self._audio_is_absent = True
            self._warn("The audio stream is far behind the brain signal, or on another clock.")
        needed = packet.stamps[-1] + self.timeline.shift - self.audio.slack
        return self._audio_is_absent or (self.audio.own.n > 0 and self.audio.own.now >= needed)

    def _pass_queued(self) -> Iterator[Aligned]:
        packet = self._queued.popleft()
        self._n_queued -= len(packet.stamps)
        yield from self._take_brain(self.timeline.take(packet.values, packet.stamps))

    def _take_brain(self, items: Iterator[Array | Gap | Jump]) -> Iterator[Aligned]:
        audio, sfreq = self.audio, self._layout.sfreq
        for item in items:
            if isinstance(item, Jump):
                self._report_jump(item.seconds)
                continue
            self._is_interrupted, self._outage = False, 0.0
            if audio is not None and audio.own is None:
                audio.append(item)
            if self.starts_at_once:
                self.starts_at_once = False
                yield from self._onset(Clocked.at_sample(self.timeline.clock, sfreq, 0), None)
            if isinstance(item, Gap):
                self.n_missing, self._last_gap = (
                    self.n_missing + item.n_samples,
                    item.n_samples / sfreq,
                )
                self._report_gap(self.signal_time - item.n_samples / sfreq, item.n_samples / sfreq)
            if self.trigger_channel is not None:
                yield from self._read_triggers(item)
            if self._markers:
                yield from self._due_markers()
            if audio is not None:
                yield from self._read_audio(audio)
            yield item
            self._check_rate()

    def _read_triggers(self, item: Array | Gap) -> Iterator[Onset]:
        if isinstance(item, Gap):
            self._triggers.skip(item.n_samples)
            return
        for sample, code in self._triggers.read(item[:, self.trigger_channel]):
            alignment = Clocked.at_sample(self.timeline.clock, self._layout.sfreq, sample)
            yield from self._cue(str(code), alignment)

    def _read_audio(self, audio: AudioChannel) -> Iterator[Onset]:
        clock, sfreq = self.timeline.clock, self._layout.sfreq
        while audio.beeps:
            sample = audio.beeps[0]
            if audio.own is None:
                alignment = Clocked.at_sample(clock, sfreq, sample)
            elif (stamp := audio.own.clock.line_for(sample).stamp_of(sample)) <= self.timeline.now:
                alignment = Clocked(clock, sfreq, float(stamp))
            else:
                break
            del audio.beeps[0]
            yield from self._onset(alignment, None)
        yield from audio.work(self.signal_time)

    def _due_markers(self) -> Iterator[Onset]:
        timeline = self.timeline
        if not timeline.n or timeline.is_holding or self._is_interrupted:
            return
        markers, self._markers, now = self._markers, [], timeline.now + 0.5 / timeline.sfreq
        for marker in markers:
            stamp = marker.stamp + timeline.shift
            if not now - HISTORY - self._last_gap < stamp < now + LONGEST_GAP:
                message = (
                    f'The marker "{marker.text}" is stamped {stamp - now:+.0f} s from the signal '
                    "and was ignored. Are the two on different clocks?"
                )
                self._tell("clock", seconds=round(stamp - now, 3), message=message)
            elif stamp > now:
                self._markers.append(marker)
            else:
                yield from self._cue(marker.text, Clocked(timeline.clock, timeline.sfreq, stamp))

    def _cue(self, text: str, alignment: Clocked) -> Iterator[Onset]:
        self._emit(Event("marker", signal_time=round(alignment.locate(0.0)[0], 6), text=text))
        if len(self.texts) < 100:
            self.texts.append(text)
        if text.startswith(UNDERRUN):
            self._pause(alignment.stamp, text.removeprefix(UNDERRUN))
        elif starts_trial(text, self._wiring, self._names):
            # A marker that is just the onset's own text tells nothing of what is heard.
            onset = self._wiring.onset or OWN_ONSET
            is_tagged = text.casefold().startswith((f"{onset.casefold()}/", f"{OWN_ONSET}/"))
            names_it = is_tagged or not is_onset(text, onset)
            yield from self._onset(alignment, self._names.find(text) if names_it else None)

    def _pause(self, stamp: float, text: str) -> None:
        try:
            seconds = float(text)
        except ValueError:
            return
        if self._current is not None and 0 < seconds < HISTORY:
            self._current.pause(stamp, seconds)
            self._tell("underrun", duration=seconds)

    def _onset(self, alignment: Clocked, heard: str | None) -> Iterator[Onset]:
        if self._current is not None and alignment.stamp < self._current.stamp + TWICE:
            if alignment.stamp < self._current.stamp - TWICE:
                self._warn("An onset was ignored: it lies before the one that came last.")
            return
        self._current, onset = alignment, Onset(alignment, heard)
        yield from self.audio.follow(onset, self.signal_time) if self.audio else [onset]

    def _report_gap(self, start: float, seconds: float) -> None:
        self._emit(Event("gap", signal_time=round(start, 6), duration=round(seconds, 6)))

    def _report_jump(self, seconds: float) -> None:
        if self._outage:
            self._report_gap(self.signal_time, self._outage)
            meaning = "The gap's true length is unknown, so a trial under way is out of step."
        else:
            meaning = "Markers are taken to be on the new clock."
        if self._outage or self.signal_time > self._last_jump + QUIET_BETWEEN_JUMPS:
            self._last_jump, way = self.signal_time, "back" if seconds < 0 else "ahead"
            message = f"The timestamps of {self._layout.what} jumped {way} by {abs(seconds):.3f} s."
            self._tell("clock", seconds=round(seconds, 6), message=f"{message} {meaning}")

    def _check_rate(self) -> None:
        true, declared = 1 / self.timeline.clock.line.period, self._layout.sfreq
        if abs(true / declared - 1) > PLAUSIBLE and not self._rate_is_doubted:
            self._rate_is_doubted = True
            self._warn(
                f"The timestamps of {self._layout.what} show {true:.1f} Hz, not the declared "
                f"{declared:g} Hz. The speech is taken to keep to the declared rate."
            )

    def _warn(self, message: str) -> None:
        self._tell("warning", message=message)

    def _tell(self, event: str, **fields: object) -> None:
        self._emit(Event(event, signal_time=round(self.signal_time, 6), **fields))


def starts_trial(text: str, wiring: Wiring, names: SpeechNames) -> bool:
    """Tell whether a marker is the onset asked for or, if none was, names the speech."""
    if is_onset(text, OWN_ONSET):
        return True
    if wiring.onset is not None:
        return is_onset(text, wiring.onset)
    return wiring.onset_from == "marker" and names.find(text) is not None


def trigger_channel(layout: Layout, wiring: Wiring) -> int | None:
    """Return the channel named for triggers or, if the onset is a code, the usual one."""
    if wiring.trigger_channel is not None:
        return channels.find_one(wiring.trigger_channel, layout.labels, layout.what)
    if wiring.onset is not None and code_of(wiring.onset) is not None:
        return layout.trigger_channel()
    return None
