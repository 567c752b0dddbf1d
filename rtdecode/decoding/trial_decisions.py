"""One trial's decisions and its answer: from scores to probabilities, tracking and a selection."""

from typing import Any, TypedDict

import numpy as np

from rtdecode.decoding.decision import Decision
from rtdecode.decoding.events import EndEvent, Event, IdentifiedEvent, OnsetEvent, UndecidedEvent
from rtdecode.decoding.onset import LiveTrial
from rtdecode.decoding.scorer import Hop, Scorer
from rtdecode.decoding.stopping import Choice, StoppingRule, forced_choice, prior_evidence
from rtdecode.decoding.summed_evidence import SummedEvidence
from rtdecode.decoding.tracking import TrackingIndex, TrialTracking, trial_row
from rtdecode.models.model import Model
from rtdecode.models.probabilities import leader, posterior
from rtdecode.models.rules import Pattern
from rtdecode.support.arrays import Array

MOSTLY = 0.8  # the share of silent hops beyond which a trial had no sound


class When(TypedDict):
    """The fields by which an event is placed in a trial."""

    trial: int
    time: float
    signal_time: float


class TrialDecisions:
    """Turn the hops of one trial into its decisions, and into its events.

    Parameters
    ----------
    trial : LiveTrial
    scorer : Scorer
        Which has begun the trial.
    rule : StoppingRule
    rate : float
        The model's, in Hz.
    talker_sums : SummedEvidence or None
        If the candidates are talkers, this adds up their evidence against rest.

    Attributes
    ----------
    latest : Decision or None
    talker_evidence : array, shape (n_talkers,)
        Of the latest hop alone, if the candidates are talkers.
    """

    def __init__(
        self,
        trial: LiveTrial,
        scorer: Scorer,
        rule: StoppingRule,
        rate: float,
        talker_sums: SummedEvidence | None,
    ) -> None:
        self.trial = trial
        self.talker_sums = talker_sums
        self.latest: Decision | None = None
        self._scorer = scorer
        self._rule = rule
        self._tracking = TrialTracking(rate)
        self._n_hops = 0
        self._n_silent_hops = 0
        self.n_silent_in_a_row = 0  # hops
        menu = trial.origin.menu
        self._priors = None if menu is None else menu.priors
        self._prior_evidence: Any = 0.0 if self._priors is None else prior_evidence(self._priors)

    @property
    def when(self) -> When:
        """The moment of the latest decision, or else of the onset."""
        trial = self.trial
        if self.latest is None:
            return When(trial=trial.number, time=0.0, signal_time=round(trial.onset, 6))
        signal_time = round(self.latest.signal_time, 6)
        return When(trial=trial.number, time=self.latest.time, signal_time=signal_time)

    def onset_event(self) -> OnsetEvent:
        trial = self.trial
        origin = trial.origin
        is_one_of_some = origin.menu is not None and not origin.menu.at_once
        priors = self._priors and dict(zip(trial.names, self._priors, strict=True))
        return OnsetEvent(
            trial=trial.number,
            signal_time=round(trial.onset, 6),
            heard=trial.heard,
            talkers=list(trial.talkers) or None,
            ears=dict(origin.ears) or None,
            live=origin.is_live or None,
            options=list(trial.names) if is_one_of_some else None,
            priors=priors or None,
            at_rest=origin.at_rest or None,
            metadata=dict(origin.metadata) or None,
        )

    def decide(self, hop: Hop, time: float, model: Model, index: TrackingIndex | None) -> Decision:
        """Score the window that ends with a hop, at `time` seconds since the onset."""
        trial = self.trial
        scores, slope, offset, coverage = self._scorer.step(hop)
        probabilities = np.empty(len(scores))
        if self._priors is None:
            best, none = posterior(scores, slope, offset, probabilities)
        else:
            best, none = posterior(
                slope * scores + self._prior_evidence, 1.0, offset, probabilities
            )
        if self.talker_sums is not None:
            none = self._rest_in_window(hop, self.talker_sums)

        decision = Decision(
            time,
            trial.names[best],
            scores,
            probabilities,
            none,
            trial.names,
            trial.number,
            hop.ends_at,
            coverage,
        )
        if self._rule.selects:
            decision.evidence = self._evidence_since_onset()
        if not isinstance(model.rule, Pattern):
            self._track(hop, model, index)
        if index is not None:
            decision.tracking = index.value
        trial.has_signal = trial.has_signal or coverage > 0
        self.latest = decision
        return decision

    def note_silence(self, are_silent: Array) -> None:
        """Count a hop of live talkers as silent if the cued one is or, with no cue, if all are."""
        trial = self.trial
        if trial.heard is not None:
            are_silent = are_silent[trial.names.index(trial.heard)]
        is_silent = bool(are_silent.all())
        self._n_hops += 1
        self._n_silent_hops += is_silent
        self.n_silent_in_a_row = self.n_silent_in_a_row + 1 if is_silent else 0

    def sure_answer(self) -> IdentifiedEvent | None:
        """Return the trial's one answer, if the latest decision is the first to allow it."""
        latest = self.latest
        if latest is None or latest.evidence is None or self.trial.identified is not None:
            return None
        choice = self._rule.sure_choice(latest.evidence + self._prior_evidence, latest.time)
        if choice is None:
            return None
        self.trial.identified_at = latest.signal_time
        return self._identified(choice, is_forced=False)

    def last_events(self, cut_short: bool, is_learning: bool) -> list[Event]:
        """Return the trial's `end` event, after its answer if it has had none."""
        trial = self.trial
        events: list[Event] = []
        best = None if self.latest is None else self.latest.best
        if self._rule.selects:
            evidence = self._evidence_since_onset() + self._prior_evidence
            option, probability = leader(evidence)
            best = trial.names[option]
            can_be_forced = self._rule.forced and trial.has_signal
            if trial.identified is None and can_be_forced and not (cut_short or is_learning):
                events.append(self._identified(forced_choice(evidence), is_forced=True))
            elif trial.identified is None:
                guess = best if trial.has_signal else None
                events.append(UndecidedEvent(**self.when, best=guess, probability=probability))
        return [
            *events,
            self._end_event(best if trial.has_signal else None, cut_short, is_learning),
        ]

    def _identified(self, choice: Choice, is_forced: bool) -> IdentifiedEvent:
        best = self.trial.names[choice.option]
        self.trial.identified = best
        return IdentifiedEvent(
            **self.when, best=best, probability=choice.probability, forced=is_forced or None
        )

    def _end_event(self, best: str | None, cut_short: bool, is_learning: bool) -> EndEvent:
        trial = self.trial
        origin = trial.origin
        is_right = None if None in (best, trial.heard) else best == trial.heard
        if origin.at_rest and self._rule.selects and trial.has_signal:
            is_right = trial.identified is None
        lacks_sound = self._n_silent_hops > MOSTLY * self._n_hops
        if lacks_sound:
            is_right = None
        return EndEvent(
            **self.when,
            best=best,
            identified=trial.identified,
            heard=trial.heard,
            candidates=len(trial.names),
            cut_short=cut_short,
            no_signal=self.latest is not None and not trial.has_signal,
            at_rest=origin.at_rest or None,
            learning=is_learning or None,
            no_sound=lacks_sound or None,
            **trial_row(origin.marker, origin.metadata, self._tracking, is_right),
            metadata=dict(origin.metadata) or None,
        )

    def _rest_in_window(self, hop: Hop, sums: SummedEvidence) -> float:
        """Add a hop's evidence, and return the probability of rest in its window."""
        assert hop.hypotheses is not None
        self.talker_evidence = self._scorer.talker_evidence(hop, hop.hypotheses)
        sums.add(self.talker_evidence, len(hop.v))
        evidence = sums.of_last(self._scorer.window.length) + self._prior_evidence
        _, none = posterior(evidence, 1.0, 0.0, np.empty(len(evidence)))
        return none

    def _evidence_since_onset(self) -> Array:
        if self.talker_sums is None:
            return self._scorer.evidence_since_onset()
        return self.talker_sums.of_all()

    def _track(self, hop: Hop, model: Model, index: TrackingIndex | None) -> None:
        """Measure neural tracking of the true speech or, if that is unknown, of the last leader.

        The leader after these samples would fit them even by chance.
        """
        trial = self.trial
        if trial.heard is not None:
            followed = trial.names.index(trial.heard)
        elif len(trial.names) == 1:
            followed = 0
        elif self.latest is not None:
            followed = int(self.latest.scores.argmax())
        else:
            return
        at_rest = None if hop.hypotheses is None else hop.hypotheses[:, :, -1]
        v = (hop.v if hop.hypotheses is None else hop.hypotheses)[:, :, followed]
        self._tracking.add(hop.u, hop.w, v, model.linear_evidence, at_rest)
        if index is not None and at_rest is None:
            index.update(hop.u, hop.w, v)
        elif index is not None:
            index.update(hop.u - at_rest, hop.w, v - at_rest)
