"""The latest samples of a signal, which can be read between samples."""

import math

import numpy as np

from rtdecode.dsp.jit import compiled
from rtdecode.models.base import INTERPOLATION_AHEAD
from rtdecode.support.arrays import Array

SNAP = 1e-4  # of a sample; a position so near to one is taken to be on it


class History:
    """A ring of the last `capacity` samples × `width`, each with its weight.

    Attributes
    ----------
    n : int
        How many samples were ever appended. Positions count from the first of those.
    """

    def __init__(self, capacity: int, width: int) -> None:
        self._ring = np.zeros((capacity, width + 1), np.float32)  # the weight comes last
        self.n = 0

    def append(self, samples: Array, weights: Array) -> None:
        _append(self._ring, self.n, samples, weights)
        self.n += len(samples)

    def read(self, position: float, spacing: float, n_samples: int) -> tuple[Array, Array]:
        """Return samples and weights at position + spacing × i; 0 for any that are not held."""
        samples = np.empty((n_samples, self._ring.shape[1] - 1), np.float32)
        weights = np.empty(n_samples, np.float32)
        _read(self._ring, self.n, position, spacing, samples, weights)
        return samples, weights


def needed_for(position: float) -> int:
    """Return how many samples must exist before `position` can be read."""
    below = math.floor(position + SNAP)
    return below + 1 if position - below < SNAP else below + 1 + INTERPOLATION_AHEAD


@compiled
def _append(ring: Array, count: int, samples: Array, weights: Array) -> None:
    for t in range(len(samples)):
        row = ring[(count + t) % len(ring)]
        for k in range(samples.shape[1]):
            row[k] = samples[t, k] if weights[t] > 0 else 0.0
        row[-1] = weights[t]


@compiled
def _read(
    ring: Array, count: int, position: float, spacing: float, samples: Array, weights: Array
) -> None:
    capacity = len(ring)
    oldest = max(count - capacity, 0)
    for t in range(len(samples)):
        at = position + spacing * t
        below = math.floor(at + SNAP)
        f = at - below
        is_between = f >= SNAP
        first = below - 1 if is_between else below
        last = below + 2 if is_between else below
        if first < oldest or last >= count:
            samples[t] = 0
            weights[t] = 0
        elif not is_between:
            row = ring[below % capacity]
            for k in range(samples.shape[1]):
                samples[t, k] = row[k]
            weights[t] = row[-1]
        else:
            # Lagrange's cubic through a, b, c and d, which stand at −1, 0, 1 and 2, read at f.
            a = ring[(below - 1) % capacity]
            b = ring[below % capacity]
            c = ring[(below + 1) % capacity]
            d = ring[(below + 2) % capacity]
            outer_factor = f * (f - 1) / 6
            inner_factor = (f + 1) * (f - 2) / 2
            for k in range(samples.shape[1]):
                outer = d[k] * (f + 1) - a[k] * (f - 2)
                inner = b[k] * (f - 1) - c[k] * f
                samples[t, k] = outer_factor * outer + inner_factor * inner
            weights[t] = b[-1] * (1 - f) + c[-1] * f if min(b[-1], c[-1]) > 0 else 0.0
