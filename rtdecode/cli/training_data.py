"""From the recordings or the BIDS data set that a command is given to trials."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, Protocol

from rtdecode.io.bids import is_bids_root, labels_of, open_data_set, stimuli_of
from rtdecode.io.cohort import Cohort, by_listener
from rtdecode.io.event_tables import find_sidecar
from rtdecode.io.reading import check_exists, read_recording
from rtdecode.io.trials import NoSpeechError, ReadTrials, trials_of
from rtdecode.methods.matched.cap import directions_of
from rtdecode.models.trial import Trial
from rtdecode.options.reading import BidsOptions, FileOptions, OnsetOptions, TrialOptions
from rtdecode.speech.audio import split_channel
from rtdecode.speech.stimuli import read_stimuli
from rtdecode.support.errors import InputError, first_few
from rtdecode.support.notices import warn
from rtdecode.training.resampling import sensors_of

EVERYONE = ""  # the key of a cohort whose recordings are all taken for one listener's


class ReadingFlags(Protocol):
    """The flags of a command that reads trials."""

    @property
    def trials(self) -> TrialOptions: ...
    @property
    def files(self) -> FileOptions: ...
    @property
    def onsets(self) -> OnsetOptions: ...


@dataclass(frozen=True)
class TrialReader:
    """Reads recordings as a command's flags say. It can be sent to a worker.

    `without_speech` says what becomes of a recording whose speech is unknown. It is refused; or it
    is read as unlabelled; or it is so read, with a warning, if the pretrained model suits it.
    """

    trial_options: TrialOptions
    file_options: FileOptions
    onset_options: OnsetOptions
    without_speech: Literal["refuse", "unlabelled", "pretrained"] = "refuse"

    @classmethod
    def of(cls, flags: ReadingFlags, given: Sequence[Path]) -> "TrialReader":
        """Return the reader for a command's flags. A data set's stimuli are the usual speech."""
        speech = flags.trials.speech
        events = flags.files.events
        table = flags.onsets.stimulus_table
        root = data_set_among(given)
        if root is not None and speech is None and flags.trials.speech_channel is None:
            speech = stimuli_of(root)
        return cls(  # a worker's folder may not be ours
            replace(flags.trials, speech=speech and speech.absolute()),
            replace(flags.files, events=events and events.absolute()),
            replace(flags.onsets, stimulus_table=table and table.absolute()),
        )

    def read(self, path: Path, listener: str) -> ReadTrials:
        """Return the trials of one recording."""
        options = self.trial_options
        whose = listener or None
        recording = read_recording(path.absolute(), self.file_options, options.feature)
        try:
            return trials_of(recording, options.speech, options, self.onset_options, whose)
        except NoSpeechError:
            if self.without_speech == "refuse":
                raise
            trials = self.read_unlabelled(path, listener)
            if self.without_speech == "unlabelled":
                return trials
            if directions_of(sensors_of(trials)) is None:
                raise
            warn(
                f'No speech was given for "{path.name}", so it only adapts the pretrained model to '
                "this cap. If speech was heard, pass --speech FOLDER or --speech-channel NAME."
            )
            return trials

    def read_unlabelled(self, path: Path, listener: str) -> ReadTrials:
        """Return one recording's signal as trials without speech."""
        signal_only = replace(self.file_options, markers=None, audio_stream=None, events=None)
        options = replace(self.trial_options, speech_channel=None)
        recording = read_recording(path.absolute(), signal_only)
        return trials_of(recording, None, options, OnsetOptions(), listener or None, True)

    def cohort(self, given: Sequence[Path], chosen: BidsOptions, is_group: bool) -> Cohort:
        """Return the listeners of a data set, or of some recordings.

        Recordings are all of one listener, unless they are a group's.
        """
        root = data_set_among(given)
        if root is not None:
            data_set = open_data_set(root, chosen)
            cohort = Cohort(data_set.recordings, self.read, data_set.participants, True)
        elif chosen != BidsOptions():
            raise InputError("--task, --participant, --session and --datatype need a BIDS folder.")
        elif is_group:
            cohort = Cohort(by_listener(given), self.read)
        else:
            _warn_of_several_listeners(given)
            cohort = Cohort({EVERYONE: given}, self.read)
        paths = files_in(cohort)
        self.check_inputs(paths)
        if self.file_options.events is not None and len(paths) > 1:
            raise InputError(
                "--events describes one recording. With several, put each table beside its "
                "recording, as NAME_events.tsv."
            )
        return cohort

    def read_all(self, cohort: Cohort, show: Callable[[str], None]) -> list[Trial]:
        """Read all the listeners' trials, and `show` the input summary of each recording."""

        def read_and_show(path: Path, listener: str) -> Sequence[Trial]:
            trials = cohort.read_recording(path, listener)
            assert isinstance(trials, ReadTrials)
            shown = path.name if cohort.is_data_set else path
            show("\n".join([f'Read      "{shown}"', *trials.input_summary.lines(), ""]))
            return trials

        shown = replace(cohort, read_recording=read_and_show)
        trials = [trial for listener in shown for trial in shown[listener]]
        self._check_rates(trials)
        return trials

    def files_of(self, recordings: Sequence[Path]) -> list[Path | None]:
        """Return all that reading these recordings reads: themselves, tables and the speech."""
        kinds = ("events", "channels")
        sidecars = [find_sidecar(path, kind) for path in recordings for kind in kinds]
        table = self.onset_options.stimulus_table
        return [*recordings, *sidecars, self.file_options.events, table, *self._speech_files()]

    def _speech_files(self) -> list[Path]:
        speech = self.trial_options.speech
        table = self.onset_options.stimulus_table
        if speech is None and table is None:
            return []
        stimuli = read_stimuli(speech, table, self.onset_options.audio_channels)
        return [split_channel(each)[0] for each in stimuli.whole.values() if isinstance(each, Path)]

    def _check_rates(self, trials: Sequence[Trial]) -> None:
        rates = [trial.sfreq for trial in trials if trial.speech is not None or trial.one_of]
        if not rates or max(rates) <= 1.005 * min(rates):
            return
        if any(path.suffix.lower() == ".npy" for path in self._speech_files()):
            raise InputError(
                f"The recordings are at {min(rates):g} to {max(rates):g} Hz, and a .npy envelope "
                "is read at its recording's rate, so it cannot suit them all. Give audio files."
            )

    def check_inputs(self, recordings: Sequence[Path]) -> None:
        """Refuse a missing or repeated recording, or a missing stimulus, before any is read."""
        for path in recordings:
            check_exists(path)
        counts = Counter(path.resolve() for path in recordings)
        for path in recordings:
            if counts[path.resolve()] > 1:
                raise InputError(f'The recording "{path}" is given more than once.')
        self._speech_files()


def data_set_among(given: Sequence[Path]) -> Path | None:
    """Return the BIDS folder among a command's recordings, if there is one. It must be alone."""
    roots = [path for path in given if is_bids_root(path)]
    if roots and len(given) > 1:
        raise InputError(f'"{roots[0]}" is a BIDS data set. Give it alone, or give recordings.')
    return roots[0] if roots else None


def files_in(cohort: Cohort) -> list[Path]:
    """Return the recordings of all the listeners."""
    return [path for paths in cohort.recordings.values() for path in paths]


def check_one_listener(cohort: Cohort) -> None:
    """Refuse a data set of several participants where one listener is meant."""
    if len(cohort) > 1:
        raise InputError(
            f"The data set has {len(cohort)} participants: {first_few(list(cohort))}. Choose one "
            "with --participant, or pass --group for one model of them all."
        )


def _warn_of_several_listeners(recordings: Sequence[Path]) -> None:
    labels = [f"sub-{label}" for label in labels_of(recordings, "sub")]
    if len(labels) > 1:
        warn(
            f"The recordings of {first_few(labels)} are pooled as those of one listener. If they "
            "are of several, pass --group."
        )
