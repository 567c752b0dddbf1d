"""A simulated listener, whose EEG or MEG follows any speech.

    signal = moments @ fields + sensor noise + mains hum

The moments (samples × dipoles) come from `sources`, and the fields (dipoles × channels) from
`head`. That module loads MNE, so it is imported only once a listener is made.
"""

import math
import os
from collections.abc import Iterable, Sequence
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from rtdecode.dsp.resample import resample
from rtdecode.models.trial import Trial
from rtdecode.signals.info import Coils
from rtdecode.speech.envelope import Speech, envelope_of
from rtdecode.speech.own import Features
from rtdecode.support.arrays import Array, true_runs
from rtdecode.support.errors import InputError
from rtdecode.support.options import check_choice, check_count, check_positive
from rtdecode_sim.individuals import individualised
from rtdecode_sim.responses import Heard, Response, audibility, drifts, electrical_peaks, followed
from rtdecode_sim.sources import Cortex, draw_dipoles, drive_of, ongoing_moments

BAND_LIMIT = 128.0  # Hz: the moments are made at no higher a rate, and then resampled
N_SPARE = 3  # samples that are made beyond the end, so that resampling never gives too few
# The response's size in ampere-metres, which gives a backward TRF an r of 0.12 or 0.3.
RESPONSE_SIZE = {"eeg": 4e-9, "meg": 6.8e-9}
LATENCY_FACTORS = (0.92, 1.08)  # the range by which people's latencies differ
IGNORED_GAIN = 0.3  # of the response to a talker who is not attended
CAP_SHIFTS = (5.0, 15.0)  # millimetres: the range by which a cap sits elsewhere on another day
LATEST_COPY = 0.1  # seconds

SENSOR_NOISE = {"eeg": 2e-7, "mag": 6e-15, "grad": 4e-13}  # V, T and T/m, per √Hz
MAINS_FREQUENCY = 50.0  # Hz
MAINS_SIZE = 15.0  # times the sensor noise in 1 Hz

IMAGINED_GAIN = 0.7
IMAGINED_DELAY = 0.14  # seconds, on average
IMAGINED_DELAY_SD = 0.02  # seconds, from one time to the next
IMAGINED_TEMPO_SD = 0.01  # as a share of the true tempo


