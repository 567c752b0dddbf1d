"""The settings of a sweep: every combination of the values that were asked for."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

from rtdecode.options.running import DecodingOptions
from rtdecode.support.errors import InputError, suggestion
from rtdecode.support.options import plain_value

MODEL = "model"
MOST_SETTINGS = 1000
EXAMPLE = "--sweep error-rate=0.01,0.05"


def settings_grid(sweeps: Sequence[str], given: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return each combination of some "NAME=A,B" by the options' names, and check them all.

    `given` has the options that hold for every one of them.
    """
    values: dict[str, list[Any]] = {}
    for sweep in sweeps:
        name, listed = _parsed(sweep)
        if name in values:
            raise InputError(
                f'"{name}" is swept twice. List all its values at once, as in {EXAMPLE}.'
            )
        values[name] = listed
    n_settings = math.prod(map(len, values.values()))
    if n_settings > MOST_SETTINGS:
        raise InputError(
            f"That makes {n_settings:,} settings, and a sweep has {MOST_SETTINGS:,} at most."
        )

    grid = [dict(zip(values, setting, strict=True)) for setting in product(*values.values())]
    for setting in grid:
        try:
            DecodingOptions.among({**given, **setting})
        except InputError as error:
            raise InputError(f"The setting {setting_text(setting)} is wrong: {error}") from None
    return grid


def setting_text(setting: Mapping[str, Any]) -> str:
    """Return a setting as it would be typed."""
    return ", ".join(f"{name.replace('_', '-')}={value}" for name, value in setting.items())


def _parsed(sweep: str) -> tuple[str, list[Any]]:
    flag, _, listed = sweep.partition("=")
    name = flag.strip().lstrip("-").replace("-", "_")
    known = [MODEL, *DecodingOptions.names()]
    if name not in known:
        flags = [each.replace("_", "-") for each in known]
        hint = suggestion(flag, flags) or f" It takes {', '.join(flags)}."
        raise InputError(f'A sweep has no setting "{flag}".{hint}')
    texts = [text.strip() for text in listed.split(",")]
    if not all(texts):
        raise InputError(f'The sweep "{sweep}" lacks a value. Write it as {EXAMPLE}.')
    if name == MODEL:
        return name, list(dict.fromkeys(texts))
    values = [None if text.casefold() == "none" else plain_value(text) for text in texts]
    return name, list(dict.fromkeys(values))
