"""The interface of a run's source, and the packets that it delivers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

from rtdecode.decoding.events import Event
from rtdecode.signals.info import ChannelInfo
from rtdecode.signals.recording import Marker
from rtdecode.support.arrays import Array

# The roles that a stream can have in a run.
BRAIN = "brain"
MARKERS = "markers"
AUDIO = "audio"

# The markers that rtdecode itself sends.
OWN_ONSET = "rtdecode/onset"  # always an onset
CUE = "rtdecode/cue/"  # followed by the name of a cue, which is played before its trial
FEEDBACK = "rtdecode/feedback/"  # followed by the name of the feedback that is played
UNDERRUN = "rtdecode/underrun/"  # followed by the seconds for which the sound stood still
GAINS = "rtdecode/gains/"  # followed by the gain of each talker, with commas between them
END_OF_PLAY = "rtdecode/end"  # no more will be played
INTERRUPTED = "EDGE playing is paused until the amplifier is back"

END_PREFIX = "end/"  # of any program's marker that says that the sound has stopped


def is_sound_of_play(stream: str, markers: str) -> bool:
    """Return whether a stream is the sound of the `play` that sends the stream `markers`."""
    player = markers.removesuffix("-markers")
    return stream in (f"{player}-audio", f"{player}-microphones")


class Samples(NamedTuple):
    """A chunk of signal as it came. The arrays may be reused once the next packet is asked for."""

    role: str  # BRAIN or AUDIO
    values: Array  # samples × channels, in the source's own units
    stamps: Array  # seconds, one for each sample


Packet: TypeAlias = Samples | Marker | Event


class Source(ABC):
    """Where a run's packets come from: live streams, or a recording.

    Attributes
    ----------
    ch_info : ChannelInfo
        The brain signal's channels.
    audio_info : ChannelInfo or None
        Those of the audio stream, if the sound has a stream of its own.
    is_live : bool
        Whether it cannot wait, so that nothing may hold up the run.
    is_exhausted : bool
        Whether all the packets that exist have been delivered, as only a recording's can be.
    """

    ch_info: ChannelInfo
    audio_info: ChannelInfo | None
    is_live: bool
    is_exhausted = False

    def start(self) -> None:  # noqa: B027 (a recording needs none)
        """Start the flow of data."""

    @abstractmethod
    def packets(self, has_enough: Callable[[], bool]) -> Iterator[Packet | None]:
        """Yield packets as they come, and None whenever there has been none for a moment.

        `has_enough` returns whether the length of signal that the run wants has come.
        """

    @abstractmethod
    def add(self, packet: Marker | Event) -> None:
        """Put a marker or an event among the packets, from any thread."""

    @abstractmethod
    def end(self) -> None:
        """Have `packets` end, after all that has come by now. Any thread or signal may call it."""

    def close(self) -> None:  # noqa: B027 (a recording needs none)
        """Release the source's resources."""
