"""An experiment's speech files, and which of them each marker means."""

import copy
import math
import os
import zlib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import TypeAlias

from rtdecode.speech.audio import Stretch, channel_label, open_audio, split_channel
from rtdecode.speech.envelope import Speech, is_audio_file, speech_columns
from rtdecode.speech.folders import name_without_suffix, speech_files, speech_to_offer
from rtdecode.speech.own import Features
from rtdecode.speech.scene import Masker, Menu, Scene
from rtdecode.speech.stimulus_table import (
    Role,
    StimulusRow,
    attended_among,
    columns_by_row,
    labels_of,
    metadata_of,
    read_stimulus_table,
)
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError, suggestion
from rtdecode.support.provenance import sha256_of
from rtdecode.support.tables import fold_case

PREFIX = "sha256:"
OPENING = 1 << 20  # bytes, which are all that the fingerprints without that prefix cover

ROUNDING = 0.05  # seconds by which a table's duration of a whole file may fall short

Offered: TypeAlias = Mapping[str, Speech] | str | os.PathLike[str]


def fingerprint(path: Path, like: str = PREFIX) -> str | None:
    """Return a hash of a whole file, or None if it cannot be read.

    Recordings up to version 2 have the file's size and a checksum of its opening instead. To
    compare with a stored fingerprint, give that as `like`.
    """
    file, _ = split_channel(path)
    try:
        if like.startswith(PREFIX):
            return PREFIX + sha256_of(file.absolute())
        with file.open("rb") as opened:
            return f"{file.stat().st_size}-{zlib.crc32(opened.read(OPENING)):08x}"
    except OSError:
        return None


@dataclass(frozen=True, eq=False)
class _EnvelopeStretch:
    """A stretch of an envelope or of features, which cannot be cut until their rate is known."""

    whole: Speech
    stretch: Stretch
    where: str

    def at_rate(self, sfreq: float) -> Speech:
        what = f"{self.where}: the speech"
        columns = speech_columns(self.whole, what)
        if isinstance(self.whole, Features):
            rows = self.stretch.samples(len(columns), self.whole.sfreq, what)
            sound = self.whole.speech
            if is_audio_file(sound):
                sound = Path(f"{sound!s}{self.stretch.label}")
            elif sound is not None:
                sound = speech_columns(sound, what)[rows]
            return Features(columns[rows], self.whole.sfreq, speech=sound)
        return columns[self.stretch.samples(len(columns), sfreq, what)]

    def __array__(self, dtype: None = None, copy: bool | None = None) -> Array:
        raise InputError(f"{self.where}: here a stretch must be of an audio file, not an envelope.")


