"""Knowing speech by its content, and adding what a model remembers of the response to it."""

from collections.abc import Sequence

import numpy as np

from rtdecode.models.record import Memory
from rtdecode.models.training.repeats import QUIET, KnownSpeech
from rtdecode.support.arrays import Array


class Recall:
    """A model's memories, ready for one speech after another to be sought in them."""

    def __init__(self, memories: Sequence[Memory], rate: float) -> None:
        self._memories = [(memory, KnownSpeech(memory.envelope, rate)) for memory in memories]

    def additions(self, envelope: Array, n_rows: int) -> Array:
        """Return `n_rows` × variates to add to the variates of some speech; 0 where it is new.

        The rows may go on beyond the `envelope`, for the response to its last sound.
        """
        first, _ = self._memories[0]
        additions = np.zeros((n_rows, first.additions.shape[1]), np.float32)
        for memory, known in self._memories:
            index = _places_in(memory, known, envelope, n_rows)
            is_known = index < len(memory.envelope)
            additions[is_known] += memory.additions[index[is_known]]
        return additions

    def added_to(self, of_sound: Array, envelope: Array) -> Array:
        """Return the variates of some speech's sound, plus whatever is remembered of it."""
        if not (self._memories and envelope.any()):
            return of_sound
        return of_sound + self.additions(envelope, len(of_sound))


def fair_gains(enlargements: Array) -> Array:
    """Return the factors for rival candidates' variates that leave memory no edge by chance.

    A memory enlarges a candidate's energy Σ|v|², and with it the spread of its score and its
    penalty when it is not heard. With these factors every rival's energy is the same multiple of
    what its sound predicts. If all are remembered alike, or none is, they are 1.
    """
    return np.sqrt(enlargements.mean() / enlargements)


def _places_in(memory: Memory, known: KnownSpeech, envelope: Array, n_rows: int) -> Array:
    """Return where each row stands in the memory, or a place beyond its end."""
    (index,) = known.indices_of([envelope])
    # What follows the speech is known for as long as the remembered one was followed by silence.
    following = index[-1] + 1 + np.arange(n_rows - len(envelope))
    is_silent = memory.envelope.take(following, mode="clip") < QUIET
    following[~np.logical_and.accumulate(is_silent)] = len(memory.envelope)
    return np.concatenate([index, following])
