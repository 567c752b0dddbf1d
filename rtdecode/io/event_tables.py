"""The tables beside a recording, as BIDS or a spreadsheet has them: its events and its channels."""

import math
import re
import statistics
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from rtdecode.signals import channels
from rtdecode.signals.recording import Recording
from rtdecode.stream.packets import OWN_ONSET
from rtdecode.support.errors import InputError, NoOnsetError, first_few
from rtdecode.support.metadata import NO_METADATA, Metadata
from rtdecode.support.notices import warn
from rtdecode.support.tables import Table, read_table, with_units

# The headings that a column may have, in order of preference.
ONSETS = ("onset", "onsets", "onset_time", "start", "start_time", "time", "latency")
SPEECH = ("stim_file", "stimulus", "stim", "speech", "audio", "sound", "file", "filename", "name")
CODES = ("value", "code", "trigger")
KINDS = ("trial_type", "marker", "event", "label", "description", "type", *CODES)

# BIDS' channel types, where MNE has another word for them than their lower case.
MNE_TYPES = {
    "megmag": "mag",
    "meggradaxial": "mag",
    "meggradplanar": "grad",
    "megrefmag": "ref_meg",
    "megrefgradaxial": "ref_meg",
    "megrefgradplanar": "ref_meg",
    "trig": "stim",
    "heog": "eog",
    "veog": "eog",
}
DESCRIPTION = "dataset_description.json"
N_BIDS_LEVELS = 3  # above a recording's folder: the session, the subject and the data set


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
    durations = table.seconds(("duration",)) or [None] * len(onsets)
    if _is_from_eeglab(table, onsets, sfreq, length):
        onsets = [None if latency is None else (latency - 1) / sfreq for latency in onsets]
        if table.column("duration") is not None:
            durations = [None if samples is None else samples / sfreq for samples in durations]
    kinds = _first_filled(table, KINDS)
    speech = _first_filled(table, SPEECH)
    codes = _first_filled(table, CODES)
    of_time = [table.column(*with_units(names)) for names in (ONSETS, ("duration",), ("sample",))]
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
        raise NoOnsetError(f'"{path}" has headings but no events.')
    return sorted(rows, key=lambda row: row.onset)


def counts_samples(path: Path) -> bool:
    """Return whether an event table gives its onsets only as sample numbers."""
    return read_table(path, _has_onsets, "the onsets").column(*with_units(ONSETS)) is None


def _has_onsets(headings: list[str]) -> bool:
    return "sample" in headings or any(name in headings for name in with_units(ONSETS))


def _onsets(table: Table, sfreq: float) -> list[float | None]:
    seconds = table.seconds(ONSETS)
    if seconds is not None:
        return seconds
    column = table.column("sample")
    assert column is not None  # by `_has_onsets`
    samples = table.numbers(column, is_whole=True)
    return [None if sample is None else sample / sfreq for sample in samples]


def _is_from_eeglab(table: Table, onsets: list[float | None], sfreq: float, length: float) -> bool:
    """Return whether a bare "latency" column counts samples from 1, as EEGLAB's does.

    It does if most of its values would lie after the recording's end as seconds, and all fit as
    samples.
    """
    column = table.column(*with_units(ONSETS))
    given = [onset for onset in onsets if onset is not None]
    if column is None or table.headings[column] != "latency" or not given:
        return False
    return statistics.median(given) > length and max(given) <= length * sfreq + 2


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


def find_sidecar(path: Path, kind: str) -> Path | None:
    """Return a recording's table of "events" or of "channels", if it has one.

    That is NAME_events.tsv for NAME.fif or NAME_eeg.vhdr. In a BIDS data set it is also any table
    in the same folder or one above whose name has only entities that the recording's has too.
    """
    stem = re.sub(r"\.(fif|xdf)$", "", path.stem)  # of a .gz
    bare = re.sub(r"_(i?eeg|meg|raw)$", "", stem)
    for name in (stem, bare):
        for suffix in (".tsv", ".csv"):
            table = path.with_name(f"{name}_{kind}{suffix}")
            if table.is_file() or table.is_symlink():  # which may not have been fetched
                return table
    if not stem.startswith("sub-"):
        return None
    own = set(bare.split("_"))
    for folder in bids_folders(path):
        tables = [table for table in folder.glob(f"*{kind}.tsv") if _entities(table, kind) <= own]
        if tables:
            return max(tables, key=lambda table: len(_entities(table, kind)))
    return None


def entities_of(path: Path) -> dict[str, str]:
    """Return the entities in a file's name: {"sub": "01", "run": "2"} of "sub-01_run-2_eeg.edf"."""
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)(?=[_.])", path.name))


def bids_root_of(path: Path) -> Path | None:
    """Return the folder of the BIDS data set that a recording lies in, if it does."""
    folders = list(path.absolute().parents)[: N_BIDS_LEVELS + 1]
    return next((folder for folder in folders if (folder / DESCRIPTION).is_file()), None)


def is_later_split(path: Path) -> bool:
    """Return whether a file is the second or a later part of a recording that BIDS has split."""
    match = re.search(r"_split-(\d+)_", path.name)
    return match is not None and int(match[1]) > 1


def with_channel_table(recording: Recording, path: Path) -> Recording:
    """Return a recording with the types and the bad channels that a channels.tsv gives."""
    ch_info = recording.signal.ch_info
    table = read_table(path, lambda headings: "name" in headings, "the channels' names")
    names = table.cells(table.headings.index("name"))
    rows = channels.find(ch_info.labels, names, f'"{path}"')
    unlisted = [
        name for name, row in zip(ch_info.labels, rows, strict=True) if row == channels.ABSENT
    ]
    if unlisted:
        warn(
            f'"{path}" does not list {len(unlisted)} of the channels of {ch_info.what}: '
            f"{first_few(unlisted)}. Their types and status are taken from the recording."
        )

    listed_types = _column_by_channel(table, "type", rows)
    types = [
        MNE_TYPES.get(listed, listed) or in_file
        for listed, in_file in zip(listed_types, ch_info.ch_types, strict=True)
    ]
    statuses = _column_by_channel(table, "status", rows)
    bads = set(recording.bads)
    for index, status in enumerate(statuses):
        if status == "bad":
            bads.add(index)
        elif status not in ("good", ""):
            line, _ = table.rows[rows[index]]
            raise InputError(
                f'"{path}", line {line}: the status "{status[:40]}" is neither good, bad nor n/a.'
            )
    return replace(
        recording,
        signal=replace(recording.signal, ch_info=replace(ch_info, ch_types=tuple(types))),
        bads=tuple(sorted(bads)),
        notes=(*recording.notes, f'The channels\' types and status are from "{path.name}".'),
    )


def _column_by_channel(table: Table, heading: str, rows: Sequence[int]) -> list[str]:
    """Return a column's cell in lower case for each channel, whose row of the table is given."""
    column = table.column(heading)
    if column is None:
        return [""] * len(rows)
    cells = table.texts(column)
    return ["" if row == channels.ABSENT else cells[row].casefold() for row in rows]


def _entities(table: Path, kind: str) -> set[str]:
    """Return the parts of a BIDS file's name, such as "sub-1" and "task-listen"."""
    return set(table.stem.split("_")) - {kind}


def bids_folders(path: Path) -> list[Path]:
    """Return a recording's folder, and those above it if they are within a BIDS data set."""
    folders = list(path.absolute().parents)
    return folders[: folders.index(bids_root_of(path) or folders[0]) + 1]
