"""The options for reading a recording, finding its onsets, and cutting it into trials."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Annotated, Any, Literal

from rtdecode.speech.name_template import check_template
from rtdecode.support.errors import InputError
from rtdecode.support.options import (
    File,
    Flag,
    Kind,
    Names,
    NotNegative,
    Number,
    Options,
    Positive,
    Text,
    as_list,
    option,
    plain_value,
    unchecked,
)

LONGEST_DELAY = 5.0  # seconds


def _check_mask(_: str, given: int | str) -> int:
    try:
        mask = int(given, 0) if isinstance(given, str) else int(given)
    except (TypeError, ValueError):
        raise InputError(
            f'The trigger mask must be a number such as 255 or 0xFF, not "{given}".'
        ) from None
    if not 0 < mask < 1 << 32:
        raise InputError("The trigger mask must be 1 to 0xFFFFFFFF.")
    return mask


Template = Annotated[str, Kind("text", check_template)]
BitMask = Annotated[int, Kind("whole number", _check_mask)]


@dataclass(frozen=True)
class OnsetOptions(Options):
    """How the onset of the speech is marked in a lab. Training and decoding share these."""

    stimulus_table: File | None = option(
        None, "A table of what each marker means: its speech, channel, and who is attended.", "FILE"
    )
    onset: Text | None = option(
        None,
        "The marker text or trigger code at which speech starts. By default, a marker that names "
        "the speech.",
        "MARKER",
    )
    onset_from: Literal["marker", "audio", "beep"] = option(
        "marker",
        'Take onsets from a "marker", from known speech in the "audio" channel, or from a "beep" '
        "in it.",
        "SOURCE",
    )
    onset_delay: Number = option(
        0.0, "The seconds by which the sound comes after its marker or trigger.", "S"
    )
    named_before: Flag = option(
        False,
        "A marker before each --onset names its speech. Always so with a stimulus table.",
    )
    speech_name: Template | None = option(
        None,
        'The name of each onset\'s speech, if its marker has none: "story{run}", "block{order}" '
        'or "{COLUMN}" of the event table.',
        "TEMPLATE",
    )
    pulse_interval: Positive | None = option(
        None,
        "The onset marker comes again every so many seconds of the speech, to correct its drift.",
        "S",
    )
    marker_fields: Names = option(
        (),
        "Read JSON or XML markers by this field. Several are joined with slashes.",
        "NAME",
        "--marker-field",
    )
    event_type: Text | None = option(
        None,
        "Only markers of this FieldTrip event type, XDF stream or prefix start trials.",
        "TYPE",
    )
    trigger_channel: Text | None = option(
        None,
        "Read trigger codes from this channel. If each bit has a channel, list them with commas, "
        "lowest bit first.",
        "NAME",
    )
    trigger_mask: BitMask | None = option(
        None, "The bits that are codes, such as 0xFF; by default 0xFFFF.", "BITS"
    )
    audio_channels: Names = option(
        (), "A channel that carries the sound; one for each talker.", "NAME", "--audio-channel"
    )

    def check(self) -> None:
        if self.onset is not None and self.onset_from != "marker":
            raise InputError(
                f"An onset marker and onsets from {self.onset_from} exclude each other."
            )
        if not isinstance(self.onset_delay, Real) or not abs(self.onset_delay) <= LONGEST_DELAY:
            raise InputError(
                f"The onset delay is in seconds, up to ±{LONGEST_DELAY:g}, so not "
                f"{self.onset_delay!r}. For 35 ms, give 0.035."
            )
        if self.named_before and self.onset is None:
            raise InputError("--named-before needs --onset, the marker at which the speech starts.")

    @property
    def names_the_onset(self) -> bool:
        """Whether the user has said which markers start trials."""
        return self.onset is not None or self.event_type is not None


StreamNames = Annotated[dict[str, str], Kind("names by role", unchecked)]
OWN_ARGUMENTS = ("fname", "input_fname", "preload", "verbose")  # `preload` could overwrite a file


def _check_reader_options(_: str, given: Mapping[str, Any] | Sequence[str]) -> dict[str, Any]:
    """Return a dictionary, or texts such as "eog=HEO,VEO", as a reader's keyword arguments."""
    arguments = dict(given) if isinstance(given, Mapping) else dict(map(_argument, as_list(given)))
    for name in arguments.keys() & OWN_ARGUMENTS:
        raise InputError(f'The reader\'s option "{name}" is set by rtdecode itself.')
    return arguments


def _argument(text: str) -> tuple[str, Any]:
    name, equals, value = str(text).partition("=")
    if not equals:
        raise InputError(f'--reader-option takes NAME=VALUE, as in data_format=int16: "{text}".')
    values = [plain_value(part) for part in value.split(",") if part]
    return name.strip(), values if "," in value or not values else values[0]


ReaderOptions = Annotated[dict[str, Any], Kind("NAME=VALUE", _check_reader_options, list[str])]


@dataclass(frozen=True)
class FileOptions(Options):
    """How a recording is read from a file."""

    stream: Text | None = option(None, "Which stream of an XDF file is the brain signal.", "NAME")
    markers: Text | None = option(
        None, "Which stream of an XDF file has the markers; by default all.", "NAME"
    )
    audio_stream: Text | None = option(None, "Which stream of an XDF file has the sound.", "NAME")
    events: File | None = option(
        None, "An event table (TSV or CSV), in place of the file's markers.", "TABLE"
    )
    events_from: Literal["recording", "acquisition"] | None = option(
        None,
        'An event table counts time from the start of the "recording" or, as MNE\'s events do, of '
        'the "acquisition".',
        "START",
    )
    onset_at: NotNegative | None = option(
        None, "The second at which the speech starts, in a recording that does not mark it.", "S"
    )
    sfreq: Number | None = option(None, "The sampling rate of a bare NumPy array.", "HZ")
    own_features: Names = option(
        (),
        "A stimulus feature of a CND file, to be the speech as it is; may be repeated.",
        "NAME",
        "--own-feature",
    )
    reader_options: ReaderOptions | None = option(
        None,
        "An argument for MNE's reader of the file, as in data_format=int16; may be repeated.",
        "NAME=VALUE",
        "--reader-option",
    )
    usual_streams: StreamNames | None = option(
        None, "A study's live streams by role, which are used if the file has them.", flag=None
    )


@dataclass(frozen=True)
class BidsOptions(Options):
    """Which recordings of a BIDS data set are read."""

    task: Names = option((), "A task of a BIDS data set; may be repeated.", "NAME")
    participant: Names = option(
        (), "A participant of it, such as 01; may be repeated. By default, all.", "LABEL"
    )
    session: Names = option((), "A session of it; may be repeated. By default, all.", "LABEL")
    datatype: Literal["eeg", "meg", "ieeg"] | None = option(
        None, 'Its "eeg", "meg" or "ieeg", if it has more than one.', "TYPE"
    )


@dataclass(frozen=True)
class TrialOptions(Options):
    """Where the trials' speech comes from, and which channels are used."""

    speech: File | None = option(None, "A folder of the audio files that the markers name.", "DIR")
    speech_channel: Text | None = option(
        None, "The channel that holds the speech's envelope or waveform.", "NAME"
    )
    feature: Text | None = option(
        None, "Which of a CND file's stimulus features is the envelope.", "NAME"
    )
    picks: Names = option(
        (), "A channel type or name to use; may be repeated. By default, all the brain's.", "TYPE"
    )
    exclude: Names = option((), "A channel name or type not to use; may be repeated.", "NAME")
