"""A folder of speech files."""

from pathlib import Path

from rtdecode.speech.envelope import SPEECH_SUFFIXES
from rtdecode.support.errors import InputError, first_few


def speech_files(folder: Path, may_be_empty: bool = False) -> dict[str, Path]:
    """Return the audio and .npy files in `folder` by their stems, in order of name."""
    try:
        # Hidden files include the "._name.wav" that macOS leaves on shared drives.
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f'Cannot read the folder "{folder}": {error.strerror}.') from error
    files: dict[str, Path] = {}
    for path in entries:
        if path.suffix.lower() in SPEECH_SUFFIXES:
            if path.stem in files:
                raise InputError(
                    f'"{files[path.stem].name}" and "{path.name}" in "{folder}" would both be '
                    f'named "{path.stem}". Remove or rename one.'
                )
            files[path.stem] = path
    if not (files or may_be_empty):
        names = [path.name for path in entries]
        held = f"It holds {first_few(names)}." if names else "It is empty."
        raise InputError(f'"{folder}" has no audio (WAV, FLAC, OGG) or .npy envelopes. {held}')
    return files
