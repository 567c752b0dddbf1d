"""Folds that hold out speech, wherever and however often it was heard.

A fold is a range of speech indices, which `models.training.repeats` defines.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from rtdecode.dsp.stage import run_stages
from rtdecode.models.model import Model
from rtdecode.models.recall import fair_gains, recall
from rtdecode.models.training.ignored import with_rivals
from rtdecode.models.training.repeats import fold_edges
from rtdecode.models.training.resampling import ResampledTrial
from rtdecode.support.arrays import Array, true_runs

GUARD = 1.0  # seconds of speech on each side of a test stretch that are not trained on
SHORTEST_PART = 0.5  # seconds; what is left of a trial is not trained on if it is shorter
RUN_IN = 10  # seconds of signal before a test stretch, for the filters to settle as they do live
# The shifts that the mismatched control chooses from, as shares of the held-out signal's length.
MISMATCH_SHIFTS = (0.5, 0.45, 0.37, 0.29, 0.23, 0.16)


class HeldOutSpeech(Protocol):
    def contains(self, speech_index: Array, margin: int = 0) -> Array:
        """Tell which indices are held out, or lie within `margin` of one that is."""


class SpeechRange(NamedTuple):
    """The speech indices from `low` up to, but not including, `high`. Either may be infinite."""

    low: float
    high: float

    def contains(self, speech_index: Array, margin: int = 0) -> Array:
        """Tell which indices lie in the range, once widened by `margin` on each side."""
        return (speech_index >= self.low - margin) & (speech_index < self.high + margin)


@dataclass(frozen=True, eq=False)
class Variates:
    """A fold's held-out signal end to end, with what it is to be compared with.

    Attributes
    ----------
    u : array, shape (n_samples, n_variates)
        The brain variates.
    w : array, shape (n_samples,)
        How much each sample counts; 0 where it is missing.
    v : array, shape (n_samples, n_variates)
        The variates of the speech that was heard.
    speech_index : array of int, shape (n_samples,)
    all_speech : array, shape (n_speech_samples, n_variates)
        The variates of all the distinct speech, by speech index. Wrong candidates come from here.
    talkers : array, shape (n_samples, n_variates, n_talkers), or None
        If several spoke at once: what is expected if each is attended, the true one first. They
        are then the only candidates.
    """

    u: Array
    w: Array
    v: Array
    speech_index: Array
    all_speech: Array
    talkers: Array | None = None

    def candidates(self, window: slice, shifts: Array) -> Array:
        """Return samples × variates × candidates: the true speech, then that `shifts` later.

        Shifts are in samples, and wrap around the end of the distinct speech.
        """
        shifted_index = self.speech_index[window] + shifts[:, None]
        wrong = self.all_speech.take(shifted_index, axis=0, mode="wrap")
        stacked = np.concatenate([self.v[window][None], wrong])  # candidates × samples × variates
        return np.ascontiguousarray(stacked.transpose(1, 2, 0))


def fold_ranges(speech_index: Array, n_folds: int) -> list[SpeechRange]:
    """Return the speech that each fold holds out, given every sample's speech index."""
    edges = np.unique(fold_edges(speech_index, n_folds))
    return [SpeechRange(low, high) for low, high in pairwise([-np.inf, *edges, np.inf])]


def repeated_share(speech_index: Array) -> float:
    """Return the share of the samples whose speech had been heard before."""
    return 1 - len(np.unique(speech_index)) / len(speech_index)


def training_parts(
    trials: Sequence[ResampledTrial], held_out: HeldOutSpeech, rate: float
) -> list[ResampledTrial]:
    """Return the parts of `trials` that lie a guard's length from the held-out speech.

    That holds both along the speech and in the time of each trial.
    """
    guard = round(GUARD * rate)
    parts = []
    for trial in trials:
        is_near = held_out.contains(trial.speech_index, margin=guard)
        for start, stop in true_runs(held_out.contains(trial.speech_index)):
            is_near[max(start - guard, 0) : stop + guard] = True
        for start, stop in true_runs(~is_near):
            if stop - start >= SHORTEST_PART * rate:
                part = replace(
                    trial,
                    brain=trial.brain[start:stop],
                    speech=trial.speech[start:stop],
                    speech_index=trial.speech_index[start:stop],
                    ignored=tuple(talker[start:stop] for talker in trial.ignored),
                )
                parts.append(part)
    return parts


