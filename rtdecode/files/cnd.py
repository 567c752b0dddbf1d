"""CND, the CNSP community's MATLAB format: dataSubN.mat beside dataStim.mat or dataStimN.mat."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from rtdecode.dsp.stage import Array
from rtdecode.errors import InputError, positive, quoted, some
from rtdecode.files.recording import Recording, Signal, Stimulus
from rtdecode.layout import Layout, Marker
from rtdecode.stream.markers import OWN_ONSET

STRUCTS = ("eeg", "neural", "meg")
BETWEEN = 1.0  # seconds of NaN between trials, so that no filter runs from one into the next


def read_cnd(path: Path, feature: str | None) -> Recording:
    """Read the trials end to end, each with an onset marker that names its stimulus."""
    contents = load_mat(path)
    struct = next(
        (contents[name] for name in STRUCTS if isinstance(contents.get(name), dict)), None
    )
    if struct is None or "data" not in struct or "fs" not in struct:
        if "stim" in contents:
            raise InputError(f'"{path}" holds the stimuli. Give the dataSub file beside it.')
        raise InputError(
            f'"{path}" is not CND: it has no struct eeg, neural or meg with data and fs.'
        )
    sfreq = positive(f'fs in "{path}"', struct["fs"])
    trials = [_matrix(trial, path) for trial in _cells(struct["data"], path)]
    if len({trial.shape[1] for trial in trials}) > 1:
        raise InputError(f'The trials of "{path}" differ in their number of channels.')
    gap = np.full((round(BETWEEN * sfreq), trials[0].shape[1]), np.nan, np.float32)
    starts = np.cumsum([0] + [len(trial) + len(gap) for trial in trials])[:-1]
    samples = np.concatenate([part for trial in trials for part in (trial, gap)][:-1])
    padding = np.broadcast_to(_numbers(struct.get("paddingStartSample"), len(trials)), len(trials))
    names, envelopes, speech_rate = _stimuli(path, feature, len(trials))
    onsets, ends = starts + padding, starts + [len(trial) for trial in trials]
    return Recording(
        path,
        Signal(_layout(struct.get("chanlocs"), path, sfreq, samples.shape[1]), samples),
        tuple(
            Marker(f"{OWN_ONSET}/{name}", float(at / sfreq))
            for name, at in zip(names, onsets, strict=True)
        ),
        stimuli=tuple(
            Stimulus(name, int(start), int(stop), envelope, speech_rate)
            for name, start, stop, envelope in zip(names, onsets, ends, envelopes, strict=False)
        ),
    )


def load_mat(path: Path) -> dict[str, Any]:
    from pymatreader import read_mat

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return read_mat(path)
    except Exception as error:  # the MAT readers raise whatever the damage leads to
        raise InputError(f'Cannot read "{path}" as a MAT file: {error}') from error


def _cells(value: Any, path: Path) -> list[Any]:
    """Return a cell array's items. A cell of one comes as the item itself."""
    is_cell = isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object)
    if not (cells := list(value) if is_cell else [value]):
        raise InputError(f'"{path}" has no trials.')
    return cells


def _matrix(value: Any, path: Path) -> Array:
    try:
        matrix = np.asarray(
            value, np.float32 if getattr(value, "dtype", None) == np.float32 else np.float64
        )
    except (TypeError, ValueError):
        matrix = np.zeros(())
    if matrix.ndim not in (1, 2) or not matrix.size:
        raise InputError(f'A trial of "{path}" is not a matrix of time × channels.')
    return matrix.reshape(len(matrix), -1)


def _numbers(value: Any, count: int) -> Array:
    numbers = np.ravel(value if value is not None else [])
    is_usable = numbers.dtype.kind in "fiu" and len(numbers) in (1, count)
    return np.nan_to_num(numbers).astype(int) if is_usable else np.zeros(1, int)


def _layout(chanlocs: Any, path: Path, sfreq: float, n_channels: int) -> Layout:
    what, blank = f'"{path}"', ("",) * n_channels
    if isinstance(chanlocs, list) and chanlocs and isinstance(chanlocs[0], dict):
        chanlocs = {key: [channel.get(key) for channel in chanlocs] for key in chanlocs[0]}
    labels: Any = np.ravel(chanlocs.get("labels", [])) if isinstance(chanlocs, dict) else []
    if len(labels) != n_channels:
        return Layout.unlabelled(path.stem, what, sfreq, n_channels)
    try:  # EEGLAB's X points to the nose and Y to the left, in any unit
        forward, left, up = (np.array(chanlocs[axis], float).reshape(n_channels) for axis in "XYZ")
        positions = np.column_stack([-left, forward, up])
        positions *= 0.09 / np.nanmax(np.linalg.norm(positions, axis=1))
    except (KeyError, TypeError, ValueError):
        positions = None
    return Layout(path.stem, what, sfreq, tuple(map(str, labels)), blank, blank, positions)


def _stimuli(
    path: Path, feature: str | None, n_trials: int
) -> tuple[list[str], list[Array], float]:
    """Return each trial's name and, if a stimulus file is there, its envelope and their rate."""
    numbers = [str(number) for number in range(1, n_trials + 1)]
    suffix = re.sub(r"^(pre_)?dataSub", "", path.stem, flags=re.IGNORECASE)
    beside = (path.with_name(f"dataStim{ending}.mat") for ending in (suffix, ""))
    if (found := next((other for other in beside if other.is_file()), None)) is None:
        return numbers, [], 0.0
    stim = load_mat(found).get("stim")
    if not isinstance(stim, dict) or "data" not in stim or "fs" not in stim:
        raise InputError(f'"{found}" is not CND: it has no struct stim with data and fs.')
    names = [str(name) for name in np.ravel(stim.get("names", ["1"]))]
    row = _feature_row(names, feature, found)
    cells = _leaves(stim["data"])
    if len(cells) != len(names) * n_trials:
        raise InputError(
            f'"{found}" has {len(cells)} cells for {len(names)} features, but "{path}" has '
            f"{n_trials} trials."
        )
    # A v7.3 file's cells come in MATLAB's own order, down the columns.
    with found.open("rb") as file:
        is_by_column = file.read(128)[124:126] in (b"\x00\x02", b"\x02\x00")
    chosen = (
        cells[row :: len(names)] if is_by_column else cells[row * n_trials : (row + 1) * n_trials]
    )
    envelopes = [_matrix(cell, found).mean(axis=1) for cell in chosen]  # a spectrogram's bands too
    indices = _numbers(stim.get("stimIdxs"), n_trials)
    if len(indices) == n_trials and indices.all():
        numbers = [str(index) for index in indices]
    return numbers, envelopes, positive(f'fs in "{found}"', stim["fs"])


def _leaves(value: Any) -> list[Any]:
    if isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        return [leaf for item in value for leaf in _leaves(item)]
    return [value]


def _feature_row(names: list[str], feature: str | None, path: Path) -> int:
    folded = [name.casefold() for name in names]
    if feature is None:
        return next((row for row, name in enumerate(folded) if "env" in name), 0)
    if feature.casefold() not in folded:
        raise InputError(f'"{path}" has no feature "{feature}". It has {some(quoted(names), 8)}.')
    return folded.index(feature.casefold())
