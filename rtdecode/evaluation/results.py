"""An evaluation's results as tables and files."""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, product
from pathlib import Path
from typing import Any, TypeAlias, cast

import numpy as np

from rtdecode.evaluation.answers import ROW_KEYS
from rtdecode.evaluation.conditions import KNOWN
from rtdecode.evaluation.schema import AccuracyRow, ByColumn, Result
from rtdecode.evaluation.statistics import wilcoxon_p_value
from rtdecode.support.errors import InputError
from rtdecode.support.metadata import beside, column_name, with_same_columns
from rtdecode.support.writing import replacing, save_table

FORMAT = "rtdecode evaluation"
VERSION = 1
EVERYONE = "(all)"  # the name under which the listeners' results are pooled
Row: TypeAlias = dict[str, Any]  # one of `Evaluation.rows`
CONDITION_KEYS = ("sensors", "first_lag", "last_lag")
ANSWER_KEYS = tuple(ROW_KEYS)
MIN_LISTENERS = 2
# The columns that a level adds to its rows, and the keys that it has them under.
OF_LEVEL = {
    "tracking": "tracking",
    "tracking_low": "low",
    "tracking_high": "high",
    "noise_floor": "noise_floor",
    "r": "r",
    "response_shift": "shift",
}


@dataclass(frozen=True, eq=False, repr=False)
class BaseEvaluation:
    """An evaluation's results, with their tables and files. `Evaluation` adds its displays."""

    results: list[Result]
    settings: dict[str, Any]
    failures: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A row for each listener, condition, window length and number of candidates.

        Each is a flat dict, so the list suits `pandas.DataFrame`. Shares run from 0 to 1, times are
        in seconds, and what a test does not give is None.

        - "listener", "method", "sensors", "first_lag", "last_lag": the condition.
        - Each column of a BIDS data set's participants.tsv.
        - "speech": "new speech" or "known items", where a model remembers responses.
        - "window", "candidates", "repeats", "against_all": what each answer rested on.
        - "tests", "accuracy", "chance", "bits_per_minute": how the answers went. The last is the
          information transfer rate (ITR).
        - "low", "high": the accuracy's 95% confidence interval (CI).
        - "p_value", "q_value": against chance, and the false discovery rate within the table.
        - "effective_tests": how many independent tests the p-value is worth.
        - "reversed", "mismatched": the accuracy with time reversed on one side, and with the
          signal paired with other speech.

        With `by`, each level has such rows too. Its value stands under that column's name, which is
        None for all levels together, and beside it are "tracking", "tracking_low",
        "tracking_high", "noise_floor", "r" and "response_shift".
        """
        rows = []
        for result in self.results:
            labels = self._labels(result)
            rows += [{**labels, **row} for row in result["accuracy"]]
            if "by" in result:
                rows += [labels | row for row in _rows_of_levels(result["by"])]
        return with_same_columns(rows)

    @property
    def trials(self) -> list[dict[str, Any]]:
        """A row for each trial, from signal that its model was not fitted on.

        Each is a flat dict with the condition as in `rows`, and with the fields of a run's `end`
        events. Pairs and partitions give none.

        - "trial": its place among the listener's trials, from 1.
        - "marker", "heard", and each column of its metadata.
        - "seconds": of usable signal.
        - "r": the correlation of the brain's first variate with the speech's.
        - "tracking": the trial's neural tracking index. It is 0 for no response, and about 1 for
          the mean of training.
        - "noise_floor": the index that one trial in twenty exceeds if there is no response.
        - "correct", "best", "candidates": the answer from the whole trial, among its talkers or up
          to ten candidates. Speech that neither a marker nor a file names is None.
        - "speech_id", "response_shift", "shifted_tracking", with `by`: which item it is, the
          seconds by which its level's response is later than the model's, and its tracking there.
        - "at_rest": true for a trial of rest, which is correct if it got no selection.
        """
        return with_same_columns(
            [self._labels(each) | row for each in self.results for row in each.get("trials", ())]
        )

    def _labels(self, result: Result) -> Row:
        first_lag, last_lag = result["lags"] or (None, None)
        labels = {
            "listener": result["listener"],
            "method": result["method"],
            "sensors": result["sensors"],
            "first_lag": first_lag,
            "last_lag": last_lag,
        }
        if any("speech" in each for each in self.results):
            labels["speech"] = result.get("speech")
        of_participant = self.settings.get("participants", {}).get(result["listener"], {})
        taken = [*labels, "speech", *AccuracyRow.__annotations__, *OF_LEVEL]
        return labels | beside(of_participant, taken)

    def paired_tests(self, other: "BaseEvaluation | None" = None) -> list[dict[str, Any]]:
        """Compare accuracies over the listeners, by Wilcoxon's two-sided signed-rank test.

        Parameters
        ----------
        other : Evaluation, optional
            Of the same listeners with other options, such as other features. Each method here is
            compared with each there. By default, the methods here are compared with one another.

        Returns
        -------
        list of dict
            One for each two methods, named "first" and "second", and each row that two or more
            listeners have for both. It has that row's condition as in `rows`, the number of
            "listeners", the mean "difference" of the first minus the second, and its "p_value",
            which is not corrected for the other rows. Fewer than 6 listeners cannot reach 0.05.
        """
        own = _rows_by_method(self)
        if other is None:
            pairs = list(combinations(own.items(), 2))
        else:
            if other.settings["test"] != self.settings["test"]:
                raise InputError("The two evaluations are tests of different kinds.")
            others = {f"the other {name}": rows for name, rows in _rows_by_method(other).items()}
            pairs = list(product(own.items(), others.items()))
        tests = []
        for (first, first_rows), (second, second_rows) in pairs:
            for test in compare_rows(first_rows, second_rows, self.settings["test"] == "pairs"):
                tests.append({"first": first, "second": second, **test})
        if other is not None and not tests:
            raise InputError(
                "The two evaluations have no row for two or more of the same listeners."
            )
        return tests

    def to_dict(self) -> dict[str, Any]:
        """Return what `save_json` writes.

        Returns
        -------
        dict
            The "format" and its "version", with the "settings", "results", "failures" and
            "warnings". Those four are not copies.
        """
        return {
            "format": FORMAT,
            "version": VERSION,
            "settings": self.settings,
            "results": self.results,
            "failures": self.failures,
            "warnings": self.warnings,
        }

    def save_json(self, path: str | os.PathLike[str]) -> None:
        """Write all the results, with the settings, failures and warnings, as JSON.

        Parameters
        ----------
        path : path
            A file that is there already is replaced, but only once the new one is whole.
        """
        with replacing(Path(path)) as file:
            file.write(json.dumps(self.to_dict(), indent=1, allow_nan=False).encode())

    def save_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the `rows` as a table. Figures get six significant digits, and levels all theirs.

        Parameters
        ----------
        path : path
            A file that is there already is replaced, but only once the new one is whole.
        """
        save_table(self.rows, Path(path), rounded=[*AccuracyRow.__annotations__, *OF_LEVEL])

    def save_trials(self, path: str | os.PathLike[str]) -> None:
        """Write the `trials` as a CSV table, for R or pandas. Your own columns keep every digit.

        Parameters
        ----------
        path : path
            A file that is there already is replaced, but only once the new one is whole.
        """
        if not self.trials:
            raise InputError("This evaluation has no row for each trial. Those in folds have.")
        save_table(self.trials, Path(path))


