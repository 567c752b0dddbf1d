"""A trial that a script describes: checking its arguments, and its form as JSON.

That JSON travels in the trial's marker. So it reaches the decoder, the recording and a replay by
one path, and holds any speech that was made for the trial. Its keys are

    options   a list of {"label", "speech"}, or null for the run's usual candidates. The speech is a
              name, or the fields of `NewSpeech` with its data in base64
    at_once, priors, target, at_rest, marker, metadata, request
              as `Menu` and `Scene` have them
"""

import base64
import json
import math
import tempfile
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import soundfile

from rtdecode.speech.columns import feature_columns
from rtdecode.speech.descriptors import Descriptor
from rtdecode.speech.envelope import Speech, is_waveform
from rtdecode.speech.own import Features
from rtdecode.speech.scene import BLOCK, STORED_TYPE, Menu, NewSpeech, Scene, without_block
from rtdecode.speech.stimuli import Stimuli
from rtdecode.support import limits
from rtdecode.support.errors import InputError, first_few, quoted, suggestion
from rtdecode.support.metadata import NO_METADATA, Metadata, check_metadata

# Names of known speech, or {label: such a name, speech, or (waveform, its rate in Hz)}.
GivenOptions: TypeAlias = Sequence[str] | Mapping[str, Any]

NO_USUAL_CANDIDATES = "There are no usual candidates, so give the trial candidates or talkers."
ROUNDED_PRIORS = 0.011  # by which their sum may differ from 1, as that of three times 0.33 does


class SpeechFormat(Protocol):
    """How a model takes speech: the rate of envelopes, its own rate, and its descriptors."""

    @property
    def sfreq(self) -> float: ...
    @property
    def rate(self) -> float: ...
    @property
    def descriptors(self) -> Sequence[Descriptor]: ...


class TrialArguments(NamedTuple):
    """What a script says of one trial, as `Decoder.start_trial` describes it."""

    heard: str | None = None
    candidates: GivenOptions | None = None
    talkers: GivenOptions | None = None
    priors: Mapping[str, float] | None = None
    rest: bool = False
    block: str | int | None = None

    def scene(self, stimuli: Stimuli, usual: Menu, model: SpeechFormat) -> Scene:
        """Check the arguments, and return their scene. `usual` has the run's usual candidates."""
        if self.candidates is not None and self.talkers is not None:
            raise InputError(
                "Give a trial candidates, of which one is played, or talkers, who all are."
            )
        of_table = None
        if self.candidates is None and self.talkers is None and self.heard is not None:
            of_table = stimuli.table.get(self.heard)
        own_menu = self._own_menu(stimuli, usual, model) if of_table is None else of_table.menu
        options = own_menu or usual
        target = self.heard if of_table is None else of_table.target
        _check_target(target, options)
        if self.rest and (target is not None or not options.at_once):
            raise InputError("At rest, all of a trial's talkers are ignored, so it has no target.")

        if self.priors is not None:
            own_menu = options._replace(priors=_checked_priors(self.priors, options.labels))
        elif self.rest:
            own_menu = options
        metadata = {} if of_table is None else dict(of_table.metadata)
        if self.block is not None:
            metadata = without_block(metadata) | check_metadata({BLOCK: self.block})
        scene = _scene(own_menu, target, stimuli, metadata)._replace(at_rest=self.rest)
        if of_table is None:
            return scene
        return scene._replace(at_rest=self.rest or of_table.at_rest, marker=of_table.marker)

    def _own_menu(self, stimuli: Stimuli, usual: Menu, model: SpeechFormat) -> Menu | None:
        """Return the options that were given, if any."""
        if self.talkers is not None:
            return _menu(self.talkers, True, stimuli, model)
        if self.candidates is not None:
            return _menu(self.candidates, usual.at_once, stimuli, model)
        return None


def _scene(
    menu: Menu | None, target: str | None, stimuli: Stimuli, metadata: Metadata = NO_METADATA
) -> Scene:
    talkers: tuple[str, ...] = () if target is None else (target,)
    is_live = False
    if menu is not None:
        talkers = menu.labels
        are_live = {speech in stimuli.microphones for speech in menu.speech}
        if len(are_live) > 1:
            raise InputError("A trial's options can be microphones or other speech, but not both.")
        is_live = are_live.pop()
    channels = (None,) * len(talkers)
    gains = (0.0,) * len(talkers)
    return Scene(talkers, target, channels, gains, metadata=metadata, is_live=is_live, menu=menu)


