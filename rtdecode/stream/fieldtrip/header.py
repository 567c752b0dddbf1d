"""From a buffer's header to its channels, and the gains that give them physical units."""

import re
from typing import NamedTuple

import numpy as np

from rtdecode.signals import channels
from rtdecode.signals.info import ChannelInfo
from rtdecode.stream.description import marker_text
from rtdecode.stream.fieldtrip.connection import Header
from rtdecode.stream.fieldtrip.ctf import read_res4
from rtdecode.stream.fieldtrip.neuromag import read_fif_tags
from rtdecode.stream.fieldtrip.protocol import (
    CHANNEL_NAMES,
    CTF_RES4,
    FLOAT32,
    NEUROMAG_HEADER,
    RESOLUTIONS,
    DamagedError,
    Sensor,
)
from rtdecode.support import limits
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError, first_few

LONGEST_NAME = 1000  # bytes; a longer one is taken for damage
FARTHEST_SENSOR = 10  # metres along any axis; a position beyond it counts as unknown
# The name and the reader of each system's own chunk.
SYSTEMS = {NEUROMAG_HEADER: ("Neuromag", read_fif_tags), CTF_RES4: ("CTF", read_res4)}
_CTF_SENSOR = re.compile(r"M[LRZ][CFOPT]\d\d")


class Description(NamedTuple):
    """The channel info and the gains that a header gives, and any warning about it."""

    ch_info: ChannelInfo
    gains: Array  # what each channel of the buffer's data is multiplied by
    warning: str | None  # about the header, for the user


def describe(header: Header, url: str) -> Description:
    """Return what a header says of its buffer's channels."""
    what = f'the buffer "{url}"'
    limits.check_signal(what, header.n_channels, header.sfreq)
    names = _names(header, what)
    has_counts = header.data_type < FLOAT32
    warning = None
    for chunk_type, (system, read) in SYSTEMS.items():
        if chunk_type not in header.chunks:
            continue
        try:
            sensors = _in_buffer_order(read(header.chunks[chunk_type]), names, header.n_channels)
            gains = _gains(sensors, has_counts)
            return Description(_ch_info(sensors, url, what, header.sfreq), gains, None)
        except DamagedError as error:
            warning = f"The {system} header of {what} cannot be used: {error}."
            if has_counts or names is None:
                raise InputError(warning) from None
            warning += " Its data are calibrated already, and are matched by their names."

    gains = _resolutions(header, what)
    has_ctf_names = any(_CTF_SENSOR.match(name) for name in names or ())
    if has_ctf_names and has_counts and RESOLUTIONS not in header.chunks:
        warning = (
            f"{what} has CTF's raw counts without their gains, about half of which are negative. "
            "A model from a CTF file will not fit them. Start ctf2ft with its flag R or G."
        )
    blank = ("",) * header.n_channels
    ch_info = ChannelInfo(url, what, header.sfreq, names or blank, ch_types=blank, units=blank)
    return Description(ch_info, gains, warning)


def _gains(sensors: list[Sensor], has_counts: bool) -> Array:
    gains = np.array([sensor.per_count if has_counts else sensor.per_float for sensor in sensors])
    if not (np.isfinite(gains) & (gains != 0)).all():
        raise DamagedError("a gain is 0 or no number")
    return gains


def _names(header: Header, what: str) -> tuple[str, ...] | None:
    chunk = header.chunks.get(CHANNEL_NAMES)
    if not chunk:
        return None
    names = chunk.removesuffix(b"\0").split(b"\0", header.n_channels)[: header.n_channels]
    if len(names) < header.n_channels or max(map(len, names)) > LONGEST_NAME:
        raise InputError(
            f"The header of {what} is damaged: it does not name each of its {header.n_channels} "
            "channels."
        )
    return tuple(map(marker_text, names))


def _resolutions(header: Header, what: str) -> Array:
    """Return the size of each channel's unit, which the header gives as doubles or not at all."""
    chunk = header.chunks.get(RESOLUTIONS)
    if chunk is None:
        return np.ones(header.n_channels)
    if len(chunk) != 8 * header.n_channels or not np.isfinite(np.frombuffer(chunk, "=f8")).all():
        raise InputError(f"The header of {what} is damaged: a channel lacks its resolution.")
    return np.frombuffer(chunk, "=f8")


def _in_buffer_order(
    sensors: list[Sensor], names: tuple[str, ...] | None, n_channels: int
) -> list[Sensor]:
    """Return the system's entry for each channel of the buffer, which may serve only some."""
    if names is None:
        if len(sensors) != n_channels:
            raise DamagedError(f"it lists {len(sensors)} channels, and the buffer has {n_channels}")
        return sensors
    picks = channels.find(names, [sensor.name for sensor in sensors], "The system's header")
    lacking = [name for name, pick in zip(names, picks, strict=True) if pick == channels.ABSENT]
    if lacking:
        raise DamagedError(f"it does not list {first_few(lacking)}")
    return [sensors[pick]._replace(name=name) for name, pick in zip(names, picks, strict=True)]


def _ch_info(sensors: list[Sensor], url: str, what: str, sfreq: float) -> ChannelInfo:
    positions = np.array([sensor.position for sensor in sensors])
    is_placed = positions.any(axis=1) & (np.abs(positions) < FARTHEST_SENSOR).all(axis=1)
    positions[~is_placed] = np.nan
    return ChannelInfo(
        url,
        what,
        sfreq,
        tuple(sensor.name for sensor in sensors),
        tuple(sensor.kind for sensor in sensors),
        tuple(sensor.unit for sensor in sensors),
        positions,
    )
