"""A short test of the rig: listen to the streams, and then judge each part."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rtdecode.decoding.events import AnyEvent
from rtdecode.io.event_extraction import EventExtraction
from rtdecode.lab.findings import (
    Finding,
    State,
    channel_findings,
    marker_findings,
    model_finding,
    read_envelopes,
    sound_finding,
    timing_findings,
)
from rtdecode.live.capture import Capture
from rtdecode.models.base import DEFAULT_RATE
from rtdecode.models.model import Model
from rtdecode.options.running import DecodingOptions, OutputOptions, StreamOptions
from rtdecode.signals.recording import Marker, Recording, Signal
from rtdecode.speech.stimuli import Stimuli, read_stimuli
from rtdecode.stream import lsl
from rtdecode.stream.fieldtrip.connection import SCHEME
from rtdecode.stream.packets import AUDIO, BRAIN, Packet, Samples
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

# The seconds to listen for, by default.
WITH_ONSETS = 30.0
WITHOUT_ONSETS = 15.0
SHORTEST = 2.0  # seconds of signal that can be judged
PATIENCE = 5.0  # seconds for a stream that falls silent
STREAM_TROUBLES = ("lost", "stall")


@dataclass(frozen=True)
class RigCheck:
    """A rig check and its inputs. `scope` is a sentence on where LSL looks for streams."""

    streams: StreamOptions
    options: DecodingOptions
    speech: Path | None
    model: Model | None
    scope: str

    def run(self, on_listening: Callable[[float], object]) -> list[Finding]:
        """Listen and return the findings. `on_listening` is first called with the seconds."""
        findings: list[Finding] = []
        recording = None
        try:
            streams = self._connected_streams(findings)
            has_markers = self._has_markers(streams)
            duration = self.options.duration or (WITH_ONSETS if has_markers else WITHOUT_ONSETS)
            capture = _InMemory(replace(streams, patience=PATIENCE), duration)
            on_listening(duration)
            recording = _listen(capture, findings)
        except InputError as error:
            remedy = "Start the amplifier's LSL program; `rtdecode streams` lists what is there."
            where = f" {self.scope}" if isinstance(error, lsl.NotFoundError) else ""
            findings.insert(0, Finding("Streams", State.BAD, f"{error}{where}", remedy))

        sfreq = DEFAULT_RATE if recording is None else recording.signal.ch_info.sfreq
        stimuli, envelopes, of_stimuli = self._stimuli(sfreq)
        if recording is not None:
            try:
                findings += self._of_recording(recording, stimuli, envelopes, has_markers)
            except InputError as error:  # such as a channel that is not there
                remedy = "Correct that in the study, or in the options."
                findings.append(Finding("Streams", State.BAD, str(error), remedy))
        return findings + of_stimuli

    def _has_markers(self, streams: StreamOptions) -> bool:
        has_triggers = self.options.trigger_channel is not None or self.options.onset is not None
        return bool(streams.markers or has_triggers or streams.stream.startswith(SCHEME))

    def _connected_streams(self, findings: list[Finding]) -> StreamOptions:
        """Wait for the brain's stream, and return the streams without those that are absent."""
        streams = self.streams
        if not streams.stream.startswith(SCHEME):
            lsl.find([streams.stream], streams.wait)
        if not (streams.markers or streams.audio_stream):
            return streams
        present = lsl.search()
        if streams.markers and not lsl.matching(present, streams.markers):
            text = f'"{streams.markers}" is not there yet.'
            findings.append(Finding("Streams", State.UNTESTED, text))
            streams = replace(streams, markers=None)
        if streams.audio_stream and not lsl.matching(present, streams.audio_stream):
            text = f'"{streams.audio_stream}" is not there yet.'
            findings.append(Finding("Streams", State.UNTESTED, text))
            streams = replace(streams, audio_stream=None)
        return streams

    def _stimuli(self, sfreq: float) -> tuple[Stimuli, dict[str, Array], list[Finding]]:
        table = self.options.stimulus_table
        if self.speech is None and table is None:
            finding = Finding("Stimuli", State.UNTESTED, "None were given.", "Give --speech.")
            return Stimuli({}), {}, [finding]
        try:
            stimuli = read_stimuli(self.speech, table, self.options.audio_channels).at_rate(sfreq)
            return stimuli, *read_envelopes(stimuli, sfreq)
        except InputError as error:
            return Stimuli({}), {}, [Finding("Stimuli", State.BAD, str(error))]

    def _of_recording(
        self, recording: Recording, stimuli: Stimuli, envelopes: dict[str, Array], has_markers: bool
    ) -> Iterator[Finding]:
        options = self.options
        if self.streams.audio_stream and recording.audio is None:
            options = replace(options, audio_channels=(), onset_from="marker")
        extraction = EventExtraction(recording, options, stimuli, envelopes)
        yield from timing_findings(extraction)
        for message in dict.fromkeys(extraction.warnings):
            yield Finding("Timing", State.DOUBTFUL, message)
        yield from channel_findings(extraction)
        plain = replace(options, stimulus_table=None, duration=None)
        yield model_finding(self.model, recording, plain)
        yield from marker_findings(extraction, has_markers)
        yield sound_finding(extraction)