class Stimuli(Mapping[str, Speech]):
    """An experiment's speech as {name: speech}, with the scene that each marker stands for.

    Parameters
    ----------
    offered : mapping of str to speech
        As the user gave it.
    rows : sequence of StimulusRow
        Of a stimulus table, whose speech is sought in `offered`, and then in the `folders`.
    folders : sequence of Path
    audio_channels : collection of str
        Names that stand for microphones, wherever the table has them.

    Attributes
    ----------
    table : dict of str to Scene
        By the table's markers, in its order.
    singles : tuple of str
        The speech that may be heard alone: what the table has alone, or does not mention.
    microphones : dict of str to str
        The live talkers, who are not in the mapping, each with the error message to give if there
        is no such audio channel.
    whole : dict of str to speech
        All the speech and the maskers, before any channel is picked.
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
        audio_channels: Collection[str] = (),
    ) -> None:
        self._offered = offered
        self._folded_names = {fold_case(name): name for name in offered} if rows else {}
        self._folders = folders
        self._shared_stems = _stems_in_several_folders(rows)
        self._speech: dict[str, Speech] = {}
        self.whole = dict(offered)
        self.part_of: dict[str, str] = {}
        self.rows: list[StimulusRow] = []
        self.microphones: dict[str, str] = {}
        by_key: dict[int | str, list[StimulusRow]] = {}
        for row in rows:
            by_key.setdefault(row.key, []).append(row)
        markers = self._with_microphones(list(by_key.values()), audio_channels)
        by_row = columns_by_row(markers)
        self.table = {group[0].marker: self._scene(group, by_row) for group in markers}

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
    def has_competing_talkers(self) -> bool:
        """Whether any marker stands for competing talkers from files, heard at once."""
        return any(len(scene.talkers) > 1 and not scene.is_live for scene in self.table.values())

    @property
    def answers(self) -> tuple[str, ...]:
        """All that an answer may be called: the speech's names, or its labels where it has any."""
        scenes = [scene for scene in self.table.values() if not scene.is_live]
        mentioned = {name for scene in scenes for name in scene.talkers}
        labels = dict.fromkeys(label for scene in scenes for label in scene.labels)
        names = [name for name in self if name in labels or name not in mentioned]
        return tuple(dict.fromkeys([*names, *labels]))

    def without_microphones(self) -> "Stimuli":
        """Return a copy without the live talkers and their markers."""
        others = copy.copy(self)
        others.microphones = {}
        others.table = {marker: scene for marker, scene in self.table.items() if not scene.is_live}
        return others

    def at_rate(self, sfreq: float) -> "Stimuli":
        """Return a copy with the stretches of envelopes cut out, given their rate of `sfreq` Hz."""
        cut = copy.copy(self)
        cut._speech = {  # noqa: SLF001 (it is of this very class)
            name: speech.at_rate(sfreq) if isinstance(speech, _EnvelopeStretch) else speech
            for name, speech in self.items()
        }
        return cut

    def _with_microphones(
        self, markers: list[list[StimulusRow]], audio_channels: Collection[str]
    ) -> list[list[StimulusRow]]:
        """Return each marker's rows, with the role of those that name an audio channel.

        A bare name that is no file could also be a misprint. So it is taken for a channel only if
        it was given as one, if all its marker's talkers are such names, or if the table has no
        file.
        """

        def could_be_channel(row: StimulusRow) -> bool:
            is_bare = not (Path(row.speech).suffix or {"/", "\\"} & set(row.speech))
            return row.role != Role.MASKER and is_bare and self._find(row) is None

        has_no_file = all(could_be_channel(row) for rows in markers for row in rows)
        resolved = []
        for rows in markers:
            are_channels = (has_no_file or len(rows) > 1) and all(map(could_be_channel, rows))
            resolved.append(
                [
                    row._replace(role=Role.MICROPHONE)
                    if are_channels or (row.speech in audio_channels and self._find(row) is None)
                    else row
                    for row in rows
                ]
            )
        return resolved

    def _scene(self, rows: Sequence[StimulusRow], by_row: Collection[str]) -> Scene:
        """Return what the rows of one marker mean."""
        where = f'{rows[0].where}: the marker "{rows[0].marker}"'
        of_talkers = [row for row in rows if row.role != Role.MASKER]
        if not of_talkers:
            raise InputError(f"{where} has a masker, but no speech.")
        is_live = any(row.role == Role.MICROPHONE for row in rows)
        if is_live and any(row.role != Role.MICROPHONE for row in rows):
            raise InputError(f"{where} has microphones and files. It can have either.")

        by_name: dict[str, StimulusRow] = {}
        for row in of_talkers:
            name = self._add_microphone(row) if is_live else self._add_talker(row)
            if by_name.setdefault(name, row) is not row:
                raise InputError(f'{row.where} repeats "{name}" for the marker "{row.marker}".')
        if is_live:  # in the same order for every cue
            by_name = {name: by_name[name] for name in self.microphones if name in by_name}
        talkers = tuple(by_name)
        of_talkers = list(by_name.values())
        attended = attended_among(of_talkers)
        durations = [row.duration for row in rows if is_live and row.duration is not None]
        at_rest = any(row.at_rest for row in of_talkers)
        menu = None
        if len(talkers) > 1 or is_live or at_rest:
            menu = Menu(labels_of(of_talkers) or talkers, talkers, at_once=True)
        return Scene(
            talkers,
            None if attended is None else talkers[attended],
            channels=tuple(row.channel for row in of_talkers),
            gains=tuple(row.gain for row in of_talkers),
            marker=rows[0].marker,
            maskers=tuple(self._masker(row) for row in rows if row.role == Role.MASKER),
            metadata=metadata_of(rows, by_row),
            is_live=is_live,
            duration=max(durations, default=math.inf),
            menu=menu,
            at_rest=at_rest,
        )

    def _add_microphone(self, row: StimulusRow) -> str:
        if row.start:
            raise InputError(f'{self._absence_of(row)} If it is a microphone, it has no "start".')
        self.rows.append(row)
        self.microphones.setdefault(row.speech, self._absence_of(row))
        return row.speech

    def _add_talker(self, row: StimulusRow) -> str:
        """Find a row's speech, and return its name."""
        name, speech = self._part(row)
        known = self._speech.setdefault(name, speech)
        if isinstance(speech, Path) and known != speech:
            raise InputError(
                f'{row.where}: "{speech}" and "{known}" would both be named "{name}". Rename one.'
            )
        return name

    def _masker(self, row: StimulusRow) -> Masker:
        name, sound = self._part(row)
        return Masker(name, sound, row.channel, row.gain, row.duration is not None)

    def _part(self, row: StimulusRow) -> tuple[str, Speech]:
        """Return the name and the sound of the channel or the stretch that a row means."""
        found = self._find(row)
        if found is None:
            raise InputError(self._absence_of(row))
        whole_name, speech = found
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
        return name, speech

    def _find(self, row: StimulusRow) -> tuple[str, Speech] | None:
        if row.speech in self._offered:
            return row.speech, self._offered[row.speech]
        path = Path(row.speech.replace("\\", "/"))
        stem = name_without_suffix(path.name)
        name = stem if stem in self._offered else self._folded_names.get(fold_case(stem))
        if name is not None and len(path.parts) == 1:
            return name, self._offered[name]
        for file in (folder / path for folder in self._folders):
            if os.path.isfile(file):  # noqa: PTH113 (Path.is_file raises for a long name)
                if name is None:
                    is_shared = stem in self._shared_stems
                    return name_without_suffix(path.as_posix()) if is_shared else stem, file
                offered = self._offered[name]
                if isinstance(offered, Path) and offered.exists() and file.samefile(offered):
                    return name, offered
                return "/".join([*path.parent.parts[-1:], stem]), file
        if name is not None and (path.is_absolute() or ":" in path.parts[0]):
            return name, self._offered[name]  # the path is that of another computer
        return None

    def _absence_of(self, row: StimulusRow) -> str:
        places = " or ".join(f'"{folder}"' for folder in self._folders) or "the candidates"
        stem = PureWindowsPath(row.speech).stem
        hint = suggestion(stem, self._offered)
        return f'{row.where}: there is no speech "{row.speech}" in {places}.{hint}'


