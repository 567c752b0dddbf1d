"""Plots of evaluations, models and group results. Each returns a Matplotlib Figure."""

from rtdecode.evaluation.report.encoding_plots import held_out_maps, kernels
from rtdecode.evaluation.report.level_plots import levels
from rtdecode.evaluation.report.plots import (
    accuracy,
    calibration,
    decision_times,
    score_matrix,
)
from rtdecode.evaluation.report.responses import response
from rtdecode.papers.brodbeck.plots import components, source_map, source_responses
from rtdecode.papers.deng.plots import cross_correlations
from rtdecode.papers.koskinen.plots import channel_fits

__all__ = [
    "accuracy",
    "calibration",
    "channel_fits",
    "components",
    "cross_correlations",
    "decision_times",
    "held_out_maps",
    "kernels",
    "levels",
    "response",
    "score_matrix",
    "source_map",
    "source_responses",
]