def hearing_numbers(trials: Sequence[ResampledTrial]) -> list[int]:
    """Return for each trial how often most of its speech had been heard before."""
    n_hearings = np.zeros(max(trial.speech_index.max() for trial in trials) + 1, int)
    numbers = []
    for trial in trials:
        numbers.append(int(np.median(n_hearings[trial.speech_index])))
        n_hearings[trial.speech_index] += 1
    return numbers


def held_out_variates(
    model: Model,
    trials: Sequence[ResampledTrial],
    held_out: Sequence[HeldOutSpeech],
    reverse: bool = False,
    additions: Sequence[Array] | None = None,
) -> Variates | None:
    """Run a model on the speech that is `held_out` of each trial, if there is any.

    With `reverse`, every trial's speech runs backwards. `additions` are what the model remembers
    of each trial's speech; if they are given, only what it remembers is tested.
    """
    n_speech_samples = max(trial.speech_index.max() for trial in trials) + 1
    all_speech = np.zeros((n_speech_samples, model.n_variates), np.float32)
    parts = []
    of_talkers = []
    direction = -1 if reverse else 1
    for number, trial in enumerate(trials):
        v = run_stages(model.speech, trial.speech[::direction])
        is_tested = held_out[number].contains(trial.speech_index)
        if additions is not None:
            v += additions[number][::direction]
            is_tested &= additions[number].any(axis=1)
        all_speech[trial.speech_index] = v
        samples = np.flatnonzero(is_tested)
        if len(samples):
            start = max(samples[0] - round(RUN_IN * model.rate), 0)
            stop = samples[-1] + max(model.lag, 0) + 1
            u, w = model.brain_variates(trial.brain[start:stop])
            rows = samples - start
            parts.append((u[rows], w[rows], v[samples], trial.speech_index[samples]))
            if trial.ignored:
                talkers = [talker[::direction] for talker in (trial.speech, *trial.ignored)]
                expected = _if_each_is_attended(model, talkers, additions is not None)
                of_talkers.append(expected[samples])
    if not parts:
        return None
    u, w, v, speech_index = map(np.concatenate, zip(*parts, strict=True))
    is_among_talkers = len(of_talkers) == len(parts)
    return Variates(
        u, w, v, speech_index, all_speech, np.concatenate(of_talkers) if is_among_talkers else None
    )


def _if_each_is_attended(model: Model, talkers: Sequence[Array], remembers: bool) -> Array:
    """Return samples × variates × talkers, as a Decoder has them."""
    attended = np.stack([run_stages(model.speech, talker) for talker in talkers], axis=2)
    if remembers:
        energies = (attended**2).sum(axis=(0, 1))
        attended += np.stack([remembered(model, talker) for talker in talkers], axis=2)
        attended *= fair_gains(((attended**2).sum(axis=(0, 1)) + 1e-30) / (energies + 1e-30))
    if not model.ignored_speech:
        return attended
    ignored = np.stack([run_stages(model.ignored_speech, talker) for talker in talkers], axis=2)
    return with_rivals(attended, ignored)


def remembered(model: Model, speech: Array) -> Array:
    """Return what a model's memories add to the variates of a trial's speech."""
    if not model.record.memories:
        return np.zeros((len(speech), model.n_variates), np.float32)
    return recall(model.record.memories, speech[:, 0], len(speech), model.rate)


def mismatched(variates: Variates, rate: float) -> Variates:
    """Return the same speech beside brain signal from another time, when other speech was heard.

    As speech may repeat, the shift is the one that least often lands on the same speech again.
    """
    speech_index = variates.speech_index
    shifts = (len(variates.u) * np.array(MISMATCH_SHIFTS)).astype(int)
    shares_still_matched = []
    for shift in shifts:
        distances = np.abs(np.roll(speech_index, shift) - speech_index)
        shares_still_matched.append(np.mean(distances < GUARD * rate))
    best = shifts[np.argmin(shares_still_matched)]
    return replace(variates, u=np.roll(variates.u, best, axis=0), w=np.roll(variates.w, best))
