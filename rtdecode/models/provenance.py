"""Which model this is, and when, from which input and with which warnings it was trained."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

import numpy as np

from rtdecode.models.base import BaseModel
from rtdecode.models.file import AnyModel, Members, encode
from rtdecode.models.trial import MarkedTrial, Origin, Trial
from rtdecode.signals.rows import Rows
from rtdecode.speech.audio import split_channel
from rtdecode.support.clock import parse_clock, wall_clock
from rtdecode.support.display import labelled
from rtdecode.support.notices import Notices
from rtdecode.support.provenance import input_files

ID_LENGTH = 12  # hexadecimal digits


def model_id(model: BaseModel) -> str:
    """Return a hash of what makes a model's decisions, which is the same once it is saved."""
    members: Members = {}
    encode((model.brain, model.speech, model.record.ignored, model.record.memories), members)
    digest = hashlib.sha256(np.array([model.lag, *astuple(model.calibration)], "<f8").tobytes())
    for member in members.values():
        digest.update(member if isinstance(member, bytes) else member.astype("<f4").tobytes())
    return digest.hexdigest()[:ID_LENGTH]


def recordings_of(trials: Iterable[Trial]) -> list[Path]:
    """Return the files that trials were read from, as far as those are known."""
    paths = [trial.brain.path for trial in trials if isinstance(trial.brain, Rows)]
    return [path for path in dict.fromkeys(paths) if path is not None]


def speech_files_of(trials: Iterable[Trial]) -> list[Path]:
    """Return the files among the trials' speech."""
    offered = [each for trial in trials for each in (trial.speech, *trial.ignored, *trial.one_of)]
    files = [Path(each) for each in offered if isinstance(each, str | os.PathLike)]
    return list(dict.fromkeys(split_channel(file)[0] for file in files))


def origins_of(trials: Iterable[Trial]) -> Counter[Origin]:
    """Count the trials that were cut from each recording."""
    marked = [trial for trial in trials if isinstance(trial, MarkedTrial)]
    return Counter(trial.origin for trial in marked if trial.origin is not None)


def warnings_of_reading(trials: Iterable[Trial]) -> list[str]:
    """Return the warnings that were given when the trials' recordings were read."""
    return [text for origin in origins_of(trials) for text in origin.warnings]


def input_summary_of(trials: Sequence[Trial], label: str = "Trials") -> list[str]:
    """Return the input summary of each recording of some trials, and a line on them all."""
    lines: list[str] = []
    for origin, n_given in origins_of(trials).items():
        lines += origin.input_summary
        if n_given != origin.n_trials:
            lines.append(labelled("Note", f"{n_given} of its {origin.n_trials} trials were given."))
    seconds = sum(trial.brain.shape[0] / trial.sfreq for trial in trials)
    counts = " or ".join(map(str, sorted({trial.brain.shape[1] for trial in trials})))
    rates = " or ".join(dict.fromkeys(f"{trial.sfreq:g}" for trial in trials))
    of_all = f"{len(trials)}, with {seconds:.1f} s of {counts} channels at {rates} Hz"
    return [*lines, labelled(label, of_all)]


def with_notices(model: AnyModel, notices: Notices, input_summary: Sequence[str]) -> AnyModel:
    """Return a model that carries its warnings and its input summary. Doubts join its quality."""
    record = replace(
        model.record, warnings=tuple(notices.warnings), input_summary=tuple(input_summary)
    )
    quality = model.quality
    if quality and notices.doubts:
        quality = quality | {"doubts": tuple(notices.doubts)}
    return replace(model, record=record, quality=quality)


def trained_now(model: AnyModel, recordings: Iterable[Path | None]) -> AnyModel:
    """Return a model that says that it was trained just now, on these files and any earlier."""
    files: list[Any] = list(model.record.recordings)
    files += [file for file in input_files(recordings) if file not in files]
    record = replace(model.record, trained=wall_clock(), recordings=tuple(files), file_name=None)
    return replace(model, record=record)


def model_text(start: Mapping[str, Any]) -> str:
    """Return in words which model ran, from the fields of a run's `start` event."""
    trained = parse_clock(start.get("model_trained"))
    details = [
        f"id {start['model_id']}" if "model_id" in start else "",
        "" if trained is None else f"trained {trained:%Y-%m-%d %H:%M}",
    ]
    text = f'"{start["model_file"]}"' if "model_file" in start else f"a {start['method']} model"
    if any(details):
        text += f" ({', '.join(filter(None, details))})"
    if start.get("auto"):
        return f"auto, from {text}" if "model_id" in start else "auto"
    return text
