"""A recording as an MNE Raw, on the timeline that a run gives it."""

import json
import os
import warnings
from collections.abc import Iterator
from typing import Any

import mne
import numpy as np

from rtdecode.decoding.onset import Onset
from rtdecode.io.epochs import STOPPED_EARLY
from rtdecode.io.event_extraction import EventExtraction
from rtdecode.io.reading import XDF_SUFFIXES, read_recording
from rtdecode.io.run_settings import as_in_the_run
from rtdecode.io.trials import extracted
from rtdecode.options.reading import FileOptions, OnsetOptions
from rtdecode.signals.info import ChannelInfo, brain_type, mne_info
from rtdecode.signals.recording import SCRIPTED_TRIAL, Recording
from rtdecode.signals.rows import Rows
from rtdecode.speech.marker_names import SpeechNames
from rtdecode.speech.scene import longest
from rtdecode.speech.stimuli import Offered, Stimuli, read_stimuli
from rtdecode.stream.packets import END_PREFIX, OWN_END
from rtdecode.support import limits
from rtdecode.support.errors import InputError
from rtdecode.support.metadata import beside

GAP = "BAD_ACQ_SKIP"  # MNE's own name, at which it also splits the signal for filtering
UNNAMED = "onset"
MNE_FIELDS = ("onset", "duration", "description", "ch_names")  # of an annotation
OTHER_TYPES = ("eog", "ecg", "emg", "resp")

_Annotation = tuple[float, float, str]  # the onset and the duration in seconds, and the text


def read_raw(
    recording: str | os.PathLike[str],
    speech: Offered | None = None,
    *,
    stream: str | None = None,
    markers: str | None = None,
    audio_stream: str | None = None,
    **options: Any,
) -> mne.io.BaseRaw:
    """Read an XDF recording as an MNE Raw, with its timestamps repaired as in a run.

    A recording that rtdecode made keeps its run's speech and options, so it needs no arguments.

    Parameters
    ----------
    recording : path
    speech : path or dict, optional
        A folder, or {name: audio file or envelope}, whose items the markers name.
    stream, markers, audio_stream : str, optional
        Which of its streams hold the brain signal, the markers and the sound.
    **options
        How onsets are found, such as `onset`, `onset_delay` and `stimulus_table`, as in
        `read_trials`.

    Returns
    -------
    mne.io.Raw
        Every channel of the brain's stream, in volts or tesla, in memory. It is annotated with

        - each true onset, after any delay or correction by the sound. Its text is the stimulus
          table's marker, or else the speech's name, or else "onset". Its `extras` are the table's
          further columns;
        - "end/" and that text, where a trial's sound was stopped before its end;
        - the other markers, as they stand;
        - "BAD_ACQ_SKIP" for each gap, whose samples are 0;
        - "Note: ..." for each of the operator's notes.

    Examples
    --------
    >>> raw = rd.read_raw("run1.xdf")  # doctest: +SKIP
    >>> raw.filter(1, 8).plot()  # doctest: +SKIP
    """
    OnsetOptions.check_names(options, "read_raw")
    if not str(recording).lower().endswith(XDF_SUFFIXES):
        raise InputError(f'read_raw is for XDF files. Read "{recording}" with mne.io.read_raw.')
    streams = FileOptions(stream=stream, markers=markers, audio_stream=audio_stream)
    opened = read_recording(recording, streams)
    ch_info = opened.signal.ch_info
    offered, of_run = as_in_the_run(opened, speech, options)
    stimuli = Stimuli({})
    if offered is not None or of_run.stimulus_table is not None:
        stimuli = read_stimuli(offered, of_run.stimulus_table, of_run.audio_channels)
        stimuli = stimuli.at_rate(ch_info.sfreq)
    _warn_if_markers_mislead(stimuli)
    extraction, _ = extracted(opened, of_run, stimuli)

    n_bytes = extraction.n_samples * ch_info.n_channels * Rows.dtype.itemsize
    limits.check_memory(f'"{recording}"', n_bytes, "Use read_trials, which leaves it on disk.")
    values = Rows(opened, extraction.runs, range(ch_info.n_channels), 0, extraction.n_samples)[:]
    for start, n_samples in extraction.gaps:
        values[start : start + n_samples] = 0
    info = mne_info(
        ch_info.labels, ch_info.sfreq, _types(ch_info), ch_info.positions, ch_info.coils
    )
    info["bads"] = [ch_info.labels[index] for index in opened.bads]
    raw = mne.io.RawArray(np.ascontiguousarray(values.T), info, verbose="error")

    annotations = mne.Annotations([], [], [])
    for timed in extraction.onsets:
        extras = beside(timed.onset.metadata, taken=MNE_FIELDS)
        text = _text_of(timed.onset, stimuli)
        annotations.append(timed.times[0], 0.0, text, extras=[extras])
        heard = timed.onset.possible_speech(stimuli.singles).values()
        if timed.stops_at - timed.times[0] < longest(heard, extraction.durations) - STOPPED_EARLY:
            annotations.append(timed.stops_at, 0.0, END_PREFIX + text)
    for annotation in [*_of_extraction(extraction, stimuli, of_run), *_notes(opened)]:
        annotations.append(*annotation)
    return raw.set_annotations(annotations, verbose="error")


