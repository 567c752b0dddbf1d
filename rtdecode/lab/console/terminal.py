"""The terminal readout: a screen that redraws in place, or plain lines where there is none."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from rich.console import Console, ConsoleOptions, RenderResult
from rich.live import Live
from rich.text import Text

from rtdecode.decoding.events import AnyEvent, EventCallback
from rtdecode.lab.console.alarms import Alarms
from rtdecode.lab.console.board import Board
from rtdecode.lab.console.event_text import describe, percent
from rtdecode.lab.console.state import ConsoleState
from rtdecode.lab.console.trials import N_RANKED
from rtdecode.lab.console.wording import Words, shortened, words
from rtdecode.support.clock import minutes_and_seconds
from rtdecode.support.display import escape_controls, wrapped

LINE_EVERY = 1.0  # seconds of signal between plain lines of decisions
REDRAWS = 4  # a second
LARGEST_WIDTH = 110  # characters
SMALLEST_HEIGHT = 10  # lines
N_ALARMS = 3  # that the screen shows
N_BANNER_LINES = 6  # beyond which the remedies of all but the first give way
STYLES = {"good": "green", "bad": "bold red", "wait": "yellow"}
N_TRIALS = 3  # the latest, that the screen lists
N_MARKERS = 3  # likewise
FEWEST_RANKED = 5  # lines for the candidates, which come before those for older trials
INDENT = " " * 7


class EventPrinter:
    """Print a line for each event that is worth reporting.

    With `decisions`, one decision a second is printed. With `markers`, each marker is. An alarm
    comes with its totals, and the first of its kind with its remedy.
    """

    def __init__(self, file: TextIO, decisions: bool = True, markers: bool = False) -> None:
        self._file = file
        self._next_decision = 0.0 if decisions else math.inf  # a signal time
        self._shows_markers = markers
        self._alarms = Alarms()
        self._reported_remedies = {""}

    def __call__(self, event: AnyEvent) -> None:
        alarm = self._alarms.take(event)
        if alarm is not None:
            is_new = alarm.remedy not in self._reported_remedies
            self._reported_remedies.add(alarm.remedy)
            self._print(event, f"{alarm.text} {alarm.remedy}" if is_new else alarm.text)
        elif self._is_worth_a_line(event):
            self._print(event, describe(event))

    def _is_worth_a_line(self, event: AnyEvent) -> bool:
        if event.event not in ("decision", "position"):
            return event.event != "marker" or self._shows_markers
        if event.signal_time < self._next_decision:
            return False
        self._next_decision = event.signal_time + LINE_EVERY - 1e-6  # for rounding
        return True

    def _print(self, event: AnyEvent, text: str | None) -> None:
        if text:
            when = minutes_and_seconds(getattr(event, "signal_time", 0))
            print(f"{when:>7}  {escape_controls(text)}", file=self._file, flush=True)


class LiveScreen:
    """The screen that Rich redraws. It fits in 80 × 24, and shows nothing by colour alone."""

    def __init__(self, board: Board) -> None:
        self._board = board

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        state = self._board.snapshot()
        width = min(options.max_width, LARGEST_WIDTH)
        height = max(options.size.height - 1, SMALLEST_HEIGHT)
        shown = words(state)
        top = [_title(state), *_banner(shown, width), Text(), *_answer(shown, width)]
        figures = [Text(), *_figures(shown, width)]
        block = [line for latest in shown["blocks"][-1:] for line in _folded(latest, width, "")]
        bottom = [*figures, *block, *_history(state, shown, N_TRIALS)]
        if height - len(top) - len(bottom) < FEWEST_RANKED:
            bottom = [*figures, *block, *_history(state, shown, n_trials=1)]
        if height - len(top) - len(bottom) < FEWEST_RANKED:
            bottom = [*figures, *_history(state, shown, n_trials=1)]
        n_ranked = min(N_RANKED, height - len(top) - len(bottom))
        ranked = _bars(state, shown, width, options.ascii_only, n_ranked)
        if state.lacks_signal:  # they would look live
            ranked = [Text() for _ in ranked]
        for line in [*top, *ranked, *bottom][:height]:
            line.truncate(width, overflow="crop" if options.ascii_only else "ellipsis")
            line.no_wrap = True
            yield line


def _title(state: ConsoleState) -> Text:
    now = minutes_and_seconds(state.status["signal_time"])
    setup = f"{state.mode}, {state.method} model, from {escape_controls(state.source)}"
    return Text.assemble((f"{now}  ", "bold"), setup)


def _banner(shown: Words, width: int) -> list[Text]:
    style = STYLES[shown["tone"]]
    indent = max(len(INDENT), len(shown["light"]) + 1)
    banner_lines = list(zip(shown["banner"], shown["remedies"], strict=True))
    lines: list[Text] = []
    for number, (text, remedy) in enumerate(banner_lines[:N_ALARMS]):
        lines += _folded(f"{shown['light']:<{indent}}{text}", width, style, indent)
        n_to_come = len(banner_lines[number + 1 : N_ALARMS])
        remedy_lines = _folded(" " * indent + remedy, width, "", indent) if remedy else []
        if number == 0 or len(lines) + len(remedy_lines) + n_to_come <= N_BANNER_LINES:
            lines += remedy_lines
    if len(banner_lines) > N_ALARMS:
        lines.append(Text(f"{'':<{indent}}And {len(banner_lines) - N_ALARMS} more.", style))
    return lines


def _folded(line: str, width: int, style: str, indent: int = len(INDENT)) -> list[Text]:
    folded = wrapped(escape_controls(line), width, indent)
    return [Text(part, style) for part in folded.split("\n")]


def _answer(shown: Words, width: int) -> Iterator[Text]:
    meaning = f" ({shown['meaning']})" if shown["meaning"] else ""
    yield Text(INDENT + shown["question"] + meaning, "dim")
    style = "bold reverse" if shown["probability"] else "bold"
    yield Text.assemble(f"{shown['probability']:>5}  ", (escape_controls(shown["answer"]), style))
    yield from _folded(INDENT + shown["following"], width, "")
    yield Text(INDENT + escape_controls(shown["verdict"]), "bold")
    if shown["cue"]:
        yield Text(
            INDENT + escape_controls(shown["cue"]), "bold red" if shown["misses_cue"] else ""
        )


def _bars(
    state: ConsoleState, shown: Words, width: int, ascii_only: bool, n_lines: int
) -> list[Text]:
    """Return a bar for each leading candidate or recent accuracy, and blanks to keep the layout."""
    if state.calibration is not None:
        title = shown["chart_title"]
        recent = state.calibration["looks"][1 - n_lines :] if n_lines > 1 else []
        bars = [(f"{point['seconds']:.0f} s", point["accuracy"]) for point in recent]
        n_wanted = n_lines - 1
    else:
        title = shown["ranked_title"]
        rows = shown["rows"][: max(n_lines - 1, 0)]
        bars = [
            (f"{shortened(row['name'])}  {row['detail']}".strip(), row["share"]) for row in rows
        ]
        n_wanted = (
            1 if state.mode == "search" else min(n_lines - 1, max(state.candidates, len(bars)))
        )
    full = "#" if ascii_only else "█"
    empty = "." if ascii_only else "·"
    bar_width = width // 3
    lines = [Text(INDENT + title, "dim")]
    for name, share in bars:
        n_full = round(share * bar_width)
        bar = full * n_full + empty * (bar_width - n_full)
        lines.append(
            Text.assemble(f"{percent(share):>5}  ", (bar, "cyan"), f"  {escape_controls(name)}")
        )
    return lines + [Text() for _ in range(n_wanted - len(bars))]


def _figures(shown: Words, width: int) -> Iterator[Text]:
    line = ""
    for label, value in shown["figures"].items():
        figure = f"{label} {value}"
        if line and len(line) + len(figure) + 2 > width:
            yield Text(line)
            line = ""
        line += f"; {figure}" if line else figure
    if line:
        yield Text(line)


def _history(state: ConsoleState, shown: Words, n_trials: int) -> Iterator[Text]:
    if state.markers:
        latest = reversed(state.markers[-N_MARKERS:])
        yield Text(f"Markers {escape_controls(' | '.join(latest))}")
    if state.score.known:
        yield Text(shown["score"])
    for trial in reversed(shown["trials"][-n_trials:]):
        number, mark, answer = trial["cells"]
        line = f"{number:>5}  {mark:<9}  {escape_controls(answer)}"
        yield Text(line, "" if trial["is_wrong"] else "dim")
    if state.log and state.calibration is None:
        yield Text(f"Last   {escape_controls(state.log[-1])}", "dim")


@contextmanager
def readout(board: Board, file: TextIO) -> Iterator[EventCallback]:
    """Show a run on `file`. Yields a callback, which must get the events that the board gets."""
    console = Console(file=file)
    if not (file.isatty() and console.is_interactive):
        yield EventPrinter(file, markers=True)
        return
    with Live(
        LiveScreen(board), console=console, refresh_per_second=REDRAWS, redirect_stdout=False
    ):
        yield lambda event: None  # the screen draws from the board alone
