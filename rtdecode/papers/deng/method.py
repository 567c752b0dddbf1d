"""Finding the independent components (ICA) that follow the envelope, and imaging their sources."""

import math
import warnings
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import stats

from rtdecode.dsp.fir import Fir
from rtdecode.models.linalg.covariance import principal_axes, with_unit_variance
from rtdecode.models.record import CrossCorrelations, TrainingRecord
from rtdecode.models.rules import Correlation, Median
from rtdecode.papers.source_space import LeadField, MneObject, read_lead_field
from rtdecode.support.arrays import Array, unit_length
from rtdecode.support.errors import InputError
from rtdecode.support.options import Count, Interval, option
from rtdecode.training.dataset import Dataset, forward_lags
from rtdecode.training.method import Method
from rtdecode.training.options import MethodOptions
from rtdecode.training.readout import Fit, Readout
from rtdecode.training.training_set import TrainingSet

SIGNIFICANCE = 0.05
SEGMENT = 2.8  # seconds, as long as the paper's sentences
MAX_INFOMAX_SAMPLES = 30_000
FAR_APART = 64  # samples of speech; segments that lie further apart are no more different

PEAK_SHARE = 0.5  # of an image's highest value, that a local maximum must reach
NEIGHBOURHOOD = 1.8  # grid spacings, which takes in the diagonal neighbours of a cubic grid
ALPHAS = np.logspace(-8, 0, 161)  # the regularisations tried, over the largest eigenvalue of KKᵀ

# The paper found from two to four components to be significant.
MIN_SIGNIFICANT = 2
USUAL_SIGNIFICANT = 4

Signal = Literal["components", "sources", "best-component", "best-channel", "all-channels"]


class Tracking(NamedTuple):
    """The neural tracking of the envelope by each of several signals.

    Attributes
    ----------
    delays : array of int
        The lag of the strongest correlation, in samples.
    r : array
        The mean correlation at that lag, with its sign.
    p : array
        The least p-value over the lags, with Bonferroni's correction for lags and signals.
    curves : CrossCorrelations
    """

    delays: Array
    r: Array
    p: Array
    curves: CrossCorrelations


def unmixing_matrix(data: Dataset, n_components: int) -> Array:
    """Return channels × components: PCA, then Infomax, to components of unit variance."""
    from mne.preprocessing import infomax

    rows = data.usable()
    samples = data.brain[rows].astype(np.float64)
    unmixing = principal_axes(data.brain, rows, n_components)
    unmixing /= (samples @ unmixing).std(axis=0)
    if unmixing.shape[1] > 1:
        stride = math.ceil(len(samples) / MAX_INFOMAX_SAMPLES)
        rotation = infomax(
            samples[::stride] @ unmixing,
            extended=False,
            block=256,
            w_change=1e-9,
            rng=np.random.default_rng(0),
            verbose="error",
        )
        unmixing = unmixing @ rotation.T
    return unmixing / (samples @ unmixing).std(axis=0)


def measure_tracking(data: Dataset, filters: Array, lags: range) -> Tracking:
    """Test each signal's neural tracking, by an ANOVA of matched against mismatched segments.

    The signals are the outputs of `filters`, which is channels × signals.
    """
    segments = _segments(data)  # segments × samples of row numbers
    signals = unit_length(data.brain[segments] @ filters.astype(np.float32), axis=1)
    envelopes = unit_length(data.speech[segments[..., None] - np.array(lags), 0], axis=1)
    other_envelopes = np.roll(envelopes, _mismatching_shift(data, segments), axis=0)
    matched = signals.mT @ envelopes  # segments × signals × lags of r
    mismatched = signals.mT @ other_envelopes

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a dead channel's correlations are all 0
        p = np.nan_to_num(stats.f_oneway(matched, mismatched).pvalue, nan=1.0)
    mean_r = matched.mean(axis=0)
    peaks = np.abs(mean_r).argmax(axis=1)
    standard_error = mismatched.std(axis=(0, 1)) / np.sqrt(len(segments))
    bound = stats.norm.isf(SIGNIFICANCE / 2 / p.size) * standard_error
    times = np.array(lags) / data.rate
    return Tracking(
        delays=lags[0] + peaks,
        r=mean_r[np.arange(len(peaks)), peaks],
        p=p.min(axis=1) * p.size,
        curves=CrossCorrelations(times, mean_r, mismatched.mean(axis=0), bound),
    )


def _segments(data: Dataset) -> Array:
    rows = np.flatnonzero(data.training_rows())
    n_segments = max(round(len(rows) / (SEGMENT * data.rate)), 2)
    length = len(rows) // n_segments
    return rows[: n_segments * length].reshape(n_segments, length)


