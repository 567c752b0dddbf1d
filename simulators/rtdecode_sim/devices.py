"""The programs that fill a FieldTrip buffer, as far as a client can distinguish them."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtdecode.signals.info import ChannelInfo
from rtdecode.signals.recording import Signal
from rtdecode.stream.fieldtrip import ctf, neuromag
from rtdecode.stream.fieldtrip.protocol import CHANNEL_NAMES, CTF_RES4, NEUROMAG_HEADER, RESOLUTIONS
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

IMITATED = ("neuromag2ft", "ctf2ft")

# A Neuromag channel's range and calibration, as a magnetometer's are.
NEUROMAG_RANGE = 1.9e-5
NEUROMAG_CALIBRATION = 4.1e-11
NEUROMAG_LONGEST_NAME = 15  # bytes

# FIF's kinds of tag, besides those that rtdecode reads.
FIF_DIRECTORY = 101
FIF_BLOCK_START = 104
FIF_BLOCK_END = 105
FIF_N_CHANNELS = 200
FIF_SFREQ = 201
# Its data types.
FIF_INT = 3
FIF_FLOAT = 4
FIF_CHANNEL_STRUCT = 30
FIF_ID_STRUCT = 31
# Its blocks.
FIF_MEASUREMENT = 100
FIF_MEASUREMENT_INFO = 101
FIF_RAW_DATA = 102
# Its kinds of channel, and its units.
FIF_KINDS = {kind: code for code, kind in neuromag.KINDS.items()}
FIF_KINDS |= {"mag": neuromag.MEG, "grad": neuromag.MEG}
FIF_MISC = 502
FIF_MEG_UNITS = {"mag": 112, "grad": 201}
FIF_VOLT = 107

CTF_Q_GAIN = 2.0**20
CTF_PEAK_COUNTS = 2.0**21  # what a channel's largest value in the opening seconds becomes
CTF_OPENING = 10  # seconds
CTF_PACKET = 28160  # values that CTF's acquisition hands over at a time
CTF_BLOCKS_A_SECOND = 10  # at the least
CTF_KINDS = {"ref_meg": 0, "mag": 5, "grad": 5, "eeg": 9, "stim": 11}
CTF_OTHER_KIND = 18


class Device(NamedTuple):
    """How a signal is put in a buffer.

    Attributes
    ----------
    chunks : dict of int to bytes
        Those of the header.
    gains : array, shape (n_channels,)
        What each channel of the recording is multiplied by, before it is rounded to `dtype`.
    dtype : type
        That of the buffer's samples: np.float32 or np.int32.
    block : int
        The samples that are put in at a time.
    trigger_channels : dict of int to str
        The channels whose codes are also put in as events, with the type of those events.
    """

    chunks: dict[int, bytes]
    gains: Array
    dtype: type = np.float32
    block: int = 1
    trigger_channels: dict[int, str] = {}  # noqa: RUF012 (never changed)


def device_for(signal: Signal, imitate: str | None) -> Device:
    """Return the program that `imitate` names or, for None, a plain one."""
    ch_info = signal.ch_info
    if imitate == "neuromag2ft":
        chunks = {CHANNEL_NAMES: _names(ch_info.labels), NEUROMAG_HEADER: _fif_tags(ch_info)}
        return Device(chunks, ch_info.factors(), block=round(ch_info.sfreq))
    if imitate == "ctf2ft":
        return _ctf2ft(signal)
    if imitate is not None:
        raise InputError(f'A replay can imitate {" or ".join(IMITATED)}, not "{imitate}".')
    chunks = {RESOLUTIONS: ch_info.factors().tobytes()}
    if ch_info.is_named:
        chunks[CHANNEL_NAMES] = _names(ch_info.labels)
    return Device(chunks, np.ones(ch_info.n_channels))


def _names(names: Sequence[str]) -> bytes:
    return b"".join(name.encode() + b"\0" for name in names)


def _kinds(ch_info: ChannelInfo) -> list[str]:
    """Return each channel's type, with a guess where the recording gives none."""
    not_brain = ch_info.other_channels()
    kinds = []
    for index, kind in enumerate(ch_info.ch_types):
        if kind:
            kinds.append(kind)
        elif index not in not_brain:
            kinds.append("eeg")
        else:
            kinds.append("stim" if not_brain[index] == "triggers" else "misc")
    return kinds


def _check_names(names: Sequence[str], longest: int, program: str) -> None:
    for name in names:
        if len(name.encode()) > longest or names.count(name) > 1:
            raise InputError(f'{program} cannot name a channel "{name}": it is too long, or taken.')


