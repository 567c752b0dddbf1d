"""A study file, for the functions that take one."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from rtdecode.support.options import Options

Study: TypeAlias = str | os.PathLike[str]
_OptionsT = TypeVar("_OptionsT", bound=Options)


def with_study(study: Study | None, command: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `given` arguments, and beside them what the study has for a command."""
    if study is None:
        return dict(given)
    from rtdecode.cli.study import displaced_by, study_values  # its keys are the commands' flags

    values = study_values(Path(study), command)
    displaced = displaced_by(given)
    return {name: value for name, value in values.items() if name not in displaced} | dict(given)


def not_none(**arguments: Any) -> dict[str, Any]:
    """Return those of a function's arguments that the caller gave."""
    return {name: value for name, value in arguments.items() if value is not None}


def picked(values: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name in names}


def options_from(options_type: type[_OptionsT], values: Mapping[str, Any]) -> _OptionsT:
    """Return the options that those of the `values` give which belong to them."""
    return options_type(**picked(values, options_type.names()))
