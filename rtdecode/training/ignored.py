"""The response to ignored talkers, for auditory attention decoding (AAD).

The brain tracks them too, more weakly and with another shape. For the brain variates u, and the
speech filter's output v for the attended talker,

    u ≈ β (v + Σ v̄)        v̄ = F T, for the lagged features F of each ignored talker

T is g times the attended talker's filter, plus a ridge regression of what that leaves. The ridge
is chosen by cross-validation, and may be infinite. Trials of rest have no attended talker,
and so no v. `models.talkers` makes the hypotheses that talkers are scored by from v and v̄.
"""

import math
from dataclasses import replace

import numpy as np

from rtdecode.dsp.fir import Fir
from rtdecode.dsp.stage import run_stages
from rtdecode.models.linalg.covariance import CrossProducts, ridged
from rtdecode.models.model import Model
from rtdecode.models.rules import Correlation, Likelihood
from rtdecode.support.arrays import Array
from rtdecode.training.folds import Splitter
from rtdecode.training.resampling import ResampledTrial
from rtdecode.training.training_set import TrainingSet

SHORTEST_FILTER = 0.3  # seconds
RIDGES = (0.3, 3.0, 30.0)
MAX_INPUTS = 1000  # lags × features, beyond which only g is fitted
GAINS = (-0.5, 0.9)  # the range of g; at 1, no talker could be distinguished from another


def with_ignored_response(model: Model, training: TrainingSet) -> Model:
    """Return the model with a filter for ignored talkers, if its trials had any.

    A rule that picks among its variates has no use for a sum of responses, and gets no filter.
    """
    trials = [trial for trial in training.trials if trial.ignored]
    last = model.speech[-1]
    is_linear = isinstance(last, Fir) and isinstance(model.rule, Correlation | Likelihood)
    if not (trials and is_linear):
        return model
    assert isinstance(last, Fir)
    n_lags = max(len(last.taps), round(SHORTEST_FILTER * model.rate))

    if not any(trial.has_speech for trial in trials):  # at rest alone, nothing would give β
        trials += [trial for trial in training.trials if trial.has_speech]

    splitter = training.splitter
    parts = []
    for trial in trials:
        rows = _rows_of(trial, model, splitter)
        # Zeros before each trial keep its lags from reaching the one before.
        parts.append(
            [np.concatenate([np.zeros_like(part[:1]).repeat(n_lags, 0), part]) for part in rows]
        )
    u, w, v, features, folds = map(np.concatenate, zip(*parts, strict=True))

    beta = slope(u, v, w)
    if beta <= 0:
        return model
    # The filters were fitted to the attended speech, so β is larger here than on new signal. What
    # is left of u is measured against the β that the evidence will assume.
    on_new_signal = np.clip(model.talker_evidence.response_gain, beta / 2, beta)
    rest_of_u = (u - beta * v) / on_new_signal
    as_if_attended = run_stages([last], features)
    gain = float(np.clip(slope(rest_of_u, as_if_attended, w), *GAINS))
    taps = gain * np.pad(last.taps, [(0, n_lags - len(last.taps)), (0, 0), (0, 0)])
    if n_lags * features.shape[1] <= MAX_INPUTS:
        residual = (rest_of_u - gain * as_if_attended) * (w / w[w > 0].mean())[:, None]
        taps += _remaining_taps(features, residual, n_lags, np.where(w > 0, folds, -1))
    return replace(
        model,
        record=replace(model.record, ignored=Fir(taps)),
        settings=model.settings | {"ignored_gain": round(gain, 2)},
    )


def _rows_of(trial: ResampledTrial, model: Model, splitter: Splitter) -> tuple[Array, ...]:
    """Return a trial's u, w and v, the sum of its ignored talkers' features, and its folds."""
    u, w = model.brain_variates(trial.brain)
    talker_features = [run_stages(model.speech[:-1], talker) for talker in trial.ignored]
    if trial.has_speech:
        v = run_stages(model.speech, trial.speech)
        folds = splitter.numbers(trial.speech_index)
    else:
        v = np.zeros((len(trial.ignored[0]), model.n_variates), np.float32)
        folds = np.full(len(v), trial.number % splitter.n_folds)
    if talker_features:
        features = np.sum(talker_features, axis=0)
    else:
        features = np.zeros_like(run_stages(model.speech[:-1], trial.speech))
    return u[: len(v)], w[: len(v)], v, features, folds


def slope(y: Array, x: Array, w: Array) -> float:
    """Return the weighted least-squares slope b of y ≈ b x, a single b for all the variates."""
    return float(w @ (y * x).sum(axis=1) / (w @ (x * x).sum(axis=1) + 1e-30))


def _remaining_taps(features: Array, residual: Array, n_lags: int, folds: Array) -> Array:
    """Return lags × features × variates that predict the residual; 0 if none do on new speech."""
    by_fold = [
        CrossProducts.for_regression(features, n_lags, residual, folds == number)
        for number in np.unique(folds[folds >= 0])
    ]

    def solved(sums: list[CrossProducts], ridge: float) -> Array:
        total = CrossProducts.total(sums)
        return np.linalg.solve(ridged(total.xx, ridge), total.xy)

    errors = {math.inf: 0.0}  # relative to no filter at all, which an infinite ridge gives
    for ridge in RIDGES if len(by_fold) > 1 else ():
        errors[ridge] = 0.0
        for test in by_fold:
            weights = solved([sums for sums in by_fold if sums is not test], ridge)
            errors[ridge] += test.squared_error(weights)
    best = min(errors, key=lambda ridge: errors[ridge])
    shape = (n_lags, features.shape[1], residual.shape[1])
    return np.zeros(shape) if best == math.inf else solved(by_fold, best).reshape(shape)
