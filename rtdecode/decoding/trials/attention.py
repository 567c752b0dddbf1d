"""Following the attended talker with a hidden Markov model.

The listener leaves a talker at the rate 1 / dwell, for any of the n − 1 others. Over Δt, the
probabilities p so decay towards being equal, and are then multiplied by the likelihoods:

    stay = exp(−Δt / dwell × n / (n − 1))
    p ← (stay × p + (1 − stay) / n) × exp(evidence), normalised
"""

import math

import numpy as np

from rtdecode.support.arrays import Array

SURE = 0.9  # the probability at which a switch is announced
SETTLING = 2.0  # seconds after the onset before the first one, while the speech filter rings


class Attention:
    """The forward filter of one trial, or of live talkers across their cues.

    Attributes
    ----------
    probabilities : array, shape (n_talkers,)
    attended : int or None
        The talker who was last sure.
    """

    def __init__(self, n_talkers: int, dwell: float, rate: float) -> None:
        self._leaving_per_sample = 1 / (dwell * rate)
        self._n_unsettled = SETTLING * rate
        self.probabilities = np.full(n_talkers, 1 / n_talkers)
        self.attended: int | None = None

    def update(self, evidence: Array, n_samples: int) -> None:
        """Take the evidence of new samples, each only once."""
        n = len(evidence)
        stay = math.exp(-self._leaving_per_sample * n_samples * n / (n - 1))
        predicted = stay * self.probabilities + (1 - stay) / n
        unnormalised = predicted * np.exp(evidence - evidence.max())
        self.probabilities = unnormalised / unnormalised.sum()

        self._n_unsettled -= n_samples
        best = int(self.probabilities.argmax())
        if self._n_unsettled <= 0 and self.probabilities[best] >= SURE:
            self.attended = best
