"""The conditions of an evaluation: each a method with its options, lags and sensor group."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from rtdecode.models.model import Model
from rtdecode.options.evaluating import EvaluationOptions
from rtdecode.papers.source_space import read_fixed_inverse, read_inverse_matrix, read_parcels
from rtdecode.signals import channels
from rtdecode.support.errors import InputError, first_few
from rtdecode.support.notices import warn
from rtdecode.support.options import declarations
from rtdecode.support.tables import read_groups
from rtdecode.training.options import MethodOptions
from rtdecode.training.registry import method_class, method_options
from rtdecode.training.resampling import Sensors
from rtdecode.training.training_set import TrainingSet

NEW = "new speech"
KNOWN = "known items"

SensorGroups: TypeAlias = Mapping[str, Sequence[str]] | str | os.PathLike[str] | None
Parcels: TypeAlias = Mapping[str, Sequence[int]] | Sequence[Any] | str | os.PathLike[str] | None


@dataclass(frozen=True)
class Condition:
    """A method with its options, perhaps on one window of lags or one group of sensors.

    Attributes
    ----------
    method : str
    options : MethodOptions
    lags : (float, float) or None
        In seconds, if this is one of the `lag_windows`. The options hold it too.
    sensor_group : str or None
        The group's name. None for all the channels.
    group_channels : sequence of str
        The names or types of the channels in that group or, with `inverse`, its sources' numbers.
    inverse : MNE inverse operator, or None
    speech : NEW, KNOWN or None
        What is tested, for a model that remembers responses.
    model : Model or None
        A fitted model that is tested as it is, in place of a method that is fitted.
    """

    method: str
    options: MethodOptions
    lags: tuple[float, float] | None = None
    sensor_group: str | None = None
    group_channels: Sequence[str] = ()
    inverse: Any = None
    speech: str | None = None
    model: Model | None = None

    @property
    def is_of_sensors(self) -> bool:
        """Whether it reads a group of channels, and neither all of them nor sources."""
        return self.sensor_group is not None and self.inverse is None

    def pick_channels(self, training: TrainingSet) -> TrainingSet:
        """Return `training` with only the channels of this condition's group."""
        if self.sensor_group is None:
            return training
        if self.inverse is not None:
            return _as_sources(training, self.inverse, self.group_channels)
        wanted = self.group_channels
        names, types, positions, coils = training.sensors
        offered = names or [str(number) for number in range(1, len(types) + 1)]
        found = channels.find(wanted, offered, "The signal")
        is_wanted_by_type = np.isin(types, wanted)
        is_wanted_by_name = np.isin(range(len(types)), found)
        picks = np.flatnonzero(is_wanted_by_type | is_wanted_by_name)
        if not len(picks):
            raise InputError(
                f'The signal has no channel of "{self.sensor_group}": {first_few(wanted)}.'
            )

        lacking = [
            name
            for name, index in zip(wanted, found, strict=True)
            if index == channels.ABSENT and name not in types
        ]
        if lacking:
            warn(f'The signal lacks {first_few(lacking)} of "{self.sensor_group}".')

        sensors = Sensors(
            names=tuple(names[pick] for pick in picks) if names else names,
            types=tuple(types[pick] for pick in picks),
            positions=None if positions is None else positions[picks],
            coils=coils and coils.pick(picks),
        )
        trials = []
        for trial in training.trials:
            brain = trial.brain.take(picks, axis=1)
            trials.append(replace(trial, brain=brain, projections=trial.projections[:, picks]))
        return replace(training, trials=trials, sensors=sensors)


def _as_sources(training: TrainingSet, inverse: Any, sources: Sequence[str]) -> TrainingSet:
    """Return `training` with these sources' estimated currents in place of its channels."""
    numbers = np.array(sources, int)
    filters = read_inverse_matrix(inverse, training.sensors).filters[:, numbers]
    is_read = filters.any(axis=1)  # a channel that the operator lacks may be all NaN
    trials = []
    for trial in training.trials:
        currents = (trial.brain[:, is_read] @ filters[is_read]).astype(np.float32)
        trials.append(replace(trial, brain=currents, projections=np.zeros((0, len(numbers)))))
    sensors = Sensors(tuple(f"source {number}" for number in numbers), ("",) * len(numbers), None)
    return replace(training, trials=trials, sensors=sensors)


def build_conditions(
    methods: list[str],
    models: Sequence[Model],
    options: dict[str, Any],
    protocol: EvaluationOptions,
    tests_new_speech: bool,
) -> list[Condition]:
    """Return every combination of a method, a window of lags and a group of sensors or sources.

    A method that remembers responses gets a condition for known items and, if `tests_new_speech`,
    a separate one for new speech.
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
    """Return the options that a method accepts, with paths made absolute for the workers."""
    own = {}
    for declared in declarations(method_class(method).options_type):
        if declared.name in options:
            value = options[declared.name]
            if declared.kind.flag_type is Path and value and isinstance(value, str | os.PathLike):
                value = Path(value).expanduser().absolute()
            own[declared.name] = value
    return own
