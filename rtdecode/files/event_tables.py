"""Event tables: BIDS events.tsv, or the like from a spreadsheet."""

import math
import statistics
from pathlib import Path
from typing import NamedTuple

from rtdecode.stream.packets import OWN_ONSET
from rtdecode.support.errors import InputError
from rtdecode.support.metadata import NO_METADATA, Metadata
from rtdecode.support.tables import Table, read_table

# The headings that a column may have, in order of preference.
ONSETS = ("onset", "onsets", "onset_time", "start", "start_time", "time", "latency")
SPEECH = ("stim_file", "stimulus", "stim", "speech", "audio", "sound", "file", "filename", "name")
CODES = ("value", "code", "trigger")
KINDS = ("trial_type", "marker", "event", "label", "description", "type", *CODES)
# The endings that a heading of times may have, each with its unit in seconds.
UNITS = {"": 1.0, "_s": 1.0, "_sec": 1.0, "_seconds": 1.0, "_ms": 1e-3, "_msec": 1e-3}


class Row(NamedTuple):
    """One event of a table."""

    onset: float  # seconds after the recording's first sample
    duration: float  # seconds; infinite if not given
    text: str
    coded_text: str  # its kind and its code, as in "stimulus/12"
    metadata: Metadata = NO_METADATA  # every column but those of its time


def read_events(path: Path, sfreq: float, length: float = math.inf) -> list[Row]:
    """Return the events in order of time, for a recording of `length` seconds at `sfreq` Hz.

    An event's text is its kind and its speech, as in "listen/story.wav", or whichever it has. In
    a table with neither, every row is an onset.
    """
    table = read_table(path, _has_onsets, "the onsets")
    onsets = _onsets(table, sfreq)
    durations = _seconds(table, ("duration",)) or [None] * len(onsets)
    if _is_from_eeglab(table, onsets, sfreq, length):
        onsets = [None if latency is None else (latency - 1) / sfreq for latency in onsets]
        if table.column("duration") is not None:
            durations = [None if samples is None else samples / sfreq for samples in durations]
    kinds = _first_filled(table, KINDS)
    speech = _first_filled(table, SPEECH)
    codes = _first_filled(table, CODES)
    of_time = [table.column(*_with_units(names)) for names in (ONSETS, ("duration",), ("sample",))]
    metadata = table.metadata(but=of_time)
    has_texts = any(kinds) or any(speech)

    rows = []
    for index, (line, _) in enumerate(table.rows):
        onset = onsets[index]
        duration = durations[index]
        text = _joined(kinds[index], speech[index])
        if onset is None and text:
            raise InputError(f'"{path}", line {line}: "{text}" has no onset.')
        if duration is not None and duration < 0:
            raise InputError(f'"{path}", line {line}: the duration is negative.')
        coded_text = text
        if codes[index] not in ("", kinds[index]):
            coded_text = _joined(kinds[index], codes[index])
        if onset is None or (has_texts and not coded_text):
            continue
        text = text or coded_text or OWN_ONSET
        rows.append(Row(onset, duration or math.inf, text, coded_text or text, metadata[index]))
    if not rows:
        raise InputError(f'"{path}" has headings but no events.')
    return sorted(rows, key=lambda row: row.onset)


def _with_units(names: tuple[str, ...]) -> dict[str, float]:
    """Return each spelling of these headings of times, with its unit in seconds."""
    return {name + ending: unit for name in names for ending, unit in UNITS.items()}


def _has_onsets(headings: list[str]) -> bool:
    return "sample" in headings or any(name in headings for name in _with_units(ONSETS))


def _onsets(table: Table, sfreq: float) -> list[float | None]:
    seconds = _seconds(table, ONSETS)
    if seconds is not None:
        return seconds
    column = table.column("sample")
    assert column is not None  # by `_has_onsets`
    samples = table.numbers(column, is_whole=True)
    return [None if sample is None else sample / sfreq for sample in samples]


def _is_from_eeglab(table: Table, onsets: list[float | None], sfreq: float, length: float) -> bool:
    """Tell whether a bare "latency" counts samples from 1: most would be too late as seconds."""
    column = table.column(*_with_units(ONSETS))
    given = [onset for onset in onsets if onset is not None]
    if column is None or table.headings[column] != "latency" or not given:
        return False
    return statistics.median(given) > length and max(given) <= length * sfreq + 2


def _seconds(table: Table, names: tuple[str, ...]) -> list[float | None] | None:
    """Return the first of these columns of times that the table has, in seconds."""
    units = _with_units(names)
    column = table.column(*units)
    if column is None:
        return None
    unit = units[table.headings[column]]
    return [None if number is None else number * unit for number in table.numbers(column)]


def _first_filled(table: Table, names: tuple[str, ...]) -> list[str]:
    """Return the first of these columns that has any text, or else a column of empty texts."""
    for name in names:
        column = table.column(name)
        texts = [] if column is None else table.texts(column)
        if any(texts):
            return texts
    return [""] * len(table.rows)


def _joined(*parts: str) -> str:
    return "/".join(part for part in parts if part)