def _check_target(target: str | None, menu: Menu) -> None:
    if not menu.labels:
        raise InputError(NO_USUAL_CANDIDATES)
    if target is not None and target not in menu.labels:
        raise InputError(f'"{target}" is not among the candidates: {first_few(menu.labels)}.')


def _menu(given: GivenOptions, at_once: bool, stimuli: Stimuli, model: SpeechFormat) -> Menu:
    is_listed = isinstance(given, Collection) and not isinstance(given, str)
    if not (is_listed and len(given) and all(isinstance(label, str) and label for label in given)):
        raise InputError(
            "A trial's options are a list of one or more names, or a dictionary of label: speech. "
            'Each name or label is a text, such as "1".'
        )
    labels = tuple(map(str, given))
    if len(set(labels)) < len(labels):
        raise InputError(f"A trial has the same option twice: {first_few(quoted(labels), 8)}.")

    speech: list[str | NewSpeech] = []
    for label in labels:
        offered = given[label] if isinstance(given, Mapping) else label
        is_name = isinstance(offered, str)
        if is_name and (offered in stimuli or offered in stimuli.microphones):
            speech.append(offered)
        elif is_name and not (isinstance(given, Mapping) and Path(offered).suffix):
            known = f" The known speech is {first_few(quoted(stimuli))}." if stimuli else ""
            raise InputError(
                f'There is no speech "{offered}".{suggestion(offered, stimuli) or known} For new '
                "speech, give a dictionary of label: speech."
            )
        else:
            speech.append(_new_speech(offered, model, f'The option "{label}"'))
    if len(set(speech)) < len(speech):
        raise InputError("Two of a trial's options have the same speech, so they cannot differ.")
    return Menu(labels, tuple(speech), at_once)


def _new_speech(offered: Any, model: SpeechFormat, what: str) -> NewSpeech:
    """Compute the model's input for an audio file, an envelope, Features or a waveform."""
    is_waveform_with_rate = (
        isinstance(offered, tuple) and len(offered) == 2 and bool(np.ndim(offered[0]))
    )
    if is_waveform_with_rate:
        with tempfile.TemporaryDirectory() as folder:  # as a file, it takes the way of all audio
            path = Path(folder, "option.wav")
            _write_waveform(path, offered[0], offered[1], what)
            return _new_speech(path, model, what)

    _refuse_bare_waveform(offered, model.sfreq, what)
    columns = feature_columns(offered, model.descriptors, model.sfreq, model.rate, what)
    if not columns[:, 0].any():
        raise InputError(f"{what} is silent.")
    names = tuple(descriptor.name for descriptor in model.descriptors)
    return NewSpeech(columns.astype(STORED_TYPE).tobytes(), columns.shape[1], model.rate, names)


def _write_waveform(path: Path, samples: Any, sfreq: Any, what: str) -> None:
    samples = np.asarray(samples)
    has_shape = samples.ndim == 1 or (samples.ndim == 2 and samples.shape[1] < len(samples))
    is_sound = has_shape and samples.dtype.kind in "fi" and bool(np.isfinite(samples).all())
    is_rate = isinstance(sfreq, Real) and limits.LOWEST_SFREQ <= float(sfreq) < math.inf
    if not (is_sound and is_rate and samples.size):
        raise InputError(
            f"{what} must be (waveform, its rate in Hz), with finite samples or samples × channels."
        )
    soundfile.write(path, samples.astype(np.float32), round(sfreq), subtype="FLOAT")


def _refuse_bare_waveform(offered: Speech, sfreq: float, what: str) -> None:
    if not isinstance(offered, np.ndarray):
        return
    is_one_series = offered.ndim == 1 and offered.size > 0 and offered.dtype.kind in "fi"
    if is_one_series and is_waveform(offered.astype(float), sfreq):
        raise InputError(
            f"{what} swings about zero like a waveform, but an array is an envelope at "
            f"{sfreq:g} Hz. Give a sound as (waveform, its rate in Hz)."
        )


