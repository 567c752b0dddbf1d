"""Evaluating methods on listeners."""

import os
import platform
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeAlias, cast

import joblib
import numpy as np

from rtdecode import __version__
from rtdecode.evaluation.answers import (
    Outcome,
)
from rtdecode.evaluation.conditions import Condition, Parcels, SensorGroups, build_conditions
from rtdecode.evaluation.evaluation import Evaluation
from rtdecode.evaluation.listener import (
    ListenerData,
    Plan,
    Trials,
    about_listener,
    evaluate_cohort,
    warnings_of,
)
from rtdecode.evaluation.outcome import group_summary, listener_summary
from rtdecode.evaluation.pairs import ItemRow, read_item_table
from rtdecode.evaluation.results import EVERYONE
from rtdecode.evaluation.schema import Result
from rtdecode.io.cohort import Cohort
from rtdecode.models.file import Members, encode_model
from rtdecode.models.model import Model
from rtdecode.models.provenance import recordings_of, speech_files_of
from rtdecode.models.trial import Trial, check_trials
from rtdecode.options.evaluating import EvaluationOptions
from rtdecode.support.errors import InputError
from rtdecode.support.notices import collecting, warn
from rtdecode.support.provenance import input_files
from rtdecode.support.workers import Workers

Listeners: TypeAlias = Iterable[Trial] | Mapping[str, Trials]
LIBRARIES = ("numpy", "scipy", "numba", "mne")  # whose versions are recorded
DIGEST_LENGTH = 12  # hexadecimal digits
MAX_DESCRIPTION = 200  # characters that describe an object


