"""Everything that MNE reads."""

import warnings
from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtdecode.dsp.stage import Array
from rtdecode.errors import InputError
from rtdecode.files.recording import Recording, Signal
from rtdecode.layout import Layout, Marker

UNITS = {107: "V", 112: "T", 201: "T/m"}  # by FIF's codes


class _OnDisk:
    """A Raw as samples × channels, read only where it is sliced."""

    dtype = np.dtype(np.float64)

    def __init__(self, raw: Any, path: Path) -> None:
        self._raw, self._path = raw, path
        self.shape = int(raw.n_times), len(raw.ch_names)

    def __getitem__(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(self.shape[0])
        if start >= stop:
            return np.empty((0, self.shape[1]))
        try:
            return np.ascontiguousarray(
                self._raw.get_data(start=start, stop=stop, verbose="error").T
            )
        except Exception as error:
            raise InputError(f'"{self._path}" is damaged after sample {start}: {error}') from error


def read_mne(path: Path) -> Recording:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            raw = mne.io.read_raw(path, verbose="error")
    except Exception as error:  # MNE's readers raise whatever the damage leads to
        cause = str(error).strip().splitlines()[:1] or [type(error).__name__]
        raise InputError(f'Cannot read "{path}" as a recording: {cause[0][:300]}') from error
    return from_raw(raw, path)


def from_raw(raw: Any, path: Path) -> Recording:
    info, sfreq = raw.info, raw.info["sfreq"]
    if not raw.n_times:
        raise InputError(f'"{path}" holds no samples.')
    # Annotations are stored in single precision, so they are put back on their samples.
    samples = np.round((raw.annotations.onset - raw.first_time) * sfreq)
    texts = map(str, raw.annotations.description)
    return Recording(
        path,
        Signal(layout_of(info, path.stem, f'"{path}"'), _OnDisk(raw, path)),
        tuple(
            Marker(text, float(sample / sfreq)) for text, sample in zip(texts, samples, strict=True)
        ),
        bads=tuple(raw.ch_names.index(name) for name in info["bads"]),
        projections=_projections(info),
    )


def layout_of(info: Any, name: str, what: str) -> Layout:
    kinds = tuple(info.get_channel_types())
    units = tuple(
        "" if k == "stim" else UNITS.get(ch["unit"], "")
        for k, ch in zip(kinds, info["chs"], strict=True)
    )
    positions = np.array([ch["loc"][:3] for ch in info["chs"]], float)
    positions[~positions.any(axis=1)] = np.nan
    return Layout(
        name, what, float(info["sfreq"]), tuple(info["ch_names"]), kinds, units, positions
    )


def _projections(info: Any) -> Array | None:
    vectors, places = [], {name: index for index, name in enumerate(info["ch_names"])}
    for projection in info["projs"]:
        for values in projection["data"]["data"]:
            vectors.append(np.zeros(len(places)))
            for name, value in zip(projection["data"]["col_names"], values, strict=True):
                if name in places:
                    vectors[-1][places[name]] = value
    return np.array(vectors) if vectors else None
