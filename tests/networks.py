"""Tiny ONNX networks for the toy listener, built by hand."""

import numpy as np
import onnx
from numpy.lib.stride_tricks import sliding_window_view
from onnx import TensorProto, helper, numpy_helper
from scipy import signal

from rtdecode.dsp.resample import resample

RATE = 64.0
CONTEXT = 16  # samples
SOS = signal.butter(1, [1, 20], "bandpass", fs=RATE, output="sos")


def save_graph(path, nodes, input_shape, output_shape=None, **weights):
    """Write a graph from "x" to "y", whose nodes are (operator, inputs, output, attributes)."""
    graph = helper.make_graph(
        [helper.make_node(op, ins, [out], **attributes) for op, ins, out, attributes in nodes],
        "toy",
        [helper.make_tensor_value_info("x", TensorProto.FLOAT, input_shape)],
        [helper.make_tensor_value_info("y", TensorProto.FLOAT, output_shape)],
        [numpy_helper.from_array(_typed(value), name) for name, value in weights.items()],
    )
    onnx.save(
        helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=9), path
    )
    return path


def _typed(value):
    value = np.asarray(value)
    return value.astype(np.float32) if value.dtype.kind == "f" else value


def filtered(brain, sfreq):
    """Return a signal at the networks' rate, through their filter."""
    brain = np.nan_to_num(resample(brain, sfreq, RATE))
    return signal.sosfilt(SOS, brain - brain[0], axis=0)


def ridge_weights(trials):
    """Return the scale, and samples × channels that give the envelope at a window's start."""
    brains = [filtered(trial.brain, trial.sfreq) for trial in trials]
    deviations = np.concatenate(brains).std(axis=0)
    scale = np.divide(1, deviations, np.zeros_like(deviations), where=deviations > 0)
    x = []
    y = []
    for brain, trial in zip(brains, trials, strict=True):
        windows = sliding_window_view(brain * scale, CONTEXT, axis=0).swapaxes(1, 2)
        x.append(windows.reshape(len(windows), -1))
        y.append(filtered(np.sqrt(trial.speech)[:, None], trial.sfreq)[: len(windows), 0])
    x, y = np.concatenate(x), np.concatenate(y)
    weights = np.linalg.solve(x.T @ x + 0.01 * len(x) * np.eye(x.shape[1]), x.T @ y)
    return scale, weights.reshape(CONTEXT, -1)


def window_network(path, weights, batch="n"):
    """Write tanh(Σ weights · window) for windows × samples × channels."""
    nodes = [("Flatten", ["x"], "f", {}), ("MatMul", ["f", "w"], "m", {}), ("Tanh", ["m"], "y", {})]
    return save_graph(path, nodes, [batch, *weights.shape], w=weights.reshape(-1, 1))


def sequence_network(path, weights, pads=(0, CONTEXT - 1), length="t", before=()):
    """Write the same as a convolution over windows × channels × samples."""
    source = "z" if before else "x"
    nodes = [*before, ("Conv", [source, "w"], "m", {"pads": list(pads)}), ("Tanh", ["m"], "y", {})]
    return save_graph(path, nodes, ["n", weights.shape[1], length], w=weights.T[None])


def options(scale):
    return {"sfreq": RATE, "sos": SOS, "scale": scale, "features": "compressed", "speech_sos": SOS}
