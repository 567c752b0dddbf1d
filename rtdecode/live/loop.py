"""The loop of every run, live or from a file, and the summary of how it ended."""

import threading
import time
from abc import ABC, abstractmethod
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from rtdecode.decoding.events import AccountEvent, AnyEvent, Event, EventCallback, NoteEvent
from rtdecode.decoding.selections import BlockFigures, SelectionTally
from rtdecode.live.sinks import BackgroundDelivery, to_json
from rtdecode.models.model import Model
from rtdecode.options.running import OutputOptions
from rtdecode.stream.packets import Packet, Source
from rtdecode.stream.recorder import Kept, Recorder
from rtdecode.support.arrays import Array
from rtdecode.support.clock import wall_clock
from rtdecode.support.display import labelled
from rtdecode.support.errors import InputError, message_of
from rtdecode.sync.input_summary import InputSummary

STATUS_EVERY = 0.2  # seconds
POLL = 0.1  # seconds; waits go in steps, as Windows would otherwise not see Ctrl-C


class IncompleteOutputError(InputError):
    """The run went to its end, but its recording or log is incomplete, or saved elsewhere."""


@dataclass(frozen=True)
class Ending:
    """What was kept of a run, and what was lost.

    Attributes
    ----------
    input_summary : InputSummary
        Of what came in.
    kept : Kept or None
        The recording, if there is one.
    incomplete : list of str
        A sentence on each other output that lacks something.
    error : BaseException or None
        What ended the run, if that was not planned.
    blocks : list of BlockFigures
        Of its selections.
    """

    input_summary: InputSummary
    kept: Kept | None
    incomplete: list[str]
    error: BaseException | None
    blocks: list[BlockFigures] = field(default_factory=list)

    @property
    def problems(self) -> list[str]:
        """A sentence on each output that is not as it was asked for."""
        kept = self.kept
        if kept is None or (kept.is_whole and kept.path == kept.intended):
            return self.incomplete
        return [_about_recording(kept), *self.incomplete]

    @property
    def failure(self) -> BaseException | None:
        """What to raise, so that the exit status is 0 only if all is well."""
        if self.error is None and self.problems:
            return IncompleteOutputError(" ".join(self.problems))
        return self.error

    def event(self) -> AccountEvent:
        """Return the run's last event."""
        kept = self.kept
        input_summary = self.input_summary
        outputs = [labelled("Output", sentence) for sentence in self.incomplete]
        if kept is not None:
            input_summary = replace(
                input_summary, losses={**input_summary.losses, "not recorded": kept.seconds_missing}
            )
            outputs.insert(0, labelled("Recording", _about_recording(kept)))
        fields = input_summary.to_dict()
        fields["lines"] += outputs
        return AccountEvent(
            **fields,
            recording=None if kept is None else str(kept.path),
            is_whole=None if kept is None else kept.is_whole,
            error=None if self.failure is None else message_of(self.failure),
            blocks=self.blocks or None,
            signal_time=input_summary.seconds,
        )


def _about_recording(kept: Kept) -> str:
    if kept.is_whole and kept.path == kept.intended:
        return f'"{kept.path}" holds all that came.'
    not_whole = f'"{kept.intended}" is not whole, as its disk was full or too slow.'
    lacks = f"lacks {kept.seconds_missing:.1f} s of the signal, with their markers and events"
    if kept.path == kept.intended:
        return f"{not_whole} It {lacks}, for which there was no other place."
    if kept.is_whole:
        return f'{not_whole} All of it was saved as "{kept.path}".'
    return f'{not_whole} More was saved as "{kept.path}", which still {lacks}.'


class _Consumer(NamedTuple):
    callback: EventCallback
    name: str
    wants_status: bool
    is_kept: bool


