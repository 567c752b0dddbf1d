"""The options for reading a recording, and for cutting it into trials."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from rtdecode.support.options import File, Kind, Names, Number, Options, Text, option, unchecked

if TYPE_CHECKING:
    from rtdecode.files.reading import Source
    from rtdecode.files.recording import Recording

StreamNames = Annotated[dict[str, str], Kind("names by role", unchecked)]


@dataclass(frozen=True)
class FileOptions(Options):
    stream: Text | None = option(None, "Which stream of an XDF file is the brain signal.", "NAME")
    markers: Text | None = option(
        None, "Which stream of an XDF file has the markers; by default all.", "NAME"
    )
    audio_stream: Text | None = option(None, "Which stream of an XDF file has the sound.", "NAME")
    events: File | None = option(
        None, "An event table (TSV or CSV), in place of the file's markers.", "TABLE"
    )
    sfreq: Number | None = option(None, "The sampling rate of a bare NumPy array.", "HZ")
    own_features: Names = option(
        (),
        "A stimulus feature of a CND file, to be the speech as it is; may be repeated.",
        "NAME",
        "--own-feature",
    )
    usual_streams: StreamNames | None = option(
        None, "A study's live streams by role, which are used if the file has them.", flag=None
    )

    def read(self, source: "Source", feature: str | None = None) -> "Recording":
        """Read a recording or, given a list, all of them end to end."""
        # These are imported here, as `--help` must not load them.
        from rtdecode.files.joining import joined
        from rtdecode.files.reading import read_recording

        if isinstance(source, list | tuple) and source:
            return joined([self.read(own, feature) for own in source])
        return read_recording(
            source,
            self.stream,
            self.markers,
            self.audio_stream,
            self.events,
            self.sfreq,
            feature,
            self.usual_streams,
            self.own_features,
        )


@dataclass(frozen=True)
class TrialOptions(Options):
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
