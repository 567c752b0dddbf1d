"""A listener's result as a file, which a rerun takes up if nothing that it came from changed."""

import glob
import hashlib
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from rtdecode.dsp.resample import PIECE
from rtdecode.evaluation.outcome import Outcome
from rtdecode.models.trial import Trial
from rtdecode.speech.audio import beside, split_channel
from rtdecode.speech.envelope import HeardEnvelope, Speech
from rtdecode.speech.own import Features
from rtdecode.speech.stretch import split_stretch
from rtdecode.support.writing import free_numbered_path, make_folder, replacing

FORMAT = "rtdecode listener"
VERSION = 1
NAME_LENGTH = 16  # hexadecimal digits of a file's name
# What takes the place of an audio file's suffix in the names of the files that hold its words.
ANNOTATION_ENDINGS = (".TextGrid", ".textgrid", "_words.tsv", "_words.csv")
PACKAGE = Path(__file__).parents[1]


@dataclass(frozen=True, eq=False)
class ListenerResult:
    """A listener's outcome under each condition.

    `digest` identifies the settings, data and code that gave them. It is None if nothing is saved.
    """

    listener: str | None
    digest: str | None
    outcomes: list[Outcome]

    def to_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": VERSION,
            "listener": self.listener,
            "fingerprint": self.digest,
            "tallies": [outcome.to_json() for outcome in self.outcomes],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        outcomes = [Outcome.from_json(tally) for tally in stored["tallies"]]
        return cls(stored.get("listener"), stored.get("fingerprint"), outcomes)

    def as_if_reloaded(self) -> Self:
        """Return what a file would give back, with lists for tuples, so that a rerun is equal."""
        return self.from_json(json.loads(json.dumps(self.to_json())))


def result_path(folder: Path, listener: str | None) -> Path:
    """Make the folder, and return the listener's file in it. Any name gives a valid file name."""
    make_folder(folder)
    digest = hashlib.sha256(repr(listener).encode()).hexdigest()
    return folder / f"{digest[:NAME_LENGTH]}.json"


def load_result(path: Path) -> ListenerResult | None:
    """Return a saved result, or None if it is missing, damaged or of another version."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        stored = json.loads(path.read_bytes())
        if stored["version"] == VERSION and stored["tallies"]:
            return ListenerResult.from_json(stored)
    return None


def save_result(result: ListenerResult, path: Path) -> None:
    """Write a result. One of other settings or data that is there is kept, under a number."""
    if path.is_file():
        path.rename(free_numbered_path(path))
    with replacing(path) as file:
        file.write(json.dumps(result.to_json()).encode())


def digest_of(settings: dict[str, Any], trials: Sequence[Trial]) -> str:
    """Return a digest of the settings, of our code and of all the data, which are read in pieces.

    The code counts because an upgrade may correct a figure, and keep the version number.
    """
    digest = hashlib.sha256(json.dumps(settings).encode())
    for module in sorted(PACKAGE.rglob("*.py")):
        digest.update(module.read_bytes())

    for trial in trials:
        digest.update(repr((trial.brain.shape, trial.sfreq, trial.ch_names)).encode())
        digest.update(repr((trial.marker, trial.metadata)).encode())
        for part in (trial.projections, trial.ch_types, trial.positions):
            digest.update(repr(np.asarray(part).tolist()).encode())

        n_samples, n_channels = trial.brain.shape
        step = PIECE // n_channels
        for start in range(0, n_samples, step):
            digest.update(np.ascontiguousarray(trial.brain[start : start + step]).data)

        for speech in (trial.speech, *trial.ignored):
            for content in _contents(speech):
                digest.update(content)
    return digest.hexdigest()


def _contents(speech: Speech | None) -> Iterator[bytes]:
    """Yield an envelope's bytes, or those of an audio file and of the files that describe it."""
    if isinstance(speech, HeardEnvelope):
        yield speech.envelope.tobytes()
        yield from _contents(speech.source)
    elif isinstance(speech, Features):
        yield repr((speech.sfreq, speech.values.shape)).encode()
        yield from (
            piece.tobytes()
            for piece in np.array_split(speech.values, 1 + speech.values.size // PIECE)
        )
        yield from _contents(speech.speech)
    elif isinstance(speech, str | os.PathLike):
        file, channel = split_channel(Path(speech))
        if channel is not None:
            yield bytes([channel])
        yield split_stretch(Path(speech))[1].label.encode()
        annotations = [beside(Path(speech), ending) for ending in ANNOTATION_ENDINGS]
        stem = glob.escape(beside(Path(speech), "").name)
        for path in (file, *annotations, *sorted(file.parent.glob(f"{stem}_*.npz"))):
            with suppress(OSError):
                yield path.read_bytes()
    elif speech is not None:
        yield np.asarray(speech, float).tobytes()
