"""Identifying speech with forward TRFs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np

from rtdecode.dsp.fir import Fir
from rtdecode.models.linalg.canonical import solve_cca
from rtdecode.models.linalg.covariance import CrossProducts, with_unit_variance
from rtdecode.models.record import TrainingRecord
from rtdecode.models.rules import Correlation
from rtdecode.papers.brodbeck.design import (
    ForwardDesign,
    build_design,
    partition_speech,
    ridge_errors,
)
from rtdecode.papers.source_space import MneObject, read_regions
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.options import (
    Count,
    Grid,
    Integer,
    Interval,
    Kind,
    Positive,
    Text,
    option,
    unchecked,
)
from rtdecode.support.workers import Workers
from rtdecode.training.dataset import Dataset
from rtdecode.training.folds import Fold, usable_folds
from rtdecode.training.method import Method, SharedSumsMethod
from rtdecode.training.options import RIDGE_GRID, MethodOptions
from rtdecode.training.readout import Fit, Readout
from rtdecode.training.training_set import TrainingSet

N_COURSES = 8  # the strongest predicted time courses, that CCA may mix
N_VARIATES = 3
CCA_RIDGE = 0.01

Regions = Annotated[Any, Kind("table or mapping", unchecked, Path)]


@dataclass(frozen=True)
class ForwardOptions(MethodOptions):
    rate: Positive = 100.0
    band: Interval = (1.0, 40.0)
    lags: Interval = (0.0, 0.99)
    inverse: MneObject | None = option(
        None, "An MNE inverse operator with fixed orientations: fit each source, not each channel."
    )
    regions: Regions | None = option(
        None, "Each region's source numbers, from 0: give each region a variate of its own."
    )


@dataclass(frozen=True)
class BoostingOptions(ForwardOptions):
    error: Literal["l1", "l2"] = option("l1", "The error that each step lowers.")
    step: Positive = option(0.005, "The size of a step.")
    partitions: Count = option(10, "How many TRFs are averaged, each stopped by another part.")
    jobs: Integer = option(-1, "The cores to use; -1 for all.")
    scheduler: Text | None = option(None, "The address of a Dask cluster, in place of cores.")

    def check(self) -> None:
        super().check()
        if self.partitions < 2:
            raise InputError("Boosting needs 2 partitions or more.")

    @property
    def workers(self) -> Workers:
        return Workers(self.jobs, self.scheduler)


@dataclass(frozen=True)
class ForwardRidgeOptions(ForwardOptions):
    ridge: Grid = option((1e-2, 0.1, 1.0, 10.0, 100.0), RIDGE_GRID)


def _design_and_regions(
    data: Dataset, options: ForwardOptions
) -> tuple[ForwardDesign, dict[str, Array]]:
    design = build_design(data, options.lags, options.inverse)
    return design, read_regions(options.regions, design.to_outputs.shape[1])


def _with_kernels(fit: Fit, trfs: Array, design: ForwardDesign, regions: dict[str, Array]) -> Fit:
    kernels = trfs.reshape(len(design.lags), -1, trfs.shape[1]) * design.units
    record = TrainingRecord(variate_names=tuple(regions), kernels=kernels.astype(np.float32))
    sources = {} if design.positions is None else {"sources": len(design.positions)}
    return Fit(fit.readout, fit.settings | sources, record)


class Boosting(Method[BoostingOptions]):
    """Sparse forward response functions of channels or sources."""

    options_type = BoostingOptions

    def prepare(self, training: TrainingSet) -> Dataset:
        data = training.prepare(self.options.band)
        self._design, self._regions = _design_and_regions(data, self.options)
        return data

    def fit(self, data: Dataset) -> Fit:
        options = self.options
        trfs, readout = self._fitted(data, partition_speech(data, options.partitions))
        settings = {"error": options.error, "step": options.step, "partitions": options.partitions}
        return _with_kernels(Fit(readout, settings), trfs, self._design, self._regions)

    def fit_for_testing(self, data: Dataset) -> Readout:
        """Fit for cross-validation, with the training folds as partitions, since they are fewer."""
        return self._fitted(data, [fold.rows for fold in usable_folds(data)])[1]

    def _fitted(self, data: Dataset, partitions: list[Array]) -> tuple[Array, Readout]:
        options = self.options
        design = self._design
        trfs = design.boosted_trfs(data, partitions, options.step, options.error, options.workers)
        sums = design.sums(data, data.training_rows())
        return trfs, forward_readout(design, trfs, sums, self._regions)


class ForwardRidge(SharedSumsMethod[ForwardRidgeOptions, CrossProducts, float]):
    """Smooth forward response functions of channels or sources."""

    options_type = ForwardRidgeOptions

    def prepare(self, training: TrainingSet) -> Dataset:
        data = training.prepare(self.options.band)
        self._design, self._regions = _design_and_regions(data, self.options)
        return data

    def sums(self, fold: Fold) -> CrossProducts:
        return self._design.sums(fold.data, fold.rows)

    def score(self, training: tuple[CrossProducts, ...], test: CrossProducts) -> Array:
        return ridge_errors(CrossProducts.total(training), test, self.options.ridge)

    def choose(self, scores: list[Array]) -> float:
        return self.options.ridge[np.sum(scores, axis=0).argmin()]

    def fit(self, training: tuple[CrossProducts, ...], choice: float) -> Fit:
        total = CrossProducts.total(training)
        trfs = self._design.ridge_trfs(total, choice)
        readout = forward_readout(self._design, trfs, total, self._regions)
        return _with_kernels(Fit(readout, {"ridge": choice}), trfs, self._design, self._regions)


def forward_readout(
    design: ForwardDesign, trfs: Array, sums: CrossProducts, regions: dict[str, Array]
) -> Readout:
    """Return a pair of variates for each region or, with none, the best pairs of all outputs.

    A pair's share of the score is its r² on the training data.
    """
    if not trfs.any():  # even a listener with no response needs a model
        trfs = 1e-6 * sums.xy @ design.to_outputs
    if regions:
        spatial, temporal = _of_regions(design, trfs, sums, regions)
    else:
        spatial, temporal = _by_cca(trfs, sums)
    spatial = with_unit_variance(spatial, sums.yy, sums.n_samples)
    temporal = with_unit_variance(temporal, sums.xx, sums.n_samples)
    r = (temporal * (sums.xy @ spatial)).sum(axis=0) / sums.n_samples
    strengths = r**2 + 1e-12
    return Readout(
        brain=Fir(spatial[None]),
        speech=Fir(temporal.reshape(len(design.lags), -1, len(r))),
        lag=design.lags[0],
        rule=Correlation(strengths / strengths.sum()),
    )


def _of_regions(
    design: ForwardDesign, trfs: Array, sums: CrossProducts, regions: dict[str, Array]
) -> tuple[Array, Array]:
    """Return each region's spatial and temporal filter.

    They are those of the mix of its outputs whose predicted response is strongest.
    """
    mixes = np.zeros((trfs.shape[1], len(regions)))
    for column, outputs in enumerate(regions.values()):
        mixes[outputs, column] = _strongest_mixes(trfs[:, outputs], sums.xx, 1)[:, 0]
    return design.to_outputs @ mixes, trfs @ mixes


def _by_cca(trfs: Array, sums: CrossProducts) -> tuple[Array, Array]:
    """Pair the predicted courses with the channels by CCA, so that shared noise counts once."""
    courses = trfs @ _strongest_mixes(trfs, sums.xx, N_COURSES)
    pair = CrossProducts(
        xx=sums.yy,
        xy=sums.xy.T @ courses,
        yy=courses.T @ sums.xx @ courses,
        n_samples=sums.n_samples,
    )
    spatial, mixes = solve_cca(pair, CCA_RIDGE, CCA_RIDGE, N_VARIATES)
    return spatial, courses @ mixes


def _strongest_mixes(trfs: Array, ff: Array, n_mixes: int) -> Array:
    """Return outputs × mixes: the principal axes of the predictions F @ `trfs`."""
    eigenvalues, eigenvectors = np.linalg.eigh(ff)
    root = (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))).T  # rootᵀ root = FᵀF
    _, _, axes = np.linalg.svd(root @ trfs, full_matrices=False)
    return axes[:n_mixes].T
