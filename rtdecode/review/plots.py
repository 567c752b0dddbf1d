"""The plots of a run's report. The first line of each docstring is the picture's alt text."""

from collections import Counter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from rtdecode.decoding.decision import Decision
from rtdecode.lab.console.alarms import CHANNEL
from rtdecode.lab.console.chart import N_TALKERS
from rtdecode.lab.console.wording import shortened
from rtdecode.review.review import Review
from rtdecode.support.clock import whole_minutes_and_seconds
from rtdecode.support.plot_style import COLOURS, GREY, styled

WIDTH = 9.0  # inches
NARROWEST = 0.003  # of the run, so that the shortest trouble can be seen
N_CHANNEL_LANES = 6
N_RECORDINGS = 6  # of a search, that have a colour of their own
OUTCOMES = {"right": "#7fb597", "wrong": "#b3160c", "undecided": "#e0b04f", "not scored": "#b9c1c8"}


@styled
def timeline(review: Review) -> Figure:
    """The trials, troubles and notes of the run, over its time."""
    lanes = _lanes(review)
    notes = [note.signal_time for note in review.of_kind("note")]
    names = [*(["Trials"] if review.trials else []), *lanes, "Notes"]
    figure = Figure(figsize=(WIDTH, 1.2 + 0.28 * len(names)))
    axes = figure.subplots()

    def draw(lane: str, spans: list[tuple[float, float]], colour: str) -> None:
        least = NARROWEST * review.length
        bars = [(start, max(stop - start, least)) for start, stop in spans]
        axes.broken_barh(bars, (names.index(lane) - 0.35, 0.7), color=colour, linewidth=0)

    shown = []
    for outcome in ("not scored", "right", "undecided", "wrong"):  # the rarest on top
        trials = [trial.logged for trial in review.trials if review.outcome_of(trial) == outcome]
        if trials:
            spans = [(trial.onset.signal_time, trial.end.signal_time) for trial in trials]
            draw("Trials", spans, OUTCOMES[outcome])
            shown.append(Patch(color=OUTCOMES[outcome], label=outcome))
    for lane, spans in lanes.items():
        draw(lane, spans, "#14202b")
    axes.plot(notes, [names.index("Notes")] * len(notes), "v", color=COLOURS[0], clip_on=False)
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    if shown:
        figure.legend(handles=shown, loc="outside upper right", ncols=len(shown))
    _time_axis(axes, review)
    return figure


@styled
def attention(review: Review) -> Figure:
    """Each talker's probability of being attended, with a band above for the one who was cued."""
    decisions = [event for event in review.events if isinstance(event, Decision)]
    by_name = [
        {} if each.attention is None else dict(zip(each.names, each.attention, strict=True))
        for each in decisions
    ]
    counts = Counter(name for values in by_name for name in values)
    figure = Figure(figsize=(WIDTH, 2.8))
    axes = figure.subplots()
    times = np.array([decision.signal_time for decision in decisions])
    is_after_break = np.diff(times, prepend=0) > 2 * decisions[0].time + 1
    talkers = sorted(name for name, _ in counts.most_common(N_TALKERS))
    for name, colour in zip(talkers, COLOURS, strict=False):
        values = np.where(is_after_break, np.nan, [each.get(name, np.nan) for each in by_name])
        axes.plot(times, 100 * values, color=colour, linewidth=1, label=shortened(name))
        cued = [trial.logged for trial in review.trials if trial.result["heard"] == name]
        bands = [(trial.onset.signal_time, trial.end.time) for trial in cued]
        axes.broken_barh(bands, (105, 8), color=colour, linewidth=0)
    axes.set_yticks([0, 50, 100, 109], ["0", "50", "100", "Cue"])
    axes.set(ylim=(0, 114), ylabel="Attended (%)")
    _legend(figure, axes)
    _time_axis(axes, review)
    return figure


