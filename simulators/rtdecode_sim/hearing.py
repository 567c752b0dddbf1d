"""What a simulated participant hears, and whom they attend to. Times are by the LSL clock."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtdecode.dsp.resample import Resampler
from rtdecode.options.reading import OnsetOptions
from rtdecode.signals.recording import Marker
from rtdecode.speech.audio import EARS
from rtdecode.speech.envelope import Speech, envelope_of
from rtdecode.speech.scene import Scene
from rtdecode.speech.stimuli import Stimuli
from rtdecode.support.arrays import Array
from rtdecode.sync.marker_parser import (
    CueMarker,
    EndMarker,
    FinishMarker,
    MarkerParser,
    OnsetMarker,
)
from rtdecode_sim.listener import IGNORED_GAIN
from rtdecode_sim.responses import Heard, audibility
from rtdecode_sim.sources import drive_of

RATE = 128.0  # Hz, of envelopes
KEPT = 5.0  # seconds of sound that came ahead of the brain's signal
NOBODY = "none"  # to attend to
LEVEL_TIME = 60.0  # seconds over which the sound's level is measured


class Attending(NamedTuple):
    """Whom to attend to: a talker's name, ear or number from 1, or None for the table's choice.

    With "none", all the talkers are ignored. Every `switch_every` seconds of a trial, attention
    moves on to the next talker.
    """

    whom: str | None = None
    switch_every: float | None = None

    def weights(self, first: int | None, n_talkers: int, elapsed: Array) -> Array:
        """Return talkers × moments: how strongly each is followed. `first` is None at rest."""
        if first is None or self.whom == NOBODY:
            return np.full((n_talkers, len(elapsed)), IGNORED_GAIN)
        n_switches = elapsed // (self.switch_every or math.inf)
        attended = (first + n_switches.clip(min=0)) % n_talkers
        return np.where(np.arange(n_talkers)[:, None] == attended, 1.0, IGNORED_GAIN)

    def among(self, names: Sequence[str], channels: Sequence[int | None]) -> int | None:
        """Return the talker who was asked for, if there is such a one."""
        for index, (name, channel) in enumerate(zip(names, channels, strict=True)):
            ear = EARS[channel] if channel in (0, 1) else name
            if self.whom in (name, ear, str(index + 1)):
                return index
        return None


class _Sound(NamedTuple):
    """One speech, at `RATE`."""

    envelope: Array
    drive: Array

    @classmethod
    def of(cls, speech: Speech, sfreq: float, what: str) -> "_Sound":
        envelope = envelope_of(speech, sfreq, RATE, what)
        return cls(envelope, drive_of(np.r_[0, envelope], RATE)[1:])


class _Playing(NamedTuple):
    onset: float
    scene: Scene | None  # None for silence
    sounds: tuple[_Sound, ...] = ()  # of its talkers, unless they are live


class MarkedSpeech:
    """Hear the speech that markers name, `delay` seconds after each. Envelopes are at `sfreq`.

    A masker weakens the response, to half at the signal-to-noise ratio `threshold`.
    """

    def __init__(
        self,
        stimuli: Stimuli,
        options: OnsetOptions,
        attending: Attending,
        sfreq: float,
        delay: float,
        threshold: float,
    ) -> None:
        self._threshold = threshold
        self._parser = MarkerParser(options, stimuli)
        self._attending = attending
        self._delay = delay
        self._microphones = list(stimuli.microphones)
        self._known = {
            name: _Sound.of(speech, sfreq, f'The speech "{name}"')
            for name, speech in stimuli.items()
        }
        self._announced: Scene | None = None
        self._trials: deque[_Playing] = deque(maxlen=4)  # the last ones may not have begun

    def take(self, marker: Marker) -> Scene | None:
        """Take a marker, and return the speech that it starts."""
        heard_at = marker.stamp + self._delay
        match self._parser.parse(marker):
            case EndMarker() | FinishMarker():
                self._trials.append(_Playing(heard_at, None))
            case CueMarker(scene=cued):
                self._announced = cued
                if cued.is_live:  # the talkers are speaking already
                    self._trials.append(_Playing(heard_at, cued))
                    return cued
            case OnsetMarker(scene=named):
                scene = named or self._announced
                self._announced = None
                self._trials.append(_Playing(heard_at, scene, self._sounds_of(scene)))
                return scene
        return None

    def _sounds_of(self, scene: Scene | None) -> tuple[_Sound, ...]:
        if scene is None or scene.is_live:
            return ()
        return tuple(
            self._known[speech]
            if isinstance(speech, str)
            else _Sound.of(speech.envelope, RATE, "A script's speech")
            for speech in scene.speech
        )

    def attended_channel(self, moments: Array, n_channels: int) -> tuple[int | None, Array] | None:
        """Return the latest trial's attended channel of the sound, and the time since its onset."""
        if not self._trials or self._trials[-1].scene is None:
            return None
        onset, scene, _ = self._trials[-1]
        assert scene is not None
        first = self._first_attended(scene)
        if first is None:
            return None, moments - onset
        if not scene.talkers:
            return None
        channel = scene.channels[first]
        if scene.is_live:  # the sound is then that of the microphones
            channel = self._microphones.index(str(scene.speech[first]))
        return None if channel is None or channel >= n_channels else (channel, moments - onset)

    def at(self, moments: Array) -> Heard:
        heard = _silence(len(moments))
        for onset, scene, sounds in self._trials:
            elapsed = moments - onset
            has_begun = elapsed >= 0
            heard.envelope[has_begun] = 0
            heard.drive[has_begun] = 0
            heard.is_playing[has_begun] = False
            if scene is None or not sounds:
                continue
            first = self._first_attended(scene)
            weights = self._attending.weights(first, len(scene.talkers), elapsed)
            weights *= audibility(scene.signal_to_noise, self._threshold)
            if scene.menu is not None and not scene.menu.at_once:  # only one of them is played
                weights = weights[[first or 0]]
                sounds = (sounds[first or 0],)
            for (envelope, drive), weight in zip(sounds, weights, strict=True):
                heard.envelope[:] += _at(envelope, elapsed)
                heard.drive[:] += weight * _at(drive, elapsed)
                heard.is_playing[:] |= has_begun & (elapsed * RATE < len(drive))
        return heard

    def _first_attended(self, scene: Scene) -> int | None:
        """Return the talker who is attended at the onset; None at rest."""
        if scene.at_rest:
            return None
        asked_for = self._attending.among(scene.labels, scene.channels)
        if asked_for is None:
            asked_for = self._attending.among(scene.talkers, scene.channels)
        if asked_for is not None:
            return asked_for
        return scene.main_talker


