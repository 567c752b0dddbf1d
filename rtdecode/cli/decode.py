"""rtdecode decode"""

from typing import Annotated

from typer import Option

from rtdecode.cli.options import (
    Candidates,
    Given,
    Jsonl,
    ModelPath,
    Only,
    RecordingPath,
    SaveAdapted,
)
from rtdecode.files.options import FileOptions
from rtdecode.live.options import DecodingOptions, OutputOptions
from rtdecode.support.options import check_positive


def decode(
    *,
    model: ModelPath,
    recording: RecordingPath,
    candidates: Candidates = None,
    jsonl: Jsonl = None,
    options: DecodingOptions,
    save_adapted: SaveAdapted = None,
    file_options: FileOptions,
    speed: Annotated[
        float | None, Option(metavar="X", help="Go at this multiple of real time, not at once.")
    ] = None,
    outputs: Annotated[OutputOptions, Only("web")],
    given: Given,
) -> None:
    """Decode a recording, just as it would have been decoded live.

    One that `run` made keeps its candidates and options, which apply unless others are given.
    """
    from rtdecode.cli.overwriting import check_outputs, keeping_earlier
    from rtdecode.cli.watching import announce_console, watch_recording
    from rtdecode.models.file import load_model

    tables = [file_options.events, options.stimulus_table]
    check_outputs([jsonl, save_adapted], [model, recording, *tables, candidates])
    if speed is not None:
        check_positive("The speed", speed)
    elif outputs.web is not None:
        speed = 1.0
    loaded = load_model(model)
    read = file_options.read(recording)
    announce_console(outputs.web, jsonl)
    chosen = {name: value for name, value in vars(options).items() if name in given}
    adapted = watch_recording(loaded, read, candidates, chosen, jsonl, speed, outputs.web)
    if save_adapted is not None:
        with keeping_earlier(save_adapted):
            adapted.save(save_adapted)
