"""A replay's LSL streams."""

import threading
import time
from dataclasses import replace
from typing import Any

import numpy as np

from rtdecode.signals.recording import Marker, Recording, Signal
from rtdecode.stream.outlet import marker_outlet, open_outlet
from rtdecode.stream.packets import AUDIO, BRAIN, Samples

GRACE = 1.5  # seconds for a consumer of the signal to find the other streams too
POLL = 0.01  # seconds between checks for consumers
MEG_TYPES = {"mag", "grad", "meg"}


class Outlets:
    """NAME, NAME-markers and, if the recording has an audio stream, NAME-audio.

    Parameters
    ----------
    recording : Recording
        What the streams are to carry.
    name : str
        That of the brain signal's stream.
    speed : float
        Times real time. Each stream's description gives it, so that a consumer does not expect
        the stamps to keep to the LSL clock.
    n_samples : int or None
        How many brain samples will be sent, if the replay ends with them. The description gives
        it, so that a consumer distinguishes the end from a loss.
    """

    def __init__(
        self, recording: Recording, name: str, speed: float, n_samples: int | None
    ) -> None:
        tags: dict[str, object] = {"speed": speed}
        self._markers = marker_outlet(f"{name}-markers", tags)
        self._has_markers = bool(recording.markers)
        self._signals = {}
        if recording.audio is not None:
            self._signals[AUDIO] = _outlet(recording.audio, f"{name}-audio", "Audio", tags)
        kind = "MEG" if MEG_TYPES & set(recording.signal.ch_info.ch_types) else "EEG"
        brain_tags = tags | {"n_samples": n_samples or ""}
        self._signals[BRAIN] = _outlet(recording.signal, name, kind, brain_tags)

    @property
    def has_consumer(self) -> bool:
        """Whether anyone takes the brain signal."""
        return self._signals[BRAIN].have_consumers()

    def settle(self, stopping: threading.Event) -> None:
        """Wait briefly for every stream to have a consumer: what is sent before then is lost."""
        deadline = time.monotonic() + GRACE
        outlets = list(self._signals.values())
        if self._has_markers:
            outlets.append(self._markers)
        while time.monotonic() < deadline:
            if all(outlet.have_consumers() for outlet in outlets):
                return
            stopping.wait(POLL)

    def send(self, packet: Samples | Marker, origin: float) -> None:
        """Publish a packet, whose stamps count from the LSL time `origin`."""
        if isinstance(packet, Marker):
            self._markers.push_sample([packet.whole_text], origin + packet.stamp)
        else:
            outlet = self._signals[packet.role]
            values = np.require(packet.values, outlet.np_dtype, ["C_CONTIGUOUS", "WRITEABLE"])
            outlet.push_chunk(values, (origin + packet.stamps).tolist())

    def close(self) -> None:
        # pylsl closes an outlet when it is deleted.
        del self._signals
        del self._markers


def _outlet(signal: Signal, name: str, kind: str, tags: dict[str, object]) -> Any:
    samples = signal.samples
    needs_double = isinstance(samples, np.ndarray) and not np.can_cast(samples.dtype, np.float32)
    channel_format = "double64" if needs_double else "float32"
    return open_outlet(replace(signal.ch_info, name=name), kind, channel_format, tags)
