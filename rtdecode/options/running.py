"""The options of a decoding run: scoring, onsets, streams and outputs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from rtdecode.options.reading import OnsetOptions
from rtdecode.support.errors import InputError
from rtdecode.support.options import (
    REQUIRED,
    Count,
    File,
    Flag,
    Kind,
    Names,
    NotNegative,
    Number,
    Options,
    Positive,
    Text,
    check_error_rate,
    option,
    unchecked,
)

LONGEST_TRACKED_DELAY = 2.0  # seconds
NO_ONE_ANSWER = (
    "min_time, max_time and forced are for trials with one answer each, which a search and "
    "attention do not have."
)

NameOrNumber = Annotated[str | int, Kind("name or number", unchecked)]


@dataclass(frozen=True)
class StoppingOptions(Options):
    """Dynamic stopping: when a trial gets its one answer."""

    error_rate: Number | None = option(
        0.05, "Dynamic stopping answers once the chance of an error is this low.", "P"
    )
    min_time: NotNegative = option(0.0, "Identify no trial before so many seconds.", "S")
    max_time: Positive | None = option(
        None, "The deadline: end a trial after so many seconds.", "S"
    )
    forced: Flag = option(False, "Give a trial that is undecided at its end the likeliest answer.")

    def check(self) -> None:
        super().check()
        if self.error_rate is not None:
            check_error_rate(self.error_rate)
        elif self.min_time:
            raise InputError("min_time is for dynamic stopping, which needs an error_rate.")
        if self.max_time is not None and self.min_time > self.max_time:
            raise InputError(
                f"min_time is {self.min_time:g} s, which is after max_time, {self.max_time:g} s."
            )

    @property
    def has_time_rules(self) -> bool:
        """Whether more than the error rate is set."""
        return bool(self.min_time or self.max_time or self.forced)


@dataclass(frozen=True)
class ScoringOptions(StoppingOptions):
    """How candidates are scored, be that by a Decoder, a Searcher or a whole run.

    `window` is the decision window, and `hop` the step between decisions. `attention` turns on
    auditory attention decoding (AAD).
    """

    window: Positive = option(
        5.0, "The decision window: the seconds of signal behind each decision.", "S"
    )
    hop: Positive | None = option(
        None, "The seconds between decisions: 0.25, or 0.5 in a search.", "S"
    )
    attention: Flag = option(False, "Auditory attention decoding: all the candidates talk at once.")
    dwell: Positive | None = option(
        None,
        "The seconds expected between switches of attention (30), or jumps in a search (300).",
        "S",
    )
    adapt: Literal["known", "confident"] | None = option(
        None, 'Refit as it runs, from "known" speech or from "confident" decisions too.', "FROM"
    )
    track_delay: Positive | None = option(
        None, "Find the sound's delay from the brain, up to so many seconds either way.", "S"
    )
    smoothing: Positive | None = option(
        10.0, "The time constant of the neural tracking index, for neurofeedback.", "S"
    )

    def check(self) -> None:
        super().check()
        if self.adapt == "confident" and self.error_rate is None:
            raise InputError('adapt="confident" needs an error_rate, to define what is confident.')
        if self.attention and self.has_time_rules:
            raise InputError(NO_ONE_ANSWER)
        if self.max_time is not None and self.max_time < self.trial_hop:
            raise InputError(f"max_time must be at least one hop, which is {self.trial_hop:g} s.")
        if self.track_delay is not None and self.track_delay > LONGEST_TRACKED_DELAY:
            raise InputError(
                f"track_delay is in seconds, up to {LONGEST_TRACKED_DELAY:g}, so not "
                f"{self.track_delay:g}. For 250 ms, give 0.25."
            )

    @property
    def trial_hop(self) -> float:
        """The step (hop) between decisions within a trial, in seconds."""
        return self.hop or 0.25

    @property
    def talker_dwell(self) -> float:
        """The seconds expected between switches of attention."""
        return self.dwell or 30.0


@dataclass(frozen=True)
class DecodingOptions(ScoringOptions, OnsetOptions):
    """How to decode, live or from a file."""

    repeats: Count = option(
        1, "Pool the evidence of this many trials in a row, which repeat one item.", "N"
    )
    search: Flag = option(False, "Find the position in long recordings, with no marker.")
    wait_for_onset: Flag = option(False, "Decide nothing until the first onset.", flag=None)
    drop_missing: Flag = option(
        False, "Decode without those of the model's channels that are absent."
    )
    by_position: Flag = option(False, "Match channels by their order, not by name.")
    exclude: Names = option((), "A channel name or type not to use; may be repeated.", "NAME")
    duration: Positive | None = option(None, "Stop after this many seconds of signal.", "S")

    def check(self) -> None:
        super().check()
        has_onsets = self.onset or self.onset_from != "marker"
        if self.search and (has_onsets or self.repeats > 1 or self.attention or self.adapt):
            raise InputError(
                "A search has no trials, so no onsets, repeats, attention or adaptation."
            )
        if self.search and self.has_time_rules:
            raise InputError(NO_ONE_ANSWER)
        if self.search and self.track_delay:
            raise InputError("A search trusts no onset, so it has no delay to track.")
        if self.attention and self.adapt == "confident":
            raise InputError('Attention identifies no trials, so adaptation must be "known".')

    @property
    def of_trials(self) -> ScoringOptions:
        """How a run scores its trials. Attention may switch, so that a trial has no one answer."""
        return replace(self, error_rate=None) if self.attention else self

    @property
    def expects_onsets(self) -> bool:
        """Whether no trial begins with the first sample, even if there are no markers."""
        has_own_source = self.trigger_channel is not None or self.onset_from != "marker"
        return has_own_source or self.wait_for_onset or self.search


@dataclass(frozen=True)
class AutoOptions(Options):
    """The options that apply when "auto" is given in place of a model."""

    prior: File | None = option(
        None, "With auto, a group's model or the listener's earlier one.", "MODEL"
    )
    picks: Names = option((), "With auto, a channel type or name to use; may be repeated.", "TYPE")

    @classmethod
    def apart_from(cls, options: Mapping[str, Any], model: object) -> dict[str, Any]:
        """Return `options` without this class's own if the model is "auto", and else them all."""
        own = cls.names() if isinstance(model, str) else ()
        return {name: value for name, value in options.items() if name not in own}