def _rows_by_method(evaluation: BaseEvaluation) -> dict[str, list[dict[str, Any]]]:
    """Return the single listeners' rows, of all levels together."""
    results: list[Any] = evaluation.results
    by_method: dict[str, list[dict[str, Any]]] = {}
    pooled = [cast(Result, {key: each[key] for key in each if key != "by"}) for each in results]
    for row in replace(evaluation, results=pooled).rows:
        if row["listener"] != EVERYONE:
            by_method.setdefault(row["method"], []).append(row)
    return by_method


def _rows_of_levels(by: ByColumn) -> Iterator[Row]:
    column = column_name(by["column"], taken=[*AccuracyRow.__annotations__, *OF_LEVEL])
    for level in by["levels"]:
        fields: Row = dict(level)
        of_level = {name: fields.get(key) for name, key in OF_LEVEL.items()}
        for row in level["accuracy"] or [cast(AccuracyRow, {})]:
            yield {column: level["value"], **row, **of_level}


def compare_rows(first: Sequence[Row], second: Sequence[Row], is_of_pairs: bool) -> list[Row]:
    """Compare two sets of rows by their accuracies, paired by listener and condition.

    Wilcoxon's two-sided signed-rank test is over the listeners. A test of pairs has one row for a
    condition, whose window is the model's own, so there the windows need not agree.
    """
    keys = CONDITION_KEYS if is_of_pairs else CONDITION_KEYS + ANSWER_KEYS
    others = {(row["listener"], *_condition(row, keys)): row for row in second}
    matches: dict[tuple[Any, ...], list[tuple[Row, Row]]] = {}
    for row in first:
        condition = _condition(row, keys)
        other = others.get((row["listener"], *condition))
        if other is not None:
            matches.setdefault(condition, []).append((row, other))

    tests = []
    for pairs in matches.values():
        if len(pairs) < MIN_LISTENERS:
            continue
        differences = [row["accuracy"] - other["accuracy"] for row, other in pairs]
        test = {key: pairs[0][0][key] for key in CONDITION_KEYS + ANSWER_KEYS}
        test["speech"] = pairs[0][0].get("speech")
        test["listeners"] = len(pairs)
        test["difference"] = float(np.mean(differences))
        test["p_value"] = wilcoxon_p_value(differences)
        tests.append(test)
    return tests


def _condition(row: Row, keys: Sequence[str]) -> tuple[Any, ...]:
    """Return the key by which a row is paired with another.

    A method without memory counts as tested on new speech, and is compared with such rows.
    """
    return (*map(row.get, keys), row.get("speech") == KNOWN)
