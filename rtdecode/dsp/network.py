"""A user's neural network as a stage of the brain filter.

Its ONNX graph is data alone: it can name no file and no library.
"""

import os
import re
import textwrap
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtdecode.dsp.stage import require
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

PATIENCE = 10.0  # seconds for one run, after which it is broken off
LONGEST_REASON = 500  # characters of onnxruntime's that an error repeats
# Its messages may hold "/src/model.cc:245 void Load(const Graph&)" or, on Windows,
# "model.cc:245 onnxruntime::Load".
_PLACE_IN_SOURCE = re.compile(r"\S+\.(?:h|cc):\d+ (\S+::[\w:]+(?= [A-Z])|[^(]*\([^)]*\)( const)?)")
ONLY_FATAL = 4  # onnxruntime's level of logging; its errors are raised all the same
INPUT_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64}

LONGEST_CONTEXT = 10_000  # samples
VALUES_AT_ONCE = 1 << 20  # of the windows in one batch


def libraries() -> tuple[Any, Any]:
    """Import onnx and onnxruntime, with the telemetry of onnxruntime turned off."""
    # By default it reports to Microsoft, and it reads this variable only while it is imported.
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    try:
        import onnx
        import onnxruntime
    except ImportError as error:
        raise InputError(
            'A network needs onnxruntime. In a clone: pip install ".[onnx]"'
        ) from error
    return onnx, onnxruntime


def parse(graph: bytes) -> Any:
    """Return a graph's protobuf message."""
    onnx, _ = libraries()
    if len(graph) > limits.NETWORK_BYTES:
        raise InputError(f"The network is over the limit of {limits.NETWORK_BYTES >> 20} MiB.")
    try:
        return onnx.load_from_string(graph)
    except Exception as error:  # protobuf's own
        raise InputError("The network is damaged, or is no ONNX file.") from error


def external_tensors(message: Any) -> Iterator[Any]:
    """Yield the tensors, at any depth, whose values are in another file."""
    onnx, _ = libraries()
    waiting = [message]
    while waiting:
        node = waiting.pop()
        if isinstance(node, onnx.TensorProto):
            if node.data_location == onnx.TensorProto.EXTERNAL:
                yield node
            continue
        for field, value in node.ListFields():
            if field.message_type is not None:
                waiting += [value] if hasattr(value, "ListFields") else value


class Graph:
    """An ONNX graph with one input and one output, loaded into onnxruntime.

    Attributes
    ----------
    shape : list of int or None
        Of its input; None where any length will do.
    """

    def __init__(self, graph: bytes) -> None:
        _, self._runtime = libraries()
        if any(external_tensors(parse(graph))):
            raise InputError("The network refers to another file, which is never opened.")
        options = self._runtime.SessionOptions()
        options.intra_op_num_threads = 1  # as the rest of a run, and so that every run is alike
        options.log_severity_level = ONLY_FATAL
        try:
            self._session = self._runtime.InferenceSession(graph, options, ["CPUExecutionProvider"])
        except Exception as error:  # onnxruntime's own have no common base
            raise InputError(f"onnxruntime cannot load the network: {_reason(error)}") from error
        inputs = self._session.get_inputs()
        n_outputs = len(self._session.get_outputs())
        if len(inputs) != 1 or n_outputs != 1:
            raise InputError(
                f"The network has {len(inputs)} inputs and {n_outputs} outputs. It needs one of "
                "each: a window of the signal, and the speech's features."
            )
        if inputs[0].type not in INPUT_TYPES:
            raise InputError(
                f"The network's input is a {inputs[0].type}, and must be float32 or float64. In "
                "PyTorch, call float() on it before you export it."
            )
        self._name = inputs[0].name
        self._dtype = INPUT_TYPES[inputs[0].type]
        self.shape = [n if isinstance(n, int) else None for n in inputs[0].shape]

    def run(self, batch: Array, is_trusted: bool = False) -> Array:
        """Return the output for a batch of inputs. Until it `is_trusted`, it has a time limit."""
        size = self.shape[0]
        if size and len(batch) != size:  # as an exporter fixes it, unless it is asked not to
            filled = np.resize(batch, (len(batch) + -len(batch) % size, *batch.shape[1:]))
            parts = [self.run(part, is_trusted) for part in np.split(filled, len(filled) // size)]
            return np.concatenate(parts)[: len(batch)]
        options = self._runtime.RunOptions()
        options.log_severity_level = ONLY_FATAL
        timer = threading.Timer(PATIENCE, setattr, (options, "terminate", True))
        if not is_trusted:
            timer.start()
        try:
            given = {self._name: np.ascontiguousarray(batch, self._dtype)}
            output = np.array(self._session.run(None, given, options)[0], np.float32, ndmin=1)
        except Exception as error:
            why = f"it took over {PATIENCE:g} s" if options.terminate else _reason(error)
            raise InputError(f"The network fails on an input of {batch.shape}: {why}") from error
        finally:
            timer.cancel()
        is_squeezed = len(batch) == 1 and output.shape[:1] != (1,)  # it has lost the batch's axis
        return output[None] if is_squeezed else output


@lru_cache(maxsize=2)
def opened(graph: bytes) -> Graph:
    """Return the loaded `Graph` of an ONNX file's bytes. The last two are cached."""
    return Graph(graph)


def _reason(error: Exception) -> str:
    """Return onnxruntime's message, without the place in its source that it may name."""
    message = str(error).rpartition(" : ")[2].strip()
    return textwrap.shorten(_PLACE_IN_SOURCE.sub("", message), LONGEST_REASON)


@dataclass(frozen=True, eq=False)
class Network:
    """A neural network as a stage: y[t] is its output for the `context` samples up to x[t].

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
    """A `Network` with state: the last `context` − 1 samples, and which of them are missing."""

    def __init__(self, settings: Network) -> None:
        self._settings = settings
        self._past = np.zeros((settings.context - 1, settings.n_channels), np.float32)
        self._past_is_missing = np.zeros(settings.context - 1, bool)
        # Run it once, so that any fault shows now and not in the middle of a run.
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
