"""Probing an ONNX network to run it live: its axis order, its receptive field and its speed.

A network gives one output for a window, or a sequence as long as its input. A sequence's receptive
field (`Reach`) is found by changing one sample in the middle of some real signal, and seeing which
outputs change.
"""

import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtdecode.dsp.network import (
    LONGEST_CONTEXT,
    Network,
    external_tensors,
    libraries,
    opened,
    parse,
)
from rtdecode.io.importing.stages import BAD_CHANNELS
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.notices import warn

LONGEST_LOOK_AHEAD = 2.0  # seconds
PROBED = 10.0  # seconds on each side of the changed sample, where any length will do
LARGEST_BATCH = 1024  # windows, where a network fixes their number
N_PROBES = 3
KICK = 10.0  # standard deviations by which that sample is changed
UNCHANGED = 1e-4  # of the output's standard deviation
HARMLESS = 0.01  # of that deviation: the error that too short a context may cause
HOP = 0.25  # seconds of signal in each step (hop) of the speed test
# Seconds of computing for a second of signal.
SLOW = 0.5
TOO_SLOW = 2.0


class Reach(NamedTuple):
    """A receptive field: how many samples before and after its own an output depends on.

    None means that it extends at least as far as was probed.
    """

    back: int | None
    ahead: int | None


def read_network(path: Path) -> bytes:
    """Return an ONNX file, with any weights that its exporter has put in a file beside it."""
    onnx, _ = libraries()
    try:
        n_bytes = path.stat().st_size
        graph = path.read_bytes() if n_bytes <= limits.NETWORK_BYTES else b""
    except OSError as error:
        raise InputError(f'Cannot read the network "{path}": {error.strerror}.') from error
    try:
        message = parse(graph)
        places = [
            {entry.key: entry.value for entry in tensor.external_data}
            for tensor in external_tensors(message)
        ]
        n_bytes += sum(
            int(place.get("length") or (path.parent / place["location"]).stat().st_size)
            for place in places
        )
        if n_bytes > limits.NETWORK_BYTES:
            raise InputError(f"The network is over the limit of {limits.NETWORK_BYTES >> 20} MiB.")
        if places:
            onnx.load_external_data_for_model(message, str(path.parent))  # only from that folder
            graph = message.SerializeToString()
        opened(graph)
    except InputError as error:
        raise InputError(f'"{path}": {error}') from error
    except (OSError, ValueError, KeyError, onnx.checker.ValidationError) as error:
        raise InputError(f'The weights beside "{path}" cannot be read: {error}') from error
    return graph


def as_stage(
    graph: bytes,
    signal: Array,
    rate: float,
    context: int | None,
    look_ahead: int | None,
    channels_first: bool | None,
) -> Network:
    """Return a network as a stage, once it has passed the checks.

    Parameters
    ----------
    graph : bytes
    signal : array, shape (n_samples, n_channels)
        Some of its input, with nothing missing.
    rate : float
    context, look_ahead : int or None
        In samples, as the user has stated them.
    channels_first : bool or None
    """
    channels_first, own_length = _axis_order(opened(graph).shape, signal.shape[1], channels_first)
    if own_length is not None and context not in (None, own_length):
        raise InputError(
            f"The network takes windows of {own_length} samples, but the context is {context} at "
            f"{rate:g} Hz. Is that its rate? Else give it as sfreq."
        )
    length = own_length or max(2 * round(PROBED * rate), 2 * (context or 0))
    if max(own_length or 0, context or 0) > LONGEST_CONTEXT:
        raise InputError(f"A network's context is {LONGEST_CONTEXT:,} samples at most.")
    probes = _windows(signal, length, N_PROBES)
    network = Network(graph, length, signal.shape[1], 1, channels_first)
    network = _with_outputs(_without_last_squeeze(network, probes), probes)
    sequences = network.sequences(probes)

    if sequences.shape[1] == length > 1:
        network = _of_a_sequence(
            network, probes, sequences, rate, own_length or context, look_ahead
        )
    elif own_length is None:
        network = replace(network, context=context or _needed_context(network, probes, sequences))
    _check_repeatable(network, _windows(signal, network.context, N_PROBES))
    _check_speed(network, _windows(signal, network.context, max(round(HOP * rate), 1)), rate)
    return network


