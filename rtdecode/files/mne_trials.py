"""An MNE Raw, or each of some Epochs, as a trial whose speech begins with it."""

from collections.abc import Sequence
from typing import Any

from rtdecode.files import picking
from rtdecode.files.recording import Recording
from rtdecode.files.rows import Rows, Runs
from rtdecode.support.errors import InputError
from rtdecode.support.mne_objects import is_epochs


def each_with_onset(signal: Any) -> list[tuple[Recording, float]]:
    """Return a Raw or each epoch, with the seconds from its first sample to its speech's start."""
    from rtdecode.files.mne_files import each_epoch, from_raw  # other formats need no MNE

    if is_epochs(signal):
        return [(epoch, -signal.tmin) for epoch in each_epoch(signal)]
    return [(from_raw(signal), 0.0)]


def trial_fields(signal: Any) -> dict[str, Any]:
    """Return the fields of a Trial for a Raw or a single epoch."""
    parts = each_with_onset(signal)
    if len(parts) != 1:
        raise InputError(
            f"A Trial holds one epoch, and these are {len(parts)}. rtdecode.read_trials(epochs, "
            "speech) makes a trial of each."
        )
    return fields_of(*parts[0])


def fields_of(
    recording: Recording, onset: float, picks: Sequence[str] = (), exclude: Sequence[str] = ()
) -> dict[str, Any]:
    """Return them for a recording's good brain channels, from `onset` seconds on."""
    layout = recording.signal.layout
    left_out = picking.left_out(recording, {}, picks, exclude)
    used = [index for index in range(layout.n_channels) if index not in left_out]
    start = round(onset * layout.sfreq)
    n_samples = recording.signal.n_samples
    if start >= n_samples:
        raise InputError(f"{layout.what} must go on after the speech has begun, at time 0.")
    rows = Rows(recording, Runs([], n_samples), used, start, n_samples)
    fields = {"brain": rows, **sensor_fields(recording, used)}
    if recording.is_epoch:
        fields |= {"marker": recording.markers[0].text, "metadata": recording.markers[0].metadata}
    return fields


def sensor_fields(recording: Recording, used: list[int]) -> dict[str, Any]:
    """Return those fields of a Trial that describe these channels of a recording."""
    layout = recording.signal.layout
    return {
        "sfreq": layout.sfreq,
        "ch_names": [layout.labels[index] for index in used] if layout.is_named else None,
        "projections": None if recording.projections is None else recording.projections[:, used],
        "ch_types": [layout.ch_types[index] for index in used],
        "positions": None if layout.positions is None else layout.positions[used],
        "coils": layout.coils and layout.coils.pick(used),
    }
