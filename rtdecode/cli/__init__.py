"""The command line. Each command imports what it needs only when it runs, so --help is quick."""

import logging
import signal
import sys
import warnings
from importlib import import_module
from typing import Annotated

import typer

from rtdecode import __version__
from rtdecode.cli.help import CommandsByPurpose, FlagsByTopic
from rtdecode.cli.options import with_declared_flags
from rtdecode.cli.output import WarningLines
from rtdecode.options.commands import COMMANDS, NEW_NAMES
from rtdecode.support.display import inform
from rtdecode.support.errors import InputError

app = typer.Typer(
    cls=CommandsByPurpose,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _name in COMMANDS:
    _command = getattr(import_module(f"{__name__}.{_name}"), _name)
    _call = with_declared_flags(_command)
    app.command(_name, cls=FlagsByTopic, hidden=_name in NEW_NAMES)(_call)
    if _name in NEW_NAMES:
        app.command(NEW_NAMES[_name], cls=FlagsByTopic)(_call)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"rtdecode {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Decode, live, which speech a person is hearing from their MEG or EEG.

    Start with `rtdecode demo`. Each command explains itself, as in `rtdecode train --help`.
    """


def main() -> None:
    """Run the command line. An `InputError` is one message and exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    warnings.showwarning = WarningLines()
    logging.getLogger("distributed.client").disabled = True  # its tracebacks repeat our message
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # as Ctrl-C, which ends workers too
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, signal.default_int_handler)
    try:
        app(prog_name="rtdecode")
    except InputError as error:
        inform(f"Error: {error}")
        sys.exit(2)