@dataclass(frozen=True)
class StreamOptions(Options):
    """Where the live signal comes from."""

    stream: Text = option(
        REQUIRED, "The LSL stream of the brain signal, or fieldtrip://host:port.", "NAME"
    )
    markers: Text | None = option(None, "The LSL stream of markers.", "NAME")
    audio_stream: Text | None = option(None, "An LSL stream that carries the sound.", "NAME")
    audio_device: NameOrNumber | None = option(
        None, 'A sound card input that carries the sound, or "default".', "DEVICE"
    )
    wait: Number = option(10.0, "The seconds to look for the streams.", "S")
    patience: Positive = option(600.0, "The seconds to wait for a lost stream to return.", "S")

    def check(self) -> None:
        if self.audio_stream is not None and self.audio_device is not None:
            raise InputError("Give an audio stream or an audio device, not both.")
        if not self.wait >= 0:
            raise InputError(f"The time to wait for streams must be 0 s or more, not {self.wait}.")


@dataclass(frozen=True)
class OutputOptions(Options):
    """Where a live run's results go."""

    record: File | None = option(None, "Record the streams, markers and events.", "FILE.xdf")
    publish: Text | None = option(None, "Publish the results as LSL streams.", "NAME")
    web: NameOrNumber | None = option(
        None, "Serve the browser console on 127.0.0.1, or on HOST:PORT.", "PORT"
    )


@dataclass(frozen=True)
class LookBackOptions(Options):
    """The console of a stored run."""

    speed: Positive | None = option(None, "Go at this multiple of real time, not at once.", "X")
    web: NameOrNumber | None = option(
        None, "Serve a console that can pause and go to any time, until Ctrl-C.", "PORT"
    )
    trial: Count | None = option(
        None, "With --web, open the console at the end of this trial.", "N"
    )
    from_time: Text | None = option(
        None, "Open it at a time such as 12:30, or @14:03 by the wall clock.", "TIME", "--from"
    )

    def check(self) -> None:
        if self.trial is not None and self.from_time is not None:
            raise InputError("Give --trial or --from, not both.")
        if self.place is not None and self.web is None:
            raise InputError("--trial and --from say where the console opens, so they need --web.")

    @property
    def place(self) -> str | None:
        """Where the console opens, as it would be typed there."""
        return self.from_time if self.trial is None else f"trial {self.trial}"
