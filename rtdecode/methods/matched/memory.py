"""Remembering the response to each item, beyond what its sound predicts.

For the brain's variates u and the speech filter's v, the residual of a presentation is e = u − v.
Part of it is the same in every presentation of that speech. At each sample of the distinct speech,
that part is estimated in two steps:

    x = Σ w e / (Σ w + κ)        the mean over the presentations, shrunk if they are few
    a = Σ_lag g[lag] x[t + lag]  a filter that keeps the frequencies at which presentations agree

The noise of e has the variance 1 / w. If the shared part has the variance σ², x is its posterior
mean for κ = 1 / σ². σ² is taken to be IN_BAND_POWER times the variance of v.

The filter g is fitted out of fold: it predicts each presentation's e from the x of all the others.
In a group, it predicts each listener's from the other listeners'. With X for the L lags of that x,
and W for the weights, a ridge regression gives ĝ. James-Stein shrinkage then gives g:

    ĝ = (XᵀWX + λI)⁻¹ XᵀW e
    g = max(1 − 2L / (ĝ · XᵀW e), 0) ĝ

ĝ · XᵀW e is the variance that ĝ explains. Noise alone would explain 2L, and not L, since every two
presentations predict each other. A remembered item then predicts v + a.

Only trials of one talker are remembered. With several, e holds the response to their mixture, which
would later be credited to whoever happened to be attended.

A new listener takes over a group's a through a matrix B, with lags. It starts as the matrix that
turns the group's v into the listener's, so that it needs no shared item, and is then refined on
those items that the listener has heard too.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtdecode.dsp.fir import Fir
from rtdecode.dsp.stage import run_stages
from rtdecode.methods.matched.listener import WhitenedListener
from rtdecode.models.base import moved_back
from rtdecode.models.linalg.covariance import ridged
from rtdecode.models.model import Model
from rtdecode.models.record import Memory
from rtdecode.models.rules import Likelihood
from rtdecode.support.arrays import Array
from rtdecode.training.repeats import Recall
from rtdecode.training.resampling import ResampledTrial

FILTER_SPAN = 0.06  # seconds each way, of g
MAPPING_SPAN = 0.03  # seconds each way, of B
FILTER_RIDGE = 0.01
MAPPING_RIDGE = 0.01  # for B's start
MAPPING_PRECISION = 20.0  # of the prior on each weight of B's refinement, in noise of variance 1
IN_BAND_POWER = 2.0  # of the shared residual at the frequencies where it lies, over that of v
# The share of a that a listener's model uses. The probabilities are calibrated without a, and on
# real EEG they are too high with all of it; see benchmarks/known_items.py.
TRUST = 0.7
MOST_OWN_PATTERN = 0.5  # the most that a listener's spatial pattern counts beside the group's


class Residuals(NamedTuple):
    """The residuals e of one presentation, or of one listener's presentations together."""

    speech_index: Array  # samples
    values: Array  # samples × variates
    weights: Array  # samples × variates: the inverse of their noise's variance


def with_memories(model: Model, memories: tuple[Memory, ...]) -> Model:
    """Return the model with these memories, and the seconds of speech in each in its settings."""
    seconds = tuple(round(len(memory.envelope) / model.rate, 1) for memory in memories)
    record = replace(model.record, memories=memories)
    return replace(model, record=record, settings=model.settings | {"remembered": seconds})


def listener_memories(
    model: Model, trials: Sequence[ResampledTrial], prior: Model | None
) -> tuple[Memory, ...]:
    """Return any prior's memories as they apply to this listener, and then the listener's own."""
    trials = _of_one_talker(trials)
    presentations = []
    for trial in trials:
        u, w = model.brain_variates(trial.brain)
        values = u[: len(trial.speech)] - run_stages(model.speech, trial.speech)
        weights = np.broadcast_to(w[: len(values), None], values.shape)
        presentations.append(Residuals(trial.speech_index, values, weights))

    memories: list[Memory] = []
    if prior is not None and prior.record.memories:
        memories += _taken_over(prior, model, trials, presentations)
        recall = Recall(memories, model.rate)
        for trial, presentation in zip(trials, presentations, strict=True):
            presentation.values[:] -= recall.additions(trial.envelope, len(trial.speech))
    if trials:
        memories += _memory(model, trials, presentations)
    return tuple(replace(each, additions=TRUST * each.additions) for each in memories)


