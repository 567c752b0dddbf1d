"""A live run that takes in the streams without decoding."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from rtdecode.align.account import Account
from rtdecode.align.aligner import Aligner
from rtdecode.align.microphones import MicrophoneWatch
from rtdecode.decoding.events import Event, WarningEvent, with_fields
from rtdecode.files.recording import Marker
from rtdecode.live.channel_watch import ChannelWatch
from rtdecode.live.loop import RunLoop
from rtdecode.models.auto import Auto
from rtdecode.models.base import DEFAULT_RATE
from rtdecode.models.model import Model
from rtdecode.options.reading import OnsetOptions
from rtdecode.options.running import DecodingOptions, OutputOptions, StreamOptions
from rtdecode.sensors.channels import find_one
from rtdecode.speech.stimuli import Stimuli
from rtdecode.stream.packets import AUDIO, BRAIN, Packet, Samples
from rtdecode.stream.recorder import Recorder, check_new_recording
from rtdecode.stream.source import LiveSource
from rtdecode.support.arrays import Array


class Capture(RunLoop):
    """Record the streams, if the `outputs` say so, and tell of gaps and losses as they happen.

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
        layout = self.source.layout
        onsets = OnsetOptions()
        self._aligner = Aligner(layout, None, onsets, Stimuli({}), {}, DEFAULT_RATE, self._emit)
        self._duration = math.inf if duration is None else duration
        self.seconds = 0.0
        self.n_markers = 0
        self.settings: str | None = None
        self.heading: Event | None = None
        self._watch: ChannelWatch | None = None
        self._watch_microphones: dict[str, Callable[[Array], None]] = {}  # by their stream's role

    def watch_channels(
        self, options: DecodingOptions, channels: Auto, microphones: Sequence[str] = ()
    ) -> None:
        """Before the start, ask to be told of faults in the channels that training would use."""
        feeds = self.source.feeds
        audio_layout = self.source.audio_layout
        self._watch = ChannelWatch(feeds[BRAIN].layout, audio_layout, options, channels, self._emit)
        if microphones:
            role = AUDIO if AUDIO in feeds else BRAIN
            layout = feeds[role].layout
            picks = [find_one(name, layout.labels, layout.what) for name in microphones]
            watch = MicrophoneWatch(microphones, layout.sfreq, self._warn)
            self._watch_microphones = {role: lambda values: watch.take(values[:, picks])}

    def _warn(self, message: str) -> None:
        self._emit(WarningEvent(signal_time=self.seconds, message=message))

    def channel_map(self) -> tuple[Model | None, Array | None]:
        return None if self._watch is None else self._watch.model, None

    def _open(self, stack: ExitStack) -> None:
        path = self.outputs.record
        if path is not None:
            recorder = Recorder(path, self.source.feeds, self.tell, False, self.settings)
            self._record_with(recorder, stack)

    def _begin(self) -> None:
        if self.heading is not None:
            self._emit_status(self.heading)

    def _finish(self) -> Account:
        list(self._aligner.finish())
        layout = self.source.layout
        timing = self._aligner.timing
        return Account(
            n_channels=layout.n_channels,
            left_out={},
            n_markers=self.n_markers,
            n_onsets=None,
            seconds=self._aligner.signal_time,
            losses={"in gaps": timing.n_in_gaps / layout.sfreq},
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
            self._emit(with_fields(packet, signal_time=round(self.seconds, 6)))
        list(self._aligner.take(packet))
        self.seconds = self._aligner.signal_time

    def _status(self) -> Event:
        return Event("status", signal_time=self.seconds)

    @property
    def _is_done(self) -> bool:
        return self.seconds >= self._duration
