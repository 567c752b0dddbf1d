"""Epoch bounds: where each trial lies in a recording, and the speech that was heard in it."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtdecode.decoding.onset import Onset
from rtdecode.dsp.resample import resample
from rtdecode.io.event_extraction import SHORTEST_TRIAL, EventExtraction, TimedOnset
from rtdecode.models.trial import AFTERMATH
from rtdecode.options.reading import OnsetOptions
from rtdecode.signals.recording import Recording
from rtdecode.speech.descriptors import audio_of
from rtdecode.speech.envelope import HeardEnvelope, Speech, envelope_of, own_features, speech_times
from rtdecode.speech.own import Features
from rtdecode.speech.scene import NewSpeech, longest
from rtdecode.speech.stimuli import Stimuli
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError, NoOnsetError, first_few, quoted
from rtdecode.support.metadata import NO_METADATA, Metadata
from rtdecode.support.notices import warn

IN_STEP = 0.001  # seconds by which speech may stray from the signal before it is warped to fit
STOPPED_EARLY = 0.05  # seconds before its end, from which a stop leaves speech whole
CUT_AT_ONSET = 0.05  # seconds after an onset, within which a cut does not end its trial
N_TRAILING_ZEROS = 4  # samples of silence after an envelope, for its spline to end on


class EpochBounds(NamedTuple):
    """One trial's bounds, samples `start` to `stop` of the timeline, and its speech.

    The speech and any competing talkers (`ignored`) begin at `start`. If it is not known which
    speech was heard or attended, `one_of` holds the candidates. At rest, all are `ignored`.
    """

    start: int
    stop: int
    speech: Speech | None
    ignored: tuple[Speech, ...] = ()
    one_of: tuple[Speech, ...] = ()
    onset: Onset | None = None  # that began it
    names: tuple[str, ...] = ()  # of the speech and the competing talkers
    pause: float | None = None  # seconds from the end of its sound to the next onset
    metadata: Metadata = NO_METADATA  # if it has no onset to give that


class _OnsetSpan(NamedTuple):
    """An onset's samples: up to the next onset or cut, or until the response to its end is over."""

    timed: TimedOnset
    start: int
    stop: int
    next_onset: float  # its signal time, or infinity

    @property
    def heard(self) -> str | None:
        return self.timed.onset.heard

    @property
    def sound_seconds(self) -> float:
        """How long its sound was let play; infinity if nothing stopped it."""
        return self.timed.stops_at - self.timed.times[0]


def whole_signal(extraction: EventExtraction, envelope: Array | None) -> Iterator[EpochBounds]:
    """Yield one epoch for the whole signal, or one for each stretch between its cuts."""
    yield from _between_cuts(extraction, 0, extraction.n_samples, envelope)


def beside_envelope(
    extraction: EventExtraction, options: OnsetOptions, envelope: Array
) -> Iterator[EpochBounds]:
    """Yield the epochs of a signal whose `envelope` has a value for each sample.

    They begin at its onsets, if it has any, and are split at its cuts.
    """
    if extraction.onsets:
        for span in _spans(extraction, ends_at_cuts=False):
            for part in _between_cuts(extraction, max(span.start, 0), span.stop, envelope):
                yield part._replace(onset=span.timed.onset)
    elif options.onset is None and options.onset_from == "marker":
        yield from whole_signal(extraction, envelope)
    else:
        what = extraction.recording.signal.ch_info.what
        sought = f'marker or trigger "{options.onset}"' if options.onset else "onset in its audio"
        raise NoOnsetError(f"{what} has no {sought}. {_about_markers(extraction)}")


def own_stimuli(extraction: EventExtraction) -> Iterator[EpochBounds]:
    """Yield the epochs of a file that also holds their speech, as CND and .npz can."""
    sfreq = extraction.recording.signal.ch_info.sfreq
    for stimulus in extraction.recording.stimuli:
        n_speech = round(len(stimulus.envelope) * sfreq / stimulus.sfreq)
        n_samples = min(stimulus.stop - stimulus.start, n_speech)
        envelope = resampled_envelope(stimulus.envelope, stimulus.sfreq, sfreq, n_samples)
        bounds = EpochBounds(stimulus.start, stimulus.start + n_samples, envelope)
        yield bounds._replace(names=(stimulus.name,), metadata=stimulus.metadata)


