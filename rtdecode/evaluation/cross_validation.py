"""Cross-validating a method on one listener, with the same folds that `train` validates with."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from rtdecode.decoding.stopping import StoppingRule
from rtdecode.evaluation.answers import (
    REAL,
    Outcome,
    answer_table,
)
from rtdecode.evaluation.conditions import KNOWN, Condition
from rtdecode.evaluation.schema import model_details
from rtdecode.evaluation.scoring import FoldScorer, score_matrix
from rtdecode.evaluation.selections import RestTrial, held_out_rest, rest_answers
from rtdecode.evaluation.trial_rows import TrialTable
from rtdecode.models.model import Model
from rtdecode.models.probabilities import Calibration
from rtdecode.models.trial import MarkedTrial
from rtdecode.options.evaluating import EvaluationOptions
from rtdecode.support.display import Progress
from rtdecode.support.errors import InputError
from rtdecode.support.notices import warn
from rtdecode.support.workers import Workers
from rtdecode.training.folds import training_parts
from rtdecode.training.held_out import HeldOut, held_out_by_model
from rtdecode.training.match_mismatch import (
    Mismatches,
    mismatches_of,
    most_candidates,
    window_lengths,
)
from rtdecode.training.options import MIN_FOLDS
from rtdecode.training.quality import calibrations_apart, measure_quality
from rtdecode.training.resampling import ResampledTrial
from rtdecode.training.train import fit_and_hold_out, fit_model
from rtdecode.training.training_set import TrainingSet

LONGEST_TRIAL = 30.0  # seconds that a trial with dynamic stopping may last, if it has no max_time
EARLY_CANDIDATES = 10  # dynamic stopping uses the number of candidates that is nearest to this


def cross_validate(
    training: TrainingSet,
    given: TrialTable,
    condition: Condition,
    protocol: EvaluationOptions,
    workers: Workers,
) -> Outcome:
    """Hold out each fold in turn, and collect the answers of all the folds."""
    if not any(trial.has_speech for trial in training.trials):
        raise InputError("No trial has speech to evaluate with.")
    n_talkers = _n_talkers(training.trials)
    if n_talkers is not None:
        protocol = replace(protocol, candidates=(n_talkers,))
    training = replace(training, n_folds=max(protocol.folds, MIN_FOLDS))

    if condition.speech == KNOWN:
        tested = _folds_of_presentations(training, condition, workers)
        if not tested:
            warn(
                "Only new speech is evaluated: no item is known to a prior, or was heard again "
                "alone, with a response that the sound does not predict."
            )
            return Outcome({"seconds": 0.0})
        model, _ = tested[-1]
        folds = [fold for _, fold in tested]
        calibrations = [of_fold.calibration for of_fold, _ in tested]
        quality = asdict(measure_quality(folds))
    elif condition.model is not None:
        model = condition.model
        folds = _folds_under(model, training)
        calibrations = [model.calibration] * len(folds)
        quality = asdict(measure_quality(folds))
    else:
        model, folds = fit_and_hold_out(
            training, training.rate, condition.method, condition.options
        )
        calibrations = calibrations_apart(folds)
        quality = model.quality

    at_rest = held_out_rest(model, training, refits=condition.model is None)
    outcome = _answers_of(folds, calibrations, at_rest, model, protocol)
    rest_rows = given.rest_rows(at_rest, StoppingRule.of(protocol))
    speech_index = training.speech_index
    details = {
        **outcome.details,
        "repeated_speech": round(1 - len(np.unique(speech_index)) / len(speech_index), 3),
        **model_details(model),
        "talkers": n_talkers,
        "between_trials": _between_trials(given, model, protocol),
        "rest_trials": len(at_rest) or None,
        "quality": quality,
        "switching": given.switching(folds, calibrations, model),
        **given.details(folds, calibrations, model, protocol.seed, rest_rows),
    }
    given_details = {key: value for key, value in details.items() if value is not None}
    return Outcome(given_details, outcome.answers)


def _answers_of(
    folds: Sequence[HeldOut],
    calibrations: Sequence[Calibration],
    at_rest: list[RestTrial],
    model: Model,
    protocol: EvaluationOptions,
) -> Outcome:
    real = mismatches_of(folds)
    backwards = mismatches_of([fold.backwards() for fold in folds])
    lengths = window_lengths(real, protocol.windows)
    if not lengths and window_lengths(real, protocol.windows, if_whole=True):
        raise InputError(
            f"Too much of the signal is missing or marked as bad for windows of "
            f"{min(protocol.windows):g} s or more. Ask for shorter ones."
        )
    if not lengths:
        longest = max(mismatches.longest_window()[0] for mismatches in real) / folds[0].rate
        cause = "Speech that is heard again counts once."
        if protocol.by is not None:
            cause += f' A level of "{protocol.by}" with only one item is divided among the folds.'
        raise InputError(
            f"Each fold holds at most {longest:.1f} s of one trial, less than the shortest window. "
            + cause
        )
    most = most_candidates(real, round(lengths[0] * folds[0].rate))
    counts = tuple(count for count in protocol.counts if count <= most)
    if not (counts or protocol.against_all):
        raise InputError(f"The distinct speech gives at most {most} candidates.")
    early_candidates = min(
        counts or [min(most, EARLY_CANDIDATES)], key=lambda count: abs(count - EARLY_CANDIDATES)
    )
    early_limit = _early_limit(real, protocol.max_time)
    stopping = StoppingRule.of(protocol)

    answers: list[dict[str, Any]] = []
    for number, calibration in enumerate(calibrations):
        scorer = FoldScorer(real[number], backwards[number], calibration, (protocol.seed, number))
        for seconds in lengths:
            answers += scorer.answers(seconds, counts, protocol.against_all)
        answers += scorer.stop_early(early_limit, early_candidates, stopping, model)
    answers += rest_answers(at_rest, early_limit, stopping)
    if not any(answer["test"] == REAL for answer in answers):
        raise InputError("No window has as many mismatched candidates as were asked for.")

    details: dict[str, Any] = {
        "seconds": round(sum(fold.seconds for fold in folds), 1),
        "is_cross_validated": folds[0].is_cross_validated,
        "early_candidates": early_candidates,
        "early_limit": early_limit,
        "score_matrix": score_matrix([Mismatches(fold) for fold in folds]),
    }
    too_broken = set(window_lengths(real, protocol.windows, if_whole=True)) - set(lengths)
    if too_broken:
        details["broken_windows"] = sorted(too_broken)
    return Outcome(details, answer_table(answers))


def _between_trials(given: TrialTable, model: Model, protocol: EvaluationOptions) -> float:
    """Return the seconds from an answer to the next onset: as given, or else as in these trials.

    The sound can be stopped only once the answer has come, which is the model's delay later.
    """
    if protocol.between_trials is not None:
        return protocol.between_trials
    marked = [trial for trial in given.trials if isinstance(trial, MarkedTrial)]
    pauses = [trial.pause for trial in marked if trial.pause is not None]
    return round(float(np.median(pauses or [0.0])) + model.delay, 2)


def _early_limit(folds: Sequence[Mismatches], deadline: float | None) -> float:
    """Return dynamic stopping's time limit in seconds: a whole item, or what most folds hold."""
    longest, longest_items = np.transpose([mismatches.longest_window() for mismatches in folds])
    n_samples = longest_items.max() or np.median(longest)
    seconds = float(max(n_samples / folds[0].fold.rate // 0.25 * 0.25, 0.25))
    if deadline is not None and seconds + 0.5 < deadline:
        warn(
            f"The deadline is {deadline:g} s, but trials or folds last only {seconds:g} s. The "
            "selections are predicted for that time, so a run will have fewer undecided."
        )
    return min(seconds, deadline or LONGEST_TRIAL)


def _folds_under(model: Model, training: TrainingSet) -> list[HeldOut]:
    """Run a fitted model on the folds that a method would get, so that both share their windows."""
    trials = [trial for trial in training.trials if trial.has_speech]
    splitter = training.splitter
    numbers = [splitter.numbers(trial.speech_index) for trial in trials]
    folds = [
        held_out_by_model(model, trials, [of_trial == number for of_trial in numbers])
        for number in training.progress.over(range(training.n_folds), f"{model.method}, fold")
    ]
    return [fold for fold in folds if fold.segments]


def _folds_of_presentations(
    training: TrainingSet, condition: Condition, workers: Workers
) -> list[tuple[Model, HeldOut]]:
    """Return a model and its held-out presentations, for each fold with remembered speech."""
    trials = [trial for trial in training.trials if trial.has_speech]
    quiet = replace(training, trials=trials, progress=Progress("", False))
    numbers = range(training.n_folds)
    shown = training.progress.over(numbers, f"{condition.method}, fold")
    done = workers.each(partial(_without_presentations, quiet, condition), numbers)
    by_number = dict(result for _, result in zip(shown, done, strict=True))
    return [by_number[number] for number in numbers if by_number[number][1].segments]


def _without_presentations(
    training: TrainingSet, condition: Condition, number: int
) -> tuple[Model, HeldOut]:
    """Fit a model without fold `number`, and run it on that fold.

    The fold moves on by one with each presentation of the same speech, so that the other
    presentations stay in training and are remembered.
    """
    trials = training.trials
    splitter = training.splitter
    held_out = [
        splitter.numbers(trial.speech_index) == (number + n_before) % training.n_folds
        for trial, n_before in zip(trials, _presentation_numbers(trials), strict=True)
    ]
    parts = training_parts(trials, held_out, training.rate)
    if not parts:
        raise InputError("There is too little distinct speech to hold any of it out.")
    without = replace(training, trials=parts)
    model = fit_model(without, training.rate, condition.method, condition.options)
    fold = held_out_by_model(model, trials, held_out, only_remembered=True)
    return model, replace(fold, is_cross_validated=True)


def _presentation_numbers(trials: Sequence[ResampledTrial]) -> list[int]:
    """Return for each trial how often most of its speech had been heard before."""
    n_presentations = np.zeros(max(trial.speech_index.max() for trial in trials) + 1, int)
    numbers = []
    for trial in trials:
        numbers.append(int(np.median(n_presentations[trial.speech_index])))
        n_presentations[trial.speech_index] += 1
    return numbers


def _n_talkers(trials: Sequence[ResampledTrial]) -> int | None:
    counts = sorted(
        {1 + len(trial.ignored) for trial in trials if trial.ignored and trial.has_speech}
    )
    if len(counts) > 1:
        raise InputError(
            f"Some trials have {counts[0]} talkers and some {counts[-1]}, so they differ in their "
            "chance level. Evaluate them apart."
        )
    return counts[0] if counts else None
