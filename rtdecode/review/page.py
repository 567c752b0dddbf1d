"""The report of one or more stored runs, as one self-contained HTML page."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from matplotlib.figure import Figure

from rtdecode.decoding.decision import Decision
from rtdecode.lab.console.banner import failure, result_lines
from rtdecode.lab.console.event_text import describe
from rtdecode.models.provenance import model_text
from rtdecode.options.running import StoppingOptions
from rtdecode.review import plots
from rtdecode.review.review import Review
from rtdecode.review.trial_card import HEIGHT, WIDTH, anchor_of, card
from rtdecode.support.clock import minutes_and_seconds, whole_minutes_and_seconds
from rtdecode.support.errors import first_few
from rtdecode.support.page import Part, Picture, picture, rendered

N_ALARMS = 12  # on the first screen
N_NOTES = 5  # likewise
N_LINKS = 30  # to trials
N_OF_A_KIND = 50  # troubles that the timeline lists
LARGEST_MATRIX = 12  # candidates
N_CONFUSIONS = 20  # that are listed in place of a larger matrix
LISTED = ("note", "located", "learning", "delay", "complete")  # events, beside the troubles
NO_ANSWER = "(none)"
REST = "(rest)"
HOW_TO_READ = (
    "Each chart runs from the trial's onset. The true candidate is green, a wrong answer "
    "is red, and the runners-up are grey. The upright line is the moment of the answer, and a "
    "trouble is shaded. Evidence is the log-likelihood ratio since the onset. Tracking is about 1 "
    "if the brain follows as it did in training, and 0 if not at all."
)


def page(reviews: list[Review]) -> str:
    """Return the HTML: each run's figures and alarms, and then its timeline and its trials."""
    sections: dict[str, list[Part]] = {}
    for number, review in enumerate(reviews, 1):
        of_run = "" if len(reviews) == 1 else f" of run {number}, {review.path.name}"
        for heading, parts in _sections(review, number):
            sections[heading + of_run] = parts
    names = first_few([review.path.name for review in reviews])
    return rendered(
        str(__package__),
        sections,
        title=f"Report of {names}",
        runs=[_first_screen(review, number) for number, review in enumerate(reviews, 1)],
        width=WIDTH,
        height=HEIGHT,
    )


def _first_screen(review: Review, number: int) -> dict[str, Any]:
    state = review.state
    error = None if state.outcome is None else state.outcome["error"]
    lines = result_lines(state)
    failures = [*review.damage, *([f"The run failed. {error}"] if error else [])]
    if failure(state):
        failures.append(lines.pop(0))
    if not lines and not failures:
        lines = [f"{len(review.trials)} trials, whose true speech the run was not told."]

    undecided = [trial for trial in review.trials if review.outcome_of(trial) == "undecided"]
    wrong = [trial for trial in review.trials if review.outcome_of(trial) == "wrong"]
    troubled = [trial for trial in review.trials if trial.troubles]
    linked = {"Wrong": wrong, "Undecided": undecided, "With an alarm": troubled}
    links = {
        label: [(anchor_of(number, trial), trial.result["trial"]) for trial in trials]
        for label, trials in linked.items()
        if trials
    }
    notes = [
        f"{minutes_and_seconds(note.signal_time)}: {note.text}" for note in review.of_kind("note")
    ]
    return {
        "name": review.path.name,
        "about": _about(review),
        "failures": failures,
        "lines": lines,
        "alarms": _first([trouble.text for trouble in state.troubles], N_ALARMS),
        "notes": _first(notes, N_NOTES),
        "links": {
            label: (each[:N_LINKS], max(len(each) - N_LINKS, 0)) for label, each in links.items()
        },
    }


def _first(texts: list[str], most: int) -> list[str]:
    more = [f"And {len(texts) - most} more, in the timeline."] if len(texts) > most else []
    return texts[:most] + more


def _about(review: Review) -> str:
    began = review.wall_clock.at(0.0)
    when = "" if began is None else f" from {began:%Y-%m-%d %H:%M:%S} (UTC{began:%z})"
    length = whole_minutes_and_seconds(review.length)
    return (
        f'{length} min of "{review.state.source}"{when}, decoded by '
        f"{model_text(review.start.to_dict())}."
    )


def _sections(review: Review, number: int) -> Iterator[tuple[str, list[Part]]]:
    drawn = [plots.timeline]
    if _follows_attention(review):
        drawn.append(plots.attention)
    if review.of_kind("position"):
        drawn.append(plots.search)
    if any(event.accuracy is not None for event in review.of_kind("learning")):
        drawn.append(plots.learning)
    yield (
        "Timeline",
        [Part(pictures=[_plot(plot, review) for plot in drawn]), _events_table(review)],
    )

    confusions = _confusions(review)
    if confusions:
        yield "Confusion matrix", [_confusion_table(confusions)]
    if review.trials:
        cards = [card(review, number, trial) for trial in review.trials]
        yield "Each trial", [Part(before=[HOW_TO_READ], own=cards)]
    yield "Input and settings", [Part(definitions=list(_settings(review)))]


