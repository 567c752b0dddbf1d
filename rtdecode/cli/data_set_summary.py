"""What `inspect` shows of a BIDS data set."""

from pathlib import Path
from typing import Any

from rtdecode.cli.recording_summary import about_speech
from rtdecode.cli.training_data import TrialReader
from rtdecode.io.bids import all_recordings, choose, labels_of, read_participants
from rtdecode.io.reading import read_recording
from rtdecode.options.reading import BidsOptions
from rtdecode.support.display import Progress, labelled
from rtdecode.support.errors import InputError, first_few

N_LISTED = 8


class DataSetSummary:
    """Summarise a data set, and the speech that each of its chosen recordings would get."""

    def __init__(self, root: Path, reader: TrialReader, chosen: BidsOptions) -> None:
        self._reader = reader
        self._paths = choose(root, all_recordings(root), chosen)
        rows = read_participants(root).values()
        self._columns = list(dict.fromkeys(column for row in rows for column in row))
        with Progress("Reading") as shown:
            self._recordings = [self._about(path) for path in shown.over(self._paths, "recording")]

    def _about(self, path: Path) -> dict[str, Any]:
        reader = self._reader
        try:
            recording = read_recording(path, reader.file_options, reader.trial_options.feature)
        except InputError as error:
            return {"name": path.name, "error": str(error)}
        ch_info = recording.signal.ch_info
        return {
            "name": path.name,
            "seconds": round(recording.signal.n_samples / ch_info.sfreq, 3),
            "sfreq": ch_info.sfreq,
            "n_channels": ch_info.n_channels,
            "n_markers": len(recording.markers),
            "speech": about_speech(recording, reader),
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the fields that --json prints."""
        return {
            "kind": "data set",
            "participants": labels_of(self._paths, "sub"),
            "sessions": labels_of(self._paths, "ses"),
            "tasks": labels_of(self._paths, "task"),
            "columns": self._columns,
            "recordings": self._recordings,
        }

    def lines(self) -> list[str]:
        """Return the summary as labelled lines."""
        fields = self.to_dict()
        labels = {"People": "participants", "Columns": "columns"}
        labels |= {"Sessions": "sessions", "Tasks": "tasks"}
        lines = [
            labelled(label, f"{len(fields[key])}: {first_few(fields[key], N_LISTED)}")
            for label, key in labels.items()
            if fields[key]
        ]
        for about in self._recordings:
            lines += ["", about["name"]]
            if "error" in about:
                lines.append(labelled("Error", about["error"]))
                continue
            signal = (
                f"{about['seconds']:.1f} s of {about['n_channels']} channels at "
                f"{about['sfreq']:g} Hz; markers: {about['n_markers']}"
            )
            lines.append(labelled("Signal", signal))
            lines.append(labelled("Speech", about["speech"] or "not known. Give --speech."))
        return lines
