"""What one marker stands for: the sounds that begin with it, and what the study says of them."""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from rtdecode.speech.audio import EARS
from rtdecode.speech.envelope import Speech
from rtdecode.speech.stimulus_table import Role, StimulusRow
from rtdecode.support.errors import InputError
from rtdecode.support.metadata import NO_METADATA, Metadata, Value


class Masker(NamedTuple):
    """A sound that is brought to the speech's level, and then given its `gain` in dB.

    Unless it `keeps_its_length`, it is cut or repeated to last as long as the speech.
    """

    name: str
    sound: Speech
    channel: int | None
    gain: float
    keeps_its_length: bool


class Scene(NamedTuple):
    """What is heard after one marker.

    Attributes
    ----------
    talkers : tuple of str
        The names of the speech, which is heard at once if there are several.
    attended : str or None
        The one to listen to; None if the listener may choose.
    channels : tuple of int or None
        For each talker, the sound card's one channel, or None for all.
    gains : tuple of float
        For each talker, in dB.
    marker : str or None
        As the stimulus table has it.
    maskers : tuple of Masker
    metadata : mapping
    is_live : bool
        Whether the talkers are microphones. The marker then only cues whom to attend to.
    duration : float
        The seconds for which such a cue holds, unless another comes.
    """

    talkers: tuple[str, ...]
    attended: str | None
    channels: tuple[int | None, ...]
    gains: tuple[float, ...]
    marker: str | None = None
    maskers: tuple[Masker, ...] = ()
    metadata: Metadata = NO_METADATA
    is_live: bool = False
    duration: float = math.inf

    @classmethod
    def of_one(cls, name: str) -> "Scene":
        return cls((name,), name, (None,), (0.0,))

    @property
    def ears(self) -> tuple[tuple[str, str], ...]:
        """Each talker who is on the left or the right alone, with that word."""
        sides = zip(self.talkers, self.channels, strict=True)
        return tuple((name, EARS[side]) for name, side in sides if side is not None and side < 2)

    @property
    def main_talker(self) -> int:
        """The index of the attended talker, or else of the first."""
        return 0 if self.attended is None else self.talkers.index(self.attended)

    @property
    def signal_to_noise(self) -> float:
        """The main talker's level over that of all the maskers, in dB."""
        power = sum(10 ** (masker.gain / 10) for masker in self.maskers)
        return self.gains[self.main_talker] - 10 * math.log10(power) if power else math.inf


def attended_among(rows: Sequence[StimulusRow]) -> int | None:
    """Return which of a marker's talkers is attended; None if the listener may choose."""
    if len(rows) == 1:
        return 0
    if all(row.attended is None for row in rows):
        return None
    attended = [index for index, row in enumerate(rows) if row.attended]
    if not attended:
        raise InputError(
            f'{rows[0].where}: the marker "{rows[0].marker}" has {len(rows)} talkers, and none '
            'is attended. Write yes beside one under "attended", or free beside them all.'
        )
    if len(attended) > 1:
        second = rows[attended[1]]
        raise InputError(f'{second.where} is a second attended talker for "{second.marker}".')
    return attended[0]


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
