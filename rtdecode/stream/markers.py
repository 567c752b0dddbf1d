"""Turning the samples of a marker stream into markers."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rtdecode.files.recording import Marker
from rtdecode.sensors.layout import Layout
from rtdecode.speech.marker_names import words_of
from rtdecode.stream.stamps import HOLE_PERIODS
from rtdecode.support.text import short_text

LARGEST_CODE = 1e9  # Unix time is beyond it
N_BYTE_CODES = 256  # up to this stamp, a number that equals it may yet be a code
IDLE_VALUES = ("0", "-1", "nan")  # what a numeric stream sends where there is no marker

_TIME_WORDS = {"time", "timestamp", "stamp", "latency", "duration"}


def marker_text(value: Any) -> str:
    """Return a marker's text, be it a number, UTF-8 or a Windows code page."""
    if isinstance(value, bytes):
        value = short_text(value)
    if isinstance(value, str):
        return value.strip(" \t\r\n\0")
    return str(int(value)) if float(value).is_integer() else f"{value:.7g}"


class MarkerReader:
    """Turn the samples of a marker stream into markers, whatever rate it declares.

    Parameters
    ----------
    layout : Layout
        The stream's channels.
    source : str
        What to give each marker as its source.
    """

    def __init__(self, layout: Layout, source: str = "") -> None:
        self._layout = layout
        self._source = source
        self._last_row: Sequence[Any] = ()
        self._last_stamp = -1e300  # finite, so that it can be multiplied by a rate of 0

    def read(self, rows: Sequence[Sequence[Any]], stamps: Iterable[float]) -> Iterator[Marker]:
        """Yield the markers in the next samples × channels, which are texts or numbers."""
        for row, stamp in zip(rows, stamps, strict=True):
            for text in self._texts(row, stamp):
                if text:
                    yield Marker(text, float(stamp), self._source)
            self._last_row = tuple(row)
            self._last_stamp = stamp

    def _texts(self, row: Sequence[Any], stamp: float) -> list[str]:
        layout = self._layout
        if isinstance(row[0], str | bytes):
            return self._texts_without_times(row, stamp)
        if self._is_held(row, stamp):
            return []
        if "annotations" in layout.ch_types:  # mne-lsl: a channel for each kind of marker
            return [name for name, value in zip(layout.labels, row, strict=True) if value]
        texts = self._texts_without_times(row, stamp)
        may_idle = layout.sfreq > 0 or len(row) > 1
        if may_idle:
            return [text for text in texts if text not in IDLE_VALUES]
        return texts

    def _is_held(self, row: Sequence[Any], stamp: float) -> bool:
        """Tell whether a sample only repeats the code of the one just before it."""
        if tuple(row) != self._last_row:
            return False
        n_periods = (stamp - self._last_stamp) * self._layout.sfreq
        return 0 < n_periods < HOLE_PERIODS

    def _texts_without_times(self, row: Sequence[Any], stamp: float) -> list[str]:
        """Leave out the times that some programs, such as Emotiv's, send beside the code."""
        texts = [marker_text(value) for value in row]
        if len(texts) == 1:
            return texts
        labels = self._layout.ch_names
        if self._layout.n_channels != len(texts):
            labels = ("",) * len(texts)
        kept = []
        for text, label in zip(texts, labels, strict=True):
            is_labelled_as_time = bool(words_of(label) & _TIME_WORDS)
            if not is_labelled_as_time and not _is_time(text, stamp):
                kept.append(text)
        return kept


def _is_time(text: str, stamp: float) -> bool:
    try:
        number = float(text)
    except ValueError:
        return False
    is_the_stamp = stamp > N_BYTE_CODES and abs(number - stamp) < 1
    return is_the_stamp or abs(number) >= LARGEST_CODE or not number.is_integer()
