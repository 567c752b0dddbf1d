"""Finding the speech files in a folder, and naming them.

A file's name is its path within the folder, without its suffix: "story" or "male/01".
"""

from collections.abc import Collection
from pathlib import Path

from rtdecode.speech.envelope import SPEECH_SUFFIXES
from rtdecode.support.errors import InputError, first_few
from rtdecode.support.tables import fold_case


def name_without_suffix(text: str) -> str:
    """Return a file's name or path without its suffix, if that is one of speech."""
    for suffix in SPEECH_SUFFIXES:
        if text.lower().endswith(suffix):
            return text[: -len(suffix)]
    return text


def speech_files(folder: Path, may_be_empty: bool = False) -> dict[str, Path]:
    """Return the audio and .npy files directly in `folder`, by their names and in their order."""
    entries = _entries(folder)
    files: dict[str, Path] = {}
    for path in entries:
        name = name_without_suffix(path.name)
        if name == path.name:
            continue
        if name in files:
            raise InputError(
                f'"{files[name].name}" and "{path.name}" in "{folder}" would both be named '
                f'"{name}". Remove or rename one.'
            )
        files[name] = path
    if not (files or may_be_empty):
        names = [path.name for path in entries]
        held = f"It holds {first_few(names)}." if names else "It is empty."
        raise InputError(f'"{folder}" has no audio (WAV, FLAC, OGG) or .npy envelopes. {held}')
    return files


def speech_to_offer(folder: Path, markers: Collection[str] = ()) -> dict[str, Path]:
    """Return the speech of a folder, with that of its subfolders where it is meant.

    If the folder has speech of its own, a subfolder may hold something else, such as spoken cues.
    Its files then count only if one of the `markers` names a file in it by its path.
    """
    own = speech_files(folder, may_be_empty=True)
    named_folders = {part for marker in markers for part in _folders_in(marker)}
    below: dict[str, Path] = {}
    for subfolder in filter(Path.is_dir, _entries(folder)):
        if not own or fold_case(subfolder.name) in named_folders:
            below |= _all_within(subfolder, prefix=f"{subfolder.name}/")
    return own | below or speech_files(folder)  # which says that there is none


def _all_within(folder: Path, prefix: str) -> dict[str, Path]:
    own = speech_files(folder, may_be_empty=True)
    files = {prefix + name: path for name, path in own.items()}
    for entry in _entries(folder):
        if entry.is_dir() and not entry.is_symlink():  # a link could lead in a circle
            files |= _all_within(entry, f"{prefix}{entry.name}/")
    return files


def _folders_in(marker: str) -> list[str]:
    *folders, _ = fold_case(marker).replace("\\", "/").split("/")
    return folders


def _entries(folder: Path) -> list[Path]:
    """Return what a folder holds, without hidden files such as macOS's "._name.wav"."""
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f'Cannot read the folder "{folder}": {error.strerror}.') from error
