"""Reading files through MNE, with what it leaves out of EDF, CTF and BrainVision files.

MNE does not report the rates of an EDF or BDF file's signals, or its pauses, so they are read here.
Such a file is a series of data records, each with a fixed number of samples of every signal. In
EDF+, one signal holds annotations, which begin with the record's own start time (Kemp and Olivan,
2003, Clinical Neurophysiology 114, 1755–1761).
"""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtdecode.signals.mne_objects import from_mne, markers_and_spans
from rtdecode.signals.recording import Marker, Recording
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.notices import warn
from rtdecode.support.text import short_text

HEADER = 256  # bytes of the fixed part, and of each signal's part
LABEL = 16  # bytes
BEFORE_COUNTS = 216  # bytes for each signal that precede its number of samples in a record
_START = re.compile(rb"[+-]\d+\.?\d*(?=\x14\x14)")

LONGEST_CAUSE = 1000  # characters of a reader's error that are passed on
EDF_BYTES = "latin1"  # keeps each byte of an EDF+ note, whose encoding files do not agree on
# `mne.io.read_raw` does not know these suffixes, or tries several readers and hides what each says.
READERS = {
    ".bin": ("read_raw_artemis123", "read_raw_fil"),
    ".dat": ("read_raw_curry", "read_raw_bci2k"),
    ".raw": ("read_raw_egi",),
}

CLOCK = "SCLK01"  # how the name of a CTF system's clock channel begins


class EdfRecords:
    """The data records of an EDF or BDF file that MNE could open, as its header describes them."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            header = file.read(HEADER)
            n_signals = int(header[252:256].strip(b" \0"))
            described = file.read(HEADER * n_signals)
        labels = np.frombuffer(described, f"S{LABEL}", n_signals)
        counts = np.frombuffer(described, "S8", n_signals, offset=BEFORE_COUNTS * n_signals)
        self._counts = counts.astype(float).astype(int)
        self._is_annotations = np.array([b"Annotations" in label for label in labels])
        self._sample_size = 3 if header.startswith(b"\xff") else 2  # bytes
        self.has_pauses = header[192:197] in (b"EDF+D", b"BDF+D")

    @property
    def has_several_rates(self) -> bool:
        return len(set(self._counts[~self._is_annotations])) > 1

    def starts(self) -> Array:
        """Return each data record's start, in seconds from the start of the first."""
        sizes = self._sample_size * self._counts
        signal = self._is_annotations.argmax()
        first = HEADER * (1 + len(sizes))
        n_records = (self._path.stat().st_size - first) // sizes.sum()
        starts = []
        with self._path.open("rb") as file:
            for offset in first + sizes[:signal].sum() + sizes.sum() * np.arange(n_records):
                file.seek(offset)
                start = _START.match(file.read(sizes[signal]))
                if start is None:
                    raise InputError(f'"{self._path}" has pauses, but does not record when.')
                starts.append(float(start[0]))
        return np.array(starts) - starts[0]


def open_with_mne(path: Path, options: Mapping[str, Any]) -> Any:
    """Return a file as a Raw or as Epochs. `options` are further arguments for its reader."""
    causes = []
    for reader in _readers_for(path):
        try:
            with warnings.catch_warnings(action="ignore"):
                return reader(path, verbose="error", **options)
        except Exception as error:  # MNE's readers raise whatever the damage leads to
            causes.append(_cause(error))
    cause = " Or else: ".join(causes)
    asks_for_option = re.search(r"data_format|recompute|parameter|argument", cause)
    hint = " Give a reader its options as --reader-option NAME=VALUE." if asks_for_option else ""
    raise InputError(f'Cannot read "{path}" as a recording: {cause}{hint}')


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn any error in reading a file that is already open into an InputError."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise InputError(f'Cannot read "{path}" as a recording: {_cause(error)}') from error


def _readers_for(path: Path) -> list[Callable[..., Any]]:
    name = path.name.lower()
    if re.search(r"[-_]epo(-\d+)?\.fif(\.gz)?$", name):
        return [partial(mne.read_epochs, proj=False)]
    if name.endswith((".fif", ".fif.gz")):
        return [partial(mne.io.read_raw_fif, allow_maxshield="yes")]
    if name.endswith((".edf", ".bdf")):
        return [partial(mne.io.read_raw, encoding=EDF_BYTES)]
    if name.endswith(".cnt"):
        return [_read_cnt]
    if name.endswith(".set"):
        return [_read_eeglab]
    names = READERS.get(path.suffix.lower(), ("read_raw",))
    return [getattr(mne.io, name) for name in names if hasattr(mne.io, name)]


