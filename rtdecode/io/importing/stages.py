"""The stages of an imported decoder: its linear filter, and the preprocessing around it.

    brain    bad-channel detection -> the user's filter -> interpolation -> the user's scale
             -> the decoder -> standardise
    speech   features -> the user's filter -> standardise

Up to the decoder, a clean signal is changed by nothing but the user's filter and scale.
Bad-channel detection finds the unit from the step between two samples, so the signal counts from
its second sample.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtdecode.dsp.bad_channels import BadChannelDetection
from rtdecode.dsp.fir import Fir
from rtdecode.dsp.iir import Sections
from rtdecode.dsp.interpolation import Interpolation
from rtdecode.dsp.scaling import Offset, Scale
from rtdecode.dsp.stage import Stage, run_stages
from rtdecode.support.arrays import Array, reciprocal
from rtdecode.support.errors import InputError
from rtdecode.support.notices import warn

MAX_LAG = 5  # seconds
BAD_CHANNELS = "Trials lack the channels that are marked as bad; unmark any that the decoder needs."

NO_CLIP = 1e30
# In raw EEG and MEG, the power in FAST_BAND is at least a hundredth of that in SLOW_BAND.
SLOW_BAND = (2.0, 8.0)  # Hz
FAST_BAND = (0.3, 0.4)  # of the rate, and of no more than HIGHEST_RATE
HIGHEST_RATE = 100.0  # Hz
FILTERED_BELOW = 1e-3


class Causal(NamedTuple):
    """Stages whose output at t + `lag` belongs with the speech at t, from `context` samples."""

    stages: tuple[Stage, ...]
    lag: int
    context: int


def causal_filter(weights: Array, bias: Array, lags: Array, rate: float) -> Causal:
    """Return a causal FIR filter for y[t] = bias + Σ x[t − lag] @ weights[lag].

    The weights are lags × channels × outputs, and the lags are in samples.

    A negative lag reaches into the future, so the output is delayed until it is causal.
    """
    is_finite = np.isfinite(weights).all() and np.isfinite(bias).all()
    if not (is_finite and np.abs(lags).max() < MAX_LAG * rate):
        raise InputError(f"The model has weights that are not finite, or lags beyond {MAX_LAG} s.")
    lags = np.round(lags).astype(int)
    delay = max(-int(lags.min()), 0)
    taps = np.zeros((delay + lags.max() + 1, *weights.shape[1:]))
    taps[delay + lags] = weights
    return Causal((Fir(taps), Offset(bias)), delay, len(taps))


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
        warn(
            "This ReceptiveField uses no signal from after the speech, where the response is. In "
            "MNE, a backward model has negative lags, such as tmin=-0.25 and tmax=0."
        )
    intercept = np.ravel(getattr(field.estimator_, "intercept_", 0.0))
    bias = np.broadcast_to(intercept, n_outputs).astype(float)
    return causal_filter(weights, bias, np.asarray(field.delays_), field.sfreq)


def user_filter(sos: ArrayLike | None, name: str) -> tuple[Stage, ...]:
    """Return the user's second-order sections as a stage, or no stage for None."""
    if sos is None:
        return ()
    try:
        stage = Sections(np.array(sos, float, ndmin=2))
        stage.width(1)
    except (ValueError, TypeError) as error:
        raise InputError(
            f'{name} must be as scipy.signal.butter(..., output="sos") gives it: {error}.'
        ) from error
    return (stage,)


def brain_front(
    brains: list[Array], rate: float, sos: ArrayLike | None, scale: ArrayLike
) -> tuple[Stage, ...]:
    """Return the stages before the decoder, fitted to trials of samples × channels at `rate`."""
    n_channels = brains[0].shape[1]
    try:
        factors = np.broadcast_to(np.asarray(scale, float), n_channels)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"The scale is one number, or one for each of {n_channels} channels."
        ) from error
    steps = BadChannelDetection.fit(brains, rate).steps
    if not (steps.any() and np.isfinite(factors).all()):
        raise InputError("Every channel of the brain signal is flat or missing, or the scale is.")
    stages = (BadChannelDetection(steps, rate, keeps_values=True), *user_filter(sos, "sos"))
    filtered = np.concatenate([run_stages(stages, brain) for brain in brains])
    to_unit_size = replace(Scale.fit(filtered), clip=NO_CLIP)
    interpolation = Interpolation.fit(run_stages([to_unit_size], filtered))
    back = Scale((reciprocal(to_unit_size.gains) * factors).astype(np.float32), NO_CLIP)
    return (*stages, to_unit_size, interpolation, back)


def standardising(values: Array) -> tuple[Offset, Scale]:
    """Return stages that give samples × columns a mean of 0 and a variance of 1."""
    return Offset(-values.mean(axis=0, dtype=float)), Scale(
        reciprocal(values.std(axis=0, dtype=float))
    )


def warn_if_filtered(brains: Sequence[Array], rate: float) -> None:
    """Warn if the trials have been through a low-pass filter, which a live signal will lack."""
    from scipy.signal import welch

    longest = max(brains, key=len)
    usable = longest[:, np.isfinite(longest).mean(axis=0) > 0.5]
    usable = usable[np.isfinite(usable).all(axis=1)]
    if len(usable) < 2 * rate:
        return
    frequencies, powers = welch(usable, rate, nperseg=round(rate), axis=0, average="median")
    fast_band = np.multiply(FAST_BAND, min(rate, HIGHEST_RATE))
    slow, fast = (
        powers[(low <= frequencies) & (frequencies <= high)].mean(axis=0)
        for low, high in (SLOW_BAND, fast_band)
    )
    if slow.any() and np.median(fast[slow > 0] / slow[slow > 0]) < FILTERED_BELOW:
        warn(
            f"These trials have next to nothing above {fast_band[0]:.0f} Hz, so they seem to be "
            "filtered. A live signal is not, and the usual zero-phase filter cannot run on it, so "
            "the figures would not hold. Give raw trials, and your filter as sos; and fit the "
            "decoder to the output of scipy.signal.sosfilt."
        )
