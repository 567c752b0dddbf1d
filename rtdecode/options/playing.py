"""The options for playing stimuli, and for steering the talkers' gains by attention."""

from dataclasses import dataclass

from rtdecode.support.errors import InputError
from rtdecode.support.options import (
    Count,
    File,
    Flag,
    Integer,
    Names,
    Number,
    Options,
    Positive,
    Text,
    option,
)

LONGEST_PAUSE = 3600.0  # seconds
MOST_ROUNDS = 100_000
LOWEST_LEVEL = -100.0  # dB


@dataclass(frozen=True)
class PlayOptions(Options):
    """How stimuli are played: their order, the pauses, the device and the highest level."""

    pause: Number = option(1.0, "The silence between stimuli.", "S")
    shuffle: Integer | None = option(None, "Play in random order.", "SEED")
    block: Names = option(
        (),
        'Play only the markers with this in the table\'s column "block"; may be repeated.',
        "NAME",
    )
    cues: File | None = option(
        None, "Before each trial, play the sound here that is named as its target.", "DIR"
    )
    rounds: Count = option(1, "Play all the stimuli so many times.", "N")
    device: Text | None = option(None, "The output's number, or part of its name.", "DEVICE")
    input: Text | None = option(
        None, 'Pass the live talkers on from this input of the sound card, or "default".', "DEVICE"
    )
    silent: Flag = option(False, "Keep time and publish as usual, but use no sound card.")
    audio: Flag = option(False, "Publish the sound too.")
    limit: Number = option(0.0, "The highest level that may come out, in dB of full scale.", "DB")

    def check(self) -> None:
        if not 0 <= self.pause <= LONGEST_PAUSE:
            raise InputError(f"The pause must be 0 to {LONGEST_PAUSE:g} s, not {self.pause:g}.")
        if self.rounds > MOST_ROUNDS:
            raise InputError(f"The rounds must be {MOST_ROUNDS:,} or fewer, not {self.rounds:,}.")
        if self.shuffle is not None and self.shuffle < 0:
            raise InputError(f"The seed of --shuffle must be 0 or more, not {self.shuffle}.")
        _check_level("limit", self.limit)


@dataclass(frozen=True)
class SteeringOptions(Options):
    """How auditory attention decoding (AAD) turns the ignored talkers down."""

    steer: Text | None = option(
        None, "Turn ignored talkers down, by the attention that `run --publish NAME` gives.", "NAME"
    )
    floor: Number = option(-12.0, "The lowest gain of a talker who is steered.", "DB")
    ramp: Positive = option(1.0, "The seconds that a gain takes from the floor to full.", "S")

    def check(self) -> None:
        _check_level("floor", self.floor)


@dataclass(frozen=True)
class AnswerOptions(Options):
    """What the player does with each trial's answer."""

    answers: Text | None = option(None, "Take the answers that `run --publish NAME` gives.", "NAME")
    stop_at_answer: Flag = option(False, "Stop each trial's sound at its answer.")
    feedback: File | None = option(
        None, "After each trial, play the sound here that is named as its answer.", "DIR"
    )

    def check(self) -> None:
        if self.answers is None and (self.stop_at_answer or self.feedback is not None):
            raise InputError(
                "--stop-at-answer and --feedback need the decoder's answers. Give --answers the "
                "NAME of `run --publish NAME`."
            )


def _check_level(name: str, decibels: float) -> None:
    if not LOWEST_LEVEL <= decibels <= 0:
        raise InputError(f"The {name} must be {LOWEST_LEVEL:g} to 0 dB, not {decibels:g}.")