class _InMemory(Capture):
    """A capture that keeps what comes, and writes no file."""

    def __init__(self, streams: StreamOptions, duration: float) -> None:
        super().__init__(streams, OutputOptions(), duration)
        self._samples: list[Samples] = []
        self._markers: list[Marker] = []

    def recording(self) -> Recording:
        ch_info = self.source.feeds[BRAIN].ch_info
        brain = self._signal(BRAIN)
        if brain is None:
            raise InputError(f"{ch_info.what} is there, but has sent no samples.")
        return Recording(Path(ch_info.name), brain, tuple(self._markers), self._signal(AUDIO))

    def _signal(self, role: str) -> Signal | None:
        packets = [packet for packet in self._samples if packet.role == role]
        if not packets:
            return None
        values = np.concatenate([packet.values for packet in packets])
        stamps = np.concatenate([packet.stamps for packet in packets])
        return Signal(self.source.feeds[role].ch_info, values, stamps)

    def _take(self, packet: Packet) -> None:
        if isinstance(packet, Samples):  # whose arrays the source will reuse
            self._samples.append(Samples(packet.role, packet.values.copy(), packet.stamps.copy()))
        elif isinstance(packet, Marker):
            self._markers.append(packet)
        super()._take(packet)


def _listen(capture: _InMemory, findings: list[Finding]) -> Recording:
    """Run the capture and return its recording. Add the findings on the streams to `findings`."""
    events: list[AnyEvent] = []
    capture.add_sink(events.append)
    capture.run()
    recording = capture.recording()
    ch_info = recording.signal.ch_info
    if capture.seconds < SHORTEST:
        raise InputError(f"{ch_info.what} sent only {capture.seconds:.1f} s, too little to judge.")
    text = f'"{ch_info.name}" has {ch_info.n_channels} channels at {ch_info.sfreq:g} Hz.'
    findings.insert(0, Finding("Streams", State.GOOD, text))

    emitted = [event.to_dict() for event in events]
    interrupted = {fields["stream"] for fields in emitted if fields["event"] in STREAM_TROUBLES}
    for name in sorted(interrupted):
        remedy = "Check its program, its computer's power saving, and the network's cables."
        findings.append(Finding("Streams", State.BAD, f'"{name}" broke off.', remedy))
    for fields in emitted:
        if fields["event"] == "clock" and "stream" in fields:  # event extraction finds the others
            remedy = "Let its program stamp by LSL's local_clock."
            findings.append(Finding("Timing", State.DOUBTFUL, fields["message"], remedy))
    return recording
