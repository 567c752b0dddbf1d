"""A condition's levels in words and table cells, for the terminal and the report."""

from collections.abc import Iterator
from typing import TypeAlias

from rtdecode.evaluation.level_values import value_text
from rtdecode.evaluation.schema import AccuracyRow, ByColumn, Contrast, Level, Threshold
from rtdecode.evaluation.statistics import main_row, row_like
from rtdecode.models.summary import FOLLOWS_BELOW

Table: TypeAlias = list[tuple[str, ...]]  # its first row has the headings

SMALLEST_P = 0.001  # that is shown as a number
TRACKING_NOTES = (
    "Tracking is 0 with no response, and about 1 for the mean of all levels.",
    "Above the floor, it is unlikely with no response.",
    "Later is the level's latency minus the model's, where its response is clear.",
)


def p_text(value: float | None) -> str:
    """Format a p-value to three decimals, or as "<0.001"; None gives an empty text."""
    if value is None:
        return ""
    return f"<{SMALLEST_P}" if value < SMALLEST_P else f"{value:.3f}"


def level_rows(by: ByColumn) -> list[AccuracyRow | None]:
    """Return the one row of each level's accuracy that is shown: the same for all."""
    main = main_row([level["accuracy"] for level in by["levels"]])
    return [main and row_like(main, level["accuracy"]) for level in by["levels"]]


def tracking_table(by: ByColumn) -> Table:
    """Return each level's neural tracking and latency. A group's also counts its listeners."""
    unit = "Listeners" if "listeners" in by["levels"][0] else "Trials"
    headings = (by["column"], unit, "Tracking", "95% CI", "Floor", "Later (ms)", "95% CI", "r")
    return [headings, *map(_tracking_cells, by["levels"])]


def _tracking_cells(level: Level) -> tuple[str, ...]:
    return (
        value_text(level["value"]),
        str(level.get("listeners", level["trials"])),
        _number(level["tracking"], "z.2f"),
        _range(level["low"], level["high"], "z.2f"),
        _number(level["noise_floor"], "z.2f"),
        _number(level.get("shift"), "+z.0f", factor=1000),
        _range(level.get("shift_low"), level.get("shift_high"), "z.0f", factor=1000),
        _number(level["r"], "z.3f"),
    )


def accuracy_table(by: ByColumn) -> Table:
    """Return each level's accuracy, with its chance level and its controls."""
    table: Table = [(by["column"], "Tests", "Accuracy", "95% CI", "Chance", "Rev.", "Mism.")]
    for level, row in zip(by["levels"], level_rows(by), strict=True):
        if row is not None and row["low"] is not None:
            interval = f"{100 * row['low']:.0f}-{row['high']:.0%}"
            shares = [row["accuracy"], row["chance"], row["reversed"], row["mismatched"]]
            accuracy, *others = (_number(share, ".0%") for share in shares)
            table.append(
                (value_text(level["value"]), str(row["tests"]), accuracy, interval, *others)
            )
    return table if len(table) > 1 else []


def accuracy_note(by: ByColumn) -> Iterator[str]:
    """Yield what the levels' accuracy is of, if they have any."""
    row = next(filter(None, level_rows(by)), None)
    if row is not None:
        yield f"Accuracy is among {row['candidates']} candidates in {row['window']:g} s."


def contrast_table(contrasts: list[Contrast]) -> Table:
    """Return a row for each contrast. An accuracy's difference is in percentage points."""
    table: Table = [("Measure", "Contrast", "Difference", "95% CI", "Corrected p")]
    for each in contrasts:
        form, factor, unit = (
            ("+z.2f", 1, "") if each["measure"] == "tracking" else ("+z.0f", 100, " points")
        )
        table.append(
            (
                each["measure"].capitalize(),
                f"({value_text(each['first'])}) − ({value_text(each['second'])})",
                _number(each["difference"], form, factor) + unit,
                _range(each["low"], each["high"], form, factor),
                p_text(each["p_value"]),
            )
        )
    return table if contrasts else []


def contrast_note(is_group: bool) -> str:
    """Return how the contrasts were tested."""
    over = "paired over listeners" if is_group else "over items"
    return f"Contrasts are t-tests {over}. Holm's correction applies to p, and not to the CI."


def level_findings(by: ByColumn) -> Iterator[str]:
    """Yield whether the levels differ, and the threshold or why there is none."""
    column = by["column"]
    if by["p_value"] is not None:
        differs = "differs" if by["p_value"] < FOLLOWS_BELOW else "is not shown to differ"
        yield f"Tracking {differs} by {column} (p = {by['p_value']:.3g})."
    threshold = by["threshold"]
    # Of two levels such as "quiet" and "noise", nobody expects a threshold.
    may_be_expected = len(by["levels"]) > 2 or by["levels"][-1].get("number") is not None
    if threshold is not None:
        yield (
            f"Threshold: tracking is half of its height at {column} = "
            f"{threshold_text(threshold, by.get('unit'))}."
        )
    elif by["no_threshold"] is not None and may_be_expected:
        yield f"The data do not fix a threshold of {column}: {by['no_threshold']}."


def threshold_text(threshold: Threshold, unit: str | None) -> str:
    """Return a text such as "-5.2 dB (95% CI -6.1 to -4.4)"."""
    midpoint = f"{threshold['midpoint']:.3g} {unit or ''}".strip()
    return f"{midpoint} (95% CI {_range(threshold['low'], threshold['high'], '.3g')})"


def _number(value: float | None, form: str, factor: float = 1) -> str:
    return "" if value is None else format(factor * value, form)


def _range(low: float | None, high: float | None, form: str, factor: float = 1) -> str:
    return "" if low is None else f"{_number(low, form, factor)} to {_number(high, form, factor)}"
