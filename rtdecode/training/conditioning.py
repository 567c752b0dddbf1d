"""Preprocessing: fit the stages that every method begins with.

    brain    bad-channel detection -> band-pass -> scale -> interpolation -> SSP projectors
    speech   features -> band-pass, or centre -> scale -> perhaps principal components

None of these stages relates the brain to the speech.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rtdecode.dsp.bad_channels import BadChannelDetection
from rtdecode.dsp.fir import Fir
from rtdecode.dsp.iir import Bandpass
from rtdecode.dsp.interpolation import Interpolation
from rtdecode.dsp.scaling import Offset, Scale
from rtdecode.dsp.stage import Stage, run_stages
from rtdecode.models.linalg.covariance import principal_axes
from rtdecode.speech.envelope import EnvelopeFeatures
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.training.dataset import MAX_LAG, Dataset, Presentation
from rtdecode.training.folds import Splitter
from rtdecode.training.repeats import UNLABELLED
from rtdecode.training.resampling import ResampledTrial, Sensors

MIN_SECONDS = 10.0  # of usable signal
SILENT_SPEECH = 1e-4  # the spread of features, for an envelope whose usual level is 1
CONSTANT_FEATURE = 1e-6  # likewise
FEATURE_CLIP = 1e3  # standard deviations
PROJECTOR_TOLERANCE = 1e-2  # of the largest singular value, as in MNE


def fit_speech_stages(
    trials: Sequence[ResampledTrial],
    features: EnvelopeFeatures,
    band: Bandpass | None,
    max_features: int | None,
    wide_groups: Sequence[slice],
) -> tuple[Stage, ...]:
    """Return stages that give the features, band-passed or else centred, with unit variance.

    If there are more than `max_features`, they are reduced to that many. Where there is room, each
    of the `wide_groups` gets principal components of its own, and the other columns stay.
    """
    stages: list[Stage] = [features] if band is None else [features, band]
    candidates = {id(speech): speech for trial in trials for speech in trial.one_of}
    heard = [trial.speech for trial in trials if trial.has_speech]
    parts = [run_stages(stages, speech) for speech in (*heard, *candidates.values())]
    if not parts:
        raise InputError(
            'No trial has speech. Without any, only the method "matched" gives a model: for one '
            "listener's EEG with standard electrode names or positions, or from a prior."
        )
    values = np.concatenate(parts)
    spreads = values.std(axis=0)
    if spreads.max() < SILENT_SPEECH:
        raise InputError("The speech is silent or constant in every trial.")

    if band is None:
        centring = Offset(-values.mean(axis=0))
        stages.append(centring)
        values = run_stages([centring], values)

    varies = spreads > CONSTANT_FEATURE
    scaling = Scale(varies / np.maximum(spreads, CONSTANT_FEATURE), clip=FEATURE_CLIP)
    stages.append(scaling)

    if max_features is not None and len(spreads) > max_features:
        values = run_stages([scaling], values)
        stages.append(Fir(_principal_components(values, max_features, wide_groups)[None]))
    return tuple(stages)


def _principal_components(values: Array, n_outputs: int, groups: Sequence[slice]) -> Array:
    """Return a PCA matrix, as columns × outputs. The components are half whitened."""
    identity = np.eye(values.shape[1])
    is_narrow = np.ones(len(identity), bool)
    for group in groups:
        is_narrow[group] = False
    n_each = (n_outputs - int(is_narrow.sum())) // max(len(groups), 1)
    if not groups or n_each < 1:
        groups, n_each = [slice(None)], n_outputs
        is_narrow[:] = False
    parts = [identity[:, is_narrow]]
    for group in groups:
        of_group = np.ascontiguousarray(values[:, group])
        axes = principal_axes(of_group, np.ones(len(values), bool), n_each)
        axes = axes / (of_group @ axes).std(axis=0) ** 0.5
        if len(groups) > 1 or is_narrow.any():  # together as strong as as many narrow features
            axes /= (of_group @ axes).std()
        parts.append(identity[:, group] @ axes)
    return np.hstack(parts)


def condition(
    trials: Sequence[ResampledTrial],
    sensors: Sensors,
    rate: float,
    band: Bandpass,
    speech_stages: tuple[Stage, ...],
    splitter: Splitter,
) -> Dataset:
    """Fit the brain's stages, preprocess brain and speech, and concatenate the trials."""
    places = _TrialPlaces(trials, rate)
    detection, filtered = _detect_and_filter([trial.brain for trial in trials], rate, band)
    brain = places.join(filtered, fill=np.nan)

    scale = Scale.fit(brain)
    brain = run_stages([scale], brain)

    interpolation = Interpolation.fit(brain[places.in_trials()])
    weights = np.ones(len(brain), np.float32)
    brain = run_stages([interpolation], brain, weights)
    seconds = weights.sum() / rate
    if seconds < MIN_SECONDS - 1:
        raise InputError(
            f"Training needs {MIN_SECONDS:g} s of usable signal and has {seconds:.1f} s."
        )

    # Bad-channel detection divides each channel by its usual step, and the scale multiplies it.
    gains = np.divide(
        scale.gains, detection.steps, np.zeros(brain.shape[1]), where=detection.steps > 0
    )
    projector = _projector(np.concatenate([trial.projections for trial in trials]), gains)
    brain = run_stages(projector, brain, weights)

    return Dataset(
        brain=brain,
        weights=weights,
        channels=brain,
        **_speech_fields(trials, rate, band, speech_stages, splitter),
        gains=gains,
        sensors=sensors,
        rate=rate,
        brain_stages=(detection, band, scale, interpolation, *projector),
        speech_stages=speech_stages,
    )


