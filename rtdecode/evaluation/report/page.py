"""An evaluation's report, as one self-contained HTML page."""

import json
import shlex
import time
from collections.abc import Iterable, Iterator
from typing import Any

from rtdecode.evaluation import level_summary, summary
from rtdecode.evaluation.report import figures
from rtdecode.evaluation.report.figures import Captioned, whose
from rtdecode.evaluation.report.methods_text import methods_paragraph
from rtdecode.evaluation.results import EVERYONE, BaseEvaluation
from rtdecode.evaluation.schema import Result
from rtdecode.evaluation.verdict import (
    differences,
    doubts,
    headline_row,
    is_worthless,
    like,
    of_listeners,
    overall,
    verdict,
)
from rtdecode.models.summary import CHECKS, FOLLOWS_BELOW, MORE_MAY_DO
from rtdecode.support.errors import first_few
from rtdecode.support.page import Part, Picture, picture, rendered

MOST_IN_THE_LEAD = 3  # conditions that the first screen speaks of, the most accurate first
MOST_WARNINGS_FIRST = 4  # on the first screen


def page(evaluation: BaseEvaluation) -> str:
    """Return the HTML: the verdict, a list of contents, each listener's results and the methods."""
    listeners = dict.fromkeys(result["listener"] for result in evaluation.results)
    sections: dict[str, list[Part]] = {}  # by their headings
    if EVERYONE in listeners:
        sections["Each listener"] = [_listeners_table(evaluation)]
    if len(differences(evaluation)) > 1:
        sections["Every comparison"] = [_differences_table(evaluation)]
    if len(evaluation.warnings) > MOST_WARNINGS_FIRST:
        sections["Every warning"] = [Part(bullets=evaluation.warnings)]
    for listener in sorted(listeners, key=lambda name: name != EVERYONE):
        first, *others = _listener_section(evaluation, listener)
        first = first._replace(starts_a_sheet=len(listeners) > 1)
        sections[whose(listener) or "Results"] = [first, *others]
    methods, references = methods_paragraph(evaluation)
    sections["Methods, to adapt for a paper"] = [
        Part(before=[methods], bullets=list(references), starts_a_sheet=len(listeners) > 1)
    ]
    sections["To repeat this"] = [Part(definitions=list(_settings_list(evaluation.settings)))]

    return rendered(
        str(__package__),
        sections,
        title=_title(evaluation),
        failures=evaluation.failures,
        **_first_screen(evaluation),
    )


def _title(evaluation: BaseEvaluation) -> str:
    listeners = dict.fromkeys(result["listener"] for result in evaluation.results)
    names = evaluation.settings.get("recordings") or [
        name for name in listeners if name not in (None, EVERYONE)
    ]
    of_what = f" of {first_few(names)}" if names else ""
    return f"Validation{of_what}, {time.strftime('%Y-%m-%d')}"


def _first_screen(evaluation: BaseEvaluation) -> dict[str, Any]:
    """Return the first screen's texts: verdicts with their doubts, warnings, and what to check."""
    test = evaluation.settings["test"]
    results = overall(evaluation)
    ranked = sorted(results, key=lambda result: -headline_row(result, results)["accuracy"])
    leads = []
    for result in ranked[:MOST_IN_THE_LEAD]:
        figure = summary.main_figure(headline_row(result, results), result, test)
        findings = level_summary.level_findings(result["by"]) if "by" in result else ()
        lead = {
            "label": summary.condition_label(result),
            "verdict": " ".join(verdict(result, test)),
            "is_in_doubt": bool(doubts(result, test)),
            "figure": figure,
            "findings": " ".join(findings),
        }
        leads.append(lead)

    all_doubts = _all_doubts(ranked, test)
    of_failures = [f'Listener "{name}" is left out' for name in evaluation.failures]
    told = [*of_failures, *(text for result in results for text in doubts(result, test))]
    others = [text for text in evaluation.warnings if not text.startswith(tuple(told))]
    are_worthless = all(map(is_worthless, results))
    return {
        "leads": leads,
        "doubts": _first_of(all_doubts),
        "warnings": _first_of(others),
        "checks": [*(f"That {check}." for check in CHECKS), MORE_MAY_DO] if are_worthless else [],
        "comparison": " ".join(summary.comparison(evaluation)),
    }


def _all_doubts(results: list[Result], test: str) -> list[str]:
    """Return each doubt once, with the conditions that it concerns unless it concerns them all."""
    labels: dict[str, list[str]] = {}
    for result in results:
        for text in doubts(result, test):
            labels.setdefault(text, []).append(summary.condition_label(result))
    return [
        text if len(of_text) == len(results) else f"{first_few(of_text)}: {text}"
        for text, of_text in labels.items()
    ]


def _first_of(texts: list[str]) -> list[str]:
    n_more = len(texts) - MOST_WARNINGS_FIRST
    if n_more <= 1:
        return texts
    return [*texts[:MOST_WARNINGS_FIRST], f"{n_more} more are listed further down."]


