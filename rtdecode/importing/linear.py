"""A backward model's weights as a causal filter."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from rtdecode.dsp.lagged import Lagged
from rtdecode.dsp.offset import Offset
from rtdecode.dsp.stage import Stage
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

MAX_LAG = 5  # seconds
BAD_CHANNELS = "Trials lack the channels that are marked as bad; unmark any that the decoder needs."


class Causal(NamedTuple):
    """Stages whose output at t + `lag` belongs with the speech at t, from `context` samples."""

    stages: tuple[Stage, ...]
    lag: int
    context: int


def causal_filter(weights: Array, bias: Array, lags: Array, rate: float) -> Causal:
    """Return y[t] = bias + Σ x[t − lag] @ weights[lag], for weights of lags × channels × outputs.

    A negative lag reaches into the future, so the output is delayed until it is causal.
    """
    is_finite = np.isfinite(weights).all() and np.isfinite(bias).all()
    if not (is_finite and np.abs(lags).max() < MAX_LAG * rate):
        raise InputError(f"The model has weights that are not finite, or lags beyond {MAX_LAG} s.")
    lags = np.round(lags).astype(int)
    delay = max(-int(lags.min()), 0)
    taps = np.zeros((delay + lags.max() + 1, *weights.shape[1:]))
    taps[delay + lags] = weights
    return Causal((Lagged(taps), Offset(bias)), delay, len(taps))


def of_receptive_field(field: Any, n_channels: int) -> Causal:
    """Return the filter of a fitted `mne.decoding.ReceptiveField`."""
    if not hasattr(field, "coef_"):
        raise InputError("This ReceptiveField has not been fitted.")
    coefficients = np.asarray(field.coef_, float)  # perhaps outputs ×, and then inputs × delays
    weights = coefficients.reshape(-1, *coefficients.shape[-2:]).T
    n_inputs, n_outputs = weights.shape[1:]
    if n_inputs != n_channels:
        hint = f" {BAD_CHANNELS}"
        if n_outputs == n_channels:
            hint = " It seems to be a forward model. Fit one from the brain to the speech."
        raise InputError(
            f"The ReceptiveField has {n_inputs} inputs, and the trials {n_channels} channels.{hint}"
        )
    if min(field.delays_) >= 0:
        warnings.warn(
            "This ReceptiveField uses no signal from after the speech, where the response is. In "
            "MNE, a backward model has negative lags, such as tmin=-0.25 and tmax=0.",
            stacklevel=3,
        )
    intercept = np.ravel(getattr(field.estimator_, "intercept_", 0.0))
    bias = np.broadcast_to(intercept, n_outputs).astype(float)
    return causal_filter(weights, bias, np.asarray(field.delays_), field.sfreq)