def evaluate(
    trials: Listeners,
    method: str | Model | Sequence[str | Model] = "matched",
    *,
    windows: Sequence[float] = EvaluationOptions.windows,
    candidates: Sequence[int | str] = EvaluationOptions.candidates,
    folds: int = EvaluationOptions.folds,
    error_rate: float = EvaluationOptions.error_rate,
    min_time: float = 0.0,
    max_time: float | None = None,
    forced: bool = False,
    between_trials: float | None = None,
    seed: int = 0,
    test: Listeners | None = None,
    repeats: Sequence[int] | None = None,
    pairs: bool = False,
    permutations: int = 0,
    item_table: str | os.PathLike[str] | None = None,
    lag_windows: Sequence[tuple[float, float]] = (),
    sensor_groups: SensorGroups = None,
    parcels: Parcels = None,
    partitions: int = 0,
    by: str | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    resume: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **options: Any,
) -> Evaluation:
    """Cross-validate one method, or several on the same folds, for each listener.

    The folds and the verdict are those of `train`. Folds hold out speech, so speech that was heard
    several times is never on both sides. Windows longer than a trial or a fold, and more candidates
    than the speech can give, are left out. Trials with `ignored` talkers are decided among their
    own talkers, whatever `candidates` says. A model that remembers responses is also tested on
    known items, with presentations held out in place of speech.

    Parameters
    ----------
    trials : iterable of Trial, or dict
        Trials, which are grouped by their `listener`; or {listener: their trials, or a function
        without arguments that reads them}; or what `read_bids` returns.
    method : str, Model, or a sequence of those
        The fitting methods, which `rtdecode methods` lists. A Model, such as an imported decoder,
        is tested as it is on the same windows, so it must not have been fitted to them.
    windows : sequence of float
        The decision windows: the seconds of signal that each answer rests on.
    candidates : sequence of int or "all"
        The numbers of candidates to choose among. The mismatched ones are other items at the same
        time since their onset or, of long speech, other segments. "all" tests against all the
        others. Each accuracy is the mean over the possible draws of its mismatched candidates,
        from 40 or more if the speech has so many.
    folds : int
        How many parts the speech is divided into, each held out in turn; at least 3 are used.
    error_rate : float
        Dynamic stopping decides once a candidate's probability reaches 1 − `error_rate`.
    min_time, max_time, forced
        The further rules of dynamic stopping, as for `Decoder`. Each result's "selections" are the
        figures that a live block would have under them.
    between_trials : float, optional
        The seconds from an answer to the next onset, for that block's ITR. By default it is the
        trials' own pause, plus the model's delay.
    seed : int
        Chooses the mismatched candidates, the pools of repeats and the permutations.
    test : iterable of Trial, or dict, optional
        Trials to test on in place of folds, in the same form as `trials`. Each is identified among
        all their items.
    repeats : sequence of int, optional
        With `test` or `partitions`, the numbers of trials to pool for one answer; by default 1, 2,
        4, 8, 16 and 32.
    pairs : bool
        Leave out every pair of short items in place of folds. For the method "kernel" alone.
    permutations : int
        With `pairs`, how many relabellings of the items give the p-value. With 0 there is none.
    item_table : path, optional
        With `pairs`, a table whose column "item" names the speech's files. With a column "category"
        only items of different categories are paired, and with "speaker" only those of one speaker.
        With "set", the model is trained on the "train" items, and pairs are of the "test" ones.
    lag_windows : sequence of (float, float)
        Evaluate each (first, last), in seconds, as the method's `lags`.
    sensor_groups : dict or path, optional
        Evaluate each group alone: {name: channel names or types}, or a table with the columns
        "channel" and "group".
    parcels : dict, path or sequence of mne.Label, optional
        Evaluate the sources of each parcel alone: {name: source numbers from 0}, or a table with
        the columns "source" and "parcel". The option `inverse` must give an MNE inverse operator
        with fixed orientations, or its file.
    partitions : int
        The number of random partitions, in place of folds. Each trains on a random half of each
        item's trials, and identifies the other half or, with `test`, a random half of those.
    by : str, optional
        A column of the trials' `metadata`, or "marker". Each of its values gets its accuracy and
        its neural tracking, under one model for them all, and they are compared. Numbers are also
        fitted with a sigmoid. Each value's speech is then spread over the folds.
    jobs : int
        The cores to use; -1 for all.
    scheduler : str, optional
        The address of a Dask cluster, in place of cores.
    resume : path, optional
        A folder that keeps each listener's result. A rerun reuses it if the data and the settings
        are the same.
    progress : bool
        Whether a long run shows its progress, on standard error.
    **options
        As for `train`. Each goes to the methods that have it.

    Returns
    -------
    Evaluation
        With a result for each listener and condition. Several listeners are also pooled, under the
        name "(all)".

    Warns
    -----
    UserWarning
        As `train` does, and if one of several listeners fails and is left out. The evaluation keeps
        its `warnings`.

    Examples
    --------
    >>> import rtdecode as rd
    >>> from rtdecode_sim import Listener, babble
    >>> trial = Listener("eeg", sfreq=64.0, strength=4).trial(babble(60, 64.0))
    >>> evaluation = rd.evaluate(
    ...     [trial], "trf", windows=[5], candidates=[2], folds=3, lags=(0, 0.15), progress=False
    ... )
    >>> (row,) = evaluation.rows
    >>> row["tests"], row["chance"], row["accuracy"] > 0.8
    (11, 0.5, True)
    >>> evaluation.save_report("report.html")  # doctest: +SKIP
    """
    protocol = EvaluationOptions.among(locals())
    listed = [method] if isinstance(method, str | Model) else list(method)
    models = [each for each in listed if isinstance(each, Model)]
    # With nothing at all, "" is refused as any wrong name is.
    methods = list(dict.fromkeys(each for each in listed or [""] if not isinstance(each, Model)))
    with collecting() as notices:
        kind = _kind_of_test(protocol, methods, models, options, has_test_trials=test is not None)
        conditions = build_conditions(methods, models, options, protocol, kind == "windows")
        items = () if protocol.item_table is None else read_item_table(protocol.item_table)
        settings = describe_settings(conditions, protocol, items, options)
        plan = Plan(conditions, protocol, settings, Workers(jobs, scheduler), progress, items)
        listeners = _listeners(trials, test)
        outcomes, failures = evaluate_cohort(plan, listeners)
    if len(listeners) == 1:  # the warnings of reading were given before this call
        notices.add(warnings_of(*outcomes.values()))

    given = _given_trials(listeners)
    recordings = recordings_of(given)
    for cohort in (trials, test):
        if isinstance(cohort, Cohort):
            recordings += [path for paths in cohort.recordings.values() for path in paths]
    settings = {"test": kind, "recordings": [path.name for path in recordings], **settings}
    settings["inputs"] = input_files([*recordings, *speech_files_of(given)])
    if isinstance(trials, Cohort) and trials.participants:
        settings["participants"] = {
            name: dict(trials.participants.get(name, {})) for name in trials
        }
    return Evaluation(_results(outcomes, conditions), settings, failures, notices.warnings)


def _kind_of_test(
    protocol: EvaluationOptions,
    methods: list[str],
    models: list[Model],
    options: dict[str, Any],
    has_test_trials: bool,
) -> str:
    """Return "windows", "repeats" or "pairs", and refuse what does not go with that test."""
    pools_repeats = has_test_trials or protocol.partitions > 0
    if models and (protocol.pairs or protocol.partitions):
        raise InputError("Pairs and partitions refit a method, so they cannot test a model.")
    if protocol.pairs and (methods != ["kernel"] or pools_repeats):
        raise InputError(
            'A test of pairs is for the method "kernel" alone, without test trials or partitions. '
            "An item table can set items apart for the test."
        )
    if protocol.pairs and not options.get("average", True):
        raise InputError("A test of pairs always averages over repeats.")
    if protocol.repeats is not None and not pools_repeats:
        raise InputError("Repeats are pooled over test trials or partitions; neither was given.")
    if not (protocol.pairs or pools_repeats):
        return "windows"
    if protocol.windows != EvaluationOptions.windows:
        warn(
            "The windows are not used: test trials, partitions and pairs are each identified from "
            "the whole of an item."
        )
    return "pairs" if protocol.pairs else "repeats"


def _given_trials(listeners: list[ListenerData]) -> list[Trial]:
    """Return all the trials, except those that a worker reads for itself."""
    parts = [part for each in listeners for part in (each.trials, each.tests)]
    return [trial for part in parts if part and not callable(part) for trial in part]


