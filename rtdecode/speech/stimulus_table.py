"""The stimulus table, which lists the sounds and the metadata that each marker stands for.

marker,speech,channel,gain,attended,snr
11,story1.wav,,,yes,-5
11,babble.wav,,5,masker,-5
21,pair1.wav,left,,yes,
21,pair1.wav,right,,no,
"""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from rtdecode.speech.audio import Stretch, channel_number
from rtdecode.speech.marker_names import code_of
from rtdecode.support.errors import InputError
from rtdecode.support.metadata import NO_METADATA, Metadata, Value
from rtdecode.support.notices import warn
from rtdecode.support.tables import Table, fold_case, has_any_of, read_table, with_units

MARKER_HEADINGS = ("marker", "markers", "code", "trigger", "trigger_code")
SPEECH_HEADINGS = ("speech", "file", "stimulus", "stim_file", "audio", "sound")
CHANNEL_HEADINGS = ("channel", "ear", "side")
ATTENDED_HEADINGS = ("attended", "attend", "target")
START_HEADINGS = ("start", "start_time")
END_HEADINGS = ("end", "end_time", "stop", "stop_time")
DURATION_HEADINGS = ("duration",)
GAIN_HEADINGS = ("gain", "gain_db", "gain_in_db", "gain_dbfs")
# These may be times in the speech or in the experiment, and so are not guessed at.
UNCLEAR_TIMES = {"onset": "start", "offset": "end"}
# Spreadsheets write true and false in their own language.
YES = {
    "yes", "y", "x", "1", "true", "ja", "oui", "si", "sí", "wahr", "vrai", "waar", "verdadero",
    "vero", "tosi",
}  # fmt: skip
NO = {
    "", "no", "n", "0", "false", "nein", "nee", "non", "falsch", "faux", "onwaar", "falso",
    "epätosi",
}  # fmt: skip
FREE = {"free", "?"}  # the listener chooses
OPTION = "option_label"  # the heading of the talkers' labels
ROUNDED_TIMES = 0.011  # seconds by which an end may differ from the start plus the duration
MISPRINT_ABOVE = 0.87  # difflib's ratio: one letter of eight may be wrong
SHORT_EARS = {"l": "left", "r": "right"}
_SCIENTIFIC = re.compile(r"\d[.,]\d+e\+0\d", re.IGNORECASE)
_FAILED_FORMULA = re.compile(r"#[A-Z/0]+[!?]|#N/A")  # such as "#REF!"


class Role(StrEnum):
    """What a row's speech is. Recordings store these values."""

    TALKER = "talker"  # a file, or an envelope
    MASKER = "masker"  # a file that is played, but is no candidate
    MICROPHONE = "microphone"  # an audio channel


REST = "rest"  # under "attended": the listener is to ignore all the talkers


class StimulusRow(NamedTuple):
    """One sound of one marker.

    Attributes
    ----------
    marker, speech : str
        As the table has them.
    channel : int or None
        From 0: of the file or, if it has only one, of the sound card.
    attended : bool or None
        None if the listener may choose.
    where : str
        Its file and line, to begin a message with.
    start, duration : float or None
        In seconds, if only a stretch of the speech is meant.
    gain : float
        In dB. NaN if the cell is no number, which only playing refuses.
    role : Role
        The table marks only the maskers. `Stimuli` finds which talkers are microphones.
    metadata : mapping
        The row's other columns, and its gain.
    at_rest : bool
        Whether the listener is to attend to none of the marker's talkers.
    label : str
        Its cell in the column "option_label", if any.
    """

    marker: str
    speech: str
    channel: int | None
    attended: bool | None
    where: str
    start: float | None = None
    duration: float | None = None
    gain: float = 0.0
    role: Role = Role.TALKER
    metadata: Metadata = NO_METADATA
    at_rest: bool = False
    label: str = ""

    @property
    def stretch(self) -> Stretch:
        """The part of the speech that the row means; by default all of it."""
        start = self.start or 0.0
        return Stretch(start, math.inf if self.duration is None else start + self.duration)

    @property
    def key(self) -> int | str:
        """Its marker's trigger code or case-folded text, which all its spellings share."""
        code = code_of(self.marker)
        return fold_case(self.marker) if code is None else code


