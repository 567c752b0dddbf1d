"""Predicting a block of selections, by running a live run's stopping rule on held-out signal.

`decoding.selections` defines the figures, and `decoding.stopping` the rule. Evidence here is an
array of hops × options, each row of which is the evidence since the trial's start.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rtdecode.decoding.selections import Block, BlockFigures
from rtdecode.decoding.stopping import StoppingRule, forced_choice
from rtdecode.decoding.summed_evidence import SummedEvidence
from rtdecode.evaluation.answers import ABSENT, REST, STOPPING
from rtdecode.models.model import Model
from rtdecode.models.rules import Rule
from rtdecode.models.talkers import against_rest, hypotheses_of
from rtdecode.support.arrays import Array
from rtdecode.training.held_out import talker_variates
from rtdecode.training.ignored import with_ignored_response
from rtdecode.training.repeats import Recall
from rtdecode.training.training_set import TrainingSet

HOP = 0.25  # seconds of a step (hop), after each of which dynamic stopping tests the evidence


class RestTrial(NamedTuple):
    """A trial in which all the talkers were ignored, under a model that was not fitted on it."""

    number: int  # its place among the trials, from 0
    model: Model
    u: Array
    w: Array
    hypotheses: Array  # as `models.talkers` has them


def held_out_rest(model: Model, training: TrainingSet, refits: bool) -> list[RestTrial]:
    """Run a model on the trials of rest.

    Of a model's filters, only that for ignored talkers is fitted to such trials. With `refits`, it
    is fitted anew without each fold of them.
    """
    at_rest = [trial for trial in training.trials if trial.is_at_rest]
    recall = Recall(model.record.memories, model.rate)
    tested = []
    for first in range(min(training.n_folds, len(at_rest))):
        fold = at_rest[first :: training.n_folds]
        without = model
        if refits:
            others = [trial for trial in training.trials if trial not in fold]
            blank = replace(model, record=replace(model.record, ignored=None))
            without = with_ignored_response(blank, replace(training, trials=others))
        for trial in fold:
            u, w = without.brain_variates(trial.brain)
            hypotheses = hypotheses_of(*talker_variates(without, trial, recall))
            n_samples = min(len(w), len(hypotheses))
            parts = u[:n_samples], w[:n_samples], hypotheses[:n_samples]
            tested.append(RestTrial(trial.number, without, *parts))
    return tested


def talker_evidence_by_hop(
    model: Model, rule: Rule, u: Array, w: Array, hypotheses: Array
) -> Array:
    """Return each talker's evidence against rest, under a score `rule` such as a fold's."""
    n_talkers = hypotheses.shape[2] - 1
    of_samples = model.talker_evidence_by(rule)
    sums = SummedEvidence(model, n_talkers)
    edges = np.ceil(np.arange(0, len(w) + 1e-6, HOP * model.rate) - 1e-6).astype(int)
    evidence = []
    for start, stop in pairwise(edges):
        hop = slice(start, stop)
        sums.add(against_rest(of_samples.of(u[hop], w[hop], hypotheses[hop])), stop - start)
        evidence.append(sums.of_all())
    return np.reshape(evidence, (-1, n_talkers))


def stopped(evidence: Array, rule: StoppingRule) -> dict[str, float]:
    """Return one trial's columns of the answers. The true option, if it has one, is the first."""
    in_time = [
        (n_hops * HOP, np.ascontiguousarray(so_far))
        for n_hops, so_far in enumerate(evidence, 1)
        if rule.is_in_time(n_hops * HOP)
    ]
    length = len(in_time) * HOP
    for time, so_far in in_time:
        choice = rule.sure_choice(so_far, time)
        if choice is None and rule.forced and time == length:
            choice = forced_choice(so_far)
        if choice is not None:
            return {"window": length, "time": time, "correct": float(choice.option == 0)}
    return {"window": length, "time": math.nan, "correct": 0.0}


def rest_answers(
    trials: list[RestTrial], seconds: float, rule: StoppingRule
) -> Iterator[dict[str, Any]]:
    """Yield an answer for each stretch of `seconds` of the trials of rest, or for a shorter one."""
    for trial in trials:
        length = round(seconds * trial.model.rate)
        for start in range(0, max(len(trial.w) - length, 0) + 1, length):
            rows = slice(start, start + length)
            parts = trial.u[rows], trial.w[rows], trial.hypotheses[rows]
            evidence = talker_evidence_by_hop(trial.model, trial.model.rule, *parts)
            if len(evidence) and trial.w[rows].any():
                answer = stopped(evidence, rule)
                answer["correct"] = float(math.isnan(answer["time"]))
                about = {"test": REST, "candidates": evidence.shape[1], "trial": trial.number + 1}
                yield about | answer


def selection_figures(answers: pd.DataFrame, details: Mapping[str, Any]) -> BlockFigures:
    """Return the figures that a block of these trials would have.

    With talkers but no trial of rest, the trials with their attended talker left out stand in.
    """
    block = Block()
    answers = answers.assign(
        is_selected=answers["time"].notna(), seconds=answers["time"].fillna(answers["window"])
    )
    for trial in answers[answers["test"] == STOPPING].to_dict("records"):
        is_right = trial["correct"] == 1 if trial["is_selected"] else None
        block.add_cued(trial["seconds"], trial["candidates"], is_right)
        block.add_pause(details.get("between_trials", 0.0))
    at_rest = answers[answers["test"] == REST]
    if at_rest.empty and "talkers" in details:
        at_rest = answers[answers["test"] == ABSENT]
    for trial in at_rest.to_dict("records"):
        block.add_rest(trial["seconds"], trial["is_selected"])
    return block.figures()
