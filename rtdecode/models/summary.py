"""What `train` and `inspect` tell of a model."""

from collections.abc import Iterator
from typing import Any

from rtdecode.models.base import BaseModel
from rtdecode.models.file_format import KINDS
from rtdecode.models.verdict import model_verdict
from rtdecode.support.errors import first_few

TOLD_APART = ("groups", "adds")  # settings that get sentences of their own


def model_json(model: BaseModel) -> dict[str, Any]:
    return {
        "kind": "model",
        "method": model.method,
        "sfreq": model.sfreq,
        "n_channels": model.n_channels,
        "ch_names": model.ch_names,
        "delay": model.delay,
        "quality": model.quality,
        "settings": model.settings,
        "rate": model.rate,
        "n_variates": model.n_variates,
        "unused": _unused_channels(model),
        "brain_stages": [KINDS[type(stage)] for stage in model.brain],
        "speech_stages": [KINDS[type(stage)] for stage in model.speech],
        "rule": KINDS[type(model.rule)],
    }


def model_lines(model: BaseModel) -> Iterator[str]:
    """Yield the verdict, the figures behind it, and then what the model is."""
    for number, sentence in enumerate(model_verdict(model.quality)):
        yield f"{'' if number else 'Verdict':<10}{sentence}"
    yield _quality_text(model.quality)
    settings = ", ".join(
        f"{name} {value}" for name, value in model.settings.items() if name not in TOLD_APART
    )
    yield f"Method    {model.method}: {settings}"
    for sentence in about_groups(model.settings):
        yield f"Features  {sentence}"
    if model.settings.get("shapes"):
        yield "Prior     The response's usual shapes, from other people's EEG, helped the filters"
    if model.settings.get("unlabelled"):
        yield f"Guessed   The speech of {model.settings['unlabelled']:.0%} of the signal"
    names = first_few(model.ch_names or ["unnamed"])
    yield f"Channels  {model.n_channels} at {model.sfreq:g} Hz: {names}"
    unused = _unused_channels(model)
    if unused:
        yield f"Unused    {first_few(unused, 8)} (flat or faulty in training)"
    yield f"Latency   A decision comes {1000 * model.delay:.0f} ms after the end of its window"


def about_groups(settings: dict[str, Any]) -> Iterator[str]:
    """Yield how each wide group of features is used, and what it adds."""
    for name, use in settings.get("groups", {}).items():
        if use["n_directions"]:
            yield (
                f"{name} is reduced to {use['n_directions']} of its directions, with a ridge of "
                f"{use['ridge']:g}."
            )
        else:
            yield f"{name} did not help, and is not used."
    for name, share in settings.get("adds", {}).items():
        change = f"falls by {share:.0%}" if share >= 0 else f"rises by {-share:.0%}"
        yield f"Without {name}, the held-out evidence {change}."


def _unused_channels(model: BaseModel) -> list[str]:
    return [model.channel_name(index) for index, is_used in enumerate(model.used) if not is_used]


def _quality_text(quality: dict[str, Any]) -> str:
    try:
        has_range = "low" in quality  # which files before version 0.2 lack
        interval = (
            f", 95% range {100 * quality['low']:.0f}-{quality['high']:.0%}" if has_range else ""
        )
        return (
            f"Quality   {quality['accuracy']:.0%} right among {quality['candidates']} in "
            f"{quality['window']:g} s{interval} (chance {quality['chance']:.0%}, reversed control "
            f"{quality['control']:.0%})\n"
            f"          r = {quality['correlation']:.3f} between the first variates, "
            f"cross-validated on {quality['seconds']:.0f} s"
        )
    except (KeyError, TypeError, ValueError):
        return "Quality   not measured on this listener"
