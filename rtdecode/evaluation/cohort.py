"""Evaluating listener by listener, so that a run can resume and a bad file costs only itself."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from rtdecode.evaluation.answers import (
    Outcome,
)
from rtdecode.evaluation.listener import (
    ListenerData,
    Plan,
    evaluate_listener,
    try_listener,
)
from rtdecode.evaluation.resume import ListenerResult, load_result, result_path, save_result
from rtdecode.support.errors import InputError
from rtdecode.support.progress import Progress
from rtdecode.support.workers import WORKER_DIED, Workers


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
                warnings.warn(f'Listener "{name}" is left out: {run}', stacklevel=3)
                continue
            _show(run, name, shown)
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
    """Give each listener's index, with their run or why it failed, as soon as it is ready.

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


def _show(run: ListenerResult, name: str | None, shown: Progress) -> None:
    if run.account:
        heading = [f"Listener  {name}"] if name else []
        shown.tell("\n".join([*heading, *run.account]))
    for message in run.warnings:
        warnings.warn(f'Listener "{name}": {message}', stacklevel=4)
    if run.is_reused:
        whose = "" if name is None else f" of {name!r}"
        shown.tell(f"Reusing the saved result{whose}.")
