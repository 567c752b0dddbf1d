"""A decision: how well each candidate fits one decision window."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

MAX_LISTED = 20  # candidates in a decision's line of the log


@dataclass(slots=True, eq=False)
class Decision:
    """How well each candidate fits one decision window. Arrays are in the order of `names`.

    Attributes
    ----------
    time : float
        The window's end, in seconds since the trial's onset.
    best : str
        The candidate with the highest score or, in a trial with priors, the likeliest.
    scores : array, shape (n_candidates,)
        Higher is better. Their scale depends on the method.
    probabilities : array, shape (n_candidates,)
        Of each candidate, given that one of them is heard. They include any priors.
    none : float
        The probability that none of them is, from even odds beforehand. Among talkers, it is that
        all are heard and ignored.
    names : tuple of str
        The candidates of this trial.
    trial : int
        The trial's number, from 1.
    signal_time : float
        The window's end, in seconds since the first sample.
    coverage : float
        The share of the window that gave evidence. Gaps and artefacts lower it.
    evidence : array, shape (n_candidates,), or None
        The log-likelihood ratios since the onset, if an error rate is set for dynamic stopping.
    attention : array, shape (n_candidates,), or None
        The probability of being the attended talker, if attention is followed. That of `nobody`
        is shared equally among the talkers.
    tracking : float or None
        A smooth index of neural tracking (how well the brain follows the speech), if that is
        measured: about 1 as in training, and 0 for not at all. Among talkers, 0 is as when
        they are ignored.
    nobody : float or None
        The probability that none of the talkers is attended, if attention is followed.
    """

    event: ClassVar[str] = "decision"

    time: float
    best: str
    scores: NDArray[np.float64]
    probabilities: NDArray[np.float64]
    none: float
    names: tuple[str, ...]
    trial: int
    signal_time: float
    coverage: float
    evidence: NDArray[np.float64] | None = None
    attention: NDArray[np.float64] | None = None
    tracking: float | None = None
    nobody: float | None = None

    def leaders(self, most: int = MAX_LISTED) -> list[int]:
        """Rank the candidates by their scores.

        Parameters
        ----------
        most : int
            How many to return.

        Returns
        -------
        list of int
            Indices into `names`, the best first.
        """
        return np.argsort(-self.scores, kind="stable")[:most].tolist()

    def to_dict(self) -> dict[str, Any]:
        """Return the decision as it is written to JSON Lines.

        Returns
        -------
        dict
            Each array is {name: value} for the 20 highest candidates.
        """
        leaders = self.leaders()
        names = [self.names[index] for index in leaders]
        by_name = {}
        nobody = {} if self.nobody is None else {"nobody": self.nobody}
        tracking = {} if self.tracking is None else {"tracking": round(self.tracking, 4)}
        for key in ("scores", "probabilities", "evidence", "attention"):
            values = getattr(self, key)
            if values is not None:
                by_name[key] = dict(zip(names, values[leaders].tolist(), strict=True))
        return {
            "event": self.event,
            "time": self.time,
            "best": self.best,
            **by_name,
            "none": self.none,
            **nobody,
            **tracking,
            "trial": self.trial,
            "signal_time": round(self.signal_time, 6),
            "coverage": round(self.coverage, 4),
        }

    def __repr__(self) -> str:
        p = self.probabilities.max()
        return f"<Decision at {self.time:g} s of trial {self.trial}: {self.best!r}, p={p:.2f}>"
