"""rtdecode record"""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

from rtdecode.cli.output import outliving_the_terminal, stopped_by_signals
from rtdecode.options.commands import RecordFlags
from rtdecode.options.running import OutputOptions
from rtdecode.support.display import say
from rtdecode.support.errors import InputError


def record(
    *,
    file: Annotated[Path | None, Argument(metavar="FILE.xdf", help="The new file.")] = None,
    flags: RecordFlags,
) -> None:
    """Record streams to an XDF file, without decoding."""
    from rtdecode.cli.watching import lsl_scope
    from rtdecode.lab.console.terminal import EventPrinter
    from rtdecode.live.capture import Capture

    path = file or flags.output
    if path is None or (file and flags.output):
        raise InputError(
            "Name one file to record to, as in: rtdecode record take1.xdf --stream EEG"
        )
    with lsl_scope(flags.network):
        capture = Capture(flags.streams, OutputOptions(record=path), flags.decoding.duration)
    with outliving_the_terminal(), stopped_by_signals(capture.stop):
        capture.add_consumer(EventPrinter(sys.stdout, markers=True), "The terminal")
        say(f'Recording to "{path}". Ctrl-C ends it.')
        try:
            capture.run()
        finally:
            if capture.ending is not None:
                say("\n".join(capture.ending.event().lines))
        say(f'Recorded {capture.seconds:.1f} s and {capture.n_markers} markers to "{path}".')
