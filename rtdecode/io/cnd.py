"""CND, the CNSP community's MATLAB format: dataSubN.mat beside dataStim.mat or dataStimN.mat."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtdecode.io.arrays import cells_of, is_empty, is_version_7_3, load_mat, texts_of
from rtdecode.signals.info import ChannelInfo
from rtdecode.signals.recording import BETWEEN_TRIALS, BadSpan, Marker, Recording, Signal, Stimulus
from rtdecode.stream.packets import OWN_ONSET
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError, first_few, quoted
from rtdecode.support.metadata import Metadata
from rtdecode.support.notices import warn
from rtdecode.support.options import check_positive

STRUCTS = ("eeg", "neural", "meg")  # the names that the struct of a dataSub file may have
SEPARATION = 1.0  # seconds of NaN between trials, so that no filter runs from one into the next
LABEL_FIELDS = ("labels", "label", "name")  # of `chanlocs`
NO_CHANNELS = ("comnt", "scale")  # FieldTrip's layouts list these places for captions
LARGEST_MISMATCH = 0.2  # the share by which a trial and its stimulus may differ in length
HARMLESS_MISMATCH = 3.0  # seconds by which they may differ in any case
SAME_SOUND = 0.99  # the correlation from which two trials have the same stimulus
HEAD_RADIUS = 0.09  # metres, to which the furthest of the channels' positions is scaled


class CndStimuli(NamedTuple):
    """Each trial's name and envelope. An envelope is None if the file has none for that trial."""

    names: list[str]
    envelopes: list[Array | None]
    sfreq: float  # Hz, of the envelopes
    metadata: list[Metadata]
    source: str = ""  # which features of which file they are


def read_cnd(path: Path, feature: str | None, own_features: Sequence[str] = ()) -> Recording:
    """Read the trials end to end, each with an onset marker that names its stimulus.

    `feature` names the stimulus feature that is the envelope. By default it is chosen by name.
    With `own_features`, each trial's speech is all the columns of those features instead.
    """
    struct = _neural_struct(path)
    sfreq = check_positive(f'fs in "{path}"', struct["fs"])
    cells = cells_of(struct["data"])
    # A rejected trial is kept as an empty cell.
    trials = {index: _matrix(cell, path) for index, cell in enumerate(cells) if not is_empty(cell)}
    if not trials:
        raise InputError(f'"{path}" has no trials.')
    widths = {trial.shape[1] for trial in trials.values()}
    if len(widths) > 1:
        raise InputError(f'The trials of "{path}" differ in their number of channels.')
    (n_channels,) = widths
    paddings = _paddings(struct, len(cells), path)
    heard = _stimuli(path, feature, own_features, len(cells))

    separator = np.full((round(SEPARATION * sfreq), n_channels), np.nan, np.float32)
    parts = []
    markers = []
    stimuli = []
    separations = []
    start = 0
    for index, trial in trials.items():
        onset = start + int(paddings[index])
        stop = start + len(trial)
        if onset >= stop:
            raise InputError(f'Trial {index + 1} of "{path}" is shorter than its padding.')
        name = heard.names[index]
        metadata = heard.metadata[index]
        markers.append(Marker(f"{OWN_ONSET}/{name}", onset / sfreq, metadata=metadata))
        envelope = heard.envelopes[index]
        if envelope is not None:
            stimuli.append(Stimulus(name, onset, stop, envelope, heard.sfreq, metadata))
        parts += [trial, separator]
        start = stop + len(separator)
        separations.append(BadSpan(stop, start, BETWEEN_TRIALS))
    _check_stimuli(stimuli, len(trials), sfreq, path)

    ch_info = _ch_info(struct.get("chanlocs"), path, sfreq, n_channels)
    n_empty = len(cells) - len(trials)
    return Recording(
        path,
        Signal(ch_info, np.vstack(parts[:-1])),  # with no separator after the last trial
        tuple(markers),
        stimuli=tuple(stimuli),
        stimuli_source=heard.source,
        bad_spans=tuple(separations[:-1]),
        notes=(f"{n_empty} of its {len(cells)} trials are empty.",) if n_empty else (),
    )


