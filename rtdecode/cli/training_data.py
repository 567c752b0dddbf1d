"""From the options of `train` and `evaluate` to trials."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from typer import Context

from rtdecode.cli import options as o
from rtdecode.errors import InputError
from rtdecode.files.trials import NoSpeechError, read_trials
from rtdecode.models.file import load_model
from rtdecode.models.trial import Trial


def trials_of(
    context: Context,
    recordings: Sequence[Path],
    group: bool,
    unlabelled: bool = False,
    may_be_unlabelled: bool = False,
) -> list[Trial]:
    given, trials = context.params, []
    if given["events"] is not None and len(recordings) > 1 and not unlabelled:
        raise InputError(
            "--events describes one recording. With several, put each table beside its "
            "recording, as NAME_events.tsv."
        )
    stems = [path.stem for path in recordings]
    for path in recordings:
        listener = (path.stem if stems.count(path.stem) == 1 else str(path)) if group else None
        signal = {
            "picks": given["picks"] or (),
            "listener": listener,
            "stream": given["stream"],
            "sfreq": given["sfreq"],
        }
        labels = {
            name: given[name]
            for name in ("speech_channel", "markers", "audio_stream", "events", "feature")
        }
        try:
            if not unlabelled:
                trials += read_trials(
                    path, given["speech"], **signal, **labels, **o.wiring(context)
                )
                continue
        except NoSpeechError:
            if not may_be_unlabelled:
                raise
        trials += read_trials(path, unlabelled=True, **signal)
    return trials


def method_options(settings: Sequence[str] | None, prior: Path | None) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for setting in settings or []:
        name, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f'--set takes NAME=VALUE, such as ridge=0.1, not "{setting}".')
        values = o.numbers(f"--set {name}", text)
        options[name.strip().replace("-", "_")] = values[0] if len(values) == 1 else tuple(values)
    return options if prior is None else options | {"prior": load_model(prior)}
