"""Cross-validating a method on one listener."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rtdecode.dsp.stage import Array
from rtdecode.errors import InputError
from rtdecode.evaluation import folds, outcomes, statistics
from rtdecode.evaluation.outcomes import Answer, Verdict
from rtdecode.models.fitting import Training
from rtdecode.models.train import fit_model
from rtdecode.progress import Progress

LONGEST_TRIAL = 30.0  # seconds that an early decision may take
FRAGMENT, MOST_FRAGMENTS = 5.0, 40


@dataclass(frozen=True)
class Protocol:
    windows: tuple[float, ...]
    candidates: tuple[int, ...]
    folds: int
    error_rate: float
    seed: int
    options: Mapping[str, Any]


@dataclass
class Tally:
    """Everything that was answered, over the folds or over listeners."""

    real: list[Answer] = field(default_factory=list)
    reversed: list[Answer] = field(default_factory=list)
    mismatched: list[Answer] = field(default_factory=list)
    verdicts: list[tuple[Verdict, bool]] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)

    def summary(self) -> dict[str, Any]:
        controls: dict[str, Sequence[Answer]] = {
            "reversed": self.reversed,
            "mismatched": self.mismatched,
        }
        return {
            **self.facts,
            "accuracy": statistics.accuracy_rows(self.real, controls),
            "calibration": statistics.calibration(self.real),
            "early": statistics.early_decisions(self.verdicts),
        }


def cross_validate(training: Training, sfreq: float, method: str, protocol: Protocol) -> Tally:
    trials, rate = [trial for trial in training.trials if len(trial.places)], training.rate
    if not trials:
        raise InputError("No trial has speech to evaluate with.")
    n_places, n_samples = (
        max(t.places.max() for t in trials) + 1,
        sum(len(t.places) for t in trials),
    )
    most = outcomes.most_candidates(n_places, rate)
    if not (counts := [n for n in protocol.candidates if n <= most]):
        raise InputError(
            f"{n_places / rate:.0f} s of distinct speech give at most {most} candidates."
        )
    n_early = min(counts, key=lambda n: abs(n - 10))
    longest = float(min(LONGEST_TRIAL, n_samples / protocol.folds // rate - 1))
    ranges, length = list(folds.fold_ranges(trials, protocol.folds)), round(FRAGMENT * rate)
    fragments = _fragments(ranges, n_places, length)
    tally, rng = Tally(), np.random.default_rng(protocol.seed)
    rows: dict[int, Array] = {}
    for low, high in training.progress.over(ranges, f"{method}, fold"):
        rest = folds.clear_of(trials, low, high, rate)
        if not rest:
            raise InputError("There is too little distinct speech to hold any of it out.")
        model = fit_model(
            replace(training, trials=rest, progress=Progress("", False)),
            sfreq,
            method,
            protocol.options,
        )
        real = folds.held_out(model, trials, low, high)
        backwards = folds.held_out(model, trials, low, high, reverse=True)
        for answers, variates in [
            (tally.real, real),
            (tally.reversed, backwards),
            (tally.mismatched, folds.mismatched(real, rate)),
        ]:
            answers += outcomes.answers(model, variates, protocol.windows, counts, rng)
        tally.verdicts += outcomes.verdicts(
            model, real, max(longest, 1), n_early, protocol.error_rate, rng
        )
        if len(fragments):
            rows |= outcomes.score_rows(model, real, fragments, length)
    if not tally.real:
        raise InputError(
            f"Each fold holds {n_samples / rate / protocol.folds:.1f} s, less than the shortest "
            "window."
        )
    tally.facts = {
        "seconds": round(n_samples / rate, 1),
        "repeated_speech": round(folds.repeated_share(trials), 3),
        "early_candidates": n_early,
        "early_limit": longest,
        "score_matrix": [rows[index][sorted(rows)].round(4).tolist() for index in sorted(rows)],
    }
    return tally


def _fragments(ranges: Sequence[tuple[float, float]], n_places: int, length: int) -> Array:
    """Return the first places of fragments that each lie within one fold."""
    starts = [
        start
        for low, high in ranges
        for start in range(int(max(low, 0)), int(min(high, n_places)) - length + 1, length)
    ]
    return np.array(starts[:: -(-len(starts) // MOST_FRAGMENTS) or 1], int)
