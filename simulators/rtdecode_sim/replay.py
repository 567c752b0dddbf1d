"""Replaying a recording as a live source."""

import math
import os
import threading
import time
from typing import Any, Self

from rtdecode.io.reading import read_recording
from rtdecode.signals.recording import Recording
from rtdecode.stream.fieldtrip.connection import SCHEME, address
from rtdecode.stream.liblsl import local_clock
from rtdecode.support.errors import InputError
from rtdecode.support.options import check_positive
from rtdecode_sim.devices import device_for
from rtdecode_sim.faults import Faults
from rtdecode_sim.fieldtrip_server import Buffer
from rtdecode_sim.outlets import Outlets
from rtdecode_sim.script import Script

CHUNK = 0.02  # seconds of real time between chunks
LONGEST_CHUNK = 1.0  # seconds of the recording, at any speed
MARKER_LEAD = 0.2  # seconds of real time, at high speed, lest the samples overtake their marker
LONGEST_MARKER_LEAD = 600.0  # seconds of the recording, at any speed
LINGER = 10.0  # seconds at most, for the consumer to receive the end or to find a restarted source
FLUSH = 0.2  # seconds before a restart, since closing an outlet loses what it has yet to send
ARRIVAL_POLL = 0.01  # seconds between checks for a consumer to come
DEPARTURE_POLL = 0.02  # and for it to go


class Replay:
    """Publish a recording as a live source, once it has a consumer.

    The LSL streams are NAME, NAME-markers and, if the recording has sound, NAME-audio. They can be
    found as soon as the replay is made. `run` replays in this thread; in a `with` block it replays
    in the background, and stops at the block's end.

    Parameters
    ----------
    recording : path, mne.io.Raw, mne.Epochs, or a list of those
        The signal, with its markers.
    name : str
        The stream's name, or "fieldtrip://host:port" to serve a FieldTrip buffer.
    speed : float
        Times real time. Timestamps keep the recording's spacing at any speed.
    faults : Faults, optional
        What is to go wrong on the way.
    imitate : {"neuromag2ft", "ctf2ft"}, optional
        Fill a FieldTrip buffer with that program's header and blocks.

    Examples
    --------
    Make a model of a listener, and a recording of them:

    >>> import rtdecode as rd
    >>> from rtdecode_sim import Faults, Listener, Replay, babble
    >>> listener = Listener("eeg", sfreq=64.0, strength=10)
    >>> model = rd.train([listener.trial(babble(30))], "trf", progress=False)
    >>> speech = {"a": babble(5, seed=1), "b": babble(5, seed=2)}
    >>> raw = listener.record(speech.items())
    >>> faults = Faults(jitter=0.001)

    Decode it live, at ten times real time and with a millisecond of jitter:

    >>> with Replay(raw, "EEG", speed=10, faults=faults):  # doctest: +SKIP
    ...     with rd.Live(model, speech, "EEG", "EEG-markers", on_event=print) as live:
    ...         live.wait()
    """

    def __init__(
        self,
        recording: str | os.PathLike[str] | Any,
        name: str,
        speed: float = 1.0,
        faults: Faults | None = None,
        imitate: str | None = None,
    ) -> None:
        self._recording = _as_recording(recording)
        self._name = name
        self._speed = check_positive("The speed", speed)
        if imitate is not None and not name.startswith(SCHEME):
            raise InputError(f"{imitate} fills a FieldTrip buffer: name it {SCHEME}127.0.0.1:PORT.")
        self._device = device_for(self._recording.signal, imitate)
        self._faults = faults or Faults()
        marker_lead = MARKER_LEAD * max(self._speed - 1, 0.0)
        self._script = Script(
            self._recording,
            self._faults,
            chunk_seconds=min(CHUNK * speed, LONGEST_CHUNK),
            marker_lead=min(marker_lead, LONGEST_MARKER_LEAD),
        )
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self.run, name="rtdecode-replay", daemon=True)
        self._server = self._open(0.0, is_last=self._faults.restart is None)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._thread.join()

    def stop(self) -> None:
        """Make `run` close the streams and return soon. Any thread may call this."""
        self._stopping.set()

    def run(self) -> None:
        """Wait for a consumer, replay to the end or until `stop`, and close the streams.

        At the end the consumer has up to 10 s to take the last samples. A replay runs only once.
        """
        try:
            self._await_consumer(math.inf)
            self._play()
            self._await_departure()
        finally:
            self._server.close()

    def _play(self) -> None:
        origin = local_clock()
        started = time.monotonic()
        for cue in self._script.cues():
            if self._stopping.wait(self._seconds_until(cue.time, started)):
                return
            if cue.packet is None:
                started = self._restart(cue.time, started)
            else:
                self._server.send(cue.packet, origin)

    def _seconds_until(self, due: float, started: float) -> float:
        """Return the real time until a second of the recording, if second 0 was at `started`."""
        return max(started + due / self._speed - time.monotonic(), 0)

    def _restart(self, at: float, started: float) -> float:
        """Go away and come back. Return `started` anew, later by the wait for a consumer."""
        self._stopping.wait(FLUSH)
        self._server.close()
        resumes_at = at + self._faults.downtime
        self._stopping.wait(self._seconds_until(resumes_at, started))
        self._server = self._open(resumes_at, is_last=True)
        self._await_consumer(LINGER)
        return time.monotonic() - resumes_at / self._speed

    def _open(self, start: float, is_last: bool) -> Outlets | Buffer:
        """Open a source for the recording from second `start` on. The last declares its length."""
        n_samples = self._script.n_samples(start) if is_last else None
        if self._name.startswith(SCHEME):
            ch_info = self._recording.signal.ch_info
            return Buffer(ch_info, self._device, address(self._name), start, n_samples)
        return Outlets(self._recording, self._name, self._speed, n_samples)

    def _await_consumer(self, patience: float) -> None:
        deadline = time.monotonic() + patience
        while not self._server.has_consumer and time.monotonic() < deadline:
            if self._stopping.wait(ARRIVAL_POLL):
                break
        self._server.settle(self._stopping)

    def _await_departure(self) -> None:
        deadline = time.monotonic() + LINGER
        while self._server.has_consumer and time.monotonic() < deadline:
            if self._stopping.wait(DEPARTURE_POLL):
                break


def _as_recording(given: str | os.PathLike[str] | Any) -> Recording:
    return given if isinstance(given, Recording) else read_recording(given)
