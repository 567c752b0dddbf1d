"""Evaluating each listener apart, so that a run can resume and one failure spares the others."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from rtdecode.evaluation.answers import (
    Outcome,
)
from rtdecode.evaluation.conditions import Condition
from rtdecode.evaluation.cross_validation import cross_validate
from rtdecode.evaluation.level_values import find_column, key_in_rows, level_numbers
from rtdecode.evaluation.pairs import ItemRow, leave_two_out
from rtdecode.evaluation.resume import (
    ListenerResult,
    digest_of,
    load_result,
    result_path,
    save_result,
)
from rtdecode.evaluation.transfer import repeated_partitions, transfer
from rtdecode.evaluation.trial_rows import TrialTable
from rtdecode.models.model import Model
from rtdecode.models.provenance import input_summary_of, warnings_of_reading
from rtdecode.models.trial import Trial, check_trials
from rtdecode.options.evaluating import EvaluationOptions
from rtdecode.papers.nora.design import is_static
from rtdecode.support.display import Progress, labelled
from rtdecode.support.errors import InputError, message_of
from rtdecode.support.notices import collecting, warn
from rtdecode.support.workers import WORKER_DIED, Workers, one_core
from rtdecode.training.held_out import held_out_by_model
from rtdecode.training.imported import warn_if_implausible
from rtdecode.training.quality import first_correlation
from rtdecode.training.resampling import (
    ResampledTrial,
    magnetometers_in,
    named_by_place,
    resample_trials,
)
from rtdecode.training.stimulus_artefact import warn_of_artefacts
from rtdecode.training.training_set import (
    TrainingSet,
    read_for_model,
    read_training_set,
    without_candidates,
)

Trials: TypeAlias = Iterable[Trial] | Callable[[], Iterable[Trial]]


@dataclass(frozen=True, eq=False)
class Plan:
    """What is done for every listener.

    Attributes
    ----------
    conditions : sequence of Condition
    protocol : EvaluationOptions
    settings : dict
        Both of those as JSON, for `Evaluation.settings` and for the digest of a saved result.
    workers : Workers
    progress : bool
    items : tuple of ItemRow
        The rows of the item table, if there is one.
    """

    conditions: Sequence[Condition]
    protocol: EvaluationOptions
    settings: dict[str, Any]
    workers: Workers
    progress: bool
    items: tuple[ItemRow, ...]


@dataclass(frozen=True, eq=False)
class ListenerData:
    """A listener's trials and test trials, perhaps still unread, and an earlier run's result."""

    name: str | None
    trials: Trials
    tests: Trials | None
    saved: ListenerResult | None = None


def evaluate_listener(plan: Plan, listener: ListenerData) -> ListenerResult:
    """Read a listener's trials and evaluate them, unless the saved result still holds."""
    trials = _read(listener.trials)
    tests = _read(listener.tests) if listener.tests else []

    digest = None
    if plan.protocol.resume is not None:
        digest = digest_of(plan.settings, [*trials, *tests])
    if listener.saved is not None and listener.saved.digest == digest:
        for message in warnings_of(listener.saved.outcomes):
            warn(message)
        return listener.saved

    title = "Evaluating" if listener.name is None else f"Evaluating {listener.name!r}"
    with Progress(title, plan.progress) as shown, one_core():
        outcomes = _test_all_conditions(plan, trials, tests, shown)
    return ListenerResult(listener.name, digest, outcomes)


def try_listener(plan: Plan, listener: ListenerData) -> ListenerResult | str:
    """Evaluate one of several listeners, quietly. Return the result, or the error's message."""
    try:
        with collecting(quietly=True):
            return evaluate_listener(plan, listener)
    except Exception as error:
        return message_of(error)


def warnings_of(outcomes: Sequence[Outcome]) -> list[str]:
    """Return the distinct warnings of a listener's outcomes."""
    return list(dict.fromkeys(text for each in outcomes for text in each.details["warnings"]))


