"""From a hop's variates to the scores of a window, and to the evidence since the onset."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from rtdecode.decoding.history import History
from rtdecode.decoding.trials.onset import Presentation
from rtdecode.decoding.trials.window import SlidingWindow
from rtdecode.models.model import Model
from rtdecode.support.arrays import Array


@dataclass(slots=True, eq=False)
class Hop:
    """The samples from the end of one window to the end of the next.

    Attributes
    ----------
    trial : Presentation
    start : int
        The samples of the speech since the onset.
    on_time, position : float
        Where the response to its first sample lies among the brain variates, in samples: if the
        sound is on time, and with the delay that the scorer believes in.
    clock_ratio : float
        Those samples for each of the speech's.
    ends_at : float
        In seconds of the signal.
    u, w, v : array
        The brain's variates, their weights and the candidates' variates, as the rules take them.
    """

    trial: Presentation
    start: int
    on_time: float
    position: float
    clock_ratio: float
    ends_at: float
    u: Array
    w: Array
    v: Array


# A window's scores, the slope and offset that turn them into evidence, and the window's coverage.
Scores = tuple[Array, float, float, float]


class DelayNews(NamedTuple):
    delay: float  # seconds
    probability: float


class Scorer(ABC):
    """Score one trial after another, in windows of `window` seconds that are `hop` seconds apart.

    Attributes
    ----------
    window : SlidingWindow
        Of the present trial.
    delay : float
        The samples by which the sound is thought to be later than its onset says.
    """

    delay = 0.0

    def __init__(self, model: Model, n_candidates: int, window: float, hop: float) -> None:
        self._model = model
        self._lengths = window, hop
        self.window = SlidingWindow(model.rule, n_candidates, model.rate, window, hop)

    @abstractmethod
    def begin_signal(self, variates: History) -> None:
        """Read these brain variates from now on, and forget what was known of the sound's delay."""

    def swap(self, model: Model) -> None:
        """Go on with another model, whose rule is of the same kind and keeps the same sums."""
        self._model = model
        self.window.rule = model.rule

    def begin_trial(self, n_candidates: int, heard: int | None, is_pooled: bool) -> None:
        """Begin at an onset. If the trial `is_pooled`, the evidence before it goes on counting."""
        if n_candidates != self.window.n_candidates:
            model = self._model
            self.window = SlidingWindow(model.rule, n_candidates, model.rate, *self._lengths)
        self.window.restart(keep_total=is_pooled)

    @abstractmethod
    def step(self, hop: Hop) -> Scores:
        """Take the next hop, and score the window that ends with it."""

    @abstractmethod
    def evidence_of_hop(self, hop: Hop) -> Array:
        """Return each candidate's evidence in the hop that was last taken."""

    @abstractmethod
    def evidence_since_onset(self) -> Array:
        """Return each candidate's evidence so far, with every sample counted once."""

    def n_ahead(self, clock_ratio: float) -> float:
        """Return the samples by which the next step reads the brain variates beyond its hop."""
        return 0.0

    def news(self) -> DelayNews | None:
        """Return the sound's delay, if it has just become sure or has changed."""
        return None


class OnsetScorer(Scorer):
    """Trust that the sound comes when its onset says, and score by the model's own rule."""

    def begin_signal(self, variates: History) -> None:
        """Do nothing, as each hop brings all that is needed."""

    def step(self, hop: Hop) -> Scores:
        model = self._model
        scores, count, length = self.window.step(hop.u, hop.w, hop.v)
        slope_of_totals, offset = model.calibration.line(count, model.rate)
        slope = model.rule.totals(slope_of_totals, count)
        return scores, slope, offset, count / length

    def evidence_of_hop(self, hop: Hop) -> Array:
        return self._model.linear_evidence.of(hop.u, hop.w, hop.v)

    def evidence_since_onset(self) -> Array:
        scores, count = self.window.score_all()
        return self._model.evidence(scores, count)