def _read_eeglab(path: Path, **options: Any) -> Any:
    """Read an EEGLAB file, which has the same suffix whether it is continuous or in epochs."""
    try:
        return mne.io.read_raw_eeglab(path, **options)
    except TypeError as error:
        if "number of trials" not in str(error):
            raise
    return mne.read_epochs_eeglab(path, **options)


def _read_cnt(path: Path, **options: Any) -> Any:
    """Read a file of ANT Neuro's, or else of Neuroscan's."""
    with path.open("rb") as file:
        is_ant = file.read(4) in (b"RIFF", b"RF64")
    return (mne.io.read_raw_ant if is_ant else mne.io.read_raw_cnt)(path, **options)


def _cause(error: Exception) -> str:
    said = str(error)
    if re.search(r'File ".*", line \d+', said):  # the traceback of an error that the reader caught
        said = said.rpartition("Error: ")[2]
    return " ".join(said.split())[:LONGEST_CAUSE] or type(error).__name__


def read_mne(path: Path, options: Mapping[str, Any]) -> Recording:
    """Open a file with MNE's reader, which takes the `options`. The samples stay on disk."""
    suffix = path.suffix.lower()
    signal = open_with_mne(path, options)
    with reading(path):
        records = EdfRecords(path) if suffix in (".edf", ".bdf") else None
        # MNE resamples the slower signals of these formats, and does so wrongly in a slice.
        if suffix == ".gdf" or (records is not None and records.has_several_rates):
            signal.load_data(verbose="error")
    if not signal.ch_names:
        raise InputError(f'"{path}" holds annotations, but no signal. Give the file that does.')

    encoding = options.get("encoding")
    if records is not None:
        _decode_notes(signal.annotations, encoding)
    recording = from_mne(signal, path)
    if records is not None and records.has_pauses:
        return _with_pauses(recording, signal, records.starts(), encoding)
    if suffix == ".ds":
        return _with_clock_jumps(recording, signal)
    if suffix == ".vhdr":
        _warn_if_renamed(path)
    return recording


def _decode_notes(annotations: Any, encoding: str | None) -> None:
    """Turn an EDF+ file's notes from bytes to text, unless the user gave their `encoding`."""
    if encoding is None:
        notes = [short_text(str(note).encode(EDF_BYTES)) for note in annotations.description]
        annotations.description = np.array(notes, str)


def _with_pauses(recording: Recording, raw: Any, starts: Array, encoding: str | None) -> Recording:
    """Give the samples of an EDF+D file their true times, to which its annotations refer."""
    within_record = np.arange(raw.n_times // len(starts)) / raw.info["sfreq"]
    stamps = (starts[:, None] + within_record).ravel()
    if len(stamps) != raw.n_times or (np.diff(stamps) <= 0).any():
        raise InputError(f'"{recording.path}" is damaged: its records are not in order of time.')
    # The Raw lacks the annotations that would lie beyond its end if it had no pauses.
    annotations = mne.read_annotations(recording.path, encoding=encoding or EDF_BYTES)
    _decode_notes(annotations, encoding)
    markers, bad_spans = markers_and_spans(annotations, raw)
    signal = replace(recording.signal, stamps=stamps)
    return replace(recording, signal=signal, markers=markers, bad_spans=bad_spans)


def _with_clock_jumps(recording: Recording, raw: Any) -> Recording:
    """Mark a cut wherever a CTF data set was acquired in epochs that do not follow on."""
    clocks = [name for name in raw.ch_names if name.startswith(CLOCK)]
    if not clocks or raw.n_times < 2:
        return recording
    steps = np.diff(raw.get_data(clocks[:1], verbose="error")[0])
    usual = np.median(steps)
    cuts = 1 + np.flatnonzero(np.abs(steps - usual) > 0.9 * usual)
    if usual <= 0 or not len(cuts):
        return recording
    markers = [Marker("EDGE", cut / raw.info["sfreq"]) for cut in cuts.tolist()]
    return replace(
        recording,
        markers=tuple(sorted([*markers, *recording.markers], key=lambda marker: marker.stamp)),
        notes=(*recording.notes, f"It was acquired in epochs, with {len(cuts)} cuts between them."),
    )


def _warn_if_renamed(header: Path) -> None:
    """Warn if a BrainVision header names other files than those that share its name."""
    for name in re.findall(rb"(?im)^(?:Data|Marker)File=(.*?)\s*$", header.read_bytes()):
        named = header.parent / name.decode(errors="replace")
        namesake = header.with_suffix(named.suffix)
        if named.is_file() and namesake.is_file() and not named.samefile(namesake):
            warn(
                f'"{header}" names "{named.name}", which is read, and not "{namesake.name}". If '
                "the files were renamed, that may be another recording: mend the header's lines "
                "DataFile and MarkerFile."
            )
