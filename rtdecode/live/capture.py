"""Taking in the streams without decoding."""

import math
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from rtdecode.align.aligner import Aligner
from rtdecode.align.options import OnsetOptions
from rtdecode.decoding.events import AnyEvent, Event, EventCallback
from rtdecode.live.delivery import BackgroundDelivery
from rtdecode.live.log import to_json
from rtdecode.live.options import StreamOptions
from rtdecode.models.model import DEFAULT_RATE
from rtdecode.speech.stimuli import Stimuli
from rtdecode.stream.packets import AUDIO, BRAIN, Marker, Packet, Samples
from rtdecode.stream.recorder import Recorder, check_new_recording
from rtdecode.stream.source import Source
from rtdecode.stream.stop_rule import StopRule


class Capture:
    """Write the streams to XDF, if there is a `path`, and tell of gaps and losses as they happen.

    Attributes
    ----------
    source : Source
    seconds : float
        Of signal so far.
    n_markers : int
    settings : str or None
        Set this for the recording to keep the settings of a run.
    """

    def __init__(self, path: Path | None, streams: StreamOptions, duration: float | None) -> None:
        if path is not None:
            check_new_recording(path)
        self._path = path
        self._duration = math.inf if duration is None else duration
        self._stop_rule = StopRule(streams.patience, has_duration=duration is not None)
        self.source = Source(
            streams.stream,
            streams.markers,
            streams.audio_stream,
            streams.audio_device,
            streams.wait,
        )
        self._is_stopped = False
        self.seconds = 0.0
        self.n_markers = 0
        self.settings: str | None = None

    def stop(self) -> None:
        self._is_stopped = True

    def tell(self, event: Event) -> None:
        """Put an event into the recording and on the screen, from any thread."""
        self.source.inbox.put(event)

    def run(self, show: EventCallback, keep: Callable[[Packet], object] | None = None) -> None:
        """Go on until `stop` or the duration. `keep` gets every packet, after the recording."""
        source = self.source
        with ExitStack() as stack:
            stack.callback(source.close)
            terminal = BackgroundDelivery(show, "The terminal", self.tell)
            stack.callback(terminal.close)
            recorder = None
            if self._path is not None:
                recorder = Recorder(self._path, source.feeds, self.tell, settings=self.settings)
                stack.enter_context(closing(recorder))

            def emit(event: AnyEvent) -> None:
                if recorder is not None:
                    recorder.write_event(to_json(event))
                terminal(event)

            layout = source.feeds[BRAIN].layout
            aligner = Aligner(layout, None, OnsetOptions(), Stimuli({}), {}, DEFAULT_RATE, emit)
            source.start()
            for packet in source.packets():
                if packet is not None:
                    if recorder is not None:
                        recorder.write(packet)
                    if keep is not None:
                        keep(packet)
                    self._watch(packet, aligner, emit)
                if self._is_stopped or self.seconds >= self._duration:
                    return
                if self._stop_rule.is_reached(packet, has_enough=False):
                    return

    def _watch(self, packet: Packet, aligner: Aligner, emit: EventCallback) -> None:
        """Align the brain signal and the markers, only for the events that this gives."""
        if isinstance(packet, Samples) and packet.role == AUDIO:
            return
        if isinstance(packet, Marker):
            self.n_markers += 1
        elif isinstance(packet, Event):
            emit(Event(**packet.to_dict(), signal_time=round(self.seconds, 6)))
        list(aligner.take(packet))
        self.seconds = aligner.signal_time
