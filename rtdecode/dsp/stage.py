"""What all causal stages have in common.

A stage is frozen settings, which is what a model file stores. `start` gives it state. Samples
travel with one weight each, which a stage lowers in place where it has cause to trust them less:
1 is a clean sample and 0 is no evidence at all.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

PIECE = 1 << 20  # values of a whole signal that go through the stages at a time


class Running(Protocol):
    """A stage with state."""

    def process(self, samples: Array, weights: Array) -> Array:
        """Turn samples × inputs into samples × outputs. `weights` has one value a sample."""


class Stage(Protocol):
    """The settings of a causal operation at the model's rate."""

    def width(self, n_inputs: int) -> int:
        """Return the number of outputs.

        It must also check the settings and their shapes, since compiled loops check no bounds.
        """

    def start(self, n_inputs: int) -> Running:
        """Return fresh state."""


def require(condition: object, problem: str) -> None:
    """Raise unless `condition` holds of a model's part."""
    if not condition:
        raise InputError(problem)


def chain_width(stages: Sequence[Stage], n_inputs: int) -> int:
    """Return the number of outputs of `stages` in a row."""
    for stage in stages:
        n_inputs = stage.width(n_inputs)
    return n_inputs


class Chain:
    """Stages in a row, with their state."""

    def __init__(self, stages: Sequence[Stage], n_inputs: int) -> None:
        self.running: list[Running] = []
        for stage in stages:
            n_outputs = stage.width(n_inputs)
            self.running.append(stage.start(n_inputs))
            n_inputs = n_outputs
        self.n_outputs = n_inputs

    def process(self, samples: Array, weights: Array) -> Array:
        for running in self.running:
            samples = running.process(samples, weights)
        return samples


def run_stages(stages: Sequence[Stage], samples: Array, weights: Array | None = None) -> Array:
    """Pass a whole signal through `stages` from fresh state.

    Parameters
    ----------
    stages : sequence of Stage
    samples : array, shape (samples, inputs)
    weights : array of float32, shape (samples,), optional
        Each sample's weight, which the stages lower in place.

    Returns
    -------
    array, shape (samples, outputs)
    """
    if weights is None:
        weights = np.ones(len(samples), np.float32)
    chain = Chain(stages, samples.shape[1])
    n_pieces = 1 + samples.size // PIECE
    if n_pieces == 1:
        return chain.process(np.ascontiguousarray(samples), weights)
    pieces = zip(np.array_split(samples, n_pieces), np.array_split(weights, n_pieces), strict=True)
    return np.concatenate([chain.process(np.ascontiguousarray(x), w) for x, w in pieces])
