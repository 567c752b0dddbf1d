"""One listener's response functions, and how well they predict."""

import math
from dataclasses import dataclass, field
from typing import Any

from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError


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
        Each source's correlation with its prediction, on the signal that was fitted. It is above 0
        even with no response, so report `held_out_r` in its place.
    swapped : dict of array, shape (n_sources,)
        For each feature that was tested, the r of a fit with its halves swapped in each trial.
    positions : array, shape (n_sources, 3), or None
        In metres. Electrodes without one are placed by their standard names. None if that fails.
    held_out_r : array, shape (n_sources,), or None
        The prediction accuracy: each source's correlation with its prediction on signal that the
        TRFs were not fitted on, as the mean over the folds. It is about 0 with no response.
    unique_r : dict of array, shape (n_sources,)
        Each feature's unique share: by how much `held_out_r` falls without that feature.
    ch_names, ch_types : tuple of str, or None
        Of the channels. None for sources.
    bads : tuple of str
        Channels that were faulty throughout, and whose values are 0.
    """

    times: Array
    kernels: dict[str, Array]
    r: Array
    swapped: dict[str, Array]
    positions: Array | None
    held_out_r: Array | None = None
    unique_r: dict[str, Array] = field(default_factory=dict)
    ch_names: tuple[str, ...] | None = None
    ch_types: tuple[str, ...] | None = None
    bads: tuple[str, ...] = ()

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A tidy table for `pandas.DataFrame`, with a row for each source and feature.

        Each has the "channel", or the number of the "source" from 0; its "x", "y" and "z" in
        metres; the "feature"; the source's "held_out_r", which is of all the features together; and
        that feature's "unique_r". Faulty channels have no rows.
        """
        if self.held_out_r is None:
            raise InputError("These responses were fitted with cross_validate=False.")
        rows = []
        for index, r in enumerate(self.held_out_r.tolist()):
            name = self.ch_names[index] if self.ch_names else None
            if name in self.bads:
                continue
            row: dict[str, Any] = {"source": index} if name is None else {"channel": name}
            position = [math.nan] * 3 if self.positions is None else self.positions[index].tolist()
            for axis, coordinate in zip("xyz", position, strict=True):
                row[axis] = None if math.isnan(coordinate) else coordinate
            for feature, unique in self.unique_r.items():
                figures = {"held_out_r": r, "unique_r": float(unique[index])}
                rows.append(row | {"feature": feature} | figures)
        return rows

    def __repr__(self) -> str:
        return f"<Responses of {len(self.r)} sources to {len(self.kernels)} predictors>"