def _checked_priors(priors: Mapping[str, float], labels: Sequence[str]) -> tuple[float, ...]:
    """Return the options' prior probabilities in their order, scaled to add up to exactly 1."""
    if not isinstance(priors, Mapping):
        raise InputError("The priors are a dictionary of label: probability.")
    unknown = [str(label) for label in priors if label not in labels]
    if unknown:
        raise InputError(
            f"The priors name {first_few(quoted(unknown))}, but the options are "
            f"{first_few(quoted(labels), 8)}."
        )
    lacking = [label for label in labels if label not in priors]
    if lacking:
        raise InputError(f"The priors lack {first_few(quoted(lacking))}. Each option needs one.")
    for label, prior in priors.items():
        if not (isinstance(prior, Real) and 0 <= float(prior) <= 1):
            raise InputError(f'The prior of "{label}" must be from 0 to 1, not {prior!r}.')
    total = float(sum(priors.values()))
    if abs(total - 1) > ROUNDED_PRIORS:
        raise InputError(f"The priors must add up to 1, but add up to {total:g}.")
    return tuple(float(priors[label]) / total for label in labels)


def check_time(what: str, at: object) -> float:
    """Return a moment in seconds. `what` begins the error message, as "An onset" does."""
    if not isinstance(at, Real) or not math.isfinite(at):
        raise InputError(f"{what} must be a time in seconds, not {at!r}.")
    return float(at)


def check_end(at: float, onset: float | None) -> None:
    """Refuse the end of a trial that has not begun by then."""
    if onset is None:
        raise InputError("There is no trial to end. Call start_trial first.")
    if at < onset:
        raise InputError(f"The end lies {onset - at:.3f} s before the onset of its trial.")


def to_json(scene: Scene) -> str:
    """Return a scripted trial as JSON."""
    menu = scene.menu
    stored: dict[str, Any] = {"options": None}
    if menu is not None:
        options = [
            {"label": label, "speech": _stored_speech(speech)}
            for label, speech in zip(menu.labels, menu.speech, strict=True)
        ]
        stored = {"options": options, "at_once": menu.at_once, "priors": menu.priors}
    stored |= {
        "target": scene.target,
        "at_rest": scene.at_rest,
        "marker": scene.marker,
        "metadata": scene.metadata,
        "request": scene.request,
    }
    return json.dumps(stored)


def end_of(request: int | None) -> str:
    """Return the JSON with which an end names its trial, so that it cannot end a later one."""
    return json.dumps({"request": request})


def _stored_speech(speech: str | NewSpeech) -> str | dict[str, Any]:
    if isinstance(speech, str):
        return speech
    return speech._asdict() | {"data": base64.b64encode(speech.data).decode()}


def from_json(text: str, stimuli: Stimuli) -> Scene | None:
    """Undo `to_json`. Return None if the text is damaged, or names speech that is not known."""
    try:
        stored = json.loads(text)
        menu = None if stored["options"] is None else _menu_from(stored, stimuli)
        target = stored["target"]
        if target is not None and target not in (stimuli.singles if menu is None else menu.labels):
            return None
        scene = _scene(menu, target, stimuli, check_metadata(stored["metadata"]))
        marker = None if stored["marker"] is None else str(stored["marker"])
        at_rest = bool(stored["at_rest"]) and menu is not None
        return scene._replace(at_rest=at_rest, marker=marker, request=stored["request"])
    except (ValueError, LookupError, TypeError, RecursionError):
        return None


def _menu_from(stored: Mapping[str, Any], stimuli: Stimuli) -> Menu:
    labels = tuple(str(option["label"]) for option in stored["options"])
    speech = tuple(_speech_from(option["speech"], stimuli) for option in stored["options"])
    priors = None
    if stored["priors"] is not None:
        priors = _checked_priors(dict(zip(labels, stored["priors"], strict=True)), labels)
    return Menu(labels, speech, bool(stored["at_once"]), priors)


def _speech_from(stored: Any, stimuli: Stimuli) -> str | NewSpeech:
    if isinstance(stored, str):
        if stored not in stimuli and stored not in stimuli.microphones:
            raise KeyError(stored)
        return stored
    speech = NewSpeech(
        base64.b64decode(stored["data"], validate=True),
        int(stored["n_columns"]),
        float(stored["rate"]),
        tuple(map(str, stored["descriptors"])),
    )
    Features(speech.columns, speech.rate)  # which refuses what has no finite samples
    return speech