def _neural_struct(path: Path) -> dict[str, Any]:
    contents = load_mat(path)
    for name in STRUCTS:
        struct = contents.get(name)
        if isinstance(struct, dict) and "data" in struct and "fs" in struct:
            return struct
    if "stim" in contents:
        raise InputError(f'"{path}" holds the stimuli. Give the dataSub file beside it.')
    raise InputError(f'"{path}" is not CND: it has no struct eeg, neural or meg with data and fs.')


def _matrix(value: Any, path: Path) -> Array:
    """Return a cell as samples × columns, in single precision only if it was stored so."""
    dtype = np.float32 if getattr(value, "dtype", None) == np.float32 else np.float64
    try:
        matrix = np.asarray(value, dtype)
    except (TypeError, ValueError):
        matrix = None
    if matrix is None or matrix.ndim not in (1, 2):
        raise InputError(f'A trial of "{path}" is not a matrix of time × channels.')
    return matrix.reshape(len(matrix), -1)


def _paddings(struct: dict[str, Any], n_trials: int, path: Path) -> Array:
    """Return the samples that each trial has before its sound."""
    stored = struct.get("paddingStartSample", 0)
    if is_empty(stored):
        return np.zeros(n_trials, int)
    numbers = np.ravel(stored)
    if numbers.dtype.kind not in "fiu" or len(numbers) not in (1, n_trials) or (numbers < 0).any():
        raise InputError(
            f'paddingStartSample in "{path}" must be one count, or one for each trial.'
        )
    # The CNSP's script removes the padding and lists that step, but keeps the field.
    steps = texts_of(struct.get("processingPipeline", []))
    if steps is not None and any(map(_removes_padding, steps)):
        return np.zeros(n_trials, int)
    if steps is None and path.name.lower().startswith("pre_") and numbers.any():
        warn(
            f'"{path}" is preprocessed, but does not list its steps in a readable form. Its trials '
            "are taken to begin with their padding still. If that was cut off, set "
            "paddingStartSample to 0."
        )
    return np.broadcast_to(np.nan_to_num(numbers).astype(int), n_trials)


def _removes_padding(step: str) -> bool:
    letters = re.sub(r"[\W_]", "", step.casefold())
    return "paddingremov" in letters


def _ch_info(chanlocs: Any, path: Path, sfreq: float, n_channels: int) -> ChannelInfo:
    """Describe the channels by `chanlocs`, which is a struct of lists or a list of structs."""
    what = f'"{path}"'
    if isinstance(chanlocs, list) and chanlocs and isinstance(chanlocs[0], dict):
        chanlocs = {key: [channel.get(key) for channel in chanlocs] for key in chanlocs[0]}
    if not isinstance(chanlocs, dict):
        return ChannelInfo.unlabelled(path.stem, what, sfreq, n_channels)
    labels = texts_of(next((chanlocs[key] for key in LABEL_FIELDS if key in chanlocs), None)) or []
    rows = [row for row, label in enumerate(labels) if label.casefold() not in NO_CHANNELS]
    if len(rows) != n_channels:
        if labels:
            warn(
                f"{what} has {n_channels} channels and {len(rows)} in its chanlocs, so their "
                "names are not used."
            )
        return ChannelInfo.unlabelled(path.stem, what, sfreq, n_channels)
    names = tuple(labels[row] for row in rows)
    unknown = ("",) * n_channels  # their types, and their units
    return ChannelInfo(path.stem, what, sfreq, names, unknown, unknown, _positions(chanlocs, rows))


def _positions(chanlocs: dict[str, Any], rows: list[int]) -> Array | None:
    """Return channels × 3, in metres to the right, forward and up; None if they are not given."""

    def coordinates(axis: str) -> Array:
        return np.array([chanlocs[axis][row] for row in rows], float)

    try:  # EEGLAB's X points to the nose and Y to the left, in any unit
        forward = coordinates("X")
        left = coordinates("Y")
        up = coordinates("Z")
        positions = np.column_stack([-left, forward, up]).reshape(len(rows), 3)
        return positions * HEAD_RADIUS / np.nanmax(np.linalg.norm(positions, axis=1))
    except (LookupError, TypeError, ValueError):
        return None


