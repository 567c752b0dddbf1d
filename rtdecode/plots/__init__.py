"""Plots of evaluations, models and group results. Each returns a Matplotlib Figure."""

from rtdecode.plots.channels import channel_fits
from rtdecode.plots.correlations import cross_correlations
from rtdecode.plots.levels import levels
from rtdecode.plots.responses import response
from rtdecode.plots.results import accuracy, calibration, decision_times, score_matrix
from rtdecode.plots.sources import components, source_map, source_responses

__all__ = [
    "accuracy",
    "calibration",
    "channel_fits",
    "components",
    "cross_correlations",
    "decision_times",
    "levels",
    "response",
    "score_matrix",
    "source_map",
    "source_responses",
]