def own_candidates(recording: Recording) -> dict[str, Array]:
    """Return the speech that a file holds, by name and at its signal's rate."""
    sfreq = recording.signal.ch_info.sfreq
    candidates = {}
    for stimulus in recording.stimuli:
        n_samples = round(len(stimulus.envelope) * sfreq / stimulus.sfreq)
        speech = resampled_envelope(stimulus.envelope, stimulus.sfreq, sfreq, n_samples)
        candidates[stimulus.name] = speech
    return candidates


def named_speech(
    extraction: EventExtraction,
    speech: Stimuli,
    envelopes: Mapping[str, Array],
    rate: float,
    left_out: set[str],
) -> Iterator[EpochBounds]:
    """Yield an epoch for each onset, unless any speech that it may have had is `left_out`.

    An onset that names no speech, or no attended talker, gives an epoch with its candidates in
    `one_of`. The `envelopes` are at `rate` Hz.
    """
    ch_info = extraction.recording.signal.ch_info
    onsets = [timed.onset for timed in extraction.onsets]
    usable = [onset for onset in onsets if onset.possible_speech(speech.singles)]
    if not usable:
        raise NoOnsetError(
            f"No onset in {ch_info.what} names any of the speech. {_about_markers(extraction)} The "
            f"speech is {first_few(quoted([*speech, *speech.microphones]), 6)}. A stimulus table "
            "can say which is which, or --speech-name if the markers do not differ. If nothing "
            "marks the onset, give its time to --onset-at."
        )
    if len(usable) < len(onsets):
        warn(
            f"{len(onsets) - len(usable)} of the {len(onsets)} onsets in {ch_info.what} name none "
            "of the speech, and were left out."
        )
    spans = [
        span for span in _spans(extraction) if span.timed.onset.possible_speech(speech.singles)
    ]
    if extraction.tally.pulse_interval is not None:
        raise InputError(
            f"The onsets in {ch_info.what} are too close together for their speech. If they are "
            f"pulses, pass --pulse-interval {extraction.tally.pulse_interval:.2g}."
        )
    _check_lengths(spans, len(usable), extraction, speech)
    microphones = {}
    if any(onset.is_live for onset in usable):
        assert extraction.aligner.audio is not None
        columns = extraction.aligner.audio.microphones
        delay = extraction.aligner.options.onset_delay
        microphones = {
            name: microphone_envelope(extraction, columns[name], delay) for name in columns
        }

    def as_heard(span: _OnsetSpan, each: str | NewSpeech) -> Speech:
        if isinstance(each, NewSpeech):
            envelope = envelope_of(each.envelope, ch_info.sfreq, rate, "A script's speech")
            return _in_step(span, each.envelope, envelope, rate, ch_info.sfreq)
        if span.timed.onset.is_live:
            return microphones[each][span.start : span.stop]
        return _in_step(span, speech[each], envelopes[each], rate, ch_info.sfreq)

    for span in spans:
        onset = span.timed.onset
        options = onset.possible_speech(speech.singles)
        if left_out.intersection(options.values()):
            continue
        pause = None
        if onset.is_live:
            cut = span._replace(start=max(span.start, 0))
        else:
            lasting = [options[span.heard]] if span.heard else options.values()
            duration = longest(lasting, extraction.durations)
            cut = span._replace(stop=_stop_of(span, duration, ch_info.sfreq))
            pause = _pause_after(span, longest(options.values(), extraction.durations))
        sounds = tuple(as_heard(cut, each) for each in options.values())
        bounds = EpochBounds(cut.start, cut.stop, None, onset=onset, pause=pause)
        if onset.at_rest:
            yield bounds._replace(ignored=sounds, names=tuple(options))
        elif span.heard is None and len(sounds) > 1:
            yield bounds._replace(one_of=sounds)
        else:
            yield bounds._replace(speech=sounds[0], ignored=sounds[1:], names=tuple(options))


