"""A recording as an MNE Raw, on the timeline that a run gives it."""

import os
import re
from collections.abc import Iterator, Mapping
from datetime import UTC
from typing import Any, NamedTuple

import mne
import numpy as np

from rtdecode.decoding.onset import Onset
from rtdecode.io.epochs import STOPPED_EARLY
from rtdecode.io.event_extraction import EventExtraction
from rtdecode.io.extraction_passes import extracted
from rtdecode.io.reading import XDF_SUFFIXES, read_recording
from rtdecode.io.run_settings import (
    AbsentSpeechError,
    as_in_the_run,
    names_of_the_run,
    options_of_the_run,
)
from rtdecode.options.reading import FileOptions, OnsetOptions
from rtdecode.signals.info import ChannelInfo, brain_type, is_known_unit, mne_info
from rtdecode.signals.recording import OWN_END, SCRIPTED_TRIAL
from rtdecode.signals.rows import Rows
from rtdecode.speech.marker_names import SpeechNames
from rtdecode.speech.scene import longest
from rtdecode.speech.stimuli import Offered, Stimuli, read_stimuli
from rtdecode.stream.packets import CUE, END_PREFIX, FEEDBACK
from rtdecode.support import limits
from rtdecode.support.errors import InputError
from rtdecode.support.metadata import NO_METADATA, Metadata, beside
from rtdecode.support.notices import warn

GAP = "BAD_ACQ_SKIP"  # MNE's own name, at which it also splits the signal for filtering
UNNAMED = "onset"
MNE_FIELDS = ("onset", "duration", "description", "ch_names")  # of an annotation
OTHER_TYPES = ("eog", "ecg", "emg", "resp")
BIDS_COLUMNS = ("trial_type", "value", "sample")  # which MNE-BIDS writes itself


class _Annotation(NamedTuple):
    onset: float  # seconds
    text: str
    duration: float = 0.0
    metadata: Metadata = NO_METADATA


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
    If that speech is not at hand, the onsets are those that the run itself found.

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
        Every channel of the brain's stream, in volts or tesla, in memory. Trigger codes are not
        scaled. It has the file's `meas_date`, and is annotated with

        - each true onset, after any delay or correction by the sound. Its text is the stimulus
          table's marker, or else the speech's name, or else "onset". Its `extras` are the table's
          further columns. One that BIDS has too, such as "trial_type", gets a longer name;
        - "end/" and that text, where a trial's sound was stopped before its end;
        - the other markers, as they stand;
        - "BAD_ACQ_SKIP" for each gap, whose samples are 0;
        - "Note: ..." for each of the operator's notes.

    Warns
    -----
    UserWarning
        If the stream declares no unit that is known.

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
    stimuli = Stimuli({})
    try:
        offered, of_run = as_in_the_run(opened, speech, options)
    except AbsentSpeechError:
        extraction, _ = extracted(opened, OnsetOptions(), stimuli)
        annotations = list(_as_logged(extraction, options))
    else:
        if offered is not None or of_run.stimulus_table is not None:
            stimuli = read_stimuli(offered, of_run.stimulus_table, of_run.audio_channels)
            stimuli = stimuli.at_rate(ch_info.sfreq)
        _warn_if_markers_mislead(stimuli)
        extraction, _ = extracted(opened, of_run, stimuli)
        annotations = list(_as_extracted(extraction, stimuli, of_run))
    for start, n_samples in extraction.gaps:
        annotations.append(_Annotation(start / ch_info.sfreq, GAP, n_samples / ch_info.sfreq))
    for note in opened.logged("note"):
        annotations.append(_Annotation(note["signal_time"], f"Note: {note['text']}"))
    return _signal_of(extraction).set_annotations(_for_mne(annotations), verbose="error")


def _signal_of(extraction: EventExtraction) -> mne.io.RawArray:
    """Return a recording's signal on its timeline, with 0 in the gaps."""
    recording = extraction.recording
    ch_info = recording.signal.ch_info
    n_bytes = extraction.n_samples * ch_info.n_channels * Rows.dtype.itemsize
    remedy = "Use read_trials, which leaves it on disk."
    limits.check_memory(f'"{recording.path}"', n_bytes, remedy)
    _warn_of_unknown_units(ch_info)

    types = _types(ch_info)
    factors = np.where(np.array(types) == "stim", 1.0, ch_info.factors())
    channels = range(ch_info.n_channels)
    values = Rows(recording, extraction.runs, channels, 0, extraction.n_samples, factors)[:]
    for start, n_samples in extraction.gaps:
        values[start : start + n_samples] = 0
    info = mne_info(ch_info.labels, ch_info.sfreq, types, ch_info.positions, ch_info.coils)
    info["bads"] = [ch_info.labels[index] for index in recording.bads]
    raw = mne.io.RawArray(np.ascontiguousarray(values.T), info, verbose="error")
    if recording.began is not None:
        raw.set_meas_date(recording.began.astimezone(UTC))
    return raw


