"""Finding LSL streams by name, and reading them through inlets.

A sender's raw timestamp is brought to this machine's LSL clock as

    stamp = raw + correction + offset

The correction is liblsl's running measure of the difference between the two machines' clocks. The
offset is fixed: it undoes the lag that the device declares and, if need be, converts Unix time.
"""

import socket
import time
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeAlias
from xml.etree import ElementTree

import numpy as np

from rtdecode.decoding.events import ClockEvent
from rtdecode.signals.info import ChannelInfo
from rtdecode.stream.description import MarkerReader, ch_info_from, number_at, parse, stamp_offset
from rtdecode.stream.feed import POLL, Feed, Lost
from rtdecode.stream.liblsl import IRREGULAR_RATE, local_clock, pylsl
from rtdecode.stream.packets import AUDIO, END_OF_PLAY, MARKERS
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError, first_few

if TYPE_CHECKING:
    from pylsl import StreamInfo

ONE_SEARCH = 1.0  # seconds; a shorter one misses streams, and so a second one of the same name
N_LISTED = 8  # other streams that an error message names
UID_LENGTH = 8  # the characters of a stream's uid by which a user chooses it
Search: TypeAlias = Future[list["StreamInfo"]]

TIMEOUT = 5.0  # seconds for a sender to answer
# What liblsl holds for a slow reader is limited by each of these three.
BUFFER_BYTES = 1 << 30
BUFFER_SAMPLES = 1_000_000
BUFFER_SECONDS = (10, 3600)  # the least and the most
LONGEST_PULL = 1024  # samples
LONGEST_MARKER_PULL = 64  # markers
LSL_CLOCK_TOLERANCE = 10.0  # seconds from the LSL clock, within which a first stamp is by it
UNIX_TIME_TOLERANCE = 86_400.0  # likewise for Unix time: one day
SAME_CLOCK = 0.002  # seconds: a smaller offset from a sender with our host name is measuring noise
FORGET_AFTER = 3.0  # seconds without an answer, after which a stream counts as gone


class NotFoundError(InputError):
    """No stream has the name."""


def search(seconds: float = ONE_SEARCH) -> list["StreamInfo"]:
    """Return the streams that answer within `seconds`, by name and then the oldest first."""
    streams = pylsl().resolve_streams(seconds)
    return sorted(streams, key=lambda info: (info.name(), info.created_at()))


def matching(streams: Sequence["StreamInfo"], wanted: str) -> list["StreamInfo"]:
    """Return the streams called `wanted`, which may be NAME@HOST, NAME@SOURCE_ID or NAME@UID."""
    by_name = [info for info in streams if info.name() == wanted]
    return by_name or [info for info in streams if wanted in _qualified_names(info)]


def find(names: Sequence[str], wait: float, begun: Search | None = None) -> list["StreamInfo"]:
    """Return the one stream of each name, searching for up to `wait` seconds.

    A search that was `begun` earlier is used only while it runs: a finished one may be out of date.
    """
    deadline = time.monotonic() + wait
    while True:
        streams = search() if begun is None or begun.done() else begun.result()
        found = [matching(streams, name) for name in names]
        if all(found) or time.monotonic() >= deadline:
            break
    for name, matches in zip(names, found, strict=True):
        if not matches:
            raise NotFoundError(_not_found_message(name, wait, streams))
        if len(matches) > 1:
            raise InputError(_which_one_message(name, matches))
    return [matches[0] for matches in found]


def _not_found_message(name: str, wait: float, streams: Sequence["StreamInfo"]) -> str:
    others = first_few([f'"{info.name()}"' for info in streams], N_LISTED)
    seen = f"There is {others}." if others else "No stream at all was seen."
    return f'Found no LSL stream named "{name}" in {wait:g} s. {seen}'


def _which_one_message(name: str, matches: Sequence["StreamInfo"]) -> str:
    lines = [f'{len(matches)} streams are named "{name}". Which one? Give one of these:']
    for info in matches:
        lines.append(
            f'  "{info.name()}@{_uid(info)}": {info.channel_count()} channels at '
            f'{info.nominal_srate():g} Hz on {info.hostname()}, source "{info.source_id()}"'
        )
    return "\n".join(lines)


def _qualified_names(info: "StreamInfo") -> list[str]:
    qualifiers = [info.hostname(), info.source_id(), _uid(info)]
    return [f"{info.name()}@{qualifier}" for qualifier in qualifiers]


