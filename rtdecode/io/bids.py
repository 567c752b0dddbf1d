"""Finding the recordings, the stimuli and the participants of a BIDS data set.

Each file is then read as any other recording is, with its sidecars. The files are listed here,
since MNE-BIDS passes over those that are not yet fetched, and those with unusual names.
"""

import inspect
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from rtdecode.io.cohort import Cohort
from rtdecode.io.event_tables import DESCRIPTION, entities_of, is_later_split
from rtdecode.io.trials import read_trials
from rtdecode.models.trial import Trial
from rtdecode.options.reading import BidsOptions
from rtdecode.speech.stimuli import Offered
from rtdecode.support.errors import InputError, first_few, quoted, suggestion
from rtdecode.support.metadata import Metadata
from rtdecode.support.notices import warn
from rtdecode.support.tables import has_any_of, read_table

DATATYPES = ("eeg", "meg", "ieeg")
# These accompany the file that MNE opens.
COMPANIONS = (".json", ".tsv", ".eeg", ".vmrk", ".fdt", ".dat", ".mrk")
EMPTY_ROOM = "emptyroom"  # the participant's label of MEG recordings with nobody in the scanner
MAXFILTER_FILES = ("crosstalk", "calibration")  # which are named as recordings are
N_LISTED = 12
OWN_SPEECH = ("speech_channel", "unlabelled")  # arguments with which no folder of speech is wanted


@dataclass(frozen=True)
class DataSet:
    """The chosen recordings of a BIDS data set, by participant, and what it says of each."""

    recordings: dict[str, list[Path]]
    participants: dict[str, Metadata]


def stimuli_of(root: Path) -> Path | None:
    """Return a data set's folder of stimuli, if it has one."""
    folder = root.absolute() / "stimuli"
    return folder if folder.is_dir() else None


def is_bids_root(path: Path) -> bool:
    """Return whether a path is the folder of a data set, and not a recording that is a folder."""
    if not os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises for a long name)
        return False
    return (path / DESCRIPTION).is_file() or any(each.is_dir() for each in path.glob("sub-*"))


def all_recordings(root: Path) -> list[Path]:
    """Return the participants' EEG, MEG and iEEG recordings of any task, in their natural order."""
    if not is_bids_root(root):
        raise InputError(f'"{root}" is no BIDS data set: it has no folders such as "sub-01".')
    found = [
        path
        for datatype in DATATYPES
        for folder in (*root.glob(f"sub-*/{datatype}"), *root.glob(f"sub-*/ses-*/{datatype}"))
        for path in folder.iterdir()
        if _is_recording(path, datatype)
    ]
    of_tasks = [path for path in found if "task" in entities_of(path)] or found
    if not of_tasks:
        raise InputError(f'"{root}" has no EEG, MEG or iEEG recording.')
    others = sorted(path.name for path in set(found) - set(of_tasks))
    if others:
        warn(f'These files of "{root}" name no task, and are left out: {first_few(others)}.')
    return sorted(of_tasks, key=_natural_order)


def _is_recording(path: Path, datatype: str) -> bool:
    """Return whether a file is the one to open for a participant's recording."""
    stem = path.name.partition(".")[0]
    entities = entities_of(path)
    is_of_a_person = entities.get("sub", EMPTY_ROOM) != EMPTY_ROOM
    is_signal = stem.endswith(f"_{datatype}") and entities.get("acq") not in MAXFILTER_FILES
    is_first_file = path.suffix.lower() not in COMPANIONS and not is_later_split(path)
    return is_of_a_person and is_signal and is_first_file


def _natural_order(path: Path) -> list[str]:
    """Return a key by which "run-2" comes before "run-10"."""
    return [*(label.rjust(20, "0") for label in entities_of(path).values()), path.name]


def choose(root: Path, paths: Sequence[Path], options: BidsOptions) -> list[Path]:
    """Return the recordings that the options choose. A label that none has is refused."""
    for key, what, given in [
        ("task", "task", options.task),
        ("sub", "participant", options.participant),
        ("ses", "session", options.session),
    ]:
        wanted = [str(label).removeprefix(f"{key}-") for label in given]
        known = labels_of(paths, key)
        for label in wanted:
            if label not in known:
                there = first_few(quoted(known), N_LISTED) or "none"
                raise InputError(f'"{root}" has no {what} "{label}" here. It has {there}.')
        paths = [path for path in paths if not wanted or entities_of(path).get(key) in wanted]
    if options.datatype is not None:
        paths = [path for path in paths if path.parent.name == options.datatype]
    if not paths:
        raise InputError(f'"{root}" has no such recording of {options.datatype}.')
    return list(paths)