def _warn_of_unknown_units(ch_info: ChannelInfo) -> None:
    units = {ch_info.units[index] for index in ch_info.brain_channels()}
    unknown = sorted(unit for unit in units if not is_known_unit(unit))
    if unknown:
        declared = f'the unknown unit "{unknown[-1]}"' if unknown[-1] else "no unit"
        warn(
            f"{ch_info.what} declares {declared}, so its values are left as they are, and MNE "
            "takes them for volts or tesla. If they are microvolts, call raw.rescale(1e-6)."
        )


def _for_mne(annotations: list[_Annotation]) -> mne.Annotations:
    """Return annotations that MNE-BIDS can write to its table of events."""
    extras = []
    for annotation in annotations:
        columns = beside(annotation.metadata, taken=(*MNE_FIELDS, *BIDS_COLUMNS))
        extras.append({_in_one_cell(name): _in_one_cell(cell) for name, cell in columns.items()})
    return mne.Annotations(
        [annotation.onset for annotation in annotations],
        [annotation.duration for annotation in annotations],
        [_in_one_cell(annotation.text) for annotation in annotations],
        extras=extras,
    )


def _in_one_cell(value: Any) -> Any:
    return re.sub(r"[\t\r\n]+", " ", value) if isinstance(value, str) else value


def _warn_if_markers_mislead(stimuli: Stimuli) -> None:
    """Warn if a marker would name the wrong speech without its stimulus table.

    A Raw keeps the markers but not their table, without which "11" would name "s11.wav".
    """
    names = SpeechNames(stimuli)
    for marker, scene in stimuli.table.items():
        named = names.find(marker)
        meant = scene.attended or scene.talkers[0]
        if named not in (None, meant):
            warn(
                f'Give the stimulus table wherever this Raw is read. Without it, "{marker}" would '
                f'name the speech "{named}", and not "{meant}".'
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


def _as_extracted(
    extraction: EventExtraction, stimuli: Stimuli, options: OnsetOptions
) -> Iterator[_Annotation]:
    """Yield an annotation for each onset and early end, and for the other markers."""
    for timed in extraction.onsets:
        text = _text_of(timed.onset, stimuli)
        yield _Annotation(timed.times[0], text, metadata=timed.onset.metadata)
        heard = timed.onset.possible_speech(stimuli.singles).values()
        if timed.stops_at - timed.times[0] < longest(heard, extraction.durations) - STOPPED_EARLY:
            yield _Annotation(timed.stops_at, END_PREFIX + text)
    names = [*stimuli, *stimuli.table, *filter(None, [options.onset])]
    yield from _other_markers(extraction, names if extraction.onsets else None)


def _as_logged(extraction: EventExtraction, given: Mapping[str, Any]) -> Iterator[_Annotation]:
    """Yield the onsets that the run itself found, and the other markers. This needs no speech."""
    recording = extraction.recording
    onsets = recording.logged("onset")
    of_run = options_of_the_run(recording)
    if given or (of_run.get("onset_delay") and not onsets):
        warn(
            f'The speech of "{recording.path}" is not at hand, so its onsets are as they were '
            "recorded, and no option moves them. To find them anew, give the speech."
        )
    speech, of_table = names_of_the_run(recording)
    markers = {end["trial"]: end.get("marker") for end in recording.logged("end")}
    for onset in onsets:
        marker = markers.get(onset["trial"])
        text = marker if marker in of_table else onset["heard"] or UNNAMED
        yield _Annotation(onset["signal_time"], text, metadata=onset.get("metadata", {}))
    names = [*speech, *of_table, *filter(None, [of_run.get("onset")])]
    yield from _other_markers(extraction, names if onsets else None)
    of_onsets = SpeechNames(names)
    for time, text in extraction.markers if onsets else ():  # the ends, which that has left out
        if text == OWN_END:
            yield _Annotation(time, END_PREFIX + "trial")
        elif text.startswith(END_PREFIX) and of_onsets.find(text):
            yield _Annotation(time, text)


def _other_markers(extraction: EventExtraction, names: list[str] | None) -> Iterator[_Annotation]:
    """Yield the markers, without those that onsets and ends stand in for if there are `names`."""
    of_onsets = SpeechNames(names or [])
    for time, text in extraction.markers:
        is_named = of_onsets.find(text) and not text.startswith((CUE, FEEDBACK))
        if names is None or not (is_named or text in (SCRIPTED_TRIAL, OWN_END)):
            yield _Annotation(time, text)


def _text_of(onset: Onset, stimuli: Stimuli) -> str:
    """Return an onset's annotation: its marker in the stimulus table, or else its speech."""
    if onset.marker in stimuli.table:
        return str(onset.marker)
    talkers = onset.talkers or (onset.heard,)
    for marker, scene in stimuli.table.items():
        if (scene.labels, scene.target, scene.at_rest) == (talkers, onset.heard, onset.at_rest):
            return marker
    return onset.heard or UNNAMED
