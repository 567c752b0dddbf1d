"""The model file: a ZIP archive of `model.json` and the arrays and graphs that it names."""

import io
import json
import os
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from tokenize import TokenError

import numpy as np

from rtdecode import __version__
from rtdecode.dsp.stage import require
from rtdecode.models.base import BaseModel
from rtdecode.models.file_format import (
    AnyModel,
    Members,
    UnsupportedError,
    decode_model,
    encode_model,
)
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.writing import replacing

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
    """Tell whether a file is meant to be a model, by its first member or its suffix."""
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
            return _read(archive, model_class)
    except UnsupportedError as error:
        raise InputError(f'"{path}" {error}') from None
    except _DAMAGE as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f'"{path}" is damaged or is no rtdecode model: {cause}.') from error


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
