"""The figures of an evaluation, each with its caption: for the report, and as files."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from rtdecode.evaluation.report import plots
from rtdecode.evaluation.report.level_plots import levels_figure
from rtdecode.evaluation.report.responses import response_figure, types_in
from rtdecode.evaluation.report.series import Series, series_of
from rtdecode.evaluation.results import EVERYONE, BaseEvaluation
from rtdecode.evaluation.schema import Result, restore_sensor_response
from rtdecode.evaluation.verdict import is_worthless
from rtdecode.support.errors import InputError
from rtdecode.support.plot_style import PICTURE_FORMATS, write_figure
from rtdecode.support.writing import make_folder, replacing

LONGEST_NAME = 100  # characters of a file's name
CONTROLS = "Crosses are the controls, which should lie near chance."
CAPTIONS = {
    "accuracy": f"Accuracy, with its 95% CI shaded. {CONTROLS}",
    "pairs": f"The share of pairs that were matched correctly. {CONTROLS}",
    "probabilities": (
        "How often an answer was right, against the probability that it was given. Below the "
        "diagonal, the model is too sure."
    ),
    "decision-times": (
        "The share of trials that dynamic stopping has decided, against the time since their onset."
    ),
    "scores": "Each segment's signal, scored against each segment's speech.",
    "levels": (
        "Neural tracking, the response's latency and the accuracy at each level, with 95% CIs. "
        "With no response, tracking exceeds its noise floor one time in twenty."
    ),
    "response": (
        "The temporal response function (TRF) to the square root of the envelope. With mismatched "
        "speech, the root mean square exceeds its noise floor one time in twenty."
    ),
    "maps": (
        "The TRF's scalp maps at its peaks, above. Below, the signal that comes with one standard "
        "deviation of each of the decoder's variates."
    ),
}


class Captioned(NamedTuple):
    """A figure that is yet to be drawn."""

    name: str  # which tells it from its listener's others
    caption: str
    draw: Callable[[], Figure]


def whose(listener: str | None) -> str:
    """Return "Listener p1" or "All listeners", or nothing for one who has no name."""
    return {None: "", EVERYONE: "All listeners"}.get(listener, f"Listener {listener}")


def _captioned(
    kind: str, series: Sequence[Series], draw: Callable[[], Figure], *more: str
) -> Captioned:
    """Name a figure by its kind. Its caption says whose it is, wherever it gets printed."""
    about = ", ".join(filter(None, [whose(series[0].result["listener"]), *more]))
    caption = f"{about}: {CAPTIONS[kind]}" if about else CAPTIONS[kind]
    return Captioned(" ".join([kind, *more]).strip(), caption, draw)


def of_levels(evaluation: BaseEvaluation, result: Result) -> Captioned:
    """Return the figure of one result's levels."""
    series = series_of(evaluation, [result])
    return _captioned("levels", series, partial(levels_figure, series), series[0].label)


def of_answers(evaluation: BaseEvaluation, results: Sequence[Result]) -> Iterator[Captioned]:
    """Yield the figures of one listener's results. At chance, there is only that of the accuracy.

    Each has one panel, so that it can be read on a phone.
    """
    series = series_of(evaluation, results)
    test = evaluation.settings["test"]
    kind = "pairs" if test == "pairs" else "accuracy"
    for title in plots.panel_titles(series):
        draw = partial(plots.accuracy_figure, series, test, [title])
        yield _captioned(kind, series, draw, title.lower())

    following = [each for each in series if not is_worthless(each.result)]
    if calibrated := [each for each in following if "calibration" in each.result]:
        yield _captioned("probabilities", series, partial(plots.calibration_figure, calibrated))
    timed = [each for each in following if each.result.get("early")]
    if any(each.result["early"]["decided"] for each in timed):
        yield _captioned("decision-times", series, partial(plots.decision_times_figure, timed))
    for each in following:
        if each.result.get("score_matrix"):
            yield _captioned(
                "scores", series, partial(plots.score_matrix_figure, [each]), each.label
            )


def of_model(evaluation: BaseEvaluation, result: Result) -> Iterator[Captioned]:
    """Yield the response and the maps of each type of channel, unless the result is at chance."""
    if "portrait" not in result or is_worthless(result):
        return
    series = series_of(evaluation, [result])
    measured = restore_sensor_response(result["portrait"])
    for ch_type in types_in(measured):
        draw = partial(response_figure, measured, result["portrait"]["ch_names"], ch_type)
        if measured.response is not None:
            yield _captioned(
                "response", series, partial(draw, "response"), series[0].label, ch_type
            )
        yield _captioned("maps", series, partial(draw, "maps"), series[0].label, ch_type)


def save_figures(
    evaluation: BaseEvaluation,
    folder: Path,
    kind: str,
    keeping: Callable[[Path], AbstractContextManager[object]] = nullcontext,
) -> list[Path]:
    """Write every figure of the report into a folder, with their captions in "captions.txt".

    Each file is replaced within the context that `keeping` gives for it.
    """
    if kind not in PICTURE_FORMATS:
        raise InputError(f'Figures are saved as {", ".join(PICTURE_FORMATS)}, and not "{kind}".')
    make_folder(folder)
    captions: dict[Path, str] = {}
    for listener in dict.fromkeys(result["listener"] for result in evaluation.results):
        results = [result for result in evaluation.results if result["listener"] == listener]
        figures = [of_levels(evaluation, result) for result in results if "by" in result]
        figures += of_answers(evaluation, results)
        figures += [figure for result in results for figure in of_model(evaluation, result)]
        for figure in figures:
            words = re.findall(r"\w+", f"{listener or ''} {figure.name}".casefold())
            stem = "-".join(words)[:LONGEST_NAME]
            path = folder / f"{stem}.{kind}"
            if path in captions:  # as for two listeners whose names differ only in punctuation
                path = path.with_stem(f"{stem}.{len(captions)}")
            with keeping(path), replacing(path) as file:
                write_figure(figure.draw(), file, kind)
            captions[path] = figure.caption
    with replacing(folder / "captions.txt") as file:
        lines = [f"{path.name}\t{caption}\n" for path, caption in captions.items()]
        file.write("".join(lines).encode(errors="replace"))
    return list(captions)
