"""The answer that the console shows, during a trial and after it."""

import numpy as np

from rtdecode.console.event_text import minutes_and_seconds, shown_probabilities
from rtdecode.console.snapshot import Answer
from rtdecode.decoding.decision import Decision
from rtdecode.decoding.events import Event
from rtdecode.models.calibration import posterior
from rtdecode.support.arrays import Array

N_RANKED = 8  # candidates that are listed


class TrialSoFar:
    """A trial's decisions, as far as the console needs them."""

    def __init__(self, first: Decision) -> None:
        self.latest = first
        self._n_decisions = 0
        self._summed = np.zeros(len(first.names))  # of the probabilities that were shown
        self._summed_none = 0.0

    def take(self, decision: Decision) -> None:
        self.latest = decision
        self._n_decisions += 1
        self._summed += shown_probabilities(decision)
        self._summed_none += decision.none

    def now(self) -> Answer:
        return self._answer(shown_probabilities(self.latest), self.latest.none)

    def as_a_whole(self, identified: Event | None) -> Answer:
        """Return the trial's own answer, since its last window may have held only silence.

        That is by all its evidence or, with no error rate, by the mean of its decisions. If it was
        `identified`, that candidate comes first, with the probability that it had then.
        """
        evidence = self.latest.evidence
        if evidence is None:
            n = self._n_decisions
            return self._answer(self._summed / n, self._summed_none / n)
        probabilities = np.empty(len(evidence))
        _, none = posterior(evidence, 1.0, 0.0, probabilities)
        answer = self._answer(probabilities * (1 - none), none)
        if identified is not None and answer["ranked"][0][0] != identified.best:
            others = [entry for entry in answer["ranked"] if entry[0] != identified.best]
            answer["ranked"] = [(identified.best, identified.probability), *others][:N_RANKED]
        return answer

    def _answer(self, probabilities: Array, none: float) -> Answer:
        latest = self.latest
        order = np.argsort(-probabilities, kind="stable")[:N_RANKED]
        return Answer(
            ranked=[(latest.names[index], float(probabilities[index])) for index in order],
            tracking=1 - none,
            time=latest.time,
            candidates=len(latest.names),
            of_talkers=latest.attention is not None,
            has_evidence=latest.evidence is not None,
        )


def answer_of_search(position: Event, n_recordings: int) -> Answer:
    place = f"{position.best} at {minutes_and_seconds(position.position)}"
    return Answer(
        ranked=[(place, position.probability)],
        tracking=1 - position.none,
        time=position.signal_time,
        candidates=n_recordings,
        of_talkers=False,
        has_evidence=False,
    )