def group_memories(
    model: Model, members: Sequence[WhitenedListener], trials: Sequence[Sequence[ResampledTrial]]
) -> tuple[Memory, ...]:
    """Return the memory of a group, whose `members` each heard their own `trials`.

    Each member's whitened channels are modelled as z = (v + e) A + noise, with a spatial pattern A
    of their own. So e ≈ (z − v A) Aᵀ / |A|², and a member counts by the strength |A|².

    A member's least-squares pattern differs by D from the group's, Ā. Noise alone would give |D|²
    the size N = (the noise's variance over all channels) / Σ w v². So for each variate

        A = Ā + s D        s = 1 − N / |D|², kept within 0 and MOST_OWN_PATTERN
    """
    labelled = [_of_one_talker(of_member) for of_member in trials]
    if not any(labelled):
        return ()
    means = [
        _mean_response(model, member, of_member)
        for member, of_member in zip(members, labelled, strict=True)
        if of_member
    ]
    vv = [(mean.v.T * mean.w) @ mean.v for mean in means]
    vz = [(mean.v.T * mean.w) @ mean.z for mean in means]
    common = np.linalg.lstsq(np.sum(vv, axis=0), np.sum(vz, axis=0))[0]  # variates × channels

    listeners = []
    for mean, own_vv, own_vz in zip(means, vv, vz, strict=True):
        difference = np.linalg.lstsq(own_vv, own_vz)[0] - common
        by_chance = mean.noise / (np.diag(own_vv) + 1e-30)
        real_share = 1 - by_chance / ((difference**2).sum(axis=1) + 1e-30)  # James–Stein
        pattern = common + real_share.clip(0, MOST_OWN_PATTERN)[:, None] * difference
        strengths = (pattern**2).sum(axis=1) + 1e-30
        values = (mean.z - mean.v @ pattern) @ pattern.T / strengths
        listeners.append(Residuals(mean.speech_index, values, mean.w[:, None] * strengths))
    return tuple(
        _memory(model, [trial for of_member in labelled for trial in of_member], listeners)
    )


class _ListenerMeans(NamedTuple):
    """One listener's means over their presentations, along the distinct speech that they heard."""

    speech_index: Array
    z: Array  # samples × channels
    v: Array  # samples × variates
    w: Array  # the sum of the presentations' weights
    noise: float  # the variance of one presentation's z, summed over the channels


def _mean_response(
    model: Model, member: WhitenedListener, trials: Sequence[ResampledTrial]
) -> _ListenerMeans:
    speech_index = np.unique(np.concatenate([trial.speech_index for trial in trials]))
    n_channels = len(member.axes)
    sums = np.zeros((len(speech_index), n_channels + model.n_variates))
    counts = np.zeros(len(speech_index))
    for trial in trials:
        n_samples = len(trial.speech)
        w = np.ones(len(trial.brain), np.float32)
        whitened = run_stages(member.data.brain_stages, trial.brain, w)
        whitened, w = (rows[:n_samples] for rows in moved_back(whitened, w, model.lag))
        both = np.hstack([whitened @ member.axes.T, run_stages(model.speech, trial.speech)])
        rows = np.searchsorted(speech_index, trial.speech_index)
        np.add.at(sums, rows, both * w[:, None])
        np.add.at(counts, rows, w)
    z, v = np.hsplit(sums / (counts[:, None] + 1e-30), [n_channels])
    return _ListenerMeans(speech_index, z, v, counts, float(np.trace(member.covariance)))


def _of_one_talker(trials: Sequence[ResampledTrial]) -> list[ResampledTrial]:
    return [trial for trial in trials if trial.has_speech and not trial.ignored]


def _memory(
    model: Model, trials: Sequence[ResampledTrial], parts: Sequence[Residuals]
) -> list[Memory]:
    """Return what the `parts` share as a memory, or none if they share nothing."""
    assert isinstance(model.rule, Likelihood)
    envelope = np.zeros(max(trial.speech_index.max() for trial in trials) + 1, np.float32)
    for trial in reversed(trials):  # so that the first presentation stands
        envelope[trial.speech_index] = trial.envelope
    sums, counts = np.zeros((2, len(envelope), model.n_variates))
    for part in parts:
        np.add.at(sums, part.speech_index, part.weights * part.values)
        np.add.at(counts, part.speech_index, part.weights)
    counts += 1 / (IN_BAND_POWER * model.rule.powers)  # κ

    n_each_way = round(FILTER_SPAN * model.rate)
    filters = _filters(parts, sums, counts, n_each_way)
    additions = np.einsum("tlk,kl->tk", _around(sums / counts, n_each_way), filters)
    return [Memory(envelope, additions.astype(np.float32))] if filters.any() else []