def _listeners(trials: Listeners, test: Listeners | None) -> list[ListenerData]:
    training = _by_listener(trials)
    tests: Mapping[Any, Trials] = {}
    if test is not None:
        tests = _by_listener(test)
        for name in training:
            if name not in tests:
                raise InputError(f"There are no test trials of the listener {name!r}.")
    if len(training) > 1 and EVERYONE in training:
        raise InputError(f'No listener may be named "{EVERYONE}", which stands for them all.')
    return [ListenerData(name, heard, tests.get(name)) for name, heard in training.items()]


def _by_listener(cohort: Listeners) -> Mapping[Any, Trials]:
    if isinstance(cohort, Cohort):
        return cohort.readers
    if isinstance(cohort, Mapping) and cohort:
        return cohort
    grouped: dict[str | None, list[Trial]] = {}
    for trial in check_trials(cohort):  # type: ignore[arg-type]  # it refuses an empty mapping
        grouped.setdefault(trial.listener, []).append(trial)
    return grouped


def _results(
    outcomes: dict[str | None, list[Outcome]], conditions: list[Condition]
) -> list[Result]:
    """Sum up each listener's outcomes and, if there are several listeners, those of them all."""
    results = []
    # For each condition, the outcomes and the summaries of the listeners who were tested under it.
    tested: list[dict[str | None, tuple[Outcome, dict[str, Any]]]] = [{} for _ in conditions]
    for listener, of_listener in outcomes.items():
        for outcome, condition, of_condition in zip(of_listener, conditions, tested, strict=True):
            if outcome.details["seconds"]:
                summary = listener_summary(outcome)
                of_condition[listener] = outcome, summary
                results.append(_labelled(summary, listener, condition))
    for condition, of_condition in zip(conditions, tested, strict=True):
        if len(outcomes) > 1 and of_condition:
            of_listeners, summaries = zip(*of_condition.values(), strict=True)
            summary = group_summary(of_listeners, summaries)
            for key in ("warnings", "doubts"):
                summary[key] = [
                    about_listener(listener, message)
                    for listener, (outcome, _) in of_condition.items()
                    for message in outcome.details[key]
                ]
            results.append(_labelled(summary, EVERYONE, condition))
    return results


def _labelled(summary: dict[str, Any], listener: str | None, condition: Condition) -> Result:
    """Return a summary as an entry of `Evaluation.results`."""
    labels = {
        "listener": listener,
        "method": condition.method,
        "lags": None if condition.lags is None else list(condition.lags),
        "sensors": condition.sensor_group,
    }
    if condition.speech is not None:
        labels["speech"] = condition.speech
    return cast(Result, labels | summary)


def describe_settings(
    conditions: list[Condition],
    protocol: EvaluationOptions,
    items: tuple[ItemRow, ...],
    options: dict[str, Any],
) -> dict[str, Any]:
    """Return an evaluation's settings for JSON. `options` are the methods', as they were given."""
    methods = [condition.method for condition in conditions]
    lag_windows = [condition.lags for condition in conditions if condition.lags]
    sensor_groups = {
        condition.sensor_group: condition.group_channels
        for condition in conditions
        if condition.sensor_group is not None
    }
    models = {
        each.method: _digest(_contents_of(each.model))
        for each in conditions
        if each.model is not None
    }
    versions = {"rtdecode": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in LIBRARIES}
    return {
        "methods": list(dict.fromkeys(methods)),
        "windows": protocol.windows,
        "candidates": protocol.counts,
        "against_all": protocol.against_all,
        "folds": protocol.folds,
        "error_rate": protocol.error_rate,
        "min_time": protocol.min_time,
        "max_time": protocol.max_time,
        "forced": protocol.forced,
        "between_trials": protocol.between_trials,
        "seed": protocol.seed,
        "repeats": protocol.pool_sizes,
        "pairs": protocol.pairs,
        "permutations": protocol.permutations,
        "partitions": protocol.partitions,
        "item_table": items,
        "by": protocol.by,
        "lag_windows": list(dict.fromkeys(lag_windows)),
        "sensor_groups": sensor_groups,
        "options": {name: _describe(value) for name, value in options.items()},
        **({"models": models} if models else {}),
        "versions": versions,
    }


def _describe(value: Any) -> Any:
    """Return an option for JSON. A file or an object gets a digest, which identifies it."""
    if isinstance(value, list | tuple | np.ndarray):
        return [_describe(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | os.PathLike) and os.path.isfile(value):  # noqa: PTH113 (any text)
        return f"{value} ({_digest(Path(value).read_bytes())})"
    if isinstance(value, str | int | float | None):
        return value
    content = (value.record.trial_digests, value.quality) if isinstance(value, Model) else value
    return f"{str(value)[:MAX_DESCRIPTION]} ({_digest(content)})"


def _digest(content: object) -> str:
    return joblib.hash(content)[:DIGEST_LENGTH]


def _contents_of(model: Model) -> object:
    """Return all that a model's file would hold."""
    members: Members = {}
    return encode_model(model, members), members
