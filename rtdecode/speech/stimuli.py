"""An experiment's speech, and which of it each marker means."""

import copy
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeAlias

from rtdecode.speech.audio import EARS, channel_label, open_audio, split_channel
from rtdecode.speech.envelope import SPEECH_SUFFIXES, Speech, is_audio_file, speech_columns
from rtdecode.speech.folder import speech_files
from rtdecode.speech.stimulus_table import StimulusRow, read_stimulus_table
from rtdecode.speech.stretch import Stretch
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError, suggestion
from rtdecode.support.tables import fold_case

ROUNDING = 0.05  # seconds by which a table's duration of a whole file may fall short

Offered: TypeAlias = Mapping[str, Speech] | str | os.PathLike[str]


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
    """

    talkers: tuple[str, ...]
    attended: str | None
    channels: tuple[int | None, ...]

    @property
    def ears(self) -> tuple[tuple[str, str], ...]:
        """Each talker who is on the left or the right alone, with that word."""
        sides = zip(self.talkers, self.channels, strict=True)
        return tuple((name, EARS[side]) for name, side in sides if side is not None and side < 2)

    @classmethod
    def of_one(cls, name: str) -> "Scene":
        return cls((name,), name, (None,))


@dataclass(frozen=True, eq=False)
class _EnvelopeStretch:
    """A stretch of an envelope or of features, which cannot be cut until their rate is known."""

    whole: Speech
    stretch: Stretch
    where: str

    def at_rate(self, sfreq: float) -> Array:
        what = f"{self.where}: the speech"
        columns = speech_columns(self.whole, what)
        return columns[self.stretch.samples(len(columns), sfreq, what)]

    def __array__(self, dtype: None = None, copy: bool | None = None) -> Array:
        raise InputError(f"{self.where}: here a stretch must be of an audio file, not an envelope.")


class Stimuli(Mapping[str, Speech]):
    """{name: speech}, with the meaning of the markers.

    Parameters
    ----------
    offered : mapping of str to speech
        As the user gave it.
    rows : sequence of StimulusRow
        Of a stimulus table, whose speech is sought in `offered`, and then in the `folders`.
    folders : sequence of Path

    Attributes
    ----------
    table : dict of str to Scene
        By the table's markers, in its order.
    singles : tuple of str
        The speech that may be heard alone: what the table has alone, or does not mention.
    whole : dict of str to speech
        All the speech, before any channel is picked.
    part_of : dict of str to str
        The name in `whole` of each of the table's talkers, who may be a channel or a stretch of it.
    rows : list of StimulusRow
        The table's, with the names in `whole` as their speech.
    """

    def __init__(
        self,
        offered: Mapping[str, Speech],
        rows: Sequence[StimulusRow] = (),
        folders: Sequence[Path] = (),
    ) -> None:
        self._offered = offered
        self._folded_names = {fold_case(name): name for name in offered} if rows else {}
        self._folders = folders
        self._speech: dict[str, Speech] = {}
        self.whole = dict(offered)
        self.part_of: dict[str, str] = {}
        self.rows: list[StimulusRow] = []
        by_key: dict[int | str, list[StimulusRow]] = {}
        for row in rows:
            by_key.setdefault(row.key, []).append(row)
        self.table = {group[0].marker: self._scene(group) for group in by_key.values()}

        alone = {scene.talkers[0] for scene in self.table.values() if len(scene.talkers) == 1}
        mentioned = {row.speech for row in self.rows}
        unmentioned = [name for name in offered if name not in mentioned]
        self._speech |= {name: offered[name] for name in unmentioned}
        alone.update(unmentioned)
        self.singles = tuple(name for name in self._speech if name in alone)
        if len(self) > limits.CANDIDATES:
            raise InputError(
                f"There are {len(self):,} candidates; the limit is {limits.CANDIDATES:,}."
            )

    def __getitem__(self, name: str) -> Speech:
        return self._speech[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._speech)

    def __len__(self) -> int:
        return len(self._speech)

    @property
    def has_rivals(self) -> bool:
        """Whether any marker means several talkers at once."""
        return any(len(scene.talkers) > 1 for scene in self.table.values())

    def at_rate(self, sfreq: float) -> "Stimuli":
        """Return these for a signal at `sfreq` Hz, which is the rate of any envelopes."""
        cut = copy.copy(self)
        cut._speech = {  # noqa: SLF001 (it is of this very class)
            name: speech.at_rate(sfreq) if isinstance(speech, _EnvelopeStretch) else speech
            for name, speech in self.items()
        }
        return cut

    def _scene(self, rows: Sequence[StimulusRow]) -> Scene:
        """Return what the rows of one marker mean."""
        talkers: list[str] = []
        for row in rows:
            name = self._add_talker(row)
            if name in talkers:
                raise InputError(f'{row.where} repeats "{name}" for the marker "{row.marker}".')
            talkers.append(name)
        channels = tuple(row.channel for row in rows)
        if len(rows) == 1:
            return Scene((talkers[0],), talkers[0], channels)
        if all(row.attended is None for row in rows):
            return Scene(tuple(talkers), None, channels)
        attended = [index for index, row in enumerate(rows) if row.attended]
        if not attended:
            raise InputError(
                f'{rows[0].where}: the marker "{rows[0].marker}" has {len(rows)} talkers, and none '
                'is attended. Write yes beside one under "attended", or free beside them all.'
            )
        if len(attended) > 1:
            second = rows[attended[1]]
            raise InputError(f'{second.where} is a second attended talker for "{second.marker}".')
        return Scene(tuple(talkers), talkers[attended[0]], channels)

    def _add_talker(self, row: StimulusRow) -> str:
        """Find a row's speech, and return its name."""
        whole_name, speech = self._find(row)
        name = whole_name
        self.whole[name] = speech
        self.rows.append(row._replace(speech=name))
        if row.channel is not None and _has_channel(speech, row.channel, row.where):
            label = channel_label(row.channel)
            name = f"{name}:{label}"
            speech = Path(f"{speech!s}:{label}")
        if row.stretch != Stretch() and not _is_all_of(speech, row):
            name += row.stretch.label
            if is_audio_file(speech):
                speech = Path(f"{speech!s}{row.stretch.label}")
            else:
                speech = _EnvelopeStretch(speech, row.stretch, row.where)
        self.part_of[name] = whole_name
        known = self._speech.setdefault(name, speech)
        if isinstance(speech, Path) and known != speech:
            raise InputError(
                f'{row.where}: "{speech}" and "{known}" would both be named "{name}". Rename one.'
            )
        return name

    def _find(self, row: StimulusRow) -> tuple[str, Speech]:
        if row.speech in self._offered:
            return row.speech, self._offered[row.speech]
        path = Path(row.speech.replace("\\", "/"))
        has_suffix = path.suffix.lower() in SPEECH_SUFFIXES
        stem = path.stem if has_suffix else path.name
        name = stem if stem in self._offered else self._folded_names.get(fold_case(stem))
        if name is not None and len(path.parts) == 1:
            return name, self._offered[name]
        for file in (folder / path for folder in self._folders):
            if os.path.isfile(file):  # noqa: PTH113 (Path.is_file raises for a long name)
                if name is None:
                    return stem, file
                offered = self._offered[name]
                if isinstance(offered, Path) and offered.exists() and file.samefile(offered):
                    return name, offered
                return "/".join([*path.parent.parts[-1:], stem]), file
        if name is not None and (path.is_absolute() or ":" in path.parts[0]):
            return name, self._offered[name]  # the path is that of another computer
        places = " or ".join(f'"{folder}"' for folder in self._folders)
        raise InputError(
            f'{row.where}: there is no speech "{row.speech}" in {places or "the candidates"}.'
            + suggestion(stem, self._offered)
        )


