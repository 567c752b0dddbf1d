"""The header chunk of CTF systems: the data set's RES4 file, which is big-endian.

A channel's value in tesla or volts is its count / (properGain × qGain).
"""

import math
import re
import struct

from rtdecode.stream.description import marker_text
from rtdecode.stream.fieldtrip.protocol import DamagedError, Sensor

# The bytes at which the fixed part of the file holds these, and at which that part ends.
N_CHANNELS_AT = 1292
RATE_AT = 1296
DESCRIPTION_LENGTH_AT = 1836
FIXED_PART = 1844

# After it come a description, the filters, all the channels' names, and all their records.
FILTER_HEAD = 16  # bytes before a filter's number of parameters, which are doubles
NAME_BYTES = 32
RECORD_BYTES = 1328
GAINS = struct.Struct(">h6x3d")  # a record opens with the type, properGain, qGain and ioGain
COIL_AT = 48  # within a record: the first coil's place in the dewar, in cm
DEWAR_HEIGHT = 0.19  # metres from the origin of MNE's device coordinates up to the dewar's

KINDS = {0: "ref_meg", 1: "ref_meg", 5: "mag", 9: "eeg", 11: "stim"}  # MNE's names for the types
UNITS = {"ref_meg": "T", "mag": "T", "eeg": "V"}
_END_OF_NAME = re.compile(rb"[\x00-\x20-]")  # a control character, a space or a dash


def read_res4(chunk: bytes) -> list[Sensor]:
    """Return the channels that a RES4 file lists."""
    if not chunk.startswith(b"MEG4"):
        raise DamagedError("it does not begin as a RES4 file does")
    try:
        (n_channels,) = struct.unpack_from(">H", chunk, N_CHANNELS_AT)
        names_at = _end_of_filters(chunk)
    except struct.error:
        raise DamagedError("it is cut short") from None
    records_at = names_at + NAME_BYTES * n_channels
    if records_at + RECORD_BYTES * n_channels > len(chunk):
        raise DamagedError(f"it is too short for its {n_channels} channels")
    sensors = []
    for index in range(n_channels):
        name_at = names_at + NAME_BYTES * index
        record_at = records_at + RECORD_BYTES * index
        name = chunk[name_at : name_at + NAME_BYTES]
        record = chunk[record_at : record_at + RECORD_BYTES]
        sensors.append(_sensor(name, record))
    return sensors


def _end_of_filters(chunk: bytes) -> int:
    (description_length,) = struct.unpack_from(">I", chunk, DESCRIPTION_LENGTH_AT)
    position = FIXED_PART + description_length
    (n_filters,) = struct.unpack_from(">H", chunk, position)
    position += 2
    for _ in range(n_filters):
        (n_parameters,) = struct.unpack_from(">H", chunk, position + FILTER_HEAD)
        position += FILTER_HEAD + 2 + 8 * n_parameters
    return position


def _sensor(name: bytes, record: bytes) -> Sensor:
    # ctf2ft ends a name before the system's serial number, as in "MLC11-4304".
    label = marker_text(_END_OF_NAME.split(name)[0])
    code, proper_gain, q_gain, io_gain = GAINS.unpack_from(record)
    kind = KINDS.get(code, "misc")
    position = _device_position(record)
    counts_per_unit = proper_gain * q_gain  # its sign differs from sensor to sensor
    if kind == "stim" or (kind == "misc" and counts_per_unit == 0):
        return Sensor(label, kind, unit="", per_count=1.0, per_float=1.0, position=position)
    if counts_per_unit == 0:
        raise DamagedError(f'the gain of "{label}" is 0')
    # When it is set to apply the gains, ctf2ft multiplies by ioGain too, and MNE does not.
    per_float = 1 / io_gain if io_gain else 1.0
    return Sensor(label, kind, UNITS.get(kind, ""), 1 / counts_per_unit, per_float, position)


def _device_position(record: bytes) -> tuple[float, float, float]:
    """Return a sensor's place in metres as MNE has it: the dewar's axes, turned by 45° and raised.

    Unlike its place on the head, that is the same on every day. Zeros mean that it has no place.
    """
    x, y, z = (cm / 100 for cm in struct.unpack_from(">3d", record, COIL_AT))
    if x == y == z == 0:
        return (0.0, 0.0, 0.0)
    return ((x - y) / math.sqrt(2), (x + y) / math.sqrt(2), z + DEWAR_HEIGHT)
