"""The report's pieces of HTML. All text goes in as text."""

import base64
import io
import warnings
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

IMAGE_DPI = 160
CSS_PIXELS_PER_INCH = 100  # of a figure, as the page shows it
STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #14202b; max-width: 76rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; }
h2 { border-bottom: 1px solid #d5dce2; margin-top: 2.5rem; }
h3 { margin-bottom: 0.4rem; }
h2, h3 { break-after: avoid; }
p, li { max-width: 50rem; }
img { max-width: 100%; vertical-align: top; break-inside: avoid; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.1rem 0.7rem; text-align: right; white-space: nowrap; }
.named :is(th, td):first-child { text-align: left; }
.named :is(th, td) { white-space: normal; }
tr { break-inside: avoid; }
tr:nth-child(even) { background: #edf0f3; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: 0.1rem 1.5rem; }
dd { margin: 0; font-family: monospace; }
.together { break-inside: avoid; }
.lead { font-size: 1.15rem; }
.failure { color: #b3160c; font-weight: 600; }
@media (max-width: 700px) {
  body { padding: 0 0.5rem; margin: 1rem auto; }
  table { font-size: 10px; width: 100%; }
  th, td { padding: 0.1rem 0.1rem; white-space: normal; overflow-wrap: normal; }
  th { font-size: 8px; }
  dl { display: block; }
  dd { margin: 0 0 0.3rem 1rem; }
}
@media print {
  body { font-size: 12px; margin: 0; }
  img { max-width: 48%; }
}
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


def tag(name: str, text: str, kind: str = "") -> str:
    """Return an element of the class `kind` that holds text."""
    of_class = f' class="{kind}"' if kind else ""
    return f"<{name}{of_class}>{escape(text)}</{name}>"


def together(*parts: str) -> str:
    """Return parts that are printed on one page."""
    return "\n".join(['<div class="together">', *parts, "</div>"])


def table(rows: Iterable[Sequence[str]], kind: str = "") -> str:
    """Return a table whose first row has the headings. A "named" one's rows begin with names."""
    headings, *others = rows
    body = "\n".join(_row("td", cells) for cells in others)
    return f'<table class="{kind}"><thead>{_row("th", headings)}</thead>\n{body}</table>'


def _row(cell_tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(tag(cell_tag, cell) for cell in cells) + "</tr>"


def image(figure: Figure, description: str) -> str:
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(picture, format="png", dpi=IMAGE_DPI)
    source = base64.b64encode(picture.getvalue()).decode()
    width = round(CSS_PIXELS_PER_INCH * figure.get_figwidth())
    return f'<img alt="{escape(description)}" width="{width}" src="data:image/png;base64,{source}">'
