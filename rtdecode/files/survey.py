"""One pass over a recording through the live aligner, to find its gaps and onsets."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from rtdecode.align.aligner import Aligned, Aligner
from rtdecode.align.wiring import Wiring
from rtdecode.dsp.stage import Array
from rtdecode.events import AnyEvent
from rtdecode.files.playback import packets
from rtdecode.files.recording import Recording, Signal
from rtdecode.identify.onset import Onset
from rtdecode.models.dataset import RATE
from rtdecode.speech.envelope import Speech
from rtdecode.stream.timeline import Gap

LAG = 8.0  # seconds after which all that will be known of a moment's alignment is known


@dataclass(eq=False)
class Heard:
    """An onset, and the signal time of each whole second of its speech."""

    onset: Onset
    times: list[float] = field(default_factory=list)

    def extend(self, until: float) -> None:
        while not self.times or self.times[-1] < until:
            self.times.append(self.onset.alignment.locate(float(len(self.times)))[0])


class Survey:
    """`envelopes` holds the known speech at the model's rate, to be found in the audio channel."""

    def __init__(
        self,
        recording: Recording,
        wiring: Wiring,
        speech: Mapping[str, Speech],
        envelopes: dict[str, Array],
    ) -> None:
        signal = recording.signal
        audio_layout = recording.audio.layout if recording.audio else None
        rate = min(RATE, signal.layout.sfreq)
        self.aligner = aligner = Aligner(
            signal.layout, audio_layout, wiring, envelopes, rate, _warn
        )
        self.gaps: list[tuple[int, int]] = []
        self.heard: list[Heard] = []
        self._sound: list[Array] = []
        self._keeps_sound = aligner.audio is not None and not envelopes
        if aligner.audio is not None and envelopes:
            aligner.audio.listen_for(speech, list(envelopes.values()))
            aligner.audio.is_patient = True
        if aligner.trigger_channel is None and not (aligner.audio and not aligner.audio.own):
            # Only the timestamps matter, so the samples stay on disk.
            blank = np.broadcast_to(np.float32(0), signal.samples.shape)
            recording = Recording(
                recording.path,
                Signal(signal.layout, blank, signal.stamps),
                recording.markers,
                recording.audio,
            )
        for packet in packets(recording, 1.0):
            for item in aligner.take(packet):
                self._note(item)
            self._catch_up(aligner.signal_time - LAG)
        for item in aligner.finish():
            self._note(item)
        self._catch_up(aligner.signal_time)
        self.n_samples = aligner.timeline.n

    @property
    def sound(self) -> Array:
        """The envelope of the first audio channel at the model's rate, if no speech was known."""
        return np.concatenate(self._sound)

    def _note(self, item: Aligned) -> None:
        if isinstance(item, Gap):
            self.gaps.append((self.aligner.timeline.n - item.n_samples, item.n_samples))
        elif isinstance(item, Onset):
            if self.heard:
                self.heard[-1].extend(item.alignment.locate(0.0)[0])
            self.heard.append(Heard(item))
            self.heard[-1].extend(-np.inf)

    def _catch_up(self, until: float) -> None:
        if self.heard:
            self.heard[-1].extend(until)
        if self._keeps_sound and (audio := self.aligner.audio):
            done = sum(map(len, self._sound))
            self._sound.append(
                audio.sound.read(done, max(round(until * audio.sound.rate), done))[:, 0]
            )


def _warn(event: AnyEvent) -> None:
    if event.event in ("warning", "clock"):
        warnings.warn(event.to_dict()["message"], stacklevel=2)
