"""The levels of a condition in words and table cells, for the terminal and the report."""

from collections.abc import Iterator

from rtdecode.evaluation.schema import AccuracyRow, ByColumn, Contrast, Level
from rtdecode.evaluation.statistics import main_row, row_like
from rtdecode.models.verdict import FOLLOWS_BELOW
from rtdecode.support.metadata import Value

MOST_LISTED = 6  # contrasts


def value_text(value: Value) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def level_rows(by: ByColumn) -> list[AccuracyRow | None]:
    """Return the one row of each level's accuracy that is shown: the same for all."""
    main = main_row([level["accuracy"] for level in by["levels"]])
    return [main and row_like(main, level["accuracy"]) for level in by["levels"]]


def level_table(by: ByColumn) -> list[tuple[str, ...]]:
    """Return the headings, and a row of cells for each level."""
    headings = (by["column"], "Trials", "Tracking", "95% range", "Floor", "r")
    of_accuracy = ("Accuracy", "95% range", "Rev.", "Mism.")
    both = zip(by["levels"], level_rows(by), strict=True)
    return [
        headings + of_accuracy,
        *(_level_cells(level) + _accuracy_cells(row) for level, row in both),
    ]


def _level_cells(level: Level) -> tuple[str, ...]:
    def number(value: float | None, digits: int = 2) -> str:
        return "" if value is None else f"{value:z.{digits}f}"

    interval = "" if level["low"] is None else f"{number(level['low'])} to {number(level['high'])}"
    return (
        value_text(level["value"]),
        str(level["trials"]),
        number(level["tracking"]),
        interval,
        number(level["noise_floor"]),
        number(level["r"], digits=3),
    )


def _accuracy_cells(row: AccuracyRow | None) -> tuple[str, ...]:
    if row is None or row["low"] is None:
        return ("",) * 4
    controls = [
        "" if each is None else f"{each:.0%}" for each in (row["reversed"], row["mismatched"])
    ]
    return f"{row['accuracy']:.0%}", f"{100 * row['low']:.0f}-{row['high']:.0%}", *controls


def level_findings(by: ByColumn) -> Iterator[str]:
    """Yield whether the levels differ, and the threshold."""
    column = by["column"]
    if by["p_value"] is not None:
        differs = "differs" if by["p_value"] < FOLLOWS_BELOW else "is not shown to differ"
        yield f"Tracking {differs} by {column} (p = {by['p_value']:.2g})."
    threshold = by["threshold"]
    if threshold is not None:
        yield (
            f"Threshold: tracking is half of its height at {column} = {threshold['midpoint']:.3g} "
            f"(95% range {threshold['low']:.3g} to {threshold['high']:.3g})."
        )
    elif by["no_threshold"] is not None:
        yield f"The data do not fix a threshold of {column}: {by['no_threshold']}."


def level_remarks(by: ByColumn, is_group: bool) -> Iterator[str]:
    """Yield the clearest contrasts, and what the table does not tell."""
    contrasts = sorted(by["contrasts"], key=lambda contrast: contrast["p_value"])
    clear = [contrast for contrast in contrasts if contrast["p_value"] < FOLLOWS_BELOW]
    listed = (contrasts if len(by["levels"]) == 2 else clear)[:MOST_LISTED]
    for contrast in listed:
        yield _contrast_text(contrast, is_group)
    if len(clear) > len(listed):
        yield f"{len(clear) - len(listed)} more contrasts are significant; --json has them all."
    row = next(filter(None, level_rows(by)), None)
    if row is not None:
        yield (
            f"Accuracy is among {row['candidates']} in {row['window']:g} s, so chance is "
            f"{row['chance']:.0%}. Tracking above the floor is unlikely with no response."
        )
    yield from by["notes"]


def _contrast_text(contrast: Contrast, is_paired: bool) -> str:
    difference, low, high = contrast["difference"], contrast["low"], contrast["high"]
    figures = f"{difference:+.2f} ({low:+.2f} to {high:+.2f})"
    if contrast["measure"] == "accuracy":
        figures = f"{100 * difference:+.0f} points ({100 * low:+.0f} to {100 * high:+.0f})"
    paired = ", paired over listeners" if is_paired else ""
    return (
        f"{contrast['measure'].capitalize()} at {value_text(contrast['first'])} less that at "
        f"{value_text(contrast['second'])}: {figures}, p = {contrast['p_value']:.2g}{paired}."
    )
