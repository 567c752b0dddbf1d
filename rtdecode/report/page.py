"""An evaluation as one HTML page that needs nothing beside it."""

import json
import shlex
import time
from collections.abc import Iterator
from html import escape
from typing import Any

from rtdecode import plots
from rtdecode.evaluation import headline, summary
from rtdecode.evaluation.level_text import level_findings, level_remarks, level_table
from rtdecode.evaluation.results import EVERYONE, Evaluation
from rtdecode.evaluation.schema import Result
from rtdecode.evaluation.stored_response import restore_sensor_response
from rtdecode.evaluation.verdict import control_warnings, verdict
from rtdecode.models.verdict import CHECKS, FOLLOWS_BELOW, MORE_MAY_DO, is_at_chance
from rtdecode.plots.responses import sensor_response_figure
from rtdecode.report.html import HEAD, image, table, tag, together
from rtdecode.report.methods_text import methods_paragraph
from rtdecode.support.errors import first_few

MOST_IN_THE_LEAD = 3  # conditions that the first screen speaks of, the most accurate first


def page(evaluation: Evaluation) -> str:
    """Return the HTML: the answer, a list of contents, each listener's results and the methods."""
    listeners = dict.fromkeys(result["listener"] for result in evaluation.results)
    sections: dict[str, list[str]] = {}  # by their headings
    if EVERYONE in listeners:
        sections["Each listener"] = [_listeners_table(evaluation)]
    if len(headline.differences(evaluation)) > 1:
        sections["Every comparison"] = [_differences_table(evaluation)]
    for listener in sorted(listeners, key=lambda name: name != EVERYONE):
        heading = {None: "Results", EVERYONE: "All listeners"}.get(listener, f"Listener {listener}")
        sections[heading] = list(_listener_section(evaluation, listener))
    sections["Methods, to adapt for a paper"] = list(_methods_section(evaluation))
    sections["To repeat this"] = ["\n".join(_settings_list(evaluation.settings))]

    parts = [HEAD, tag("h1", _title(evaluation)), *_lead(evaluation), "<nav><ul>"]
    parts += [f'<li><a href="#part{n}">{escape(text)}</a></li>' for n, text in enumerate(sections)]
    parts.append("</ul></nav>")
    for number, (heading, (first, *others)) in enumerate(sections.items()):
        parts += [together(f'<h2 id="part{number}">{escape(heading)}</h2>', first), *others]
    return "\n".join(parts)


def _title(evaluation: Evaluation) -> str:
    listeners = dict.fromkeys(result["listener"] for result in evaluation.results)
    names = evaluation.settings.get("recordings") or [
        name for name in listeners if name not in (None, EVERYONE)
    ]
    of_what = f" of {first_few(names)}" if names else ""
    return f"Validation{of_what}, {time.strftime('%Y-%m-%d')}"


def _lead(evaluation: Evaluation) -> Iterator[str]:
    """Yield the first screen: how well it went, in words."""
    test = evaluation.settings["test"]
    results = headline.overall(evaluation)
    ranked = sorted(results, key=lambda result: -headline.main_row(result, results)["accuracy"])
    is_worthless = all(map(_is_at_chance, results))
    for result in ranked[:MOST_IN_THE_LEAD]:
        figure = summary.main_figure(headline.main_row(result, results), result, test)
        said = escape(" ".join([*verdict(result, test), figure]))
        yield f'<p class="lead">{tag("b", f"{summary.condition_label(result)}:")} {said}</p>'
        if "by" in result:
            yield tag("p", " ".join(level_findings(result["by"])), "lead")
    for result in results:
        yield from _control_failures(result, test)
    if is_worthless:
        yield tag("p", "What to check", "failure")
        items = [*(f"That {check}." for check in CHECKS), MORE_MAY_DO]
        yield f"<ul>{''.join(tag('li', item) for item in items)}</ul>"
    elif len(results) > 1:
        yield tag("p", " ".join(summary.comparison(evaluation)), "lead")
    for name, why in evaluation.failures.items():
        yield tag("p", f"Listener {name} was left out: {why}", "failure")


def _is_at_chance(result: Result) -> bool:
    return result.get("p_value") is not None and is_at_chance(result)


def _control_failures(result: Result, test: str) -> Iterator[str]:
    for warning in control_warnings(result, test):
        yield tag("p", f"{summary.condition_label(result)}: {warning}", "failure")