def read_stimulus_table(path: Path) -> list[StimulusRow]:
    """Read a stimulus table, and return its rows in order."""
    table = read_table(path, _is_header, 'the "marker" and the "speech"')
    if not table.rows:
        raise InputError(f'"{path}" has headings, but no rows.')
    columns = [
        _cells(table, MARKER_HEADINGS, may_be_missing=False),
        _cells(table, SPEECH_HEADINGS, may_be_missing=False),
        _cells(table, CHANNEL_HEADINGS, may_be_missing=True),
        _cells(table, ATTENDED_HEADINGS, may_be_missing=True),
    ]
    labels = _cells(table, (OPTION,), may_be_missing=False)
    starts = _times(table, START_HEADINGS)
    ends = _times(table, END_HEADINGS)
    durations = _times(table, DURATION_HEADINGS)
    gains = _gains(table)
    # The ear stays in the metadata as a condition, and so does a column "attend" or "target".
    own_headings = (
        MARKER_HEADINGS,
        SPEECH_HEADINGS,
        ATTENDED_HEADINGS[:1],
        *map(with_units, (START_HEADINGS, END_HEADINGS, DURATION_HEADINGS)),
    )
    metadata = table.metadata(but=[table.column(*headings) for headings in own_headings])
    _warn_of_misprints(table)
    _warn_of_unread_columns(table, metadata[0])
    rows = []
    for number, (marker, speech, channel, attended) in enumerate(zip(*columns, strict=True)):
        where = f'"{path}", line {table.line_of(number)}'
        if not (marker and speech):
            raise InputError(f"{where} has no {'speech' if marker else 'marker'}.")
        if _FAILED_FORMULA.fullmatch(marker):
            raise InputError(f'{where} has the spreadsheet\'s error "{marker}" for its marker.')
        is_masker = attended.casefold() == Role.MASKER
        at_rest = attended.casefold() == REST
        row = StimulusRow(
            _whole(marker),
            speech,
            _channel(channel, where),
            attended=False if is_masker or at_rest else _attended(attended, where),
            where=where,
            start=starts[number],
            duration=_duration(starts[number], ends[number], durations[number], where),
            gain=gains[number],
            role=Role.MASKER if is_masker else Role.TALKER,
            metadata=metadata[number],
            at_rest=at_rest,
            label=labels[number],
        )
        if not 0 <= row.stretch.start < row.stretch.stop:
            raise InputError(f"{where}: the start must be 0 s or more, and the duration above 0 s.")
        rows.append(row)
    return rows


def _warn_of_misprints(table: Table) -> None:
    for meant in ("duration", "attended", "channel"):
        alike = get_close_matches(meant, table.headings, n=1, cutoff=MISPRINT_ABOVE)
        if alike and not alike[0].startswith(meant):
            warn(
                f'In "{table.path}", the column "{alike[0]}" is taken for a condition. Is '
                f'"{meant}" meant?'
            )


def _warn_of_unread_columns(table: Table, conditions: Collection[str]) -> None:
    """Warn of a column of numbers that looks like a time or a gain, but is kept as a condition."""
    own = ("start", "end", "duration", "gain")
    meanings = UNCLEAR_TIMES | dict(zip(own, own, strict=True))
    for column, (title, name) in enumerate(zip(table.titles, table.headings, strict=True)):
        meant = meanings.get(name.partition("_")[0])
        has_numbers = any(isinstance(value, int | float) for value in table.values(column))
        if meant and has_numbers and title in conditions and name not in GAIN_HEADINGS:
            unit = "dB" if meant == "gain" else "seconds"
            warn(
                f'In "{table.path}", the column "{title}" is taken for a condition. If it is the '
                f'{meant} of the speech, call it "{meant}" and give it in {unit}.'
            )


def _is_header(headings: list[str]) -> bool:
    return has_any_of(MARKER_HEADINGS)(headings) and has_any_of(SPEECH_HEADINGS)(headings)


def _cells(table: Table, headings: tuple[str, ...], may_be_missing: bool) -> list[str]:
    """Return a column. Where it `may_be_missing`, "n/a" and the like are empty cells."""
    column = table.column(*headings)
    if column is None:
        return [""] * len(table.rows)
    if table.headings.count(table.headings[column]) > 1:
        raise InputError(f'"{table.path}" has two columns named "{table.headings[column]}".')
    return table.texts(column) if may_be_missing else table.cells(column)


def _times(table: Table, headings: tuple[str, ...]) -> list[float | None]:
    """Return a column of times in seconds."""
    column = table.column(*with_units(headings))
    for number, cell in enumerate([] if column is None else table.cells(column)):
        if _FAILED_FORMULA.fullmatch(cell):
            raise InputError(
                f'"{table.path}", line {table.line_of(number)} has the spreadsheet\'s error '
                f'"{cell}" for its {headings[0]}.'
            )
    return table.seconds(headings) or [None] * len(table.rows)


def _duration(
    start: float | None, end: float | None, duration: float | None, where: str
) -> float | None:
    """Return a row's duration, which its end may give."""
    if end is None:
        return duration
    until_end = end - (start or 0.0)
    if duration is not None and abs(duration - until_end) > ROUNDED_TIMES:
        raise InputError(f"{where}: the end is not the start plus the duration.")
    return until_end if duration is None else duration


