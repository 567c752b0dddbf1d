"""Fitting the option `speech_name` to one recording: its file's name, and its event table."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

from rtdecode.io.event_extraction import SAME_MOMENT
from rtdecode.io.event_tables import entities_of
from rtdecode.options.reading import OnsetOptions
from rtdecode.signals.recording import Recording
from rtdecode.speech.name_template import ORDER, columns_in, filled
from rtdecode.stream.packets import OWN_ONSET
from rtdecode.support.errors import InputError, NoOnsetError, first_few, quoted
from rtdecode.support.metadata import Value
from rtdecode.support.tables import heading
from rtdecode.sync.marker_parser import unwrapped

AnyOnsetOptions = TypeVar("AnyOnsetOptions", bound=OnsetOptions)


def with_fields_of(recording: Recording, options: AnyOnsetOptions) -> AnyOnsetOptions:
    """Fill in those fields of `speech_name` that are the same throughout a recording.

    They are its file's name and BIDS entities, unless a column has the same name. Onsets that are
    no rows of the event table, such as trigger codes, also get each column that has only one value.
    """
    if options.speech_name is None:
        return options
    values: dict[str, set[Value]] = defaultdict(set)
    for marker in recording.markers:
        for column, value in marker.metadata.items():
            values[heading(column)] |= {value} - {None}
    of_file = {"recording": recording.path.name.partition(".")[0], **entities_of(recording.path)}
    template = filled(options.speech_name, {key: of_file[key] for key in of_file.keys() - values})
    for column in columns_in(filled(template, dict.fromkeys(values, ""))):
        known = first_few(quoted([ORDER, *of_file, *values]), 12)
        raise NoOnsetError(
            f'"{recording.path}" has no "{column}" for --speech-name. It has {known}.'
        )

    has_own_onset = any(marker.text == OWN_ONSET for marker in recording.markers)
    if options.trigger_channel or options.onset_from != "marker" or has_own_onset:
        constants = {column: each.pop() for column, each in values.items() if len(each) == 1}
        template = filled(template, constants)
    elif not options.names_the_onset:
        _check_rows_are_onsets(recording, template)
    return replace(options, speech_name=template)


def _check_rows_are_onsets(recording: Recording, template: str) -> None:
    """Refuse a template by which the events that have its columns cannot be taken for onsets."""
    if not columns_in(template):
        raise InputError(
            "--speech-name says which speech was heard, but not when. Give the marker at which it "
            "starts to --onset, or its time in the recording to --onset-at."
        )
    named = [(filled(template, marker.metadata), marker) for marker in recording.markers]
    named = [(name, marker) for name, marker in named if not columns_in(name)]
    for (name, marker), (next_name, following) in pairwise(named):
        is_later = following.stamp - marker.stamp > SAME_MOMENT
        if name == next_name and marker.text != following.text and is_later:
            raise InputError(
                f'In "{recording.path}", the events "{marker.text}" and "{following.text}" both '
                f'have the columns that name "{name}". Give the one at which the speech starts to '
                "--onset."
            )


def texts_naming_speech(recording: Recording, options: OnsetOptions) -> set[str]:
    """Return all the texts by which a recording may name its speech."""
    template = with_fields_of(recording, options).speech_name
    if template is not None:
        return {template, *(filled(template, marker.metadata) for marker in recording.markers)}
    return {unwrapped(marker.text, options.marker_fields) for marker in recording.markers}
