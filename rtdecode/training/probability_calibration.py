"""Fitting a probability calibration to held-out windows, by penalised maximum likelihood.

Each window is a small experiment, whose outcome the calibration should have found likely. It counts
both with the matched speech among its N mismatched candidates, and without it. With evidence e,

    loss if present = −log( exp(e₀) / (N + 1 + Σ exp(eₙ)) )        over n = 0 ... N
    loss if absent  = −log( N / (N + Σ exp(eₙ)) )                  over n = 1 ... N

A minute of signal gives an uncertain slope. Where the score is a log-likelihood ratio already, the
slope is near 1 in anyone who responds at all, so it is shrunk towards that; see `shrunk_slope`.
"""

import math

import numpy as np
from scipy import special

from rtdecode.models.probabilities import TYPICAL_WINDOW, Calibration
from rtdecode.support.arrays import Array
from rtdecode.training.inference import CROSS_VALIDATION_VARIANCE

# Weak priors on the scaled parameters keep them finite where held-out windows are never wrong.
SLOPE_PENALTY = 0.02
OFFSET_PENALTY = 1e-3
# Items share their onset, which moves all their scores together. "None of them" suffers from that,
# and would flatten the slope. The choice among the candidates does not, so it is given more weight.
AMONG_WEIGHT = 4.0

# The slope of a log-likelihood ratio in a typical window, over listeners who respond.
USUAL_SLOPE = 0.95
SLOPE_SPREAD = 0.15  # its standard deviation
NO_RESPONSE = 0.1  # the share of listeners whose slope is 0, beforehand
SMALLEST_CHANGE = 0.03  # as a share of the slope, for shrinking to be worth another fit


def fit_calibration(
    totals: Array,
    counts: Array,
    weights: Array,
    rate: float,
    is_biased: bool,
    share_onset: bool = False,
    is_likelihood: bool = False,
) -> Calibration:
    """Fit a probability calibration to held-out windows.

    Parameters
    ----------
    totals : array, shape (n_windows, 1 + n_mismatched)
        The matched candidate's first, and then those of the mismatched ones. A window that has
        fewer ends in NaN.
    counts : array, shape (n_windows,)
        The samples that each window rests on.
    weights : array, shape (n_windows,)
        How much each window counts; less than 1 where they overlap.
    rate : float
        In Hz.
    is_biased : bool
        Whether the rule picks the largest of several correlations.
    share_onset : bool
        Whether each window's candidates are items that began together.
    is_likelihood : bool
        Whether the totals are log-likelihood ratios, whose slope has a usual value.
    """
    problem = _Problem(totals, counts, weights, rate, is_biased, share_onset)
    calibration = problem.solve()
    if not is_likelihood:
        return calibration

    # The slope is Σ u·v / Σ |v|², and a mismatched total's variance is its window's Σ |v|².
    energy = weights @ np.nanvar(totals[:, 1:], axis=1)
    if energy <= 0:
        return calibration
    measured = calibration.slope * (1 + TYPICAL_WINDOW) ** -calibration.tempering
    shrunk = shrunk_slope(measured, math.sqrt(CROSS_VALIDATION_VARIANCE / energy))
    if abs(shrunk - measured) < SMALLEST_CHANGE * measured:
        return calibration
    return problem.solve(typical_slope=shrunk)


def shrunk_slope(measured: float, error: float) -> float:
    """Return the likeliest slope, given its measured value and that value's standard error.

    Beforehand, it is either normal about USUAL_SLOPE, or 0 as there is no response. Bayes' rule
    gives the probability of the first. With that, the slope moves to its posterior mean for a
    listener who responds, and otherwise it stays as it was measured.
    """
    spread = math.hypot(error, SLOPE_SPREAD)
    log_if_usual = -(((measured - USUAL_SLOPE) / spread) ** 2) / 2 - math.log(spread)
    log_if_none = -((measured / error) ** 2) / 2 - math.log(error)
    log_odds = math.log((1 - NO_RESPONSE) / NO_RESPONSE) + log_if_usual - log_if_none
    responds = float(special.expit(log_odds))
    if_it_responds = USUAL_SLOPE + (measured - USUAL_SLOPE) * (SLOPE_SPREAD / spread) ** 2
    return responds * if_it_responds + (1 - responds) * measured


class _Problem:
    """The loss of a calibration on some windows, and its minimum; see `fit_calibration`."""

    def __init__(
        self,
        totals: Array,
        counts: Array,
        weights: Array,
        rate: float,
        is_biased: bool,
        share_onset: bool,
    ) -> None:
        is_absent = np.isnan(totals)
        self._totals = np.where(is_absent, -np.inf, totals)  # which no sum of exp(e) then holds
        self._n_mismatched = (~is_absent).sum(axis=1) - 1
        self._counts = counts[:, None]
        self._weights = weights
        self._rate = rate
        self._is_biased = is_biased
        self._among_weight = AMONG_WEIGHT if share_onset else 0.0
        # The optimiser works in units that make each parameter about 1.
        noise_in_a_second = np.nanstd(totals[:, 1:] / np.sqrt(self._counts)) * math.sqrt(rate)
        self._slope_unit = 1 / (float(noise_in_a_second) + 1e-12)

    def solve(self, typical_slope: float | None = None) -> Calibration:
        """Return the best calibration, or the best with this slope in a typical window."""
        from scipy.optimize import minimize

        def calibration_of(parameters: Array) -> Calibration:
            slope, cost, tempering, bias = parameters.tolist()
            slope *= self._slope_unit
            if typical_slope is not None:
                slope = typical_slope * (1 + TYPICAL_WINDOW) ** tempering
            return Calibration(slope, cost / self._rate, tempering, bias / self._rate**0.5)

        def penalised_loss(parameters: Array) -> float:
            slope, cost, _, bias = parameters
            penalty = SLOPE_PENALTY * slope**2 + OFFSET_PENALTY * (cost**2 + bias**2)
            return self._loss(calibration_of(parameters)) + penalty

        start = [0.5, 0.0, 0.05, 0.0]
        free = (None, None)
        of_slope = (1e-3, None) if typical_slope is None else (start[0], start[0])
        if self._is_biased:
            # The largest correlation means little in a short window, so a long one may gain more.
            bounds = [of_slope, free, (-0.5, 0.5), free]
        else:
            bounds = [of_slope, free, (0, 0.5), (0, 0)]
        return calibration_of(minimize(penalised_loss, start, method="L-BFGS-B", bounds=bounds).x)

    def _loss(self, calibration: Calibration) -> float:
        evidence = calibration.evidence(self._totals, self._counts, self._rate)
        of_truth = evidence[:, 0]
        highest = evidence[:, 1:].max(axis=1)
        of_mismatched = highest + np.log(np.exp(evidence[:, 1:] - highest[:, None]).sum(axis=1))
        of_all = np.logaddexp(of_mismatched, of_truth)

        n = self._n_mismatched
        if_present = np.logaddexp(np.log(n + 1), of_all) - of_truth
        if_absent = np.logaddexp(np.log(n), of_mismatched) - np.log(n)
        among = of_all - of_truth  # given that one of the candidates is heard
        return float(self._weights @ (if_present + if_absent + self._among_weight * among))
