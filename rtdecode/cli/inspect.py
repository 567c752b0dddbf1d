"""rtdecode inspect"""

from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from rtdecode.options.commands import InspectFlags
from rtdecode.support.display import inform, say
from rtdecode.support.errors import InputError

if TYPE_CHECKING:
    from rtdecode.models.model import Model


def inspect(
    *,
    file: Annotated[Path, Argument(metavar="FILE", help="A model, a recording or a BIDS folder.")],
    picture: Annotated[
        Path | None, Argument(metavar="[PICTURE]", help="Where --plot draws: a .png, .svg or .pdf.")
    ] = None,
    flags: InspectFlags,
) -> None:
    """Describe a model, a recording or a BIDS data set.

    With the speech, and the flags that `train` would get, it shows which speech each recording's
    trials would be paired with.
    """
    from rtdecode.cli.data_set_summary import DataSetSummary
    from rtdecode.cli.recording_summary import RecordingSummary
    from rtdecode.cli.training_data import TrialReader
    from rtdecode.io.bids import is_bids_root
    from rtdecode.io.event_tables import bids_root_of
    from rtdecode.models.file import is_model_file
    from rtdecode.models.model import load_model
    from rtdecode.models.summary import model_json, model_lines, training_lines

    if (picture and not flags.plot) or (flags.plot and not is_model_file(file)):
        raise InputError("To draw a model, run: rtdecode inspect MODEL --plot [PICTURE]")
    if is_model_file(file):
        model = load_model(file)
        if flags.plot:
            inform(f'Drew "{_draw(model, file, picture)}".')
        fields = model_json(model)
        lines = [*model_lines(model), *training_lines(model)]
    else:
        reader = TrialReader.of(flags, [file if is_bids_root(file) else bids_root_of(file) or file])
        summary: DataSetSummary | RecordingSummary
        if is_bids_root(file):
            summary = DataSetSummary(file, reader, flags.bids)
        else:
            summary = RecordingSummary(file, reader)
        fields = summary.to_dict()
        lines = summary.lines()
    if flags.json:
        print(dumps(fields, default=str))
    else:
        say("\n".join(lines))


def _draw(model: "Model", file: Path, picture: Path | None) -> Path:
    from rtdecode.io.overwriting import save_picture
    from rtdecode.plots import response
    from rtdecode.support.writing import free_numbered_path

    if picture is None:
        picture = file.with_suffix(".png")
        if picture.exists():
            picture = free_numbered_path(picture)
    save_picture(lambda: response(model), picture, inputs=[file])
    return picture
