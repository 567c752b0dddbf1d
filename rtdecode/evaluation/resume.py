"""Saving a listener's result, for a rerun to reuse if settings, data and code are unchanged."""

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
from rtdecode.evaluation.answers import (
    ABSENT,
    REAL,
    ROW_KEYS,
    STOPPING,
    Outcome,
    answer_table,
)
from rtdecode.models.provenance import input_summary_of, warnings_of_reading
from rtdecode.models.trial import Trial
from rtdecode.speech.audio import beside, split_channel, split_stretch
from rtdecode.speech.envelope import HeardEnvelope, Speech
from rtdecode.speech.own import Features
from rtdecode.support.writing import free_numbered_path, make_folder, replacing

FORMAT = "rtdecode listener"
VERSION = 2
NAME_LENGTH = 16  # hexadecimal digits of a file's name
# What takes the place of an audio file's suffix in the names of the files that hold its words.
ANNOTATION_ENDINGS = (".TextGrid", ".textgrid", "_words.tsv", "_words.csv")
PACKAGE = Path(__file__).parents[1]


@dataclass(frozen=True, eq=False)
class ListenerResult:
    """A listener's outcome under each condition.

    Attributes
    ----------
    listener : str or None
    digest : str or None
        Identifies the settings, data and code that gave the outcomes. None if nothing is saved.
    outcomes : list of Outcome
    is_reused : bool
        Whether it was read from a file, and not computed.
    """

    listener: str | None
    digest: str | None
    outcomes: list[Outcome]
    is_reused: bool = False

    def to_json(self) -> dict[str, Any]:
        """Return the result as JSON values, with None for NaN."""
        outcomes = []
        for outcome in self.outcomes:
            with_nulls = outcome.answers.astype(object).where(outcome.answers.notna(), None)
            outcomes.append({"details": outcome.details, "answers": with_nulls.to_dict("list")})
        return {
            "format": FORMAT,
            "version": VERSION,
            "listener": self.listener,
            "fingerprint": self.digest,
            "outcomes": outcomes,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        """Undo `to_json`, or read a result of version 1."""
        if stored["version"] == 1:
            outcomes = [_outcome_of_version_1(tally) for tally in stored["tallies"]]
        else:
            outcomes = [
                Outcome(each["details"], answer_table(_rows_of(each["answers"])))
                for each in stored["outcomes"]
            ]
        return cls(stored.get("listener"), stored.get("fingerprint"), outcomes, is_reused=True)


def _rows_of(columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _outcome_of_version_1(tally: dict[str, Any]) -> Outcome:
    """Read an outcome whose answers are lists, each of one draw of the mismatched candidates."""
    columns = (*ROW_KEYS, "correct", "confidence", "trial")  # the last may be lacking
    answers = []
    for test, listed in tally["answers"].items():
        clusters = tally.get("clusters") if test == REAL else None
        for number, values in enumerate(listed):
            answer = dict(zip(columns, values, strict=False))
            answer |= {"test": test, "drawn_correct": answer["correct"]}
            answers.append(answer | {"cluster": clusters[number] if clusters else None})
    for time, is_correct, is_false_alarm in tally["verdicts"]:
        answers.append({"test": STOPPING, "time": time, "correct": is_correct})
        answers.append({"test": ABSENT, "time": 0.0 if is_false_alarm else None})
    of_pairs = {} if tally["row"] is None else {"accuracy": [tally["row"]]}
    return Outcome(tally["facts"] | of_pairs, answer_table(answers))


def result_path(folder: Path, listener: str | None) -> Path:
    """Make the folder, and return the listener's file in it. Any name gives a valid file name."""
    make_folder(folder)
    digest = hashlib.sha256(repr(listener).encode()).hexdigest()
    return folder / f"{digest[:NAME_LENGTH]}.json"


def load_result(path: Path) -> ListenerResult | None:
    """Return a saved result, or None if it is missing, damaged or of a later version."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        stored = json.loads(path.read_bytes())
        if stored["version"] <= VERSION:
            return ListenerResult.from_json(stored)
    return None


def save_result(result: ListenerResult, path: Path) -> None:
    """Write a result. An earlier file of that name is kept, under a numbered name."""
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

    digest.update(repr((input_summary_of(trials), warnings_of_reading(trials))).encode())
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
