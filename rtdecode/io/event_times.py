"""What the times of an event table count from.

A FIF file may begin some time after its acquisition did, by `first_samp` samples. BIDS counts from
the file's first sample. MNE's events count from the start of the acquisition, and its saved
annotations from their `orig_time`.
"""

import math
import re
from datetime import UTC, datetime
from pathlib import Path

from rtdecode.io.event_tables import Row, counts_samples, read_events
from rtdecode.signals.recording import Recording
from rtdecode.support.errors import InputError
from rtdecode.support.notices import warn
from rtdecode.support.tables import read_text

# How the two forms of `mne.Annotations.save` begin: text, and CSV with a date for each onset.
_MNE_ANNOTATIONS = re.compile(r"# MNE-Annotations|onset,duration,description\S*\s+\d{4}-\d\d-\d\d ")
# MNE writes an orig_time that is a whole second in this form, and then does not read it back.
_WHOLE_SECOND = re.compile(r"^# orig_time : (\d{4}-\d\d-\d\d \d\d:\d\d:\d\d)\s", re.MULTILINE)


def events_of(
    recording: Recording, path: Path, length: float, counts_from: str | None
) -> list[Row]:
    """Return a table's events, timed from the first sample of a recording of `length` seconds.

    `counts_from` is "recording", "acquisition", or None if the user has not said.
    """
    if _MNE_ANNOTATIONS.match(read_text(path)):
        rows, is_dated = _read_annotations(recording, path)
        if is_dated:
            return _moved(rows, -recording.first_time)
        is_from_mne = True
    else:
        rows = read_events(path, recording.signal.ch_info.sfreq, length)
        is_from_mne = recording.first_time > 0 and counts_samples(path)
    if counts_from == "acquisition":
        return _moved(rows, -recording.first_time)

    start = recording.first_time
    fits_acquisition = start > 0 and start <= rows[0].onset and rows[-1].onset <= start + length
    is_in_doubt = fits_acquisition and (is_from_mne or rows[-1].onset > length)
    if counts_from is None and is_in_doubt:
        first_samp = round(start * recording.signal.ch_info.sfreq)
        warn(
            f'"{recording.path}" begins {start:g} s after its acquisition did (first_samp is '
            f'{first_samp}), and the times in "{path}" are counted from its first sample. If they '
            "are MNE's events or annotations, which include first_samp, pass --events-from "
            "acquisition. If not, pass --events-from recording."
        )
    return rows


def _read_annotations(recording: Recording, path: Path) -> tuple[list[Row], bool]:
    """Return MNE's saved annotations, and whether their date has put them on the acquisition's."""
    import mne

    try:
        annotations = mne.read_annotations(path)
    except Exception as error:  # MNE's readers raise whatever the damage leads to
        raise InputError(f'Cannot read "{path}" as MNE\'s annotations: {error}') from error
    rows = []
    for annotation in annotations:
        text = str(annotation["description"])
        duration = float(annotation["duration"]) or math.inf
        rows.append(Row(float(annotation["onset"]), duration, text, text))
    if not rows:
        raise InputError(f'"{path}" has headings but no events.')
    origin = annotations.orig_time
    stated = _WHOLE_SECOND.search(read_text(path))
    if origin is None and stated is not None:
        origin = datetime.fromisoformat(stated[1]).replace(tzinfo=UTC)
    if origin is None:
        return rows, False
    if recording.acquired is None:
        raise InputError(
            f'The onsets in "{path}" count from a date, but "{recording.path}" has none. Give '
            "them in seconds from its first sample."
        )
    return _moved(rows, (origin - recording.acquired).total_seconds()), True


def _moved(rows: list[Row], seconds: float) -> list[Row]:
    return [row._replace(onset=row.onset + seconds) for row in rows]
