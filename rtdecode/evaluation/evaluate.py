"""Evaluating methods on listeners."""

import os
import platform
import warnings
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeAlias

import joblib
import numpy as np

from rtdecode import __version__
from rtdecode.evaluation.cohort import evaluate_cohort
from rtdecode.evaluation.conditions import Parcels, SensorGroups, build_conditions
from rtdecode.evaluation.item_table import read_item_table
from rtdecode.evaluation.levels import by_column, group_by_column
from rtdecode.evaluation.listener import ListenerData, Plan, Trials
from rtdecode.evaluation.outcome import Outcome, group_summary, labelled
from rtdecode.evaluation.protocol import Condition, Protocol
from rtdecode.evaluation.results import EVERYONE, Evaluation
from rtdecode.evaluation.schema import Result
from rtdecode.files.rows import Rows
from rtdecode.models.file_format import Members, encode
from rtdecode.models.model import Model
from rtdecode.models.trial import Trial, check_trials
from rtdecode.support.errors import InputError
from rtdecode.support.options import check_count, check_error_rate, check_grid
from rtdecode.support.workers import Workers

USUAL_WINDOWS = (2, 5, 10, 20, 40, 65)  # seconds
DEFAULT_REPEATS = (1, 2, 4, 8, 16, 32)
SHORTEST_WINDOW = 0.25  # seconds
Cohort: TypeAlias = Iterable[Trial] | Mapping[str, Trials]
LIBRARIES = ("numpy", "scipy", "numba", "mne")  # whose versions are recorded
DIGEST_LENGTH = 12  # hexadecimal digits
MAX_DESCRIPTION = 200  # characters that describe an object


