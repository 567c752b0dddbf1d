"""The audio marker channel: spare channels of the amplifier, or a stream of its own."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from statistics import median

import numpy as np

from rtdecode import channels
from rtdecode.align.beeps import BeepFinder
from rtdecode.align.clocked import Clocked
from rtdecode.align.matching import FIRST_LOOK, Follower, KnownSpeech, OnsetFinder
from rtdecode.align.sound import Sound, as_carried
from rtdecode.align.wiring import Wiring
from rtdecode.dsp.stage import Array
from rtdecode.events import Event, Listener
from rtdecode.identify.onset import Alignment, Onset
from rtdecode.layout import Layout
from rtdecode.speech.descriptors import audio_of
from rtdecode.speech.envelope import Speech
from rtdecode.stream.timeline import Gap, Jump, Timeline

FILTER_DELAY = 0.15  # seconds until a sample has been through the envelope's filter
SLACK = 0.5  # seconds by which an audio stream may trail the brain without holding it up
GIVING_UP = FIRST_LOOK + 4  # seconds for which a trial waits to be found in the audio
REPORT_EVERY = 30  # looks


class AudioChannel:
    """Keep the sound beside the brain signal, and find in it what the wiring asks for."""

    def __init__(
        self,
        brain: Timeline,
        layout: Layout,
        is_own_stream: bool,
        wiring: Wiring,
        rate: float,
        emit: Listener,
    ) -> None:
        self._brain, self._emit, self._layout = brain, emit, layout
        self.picks = [
            channels.find_one(n, layout.labels, layout.what) for n in wiring.audio_channels
        ]
        self.picks = self.picks or list(range(layout.n_channels))
        self.names = tuple(layout.labels[index] for index in self.picks)
        self.own = Timeline(layout.sfreq, layout.what) if is_own_stream else None
        self.sound = Sound(layout.sfreq, rate, len(self.picks), brain, self.own)
        self.slack = SLACK if is_own_stream else 0.0
        self._beeps = BeepFinder(layout.sfreq) if wiring.onset_from == "beep" else None
        self._finds_onsets = wiring.onset_from == "audio"
        self._speech: KnownSpeech | None = None
        self._finder: OnsetFinder | None = None
        self._speech_names: Sequence[str] = ()
        self._delays: deque[float] = deque(maxlen=9)
        self._waiting: Onset | None = None
        self.follower: Follower | None = None
        self._is_found = False
        self.beeps: list[int] = []  # sample numbers of this channel, for the caller to take
        self.is_patient = False  # hold every onset until its sound is found, not just the first

    def listen_for(self, speech: Mapping[str, Speech], envelopes: Sequence[Array]) -> None:
        rate, files = self.sound.rate, map(audio_of, speech.values())
        carried = [as_carried(file, self._layout.sfreq, rate) if file else None for file in files]
        self._speech_names, self._speech = list(speech), KnownSpeech(envelopes, carried, rate)
        if self._finds_onsets:
            self._finder = OnsetFinder(self._speech, self.sound, FILTER_DELAY + self.slack)

    def append(self, item: Array | Gap | Jump) -> None:
        """Take what this channel's timeline passes on."""
        if isinstance(item, Gap):
            for n_samples in item.pieces(round(self._layout.sfreq)):
                self._append(np.full((n_samples, len(self.picks)), np.nan))
        elif not isinstance(item, Jump):
            self._append(item[:, self.picks])

    def _append(self, values: Array) -> None:
        self.sound.append(values)
        if self._beeps is not None:
            self.beeps += self._beeps.read(values[:, 0])

    def follow(self, onset: Onset, now: float) -> Iterator[Onset]:
        """Yield the onset, corrected by the sound. Until the sound's delay is known, it waits."""
        if self._speech is None:
            yield onset
            return
        yield from self.release()
        delay = median(self._delays) if self._delays and not self._finds_onsets else 0.0
        self._start(onset.alignment, delay)
        self._waiting = onset
        if not self.is_patient and (self._delays or self._finds_onsets):
            yield from self.release()
        yield from self.work(now)

    def work(self, now: float) -> Iterator[Onset]:
        """Look at the sound up to signal time `now`, in an order that no chunking changes."""
        while True:
            follower, finder = self.follower, self._finder
            if finder is not None and finder.is_due(now):
                if found := finder.look(follower if follower and not follower.is_over else None):
                    sfreq = self._brain.sfreq
                    base = Clocked.at_sample(self._brain.clock, sfreq, found[1] * sfreq)
                    yield from self.follow(Onset(base, self._speech_names[found[0]]), -np.inf)
                    assert self.follower is not None
                    self.follower.heard = found[0]
            elif follower is not None and not follower.is_over and follower.is_due(now):
                yield from self._look(follower)
            else:
                return

    def release(self) -> Iterator[Onset]:
        """Yield the onset that is waiting for its sound, if there is one."""
        onset, follower, self._waiting = self._waiting, self.follower, None
        if onset is not None and follower is not None:
            follower.backdate()
            heard = onset.heard
            if heard is None and self.is_patient and follower.heard is not None:
                heard = self._speech_names[follower.heard]
            yield Onset(follower, heard)

    def _start(self, base: Alignment, delay: float) -> None:
        assert self._speech is not None
        self.follower = Follower(base, delay, self._speech, self.sound, FILTER_DELAY + self.slack)
        self._is_found = False

    def _look(self, follower: Follower) -> Iterator[Onset]:
        news, n_looks = follower.look(), round(follower.time - FIRST_LOOK)
        at = round(follower.base.locate(follower.time - 1)[0], 6)
        if news and not self._is_found:
            self._is_found = True
            self._delays.append(follower.delay)
        if follower.heard is not None and (news or n_looks % REPORT_EVERY == 0):
            facts = {"delay": round(follower.delay, 5), "drift_ppm": round(1e6 * follower.drift, 1)}
            heard, match = self._speech_names[follower.heard], round(follower.strength, 3)
            self._emit(Event("alignment", signal_time=at, heard=heard, match=match, **facts))
        gives_up = follower.time == GIVING_UP or (follower.is_over and follower.time < GIVING_UP)
        if gives_up and not self._is_found:
            message = (
                "None of the speech was found in the audio channel, so the onset is not corrected."
            )
            self._emit(Event("warning", signal_time=at, message=message))
        if self._is_found or gives_up:
            yield from self.release()
