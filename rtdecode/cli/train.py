"""rtdecode train"""

from pathlib import Path
from typing import Annotated

from typer import Option

from rtdecode.align.options import OnsetOptions
from rtdecode.cli.method_flags import METHOD_HELP, MethodFlags, files_among
from rtdecode.cli.options import Recordings
from rtdecode.cli.output import say
from rtdecode.files.options import FileOptions, TrialOptions


def train(
    *,
    recordings: Recordings,
    output: Annotated[
        Path, Option("-o", "--output", metavar="MODEL", help="The model file to write.")
    ],
    trial_options: TrialOptions,
    method: Annotated[str, Option(metavar="M", help=METHOD_HELP)] = "matched",
    group: Annotated[
        bool, Option("--group", help="Each recording is another listener: train a group model.")
    ] = False,
    unlabelled: Annotated[
        list[Path] | None,
        Option(
            metavar="RECORDING", help="More signal of this listener, whose speech is not known."
        ),
    ] = None,
    method_flags: MethodFlags,
    onset_options: OnsetOptions,
    file_options: FileOptions,
) -> None:
    """Fit a model to recordings of someone listening.

    With --prior and no speech, the recordings only fit the group model to this listener. Of the
    methods, only boosting takes --jobs and --scheduler.
    """
    from rtdecode.cli.overwriting import check_outputs, keeping_earlier
    from rtdecode.cli.training_data import TrialReader
    from rtdecode.models.methods import method_options
    from rtdecode.models.summary import model_lines
    from rtdecode.models.train import train as train_model

    unlabelled = unlabelled or []
    options = method_flags.given_options([method])
    tables = [file_options.events, onset_options.stimulus_table, *files_among(options)]
    inputs = [*recordings, *unlabelled, trial_options.speech, method_flags.prior, *tables]
    check_outputs([output], inputs)
    if method_flags.jobs:
        options["jobs"] = method_flags.jobs
    if method_flags.scheduler:
        options["scheduler"] = method_flags.scheduler
    method_options(method, options)  # so that a mistake shows before the recordings are read

    has_prior = method_flags.prior is not None
    reader = TrialReader(trial_options, file_options, onset_options, speech_is_optional=has_prior)
    trials = reader.read_all(recordings, say, is_group=group)
    trials += reader.read_all(unlabelled, say, unlabelled=True)
    model = train_model(trials, method, **options)
    with keeping_earlier(output):
        model.save(output)
    say("\n".join([*model_lines(model), f'Saved to "{output}".']))
