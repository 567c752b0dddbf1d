"""What a fitting method returns: the readout filters, and what the model keeps with them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtdecode.dsp.fir import Fir
from rtdecode.dsp.stage import Stage
from rtdecode.models.probabilities import Calibration
from rtdecode.models.record import TrainingRecord
from rtdecode.models.rules import Correlation, Rule
from rtdecode.support.arrays import Array
from rtdecode.training.dataset import Dataset


@dataclass(frozen=True, eq=False)
class Readout:
    """The last stage of both filters, and how their variates are compared.

    Attributes
    ----------
    brain : Fir
        From a Dataset's `brain` to the variates u.
    speech : Stage
        From its `speech` to as many variates v. It is a Fir for most methods.
    lag : int
        u[t + lag] belongs with v[t].
    rule : Rule
    """

    brain: Fir
    speech: Stage
    lag: int
    rule: Rule


@dataclass(frozen=True)
class Quality:
    """How well a model did on held-out data. `Model.quality` holds these fields."""

    seconds: float
    correlation: float
    window: float
    candidates: int
    accuracy: float
    chance: float
    control: float
    p_value: float
    low: float
    high: float
    accuracy_p_value: float | None
    control_p_value: float
    decision_time: float | None = None
    listeners: int | None = None
    following: int | None = None
    any_p_value: float | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of a fit: a readout, with what else the model should keep.

    Attributes
    ----------
    readout : Readout
    settings : dict
        What was chosen or found, for people to read, as JSON can hold it. The band, the lags and
        the features are added to it.
    record : TrainingRecord
        What a later fit can build on.
    warning : str or None
        For the user. Only that of the fit to all the data is shown.
    calibration, quality
        Given only by a method that has no folds.
    data : Dataset or None
        Given only if the fit has changed the stages that `prepare` gave.
    """

    readout: Readout
    settings: dict[str, Any] = field(default_factory=dict)
    record: TrainingRecord = field(default_factory=TrainingRecord)
    warning: str | None = None
    calibration: Calibration | None = None
    quality: Quality | None = None
    data: Dataset | None = None


def backward_readout(taps: Array, lag: int) -> Readout:
    """Return the readout of a backward model, whose outputs each reconstruct a speech feature.

    `taps` is lags × inputs × features. The score is the mean correlation with those features.
    """
    n_features = taps.shape[2]
    unchanged = Fir(np.eye(n_features)[None])
    return Readout(Fir(taps), unchanged, lag, Correlation(np.full(n_features, 1 / n_features)))
