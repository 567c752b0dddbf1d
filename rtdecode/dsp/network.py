"""A user's neural network as a stage of the brain filter."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtdecode.dsp.onnx_graph import opened
from rtdecode.dsp.stage import require
from rtdecode.support import limits
from rtdecode.support.arrays import Array

LONGEST_CONTEXT = 10_000  # samples
VALUES_AT_ONCE = 1 << 20  # of the windows in one batch


@dataclass(frozen=True, eq=False)
class Network:
    """y[t] is the network's output for the `context` samples that end with x[t].

    It sees nothing else, and so is causal and blind to chunks whatever it holds. Zeros come before
    the first sample. An output whose window has a sample without weight gets none itself.

    Attributes
    ----------
    graph : bytes
        An ONNX file.
    context, n_channels, n_outputs : int
    channels_first : bool
        Whether its input is windows × channels × samples, and not windows × samples × channels.
    time_axis : int or None
        Of its output, if that is a sequence.
    n_from_end : int
        Which of that sequence is taken; 0 for the last.
    is_in_step : bool
        Whether the sequence has an output for each sample of the window.
    """

    graph: bytes
    context: int
    n_channels: int
    n_outputs: int
    channels_first: bool
    time_axis: int | None = None
    n_from_end: int = 0
    is_in_step: bool = False

    def width(self, n_inputs: int) -> int:
        require(n_inputs == self.n_channels, f"a network is given {n_inputs} channels")
        require(
            0 <= self.n_from_end < self.context <= LONGEST_CONTEXT,
            "a network's context is out of range",
        )
        require(0 < self.n_outputs <= limits.FEATURES, "a network has too many outputs")
        require(self.time_axis in (None, 1, 2), "a network's output has no such axis")
        return self.n_outputs

    def start(self, n_inputs: int) -> "RunningNetwork":
        return RunningNetwork(self)

    def sequences(self, windows: Array, is_trusted: bool = False) -> Array:
        """Return windows × samples × outputs, for windows × samples × channels."""
        batch = windows.swapaxes(1, 2) if self.channels_first else windows
        output = opened(self.graph).run(batch, is_trusted)
        has_form = output.shape[:1] == (len(windows),) and output.ndim > (self.time_axis or 0)
        require(has_form, f"The network gives an output of {output.shape} for {batch.shape}.")
        output = output[:, None] if self.time_axis is None else output.swapaxes(1, self.time_axis)
        return output.reshape(*output.shape[:2], -1)

    def outputs(self, windows: Array, is_trusted: bool = False) -> Array:
        """Return windows × outputs."""
        sequences = self.sequences(windows, is_trusted)
        has_form = sequences.shape[1] > self.n_from_end and sequences.shape[2] == self.n_outputs
        require(has_form, f"The network gives {sequences.shape[2]} outputs, not {self.n_outputs}.")
        return sequences[:, -1 - self.n_from_end]


class RunningNetwork:
    def __init__(self, settings: Network) -> None:
        self._settings = settings
        self._past = np.zeros((settings.context - 1, settings.n_channels), np.float32)
        self._past_is_missing = np.zeros(settings.context - 1, bool)
        # What is wrong with it shows now, and not in the middle of a run.
        settings.outputs(np.zeros((1, settings.context, settings.n_channels), np.float32))

    def process(self, samples: Array, weights: Array) -> Array:
        settings = self._settings
        out = np.zeros((len(samples), settings.n_outputs), np.float32)
        if not len(samples):
            return out
        is_missing = (weights == 0) | ~np.isfinite(samples).all(axis=1)
        signal = np.concatenate(
            [self._past, np.where(is_missing[:, None], 0, samples)], dtype=np.float32
        )
        is_missing = np.concatenate([self._past_is_missing, is_missing])
        self._past = signal[len(samples) :]
        self._past_is_missing = is_missing[len(samples) :]

        windows = sliding_window_view(signal, settings.context, axis=0).swapaxes(1, 2)
        n_at_once = max(VALUES_AT_ONCE // windows[0].size, 1)
        for start in range(0, len(windows), n_at_once):
            batch = slice(start, start + n_at_once)
            out[batch] = settings.outputs(windows[batch], is_trusted=True)
        is_spoiled = sliding_window_view(is_missing, settings.context).any(axis=1)
        is_spoiled |= ~np.isfinite(out).all(axis=1)
        weights[is_spoiled] = 0
        out[is_spoiled] = 0
        return out
