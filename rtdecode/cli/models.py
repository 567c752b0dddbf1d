"""The model that `run` and `decode` start with, and the one that they end with."""

from pathlib import Path

from rtdecode.files.overwriting import keeping_earlier
from rtdecode.models.auto import AUTO, ModelOrAuto, is_blank, model_or_auto
from rtdecode.models.model import Model, load_model
from rtdecode.options.running import AutoOptions
from rtdecode.support.terminal import tell


def first_model(argument: str, options: AutoOptions) -> ModelOrAuto:
    """Return what the argument names. A file that is called auto is written ./auto."""
    return model_or_auto(AUTO if argument == AUTO else load_model(argument), "", vars(options))


def save_last_model(model: Model, path: Path | None) -> None:
    if path is None:
        return
    if is_blank(model):
        tell(f'Warning: nothing was learnt, so no model was saved as "{path}".')
        return
    with keeping_earlier(path):
        model.save(path)
