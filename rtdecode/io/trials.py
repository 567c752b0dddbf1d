"""Reading a recording as trials."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rtdecode.io import epochs
from rtdecode.io.epochs import EpochBounds
from rtdecode.io.event_extraction import EventExtraction
from rtdecode.io.extraction_passes import extracted
from rtdecode.io.reading import Readable, read_recording
from rtdecode.io.run_settings import (
    AbsentSpeechError,
    as_in_the_run,
    changed_since_the_run,
    options_of_the_run,
)
from rtdecode.io.speech_heard import speech_heard
from rtdecode.io.speech_naming import texts_naming_speech
from rtdecode.models.base import DEFAULT_RATE
from rtdecode.models.trial import MarkedTrial, Origin, Trial
from rtdecode.options.reading import FileOptions, OnsetOptions, TrialOptions
from rtdecode.options.study import Study, given_arguments, with_study
from rtdecode.signals import channels, picking
from rtdecode.signals.mne_objects import each_with_onset, fields_of, is_mne_signal, sensor_fields
from rtdecode.signals.recording import SCRIPTED_TRIAL, Recording
from rtdecode.signals.rows import Rows
from rtdecode.speech.audio import carry_different_sounds
from rtdecode.speech.envelope import Speech
from rtdecode.speech.scripted import from_json
from rtdecode.speech.stimuli import Offered, Stimuli, read_stimuli
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.support.display import labelled
from rtdecode.support.errors import InputError, first_few, quoted
from rtdecode.support.notices import collecting, warn
from rtdecode.sync.input_summary import InputSummary
from rtdecode.sync.sound import channel_envelope

READ_SIZE = 8192  # samples of a speech channel that are read from disk at a time
SILENCE_RATIO = 100  # an audio channel this many times weaker than the strongest is silent
ONLY_ONE = "Give only one of speech files, a speech channel, and unlabelled."


class NoSpeechError(InputError):
    """Neither the options nor the recording say what speech was heard."""


class ReadTrials(list[Trial]):
    """The trials of one recording, with the input summary that the commands print."""

    def __init__(self, trials: Iterable[Trial], input_summary: InputSummary) -> None:
        super().__init__(trials)
        self.input_summary = input_summary


def read_trials(
    recording: Readable | Sequence[Readable],
    speech: Offered | Sequence[Speech] | None = None,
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
    onset_from: str | None = None,
    trigger_channel: str | None = None,
    trigger_mask: int | None = None,
    audio_channels: Sequence[str] = (),
    event_type: str | None = None,
    exclude: Sequence[str] = (),
    stimulus_table: str | os.PathLike[str] | None = None,
    onset_delay: float | None = None,
    named_before: bool | None = None,
    marker_fields: Sequence[str] = (),
    study: Study | None = None,
    own_features: Sequence[str] = (),
    reader_options: Mapping[str, Any] | None = None,
    speech_name: str | None = None,
    onset_at: float | None = None,
    pulse_interval: float | None = None,
    events_from: str | None = None,
) -> list[Trial]:
    """Read a recording as trials, without its bad channels and spans, and with its projectors.

    Parameters
    ----------
    recording : path, mne.io.Raw, mne.Epochs, or a list of those
        A file is anything that MNE reads, XDF, CND or NumPy. The markers of a Raw are its
        annotations, and those of Epochs the names of their events. Neither is modified.
    speech : path, dict or list, optional
        A folder, or {name: audio file, envelope or features}, whose items the markers name. Or a
        list with the speech of each Raw or epoch, which begins as that does. Without this and
        `speech_channel`, the speech is what a script gave its trials, or else the file's own
        stimuli or audio stream.
    speech_channel : str, optional
        A channel that holds the speech's envelope or waveform.
    unlabelled : bool
        The speech is not known.
    picks, exclude : sequence of str
        Channel names or types to use (by default all brain channels), and those to leave out.
    listener : str, optional
        Whose brain it is, for a group model.
    stream, markers, audio_stream : str, optional
        Which streams of an XDF file hold the brain signal, the markers and the sound.
    events : path, optional
        A table that replaces the recording's markers.
    sfreq : float, optional
        The sampling rate of a bare NumPy array, in Hz.
    feature : str, optional
        Which of a CND file's stimulus features is the envelope.
    onset : str, optional
        The marker or trigger code at which speech starts; by default any that names the speech.
    onset_from : {"marker", "audio", "beep"}
        Take onsets from markers, which is the default, from the speech in the audio channel, or
        from a beep in it.
    trigger_channel : str, optional
        The channel to read trigger codes from, or those of the bits as "A,B,C", the lowest first.
    trigger_mask : int, optional
        The bits of that channel that are codes; by default 0xFFFF.
    audio_channels : sequence of str
        The channels that carry the sound.
    event_type : str, optional
        Only markers of this type, prefix or XDF stream start trials.
    stimulus_table : path, optional
        A table of what each marker means: its speech, the channel of a stereo file, and which of
        several talkers is attended. The others become each trial's `ignored`. Its speech may be
        audio channels, and its further columns become each trial's `metadata`.
    onset_delay : float, optional
        The seconds by which the sound comes after its marker or trigger.
    named_before : bool, optional
        A marker before each `onset` names its speech. Always so with a stimulus table.
    marker_fields : sequence of str
        The fields of JSON or XML markers that hold their text.
    study : path, optional
        A study file, which gives what `rtdecode train` would take from it, unless it is given here.
    own_features : sequence of str
        Those of a CND file's stimulus features that are the speech, with all their columns.
    reader_options : dict, optional
        Arguments for MNE's reader of the file, such as {"data_format": "int16"} for Neuroscan.
    speech_name : str, optional
        The name of each onset's speech, if its marker has none. A field in braces is filled in:
        "story{run}" from the file's name, "block{order}" by counting the onsets from 1, or
        "{voice}/{chapter}" from columns of the event table.
    onset_at : float, optional
        The second at which the speech starts, in a recording that does not mark it.
    pulse_interval : float, optional
        The `onset` comes again every so many seconds of the speech, and corrects its drift.
    events_from : {"recording", "acquisition"}, optional
        What an event table counts time from. MNE's events include the file's `first_samp`, and so
        count from the start of the acquisition.

    Returns
    -------
    list of Trial
        Their signal stays on disk until it is used. Missing samples and bad spans are NaN.
        Where an onset names no speech, or no attended talker, the trial has `one_of`. At
        rest its `speech` is None, and all its talkers are `ignored`. A trial whose sound was
        stopped ends half a second later, when the response is over. Its `metadata` has the columns
        of the stimulus table, of an event table and of Epochs' metadata.

    Warns
    -----
    UserWarning
        For whatever looks wrong, such as markers that name no speech.

    Examples
    --------
    Markers such as "story1" name the audio files of a folder:

    >>> import rtdecode as rd
    >>> trials = rd.read_trials("listening_raw.fif", "stimuli")  # doctest: +SKIP
    >>> model = rd.train(trials)  # doctest: +SKIP

    The sound was recorded on a spare channel, and only the gradiometers are wanted:

    >>> trials = rd.read_trials(
    ...     "listening_raw.fif", speech_channel="MISC001", picks=["grad"]
    ... )  # doctest: +SKIP
    """
    given = given_arguments(locals(), but=("recording", "unlabelled", "listener", "study"))
    values = with_study(study, "train", given)
    if unlabelled:
        if given.keys() & {"speech", "speech_channel", "stimulus_table"}:
            raise InputError(ONLY_ONE)
        values |= {"speech": None, "speech_channel": None, "stimulus_table": None}
    offered = values.pop("speech", None)
    trial_options = TrialOptions.among(values)
    file_options = FileOptions.among(values)
    onset_options = OnsetOptions.among(values)
    sources = recording if isinstance(recording, list | tuple) and recording else [recording]
    if isinstance(offered, list | tuple):
        return _one_speech_each(sources, offered, trial_options, onset_options, listener)
    each = []
    for source in sources:
        opened = read_recording(source, file_options, trial_options.feature)
        each.append(trials_of(opened, offered, trial_options, onset_options, listener, unlabelled))
    return each[0] if len(each) == 1 else [trial for trials in each for trial in trials]


def _one_speech_each(
    sources: Sequence[Readable],
    speech: Sequence[Speech],
    options: TrialOptions,
    onset_options: OnsetOptions,
    listener: str | None,
) -> list[Trial]:
    """Return a trial of each Raw, from its first sample, and of each epoch, from its time 0."""
    if not all(map(is_mne_signal, sources)):
        raise InputError("A list of speech goes with Raws or Epochs. Give a folder or a dict.")
    parts = [part for source in sources for part in each_with_onset(source)]
    if len(parts) != len(speech):
        raise InputError(
            f"There are {len(parts)} Raws or epochs, but the list of speech has {len(speech)}. If "
            "epochs were dropped, pick their speech by epochs.selection."
        )
    trials = []
    for (part, onset), heard in zip(parts, speech, strict=True):
        fields = fields_of(part, onset + onset_options.onset_delay, options.picks, options.exclude)
        trials.append(Trial(speech=heard, listener=listener, **fields))
    return trials


def trials_of(
    opened: Recording,
    speech: Offered | None,
    trial_options: TrialOptions,
    options: OnsetOptions,
    listener: str | None = None,
    unlabelled: bool = False,
) -> ReadTrials:
    """Cut a recording into trials, as `read_trials` describes. Each keeps its `Origin`."""
    with collecting() as notices:
        notices.add(opened.warnings)
        extraction, all_bounds, reserved, about_speech = _find_trials(
            opened, speech, trial_options, options, unlabelled
        )
        left_out = picking.left_out(opened, reserved, trial_options.picks, trial_options.exclude)

    ch_info = opened.signal.ch_info
    used = [index for index in range(ch_info.n_channels) if index not in left_out]
    n_samples_used = sum(one.stop - max(one.start, 0) for one in all_bounds)
    input_summary = extraction.input_summary(left_out, n_samples_used / ch_info.sfreq)
    input_summary.speech = about_speech
    lines = labelled("Read", f'"{opened.path.name}"'), *input_summary.lines()
    origin = Origin(len(all_bounds), lines, tuple(notices.warnings))
    trials = [_trial(extraction, one, used, listener, origin) for one in all_bounds]
    return ReadTrials(trials, input_summary)


class _Found(NamedTuple):
    """A recording's events and the bounds of its trials."""

    extraction: EventExtraction
    bounds: list[EpochBounds]
    reserved: dict[int, str]  # what each channel holds in place of brain signal
    about_speech: str | None  # for the input summary