def labels_of(paths: Sequence[Path], key: str) -> list[str]:
    """Return the labels that some files have for an entity, such as "task", each once."""
    return list(dict.fromkeys(filter(None, (entities_of(path).get(key) for path in paths))))


def open_data_set(root: Path, options: BidsOptions) -> DataSet:
    """Find the recordings that the options choose. What must not be pooled unasked is refused."""
    paths = choose(root, all_recordings(root), options)
    tasks = labels_of(paths, "task")
    if len(tasks) > 1 and not options.task:
        raise InputError(
            f'"{root}" has the tasks {first_few(quoted(tasks), N_LISTED)}. Choose one with --task, '
            "or repeat that to pool several."
        )
    datatypes = sorted({path.parent.name for path in paths})
    if len(datatypes) > 1:
        raise InputError(f'"{root}" has {" and ".join(datatypes)}. Choose one with --datatype.')
    _refuse_versions(paths)

    recordings = defaultdict(list)
    for path in paths:
        recordings[f"sub-{entities_of(path)['sub']}"].append(path.absolute())
    listed = read_participants(root)
    participants = {name: listed[name] for name in recordings if name in listed}
    unlisted = [name for name in recordings if name not in listed]
    if listed and unlisted:
        warn(f'participants.tsv in "{root}" has no row for {first_few(unlisted)}.')
    return DataSet(dict(recordings), participants)


def _refuse_versions(paths: Sequence[Path]) -> None:
    """Refuse two files of one recording, which would put the same signal in training and test."""
    first_of: dict[frozenset[tuple[str, str]], Path] = {}
    for path in paths:
        entities = entities_of(path).items()
        key = frozenset(pair for pair in entities if pair[0] not in ("proc", "desc", "split"))
        first = first_of.setdefault(key, path)
        if first != path:
            raise InputError(
                f'"{first.name}" and "{path.name}" are versions of one recording. Give the files '
                "that you want by their names, in place of the folder."
            )


def read_participants(root: Path) -> dict[str, Metadata]:
    """Return each participant's columns of participants.tsv, if there is such a file."""
    path = root / "participants.tsv"
    if not path.is_file():
        return {}
    table = read_table(path, has_any_of(["participant_id"]), 'the "participant_id"')
    column = table.headings.index("participant_id")
    names = [f"sub-{cell.removeprefix('sub-')}" for cell in table.cells(column)]
    for name in {name for name in names if names.count(name) > 1}:
        raise InputError(f'"{path}" lists "{name}" more than once.')
    return dict(zip(names, table.metadata(but=[column]), strict=True))


def read_bids(
    root: str | os.PathLike[str],
    speech: Offered | None = None,
    *,
    task: str | Sequence[str] | None = None,
    participant: str | Sequence[str] | None = None,
    session: str | Sequence[str] | None = None,
    datatype: str | None = None,
    **options: Any,
) -> Mapping[str, list[Trial]]:
    """Read a BIDS data set as {participant: trials}, with each one's runs and sessions pooled.

    Parameters
    ----------
    root : path
        The data set's folder.
    speech : path or dict, optional
        As for `read_trials`. By default it is the data set's folder "stimuli".
    task, participant, session : str or sequence of str, optional
        The labels of those to read; by default all. If there are several tasks, name those that
        are to be pooled.
    datatype : {"eeg", "meg", "ieeg"}, optional
        Which to read, if the data set has more than one.
    **options
        As for `read_trials`, such as `onset` and `speech_name`.

    Returns
    -------
    mapping of str to list of Trial
        Its keys are such as "sub-01". A participant's files are read each time that their trials
        are asked for, so only one participant need be in memory. Each trial's `metadata` has its
        session, task and run, and the columns of participants.tsv.

    Warns
    -----
    UserWarning
        As `read_trials` does, and if a run has no onset of the speech and is left out.

    Examples
    --------
    >>> import rtdecode as rd
    >>> cohort = rd.read_bids("study", task="story")  # doctest: +SKIP
    >>> model = rd.train(cohort["sub-01"])  # doctest: +SKIP
    >>> rd.evaluate(cohort).save_report("group.html")  # doctest: +SKIP
    """
    chosen = BidsOptions.among(locals())
    known = inspect.signature(read_trials).parameters.keys() - {"recording", "listener", "events"}
    for name in options.keys() - known:
        raise InputError(f'read_bids has no option "{name}".{suggestion(name, known)}')
    data_set = open_data_set(Path(root), chosen)
    if speech is None and not any(options.get(name) for name in OWN_SPEECH):
        speech = stimuli_of(Path(root))
    read = partial(_read_recording, speech=speech, **options)
    return Cohort(data_set.recordings, read, data_set.participants, is_data_set=True)


def _read_recording(path: Path, listener: str, **options: Any) -> list[Trial]:
    return read_trials(path, listener=listener, **options)
