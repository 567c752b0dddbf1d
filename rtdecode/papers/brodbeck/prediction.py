"""How well forward TRFs predict signal that they were not fitted on.

For each fold, the TRFs are fitted on the other folds, and each output's r is the correlation of its
signal in that fold with their prediction. The held-out r is the mean over the folds. A feature's
unique share is by how much that falls if the TRFs are fitted without the feature:

    unique r = r(all features) − r(all the others)
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtdecode.models.linalg.covariance import CrossProducts
from rtdecode.papers.brodbeck.design import ForwardDesign, partition_speech, ridge_errors
from rtdecode.papers.brodbeck.method import BoostingOptions
from rtdecode.support.arrays import Array
from rtdecode.training.cross_validation import FoldSums
from rtdecode.training.dataset import Dataset
from rtdecode.training.folds import Fold, split_into_folds, splits


@dataclass(frozen=True)
class Fitting:
    """How TRFs are fitted: by ridge regression with the best of the `ridges`, or else boosted."""

    boosting: BoostingOptions
    ridges: Sequence[float] | None


class ForwardFit:
    """Fit and test the TRFs of one design."""

    def __init__(self, design: ForwardDesign, data: Dataset, fitting: Fitting) -> None:
        self._design = design
        self._data = data
        self._fitting = fitting
        self._folds = split_into_folds(data)
        self._sums = FoldSums(self._folds, lambda fold: design.sums(data, fold.rows))

    def on_all(self) -> tuple[Array, Array]:
        """Return the TRFs of all the data, and each output's r on that same data."""
        partitions = partition_speech(self._data, self._fitting.boosting.partitions)
        trfs = self._trfs(self._folds, partitions)
        return trfs, self._design.correlations(trfs, self._total(self._folds))

    def held_out_r(self) -> Array:
        """Return each output's r on held-out folds. The ridge is chosen without the tested fold."""
        r = []
        for training, test in splits(self._folds):
            trfs = self._trfs(training, partitions=[fold.rows for fold in training])
            r.append(self._design.correlations(trfs, self._sums(test)))
        return np.mean(r, axis=0)

    def _trfs(self, folds: Sequence[Fold], partitions: list[Array]) -> Array:
        """Return TRFs that are fitted on some folds. Boosting stops on each of the `partitions`."""
        ridges = self._fitting.ridges
        if ridges is not None:
            return self._design.ridge_trfs(self._total(folds), self._best_ridge(folds, ridges))
        options = self._fitting.boosting
        return self._design.boosted_trfs(
            self._data, partitions, options.step, options.error, options.workers
        )

    def _best_ridge(self, folds: Sequence[Fold], ridges: Sequence[float]) -> float:
        """Return the ridge that has the least squared error on each of the folds, held out."""
        errors = np.zeros(len(ridges))
        for training, test in splits(folds) if len(ridges) > 1 else ():
            errors += ridge_errors(self._total(training), self._sums(test), ridges)
        return ridges[int(errors.argmin())]

    def _total(self, folds: Sequence[Fold]) -> CrossProducts:
        return CrossProducts.total([self._sums(fold) for fold in folds])


def held_out_r_without(
    columns: slice, design: ForwardDesign, data: Dataset, fitting: Fitting
) -> Array:
    """Return each output's held-out r without some predictors; 0 if there are no others."""
    others = np.delete(design.predictors, columns, axis=1)
    if not others.any():
        return np.zeros(design.to_outputs.shape[1])
    return ForwardFit(replace(design, predictors=others), data, fitting).held_out_r()