def _find_trials(
    opened: Recording,
    speech: Offered | None,
    trial_options: TrialOptions,
    options: OnsetOptions,
    unlabelled: bool,
) -> _Found:
    """Find the trials, by whichever source of speech is given or else the file has."""
    speech_channel = trial_options.speech_channel
    has_files = speech is not None or options.stimulus_table is not None
    if has_files and speech_channel is not None:
        raise InputError(ONLY_ONE)
    ch_info = opened.signal.ch_info
    limits.check_signal(ch_info.what, ch_info.n_channels, ch_info.sfreq)
    offered = Stimuli({})
    if has_files:
        naming = texts_naming_speech(opened, options)
        offered = read_stimuli(speech, options.stimulus_table, options.audio_channels, naming)
    is_scripted = opened.is_scripted and speech_channel is None
    if is_scripted and not (has_files or unlabelled):
        offered = _speech_of_the_script(opened)
    offered = offered.at_rate(ch_info.sfreq)
    if not unlabelled and speech_channel is None:
        options = _with_delay_of_the_run(opened, options)
    rate = min(DEFAULT_RATE, ch_info.sfreq)
    extraction, envelopes = extracted(opened, options, offered)

    reserved = extraction.aligner.reserved
    if unlabelled:
        all_bounds = list(epochs.whole_signal(extraction, None))
        about_speech = None
    elif offered or offered.table or is_scripted:
        unheard = _no_longer_as_heard(opened, offered)
        all_bounds = list(epochs.named_speech(extraction, offered, envelopes, rate, unheard))
        about_speech = speech_heard(all_bounds, [*offered.answers, *offered.microphones])
    elif _means_own_stimuli(opened, speech_channel):
        all_bounds = list(epochs.own_stimuli(extraction))
        about_speech = f"{opened.stimuli_source}. {speech_heard(all_bounds, ())}"
    elif speech_channel is not None:
        index = channels.find_one(speech_channel, ch_info.labels, ch_info.what)
        reserved[index] = "the speech"
        about_speech = f'the channel "{ch_info.labels[index]}"'
        envelope = _envelope_on_channel(extraction, index)
        all_bounds = list(epochs.beside_envelope(extraction, options, envelope))
    else:
        envelope = _envelope_of_audio(extraction)
        about_speech = "the recording's own sound"
        all_bounds = list(epochs.beside_envelope(extraction, options, envelope))
    for message in extraction.tally.troubles():
        warn(message)
    return _Found(extraction, all_bounds, reserved, about_speech)


