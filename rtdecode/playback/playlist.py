"""What is to be played, and in which order."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from rtdecode.speech.descriptors import audio_of
from rtdecode.speech.envelope import Speech
from rtdecode.speech.folder import speech_files
from rtdecode.speech.marker_names import SpeechNames
from rtdecode.speech.stimuli import Offered, Stimuli, read_stimuli
from rtdecode.support.errors import InputError
from rtdecode.support.tables import read_text

LIST_SUFFIXES = (".txt", ".m3u", ".m3u8")
LONGEST_QUOTED = 200  # characters of a line that an error message shows


class Talker(NamedTuple):
    name: str
    audio: Path
    channel: int | None = None  # the sound card's one channel, or None for all


class Item(NamedTuple):
    """One trial: its marker, and the talkers who then begin together."""

    marker: str
    talkers: tuple[Talker, ...]


def playlist(given: Sequence[Path], speech: Offered | None, table: Path | None) -> list[Item]:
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
    """
    folder = Path(speech) if isinstance(speech, str | os.PathLike) else None
    named = {} if folder or speech is None else dict(read_stimuli(speech))
    if table is None:
        of_table = {name: Item(name, (_talker(name, sound),)) for name, sound in named.items()}
        given = given or ([] if folder is None else [folder])
    else:
        folder = next((path for path in given if path.is_dir()), folder)
        given = [path for path in given if path != folder]
        of_table = _items_of(read_stimuli(named or folder, table))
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


def _items_of(stimuli: Stimuli) -> dict[str, Item]:
    items = {}
    for marker, scene in stimuli.table.items():
        sides = zip(scene.talkers, scene.channels, strict=True)
        talkers = tuple(_talker(name, stimuli[name], channel) for name, channel in sides)
        items[marker] = Item(marker, talkers)
    return items


def _talker(name: str, speech: Speech, channel: int | None = None) -> Talker:
    audio = audio_of(speech)
    if audio is None:
        raise InputError(f'The speech "{name}" is an envelope, which cannot be played.')
    return Talker(name, audio, channel)


def _item_of_file(path: Path, of_table: dict[str, Item]) -> Item:
    """Return a file under the marker that the table has for it alone, or else under its name."""
    for item in of_table.values():
        if [talker.audio.resolve() for talker in item.talkers] == [path.resolve()]:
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
