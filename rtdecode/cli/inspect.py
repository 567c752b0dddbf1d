"""rtdecode inspect"""

from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rtdecode.cli.options import Json, Only
from rtdecode.cli.output import say, tell
from rtdecode.files.options import FileOptions
from rtdecode.support.errors import InputError

if TYPE_CHECKING:
    from rtdecode.models.model import Model


def inspect(
    *,
    file: Annotated[Path, Argument(metavar="FILE", help="A model or a recording.")],
    picture: Annotated[
        Path | None, Argument(metavar="[PICTURE]", help="Where --plot draws: a .png, .svg or .pdf.")
    ] = None,
    plot: Annotated[
        bool, Option("--plot", help="Draw a model's response and scalp maps, by default beside it.")
    ] = False,
    json: Json = False,
    file_options: Annotated[FileOptions, Only("events", "stream", "audio_stream", "sfreq")],
) -> None:
    """Describe a model or a recording."""
    from rtdecode.cli.recording_summary import RecordingSummary
    from rtdecode.models.file import is_model_file, load_model
    from rtdecode.models.summary import model_json, model_lines

    if (picture and not plot) or (plot and not is_model_file(file)):
        raise InputError("To draw a model, run: rtdecode inspect MODEL --plot [PICTURE]")
    if is_model_file(file):
        model = load_model(file)
        if plot:
            tell(f'Drew "{_draw(model, file, picture)}".')
        fields = model_json(model)
        lines = list(model_lines(model))
    else:
        summary = RecordingSummary(file_options.read(file))
        fields = summary.to_dict()
        lines = summary.lines()
    if json:
        print(dumps(fields, default=str))
    else:
        say("\n".join(lines))


def _draw(model: "Model", file: Path, picture: Path | None) -> Path:
    from rtdecode.cli.overwriting import save_picture
    from rtdecode.plots import response
    from rtdecode.support.writing import free_numbered_path

    if picture is None:
        picture = file.with_suffix(".png")
        if picture.exists():
            picture = free_numbered_path(picture)
    save_picture(lambda: response(model), picture, inputs=[file])
    return picture
