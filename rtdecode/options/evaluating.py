"""The options of an evaluation: the arguments of `evaluate`, and the flags of its command."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from rtdecode.options.running import StoppingOptions
from rtdecode.support.errors import InputError
from rtdecode.support.options import (
    Count,
    File,
    Flag,
    Kind,
    NotNegative,
    as_list,
    check_count,
    check_counts,
    check_error_rate,
    check_grid,
    check_interval,
    option,
    plain_value,
    unchecked,
)

ALL = "all"  # among the numbers of candidates, it stands for every other segment of the speech
SHORTEST_WINDOW = 0.25  # seconds
USUAL_REPEATS = (1, 2, 4, 8, 16, 32)


def _listed(given: Any) -> list[Any]:
    """Return a sequence as a list, and likewise a flag's text such as "2,5,10"."""
    if isinstance(given, str):
        return [plain_value(part) for part in given.split(",")]
    return as_list(given)


def _check_windows(_: str, given: Any) -> tuple[float, ...]:
    return tuple(sorted(set(check_grid("A window", _listed(given)))))


def _check_candidates(_: str, given: Any) -> tuple[int | str, ...]:
    listed = _listed(given)
    counts = sorted({check_count("A count", value) for value in listed if value != ALL})
    return (*counts, ALL) if ALL in listed else tuple(counts)


def _check_repeats(_: str, given: Any) -> tuple[int, ...]:
    return check_counts("A count", _listed(given) or [1])


def _check_lag_windows(_: str, given: Any) -> tuple[tuple[float, float], ...]:
    pairs = () if given is None else given
    return tuple(check_interval("A window of lags", _listed(pair)) for pair in pairs)


def _check_whole(name: str, given: Any) -> int:
    return check_count(name, given) if given else 0


def _check_column(_: str, given: Any) -> str:
    if not isinstance(given, str):
        raise InputError(f'`by` is the name of one column, such as "snr", and not {given!r}.')
    return given


Windows = Annotated[tuple[float, ...], Kind("numbers", _check_windows)]
CandidateCounts = Annotated[tuple[int | str, ...], Kind('whole numbers, "all"', _check_candidates)]
Repeats = Annotated[tuple[int, ...], Kind("whole numbers", _check_repeats)]
LagWindows = Annotated[
    tuple[tuple[float, float], ...], Kind("pairs", _check_lag_windows, list[str])
]
ErrorRate = Annotated[float, Kind("number", lambda _, rate: check_error_rate(rate), float)]
Whole = Annotated[int, Kind("whole number", _check_whole, int)]
Column = Annotated[str, Kind("text", _check_column)]
TableOrMapping = Annotated[Any, Kind("path", unchecked, Path)]


@dataclass(frozen=True)
class EvaluationOptions(StoppingOptions):
    """How an evaluation tests, and under which conditions."""

    windows: Windows = option((2, 5, 10, 20, 40, 65), "Decision windows in seconds.", "S,S")
    candidates: CandidateCounts = option(
        (2, 10, 40),
        'Numbers of candidates to choose among, so that chance is 1/N; or "all" the segments.',
        "N,N",
        "--n-candidates",
    )
    folds: Count = option(5, "The number of cross-validation folds.", "N")
    error_rate: ErrorRate = option(
        0.05, "Dynamic stopping answers once the chance of an error is this low.", "P"
    )
    between_trials: NotNegative | None = option(
        None, "The seconds from an answer to the next onset, for a block's ITR.", "S"
    )
    seed: Whole = option(0, "The random seed that draws the mismatched candidates.", "N")
    by: Column | None = option(
        None, "Compare the trials by this column of the stimulus table or event table.", "COLUMN"
    )
    repeats: Repeats | None = option(
        None, "With --test or --partitions, the trials to pool.", "N,N"
    )
    pairs: Flag = option(False, "Test by leaving out every pair of items (method kernel).")
    permutations: Whole = option(0, "The permutations that give the p-value of --pairs.", "N")
    item_table: File | None = option(
        None, "Choose the --pairs by each item's category, speaker or set.", "TABLE"
    )
    partitions: Whole = option(0, "Split each item's trials at random, N times.", "N")
    lag_windows: LagWindows = option(
        (), "Evaluate these lags alone; may be repeated.", "S,S", "--lag-window"
    )
    sensor_groups: TableOrMapping | None = option(
        None, "Evaluate each group of channels alone.", "TABLE"
    )
    parcels: TableOrMapping | None = option(None, "Evaluate each parcel of sources alone.", "TABLE")
    resume: File | None = option(
        None, "Keep each listener's result here, so that a rerun can skip them.", "DIR"
    )

    def check(self) -> None:
        super().check()
        has_a_choice = min(self.counts) >= 2 if self.counts else self.against_all
        if not has_a_choice or self.folds < 2 or min(self.windows) < SHORTEST_WINDOW:
            raise InputError(
                f"Evaluation needs 2 candidates, 2 folds and windows of {SHORTEST_WINDOW} s, or "
                "more."
            )
        if self.max_time is not None and self.max_time < SHORTEST_WINDOW:
            raise InputError(f"max_time must be {SHORTEST_WINDOW} s or more.")
        if (self.permutations or self.item_table is not None) and not self.pairs:
            raise InputError("Permutations and an item table belong to a test of pairs.")
        if self.by is not None and (self.pairs or self.partitions):
            raise InputError("`by` goes with neither pairs nor partitions.")

    @property
    def counts(self) -> tuple[int, ...]:
        """The numbers among `candidates`."""
        return tuple(count for count in self.candidates if isinstance(count, int))

    @property
    def against_all(self) -> bool:
        """Whether "all" is among `candidates`."""
        return ALL in self.candidates

    @property
    def pool_sizes(self) -> tuple[int, ...]:
        """The numbers of trials that are pooled for one answer."""
        return self.repeats or USUAL_REPEATS
