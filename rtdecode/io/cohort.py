"""Several listeners' recordings, which are read one listener at a time."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from rtdecode.io.event_tables import entities_of
from rtdecode.models.trial import MarkedTrial, Trial
from rtdecode.support.errors import NoOnsetError, first_few
from rtdecode.support.metadata import Metadata
from rtdecode.support.notices import collecting, warn

# The entities of a file's name that become columns of its trials.
ENTITY_COLUMNS = {"ses": "session", "task": "task", "run": "run"}


@dataclass(frozen=True, eq=False, repr=False)
class Cohort(Mapping[str, list[Trial]]):
    """{listener: their trials}. A listener's recordings are read whenever they are asked for.

    Attributes
    ----------
    recordings : mapping of str to sequence of Path
        Each listener's files.
    read_recording : callable
        Takes a file and its listener, and returns its trials.
    participants : mapping of str to mapping
        Each listener's row of a data set's participants.tsv.
    is_data_set : bool
        Whether the files were found, and not listed. One without onsets is then left out.
    """

    recordings: Mapping[str, Sequence[Path]]
    read_recording: Callable[[Path, str], Sequence[Trial]]
    participants: Mapping[str, Metadata] = field(default_factory=dict)
    is_data_set: bool = False

    def __getitem__(self, listener: str) -> list[Trial]:
        paths = self.recordings[listener]
        trials: list[Trial] = []
        failures = []
        for path in paths:
            try:
                of_recording = self.read_recording(path, listener)
            except NoOnsetError as error:
                failures.append(error)
                if not self.is_data_set or len(failures) == len(paths):
                    raise failures[0] from None
                continue
            trials += [self._described(trial, path, listener) for trial in of_recording]
        with collecting() as notices:
            for failure in failures:
                warn(f"A recording is left out. {failure}")
        return _with_warnings(trials, notices.warnings)

    def __iter__(self) -> Iterator[str]:
        return iter(self.recordings)

    def __len__(self) -> int:
        return len(self.recordings)

    def __contains__(self, listener: object) -> bool:
        return listener in self.recordings  # without reading them

    def __repr__(self) -> str:
        n_files = sum(map(len, self.recordings.values()))
        return f"<Cohort: {len(self)} listeners, {n_files} recordings>"

    @property
    def readers(self) -> dict[str, Callable[[], list[Trial]]]:
        """For each listener, a function that reads their trials, here or on a worker."""
        return {listener: partial(self.__getitem__, listener) for listener in self}

    def only(self, listeners: Sequence[str]) -> "Cohort":
        """Return the cohort of some of the listeners."""
        return replace(self, recordings={name: self.recordings[name] for name in listeners})

    def _described(self, trial: Trial, path: Path, listener: str) -> Trial:
        """Return a trial with its session, task and run, and with its participant's columns."""
        entities = entities_of(path)
        if "sub" not in entities:
            return trial
        of_file = {name: entities[key] for key, name in ENTITY_COLUMNS.items() if key in entities}
        metadata = {**self.participants.get(listener, {}), **of_file, **trial.metadata}
        return replace(trial, metadata=metadata)


def _with_warnings(trials: list[Trial], warnings: Sequence[str]) -> list[Trial]:
    """Return the trials with further warnings, which a model or an evaluation then keeps."""
    first = trials[0]
    if not (warnings and isinstance(first, MarkedTrial) and first.origin is not None):
        return trials
    origin = replace(first.origin, warnings=(*first.origin.warnings, *warnings))
    return [
        replace(trial, origin=origin)
        if isinstance(trial, MarkedTrial) and trial.origin is first.origin
        else trial
        for trial in trials
    ]


def by_listener(recordings: Sequence[Path]) -> dict[str, list[Path]]:
    """Group files that have the same "sub-" label. Any other file is a listener of its own.

    A listener with one file is named by its stem or, if another file has that too, by its path.
    """
    groups: dict[str | Path, list[Path]] = {}
    for path in recordings:
        label = entities_of(path).get("sub") if _is_named_as_in_bids(path) else None
        groups.setdefault(path if label is None else f"sub-{label}", []).append(path)
    labels = Counter(entities_of(path).get("sub") for path, *_ in groups.values())
    shared = [f"sub-{label}" for label, count in labels.items() if label and count > 1]
    if shared:
        warn(
            f"Several files of {first_few(shared)} count as several listeners. To pool them, name "
            'them as BIDS does, such as "sub-01_run-2_eeg.fif".'
        )
    stems = Counter(path.stem for path in recordings)
    is_pooled = any(len(paths) > 1 for paths in groups.values())

    def name_of(key: str | Path, path: Path) -> str:
        if is_pooled and isinstance(key, str):
            return key
        return path.stem if stems[path.stem] == 1 else str(path)

    return {name_of(key, paths[0]): paths for key, paths in groups.items()}


def _is_named_as_in_bids(path: Path) -> bool:
    """Return whether a name is just entities and a suffix, which "sub-ctl_01_raw.fif" is not."""
    *entities, _ = path.name.split("_")
    return all("-" in entity for entity in entities)