def _mismatching_shift(data: Dataset, segments: Array) -> int:
    """Return a shift that pairs segments with other speech, also where speech was repeated."""
    starts = data.speech_index[segments[:, 0]]

    def mean_distance(shift: int) -> float:
        return np.minimum(np.abs(np.roll(starts, shift) - starts), FAR_APART).mean()

    return max(range(1, len(segments)), key=mean_distance)


class StrongestSources(NamedTuple):
    """Scalp maps as reconstructed from their strongest dipoles, and those dipoles' positions."""

    maps: Array  # channels × maps: the part of each that its strongest dipoles give
    dipoles: Array  # dipoles × 3, in metres


def minimum_norm(fields: Array, maps: Array) -> Array:
    """Return the minimum-norm currents d = Kᵀ (KKᵀ + αI)⁻¹ x, with α at the L-curve's corner.

    The L-curve is log |d|² against log |x − Kd|², and its corner is where it bends most.

    Parameters
    ----------
    fields : array, shape (n_channels, n_sources)
        The lead field K.
    maps : array, shape (n_channels, n_maps)
        Each column is an x. They share one α.
    """
    eigenvalues, basis = np.linalg.eigh(fields @ fields.T)
    is_in_range = eigenvalues > 1e-12 * eigenvalues[-1]
    eigenvalues = eigenvalues[is_in_range]
    basis = basis[:, is_in_range]
    coefficients = basis.T @ maps
    out_of_range = ((maps - basis @ coefficients) ** 2).sum()  # what no source can give

    # Along an eigenvector with the eigenvalue λ and the coefficient c, the residual is
    # α c / (λ + α), and the current's size is √λ c / (λ + α).
    alphas = eigenvalues[-1] * ALPHAS[:, None]
    squares = (coefficients**2).sum(axis=1) / (eigenvalues + alphas) ** 2  # alphas × eigenvectors
    log_residuals = np.log((squares * alphas**2).sum(axis=1) + out_of_range)
    log_norms = np.log(squares @ eigenvalues)
    alpha = alphas[_curvature(log_residuals, log_norms).argmax()]
    return fields.T @ basis @ (coefficients / (eigenvalues + alpha)[:, None])


def strongest_sources(lead_field: LeadField, maps: Array) -> StrongestSources:
    """Reconstruct channels × maps from the dipoles at the local maxima of each one's image."""
    from scipy.spatial import KDTree

    n_channels, n_dipoles, n_orientations = lead_field.fields.shape
    fields = lead_field.fields.reshape(n_channels, -1)
    currents = minimum_norm(fields, maps).reshape(n_dipoles, n_orientations, -1)
    strengths = np.linalg.norm(currents, axis=1)  # dipoles × maps

    tree = KDTree(lead_field.positions)
    distances, _ = tree.query(lead_field.positions, 2)
    spacing = np.median(distances[:, 1])
    neighbours = tree.query_ball_point(lead_field.positions, NEIGHBOURHOOD * spacing)
    is_peak = strengths >= np.array([strengths[around].max(axis=0) for around in neighbours])
    is_peak &= strengths >= PEAK_SHARE * strengths.max(axis=0)

    at_peaks = (currents * is_peak[:, None]).reshape(fields.shape[1], -1)
    return StrongestSources(fields @ at_peaks, lead_field.positions[is_peak.any(axis=1)])


def _curvature(x: Array, y: Array) -> Array:
    dx = np.gradient(x)
    dy = np.gradient(y)
    return (dx * np.gradient(dy) - dy * np.gradient(dx)) / (dx**2 + dy**2) ** 1.5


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
            readout = Readout(Fir(filters[None]), _delay_line(delays), 0, Correlation(shares))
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


def _delay_line(delays: Array) -> Fir:
    """Return the stage whose outputs are the envelope at each of these delays."""
    return Fir(np.eye(delays.max() + 1)[:, None, delays])


def _searching_readout(filters: Array, delays: Array, shares: Array, lags: range) -> Readout:
    """Pair every signal with every lag, and score by the largest correlation of them all.

    Each signal's learned delay comes first, and has its whole share where a mean is needed.
    """
    tried = np.array([[delay, *(lag for lag in lags if lag != delay)] for delay in delays])
    all_shares = np.zeros(tried.shape, shares.dtype)
    all_shares[:, 0] = shares
    repeated = np.repeat(filters, len(lags), axis=1)
    rule = Median(all_shares.ravel(), n_groups=1)
    return Readout(Fir(repeated[None]), _delay_line(tried.ravel()), 0, rule)
