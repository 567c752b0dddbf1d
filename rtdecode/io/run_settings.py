"""The settings that a recording keeps of its run, so that decoding it needs no options.

They are JSON, with

    options   the decoding options, by name
    speech    {name: [its path from the recording's folder, its whole path, a fingerprint]},
              or null if the talkers were live. The home folder is written ~, and speech that
              was an array has null.
    rows      those of the stimulus table, as [marker, name, channel, attended, start, duration,
              gain, role, metadata, at rest, label]; in version 3 of the recording without the last
              two, and in earlier ones only the first four
    channels  if the run was `auto` with no prior, the names of the channels that it learnt from
"""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

from rtdecode.options.running import DecodingOptions
from rtdecode.signals.recording import Recording
from rtdecode.speech.audio import split_channel
from rtdecode.speech.envelope import Speech
from rtdecode.speech.stimuli import Offered, Stimuli, fingerprint, read_stimuli
from rtdecode.speech.stimulus_table import Role, StimulusRow
from rtdecode.support.errors import InputError

# If a given option differs from the run's, the run's other options of the same set are dropped.
RIVALS = ({"onset", "onset_from", "named_before"}, {"search", "attention", "repeats", "adapt"})


class AbsentSpeechError(InputError):
    """The speech of a recorded run is not at hand."""


class _Place(NamedTuple):
    """Where a speech file was during the run, and its fingerprint."""

    relative: str  # to the recording's folder
    whole: str
    fingerprint: str

    def holds_for(self, path: Path) -> bool:
        """Return whether the file at `path` has this fingerprint."""
        return fingerprint(path, like=self.fingerprint) == self.fingerprint


class _Settings(NamedTuple):
    options: dict[str, Any]
    places: dict[str, _Place | None]
    rows: list[StimulusRow]
    channels: list[str]


def describe_run(
    options: DecodingOptions,
    stimuli: Stimuli | None,
    recording: Path,
    channels: Sequence[str] | None = None,
) -> str:
    """Return, as JSON, the settings to store in the `recording` of a run."""
    stored: dict[str, Any] = {"options": asdict(options), "speech": None, "rows": []}
    del stored["options"]["stimulus_table"]
    if channels is not None:
        stored["channels"] = list(channels)
    if stimuli is not None:
        folder = recording.absolute().parent
        # Decoding needs no masker, so its file may go. What its row says stays in the metadata.
        maskers = {row.speech for row in stimuli.rows if row.role == Role.MASKER}
        maskers -= {row.speech for row in stimuli.rows if row.role != Role.MASKER}
        speech = {name: each for name, each in stimuli.whole.items() if name not in maskers}
        stored["speech"] = {name: _place(each, folder) for name, each in speech.items()}
        metadata = {
            row.key: stimuli.table[row.marker].metadata
            for row in stimuli.rows
            if row.marker in stimuli.table
        }
        rows = [row._replace(metadata=metadata.get(row.key, {})) for row in stimuli.rows]
        stored["rows"] = [[*row[:4], *row[5:]] for row in rows]  # without `where`
    return json.dumps(stored, default=lambda value: value.item())  # for NumPy's numbers


def as_in_the_run(
    recording: Recording, candidates: Offered | None, given: Mapping[str, Any]
) -> tuple[Offered | None, DecodingOptions]:
    """Return the candidates and options for decoding: those given, or else the recorded run's."""
    of_run, places, rows, _ = _read_settings(recording)
    for rivals in RIVALS:
        if any(given[name] != of_run.get(name) for name in rivals & given.keys()):
            of_run = {name: value for name, value in of_run.items() if name not in rivals}
    options = DecodingOptions.from_mapping(of_run | dict(given), "Decoding")

    if candidates is None and options.stimulus_table is None and places:
        candidates = {name: _find(place, recording.path) for name, place in places.items()}
    if rows and options.stimulus_table is None:
        offered = Stimuli({}) if candidates is None else read_stimuli(candidates)
        rows = [row for row in rows if row.role != Role.MASKER or row.speech in offered]
        candidates = Stimuli(offered, rows)
    return candidates, options


