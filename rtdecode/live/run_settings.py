"""The settings that a recording keeps of its run, so that decoding it needs no options.

They are JSON, with

    options   the decoding options, by name
    speech    {name: [its path from the recording's folder, its whole path, a checksum]}, where
              speech that was an array has null; or null, if the talkers were live
    rows      those of the stimulus table, as [marker, name, channel, attended]
"""

import json
import os
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rtdecode.files.recording import Recording
from rtdecode.options.running import DecodingOptions
from rtdecode.speech.audio import split_channel
from rtdecode.speech.envelope import Speech
from rtdecode.speech.stimuli import Offered, Stimuli, read_stimuli
from rtdecode.speech.stimulus_table import StimulusRow
from rtdecode.support.errors import InputError, first_few, quoted

CHECKED_BYTES = 1 << 20  # of a file, which enter its checksum beside its size
# Once one of these is given, the run's others cannot stay.
RIVALS = ({"onset", "onset_from", "named_before"}, {"search", "attention", "repeats", "adapt"})


def describe_run(options: DecodingOptions, stimuli: Stimuli | None, recording: Path) -> str:
    """Return the settings of a run that records to this path."""
    stored: dict[str, Any] = {"options": asdict(options), "speech": None, "rows": []}
    del stored["options"]["stimulus_table"]
    if stimuli is not None:
        folder = recording.absolute().parent
        stored["speech"] = {name: _place(speech, folder) for name, speech in stimuli.whole.items()}
        stored["rows"] = [row[:4] for row in stimuli.rows]
    return json.dumps(stored, default=lambda value: value.item())  # for NumPy's numbers


def as_in_the_run(
    recording: Recording, candidates: Offered | None, given: Mapping[str, Any]
) -> tuple[Offered | None, DecodingOptions, list[str]]:
    """Return the candidates and options: those that are `given`, and else the recording's own.

    The third value has any warnings.
    """
    if recording.run_settings is None:
        return candidates, DecodingOptions.from_mapping(given, "Decoding"), []
    try:
        stored = json.loads(recording.run_settings)
        of_run = dict(stored["options"])
        places = dict(stored["speech"] or {})
        where = f'The stimulus table in "{recording.path}"'
        rows = [StimulusRow._make([*row, where]) for row in stored["rows"]]
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f'The settings in "{recording.path}" are damaged.') from error
    for rivals in RIVALS:
        if any(given[name] != of_run.get(name) for name in rivals & given.keys()):
            of_run = {name: value for name, value in of_run.items() if name not in rivals}
    options = DecodingOptions.from_mapping(of_run | dict(given), "Decoding")

    changed: list[str] = []
    if candidates is None and options.stimulus_table is None and places:
        candidates, changed = _find_speech(places, recording.path)
    if rows and options.stimulus_table is None:
        candidates = Stimuli(read_stimuli(candidates), rows)
    warning = f"The speech {first_few(quoted(changed))} has changed since the run."
    return candidates, options, [warning] if changed else []


def _place(speech: Speech, folder: Path) -> list[Any] | None:
    if not isinstance(speech, str | os.PathLike):
        return None
    path = Path(speech).absolute()
    relative = path
    with suppress(ValueError):  # on Windows, it may be on another drive
        relative = Path(os.path.relpath(path, folder))
    return [relative.as_posix(), path.as_posix(), _checksum(path)]


def _checksum(path: Path) -> str | None:
    """Return what tells a file from another, or None if it cannot be read."""
    file, _ = split_channel(path)
    try:
        with file.open("rb") as opened:
            return f"{file.stat().st_size}-{zlib.crc32(opened.read(CHECKED_BYTES)):08x}"
    except OSError:
        return None


def _find_speech(places: dict[str, Any], recording: Path) -> tuple[dict[str, Speech], list[str]]:
    """Return the run's files, beside the recording or where they were, and those that changed."""
    speech: dict[str, Speech] = {}
    changed = []
    for name, place in places.items():
        if place is None:
            raise InputError(
                f'The run of "{recording}" had its candidates as arrays. Give them again.'
            )
        relative, whole, checksum = place
        checksums = {path: _checksum(path) for path in (recording.parent / relative, Path(whole))}
        found = [path for path, checksum_now in checksums.items() if checksum_now is not None]
        if not found:
            raise InputError(
                f'The run of "{recording}" had the speech "{whole}", which is not there now. Give '
                "its folder to --candidates."
            )
        speech[name] = next((path for path in found if checksums[path] == checksum), found[0])
        if checksum not in checksums.values():
            changed.append(name)
    return speech, changed