def _listeners_table(evaluation: BaseEvaluation) -> Part:
    """Return a row for each listener, with each condition's main figure."""
    pooled = overall(evaluation)
    names = dict.fromkeys(result["listener"] for result in evaluation.results)
    rows = {name: ["All" if name == EVERYONE else str(name)] for name in names}
    for condition in pooled:
        main = headline_row(condition, pooled)
        results = of_listeners(evaluation, condition) | {EVERYONE: condition}
        for name, cells in rows.items():
            row = like(main, results[name]) if name in results else None
            if row is None:
                cells.append("")
                continue
            interval = "" if row["low"] is None else f" ({summary.interval_text(row)})"
            flag = ", no sign" if is_worthless(results[name]) else ""
            if doubts(results[name], evaluation.settings["test"]):
                flag += ", in doubt"
            cells.append(f"{row['accuracy']:.0%}{interval}{flag}")
    main = headline_row(pooled[0], pooled)
    task = summary.task_text(main, pooled[0], evaluation.settings["test"])
    note = (
        f"The accuracy and its 95% CI, {task}; chance is {main['chance']:.0%}. “No sign” marks "
        f"a brain that does not follow the speech at p < {FOLLOWS_BELOW}."
    )
    headings = ["Listener", *map(summary.condition_label, pooled)]
    return Part(before=[note], table=[headings, *rows.values()], rows_are_named=True)


def _differences_table(evaluation: BaseEvaluation) -> Part:
    rows = [("Ahead", "Of", "By points", "Corrected p")]
    for better, worse, difference, p_value, _ in differences(evaluation):
        labels = summary.condition_label(better), summary.condition_label(worse)
        rows.append((*labels, f"{100 * difference:.1f}", level_summary.p_text(p_value)))
    return Part(table=rows, rows_are_named=True)


def _listener_section(evaluation: BaseEvaluation, listener: str | None) -> Iterator[Part]:
    """Yield a listener's tables, plots, input and warnings. Each part says whose it is."""
    results = [result for result in evaluation.results if result["listener"] == listener]
    settings = evaluation.settings
    test = settings["test"]
    is_in_the_lead = results == overall(evaluation) and len(results) <= MOST_IN_THE_LEAD
    for result in results:
        yield Part(
            summary.title(result),
            before=[] if is_in_the_lead else [" ".join(verdict(result, test))],
            failures=[] if is_in_the_lead else doubts(result, test),
            table=summary.table(result, test),
            after=[" ".join([*summary.remarks(result, settings), *summary.HEADINGS_NOTES])],
        )
        if "by" in result:
            yield from _level_parts(evaluation, result)

    yield Part(pictures=_pictures(figures.of_answers(evaluation, results)))
    for result in results:
        if pictures := _pictures(figures.of_model(evaluation, result)):
            heading = _heading(result, "the model")
            yield Part(
                heading, before=[f"Its settings: {_as_text(result['fitted'])}."], pictures=pictures
            )

    # An input summary's line has a label, and then its text from the same column on.
    lines = [line.split(maxsplit=1) for line in results[0].get("input_summary", ())]
    warnings = dict.fromkeys(text for result in results for text in result.get("warnings", ()))
    definitions = [
        *((label, text) for label, text in lines),
        *(("Warning", text) for text in warnings),
    ]
    if lines:
        heading = ": ".join(filter(None, [whose(listener), "input and warnings"]))
        yield Part(heading[0].upper() + heading[1:], definitions=definitions)


def _level_parts(evaluation: BaseEvaluation, result: Result) -> Iterator[Part]:
    by = result["by"]
    column = by["column"]
    yield Part(
        _heading(result, f"tracking by {column}"),
        before=list(filter(None, [" ".join(level_summary.level_findings(by))])),
        table=level_summary.tracking_table(by),
        after=[" ".join([*level_summary.TRACKING_NOTES, *by["notes"]])],
    )
    if table := level_summary.accuracy_table(by):
        note = list(level_summary.accuracy_note(by))
        yield Part(_heading(result, f"accuracy by {column}"), table=table, after=note)
    if table := level_summary.contrast_table(by["contrasts"]):
        note = [level_summary.contrast_note(is_group="listeners" in result)]
        yield Part(_heading(result, f"contrasts of {column}"), table=table, after=note)
    yield Part(pictures=_pictures([figures.of_levels(evaluation, result)]))


def _heading(result: Result, what: str) -> str:
    about = filter(None, [whose(result["listener"]), summary.condition_label(result)])
    return f"{', '.join(about)}: {what}"


def _pictures(captioned: Iterable[Captioned]) -> list[Picture]:
    return [picture(figure.draw(), figure.caption) for figure in captioned]


def _settings_list(settings: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for name, value in settings.items():
        if name == "inputs" and value:  # of which the JSON has all, in full
            yield name, first_few([f"{file['name']} ({file['sha256'][:12]})" for file in value], 12)
        elif value or name == "seed":  # a seed of 0 is a setting too
            text = shlex.join(value) if name == "command" else _as_text(value)
            yield name.replace("_", " "), text


def _as_text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {_as_text(item)}" for name, item in value.items())
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
