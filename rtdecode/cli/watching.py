"""Running a decoder under a command: its log, its readout and its last lines."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from rtdecode.cli.output import outliving_the_terminal, stopped_by_signals
from rtdecode.console.board import Board
from rtdecode.console.terminal import EventPrinter, readout
from rtdecode.decoding.events import AnyEvent, EventCallback
from rtdecode.live.log import Log
from rtdecode.support.errors import InputError
from rtdecode.support.terminal import say

if TYPE_CHECKING:
    from rtdecode.files.recording import Recording
    from rtdecode.live.loop import RunLoop
    from rtdecode.models.auto import ModelOrAuto
    from rtdecode.models.model import Model


def screen_for(jsonl: str | None) -> TextIO:
    """Return where people's text goes, which is standard error if the log has standard output."""
    return sys.stderr if jsonl == "-" else sys.stdout


def check_console(web: str | int | None) -> None:
    """Refuse a wrong address before any waiting."""
    if web is not None:
        from rtdecode.console.web import web_address

        web_address(web)


@contextmanager
def lsl_scope(network: bool) -> Iterator[None]:
    """Configure LSL, and say where it looked if a stream is not found."""
    from rtdecode.stream.config import configure
    from rtdecode.stream.discovery import NotFoundError

    scope = configure(network)
    try:
        yield
    except NotFoundError as error:
        raise InputError(f"{error}\n{scope}") from None


@contextmanager
def shown(run: "RunLoop", served: Board | None, screen: TextIO) -> Iterator[Board]:
    """Show a run that is yet to start, and yield its board: that of its page, if it has one."""
    board = served or Board()
    if served is None:
        run.add_consumer(board, "The console", wants_status=True)
    with readout(board, screen) as lines:
        run.add_consumer(lines, "The terminal")
        yield board


def watch_live(live: "RunLoop", jsonl: str | None) -> Board:
    """Run until the end or Ctrl-C, and return what the console knew then."""
    with ExitStack() as stack:
        stack.enter_context(outliving_the_terminal(prints_data=jsonl == "-"))
        stack.enter_context(stopped_by_signals(live.stop))
        screen = screen_for(jsonl)
        if jsonl is not None:
            log = stack.enter_context(closing(Log(jsonl)))
            live.add_consumer(log, "The log", is_kept=jsonl != "-")
            live.keeps_notes = True
        served = stack.enter_context(live.serve_console())
        if served is not None:
            say(f"The console is at {served.address}", screen)
        with shown(live, served, screen) as board:
            stack.callback(_sum_up, board, screen)  # whatever ends the run
            live.run()
    return board


def watch_recording(
    model: "ModelOrAuto",
    recording: "Recording",
    candidates: Path | None,
    options: Mapping[str, Any],
    jsonl: str | None,
    speed: float | None,
    web: str | int | None,
) -> "Model":
    """Decode a recording with the `options` that are given. Return the model as it ends up."""
    from rtdecode.live.offline import FileRun, session_for

    sinks: list[EventCallback] = []

    def emit(event: AnyEvent) -> None:
        for sink in sinks:
            sink(event)

    session = session_for(model, recording, candidates, options, emit)
    file_run = FileRun(session, recording, speed)
    screen = screen_for(jsonl)
    with ExitStack() as stack:
        if web is None:
            board = Board()
        else:
            from rtdecode.console.web import serving

            note = None if jsonl is None else file_run.note
            board = stack.enter_context(
                serving(web, session.model, session.montage.positions, note)
            )
            say(f"The console is at {board.address}", screen)
        sinks.append(board)
        if jsonl is not None:
            sinks.append(stack.enter_context(closing(Log(jsonl))))
        if speed is None:
            sinks.append(EventPrinter(screen, decisions=jsonl is None))
        else:
            sinks.append(stack.enter_context(readout(board, screen)))
        with stopped_by_signals(file_run.stop):
            file_run.run(on_status=None if speed is None else board)
    _sum_up(board, screen)
    return session.engine.model


def _sum_up(board: Board, screen: TextIO) -> None:
    if board.account:
        say("\n".join(board.account), screen)
    if board.switching:
        say(board.switching, screen)
    if board.n_known:
        accuracy = board.n_right / board.n_known
        chance = board.snapshot()["chance"]
        say(
            f"{board.n_right} of {board.n_known} trials right: accuracy {accuracy:.0%}, chance "
            f"{chance:.0%}. Identified early: {board.n_identified}, {board.n_wrongly_identified} "
            "of them wrongly.",
            screen,
        )