def _test_all_conditions(
    plan: Plan, trials: Sequence[Trial], tests: Sequence[Trial], shown: Progress
) -> list[Outcome]:
    """Return each condition's outcome, with the input summary and the warnings that concern it."""
    input_summary = input_summary_of(trials) + (input_summary_of(tests, "Tests") if tests else [])
    all_tested = tests or trials
    with collecting() as of_input:
        of_input.add(warnings_of_reading([*trials, *tests]))
        # An accuracy needs the true answers, and a method's figures must rest on no other trials.
        trials = without_candidates(trials, "Only `train`")
        tests = tests and without_candidates(tests, "Only `train`")
    tested = tests or trials
    column = None if plan.protocol.by is None else find_column(tested, plan.protocol.by)
    levels = None if column is None else level_numbers(tested, column)
    places = [place for place, trial in enumerate(all_tested, 1) if not trial.one_of]
    given = TrialTable(tested, places, column)

    outcomes = []
    read_for: object = None  # the conditions of one method or model share its resampled trials
    for condition in plan.conditions:
        wanted = condition.model or condition.method
        if read_for != wanted:
            read_for = wanted
            with collecting() as of_reading:
                training = _read_for(condition, trials, tested, shown)
            if levels is not None and not tests:
                training = training.with_levels(levels)
        with collecting() as notices:
            # A group of sensors is checked for artefacts by itself.
            doubts = [] if condition.is_of_sensors else of_reading.doubts
            notices.add([*of_input.warnings, *of_reading.warnings], doubts)
            outcome = _test_condition(plan, condition, training, trials, tests, given)
            if condition.model is not None:
                _warn_of_model(condition.method, condition.model, training, tested)
        details = outcome.details | asdict(notices) | {"input_summary": input_summary}
        details = json.loads(json.dumps(details))  # so that a saved result is just the same
        if column is not None and details["seconds"]:
            if "trials" not in details:
                raise InputError("Conditions are compared only by features that vary in time.")
            details["by"] = key_in_rows(tested, column)
        outcomes.append(Outcome(details, given.renumbered(outcome.answers)))
    return outcomes


def _read_for(
    condition: Condition, trials: Sequence[Trial], tested: Sequence[Trial], shown: Progress
) -> TrainingSet:
    """Resample the trials that a method is fitted to, or those that a model is tested on."""
    if condition.model is None:
        return read_training_set(trials, condition.options, shown)
    return read_for_model(condition.model, tested, condition.options.folds, shown)


def _warn_of_model(name: str, model: Model, read: TrainingSet, tested: Sequence[Trial]) -> None:
    """Pass on the warnings of a model's own training, and check one that was fitted elsewhere."""
    for message in model.warnings:
        is_doubt = message in model.quality.get("doubts", ())
        warn(f'When the model "{name}" was made: {message}', is_doubt)
    if not (model.record.trial_digests or model.quality.get("doubts")):
        held_out = held_out_by_model(model, [trial for trial in read.trials if trial.has_speech])
        warn_if_implausible(first_correlation([held_out]), held_out.seconds, tested)


def _test_condition(
    plan: Plan,
    condition: Condition,
    training: TrainingSet,
    trials: Sequence[Trial],
    tests: Sequence[Trial],
    given: TrialTable,
) -> Outcome:
    """Run the test that the protocol asks for. `training` is `trials`, resampled."""
    picked = condition.pick_channels(training)
    if condition.is_of_sensors:
        warn_of_artefacts(picked.trials, picked.rate, picked.sensors.names)
    prior = condition.model or condition.options.prior_model
    seen_by_prior = set(prior.record.trial_digests if prior else ())
    picked_tests = None
    if tests and condition.model is None:
        tests = named_by_place(tests, magnetometers_in(trials[0]))
        resampled = resample_trials(
            tests, picked.rate, picked.descriptors, picked.progress, like=trials
        )
        seen_in_training = {digest for trial in picked.trials for digest in trial.digests.all}
        _refuse_seen(resampled, seen_by_prior | seen_in_training)
        of_tests = condition.pick_channels(replace(training, trials=resampled))
        picked_tests = of_tests.trials
        warn_of_artefacts(picked_tests, picked.rate, of_tests.sensors.names)
    else:
        _refuse_seen(picked.trials, seen_by_prior)
        picked_tests = picked.trials if tests else None  # a model has read nothing else

    by_items = plan.protocol.partitions or plan.protocol.pairs or tests
    if by_items and any(trial.ignored for trial in picked_tests or picked.trials):
        raise InputError(
            "Trials with several talkers are evaluated in folds, and not as test trials, in "
            "partitions or in pairs. To test a model on another recording, decode that."
        )
    if plan.protocol.partitions:
        return repeated_partitions(picked, picked_tests, condition, plan.protocol)
    if picked_tests is not None:
        return transfer(picked, picked_tests, condition, plan.protocol, given)
    if plan.protocol.pairs:
        return leave_two_out(picked, condition, plan.protocol, plan.items, plan.workers)
    if training.descriptors and is_static(training):
        raise InputError("Features of whole sounds are tested in pairs, or on test trials.")
    return cross_validate(picked, given, condition, plan.protocol, plan.workers)


