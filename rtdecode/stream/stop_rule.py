"""When to stop waiting for a stream."""

import math
import time

from rtdecode.decoding.events import Event
from rtdecode.stream.packets import BRAIN, Packet
from rtdecode.support.errors import InputError

LAST_PACKETS_WAIT = 0.3  # seconds for the last markers and audio to arrive
NEXT_REPLAY_WAIT = 10.0  # seconds for another replay to follow one that fell short of the duration


class StopRule:
    """A replay says when it is over. Any other source is waited for, up to `patience` seconds.

    `has_duration` tells whether the user asked for a certain length of signal.
    """

    def __init__(self, patience: float, has_duration: bool) -> None:
        self._patience = patience
        self._has_duration = has_duration
        self._is_complete = False
        self._deadline = math.inf  # by time.monotonic
        self._stream_name = ""

    def is_reached(self, packet: Packet | None, has_enough: bool) -> bool:
        """Take the next packet, and tell whether the run is over. Raise if patience has run out.

        `has_enough` tells whether the length of signal that was asked for has come.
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