def evaluate(
    trials: Cohort,
    method: str | Model | Sequence[str | Model] = "matched",
    *,
    windows: Sequence[float] = USUAL_WINDOWS,
    candidates: Sequence[int | str] = (2, 10, 40),
    folds: int = 5,
    error_rate: float = 0.05,
    seed: int = 0,
    test: Cohort | None = None,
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
    known items, with hearings held out in place of speech.

    Parameters
    ----------
    trials : iterable of Trial, or dict
        Trials, which are grouped by their `listener`; or {listener: their trials, or a function
        without arguments that reads them}.
    method : str, Model, or a sequence of those
        The fitting methods, which `rtdecode methods` lists. A Model, such as an imported decoder,
        is tested as it is on the same windows, so it must not have been fitted to them.
    windows : sequence of float
        The seconds of signal that each answer rests on.
    candidates : sequence of int or "all"
        The numbers of candidates to choose among. The wrong ones are other items at the same time
        since their onset or, of long speech, other stretches. "all" tests against all the others.
    folds : int
        How many parts the speech is divided into, each held out in turn; at least 3 are used.
    error_rate : float
        An early decision is made once a candidate's probability reaches 1 − `error_rate`.
    seed : int
        Chooses the wrong candidates, the pools of repeats and the permutations.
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
        In place of folds, so many times train on a random half of each item's trials, and identify
        the other half or, with `test`, a random half of those.
    by : str, optional
        A column of the trials' `metadata`, or "marker". Each of its values gets its accuracy and
        its tracking, under one model for them all, and they are compared. Numbers are also fitted
        with a sigmoid. Each value's speech is then spread over the folds.
    jobs : int
        The cores to use; -1 for all.
    scheduler : str, optional
        The address of a Dask cluster, in place of cores.
    resume : path, optional
        A folder that keeps each listener's result. A rerun takes it up if the data and the settings
        are the same.
    progress : bool
        Whether a long run tells how far it is, on standard error.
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
        If one of several listeners fails, and is left out.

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
    listed = [method] if isinstance(method, str | Model) else list(method)
    models = [each for each in listed if isinstance(each, Model)]
    # With nothing at all, "" is refused as any wrong name is.
    methods = list(dict.fromkeys(each for each in listed or [""] if not isinstance(each, Model)))
    if models and (pairs or partitions):
        raise InputError("Pairs and partitions refit a method, so they cannot test a model.")
    if pairs and (methods != ["kernel"] or test is not None or partitions):
        raise InputError(
            'A test of pairs is for the method "kernel" alone, without test trials or partitions. '
            "An item table can set items apart for the test."
        )
    if pairs and not options.get("average", True):
        raise InputError("A test of pairs always averages over repeats.")
    if (permutations or item_table is not None) and not pairs:
        raise InputError("Permutations and an item table belong to a test of pairs.")
    if repeats is not None and test is None and not partitions:
        raise InputError("Repeats are pooled over test trials or partitions; neither was given.")

    if not isinstance(by, str | None):
        raise InputError(f'`by` is the name of one column, such as "snr", and not {by!r}.')
    if by is not None and (pairs or partitions):
        raise InputError("`by` goes with neither pairs nor partitions.")

    is_in_folds = test is None and not partitions
    lengths = tuple(sorted(set(check_grid("A window", windows))))
    if lengths != USUAL_WINDOWS and (pairs or not is_in_folds):
        warnings.warn(
            "The windows are not used: test trials, partitions and pairs are each identified from "
            "the whole of an item.",
            stacklevel=2,
        )

    candidate_counts = _counts(candidates)
    protocol = Protocol(
        windows=lengths,
        candidates=candidate_counts,
        against_all="all" in _as_sequence(candidates),
        folds=check_count("folds", folds),
        error_rate=check_error_rate(error_rate),
        seed=seed,
        repeats=_counts(DEFAULT_REPEATS if repeats is None else repeats) or (1,),
        pairs=bool(pairs),
        permutations=check_count("permutations", permutations) if permutations else permutations,
        partitions=check_count("partitions", partitions) if partitions else 0,
        item_table=() if item_table is None else read_item_table(Path(item_table)),
        by=by,
    )
    _check_least_sizes(protocol)
    conditions = build_conditions(
        methods, models, options, lag_windows, sensor_groups, parcels, is_in_folds
    )
    plan = Plan(
        conditions,
        protocol,
        settings=describe_settings(conditions, protocol, options),
        workers=Workers(jobs, scheduler),
        progress=progress,
        resume_folder=None if resume is None else Path(resume),
    )
    listeners = _listeners(trials, test)
    outcomes, failures = evaluate_cohort(plan, listeners)

    if pairs:
        kind = "pairs"
    elif is_in_folds:
        kind = "windows"
    else:
        kind = "repeats"
    settings = {"test": kind, "recordings": _recordings(listeners), **plan.settings}
    return Evaluation(_results(outcomes, conditions), settings, failures)


def _recordings(listeners: list[ListenerData]) -> list[str]:
    """Return the names of the files that the trials were read from, as far as they tell."""
    trials = [trial for each in listeners if not callable(each.trials) for trial in each.trials]
    names = [trial.brain.file_name for trial in trials if isinstance(trial.brain, Rows)]
    return [name for name in dict.fromkeys(names) if name is not None]


def _as_sequence(values: Any) -> Sequence[Any]:
    return [values] if np.ndim(values) == 0 else values


def _counts(values: Any) -> tuple[int, ...]:
    """Return the numbers among `values`, each once and in rising order."""
    counts = {check_count("A count", value) for value in _as_sequence(values) if value != "all"}
    return tuple(sorted(counts))


def _check_least_sizes(protocol: Protocol) -> None:
    has_a_choice = min(protocol.candidates) >= 2 if protocol.candidates else protocol.against_all
    if not has_a_choice or protocol.folds < 2 or min(protocol.windows) < SHORTEST_WINDOW:
        raise InputError(
            f"Evaluation needs 2 candidates, 2 folds and windows of {SHORTEST_WINDOW} s, or more."
        )


def _listeners(trials: Cohort, test: Cohort | None) -> list[ListenerData]:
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


def _by_listener(cohort: Cohort) -> Mapping[Any, Trials]:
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
    summaries = {
        listener: [_summary(outcome) if outcome.details.seconds else None for outcome in each]
        for listener, each in outcomes.items()
    }
    results = [
        labelled(summary, listener, condition)
        for listener, of_listener in summaries.items()
        for summary, condition in zip(of_listener, conditions, strict=True)
        if summary is not None
    ]
    for number, condition in enumerate(conditions if len(outcomes) > 1 else ()):
        tested = [each[number] for each in outcomes.values() if each[number].details.seconds]
        if not tested:
            continue
        of_group = group_summary(tested)
        of_each = filter(None, [each[number] for each in summaries.values()])
        by_listener = [summary["by"] for summary in of_each if "by" in summary]
        if by_listener:
            of_group["by"] = group_by_column(by_listener)
        results.append(labelled(of_group, EVERYONE, condition))
    return results


def _summary(outcome: Outcome) -> dict[str, Any]:
    summary = outcome.summary()
    if outcome.details.by is not None:
        summary["by"] = by_column(outcome, outcome.details.by)
    return summary


def describe_settings(
    conditions: list[Condition], protocol: Protocol, options: dict[str, Any]
) -> dict[str, Any]:
    """Return the settings. `options` are the methods', as the user gave them."""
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
        **vars(protocol),
        "lag_windows": list(dict.fromkeys(lag_windows)),
        "sensor_groups": sensor_groups,
        "options": {name: _describe(value) for name, value in options.items()},
        **({"models": models} if models else {}),
        "versions": versions,
    }


def _describe(value: Any) -> Any:
    """Return an option for JSON. A file or an object gets a digest, to tell it from others."""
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
    return encode(model, members), members
