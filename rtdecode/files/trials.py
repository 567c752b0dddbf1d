"""Cutting recordings into trials."""

import math
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rtdecode import channels, limits
from rtdecode.align.sound import channel_envelope
from rtdecode.align.wiring import Wiring
from rtdecode.dsp.resample import resample
from rtdecode.dsp.stage import Array
from rtdecode.errors import InputError, quoted, some
from rtdecode.files.reading import read_recording
from rtdecode.files.recording import Recording
from rtdecode.files.rows import Rows
from rtdecode.files.survey import Heard, Survey
from rtdecode.identify.candidates import Offered, named
from rtdecode.layout import Layout
from rtdecode.models.dataset import AFTERMATH, RATE
from rtdecode.models.trial import Trial
from rtdecode.speech.descriptors import audio_of
from rtdecode.speech.envelope import SPEECH_SUFFIXES, Speech, Warped, envelope_of, speech_times
from rtdecode.stream.markers import SpeechNames

IN_STEP = 0.001  # seconds by which speech may stray from the signal before it is warped to fit


class NoSpeechError(InputError):
    """Nothing tells what speech was heard."""


def read_trials(
    recording: str | os.PathLike[str],
    speech: Offered | None = None,
    *,
    speech_channel: str | None = None,
    unlabelled: bool = False,
    picks: Sequence[str] = (),
    listener: str | None = None,
    stream: str | None = None,
    markers: str | None = None,
    audio_stream: str | None = None,
    events: str | os.PathLike[str] | None = None,
    sfreq: float | None = None,
    feature: str | None = None,
    onset: str | None = None,
    onset_from: str = "marker",
    trigger_channel: str | None = None,
    trigger_mask: int | None = None,
    audio_channels: Sequence[str] = (),
) -> list[Trial]:
    """Read a recording as trials, without its bad channels and with its projectors.

    The speech comes from `speech`, a folder or dictionary whose items the markers name; from
    `speech_channel`, a channel that holds its envelope or waveform; or else from the file's own
    stimuli or audio stream. With `unlabelled` there is none. `picks` names channels or channel
    types. The other options are those of `rtdecode train`.
    """
    if (speech is not None) + (speech_channel is not None) + unlabelled > 1:
        raise InputError("Give only one of a speech folder, a speech channel, and unlabelled.")
    read = read_recording(Path(recording), stream, markers, audio_stream, events, sfreq, feature)
    layout = read.signal.layout
    wiring = Wiring(onset, onset_from, trigger_channel, trigger_mask, audio_channels)  # type: ignore[arg-type]
    limits.check_signal(layout.what, layout.n_channels, layout.sfreq)
    offered, rate = {} if speech is None else named(speech), min(RATE, layout.sfreq)
    envelopes = {
        n: envelope_of(s, layout.sfreq, rate, f'The speech "{n}"') for n, s in offered.items()
    }
    survey = Survey(read, wiring, offered, envelopes)
    audio, reserved = survey.aligner.audio, [survey.aligner.trigger_channel]
    reserved += audio.picks if audio and not audio.own else []

    cuts: Iterator[tuple[int, int, Speech | None]]
    if unlabelled:
        cuts = iter([(0, survey.n_samples, None)])
    elif offered:
        cuts = _named_speech(read, survey, {n: (offered[n], envelopes[n]) for n in offered}, rate)
    elif (
        read.stimuli
        and speech_channel in (None, "envelope", "speech")
        and not _has(layout, speech_channel)
    ):
        cuts = _own_stimuli(read)
    elif speech_channel is not None:
        reserved.append(index := channels.find_one(speech_channel, layout.labels, layout.what))
        values = Rows(read.signal, survey.gaps, [index], 0, survey.n_samples)
        cuts = _along(read, survey, wiring, channel_envelope(_column(values), layout.sfreq))
    elif audio is not None:
        cuts = _along(
            read, survey, wiring, _fitted(survey.sound, rate, layout.sfreq, survey.n_samples)
        )
    else:
        raise NoSpeechError(
            f"What speech was heard in {layout.what}? Pass --speech-channel NAME or --speech "
            "FOLDER."
        )

    used = _picked(
        layout, [picks] if isinstance(picks, str) else picks, [i for i in reserved if i is not None]
    )
    used = [index for index in used if index not in read.bads]
    names = [layout.labels[index] for index in used] if layout.is_named else None
    projections = None if read.projections is None else read.projections[:, used]
    sensors: dict[str, Any] = {
        "ch_types": [layout.ch_types[index] for index in used],
        "positions": None if layout.positions is None else layout.positions[used],
    }
    described = layout.sfreq, names, listener, projections
    return [
        Trial(Rows(read.signal, survey.gaps, used, start, stop), heard, *described, **sensors)
        for start, stop, heard in cuts
    ]


def _has(layout: Layout, name: str | None) -> bool:
    return name is not None and channels.find([name], layout.labels, layout.what) != [
        channels.ABSENT
    ]


def _column(rows: Rows) -> Array:
    return np.concatenate(
        [rows[start : start + 8192][:, 0] for start in range(0, rows.shape[0], 8192)]
    )