class Listener:
    """Auditory dipoles in a sphere, amid 1/f activity, alpha, blinks, mains and sensor noise.

    The response to the speech envelope peaks near 50, 100 and 180 ms. It is nearly linear and
    never tires, so it flatters every method.

    Parameters
    ----------
    kind : {"meg", "eeg"}
        A Neuromag helmet's 306 channels, in tesla and tesla per metre, or a BioSemi cap's 64, in
        volts.
    sfreq : float
        The sampling rate in Hz.
    strength : float
        Scales the response; 1 is realistic, and 0 is a null control.
    seed : int
        Chooses the person, and the noise of everything that they then hear. Each presentation
        draws new noise.
    right : float
        How many times as strong the right hemisphere's response is as the left's. Their sum stays
        the same.
    background : {"dense", "separable"}
        The 1/f activity comes from 150 dipoles with normal noise, which no filter can take apart,
        or with the same power from 12 that come in bursts, as ICA assumes.
    response : {"speech", "onset", "offset", "mixture", "drift", "electrical"}
        What the signal follows. All but "speech" are null controls: the same response to each
        item's start, or to its end; a response to the talkers' mixture, whoever is attended; slow
        drifts that differ between trials; or an electrical copy of the sound, as from an implant.
    electrical_delay : float
        The seconds by which that copy is late, from 0 to 0.1.
    threshold : float
        The signal-to-noise ratio in dB at which the response is half as strong as in quiet.
    individual : bool
        Let this person differ from others as much as real listeners do: in the scalp pattern, the
        latency and the strength of their response. Otherwise people are much alike.
    day : int
        On any day after the first, the same person has new noise, and their cap or helmet sits
        about 10 mm from where it did.
    noise_delay : float
        The seconds by which the response is later in overwhelming noise than in quiet, as real
        responses are, from 0 to 0.1. Half of that is reached at the `threshold`.

    Attributes
    ----------
    sfreq : float
        The sampling rate in Hz.
    info : mne.Info
        The sensors, with their positions.

    Examples
    --------
    Ten seconds of EEG, as an array and as a trial to train on:

    >>> from rtdecode_sim import Listener, babble
    >>> listener = Listener("eeg", sfreq=128.0)
    >>> envelope = babble(10, listener.sfreq)
    >>> listener.hear(envelope).shape
    (1280, 64)
    >>> listener.trial(envelope).ch_names[0]
    'Fp1'

    A recording of two items, with a marker at the onset of each:

    >>> raw = listener.record([("a", envelope), ("b", babble(5, listener.sfreq, seed=1))])
    >>> raw.annotations.onset.tolist()
    [1.0, 12.0]
    """

    def __init__(
        self,
        kind: str = "meg",
        sfreq: float = 250.0,
        strength: float = 1.0,
        seed: int = 0,
        right: float = 1.0,
        background: str = "dense",
        response: Response = "speech",
        electrical_delay: float = 0.03,
        threshold: float = -5.0,
        individual: bool = False,
        day: int = 1,
        noise_delay: float = 0.0,
    ) -> None:
        from rtdecode_sim.head import sensors

        if kind not in RESPONSE_SIZE:
            raise InputError(f'A simulated listener is "eeg" or "meg", not {kind!r}.')
        if background not in ("dense", "separable"):
            raise InputError(f'The background is "dense" or "separable", not {background!r}.')
        check_choice("response", response, get_args(Response))
        if not 0 <= electrical_delay <= LATEST_COPY:
            raise InputError(f"The electrical delay must be from 0 to {LATEST_COPY} s.")
        if not 0 <= noise_delay <= LATEST_COPY:
            raise InputError(f"The delay in noise must be from 0 to {LATEST_COPY} s.")
        self._noise_delay = noise_delay
        self._response = response
        self._threshold = threshold
        self._strength = strength
        self._is_separable = background == "separable"
        self.sfreq = check_positive("sfreq", sfreq)
        self.info = sensors(kind, self.sfreq).copy()
        self._source_rate = min(self.sfreq, BAND_LIMIT)
        side_gains = np.array([2, 2 * check_positive("right", right)]) / (1 + right)

        self._rng = np.random.default_rng(seed)
        self._dipoles = draw_dipoles(self._rng)
        self._fields_by_turn: dict[float, Array] = {}
        self._cortex = Cortex(
            rate=self._source_rate,
            size=strength * RESPONSE_SIZE[kind],
            side_gains=side_gains,
            latency_factor=self._rng.uniform(*LATENCY_FACTORS),
        )
        if individual:
            own_rng = np.random.default_rng([seed, 0, 1])
            self._dipoles, self._cortex = individualised(own_rng, self._dipoles, self._cortex)
        if response == "electrical":
            peaks = electrical_peaks(electrical_delay)
            self._cortex = self._cortex._replace(latency_factor=1.0, peaks=peaks)

        ch_types = self.info.get_channel_types()
        self._noise_density = np.array([SENSOR_NOISE[each] for each in ch_types], np.float32)
        # 2 × channels: how much of the mains' sine and of its cosine each channel picks up.
        pickup = self._rng.standard_normal((2, len(ch_types)), np.float32)
        self._mains_pattern = MAINS_SIZE * self._noise_density * pickup

        self._turn_of_the_day = 0.0  # millimetres
        if check_count("day", day) > 1:
            self._rng = np.random.default_rng([seed, day])
            self._turn_of_the_day = self._rng.choice([-1, 1]) * self._rng.uniform(*CAP_SHIFTS)

    @property
    def ch_names(self) -> list[str]:
        """The channels' names.

        Returns
        -------
        list of str
            In the order of the columns that `hear` returns.
        """
        return self.info.ch_names

    def hear(
        self,
        speech: Speech | None,
        *,
        ignoring: Sequence[Speech] = (),
        head: tuple[float, float] = (0.0, 0.0),
        words: ArrayLike | None = None,
        imagined: bool = False,
        after: float = 0.0,
        snr: float = math.inf,
    ) -> Array:
        """Return the brain signal while some speech is heard.

        Parameters
        ----------
        speech : path, array of shape (n_samples,), or None
            An audio file, or an envelope at `sfreq`. Its level does not matter. With None the
            listener is at rest, for as long as the first talker whom they are `ignoring`.
        ignoring : sequence of path or array
            Other talkers, who begin at the same time. The response to each is 0.3 times as strong.
        head : (float, float)
            By how many millimetres, at its surface, the head is turned at the start and at the
            end. The fields change linearly in between.
        words : array, shape (n_samples,), optional
            A value of each word at its onset, and 0 elsewhere, at `sfreq`. The left temporal lobe
            responds to it at 400 ms.
        imagined : bool
            Whether the speech is only imagined. The response is then 0.7 times as strong, about
            140 ms later, and uncertain in onset and tempo.
        after : float
            The seconds of silence that follow.
        snr : float
            The signal-to-noise ratio in dB. The response weakens along a sigmoid as it falls, and
            with `noise_delay` it comes later.

        Returns
        -------
        array of float32, shape (n_samples + round(after × sfreq), n_channels)
            In volts, tesla or tesla per metre. The speech begins at the first sample.
        """
        rate = self._source_rate
        if speech is None and not ignoring:
            raise InputError("At rest there must be talkers to ignore. Give them as `ignoring`.")
        first = ignoring[0] if speech is None else speech
        envelope = envelope_of(first, self.sfreq, rate, "The speech")
        if speech is None:
            envelope = np.zeros_like(envelope)
        if isinstance(first, str | os.PathLike | Features):
            n_samples = round(len(envelope) * self.sfreq / rate)
        else:
            n_samples = np.size(first)
        n_samples += round(after * self.sfreq)

        is_playing = np.arange(len(envelope) + round(after * rate)) < len(envelope)
        others = [envelope_of(other, self.sfreq, rate, "Ignored speech") for other in ignoring]
        heard = self._heard(envelope, others, is_playing)
        heard = heard._replace(drive=self._in_noise(heard.drive, snr))
        if imagined:
            heard = heard._replace(drive=self._imagine(heard.drive))
        return self._signal(heard, n_samples, head, words)

    def trial(self, speech: Speech, *, listener: str | None = None, **how: Any) -> Trial:
        """Return what `hear` gives as training data, with the speech and the sensors.

        Parameters
        ----------
        speech : path or array, shape (n_samples,)
            An audio file, or an envelope at `sfreq`.
        listener : str, optional
            A name for this person, where trials come from several.
        **how
            The keywords of `hear`: `ignoring`, `head`, `words`, `imagined`, `after` and `snr`.
            That last is also the trial's metadata.

        Returns
        -------
        rtdecode.Trial
            With the channels' names, types and positions.
        """
        return Trial(
            self.hear(speech, **how),
            speech,
            self.sfreq,
            ch_names=self.ch_names,
            listener=listener,
            ch_types=self.info.get_channel_types(),
            positions=np.array([channel["loc"][:3] for channel in self.info["chs"]]),
            metadata={"snr": how["snr"]} if "snr" in how else {},
            coils=Coils.of(self.info),
        )

    def inverse_operator(self) -> tuple[Any, Array]:
        """Return a minimum-norm operator for this head, for methods that work on sources.

        Its sources lie on a symmetric shell, and are not the dipoles that make the signal.

        Returns
        -------
        inverse : mne.minimum_norm.InverseOperator
            With fixed orientations. The left hemisphere's sources come first.
        mirror : array of int, shape (n_sources,)
            The index of each source's opposite in the other hemisphere.
        """
        from rtdecode_sim.head import shell_inverse

        return shell_inverse(self.info, self._noise_density)

    def record(self, playlist: Iterable[tuple[str, Speech]], pause: float = 1.0) -> Any:
        """Return a recording in which items are heard in turn, with silence around each.

        Parameters
        ----------
        playlist : iterable of (str, path or array)
            Each item's marker, and its audio file or its envelope at `sfreq`.
        pause : float
            The seconds of silence before the first item and after each.

        Returns
        -------
        mne.io.RawArray
            The markers are its annotations, and a last channel named "speech" holds the envelope.
        """
        import mne

        silence = np.zeros(round(pause * self.sfreq))
        parts = [silence]
        onsets = []
        ends = []
        markers = []
        for marker, speech in playlist:
            onsets.append(sum(len(part) for part in parts) / self.sfreq)
            markers.append(marker)
            parts.append(envelope_of(speech, self.sfreq, self.sfreq, marker))
            ends.append(onsets[-1] + len(parts[-1]) / self.sfreq)
            parts.append(silence)
        envelope = np.concatenate(parts)

        at_sources = envelope_of(envelope, self.sfreq, self._source_rate, "The speech")
        times = np.arange(len(at_sources)) / self._source_rate
        is_playing = np.searchsorted(onsets, times, "right") > np.searchsorted(ends, times, "right")
        signal = self._signal(self._heard(at_sources, [], is_playing), len(envelope))
        raw = mne.io.RawArray(signal.T, self.info, verbose="error")
        speech_info = mne.create_info(["speech"], self.sfreq)
        speech_raw = mne.io.RawArray(envelope[None], speech_info, verbose="error")
        raw.add_channels([speech_raw], force_update_info=True)
        return raw.set_annotations(mne.Annotations(onsets, 0.0, markers))

    def _heard(self, attended: Array, others: Sequence[Array], is_playing: Array) -> Heard:
        """Return what envelopes at the sources' rate amount to, for as long as `is_playing`."""
        envelope = np.pad(attended, (0, len(is_playing) - len(attended)))
        drive = drive_of(envelope, self._source_rate)
        for other in others:
            envelope[: len(other)] += other[: len(drive)]
            drive[: len(other)] += IGNORED_GAIN * drive_of(other, self._source_rate)[: len(drive)]
        is_playing = np.r_[False, is_playing[1:]]  # so that an item's start is a change
        return Heard(envelope, drive, is_playing)

    def _signal(
        self,
        heard: Heard,
        n_samples: int,
        head: tuple[float, float] = (0.0, 0.0),
        words: ArrayLike | None = None,
    ) -> Array:
        rate = self._source_rate
        drive = followed(self._response, heard, rate)
        word_values = np.zeros(len(drive) + N_SPARE)
        if words is not None:
            resampled = resample(np.reshape(words, (-1, 1)), self.sfreq, rate)[: len(drive), 0]
            word_values[: len(resampled)] = resampled
        drive = np.pad(drive, (0, N_SPARE), mode="edge")

        evoked = self._cortex.moments(drive, word_values)
        ongoing = ongoing_moments(self._rng, len(drive), rate, self._is_separable)
        moments = np.hstack([evoked, ongoing]).astype(np.float32)
        signal = self._at_sensors(moments, *head)[:n_samples].astype(np.float32)
        signal += self._sensor_noise(signal.shape)
        if self.sfreq > 2 * MAINS_FREQUENCY:
            signal += self._mains_hum(n_samples)
        if self._response == "drift":
            onsets = (true_runs(heard.is_playing)[:, 0] * self.sfreq / rate).astype(int)
            signal += self._strength * drifts(self._rng, signal, onsets)
        return signal

    def _in_noise(self, drive: Array, snr: float) -> Array:
        """Return the drive as noise leaves it: weaker, and perhaps later."""
        share = audibility(snr, self._threshold)
        n_late = (1 - share) * self._noise_delay * self._source_rate
        if n_late:  # by a spline, since a linear interpolation would also smooth it
            drive = ndimage.shift(drive, n_late, order=5, mode="nearest")
        return share * drive

    def _imagine(self, drive: Array) -> Array:
        delay = self._rng.normal(IMAGINED_DELAY, IMAGINED_DELAY_SD)
        tempo = self._rng.normal(1, IMAGINED_TEMPO_SD)
        samples = np.arange(len(drive))
        positions = (samples - delay * self._source_rate) * tempo
        return IMAGINED_GAIN * np.interp(positions, samples, drive)

    def _at_sensors(self, moments: Array, first_turn: float, last_turn: float) -> Array:
        """Return samples × channels at `sfreq`, for samples × dipoles at the sources' rate."""
        signal = moments @ self._fields(first_turn)
        if last_turn != first_turn:
            progress = np.linspace(0, 1, len(signal), dtype=np.float32)[:, None]
            signal += progress * (moments @ self._fields(last_turn) - signal)
        if self._source_rate != self.sfreq:
            signal = resample(signal, self._source_rate, self.sfreq)
        return signal

    def _fields(self, turn: float) -> Array:
        """Return dipoles × channels, for a head that is turned by so many millimetres."""
        from rtdecode_sim.head import fields

        if turn not in self._fields_by_turn:
            computed = fields(self.info, *self._dipoles, turn + self._turn_of_the_day)
            self._fields_by_turn[turn] = computed.astype(np.float32)
        return self._fields_by_turn[turn]

    def _sensor_noise(self, shape: tuple[int, ...]) -> Array:
        bandwidth = self.sfreq / 2
        deviations = self._noise_density * bandwidth**0.5
        return self._rng.standard_normal(shape, np.float32) * deviations

    def _mains_hum(self, n_samples: int) -> Array:
        cycles = MAINS_FREQUENCY * np.arange(n_samples) / self.sfreq + self._rng.random()
        phases = 2 * np.pi * cycles
        waves = np.column_stack([np.sin(phases), np.cos(phases)]).astype(np.float32)
        return waves @ self._mains_pattern
