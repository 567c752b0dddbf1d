"""Comparing individual, averaged, MCCA and shuffled models by the sound that they reconstruct.

Spectra are arrays of frames × bins. Features, true or predicted, are an array with a row for each
speech index.
"""

import warnings
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_toeplitz

from rtdecode.models.linalg.covariance import principal_axes
from rtdecode.models.trial import Trial, check_trials
from rtdecode.papers.mcca.decoder import rank_for, shared_components
from rtdecode.papers.mcca.held_out import (
    mean_correlations,
    paired_tests,
    predict_held_out,
    targets_of,
)
from rtdecode.papers.mcca.method import Group, MccaOptions, build_group
from rtdecode.papers.mcca.reconstruction import Voice, synthesised
from rtdecode.speech import vocoder
from rtdecode.speech.audio import read_mono
from rtdecode.speech.descriptors import audio_of
from rtdecode.support.arrays import Array
from rtdecode.support.display import Progress
from rtdecode.support.errors import InputError
from rtdecode.training.options import MethodOptions
from rtdecode.training.repeats import UNLABELLED
from rtdecode.training.training_set import TrainingSet, read_training_set

FRAME = 480  # samples at 16 kHz: 30 ms
HOP = 120  # samples between frames
N_FFT = 1024

N_CRITICAL_BANDS = 25
BAND_WEIGHT_EXPONENT = 0.2  # a band counts by this power of its true magnitude
LOWEST_SNR = -10  # dB, of one frame
HIGHEST_SNR = 35  # dB

LPC_ORDER = 16
CEPSTRAL_DECIBELS = 10 * 2**0.5 / np.log(10)  # for each unit of distance between two cepstra
LARGEST_DISTANCE = 10  # dB, of one frame
SHARE_KEPT = 0.95  # of the frames, those with the smallest distances

SAMPLES_PER_WEIGHT = (16, 8, 4)  # of MCCA's filters; each gives a rank to try


class SoundMeasures(TypedDict):
    """What `measure` returns."""

    stoi: float
    snr: float
    cepstral_distance: float


def measure(true: Array, rebuilt: Array) -> SoundMeasures:
    """Measure how intelligible a reconstructed sound is, and how close to the true one.

    The sounds' levels do not matter. This needs the vocoder extra.

    Parameters
    ----------
    true, rebuilt : array, shape (n_samples,)
        At 16 kHz, from the same onset, and of half a second or more. The longer is cut short.

    Returns
    -------
    dict
        "stoi" is the short-time objective intelligibility, at best 1. "snr" is the
        frequency-weighted segmental SNR over 25 critical bands, from −10 to at best 35 dB.
        "cepstral_distance" is from linear prediction of order 16, from 10 to at best 0 dB.
    """
    n_samples = min(len(true), len(rebuilt))
    if n_samples < vocoder.SFREQ // 2:
        raise InputError("Measures of sound need half a second or more.")
    true = np.asarray(true[:n_samples], np.float64)
    rebuilt = np.asarray(rebuilt[:n_samples], np.float64)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stoi = float(vocoder.extra("pystoi").stoi(true, rebuilt, vocoder.SFREQ))
    true_spectra = _spectra(true)
    rebuilt_spectra = _spectra(rebuilt)
    return SoundMeasures(
        stoi=stoi,
        snr=_weighted_snr(true_spectra, rebuilt_spectra),
        cepstral_distance=_cepstral_distance(true_spectra, rebuilt_spectra),
    )


def _spectra(sound: Array) -> Array:
    frames = sliding_window_view(sound, FRAME)[::HOP] * np.hanning(FRAME)
    return np.abs(np.fft.rfft(frames, N_FFT)) + 1e-12


def _weighted_snr(true: Array, rebuilt: Array) -> float:
    """Return the frequency-weighted segmental SNR, in dB.

    That is the frames' mean of Σ W · 10 log₁₀(X² / (X − X̂)²) / Σ W, summed over the bands.
    X and X̂ are a band's true and reconstructed share of the frame's magnitude, and W = X^0.2.
    """
    filters = _critical_band_filters()
    true_bands = true / true.sum(axis=1, keepdims=True) @ filters
    rebuilt_bands = rebuilt / rebuilt.sum(axis=1, keepdims=True) @ filters
    squared_errors = (true_bands - rebuilt_bands) ** 2
    band_snr = 10 * np.log10(true_bands**2 / (squared_errors + 1e-20))
    weights = true_bands**BAND_WEIGHT_EXPONENT
    frame_snr = (weights * band_snr).sum(axis=1) / weights.sum(axis=1)
    return float(frame_snr.clip(LOWEST_SNR, HIGHEST_SNR).mean())


