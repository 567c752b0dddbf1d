"""rtdecode check"""

import textwrap
from collections.abc import Iterator
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from rtdecode.align.options import OnsetOptions
from rtdecode.cli.options import Json, Network, Only
from rtdecode.cli.output import say, tell
from rtdecode.files.options import TrialOptions
from rtdecode.live.options import DecodingOptions, StreamOptions

if TYPE_CHECKING:
    from rtdecode.rig.findings import Finding

NOT_READY = 1  # the exit status
WIDTH = 80
LABEL_WIDTH = 10
OF_DECODING = (*OnsetOptions.names(), "drop_missing", "by_position", "duration")


def check(
    *,
    model_file: Annotated[
        Path | None, Argument(metavar="[MODEL]", help="A model to test the signal against.")
    ] = None,
    model: Annotated[
        Path | None, Option("--model", metavar="MODEL", help="The same, as an option.")
    ] = None,
    streams: Annotated[
        StreamOptions, Only("stream", "markers", "audio_stream", "audio_device", "wait")
    ],
    trial_options: Annotated[TrialOptions, Only("speech")],
    options: Annotated[DecodingOptions, Only(*OF_DECODING)],
    json: Json = False,
    network: Network = False,
) -> None:
    """Test the rig before the participant is kept waiting. Exit status 0 means ready.

    It listens for 15 s, or 30 s if there are markers. Play some stimuli meanwhile to test those.
    """
    from rtdecode.models.file import load_model
    from rtdecode.rig.check import RigCheck
    from rtdecode.rig.findings import State
    from rtdecode.stream.config import configure

    path = model_file or model
    loaded = None if path is None else load_model(path)
    rig = RigCheck(streams, options, trial_options.speech, loaded, configure(network))
    findings = rig.run(lambda seconds: tell(f"Listening for {seconds:g} s..."))

    failed = dict.fromkeys(own.part for own in findings if own.state == State.BAD)
    untested = dict.fromkeys(own.part for own in findings if own.state == State.UNTESTED)
    untested.pop("Streams", None)  # the part that such a stream serves is named too
    if json:
        print(dumps({"ready": not failed, "findings": [own._asdict() for own in findings]}))
    else:
        say("\n".join(line for finding in findings for line in _lines(finding)))
        verdict = f"Not ready: {', '.join(failed).lower()}." if failed else "Ready."
        remark = f" Untested: {', '.join(untested).lower()}." if untested else ""
        say(f"\n{verdict}{remark}")
    if failed:
        raise Exit(NOT_READY)


def _lines(finding: "Finding") -> Iterator[str]:
    state = finding.state.upper() if finding.state == "failed" else finding.state
    label = f"{state:<{LABEL_WIDTH}}{finding.part:<{LABEL_WIDTH}}"
    indent = " " * len(label)
    for first, text in ((label, finding.text), (indent, finding.remedy)):
        yield from textwrap.wrap(
            text,
            WIDTH,
            initial_indent=first,
            subsequent_indent=indent,
            break_long_words=False,
            break_on_hyphens=False,
        )
