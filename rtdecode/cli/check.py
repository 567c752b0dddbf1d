"""rtdecode check"""

from collections.abc import Iterator
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit

from rtdecode.options.commands import CheckFlags
from rtdecode.support.display import inform, say, wrapped

if TYPE_CHECKING:
    from rtdecode.lab.findings import Finding

NOT_READY = 1  # the exit status
LABEL_WIDTH = 10


def check(
    *,
    model_file: Annotated[
        Path | None, Argument(metavar="[MODEL]", help="A model to test the signal against.")
    ] = None,
    flags: CheckFlags,
) -> None:
    """Test the streams and channels before a participant comes.

    It listens for 15 s, or 30 s if there are markers. Play some stimuli meanwhile to test those.
    """
    from rtdecode.lab.findings import State
    from rtdecode.lab.rig_check import RigCheck
    from rtdecode.models.model import load_model
    from rtdecode.stream.config import configure

    path = model_file or flags.model
    loaded = None if path is None else load_model(path)
    scope = configure(flags.network)
    rig = RigCheck(flags.streams, flags.decoding, flags.trials.speech, loaded, scope)
    findings = rig.run(lambda seconds: inform(f"Listening for {seconds:g} s..."))

    failed = dict.fromkeys(finding.part for finding in findings if finding.state == State.BAD)
    untested = dict.fromkeys(
        finding.part for finding in findings if finding.state == State.UNTESTED
    )
    untested.pop("Streams", None)  # the part that such a stream serves is named too
    if flags.json:
        print(dumps({"ready": not failed, "findings": [finding._asdict() for finding in findings]}))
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
    yield wrapped(label + finding.text, indent=len(label))
    if finding.remedy:
        yield wrapped(" " * len(label) + finding.remedy, indent=len(label))