def _listeners_table(evaluation: Evaluation) -> str:
    """Return a row for each listener, with each condition's main figure."""
    pooled = headline.overall(evaluation)
    names = dict.fromkeys(result["listener"] for result in evaluation.results)
    rows = {name: ["All" if name == EVERYONE else str(name)] for name in names}
    for condition in pooled:
        main = headline.main_row(condition, pooled)
        results = headline.of_listeners(evaluation, condition) | {EVERYONE: condition}
        for name, cells in rows.items():
            row = headline.like(main, results[name]) if name in results else None
            if row is None:
                cells.append("")
                continue
            interval = "" if row["low"] is None else f" ({summary.interval_text(row)})"
            flag = ", no sign" if _is_at_chance(results[name]) else ""
            cells.append(f"{row['accuracy']:.0%}{interval}{flag}")
    main = headline.main_row(pooled[0], pooled)
    task = summary.task_text(main, pooled[0], evaluation.settings["test"])
    note = (
        f"The accuracy and its 95% range, {task}; chance is {main['chance']:.0%}. “No sign” marks "
        f"a brain that does not follow the speech at p < {FOLLOWS_BELOW}."
    )
    headings = ["Listener", *map(summary.condition_label, pooled)]
    return tag("p", note) + table([headings, *rows.values()], "named")


def _differences_table(evaluation: Evaluation) -> str:
    rows = [("Ahead", "Of", "By points", "Corrected p")]
    for better, worse, difference, p_value, _ in headline.differences(evaluation):
        labels = summary.condition_label(better), summary.condition_label(worse)
        rows.append((*labels, f"{100 * difference:.1f}", summary.p_text(p_value)))
    return table(rows, "named")


def _listener_section(evaluation: Evaluation, listener: str | None) -> Iterator[str]:
    """Yield the tables, and then the plots. Only that of the accuracy is drawn of noise."""
    results = [result for result in evaluation.results if result["listener"] == listener]
    settings = evaluation.settings
    is_in_the_lead = results == headline.overall(evaluation) and len(results) <= MOST_IN_THE_LEAD
    for result in results:
        said = [] if is_in_the_lead else [tag("p", " ".join(verdict(result, settings["test"])))]
        if listener != EVERYONE and len(evaluation.results) > len(results):
            said += _control_failures(result, settings["test"])
        yield together(
            tag("h3", summary.title(result)),
            *said,
            table(summary.table(result, settings["test"])),
            tag("p", " ".join([*summary.remarks(result, settings), summary.CONTROLS_NOTE])),
        )
        if "by" in result:
            by = result["by"]
            remarks = [*level_findings(by), *level_remarks(by, "listeners" in result)]
            yield together(
                tag("h3", f"By {by['column']}"), table(level_table(by)), tag("p", " ".join(remarks))
            )
            yield _plot(plots.levels, [result], settings)

    # Each picture has one panel, so that it can be read on a phone.
    panels = dict.fromkeys(_panel_of(row) for result in results for row in result["accuracy"])
    for panel in panels:
        only = [
            result | {"accuracy": [row for row in result["accuracy"] if _panel_of(row) == panel]}
            for result in results
        ]
        yield _plot(plots.accuracy, only, settings)
    following = [result for result in results if not _is_at_chance(result)]
    if any("calibration" in result for result in following):
        yield _plot(plots.calibration, following, settings)
    if any(result.get("early") and result["early"]["decided"] for result in following):
        yield _plot(plots.decision_times, following, settings)
    for result in following:
        if result.get("score_matrix"):
            yield _plot(plots.score_matrix, [result], settings)
    for result in following:
        yield from _response_section(result)


def _panel_of(row: Any) -> int:
    return 0 if row["against_all"] else row["candidates"]


def _plot(plot: Any, results: list[Any], settings: dict[str, Any]) -> str:
    """Draw some results. The first line of the plot's docstring is its alt text."""
    return image(plot(Evaluation(results, settings)), plot.__doc__.splitlines()[0])


def _response_section(result: Result) -> Iterator[str]:
    if "portrait" not in result:
        return
    stored = result["portrait"]
    measured = restore_sensor_response(stored)
    names = stored["ch_names"]
    pictures = [image(sensor_response_figure(measured, names, "maps"), "Its scalp maps.")]
    if measured.response is not None:
        pictures.insert(
            0, image(sensor_response_figure(measured, names, "response"), "The response.")
        )
    yield together(
        tag("h3", f"The last model of {summary.condition_label(result)}"),
        *pictures,
        tag("p", f"Its settings: {_as_text(result['fitted'])}."),
    )


def _methods_section(evaluation: Evaluation) -> Iterator[str]:
    text, references = methods_paragraph(evaluation)
    yield tag("p", text)
    yield f"<ul>{''.join(tag('li', reference) for reference in references)}</ul>"


def _settings_list(settings: dict[str, Any]) -> Iterator[str]:
    yield "<dl>"
    for name, value in settings.items():
        if value or name == "seed":  # a seed of 0 is a setting too
            text = shlex.join(value) if name == "command" else _as_text(value)
            yield tag("dt", name.replace("_", " ")) + tag("dd", text)
    yield "</dl>"


def _as_text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {_as_text(item)}" for name, item in value.items())
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