def _fif_tags(ch_info: ChannelInfo) -> bytes:
    """Return the opening of a FIF file: little-endian, and with its blocks left open."""
    _check_names(ch_info.labels, NEUROMAG_LONGEST_NAME, "neuromag2ft")
    positions = (
        np.zeros((ch_info.n_channels, 3)) if ch_info.positions is None else ch_info.positions
    )
    tags = [
        _fif_tag(neuromag.FILE_ID, FIF_ID_STRUCT, bytes(20)),
        _fif_int(FIF_DIRECTORY, -1),  # there is none
        _fif_int(FIF_BLOCK_START, FIF_MEASUREMENT),
        _fif_int(FIF_BLOCK_START, FIF_MEASUREMENT_INFO),
        _fif_int(FIF_N_CHANNELS, ch_info.n_channels),
        _fif_tag(FIF_SFREQ, FIF_FLOAT, struct.pack("<f", ch_info.sfreq)),
    ]
    for index, kind in enumerate(_kinds(ch_info)):
        tags.append(_fif_channel(index + 1, ch_info.labels[index], kind, positions[index]))
    tags.append(_fif_int(FIF_BLOCK_END, FIF_MEASUREMENT_INFO))
    tags.append(_fif_int(FIF_BLOCK_START, FIF_RAW_DATA))
    return b"".join(tags)


def _fif_tag(kind: int, data_type: int, data: bytes) -> bytes:
    return struct.pack("<" + neuromag.TAG, kind, data_type, len(data), 0) + data


def _fif_int(kind: int, value: int) -> bytes:
    return _fif_tag(kind, FIF_INT, struct.pack("<i", value))


def _fif_channel(number: int, name: str, kind: str, position: Array) -> bytes:
    is_trigger = kind == "stim"
    data = struct.pack(
        "<" + neuromag.CHANNEL,
        number,  # in the order of scanning
        number,  # and in the logical one
        FIF_KINDS.get(kind, FIF_MISC),
        1.0 if is_trigger else NEUROMAG_RANGE,
        1.0 if is_trigger else NEUROMAG_CALIBRATION,
        0,  # the type of coil
        *np.nan_to_num(position),
        *np.eye(3).ravel(),  # the coil's axes
        FIF_MEG_UNITS.get(kind, FIF_VOLT),
        0,  # the unit's exponent
        name.encode(),
    )
    return _fif_tag(neuromag.CHANNEL_INFO, FIF_CHANNEL_STRUCT, data)


def _ctf2ft(signal: Signal) -> Device:
    """Serve 32-bit counts with a RES4 file, in which every second gain is negative."""
    ch_info = signal.ch_info
    kinds = _kinds(ch_info)
    names = [name.replace(" ", "").partition("-")[0] for name in ch_info.labels]
    _check_names(names, ctf.NAME_BYTES - 1, "ctf2ft")
    is_trigger = np.array(kinds) == "stim"
    signs = np.resize([1, -1], ch_info.n_channels)
    counts_per_unit = np.where(is_trigger, 1.0, signs * CTF_PEAK_COUNTS / _opening_peaks(signal))
    res4 = _res4(ch_info.sfreq, names, kinds, counts_per_unit)
    block = min(CTF_PACKET // ch_info.n_channels, round(ch_info.sfreq / CTF_BLOCKS_A_SECOND))
    return Device(
        chunks={CHANNEL_NAMES: _names(names), CTF_RES4: res4},
        gains=ch_info.factors() * counts_per_unit,
        dtype=np.int32,
        block=max(block, 1),
        trigger_channels={index: names[index] for index in np.flatnonzero(is_trigger).tolist()},
    )


def _opening_peaks(signal: Signal) -> Array:
    """Return each channel's largest size early on, in SI units. A flat one gets that of all."""
    ch_info = signal.ch_info
    opening = np.asarray(signal.samples[: round(CTF_OPENING * ch_info.sfreq)]) * ch_info.factors()
    peaks = np.nan_to_num(np.abs(opening), posinf=0).max(axis=0)
    peaks[peaks == 0] = peaks.max() or 1.0
    return peaks


def _res4(sfreq: float, names: list[str], kinds: list[str], counts_per_unit: Array) -> bytes:
    head = bytearray(ctf.FIXED_PART + 2)  # with no description, and no filters
    head[:8] = b"MEG42RS\0"
    struct.pack_into(">h", head, ctf.N_CHANNELS_AT, len(names))
    struct.pack_into(">d", head, ctf.RATE_AT, sfreq)
    padded_names = [name.encode().ljust(ctf.NAME_BYTES, b"\0") for name in names]
    records = []
    for kind, gain in zip(kinds, counts_per_unit, strict=True):
        proper_gain = gain / CTF_Q_GAIN
        io_gain = 1.0
        gains = ctf.GAINS.pack(
            CTF_KINDS.get(kind, CTF_OTHER_KIND), proper_gain, CTF_Q_GAIN, io_gain
        )
        records.append(gains.ljust(ctf.RECORD_BYTES, b"\0"))
    return b"".join([head, *padded_names, *records])
