"""From the methods, options, lags and sensor groups that a user gave, to checked conditions."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from rtdecode.evaluation.protocol import KNOWN, NEW, Condition
from rtdecode.models.methods import method_class, method_options
from rtdecode.models.model import Model
from rtdecode.models.source_space import read_fixed_inverse, read_parcels
from rtdecode.models.training.options import MethodOptions
from rtdecode.options.evaluating import EvaluationOptions
from rtdecode.support.errors import InputError
from rtdecode.support.options import declarations
from rtdecode.support.tables import read_groups

SensorGroups: TypeAlias = Mapping[str, Sequence[str]] | str | os.PathLike[str] | None
Parcels: TypeAlias = Mapping[str, Sequence[int]] | Sequence[Any] | str | os.PathLike[str] | None


def build_conditions(
    methods: list[str],
    models: Sequence[Model],
    options: dict[str, Any],
    protocol: EvaluationOptions,
    tests_new_speech: bool,
) -> list[Condition]:
    """Return every combination of a method, a window of lags and a group of sensors or sources.

    A model that remembers is tested on known items, and apart from them on any new speech.
    """
    lag_windows = protocol.lag_windows
    sensor_groups = protocol.sensor_groups
    parcels = protocol.parcels
    groups = _channels_by_group(sensor_groups)
    if models and (lag_windows or sensor_groups or parcels is not None):
        raise InputError(
            "A model has its own lags and channels, so no others can be tried with it."
        )
    inverse = None
    if parcels is not None:
        options = dict(options)
        if sensor_groups or options.get("inverse") is None:
            raise InputError("Parcels need an inverse operator, and do not go with sensor groups.")
        inverse = read_fixed_inverse(options.pop("inverse"))
        sources = read_parcels(parcels, inverse)
        groups = {name: list(map(str, numbers)) for name, numbers in sources.items()}
    by_method = {method: _options_of(method, options) for method in methods}
    taken = set().union(*by_method.values())
    unknown = {name: value for name, value in options.items() if name not in taken}
    if unknown and not methods:
        raise InputError(
            f'A model is tested as it is, and takes no option "{next(iter(unknown))}".'
        )
    if methods:
        method_options(methods[0], unknown)  # refuses them by name

    windows: Sequence[tuple[float, float] | None] = lag_windows or [None]
    conditions = []
    for method, given in by_method.items():
        for lags in windows:
            checked = method_options(method, given if lags is None else given | {"lags": lags})
            kinds: list[str | None] = [None]
            if checked.remembers:
                kinds = [NEW, KNOWN] if tests_new_speech else [KNOWN]
            conditions += [
                Condition(method, checked, lags, group, channels, inverse, speech)
                for group, channels in groups.items()
                for speech in kinds
            ]
    for model in models:
        n_alike = sum(each.method.partition(" ")[0] == model.method for each in conditions)
        name = f"{model.method} {n_alike + 1}" if n_alike else model.method
        conditions.append(Condition(name, MethodOptions(), model=model))
    return conditions


def _channels_by_group(groups: SensorGroups) -> dict[str | None, list[str]]:
    """Return each group's channel names or types. Without groups, None stands for all channels."""
    if isinstance(groups, str | os.PathLike):
        groups = read_groups(Path(groups))
    if not groups:
        return {None: []}
    return {
        name: [channels] if isinstance(channels, str) else list(map(str, channels))
        for name, channels in dict(groups).items()
    }


def _options_of(method: str, options: dict[str, Any]) -> dict[str, Any]:
    """Return those of the options that a method has, with paths that hold on a worker too."""
    own = {}
    for declared in declarations(method_class(method).options_type):
        if declared.name in options:
            value = options[declared.name]
            if declared.kind.flag_type is Path and value and isinstance(value, str | os.PathLike):
                value = Path(value).expanduser().absolute()
            own[declared.name] = value
    return own
