"""The look that all plots share."""

import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any, BinaryIO, ParamSpec

import matplotlib
from cycler import cycler
from matplotlib.figure import Figure

_Arguments = ParamSpec("_Arguments")
GREY = "#6b7680"
COLOURS = ["#0b5cad", "#b45300", "#0b6b3a", "#7a3e9d", "#b3160c", "#00808a", "#5a5346", "#c2185b"]
PICTURE_FORMATS = ("pdf", "svg", "png")
PICTURE_DPI = 160
# Text in a vector file stays text, so that it can be edited, and journals accept its fonts.
EDITABLE_TEXT: dict[Any, Any] = {"pdf.fonttype": 42, "svg.fonttype": "none"}
MARKERS = "os^Dv<>P"
STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "figure.constrained_layout.use": True,
    "figure.dpi": 110,
    "font.size": 9,
    "legend.frameon": False,
    "text.parse_math": False,  # users' names stay text
}


def write_figure(figure: Figure, file: BinaryIO, kind: str) -> None:
    """Write a figure in one of the PICTURE_FORMATS."""
    with matplotlib.rc_context(STYLE | EDITABLE_TEXT), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(file, format=kind, dpi=PICTURE_DPI)


def styled(draw: Callable[_Arguments, Figure]) -> Callable[_Arguments, Figure]:
    """Make a plot draw in STYLE, without changing the user's own Matplotlib settings."""

    @wraps(draw)
    def in_style(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Figure:
        with matplotlib.rc_context(STYLE):
            return draw(*arguments, **options)

    return in_style