def with_speech_of(data: Dataset, trials: Sequence[ResampledTrial], splitter: Splitter) -> Dataset:
    """Return `data` with its speech replaced by that of `trials`, which have the same signal."""
    band = next(stage for stage in data.brain_stages if isinstance(stage, Bandpass))
    return replace(data, **_speech_fields(trials, data.rate, band, data.speech_stages, splitter))


def first_rows(trials: Sequence[ResampledTrial], rate: float) -> list[int]:
    """Return the row at which each trial begins in its Dataset."""
    return _TrialPlaces(trials, rate).starts.tolist()


def _speech_fields(
    trials: Sequence[ResampledTrial],
    rate: float,
    band: Bandpass,
    stages: tuple[Stage, ...],
    splitter: Splitter,
) -> dict[str, Any]:
    """Return the fields of a Dataset that describe the speech."""
    places = _TrialPlaces(trials, rate)
    speech = [run_stages(stages, trial.speech) for trial in trials]
    envelopes = [run_stages([band], np.sqrt(trial.speech[:, :1])) for trial in trials]
    speech_index = places.join([trial.speech_index for trial in trials], fill=UNLABELLED)
    presentations = tuple(
        Presentation.of(trial, start, [run_stages(stages, talker) for talker in trial.ignored])
        for trial, start in zip(trials, places.starts.tolist(), strict=True)
        if trial.has_speech
    )
    return {
        "speech": places.join(speech),
        "speech_index": speech_index,
        "fold_numbers": splitter.numbers(speech_index),
        "envelope": places.join(envelopes),
        "presentations": presentations,
    }


class _TrialPlaces:
    """The rows of each concatenated trial, with a gap before it that no pair of lags can span."""

    def __init__(self, trials: Sequence[ResampledTrial], rate: float) -> None:
        gap = round(2 * MAX_LAG * rate) + 1
        self._lengths = np.array([len(trial.brain) for trial in trials])
        self._stops = np.cumsum(gap + self._lengths)
        self.starts = self._stops - self._lengths

    def join(self, parts: Sequence[Array], fill: float = 0) -> Array:
        """Return an array with each trial's part at that trial's start, and `fill` elsewhere."""
        joined = np.full((self._stops[-1], *parts[0].shape[1:]), fill, parts[0].dtype)
        for start, part in zip(self.starts, parts, strict=True):
            joined[start : start + len(part)] = part
        return joined

    def in_trials(self) -> Array:
        """Return a mask of the rows that lie within trials."""
        return self.join([np.ones(length, bool) for length in self._lengths])


def _detect_and_filter(
    brains: list[Array], rate: float, band: Bandpass
) -> tuple[BadChannelDetection, list[Array]]:
    """Fit the bad-channel detection, and return it with the band-passed trials.

    Channels that are mostly bad are left out. The detection compares each channel with the others,
    so it is run anew whenever one is left out.
    """
    steps = BadChannelDetection.fit(brains, rate).steps  # 0 for a channel that is left out
    while steps.any():
        detection = BadChannelDetection(steps, rate)
        filtered = [run_stages([detection, band], brain) for brain in brains]
        is_used = steps > 0
        n_good = sum(np.isfinite(trial).sum(axis=0) for trial in filtered) * is_used
        is_mostly_good = n_good > np.max(n_good) / 2
        if np.array_equal(is_mostly_good, is_used):
            return detection, filtered
        steps = steps * is_mostly_good
    raise InputError("Every channel of the brain signal is flat or missing.")


def _projector(vectors: Array, gains: Array) -> list[Stage]:
    """Return the SSP stage, if any, that projects `vectors` out of a scaled signal.

    The projection is orthogonal in the signal's own units, as it is in MNE. For an orthonormal
    basis U of the vectors, and G = diag(gains), it is I − G⁻¹ UᵀU G.
    """
    vectors = vectors * (gains > 0)
    vectors = vectors[vectors.any(axis=1)]
    if not len(vectors):
        return []
    vectors = np.unique(vectors / np.linalg.norm(vectors, axis=1, keepdims=True), axis=0)
    _, singular_values, basis = np.linalg.svd(vectors, full_matrices=False)
    basis = basis[singular_values > PROJECTOR_TOLERANCE * singular_values[0]]
    unscaling = np.divide(basis, gains, np.zeros_like(basis), where=gains > 0)
    removed = unscaling.T @ (basis * gains)
    # Rounding must not couple channels whose units are twelve powers of ten apart. Two channels
    # are coupled only if a short chain of vectors joins them.
    touches = (vectors != 0).astype(float)
    is_coupled = np.linalg.matrix_power(touches.T @ touches, 4) > 0
    return [Fir((np.eye(len(gains)) - is_coupled * removed)[None])]
