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
    file: Annotated[Path, Argument(metavar="FILE", help="A model or a recording.")],
    picture: Annotated[
        Path | None, Argument(metavar="[PICTURE]", help="Where --plot draws: a .png, .svg or .pdf.")
    ] = None,
    flags: InspectFlags,
) -> None:
    """Describe a model or a recording."""
    from rtdecode.cli.recording_summary import RecordingSummary
    from rtdecode.io.reading import read_recording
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
        summary = RecordingSummary(read_recording(file, flags.files))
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
