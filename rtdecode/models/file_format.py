"""A model as JSON values and named arrays, and back.

Each part of a model is an object whose "kind" names its class, and whose other keys are that
class's fields. An array is {"kind": "array", "file": NAME}, and an ONNX graph likewise. These names
are the file format.
"""

import dataclasses
import math
from typing import Any, TypeAlias, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from rtdecode.dsp.bandpass import Bandpass
from rtdecode.dsp.clusters import Clusters
from rtdecode.dsp.gate import Gate
from rtdecode.dsp.lagged import Lagged
from rtdecode.dsp.network import Network
from rtdecode.dsp.offset import Offset
from rtdecode.dsp.repair import Repair
from rtdecode.dsp.scale import Scale
from rtdecode.dsp.screen import Screen
from rtdecode.dsp.sections import Sections
from rtdecode.dsp.stage import Stage, require
from rtdecode.models.base import BaseModel
from rtdecode.models.calibration import Calibration
from rtdecode.models.record import (
    ChannelFits,
    CrossCorrelations,
    MatchedStatistics,
    Memory,
    SensorResponse,
    SharedSpace,
    SignificantPairs,
    TrainingRecord,
)
from rtdecode.models.rules import Correlation, Likelihood, Median, Pattern
from rtdecode.sensors.coils import Coils
from rtdecode.speech.descriptors import Descriptor
from rtdecode.speech.features import EnvelopeFeatures
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

_Part = TypeVar("_Part")
AnyModel = TypeVar("AnyModel", bound=BaseModel)
Members: TypeAlias = dict[str, Array | bytes]  # of the archive, by their names

STAGES: dict[str, type] = {
    "bandpass": Bandpass,
    "clusters": Clusters,
    "features": EnvelopeFeatures,
    "gate": Gate,
    "lagged": Lagged,
    "network": Network,
    "offset": Offset,
    "repair": Repair,
    "scale": Scale,
    "screen": Screen,
    "sections": Sections,
}
PARTS: dict[str, type] = {
    **STAGES,
    "calibration": Calibration,
    "correlation": Correlation,
    "likelihood": Likelihood,
    "median": Median,
    "pattern": Pattern,
    "descriptor": Descriptor,
    "remembered": Memory,
    "coils": Coils,
}
KINDS = {part: kind for kind, part in PARTS.items()}

# A model's TrainingRecord is stored as one object, "memory". It has the fields of `matched` and
# `mcca` under their own names, `sensor_response` as "portrait", RECORD_PARTS as themselves, and the
# rest under RECORD_KEYS.
RECORD_PARTS: dict[str, type] = {
    "channel_fits": ChannelFits,
    "significant_pairs": SignificantPairs,
    "cross_correlations": CrossCorrelations,
}
RECORD_KEYS = {
    "trial_digests": "marks",
    "calibration_of_mean": "additive",
    "variate_names": "variates",
    "dipoles": "dipoles",
    "ignored": "ignored",
    "memories": "remembered",
    "envelope_filter": "envelope_filter",
    "envelope_delay": "envelope_delay",
    "kernels": "kernels",
    "output_units": "output_units",
}


class UnsupportedError(InputError):
    """The file may be sound, but is not one that this version reads."""


def encode_model(model: BaseModel, arrays: Members) -> dict[str, Any]:
    """Return a model as JSON values. Its arrays are added to `arrays`."""
    fields = _fields(model)
    fields["memory"] = _stored_record(fields.pop("record"))
    return {"kind": "model", **encode(fields, arrays)}


def decode_model(stored: Any, arrays: Members, model_class: type[AnyModel]) -> AnyModel:
    """Undo `encode_model`, checking the type of every field."""
    require(isinstance(stored, dict) and stored.get("kind") == "model", "it holds no model")
    fields = {key: decode(item, arrays) for key, item in stored.items() if key != "kind"}
    fields["record"] = _record_from(fields.pop("memory", {}))
    return _build(model_class, fields)


def encode(value: Any, arrays: Members) -> Any:
    """Return a part of a model as JSON values. Its arrays are added to `arrays`."""
    if type(value) in KINDS:
        return {"kind": KINDS[type(value)], **encode(_fields(value), arrays)}
    if isinstance(value, np.ndarray | bytes):
        name = f"{len(arrays)}.{'onnx' if isinstance(value, bytes) else 'npy'}"
        arrays[name] = value
        return {"kind": "array", "file": name}
    if isinstance(value, dict):
        return {key: encode(item, arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def decode(value: Any, arrays: Members) -> Any:
    """Undo `encode`, checking the type of every field. Lists come back as tuples."""
    if isinstance(value, list):
        return tuple(decode(item, arrays) for item in value)
    if not isinstance(value, dict):
        require(not isinstance(value, float) or math.isfinite(value), "a number is not finite")
        return value
    fields = {key: decode(item, arrays) for key, item in value.items()}
    if "kind" not in fields:
        return fields
    kind = fields.pop("kind")
    if kind == "array":
        return arrays[fields["file"]]
    if kind not in PARTS:
        raise UnsupportedError(
            f'has a part that this rtdecode does not know, "{kind}". Upgrade rtdecode.'
        )
    return _build(PARTS[kind], fields)


def _fields(part: Any) -> dict[str, Any]:
    return {field.name: getattr(part, field.name) for field in dataclasses.fields(part)}


def _known_fields(part: Any) -> dict[str, Any]:
    return {name: value for name, value in _fields(part).items() if value is not None}


def _stored_record(record: TrainingRecord) -> dict[str, Any]:
    stored: dict[str, Any] = {}
    for part in (record.matched, record.mcca):
        if part is not None:
            stored |= _known_fields(part)
    if record.sensor_response is not None:
        stored["portrait"] = {"positions": None} | _known_fields(record.sensor_response)
    for name in RECORD_PARTS:
        if getattr(record, name) is not None:
            stored[name] = _fields(getattr(record, name))
    for name, key in RECORD_KEYS.items():
        value = getattr(record, name)
        if isinstance(value, np.ndarray) or value:
            stored[key] = value
    return stored


def _record_from(stored: Any) -> TrainingRecord:
    require(isinstance(stored, dict), '"memory" has the wrong type')
    fields = {name: stored[key] for name, key in RECORD_KEYS.items() if key in stored}
    if "portrait" in stored:
        fields["sensor_response"] = _build(SensorResponse, stored["portrait"])
    for name in RECORD_PARTS.keys() & stored.keys():
        fields[name] = _build(RECORD_PARTS[name], stored[name])
    for name, part in (("matched", MatchedStatistics), ("mcca", SharedSpace)):
        own = {key: stored[key] for key in get_type_hints(part) if key in stored}
        if own:
            fields[name] = _build(part, own)
    return _build(TrainingRecord, fields)


def _build(part: type[_Part], fields: dict[str, Any]) -> _Part:
    for name, hint in get_type_hints(part).items():
        is_sound = name not in fields or _has_type(fields[name], hint)
        require(is_sound, f'"{name}" has the wrong type')
    return part(**fields)


def _has_type(value: Any, hint: Any) -> bool:
    if hint == Array:
        return isinstance(value, np.ndarray)
    if hint is Stage:
        return type(value) in STAGES.values()
    if hint is float:
        return isinstance(value, int | float)
    origin = get_origin(hint)
    if origin is tuple:
        item_hint = get_args(hint)[0]
        return isinstance(value, tuple) and all(_has_type(item, item_hint) for item in value)
    if origin in (None, dict):
        return isinstance(value, origin or hint)
    return any(_has_type(value, alternative) for alternative in get_args(hint))  # of a union
