"""Opening any recording."""

import os
import re
from dataclasses import replace
from pathlib import Path

from rtdecode.errors import InputError
from rtdecode.files.recording import Recording
from rtdecode.layout import Marker


def read_recording(
    path: Path,
    stream: str | None = None,
    markers: str | None = None,
    audio_stream: str | None = None,
    events: str | os.PathLike[str] | None = None,
    sfreq: float | None = None,
    feature: str | None = None,
) -> Recording:
    """Read a recording by its suffix. Only the library that its format needs is imported."""
    if not path.exists():
        raise InputError(f'There is no file "{path}".')
    name = path.name.lower()
    if name.endswith((".xdf", ".xdfz", ".xdf.gz")):
        from rtdecode.files.xdf_files import read_xdf

        recording = read_xdf(path, stream, markers, audio_stream)
    elif stream or markers or audio_stream:
        raise InputError(f'Only XDF files hold streams to choose among, and "{path}" is none.')
    elif name.endswith((".npy", ".npz")):
        from rtdecode.files.arrays import read_arrays

        recording = read_arrays(path, sfreq)
    elif name.endswith(".mat"):
        from rtdecode.files.cnd import read_cnd

        recording = read_cnd(path, feature)
    else:
        from rtdecode.files.mne_files import read_mne

        recording = read_mne(path)
    if sfreq is not None and abs(sfreq / (own := recording.signal.layout.sfreq) - 1) > 1e-3:
        raise InputError(f'"{path}" says that it is sampled at {own:g} Hz, not {sfreq:g} Hz.')
    table = _table_beside(path) if events is None else Path(events)
    return recording if table is None else _with_table(recording, table)


def _table_beside(path: Path) -> Path | None:
    """Return NAME_events.tsv for NAME.fif or, as BIDS has it, for NAME_eeg.vhdr."""
    stem = re.sub(r"_(i?eeg|meg|raw)$", "", path.stem)
    tables = (
        path.with_name(f"{name}_events{suffix}")
        for name in (path.stem, stem)
        for suffix in (".tsv", ".csv")
    )
    return next((table for table in tables if table.is_file()), None)


def _with_table(recording: Recording, path: Path) -> Recording:
    from rtdecode.files.event_tables import read_events

    signal = recording.signal
    first, last = (
        signal.stamps_of(0, 1)[0],
        signal.stamps_of(signal.n_samples - 1, signal.n_samples)[0],
    )
    rows = read_events(path, signal.layout.sfreq)
    if rows[0].onset > last - first:
        raise InputError(
            f'The first onset in "{path}" is at {rows[0].onset:g} s, but "{recording.path}" lasts '
            f"{last - first:.1f} s. Onsets are in seconds, unless the heading says (ms)."
        )
    markers = tuple(Marker(row.text, first + row.onset) for row in rows)
    return replace(recording, markers=markers, durations=tuple(row.duration for row in rows))
