"""The live source: the feeds of a run, merged into one sequence of packets."""

import math
import time
from collections.abc import Callable, Iterator
from queue import Empty, SimpleQueue

from rtdecode.decoding.events import (
    CompleteEvent,
    Event,
)
from rtdecode.options.running import StreamOptions
from rtdecode.signals.recording import Marker
from rtdecode.stream import lsl
from rtdecode.stream.feed import (
    LAST_PACKETS_WAIT,
    NEXT_REPLAY_WAIT,
    POLL,
    Feed,
    Inbox,
    Lost,
    Written,
)
from rtdecode.stream.fieldtrip.connection import SCHEME
from rtdecode.stream.fieldtrip.feed import FieldTripFeed
from rtdecode.stream.lsl import LslFeed
from rtdecode.stream.packets import AUDIO, BRAIN, MARKERS, Packet, Samples, Source, is_sound_of_play
from rtdecode.stream.soundcard import InputFeed
from rtdecode.support.errors import InputError

RETRY_EVERY = 0.3  # seconds between tries to reach a FieldTrip buffer


class LiveSource(Source):
    """The streams of a run. They are found and described at once, and flow after `start`.

    Parameters
    ----------
    streams : StreamOptions
    has_duration : bool
        Whether the user asked for a certain length of signal.
    begun : Future, optional
        A `lsl.search` that is under way.

    Attributes
    ----------
    feeds : dict of str to Feed
        By their roles.
    has_own_markers : bool
        Whether the brain signal comes with events, as a FieldTrip buffer's does.
    arrival : float
        When the latest packet of samples came, by time.perf_counter.
    """

    is_live = True

    def __init__(
        self, streams: StreamOptions, has_duration: bool, begun: lsl.Search | None = None
    ) -> None:
        self.has_own_markers = streams.stream.startswith(SCHEME)
        names = {
            BRAIN: None if self.has_own_markers else streams.stream,
            AUDIO: streams.audio_stream,
            MARKERS: streams.markers,
        }
        wanted = {role: name for role, name in names.items() if name is not None}
        self.feeds: dict[str, Feed] = {}
        if streams.audio_device is not None:
            self.feeds[AUDIO] = InputFeed(streams.audio_device)
        found = lsl.find(list(wanted.values()), streams.wait, begun) if wanted else []
        # The brain comes last, since a replay starts when that stream has a consumer.
        infos = dict(zip(wanted, found, strict=True))
        for role in reversed(wanted):
            self.feeds[role] = LslFeed(role, wanted[role], infos[role])
        if self.has_own_markers:
            self.feeds[BRAIN] = _reach_buffer(streams.stream, bool(self.feeds), streams.wait)
        self._inbox: Inbox = SimpleQueue()
        self.arrival = 0.0
        self.ch_info = self.feeds[BRAIN].ch_info
        self.audio_info = self.feeds[AUDIO].ch_info if AUDIO in self.feeds else None
        self._stop_rule = StopRule(streams.patience, has_duration)

    def start(self) -> None:
        for feed in self.feeds.values():
            feed.start(self._inbox)

    def add(self, packet: Marker | Event) -> None:
        self._inbox.put(packet)

    def end(self) -> None:
        self._inbox.put(None)

    def packets(self, has_enough: Callable[[], bool]) -> Iterator[Packet | None]:
        for packet in self._arriving():
            yield packet
            if self._stop_rule.is_reached(packet, has_enough()):
                return

    def _arriving(self) -> Iterator[Packet | None]:
        while True:
            try:
                item = self._inbox.get(timeout=POLL)
            except Empty:
                yield None
                continue
            if item is None:
                return
            if isinstance(item, Written):
                self.arrival = item.arrival
                ring = item.feed.ring
                while ring.n_read < item.until:
                    values, stamps = ring.unread(item.until)
                    yield Samples(item.feed.role, values, stamps)
                    ring.n_read += len(stamps)
            elif isinstance(item, Exception):
                raise item
            elif isinstance(item, Event) and self._ends_the_played_sound(item):
                yield CompleteEvent(stream=item.stream, role=AUDIO)
            else:
                yield item

    def _ends_the_played_sound(self, event: Event) -> bool:
        """Return whether an audio stream is gone only because `play` has ended, by its markers."""
        markers = self.feeds.get(MARKERS)
        if event.event not in ("lost", "stall") or markers is None or not markers.is_complete:
            return False
        return is_sound_of_play(event.stream, markers.ch_info.name)

    def close(self) -> None:
        """Close every feed. All are stopped first, so that their threads end side by side."""
        for feed in self.feeds.values():
            feed.stop()
        for feed in self.feeds.values():
            feed.close()


def _reach_buffer(url: str, beside_lsl: bool, wait: float) -> Feed:
    deadline = time.monotonic() + wait
    while True:
        try:
            return FieldTripFeed(url, beside_lsl)
        except Lost as lost:
            if time.monotonic() >= deadline:
                raise InputError(f'No FieldTrip buffer serves data at "{url}": {lost}.') from None
            time.sleep(RETRY_EVERY)


class StopRule:
    """Decide when a live run is over, from the events of the brain signal's stream.

    A replay says when it is over. Any other source is waited for, up to `patience` seconds.
    `has_duration` is whether the user asked for a certain length of signal.
    """

    def __init__(self, patience: float, has_duration: bool) -> None:
        self._patience = patience
        self._has_duration = has_duration
        self._is_complete = False
        self._deadline = math.inf  # by time.monotonic
        self._stream_name = ""

    def is_reached(self, packet: Packet | None, has_enough: bool) -> bool:
        """Take the next packet, and return whether the run is over. Raise if patience runs out.

        `has_enough` is whether the length of signal that was asked for has come.
        """
        if isinstance(packet, Event) and getattr(packet, "role", None) == BRAIN:
            self._take(packet, has_enough)
        if self._deadline == math.inf or time.monotonic() < self._deadline:
            return False
        if self._is_complete or has_enough:
            return True
        raise InputError(
            f'Stream "{self._stream_name}" has sent nothing for {self._patience:g} s. Check the '
            "amplifier and its program, and start again. --patience sets how long to wait."
        )

    def _take(self, event: Event, has_enough: bool) -> None:
        now = time.monotonic()
        self._stream_name = event.stream
        if event.event == "complete":
            self._is_complete = True
            falls_short = self._has_duration and not has_enough
            self._deadline = now + (NEXT_REPLAY_WAIT if falls_short else LAST_PACKETS_WAIT)
        elif event.event in ("lost", "stall"):
            wait = 0 if has_enough else self._patience
            self._deadline = min(self._deadline, now + wait)
        elif event.event in ("reconnect", "resume"):
            self._is_complete = False
            self._deadline = math.inf
