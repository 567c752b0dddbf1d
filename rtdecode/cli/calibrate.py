"""rtdecode calibrate"""

import os
import sys
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rtdecode.align.options import OnsetOptions
from rtdecode.cli.method_flags import METHOD_HELP, MethodFlags, files_among
from rtdecode.cli.options import Network, Only
from rtdecode.cli.output import say, stopped_by_signals, tell
from rtdecode.files.options import TrialOptions
from rtdecode.live.options import DecodingOptions, OutputOptions, StreamOptions
from rtdecode.playback.options import PlayOptions
from rtdecode.support.errors import InputError

if TYPE_CHECKING:
    from rtdecode.decoding.events import AnyEvent, Event
    from rtdecode.live.capture import Capture
    from rtdecode.playback.presenter import Presenter
    from rtdecode.rig.calibration import Calibration
    from rtdecode.rig.looks import Trainer

USUAL_MARKERS = "play-markers"


def calibrate(
    *,
    stimuli: Annotated[
        list[Path] | None,
        Argument(metavar="[STIMULUS...]", help="What to play, as for `play`. By default, all."),
    ] = None,
    output: Annotated[
        Path, Option("-o", "--output", metavar="MODEL", help="The model file to write.")
    ] = Path("listener.rtd"),
    record: Annotated[
        Path | None, Option(metavar="FILE.xdf", help="The recording; by default beside the model.")
    ] = None,
    target: Annotated[
        float | None, Option(metavar="P", help="Stop at this accuracy among ten in 5 s, as 0.8.")
    ] = None,
    limit_options: Annotated[DecodingOptions, Only("duration")],
    streams: StreamOptions,
    trial_options: Annotated[TrialOptions, Only("speech", "picks", "exclude")],
    no_play: Annotated[
        bool, Option("--no-play", help="Another program plays, and sends the markers.")
    ] = False,
    play_options: PlayOptions,
    method: Annotated[str, Option(metavar="M", help=METHOD_HELP)] = "matched",
    method_flags: Annotated[MethodFlags, Only("settings", "prior", "remember")],
    onset_options: OnsetOptions,
    outputs: Annotated[OutputOptions, Only("web")],
    network: Network = False,
) -> None:
    """Play, record and train, and show the accuracy as it grows. Ctrl-C ends it early."""
    from rtdecode.cli.overwriting import check_outputs
    from rtdecode.cli.watching import announce_console, lsl_scope
    from rtdecode.live.capture import Capture
    from rtdecode.live.run_settings import describe_run
    from rtdecode.models.methods import method_options
    from rtdecode.playback.playlist import playlist
    from rtdecode.playback.presenter import Presenter
    from rtdecode.rig.calibration import Calibration
    from rtdecode.rig.looks import Trainer
    from rtdecode.speech.stimuli import read_stimuli
    from rtdecode.stream.recorder import check_new_recording

    if target is not None and not 0 < target <= 1:
        raise InputError(f"The target is an accuracy from 0 to 1, such as 0.8, not {target:g}.")
    folder = trial_options.speech
    table = onset_options.stimulus_table
    if folder is None and table is None:
        raise InputError("What is the speech? Give --study, --speech or --stimulus-table.")
    speech = read_stimuli(folder, table)
    options = method_flags.given_options([method])
    trainer = Trainer(trial_options, onset_options, method, method_options(method, options))
    record = record or _beside(output)
    check_outputs([output, record], [folder, table, method_flags.prior, *files_among(options)])
    check_new_recording(record)
    announce_console(outputs.web, None)

    with lsl_scope(network):
        presenter = None
        if not no_play:
            items = playlist(stimuli or [], folder, table)
            _check_known([talker.name for item in items for talker in item.talkers], list(speech))
            markers = streams.markers or USUAL_MARKERS
            streams = replace(streams, markers=markers)
            presenter = Presenter(items, markers, play_options, onset_options.onset)
        capture = Capture(record, streams, limit_options.duration)
    capture.settings = describe_run(DecodingOptions(**asdict(onset_options)), speech, record)
    calibration = Calibration(capture, presenter, trainer, target)
    start = _start_event(capture, presenter, method, target, limit_options.duration)
    with closing(calibration.spool):
        for remark in presenter.remarks() if presenter else ():
            say(remark)
        say(f'Recording to "{record}". Ctrl-C ends it, and trains on what there is.')
        try:
            _record(calibration, capture, start, outputs.web)
            _train(calibration, trainer, output)
        except BaseException:
            if record.exists():
                tell(
                    f'The recording is safe in "{record}". To train on it, give it to `rtdecode '
                    "train` with the same study or options."
                )
            raise


def _beside(model: Path) -> Path:
    from rtdecode.support.writing import free_numbered_path

    path = model.parent / f"{model.stem}.xdf"
    return free_numbered_path(path) if os.path.lexists(path) else path


def _check_known(played: list[str], known: list[str]) -> None:
    for name in played:
        if name not in known:
            raise InputError(f'"{name}" is not among the speech, so it could not be trained on.')


def _start_event(
    capture: "Capture",
    presenter: "Presenter | None",
    method: str,
    target: float | None,
    duration: float | None,
) -> "Event":
    from rtdecode.decoding.events import Event
    from rtdecode.stream.packets import BRAIN

    ends = filter(None, [duration, None if presenter is None else presenter.seconds])
    return Event(
        "start",
        mode="calibrate",
        source=capture.source.feeds[BRAIN].layout.name,
        method=method,
        delay=0.0,
        window=0.0,
        candidates=0,
        target=target,
        planned=min(ends, default=None),
    )


def _record(
    calibration: "Calibration", capture: "Capture", start: "Event", web: str | int | None
) -> None:
    from rtdecode.console.board import Board
    from rtdecode.console.terminal import readout
    from rtdecode.live.session import note_event

    with ExitStack() as stack:
        board = Board()
        if web is not None:
            from rtdecode.console.web import serving

            served = serving(web, None, None, lambda text: capture.tell(note_event(text)))
            board = stack.enter_context(served)
        board(start)
        lines = stack.enter_context(readout(board, sys.stdout))

        def show(event: "AnyEvent") -> None:
            board(event)
            lines(event)

        stack.enter_context(stopped_by_signals(calibration.stop))
        calibration.run(show)


def _train(calibration: "Calibration", trainer: "Trainer", output: Path) -> None:
    from rtdecode.cli.overwriting import keeping_earlier
    from rtdecode.models.summary import model_lines

    trials = trainer.trials(calibration.spool.so_far().open())
    say("\n".join([*trials.account.lines(), ""]))
    model = trainer.final_model(trials, calibration.stopped_at)
    with keeping_earlier(output):
        model.save(output)
    say("\n".join(model_lines(model)))
    if calibration.stopped_at is not None:
        say(
            "Note      It was stopped early, so the quality is from speech that no look had seen.\n"
            "          The model is trained on everything."
        )
    say(f'Saved to "{output}".')
