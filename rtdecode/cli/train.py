"""rtdecode train"""

from rtdecode.cli.options import Recordings
from rtdecode.options.commands import TrainFlags
from rtdecode.options.methods import files_among
from rtdecode.support.display import say


def train(recordings: Recordings, flags: TrainFlags) -> None:
    """Fit a model to recordings of someone listening.

    With no speech, the recordings only fit the pretrained EEG model, or the --prior, to this cap's
    noise. Of the methods, only boosting takes --jobs and --scheduler.
    """
    from rtdecode.cli.training_data import TrialReader
    from rtdecode.io.overwriting import check_outputs, keeping_earlier
    from rtdecode.models.summary import model_lines
    from rtdecode.training.registry import method_options
    from rtdecode.training.train import train as train_model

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

    has_prior = flags.methods.prior is not None
    may_be_pretrained = flags.method == "matched" and not flags.group
    reader = TrialReader(flags.trials, flags.files, flags.onsets, has_prior, may_be_pretrained)
    reader.check_inputs(unlabelled)
    trials = reader.read_all(recordings, say, is_group=flags.group)
    trials += reader.read_all(unlabelled, say, unlabelled=True)
    model = train_model(trials, flags.method, **options)
    with keeping_earlier(flags.output):
        model.save(flags.output)
    lines = list(model_lines(model))
    if not any(trial.speech is not None or trial.one_of for trial in trials):
        lines.append("Note      No speech was given, so nothing has tested this model.")
    say("\n".join([*lines, f'Saved to "{flags.output}".']))
