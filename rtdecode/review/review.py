"""Going through a stored run as the console did, and keeping all that a report needs."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtdecode.decoding.events import AnyEvent, Event
from rtdecode.lab.console.banner import blocks_of, result_lines
from rtdecode.lab.console.board import Board
from rtdecode.lab.console.history import Episode, first_sentence
from rtdecode.lab.console.trials import TrialResult
from rtdecode.lab.console.wording import trial_words
from rtdecode.review.logged_trial import LoggedTrial, TrialCollector
from rtdecode.review.stored import read_events
from rtdecode.speech.scene import block_in, without_block
from rtdecode.stream.packets import END_OF_PLAY
from rtdecode.support.clock import FORMAT
from rtdecode.support.errors import InputError
from rtdecode.support.metadata import beside, with_same_columns
from rtdecode.support.notices import warn

BROKEN_OFF = "The player was stopped during it."


class ReviewedTrial(NamedTuple):
    """A trial with its result, its troubles, and the notes from its onset to the next."""

    logged: LoggedTrial
    result: TrialResult
    episodes: list[Episode]
    notes: list[Event]
    was_broken_off: bool  # the player ended before it had an answer

    @property
    def coverage(self) -> float | None:
        """The mean share of its windows that gave evidence."""
        shares = [decision.coverage for decision in self.logged.decisions]
        return round(float(np.mean(shares)), 3) if shares else None

    @property
    def troubles(self) -> list[str]:
        """What was wrong during it, each kind once."""
        by_kind = {episode.kind: first_sentence(episode.text) for episode in self.episodes}
        return [*by_kind.values(), *([BROKEN_OFF] if self.was_broken_off else [])]


class Review:
    """All that is known of a stored run.

    Attributes
    ----------
    path : Path
    events : list of Decision and Event
    damage : list of str
        A sentence on each way in which the file is not whole.
    start : Event
    length : float
        In seconds of signal.
    state : ConsoleState
        At its end.
    wall_clock : WallClock
    episodes : list of Episode
        Each trouble, in order of time.
    trials : list of ReviewedTrial
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.events, self.damage = read_events(path)
        for sentence in self.damage:
            warn(sentence)
        self.start = self.of_kind("start")[0]
        self.length = max(event.signal_time for event in self.events if event.event != "marker")
        board = Board(keeps_episodes=True)
        try:
            ended = _replayed(self.events, board)
            self.state = board.snapshot()
        except (AttributeError, LookupError, TypeError, ValueError, ArithmeticError) as error:
            raise InputError(f'An event in "{path}" is damaged: {error}.') from error
        self.wall_clock = board.wall_clock
        self.episodes = sorted(board.alarms.history.episodes, key=lambda episode: episode.start)
        self.trials = self._with_their_troubles(ended)

    def of_kind(self, kind: str) -> list[Event]:
        """Return the events of one kind, other than decisions."""
        return [event for event in self.events if isinstance(event, Event) and event.event == kind]

    def stop_of(self, episode: Episode) -> float:
        """Return the signal time at which a trouble ended, or else the run."""
        return self.length if episode.stop is None else episode.stop

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each trial, as `Run.trials` describes them."""
        return with_same_columns([self._row(trial) for trial in self.trials])

    def summary(self) -> dict[str, Any]:
        """Return the run's figures, as `Run.summary` describes them."""
        state = self.state
        score = state.score
        switching: dict[str, Any] | None = None
        if state.switching is not None:
            switching = {
                key: value
                for key, value in state.switching.items()
                if key not in ("event", "signal_time")
            }
        return {
            "file": self.path.name,
            "clock": self._clock_at(0.0),
            "mode": state.mode,
            "seconds": self.length,
            "is_whole": not self.damage,
            "error": None if state.outcome is None else state.outcome["error"],
            "model_id": getattr(self.start, "model_id", None),
            "model_file": getattr(self.start, "model_file", None),
            "trials": len(self.trials),
            "known": score.known,
            "right": score.right,
            "accuracy": score.accuracy,
            "chance": score.chance,
            "identified": score.identified,
            "wrongly_identified": score.wrongly_identified,
            "blocks": blocks_of(state),
            "switching": switching,
            "first_located": state.first_located,
            "alarms": [trouble.text for trouble in state.troubles],
            "notes": [note.text for note in self.of_kind("note")],
            "lines": result_lines(state),
        }

    def _with_their_troubles(
        self, ended: list[tuple[LoggedTrial, TrialResult]]
    ) -> list[ReviewedTrial]:
        starts = np.array([episode.start for episode in self.episodes])
        stops = np.array([self.stop_of(episode) for episode in self.episodes])
        notes = self.of_kind("note")
        noted_at = np.array([note.signal_time for note in notes])
        onsets = [logged.onset.signal_time for logged, _ in ended]
        markers = self.of_kind("marker")
        ends_of_play = [marker.signal_time for marker in markers if marker.text == END_OF_PLAY]
        trials = []
        for (logged, result), next_onset in zip(ended, [*onsets[1:], np.inf], strict=False):
            first, last = logged.onset.signal_time, logged.end.signal_time
            overlapping = np.flatnonzero((starts < last) & (stops > first))
            noted = np.flatnonzero((noted_at >= first) & (noted_at < next_onset))
            episodes = [self.episodes[index] for index in overlapping]
            own_notes = [notes[index] for index in noted]
            is_open = result["after"] is None and result["on_cue"] is None
            was_broken_off = is_open and any(first < end < last for end in ends_of_play)
            trials.append(ReviewedTrial(logged, result, episodes, own_notes, was_broken_off))
        return trials

    def _row(self, trial: ReviewedTrial) -> dict[str, Any]:
        onset = trial.logged.onset
        end = trial.logged.end
        result = trial.result
        metadata = getattr(onset, "metadata", {})
        correct = result["right"]
        if result["at_rest"] and not result["unfinished"]:
            correct = getattr(end, "correct", None)
        row = {
            "run": self.path.name,
            "trial": result["trial"],
            "clock": self._clock_at(onset.signal_time),
            "signal_time": onset.signal_time,
            "block": block_in(metadata),
            "marker": getattr(end, "marker", None),
            "heard": result["heard"],
            "at_rest": result["at_rest"],
            "outcome": trial_words(result, self.state.mode)["cells"][1].lower(),
            "best": result["answer"],
            "identified": end.identified,
            "correct": correct,
            "time": result["after"],
            "probability": getattr(trial.logged.answer, "probability", None),
            "forced": result["is_forced"],
            "on_cue": result["on_cue"],
            "seconds": end.time,
            **{name: getattr(end, name, None) for name in ("r", "tracking", "noise_floor")},
            "coverage": trial.coverage,
            "alarms": " ".join(trial.troubles),
            "notes": " | ".join(note.text for note in trial.notes),
        }
        return row | beside(without_block(metadata), taken=row)

    def outcome_of(self, trial: ReviewedTrial) -> str:
        """Return "right", "wrong", "undecided" or "not scored"."""
        words = trial_words(trial.result, self.state.mode)
        _, mark, _ = words["cells"]
        if mark == "undecided":
            return mark
        if words["is_wrong"]:
            return "wrong"
        return "right" if mark in ("right", "followed", "at rest") else "not scored"

    def _clock_at(self, signal_time: float) -> str | None:
        moment = self.wall_clock.at(signal_time)
        return None if moment is None else moment.strftime(FORMAT)


def _replayed(events: list[AnyEvent], board: Board) -> list[tuple[LoggedTrial, TrialResult]]:
    """Give a run's events to a board, and return each trial with its result."""
    collector = TrialCollector()
    ended = []

    def take(event: AnyEvent) -> None:
        board(event)
        trial = collector.take(event)
        if trial is not None and board.latest_result is not None:
            ended.append((trial, board.latest_result))

    for event in events:
        take(event)
    missing = collector.missing_end()
    if missing is not None:
        take(missing)
    return ended
