"""How each trial of a run came out, from its events alone.

The consoles, a run's last lines, its report and a sweep all count trials here, and so agree.
"""

from collections import Counter
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from rtdecode.decoding.attention import LONGEST_BREAK
from rtdecode.decoding.decision import MAX_LISTED, Decision
from rtdecode.decoding.events import AnyEvent, Event, with_fields
from rtdecode.decoding.selections import SelectionTally
from rtdecode.lab.console.event_text import shown_probabilities
from rtdecode.models.probabilities import posterior
from rtdecode.support.arrays import Array

N_RANKED = 8  # candidates that are listed


class ShownAnswer(TypedDict):
    """The latest decision, the whole of a trial so far, or a search's latest position."""

    ranked: list[tuple[str, float]]  # names with their probabilities, the likeliest first
    tracking: float  # the probability that the brain follows any of the speech
    time: float
    candidates: int  # how many there were
    of_talkers: bool  # they spoke at once
    nobody: float  # the probability that none of the talkers is attended now; else 0
    has_evidence: bool  # since the onset, which a run with no error rate does not add up


class TrialResult(TypedDict):
    """How one trial ended."""

    trial: int
    answer: str | None
    after: float | None  # the seconds after which it was identified, if it was
    heard: str | None
    right: bool | None  # None if the trial does not count
    unfinished: str | None  # why it does not: "no signal", "no sound", "learning" or "cut short"
    at_rest: bool  # its talkers were all to be ignored, so that no answer is right
    is_forced: bool
    # For a cue to live talkers: the share of the trial on the cued one, and where it ended.
    on_cue: float | None
    attended: str | None


@dataclass
class Score:
    """The trials that had an answer and whose speech is known, and the time of live cues."""

    known: int = 0
    right: int = 0
    right_by_chance: float = 0.0
    identified: int = 0  # by dynamic stopping
    wrongly_identified: int = 0
    seconds_cued: float = 0.0
    seconds_on_cue: float = 0.0

    @property
    def accuracy(self) -> float | None:
        return self.right / self.known if self.known else None

    @property
    def chance(self) -> float | None:
        return self.right_by_chance / self.known if self.known else None


class TrialSoFar:
    """A trial's decisions, as far as the console needs them."""

    def __init__(self, first: Decision, n_candidates: int) -> None:
        self.latest = first
        # A stored decision lists only its leaders.
        self._n_candidates = n_candidates if len(first.names) == MAX_LISTED else len(first.names)
        self._n_decisions = 0
        self._summed: Counter[str] = Counter()  # the probabilities that were shown, of the leaders
        self._summed_none = 0.0

    def take(self, decision: Decision) -> None:
        self.latest = decision
        if decision.evidence is not None:
            return
        self._n_decisions += 1
        self._summed_none += decision.none
        probabilities = shown_probabilities(decision)
        for index in decision.leaders():
            self._summed[decision.names[index]] += probabilities[index]

    def now(self) -> ShownAnswer:
        """Return the answer of the latest decision."""
        return self._answer(self._ranked(shown_probabilities(self.latest)), self.latest.none)

    def as_a_whole(self, identified: Event | None) -> ShownAnswer:
        """Return the trial's own answer, since its last window may have held only silence.

        That is by all its evidence or, with no error rate, by the mean of its decisions. If it was
        `identified`, that candidate comes first, with the probability that it had then.
        """
        evidence = self.latest.evidence
        if evidence is None:
            n = self._n_decisions
            means = [(name, float(total / n)) for name, total in self._summed.most_common(N_RANKED)]
            return self._answer(means, self._summed_none / n)
        probabilities = np.empty(len(evidence))
        _, none = posterior(evidence, 1.0, 0.0, probabilities)
        ranked = self._ranked(probabilities * (1 - none))
        if identified is not None and ranked[0][0] != identified.best:
            others = [entry for entry in ranked if entry[0] != identified.best]
            ranked = [(identified.best, identified.probability), *others][:N_RANKED]
        return self._answer(ranked, none)

    def _ranked(self, probabilities: Array) -> list[tuple[str, float]]:
        order = np.argsort(-probabilities, kind="stable")[:N_RANKED]
        return [(self.latest.names[index], float(probabilities[index])) for index in order]

    def _answer(self, ranked: list[tuple[str, float]], none: float) -> ShownAnswer:
        latest = self.latest
        return ShownAnswer(
            ranked=ranked,
            tracking=1 - none,
            time=latest.time,
            candidates=self._n_candidates,
            of_talkers=latest.attention is not None,
            nobody=latest.nobody or 0.0,
            has_evidence=latest.evidence is not None,
        )


