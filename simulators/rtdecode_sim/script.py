"""A recording and its faults as a list of things to send, and when. No I/O happens here."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtdecode.io.file_source import JUMP_BACK, chunks, marker_segments
from rtdecode.signals.recording import Marker, Recording, Signal
from rtdecode.stream.packets import AUDIO, BRAIN, Samples
from rtdecode.support.arrays import Array
from rtdecode_sim.faults import Faults
from rtdecode_sim.transmission import Transmission


class Cue(NamedTuple):
    """`time` and all stamps are seconds from the first sample. No packet means a restart."""

    time: float
    packet: Samples | Marker | None


class Script:
    """What a replay sends, and when.

    Parameters
    ----------
    recording : Recording
    faults : Faults
    chunk_seconds : float
        The length of a packet of samples, unless the faults have bursts.
    marker_lead : float
        The seconds by which a marker is sent before its sample, unless the faults make it late.
    """

    def __init__(
        self, recording: Recording, faults: Faults, chunk_seconds: float, marker_lead: float
    ) -> None:
        signal = recording.signal
        self._recording = recording
        self._faults = faults
        self._chunk_seconds = faults.bursts or chunk_seconds
        self._marker_delay = faults.late_markers or -marker_lead
        self._first_stamp = signal.stamps_of(0, 1)[0]
        duration = signal.n_samples / signal.ch_info.sfreq
        self._transmission = Transmission(signal.ch_info, faults, duration, dead_from=duration / 4)

    def n_samples(self, since: float) -> int:
        """Return how many samples of the brain signal are sent from a time on."""
        signal = self._recording.signal
        times = self._times(signal.stamps_of(0, signal.n_samples))
        is_sent = self._transmission.is_sent(times, BRAIN)
        if since > 0:  # else all count, also those that a reset clock puts before the first
            is_sent &= times >= since
        return int(np.count_nonzero(is_sent))

    def cues(self) -> Iterator[Cue]:
        """Yield the cues in order of time. At one time, markers come first, and then audio."""
        recording = self._recording
        streams = [self._marker_cues()]
        if recording.audio is not None:
            streams.append(self._sample_cues(recording.audio, AUDIO))
        streams.append(self._sample_cues(recording.signal, BRAIN))
        if self._faults.restart is not None:
            streams.append(iter([Cue(self._faults.restart, None)]))
        return heapq.merge(*streams, key=lambda cue: cue.time)

    def _times(self, stamps: Array) -> Array:
        """Return the recording's stamps as seconds from its first sample, with the drift."""
        return (stamps - self._first_stamp) * self._transmission.time_scale

    def _marker_cues(self) -> Iterator[Cue]:
        outage_start = self._transmission.outage_start
        outage_end = self._transmission.outage_end
        markers = self._recording.markers
        rewound = self._rewound(self._recording.signal)
        for segment, marker in zip(marker_segments(markers), markers, strict=True):
            time = float(self._times(np.array(marker.stamp)))
            due = time + self._marker_delay
            if outage_start <= max(due, time) and due < outage_end:
                due = outage_end  # the marker's sender has not gone down with the amplifier
            due += rewound[min(segment, len(rewound) - 1)]
            yield Cue(due, marker._replace(stamp=time))

    def _sample_cues(self, signal: Signal, role: str) -> Iterator[Cue]:
        rewound = self._rewound(signal)
        for segment, chunk in chunks(signal, role, self._chunk_seconds):
            times = self._times(chunk.stamps)
            for taken_at, packet in self._transmission.packets(role, chunk.values, times):
                yield Cue(taken_at + rewound[segment], packet)

    def _rewound(self, signal: Signal) -> list[float]:
        """Return how far the recorded clock had been set back in each segment, in seconds.

        Time goes on when a clock is reset, so what follows is due that much after its stamp.
        """
        steps = np.diff(signal.stamps_of(0, signal.n_samples))
        set_back = -steps[steps < -JUMP_BACK] * self._transmission.time_scale
        return [0.0, *np.cumsum(set_back).tolist()]
