"""Extracting a recording's events, in a second pass if the first shows a better way to read it."""

from dataclasses import replace

from rtdecode.io.event_extraction import EventExtraction
from rtdecode.io.reading import as_parsed_by
from rtdecode.io.speech_naming import with_fields_of
from rtdecode.models.base import DEFAULT_RATE
from rtdecode.options.reading import OnsetOptions
from rtdecode.signals.recording import Recording
from rtdecode.speech.envelope import envelope_of
from rtdecode.speech.stimuli import Stimuli
from rtdecode.support.arrays import Array
from rtdecode.support.notices import warn
from rtdecode.sync.trigger_channel import about_trigger_lines, marker_parser_for


def extracted(
    recording: Recording, options: OnsetOptions, stimuli: Stimuli
) -> tuple[EventExtraction, dict[str, Array]]:
    """Return a recording's event extraction and the stimuli's envelopes, and issue its warnings."""
    sfreq = recording.signal.ch_info.sfreq
    rate = min(DEFAULT_RATE, sfreq)
    envelopes = {
        name: envelope_of(item, sfreq, rate, f'The speech "{name}"')
        for name, item in stimuli.items()
    }
    extraction = _extraction(recording, options, stimuli, envelopes)
    for message in extraction.warnings:
        warn(message)
    return extraction, envelopes


def _extraction(
    recording: Recording,
    options: OnsetOptions,
    speech: Stimuli,
    envelopes: dict[str, Array],
) -> EventExtraction:
    """Extract a recording's events, and again if the first pass shows a better way to read it."""
    ch_info = recording.signal.ch_info
    options = with_fields_of(recording, options)
    recording = as_parsed_by(recording, marker_parser_for(ch_info, options, speech))
    extraction = EventExtraction(recording, options, speech, envelopes)

    # An audio stream with a wrong clock has misplaced the first onsets, so it is left out.
    if extraction.aligner.audio is not None and extraction.aligner.audio.is_distrusted:
        without_sound = replace(options, audio_channels=())
        again = EventExtraction(replace(recording, audio=None), without_sound, speech, envelopes)
        again.warnings = extraction.warnings
        return again

    # Where no marker names the speech, the codes on a trigger channel that was not read may.
    usual_channel = ch_info.trigger_channel()
    if usual_channel is None or extraction.aligner.trigger_channel is not None:
        return extraction
    wants_names = (
        bool(speech or speech.table) and options.onset is None and options.onset_from == "marker"
    )
    if extraction.onsets or not wants_names:
        return extraction
    name = ch_info.labels[usual_channel]
    again = EventExtraction(recording, replace(options, trigger_channel=name), speech, envelopes)
    about_lines = about_trigger_lines(ch_info)
    if about_lines is not None and len(set(again.codes)) <= 1:  # the level of a line is no code
        extraction.warnings.append(about_lines)
        return extraction
    if again.onsets:
        again.warnings.append(
            f"No marker in {ch_info.what} names the speech, so the trigger codes on "
            f'"{name}" were used. To decode by them too, pass --trigger-channel "{name}".'
        )
    return again
