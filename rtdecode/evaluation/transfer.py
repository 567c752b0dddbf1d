"""Training on some trials and testing on others, such as imagined ones, with repeats pooled."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from rtdecode.decoding.filters import speech_variates
from rtdecode.evaluation.answers import (
    MISMATCHED,
    REAL,
    REVERSED,
    Outcome,
    answer_table,
    graded,
)
from rtdecode.evaluation.conditions import Condition
from rtdecode.evaluation.schema import model_details
from rtdecode.evaluation.statistics import accuracy_rows
from rtdecode.evaluation.trial_rows import TrialTable
from rtdecode.models.model import Model
from rtdecode.models.rules import Pattern
from rtdecode.options.evaluating import EvaluationOptions
from rtdecode.support.arrays import Array
from rtdecode.support.display import Progress
from rtdecode.support.errors import InputError
from rtdecode.training.held_out import held_out_by_model
from rtdecode.training.match_mismatch import totals_of
from rtdecode.training.repeats import number_items
from rtdecode.training.resampling import ResampledTrial
from rtdecode.training.train import fit_model
from rtdecode.training.training_set import TrainingSet


def transfer(
    training: TrainingSet,
    tests: Sequence[ResampledTrial],
    condition: Condition,
    protocol: EvaluationOptions,
    given: TrialTable | None = None,
) -> Outcome:
    """Identify each test trial among all the items of the test trials.

    Repeats are pooled as they are live, by adding their running sums. Each trial is used once for
    each number of repeats. With `given`, the table of the test trials, each also gets a row.
    """
    rate = training.rate
    tests = [trial for trial in tests if len(trial.speech_index)]
    item_of_trial, n_items = _number_items(tests, rate)
    model = condition.model or fit_model(training, rate, condition.method, condition.options)

    trials_of_item = [np.flatnonzero(item_of_trial == item) for item in range(n_items)]
    items = [tests[trials[0]].speech for trials in trials_of_item]
    real_sums = _running_sums(model, tests, items)
    if isinstance(model.rule, Pattern):  # a whole sound has no direction, but its epoch has
        reversed_sums = _running_sums(model, tests, items, reverse_brain=True)
    else:
        reversed_sums = _running_sums(model, tests, [speech[::-1] for speech in items])

    item_seconds = round(float(np.mean([len(speech) for speech in items])) / rate, 2)
    rng = np.random.default_rng(protocol.seed)

    def answer(test: str, sums: Array, true_item: int, pool: Array) -> dict[str, Any]:
        totals, weight = totals_of(model.rule, sums.sum(axis=0), n_items)
        evidence = model.calibration.evidence(totals, weight, rate)
        return {
            "test": test,
            "window": item_seconds,
            "repeats": len(pool),
            "trial": tests[pool[0]].number + 1 if len(pool) == 1 else 0,
            **graded(np.roll(evidence, -true_item), n_items),
        }

    answers = []
    for n_repeats in protocol.pool_sizes:
        for item, trials in enumerate(trials_of_item):
            for pool in _random_pools(trials, n_repeats, rng):
                any_trials = rng.choice(len(tests), n_repeats, replace=False)  # whatever they heard
                answers.append(answer(REAL, real_sums[pool], item, pool))
                answers.append(answer(REVERSED, reversed_sums[pool], item, pool))
                answers.append(answer(MISMATCHED, real_sums[any_trials], item, pool))
    if not answers:
        raise InputError(f"No item of the test trials is repeated {protocol.pool_sizes[0]} times.")

    held_out = held_out_by_model(model, tests)
    seconds = round(held_out.seconds, 1)
    details = {"seconds": seconds, "is_cross_validated": False, **model_details(model)}
    if given is not None:
        details |= given.details([held_out], [model.calibration], model, protocol.seed)
    return Outcome(details, answer_table(answers))


def repeated_partitions(
    training: TrainingSet,
    tests: Sequence[ResampledTrial] | None,
    condition: Condition,
    protocol: EvaluationOptions,
) -> Outcome:
    """Train on a random half of each item's trials and test on the others, many times over.

    With `tests`, such as imagined trials, a random half of those is tested in their place.
    """
    rng = np.random.default_rng(protocol.seed)
    tables = []
    for number in training.progress.over(range(protocol.partitions), "partitions"):
        trained, tested = _random_halves(training.trials, training.rate, rng)
        if tests is not None:
            _, tested = _random_halves(tests, training.rate, rng)
        quiet = replace(training, trials=trained, progress=Progress("", False))
        outcome = transfer(quiet, tested, condition, replace(protocol, seed=protocol.seed + number))
        tables.append(outcome.answers)
    accuracies = [[row["accuracy"] for row in accuracy_rows(table)] for table in tables]
    details = outcome.details | {"partitions": accuracies}
    return Outcome(details, pd.concat(tables, ignore_index=True))


def _random_halves(
    trials: Sequence[ResampledTrial], rate: float, rng: np.random.Generator
) -> tuple[list[ResampledTrial], list[ResampledTrial]]:
    """Split each item's trials in two. The first half gets the odd one, and those of no speech."""
    labelled = [trial for trial in trials if trial.has_speech]
    item_of_trial, n_items = _number_items(labelled, rate)
    is_second = np.zeros(len(labelled), bool)
    for item in range(n_items):
        of_item = np.flatnonzero(item_of_trial == item)
        is_second[rng.choice(of_item, len(of_item) // 2, replace=False)] = True
    if len(np.unique(item_of_trial[is_second])) < 2:
        raise InputError("Partitions need two or more items that were each heard more than once.")
    second = list(compress(labelled, is_second))
    return [trial for trial in trials if trial not in second], second


def _number_items(tests: Sequence[ResampledTrial], rate: float) -> tuple[Array, int]:
    """Return each trial's item, identified by where its speech begins, and the number of items."""
    item_of_trial = number_items(np.array([trial.speech_index[0] for trial in tests]), rate)
    if not item_of_trial.any():
        raise InputError("The test trials need two different items of speech or more.")
    return item_of_trial, int(item_of_trial.max()) + 1


def _random_pools(trials: Array, n_repeats: int, rng: np.random.Generator) -> Array:
    """Return pools × `n_repeats`: the trials in random order, without any that fill no pool."""
    n_pools = len(trials) // n_repeats
    return rng.permutation(trials)[: n_pools * n_repeats].reshape(-1, n_repeats)


def _running_sums(
    model: Model,
    tests: Sequence[ResampledTrial],
    items: Sequence[Array],
    reverse_brain: bool = False,
) -> Array:
    """Return trials × sums: what the model's rule adds up of each trial against all the items."""
    longest = max(len(trial.speech) for trial in tests)
    padded = []
    for variates in speech_variates(model, items):
        n_lacking = max(longest - len(variates), 0)
        padded.append(np.pad(variates[:longest], [(0, n_lacking), (0, 0)]))
    v = np.stack(padded, axis=2)  # samples × variates × items

    sums = np.array([model.rule.new_sums(len(items)) for _ in tests])
    for trial_sums, trial in zip(sums, tests, strict=True):
        brain = trial.brain[::-1] if reverse_brain else trial.brain
        u, w = model.brain_variates(brain)
        n_samples = len(trial.speech)
        model.rule.add(trial_sums, u[:n_samples], w[:n_samples], v[:n_samples])
    return sums
