"""Event extraction: one pass through the live aligner finds a recording's gaps, cuts and onsets."""

import math
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtdecode.decoding.events import AnyEvent
from rtdecode.decoding.onset import Onset
from rtdecode.io.file_source import packets
from rtdecode.models.base import DEFAULT_RATE
from rtdecode.options.reading import OnsetOptions
from rtdecode.signals.recording import BETWEEN_TRIALS, Marker, Recording, samples_by_reason
from rtdecode.signals.rows import Runs
from rtdecode.speech.scene import longest
from rtdecode.speech.stimuli import Stimuli
from rtdecode.stream.timeline import Gap
from rtdecode.support.arrays import Array
from rtdecode.support.metadata import Value
from rtdecode.sync.aligner import Aligned, Aligner
from rtdecode.sync.input_summary import InputSummary
from rtdecode.sync.marker_parser import (
    CueMarker,
    CutMarker,
    EndMarker,
    FinishMarker,
    MarkerParser,
    NoteMarker,
    OnsetMarker,
    ParsedMarker,
    Unused,
)
from rtdecode.sync.microphones import with_microphones
from rtdecode.sync.onsets import Cut, End

SAME_EVENT = 0.5  # seconds from an onset, within which a row is taken to be its own
SAME_MOMENT = 0.05  # seconds within which two rows describe one event
SHORTEST_TRIAL = 0.25  # seconds
LONGEST_PULSE = 1.0  # seconds up to which an event's duration may be just its trigger's

SETTLED_AFTER = 8.0  # seconds after which a moment's alignment is final
CHUNK = 1.0  # seconds of signal that the aligner is given at a time


class _Listed(NamedTuple):
    """One row of an event table, parsed as a marker."""

    time: float  # of the signal, at which any speech that it starts is heard
    parsed: ParsedMarker

    @property
    def marker(self) -> Marker:
        return self.parsed.marker

    @property
    def may_describe_speech(self) -> bool:
        if isinstance(self.parsed, NoteMarker):
            return self.parsed.reason not in (Unused.END_OR_RESPONSE, Unused.HOUSEKEEPING)
        return not isinstance(self.parsed, CutMarker | EndMarker | FinishMarker)


class EventListing:
    """Look up an onset's duration and metadata among the rows of an event table.

    Rows are matched to the onset by time, since a trigger or the sound may have given the onset.
    `durations` has the seconds of each known speech.
    """

    def __init__(
        self, recording: Recording, parser: MarkerParser, durations: Mapping[str, float]
    ) -> None:
        self._durations = durations
        self._rows: list[_Listed] = []
        if any(marker.metadata or marker.duration < math.inf for marker in recording.markers):
            origin = recording.signal.stamps_of(0, 1)[0] - parser.options.onset_delay
            rows = [_Listed(each.stamp - origin, parser.parse(each)) for each in recording.markers]
            self._rows = sorted(rows, key=lambda row: row.time)
        self._times = [row.time for row in self._rows]

    def described(self, onset: Onset) -> Onset:
        """Return an onset with its rows' duration and metadata, which wins over any other."""
        if not self._rows:
            return onset
        time, _ = onset.alignment.locate(0.0)
        metadata: dict[str, Value] = dict(onset.metadata)
        for row in (*self._naming(time), *self._own(time)):
            for column, value in row.marker.metadata.items():
                if value is not None or column not in metadata:
                    metadata[column] = value
        return onset._replace(metadata=metadata, stops_after=self._duration(onset, time))

    def _duration(self, onset: Onset, time: float) -> float:
        """Return the seconds that the sound of an onset is said to last, or infinity.

        Many tables give the length of the trigger's pulse, and not of the sound. A duration is
        taken for a pulse's if it is too short for a trial, or short and under half of its speech.
        """
        duration = max((row.marker.duration for row in self._own(time)), default=math.inf)
        possible = onset.possible_speech(self._durations).values()
        shortest = min((longest([speech], self._durations) for speech in possible), default=0.0)
        longest_pulse = max(min(LONGEST_PULSE, shortest / 2), SHORTEST_TRIAL)
        return math.inf if duration <= longest_pulse else duration

    def _own(self, time: float) -> list[_Listed]:
        """Return the rows that describe the onset at a signal time."""
        first = bisect_left(self._times, time - SAME_EVENT)
        near = self._rows[first : bisect_left(self._times, time + SAME_EVENT)]
        # Where a trigger or the sound gave the onset, any row near it may describe that speech.
        of_onsets = [row for row in near if isinstance(row.parsed, OnsetMarker)]
        rows = of_onsets or [row for row in near if row.may_describe_speech]
        nearest = min((abs(row.time - time) for row in rows), default=0.0)
        return [row for row in rows if abs(row.time - time) < nearest + SAME_MOMENT]

    def _naming(self, time: float) -> list[_Listed]:
        """Return the row that named an onset's speech beforehand, if one did."""
        for index in reversed(range(bisect_left(self._times, time - SAME_MOMENT))):
            row = self._rows[index]
            if isinstance(row.parsed, CueMarker | OnsetMarker):
                return [row] if isinstance(row.parsed, CueMarker) else []
        return []


