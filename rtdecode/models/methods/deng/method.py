"""Choosing the signals that follow the envelope, and scoring by them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rtdecode.dsp.lagged import Lagged
from rtdecode.models.linalg.covariance import with_unit_variance
from rtdecode.models.methods.deng.components import (
    SIGNIFICANCE,
    Tracking,
    measure_tracking,
    unmixing_matrix,
)
from rtdecode.models.methods.deng.imaging import strongest_sources
from rtdecode.models.record import TrainingRecord
from rtdecode.models.rules import Correlation, Median
from rtdecode.models.source_space import MneObject, read_lead_field
from rtdecode.models.training.dataset import Dataset
from rtdecode.models.training.lags import forward_lags
from rtdecode.models.training.method import Method
from rtdecode.models.training.options import MethodOptions
from rtdecode.models.training.readout import Fit, Readout
from rtdecode.models.training.training_set import TrainingSet
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.options import Count, Interval, option

# The paper found from two to four components to be significant.
MIN_SIGNIFICANT = 2
USUAL_SIGNIFICANT = 4

Signal = Literal["components", "sources", "best-component", "best-channel", "all-channels"]


@dataclass(frozen=True)
class IcaOptions(MethodOptions):
    band: Interval = (1.0, 30.0)
    n_components: Count = option(24, "The principal components that Infomax unmixes.")
    signal: Signal = option(
        "components",
        "What is correlated with the envelope: the significant components, their strongest "
        "sources, or a baseline.",
    )
    delay: Literal["learned", "search"] = option(
        "learned",
        "Take each signal at the delay found in training, or the largest r at any delay, as the "
        "paper does.",
    )
    forward: MneObject | None = option(
        None, "For sources: an MNE forward solution. By default a sphere on the EEG's positions."
    )

    def check(self) -> None:
        super().check()
        if self.forward is not None and self.signal != "sources":
            raise InputError('A forward solution serves only signal="sources".')


class Ica(Method[IcaOptions]):
    """Independent components that follow the envelope, or their sources."""

    options_type = IcaOptions

    def prepare(self, training: TrainingSet) -> Dataset:
        options = self.options
        data = training.prepare(options.band, training.speech_stages(options.band, max_features=1))
        self._lags = forward_lags(options.lags, data.rate)
        self._covariance = np.atleast_2d(np.cov(data.brain[data.usable()], rowvar=False))
        if options.signal in ("best-channel", "all-channels"):
            self._unmixing = np.eye(data.brain.shape[1])
        else:
            self._unmixing = unmixing_matrix(data, options.n_components)
        if options.signal == "sources":
            self._lead_field = read_lead_field(
                options.forward, data.sensors, data.gains, self._covariance
            )
        return data

    def fit(self, data: Dataset) -> Fit:
        options = self.options
        tracking = measure_tracking(data, self._unmixing, self._lags)
        n_significant = int(np.count_nonzero(tracking.p < SIGNIFICANCE))

        dipoles = None
        if options.signal == "all-channels":
            filters = np.sign(tracking.r)[:, None]
        else:
            filters = self._unmixing[:, self._choose_signals(tracking)]
        if options.signal == "sources":
            # A component's map is its covariance with the channels.
            reference = self._lead_field.reference
            maps = reference @ self._covariance @ filters
            maps, dipoles = strongest_sources(self._lead_field, maps)
            filters = (np.linalg.pinv(maps, rcond=1e-3) @ reference).T
        filters = with_unit_variance(filters, self._covariance, 1)

        delays, r, *_ = measure_tracking(data, filters, self._lags)
        order = np.argsort(-np.abs(r))
        filters = (filters * np.sign(r))[:, order]
        delays = delays[order]
        shares = np.abs(r[order]) / np.abs(r[order]).sum()
        if options.delay == "learned":
            readout = Readout(Lagged(filters[None]), _delay_line(delays), 0, Correlation(shares))
        else:
            readout = _searching_readout(filters, delays, shares, self._lags)

        settings = {
            "signal": options.signal,
            "delay": options.delay,
            "significant": n_significant,
            "response_delay": round(float(delays[0]) / data.rate, 3),
        }
        warning = None
        if n_significant < MIN_SIGNIFICANT and options.signal in ("components", "sources"):
            warning = (
                f"Fewer than {MIN_SIGNIFICANT} components follow the speech significantly, so the "
                f"best {USUAL_SIGNIFICANT} are used."
            )
        record = TrainingRecord(dipoles=dipoles, cross_correlations=tracking.curves)
        return Fit(readout, settings, record, warning)

    def _choose_signals(self, tracking: Tracking) -> Array:
        """Return the indices of the components or channels to use."""
        strongest_first = np.argsort(-np.abs(tracking.r))
        if self.options.signal in ("best-component", "best-channel"):
            return strongest_first[:1]
        significant = np.flatnonzero(tracking.p < SIGNIFICANCE)
        if len(significant) < MIN_SIGNIFICANT:
            return strongest_first[:USUAL_SIGNIFICANT]
        if self.options.delay == "search":
            # Each further signal gives the largest correlation more chances to be noise.
            return strongest_first[np.isin(strongest_first, significant)][:USUAL_SIGNIFICANT]
        return significant


def _delay_line(delays: Array) -> Lagged:
    """Return the stage whose outputs are the envelope at each of these delays."""
    return Lagged(np.eye(delays.max() + 1)[:, None, delays])


def _searching_readout(filters: Array, delays: Array, shares: Array, lags: range) -> Readout:
    """Pair every signal with every lag, and score by the largest correlation of them all.

    Each signal's learned delay comes first, and has its whole share where a mean is needed.
    """
    tried = np.array([[delay, *(lag for lag in lags if lag != delay)] for delay in delays])
    all_shares = np.zeros(tried.shape, shares.dtype)
    all_shares[:, 0] = shares
    repeated = np.repeat(filters, len(lags), axis=1)
    rule = Median(all_shares.ravel(), n_groups=1)
    return Readout(Lagged(repeated[None]), _delay_line(tried.ravel()), 0, rule)
