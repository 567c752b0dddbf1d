"""rtdecode evaluate"""

import inspect
import sys
from dataclasses import replace
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING

from rtdecode.cli.options import Recordings
from rtdecode.options.commands import EvaluateFlags
from rtdecode.options.methods import files_among
from rtdecode.support.display import inform, say
from rtdecode.support.errors import InputError, first_few
from rtdecode.support.notices import warn
from rtdecode.support.provenance import input_files

if TYPE_CHECKING:
    from rtdecode.cli.training_data import TrialReader
    from rtdecode.evaluation.evaluation import Evaluation
    from rtdecode.io.cohort import Cohort


def evaluate(recordings: Recordings, flags: EvaluateFlags) -> None:
    """Cross-validate decoding accuracy and neural tracking.

    The test is match-mismatch: from a decision window of held-out signal, pick the speech that was
    heard among several candidates. Each accuracy comes with its chance level and two null controls.
    """
    from rtdecode.cli.training_data import TrialReader, data_set_among, files_in
    from rtdecode.evaluation.evaluate import evaluate as run_evaluation
    from rtdecode.evaluation.evaluation import read_evaluation
    from rtdecode.evaluation.summary import evaluation_lines, paired_lines
    from rtdecode.io.overwriting import check_outputs
    from rtdecode.io.reading import check_exists
    from rtdecode.models.file import is_model_file
    from rtdecode.models.model import load_model
    from rtdecode.support.writing import make_folder

    if data_set_among(recordings) is not None:
        flags = replace(flags, group=True)
    if flags.derivatives is not None:
        flags = _into_derivatives(flags, flags.derivatives)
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
    reader = TrialReader.of(flags, recordings)
    cohort, tested = _cohorts(reader, recordings, flags)
    files = files_in(cohort)
    all_files = files if tested is None else [*files, *files_in(tested)]
    check_outputs([flags.json, flags.csv, flags.trial_table, flags.report], all_files)
    evaluation = run_evaluation(
        cohort if flags.group else reader.read_all(cohort, inform),
        [*methods, *models],
        test=tested if flags.group or tested is None else reader.read_all(tested, inform),
        jobs=1 if flags.methods.jobs is None else flags.methods.jobs,
        scheduler=flags.methods.scheduler,
        **vars(protocol),
        **options,
    )
    evaluation.settings["recordings"] = [path.name for path in files]
    evaluation.settings["inputs"] = input_files([*reader.files_of(all_files), *model_files])
    evaluation.settings["command"] = ["rtdecode", *sys.argv[1:]]
    # Files come first, as a reader of the table may hang up.
    _save(evaluation, flags)
    screen = sys.stderr if flags.json == "-" else sys.stdout
    say("\n".join(evaluation_lines(evaluation)), screen)
    if flags.json == "-":
        print(dumps(evaluation.to_dict()))
    if earlier is not None:
        say("\n".join(paired_lines(evaluation.paired_tests(earlier))), screen)


def _into_derivatives(flags: EvaluateFlags, folder: Path) -> EvaluateFlags:
    """Return the flags with each output that is not given in a BIDS derivatives folder."""
    from rtdecode.io.derivatives import make_derivatives

    make_derivatives(folder)
    has_trials = not (flags.evaluation.pairs or flags.evaluation.partitions)
    return replace(
        flags,
        json=flags.json or str(folder / "group_evaluation.json"),
        csv=flags.csv or folder / "group_accuracy.tsv",
        trial_table=flags.trial_table or (folder / "group_trials.tsv" if has_trials else None),
        report=flags.report or folder / "group_report.html",
    )


def _cohorts(
    reader: "TrialReader", recordings: list[Path], flags: EvaluateFlags
) -> tuple["Cohort", "Cohort | None"]:
    """Return the listeners' recordings, and those that they are to be tested on, if any."""
    from rtdecode.options.reading import BidsOptions

    cohort = reader.cohort(recordings, flags.bids, flags.group)
    if flags.test_session:
        if flags.test or not cohort.is_data_set:
            raise InputError("--test-session needs a BIDS folder, and goes without --test.")
        tested = reader.cohort(recordings, replace(flags.bids, session=flags.test_session), True)
        return _apart_by_session(cohort, tested)
    if not flags.test:
        return cohort, None
    if cohort.is_data_set:
        raise InputError("Of a BIDS folder, choose what to test on with --test-session.")
    tested = reader.cohort(flags.test, BidsOptions(), flags.group)
    return cohort, _under_the_same_names(cohort, tested)


def _apart_by_session(cohort: "Cohort", tested: "Cohort") -> tuple["Cohort", "Cohort"]:
    """Take the test sessions out of training, and leave out whoever lacks either side."""
    training = {
        listener: [path for path in paths if path not in tested.recordings.get(listener, ())]
        for listener, paths in cohort.recordings.items()
    }
    complete = [listener for listener in training if training[listener] and listener in tested]
    if not complete:
        raise InputError("No participant has both the test session and another to train on.")
    lacking = [name for name in dict.fromkeys([*cohort, *tested]) if name not in complete]
    if lacking:
        warn(
            f"{first_few(lacking, 8)} lack the test session or another to train on, and are left "
            "out."
        )
    return replace(cohort, recordings=training).only(complete), tested.only(complete)


def _under_the_same_names(cohort: "Cohort", tested: "Cohort") -> "Cohort":
    """Pair the test recordings with the listeners: by their "sub-" labels, or else in order."""
    from rtdecode.io.bids import labels_of

    if len(tested) != len(cohort):
        raise InputError("With --group, give one --test for each listener, in the same order.")
    tests = list(tested.recordings.values())
    own_labels = [labels_of(paths, "sub") for paths in cohort.recordings.values()]
    test_labels = [labels_of(paths, "sub") for paths in tests]
    if all(own_labels) and sorted(own_labels) == sorted(test_labels):
        tests = [tests[test_labels.index(label)] for label in own_labels]
    return replace(tested, recordings=dict(zip(cohort, tests, strict=True)))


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