def _is_all_of(speech: Speech, row: StimulusRow) -> bool:
    """Tell whether a row's stretch is a whole audio file, and refuse one that lies beyond it."""
    if not is_audio_file(speech):
        return False
    try:
        with open_audio(Path(speech)) as sound:
            frames = row.stretch.samples(sound.frames, sound.samplerate, f'"{speech}"')
    except InputError as error:
        raise InputError(f"{row.where}: {error}") from error
    return frames.start == 0 and sound.frames - frames.stop < ROUNDING * sound.samplerate


def _has_channel(speech: Speech, channel: int, where: str) -> bool:
    """Tell whether a channel is a part of this speech. If it is mono, that is only its ear."""
    if not is_audio_file(speech):
        return False
    if split_channel(Path(speech))[1] is not None:
        return False
    try:
        with open_audio(Path(speech)) as sound:
            n_channels = sound.channels
    except InputError as error:
        raise InputError(f"{where}: {error}") from error
    if 1 < n_channels <= channel:
        raise InputError(f'{where}: "{speech}" has {n_channels} channels, and no {channel + 1}.')
    return n_channels > 1


def read_stimuli(offered: Offered | None, table: Path | None = None) -> Stimuli:
    """Return the speech of a folder or a dictionary, of a stimulus table, or of both."""
    if isinstance(offered, Stimuli):
        return offered
    folders = [] if table is None else [table.parent]
    if isinstance(offered, str | os.PathLike):
        folders.insert(0, Path(offered))
        offered = speech_files(Path(offered), may_be_empty=table is not None)
    elif offered is None and table is not None:
        offered = {}
    elif not isinstance(offered, Mapping) or not offered:
        raise InputError("Give the candidates as a folder, or as a dictionary of name: speech.")
    return Stimuli(offered, () if table is None else read_stimulus_table(table), folders)
