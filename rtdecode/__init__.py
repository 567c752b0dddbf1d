"""Tell, live, which speech a person is hearing from their MEG or EEG."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rtdecode.decoder import Decoder
    from rtdecode.errors import InputError
    from rtdecode.events import Decision, Event
    from rtdecode.models.file import load_model
    from rtdecode.models.model import Model
    from rtdecode.models.train import train
    from rtdecode.models.trial import Trial

__version__ = "0.1.0"
__all__ = ["Decision", "Decoder", "Event", "InputError", "Model", "Trial", "load_model", "train"]

# Imported on first use, so that the command line answers --help without loading numba.
_HOMES = {
    "Decision": "events",
    "Decoder": "decoder",
    "Event": "events",
    "InputError": "errors",
    "Model": "models.model",
    "Trial": "models.trial",
    "load_model": "models.file",
    "train": "models.train",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
