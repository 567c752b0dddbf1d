"""What is to be played, and in which order."""

import os
import random
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from rtdecode.options.playing import PlayOptions
from rtdecode.speech.descriptors import audio_of
from rtdecode.speech.envelope import Speech
from rtdecode.speech.folders import speech_files
from rtdecode.speech.marker_names import SpeechNames
from rtdecode.speech.scene import BLOCK
from rtdecode.speech.stimuli import Offered, Stimuli, read_stimuli
from rtdecode.speech.stimulus_table import REST
from rtdecode.support.errors import InputError, first_few, quoted
from rtdecode.support.tables import fold_case, read_text

LIST_SUFFIXES = (".txt", ".m3u", ".m3u8")
GAINS = (-100.0, 60.0)  # dB
ENDLESS = 86_400.0  # seconds for which a cue lasts that has no duration
LONGEST_QUOTED = 200  # characters of a line that an error message shows


class Talker(NamedTuple):
    """A sound to play. Its `source` is a file or, for a live talker, their number from 0."""

    name: str
    source: Path | int
    channel: int | None = None  # the sound card's one channel, or None for all
    gain: float = 0.0  # dB
    keeps_its_length: bool = True  # a masker may instead last as long as the speech


class Item(NamedTuple):
    """One trial: its marker, and the talkers and maskers that then begin together."""

    marker: str
    talkers: tuple[Talker, ...]
    maskers: tuple[Talker, ...] = ()
    attended: int | None = None  # the index of the talker to listen to
    live_seconds: float | None = None  # for which it lasts, if its talkers are live
    options: tuple[str, ...] = ()  # the talkers' labels, if the table gives them any
    at_rest: bool = False
    block: str | None = None

    @property
    def labels(self) -> tuple[str, ...]:
        """What the decoder calls its talkers."""
        return self.options or tuple(talker.name for talker in self.talkers)

    @property
    def cue(self) -> str:
        """The name of what the listener is to do: a talker's label, "rest" or "free"."""
        if self.attended is None and (self.at_rest or len(self.talkers) > 1):
            return REST if self.at_rest else "free"
        return self.labels[self.attended or 0]


def playlist(
    given: Sequence[Path], speech: Offered | None, table: Path | None, is_passed_on: bool = False
) -> list[Item]:
    """Return the trials to play.

    Parameters
    ----------
    given : sequence of Path
        Audio files, folders of them, and lists that have a file or a marker of the table on each
        line. With none, the table's markers are played in its order, or else all the `speech`.
    speech : dict, path or None
        {name: an audio file}, or a folder of them.
    table : Path or None
        A stimulus table. A folder that is `given` is then only where its files are.
    is_passed_on : bool
        Whether live talkers will be passed on, and not only cued.
    """
    folder = Path(speech) if isinstance(speech, str | os.PathLike) else None
    named = {} if folder or speech is None else dict(read_stimuli(speech))
    if table is None:
        of_table = {
            name: Item(name, (Talker(name, _audio(name, sound)),)) for name, sound in named.items()
        }
        given = given or ([] if folder is None else [folder])
    else:
        folder = next((path for path in given if path.is_dir()), folder)
        given = [path for path in given if path != folder]
        of_table = _items_of(read_stimuli(named or folder, table), is_passed_on)
    items = [] if given else list(of_table.values())
    for path in given:
        if path.is_dir():
            files = [file for file in speech_files(path).values() if audio_of(file)]
            items += [_item_of_file(file, of_table) for file in files]
        elif path.suffix.lower() in LIST_SUFFIXES:
            items += _listed(path, folder, of_table)
        else:
            items.append(_item_of_file(path, of_table))
    if not items:
        raise InputError("There is no audio to play. Name files, a folder, a list or a --study.")
    return items


def in_order(items: Sequence[Item], options: PlayOptions) -> list[Item]:
    """Return the trials as they are to be played: block by block, and shuffled within a round."""
    rng = random.Random(options.shuffle)
    blocks = [_of_block(items, name) for name in options.block] or [list(items)]
    ordered = []
    for block in blocks:
        for _ in range(options.rounds):
            one_round = list(block)
            if options.shuffle is not None:
                rng.shuffle(one_round)
            ordered += one_round
    return ordered