def _stimulus_file(path: Path) -> Path | None:
    """Return the listener's own dataStimN.mat, or else the common dataStim.mat, if it is there."""
    number = re.sub(r"^.*dataSub", "", path.stem, flags=re.IGNORECASE)
    beside = (path.with_name(f"dataStim{ending}.mat") for ending in (number, ""))
    return next((other for other in beside if other.is_file()), None)


def _stimuli(
    path: Path, feature: str | None, own_features: Sequence[str], n_trials: int
) -> CndStimuli:
    numbers = [str(number) for number in range(1, n_trials + 1)]
    found = _stimulus_file(path)
    if found is None:
        return CndStimuli(numbers, [None] * n_trials, 0.0, [{}] * n_trials)
    stim = load_mat(found).get("stim")
    if not isinstance(stim, dict) or "data" not in stim or "fs" not in stim:
        raise InputError(f'"{found}" is not CND: it has no struct stim with data and fs.')
    cells = cells_of(stim["data"])
    n_features = max(len(cells) // n_trials, 1)
    names = texts_of(stim.get("names")) or [str(row + 1) for row in range(n_features)]
    if len(cells) != len(names) * n_trials:
        raise InputError(
            f'"{found}" has {len(cells)} cells for {len(names)} features, but "{path}" has '
            f"{n_trials} trials."
        )
    # The cells come flat: column by column from version 7.3, and else row by row. They should be
    # features × trials, but their shape may show them to be trials × features.
    is_transposed = n_trials != len(names) and _n_rows(stim["data"], found) == n_trials
    if is_version_7_3(found) != is_transposed:
        by_feature = [cells[row :: len(names)] for row in range(len(names))]
    else:
        by_feature = [cells[row * n_trials : (row + 1) * n_trials] for row in range(len(names))]
    wanted: list[str | None] = [*own_features] or [feature]
    rows = [_feature_row(names, name, found) for name in wanted]
    chosen = [by_feature[row] for row in rows]
    envelopes = [_side_by_side(of_trial, found) for of_trial in zip(*chosen, strict=True)]
    if not own_features:  # the mean of a spectrogram's bands is an envelope too
        envelopes = [None if columns is None else columns.mean(axis=1) for columns in envelopes]
    sfreq = check_positive(f'fs in "{found}"', stim["fs"])
    trial_names = _trial_names(stim.get("stimIdxs"), n_trials) or numbers
    used = " and ".join(quoted(names[row] for row in rows))
    return CndStimuli(
        _one_name_for_each_sound(trial_names, envelopes),
        envelopes,
        sfreq,
        _conditions(stim, n_trials, found),
        source=f'the feature {used} of "{found.name}"',
    )


def _n_rows(data: Any, path: Path) -> int:
    """Return the number of rows of the cell array `stim.data`."""
    if not is_version_7_3(path):
        return len(data)
    import h5py

    with h5py.File(path) as file:
        return file["stim/data"].shape[-1]  # HDF5 has MATLAB's axes in reverse


def _one_name_for_each_sound(names: list[str], envelopes: list[Array | None]) -> list[str]:
    """Rename trials that share an index but not their sound, as speech and its reversal may."""
    sounds: dict[str, list[Array]] = defaultdict(list)  # the different ones of each index
    renamed = []
    for name, envelope in zip(names, envelopes, strict=True):
        version = 0
        if envelope is not None:
            is_same = [_is_same_sound(envelope, known) for known in sounds[name]]
            version = [*is_same, True].index(True)
            if version == len(is_same):
                sounds[name].append(envelope)
        renamed.append(f"{name} (sound {version + 1})" if version else name)
    return renamed


def _is_same_sound(one: Array, other: Array) -> bool:
    """Return whether two trials' features begin alike, though perhaps at another level."""
    n_samples = min(len(one), len(other))
    first, second = one[:n_samples].ravel(), other[:n_samples].ravel()
    if first.shape != second.shape or not (first.std() and second.std()):
        return np.array_equal(first, second)
    return bool(np.corrcoef(first, second)[0, 1] > SAME_SOUND)


def _conditions(stim: dict[str, Any], n_trials: int, path: Path) -> list[Metadata]:
    """Return each trial's condition: the one of `condNames` that `condIdxs` counts to from 1."""
    if is_empty(stim.get("condIdxs")):
        return [{}] * n_trials
    indices = _trial_names(stim["condIdxs"], n_trials)
    if indices is None:
        warn(f'condIdxs in "{path}" does not give each trial a condition, so all are pooled.')
        return [{}] * n_trials
    names = texts_of(stim.get("condNames")) or []
    by_index = {str(index): name for index, name in enumerate(names, 1)}
    if len({by_index.get(index, index) for index in indices}) < len(set(indices)):
        warn(f'condNames in "{path}" gives two conditions one name, so they go by their numbers.')
        by_index = {}
    return [{"condition": by_index.get(index, index)} for index in indices]


def _side_by_side(cells: Sequence[Any], path: Path) -> Array | None:
    """Return one trial's features as samples × columns, or None if it lacks any."""
    if any(map(is_empty, cells)):
        return None
    matrices = [_matrix(cell, path) for cell in cells]
    lengths = [len(matrix) for matrix in matrices]
    if max(lengths) - min(lengths) > max(lengths) / 100:
        raise InputError(f'A trial\'s features in "{path}" differ in length: {lengths}.')
    return np.hstack([matrix[: min(lengths)] for matrix in matrices])


def _trial_names(indices: Any, n_trials: int) -> list[str] | None:
    names = texts_of(indices)
    if names is None and not is_empty(indices):
        numbers = np.ravel(indices)
        if numbers.dtype.kind in "fiu" and (numbers >= 1).all():
            names = [str(int(number)) for number in numbers]
    return names if names and len(names) == n_trials else None


def _feature_row(names: list[str], feature: str | None, path: Path) -> int:
    """Return the row of the feature that was asked for, or else of the likeliest envelope."""
    fold_case = [name.casefold() for name in names]
    listed = first_few(quoted(names), 8)
    if feature is not None:
        if feature.casefold() not in fold_case:
            raise InputError(f'"{path}" has no feature "{feature}". It has {listed}.')
        return fold_case.index(feature.casefold())
    envelopes = [row for row, name in enumerate(fold_case) if "env" in name]
    if not envelopes and len(names) > 1:
        warn(
            f'No feature of "{path}" is named as an envelope, so the first is taken for it. Choose '
            f"among {listed} with --feature."
        )
    plain = [row for row in envelopes if not re.search("deriv|onset|diff", fold_case[row])]
    if len(plain) > 1:
        warn(
            f'"{path}" has several envelopes, and "{names[plain[0]]}" is taken for the speech. '
            f"Choose among {first_few(quoted(names[row] for row in plain), 8)} with --feature."
        )
    if plain:
        return plain[0]
    return envelopes[0] if envelopes else 0


def _check_stimuli(stimuli: list[Stimulus], n_trials: int, sfreq: float, path: Path) -> None:
    """Warn of trials that have no stimulus, or one of a very different length."""
    if 0 < len(stimuli) < n_trials:
        warn(
            f'{n_trials - len(stimuli)} of the {n_trials} trials of "{path}" have no stimulus, '
            "and cannot be trained on."
        )
    for stimulus in stimuli:
        heard = len(stimulus.envelope) / stimulus.sfreq
        recorded = (stimulus.stop - stimulus.start) / sfreq
        tolerance = max(LARGEST_MISMATCH * max(heard, recorded), HARMLESS_MISMATCH)
        if abs(heard - recorded) > tolerance:
            warn(
                f'A trial of "{path}" lasts {recorded:.1f} s, and its stimulus "{stimulus.name}" '
                f"{heard:.1f} s. The shorter counts. Are both rates right, and the trials in the "
                "stimuli's order?"
            )
            return
