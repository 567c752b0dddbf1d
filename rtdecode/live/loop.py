"""The loop of every live run: from a source to a recorder and to consumers, on its own thread."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from rtdecode.align.account import Account
from rtdecode.decoding.events import AnyEvent, Event, EventCallback
from rtdecode.live.delivery import BackgroundDelivery
from rtdecode.live.ending import Ending
from rtdecode.live.log import to_json
from rtdecode.live.session import STATUS_EVERY, note_event
from rtdecode.models.model import Model
from rtdecode.options.running import OutputOptions, StreamOptions
from rtdecode.stream import discovery
from rtdecode.stream.fieldtrip.connection import SCHEME
from rtdecode.stream.packets import Packet
from rtdecode.stream.recorder import Recorder, check_new_recording
from rtdecode.stream.source import Source
from rtdecode.stream.stop_rule import StopRule
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

if TYPE_CHECKING:
    from rtdecode.console.board import Board

POLL = 0.1  # seconds; waits go in steps, as Windows would otherwise not see Ctrl-C


class _Consumer(NamedTuple):
    callback: EventCallback
    name: str
    wants_status: bool
    is_kept: bool


class RunLoop(ABC):
    """Take packets until the run ends. A subclass does the work, and calls `_connect` when ready.

    Attributes
    ----------
    source : Source
    is_over : bool
        Whether the loop has ended, and closed its outputs.
    ending : Ending or None
        What was kept and lost, once the run has ended.
    keeps_notes : bool
        Set this if a consumer keeps the operator's notes.
    """

    def __init__(self, streams: StreamOptions, outputs: OutputOptions, has_duration: bool) -> None:
        if outputs.record is not None:
            check_new_recording(outputs.record)
        self._streams = streams
        self._outputs = outputs
        self._stop_rule = StopRule(streams.patience, has_duration)
        self._executor = ThreadPoolExecutor(1, "rtdecode-work")
        # Looking for LSL streams takes a second, in which the subclass can prepare its work.
        is_lsl = not streams.stream.startswith(SCHEME)
        self._search = self._executor.submit(discovery.search) if is_lsl else None

        self._consumers: list[_Consumer] = []
        self._sinks: list[EventCallback] = []
        self._status_sinks: list[EventCallback] = []
        self._recorder: Recorder | None = None
        self._kept_deliveries: dict[str, BackgroundDelivery] = {}  # by their consumers' names
        self.ending: Ending | None = None
        self.keeps_notes = False
        self._is_served = False
        self.is_over = False
        self._error: BaseException | None = None
        self._has_opened = threading.Event()
        self._thread = threading.Thread(target=self._run, name="rtdecode-run", daemon=True)

    def add_consumer(
        self, callback: EventCallback, name: str, wants_status: bool = False, is_kept: bool = False
    ) -> None:
        """Before the start, add a callback that gets every event on a thread of its own.

        Its `name` begins any warning about it. If it `wants_status`, it gets those events too.
        If what it writes `is_kept`, as a log is, any event that it misses spoils the run's ending.
        """
        self._consumers.append(_Consumer(callback, name, wants_status, is_kept))

    @contextmanager
    def serve_console(self) -> Iterator["Board | None"]:
        """Serve the page, if one is wanted and not served yet, and yield its board.

        The run does so for as long as it lasts. Whoever needs it sooner or longer does so first.
        """
        web = self._outputs.web
        if web is None or self._is_served:
            yield None
            return
        from rtdecode.console.web import serving

        self._is_served = True
        keeps_notes = self.keeps_notes or self._outputs.record or self._outputs.publish
        with serving(web, *self._channel_map(), self.note if keeps_notes else None) as board:
            self.add_consumer(board, "The console", wants_status=True)
            yield board

    def add_sink(self, sink: EventCallback) -> None:
        """Add a callback that gets every event on the loop's thread, and so must be quick."""
        self._sinks.append(sink)

    def start(self) -> None:
        if self._thread.ident is not None:
            raise InputError("A Live runs once. Make another for a new run.")
        self._thread.start()
        self._has_opened.wait()
        self._raise_if_failed()

    def stop(self) -> None:
        self.source.end()

    def wait(self) -> None:
        while self._thread.is_alive():
            self._thread.join(POLL)
        self._raise_if_failed()

    def run(self) -> None:
        """Go on until the run ends. Whatever interrupts the wait, its outputs are closed."""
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

    @abstractmethod
    def _channel_map(self) -> tuple[Model | None, Array | None]:
        """Return the model whose channels the page maps, and their positions by the stream."""

    @abstractmethod
    def _open(self, stack: ExitStack) -> None:
        """Open the outputs, and have the `stack` close them."""

    @abstractmethod
    def _begin(self) -> None:
        """Announce the run."""

    @abstractmethod
    def _finish(self) -> Account:
        """Do what is left of the work, and return what became of the input."""

    @abstractmethod
    def _take(self, packet: Packet) -> None:
        """Take a packet, which has been recorded."""

    @abstractmethod
    def _status(self) -> Event:
        """Return what an operator watches."""

    @property
    @abstractmethod
    def _is_done(self) -> bool:
        """Whether the planned work is complete."""

    @property
    def _has_enough(self) -> bool:
        """Whether a stream that breaks off now has given the planned duration."""
        return self._is_done

    def _stamp_of(self, event: AnyEvent) -> float | None:
        """Return the timestamp with which an event is recorded; None stands for now."""
        return None

    def _connect(self) -> None:
        self.source = Source(self._streams, self._search)

    def _open_recorder(
        self, stack: ExitStack, path: Path, settings: str | None, starts_at_once: bool = False
    ) -> None:
        recorder = Recorder(path, self.source.feeds, self.tell, starts_at_once, settings)
        stack.callback(recorder.close)
        self._recorder = recorder
        self.add_sink(lambda event: recorder.write_event(to_json(event), self._stamp_of(event)))

    def _emit(self, event: AnyEvent) -> None:
        for sink in self._sinks:
            sink(event)

    def _emit_status(self, event: Event) -> None:
        for sink in self._status_sinks:
            sink(event)

    def _raise_if_failed(self) -> None:
        """Raise the error that ended the run, once."""
        error = self._error
        self._error = None
        if error is not None:
            raise error

    def _run(self) -> None:
        try:
            with ExitStack() as stack:
                stack.callback(self.source.close)
                stack.enter_context(self._executor)
                stack.enter_context(self.serve_console())
                self._open(stack)
                self._open_consumers(stack)
                self.source.start()
                self._begin()
                self._has_opened.set()
                try:
                    self._take_packets()
                except BaseException as error:
                    self._error = error
                self._end()
        except BaseException as error:
            self._error = self._error or error
        finally:
            self.is_over = True
            self._has_opened.set()

    def _end(self) -> None:
        account = self._finish()
        kept = None if self._recorder is None else self._recorder.secure()
        incomplete = [
            f"{name} is not whole. {delivery.trouble}"
            for name, delivery in self._kept_deliveries.items()
            if delivery.trouble is not None
        ]
        self.ending = Ending(account, kept, incomplete, self._error)
        self._error = self.ending.failure
        self._emit(Event("account", **self.ending.to_dict(), signal_time=round(account.seconds, 6)))

    def _open_consumers(self, stack: ExitStack) -> None:
        for consumer in self._consumers:
            delivery = BackgroundDelivery(consumer.callback, consumer.name, self.tell)
            stack.callback(delivery.close)
            self.add_sink(delivery)
            if consumer.wants_status:
                self._status_sinks.append(delivery)
            if consumer.is_kept:
                self._kept_deliveries[consumer.name] = delivery

    def _record_and_take(self, packet: Packet) -> None:
        if self._recorder is not None:
            self._recorder.write(packet)
        self._take(packet)

    def _take_packets(self) -> None:
        next_status = 0.0
        for packet in self.source.packets():  # None whenever nothing has come for a while
            if packet is not None:
                self._record_and_take(packet)
            if self._status_sinks and time.monotonic() >= next_status:
                next_status = time.monotonic() + STATUS_EVERY
                self._emit_status(self._status())
            if self._is_done or self._stop_rule.is_reached(packet, self._has_enough):
                return