def _speech_of_the_script(recording: Recording) -> Stimuli:
    """Return the speech that a script's trials name, as its run noted; none if all is new."""
    none = Stimuli({})
    try:
        candidates, _ = as_in_the_run(recording, None, {})
    except AbsentSpeechError:
        scripted = [marker for marker in recording.markers if marker.text == SCRIPTED_TRIAL]
        scenes = [from_json(marker.details, none) for marker in scripted]
        if all(scene is not None and scene.menu is not None for scene in scenes):
            return none
        raise
    return none if candidates is None else read_stimuli(candidates)


def _with_delay_of_the_run(recording: Recording, options: OnsetOptions) -> OnsetOptions:
    """Give a script's trials their run's onset delay. For others, warn if it has been forgotten."""
    of_run = options_of_the_run(recording).get("onset_delay")
    if options.onset_delay or not of_run:
        return options
    if recording.is_scripted:
        return replace(options, onset_delay=of_run)
    warn(
        f'"{recording.path}" was recorded with an onset delay of {of_run:g} s, but is read with '
        "none. Give the study or --onset-delay, or the model will learn that delay."
    )
    return options


def _no_longer_as_heard(recording: Recording, stimuli: Stimuli) -> set[str]:
    """Warn of speech files that have changed since the run, and return the names to leave out."""
    has_changed = changed_since_the_run(recording, stimuli)
    changed = [name for name in has_changed if has_changed[name]]
    if not changed:
        return set()
    found = f'The speech {first_few(quoted(changed))} has changed since "{recording.path}" was made'
    if len(changed) == len(has_changed):
        warn(
            f"{found}. That is all of it, so it may only have been converted, and it is used. If "
            "its content or its timing is not what was heard, put the original files back."
        )
        return set()
    warn(f"{found}, so its trials are left out. Put the original back.")
    return {name for name in stimuli if stimuli.part_of.get(name, name) in changed}


