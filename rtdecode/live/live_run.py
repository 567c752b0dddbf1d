"""A live run: a source, a session and the sinks, on a thread of their own."""

import math
import threading
import time
from collections import deque
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from typing import NamedTuple

from rtdecode.decoding.candidates import SpeechSource
from rtdecode.decoding.events import AnyEvent, Event, EventCallback
from rtdecode.live.delivery import FREQUENT, BackgroundDelivery
from rtdecode.live.log import to_json
from rtdecode.live.options import DecodingOptions, OutputOptions, StreamOptions
from rtdecode.live.pending_events import PendingEvents
from rtdecode.live.publisher import Publisher
from rtdecode.live.run_settings import describe_run
from rtdecode.live.session import STATUS_EVERY, Session, note_event
from rtdecode.live.warm_up import warm_up
from rtdecode.models.model import Model
from rtdecode.speech.stimuli import Offered
from rtdecode.stream import discovery
from rtdecode.stream.fieldtrip.connection import SCHEME
from rtdecode.stream.liblsl import local_clock
from rtdecode.stream.markers import OWN_ONSET
from rtdecode.stream.packets import AUDIO, BRAIN, Marker
from rtdecode.stream.recorder import Recorder, check_new_recording
from rtdecode.stream.source import Source
from rtdecode.stream.stop_rule import StopRule
from rtdecode.support.errors import InputError, first_few

POLL = 0.1  # seconds; waits go in steps, as Windows would otherwise not see Ctrl-C
N_LATENCIES = 20  # decisions whose median latency is shown
LINGER = 0.2  # seconds for the last results to leave the outlets


class _Consumer(NamedTuple):
    callback: EventCallback
    name: str
    wants_status: bool