def _critical_band_filters() -> Array:
    """Return bins × bands: Gaussians that are evenly spaced on the Bark scale."""
    hertz = np.fft.rfftfreq(N_FFT, 1 / vocoder.SFREQ)
    barks = 13 * np.arctan(0.00076 * hertz) + 3.5 * np.arctan((hertz / 7500) ** 2)
    centres = np.linspace(0.5, barks[-1] - 0.5, N_CRITICAL_BANDS)
    spacing = centres[1] - centres[0]
    return np.exp(-2 * ((barks[:, None] - centres) / spacing) ** 2)


def _cepstral_distance(true: Array, rebuilt: Array) -> float:
    """Return the mean cepstral distance (10 / ln 10) √(2 Σ (c − ĉ)²), without the worst frames."""
    norms = np.linalg.norm(lpc_cepstra(true) - lpc_cepstra(rebuilt), axis=1)
    distances = np.sort(np.minimum(CEPSTRAL_DECIBELS * norms, LARGEST_DISTANCE))
    n_kept = round(SHARE_KEPT * len(distances))
    return float(distances[:n_kept].mean())


def lpc_cepstra(spectra: Array) -> Array:
    """Return frames × LPC_ORDER: the cepstrum of each frame's all-pole model, without its gain.

    The Yule-Walker equations give the model 1 / A(z). It has minimum phase, so its cepstrum is
    twice the inverse transform of −ln |A|.
    """
    autocorrelations = np.fft.irfft(spectra**2)[:, : LPC_ORDER + 1]
    autocorrelations[:, 0] *= 1 + 1e-9  # keeps the equations from being singular
    predictors = np.array([solve_toeplitz(row[:-1], row[1:]) for row in autocorrelations])
    polynomials = np.column_stack([np.ones(len(predictors)), -predictors])
    log_magnitudes = -np.log(np.abs(np.fft.rfft(polynomials, N_FFT)))
    return 2 * np.fft.irfft(log_magnitudes)[:, 1 : LPC_ORDER + 1]


class ComparisonRow(TypedDict):
    """One model's results. `compare` explains them."""

    model: str
    uses_true_audio: bool
    r: dict[str, float] | None
    p: NotRequired[dict[str, float]]
    stoi: NotRequired[float]
    snr: NotRequired[float]
    cepstral_distance: NotRequired[float]


class _TrueSound(NamedTuple):
    samples: Array  # at the vocoder's rate
    speech_index: Array  # its rows of the features


def compare(
    trials: Iterable[Trial],
    *,
    band: tuple[float, float] = MccaOptions.band,
    lags: tuple[float, float] = MccaOptions.lags,
    ridge: float | Sequence[float] = MccaOptions.ridge,
    n_components: int | Sequence[int] = MccaOptions.n_components,
    progress: bool = True,
    **options: Any,
) -> list[ComparisonRow]:
    """Compare four ways to decode the speech's features, by nested cross-validation.

    Each is a backward TRF. They differ in the components that they decode from:

    - "individual": each listener's principal components. Their results are averaged.
    - "averaged": the principal components of the listeners' mean signal.
    - "mcca": the components that the listeners share. The inner folds choose how many principal
      components each listener gives.
    - "shuffled": as "mcca", but trained on features from another time. This is the control.

    Parameters
    ----------
    trials : iterable of Trial
        Of several listeners who heard the same speech, or else of one listener's repeats, which
        then take the listeners' part.
    band : (float, float)
        The pass band in Hz.
    lags : (float, float)
        The first and last lag of the brain after the sound, in seconds.
    ridge : float or sequence of float
        The regularisation. The inner folds choose each feature's among several values.
    n_components : int or sequence of int
        The components to decode from, chosen likewise.
    progress : bool
        Whether a long run reports its progress on standard error.
    **options
        `rate`, `features`, `lexicon`, `vectors` and `folds`, as for the method "mcca".

    Returns
    -------
    list of dict
        A row for each "model", with "r" as {feature: its correlation on held-out speech}. The
        pitch also has its "voiced pitch", over voiced frames alone. Each model but "mcca" has "p":
        for each feature, a two-sided paired t-test against "mcca" over stretches of 5 s. With
        features="vocoder" a row also has what `measure` gives. More rows then follow in which the
        true audio plays a part: for those "uses_true_audio" is True, and "r" is None.
    """
    for name in options:
        if name not in MethodOptions.names():
            raise InputError(f'There is no option "{name}".')
    given = {"band": band, "lags": lags, "ridge": ridge, "n_components": n_components, **options}
    checked = MccaOptions.from_mapping(given)
    trials = check_trials(trials)
    with Progress("Comparing", progress) as shown:
        training = read_training_set(trials, checked, shown)
        group = build_group(training, checked)
        if len(group.sets) < 2:
            raise InputError("A comparison needs several listeners, or repeats of the same speech.")
        features = _true_features(group)
        predictions = _predict_by_each_model(group, features, shown)
        targets = targets_of(training, group.is_shared)
        rows = []
        for name, predicted in predictions.items():
            r = mean_correlations(predicted, features, targets)
            row = ComparisonRow(model=name, uses_true_audio=False, r=r)
            if name != "mcca":
                row["p"] = paired_tests(
                    predicted, predictions["mcca"], features, targets, training.rate
                )
            rows.append(row)

        if all(part in training.columns for part in vocoder.PARTS):
            voice = _voice(training, group)
            sounds = _true_sounds(trials, training)
            for row in shown.over(rows, "sound"):
                _add_measures(row, _mean_measures(voice, predictions[row["model"]], sounds))
            (by_mcca,) = predictions["mcca"]
            rows += _rows_with_true_audio(voice, by_mcca, features, sounds, training.columns)
    return rows