def _axis_order(
    shape: list[int | None], n_channels: int, channels_first: bool | None
) -> tuple[bool, int | None]:
    """Return whether the channels come before the samples, and the samples if they are fixed."""
    wanted = f"windows × samples × {n_channels} channels, or with those two the other way round"
    if len(shape) != 3 or n_channels not in shape[1:] or (shape[0] or 0) > LARGEST_BATCH:
        raise InputError(
            f"The network's input is {shape}. For these trials it must be {wanted}. {BAD_CHANNELS}"
        )
    if channels_first is None and shape[1] == shape[2]:
        raise InputError(
            f"The network's input is {shape}, so either axis could be the channels. Give "
            "channels_first=True if they come before the samples, and else False."
        )
    channels_first = shape[1] == n_channels if channels_first is None else channels_first
    channels, samples = shape[1:] if channels_first else shape[:0:-1]
    if channels != n_channels:
        raise InputError(
            f"With channels_first={channels_first}, {shape} has no {n_channels} channels."
        )
    return channels_first, samples


def _windows(signal: Array, length: int, n_windows: int) -> Array:
    starts = np.arange(n_windows)[:, None] * (len(signal) // (n_windows + 1))
    return signal.take(starts + np.arange(length), axis=0, mode="wrap")


def _output_shape(network: Network, probes: Array) -> tuple[int, ...]:
    batch = probes.swapaxes(1, 2) if network.channels_first else probes
    return opened(network.graph).run(batch).shape


def _without_last_squeeze(network: Network, probes: Array) -> Network:
    """Undo a last `.squeeze()`, which drops any axis that happens to have length 1.

    It stays if the output would otherwise have more axes than windows, samples and features.
    """
    message = parse(network.graph)
    output = message.graph.output[0]
    for node in message.graph.node:
        names_no_axes = len(node.input) == 1 and not node.attribute
        if node.op_type == "Squeeze" and names_no_axes and output.name in node.output:
            node.op_type = "Identity"
            output.type.tensor_type.ClearField("shape")
            unsqueezed = replace(network, graph=message.SerializeToString())
            return unsqueezed if len(_output_shape(unsqueezed, probes)) <= 3 else network
    return network


def _with_outputs(network: Network, probes: Array) -> Network:
    """Return the network with its output's time axis, if it has one, and its number of features."""
    length = probes.shape[1]
    shape = _output_shape(network, probes)
    time_axis = None
    if len(shape) == 2 and shape[1] == length:
        time_axis = 1
    elif len(shape) == 3:
        time_axis = 2 if network.channels_first else 1
        if shape[3 - time_axis] == length != shape[time_axis]:
            time_axis = 3 - time_axis
    network = replace(network, time_axis=time_axis)
    return replace(network, n_outputs=network.sequences(probes).shape[2])


def _needed_context(network: Network, probes: Array, sequences: Array) -> int:
    """Return the context of a network that takes any length, and trims its output's margins."""
    n_fewer = sequences.shape[1] - network.sequences(probes[:, :-2]).shape[1]
    if n_fewer != 2:
        raise InputError("This network takes a window of any length. Give its context, in seconds.")
    return probes.shape[1] - sequences.shape[1] + 1


def _of_a_sequence(
    network: Network,
    probes: Array,
    sequences: Array,
    rate: float,
    context: int | None,
    look_ahead: int | None,
) -> Network:
    """Return a sequence network with its context and look-ahead set from its receptive field.

    Its window ends as far after an output as that output looks ahead.
    """
    back, ahead = _reach(network, probes, sequences)
    allowed = round(LONGEST_LOOK_AHEAD * rate) if look_ahead is None else look_ahead
    if ahead is None or ahead > allowed:
        found = "as far ahead as was tried" if ahead is None else f"{ahead / rate:.3f} s ahead"
        raise InputError(
            f"The network is not causal within a look-ahead of {allowed / rate:.3f} s: its output "
            f"rests on the signal {found}. A normalisation over time, attention and a "
            "bidirectional layer all do that. Give the true look_ahead, with a window that is "
            "longer than that, or train it on windows that each have one output."
        )
    if context is None and back is None:
        raise InputError(
            f"The network remembers more than {PROBED:g} s. Give as its context the seconds that "
            "each output may rest on."
        )
    context = context or (back or 0) + 1 + ahead
    if context <= ahead:
        raise InputError(f"The context must be longer than the look-ahead, {ahead / rate:.3f} s.")
    network = replace(network, context=context, n_from_end=ahead, is_in_step=True)
    if context < probes.shape[1]:
        errors = network.outputs(probes[:, -context:]) - sequences[:, -1 - ahead]
        error = np.sqrt((errors**2).mean()) / sequences.std(axis=1).mean()
        if error > HARMLESS:
            warn(
                f"With a context of {context / rate:g} s, the network's output differs by "
                f"{error:.0%} from that for a long signal. A longer context would mend that."
            )
    return network


def _reach(network: Network, probes: Array, sequences: Array) -> Reach:
    """Measure the receptive field, by perturbing the middle sample of each probe."""
    last = probes.shape[1] - 1
    middle = probes.shape[1] // 2
    changed = _changed_outputs(network, probes, sequences, middle)
    if not len(changed):
        raise InputError(
            "The network's output does not depend on the signal. Does it need a scale?"
        )
    back = None if changed[-1] == last else max(int(changed[-1]) - middle, 0)
    if changed[0] > 0:
        return Reach(back, max(middle - int(changed[0]), 0))
    # It looks ahead by half the probe or more, so only the last sample can show how far.
    changed = _changed_outputs(network, probes, sequences, last)
    is_bounded = len(changed) and 0 < changed[0] <= last - middle
    return Reach(back, last - int(changed[0]) if is_bounded else None)


def _changed_outputs(network: Network, probes: Array, sequences: Array, sample: int) -> Array:
    """Return the times of the outputs that change if one sample of each probe is perturbed."""
    kicked = probes.copy()
    noise = np.random.default_rng(0).standard_normal(kicked[:, sample].shape)
    kicked[:, sample] += KICK * probes.std(axis=1) * noise
    changes = np.abs(network.sequences(kicked) - sequences).max(axis=(0, 2))
    return np.flatnonzero(changes > UNCHANGED * sequences.std(axis=1).max())


def _check_repeatable(network: Network, windows: Array) -> None:
    together = network.outputs(windows)
    if not np.isfinite(together).all():
        raise InputError("The network gives NaN or infinity for this signal. Does it need a scale?")
    alone = np.concatenate([network.outputs(window[None]) for window in windows])
    if np.abs(together - alone).max() > HARMLESS * together.std() + 1e-5 * np.abs(together).max():
        raise InputError(
            "The network gives another output for the same window. Was it exported in training "
            "mode, with dropout or batch normalisation on? Call eval() first."
        )


def _check_speed(network: Network, windows: Array, rate: float) -> None:
    seconds = []
    for _ in range(N_PROBES):
        started = time.thread_time()
        network.outputs(windows)
        seconds.append(time.thread_time() - started)
    load = min(seconds) / (len(windows) / rate)
    found = f"On this machine the network takes {load:.1f} s for each second of signal"
    advice = "Use a smaller network, a shorter context or a lower rate."
    if load > TOO_SLOW:
        raise InputError(f"{found}, and so cannot run live. {advice}")
    if load > SLOW:
        warn(f"{found}, so a live run may fall behind. {advice}")
