"""Arguments that several commands share, and flags that come from declared options."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from rtdecode.options.commands import COMMANDS
from rtdecode.options.study import displaced_by, study_values
from rtdecode.support.options import Declaration, declarations

KEYWORD = inspect.Parameter.KEYWORD_ONLY
_RECORDING = "Anything that MNE reads, XDF, CND or NumPy."
_STUDY = "A study file, whose keys stand in for flags; see `rtdecode init`."

ModelPath = Annotated[Path, Argument(metavar="MODEL", help="A model file from `rtdecode train`.")]
ModelArgument = Annotated[
    str,
    Argument(metavar="MODEL", help='A model file, or "auto" to learn the listener as it goes.'),
]
RecordingPath = Annotated[Path, Argument(metavar="RECORDING", help=_RECORDING)]
Recordings = Annotated[
    list[Path], Argument(metavar="RECORDING...", help=f"{_RECORDING} Or one BIDS folder.")
]


class Given(frozenset[str]):
    """The names of the options that flags or the study have set, for a parameter `given`."""


def with_declared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command for Typer, expanding its `flags` parameter into the flags declared for it.

    The command also gets --study, whose keys stand in for the flags that are not given.
    """
    flags_type = COMMANDS[command.__name__]
    taken = inspect.signature(command).parameters
    arguments = [parameter for name, parameter in taken.items() if name not in ("flags", "given")]
    flags = [_flag(option) for option in declarations(flags_type) if option.flag is not None]

    def read_study(context: Context, path: Path | None) -> None:
        if path is not None:
            context.default_map = study_values(path, command.__name__)

    @functools.wraps(command)
    def call(context: Context, study: Path | None, **values: Any) -> None:
        of_study = dict(context.default_map or {})
        flagged = {name for name in values if _is_flagged(context, name)}
        displaced = displaced_by(flagged) - flagged
        values = {
            name: value for name, value in (of_study | values).items() if name not in displaced
        }
        values["flags"] = flags_type.among(values)
        values["given"] = Given(flagged | (of_study.keys() - displaced))
        command(**{name: values[name] for name in taken})

    study = Option(metavar="FILE", help=_STUDY, callback=read_study, is_eager=True)
    parameters = [
        *(argument.replace(kind=KEYWORD) for argument in arguments),
        *flags,
        inspect.Parameter("study", KEYWORD, default=None, annotation=Annotated[Path | None, study]),
        inspect.Parameter("context", KEYWORD, annotation=Context),
    ]
    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return call


def _is_flagged(context: Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name == "COMMANDLINE"


def _flag(option: Declaration) -> inspect.Parameter:
    flag_type = option.kind.flag_type
    default = inspect.Parameter.empty if option.is_required else option.default
    if default in (None, ()):
        flag_type = flag_type | None
        default = None
    elif flag_type is str and isinstance(default, tuple):
        default = option.default_text
    settings = Option(*str(option.flag).split(), metavar=option.metavar, help=option.meaning)
    return inspect.Parameter(
        option.name, KEYWORD, default=default, annotation=Annotated[flag_type, settings]
    )
