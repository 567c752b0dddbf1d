"""Reading markers, and telling which of them are onsets."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import PureWindowsPath
from typing import Any

from rtdecode.layout import Layout, Marker
from rtdecode.tables import folded

OWN_ONSET = "rtdecode/onset"  # always an onset
UNDERRUN = "rtdecode/underrun/"  # followed by the seconds for which the sound stood still
_CODE = re.compile(r"(?:stimulus/)?(?:s\s*)?(\d{1,10})(?:\.0*)?", re.IGNORECASE)


def marker_text(value: Any) -> str:
    """Return a marker's text, be it a number, UTF-8 or a Windows code page."""
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeDecodeError:
            value = value.decode("cp1252", "replace")
    if isinstance(value, str):
        return value.strip(" \t\r\n\0")
    return str(int(value)) if float(value).is_integer() else f"{value:g}"


class MarkerReader:
    """Turn the samples of a marker stream into markers, whatever rate it declares."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._previous: tuple[Sequence[Any], float] = ((), -1e300)

    def read(self, rows: Sequence[Sequence[Any]], stamps: Iterable[float]) -> Iterator[Marker]:
        layout = self._layout
        for row, stamp in zip(rows, stamps, strict=True):
            (last_row, last_stamp), self._previous = self._previous, (tuple(row), stamp)
            if isinstance(row[0], str | bytes):
                texts = [marker_text(value) for value in row]
            elif tuple(row) == last_row and 0 < (stamp - last_stamp) * layout.sfreq < 1.5:
                texts = []  # a code that is held for several samples
            elif "annotations" in layout.ch_types:  # mne-lsl: a channel for each kind of marker
                texts = [name for name, value in zip(layout.labels, row, strict=True) if value]
            else:
                idle = layout.sfreq > 0 or len(row) > 1
                texts = [marker_text(value) for value in row if value or not idle]
            yield from (Marker(text, float(stamp)) for text in texts if text)


def code_of(text: str) -> int | None:
    """Return the trigger code in "12", "12.0" or BrainVision's "Stimulus/S 12"."""
    match = _CODE.fullmatch(text.strip())
    return int(match[1]) if match else None


def is_onset(text: str, onset: str) -> bool:
    """Tell whether a marker is `onset`, the same code, or `onset` with a tag, as in "go/a"."""
    if (code := code_of(onset)) is not None and code == code_of(text):
        return True
    return f"{text.casefold()}/".startswith(f"{onset.strip().casefold()}/")


class SpeechNames:
    """Find the speech that a marker names, as in "a", "go/a" or "C:\\stimuli\\a.wav"."""

    def __init__(self, names: Collection[str]) -> None:
        self._exact = set(names)
        self._folded = {folded(name): name for name in names}
        self._codes = {code_of(name): name for name in names if code_of(name) is not None}

    def find(self, text: str) -> str | None:
        path = PureWindowsPath(text)
        for spelling in (text, path.name, path.stem):
            if spelling in self._exact:
                return spelling
            if folded(spelling) in self._folded:
                return self._folded[folded(spelling)]
        return self._codes.get(code_of(text))