def _picked(layout: Layout, picks: Sequence[str], reserved: list[int]) -> list[int]:
    chosen = set(layout.brain_channels(reserved) if not picks else [])
    for pick in picks:
        kinds = ("mag", "grad", "meg") if pick.lower() == "meg" else (pick.lower(),)
        typed = {index for index, kind in enumerate(layout.ch_types) if kind in kinds}
        chosen |= typed - set(reserved) or {channels.find_one(pick, layout.labels, layout.what)}
    if not chosen:
        raise InputError(f"{layout.what} has no channel left to be the brain signal.")
    return sorted(chosen)


def _spans(read: Recording, survey: Survey) -> Iterator[tuple[Heard, int, int]]:
    """Yield each onset with its samples: up to the next onset, or as long as its event says."""
    sfreq, first = read.signal.layout.sfreq, read.signal.stamps_of(0, 1)[0]
    lasting = [(m.stamp - first, d) for m, d in zip(read.markers, read.durations, strict=False)]
    starts = [round(heard.times[0] * sfreq) for heard in survey.heard]
    for heard, start, stop in zip(
        survey.heard, starts, [*starts[1:], survey.n_samples], strict=True
    ):
        told = [d for at, d in lasting if abs(at - heard.times[0]) < 0.5]
        if told and max(told) < math.inf:
            stop = min(stop, start + round(max(told) * sfreq))
        if stop - max(start, 0) >= 0.25 * sfreq:
            yield heard, start, stop


def _named_speech(
    read: Recording, survey: Survey, speech: dict[str, tuple[Speech, Array]], rate: float
) -> Iterator[tuple[int, int, Speech]]:
    layout, spans = read.signal.layout, list(_spans(read, survey) if survey.heard else [])
    known = [(h, h.onset.heard, start, stop) for h, start, stop in spans if h.onset.heard]
    if not known:
        texts = quoted(
            dict.fromkeys([marker.text for marker in read.markers] + survey.aligner.texts)
        )
        has = f"Its markers are {some(texts, 6)}" if texts else "It has no markers"
        raise InputError(
            f"No onset in {layout.what} names any of the speech. {has}, and the speech is "
            f"{some(quoted(speech), 6)}."
        )
    if len(known) < len(spans):
        warnings.warn(
            f"{len(spans) - len(known)} of the {len(spans)} onsets in {layout.what} name none of "
            "the speech, and were left out.",
            stacklevel=3,
        )
    if read.durations and (unknown := _files_not_offered(read, speech)):
        warnings.warn(
            f"The event table names speech that was not given: {some(unknown)}.", stacklevel=3
        )
    for heard, name, start, stop in known:
        given, envelope = speech[name]
        seconds = np.arange(len(heard.times))[: math.ceil(len(envelope) / rate) + 1]
        times = np.array(heard.times[: len(seconds)]) - start / layout.sfreq
        stop = min(
            stop,
            start
            + round((len(envelope) / rate + times[-1] - seconds[-1] + AFTERMATH) * layout.sfreq),
        )
        if (audio := audio_of(given)) and np.abs(times - seconds).max() < IN_STEP:
            yield start, stop, audio
            continue
        from scipy.interpolate import CubicSpline

        padded = np.r_[envelope, np.zeros(4)]
        spline = CubicSpline(np.arange(len(padded)) / rate, padded)
        at = speech_times(np.arange(stop - start) / layout.sfreq, times).clip(0, spline.x[-1])
        warped = np.maximum(spline(at), 0).astype(np.float32)
        yield start, stop, Warped(warped, audio, times) if audio else warped


def _files_not_offered(read: Recording, speech: dict[str, tuple[Speech, Array]]) -> list[str]:
    names = SpeechNames(speech)
    files = dict.fromkeys(m.text for m in read.markers if m.text.lower().endswith(SPEECH_SUFFIXES))
    return quoted(text for text in files if names.find(text) is None)


def _own_stimuli(read: Recording) -> Iterator[tuple[int, int, Speech]]:
    sfreq = read.signal.layout.sfreq
    for stimulus in read.stimuli:
        n_samples = min(
            stimulus.stop - stimulus.start, round(len(stimulus.envelope) * sfreq / stimulus.sfreq)
        )
        yield (
            stimulus.start,
            stimulus.start + n_samples,
            _fitted(stimulus.envelope, stimulus.sfreq, sfreq, n_samples),
        )


def _along(
    read: Recording, survey: Survey, wiring: Wiring, envelope: Array
) -> Iterator[tuple[int, int, Speech]]:
    """Cut where the speech runs beside the signal: at the onsets if there are any, else nowhere."""
    if not survey.heard:
        if wiring.onset is not None or wiring.onset_from != "marker":
            sought = (
                f'marker or trigger "{wiring.onset}"'
                if wiring.onset
                else "onset in its audio channel"
            )
            raise InputError(f"{read.signal.layout.what} has no {sought}.")
        yield 0, survey.n_samples, envelope
        return
    for _, start, stop in _spans(read, survey):
        yield max(start, 0), stop, envelope[max(start, 0) : stop]


def _fitted(envelope: Array, rate: float, sfreq: float, n_samples: int) -> Array:
    at_sfreq = resample(envelope[:, None], rate, sfreq)[:n_samples, 0]
    return np.pad(at_sfreq, (0, n_samples - len(at_sfreq)), mode="edge")
