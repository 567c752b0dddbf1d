"""Calibrating from a script."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rtdecode.decoding.events import EventCallback
from rtdecode.models.model import Model
from rtdecode.options.commands import CalibrationOptions
from rtdecode.options.methods import MethodFlags
from rtdecode.options.study import Study, given_arguments, with_study
from rtdecode.rig.calibration import Calibration
from rtdecode.speech.stimuli import Offered
from rtdecode.support.errors import InputError
from rtdecode.support.options import as_list
from rtdecode.support.terminal import tell


def calibrate(
    stimuli: Sequence[str | os.PathLike[str]] = (),
    *,
    stream: str | None = None,
    speech: Offered | None = None,
    output: str | os.PathLike[str] | None = None,
    target: float | None = None,
    duration: float | None = None,
    method: str | None = None,
    study: Study | None = None,
    on_event: EventCallback | None = None,
    progress: bool = True,
    **options: Any,
) -> Model:
    """Play speech, record the listener and train a model, as `rtdecode calibrate` does.

    It ends when all is played, at the `target` or the `duration`, or at Ctrl-C. The model is saved,
    and the recording beside it.

    Parameters
    ----------
    stimuli : sequence of path
        What to play: audio files, folders or lists of them. By default, all the `speech`.
    stream : str
        The name of the brain signal's LSL stream, or "fieldtrip://host:port".
    speech : dict or path
        {name: an audio file}, or a folder of them. If another program plays, envelopes will do.
    output : path, optional
        The model file to write; by default "listener.rtd". An earlier one is kept.
    target : float, optional
        The accuracy at which to stop, among ten candidates in 5 s.
    duration : float, optional
        The most seconds to record.
    method : str, optional
        The fitting method; by default "matched".
    study : path, optional
        A study file, which gives what the command would take from it, unless it is given here.
    on_event : callable, optional
        Is called with every Event, on a thread of its own. `calibration` events have the accuracy.
    progress : bool
        Whether to tell on standard error what is recorded, and what the model is worth.
    **options
        The command's other flags, such as `markers`, `no_play`, `shuffle`, `record` and `web`; and
        the method's options, as for `train`.

    Returns
    -------
    Model

    Examples
    --------
    >>> model = rd.calibrate(stream="EEG", speech="stimuli", target=0.8)  # doctest: +SKIP
    """
    given = given_arguments(locals(), but=("stimuli", "study", "on_event", "progress", "options"))
    values = with_study(study, "calibrate", given | options)
    if "stream" not in values:
        raise InputError("A calibration needs the name of the brain signal's stream, or a study.")
    offered = values.get("speech")
    if not isinstance(offered, str | os.PathLike):
        values["speech"] = None
    checked = CalibrationOptions.among(values)
    of_method = {name: options[name] for name in options.keys() - CalibrationOptions.names()}
    of_study = {name: value for name, value in values.items() if name not in of_method}
    fitting = MethodFlags.among(of_study).given_options([checked.method]) | of_method

    played = [Path(path) for path in as_list(stimuli)]
    calibration = Calibration(checked, offered, played, fitting, tell if progress else _quiet)
    if on_event is not None:
        calibration.capture.add_consumer(on_event, "The callback")
    with calibration:
        calibration.record()
        return calibration.train()


def _quiet(text: str) -> None:
    """Stand in for `tell`."""
