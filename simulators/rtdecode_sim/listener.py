"""A simulated listener, whose EEG or MEG follows any speech."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rtdecode.dsp.resample import resample
from rtdecode.dsp.stage import Array
from rtdecode.errors import InputError, positive
from rtdecode.models.trial import Trial
from rtdecode.speech.envelope import Speech, envelope_of

PEAKS = ((0.05, 0.012, 0.6), (0.10, 0.018, -1.0), (0.18, 0.03, 0.6))  # latency, width, height
BAND_LIMIT = 128.0  # Hz: the sources are made at no higher a rate
N_BACKGROUND, N_ALPHA = 150, 4
# Dipole moments, in ampere-metres. The response's gives a backward TRF an r of 0.12 or 0.3.
RESPONSE = {"eeg": 4e-9, "meg": 6.8e-9}
BACKGROUND, ALPHA, BLINK = 6e-9, 15e-9, 250e-9
SENSOR_NOISE = {"eeg": 2e-7, "mag": 6e-15, "grad": 4e-13}  # per √Hz
MAINS, MAINS_SIZE = 50.0, 15.0  # Hz, and times the sensor noise in 1 Hz
IGNORED = 0.3  # the response to a talker who is not attended


class Listener:
    """Auditory dipoles in a sphere, amid 1/f activity, alpha, blinks, mains and sensor noise.

    kind      "eeg" for 64 channels in volts, or "meg" for 306 in tesla and tesla per metre
    strength  scales the response; 1 is realistic, and 0 is a null control
    seed      chooses the person, and the noise of everything that they then hear
    """

    def __init__(
        self, kind: str = "meg", sfreq: float = 250.0, strength: float = 1.0, seed: int = 0
    ) -> None:
        from rtdecode_sim.head import sensors

        if kind not in RESPONSE:
            raise InputError(f'A simulated listener is "eeg" or "meg", not {kind!r}.')
        self.sfreq = positive("sfreq", sfreq)
        self.info = sensors(kind, self.sfreq).copy()
        self._rate, self._size = min(self.sfreq, BAND_LIMIT), strength * RESPONSE[kind]
        self._rng = rng = np.random.default_rng(seed)
        self._places, self._directions = _dipoles(rng)
        self._fields: dict[float, Array] = {}
        self._latency = rng.uniform(0.92, 1.08)
        self._noise = np.array([SENSOR_NOISE[t] for t in self.info.get_channel_types()], np.float32)
        self._hum = (
            MAINS_SIZE * self._noise * rng.standard_normal((2, len(self._noise)), np.float32)
        )

    @property
    def ch_names(self) -> list[str]:
        return self.info.ch_names

    def hear(
        self,
        speech: Speech,
        *,
        ignoring: Sequence[Speech] = (),
        head: tuple[float, float] = (0.0, 0.0),
    ) -> Array:
        """Return samples × channels for audio, or for an envelope at `sfreq`.

        `ignoring` holds other talkers at the same time. `head` is how many millimetres the head is
        turned at the start and at the end.
        """
        envelope = envelope_of(speech, self.sfreq, self._rate, "The speech")
        drive = self._drive(envelope)
        for other in ignoring:
            rival = self._drive(envelope_of(other, self.sfreq, self._rate, "Ignored speech"))
            drive[: len(rival)] += IGNORED * rival[: len(drive)]
        n_samples = round(len(envelope) * self.sfreq / self._rate)
        if not isinstance(speech, str | os.PathLike):
            n_samples = np.size(speech)
        return self._sense(np.pad(drive, (0, 2), mode="edge"), n_samples, head)

    def trial(self, speech: Speech) -> Trial:
        return Trial(self.hear(speech), speech, self.sfreq, self.ch_names)

    def record(self, playlist: Iterable[tuple[str, Speech]], pause: float = 1.0) -> Any:
        """Return an MNE Raw of (marker, speech) items heard in turn, with silence around each.

        The markers are its annotations, and a channel named "speech" holds the envelope.
        """
        import mne

        silence = np.zeros(round(pause * self.sfreq))
        parts, onsets, texts = [silence], [], []
        for text, speech in playlist:
            onsets.append(sum(map(len, parts)) / self.sfreq)
            texts.append(text)
            parts += [envelope_of(speech, self.sfreq, self.sfreq, text), silence]
        envelope = np.concatenate(parts)
        raw = mne.io.RawArray(self.hear(envelope).T, self.info, verbose="error")
        extra = mne.io.RawArray(
            envelope[None], mne.create_info(["speech"], self.sfreq), verbose="error"
        )
        raw.add_channels([extra], force_update_info=True)
        return raw.set_annotations(mne.Annotations(onsets, 0.0, texts))

    def _drive(self, envelope: Array) -> Array:
        """Return what the cortex follows: loudness, and more so its rises."""
        loudness = envelope.astype(np.float64) ** 0.6
        return loudness + 0.04 * self._rate * np.maximum(np.diff(loudness, prepend=loudness[0]), 0)

    def _sense(self, drive: Array, n_samples: int, head: tuple[float, float]) -> Array:
        sources = np.hstack(
            [self._responses(drive), self._background(len(drive))], dtype=np.float32
        )
        brain = sources @ self._field(head[0])
        if head[1] != head[0]:
            share = np.linspace(0, 1, len(brain), dtype=np.float32)[:, None]
            brain += share * (sources @ self._field(head[1]) - brain)
        if self._rate != self.sfreq:
            brain = resample(brain, self._rate, self.sfreq)
        brain = brain[:n_samples].astype(np.float32)
        brain += self._rng.standard_normal(brain.shape, np.float32) * (
            self._noise * (self.sfreq / 2) ** 0.5
        )
        if self.sfreq > 2 * MAINS:
            phase = 2 * np.pi * (MAINS * np.arange(n_samples) / self.sfreq + self._rng.random())
            brain += np.column_stack([np.sin(phase), np.cos(phase)]).astype(np.float32) @ self._hum
        return brain

    def _responses(self, drive: Array) -> Array:
        lags, columns = np.arange(0, 0.4, 1 / self._rate), []
        for latency, width, height in PEAKS:
            bell = np.exp(-0.5 * ((lags - latency * self._latency) / width) ** 2)
            column = np.convolve(drive - drive[0], self._size * height * bell / bell.sum())
            columns += [column[: len(drive)]] * 2
        return np.column_stack(columns)

    def _background(self, n: int) -> Array:
        from scipy import fft

        rng, size = self._rng, fft.next_fast_len(n + round(self._rate), real=True)
        hertz = fft.rfftfreq(size, 1 / self._rate)

        def coloured(n_sources: int, amplitudes: Array) -> Array:
            spectra = rng.standard_normal((n_sources, len(hertz), 2), np.float32).view(
                np.complex64
            )[..., 0]
            return fft.irfft(
                spectra * (amplitudes * (size * self._rate / 4) ** 0.5).astype(np.float32), size
            )[:, :n].T

        pink = coloured(N_BACKGROUND, BACKGROUND / 2 / np.sqrt(np.maximum(hertz, 0.3)))
        alpha = coloured(N_ALPHA, ALPHA / 1.3 * np.exp(-0.5 * (hertz - 10) ** 2))
        starts = rng.random(n) < 0.25 / self._rate
        blinks = np.convolve(starts * BLINK, np.hanning(0.3 * self._rate))[:n, None]
        return np.hstack([pink, alpha, blinks, blinks], dtype=np.float32)

    def _field(self, turn: float) -> Array:
        from rtdecode_sim.head import fields

        if turn not in self._fields:
            self._fields[turn] = fields(self.info, self._places, self._directions, turn).astype(
                np.float32
            )
        return self._fields[turn]


def _dipoles(rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the places and directions of the auditory, background, alpha and eye dipoles."""

    def unit(vectors: Array) -> Array:
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    sides = np.tile([[-1, 1, 1], [1, 1, 1]], (len(PEAKS), 1))
    auditory = sides * [0.052, 0.005, 0.01] + 0.003 * rng.standard_normal(sides.shape)
    upward = sides * [-0.15, 0.4, 0.9] + 0.15 * rng.standard_normal(sides.shape)
    spread = unit(rng.standard_normal((N_BACKGROUND, 3)) + np.array([0, 0, 0.5]))
    background = spread * rng.uniform(0.035, 0.07, (N_BACKGROUND, 1))
    occipital = 0.06 * unit([0, -1, 0.3] + 0.25 * rng.standard_normal((N_ALPHA, 3)))
    eyes = np.array([[-0.03, 0.062, -0.025], [0.03, 0.062, -0.025]])
    anywhere = rng.standard_normal((N_BACKGROUND + N_ALPHA, 3))
    places = np.vstack([auditory, background, occipital, eyes])
    return places, unit(np.vstack([upward, anywhere, [[0, 0.4, 1]] * 2]))
