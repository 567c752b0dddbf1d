"""An evaluation's report, as one self-contained HTML page."""

import json
import shlex
import time
from collections.abc import Iterator
from typing import Any

from rtdecode.evaluation import summary
from rtdecode.evaluation.report import plots
from rtdecode.evaluation.report.methods_text import methods_paragraph
from rtdecode.evaluation.report.responses import sensor_response_figure
from rtdecode.evaluation.results import EVERYONE, BaseEvaluation
from rtdecode.evaluation.schema import Result, restore_sensor_response
from rtdecode.evaluation.summary import level_findings, level_remarks, level_table
from rtdecode.evaluation.verdict import (
    control_warnings,
    differences,
    headline_row,
    like,
    of_listeners,
    overall,
    verdict,
)
from rtdecode.models.summary import CHECKS, FOLLOWS_BELOW, MORE_MAY_DO, is_at_chance
from rtdecode.support.errors import first_few
from rtdecode.support.page import Part, Picture, picture, rendered

MOST_IN_THE_LEAD = 3  # conditions that the first screen speaks of, the most accurate first


def page(evaluation: BaseEvaluation) -> str:
    """Return the HTML: the verdict, a list of contents, each listener's results and the methods."""
    listeners = dict.fromkeys(result["listener"] for result in evaluation.results)
    sections: dict[str, list[Part]] = {}  # by their headings
    if EVERYONE in listeners:
        sections["Each listener"] = [_listeners_table(evaluation)]
    if len(differences(evaluation)) > 1:
        sections["Every comparison"] = [_differences_table(evaluation)]
    for listener in sorted(listeners, key=lambda name: name != EVERYONE):
        heading = {None: "Results", EVERYONE: "All listeners"}.get(listener, f"Listener {listener}")
        sections[heading] = list(_listener_section(evaluation, listener))
    methods, references = methods_paragraph(evaluation)
    sections["Methods, to adapt for a paper"] = [Part(before=[methods], bullets=list(references))]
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
    """Return the first screen's texts: verdicts, failed controls, checks and the comparison."""
    test = evaluation.settings["test"]
    results = overall(evaluation)
    ranked = sorted(results, key=lambda result: -headline_row(result, results)["accuracy"])
    leads = []
    for result in ranked[:MOST_IN_THE_LEAD]:
        figure = summary.main_figure(headline_row(result, results), result, test)
        lead = {
            "label": summary.condition_label(result),
            "text": " ".join([*verdict(result, test), figure]),
            "findings": [" ".join(level_findings(result["by"]))] if "by" in result else [],
        }
        leads.append(lead)
    is_worthless = all(map(_is_at_chance, results))
    return {
        "leads": leads,
        "control_failures": [text for each in results for text in _control_failures(each, test)],
        "checks": [*(f"That {check}." for check in CHECKS), MORE_MAY_DO] if is_worthless else [],
        "comparison": " ".join(summary.comparison(evaluation)),
    }


def _is_at_chance(result: Result) -> bool:
    return result.get("p_value") is not None and is_at_chance(result)


def _control_failures(result: Result, test: str) -> list[str]:
    label = summary.condition_label(result)
    return [f"{label}: {warning}" for warning in control_warnings(result, test)]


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
            flag = ", no sign" if _is_at_chance(results[name]) else ""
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
        rows.append((*labels, f"{100 * difference:.1f}", summary.p_text(p_value)))
    return Part(table=rows, rows_are_named=True)


def _listener_section(evaluation: BaseEvaluation, listener: str | None) -> Iterator[Part]:
    """Yield a listener's tables and plots. At chance, only accuracy and levels are plotted."""
    results = [result for result in evaluation.results if result["listener"] == listener]
    settings = evaluation.settings
    is_in_the_lead = results == overall(evaluation) and len(results) <= MOST_IN_THE_LEAD
    test = settings["test"]
    is_one_of_several = listener != EVERYONE and len(evaluation.results) > len(results)
    for result in results:
        yield Part(
            summary.title(result),
            before=[] if is_in_the_lead else [" ".join(verdict(result, test))],
            failures=_control_failures(result, test) if is_one_of_several else [],
            table=summary.table(result, test),
            after=[" ".join([*summary.remarks(result, settings), *summary.HEADINGS_NOTES])],
        )
        if "by" in result:
            by = result["by"]
            remarks = [*level_findings(by), *level_remarks(by, "listeners" in result)]
            yield Part(f"By {by['column']}", table=level_table(by), after=[" ".join(remarks)])
            yield Part(pictures=[_plot(plots.levels, [result], settings)])

    following = [result for result in results if not _is_at_chance(result)]
    yield Part(pictures=list(_plots(results, following, settings)))
    yield from (_model_part(result) for result in following if "portrait" in result)


def _plots(
    results: list[Result], following: list[Result], settings: dict[str, Any]
) -> Iterator[Picture]:
    # Each picture has one panel, so that it can be read on a phone.
    panels = dict.fromkeys(_panel_of(row) for result in results for row in result["accuracy"])
    for panel in panels:
        only = [
            result | {"accuracy": [row for row in result["accuracy"] if _panel_of(row) == panel]}
            for result in results
        ]
        yield _plot(plots.accuracy, only, settings)
    if any("calibration" in result for result in following):
        yield _plot(plots.calibration, following, settings)
    if any(result.get("early") and result["early"]["decided"] for result in following):
        yield _plot(plots.decision_times, following, settings)
    for result in following:
        if result.get("score_matrix"):
            yield _plot(plots.score_matrix, [result], settings)


def _panel_of(row: Any) -> int:
    return 0 if row["against_all"] else row["candidates"]


def _plot(plot: Any, results: list[Any], settings: dict[str, Any]) -> Picture:
    """Draw some results. The first line of the plot's docstring is its alt text."""
    return picture(plot(BaseEvaluation(results, settings)), plot.__doc__.splitlines()[0])


def _model_part(result: Result) -> Part:
    stored = result["portrait"]
    measured = restore_sensor_response(stored)
    names = stored["ch_names"]
    pictures = [picture(sensor_response_figure(measured, names, "maps"), "Its scalp maps.")]
    if measured.response is not None:
        response = sensor_response_figure(measured, names, "response")
        pictures.insert(0, picture(response, "The response."))
    return Part(
        f"The last model of {summary.condition_label(result)}",
        pictures=pictures,
        after=[f"Its settings: {_as_text(result['fitted'])}."],
    )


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