def microphone_delay(recording: Recording | None, options: DecodingOptions) -> float:
    """Return the seconds by which live talkers are heard after their channels have them.

    In recordings up to version 2, the run's onset delay did not apply to live talkers, and such a
    recording must decode as it did then.
    """
    if recording is None or not recording.has_undelayed_microphones:
        return options.onset_delay
    is_the_runs_own = _read_settings(recording).options.get("onset_delay") == options.onset_delay
    return 0.0 if is_the_runs_own else options.onset_delay


def channels_of_the_run(recording: Recording) -> list[str]:
    """Return the channels that an `auto` run learnt from; none if the run had a model."""
    return _read_settings(recording).channels


def names_of_the_run(recording: Recording) -> tuple[list[str], list[str]]:
    """Return the names of a run's speech, and the markers of its stimulus table."""
    settings = _read_settings(recording)
    return list(settings.places), [row.marker for row in settings.rows]


def options_of_the_run(recording: Recording) -> dict[str, Any]:
    """Return a run's decoding options by name; none if the recording is of no run."""
    return _read_settings(recording).options


def is_as_in_the_run(
    recording: Recording, options: DecodingOptions, stimuli: Stimuli | None
) -> bool:
    """Return whether these are the options, the speech and the stimulus table of a recorded run."""
    ours = _read_settings(
        replace(recording, run_settings=describe_run(options, stimuli, recording.path))
    )
    theirs = _read_settings(recording)
    our_speech, their_speech = (
        {name: place and place.fingerprint for name, place in each.places.items()}
        for each in (ours, theirs)
    )
    has_options = all(ours.options.get(name) == value for name, value in theirs.options.items())
    return has_options and ours.rows == theirs.rows and our_speech == their_speech


def changed_since_the_run(recording: Recording, stimuli: Stimuli) -> dict[str, bool]:
    """Return, by the speech's name, whether its file has changed since the recorded run.

    Only a file that has the same file name as in the run is compared. Another, such as its envelope
    or a copy in another format, is the user's own choice.
    """
    places = _read_settings(recording).places
    has_changed = {}
    for name, speech in stimuli.whole.items():
        place = places.get(name)
        if place is None or not isinstance(speech, str | os.PathLike):
            continue
        if Path(speech).name == Path(place.relative).name:
            has_changed[name] = not place.holds_for(Path(speech))
    return has_changed


def _read_settings(recording: Recording) -> _Settings:
    if recording.run_settings is None:
        return _Settings({}, {}, [], [])
    where = f'The stimulus table in "{recording.path}"'
    try:
        stored = json.loads(recording.run_settings)
        places = dict(stored["speech"] or {})
        return _Settings(
            dict(stored["options"]),
            {name: place and _Place._make(map(str, place)) for name, place in places.items()},
            [StimulusRow(*row[:4], *[where, *row[4:]]) for row in stored["rows"]],
            list(map(str, stored.get("channels", ()))),
        )
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f'The settings in "{recording.path}" are damaged.') from error


def _place(speech: Speech, folder: Path) -> _Place | None:
    if not isinstance(speech, str | os.PathLike):
        return None
    path = Path(speech).absolute()
    relative = path
    with suppress(ValueError):  # on Windows, it may be on another drive
        relative = Path(os.path.relpath(path, folder))
    whole = _without_home(path)
    if whole != path and _without_home(folder) == folder:  # the way there would name the user
        relative = whole
    return _Place(relative.as_posix(), whole.as_posix(), fingerprint(path) or "")


def _without_home(path: Path) -> Path:
    home = os.path.expanduser("~")  # noqa: PTH111 (which, unlike Path.home, cannot fail)
    return "~" / path.relative_to(home) if path.is_relative_to(home) else path


def _find(place: _Place | None, recording: Path) -> Path:
    """Return a file of the run: beside the recording or where it was, and unchanged if possible."""
    if place is None:
        raise AbsentSpeechError(
            f'The run of "{recording}" had its candidates as arrays. Give them again.'
        )
    paths = (recording.parent / place.relative, Path(os.path.expanduser(place.whole)))  # noqa: PTH111
    found = [path for path in paths if os.path.isfile(split_channel(path)[0])]  # noqa: PTH113
    if not found:
        raise AbsentSpeechError(
            f'The run of "{recording}" had the speech "{place.whole}", which is not there now. '
            "Give its folder to --candidates."
        )
    return next((path for path in found if place.holds_for(path)), found[0])
