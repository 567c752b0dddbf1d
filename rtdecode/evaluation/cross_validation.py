"""Cross-validating a method on one listener."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtdecode.evaluation import folds, scoring
from rtdecode.evaluation.folds import SpeechRange, Variates
from rtdecode.evaluation.outcome import Details, Outcome
from rtdecode.evaluation.protocol import KNOWN, Condition, Protocol
from rtdecode.evaluation.schema import StoredSensorResponse
from rtdecode.evaluation.scoring import Answer, Answers, EarlyDecision
from rtdecode.evaluation.stored_response import store_sensor_response
from rtdecode.models.model import Model
from rtdecode.models.train import fit_model
from rtdecode.models.training.resampling import ResampledTrial
from rtdecode.models.training.training_set import TrainingSet
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.progress import Progress
from rtdecode.support.workers import Workers

LONGEST_TRIAL = 30.0  # seconds that an early decision may take
SHORTEST_TRIAL = 1  # seconds that it is given, however short the folds are
EARLY_CANDIDATES = 10  # early decisions are among the number of candidates that is nearest to this
FRAGMENT = 5.0  # seconds of speech for each row and column of the score matrix
MAX_FRAGMENTS = 40  # in that matrix


@dataclass(frozen=True, eq=False)
class _FoldOutcome:
    """What one fold answered, and what its model was."""

    answers: Answers
    early_decisions: list[EarlyDecision]
    fragment_scores: dict[int, Array]  # its rows of the score matrix
    seconds: float  # that were tested
    sensor_response: StoredSensorResponse | None
    fitted: dict[str, Any]


@dataclass(frozen=True, eq=False)
class _CrossValidation:
    """All that a worker needs to run any fold."""

    training: TrainingSet
    condition: Condition
    protocol: Protocol
    ranges: list[SpeechRange]  # that each fold holds out
    fragment_starts: Array  # speech indices
    early_candidates: int
    early_limit: float  # seconds

    def run_fold(self, number: int) -> _FoldOutcome | None:
        """Train without a fold, and test on it. Return None if it has nothing to test."""
        trials = _tested(self.training.trials)
        rate = self.training.rate
        by_trial = dict(zip(self.training.trials, self._held_out(number), strict=True))
        held_out = [by_trial[trial] for trial in trials]
        rng = np.random.default_rng([self.protocol.seed, number])
        model = self._fit_without(by_trial)

        additions = None
        if self.condition.speech == KNOWN:
            additions = [folds.remembered(model, trial.speech) for trial in trials]
        real = folds.held_out_variates(model, trials, held_out, False, additions)
        backwards = folds.held_out_variates(model, trials, held_out, True, additions)
        if real is None or backwards is None:
            return None
        answers = Answers(
            real=self._answer(model, real, rng),
            reversed=self._answer(model, backwards, rng),
            mismatched=self._answer(model, folds.mismatched(real, rate), rng),
        )
        trial_seconds = max(self.early_limit, SHORTEST_TRIAL)
        early_decisions = list(
            scoring.decide_early(
                model, real, trial_seconds, self.early_candidates, self.protocol.error_rate, rng
            )
        )
        fragment_scores = {}
        if len(self.fragment_starts):
            length = round(FRAGMENT * rate)
            fragment_scores = scoring.score_fragments(model, real, self.fragment_starts, length)

        return _FoldOutcome(
            answers,
            early_decisions,
            fragment_scores,
            seconds=len(real.u) / rate,
            sensor_response=store_sensor_response(model),
            fitted=model.settings,
        )

    def _held_out(self, number: int) -> list[SpeechRange]:
        """Return the speech that a fold holds out of each trial.

        For known items, that moves on with each hearing, so the other hearings can be remembered.
        """
        trials = self.training.trials
        is_known = self.condition.speech == KNOWN
        offsets = folds.hearing_numbers(trials) if is_known else [0] * len(trials)
        return [self.ranges[(number + offset) % len(self.ranges)] for offset in offsets]

    def _fit_without(self, held_out: dict[ResampledTrial, SpeechRange]) -> Model:
        rate = self.training.rate
        parts = [
            part
            for trial, speech in held_out.items()
            for part in folds.training_parts([trial], speech, rate)
        ]
        if not parts:
            raise InputError("There is too little distinct speech to hold any of it out.")
        training = replace(self.training, trials=parts)
        return fit_model(training, rate, self.condition.method, self.condition.options)

    def _answer(self, model: Model, variates: Variates, rng: np.random.Generator) -> list[Answer]:
        protocol = self.protocol
        answers: list[Answer] = []
        # Further hearings make a fold's signal longer, but a window must not go round its speech.
        seconds_distinct = len(np.unique(variates.speech_index)) / model.rate
        for seconds in protocol.windows:
            if seconds > seconds_distinct:
                continue
            if protocol.candidates:
                answers += scoring.answer_windows(
                    model, variates, seconds, protocol.candidates, rng
                )
            if protocol.against_all:
                answers += scoring.answer_against_all(model, variates, seconds, rng)
        return answers


def cross_validate(
    training: TrainingSet, condition: Condition, protocol: Protocol, workers: Workers
) -> Outcome:
    """Hold out each fold of the speech in turn, and collect the answers of all the folds."""
    trials = [trial for trial in training.trials if len(trial.speech_index)]
    if not trials:
        raise InputError("No trial has speech to evaluate with.")
    n_talkers = _n_talkers(trials)
    if n_talkers is not None:
        protocol = replace(protocol, candidates=(n_talkers,), against_all=False)
    speech_index = np.concatenate([trial.speech_index for trial in _tested(trials)])
    labelled = replace(training, trials=trials, progress=Progress("", False))
    job = _plan_folds(labelled, speech_index, condition, protocol)

    numbers = range(len(job.ranges))
    shown = training.progress.over(numbers, f"{condition.method}, fold")
    by_number = {}
    for _, (number, fold) in zip(shown, workers.each(job.run_fold, numbers), strict=True):
        by_number[number] = fold
    tested = [fold for _, fold in sorted(by_number.items()) if fold is not None]

    answers = Answers()
    early_decisions = []
    fragment_scores = {}
    for fold in tested:
        answers.extend(fold.answers)
        early_decisions += fold.early_decisions
        fragment_scores.update(fold.fragment_scores)
    if not answers.real and condition.speech == KNOWN:
        warnings.warn(
            "Only new speech is evaluated: no item is known to a prior, or was heard again with a "
            "response that the sound does not predict.",
            stacklevel=2,
        )
        return Outcome(Details(seconds=0.0))
    if not answers.real:
        per_fold = len(np.unique(speech_index)) / training.rate / protocol.folds
        raise InputError(
            f"Each fold holds {per_fold:.1f} s, less than the shortest window. Speech that is "
            "heard again counts once."
        )

    last_fold = tested[-1]
    scored = sorted(fragment_scores)
    details = Details(
        seconds=round(sum(fold.seconds for fold in tested), 1),
        repeated_speech=round(folds.repeated_share(speech_index), 3),
        early_candidates=job.early_candidates,
        early_limit=job.early_limit,
        sensor_response=last_fold.sensor_response,
        fitted=last_fold.fitted,
        score_matrix=[fragment_scores[heard][scored].round(4).tolist() for heard in scored],
        talkers=n_talkers,
    )
    return Outcome(details, answers, early_decisions)


def _tested(trials: Sequence[ResampledTrial]) -> Sequence[ResampledTrial]:
    """Return the trials with several talkers if there are any. The others then only train."""
    return [trial for trial in trials if trial.ignored] or trials


def _n_talkers(trials: Sequence[ResampledTrial]) -> int | None:
    counts = sorted({1 + len(trial.ignored) for trial in trials if trial.ignored})
    if len(counts) > 1:
        raise InputError(
            f"Some trials have {counts[0]} talkers and some {counts[-1]}, so they differ in their "
            "chance level. Evaluate them apart."
        )
    return counts[0] if counts else None


def _plan_folds(
    training: TrainingSet, speech_index: Array, condition: Condition, protocol: Protocol
) -> _CrossValidation:
    """Divide the speech, and leave out the numbers of candidates that it cannot give."""
    rate = training.rate
    n_speech_samples = int(speech_index.max()) + 1
    most = scoring.most_candidates(n_speech_samples, rate)
    counts = tuple(count for count in protocol.candidates if count <= most)
    if most < 2 or not (counts or protocol.against_all):
        raise InputError(
            f"{n_speech_samples / rate:.0f} s of distinct speech give at most {most} candidates."
        )
    if counts:
        early_candidates = min(counts, key=lambda count: abs(count - EARLY_CANDIDATES))
    else:
        early_candidates = min(most, EARLY_CANDIDATES)

    whole_seconds_per_fold = len(np.unique(speech_index)) / rate // protocol.folds
    ranges = folds.fold_ranges(speech_index, protocol.folds)
    return _CrossValidation(
        training,
        condition,
        replace(protocol, candidates=counts),
        ranges,
        fragment_starts=_fragment_starts(ranges, n_speech_samples, round(FRAGMENT * rate)),
        early_candidates=early_candidates,
        early_limit=float(min(LONGEST_TRIAL, whole_seconds_per_fold - 1)),
    )


def _fragment_starts(ranges: Sequence[SpeechRange], n_speech_samples: int, length: int) -> Array:
    """Return the first speech indices of evenly spread fragments that each lie within one fold."""
    starts: list[int] = []
    for low, high in ranges:
        first = int(max(low, 0))
        stop = int(min(high, n_speech_samples))
        starts += range(first, stop - length + 1, length)
    stride = max(math.ceil(len(starts) / MAX_FRAGMENTS), 1)
    return np.array(starts[::stride], int)