class TrialTally:
    """Follow a run's trials, and count how they end.

    Attributes
    ----------
    score : Score
    selections : SelectionTally
    onset : Event or None
        Of the latest trial.
    so_far : TrialSoFar or None
        The latest trial that has had a decision.
    identified : Event or None
        The latest trial's answer, if it has one.
    attended : str or None
        The talker that attention is on.
    continues : bool
        Whether the latest trial is just the next cue to live talkers, who were not interrupted.
    """

    def __init__(self, pools_blocks: bool = False) -> None:
        self.score = Score()
        self.selections = SelectionTally(pools_blocks)
        self.onset: Event | None = None
        self.so_far: TrialSoFar | None = None
        self.identified: Event | None = None
        self.attended: str | None = None
        self.continues = False
        self._n_candidates = 0  # of the run
        self._has_one_answer = False  # the latest trial has had `identified` or `undecided`
        self._ended_at = -np.inf
        self._seconds_on_cue = 0.0  # in the latest trial

    @property
    def is_live(self) -> bool:
        """Whether the latest trial is a cue to live talkers."""
        return hasattr(self.onset, "live")

    def take(self, event: AnyEvent) -> TrialResult | None:
        """Take any event of a run. For a trial's `end`, return its result."""
        if isinstance(event, Decision):
            self._take_decision(event)
            return None
        if event.event == "end" and not hasattr(event, "candidates"):  # as in the earliest logs
            event = with_fields(event, candidates=self._n_candidates)
        self.selections.take(event)
        match event.event:
            case "start":
                self._n_candidates = event.candidates
            case "onset":
                self._begin(event)
            case "identified" | "undecided":
                self._has_one_answer = True
                self.identified = event if event.event == "identified" else None
            case "switch" | "nobody":
                self.attended = getattr(event, "best", None)
            case "end":
                return self._end(event)
        return None

    def _begin(self, onset: Event) -> None:
        is_unbroken = onset.signal_time - self._ended_at <= 2 * LONGEST_BREAK
        self.continues = self.is_live and hasattr(onset, "live") and is_unbroken
        self.onset = onset
        self.identified = None
        self._has_one_answer = False
        self._seconds_on_cue = 0.0
        if not self.continues:
            self.attended = None
            self.so_far = None

    def _take_decision(self, decision: Decision) -> None:
        so_far = self.so_far
        hop = decision.time
        if so_far is None or so_far.latest.trial != decision.trial:
            so_far = self.so_far = TrialSoFar(decision, self._n_candidates)
        else:
            hop -= so_far.latest.time
        so_far.take(decision)
        if self.attended is not None and self.attended == getattr(self.onset, "heard", None):
            self._seconds_on_cue += hop

    def _end(self, end: Event) -> TrialResult:
        self._ended_at = end.signal_time
        answer = end.identified or end.best
        if not self._has_one_answer and answer is not None and self.so_far is not None:
            answer, _ = self.so_far.as_a_whole(None)["ranked"][0]
        is_cue = self.is_live and end.heard is not None
        unfinished = _why_unfinished(end, is_cue)
        is_right = None
        on_cue = None
        if unfinished is None and end.heard is not None:
            is_right = answer == end.heard
            self._count(end, is_right)
        if unfinished is None and is_cue and end.time:
            on_cue = self._seconds_on_cue / end.time
            self.score.seconds_cued += end.time
            self.score.seconds_on_cue += self._seconds_on_cue
        return TrialResult(
            trial=end.trial,
            answer=answer,
            after=None if self.identified is None else self.identified.time,
            heard=end.heard,
            right=is_right,
            unfinished=unfinished,
            at_rest=hasattr(end, "at_rest"),
            is_forced=hasattr(self.identified, "forced"),
            on_cue=on_cue,
            attended=self.attended,
        )

    def _count(self, end: Event, is_right: bool) -> None:
        score = self.score
        score.known += 1
        score.right += is_right
        score.right_by_chance += 1 / end.candidates
        if end.identified is not None:
            score.identified += 1
            score.wrongly_identified += not is_right


def _why_unfinished(end: Event, is_cue: bool) -> str | None:
    """Return why a trial does not count. A cue to live talkers counts for as long as it lasted."""
    if getattr(end, "no_signal", False):
        return "no signal"
    if hasattr(end, "no_sound"):
        return "no sound"
    if getattr(end, "learning", False):
        return "learning"
    is_broken_off = end.cut_short and end.identified is None and not is_cue
    return "cut short" if is_broken_off or end.best is None else None
