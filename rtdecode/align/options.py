"""How a lab tells when the speech starts. Training and decoding share these options."""

from dataclasses import dataclass
from numbers import Real
from typing import Annotated, Literal

from rtdecode.support.errors import InputError
from rtdecode.support.options import File, Flag, Kind, Names, Number, Options, Text, option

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


BitMask = Annotated[int, Kind("whole number", _check_mask)]


@dataclass(frozen=True)
class OnsetOptions(Options):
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
        "A marker before each --onset names its speech. A stimulus table implies this.",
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
    trigger_channel: Text | None = option(None, "Read trigger codes from this channel.", "NAME")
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
