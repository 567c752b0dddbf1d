"""The tables that describe a recording from beside it: its events and its channels."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rtdecode.files.recording import Recording
from rtdecode.sensors import channels
from rtdecode.support.errors import InputError, first_few
from rtdecode.support.tables import Table, read_table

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
N_BIDS_LEVELS = 3  # above a recording's folder: the session, the subject and the data set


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
            if table.is_file():
                return table
    if not stem.startswith("sub-"):
        return None
    own = set(bare.split("_"))
    for folder in _bids_folders(path):
        tables = [table for table in folder.glob(f"*{kind}.tsv") if _entities(table, kind) <= own]
        if tables:
            return max(tables, key=lambda table: len(_entities(table, kind)))
    return None


def is_later_split(path: Path) -> bool:
    """Tell whether a file is the second or a later part of a recording that BIDS has split."""
    match = re.search(r"_split-(\d+)_", path.name)
    return match is not None and int(match[1]) > 1


def with_channel_table(recording: Recording, path: Path) -> Recording:
    """Return a recording with the types and the bad channels that a channels.tsv gives."""
    layout = recording.signal.layout
    table = read_table(path, lambda headings: "name" in headings, "the channels' names")
    names = table.cells(table.headings.index("name"))
    rows = channels.find(layout.labels, names, f'"{path}"')
    unlisted = [
        name for name, row in zip(layout.labels, rows, strict=True) if row == channels.ABSENT
    ]
    if unlisted:
        warnings.warn(
            f'"{path}" does not list {len(unlisted)} of the channels of {layout.what}: '
            f"{first_few(unlisted)}. Their types and status are taken from the recording.",
            stacklevel=2,
        )

    listed_types = _column_by_channel(table, "type", rows)
    types = [
        MNE_TYPES.get(listed, listed) or in_file
        for listed, in_file in zip(listed_types, layout.ch_types, strict=True)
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
        signal=replace(recording.signal, layout=replace(layout, ch_types=tuple(types))),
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


def _bids_folders(path: Path) -> list[Path]:
    """Return a recording's folder, and those above it if they are within a BIDS data set."""
    folders = list(path.absolute().parents)[: N_BIDS_LEVELS + 1]
    for level, folder in enumerate(folders):
        if (folder / "dataset_description.json").is_file():
            return folders[: level + 1]
    return folders[:1]
