"""What all reports share: one self-contained HTML page, of sections with tables and pictures."""

import base64
import io
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from rtdecode.support.plot_style import write_figure

CSS_PIXELS_PER_INCH = 100  # of a figure, as the page shows it


class Picture(NamedTuple):
    """A figure that is embedded in the page, with its alt text, which is also its caption."""

    description: str
    width: int  # CSS pixels
    png: str  # in Base64


class Part(NamedTuple):
    """A part of a section, in the order in which the template lays it out."""

    heading: str = ""
    before: Sequence[str] = ()
    failures: Sequence[str] = ()
    table: Sequence[Sequence[str]] = ()  # its first row has the headings
    rows_are_named: bool = False
    pictures: Sequence[Picture] = ()
    after: Sequence[str] = ()
    bullets: Sequence[str] = ()
    definitions: Sequence[tuple[str, str]] = ()
    starts_a_sheet: bool = False  # in print
    own: Any = None  # for the block "own" of a report's template


def picture(figure: Figure, description: str) -> Picture:
    """Return a figure as a picture, with its caption."""
    png = io.BytesIO()
    write_figure(figure, png, "png")
    width = round(CSS_PIXELS_PER_INCH * figure.get_figwidth())
    return Picture(description, width, base64.b64encode(png.getvalue()).decode())


def rendered(package: str, sections: Mapping[str, Sequence[Part]], **texts: Any) -> str:
    """Return the page of a package's `report.html.jinja`. Jinja escapes every text in it."""
    loaders = [jinja2.PackageLoader(name, ".") for name in (package, str(__package__))]
    templates = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders), autoescape=True, trim_blocks=True
    )
    listed = [{"heading": heading, "parts": parts} for heading, parts in sections.items()]
    return templates.get_template("report.html.jinja").render(sections=listed, **texts)
