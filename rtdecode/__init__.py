"""Tell, live, which speech a person is hearing from their MEG or EEG."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rtdecode.decoding.decision import Decision
    from rtdecode.decoding.decoder import Decoder
    from rtdecode.decoding.events import Event
    from rtdecode.decoding.searcher import Searcher
    from rtdecode.decoding.table import decision_table
    from rtdecode.evaluation.estimator import Estimator, SpeechKFold
    from rtdecode.evaluation.evaluate import evaluate
    from rtdecode.evaluation.results import Evaluation
    from rtdecode.files.as_raw import read_raw
    from rtdecode.files.trials import read_trials
    from rtdecode.importing.decoder import import_decoder
    from rtdecode.importing.mtrf import import_mtrf
    from rtdecode.live.offline import decode
    from rtdecode.live.online import Live
    from rtdecode.models.channel_fits import channel_fits
    from rtdecode.models.file import load_model
    from rtdecode.models.model import Model
    from rtdecode.models.train import train
    from rtdecode.models.trial import Trial
    from rtdecode.rig.calibrate import calibrate
    from rtdecode.speech.own import Features
    from rtdecode.support.errors import InputError

__version__ = "0.2.0"
__all__ = [
    "Decision",
    "Decoder",
    "Estimator",
    "Evaluation",
    "Event",
    "Features",
    "InputError",
    "Live",
    "Model",
    "Searcher",
    "SpeechKFold",
    "Trial",
    "calibrate",
    "channel_fits",
    "decision_table",
    "decode",
    "evaluate",
    "import_decoder",
    "import_mtrf",
    "load_model",
    "read_raw",
    "read_trials",
    "train",
]

# Imported on first use, so that the command line answers --help without loading numba.
_HOMES = {
    "Decision": "decoding.decision",
    "Decoder": "decoding.decoder",
    "Estimator": "evaluation.estimator",
    "Evaluation": "evaluation.results",
    "Event": "decoding.events",
    "Features": "speech.own",
    "InputError": "support.errors",
    "Live": "live.online",
    "Model": "models.model",
    "Searcher": "decoding.searcher",
    "SpeechKFold": "evaluation.estimator",
    "Trial": "models.trial",
    "calibrate": "rig.calibrate",
    "channel_fits": "models.channel_fits",
    "decision_table": "decoding.table",
    "decode": "live.offline",
    "evaluate": "evaluation.evaluate",
    "import_decoder": "importing.decoder",
    "import_mtrf": "importing.mtrf",
    "load_model": "models.file",
    "read_raw": "files.as_raw",
    "read_trials": "files.trials",
    "train": "models.train",
}


def __getattr__(name: str) -> Any:
    if name in ("group", "plots", "reconstruction"):
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
