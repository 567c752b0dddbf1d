"""rtdecode evaluate"""

import inspect
import sys
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from rtdecode.align.options import OnsetOptions
from rtdecode.cli.method_flags import METHOD_HELP, MethodFlags, files_among
from rtdecode.cli.options import Only, Recordings, parse_numbers
from rtdecode.cli.output import say, tell
from rtdecode.files.options import FileOptions, TrialOptions
from rtdecode.live.options import DecodingOptions
from rtdecode.support.errors import InputError
from rtdecode.support.options import check_count, check_interval

if TYPE_CHECKING:
    from rtdecode.cli.training_data import TrialReader
    from rtdecode.evaluation.results import Evaluation


def evaluate(
    *,
    recordings: Recordings,
    trial_options: TrialOptions,
    method: Annotated[
        list[str] | None, Option(metavar="M", help=f"{METHOD_HELP} Repeat it to compare.")
    ] = None,
    group: Annotated[
        bool, Option("--group", help="Each recording is another listener: evaluate each.")
    ] = False,
    windows: Annotated[
        str, Option(metavar="S,S", help="Window lengths in seconds.")
    ] = "2,5,10,20,40,65",
    n_candidates: Annotated[
        str,
        Option(metavar="N,N", help='Numbers of candidates; "all" for every fragment against all.'),
    ] = "2,10,40",
    folds: Annotated[int, Option(metavar="N", help="The number of folds.")] = 5,
    early: Annotated[DecodingOptions, Only("error_rate")],
    seed: Annotated[int, Option(metavar="N", min=0, help="Chooses the wrong candidates.")] = 0,
    json: Annotated[
        str | None,
        Option(metavar="PATH", help='Write all results as JSON; "-" is standard output.'),
    ] = None,
    csv: Annotated[Path | None, Option(metavar="PATH", help="Write the table as CSV.")] = None,
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Write a page with plots.")
    ] = None,
    test: Annotated[
        list[Path] | None,
        Option(metavar="RECORDING", help="Test on this, not in folds. With --group, one for each."),
    ] = None,
    repeats: Annotated[
        str | None, Option(metavar="N,N", help="With --test or --partitions, the trials to pool.")
    ] = None,
    pairs: Annotated[
        bool, Option("--pairs", help="Leave out every pair of items (kernel).")
    ] = False,
    permutations: Annotated[
        int, Option(metavar="N", min=0, help="For the p-value of --pairs.")
    ] = 0,
    lag_window: Annotated[
        list[str] | None, Option(metavar="S,S", help="Evaluate these lags alone; may be repeated.")
    ] = None,
    sensor_groups: Annotated[
        Path | None, Option(metavar="TABLE", help="Evaluate each group of channels alone.")
    ] = None,
    parcels: Annotated[
        Path | None, Option(metavar="TABLE", help="Evaluate each parcel of sources alone.")
    ] = None,
    inverse: Annotated[
        Path | None, Option(metavar="FILE", help="The MNE inverse operator for --parcels.")
    ] = None,
    partitions: Annotated[
        int, Option(metavar="N", min=0, help="Split each item's trials at random, N times.")
    ] = 0,
    against: Annotated[
        Path | None,
        Option(metavar="FILE.json", help="Compare with saved results, over the listeners."),
    ] = None,
    resume: Annotated[
        Path | None, Option(metavar="DIR", help="Keep each listener's result here, and reuse it.")
    ] = None,
    method_flags: MethodFlags,
    onset_options: OnsetOptions,
    file_options: FileOptions,
) -> None:
    """Cross-validate accuracy against window length, with chance and controls."""
    from rtdecode.cli.overwriting import check_outputs
    from rtdecode.cli.training_data import TrialReader
    from rtdecode.evaluation.evaluate import evaluate as run_evaluation
    from rtdecode.evaluation.results import read_evaluation
    from rtdecode.evaluation.summary import evaluation_lines, paired_lines

    methods = [name for names in method or ["matched"] for name in names.split(",")]
    options = method_flags.given_options(methods)
    for name in options.keys() & inspect.signature(run_evaluation).parameters.keys():
        raise InputError(f'"{name}" is no option of a method, so --set cannot set it. See --help.')
    if inverse is not None:
        options["inverse"] = inverse
    if against is not None and not group:
        raise InputError("--against compares over listeners, so it needs --group.")
    earlier = None if against is None else read_evaluation(against)
    tables = [file_options.events, sensor_groups, parcels, against, *files_among(options)]
    tables.append(onset_options.stimulus_table)
    inputs = [*recordings, *(test or []), trial_options.speech, method_flags.prior, *tables]
    check_outputs([json, csv, report], inputs)

    reader = TrialReader(trial_options, file_options, onset_options)
    trials, tests = _read(reader, recordings, test, group)
    assert early.error_rate is not None
    evaluation = run_evaluation(
        trials,
        methods,
        windows=parse_numbers("--windows", windows),
        candidates=[_count(part.strip()) for part in n_candidates.split(",")],
        folds=folds,
        error_rate=early.error_rate,
        seed=seed,
        test=tests,
        repeats=None if repeats is None else [_repeats(part) for part in repeats.split(",")],
        pairs=pairs,
        permutations=permutations,
        lag_windows=[_lag_window(text) for text in lag_window or []],
        sensor_groups=sensor_groups,
        parcels=parcels,
        partitions=partitions,
        jobs=1 if method_flags.jobs is None else method_flags.jobs,
        scheduler=method_flags.scheduler,
        resume=resume,
        **options,
    )
    evaluation.settings["command"] = ["rtdecode", *sys.argv[1:]]
    # Files come first, as a reader of the table may hang up.
    _save(evaluation, None if json in (None, "-") else Path(str(json)), csv, report)
    screen = sys.stderr if json == "-" else sys.stdout
    say("\n".join(evaluation_lines(evaluation)), screen)
    if json == "-":
        print(dumps(evaluation.to_dict()))
    if earlier is not None:
        say("\n".join(paired_lines(evaluation.paired_tests(earlier))), screen)


def _read(
    reader: "TrialReader", recordings: list[Path], tests: list[Path] | None, is_group: bool
) -> tuple[Any, Any]:
    """Return the trials and the test trials, as `rtdecode.evaluate` takes them."""
    if not is_group:
        trials = reader.read_all(recordings, tell)
        return trials, reader.read_all(tests, tell) if tests else None
    by_listener = reader.by_listener(recordings)
    if not tests:
        return by_listener, None
    if len(tests) != len(recordings):
        raise InputError("With --group, give one --test for each recording, in the same order.")
    return by_listener, dict(zip(by_listener, reader.by_listener(tests).values(), strict=True))


def _count(text: str) -> int | str:
    return text if text == "all" else check_count("A count", *parse_numbers("--n-candidates", text))


def _repeats(text: str) -> int:
    return check_count("A count", *parse_numbers("--repeats", text))


def _lag_window(text: str) -> tuple[float, float]:
    return check_interval("A window of lags", parse_numbers("--lag-window", text))


def _save(
    evaluation: "Evaluation", json: Path | None, csv: Path | None, report: Path | None
) -> None:
    from rtdecode.cli.overwriting import keeping_earlier

    for path, save in [
        (json, evaluation.save_json),
        (csv, evaluation.save_csv),
        (report, evaluation.save_report),
    ]:
        if path is not None:
            with keeping_earlier(path):
                save(path)
