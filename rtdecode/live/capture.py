"""A live run that takes in the streams without decoding, and watches for bad channels."""

import math
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from rtdecode.decoding.events import AnyEvent, Event, EventCallback, with_fields
from rtdecode.decoding.filters import BrainFilter
from rtdecode.dsp.resample import resample
from rtdecode.live.loop import RunLoop
from rtdecode.live.setup import picks_for, trainer_for
from rtdecode.models.base import DEFAULT_RATE
from rtdecode.models.model import Model
from rtdecode.options.reading import OnsetOptions
from rtdecode.options.running import DecodingOptions, OutputOptions, StreamOptions
from rtdecode.signals.channels import find_one
from rtdecode.signals.info import ChannelInfo
from rtdecode.signals.recording import Marker
from rtdecode.speech.stimuli import Stimuli
from rtdecode.stream.packets import AUDIO, BRAIN, Packet, Samples
from rtdecode.stream.recorder import Recorder, check_new_recording
from rtdecode.stream.source import LiveSource
from rtdecode.support.arrays import Array
from rtdecode.sync.aligner import Aligner
from rtdecode.sync.input_summary import InputSummary
from rtdecode.sync.microphones import MicrophoneWatch
from rtdecode.training.auto import OPENING, Auto


class ChannelWatch:
    """Detect bad channels among those that training would use, against others of their type.

    Attributes
    ----------
    model : Model
        A blank model, which has those channels.
    """

    def __init__(
        self,
        ch_info: ChannelInfo,
        audio_info: ChannelInfo | None,
        options: DecodingOptions,
        channels: Auto,
        emit: EventCallback,
    ) -> None:
        self._trainer = trainer_for(channels, ch_info, audio_info, options, None)
        self.model = self._trainer.first
        self._picks = picks_for(channels, ch_info, audio_info, options, None)
        self._emit = emit
        self._opening: list[Array] = []
        self._filter: BrainFilter | None = None

    def take(self, chunk: Array) -> None:
        """Take samples × the stream's channels."""
        samples = chunk.take(self._picks, axis=1)
        if self._filter is None:
            self._opening.append(samples)
            if sum(map(len, self._opening)) < OPENING * self.model.sfreq:
                return
            samples = np.concatenate(self._opening)
            self._filter = self._detecting(samples)
        self._filter.advance(self._filter.feed(samples))

    def _detecting(self, opening: Array) -> BrainFilter:
        at_model_rate = resample(opening, self.model.sfreq, self.model.rate)
        return BrainFilter(self._trainer.detecting_bad_channels(at_model_rate), 0.0, self._pass_on)

    def _pass_on(self, event: AnyEvent) -> None:
        if isinstance(event, Event) and event.event == "channel":
            self._emit(event)


class Capture(RunLoop):
    """Record the streams, if the `outputs` say so, and report gaps and losses as they happen.

    Attributes
    ----------
    seconds : float
        Of signal so far.
    n_markers : int
    settings : str or None
        Set this for the recording to keep the settings of a run.
    heading : Event or None
        Set this to a `start` event, for the consoles to say what the run is.
    """

    source: LiveSource

    def __init__(
        self, streams: StreamOptions, outputs: OutputOptions, duration: float | None
    ) -> None:
        if outputs.record is not None:
            check_new_recording(outputs.record)
        super().__init__(LiveSource(streams, has_duration=duration is not None), outputs)
        ch_info = self.source.ch_info
        onsets = OnsetOptions()
        self._aligner = Aligner(ch_info, None, onsets, Stimuli({}), {}, DEFAULT_RATE, self._emit)
        self._duration = math.inf if duration is None else duration
        self.seconds = 0.0
        self.n_markers = 0
        self.settings: str | None = None
        self.heading: Event | None = None
        self._watch: ChannelWatch | None = None
        self._watch_microphones: dict[str, Callable[[Array], None]] = {}  # by their stream's role

    def watch_channels(
        self, options: DecodingOptions, channels: Auto, stimuli: Stimuli | None = None
    ) -> None:
        """Turn on bad-channel detection for the channels that training would use.

        Call this before the start. Any microphones among the `stimuli` are watched too.
        """
        feeds = self.source.feeds
        audio_info = self.source.audio_info
        self._watch = ChannelWatch(feeds[BRAIN].ch_info, audio_info, options, channels, self._emit)
        if stimuli is not None and stimuli.microphones:
            microphones = list(stimuli.microphones)
            role = AUDIO if AUDIO in feeds else BRAIN
            ch_info = feeds[role].ch_info
            picks = [find_one(name, ch_info.labels, ch_info.what) for name in microphones]
            watch = MicrophoneWatch(microphones, ch_info.sfreq, self._emit_now, not stimuli)
            self._watch_microphones = {role: lambda values: watch.take(values[:, picks])}

    def _emit_now(self, event: Event) -> None:
        self._emit(with_fields(event, signal_time=round(self.seconds, 6)))

    def channel_map(self) -> tuple[Model | None, Array | None]:
        return None if self._watch is None else self._watch.model, None

    def _open(self, stack: ExitStack) -> None:
        path = self.outputs.record
        if path is not None:
            recorder = Recorder(path, self.source.feeds, self.emit, False, self.settings)
            self._record_with(recorder, stack)

    def _begin(self) -> None:
        if self.heading is not None:
            self._emit_status(self.heading)

    def _finish(self) -> InputSummary:
        list(self._aligner.finish())
        ch_info = self.source.ch_info
        timing = self._aligner.timing
        return InputSummary(
            n_channels=ch_info.n_channels,
            left_out={},
            n_markers=self.n_markers,
            n_onsets=None,
            seconds=self._aligner.signal_time,
            losses={"in gaps": timing.n_in_gaps / ch_info.sfreq},
        )

    def _take(self, packet: Packet) -> None:
        """Align the brain signal and the markers, only for the events that this gives."""
        if isinstance(packet, Samples) and packet.role in self._watch_microphones:
            self._watch_microphones[packet.role](packet.values)
        if isinstance(packet, Samples) and packet.role == AUDIO:
            return
        if isinstance(packet, Samples) and self._watch is not None:
            self._watch.take(packet.values)
        elif isinstance(packet, Marker):
            self.n_markers += 1
        elif isinstance(packet, Event):
            self._emit_now(packet)
        list(self._aligner.take(packet))
        self.seconds = self._aligner.signal_time

    def _status(self) -> Event:
        return Event("status", signal_time=self.seconds)

    @property
    def _is_done(self) -> bool:
        return self.seconds >= self._duration
