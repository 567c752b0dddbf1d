"""Fitting one listener's response functions, with what a group analysis needs of them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from rtdecode.models.trial import Trial, check_trials
from rtdecode.papers.brodbeck.design import (
    ForwardDesign,
    build_design,
)
from rtdecode.papers.brodbeck.method import BoostingOptions, ForwardRidgeOptions
from rtdecode.papers.brodbeck.prediction import Fitting, ForwardFit, held_out_r_without
from rtdecode.papers.brodbeck.responses import Responses
from rtdecode.signals.positions import known_positions
from rtdecode.support.arrays import Array, true_runs
from rtdecode.support.display import Progress
from rtdecode.support.errors import InputError
from rtdecode.support.options import check_choice, check_grid
from rtdecode.training.dataset import Dataset
from rtdecode.training.options import MethodOptions
from rtdecode.training.training_set import TrainingSet, read_training_set


def response_functions(
    trials: Iterable[Trial],
    method: str = "boosting",
    *,
    inverse: Any = None,
    swap: bool | Sequence[str] = True,
    band: tuple[float, float] = BoostingOptions.band,
    lags: tuple[float, float] = BoostingOptions.lags,
    error: str = "l1",
    step: float = 0.005,
    partitions: int = 10,
    jobs: int = -1,
    scheduler: str | None = None,
    progress: bool = True,
    ridge: float | Sequence[float] = ForwardRidgeOptions.ridge,
    cross_validate: bool = True,
    **options: Any,
) -> Responses:
    """Fit response functions of competing features to each source, or to each channel.

    A source y is predicted from the features x, each through its own response function h:

        ŷ[t] = Σ_feature Σ_τ h_feature[τ] · x_feature[t − τ]

    Parameters
    ----------
    trials : iterable of Trial
        Of one listener.
    method : {"boosting", "forward-ridge"}
        Boosting gives sparse response functions. Ridge regression gives smooth ones, and chooses
        its ridge by cross-validation.
    inverse : mne.minimum_norm.InverseOperator or path, optional
        With fixed orientations. Without one, the channels are fitted.
    swap : bool or sequence of str
        The features whose `contribution` is to be tested; True for all. Each costs one more fit.
    band : (float, float)
        The pass band in Hz.
    lags : (float, float)
        The first and last lag of the brain after the sound, in seconds. The first may be below 0.
    error : {"l1", "l2"}
        The error that each step of boosting lowers.
    step : float
        The size of such a step, with the features and sources scaled by their mean absolute
        deviation.
    partitions : int
        How many boosted fits are averaged, each stopped by another part of the speech.
    jobs : int
        The cores that boosting uses; -1 for all.
    scheduler : str, optional
        The address of a Dask cluster, in place of cores.
    progress : bool
        Whether a long fit reports its progress on standard error.
    ridge : float or sequence of float
        For "forward-ridge": λ over the mean eigenvalue of XᵀX, or several to choose among.
    cross_validate : bool
        Whether to measure `held_out_r` and `unique_r`. With boosting, this takes about three times
        as long as the fits alone.
    **options
        `features`, `rate`, `lexicon`, `vectors` and `folds`, as for `rtdecode.train`.

    Returns
    -------
    Responses
        A list of these, one for each listener, is what the group tests take.

    Examples
    --------
    >>> import rtdecode as rd
    >>> from rtdecode_sim import Listener, babble
    >>> trial = Listener("eeg", sfreq=50.0, strength=4).trial(babble(60, 50.0))
    >>> responses = rd.group.response_functions(
    ...     [trial], "forward-ridge", features=["envelope", "onsets"], lags=(0, 0.4), progress=False
    ... )
    >>> responses
    <Responses of 64 sources to 2 predictors>
    >>> responses.kernels["onsets"].shape
    (64, 21)
    >>> bool(responses.held_out_r.max() > 0.1)
    True
    """
    check_choice("method", method, ("boosting", "forward-ridge"))
    for name in options:
        if name not in MethodOptions.names():
            raise InputError(f'There is no option "{name}".')
    checked = BoostingOptions(
        band=band,
        lags=lags,
        error=error,  # type: ignore[arg-type]  # any other text is refused there
        step=step,
        partitions=partitions,
        jobs=jobs,
        scheduler=scheduler,
        **options,
    )
    if method == "boosting" and ridge is not ForwardRidgeOptions.ridge:
        raise InputError('Boosting has no ridge. Give the method "forward-ridge".')
    fitting = Fitting(checked, check_grid("ridge", ridge) if method == "forward-ridge" else None)
    with Progress("Response functions", progress) as shown:
        training = read_training_set(check_trials(trials), checked, shown)
        data = training.prepare(checked.band)
        design = build_design(data, checked.lags, inverse)
        to_swap = _features_to_swap(swap, list(training.columns))
        fit = ForwardFit(design, data, fitting)
        trfs, r = fit.on_all()
        r_swapped = {}
        for name in shown.over(to_swap, "swapped halves"):
            null_design = _with_halves_swapped(design, data, training.columns[name])
            _, r_swapped[name] = ForwardFit(null_design, data, fitting).on_all()
        held_out_r = fit.held_out_r() if cross_validate else None
        unique_r = {}
        for name in shown.over(list(training.columns) if cross_validate else [], "unique shares"):
            without = held_out_r_without(training.columns[name], design, data, fitting)
            unique_r[name] = held_out_r - without
    of_sources = {"positions": design.positions}
    return Responses(
        times=np.array(design.lags) / training.rate,
        kernels=_by_feature(_standardised(trfs, design, data), training.columns),
        r=r,
        swapped=r_swapped,
        held_out_r=held_out_r,
        unique_r=unique_r,
        **(_of_channels(training, data) if inverse is None else of_sources),
    )


def _features_to_swap(swap: bool | Sequence[str], features: list[str]) -> list[str]:
    if isinstance(swap, bool):
        return features if swap else []
    return [check_choice("swap", name, features) for name in np.ravel(swap).tolist()]


def _of_channels(training: TrainingSet, data: Dataset) -> dict[str, Any]:
    """Return the fields of `Responses` that describe the channels."""
    names, types, positions, _ = training.sensors
    is_faulty = data.gains == 0
    return {
        "positions": known_positions(positions, names),
        "ch_names": names,
        "ch_types": types,
        "bads": tuple(compress(names or (), is_faulty)),
    }


def _with_halves_swapped(design: ForwardDesign, data: Dataset, columns: slice) -> ForwardDesign:
    """Return the design with some predictors' halves swapped in each trial, to misalign them."""
    predictors = design.predictors.copy()
    for start, stop in true_runs(data.is_labelled):
        trial = predictors[start:stop, columns]
        predictors[start:stop, columns] = np.roll(trial, len(trial) // 2, axis=0)
    return replace(design, predictors=predictors)


def _standardised(trfs: Array, design: ForwardDesign, data: Dataset) -> Array:
    """Return predictors × sources × lags, with each source divided by its standard deviation.

    A source with the filter w has the variance wᵀCw, for the channels' covariance C.
    """
    filters = design.to_outputs
    deviations = np.sqrt((filters * (np.cov(data.brain.T) @ filters)).sum(axis=0))
    scaled = trfs / (deviations + 1e-300)
    return scaled.reshape(len(design.lags), -1, len(deviations)).transpose(1, 2, 0)


def _by_feature(trfs: Array, columns: dict[str, slice]) -> dict[str, Array]:
    """Name each predictor's TRFs."""
    named = {}
    for feature, its_columns in columns.items():
        feature_trfs = trfs[its_columns]
        for number, values in enumerate(feature_trfs, 1):
            name = feature if len(feature_trfs) == 1 else f"{feature} {number}"
            named[name] = values
    return named