def _true_features(group: Group) -> Array:
    """Return the first listener's features, which cover all the speech that is shared."""
    data = next(iter(group.members.values()))
    features = np.zeros((len(group.fold_numbers), data.speech.shape[1]), np.float32)
    is_labelled = data.speech_index != UNLABELLED
    features[data.speech_index[is_labelled]] = data.speech[is_labelled]
    return features


def _predict_by_each_model(
    group: Group, features: Array, shown: Progress
) -> dict[str, list[Array]]:
    """Return each model's predicted features. Only "individual" has several: each listener's."""
    max_components = group.grid.sizes[-1]

    def principal(signal: Array, train: Array) -> Array:
        return signal @ principal_axes(signal, train, max_components)

    def shared(rank: int, train: Array) -> Array:
        return shared_components(group.sets, train, rank, max_components)

    n_samples = int(group.is_shared.sum())
    ranks = {rank_for(group.sets, n_samples, per_weight) for per_weight in SAMPLES_PER_WEIGHT}
    at_each_rank = [partial(shared, rank) for rank in sorted(ranks)]
    individual = [
        predict_held_out(group, [partial(principal, listener.means)], features)
        for listener in shown.over(group.sets, "individual")
    ]
    average = np.mean([listener.means for listener in group.sets], axis=0)
    return {
        "individual": individual,
        "averaged": [predict_held_out(group, [partial(principal, average)], features)],
        "mcca": [predict_held_out(group, at_each_rank, features)],
        "shuffled": [predict_held_out(group, at_each_rank, features, shuffle=True)],
    }


def _voice(training: TrainingSet, group: Group) -> Voice:
    data = next(iter(group.members.values()))
    widths = [(name, columns.stop - columns.start) for name, columns in training.columns.items()]
    return Voice.from_stages(data.speech_stages, widths, training.rate)


def _true_sounds(trials: Sequence[Trial], training: TrainingSet) -> list[_TrueSound]:
    """Read each audio file that was heard, once."""
    index_by_file = {}
    for trial, resampled in zip(trials, training.trials, strict=True):
        path = audio_of(trial.speech)
        if path:
            index_by_file[path] = resampled.speech_index
    return [
        _TrueSound(read_mono(path, vocoder.SFREQ), speech_index)
        for path, speech_index in index_by_file.items()
    ]


def _mean_measures(
    voice: Voice,
    predictions: list[Array],
    sounds: list[_TrueSound],
    scale_pitch: bool = False,
    modulate: bool = False,
) -> SoundMeasures:
    """Reconstruct every sound from every prediction, and average their measures."""
    each = []
    for predicted in predictions:
        for true in sounds:
            frames = voice.frames(predicted[true.speech_index])
            rebuilt = synthesised(frames, true.samples, scale_pitch, modulate)
            each.append(measure(true.samples, rebuilt.sound))
    return SoundMeasures(
        stoi=float(np.mean([one["stoi"] for one in each])),
        snr=float(np.mean([one["snr"] for one in each])),
        cepstral_distance=float(np.mean([one["cepstral_distance"] for one in each])),
    )


def _rows_with_true_audio(
    voice: Voice,
    predicted: Array,
    features: Array,
    sounds: list[_TrueSound],
    columns: dict[str, slice],
) -> list[ComparisonRow]:
    """Measure MCCA's sound with one true feature at a time, the true pitch range or envelope."""
    measures = {}
    for part in vocoder.PARTS:
        mixed = predicted.copy()
        mixed[:, columns[part]] = features[:, columns[part]]
        measures[part] = _mean_measures(voice, [mixed], sounds)
    measures["pitch range"] = _mean_measures(voice, [predicted], sounds, scale_pitch=True)
    measures["envelope"] = _mean_measures(voice, [predicted], sounds, modulate=True)

    rows = []
    for borrowed, measured in measures.items():
        row = ComparisonRow(model=f"mcca with the true {borrowed}", uses_true_audio=True, r=None)
        _add_measures(row, measured)
        rows.append(row)
    return rows


def _add_measures(row: ComparisonRow, measures: SoundMeasures) -> None:
    row["stoi"] = measures["stoi"]
    row["snr"] = measures["snr"]
    row["cepstral_distance"] = measures["cepstral_distance"]
