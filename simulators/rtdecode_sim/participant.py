"""A simulated participant on LSL, who hears what is played as it is played."""

import math
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtdecode.signals.info import ChannelInfo
from rtdecode.signals.mne_objects import ch_info_of
from rtdecode.signals.recording import Marker, Recording, Signal
from rtdecode.stream import lsl
from rtdecode.stream.description import marker_text
from rtdecode.stream.liblsl import local_clock, pylsl
from rtdecode.stream.packets import BRAIN
from rtdecode.support.errors import InputError
from rtdecode_sim.endless import EndlessListener
from rtdecode_sim.faults import Faults
from rtdecode_sim.hearing import MarkedSpeech, StreamedSound
from rtdecode_sim.outlets import Outlets
from rtdecode_sim.transmission import Transmission

CHUNK = 0.02  # seconds between chunks
LAG = 0.1  # seconds by which samples are sent late, so that the marker or sound has come by then
LONGEST = 86_400.0  # seconds over which drops are drawn
DEAD_FROM = 5.0  # seconds after which dead channels are flat
TIMEOUT = 2.0  # seconds for another stream to answer
FORGET_AFTER = 2.0  # seconds without an answer, after which a stream counts as gone
AUDIO_CHANNEL = "audio"
AUDIO_VOLTS = 1e-3  # on that channel, for an envelope at its usual level


class _Subscription:
    """An inlet for the newest stream of a name, while there is one and it is wanted."""

    def __init__(self, name: str, on_connect: Callable[[Any], object]) -> None:
        self._name = name
        self._on_connect = on_connect
        self._resolver = pylsl().ContinuousResolver(forget_after=FORGET_AFTER)
        self._inlet: Any = None
        self._lost_uid = ""

    def close(self) -> None:
        if self._inlet is not None:
            self._inlet.close_stream()
        self._inlet = None

    def pull(self) -> tuple[Any, Any]:
        """Return the samples that have come, and their stamps on this machine's clock."""
        errors = pylsl().util
        try:
            if self._inlet is None:
                self._connect()
            if self._inlet is not None:
                samples, stamps = self._inlet.pull_chunk(0.0, 1 << 16)
                with suppress(errors.TimeoutError):  # until the clocks have been compared
                    stamps = np.add(stamps, self._inlet.time_correction(0.0))
                return samples, stamps
        except (errors.LostError, errors.TimeoutError):
            self._lost_uid = self._uid
            self._inlet = None
        return [], []

    def _connect(self) -> None:
        found = lsl.matching(self._resolver.results(), self._name)
        found = [info for info in found if info.uid() != self._lost_uid]
        if found:
            newest = max(found, key=lambda info: info.created_at())
            self._uid = newest.uid()
            inlet = pylsl().StreamInlet(newest, max_buflen=10, recover=False, as_numpy=True)
            inlet.open_stream(TIMEOUT)
            self._on_connect(newest)
            self._inlet = inlet