def _pause_after(span: _OnsetSpan, duration: float) -> float | None:
    """Return the seconds from the end of a sound of this `duration` to the next onset, if any."""
    if span.next_onset == math.inf:
        return None
    sound_ends_at = span.timed.times[0] + min(duration, span.sound_seconds)
    return max(span.next_onset - sound_ends_at, 0.0)


def microphone_envelope(extraction: EventExtraction, column: int, delay: float) -> Array:
    """Return an audio channel's envelope at each sample of the timeline, `delay` s later."""
    assert extraction.aligner.audio is not None
    sfreq = extraction.recording.signal.ch_info.sfreq
    rate = extraction.aligner.audio.sound.rate
    envelope = resampled_envelope(extraction.sound[:, column], rate, sfreq, extraction.n_samples)
    n_delayed = round(delay * sfreq)
    return envelope.take(np.arange(len(envelope)) - n_delayed, mode="clip")


def resampled_envelope(envelope: Array, rate: float, sfreq: float, n_samples: int) -> Array:
    """Resample an envelope, or samples × features, from `rate` to `sfreq` Hz.

    The result is cut to `n_samples`, or padded to that length with its last sample.
    """
    at_sfreq = resample(envelope.reshape(len(envelope), -1), rate, sfreq)
    padded = at_sfreq.take(np.arange(n_samples), axis=0, mode="clip")
    return padded if envelope.ndim == 2 else padded[:, 0]


def _about_markers(extraction: EventExtraction) -> str:
    """Return a sentence about the recording's markers, for an error message."""
    outside = extraction.tally.outside_the_signal()
    if outside:
        return outside
    texts = dict.fromkeys(
        [marker.text for marker in extraction.recording.markers] + extraction.tally.texts
    )
    return f"Its markers are {first_few(quoted(texts), 6)}." if texts else "It has no markers."


def _between_cuts(
    extraction: EventExtraction, start: int, stop: int, envelope: Array | None
) -> Iterator[EpochBounds]:
    sfreq = extraction.recording.signal.ch_info.sfreq
    cuts = sorted({round(time * sfreq) for time in extraction.cuts})
    edges = [start, *(cut for cut in cuts if start < cut < stop), stop]
    is_uncut = len(edges) == 2
    for first, last in pairwise(edges):
        if is_uncut or last - first >= SHORTEST_TRIAL * sfreq:
            yield EpochBounds(first, last, None if envelope is None else envelope[first:last])


def _spans(extraction: EventExtraction, ends_at_cuts: bool = True) -> Iterator[_OnsetSpan]:
    """Yield the span of each onset, unless it is too short."""
    sfreq = extraction.recording.signal.ch_info.sfreq
    next_onsets = [*(timed.times[0] for timed in extraction.onsets[1:]), math.inf]
    for timed, next_onset in zip(extraction.onsets, next_onsets, strict=True):
        onset = timed.times[0]
        aftermath = 0.0 if timed.onset.is_live else AFTERMATH  # live talkers do not fall silent
        end = min(timed.stops_at + aftermath, onset + timed.onset.duration)
        if ends_at_cuts:
            later_cuts = [time for time in extraction.cuts if time > onset + CUT_AT_ONSET]
            end = min([end, *later_cuts])

        start = round(onset * sfreq)
        stop = extraction.n_samples if next_onset == math.inf else round(next_onset * sfreq)
        if end < math.inf:
            stop = min(stop, start + round((end - onset) * sfreq))
        span = _OnsetSpan(timed, start, stop, next_onset)
        if min((stop - max(start, 0)) / sfreq, span.sound_seconds) >= SHORTEST_TRIAL:
            yield span


def _shortest_possible(onset: Onset, extraction: EventExtraction, speech: Stimuli) -> float:
    """Return the seconds of an onset's speech, or of the shortest that it may have had."""
    possible = onset.possible_speech(speech.singles)
    heard = [possible[onset.heard]] if onset.heard else possible.values()
    return min((longest([each], extraction.durations) for each in heard), default=0.0)