def _gains(table: Table) -> list[float]:
    """Return the gains in dB: 0 for an empty cell, and NaN for one that is no number of dB."""
    column = table.column(*GAIN_HEADINGS)
    if column is None:
        return [0.0] * len(table.rows)
    if "%" in table.titles[column]:  # which a heading's usual spelling drops
        return [math.nan] * len(table.rows)
    gains = []
    for value, cell in zip(table.values(column), table.cells(column), strict=True):
        if isinstance(value, int | float):
            gains.append(float(value))
        else:
            gains.append(0.0 if cell.casefold() in ("", "n/a", "na") else math.nan)
    return gains


def _whole(cell: str) -> str:
    """Return "21" for a whole number that a spreadsheet wrote as "21.00", "21,0" or "2.10E+01"."""
    if _SCIENTIFIC.fullmatch(cell):
        number = float(cell.replace(",", "."))
        return str(int(number)) if number.is_integer() else cell
    digits, _, decimals = cell.replace(",", ".").partition(".")
    is_padded = digits.isdecimal() and decimals in ("0", "00")
    return digits if is_padded else cell


def _channel(cell: str, where: str) -> int | None:
    label = _whole(SHORT_EARS.get(cell.lower(), cell.lower()))
    if label in ("", "both"):
        return None
    if label in SHORT_EARS.values() or (label.isdecimal() and 0 < int(label) < 100):
        return channel_number(label)
    raise InputError(
        f'{where}: the channel is left, right or a number from 1, not "{cell}". A column "ear" or '
        '"side" is taken for it too.'
    )


def _attended(cell: str, where: str) -> bool | None:
    word = _whole(cell.casefold())
    if word in FREE:
        return None
    if word not in YES | NO:
        raise InputError(
            f'{where}: "attended" is yes, no, free, rest or masker, not "{cell}". A column '
            '"target" is taken for it too.'
        )
    return word in YES


def attended_among(rows: Sequence[StimulusRow]) -> int | None:
    """Return which of a marker's talkers is attended; None at rest, or if the listener chooses."""
    if any(row.at_rest for row in rows):
        for row in rows:
            if row.attended is not False:
                raise InputError(
                    f'{row.where}: the marker "{row.marker}" cues rest, so none of its talkers can '
                    'be attended. Write rest beside them all under "attended".'
                )
        return None
    if len(rows) == 1:
        return 0
    if all(row.attended is None for row in rows):
        return None
    attended = [index for index, row in enumerate(rows) if row.attended]
    if not attended:
        raise InputError(
            f'{rows[0].where}: the marker "{rows[0].marker}" has {len(rows)} talkers, and none '
            'is attended. Write yes beside one under "attended", or free or rest beside them '
            "all."
        )
    if len(attended) > 1:
        second = rows[attended[1]]
        raise InputError(f'{second.where} is a second attended talker for "{second.marker}".')
    return attended[0]


def labels_of(rows: Sequence[StimulusRow]) -> tuple[str, ...] | None:
    """Return the labels of a marker's talkers, if the column OPTION distinguishes them."""
    labels = tuple(row.label for row in rows)
    if len(set(labels)) == 1:  # it is then a condition of the whole trial, as any column may be
        return None
    for index, row in enumerate(rows):
        if not row.label or row.label in labels[:index]:
            raise InputError(
                f'{row.where}: each talker of the marker "{row.marker}" needs a label of their own '
                f'under "{OPTION}".'
            )
    return labels


def columns_by_row(markers: Iterable[Sequence[StimulusRow]]) -> set[str]:
    """Return the columns that describe single sounds: two rows of a marker differ in them."""
    return {
        column
        for rows in markers
        for column in rows[0].metadata
        if len({row.metadata[column] for row in rows} - {None}) > 1
    }


def metadata_of(rows: Sequence[StimulusRow], by_row: Collection[str]) -> dict[str, Value]:
    """Return the metadata of a marker's rows together.

    A column that is `by_row` keeps its name for the attended talker. The others' values go under
    "ignored_" or "masker_" and that name.
    """
    n_talkers = sum(row.role != Role.MASKER for row in rows)
    collected: dict[str, list[Value]] = {}
    for row in rows:
        prefix = "ignored_" if row.attended is False and n_talkers > 1 else ""
        if row.role == Role.MASKER:
            prefix = "masker_"
        for column, value in row.metadata.items():
            values = collected.setdefault(prefix + column if column in by_row else column, [])
            if value is not None and value not in values:
                values.append(value)
    return {column: _together(values) for column, values in collected.items()}


def _together(values: Sequence[Value]) -> Value:
    if len(values) > 1:
        return ", ".join(map(str, values))
    return values[0] if values else None
