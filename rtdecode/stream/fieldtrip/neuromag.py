"""The header chunk of Neuromag and MEGIN systems.

neuromag2ft copies the FIF tags that open a measurement. They are in its computer's byte order,
and their blocks are never closed, so MNE cannot read them as a file.
"""

import struct
from typing import Any

from rtdecode.stream.description import marker_text
from rtdecode.stream.fieldtrip.protocol import DamagedError, Sensor

# Kinds of tag.
FILE_ID = 100
CHANNEL_INFO = 203

# Formats for `struct`, without the byte order.
TAG = "4i"  # kind, data type, bytes, next tag
# Two serial numbers, kind, range, calibration, coil, place and axes, unit, its exponent, name.
CHANNEL = "3i2fi12f2i16s"

# FIF's codes for kinds of channel and for units. A MEG channel's type follows from its unit.
MEG = 1
KINDS = {
    2: "eeg",
    3: "stim",
    202: "eog",
    301: "ref_meg",
    302: "emg",
    402: "ecg",
    602: "resp",
    900: "syst",
    910: "ias",
}
UNITS = {107: "V", 112: "T", 201: "T/m"}
MAX_TAGS = 100_000  # a real header has about a thousand


def read_fif_tags(chunk: bytes) -> list[Sensor]:
    """Return the channels that a Neuromag header chunk lists."""
    byte_order = _byte_order(chunk)
    tag = struct.Struct(byte_order + TAG)
    channel = struct.Struct(byte_order + CHANNEL)
    sensors: list[Sensor] = []
    position = 0
    for _ in range(MAX_TAGS):
        if position + tag.size > len(chunk):
            return sensors
        kind, _, size, _ = tag.unpack_from(chunk, position)
        position += tag.size
        least_size = channel.size if kind == CHANNEL_INFO else 0
        if not least_size <= size <= len(chunk) - position:
            raise DamagedError(f"its tag {kind} claims {size:,} bytes")
        if kind == CHANNEL_INFO:
            sensors.append(_sensor(channel.unpack_from(chunk, position)))
        position += size
    raise DamagedError(f"it has over {MAX_TAGS:,} tags")


def _byte_order(chunk: bytes) -> str:
    """Return "<" or ">": the order in which the first tag reads as a file's id."""
    for order in "<>":
        if chunk.startswith(struct.pack(f"{order}i", FILE_ID)):
            return order
    raise DamagedError("it does not begin as FIF does")


def _sensor(fields: tuple[Any, ...]) -> Sensor:
    _, _, code, full_range, calibration, _, x, y, z, *_, unit_code, _, name = fields
    unit = UNITS.get(unit_code, "")
    kind = KINDS.get(code, "misc")
    if code == MEG:
        kind = "grad" if unit == "T/m" else "mag"
    label = marker_text(name.partition(b"\0")[0])
    if kind == "stim":
        return Sensor(label, kind, unit="", per_count=1.0, per_float=1.0, position=(x, y, z))
    per_count = calibration * full_range
    return Sensor(label, kind, unit, per_count, per_float=1.0, position=(x, y, z))
