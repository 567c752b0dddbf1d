"""The flags with which `train` and `evaluate` set a method's options."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtdecode.support.errors import InputError
from rtdecode.support.options import (
    File,
    Flag,
    Integer,
    Names,
    Options,
    Text,
    declarations,
    option,
    plain_value,
)
from rtdecode.training.registry import METHODS, method_class

METHOD_HELP = f"One of {', '.join(METHODS)}; see `rtdecode methods`."


@dataclass(frozen=True)
class MethodFlags(Options):
    """The flags that set a method's options, and the cores or cluster that it runs on."""

    settings: Names = option(
        (),
        "Set one of the method's options, as in band=1,20 or features=envelope,phonemes.",
        "NAME=VALUE",
        "--set",
    )
    prior: File | None = option(
        None, "A group's model, or the listener's earlier one, to start from.", "MODEL"
    )
    remember: Flag = option(
        False, "Store the mean response to each repeated item, to identify it better."
    )
    jobs: Integer | None = option(None, "The cores to use; -1 for all.", "N")
    scheduler: Text | None = option(None, "A Dask cluster to use in place of cores.", "ADDRESS")

    def given_options(self, methods: Sequence[str]) -> dict[str, Any]:
        """Return the method options that the flags set, each parsed by its option's type."""
        from rtdecode.models.model import load_model

        flag_types = {
            declared.name: declared.kind.flag_type
            for method in methods
            for declared in declarations(method_class(method).options_type)
        }
        given: dict[str, Any] = {}
        for setting in self.settings:
            name, equals, text = setting.partition("=")
            if not equals:
                raise InputError(f'--set takes NAME=VALUE, such as ridge=0.1, not "{setting}".')
            name = name.strip().replace("-", "_")
            given[name] = _parse(text, flag_types.get(name))
        if self.remember:
            given["remember"] = True
        if self.prior is not None:
            given["prior"] = load_model(self.prior)
        return given


def files_among(given: Mapping[str, Any]) -> list[Path]:
    """Return the files that a method's options name."""
    return [value for value in given.values() if isinstance(value, Path)]


def _parse(text: str, flag_type: Any) -> object:
    if flag_type is Path:
        return Path(text) if text else None
    if flag_type is str:
        return text
    values = [plain_value(part) for part in text.split(",")]
    return values[0] if len(values) == 1 else tuple(values)
