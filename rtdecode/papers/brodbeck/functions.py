"""One listener's response functions, with what a group analysis needs of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtdecode.models.linalg.covariance import CrossProducts
from rtdecode.models.trial import Trial, check_trials
from rtdecode.papers.brodbeck.design import (
    ForwardDesign,
    build_design,
    partition_speech,
    ridge_errors,
)
from rtdecode.papers.brodbeck.method import BoostingOptions, ForwardRidgeOptions
from rtdecode.support.arrays import Array, true_runs
from rtdecode.support.display import Progress
from rtdecode.support.errors import InputError
from rtdecode.support.options import check_choice
from rtdecode.training.cross_validation import FoldSums
from rtdecode.training.dataset import Dataset
from rtdecode.training.folds import Fold, split_into_folds, splits
from rtdecode.training.options import MethodOptions
from rtdecode.training.training_set import read_training_set


@dataclass(frozen=True, eq=False, repr=False)
class Responses:
    """One listener's temporal response functions (TRFs), and how well they predict.

    Without an inverse operator, the channels take the place of the sources.

    Attributes
    ----------
    times : array, shape (n_lags,)
        The lags after the sound, in seconds.
    kernels : dict of array, shape (n_sources, n_lags)
        Each feature's TRFs, for predictors and sources that each have unit variance. A feature of
        several columns has the keys "name 1", "name 2" and so on.
    r : array, shape (n_sources,)
        Each source's correlation with its prediction, on the signal that was fitted.
    swapped : dict of array, shape (n_sources,)
        For each feature that was tested, the r of a fit with its halves swapped in each trial.
    positions : array, shape (n_sources, 3), or None
        In metres. None for channels whose positions are not known.
    """

    times: Array
    kernels: dict[str, Array]
    r: Array
    swapped: dict[str, Array]
    positions: Array | None

    def __repr__(self) -> str:
        return f"<Responses of {len(self.r)} sources to {len(self.kernels)} predictors>"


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
    with Progress("Response functions", progress) as shown:
        training = read_training_set(check_trials(trials), checked, shown)
        data = training.prepare(checked.band)
        design = build_design(data, checked.lags, inverse)
        to_swap = _features_to_swap(swap, list(training.columns))
        trfs, r = _fit(design, data, method, checked)
        r_swapped = {}
        for name in shown.over(to_swap, "swapped halves"):
            null_design = _with_halves_swapped(design, data, training.columns[name])
            _, r_swapped[name] = _fit(null_design, data, method, checked)
    return Responses(
        times=np.array(design.lags) / training.rate,
        kernels=_by_feature(_standardised(trfs, design, data), training.columns),
        r=r,
        swapped=r_swapped,
        positions=training.sensors.positions if inverse is None else design.positions,
    )


def _features_to_swap(swap: bool | Sequence[str], features: list[str]) -> list[str]:
    if isinstance(swap, bool):
        return features if swap else []
    return [check_choice("swap", name, features) for name in np.ravel(swap).tolist()]


def _fit(
    design: ForwardDesign, data: Dataset, method: str, options: BoostingOptions
) -> tuple[Array, Array]:
    """Return the TRFs, as (lags · predictors) × sources, and each source's r."""
    folds = split_into_folds(data)
    sums = FoldSums(folds, lambda fold: design.sums(data, fold.rows))
    total = CrossProducts.total([sums(fold) for fold in folds])
    if method == "boosting":
        partitions = partition_speech(data, options.partitions)
        trfs = design.boosted_trfs(data, partitions, options.step, options.error, options.workers)
    else:
        trfs = design.ridge_trfs(total, _best_ridge(folds, sums))
    return trfs, design.correlations(trfs, total)


def _best_ridge(folds: list[Fold], sums: FoldSums[CrossProducts]) -> float:
    """Return the default ridge that has the least squared error on held-out folds."""
    ridges = ForwardRidgeOptions.ridge
    errors = []
    for training, test in splits(folds):
        of_training = CrossProducts.total([sums(fold) for fold in training])
        errors.append(ridge_errors(of_training, sums(test), ridges))
    return ridges[np.sum(errors, axis=0).argmin()]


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