def _uid(info: "StreamInfo") -> str:
    return info.uid()[:UID_LENGTH]


class LslFeed(Feed):
    """One LSL stream, with raw timestamps moved to this machine's LSL clock.

    liblsl's own recovery and dejittering are not used: the first compares neither rate nor
    labels, and the second smears gaps.

    Parameters
    ----------
    role : str
        BRAIN, AUDIO or MARKERS.
    wanted : str
        The name that the user gave, by which the stream is found again if it is lost.
    found : pylsl.StreamInfo
        The stream that has that name now.
    """

    info: ElementTree.Element

    def __init__(self, role: str, wanted: str, found: "StreamInfo") -> None:
        self._wanted = wanted
        self._lost_error = pylsl().util.LostError
        self._timeout_error = pylsl().util.TimeoutError
        what = f'stream "{found.name()}"'
        if role != MARKERS:
            if found.channel_format() == pylsl().cf_string or not found.nominal_srate():
                raise InputError(f"{what} holds markers, not a regularly sampled signal.")
            limits.check_signal(what, found.channel_count(), found.nominal_srate(), role == AUDIO)
        try:
            ch_info = self._connect(found, what)
        except Lost:
            raise InputError(f"{what} was found but does not answer. Is it firewalled?") from None
        super().__init__(role, ch_info, self._inlet.np_dtype)
        self._markers = MarkerReader(ch_info)
        self._resolver: Any = None

    def _connect(self, found: "StreamInfo", what: str) -> ChannelInfo:
        """Make an inlet for a stream, and read its description. No data flow yet."""
        seconds = _buffer_length(found)
        inlet = pylsl().StreamInlet(found, max_buflen=seconds, recover=False, as_numpy=True)
        try:
            self.info = parse(inlet.info(TIMEOUT).as_xml(), what)
        except (self._lost_error, self._timeout_error):
            raise Lost from None
        with suppress(self._lost_error, self._timeout_error):
            inlet.time_correction(0.0)  # measuring takes half a second, so it is set going now
        self._inlet = inlet
        self._found = found
        self._has_our_name = found.hostname() == socket.gethostname()
        self._correction = 0.0
        self._follows_correction = True
        self._clock_is_checked = False
        self._offset = stamp_offset(self.info)
        # Only a replay declares how many samples it will send.
        self._n_remaining = number_at(self.info, "desc/rtdecode/n_samples") or np.inf
        return ch_info_from(self.info, what)

    def _subscribe(self) -> None:
        try:
            self._measure_clock()
            self._inlet.open_stream(TIMEOUT)
        except (self._lost_error, self._timeout_error):
            raise Lost("it does not answer") from None

    def _measure_clock(self) -> None:
        """Measure the offset of the sender's clock.

        That is done even if the sender has our host name, as a cloned PC or WSL 2 has.
        """
        try:
            self._correction = self._inlet.time_correction(TIMEOUT)
        except self._timeout_error:
            if not self._has_our_name:
                raise
            self._warn(
                f"The clock of {self.ch_info.what} cannot be measured, and is taken for ours."
            )
        if self._has_our_name and abs(self._correction) < SAME_CLOCK:
            self._correction = 0.0
            self._follows_correction = False

    def _receive(self) -> bool:
        try:
            return self._receive_markers() if self.role == MARKERS else self._receive_samples()
        except self._lost_error:
            raise Lost from None

    def _receive_samples(self) -> bool:
        """Pull the next chunk into the ring, and return whether there was one.

        Each chunk is taken as it comes, since liblsl discards what it holds when the sender goes.
        """
        values, stamps = self._await_room(LONGEST_PULL)
        _, raw_stamps = self._inlet.pull_chunk(POLL, len(values), values, min_samples=1)
        n_samples = len(raw_stamps)
        if not n_samples:
            return False
        np.add(raw_stamps, self._clock_offset(raw_stamps), out=stamps[:n_samples])
        self._wrote(n_samples)
        self._n_remaining -= n_samples
        if self._n_remaining <= 0:
            self._mark_complete()
        return True

    def _receive_markers(self) -> bool:
        rows, raw_stamps = self._inlet.pull_chunk(POLL, LONGEST_MARKER_PULL, min_samples=1)
        if not len(raw_stamps):
            return False
        stamps = raw_stamps + self._clock_offset(raw_stamps)
        for marker in self._markers.read(rows, stamps):
            self._inbox.put(marker)
            self.is_complete = False
            if marker.text == END_OF_PLAY:
                self._mark_complete()
        return True

    def _clock_offset(self, raw_stamps: Array) -> float:
        """Return the seconds to add to these stamps."""
        if self._follows_correction:
            with suppress(self._timeout_error):  # the last estimate holds until there is a new one
                self._correction = self._inlet.time_correction(0.0)
        if not self._clock_is_checked:
            self._clock_is_checked = True
            self._check_clock(float(raw_stamps[-1]))
        return self._correction + self._offset

    def _check_clock(self, stamp: float) -> None:
        """Emit a `clock` event if a raw stamp is not by the LSL clock, and convert Unix time."""
        ahead = stamp + self._correction - local_clock()
        is_replay = self.info.find("desc/rtdecode/speed") is not None
        if abs(ahead) < LSL_CLOCK_TOLERANCE or is_replay:
            return
        if abs(stamp - time.time()) < UNIX_TIME_TOLERANCE:
            self._offset += local_clock() - time.time()
            self._follows_correction = False
            self._correction = 0.0
            message = (
                f"{self.ch_info.what} is stamped in Unix time, not by the LSL clock. Its stamps "
                "are converted, which is only as exact as its computer's time of day agrees "
                "with ours."
            )
        else:
            message = (
                f"{self.ch_info.what} is stamped {ahead:+.0f} s from the LSL clock. "
                "Streams that do not share its clock will not be aligned with it."
            )
        self._emit(ClockEvent, seconds=round(ahead, 3), message=message)

    def _find_marker_successor(self) -> ChannelInfo | None:
        """Connect to a marker stream that has taken the place of ours, if there is one.

        A program that hangs, or a computer that restarts, closes no connection. The search runs
        in the background, so it holds up no marker.
        """
        if self._resolver is None:
            self._resolver = pylsl().ContinuousResolver(forget_after=FORGET_AFTER)
            self._searching_since = time.monotonic()
        streams = self._resolver.results()
        is_listed = any(self._is_ours(info) for info in streams)
        has_searched_enough = time.monotonic() > self._searching_since + FORGET_AFTER
        is_gone = has_searched_enough and not is_listed
        for info in reversed(self._namesakes(streams)):
            is_restart = info.hostname() == self._found.hostname() and self._is_newer_source(info)
            if not self._is_ours(info) and (is_gone or is_restart):
                with suppress(Lost):
                    return self._connect(info, self.ch_info.what)
        return None

    def _is_ours(self, info: "StreamInfo") -> bool:
        """Return whether this is the very stream that we are connected to."""
        return info.uid() == self._found.uid()

    def _is_newer_source(self, info: "StreamInfo") -> bool:
        """Return whether a stream has the source id of ours, and was made after it."""
        ours = self._found
        return info.source_id() == ours.source_id() and info.created_at() > ours.created_at()

    def _namesakes(self, streams: list["StreamInfo"]) -> list["StreamInfo"]:
        """Return the streams that could be ours, the oldest first."""
        found = matching(streams, self._wanted)
        if all(self._is_ours(info) for info in found):
            # One that was chosen by its uid has a new one after a restart.
            by_plain_name = matching(streams, self.ch_info.name)
            found += [info for info in by_plain_name if self._is_newer_source(info)]
        return sorted(found, key=lambda info: info.created_at())

    def _find_again(self, stalled: bool) -> ChannelInfo | None:
        found = self._namesakes(search())
        if stalled:
            found = [info for info in found if not self._is_ours(info)]
        if not found:
            return None
        dtype = self._inlet.np_dtype
        ch_info = self._connect(found[-1], self.ch_info.what)
        if self.role != MARKERS and self._inlet.np_dtype != dtype:
            raise InputError(f"{self.ch_info.what} came back in another number format.")
        return ch_info

    def _release(self) -> None:
        self._resolver = None
        self._inlet.close_stream()


def _buffer_length(found: "StreamInfo") -> int:
    """Return the seconds of a stream that liblsl is to hold for us."""
    sample_bytes = 8 * max(found.channel_count(), 1)  # in the widest number format
    n_samples = min(BUFFER_BYTES / sample_bytes, BUFFER_SAMPLES)
    seconds = n_samples / (found.nominal_srate() or IRREGULAR_RATE)
    return int(np.clip(seconds, *BUFFER_SECONDS))