class StreamedSound:
    """Hear an audio stream, `delay` seconds after its stamps. Each channel is a talker.

    If the `marked` speech shows whose channel is attended, that holds unless another was asked for.
    """

    def __init__(self, attending: Attending, delay: float, marked: MarkedSpeech | None) -> None:
        self._attending = attending
        self._delay = delay
        self._marked = marked
        self._resampler: Resampler | None = None
        self._moments = np.zeros(0)
        self._envelopes = np.zeros((0, 1))

    def begin(self, sfreq: float, n_channels: int) -> None:
        """Start on a new stream."""
        self._resampler = Resampler(sfreq, RATE, n_channels)
        self._sfreq = sfreq
        self._n_taken = 0  # samples of the envelopes
        self._began = math.nan
        self._moments = np.zeros(0)
        self._envelopes = np.zeros((0, n_channels))
        self._sums = np.zeros(2)  # of the recent envelopes, and of their squares

    def take(self, sound: Array, last_stamp: float) -> None:
        resampler = self._resampler
        assert resampler is not None
        envelopes = resampler.take(resampler.feed(np.abs(sound))).clip(min=0)
        origin = last_stamp - (resampler.n_received - 1) / self._sfreq + self._delay
        if math.isnan(self._began):
            self._began = origin
        moments = origin + (self._n_taken + np.arange(len(envelopes))) / RATE
        self._n_taken += len(envelopes)

        # All channels share one level, so that a talker who is turned down is followed less.
        self._sums *= math.exp(-len(envelopes) / (LEVEL_TIME * RATE))
        self._sums += (envelopes.sum(), (envelopes**2).sum())
        envelopes = envelopes * self._sums[0] / (self._sums[1] + 1e-30)
        n_kept = round((KEPT + abs(self._delay)) * RATE)
        self._moments = np.concatenate([self._moments, moments])[-n_kept:]
        self._envelopes = np.concatenate([self._envelopes, envelopes])[-n_kept:]

    def at(self, moments: Array) -> Heard:
        heard = _silence(len(moments))
        if not len(self._moments):
            return heard
        n_channels = self._envelopes.shape[1]
        announced = self._marked.attended_channel(moments, n_channels) if self._marked else None
        if announced is None:
            channels = range(n_channels)
            asked_for = self._attending.among([""] * n_channels, channels)
            announced = (asked_for or 0, moments - self._began)
        weights = self._attending.weights(announced[0], n_channels, announced[1])
        for envelope, weight in zip(self._envelopes.T, weights, strict=True):
            drive = drive_of(envelope, RATE)
            heard.envelope[:] += np.interp(moments, self._moments, envelope, 0, 0)
            heard.drive[:] += weight * np.interp(moments, self._moments, drive, 0, 0)
        if self._marked is not None:
            heard.is_playing[:] = self._marked.at(moments).is_playing
        return heard


def _silence(n_moments: int) -> Heard:
    return Heard(np.zeros(n_moments), np.zeros(n_moments), np.zeros(n_moments, bool))


def _at(series: Array, seconds: Array) -> Array:
    """Return a series at `RATE` at these times from its start, and 0 outside it."""
    first = int(np.clip(seconds[0] * RATE, 0, len(series) - 1))
    part = series[first : first + math.ceil((seconds[-1] - seconds[0]) * RATE) + 2]
    return np.interp(seconds * RATE, first + np.arange(len(part)), part, 0, 0)
