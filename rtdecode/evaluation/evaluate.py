"""Evaluating methods on listeners."""

import platform
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np

from rtdecode import __version__
from rtdecode.errors import InputError
from rtdecode.evaluation.cross_validation import Protocol, Tally, cross_validate
from rtdecode.evaluation.results import Evaluation
from rtdecode.identify.verdict import check_error_rate
from rtdecode.models.fitting import choices, whole
from rtdecode.models.model import Model
from rtdecode.models.train import check_method, check_trials, training_of
from rtdecode.models.trial import Trial
from rtdecode.progress import Progress

EVERYONE = "(all)"


def evaluate(
    trials: Iterable[Trial],
    method: str | Sequence[str] = "matched",
    *,
    windows: Sequence[float] = (2, 5, 10, 20, 40, 65),
    candidates: Sequence[int] = (2, 10, 40),
    folds: int = 5,
    error_rate: float = 0.05,
    seed: int = 0,
    progress: bool = True,
    **options: Any,
) -> Evaluation:
    """Cross-validate one method, or several on the same folds, for each listener in `trials`.

    Folds hold out speech, so speech that was heard several times is never on both sides. Windows
    longer than a fold, and more candidates than the speech can give, are left out.
    """
    methods, trials = (
        list(dict.fromkeys([method] if isinstance(method, str) else method)),
        check_trials(trials),
    )
    for name in methods or [""]:
        check_method(name, options)
    counts = sorted({whole("A number of candidates", n) for n in choices("candidates", candidates)})
    lengths = sorted(set(choices("A window", windows)))
    if counts[0] < 2 or whole("folds", folds) < 2 or lengths[0] < 0.25:
        raise InputError("Evaluation needs 2 candidates, 2 folds and windows of 0.25 s, or more.")
    protocol = Protocol(
        tuple(lengths), tuple(counts), folds, check_error_rate(error_rate), seed, options
    )
    tallies: dict[tuple[str | None, str], Tally] = {}
    listeners = list(dict.fromkeys(trial.listener for trial in trials))
    for listener in listeners:
        own = [trial for trial in trials if trial.listener == listener]
        with Progress(
            "Evaluating" if listener is None else f"Evaluating {listener!r}", progress
        ) as shown:
            training = training_of(own, shown)
            for name in methods:
                tallies[listener, name] = cross_validate(
                    training, float(own[0].sfreq), name, protocol
                )
    if len(listeners) > 1:
        tallies |= {
            (EVERYONE, name): _pooled([tallies[who, name] for who in listeners]) for name in methods
        }
    results = [
        {"listener": who, "method": name, **tally.summary()}
        for (who, name), tally in tallies.items()
    ]
    return Evaluation(results, _settings(methods, protocol))


def _pooled(tallies: list[Tally]) -> Tally:
    pooled = Tally(facts={"seconds": round(sum(tally.facts["seconds"] for tally in tallies), 1)})
    for key in ("repeated_speech", "early_candidates", "early_limit"):
        pooled.facts[key] = max(tally.facts[key] for tally in tallies)
    for tally in tallies:
        pooled.real += tally.real
        pooled.reversed += tally.reversed
        pooled.mismatched += tally.mismatched
        pooled.verdicts += tally.verdicts
    return pooled


def _settings(methods: list[str], protocol: Protocol) -> dict[str, Any]:
    options = {
        key: repr(value) if isinstance(value, Model) else np.asarray(value).tolist()
        for key, value in protocol.options.items()
    }
    versions = {"rtdecode": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in ("numpy", "scipy", "numba", "mne")}
    return {"methods": methods, **vars(protocol), "options": options, "versions": versions}
