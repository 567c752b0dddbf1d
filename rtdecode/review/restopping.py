"""The answer that a trial would have had under another stopping rule, from its stored evidence.

Evidence does not depend on the rule, so a sweep scores a trial once for all its rules. This gives
the answers of `decoding.trial_decisions`, and the tests hold it to them.
"""

from typing import Any

from rtdecode.decoding.decision import Decision
from rtdecode.decoding.events import Event, IdentifiedEvent, UndecidedEvent, with_fields
from rtdecode.decoding.stopping import StoppingRule, forced_choice, prior_evidence
from rtdecode.models.probabilities import leader
from rtdecode.review.logged_trial import LoggedTrial


def restopped(trial: LoggedTrial, rule: StoppingRule, hop: float) -> LoggedTrial:
    """Return a trial under a rule whose deadline is no later than that of its decoding."""
    decisions = [decision for decision in trial.decisions if rule.is_in_time(decision.time)]
    if not decisions:
        return trial
    last = decisions[-1]
    priors = getattr(trial.onset, "priors", None)
    of_priors: Any = 0.0 if priors is None else prior_evidence(list(priors.values()))
    has_signal = any(decision.coverage > 0 for decision in decisions)
    cut_short = trial.end.cut_short and rule.is_in_time(last.time + hop)

    answer: Event | None = None
    for decision in decisions:
        choice = rule.sure_choice(decision.evidence + of_priors, decision.time)
        if choice is not None:
            answer = _identified(decision, *choice)
            break
    option, probability = leader(last.evidence + of_priors)
    best = last.names[option] if has_signal else None
    if answer is None and rule.forced and has_signal and not cut_short:
        answer = _identified(last, *forced_choice(last.evidence + of_priors), forced=True)
    identified = None if answer is None else answer.best
    if answer is None:
        answer = UndecidedEvent(**_when(last), best=best, probability=probability)

    ending = {"best": best, "identified": identified, "cut_short": cut_short}
    end = with_fields(trial.end, **_when(last), **ending, no_signal=not has_signal)
    return LoggedTrial(trial.onset, end, decisions, answer)


def _identified(decision: Decision, option: int, probability: float, **more: Any) -> Event:
    best = decision.names[option]
    return IdentifiedEvent(**_when(decision), best=best, probability=probability, **more)


def _when(decision: Decision) -> dict[str, Any]:
    return {"trial": decision.trial, "time": decision.time, "signal_time": decision.signal_time}
