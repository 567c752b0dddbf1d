"""Where a trial's speech variates come from: the interface of known speech and live talkers."""

import copy
import math
from abc import ABC, abstractmethod

import numpy as np

from rtdecode.models.model import Model
from rtdecode.models.trial import AFTERMATH
from rtdecode.speech.scene import Menu
from rtdecode.support.arrays import Array


class SpeechSource(ABC):
    """The source of the candidates' speech variates in a trial."""

    names: tuple[str, ...]
    duration: float  # seconds that a trial lasts
    at_once = False  # whether the candidates are talkers, who are all heard
    is_live = False  # whether they are microphones
    n_late = 0.0  # samples by which the speech is known only after it was heard

    @abstractmethod
    def rows(self, start: int, stop: int, position: float, clock_ratio: float) -> Array:
        """Return samples × variates × candidates, for a trial's samples `start` to `stop`.

        They are heard at `position` + `clock_ratio` × i, in the signal's samples at the model's
        rate.
        """

    def hypotheses(self, start: int, stop: int, position: float, clock_ratio: float) -> Array:
        """Return the same samples of `models.talkers.hypotheses_of`, for speech `at_once`."""
        raise NotImplementedError

    def for_trial(self, menu: Menu | None) -> "SpeechSource":
        """Return the candidates of one trial: those of its `menu` or, with none, the usual ones."""
        return self

    def for_model(self, model: Model) -> "SpeechSource":
        """Return the same speech under another model. This may be called on any thread."""
        raise NotImplementedError

    def prepare(self, menu: Menu) -> None:  # noqa: B027 (most need no preparing)
        """Do the work of `for_trial` beforehand. This may be called on any thread."""

    def are_silent(self) -> Array | None:
        """Return whether each live talker's microphone is silent now; None for known speech."""
        return None

    def stopped_after(self, seconds: float) -> "SpeechSource":
        """Return a trial's speech if its sound stops then. It lasts until the response is over."""
        stopped = copy.copy(self)
        stopped.duration = min(self.duration, seconds + AFTERMATH)
        return stopped

    def sounds(
        self, start: int, stop: int, position: float, clock_ratio: float
    ) -> tuple[Array, ...]:
        """Return each candidate's features, from sample `start` to about `stop`."""
        raise NotImplementedError


class NoCandidates(SpeechSource):
    """One endless silence, for a run in which only the brain's variates are wanted."""

    names = ("",)
    duration = math.inf

    def __init__(self, model: Model) -> None:
        self._n_variates = model.n_variates

    def rows(self, start: int, stop: int, position: float, clock_ratio: float) -> Array:
        return np.zeros((stop - start, self._n_variates, 1), np.float32)

    def sounds(
        self, start: int, stop: int, position: float, clock_ratio: float
    ) -> tuple[Array, ...]:
        return (np.zeros((stop - start, 1), np.float32),)
