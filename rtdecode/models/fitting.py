"""What a fitting method is given, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtdecode.dsp.bandpass import Bandpass
from rtdecode.dsp.lagged import Lagged
from rtdecode.dsp.stage import Array, run
from rtdecode.errors import InputError, positive
from rtdecode.models.calibration import Calibration
from rtdecode.models.dataset import (
    LONGEST_LAG,
    N_FOLDS,
    UNLABELLED,
    Dataset,
    Resampled,
    condition,
    fit_speech_stages,
)
from rtdecode.models.rules import Rule
from rtdecode.progress import Progress


@dataclass(frozen=True, eq=False)
class Training:
    """The trials to fit, at the model's rate."""

    trials: Sequence[Resampled]
    rate: float
    ch_names: Sequence[str] | None
    progress: Progress

    def samples(self, seconds: float) -> int:
        """Return a lag in samples."""
        if not abs(seconds) <= LONGEST_LAG:
            raise InputError(f"Lags must lie within {LONGEST_LAG:g} s, not {seconds:g} s.")
        return round(seconds * self.rate)

    def bandpass(self, band: tuple[float, float]) -> Bandpass:
        low, high = interval("band", band)
        if not 0 < low < 0.4 * self.rate:
            raise InputError(f"The band must start between 0 and {0.4 * self.rate:g} Hz.")
        return Bandpass.between(low, high, self.rate)

    def prepare(self, band: tuple[float, float], features: tuple[str, ...]) -> Dataset:
        """Return the brain signal and the named speech features, conditioned in `band`."""
        bandpass = self.bandpass(band)
        speech_stages = fit_speech_stages(self.trials, self.rate, bandpass, features)
        return condition(self.trials, self.rate, bandpass, speech_stages)


@dataclass(frozen=True, eq=False)
class Readout:
    """The supervised end of both filters, and how their variates are compared."""

    brain: Lagged
    speech: Lagged
    lag: int
    rule: Rule


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Variates of data that a readout was not fitted on, and other speech to mistake them for."""

    u: Array
    w: Array
    v: Array
    places: Array
    other_v: Array
    other_places: Array
    rule: Rule


@dataclass(frozen=True, eq=False)
class Fit:
    """A readout of `data`, which knows the stages before it.

    A method that has nothing to hold out supplies `calibration` instead.
    """

    data: Dataset
    readout: Readout
    held_out: list[HeldOut]
    settings: dict[str, Any]
    memory: dict[str, Any] = field(default_factory=dict)
    calibration: Calibration | None = None


def fold_masks(data: Dataset, n_lags: int) -> dict[int, Array]:
    """Return the usable samples of each fold that has a second or more."""
    usable = data.usable(n_lags)
    masks = {fold: usable & (data.folds == fold) for fold in range(N_FOLDS)}
    return {fold: mask for fold, mask in masks.items() if mask.sum() >= data.rate}


def require_folds(masks: dict[int, Array]) -> dict[int, Array]:
    if len(masks) < 3:
        raise InputError("Too little usable signal has known speech: give 10 s at the very least.")
    return masks


def hold_out(data: Dataset, readout: Readout, mask: Array) -> HeldOut:
    """Run a readout that was fitted without the samples in `mask` on those samples."""
    n_lags = len(readout.brain.taps)
    needed = np.convolve(mask, np.ones(n_lags))[n_lags - 1 :] > 0
    u = run([readout.brain], data.brain[needed])[mask[needed]]
    v = run([readout.speech], data.speech)
    times, labelled = np.flatnonzero(mask) - readout.lag, data.places != UNLABELLED
    other = v[labelled], data.places[labelled]
    return HeldOut(u, data.weights[mask], v[times], data.places[times], *other, readout.rule)


def interval(name: str, pair: object) -> tuple[float, float]:
    """Return an option that must be two rising numbers."""
    try:
        low, high = map(float, pair)  # type: ignore[call-overload]
    except (TypeError, ValueError):
        low = high = 0.0
    if not low < high:
        raise InputError(f"{name} must be two numbers, the lower one first, not {pair!r}.")
    return low, high


def choices(name: str, values: float | Sequence[float]) -> list[float]:
    """Return an option that is one value, or several for cross-validation to choose from."""
    return [positive(name, value) for value in np.ravel(values).tolist() or [None]]


def whole(name: str, value: object) -> int:
    """Return an option that must be a count."""
    if not positive(name, value).is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    return int(positive(name, value))
