"""The events of a run: a class for each kind, which declares its fields.

Programs rely on these fields, in callbacks, logs and recordings. So a field may be added, but none
is ever renamed or removed.
"""

from collections.abc import Callable, Mapping
from copy import copy
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeAlias, dataclass_transform

from rtdecode.decoding.decision import Decision
from rtdecode.decoding.selections import BlockFigures
from rtdecode.support.metadata import Value


class Event:
    """Something that happened, other than a decision. The manual lists each kind's fields.

    Parameters
    ----------
    event : str
        Its kind, such as "identified" or "gap".
    **fields
        They become its attributes. Every event of a run has `signal_time`, the seconds since the
        first sample.
    """

    def __init__(self, /, event: str, **fields: Any) -> None:
        self.event = event
        vars(self).update(fields)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def to_dict(self) -> dict[str, Any]:
        """Return the event as it is written to JSON Lines.

        Returns
        -------
        dict
            Its kind under "event", and its fields.
        """
        return dict(vars(self))

    def __repr__(self) -> str:
        return f"Event({', '.join(f'{key}={value!r}' for key, value in vars(self).items())})"


AnyEvent: TypeAlias = Decision | Event
EventCallback: TypeAlias = Callable[[AnyEvent], object]


def ignore(event: AnyEvent) -> None:
    """Stand in for a callback where there is none."""


def with_fields(event: Event, **fields: Any) -> Event:
    """Return a copy of an event with further fields."""
    extended = copy(event)
    vars(extended).update(fields)
    return extended


@dataclass_transform(kw_only_default=True)
class _Declared(Event):
    """An event whose fields are declared as a dataclass's are, so that mypy checks each use.

    A field with the default None is optional: an event that has no value for it lacks it.
    """

    kind: ClassVar[str]
    optional: ClassVar[frozenset[str]] = frozenset()

    def __init_subclass__(cls, kind: str = "") -> None:
        cls.kind = kind
        with_default = [name for name in cls.__annotations__ if name in vars(cls)]
        cls.optional |= frozenset(with_default)
        for name in with_default:
            delattr(cls, name)

    def __init__(self, /, **fields: Any) -> None:
        if "signal_time" in fields:
            fields["signal_time"] = round(fields["signal_time"], 6)
        absent = {name for name in self.optional if fields.get(name) is None}
        super().__init__(self.kind, **{name: fields[name] for name in fields if name not in absent})


class TypedEvent(_Declared):
    """Any event of a run. A stream does not know the `signal_time`, so the session fills it in."""

    signal_time: float | None = None


# The run as a whole.


class StartEvent(TypedEvent, kind="start"):
    """The first event of a run. A calibration session's has a `target` and `planned` seconds.

    The run began at this time by the wall `clock`. The fields `model_*` say which model ran.
    """

    mode: Literal["identify", "attention", "search", "calibrate"]
    source: str
    method: str
    delay: float
    window: float
    candidates: int
    version: int | None = None  # of the log's format
    rtdecode: str | None = None
    channels: str | None = None
    auto: bool | None = None
    learning: bool | None = None
    remembered: int | None = None  # how many of the candidates the model has a memory of
    target: float | None = None
    planned: float | None = None
    error_rate: float | None = None
    min_time: float | None = None
    max_time: float | None = None
    forced: bool | None = None
    clock: str | None = None
    model_id: str | None = None
    model_file: str | None = None
    model_trained: str | None = None


class AccountEvent(TypedEvent, kind="account"):
    """The last event of a run: its input summary, its figures, and what became of its outputs."""

    channels: int
    left_out: Mapping[str, list[str]]  # channels' names, by the reason
    markers: int
    onsets: int | None
    unused_markers: Mapping[str, int]  # by the reason
    seconds: float
    seconds_in_trials: float | None
    lost: Mapping[str, float]  # seconds, by the reason
    lines: list[str]
    recording: str | None = None
    is_whole: bool | None = None
    error: str | None = None
    blocks: list[BlockFigures] | None = None  # if its trials had one answer each


class WarningEvent(TypedEvent, kind="warning"):
    """Something needs looking at. A warning about a stream names that `stream` and its `role`.

    One that has a `cause` holds until a `resolved` event with the same.
    """

    message: str
    stream: str | None = None
    role: str | None = None
    cause: str | None = None


class ResolvedEvent(TypedEvent, kind="resolved"):
    """The `cause` of an earlier warning has gone."""

    cause: str
    message: str


class NoteEvent(TypedEvent, kind="note"):
    """The operator wrote a note, at this time by the wall `clock`."""

    text: str
    clock: str


# Trials.


class MarkerEvent(TypedEvent, kind="marker"):
    """A marker or a trigger code came."""

    text: str
    source: str | None = None


class OnsetEvent(TypedEvent, kind="onset"):
    """A trial begins."""

    trial: int
    heard: str | None
    talkers: list[str] | None = None
    ears: dict[str, str] | None = None
    live: bool | None = None
    options: list[str] | None = None  # its own candidates, if only one of them is played
    priors: dict[str, float] | None = None
    at_rest: bool | None = None
    metadata: dict[str, Value] | None = None