class LiveRun:
    """What `Live` and the commands drive. It finds its streams at once, and decodes once started.

    Attributes
    ----------
    session : Session
    source : Source
    """

    def __init__(
        self,
        model: Model,
        candidates: Offered | SpeechSource | None,
        streams: StreamOptions,
        options: DecodingOptions,
        outputs: OutputOptions,
    ) -> None:
        if outputs.record is not None:
            check_new_recording(outputs.record)
        self._outputs = outputs
        self._stop_rule = StopRule(streams.patience, has_duration=options.duration is not None)
        self._executor = ThreadPoolExecutor(1, "rtdecode-work")
        # Looking for LSL streams takes a second, in which the candidates are prepared.
        is_lsl = not streams.stream.startswith(SCHEME)
        search = self._executor.submit(discovery.search) if is_lsl else None
        self.session = Session(model, candidates, options, self._emit, self._executor)
        self.source = Source(
            streams.stream,
            streams.markers,
            streams.audio_stream,
            streams.audio_device,
            streams.wait,
            search,
        )
        feeds = self.source.feeds
        audio_layout = feeds[AUDIO].layout if AUDIO in feeds else None
        uses_own_markers = self.source.has_own_markers and options.names_the_onset
        has_markers = bool(streams.markers) or uses_own_markers
        self.session.connect(feeds[BRAIN].layout, audio_layout, has_markers)
        warm_up(self.session)

        self._consumers: list[_Consumer] = []
        self._sinks: list[EventCallback] = []
        self._status_sinks: list[EventCallback] = []
        self._recorder: Recorder | None = None
        self._pending = PendingEvents(len(self.session.engine.names))
        self._has_news = threading.Condition()
        self._latencies: deque[float] = deque(maxlen=N_LATENCIES)
        self._is_stopped = False
        self._is_over = False
        self._error: BaseException | None = None
        self._has_opened = threading.Event()
        self._thread = threading.Thread(target=self._run, name="rtdecode-decode", daemon=True)

    def add_consumer(self, callback: EventCallback, name: str, wants_status: bool = False) -> None:
        """Before the start, add a callback that gets every event on a thread of its own.

        Its `name` begins any warning about it. If it `wants_status`, it gets those events too.
        """
        self._consumers.append(_Consumer(callback, name, wants_status))

    def add_sink(self, sink: EventCallback) -> None:
        """Add a callback that gets every event on the decoding thread, and so must be quick."""
        self._sinks.append(sink)

    def start(self) -> None:
        if self._thread.ident is not None:
            raise InputError("A Live runs once. Make another for a new run.")
        self._thread.start()
        self._has_opened.wait()
        self._raise_if_failed()

    def stop(self) -> None:
        self._is_stopped = True

    def wait(self) -> None:
        while self._thread.is_alive():
            self._thread.join(POLL)
        self._raise_if_failed()

    def run(self) -> None:
        """Decode until the run ends. Whatever interrupts the wait, its outputs are closed."""
        self.start()
        try:
            self.wait()
        finally:
            self.stop()
            self.wait()

    def tell(self, event: Event) -> None:
        """Put an event into the run, from any thread."""
        self.source.inbox.put(event)

    def note(self, text: str) -> None:
        self.tell(note_event(text))

    def start_trial(self, heard: str | None, at: float | None) -> None:
        names = self.session.engine.names
        rules = self.session.aligner.cues.rules
        if heard is not None and rules.has_table:
            if rules.names.find(str(heard)) is None:
                raise InputError(f'"{heard}" is not among the markers: {rules.names}.')
        elif heard is not None and heard not in names:
            raise InputError(f'"{heard}" is not among the candidates: {first_few(names)}.')
        with self._has_news:
            self._pending.clear()
        text = OWN_ONSET if heard is None else f"{OWN_ONSET}/{heard}"
        stamp = self.source.feeds[BRAIN].stamp_at(local_clock() if at is None else at)
        self.source.inbox.put(Marker(text, stamp))

    def wait_for(self, kinds: Collection[str], timeout: float | None) -> AnyEvent | None:
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        with self._has_news:
            while True:
                event = self._pending.take(kinds)
                if event is not None:
                    return event
                remaining = deadline - time.monotonic()
                if self._is_over or remaining <= 0:
                    self._raise_if_failed()
                    return None
                self._has_news.wait(min(remaining, POLL))

    def _raise_if_failed(self) -> None:
        """Raise the error that ended the run, once."""
        error = self._error
        self._error = None
        if error is not None:
            raise error

    def _emit(self, event: AnyEvent) -> None:
        for sink in self._sinks:
            sink(event)
        if event.event in FREQUENT:
            self._latencies.append(time.perf_counter() - self.source.arrival)
        with self._has_news:
            self._pending.append(event)
            self._has_news.notify_all()

    def _run(self) -> None:
        try:
            with ExitStack() as stack:
                self._open(stack)
                self._has_opened.set()
                stack.callback(self.session.finish)
                self._decode()
        except BaseException as error:
            self._error = error
        finally:
            self._is_over = True
            self._has_opened.set()

    def _open(self, stack: ExitStack) -> None:
        stack.callback(self.source.close)
        stack.enter_context(self._executor)
        outputs = self._outputs
        if outputs.web is not None:
            self._open_console(outputs.web, stack)
        if outputs.publish is not None:
            self._open_publisher(outputs.publish, stack)
        if outputs.record is not None:
            self._open_recorder(outputs.record, stack)
        for consumer in self._consumers:
            delivery = BackgroundDelivery(consumer.callback, consumer.name, self.tell)
            stack.callback(delivery.close)
            self.add_sink(delivery)
            if consumer.wants_status:
                self._status_sinks.append(delivery)
        self.source.start()
        self.session.announce()

    def _open_console(self, address: int | str, stack: ExitStack) -> None:
        from rtdecode.console.web import serving

        session = self.session
        board = serving(address, session.model, session.montage.positions, self.note)
        self.add_consumer(stack.enter_context(board), "The console", wants_status=True)

    def _open_publisher(self, name: str, stack: ExitStack) -> None:
        session = self.session
        publisher = Publisher(name, session.model, session.engine.names, session.stamp_of)
        session.engine.track.on_variates = publisher.variates
        self.add_sink(publisher)
        stack.callback(time.sleep, LINGER)

    def _open_recorder(self, path: Path, stack: ExitStack) -> None:
        session = self.session
        settings = describe_run(session.options, session.stimuli, path)
        starts_at_once = session.aligner.starts_at_once
        recorder = Recorder(path, self.source.feeds, self.tell, starts_at_once, settings)
        stack.callback(recorder.close)
        self._recorder = recorder

        def record(event: AnyEvent) -> None:
            stamp = session.stamp_of(event.signal_time) if session.aligner.timeline.n else None
            recorder.write_event(to_json(event), stamp)

        self.add_sink(record)

    def _decode(self) -> None:
        session = self.session
        next_status = 0.0
        for packet in self.source.packets():  # None whenever nothing has come for a while
            if packet is not None:
                if self._recorder is not None:
                    self._recorder.write(packet)
                session.take(packet)
            if self._status_sinks and time.monotonic() >= next_status:
                next_status = time.monotonic() + STATUS_EVERY
                self._send_status()
            if self._is_stopped or session.is_done:
                return
            if self._stop_rule.is_reached(packet, session.has_enough):
                return

    def _send_status(self) -> None:
        latency = median(self._latencies) if self._latencies else None
        status = self.session.status(self.source.feeds[BRAIN].ring.fill, latency)
        for sink in self._status_sinks:
            sink(status)
