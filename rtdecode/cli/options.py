"""Arguments that several commands share, and flags that come from declared options."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

from typer import Argument, Context, Option

from rtdecode.cli.study import displaced_by, study_values
from rtdecode.support.errors import InputError
from rtdecode.support.options import Declaration, Options, declarations

_RECORDING = "Anything that MNE reads, XDF, CND or NumPy."
_STUDY = "A study file, whose keys stand in for flags; see `rtdecode init`."

ModelPath = Annotated[Path, Argument(metavar="MODEL", help="A model file from `rtdecode train`.")]
RecordingPath = Annotated[Path, Argument(metavar="RECORDING", help=_RECORDING)]
Recordings = Annotated[list[Path], Argument(metavar="RECORDING...", help=_RECORDING)]
Candidates = Annotated[
    Path | None,
    Option(
        metavar="DIR",
        help="A folder of audio files or .npy envelopes. Without it, each audio channel is a "
        "live talker.",
    ),
]
Jsonl = Annotated[
    str | None,
    Option(metavar="PATH", help='Write every event as JSON Lines; "-" is standard output.'),
]
SaveAdapted = Annotated[
    Path | None, Option(metavar="MODEL", help="Save the adapted model at the end.")
]
OutputDevice = Annotated[
    str | None,
    Option("--device", metavar="DEVICE", help="The output's number, or part of its name."),
]
Network = Annotated[bool, Option("--network", help="Let LSL look beyond this machine.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]


class Only:
    """Give a command just some of a set of options: `Annotated[DecodingOptions, Only("hop")]`."""

    def __init__(self, *names: str) -> None:
        self.names = names


class Given(frozenset[str]):
    """A command that asks for this gets the names of what its flags or its study have set."""


def with_declared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Return a command for Typer, in which each parameter that is a set of options is its flags.

    It also gets --study, whose keys stand in for the flags that are not given.
    """
    parameters = []
    groups: dict[str, tuple[type[Options], list[Declaration]]] = {}
    wants_given = []
    for parameter in inspect.signature(command).parameters.values():
        group = _group_of(parameter.annotation)
        if parameter.annotation is Given:
            wants_given.append(parameter.name)
        elif group is None:
            parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))
        else:
            groups[parameter.name] = group
            parameters += map(_flag, group[1])
    defaults = {parameter.name: parameter.default for parameter in parameters}
    contexts: list[Context] = []

    def read_study(context: Context, path: Path | None) -> None:
        contexts.append(context)
        if path is not None:
            context.default_map = study_values(path, command.__name__)

    @functools.wraps(command)
    def call(study: Path | None, **values: Any) -> None:
        context = contexts.pop()
        of_study = dict(context.default_map or {})
        flagged = {name for name in values if _is_flagged(context, name)}
        for name in displaced_by(flagged) & of_study.keys() - flagged:
            values[name] = defaults[name]
            del of_study[name]
        for name, (options_type, declared) in groups.items():
            own = {option.name: values.pop(option.name) for option in declared}
            if "usual_streams" in options_type.names():
                own["usual_streams"] = of_study.get("usual_streams")
            values[name] = options_type(**own)
        command(**values, **dict.fromkeys(wants_given, Given(flagged | of_study.keys())))

    flag = Option(metavar="FILE", help=_STUDY, callback=read_study, is_eager=True)
    annotation = Annotated[Path | None, flag]
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters.append(inspect.Parameter("study", keyword, default=None, annotation=annotation))
    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return call


def _is_flagged(context: Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name == "COMMANDLINE"


def parse_numbers(flag: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f'{flag} takes numbers with commas between them, not "{text}".') from None


def _group_of(annotation: Any) -> tuple[type[Options], list[Declaration]] | None:
    """Return the class of options that an annotation names, with those of them that are flags."""
    only = None
    if get_origin(annotation) is Annotated:
        annotation, only = get_args(annotation)
    if not (inspect.isclass(annotation) and issubclass(annotation, Options)):
        return None
    declared = [option for option in declarations(annotation) if option.flag is not None]
    return annotation, [option for option in declared if only is None or option.name in only.names]


def _flag(option: Declaration) -> inspect.Parameter:
    flag_type = option.kind.flag_type
    default = inspect.Parameter.empty if option.is_required else option.default
    if default in (None, ()):
        flag_type = flag_type | None
        default = None
    settings = Option(option.flag, metavar=option.metavar, help=option.meaning)
    return inspect.Parameter(
        option.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=default,
        annotation=Annotated[flag_type, settings],
    )
