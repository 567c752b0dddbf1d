"""rtdecode evaluate"""

import inspect
import sys
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtdecode.cli.options import Recordings
from rtdecode.options.commands import EvaluateFlags
from rtdecode.options.methods import files_among
from rtdecode.support.display import inform, say
from rtdecode.support.errors import InputError
from rtdecode.support.provenance import input_files

if TYPE_CHECKING:
    from rtdecode.cli.training_data import TrialReader
    from rtdecode.evaluation.evaluation import Evaluation


def evaluate(recordings: Recordings, flags: EvaluateFlags) -> None:
    """Cross-validate accuracy against window length, with chance and controls."""
    from rtdecode.cli.training_data import TrialReader
    from rtdecode.evaluation.evaluate import evaluate as run_evaluation
    from rtdecode.evaluation.evaluation import read_evaluation
    from rtdecode.evaluation.summary import evaluation_lines, paired_lines
    from rtdecode.io.overwriting import check_outputs
    from rtdecode.io.reading import check_exists
    from rtdecode.models.file import is_model_file
    from rtdecode.models.model import load_model
    from rtdecode.support.writing import make_folder

    protocol = flags.evaluation
    given = [name for names in flags.method or ["matched"] for name in names.split(",")]
    model_files = [Path(name) for name in given if is_model_file(Path(name))]
    methods = [name for name in given if Path(name) not in model_files]
    options = flags.methods.given_options(methods)
    for name in options.keys() & inspect.signature(run_evaluation).parameters.keys():
        raise InputError(f'"{name}" is no option of a method, so --set cannot set it. See --help.')
    if flags.inverse is not None:
        options["inverse"] = flags.inverse
    if flags.against is not None and not flags.group:
        raise InputError("--against compares over listeners, so it needs --group.")
    if flags.trial_table is not None and (protocol.pairs or protocol.partitions):
        raise InputError("Pairs and partitions give no row for each trial, so --trials cannot.")
    earlier = None if flags.against is None else read_evaluation(flags.against)
    tables = [flags.files.events, flags.onsets.stimulus_table, *files_among(options)]
    tables += [protocol.sensor_groups, protocol.parcels, protocol.item_table, flags.against]
    inputs = [
        *recordings,
        *flags.test,
        flags.trials.speech,
        flags.methods.prior,
        *tables,
        *model_files,
    ]
    check_outputs([flags.json, flags.csv, flags.trial_table, flags.report], inputs)

    for path in filter(None, [*tables, flags.inverse]):
        check_exists(path)
    for folder in filter(None, [protocol.resume, flags.figures]):
        make_folder(folder)

    models = [load_model(path) for path in model_files]
    reader = TrialReader(flags.trials, flags.files, flags.onsets)
    reader.check_inputs(flags.test)
    trials, tests = _read(reader, recordings, flags.test, flags.group)
    evaluation = run_evaluation(
        trials,
        [*methods, *models],
        test=tests,
        jobs=1 if flags.methods.jobs is None else flags.methods.jobs,
        scheduler=flags.methods.scheduler,
        **vars(protocol),
        **options,
    )
    evaluation.settings["recordings"] = [path.name for path in recordings]
    evaluation.settings["inputs"] = input_files(
        [*reader.files_of([*recordings, *flags.test]), *model_files]
    )
    evaluation.settings["command"] = ["rtdecode", *sys.argv[1:]]
    # Files come first, as a reader of the table may hang up.
    _save(evaluation, flags)
    screen = sys.stderr if flags.json == "-" else sys.stdout
    say("\n".join(evaluation_lines(evaluation)), screen)
    if flags.json == "-":
        print(dumps(evaluation.to_dict()))
    if earlier is not None:
        say("\n".join(paired_lines(evaluation.paired_tests(earlier))), screen)


def _read(
    reader: "TrialReader", recordings: list[Path], tests: list[Path], is_group: bool
) -> tuple[Any, Any]:
    """Return the trials and the test trials, as `rtdecode.evaluate` takes them."""
    if not is_group:
        trials = reader.read_all(recordings, inform)
        return trials, reader.read_all(tests, inform) if tests else None
    by_listener = reader.by_listener(recordings)
    if not tests:
        return by_listener, None
    if len(tests) != len(recordings):
        raise InputError("With --group, give one --test for each recording, in the same order.")
    return by_listener, dict(zip(by_listener, reader.by_listener(tests).values(), strict=True))


def _save(evaluation: "Evaluation", flags: EvaluateFlags) -> None:
    from rtdecode.io.overwriting import keeping_earlier

    json = None if flags.json in (None, "-") else Path(str(flags.json))
    for path, save in [
        (json, evaluation.save_json),
        (flags.csv, evaluation.save_csv),
        (flags.report, evaluation.save_report),
        (flags.trial_table, evaluation.save_trials),
    ]:
        if path is not None:
            with keeping_earlier(path):
                save(path)
    if flags.figures is not None:
        from rtdecode.evaluation.report.figures import save_figures  # which loads Matplotlib

        save_figures(evaluation, flags.figures, flags.figure_format, keeping_earlier)
