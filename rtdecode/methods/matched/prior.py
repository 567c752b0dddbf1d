"""The TRF prior: the typical time courses of the response to speech.

The response's shape over the lags and features is much the same in everyone. Only its pattern over
the sensors is personal. So the temporal parts T of several listeners' fits were pooled, and the
leading directions of Σ T Tᵀ were kept, in the metric of the lagged features' covariance C:

    Q    (lags × features) × shapes        Qᵀ C Q = diag(π), the shapes' mean powers

These *shapes* do not depend on which channels are recorded. `shapes.json` holds them, with the
credit for the recordings, and `benchmarks/fit_shapes.py` makes that file.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from rtdecode.models.linalg.covariance import signs_of_peaks
from rtdecode.support.arrays import Array

N_SHAPES = 5
LEAST_COVERED = 0.5  # the share of the shapes' squares that a model's lags and features must hold


@dataclass(frozen=True, eq=False)
class Shapes:
    """The TRF prior's shapes, at the rate and with the features that they were fitted with.

    Attributes
    ----------
    taps : array, shape (n_lags, n_features, n_shapes)
        Q, for features of unit variance and for lags from 0.
    features : tuple of str
    rate : float
    power : float
        Σπ, beside a whitened signal.
    """

    taps: Array
    features: tuple[str, ...]
    rate: float
    power: float

    @classmethod
    def pooled(
        cls, responses: Sequence[Array], covariance: Array, features: Sequence[str], rate: float
    ) -> "Shapes":
        """Pool each listener's T, with every listener brought to the same power."""
        powers = np.array([np.trace(each.T @ covariance @ each) for each in responses])
        gains = np.sqrt(powers.mean() / powers / len(responses))
        stacked = np.hstack([gain * each for gain, each in zip(gains, responses, strict=True)])
        shapes, shape_powers = uncorrelated(stacked, covariance)
        shapes = shapes[:, :N_SHAPES] * signs_of_peaks(shapes[:, :N_SHAPES])
        taps = shapes.reshape(-1, len(features), N_SHAPES)
        return cls(taps, tuple(features), rate, float(shape_powers[:N_SHAPES].sum()))

    def on(self, times: Array, columns: Mapping[str, slice], n_columns: int) -> Array | None:
        """Return (lags × columns) × shapes for a model, or None if it lacks too much of them.

        `times` are its lags in seconds, and `columns` gives where each of its features stands.
        """
        own_times = np.arange(len(self.taps)) / self.rate
        # Linear interpolation as a matrix, of the model's lags × our own.
        to_times = np.column_stack(
            [np.interp(times, own_times, unit, 0, 0) for unit in np.eye(len(own_times))]
        )
        is_within = (own_times >= times[0] - 1 / self.rate) & (own_times <= times[-1])
        shapes = np.zeros((len(times), n_columns, self.taps.shape[2]))
        covered = 0.0
        for name, taps in zip(self.features, self.taps.swapaxes(0, 1), strict=True):
            if name in columns:
                shapes[:, columns[name].start] = to_times @ taps
                covered += (taps[is_within] ** 2).sum()
        if covered < LEAST_COVERED * (self.taps**2).sum():
            return None
        return shapes.reshape(-1, shapes.shape[2])

    def power_at(self, rate: float) -> float:
        """Return Σπ at another rate. White noise grows with the rate, and the response does not."""
        return self.power * self.rate / rate


def uncorrelated(shapes: Array, covariance: Array) -> tuple[Array, Array]:
    """Rotate shapes so that their outputs are uncorrelated. Return them, and their powers.

    The strongest comes first. Q Qᵀ stays as it is.
    """
    powers, rotation = np.linalg.eigh(shapes.T @ covariance @ shapes)
    return shapes @ rotation[:, ::-1], powers[::-1]


@cache
def built_in() -> Shapes:
    """Load the TRF prior that comes with the package."""
    stored = json.loads(files(__package__).joinpath("shapes.json").read_text("utf-8"))
    taps = np.transpose([list(shape.values()) for shape in stored["shapes"]])
    return Shapes(taps, tuple(stored["shapes"][0]), stored["rate"], stored["power"])