def _follows_attention(review: Review) -> bool:
    """Return whether attention runs on through the run, and is not just that of a selection."""
    is_of_run = review.state.mode == "attention" or review.state.is_live
    decisions = (event for event in review.events if isinstance(event, Decision))
    return is_of_run and any(decision.attention is not None for decision in decisions)


def _plot(plot: Callable[[Review], Figure], review: Review) -> Picture:
    return picture(plot(review), str(plot.__doc__).splitlines()[0])


def _events_table(review: Review) -> Part:
    """Return the troubles and the notes in order of time, each with its trial."""
    entries = []  # the signal time, what happened, and for how long
    n_of_kind: Counter[str] = Counter()
    for episode in review.episodes:
        n_of_kind[episode.kind] += 1
        seconds = review.stop_of(episode) - episode.start
        lasted = "to the end" if episode.stop is None else f"{seconds:.1f} s" if seconds else ""
        if n_of_kind[episode.kind] <= N_OF_A_KIND:
            entries.append((episode.start, episode.text, lasted))
    for kind in LISTED:
        entries += [
            (event.signal_time, text, "")
            for event in review.of_kind(kind)
            if (text := describe(event))
        ]
    if not entries:
        return Part(before=["There was no alarm and no note."])

    onsets = [trial.logged.onset.signal_time for trial in review.trials]
    rows = [["What", "Wall clock", "Time", "Trial", "Lasted"]]
    for signal_time, text, lasted in sorted(entries):
        n_begun = bisect_right(onsets, signal_time)
        trial = str(review.trials[n_begun - 1].result["trial"]) if n_begun else ""
        if n_begun and signal_time >= review.trials[n_begun - 1].logged.end.signal_time:
            trial = f"after {trial}"
        clock = review.wall_clock.text_at(signal_time)
        rows.append([text, clock, minutes_and_seconds(signal_time), trial, lasted])
    remarks = []
    if max(n_of_kind.values(), default=0) > N_OF_A_KIND:
        remarks.append(f"Only the first {N_OF_A_KIND} alarms of each kind are listed.")
    if not review.wall_clock:
        remarks.append("This file does not say at what time of day the run was.")
    return Part(table=rows, rows_are_named=True, after=remarks)


def _confusions(review: Review) -> Counter[tuple[str, str]]:
    """Count the trials by what was true, and by their answer."""
    counts: Counter[tuple[str, str]] = Counter()
    for trial in review.trials:
        result = trial.result
        truth = REST if result["at_rest"] else result["heard"]
        answer = result["answer"]
        if result["on_cue"] is not None:
            answer = result["attended"]
        elif trial.logged.answer is not None and result["after"] is None:
            answer = None
        if truth is not None and not result["unfinished"]:
            counts[truth, answer or NO_ANSWER] += 1
    return counts


def _confusion_table(counts: Counter[tuple[str, str]]) -> Part:
    names = sorted({name for pair in counts for name in pair} - {REST, NO_ANSWER})
    if len(names) > LARGEST_MATRIX:
        wrong = [
            [truth, answer, str(count)]
            for (truth, answer), count in counts.most_common()
            if answer not in (truth, NO_ANSWER)
        ]
        too_many = f"With {len(names)} candidates, only the commonest wrong answers are listed."
        if not wrong:
            return Part(before=["No trial had a wrong answer."])
        rows = [["True", "Answer", "Trials"], *wrong[:N_CONFUSIONS]]
        return Part(before=[too_many], table=rows, rows_are_named=True)
    truths = [name for name in [*names, REST] if any(truth == name for truth, _ in counts)]
    answers = [*names, NO_ANSWER]
    rows = [[truth, *(str(counts[truth, answer] or "·") for answer in answers)] for truth in truths]
    about = "The trials by what was true (rows) and by their answer (columns)."
    return Part(before=[about], table=[["True", *answers], *rows], rows_are_named=True)


def _settings(review: Review) -> Iterator[tuple[str, str]]:
    start = review.start
    yield "Model", model_text(start.to_dict())
    yield "Decoding", f"{start.mode}, by {start.method}, in windows of {start.window:g} s"
    given = [name for name in StoppingOptions.names() if hasattr(start, name)]
    rules = [f"{name} {getattr(start, name)}" for name in given]
    if rules:
        yield "Stopping", ", ".join(rules).replace("_", "-")
    yield "rtdecode", getattr(start, "rtdecode", "")
    for line in review.state.input_summary:
        label, _, text = line.partition(" ")
        if label != "Recording" or "holds all that came" not in text:  # which only names a folder
            yield label, text.strip()