def _of_block(items: Sequence[Item], name: str) -> list[Item]:
    of_block = [item for item in items if fold_case(item.block or "") == fold_case(name)]
    if of_block:
        return of_block
    known = dict.fromkeys(item.block for item in items if item.block is not None)
    there = f"The blocks are {first_few(quoted(known), 8)}."
    if not known:
        there = f'That needs a stimulus table with a column "{BLOCK}".'
    raise InputError(f'There is no block "{name}". {there}')


def prompts(folder: Path | None, names: Iterable[str], prefix: str) -> dict[str, Item]:
    """Return the cues or the feedback of these names. Each one's marker is `prefix` + its name."""
    if folder is None:
        return {}
    files = {fold_case(stem): path for stem, path in speech_files(folder).items()}
    items = {}
    for name in dict.fromkeys(names):
        if fold_case(name) not in files:
            raise InputError(f'"{folder}" has no sound for "{name}". Add one, such as {name}.wav.')
        sound = Talker(name, _audio(name, files[fold_case(name)]))
        items[name] = Item(prefix + name, (sound,))
    return items


def _items_of(stimuli: Stimuli, is_passed_on: bool) -> dict[str, Item]:
    inputs = _inputs(list(stimuli.microphones))
    items = {}
    for marker, scene in stimuli.table.items():
        talkers = []
        for name, channel, gain in zip(scene.talkers, scene.channels, scene.gains, strict=True):
            source = inputs[name] if scene.is_live else _audio(name, stimuli[name])
            talkers.append(Talker(name, source, channel, gain))
        maskers = [
            Talker(name, _audio(name, sound), channel, gain, keeps_its_length)
            for name, sound, channel, gain, keeps_its_length in scene.maskers
        ]
        if not all(GAINS[0] <= each.gain <= GAINS[1] for each in (*talkers, *maskers)):
            raise InputError(
                f'For the marker "{marker}", the gain is in dB, from {GAINS[0]:g} to {GAINS[1]:g}. '
                "If that column means something else, give it another name."
            )
        is_endless = scene.is_live and scene.duration > ENDLESS
        if is_endless and not (is_passed_on and len(stimuli.table) == 1):
            raise InputError(
                f"{stimuli.microphones[scene.talkers[0]]} If it is a microphone, give its cue a "
                "duration. Only a table's single marker may lack one, with --input."
            )
        attended = None if scene.attended is None else scene.main_talker
        seconds = min(scene.duration, ENDLESS) if scene.is_live else None
        block = None if scene.block is None else str(scene.block)
        items[marker] = Item(
            marker,
            tuple(talkers),
            tuple(maskers),
            attended,
            seconds,
            options=scene.labels,
            at_rest=scene.at_rest,
            block=block,
        )
    return items


def _inputs(microphones: Sequence[str]) -> dict[str, int]:
    """Return each microphone's channel of the input: by its number, or else by its order."""
    if all(name.isdecimal() and int(name) > 0 for name in microphones):
        return {name: int(name) - 1 for name in microphones}
    return {name: number for number, name in enumerate(microphones)}


def _audio(name: str, speech: Speech) -> Path:
    audio = audio_of(speech)
    if audio is None:
        raise InputError(f'The speech "{name}" is an envelope, which cannot be played.')
    return audio


def _item_of_file(path: Path, of_table: dict[str, Item]) -> Item:
    """Return a file under the marker that the table has for it alone, or else under its name."""
    for item in of_table.values():
        source = item.talkers[0].source
        is_alone = len(item.talkers) == 1 and not item.maskers
        if is_alone and isinstance(source, Path) and source.resolve() == path.resolve():
            return item
    return Item(path.stem, (Talker(path.stem, path),))


def _listed(path: Path, folder: Path | None, of_table: dict[str, Item]) -> list[Item]:
    """Return the trials of a list, whose files lie beside it or in the `folder`."""
    markers = SpeechNames(of_table)
    items = []
    for number, line in enumerate(read_text(path).splitlines(), 1):
        name = line.strip().strip('"')
        if not name or name.startswith("#"):
            continue
        places = [home / name.replace("\\", "/") for home in (path.parent, folder) if home]
        files = [file for file in places if os.path.isfile(file)]  # noqa: PTH113 (a long name)
        marker = markers.find(name)
        if files:
            items.append(_item_of_file(files[0], of_table))
        elif marker is not None:
            items.append(of_table[marker])
        else:
            kind = "file or marker" if of_table else "file"
            raise InputError(
                f'"{path}", line {number}: there is no {kind} "{name[:LONGEST_QUOTED]}".'
            )
    return items
