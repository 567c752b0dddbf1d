"""What a source delivers."""

import math
from typing import NamedTuple, TypeAlias

from rtdecode.decoding.events import Event
from rtdecode.support.arrays import Array
from rtdecode.support.metadata import NO_METADATA, Metadata

# The roles that a stream can have in a run.
BRAIN = "brain"
MARKERS = "markers"
AUDIO = "audio"


class Marker(NamedTuple):
    """A text that points at a moment of the signal."""

    text: str
    stamp: float  # seconds, on the clock of the signal's timestamps
    source: str = ""  # its stream, event type or trigger channel, where there may be several
    # Only an event table, or an MNE object, can say more.
    duration: float = math.inf  # seconds
    metadata: Metadata = NO_METADATA


class Samples(NamedTuple):
    """A chunk as it came. The arrays may be reused once the next packet is asked for."""

    role: str  # BRAIN or AUDIO
    values: Array  # samples × channels, in the source's own units
    stamps: Array  # seconds, one for each sample


Packet: TypeAlias = Samples | Marker | Event
