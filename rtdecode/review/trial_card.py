"""One trial in a run's report: its outcome, a small chart of its evidence, and its signal.

The chart is an SVG of WIDTH × HEIGHT, with time running to the right and y downward.
"""

from typing import NamedTuple

import numpy as np

from rtdecode.decoding.decision import Decision
from rtdecode.decoding.events import Event
from rtdecode.lab.console.event_text import shown_probabilities
from rtdecode.lab.console.wording import trial_words
from rtdecode.review.review import Review, ReviewedTrial
from rtdecode.speech.scene import block_in
from rtdecode.support.arrays import Array, true_runs
from rtdecode.support.clock import minutes_and_seconds

WIDTH = 300
HEIGHT = 60
MOST_POINTS = 50  # of a line
N_OTHERS = 2  # lines beside those of the true candidate and of the answer
LEAST_RANGE = 5.0  # of evidence, either way
LOW_COVERAGE = 0.75  # artefacts take some of every trial
MOST_SHADES = 10


class Line(NamedTuple):
    """One candidate's curve. Its `role` is "true", "answer" or "other"."""

    name: str
    role: str
    path: str  # in SVG's notation


class Card(NamedTuple):
    """All that the report shows of a trial."""

    anchor: str
    heading: str
    when: str
    outcome: str
    is_wrong: bool
    lines: list[Line]
    scale: str  # what the chart's axes span
    answered_at: int | None  # the x of its selection
    shades: list[tuple[int, int]]  # the x and the width of each trouble
    troubles: list[str]
    tracking: str
    notes: list[str]


def anchor_of(run_number: int, trial: ReviewedTrial) -> str:
    """Return the name by which the page links to a trial."""
    return f"run{run_number}-trial{trial.result['trial']}"


def card(review: Review, run_number: int, trial: ReviewedTrial) -> Card:
    """Put a trial into words and lines."""
    onset = trial.logged.onset
    seconds = trial.logged.end.time or 1.0
    words = trial_words(trial.result, review.state.mode)
    _, mark, answer = words["cells"]
    block = block_in(getattr(onset, "metadata", {}))
    times = [review.wall_clock.text_at(onset.signal_time), minutes_and_seconds(onset.signal_time)]
    lines, scale = _lines(trial, seconds)

    def x_of(signal_time: float) -> int:
        return round(WIDTH * float(np.clip((signal_time - onset.signal_time) / seconds, 0, 1)))

    spans = [(x_of(each.start), x_of(review.stop_of(each))) for each in trial.episodes]
    after = None if hasattr(onset, "live") else trial.result["after"]
    return Card(
        anchor=anchor_of(run_number, trial),
        heading=f"Trial {trial.result['trial']}" + ("" if block is None else f", block {block}"),
        when=" · ".join(filter(None, times)),
        outcome=f"{mark}: {answer}" if answer else mark,
        is_wrong=words["is_wrong"],
        lines=lines,
        scale=scale,
        answered_at=None if after is None else x_of(onset.signal_time + after),
        shades=[(first, max(last - first, 2)) for first, last in spans[:MOST_SHADES]],
        troubles=_troubles(trial),
        tracking=_about_tracking(trial.logged.end),
        notes=[note.text for note in trial.notes],
    )


def _troubles(trial: ReviewedTrial) -> list[str]:
    sentences = trial.troubles
    coverage = trial.coverage
    if coverage is not None and coverage < LOW_COVERAGE:
        sentences.append("Much of its signal gave no evidence.")
    return sentences


def _about_tracking(end: Event) -> str:
    if getattr(end, "tracking", None) is None or end.noise_floor is None:
        return ""
    return f"Tracking {end.tracking:z.2f}; noise alone reaches {end.noise_floor:.2f}."


def _lines(trial: ReviewedTrial, seconds: float) -> tuple[list[Line], str]:
    """Return the curves of the true candidate, the answer and the runners-up, and their scale."""
    decisions = trial.logged.decisions
    if not decisions:
        return [], ""
    picked = np.linspace(0, len(decisions) - 1, min(len(decisions), MOST_POINTS)).round()
    decisions = [decisions[int(index)] for index in picked]
    last = decisions[-1]
    is_evidence = last.evidence is not None and not hasattr(trial.logged.onset, "live")

    def values_of(decision: Decision) -> Array:
        if is_evidence and decision.evidence is not None:
            return decision.evidence
        return shown_probabilities(decision)

    roles = {trial.result["answer"]: "answer", trial.result["heard"]: "true"}
    by_rank = [last.names[index] for index in np.argsort(-values_of(last))]
    others = [name for name in by_rank if name not in roles][:N_OTHERS]
    roles = dict.fromkeys(others, "other") | roles
    by_name = [dict(zip(each.names, values_of(each), strict=True)) for each in decisions]
    curves = {
        name: np.array([values.get(name, np.nan) for values in by_name])
        for name in roles
        if name is not None
    }

    high, low = 1.0, 0.0
    scale = f"Probability, 0 to 100%, over {seconds:g} s"
    if is_evidence:
        high = float(np.ceil(np.nanmax([LEAST_RANGE, *np.concatenate(list(curves.values()))])))
        low = -high
        scale = f"Evidence, ±{high:g}, over {seconds:g} s"
    x = WIDTH * np.array([decision.time for decision in decisions]) / seconds
    lines = [
        Line(name, roles[name], _path(x, HEIGHT * (high - curve.clip(min=low)) / (high - low)))
        for name, curve in curves.items()
    ]
    return lines, scale


def _path(x: Array, y: Array) -> str:
    """Return a line in SVG's notation. It is broken where a candidate was not among the listed."""
    pieces = [
        "M" + " ".join(f"{x[index]:.0f},{y[index]:.0f}" for index in range(start, stop))
        for start, stop in true_runs(np.isfinite(y))
    ]
    return "".join(pieces)
