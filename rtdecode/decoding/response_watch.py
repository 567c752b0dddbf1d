"""Noticing during a run that the brain no longer responds as the model expects.

This is Page's CUSUM test. With e for the evidence of a stretch, the log-likelihood ratio of a
response against none, the evidence *against* a response is

    S ← clip(S − e, 0, most)

The response has *faded* once S passes a threshold, and is back when S is below half of that. While
the brain responds as the model says, S rises from 0 so far with a probability below
exp(−threshold). The console uses a low threshold, to be quick. A run's warning needs a high one.
"""

import math

from rtdecode.decoding.decision import Decision
from rtdecode.decoding.events import AnyEvent, Event, EventCallback, ResolvedEvent, WarningEvent

FADED = "faded"  # the cause of the warning
HAS_FADED = (
    "For the last {seconds:.0f} s the brain has not followed the speech as the model expects. "
    "Check that the listener hears it and attends, that the markers name what is played, and that "
    "the cap has not moved."
)
IS_BACK = "The brain follows the speech again."

MARGIN = 4.0  # by which S may exceed the threshold; no more, so that a return is soon believed
FASTEST = 1.0  # evidence a second, so that a lapse and a return count by their lengths
NEARLY_ZERO = 1e-12  # a probability


class Fading:
    """The CUSUM test. No response has faded until S has been above 0 for `shortest` seconds.

    Attributes
    ----------
    has_faded : bool
    seconds : float
        Since S was last 0.
    """

    def __init__(
        self, threshold: float = 12.0, shortest: float = 60.0, fastest: float = FASTEST
    ) -> None:
        self._threshold = threshold
        self._shortest = shortest
        self._fastest = fastest
        self._against = 0.0
        self.seconds = 0.0
        self.has_faded = False

    def add(self, evidence: float, seconds: float) -> None:
        """Take the evidence of the next stretch of signal."""
        evidence = math.copysign(min(abs(evidence), self._fastest * seconds), evidence)
        self._against = min(max(self._against - evidence, 0.0), self._threshold + MARGIN)
        self.seconds = self.seconds + seconds if self._against else 0.0
        threshold = self._threshold / 2 if self.has_faded else self._threshold
        self.has_faded = self._against >= threshold and self.seconds >= self._shortest


class ResponseWatch:
    """Warn for as long as a run's decisions, or a search's positions, show no response.

    Those come every `hop` seconds. Each rests on a `window`, and so counts for hop / window.
    """

    def __init__(self, window: float, hop: float, emit: EventCallback) -> None:
        self._hop = hop
        self._share = min(hop / window, 1.0)
        self._emit = emit
        self._fading = Fading()
        self._onset: Event | None = None  # of the present trial

    def take(self, event: AnyEvent) -> None:
        """Take any event of the run."""
        if isinstance(event, Decision):
            if event.coverage > 0.5 and not hasattr(self._onset, "at_rest"):
                self._add(self._evidence_of(event), event.signal_time)
        elif event.event == "position":
            self._add(_log_odds_against(event.none), event.signal_time)
        elif event.event == "onset":
            self._onset = event
        elif event.event == "learning" and not (event.is_sure or event.on_prior):
            self._hand_over(event.signal_time)

    def _evidence_of(self, decision: Decision) -> float:
        """Return the evidence for the heard candidate or, if that is not known, for any."""
        for_any = _log_odds_against(decision.none)
        onset = self._onset
        if onset is None or onset.heard is None:
            return for_any
        prior = getattr(onset, "priors", {}).get(onset.heard, 1 / len(decision.names))
        probability = decision.probabilities[decision.names.index(onset.heard)]
        return for_any + math.log((probability + NEARLY_ZERO) / (prior + NEARLY_ZERO))

    def _hand_over(self, now: float) -> None:
        """Start afresh, as an unsure `auto` gives no evidence, and has a warning of its own."""
        if self._fading.has_faded:
            message = "The model is being learnt again."
            self._emit(ResolvedEvent(signal_time=now, message=message, cause=FADED))
        self._fading = Fading()

    def _add(self, evidence: float, now: float) -> None:
        fading = self._fading
        had_faded = fading.has_faded
        fading.add(self._share * evidence, self._hop)
        if fading.has_faded and not had_faded:
            message = HAS_FADED.format(seconds=fading.seconds)
            self._emit(WarningEvent(signal_time=now, message=message, cause=FADED))
        elif had_faded and not fading.has_faded:
            self._emit(ResolvedEvent(signal_time=now, message=IS_BACK, cause=FADED))


def _log_odds_against(none: float) -> float:
    return math.log((1 - none + NEARLY_ZERO) / (none + NEARLY_ZERO))