def _stems_in_several_folders(rows: Sequence[StimulusRow]) -> set[str]:
    """Return the stems that several files have, as "01" of "male/01.wav" and "female/01.wav"."""
    paths = {PureWindowsPath(row.speech) for row in rows}
    n_files = Counter(name_without_suffix(path.name) for path in paths)
    return {stem for stem, count in n_files.items() if count > 1}


def _is_all_of(speech: Speech, row: StimulusRow) -> bool:
    """Return whether a row's stretch is a whole audio file, and refuse one that lies beyond it."""
    if not is_audio_file(speech):
        return False
    try:
        with open_audio(Path(speech)) as sound:
            frames = row.stretch.samples(sound.frames, sound.samplerate, f'"{speech}"')
    except InputError as error:
        raise InputError(f"{row.where}: {error}") from error
    return frames.start == 0 and sound.frames - frames.stop < ROUNDING * sound.samplerate


def _has_channel(speech: Speech, channel: int, where: str) -> bool:
    """Return whether the speech is a multichannel file, from which `channel` is to be picked.

    For mono speech, the channel only says at which ear it is played.
    """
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


def read_stimuli(
    offered: Offered | None,
    table: Path | None = None,
    audio_channels: Collection[str] = (),
    markers: Collection[str] = (),
) -> Stimuli:
    """Return the speech of a folder or a dictionary, of a stimulus table, or of both.

    `markers` are the texts of a recording's markers, which may name files in subfolders.
    """
    if isinstance(offered, Stimuli):
        return offered
    folders = [] if table is None else [table.parent]
    if isinstance(offered, str | os.PathLike):
        folders.insert(0, Path(offered))
        if table is None:
            offered = speech_to_offer(Path(offered), markers)
        else:  # which gives the path of any file in a subfolder
            offered = speech_files(Path(offered), may_be_empty=True)
    elif offered is None and table is not None:
        offered = {}
    elif not isinstance(offered, Mapping) or not offered:
        raise InputError("Give the candidates as a folder, or as a dictionary of name: speech.")
    rows = () if table is None else read_stimulus_table(table)
    return Stimuli(offered, rows, folders, audio_channels)
