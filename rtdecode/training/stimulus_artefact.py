"""Detecting the stimulus artefact: channels that carry the sound itself, not a response to it.

Such a channel makes any method look perfect, and the time-reversed control cannot detect it. It
shows in one of two ways: it follows the speech's envelope more closely than a sensor on a head
does, or it follows it at once, where the cortex takes some 30 ms or more.

An implant or headphones may put a later copy on all the channels. That shows by its shape: it is
one sharp peak, where a brain gives several broad ones.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtdecode.dsp.iir import Bandpass
from rtdecode.dsp.stage import run_stages
from rtdecode.support.arrays import Array
from rtdecode.support.errors import first_few
from rtdecode.support.notices import warn
from rtdecode.training.resampling import ResampledTrial

BAND = (1.0, 20.0)  # Hz
LAGS = (-0.1, 0.3)  # seconds after the sound
LATEST_ARTEFACT = 0.02  # seconds; a response that peaks no later is too early for the cortex
ENOUGH = 240.0  # seconds of signal; an artefact that these do not show does not matter
IMPOSSIBLE_R = 0.9  # no sensor correlates with the envelope so well
LONELY_R = 0.3  # nor this well, while all but a few do less than a third as well
FEW = 8  # channels, or a quarter of them; a focal source in MEG shows in more
SURE = 7.0  # standard errors
WHITENING_ORDER = 4
LATEST_COPY = 0.11  # seconds
PEAK_WIDTH = 1 / 64  # seconds between the first and the last lag of a sharp peak
BESIDE_IN_BRAIN = 0.27  # the least energy that a brain has at other lags, as a share of a peak's
SECOND_PEAK = 0.05  # such a share, at one lag
APART = 0.045  # seconds from a peak, beyond which it has no flank
SETTLING = 0.4  # seconds at a trial's start, in which the filters ring on both sides
N_SHIFTS = 8  # of the speech, to measure what chance explains


class StimulusArtefact(NamedTuple):
    """A channel that follows the envelope too well or too early to be brain signal."""

    channel: int
    r: float  # its largest correlation with the envelope
    lag: float  # in seconds after the sound
    is_early: bool


class BandPassed(NamedTuple):
    """The band-passed signal and speech in which artefacts are sought."""

    brain: Array  # samples × channels
    speech: Array  # samples × 2: the envelope, and its square root
    is_settled: Array  # False at the start of each trial


def warn_of_artefacts(
    trials: Sequence[ResampledTrial],
    rate: float,
    names: Sequence[str] | None,
    is_on_time: bool = True,
) -> None:
    """Warn of the channels, in any listener's trials, that cannot be brain signal.

    Unless the sound `is_on_time`, a channel is not judged by its latency alone.
    """
    for listener in dict.fromkeys(trial.listener for trial in trials):
        of_listener = [trial for trial in trials if trial.listener == listener]
        whose = "" if listener is None else f' of "{listener}"'
        signals = _band_passed(of_listener, rate)
        artefacts = find_artefacts(signals, rate)
        artefacts = [each for each in artefacts if is_on_time or each.r > LONELY_R]
        if artefacts:
            warn(_artefact_message(artefacts, names, whose), is_doubt=True)
        elif is_on_time and (delay := find_late_copy(signals, rate)) is not None:
            warn(
                f"The signal{whose} follows the speech with one sharp peak, at about "
                f"{1000 * delay:.0f} ms, where a brain gives several broad ones. That looks like "
                "an electrical artefact, as from an implant or headphones. The accuracy then says "
                "nothing about the brain. To check, record with the sound on but unheard.",
                is_doubt=True,
            )


def _artefact_message(
    artefacts: Sequence[StimulusArtefact], names: Sequence[str] | None, whose: str
) -> str:
    labels = [
        names[artefact.channel] if names else str(artefact.channel + 1) for artefact in artefacts
    ]
    worst = artefacts[0]
    how = "too early" if worst.is_early else "too well"
    late = ", unless the markers come after the sound" if worst.is_early else ""
    return (
        f"Channel{'s' * (len(artefacts) > 1)} {first_few(labels, 6)}{whose} follow"
        f"{'s' * (len(artefacts) == 1)} the speech {how} to be brain signal (r = {worst.r:.2f} at "
        f"{1000 * worst.lag:.0f} ms). It may be a stimulus artefact: the sound is on that input, "
        f"or leaks into it{late}. The accuracy then says nothing about the brain: leave the "
        "channel out with --exclude."
    )


def find_artefacts(signals: BandPassed, rate: float) -> list[StimulusArtefact]:
    """Return the channels that follow the speech too well or too early, the worst first."""
    brain = signals.brain
    envelope = signals.speech[:, 0]
    lags = np.arange(round(LAGS[0] * rate), round(LAGS[1] * rate) + 1)
    if len(envelope) < 5 * rate or not envelope.any():
        return []
    r = np.abs(_correlations(envelope, brain, lags))  # lags × channels
    best = r.max(axis=0)
    n_few = min(FEW, math.ceil((len(best) - 1) / 4))
    usual = np.sort(best)[-1 - n_few]
    is_too_good = (best > IMPOSSIBLE_R) | ((best > LONELY_R) & (best > 3 * usual))

    # The envelope is smooth, which blurs r over the lags. Whitening both sides sharpens it.
    whitener = _whitening_filter(envelope)
    white_envelope = _filtered(envelope[:, None], whitener)[:, 0]
    white_brain = _filtered(brain, whitener)
    as_recorded = np.abs(_correlations(white_envelope, white_brain, lags))
    early = lags <= LATEST_ARTEFACT * rate
    threshold = SURE / np.sqrt(len(envelope))
    is_early = _peaks_early(as_recorded, early, threshold)
    # A faint artefact in one electrode hides in the background that it shares with the others.
    on_their_own = np.abs(_correlations(white_envelope, _own_parts(white_brain), lags))
    is_early_alone = _peaks_early(on_their_own, early, threshold)
    if is_early_alone.any():
        # The others' own parts mirror it, and under an average reference all of them do so alike.
        strengths = on_their_own[early].max(axis=0) * is_early_alone
        is_contender = strengths > 0.7 * strengths.max()
        is_early[np.argmax(as_recorded[early].max(axis=0) * is_contender)] = True

    artefacts = []
    for channel in np.flatnonzero(is_too_good | is_early).tolist():
        allowed = early if is_early[channel] else np.ones(len(lags), bool)
        peak = np.argmax(r[:, channel] * allowed)
        lag = float(lags[peak] / rate)
        artefacts.append(
            StimulusArtefact(channel, float(r[peak, channel]), lag, bool(is_early[channel]))
        )
    return sorted(artefacts, key=lambda artefact: -artefact.r)


def find_late_copy(signals: BandPassed, rate: float) -> float | None:
    """Return the delay in seconds, if the signal follows the speech at one short lag alone.

    The *energy* that some lags of the speech explain is ‖QᵀB‖², for an orthonormal basis Q of them
    and the whitened signal B, minus what they explain by chance.
    """
    if signals.is_settled.sum() < 20 * rate or not (signals.speech.any() and signals.brain.any()):
        return None
    lags = np.arange(0, round(LAGS[1] * rate) + 1)
    brain = _sphered(signals.brain)
    strongest = np.linalg.svd(_correlations(signals.speech[:, 1], brain, lags), False)[2][0]
    whitener = _whitening_filter(brain @ strongest)
    brain = _sphered(_filtered(brain, whitener) * signals.is_settled[:, None])
    speech = _filtered(signals.speech, whitener)
    at_each_lag = (_correlations(speech[:, 1], brain, lags) ** 2).sum(axis=1)
    width = max(round(PEAK_WIDTH * rate), 1) + 1
    first = int(np.convolve(at_each_lag, np.ones(width), "valid").argmax())
    if at_each_lag.argmax() > LATEST_COPY * rate + 0.5:
        return None

    # The peak may mix both features, since the sound may have been compressed in any way.
    of_peak = [np.roll(speech, lag, axis=0) for lag in lags[first : first + width]]
    other_lags = np.delete(lags, slice(first, first + width))
    others = [np.roll(speech[:, 1], lag) for lag in other_lags]
    basis, _ = np.linalg.qr(np.column_stack([*of_peak, *others]) * signals.is_settled[:, None])

    def energies(shift: int) -> Array:
        return ((np.roll(basis, shift, axis=0).T @ brain) ** 2).sum(axis=1)

    shifts = np.linspace(0, len(brain), N_SHIFTS + 2).astype(int)[1:-1] + round(rate)
    by_chance = np.mean([energies(shift) for shift in shifts], axis=0)
    of_columns = energies(0) - by_chance
    in_peak = of_columns[: 2 * width].sum()
    beside = of_columns[2 * width :]
    error = by_chance.mean() * np.sqrt(2 / brain.shape[1])  # of each column's energy, a chi-square

    blur = max(1 / (PEAK_WIDTH * rate), 1)  # at a low rate, a brain's peaks merge
    at_most = max(beside.sum(), 0) + 3 * error * np.sqrt(len(beside))
    may_be_broad = at_most >= BESIDE_IN_BRAIN / np.sqrt(blur) * in_peak
    is_apart = np.abs(other_lags - at_each_lag.argmax()) > APART * rate
    has_second_peak = beside[is_apart].max() > SECOND_PEAK * in_peak + 4 * error
    return None if may_be_broad or has_second_peak else float(at_each_lag.argmax() / rate)


def _sphered(brain: Array) -> Array:
    """Whiten spatially: return uncorrelated combinations of the channels, each of norm 1."""
    variances, axes = np.linalg.eigh((brain.T @ brain).astype(np.float64))
    kept = variances > 1e-5 * variances[-1]
    return brain @ (axes[:, kept] / np.sqrt(variances[kept])).astype(np.float32)


def _band_passed(trials: Sequence[ResampledTrial], rate: float) -> BandPassed:
    """Return up to ENOUGH seconds of signal and speech, taken evenly from all the trials."""
    band = Bandpass.between(*BAND, rate)
    # The same signal, given twice, must not make a chance correlation look sure.
    distinct = {trial.digests.middle or number: trial for number, trial in enumerate(trials)}
    labelled = [trial for trial in distinct.values() if len(trial.speech) >= rate / 2]
    if not labelled:
        return BandPassed(np.zeros((0, 1)), np.zeros((0, 2)), np.zeros(0, bool))
    share = min(ENOUGH * rate / sum(len(trial.speech) for trial in labelled), 1.0)
    brains, envelopes = [], []
    for trial in labelled[:: max(round(1 / share**0.5), 1)]:
        n_samples = max(round(share**0.5 * len(trial.speech)), round(rate / 2))
        brains.append(run_stages([band], trial.brain[:n_samples]))
        envelope = trial.envelope[:n_samples]
        envelopes.append(run_stages([band], np.c_[envelope, np.sqrt(envelope.clip(min=0))]))
    brain = np.nan_to_num(np.concatenate(brains), posinf=0, neginf=0)
    sizes = np.abs(brain).mean(axis=0)  # in any unit, tesla too
    brain = np.divide(brain, sizes, np.zeros_like(brain), where=sizes > 0)
    is_settled = np.concatenate([np.arange(len(part)) >= SETTLING * rate for part in brains])
    return BandPassed(brain.clip(-12, 12), np.concatenate(envelopes), is_settled)


def _correlations(envelope: Array, brain: Array, lags: Array) -> Array:
    """Return lags × channels: r of brain[t] with envelope[t − lag], which are both centred."""
    lagged = np.array([np.roll(envelope, lag) for lag in lags])
    norms = np.linalg.norm(envelope) * np.linalg.norm(brain, axis=0)
    return lagged @ brain / np.maximum(norms, 1e-12)


def _whitening_filter(envelope: Array) -> Array:
    """Return the prediction-error filter of an autoregressive model of the envelope."""
    past = np.column_stack([np.roll(envelope, lag + 1) for lag in range(WHITENING_ORDER)])
    covariance = past.T @ past
    ridge = 1e-3 * np.trace(covariance) * np.eye(WHITENING_ORDER)
    return np.r_[1, -np.linalg.solve(covariance + ridge, past.T @ envelope)].astype(np.float32)


def _filtered(signal: Array, taps: Array) -> Array:
    filtered = taps[0] * signal
    for lag, tap in enumerate(taps[1:], 1):
        filtered[lag:] += tap * signal[:-lag]
    return filtered


def _own_parts(brain: Array) -> Array:
    """Return what the other channels cannot predict of each one, up to a factor: X Σ⁻¹."""
    covariance = (brain.T @ brain).astype(np.float64)
    ridge = 1e-2 * np.trace(covariance) / len(covariance) + 1e-12
    precision = np.linalg.inv(covariance + ridge * np.eye(len(covariance)))
    return brain @ (precision * ridge).astype(np.float32)


def _peaks_early(r: Array, early: Array, threshold: float) -> Array:
    """Return which channels have a sure correlation at an early lag, and none larger later."""
    early_peak = r[early].max(axis=0)
    return (early_peak > threshold) & (early_peak > r[~early].max(axis=0))
