"""The options of a simulated participant, and of the faults that it or a replay has."""

from dataclasses import dataclass
from typing import Literal

from rtdecode.support.errors import InputError
from rtdecode.support.options import Count, Flag, Integer, Number, Options, Positive, Text, option

LOWEST_SFREQ = 32.0  # Hz


@dataclass(frozen=True)
class ParticipantOptions(Options):
    """The simulated participant: their streams, sensors and response."""

    stream: Text = option("EEG", "The name of the signal's LSL stream.", "NAME")
    markers: Text = option("play-markers", "The LSL stream of markers to listen to.", "NAME")
    hear: Text | None = option(
        None, "Hear this audio stream, as `play --audio` sends, and not the markers' files.", "NAME"
    )
    kind: Literal["eeg", "meg"] = option("eeg", 'An "eeg" cap or a "meg" helmet.', "KIND")
    sfreq: Positive = option(250.0, "The sampling rate.", "HZ")
    strength: Number = option(1.0, "Of the response: 1 is realistic, and 0 is none.", "X")
    individual: Flag = option(
        False, "Let the seed's person differ from others as much as real listeners do."
    )
    day: Count = option(1, "On another day the same person has new noise, and a shifted cap.", "N")
    threshold: Number = option(
        -5.0, "The signal-to-noise ratio at which a masker halves the response.", "DB"
    )
    response: Literal["speech", "onset", "offset", "mixture", "drift", "electrical"] = option(
        "speech",
        'What the signal follows: "speech", or as a null control each item\'s "onset" or "offset", '
        'the talkers\' "mixture", a slow "drift", or an "electrical" copy of the sound.',
        "KIND",
    )
    attend: Text | None = option(
        None,
        "A talker's name or number, left, right or none. By default, as the table says.",
        "WHOM",
    )
    switch_every: Positive | None = option(
        None, "Turn to the next talker after every so many seconds of a trial.", "S"
    )
    sound_delay: Number = option(0.0, "The seconds by which the sound reaches the ear late.", "S")
    loopback: Flag = option(False, 'Add a channel "audio" with the envelope of what is heard.')
    duration: Positive | None = option(None, "Stop after this many seconds.", "S")

    def check(self) -> None:
        if self.sfreq < LOWEST_SFREQ:
            raise InputError(f"A simulated signal needs {LOWEST_SFREQ:g} Hz or more.")
        if not (0 <= self.strength < 1e6 and 0 <= self.sound_delay <= 5):
            raise InputError("The strength must be 0 or more, and the sound's delay 0 to 5 s.")


@dataclass(frozen=True)
class FaultOptions(Options):
    """The faults to add to a simulated or replayed stream."""

    jitter: Number = option(0.0, "Fault: noise on every timestamp.", "S")
    bursts: Number = option(0.0, "Fault: send bursts this long, stamped on arrival.", "S")
    drops: Number = option(0.0, "Fault: lose samples this many times a minute.", "N")
    drop_length: Number = option(0.5, "The seconds lost each time.", "S")
    drift: Number = option(0.0, "Fault: run faster than the declared rate.", "PPM")
    restart: Number | None = option(None, "Fault: go away at this second, and come back.", "S")
    downtime: Number = option(3.0, "The seconds away.", "S")
    dead_channels: Integer = option(0, "Fault: channels go flat, after a while.", "N")
    late_markers: Number = option(0.0, "Fault: send each marker this late.", "S")
    seed: Integer = option(0, "Chooses all that is random.", "N")