def _check_lengths(
    spans: list[_OnsetSpan], n_named: int, extraction: EventExtraction, speech: Stimuli
) -> None:
    """Warn if trials are much shorter than their speech, and raise if no trial is left.

    A trial whose sound an end marker has stopped is meant to be short.
    """
    ch_info = extraction.recording.signal.ch_info
    n_short = n_named - len(spans)
    for span in spans:
        onset = span.timed.onset
        duration = _shortest_possible(onset, extraction, speech)
        if span.sound_seconds < onset.stops_after - STOPPED_EARLY:
            duration = min(duration, span.sound_seconds)
        if span.stop - span.start < duration * ch_info.sfreq / 2:
            n_short += 1
    causes = "the next onset, a cut (boundary), the event table's duration or the signal's end"
    if not spans:
        raise InputError(
            f"Every trial in {ch_info.what} is ended within {SHORTEST_TRIAL:g} s, by {causes}."
        )
    if n_short > 1:  # the last one may well have been broken off
        warn(
            f"{n_short} of the {n_named} trials in {ch_info.what} hold less than half of their "
            f"speech. They are ended by {causes}."
        )


def _heard_at(span: _OnsetSpan, duration: float, sfreq: float) -> Array:
    """Return when each whole second of speech was heard, in seconds from the trial's start."""
    n_seconds = min(len(span.timed.times), math.ceil(duration) + 1)
    return np.array(span.timed.times[:n_seconds]) - span.start / sfreq


def _stop_of(span: _OnsetSpan, duration: float, sfreq: float) -> int:
    """Return the sample at which the response to the speech ends, or the span's end if earlier."""
    heard_at = _heard_at(span, duration, sfreq)
    last_delay = heard_at[-1] - (len(heard_at) - 1)
    return min(span.stop, span.start + round((duration + last_delay + AFTERMATH) * sfreq))


def _in_step(
    span: _OnsetSpan, speech: Speech, envelope: Array, rate: float, sfreq: float
) -> Speech:
    """Return a trial's speech on the signal's clock, corrected for drift and pauses.

    Audio files and Features that kept in step with the signal, and were played to their end, stay
    as they are. Otherwise the envelope, which is at `rate`, is read off at the speech time of each
    sample of the signal, at `sfreq`, until the sound stops.
    """
    duration = len(envelope) / rate
    heard_at = _heard_at(span, duration, sfreq)
    delays = heard_at - np.arange(len(heard_at))
    n_samples = span.stop - span.start
    is_stopped = span.sound_seconds < duration - STOPPED_EARLY
    if is_stopped:
        n_samples = min(n_samples, round(span.sound_seconds * sfreq))
    source = speech if isinstance(speech, Features) else audio_of(speech)
    outlasts_trial = isinstance(speech, Features) and duration > n_samples / sfreq + AFTERMATH
    is_as_played = np.abs(delays).max() < IN_STEP and not (is_stopped or outlasts_trial)
    if source is not None and is_as_played:
        return source
    signal_times = np.arange(n_samples) / sfreq
    times = speech_times(signal_times, heard_at)
    features = None if source is not None else own_features(speech, "The speech")
    if features is not None:  # they may be impulses, so each sample is the nearest one
        nearest = np.rint(times * sfreq).astype(int).clip(0, len(features))
        return np.pad(features, [(0, 1), (0, 0)])[nearest]
    warped = _interpolated(envelope, rate, times)
    return warped if source is None else HeardEnvelope(warped, source, heard_at)


def _interpolated(envelope: Array, rate: float, times: Array) -> Array:
    """Return an envelope's values at `times` in seconds, by a cubic spline."""
    from scipy.interpolate import CubicSpline

    padded = np.r_[envelope, np.zeros(N_TRAILING_ZEROS)]
    knots = np.arange(len(padded)) / rate
    values = CubicSpline(knots, padded)(times.clip(0, knots[-1]))
    return np.maximum(values, 0).astype(np.float32)
