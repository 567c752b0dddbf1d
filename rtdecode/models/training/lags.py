"""Lags, from seconds after the sound to the taps of a causal filter."""

from typing import NamedTuple

from rtdecode.support.errors import InputError

MAX_LAG = 1.0  # seconds either way


class BackwardLags(NamedTuple):
    """A filter of `n_taps` on the brain signal, whose output at t + `delay` is the speech at t."""

    delay: int
    n_taps: int


def lag_in_samples(seconds: float, rate: float) -> int:
    if not abs(seconds) <= MAX_LAG:
        raise InputError(f"Lags must lie within {MAX_LAG:g} s, not {seconds:g} s.")
    return round(seconds * rate)


def lag_range(lags: tuple[float, float], rate: float) -> range:
    """Return every lag in samples, from the first of `lags` to the last."""
    first, last = lags
    return range(lag_in_samples(first, rate), lag_in_samples(last, rate) + 1)


def forward_lags(lags: tuple[float, float], rate: float) -> range:
    """Return the samples by which a response may follow the speech."""
    samples = lag_range(lags, rate)
    if samples[0] < 0:
        raise InputError(
            'This method takes no lags before the sound. "trf", "kernel" and "forward-ridge" do.'
        )
    return samples


def backward_lags(lags: tuple[float, float], rate: float) -> BackwardLags:
    """Return the shape of a filter that reads the brain signal `lags` after the speech."""
    samples = lag_range(lags, rate)
    delay = max(samples[-1], 0)
    return BackwardLags(delay, delay - samples[0] + 1)
