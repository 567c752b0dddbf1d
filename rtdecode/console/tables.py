"""An evaluation as text."""

from collections.abc import Iterator
from typing import Any

from rtdecode.console.text import plain
from rtdecode.evaluation.results import Evaluation

HEADINGS = (
    "Cands",
    "Window",
    "Tests",
    "Accuracy",
    "95% range",
    "Chance",
    "p",
    "Bit/min",
    "Rev.",
    "Mism.",
)


def cells(row: dict[str, Any]) -> tuple[str, ...]:
    controls = ("" if row[key] is None else f"{row[key]:.0%}" for key in ("reversed", "mismatched"))
    return (
        str(row["candidates"]), f"{row['window']:g} s", str(row["tests"]), f"{row['accuracy']:.1%}",
        f"{100 * row['low']:.0f}-{row['high']:.0%}", f"{row['chance']:.1%}",
        "<0.001" if row["p_value"] < 0.001 else f"{row['p_value']:.3f}",
        f"{row['bits_per_minute']:.1f}", *controls,
    )  # fmt: skip


def title(result: dict[str, Any]) -> str:
    who = "Method" if result["listener"] is None else f"Listener {result['listener']}, method"
    return f"{who} {result['method']}, {result['seconds']:,.0f} s of signal"


def remarks(result: dict[str, Any], settings: dict[str, Any]) -> Iterator[str]:
    """Yield what the table does not tell."""
    early = result["early"]
    yield f"Calibration error {result['calibration']['error']:.3f}."
    if early["trials"]:
        speed = (
            f", after {early['mean_time']:.1f} s on average; {early['wrong']} wrong"
            if early["decided"]
            else ""
        )
        yield (
            f"Early decisions among {result['early_candidates']} at a "
            f"{100 * settings['error_rate']:g}% error rate: "
            f"{early['decided']} of {early['trials']} trials of {result['early_limit']:g} s{speed}."
        )
        yield (
            f"With the true speech left out, {early['named_when_absent']} of {early['trials']} "
            "named a candidate."
        )
    if result["repeated_speech"] > 0.02:
        yield (
            f"{result['repeated_speech']:.0%} of the speech repeats earlier speech. Its repeats "
            "were held out together."
        )
    if left := sorted(set(settings["windows"]) - {row["window"] for row in result["accuracy"]}):
        yield (
            f"Windows of {', '.join(f'{seconds:g}' for seconds in left)} s are longer than a "
            "fold, and were left out."
        )
    if left := sorted(
        set(settings["candidates"]) - {row["candidates"] for row in result["accuracy"]}
    ):
        yield f"There is too little distinct speech for {', '.join(map(str, left))} candidates."


def evaluation_lines(evaluation: Evaluation) -> Iterator[str]:
    for result in evaluation.results:
        table = [HEADINGS, *map(cells, result["accuracy"])]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        yield plain(title(result))
        yield from ("  ".join(map(str.rjust, row, widths)) for row in table)
        yield from remarks(result, evaluation.settings)
        yield ""
    yield "Rev. and Mism. are controls: reversed speech, and signal from another time."
