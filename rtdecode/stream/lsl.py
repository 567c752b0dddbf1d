"""LSL inlets."""

import socket
import time
from contextlib import suppress
from xml.etree import ElementTree

import numpy as np
import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from rtdecode import limits
from rtdecode.dsp.stage import Array
from rtdecode.errors import InputError
from rtdecode.layout import Layout
from rtdecode.stream import discovery
from rtdecode.stream.description import layout_from, number, parse, stamp_offset
from rtdecode.stream.feed import POLL, Feed, Lost
from rtdecode.stream.markers import MarkerReader
from rtdecode.stream.packets import AUDIO, MARKERS

TIMEOUT = 5.0
BUFFER_BYTES, BUFFER_SAMPLES = 1 << 30, 1_000_000  # the most that liblsl holds for a slow reader
MOST_AT_ONCE = 1024
CLOCK_DOUBT = 10.0  # seconds between a first timestamp and the LSL clock
UNIX_DOUBT = 86_400.0


class LslFeed(Feed):
    """One LSL stream, with raw timestamps moved to this machine's LSL clock.

    liblsl's own recovery and dejittering are not used: the first compares neither rate nor
    labels, and the second smears gaps.
    """

    info: ElementTree.Element

    def __init__(self, role: str, wanted: str, found: pylsl.StreamInfo) -> None:
        self._wanted, what = wanted, f'stream "{found.name()}"'
        if role != MARKERS:
            if found.channel_format() == pylsl.cf_string or not found.nominal_srate():
                raise InputError(f"{what} holds markers, not a regularly sampled signal.")
            limits.check_signal(what, found.channel_count(), found.nominal_srate(), role == AUDIO)
        try:
            layout = self._connect(found, what)
        except Lost:
            raise InputError(f"{what} was found but does not answer. Is it firewalled?") from None
        super().__init__(role, layout, self._inlet.np_dtype)
        self._markers = MarkerReader(layout)

    def _connect(self, found: pylsl.StreamInfo, what: str) -> Layout:
        samples = min(BUFFER_BYTES / 8 / max(found.channel_count(), 1), BUFFER_SAMPLES)
        seconds = int(np.clip(samples / (found.nominal_srate() or 100), 10, 3600))
        inlet = pylsl.StreamInlet(found, max_buflen=seconds, recover=False, as_numpy=True)
        try:
            self.info = parse(inlet.info(TIMEOUT).as_xml(), what)
            self._is_remote = found.hostname() != socket.gethostname()
            self._correction = inlet.time_correction(TIMEOUT) if self._is_remote else 0.0
        except (LostError, LslTimeoutError):
            raise Lost from None
        self._inlet, self._uid, self._checked = inlet, found.uid(), False
        self._offset = stamp_offset(self.info)
        self._remaining = number(self.info, "desc/rtdecode/n_samples") or np.inf
        return layout_from(self.info, what)

    def _subscribe(self) -> None:
        try:
            self._inlet.open_stream(TIMEOUT)
        except (LostError, LslTimeoutError):
            raise Lost from None

    def _receive(self) -> bool:
        try:
            return self._receive_markers() if self.role == MARKERS else self._receive_samples()
        except LostError:
            raise Lost from None

    def _receive_samples(self) -> bool:
        values, stamps = self._room(MOST_AT_ONCE)
        _, raw = self._inlet.pull_chunk(POLL, len(values), values, min_samples=1)
        if n := len(raw):
            np.add(raw, self._clock_offset(raw), out=stamps[:n])
            self._wrote(n)
            self._remaining -= n
            if self._remaining <= 0:
                self._completed()
        return n > 0

    def _receive_markers(self) -> bool:
        rows, raw = self._inlet.pull_chunk(POLL, 64, min_samples=1)
        if len(raw):
            for marker in self._markers.read(rows, raw + self._clock_offset(raw)):
                self._inbox.put(marker)
        return len(raw) > 0

    def _clock_offset(self, raw: Array) -> float:
        if self._is_remote:
            with suppress(LslTimeoutError):  # the last estimate holds until there is a new one
                self._correction = self._inlet.time_correction(0.0)
        if not self._checked:
            self._checked = True
            self._check_clock(float(raw[-1]))
        return self._correction + self._offset

    def _check_clock(self, stamp: float) -> None:
        ahead = stamp + self._correction - pylsl.local_clock()
        if abs(ahead) < CLOCK_DOUBT or self.info.find("desc/rtdecode/speed") is not None:
            return
        if abs(stamp - time.time()) < UNIX_DOUBT:
            self._offset += pylsl.local_clock() - time.time()
            self._is_remote, self._correction = False, 0.0
            message = (
                f"{self.layout.what} is stamped in Unix time, not by the LSL clock. Its stamps are "
                "converted, which is only as exact as its computer's time of day agrees with ours."
            )
        else:
            message = (
                f"{self.layout.what} is stamped {ahead:+.0f} s from the LSL clock. "
                "Streams that do not share its clock will not be aligned with it."
            )
        self._tell("clock", seconds=round(ahead, 3), message=message)

    def _find_again(self, stalled: bool) -> Layout | None:
        streams = discovery.search()
        found = discovery.matching(streams, self._wanted) or [
            info  # one that was chosen by its uid has a new one after a restart
            for info in discovery.matching(streams, self.layout.name)
            if info.source_id() == self.info.findtext("source_id") and info.uid() != self._uid
        ]
        found = [info for info in found if not (stalled and info.uid() == self._uid)]
        if not found:
            return None
        dtype, layout = self._inlet.np_dtype, self._connect(found[-1], self.layout.what)
        if self.role != MARKERS and self._inlet.np_dtype != dtype:
            raise InputError(f"{self.layout.what} came back in another number format.")
        return layout

    def _release(self) -> None:
        self._inlet.close_stream()