@dataclass(eq=False)
class TimedOnset:
    """An onset, and the signal time of each whole second of its speech.

    The times are noted during the pass, since the clock keeps only its latest fits.
    """

    onset: Onset
    times: list[float] = field(default_factory=list)
    stops_at: float = math.inf  # the signal time at which a marker or a table ends its sound

    def extend(self, until: float) -> None:
        """Note further seconds, up to the first at or after the signal time `until`."""
        while not self.times or self.times[-1] < until:
            speech_time = float(len(self.times))
            signal_time, _ = self.onset.alignment.locate(speech_time)
            self.times.append(signal_time)


class EventExtraction:
    """Find a recording's onsets, cuts and gaps, by passing it through the live aligner.

    Parameters
    ----------
    recording : Recording
        The recording to extract events from.
    options : OnsetOptions
        How the start of the speech is marked.
    stimuli : Stimuli
        What the markers may name.
    envelopes : dict of str to array
        The stimuli's envelopes at the model's rate, to be found in the audio channel.
    counts_nan : bool
        Read the samples even if they are on disk, to count those that are NaN.

    Attributes
    ----------
    onsets : list of TimedOnset
        The onsets, in the order in which they began trials.
    cuts : list of float
        The signal times at which stretches were joined.
    runs : Runs
        Where the recorded samples lie on the timeline, which has `n_samples`.
    gaps : list of (int, int)
        The first sample and the length of each gap.
    markers : list of (float, str)
        The signal time and the text of each marker and trigger code.
    codes : list of str
        The codes on the trigger channel, if one is read.
    warnings : list of str
        The aligner's warnings, each once.
    durations : dict of str to float
        The seconds of each known speech.
    """

    def __init__(
        self,
        recording: Recording,
        options: OnsetOptions,
        stimuli: Stimuli,
        envelopes: dict[str, Array],
        counts_nan: bool = False,
    ) -> None:
        self.recording = recording
        self.onsets: list[TimedOnset] = []
        self.cuts: list[float] = []
        self.warnings: list[str] = []
        self.codes: list[str] = []
        self.gaps: list[tuple[int, int]] = []
        self.markers: list[tuple[float, str]] = []
        self._sound: list[Array] = []
        self._n_sound = 0  # samples at the model's rate
        self._n_nan = 0

        signal = recording.signal
        audio_info = recording.audio.ch_info if recording.audio else None
        of_sound = audio_info or signal.ch_info
        options, stimuli = with_microphones(options, stimuli, of_sound, self.warnings.append)
        rate = min(DEFAULT_RATE, signal.ch_info.sfreq)
        self.durations = {name: len(envelope) / rate for name, envelope in envelopes.items()}
        self.aligner = Aligner(
            signal.ch_info,
            audio_info,
            options,
            stimuli,
            self.durations,
            rate,
            self._take_event,
            warns_at_once=False,  # the caller sums up the warnings, and tries the trigger channel
        )
        self.tally = self.aligner.tally
        self.listing = EventListing(recording, self.aligner.parser, self.durations)
        audio = self.aligner.audio
        self._keeps_sound = audio is not None and bool(stimuli.microphones or not envelopes)
        if audio is not None and stimuli.microphones:
            audio.use_as_microphones(list(stimuli.microphones), are_all_the_speech=not stimuli)
        if audio is not None and envelopes and audio.has_other_channels:
            audio.listen_for(stimuli, list(envelopes.values()))
            audio.holds_every_onset = True

        is_in_memory = signal.stamps is not None
        self._counts_nan = counts_nan or is_in_memory
        self._brain_channels = signal.ch_info.brain_channels()
        if not (self.aligner.reserved or self._counts_nan):
            # Only the timestamps matter, so the samples stay on disk.
            blank = np.broadcast_to(np.float32(0), signal.samples.shape)
            recording = replace(recording, signal=replace(signal, samples=blank))
        self._go_through(recording)
        self.n_samples = self.aligner.timeline.n
        self.runs = Runs(self.gaps, signal.n_samples)

    @cached_property
    def sound(self) -> Array:
        """Samples × audio channels: their envelopes at the model's rate, if they are the speech."""
        return np.concatenate(self._sound)

    def input_summary(
        self, left_out: Mapping[int, str], seconds_used: float | None
    ) -> InputSummary:
        """Return the recording's input summary. `left_out` gives each unused channel's reason."""
        ch_info = self.recording.signal.ch_info
        timing = self.aligner.timing
        marked = samples_by_reason(self.recording.bad_spans, self.n_samples)
        n_between_trials = marked.pop(BETWEEN_TRIALS, 0)  # these are NaN too, but no loss
        n_nan = self._n_nan - n_between_trials if self._counts_nan else 0
        lost = {
            "in short holes (bridged)": timing.n_in_holes,
            "in gaps": timing.n_in_gaps,
            "of NaN": n_nan,
            **marked,
        }
        return InputSummary(
            n_channels=ch_info.n_channels,
            left_out=ch_info.named(left_out),
            n_markers=self.tally.n_markers,
            n_onsets=self.tally.n_onsets,
            unused_markers={str(why): texts for why, texts in self.tally.unused.items()},
            seconds=self.n_samples / ch_info.sfreq,
            seconds_used=seconds_used,
            losses={why: n_samples / ch_info.sfreq for why, n_samples in lost.items()},
            notes=list(self.recording.notes),
        )

    def _go_through(self, recording: Recording) -> None:
        aligner = self.aligner
        for packet in packets(recording, CHUNK):
            for item in aligner.take(packet):
                self._take_aligned(item)
            self._catch_up(aligner.signal_time - SETTLED_AFTER)
        for item in aligner.finish(is_whole=True):
            self._take_aligned(item)
        self._catch_up(aligner.signal_time)

    def _take_event(self, event: AnyEvent) -> None:
        if event.event in ("warning", "clock"):
            message = event.to_dict()["message"]
            if message not in self.warnings:  # an alarm is repeated for as long as it lasts
                self.warnings.append(message)
        elif event.event == "marker":
            channel = self.aligner.trigger_channel
            ch_info = self.recording.signal.ch_info
            marker = event.to_dict()
            self.markers.append((marker["signal_time"], marker["text"]))
            if channel is not None and marker.get("source") == ch_info.labels[channel]:
                self.codes.append(marker["text"])

    def _take_aligned(self, item: Aligned) -> None:
        if isinstance(item, Gap):
            self.gaps.append((self.aligner.timeline.n - item.n_samples, item.n_samples))
        elif isinstance(item, Cut):
            self.cuts.append(item.time)
        elif isinstance(item, Onset):
            if self.onsets:
                self.onsets[-1].extend(item.alignment.locate(0.0)[0])
            timed = TimedOnset(self.listing.described(item))
            timed.extend(-np.inf)  # just its start
            timed.stops_at = timed.times[0] + timed.onset.stops_after
            self.onsets.append(timed)
        elif isinstance(item, End):
            if self.onsets:
                self.onsets[-1].stops_at = min(self.onsets[-1].stops_at, item.time)
        elif self._counts_nan:
            self._count_nan(item)

    def _count_nan(self, chunk: Array) -> None:
        """Count the samples at which most of the brain's channels are not finite."""
        is_finite = np.isfinite(chunk)
        if not is_finite.all():
            finite_share = is_finite[:, self._brain_channels].mean(axis=1)
            self._n_nan += int(np.count_nonzero(finite_share < 0.5))

    def _catch_up(self, until: float) -> None:
        """Note the speech's times and the sound, up to signal time `until`."""
        if self.onsets:
            self.onsets[-1].extend(until)
        audio = self.aligner.audio
        if self._keeps_sound and audio is not None:
            stop = max(round(until * audio.sound.rate), self._n_sound)
            self._sound.append(audio.sound.read(self._n_sound, stop))
            self._n_sound = stop