class RunLoop(ABC):
    """Take packets from a source until the run ends. A subclass does the work on them.

    A live source cannot wait. So its loop has a thread of its own, and so has each consumer. A
    recording can wait, so its consumers are called in turn and miss nothing.

    Attributes
    ----------
    source : Source
    outputs : OutputOptions
    is_over : bool
        Whether the loop has ended, and closed its outputs.
    ending : Ending or None
        What was kept and lost, once the run has ended.
    keeps_notes : bool
        Whether anything keeps the operator's notes. Set this if a consumer does.
    """

    def __init__(self, source: Source, outputs: OutputOptions) -> None:
        self.source = source
        self.outputs = outputs
        self._consumers: list[_Consumer] = []
        self._selections = SelectionTally()
        self._sinks: list[EventCallback] = [self._selections.take]
        self._status_sinks: list[EventCallback] = []
        self._recorder: Recorder | None = None
        self._kept_deliveries: dict[str, BackgroundDelivery] = {}  # by their consumers' names
        self.ending: Ending | None = None
        self.keeps_notes = outputs.record is not None
        self.is_over = False
        self._error: BaseException | None = None
        self._has_opened = threading.Event()
        self._thread = threading.Thread(target=self._run, name="rtdecode-run", daemon=True)

    def add_consumer(
        self, callback: EventCallback, name: str, wants_status: bool = False, is_kept: bool = False
    ) -> None:
        """Before the start, add a callback that gets every event.

        Its `name` begins any warning about it. If it `wants_status`, it gets those events too.
        If what it writes `is_kept`, as a log is, any event that it misses spoils the run's ending.
        """
        self._consumers.append(_Consumer(callback, name, wants_status, is_kept))

    def add_sink(self, sink: EventCallback) -> None:
        """Add a callback that gets every event on the loop's thread, and so must be quick."""
        self._sinks.append(sink)

    def start(self) -> None:
        """Start the loop on its own thread, and return once its outputs are open."""
        if self._thread.ident is not None:
            raise InputError("A Live runs once. Make another for a new run.")
        self._thread.start()
        self._has_opened.wait()
        self._raise_if_failed()

    def stop(self) -> None:
        """Ask the source to end, without waiting for that."""
        self.source.end()

    def wait(self) -> None:
        """Wait for the loop's thread to end, and raise any error that ended it."""
        while self._thread.is_alive():
            self._thread.join(POLL)
        self._raise_if_failed()

    def run(self) -> None:
        """Go on until the run ends. Whatever interrupts the wait, its outputs are closed."""
        if not self.source.is_live:
            self._run()
            self._raise_if_failed()
            return
        self.start()
        try:
            self.wait()
        finally:
            self.stop()
            self.wait()

    def emit(self, event: Event) -> None:
        """Put an event into the run, from any thread."""
        self.source.add(event)

    def note(self, text: str) -> None:
        """Put an operator's note into the run, with the time by the wall clock."""
        self.emit(NoteEvent(text=text, clock=wall_clock()))

    @abstractmethod
    def channel_map(self) -> tuple[Model | None, Array | None]:
        """Return the model whose channels the console maps, and the stream's positions for them."""

    def _open(self, stack: ExitStack) -> None:  # noqa: B027 (a run may have none)
        """Open the outputs, and have the `stack` close them."""

    @abstractmethod
    def _begin(self) -> None:
        """Announce the run."""

    @abstractmethod
    def _finish(self) -> InputSummary:
        """Do what is left of the work, and return the input summary."""

    @abstractmethod
    def _take(self, packet: Packet) -> None:
        """Take a packet, which has been recorded."""

    @abstractmethod
    def _status(self) -> Event:
        """Return the `status` event, which an operator watches."""

    @property
    @abstractmethod
    def _is_done(self) -> bool:
        """Whether the planned work is complete."""

    def _has_enough(self) -> bool:
        """Return whether a stream that breaks off now has given the planned duration."""
        return self._is_done

    def _stamp_of(self, event: AnyEvent) -> float | None:
        """Return the timestamp with which an event is recorded; None stands for now."""
        return None

    def _record_with(self, recorder: Recorder, stack: ExitStack) -> None:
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
        input_summary = self._finish()
        kept = None if self._recorder is None else self._recorder.secure()
        incomplete = [
            f"{name} is not whole. {delivery.trouble}"
            for name, delivery in self._kept_deliveries.items()
            if delivery.trouble is not None
        ]
        blocks = self._selections.figures()
        self.ending = Ending(input_summary, kept, incomplete, self._error, blocks)
        self._error = self.ending.failure
        self._emit(self.ending.event())

    def _open_consumers(self, stack: ExitStack) -> None:
        for consumer in self._consumers:
            sink = consumer.callback
            if self.source.is_live:
                sink = delivery = BackgroundDelivery(consumer.callback, consumer.name, self.emit)
                stack.callback(delivery.close)
                if consumer.is_kept:
                    self._kept_deliveries[consumer.name] = delivery
            self.add_sink(sink)
            if consumer.wants_status:
                self._status_sinks.append(sink)

    def _record_and_take(self, packet: Packet) -> None:
        if self._recorder is not None:
            self._recorder.write(packet)
        self._take(packet)

    def _take_packets(self) -> None:
        next_status = 0.0
        for packet in self.source.packets(self._has_enough):
            if packet is not None:
                self._record_and_take(packet)
            if self._status_sinks and time.monotonic() >= next_status:
                next_status = time.monotonic() + STATUS_EVERY
                self._emit_status(self._status())
            if self._is_done:
                return
