"""The model file: a ZIP archive of `model.json` and the arrays and graphs that it names.

In the JSON, each part of a model is an object whose "kind" stands for its class, as `PARTS` lists,
and whose other keys are that class's fields. An array is {"kind": "array", "file": NAME}, and an
ONNX graph likewise. These names are the file format, so some differ from the classes' names.
"""

import dataclasses
import io
import json
import math
import os
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from tokenize import TokenError
from typing import Any, TypeAlias, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from rtdecode import __version__
from rtdecode.dsp.bad_channels import BadChannelDetection
from rtdecode.dsp.fir import Clusters, Fir
from rtdecode.dsp.iir import Bandpass, Sections
from rtdecode.dsp.interpolation import Interpolation
from rtdecode.dsp.network import Network
from rtdecode.dsp.scaling import Gate, Offset, Scale
from rtdecode.dsp.stage import Stage, require
from rtdecode.models.base import BaseModel
from rtdecode.models.probabilities import Calibration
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
from rtdecode.signals.info import Coils
from rtdecode.speech.descriptors import Descriptor
from rtdecode.speech.envelope import EnvelopeFeatures
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.writing import replacing

_Part = TypeVar("_Part")
AnyModel = TypeVar("AnyModel", bound=BaseModel)
Members: TypeAlias = dict[str, Array | bytes]  # of the archive, by their names

STAGES: dict[str, type] = {
    "bandpass": Bandpass,
    "clusters": Clusters,
    "features": EnvelopeFeatures,
    "gate": Gate,
    "lagged": Fir,
    "network": Network,
    "offset": Offset,
    "repair": Interpolation,
    "scale": Scale,
    "screen": BadChannelDetection,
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
    "trained": "trained",
    "recordings": "recordings",
    "warnings": "warnings",
    "input_summary": "input_summary",
}

FORMAT = "rtdecode model"
VERSION = 3
HEADER = "model.json"
MAX_HEADER_BYTES = 64 << 20
FIRST_NAME_OFFSET = 30  # bytes into a ZIP archive at which the name of its first member stands

# What reading a damaged archive, array or header can raise.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    TokenError,
    ArithmeticError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


class UnsupportedError(InputError):
    """The file may be intact, but is not one that this version reads."""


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


def write_model(model: BaseModel, path: Path) -> None:
    """Write a model file, replacing any old one only once the new one is whole."""
    arrays: Members = {}
    header = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"rtdecode {__version__}",
        "model": encode_model(model, arrays),
    }
    text = json.dumps(header, indent=1, allow_nan=False)
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(HEADER, text, zipfile.ZIP_DEFLATED)
        for name, array in arrays.items():
            with archive.open(name, "w") as member:
                if isinstance(array, bytes):
                    member.write(array)
                else:
                    np.save(member, np.ascontiguousarray(array), allow_pickle=False)


def is_model_file(path: Path) -> bool:
    """Return whether a file is meant to be a model, by its first member or its suffix."""
    with suppress(OSError), path.open("rb") as file:
        opening = file.read(FIRST_NAME_OFFSET + len(HEADER))
        if opening[FIRST_NAME_OFFSET:] == HEADER.encode():
            return True
    return path.suffix.lower() == ".rtd"


def read_model(path: str | os.PathLike[str], model_class: type[AnyModel]) -> AnyModel:
    """Read a model file as a `model_class`, or raise an InputError that names the damage."""
    try:
        file = Path(path).open("rb")  # noqa: SIM115 (a missing file is not a damaged one)
    except OSError as error:
        raise InputError(f'Cannot read the model "{path}": {error.strerror}.') from error
    try:
        with file, zipfile.ZipFile(file) as archive:
            model = _read(archive, model_class)
    except UnsupportedError as error:
        raise InputError(f'"{path}" {error}') from None
    except _DAMAGE as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f'"{path}" is damaged or is no rtdecode model: {cause}.') from error
    record = dataclasses.replace(model.record, file_name=Path(path).name)
    return dataclasses.replace(model, record=record)


def _read(archive: zipfile.ZipFile, model_class: type[AnyModel]) -> AnyModel:
    size = sum(member.file_size for member in archive.infolist())
    if size > limits.MODEL_BYTES:
        raise UnsupportedError(
            f"unpacks to {size:,} bytes, over the limit of {limits.MODEL_BYTES:,}."
        )
    require(HEADER in archive.namelist(), f"it has no {HEADER}")
    require(archive.getinfo(HEADER).file_size <= MAX_HEADER_BYTES, "its header is too large")
    header = json.loads(_read_member(archive, HEADER))
    require(header["format"] == FORMAT, "it is of another format")
    if header["version"] > VERSION:
        raise UnsupportedError(
            f"has format version {header['version']}, and this rtdecode reads up to {VERSION}. "
            "Upgrade rtdecode."
        )
    arrays: Members = {}
    for name in archive.namelist():
        if name.endswith(".npy"):
            arrays[name] = _parse_array(_read_member(archive, name))
        elif name.endswith(".onnx"):
            arrays[name] = _read_member(archive, name)
    return decode_model(header["model"], arrays, model_class)


def _read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    info = archive.getinfo(name)
    is_known = info.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    require(is_known, "it is compressed in an unknown way")
    with archive.open(name) as member:
        return member.read(info.file_size)


def _parse_array(data: bytes) -> Array:
    # np.load would first allocate whatever shape the header claims.
    stream = io.BytesIO(data)
    require(np.lib.format.read_magic(stream) == (1, 0), "an array has an unknown header")
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    is_float = dtype.kind == "f" and dtype.itemsize in (4, 8)
    require(is_float and not is_fortran, "an array's type is odd")
    array = np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape)
    require(np.isfinite(array).all(), "an array holds NaN or infinity")
    return array.astype(dtype.newbyteorder("="))