class Participant:
    """Publish NAME, the brain's signal, and NAME-markers, which repeats the markers it hears.

    It asks for the markers only while its own signal has a consumer. Otherwise `play`, which waits
    for a consumer, would start before anything records or decodes.

    Parameters
    ----------
    listener : EndlessListener
    name : str
    faults : Faults
    has_audio_channel : bool
        Whether a last channel carries the envelope of what is heard.
    """

    def __init__(
        self, listener: EndlessListener, name: str, faults: Faults, has_audio_channel: bool
    ) -> None:
        if name.startswith("fieldtrip://"):
            raise InputError("A simulated participant is on LSL. Give --stream an LSL name.")
        self._listener = listener
        self._name = name
        self._faults = faults
        self._has_audio_channel = has_audio_channel
        self.ch_info = ch_info_of(listener.info, name, f'stream "{name}"')
        if has_audio_channel:
            self.ch_info = _with_audio_channel(self.ch_info)
        self._transmission = Transmission(self.ch_info, faults, LONGEST, DEAD_FROM)
        self._marked: MarkedSpeech | None = None
        self._streamed: StreamedSound | None = None
        self._markers: _Subscription | None = None
        self._sound: _Subscription | None = None
        self._relayed: deque[Marker] = deque()
        self._stopping = threading.Event()
        listener.begin()
        self._outlets: Outlets | None = self._open()

    def hear_markers(self, stream: str, speech: MarkedSpeech) -> None:
        self._marked = speech
        self._markers = _Subscription(stream, lambda _: None)

    def hear_sound(self, stream: str, sound: StreamedSound) -> None:
        """Respond to an audio stream, and no longer to the speech that markers name."""
        self._streamed = sound
        self._sound = _Subscription(
            stream, lambda info: sound.begin(info.nominal_srate(), info.channel_count())
        )

    def stop(self) -> None:
        self._stopping.set()

    def run(self, duration: float | None, say: Callable[[str], object]) -> None:
        """Stream until `stop`, or for `duration` seconds. `say` is called with what is heard."""
        sfreq = self.ch_info.sfreq
        n_chunk = max(round((self._faults.bursts or CHUNK) * sfreq), 1)
        origin = local_clock()
        n_made = 0
        while n_made < (duration or math.inf) * sfreq:
            times = (n_made + np.arange(n_chunk)) / sfreq * self._transmission.time_scale
            n_made += n_chunk
            if self._stopping.wait(max(origin + times[-1] + LAG - local_clock(), 0)):
                break
            self._follow_outage(times[-1])
            self._listen(say)
            values = self._samples(origin + times)
            if self._outlets is not None:
                for _, packet in self._transmission.packets(BRAIN, values, times):
                    self._outlets.send(packet, origin)
                self._relay(self._outlets, origin + times[-1])
        if self._outlets is not None:
            self._outlets.close()

    def _open(self) -> Outlets:
        signal = Signal(self.ch_info, np.zeros((0, self.ch_info.n_channels), np.float32))
        return Outlets(Recording(Path(self._name), signal), self._name, 1.0, None)

    def _follow_outage(self, time: float) -> None:
        is_away = self._transmission.outage_start <= time < self._transmission.outage_end
        if is_away and self._outlets is not None:
            self._outlets.close()
            self._outlets = None
        elif not is_away and self._outlets is None:
            self._outlets = self._open()

    def _listen(self, say: Callable[[str], object]) -> None:
        if self._sound is not None and self._streamed is not None:
            sound, stamps = self._sound.pull()
            if len(stamps):
                self._streamed.take(np.asarray(sound, np.float32), stamps[-1])
        if self._markers is None or self._marked is None:
            return
        if self._outlets is not None and not self._outlets.has_consumer:
            self._markers.close()
            return
        for row, stamp in zip(*self._markers.pull(), strict=True):
            marker = Marker.received(marker_text(row[0]), float(stamp))
            self._relayed.append(marker)
            scene = self._marked.take(marker)
            if scene is not None:
                say(f"Hearing {' and '.join(scene.labels)}.")

    def _samples(self, moments: Any) -> Any:
        source = self._streamed or self._marked
        assert source is not None
        heard = source.at(moments)
        values = self._listener.next_samples(heard)
        if self._has_audio_channel:
            values = np.column_stack([values, AUDIO_VOLTS * heard.envelope]).astype(np.float32)
        return values

    def _relay(self, outlets: Outlets, now: float) -> None:
        while self._relayed and self._relayed[0].stamp + self._faults.late_markers <= now:
            outlets.send(self._relayed.popleft(), origin=0.0)


def _with_audio_channel(ch_info: ChannelInfo) -> ChannelInfo:
    positions = ch_info.positions
    return replace(
        ch_info,
        ch_names=(*ch_info.ch_names, AUDIO_CHANNEL),
        ch_types=(*ch_info.ch_types, "misc"),
        units=(*ch_info.units, "V"),
        positions=None if positions is None else np.vstack([positions, np.full(3, np.nan)]),
    )
