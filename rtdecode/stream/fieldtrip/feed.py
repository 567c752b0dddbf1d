"""The samples and events of a FieldTrip buffer, as a feed."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from rtdecode.signals.info import ChannelInfo
from rtdecode.signals.recording import Marker
from rtdecode.stream.description import marker_text
from rtdecode.stream.feed import POLL, STALL, Feed, Lost
from rtdecode.stream.fieldtrip.connection import Connection, Counts, oldest_held
from rtdecode.stream.fieldtrip.header import describe
from rtdecode.stream.fieldtrip.protocol import FLOAT32, INT32
from rtdecode.stream.liblsl import local_clock
from rtdecode.stream.packets import BRAIN
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

COMPLETE = "rtdecode/complete"  # the type of an event with which a replay declares its length
UNTYPED = "marker"  # the type that a replay gives to markers that had none
LONGEST_READ = 2048  # samples
JUST_STARTED = 2.0  # seconds: a buffer that holds no more is read from its start
FIRST_BLOCK = 1.5  # seconds for which samples wait for a block whose arrival can be timed
SLEW = 1e-3  # the most that stamps' spacing departs from the period, to keep up with LSL's clock
PAUSE = 0.5  # seconds; stamps that are further behind LSL's clock catch up at once
LARGEST_SLEW_STEP = 0.2  # periods; a step far smaller than a sample is no gap to the timeline
LONGEST_ABSENCE = 3 * POLL  # seconds between two answers, if the second is to time an arrival
STALL_BLOCKS = 2.5  # a silence is no stall until it has lasted for so many blocks
MEMORY = 5.0  # seconds of samples; at 100 ppm the two clocks part by half a millisecond in them
N_ARRIVALS = 4  # are kept, however long the blocks


class FieldTripFeed(Feed):
    """Read the samples and events of a FieldTrip buffer, and give them timestamps.

    A buffer has no timestamps, so sample n is stamped origin + n / sfreq.

    Its own events point at samples, so on its own the origin stays as it was first estimated.
    Beside LSL streams it follows the blocks' arrivals, to share those streams' clock.

    Parameters
    ----------
    url : str
        "fieldtrip://host:port".
    beside_lsl : bool
        Whether the run has other streams, which are stamped by the LSL clock.
    """

    def __init__(self, url: str, beside_lsl: bool) -> None:
        self._url = url
        self._follows_arrivals = beside_lsl
        self._buffer = Connection(url)
        ch_info = self._connect()
        # In single precision a trigger's low bits would be lost beside its high ones.
        is_wide = self._data_type >= INT32 and self._data_type != FLOAT32
        super().__init__(BRAIN, ch_info, np.float64 if is_wide else np.float32)
        self._next = Counts(0, 0)  # to be passed on
        self._seen = Counts(0, 0)  # in the buffer, at its last answer
        self._last_sample: Array | None = None  # that was passed on, as the buffer has it
        self._n_in_all = np.inf  # the signal's length, once a replay has declared it
        # Times by the LSL clock.
        self._answered_at = -np.inf
        self._grew_at: float | None = None
        self._origin: float | None = None
        self._arrivals = Arrivals(ch_info.sfreq)

    def stamp_at(self, moment: float) -> float:
        origin = self._origin
        measured = self._arrivals.origin
        if origin is None or measured is None:
            return moment
        return moment + origin - measured

    def _connect(self) -> ChannelInfo:
        header = self._buffer.open()
        description = describe(header, self._url)
        self._gains = description.gains
        self._warning = description.warning
        self._data_type = header.data_type
        return description.ch_info

    def _subscribe(self) -> None:
        counts = self._buffer.counts()
        now = local_clock()
        if self._grew_at is None or not self._is_same_acquisition(counts):
            self._begin_acquisition(counts, now)
        self._seen = counts
        self._answered_at = now

    def _begin_acquisition(self, counts: Counts, now: float) -> None:
        """Start afresh: from the buffer's first sample if that is recent, else from its latest."""
        seconds_away = 0.0 if self._grew_at is None else now - self._grew_at
        is_new = counts.samples <= (seconds_away + JUST_STARTED) * self.ch_info.sfreq
        self._next = Counts(0, 0) if is_new else counts
        self.has_first_sample = is_new
        self._last_sample = None
        self._origin = None
        self._arrivals = Arrivals(self.ch_info.sfreq)
        self._n_in_all = np.inf
        self._grew_at = now
        if self._warning is not None:
            self._warn(self._warning)

    def _is_same_acquisition(self, counts: Counts) -> bool:
        """Return whether a buffer that was reached again has gone on from where it was left."""
        if counts.samples < self._next.samples or self._last_sample is None:
            return False
        again = self._buffer.samples(self._next.samples - 1, self._next.samples)
        # Only a buffer that has run on for all of its length has overwritten that sample.
        return again is None or np.array_equal(again[0], self._last_sample, equal_nan=True)

    def _receive(self) -> bool:
        counts = self._buffer.wait(self._seen, POLL)
        if counts.samples < self._seen.samples:
            raise Lost  # a new acquisition has begun
        has_grown = self._time_arrival(counts)
        if self._origin is None:
            return False
        self._pass_events(counts.events)
        first = self._next.samples
        while self._next.samples < counts.samples:
            self._pass_samples(counts.samples)
        if self._next.samples >= self._n_in_all and not self.is_complete:
            self._mark_complete()
        return has_grown or self._next.samples > first

    def _time_arrival(self, counts: Counts) -> bool:
        """Update the origin from the buffer's answer. Return whether new samples have come."""
        assert self._grew_at is not None
        now = local_clock()
        sfreq = self.ch_info.sfreq
        block_seconds = (counts.samples - self._seen.samples) / sfreq
        silence = now - self._grew_at
        if block_seconds > 0:
            if silence > block_seconds + PAUSE:  # the acquisition had paused
                self._arrivals.forget()
            # After a long absence of ours, the block may have come at any time since.
            if now - self._answered_at < LONGEST_ABSENCE:
                self._arrivals.note(counts.samples, now)
                self.longest_silence = max(STALL, STALL_BLOCKS * block_seconds)
            self._grew_at = now
        elif self._origin is None and counts.samples and silence > FIRST_BLOCK:
            self._origin = self._grew_at - counts.samples / sfreq
        self._seen = counts
        self._answered_at = now
        self._update_origin(block_seconds)
        return block_seconds > 0

    def _update_origin(self, block_seconds: float) -> None:
        """Take the origin that the arrivals show or, beside LSL streams, move towards it."""
        measured = self._arrivals.origin
        if measured is None:
            return
        if self._origin is None:
            self._origin = measured
        elif self._follows_arrivals:
            change = measured - self._origin
            if abs(change) <= PAUSE:
                largest = min(SLEW * block_seconds, LARGEST_SLEW_STEP / self.ch_info.sfreq)
                change = float(np.clip(change, -largest, largest))
            self._origin += change

    def _stamps(self, samples: Any) -> Any:
        """Return the stamp of a sample number, or of each in an array."""
        return self._origin + samples / self.ch_info.sfreq

    def _pass_samples(self, n_held: int) -> None:
        start = self._next.samples
        values, stamps = self._await_room(min(n_held - start, LONGEST_READ))
        stop = start + len(stamps)
        data = self._buffer.samples(start, stop)
        if data is None:  # the buffer has overwritten them, and a gap will show
            stop = oldest_held(self._buffer.samples, start, n_held)
        elif data.shape != values.shape:
            raise InputError(
                f"{self.ch_info.what} sent {data.shape[0]} samples of {data.shape[1]} channels, "
                f"where its header has {values.shape[1]} channels and {len(values)} were asked for."
            )
        else:
            np.multiply(data, self._gains, out=values, casting="unsafe")
            stamps[:] = self._stamps(np.arange(start, stop))
            self._last_sample = data[-1]
            self._wrote(len(stamps))
        self._next = self._next._replace(samples=stop)

    def _pass_events(self, n_put: int) -> None:
        start = self._next.events if self._next.events <= n_put else 0  # else they were flushed
        first = start
        events = None
        while first < n_put:
            events = self._buffer.events(first, n_put)
            if events is not None:
                break
            first = oldest_held(self._buffer.events, first, n_put)
        if first > start:
            self._warn(
                f"{first - start} events of {self.ch_info.what} were overwritten before they could "
                "be read, since it keeps only its latest. Onsets among them are lost."
            )
        for event in events or []:
            self._pass_event(event)
        self._next = self._next._replace(events=n_put)

    def _pass_event(self, event: Any) -> None:
        kind = _text(event.type)
        text = _text(event.value)
        if kind == COMPLETE:
            self._n_in_all = event.sample
            return
        stamp = self._stamps(event.sample + event.offset)
        if text:
            self._inbox.put(Marker(text, stamp, "" if kind == UNTYPED else kind))
        elif kind:
            self._inbox.put(Marker(kind, stamp))

    def _find_again(self, stalled: bool) -> ChannelInfo | None:
        return None if stalled else self._connect()

    def _release(self) -> None:
        self._buffer.close()


def _text(field: Any) -> str:
    """Return an event's type or value, which is text or an array of numbers."""
    if isinstance(field, bytes):
        return marker_text(field)
    first_number = next(iter(field), b"")
    return marker_text(first_number)


class _Arrival(NamedTuple):
    n_samples: int  # in the buffer
    origin: float  # the time of arrival − n_samples / sfreq


class Arrivals:
    """Estimate the origin: the time by our clock at which the buffer's sample 0 was taken.

    A block arrives only after its last sample, so each arrival gives an origin that is a little
    late. The least late of the recent ones is the best.
    """

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._recent: deque[_Arrival] = deque()
        self.origin: float | None = None

    def note(self, n_samples: int, now: float) -> None:
        """Record that the buffer has grown to `n_samples` at the time `now`."""
        recent = self._recent
        recent.append(_Arrival(n_samples, now - n_samples / self._sfreq))
        oldest_wanted = n_samples - MEMORY * self._sfreq
        while len(recent) > N_ARRIVALS and recent[0].n_samples < oldest_wanted:
            recent.popleft()
        self.origin = min(arrival.origin for arrival in recent)

    def forget(self) -> None:
        """Let the next arrival stand alone, as after a pause in the acquisition."""
        self._recent.clear()