def _filters(parts: Sequence[Residuals], sums: Array, counts: Array, n_each_way: int) -> Array:
    """Return g, as variates × lags."""
    n_variates = sums.shape[1]
    n_lags = 2 * n_each_way + 1
    xx = np.zeros((n_variates, n_lags, n_lags))
    xe = np.zeros((n_variates, n_lags))
    for index, values, weights in parts:
        # A part may hold the same speech twice. Both copies are left out of the others' mean.
        _, rows = np.unique(index, return_inverse=True)
        own_sums, own_counts = np.zeros((2, rows.max() + 1, n_variates))
        np.add.at(own_sums, rows, weights * values)
        np.add.at(own_counts, rows, weights)
        of_others = (sums[index] - own_sums[rows]) / (counts[index] - own_counts[rows])
        x = _around(of_others, n_each_way).transpose(2, 1, 0)  # variates × lags × samples
        weighted = x * weights.T[:, None]
        xx += weighted @ x.mT
        xe += (weighted @ values.T[..., None])[..., 0]

    filters = np.zeros((n_variates, n_lags))
    for k in np.flatnonzero(np.trace(xx, axis1=1, axis2=2) > 1e-12):
        g = np.linalg.solve(ridged(xx[k], FILTER_RIDGE), xe[k])
        real_share = 1 - 2 * n_lags / max(g @ xe[k], 1e-30)
        if g.sum() > 0:  # presentations that disagree, as a fit's residuals do, share no response
            filters[k] = max(real_share, 0) * g
    return filters


def _taken_over(
    prior: Model, model: Model, trials: Sequence[ResampledTrial], presentations: Sequence[Residuals]
) -> list[Memory]:
    """Return the prior's memories in the variates of `model`."""
    n_each_way = round(MAPPING_SPAN * model.rate)
    start = _mapping_of_responses(prior, model, n_each_way)
    xx = MAPPING_PRECISION * np.eye(len(start))
    xe = np.zeros_like(start)
    seen = set(prior.record.trial_digests)
    recall = Recall(prior.record.memories, model.rate)
    for trial, presentation in zip(trials, presentations, strict=True):
        if trial.digests.are_among(seen):  # the memory holds this very signal's noise
            continue
        recalled = recall.additions(trial.envelope, len(trial.speech))
        x = _around(recalled, n_each_way).reshape(len(recalled), -1)
        weighted = x.T * presentation.weights[:, 0]
        xx += weighted @ x
        xe += weighted @ (presentation.values - x @ start)
    mapping = start + np.linalg.solve(xx, xe)  # B

    memories = []
    for memory in prior.record.memories:
        x = _around(memory.additions, n_each_way).reshape(len(memory.envelope), -1)
        memories.append(Memory(memory.envelope, (x @ mapping).astype(np.float32)))
    return memories


def _mapping_of_responses(prior: Model, model: Model, n_each_way: int) -> Array:
    """Return (lags × the prior's variates) × variates that turn the prior's v into the model's.

    Both are filters T on the same lagged features F, so the regression needs only FᵀF.
    """
    theirs, ours = prior.speech[-1], model.speech[-1]
    assert isinstance(theirs, Fir) and isinstance(ours, Fir) and model.record.matched
    ff = model.record.matched.ff
    # A variate's value one sample later comes from taps that are one lag shorter.
    shifted = _around(theirs.taps, n_each_way).swapaxes(1, 2).reshape(len(ff), -1)
    xx = shifted.T @ ff @ shifted
    xy = shifted.T @ ff @ ours.taps.reshape(len(ff), -1)
    return np.linalg.solve(ridged(xx, MAPPING_RIDGE), xy)


def _around(x: Array, n_each_way: int) -> Array:
    """Return x[t + lag] for each lag, along a new second axis, with 0 beyond the ends of x."""
    padded = np.pad(x, [(n_each_way, n_each_way)] + [(0, 0)] * (x.ndim - 1))
    return np.stack([padded[first : first + len(x)] for first in range(2 * n_each_way + 1)], axis=1)
