"""Opening and running an ONNX graph. It is data alone: it can name no file and no custom code."""

import os
import re
import textwrap
import threading
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

PATIENCE = 10.0  # seconds for one run, after which it is broken off
LONGEST_REASON = 500  # characters of onnxruntime's that an error repeats
# Such as "/src/model.cc:245 void Load(const Graph&)", with which its messages may begin.
_PLACE_IN_SOURCE = re.compile(r"^\S+\.(?:h|cc):\d+ [^(]*\([^)]*\)( const)?")
ONLY_FATAL = 4  # onnxruntime's level of logging; its errors are raised all the same
INPUT_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64}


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
    """A graph with one input and one output.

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
        if len(inputs) != 1 or n_outputs != 1 or inputs[0].type not in INPUT_TYPES:
            raise InputError(
                f"The network has {len(inputs)} inputs and {n_outputs} outputs. It needs one of "
                "each, in floating point: a window of the signal, and the speech's features."
            )
        self._name = inputs[0].name
        self._dtype = INPUT_TYPES[inputs[0].type]
        self.shape = [n if isinstance(n, int) else None for n in inputs[0].shape]

    def run(self, batch: Array, is_trusted: bool = False) -> Array:
        """Return the output for a batch of inputs. Until it `is_trusted`, it has a time limit."""
        size = self.shape[0]
        if size and len(batch) != size:  # as an exporter fixes it, unless it is told not to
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
            return np.asarray(self._session.run(None, given, options)[0], np.float32)
        except Exception as error:
            why = f"it took over {PATIENCE:g} s" if options.terminate else _reason(error)
            raise InputError(f"The network fails on an input of {batch.shape}: {why}") from error
        finally:
            timer.cancel()


@lru_cache(maxsize=2)
def opened(graph: bytes) -> Graph:
    return Graph(graph)


def _reason(error: Exception) -> str:
    """Return onnxruntime's message, without the place in its source that it may begin with."""
    message = str(error).rpartition(" : ")[2].strip()
    return textwrap.shorten(_PLACE_IN_SOURCE.sub("", message), LONGEST_REASON)