class _InTrial(TypedEvent):
    trial: int
    time: float  # seconds since its onset


class IdentifiedEvent(_InTrial, kind="identified"):
    """Dynamic stopping has named a candidate: a sure one, or else one that was `forced`."""

    best: str
    probability: float
    forced: bool | None = None


class UndecidedEvent(_InTrial, kind="undecided"):
    """A trial has ended with no candidate sure enough."""

    best: str | None
    probability: float


class EndEvent(_InTrial, kind="end"):
    """A trial ends. Each column of its `metadata` is a field too."""

    best: str | None
    identified: str | None
    heard: str | None
    candidates: int
    cut_short: bool
    no_signal: bool
    marker: str | None
    seconds: float
    r: float | None
    tracking: float | None
    noise_floor: float | None
    correct: bool | None
    at_rest: bool | None = None
    learning: bool | None = None
    no_sound: bool | None = None  # the microphone of its live talker was silent
    metadata: dict[str, Value] | None = None


class DelayEvent(_InTrial, kind="delay"):
    """The brain's response has shown the sound's delay, or that has changed."""

    delay: float
    probability: float


# Attention and search.


class SwitchEvent(_InTrial, kind="switch"):
    """Attention has moved to a talker. After a cue, `latency` is the seconds that this took."""

    best: str
    previous: str | None
    probability: float
    latency: float | None = None


class NobodyEvent(_InTrial, kind="nobody"):
    """Attention has left the talker that it was on, and is on none of them."""

    previous: str
    probability: float


class SwitchingEvent(TypedEvent, kind="switching"):
    """How well attention followed the cues to live talkers, over a whole run."""

    seconds: float
    right: float
    chance: float
    switches: int
    latencies: list[float]
    missed: int
    false_per_minute: float


class GainsEvent(TypedEvent, kind="gains"):
    """The talkers' gains have been steered."""

    gains: dict[str, float]


class LocatedEvent(TypedEvent, kind="located"):
    """A search has become sure of the recording, and of the `position` in it."""

    best: str
    position: float
    probability: float


class PositionEvent(LocatedEvent, kind="position"):
    """A search's likeliest position at one step."""

    none: float


class SearchingEvent(TypedEvent, kind="searching"):
    """A search has lost its place."""


# Learning.


class AdaptedEvent(TypedEvent, kind="adapted"):
    """The model has been swapped for a refitted one."""

    memory: float | None
    advantage: float


class LearningEvent(TypedEvent, kind="learning"):
    """`auto` has refitted its model."""

    is_sure: bool
    on_prior: bool
    seconds: float
    p_value: float | None
    accuracy: float | None
    chance: float | None
    candidates: int | None
    window: float | None
    sound_delay: float


class CalibrationEvent(TypedEvent, kind="calibration"):
    """A calibration session has measured its accuracy so far."""

    seconds: float
    accuracy: float
    low: float
    high: float
    chance: float
    control: float
    window: float
    candidates: int
    lacks: int | None = None  # the seconds of reserved speech, before the target can end it


# The signal and the sound.


class GapEvent(TypedEvent, kind="gap"):
    """`duration` seconds of signal are missing."""

    duration: float


class BridgedEvent(TypedEvent, kind="bridged"):
    """Short holes of `duration` seconds in all have been bridged."""

    duration: float


class UnderrunEvent(TypedEvent, kind="underrun"):
    """The sound stood still for `duration` seconds."""

    duration: float


class AlignmentEvent(TypedEvent, kind="alignment"):
    """The speech has been found in the audio channel, or has moved there."""

    heard: str
    match: float
    delay: float
    drift_ppm: float


class ChannelEvent(TypedEvent, kind="channel"):
    """A channel has become bad, or good again."""

    name: str
    state: str


class ScaleEvent(TypedEvent, kind="scale"):
    """The signal's unit is not that of training, and is corrected by this `gain`."""

    gain: float


class ClockEvent(TypedEvent, kind="clock"):
    """Timestamps have jumped, or are off, by so many `seconds`."""

    seconds: float
    message: str
    stream: str | None = None
    role: str | None = None


# The streams.


class StreamEvent(TypedEvent):
    """A stream's state has changed."""

    stream: str
    role: str


class StallEvent(StreamEvent, kind="stall"):
    """A stream is connected, but sends nothing."""


class ResumeEvent(StreamEvent, kind="resume"):
    """A stalled stream sends again, after `duration` seconds, at this time by the wall `clock`."""

    duration: float
    clock: str | None = None


class LostEvent(StreamEvent, kind="lost"):
    """A stream's connection has broken."""


class ReconnectEvent(StreamEvent, kind="reconnect"):
    """A lost stream is connected again, after `duration` seconds, and by the wall `clock`."""

    duration: float
    clock: str | None = None


class CompleteEvent(StreamEvent, kind="complete"):
    """A stream has said that it has no more to send."""
