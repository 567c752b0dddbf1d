"""Publishing LSL streams."""

from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

from rtdecode.signals.info import ChannelInfo
from rtdecode.stream.description import channels_element, without_empty_tags
from rtdecode.stream.liblsl import IRREGULAR_RATE, pylsl
from rtdecode.support.errors import InputError

MAX_QUEUED = 1_000_000  # samples that wait for a slow consumer
LEAST_QUEUED_SECONDS = 10  # however many samples that is


def open_outlet(
    ch_info: ChannelInfo,
    kind: str,
    channel_format: str,
    facts: Mapping[str, object] | None = None,
    kept: int = 3600,
) -> Any:
    """Publish a stream.

    Parameters
    ----------
    ch_info : ChannelInfo
        The stream's name, rate and channels.
    kind : str
        LSL's content type, such as "EEG" or "Markers".
    channel_format : str
        LSL's name for the type of the values, such as "float32" or "string".
    facts : mapping, optional
        XML tags and their values, for the stream's description under desc/rtdecode.
    kept : int
        The most seconds of samples that wait for a slow consumer.

    Returns
    -------
    pylsl.StreamOutlet
        It closes when it is deleted.
    """
    if not ch_info.name:
        raise InputError("A stream needs a name.")
    source_id = f"rtdecode:{ch_info.name}"
    info = pylsl().StreamInfo(
        ch_info.name, kind, ch_info.n_channels, ch_info.sfreq, channel_format, source_id
    )
    if any(ch_info.ch_names + ch_info.ch_types + ch_info.units):
        _copy(without_empty_tags(channels_element(ch_info)), info.desc())
    own_element = info.desc().append_child("rtdecode")
    for tag, value in (facts or {}).items():
        own_element.append_child_value(tag, str(value))

    seconds = round(MAX_QUEUED / (ch_info.sfreq or IRREGULAR_RATE))
    seconds = min(kept, max(seconds, LEAST_QUEUED_SECONDS))
    try:
        return pylsl().StreamOutlet(info, max_buffered=seconds)
    except RuntimeError as error:
        raise InputError(f'Cannot publish the stream "{ch_info.name}": no port is free.') from error


def marker_outlet(name: str, facts: Mapping[str, object] | None = None) -> Any:
    """Publish a stream of single texts at no regular rate. See `open_outlet`."""
    ch_info = ChannelInfo.unlabelled(name, name, 0.0, 1)
    return open_outlet(ch_info, "Markers", "string", facts)


def _copy(element: ElementTree.Element, parent: Any) -> None:
    """Append an element to `parent`, which is a node of pylsl's own XML tree."""
    if len(element):
        child = parent.append_child(element.tag)
        for inner in element:
            _copy(inner, child)
    else:
        parent.append_child_value(element.tag, element.text or "")
