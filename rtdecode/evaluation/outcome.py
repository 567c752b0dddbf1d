"""Everything that was answered for one listener under one condition."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, cast

import numpy as np

from rtdecode.decoding.trials.switches import Switching, pooled
from rtdecode.evaluation import statistics
from rtdecode.evaluation.protocol import Condition
from rtdecode.evaluation.schema import AccuracyRow, Result, StoredSensorResponse
from rtdecode.evaluation.scoring import Answer, Answers, EarlyDecision
from rtdecode.evaluation.switching import minimal_switch_duration
from rtdecode.models.model import Model
from rtdecode.models.validation.inference import group_p_value
from rtdecode.models.verdict import FOLLOWS_BELOW

SENSOR_RESPONSE_KEY = "portrait"  # its name in the stored formats


@dataclass(frozen=True)
class Details:
    """What a result tells beside the accuracy. What a test does not have is None.

    Attributes
    ----------
    seconds : float
        Of signal that was tested. With 0, there was nothing to test and there is no result.
    repeated_speech : float or None
        The share of it whose speech had been heard before.
    early_candidates : int or None
        How many candidates an early decision was among.
    early_limit : float or None
        The seconds that it could take.
    sensor_response : dict or None
        Of the last model that was fitted.
    fitted : dict or None
        That model's settings.
    score_matrix : list, shape (n_fragments, n_fragments), or None
        Each fragment's signal (rows) scored against each fragment's speech (columns).
    items : int or None
        How many items a test of pairs had.
    reconstruction : [float, float] or None
        Its leave-one-out r, and that with the items' labels permuted.
    talkers : int or None
        How many spoke at once, and were each answer's candidates.
    partitions : list, shape (n_partitions, n_rows), or None
        Each random partition's accuracy, for each row of the table.
    quality : dict or None
        Of a test in folds: what `train` reports of the same trials, as in `Model.quality`.
    switching : dict or None
        How well attention followed the cues, if the talkers were live.
    trials : list of dict, or None
        A row for each trial.
    by : str or None
        The column of those rows that is to be compared.
    """

    seconds: float
    repeated_speech: float | None = None
    early_candidates: int | None = None
    early_limit: float | None = None
    sensor_response: StoredSensorResponse | None = None
    fitted: dict[str, Any] | None = None
    score_matrix: list[list[float]] | None = None
    items: int | None = None
    reconstruction: list[float] | None = None
    talkers: int | None = None
    partitions: list[list[float]] | None = None
    quality: dict[str, Any] | None = None
    switching: Switching | None = None
    trials: list[dict[str, Any]] | None = None
    by: str | None = None

    def to_json(self) -> dict[str, Any]:
        """Return the fields that are not None, in their order and under their stored keys."""
        stored = {}
        for name, value in vars(self).items():
            if value is not None:
                key = SENSOR_RESPONSE_KEY if name == "sensor_response" else name
                stored[key] = value
        return stored

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        others = {**stored}
        sensor_response = others.pop(SENSOR_RESPONSE_KEY, None)
        return cls(sensor_response=sensor_response, **others)


@dataclass(frozen=True)
class Outcome:
    """The single answers of a test.

    In folds, each real answer has one of the `clusters`. A test of pairs has no single answers, but
    a finished `pairs_row`.
    """

    details: Details
    answers: Answers = field(default_factory=Answers)
    early_decisions: list[EarlyDecision] = field(default_factory=list)
    pairs_row: AccuracyRow | None = None
    clusters: list[int] | None = None

    def to_json(self) -> dict[str, Any]:
        clusters = {} if self.clusters is None else {"clusters": self.clusters}
        return {
            "answers": {
                kind: [answer if answer.trial else answer[:-1] for answer in listed]
                for kind, listed in vars(self.answers).items()
            },
            "verdicts": self.early_decisions,
            "row": self.pairs_row,
            "facts": self.details.to_json(),
            **clusters,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        answers = {}
        for kind, listed in stored["answers"].items():
            answers[kind] = [Answer(*values) for values in listed]
        return cls(
            details=Details.from_json(stored["facts"]),
            answers=Answers(**answers),
            early_decisions=[EarlyDecision(*values) for values in stored["verdicts"]],
            pairs_row=stored["row"],
            clusters=stored.get("clusters"),
        )

    def summary(self, rows: list[AccuracyRow] | None = None) -> dict[str, Any]:
        """Return a `Result`, less the keys that name its listener and condition.

        A group gives its `rows`, which do not come from the single answers.
        """
        summary = self.details.to_json()
        if rows is None and self.pairs_row is not None:
            rows = [self.pairs_row.copy()]
        rows = rows or statistics.accuracy_rows(self.answers, self.clusters, summary)
        statistics.add_q_values(rows)
        # The verdict's test is fixed beforehand: training's own, or else that of the first row.
        summary["p_value"] = summary.get("quality", rows[0])["p_value"]
        summary["accuracy"] = rows
        if self.answers.real:
            summary["calibration"] = statistics.calibration_summary(self.answers.real)
        if self.details.talkers == 2:
            summary["switch_duration"] = minimal_switch_duration(rows)
        if self.early_decisions:
            summary["early"] = statistics.early_summary(self.early_decisions)
        return summary


def labelled(summary: dict[str, Any], listener: str | None, condition: Condition) -> Result:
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


def group_summary(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """Return the summary of listeners' outcomes under one condition. The listener is its unit."""
    each = [outcome.summary() for outcome in outcomes]
    is_of_pairs = outcomes[0].pairs_row is not None
    rows = statistics.group_rows([one["accuracy"] for one in each], is_of_pairs)
    summary = _pooled(outcomes).summary(rows)
    summary["listeners"] = len(each)
    p_values = [one["p_value"] for one in each if one["p_value"] is not None]
    if p_values:
        summary["p_value"] = group_p_value(p_values)
        summary["following"] = sum(p_value < FOLLOWS_BELOW for p_value in p_values)
    return summary


def _pooled(outcomes: Sequence[Outcome]) -> Outcome:
    """Return all the listeners' answers and details together."""
    each = [outcome.details for outcome in outcomes]
    details = Details(seconds=round(sum(one.seconds for one in each), 1))
    for name in ("repeated_speech", "early_candidates", "early_limit"):
        if getattr(each[0], name) is not None:
            largest = max(getattr(one, name) for one in each)
            details = replace(details, **{name: largest})
    if all(one.talkers == each[0].talkers for one in each):
        details = replace(details, talkers=each[0].talkers)
    if any(one.switching for one in each):
        details = replace(
            details, switching=pooled([one.switching for one in each if one.switching])
        )
    if each[0].reconstruction is not None:
        mean_r = np.array([one.reconstruction for one in each]).mean(axis=0)
        details = replace(details, reconstruction=mean_r.round(4).tolist())
    if each[0].partitions is not None:
        # A listener with few trials lacks the last rows, which pool the most repeats.
        n_rows = min(len(one.partitions[0]) for one in each if one.partitions)
        by_listener = [np.array(one.partitions)[:, :n_rows] for one in each]
        details = replace(details, partitions=np.mean(by_listener, axis=0).tolist())

    answers = Answers()
    early_decisions = []
    for outcome in outcomes:
        answers.extend(outcome.answers)
        early_decisions += outcome.early_decisions
    return Outcome(details, answers, early_decisions)


def describe_fit(model: Model) -> dict[str, Any]:
    """Return a model's settings, with what else a paper's methods must state."""
    return model.settings | {"rate": model.rate, "channels": int(model.used.sum())}
