"""An evaluation as one HTML page that needs nothing beside it."""

import base64
import io
import json
import shlex
import time
import warnings
from collections.abc import Iterator
from html import escape
from typing import Any

from matplotlib.figure import Figure

from rtdecode import plots
from rtdecode.evaluation import summary
from rtdecode.evaluation.results import EVERYONE, Evaluation
from rtdecode.evaluation.schema import Result
from rtdecode.evaluation.stored_response import restore_sensor_response
from rtdecode.evaluation.verdict import control_warnings, verdict
from rtdecode.plots.responses import sensor_response_figure

IMAGE_DPI = 160
CSS_PIXELS_PER_INCH = 100  # of a figure, as the page shows it
STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #14202b; max-width: 76rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere; }
h2 { border-bottom: 1px solid #d5dce2; margin-top: 2.5rem; }
h3 { margin-bottom: 0.4rem; }
img { max-width: 100%; vertical-align: top; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; break-inside: avoid; }
th, td { padding: 0.1rem 0.7rem; text-align: right; white-space: nowrap; }
tr:nth-child(even) { background: #edf0f3; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: 0.1rem 1.5rem; }
dd { margin: 0; font-family: monospace; }
.failure { color: #b3160c; font-weight: 600; }
"""
HEAD = f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>rtdecode validation</title>
<style>{STYLE}</style>
"""
# Each plot, by the key of a result that it needs. Its docstring's first line is its alt text.
PLOTS = {
    "accuracy": plots.accuracy,
    "calibration": plots.calibration,
    "early": plots.decision_times,
    "score_matrix": plots.score_matrix,
}


def page(evaluation: Evaluation) -> str:
    """Return the HTML: any failures, the pooled results, each listener's, and the settings."""
    parts = [HEAD, _tag("h1", f"rtdecode validation, {time.strftime('%Y-%m-%d')}")]
    for name, why in evaluation.failures.items():
        message = f"Listener {name} was left out: {why}"
        parts.append(f'<p class="failure">{escape(message)}</p>')
    listeners = dict.fromkeys(result["listener"] for result in evaluation.results)
    for listener in sorted(listeners, key=lambda name: name != EVERYONE):
        parts += _listener_section(evaluation, listener)
    paired = list(summary.paired_lines(evaluation.paired_tests()))
    if paired:
        parts += [_tag("h2", "Between methods"), *(_tag("p", line) for line in paired)]
    parts += _settings_section(evaluation.settings)
    return "\n".join(parts)


def _listener_section(evaluation: Evaluation, listener: str | None) -> Iterator[str]:
    results = [result for result in evaluation.results if result["listener"] == listener]
    if listener is not None:
        yield _tag("h2", "All listeners" if listener == EVERYONE else f"Listener {listener}")
    for result in results:
        yield from _verdict_section(result, evaluation.settings["test"])
    for key, plot in PLOTS.items():
        if any(result.get(key) for result in results):
            description = (plot.__doc__ or "").splitlines()[0]
            yield _image(plot(evaluation, listener), description)
    for result in results:
        yield from _result_section(result, evaluation.settings)


def _verdict_section(result: Result, test: str) -> Iterator[str]:
    label = summary.condition_label(result)
    sentences = " ".join(verdict(result, test))
    if sentences:
        yield f"<p>{_tag('b', f'{label}:')} {escape(sentences)}</p>"
    for warning in control_warnings(result, test):
        yield f'<p class="failure">{escape(f"{label}: {warning}")}</p>'


def _result_section(result: Result, settings: dict[str, Any]) -> Iterator[str]:
    yield _tag("h3", summary.title(result))
    headings, *rows = summary.table(result, settings["test"])
    yield "<table>"
    yield _table_row("th", headings)
    for cells in rows:
        yield _table_row("td", cells)
    yield "</table>"
    yield _tag("p", " ".join([*summary.remarks(result, settings), summary.CONTROLS_NOTE]))
    if "portrait" in result:
        stored = result["portrait"]
        figure = sensor_response_figure(restore_sensor_response(stored), stored["ch_names"])
        yield _image(figure, "The response and its scalp maps.")
        yield _tag("p", f"The last model that was fitted: {_as_text(result['fitted'])}.")


def _settings_section(settings: dict[str, Any]) -> Iterator[str]:
    yield _tag("h2", "To repeat this")
    yield "<dl>"
    for name, value in settings.items():
        if value or name == "seed":  # a seed of 0 is a setting too
            text = shlex.join(value) if name == "command" else _as_text(value)
            yield _tag("dt", name.replace("_", " ")) + _tag("dd", text)
    yield "</dl>"


def _as_text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {_as_text(item)}" for name, item in value.items())
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _table_row(cell_tag: str, cells: tuple[str, ...]) -> str:
    return "<tr>" + "".join(_tag(cell_tag, cell) for cell in cells) + "</tr>"


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def _image(figure: Figure, description: str) -> str:
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(picture, format="png", dpi=IMAGE_DPI)
    source = base64.b64encode(picture.getvalue()).decode()
    width = round(CSS_PIXELS_PER_INCH * figure.get_figwidth())
    return f'<img alt="{escape(description)}" width="{width}" src="data:image/png;base64,{source}">'