def _means_own_stimuli(recording: Recording, speech_channel: str | None) -> bool:
    """Return whether the speech is what the file holds beside its signal, as CND and .npz can."""
    if not recording.stimuli:
        return False
    if speech_channel is None:
        return True
    ch_info = recording.signal.ch_info
    is_a_channel = channels.find([speech_channel], ch_info.labels, ch_info.what) != [
        channels.ABSENT
    ]
    return speech_channel in ("envelope", "speech") and not is_a_channel


def _envelope_on_channel(extraction: EventExtraction, index: int) -> Array:
    """Return the envelope that a channel holds, with a value for each sample of the timeline."""
    unblanked = replace(extraction.recording, bad_spans=())
    rows = Rows(unblanked, extraction.runs, [index], 0, extraction.n_samples)
    starts = range(0, extraction.n_samples, READ_SIZE)
    pieces = [rows[start : start + READ_SIZE][:, 0] for start in starts]
    return channel_envelope(np.concatenate(pieces), unblanked.signal.ch_info.sfreq)


def _envelope_of_audio(extraction: EventExtraction) -> Array:
    """Return the envelope of the first audio channel that is not silent, at the signal's rate."""
    ch_info = extraction.recording.signal.ch_info
    audio = extraction.aligner.audio
    if audio is None:
        raise NoSpeechError(
            f"What speech was heard in {ch_info.what}? Pass --speech-channel NAME or --speech "
            "FOLDER."
        )
    sound = extraction.sound
    levels = sound.std(axis=0)
    is_sounding = levels > levels.max() / SILENCE_RATIO
    first = int(is_sounding.argmax())
    if carry_different_sounds(sound):
        warn(
            f"The audio channels {', '.join(audio.names)} carry different sounds, and training "
            f'uses "{audio.names[first]}" alone. Give only the attended talker\'s channel to '
            "--audio-channel, or a --stimulus-table that says whom each marker cues."
        )
    # With markers, the onset delay applies to them, and the channel has the sound as it was heard.
    delay = 0.0 if extraction.onsets else extraction.aligner.options.onset_delay
    return epochs.microphone_envelope(extraction, first, delay)


def _trial(
    extraction: EventExtraction,
    one: EpochBounds,
    used: list[int],
    listener: str | None,
    origin: Origin,
) -> Trial:
    recording = extraction.recording
    is_live = one.onset is not None and one.onset.is_live
    return MarkedTrial(
        Rows(recording, extraction.runs, used, one.start, one.stop),
        one.speech,
        listener=listener,
        ignored=one.ignored,
        one_of=one.one_of,
        names=one.names,
        pause=one.pause,
        origin=origin,
        live_at=one.start / recording.signal.ch_info.sfreq if is_live else None,
        marker=one.onset and one.onset.marker,
        metadata=one.onset.metadata if one.onset else one.metadata,
        **sensor_fields(recording, used),
    )
