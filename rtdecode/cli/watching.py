"""Running a decoder under a command: its model, its log, its readout and its last lines."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from rtdecode.cli.output import outliving_the_terminal, stopped_by_signals
from rtdecode.decoding.events import EventCallback, ignore
from rtdecode.decoding.self_training import SelfTrainer
from rtdecode.io.overwriting import keeping_earlier
from rtdecode.lab.console.banner import result_lines, trouble_lines
from rtdecode.lab.console.board import Board
from rtdecode.lab.console.terminal import EventPrinter, readout
from rtdecode.live.sinks import Log
from rtdecode.models.model import load_model
from rtdecode.models.provenance import trained_now
from rtdecode.support.display import inform, say
from rtdecode.support.errors import InputError
from rtdecode.training.auto import AUTO, ModelOrAuto, is_blank, model_or_auto

if TYPE_CHECKING:
    from rtdecode.live.loop import RunLoop
    from rtdecode.live.session import Session
    from rtdecode.options.commands import DecodeFlags, RunFlags


def first_model(argument: str, flags: "DecodeFlags | RunFlags") -> ModelOrAuto:
    """Return the model that a run starts with, from a file or from "auto".

    A file that is called auto is written ./auto.
    """
    values = vars(flags.auto) | {"exclude": flags.decoding.exclude}
    return model_or_auto(AUTO if argument == AUTO else load_model(argument), "", values)


def save_last_model(session: "Session", path: Path | None, recording: Path | None) -> None:
    """Save what a run has learnt, if a path is given. Warn if `auto` was never sure of it."""
    if path is None:
        return
    model = session.engine.model
    learner = session.engine.learner
    if isinstance(learner, SelfTrainer):
        model = learner.learnt or model
        if is_blank(model):
            inform(f'Warning: nothing was learnt, so no model was saved as "{path}".')
            return
        if not learner.was_sure:
            inform(f'Warning: auto was never sure of the model that is saved as "{path}".')
    if model is not session.model:
        model = trained_now(model, [recording])
    with keeping_earlier(path):
        model.save(path)


def screen_for(jsonl: str | None) -> TextIO:
    """Return the stream for messages: standard output, or standard error if the log is there."""
    return sys.stderr if jsonl == "-" else sys.stdout


def check_console(web: str | int | None) -> None:
    """Refuse a wrong address for the web console, before any waiting."""
    if web is not None:
        from rtdecode.lab.console.web import web_address

        web_address(web)


@contextmanager
def lsl_scope(network: bool) -> Iterator[None]:
    """Configure LSL, and say where it looked if a stream is not found."""
    from rtdecode.stream.config import configure
    from rtdecode.stream.lsl import NotFoundError

    scope = configure(network)
    try:
        yield
    except NotFoundError as error:
        raise InputError(f"{error}\n{scope}") from None


@contextmanager
def shown(
    run: "RunLoop", served: Board | None, screen: TextIO, lines: EventCallback | None = None
) -> Iterator[Board]:
    """Attach the terminal's readout to a run that is yet to start, and yield the run's board.

    That is `served`, the web page's board, if there is one. Any `lines` take the place of the
    terminal's usual readout.
    """
    board = served or Board()
    if served is None:
        run.add_consumer(board, "The console", wants_status=True)
    with readout(board, screen) if lines is None else nullcontext(lines) as terminal:
        run.add_consumer(terminal, "The terminal")
        yield board


def watch(
    run: "RunLoop",
    jsonl: str | None,
    is_paced: bool = True,
    is_quiet: bool = False,
    at_end: Callable[[], object] | None = None,
) -> Board:
    """Run until the end or Ctrl-C, and return the console's board as it was then.

    A run that is not paced goes too fast for a screen, and gets plain lines. One that
    `is_quiet` gets only its last lines. `at_end` is called however the run ends, and even a closed
    window waits for it.
    """
    from rtdecode.lab.console.web import console_of

    with ExitStack() as stack:
        if run.source.is_live:
            stack.enter_context(outliving_the_terminal(prints_data=jsonl == "-"))
        stack.enter_context(stopped_by_signals(run.stop))
        if at_end is not None:
            stack.callback(at_end)
        screen = screen_for(jsonl)
        if jsonl is not None:
            log = stack.enter_context(closing(Log(jsonl)))
            run.add_consumer(log, "The log", is_kept=jsonl != "-")
            run.keeps_notes = True
        served = stack.enter_context(console_of(run))
        if served is not None:
            say(f"The console is at {served.address}", screen)
        lines: EventCallback | None = None
        if not is_paced:
            lines = ignore if is_quiet else EventPrinter(screen, decisions=jsonl is None)
        with shown(run, served, screen, lines) as board:
            stack.callback(_sum_up, board, screen)  # whatever ends the run
            run.run()
    return board


def _sum_up(board: Board, screen: TextIO) -> None:
    state = board.snapshot()
    for line in [*state.input_summary, *trouble_lines(state), *result_lines(state)]:
        say(line, screen)
