"""What a source delivers."""

from typing import NamedTuple, TypeAlias

from rtdecode.dsp.stage import Array
from rtdecode.events import Event
from rtdecode.layout import Marker

BRAIN, MARKERS, AUDIO = "brain", "markers", "audio"


class Samples(NamedTuple):
    """A chunk as it came. The arrays may be reused once the next packet is asked for."""

    role: str
    values: Array
    stamps: Array


Packet: TypeAlias = Samples | Marker | Event
