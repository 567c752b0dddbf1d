"""The FieldTrip buffer's protocol, in this machine's byte order, and a channel in its header."""

import struct
from typing import NamedTuple

VERSION = 1

# Requests.
GET_HEADER = 0x201
GET_DATA = 0x202
GET_EVENTS = 0x203
WAIT = 0x402

# Answers.
PUT_ERROR = 0x105
GET_OK = 0x204
GET_ERROR = 0x205
WAIT_OK = 0x404

# Data types. All those between TEXT and FLOAT32 are whole numbers.
TEXT = 0
INT32 = 7
FLOAT32 = 9
FLOAT64 = 10

# Types of the chunks that may follow a header.
CHANNEL_NAMES = 1
RESOLUTIONS = 3
CTF_RES4 = 7
NEUROMAG_HEADER = 8

MESSAGE = struct.Struct("HHI")  # opens each: version, request or answer, bytes that follow
HEADER = struct.Struct("IIIfII")  # channels, samples, events, rate, data type, bytes of chunks
CHUNK = struct.Struct("II")  # type, bytes
DATA = struct.Struct("IIII")  # channels, samples, data type, bytes
# The data type and length of an event's type; those of its value; sample, offset, duration; bytes.
EVENT = struct.Struct("IIIIiiiI")


class Sensor(NamedTuple):
    """A channel, with the factors that give the values that MNE would read from the system's file.

    Attributes
    ----------
    kind, unit : str
        The channel's type as MNE names it, and "T", "T/m", "V" or nothing.
    per_count : float
        The size of one count, for a buffer of whole numbers.
    per_float : float
        The factor for a buffer of floats, which the acquisition program has calibrated already.
    position : tuple of float
        In metres: right, forward, up.
    """

    name: str
    kind: str
    unit: str
    per_count: float
    per_float: float
    position: tuple[float, float, float]


class DamagedError(Exception):
    """A chunk of the header cannot be what it claims to be. The message says why."""
