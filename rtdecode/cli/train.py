"""rtdecode train"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtdecode.cli.options import Recordings
from rtdecode.options.commands import TrainFlags
from rtdecode.options.methods import files_among
from rtdecode.support.display import say
from rtdecode.support.errors import InputError
from rtdecode.support.notices import warn

if TYPE_CHECKING:
    from rtdecode.cli.training_data import TrialReader
    from rtdecode.io.cohort import Cohort
    from rtdecode.models.trial import Trial


def train(recordings: Recordings, flags: TrainFlags) -> None:
    """Fit a model to recordings of someone listening.

    With no speech, the recordings only fit the pretrained EEG model, or the --prior, to this cap's
    noise. Of the methods, only boosting takes --jobs and --scheduler.
    """
    from rtdecode.cli.training_data import EVERYONE, TrialReader, check_one_listener, files_in
    from rtdecode.io.cohort import Cohort
    from rtdecode.io.overwriting import check_outputs
    from rtdecode.training.registry import method_options

    unlabelled = flags.unlabelled
    options = flags.methods.given_options([flags.method])
    tables = [flags.files.events, flags.onsets.stimulus_table, *files_among(options)]
    inputs = [*recordings, *unlabelled, flags.trials.speech, flags.methods.prior, *tables]
    check_outputs([flags.output], inputs)
    if flags.methods.jobs:
        options["jobs"] = flags.methods.jobs
    if flags.methods.scheduler:
        options["scheduler"] = flags.methods.scheduler
    method_options(flags.method, options)  # so that a mistake shows before the recordings are read

    reader = TrialReader.of(flags, recordings)
    if flags.methods.prior is not None:
        reader = replace(reader, without_speech="unlabelled")
    elif flags.method == "matched" and not flags.group:
        reader = replace(reader, without_speech="pretrained")
    reader.check_inputs(unlabelled)
    cohort = reader.cohort(recordings, flags.bids, flags.group)
    if flags.derivatives is not None:
        _train_each(reader, cohort, flags.derivatives, flags.method, options)
        return
    if not flags.group:
        check_one_listener(cohort)
    check_outputs([flags.output], files_in(cohort))
    trials = reader.read_all(cohort, say)
    whose = EVERYONE if flags.group else next(iter(cohort))
    if unlabelled:
        trials += reader.read_all(Cohort({whose: unlabelled}, reader.read_unlabelled), say)
    assert flags.output is not None
    _train_and_save(trials, flags.method, options, flags.output)


def _train_each(
    reader: "TrialReader", cohort: "Cohort", folder: Path, method: str, options: dict[str, Any]
) -> None:
    """Train a model for each participant of a data set. One who fails spares the others."""
    from rtdecode.io.derivatives import make_derivatives
    from rtdecode.support.writing import make_folder

    if not cohort.is_data_set:
        raise InputError("To train a model for each participant, give a BIDS folder.")
    make_derivatives(folder)
    failures = []
    for listener in cohort:
        try:
            trials = reader.read_all(cohort.only([listener]), say)
            make_folder(folder / listener)
            _train_and_save(trials, method, options, folder / listener / f"{listener}_model.rtd")
        except InputError as error:
            failures.append(listener)
            warn(f'Listener "{listener}" has no model: {error}')
        say()
    if failures:
        raise InputError(f"{len(failures)} of the {len(cohort)} participants have no model.")


def _train_and_save(
    trials: list["Trial"], method: str, options: dict[str, Any], path: Path
) -> None:
    from rtdecode.io.overwriting import keeping_earlier
    from rtdecode.models.summary import model_lines
    from rtdecode.training.train import train as train_model

    model = train_model(trials, method, **options)
    with keeping_earlier(path):
        model.save(path)
    lines = list(model_lines(model))
    if not any(trial.speech is not None or trial.one_of for trial in trials):
        lines.append("Note      No speech was given, so nothing has tested this model.")
    say("\n".join([*lines, f'Saved to "{path}".']))
