"""What an evaluation tests, and under which conditions."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtdecode.models.model import Model
from rtdecode.models.source_space import read_inverse_matrix
from rtdecode.models.training.options import MethodOptions
from rtdecode.models.training.resampling import Sensors
from rtdecode.models.training.training_set import TrainingSet
from rtdecode.sensors import channels
from rtdecode.support.errors import InputError, first_few

NEW = "new speech"
KNOWN = "known items"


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
        One that is tested as it is, in place of a method that is fitted.
    """

    method: str
    options: MethodOptions
    lags: tuple[float, float] | None = None
    sensor_group: str | None = None
    group_channels: Sequence[str] = ()
    inverse: Any = None
    speech: str | None = None
    model: Model | None = None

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
            warnings.warn(
                f'The signal lacks {first_few(lacking)} of "{self.sensor_group}".', stacklevel=2
            )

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
