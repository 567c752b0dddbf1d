"""Identifying speech with forward TRFs."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rtdecode.models.methods.brodbeck.design import (
    ForwardDesign,
    ForwardSums,
    build_design,
    partition_speech,
)
from rtdecode.models.methods.brodbeck.readout import Regions, forward_readout
from rtdecode.models.record import TrainingRecord
from rtdecode.models.source_space import MneObject, read_regions
from rtdecode.models.training.dataset import Dataset
from rtdecode.models.training.folds import Fold, usable_folds
from rtdecode.models.training.method import Method, SharedSumsMethod
from rtdecode.models.training.options import RIDGE_GRID, MethodOptions
from rtdecode.models.training.readout import Fit, Readout
from rtdecode.models.training.training_set import TrainingSet
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.options import Count, Grid, Integer, Interval, Positive, Text, option
from rtdecode.support.workers import Workers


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
        """Take the training folds for the partitions, since they are fewer."""
        return self._fitted(data, [fold.rows for fold in usable_folds(data)])[1]

    def _fitted(self, data: Dataset, partitions: list[Array]) -> tuple[Array, Readout]:
        options = self.options
        design = self._design
        trfs = design.boosted_trfs(data, partitions, options.step, options.error, options.workers)
        sums = design.sums(data, data.training_rows())
        return trfs, forward_readout(design, trfs, sums, self._regions)


class ForwardRidge(SharedSumsMethod[ForwardRidgeOptions, ForwardSums, float]):
    """Smooth forward response functions of channels or sources."""

    options_type = ForwardRidgeOptions

    def prepare(self, training: TrainingSet) -> Dataset:
        data = training.prepare(self.options.band)
        self._design, self._regions = _design_and_regions(data, self.options)
        return data

    def sums(self, fold: Fold) -> ForwardSums:
        return self._design.sums(fold.data, fold.rows)

    def score(self, training: tuple[ForwardSums, ...], test: ForwardSums) -> Array:
        return ForwardSums.total(training).ridge_errors(test, self.options.ridge)

    def choose(self, scores: list[Array]) -> float:
        return self.options.ridge[np.sum(scores, axis=0).argmin()]

    def fit(self, training: tuple[ForwardSums, ...], choice: float) -> Fit:
        total = ForwardSums.total(training)
        trfs = self._design.ridge_trfs(total, choice)
        readout = forward_readout(self._design, trfs, total, self._regions)
        return _with_kernels(Fit(readout, {"ridge": choice}), trfs, self._design, self._regions)
