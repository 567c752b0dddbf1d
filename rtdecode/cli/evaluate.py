"""rtdecode evaluate"""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

from rtdecode.cli import options as o
from rtdecode.cli.output import say


def evaluate(
    context: Context,
    recordings: o.Recordings,
    speech_channel: o.SpeechChannel = None,
    speech: o.SpeechFolder = None,
    method: Annotated[
        list[str] | None,
        Option(metavar="M", help="matched (the default), cca or trf. Repeat it to compare."),
    ] = None,
    group: Annotated[
        bool, Option("--group", help="Each recording is another listener: evaluate each.")
    ] = False,
    windows: Annotated[
        str, Option(metavar="S,S", help="Window lengths in seconds.")
    ] = "2,5,10,20,40,65",
    n_candidates: Annotated[str, Option(metavar="N,N", help="Numbers of candidates.")] = "2,10,40",
    folds: Annotated[int, Option(metavar="N", help="The number of folds.")] = 5,
    error_rate: o.ErrorRate = 0.05,
    seed: Annotated[int, Option(metavar="N", min=0, help="Chooses the wrong candidates.")] = 0,
    json: Annotated[
        str | None,
        Option(metavar="PATH", help='Write all results as JSON; "-" is standard output.'),
    ] = None,
    csv: Annotated[Path | None, Option(metavar="PATH", help="Write the table as CSV.")] = None,
    settings: o.Settings = None,
    prior: o.Prior = None,
    picks: o.Picks = None,
    onset: o.Onset = None,
    onset_from: o.OnsetFrom = "marker",
    events: o.Events = None,
    trigger_channel: o.TriggerChannel = None,
    trigger_mask: o.TriggerMask = None,
    audio_channels: o.AudioChannels = None,
    audio_stream: o.AudioStream = None,
    stream: o.FileStream = None,
    markers: o.FileMarkers = None,
    sfreq: o.Sfreq = None,
    feature: o.Feature = None,
) -> None:
    """Cross-validate accuracy against window length, with chance and controls."""
    import sys
    from json import dumps

    from rtdecode.cli.training_data import method_options, trials_of
    from rtdecode.cli.watching import check_outputs
    from rtdecode.console.tables import evaluation_lines
    from rtdecode.evaluation.evaluate import evaluate as cross_validate

    check_outputs([json, csv], [*recordings, events, prior])
    methods = [name for names in method or ["matched"] for name in names.split(",")]
    evaluation = cross_validate(
        trials_of(context, recordings, group),
        methods,
        windows=o.numbers("--windows", windows),
        candidates=o.numbers("--n-candidates", n_candidates),  # type: ignore[arg-type]
        folds=folds,
        error_rate=error_rate,
        seed=seed,
        **method_options(settings, prior),
    )
    evaluation.settings["command"] = ["rtdecode", *sys.argv[1:]]
    say("\n".join(evaluation_lines(evaluation)), sys.stderr if json == "-" else sys.stdout)
    if json == "-":
        print(dumps(evaluation.to_dict()))
    elif json is not None:
        evaluation.save_json(json)
    if csv is not None:
        evaluation.save_csv(csv)