@styled
def search(review: Review) -> Figure:
    """The likeliest place in the recordings at each moment, and its probability."""
    positions = review.of_kind("position")
    times, places, probabilities = np.transpose(
        [(event.signal_time, event.position, event.probability) for event in positions]
    )
    names = np.array([event.best for event in positions])
    is_likely = probabilities > 0.5
    figure = Figure(figsize=(WIDTH, 4))
    of_place, of_probability = figure.subplots(2, sharex=True)
    of_place.plot(
        times[~is_likely], places[~is_likely], ".", color="#c9cfd4", label="a guess", ms=2
    )
    is_other = is_likely.copy()
    commonest = Counter(names[is_likely].tolist()).most_common(N_RECORDINGS)
    for (name, _), colour in zip(commonest, COLOURS, strict=False):
        is_own = is_likely & (names == name)
        is_other &= ~is_own
        of_place.plot(times[is_own], places[is_own], ".", color=colour, label=shortened(name), ms=3)
    of_place.plot(times[is_other], places[is_other], ".", color=GREY, ms=3)
    of_place.set_ylabel("Position (s)")
    of_probability.plot(times, 100 * probabilities, color=GREY, linewidth=1)
    of_probability.set(ylim=(0, 103), ylabel="Probability (%)")
    _legend(figure, of_place)
    _time_axis(of_probability, review)
    return figure


@styled
def learning(review: Review) -> Figure:
    """The cross-validated accuracy of each model that `auto` fitted."""
    refits = [event for event in review.of_kind("learning") if event.accuracy is not None]
    figure = Figure(figsize=(WIDTH, 2.6))
    axes = figure.subplots()
    times = [event.signal_time for event in refits]
    axes.plot(times, [100 * event.chance for event in refits], "--", color=GREY, label="chance")
    for is_sure, label, fill in ((False, "not sure", "none"), (True, "sure", "full")):
        own = [event for event in refits if event.is_sure == is_sure]
        accuracies = [100 * event.accuracy for event in own]
        style = {"color": COLOURS[0], "label": label, "fillstyle": fill, "clip_on": False}
        axes.plot([event.signal_time for event in own], accuracies, "o", **style)  # type: ignore[arg-type]
    axes.set(ylim=(0, 100), ylabel="Accuracy (%)")
    _legend(figure, axes)
    _time_axis(axes, review)
    return figure


def _lanes(review: Review) -> dict[str, list[tuple[float, float]]]:
    """Return the spans of the troubles by their lanes. The first few channels have their own."""
    lanes: dict[str, list[tuple[float, float]]] = {"Gaps": []}
    n_channels = 0
    for episode in review.episodes:
        lane = "Gaps" if episode.kind in ("gap", "brain") else "Other alarms"
        if episode.kind.startswith(CHANNEL):
            lane = f"Channel {shortened(episode.kind.removeprefix(CHANNEL))}"
            n_channels += lane not in lanes
            if lane not in lanes and n_channels > N_CHANNEL_LANES:
                lane = "Other channels"
        lanes.setdefault(lane, []).append((episode.start, review.stop_of(episode)))
    return lanes


def _legend(figure: Figure, axes: Axes) -> None:
    """Add a legend above. Matplotlib would leave out a label that begins with an underscore."""
    lines = [line for line in axes.lines if not str(line.get_label()).startswith("_child")]
    labels = [f" {line.get_label()}" for line in lines]
    figure.legend(
        lines, labels, loc="outside upper right", ncols=min(len(lines), 4), markerscale=1.5
    )


def _time_axis(axes: Axes, review: Review) -> None:
    """Label the x axis by the time since the start and, below that, by the wall clock."""
    length = max(review.length, 1.0)
    steps = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1200, 1800, 3600)
    step = next((step for step in steps if 9 * step >= length), length / 8)
    ticks = np.arange(0, length + 1e-6, step)
    labels = [
        f"{whole_minutes_and_seconds(at)}\n{review.wall_clock.text_at(at)}".strip() for at in ticks
    ]
    axes.set_xticks(ticks, labels)
    label = "Time since the start (min:s)" + (
        ", and by the wall clock" if review.wall_clock else ""
    )
    axes.set(xlim=(0, length), xlabel=label)