def _warn_if_markers_mislead(stimuli: Stimuli) -> None:
    """Warn if a marker would name the wrong speech without its stimulus table.

    A Raw keeps the markers but not their table, without which "11" would name "s11.wav".
    """
    names = SpeechNames(stimuli)
    for marker, scene in stimuli.table.items():
        named = names.find(marker)
        meant = scene.attended or scene.talkers[0]
        if named not in (None, meant):
            warnings.warn(
                f'Give the stimulus table wherever this Raw is read. Without it, "{marker}" would '
                f'name the speech "{named}", and not "{meant}".',
                stacklevel=3,
            )
            return


def _types(ch_info: ChannelInfo) -> list[str]:
    """Return MNE's type for each channel. Brain channels of no known type are taken for EEG."""
    types = [kind if kind in OTHER_TYPES else "misc" for kind in ch_info.ch_types]
    for index in ch_info.brain_channels():
        types[index] = brain_type(ch_info.ch_types[index])
    trigger = ch_info.trigger_channel()
    if trigger is not None:
        types[trigger] = "stim"
    return types


def _of_extraction(
    extraction: EventExtraction, stimuli: Stimuli, options: OnsetOptions
) -> Iterator[_Annotation]:
    """Yield an annotation for each gap, and for each marker that no onset replaces."""
    sfreq = extraction.recording.signal.ch_info.sfreq
    # The onsets stand in for the markers that began or named them.
    of_onsets = SpeechNames([*stimuli, *stimuli.table, *filter(None, [options.onset])])
    for time, text in extraction.markers:
        is_replaced = text in (SCRIPTED_TRIAL, OWN_END) or of_onsets.find(text)
        if not (extraction.onsets and is_replaced):
            yield time, 0.0, text
    for start, n_samples in extraction.gaps:
        yield start / sfreq, n_samples / sfreq, GAP


def _text_of(onset: Onset, stimuli: Stimuli) -> str:
    """Return an onset's annotation: its marker in the stimulus table, or else its speech."""
    if onset.marker in stimuli.table:
        return str(onset.marker)
    talkers = onset.talkers or (onset.heard,)
    for marker, scene in stimuli.table.items():
        if (scene.labels, scene.target, scene.at_rest) == (talkers, onset.heard, onset.at_rest):
            return marker
    return onset.heard or UNNAMED


def _notes(recording: Recording) -> Iterator[_Annotation]:
    for line in recording.log:
        if line.startswith('{"event": "note"'):
            note = json.loads(line)
            yield note["signal_time"], 0.0, f"Note: {note['text']}"