def _refuse_seen(tested: Sequence[ResampledTrial], seen_digests: set[str]) -> None:
    if any(trial.digests.are_among(seen_digests) for trial in tested):
        raise InputError(
            "Signal that is to be tested was also trained on, by a model or as a training "
            "trial. That would make even noise look decodable."
        )


def _read(trials: Trials) -> Sequence[Trial]:
    return check_trials(trials() if callable(trials) else trials)


def evaluate_cohort(
    plan: Plan, listeners: Sequence[ListenerData]
) -> tuple[dict[str | None, list[Outcome]], dict[str, str]]:
    """Return {listener: their outcome under each condition}, and {listener: why they failed}."""
    paths: list[Path] = []
    if plan.protocol.resume is not None:
        paths = [result_path(plan.protocol.resume, listener.name) for listener in listeners]
        listeners = [
            replace(listener, saved=load_result(path))
            for listener, path in zip(listeners, paths, strict=True)
        ]

    finished: dict[int, list[Outcome]] = {}
    failures: dict[str, str] = {}
    with Progress("Evaluating", plan.progress) as shown:
        for index, run in _runs(plan, listeners, shown):
            name = listeners[index].name
            if isinstance(run, str):
                failures[str(name)] = run
                warn(f'Listener "{name}" is left out: {run}')
                continue
            _show(run, listeners[index], len(listeners) == 1, shown)
            finished[index] = run.outcomes
            if paths and not run.is_reused:
                save_result(run, paths[index])
    if not finished:
        first_failure = next(iter(failures.values()))
        raise InputError(f"No listener could be evaluated. {first_failure}")
    outcomes = {listeners[index].name: finished[index] for index in sorted(finished)}
    return outcomes, dict(sorted(failures.items()))


def _runs(
    plan: Plan, listeners: Sequence[ListenerData], shown: Progress
) -> Iterable[tuple[int, ListenerResult | str]]:
    """Yield each listener's index, with their result or why it failed, as soon as it is ready.

    The workers share the listeners or, if there is only one, that listener's folds.
    """
    if len(listeners) == 1:
        return [(0, evaluate_listener(plan, listeners[0]))]
    if plan.workers == Workers():
        return enumerate(try_listener(plan, listener) for listener in listeners)
    plan_of_worker = replace(plan, workers=Workers(), progress=False)
    runs: Iterable[tuple[int, ListenerResult | str]] = plan.workers.each(
        partial(try_listener, plan_of_worker), listeners, if_worker_dies=WORKER_DIED
    )
    return (run for _, run in zip(shown.over(listeners, "listener"), runs, strict=True))


def _show(run: ListenerResult, listener: ListenerData, is_alone: bool, shown: Progress) -> None:
    """Show what the user has not yet seen: what was read for them, and the quiet warnings."""
    name = listener.name
    if callable(listener.trials):
        heading = [labelled("Listener", name)] if name else []
        shown.inform("\n".join([*heading, *run.outcomes[0].details["input_summary"]]))
    if not is_alone:
        for message in warnings_of(run.outcomes):
            warn(about_listener(name, message))
    if run.is_reused:
        whose = "" if name is None else f" of {name!r}"
        shown.inform(f"Reusing the saved result{whose}.")


def about_listener(name: str | None, message: str) -> str:
    """Return a warning with the name of the one of several listeners whom it is about."""
    return f'Listener "{name}": {message}'
