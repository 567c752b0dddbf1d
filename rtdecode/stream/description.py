"""Reading and writing LSL's XML description of a stream, and reading a marker stream's samples.

XDF files hold both too.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from xml.etree import ElementTree

import numpy as np

from rtdecode.signals.info import ChannelInfo
from rtdecode.signals.recording import Marker
from rtdecode.speech.marker_names import words_of
from rtdecode.stream.stamps import HOLE_PERIODS
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError
from rtdecode.support.text import short_text

_ILLEGAL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]")
MILLIMETRES_PER_METRE = 1000  # a description gives positions in millimetres

LARGEST_CODE = 1e9  # Unix time is beyond it
N_BYTE_CODES = 256  # up to this stamp, a number that equals it may yet be a code
IDLE_VALUES = ("0", "-1", "nan")  # what a numeric stream sends where there is no marker

_TIME_WORDS = {"time", "timestamp", "stamp", "latency", "duration"}


def without_illegal(text: str) -> str:
    """Return text without the characters that XML cannot hold."""
    return _ILLEGAL.sub("", text)


def without_empty_tags(element: ElementTree.Element) -> ElementTree.Element:
    """Remove the empty tags, in place. pyxdf reads them as None, which trips MNELAB."""
    for child in list(element):
        without_empty_tags(child)
    # A channel with nothing to say still holds its place among those that have something.
    keeps_places = element.tag == "channels" and any(len(channel) for channel in element)
    for place, child in enumerate(list(element), 1):
        if len(child) or (child.text or "").strip():
            continue
        if keeps_places:
            ElementTree.SubElement(child, "label").text = str(place)
        else:
            element.remove(child)
    return element


def parse(xml: str, what: str) -> ElementTree.Element:
    """Return the <info> element of a description. `what` names the stream in the error."""
    try:
        return ElementTree.fromstring(without_illegal(xml))
    except ElementTree.ParseError as error:
        raise InputError(f"The description of {what} is not valid XML: {error}.") from error


def ch_info_from(info: ElementTree.Element, what: str) -> ChannelInfo:
    """Return the channel info in an <info> element.

    A list of channels of the wrong length cannot be trusted, and leaves the channels unlabelled.
    """
    name = info.findtext("name", "")
    n_channels = int(info.findtext("channel_count", "0"))
    sfreq = float(info.findtext("nominal_srate", "0"))
    channels = info.findall("desc/channels/channel")
    if len(channels) != n_channels:
        return ChannelInfo.unlabelled(name, what, sfreq, n_channels)
    return ChannelInfo(
        name,
        what,
        sfreq,
        ch_names=tuple(_first_text(channel, "label", "name") for channel in channels),
        ch_types=tuple(_first_text(channel, "type").lower() for channel in channels),
        units=tuple(_first_text(channel, "unit") for channel in channels),
        positions=_positions(channels),
    )


def _first_text(element: ElementTree.Element, *paths: str) -> str:
    """Return the text at the first of `paths` that has any."""
    for path in paths:
        text = element.findtext(path)
        if text:
            return text.strip()
    return ""


def _positions(channels: list[ElementTree.Element]) -> Array | None:
    """Return channels × 3 in metres, or None if no position is given or one is no number."""
    coordinates = []
    for axis in "XYZ":
        texts = [_first_text(channel, f"location/{axis}") for channel in channels]
        try:
            coordinates.append([float(text or "nan") for text in texts])
        except ValueError:
            return None
    millimetres = np.array(coordinates).T
    if not np.isfinite(millimetres).any():
        return None
    return millimetres / MILLIMETRES_PER_METRE


def number_at(info: ElementTree.Element, path: str) -> float:
    """Return the finite number at `path`, or 0 if there is none."""
    try:
        number = float(info.findtext(path) or 0)
    except ValueError:
        return 0.0
    return number if np.isfinite(number) else 0.0


def stamp_offset(info: ElementTree.Element) -> float:
    """Return the seconds to add to timestamps for the lag that the device declares."""
    return -number_at(info, "desc/synchronization/offset_mean")


def channels_element(ch_info: ChannelInfo) -> ElementTree.Element:
    """Return the <channels> element that describes `ch_info`."""
    channels = ElementTree.Element("channels")
    for index, texts in enumerate(
        zip(ch_info.ch_names, ch_info.ch_types, ch_info.units, strict=True)
    ):
        channel = ElementTree.SubElement(channels, "channel")
        for tag, text in zip(("label", "type", "unit"), texts, strict=True):
            ElementTree.SubElement(channel, tag).text = without_illegal(text)
        if ch_info.positions is not None and np.isfinite(ch_info.positions[index]).all():
            location = ElementTree.SubElement(channel, "location")
            for axis, metres in zip("XYZ", ch_info.positions[index], strict=True):
                ElementTree.SubElement(
                    location, axis
                ).text = f"{MILLIMETRES_PER_METRE * metres:.2f}"
    return channels


def change_between(old: ChannelInfo, new: ChannelInfo) -> str | None:
    """Return a phrase on what differs between two descriptions of a stream, or None."""
    if new.sfreq != old.sfreq:
        return f"at {new.sfreq:g} Hz instead of {old.sfreq:g} Hz"
    if new.n_channels != old.n_channels:
        return f"with {new.n_channels} channels instead of {old.n_channels}"
    for place, (was, now) in enumerate(zip(old.labels, new.labels, strict=True), 1):
        if was != now:
            return f'with channel {place} named "{now}" instead of "{was}"'
    if not np.array_equal(old.factors(), new.factors()):
        return "in other units"
    return None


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
    ch_info : ChannelInfo
        The stream's channels.
    source : str
        What to give each marker as its source.
    """

    def __init__(self, ch_info: ChannelInfo, source: str = "") -> None:
        self._ch_info = ch_info
        self._source = source
        self._last_row: Sequence[Any] = ()
        self._last_stamp = -1e300  # finite, so that it can be multiplied by a rate of 0

    def read(self, rows: Sequence[Sequence[Any]], stamps: Iterable[float]) -> Iterator[Marker]:
        """Yield the markers in the next samples × channels, which are texts or numbers."""
        for row, stamp in zip(rows, stamps, strict=True):
            for text in self._texts(row, stamp):
                if text:
                    yield Marker.received(text, float(stamp), self._source)
            self._last_row = tuple(row)
            self._last_stamp = stamp

    def _texts(self, row: Sequence[Any], stamp: float) -> list[str]:
        ch_info = self._ch_info
        if isinstance(row[0], str | bytes):
            return self._texts_without_times(row, stamp)
        if self._is_held(row, stamp):
            return []
        if "annotations" in ch_info.ch_types:  # mne-lsl: a channel for each kind of marker
            return [name for name, value in zip(ch_info.labels, row, strict=True) if value]
        texts = self._texts_without_times(row, stamp)
        may_idle = ch_info.sfreq > 0 or len(row) > 1
        if may_idle:
            return [text for text in texts if text not in IDLE_VALUES]
        return texts

    def _is_held(self, row: Sequence[Any], stamp: float) -> bool:
        """Return whether a sample only repeats the code of the one just before it."""
        if tuple(row) != self._last_row:
            return False
        n_periods = (stamp - self._last_stamp) * self._ch_info.sfreq
        return 0 < n_periods < HOLE_PERIODS

    def _texts_without_times(self, row: Sequence[Any], stamp: float) -> list[str]:
        """Leave out the times that some programs, such as Emotiv's, send beside the code."""
        texts = [marker_text(value) for value in row]
        if len(texts) == 1:
            return texts
        labels = self._ch_info.ch_names
        if self._ch_info.n_channels != len(texts):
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
