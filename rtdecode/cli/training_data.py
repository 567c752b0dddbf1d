"""From the recordings of `train` and `evaluate` to trials."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from rtdecode.io.event_tables import find_sidecar
from rtdecode.io.reading import check_exists, read_recording
from rtdecode.io.trials import NoSpeechError, ReadTrials, trials_of
from rtdecode.methods.matched.cap import directions_of
from rtdecode.models.trial import Trial
from rtdecode.options.reading import FileOptions, OnsetOptions, TrialOptions
from rtdecode.speech.audio import split_channel
from rtdecode.speech.stimuli import read_stimuli
from rtdecode.support.errors import InputError
from rtdecode.support.notices import warn
from rtdecode.training.resampling import sensors_of


@dataclass(frozen=True)
class TrialReader:
    """Reads recordings as a command's flags say. It can be sent to a worker.

    With `speech_is_optional`, a recording whose speech is unknown is read as unlabelled. With
    `may_be_pretrained` it is too, with a warning, if it is EEG that the pretrained model suits.
    """

    trial_options: TrialOptions
    file_options: FileOptions
    onset_options: OnsetOptions
    speech_is_optional: bool = False
    may_be_pretrained: bool = False

    def read(self, path: Path, listener: str | None) -> ReadTrials:
        """Return the trials of one recording."""
        options = self.trial_options
        recording = read_recording(path, self.file_options, options.feature)
        try:
            return trials_of(recording, options.speech, options, self.onset_options, listener)
        except NoSpeechError:
            if not (self.speech_is_optional or self.may_be_pretrained):
                raise
            trials = self.read_unlabelled(path, listener)
            if self.speech_is_optional:
                return trials
            if directions_of(sensors_of(trials)) is None:
                raise
            warn(
                f'No speech was given for "{path.name}", so it only adapts the pretrained model to '
                "this cap. If speech was heard, pass --speech FOLDER or --speech-channel NAME."
            )
            return trials

    def read_unlabelled(self, path: Path, listener: str | None) -> ReadTrials:
        """Return one recording's signal as trials without speech."""
        signal_only = replace(self.file_options, markers=None, audio_stream=None, events=None)
        options = replace(self.trial_options, speech_channel=None)
        recording = read_recording(path, signal_only)
        return trials_of(recording, None, options, OnsetOptions(), listener, unlabelled=True)

    def read_all(
        self,
        recordings: Sequence[Path],
        show: Callable[[str], None],
        is_group: bool = False,
        unlabelled: bool = False,
    ) -> list[Trial]:
        """Read the recordings, and `show` the input summary of each."""
        self._check(recordings, uses_events=not unlabelled)
        read = self.read_unlabelled if unlabelled else self.read
        trials: list[Trial] = []
        for path in recordings:
            of_recording = read(path.absolute(), _listener(path, recordings) if is_group else None)
            show("\n".join([f'Read      "{path}"', *of_recording.input_summary.lines(), ""]))
            trials += of_recording
        if not unlabelled:
            self._check_rates(trials)
        return trials

    def by_listener(self, recordings: Sequence[Path]) -> dict[str, Callable[[], ReadTrials]]:
        """Return each recording's listener, with a function that reads it, here or on a worker."""
        self._check(recordings, uses_events=True)
        # A worker's folder may not be ours.
        speech = self.trial_options.speech
        events = self.file_options.events
        table = self.onset_options.stimulus_table
        reader = replace(
            self,
            trial_options=replace(self.trial_options, speech=speech and speech.absolute()),
            file_options=replace(self.file_options, events=events and events.absolute()),
            onset_options=replace(self.onset_options, stimulus_table=table and table.absolute()),
        )
        listeners = {_listener(path, recordings): path.absolute() for path in recordings}
        return {name: partial(reader.read, path, name) for name, path in listeners.items()}

    def files_of(self, recordings: Sequence[Path]) -> list[Path | None]:
        """Return all that reading these recordings reads: themselves, tables and the speech."""
        kinds = ("events", "channels")
        sidecars = [find_sidecar(path, kind) for path in recordings for kind in kinds]
        speech = self.trial_options.speech
        table = self.onset_options.stimulus_table
        files = [*recordings, *sidecars, self.file_options.events, table]
        if speech is not None or table is not None:
            stimuli = read_stimuli(speech, table, self.onset_options.audio_channels)
            paths = [each for each in stimuli.whole.values() if isinstance(each, Path)]
            files += [split_channel(path)[0] for path in paths]
        return files

    def _check_rates(self, trials: Sequence[Trial]) -> None:
        rates = [trial.sfreq for trial in trials]
        folder = self.trial_options.speech
        if folder is not None and any(folder.glob("*.npy")) and max(rates) > 1.005 * min(rates):
            raise InputError(
                f"The recordings are at {min(rates):g} to {max(rates):g} Hz, and a .npy envelope "
                "is read at its recording's rate, so it cannot suit them all. Give audio files."
            )

    def check_inputs(self, recordings: Sequence[Path]) -> None:
        """Refuse a missing recording or stimulus now, and not once the others have been read."""
        for path in recordings:
            check_exists(path)
        speech = self.trial_options.speech
        table = self.onset_options.stimulus_table
        if speech is not None or table is not None:
            read_stimuli(speech, table, self.onset_options.audio_channels)

    def _check(self, recordings: Sequence[Path], uses_events: bool) -> None:
        self.check_inputs(recordings)
        files = [path.resolve() for path in recordings]
        for path in recordings:
            if files.count(path.resolve()) > 1:
                raise InputError(f'The recording "{path}" is given more than once.')
        if uses_events and self.file_options.events is not None and len(recordings) > 1:
            raise InputError(
                "--events describes one recording. With several, put each table beside its "
                "recording, as NAME_events.tsv."
            )


def _listener(path: Path, recordings: Sequence[Path]) -> str:
    """Name a listener by their file's stem or, if another has that too, by its path."""
    is_unique = [other.stem for other in recordings].count(path.stem) == 1
    return path.stem if is_unique else str(path)
