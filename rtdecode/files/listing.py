"""What a recording's event table, or an MNE object's metadata, says of each onset."""

import math
from bisect import bisect_left
from typing import NamedTuple

from rtdecode.align.marker_parser import (
    CueMarker,
    CutMarker,
    EndMarker,
    MarkerParser,
    NoteMarker,
    OnsetMarker,
    ParsedMarker,
    Unused,
)
from rtdecode.decoding.trials.onset import Onset
from rtdecode.files.recording import Marker, Recording
from rtdecode.support.metadata import Value

SAME_EVENT = 0.5  # seconds from an onset, within which a row is taken to be its own
SAME_MOMENT = 0.05  # seconds within which two rows describe one event


class _Listed(NamedTuple):
    time: float  # of the signal, at which any speech that it starts is heard
    parsed: ParsedMarker

    @property
    def marker(self) -> Marker:
        return self.parsed.marker

    @property
    def may_describe_speech(self) -> bool:
        if isinstance(self.parsed, NoteMarker):
            return self.parsed.reason not in (Unused.END_OR_RESPONSE, Unused.HOUSEKEEPING)
        return not isinstance(self.parsed, CutMarker | EndMarker)


class Listing:
    """Find the rows that belong to an onset by its time, as a trigger or the sound may give it."""

    def __init__(self, recording: Recording, parser: MarkerParser) -> None:
        self._rows: list[_Listed] = []
        if any(marker.metadata or marker.duration < math.inf for marker in recording.markers):
            origin = recording.signal.stamps_of(0, 1)[0] - parser.options.onset_delay
            rows = [_Listed(each.stamp - origin, parser.parse(each)) for each in recording.markers]
            self._rows = sorted(rows, key=lambda row: row.time)
        self._times = [row.time for row in self._rows]

    def duration_at(self, time: float) -> float:
        """Return the seconds that the onset at a signal time is said to last, or infinity."""
        return max((row.marker.duration for row in self._own(time)), default=math.inf)

    def described(self, onset: Onset) -> Onset:
        """Return an onset with its rows' metadata. Theirs is of this very trial, and so wins."""
        if not self._rows:
            return onset
        time, _ = onset.alignment.locate(0.0)
        metadata: dict[str, Value] = dict(onset.metadata)
        for row in (*self._naming(time), *self._own(time)):
            for column, value in row.marker.metadata.items():
                if value is not None or column not in metadata:
                    metadata[column] = value
        return onset._replace(metadata=metadata)

    def _own(self, time: float) -> list[_Listed]:
        first = bisect_left(self._times, time - SAME_EVENT)
        near = self._rows[first : bisect_left(self._times, time + SAME_EVENT)]
        # Where a trigger or the sound gave the onset, any row near it may describe that speech.
        of_onsets = [row for row in near if isinstance(row.parsed, OnsetMarker)]
        rows = of_onsets or [row for row in near if row.may_describe_speech]
        nearest = min((abs(row.time - time) for row in rows), default=0.0)
        return [row for row in rows if abs(row.time - time) < nearest + SAME_MOMENT]

    def _naming(self, time: float) -> list[_Listed]:
        """Return the row that named an onset's speech beforehand, if one did."""
        for index in reversed(range(bisect_left(self._times, time - SAME_MOMENT))):
            row = self._rows[index]
            if isinstance(row.parsed, CueMarker | OnsetMarker):
                return [row] if isinstance(row.parsed, CueMarker) else []
        return []
