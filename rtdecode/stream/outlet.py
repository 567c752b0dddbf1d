"""Publishing LSL streams."""

from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

from rtdecode.signals.info import Layout
from rtdecode.stream.description import channels_element, without_empty_tags
from rtdecode.stream.liblsl import IRREGULAR_RATE, pylsl
from rtdecode.support.errors import InputError

MAX_QUEUED = 1_000_000  # samples that wait for a slow consumer
LEAST_QUEUED_SECONDS = 10  # however many samples that is


def open_outlet(
    layout: Layout,
    kind: str,
    channel_format: str,
    facts: Mapping[str, object] | None = None,
    kept: int = 3600,
) -> Any:
    """Publish a stream.

    Parameters
    ----------
    layout : Layout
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
    if not layout.name:
        raise InputError("A stream needs a name.")
    source_id = f"rtdecode:{layout.name}"
    info = pylsl().StreamInfo(
        layout.name, kind, layout.n_channels, layout.sfreq, channel_format, source_id
    )
    if any(layout.ch_names + layout.ch_types + layout.units):
        _copy(without_empty_tags(channels_element(layout)), info.desc())
    own_element = info.desc().append_child("rtdecode")
    for tag, value in (facts or {}).items():
        own_element.append_child_value(tag, str(value))

    seconds = round(MAX_QUEUED / (layout.sfreq or IRREGULAR_RATE))
    seconds = min(kept, max(seconds, LEAST_QUEUED_SECONDS))
    try:
        return pylsl().StreamOutlet(info, max_buffered=seconds)
    except RuntimeError as error:
        raise InputError(f'Cannot publish the stream "{layout.name}": no port is free.') from error


def marker_outlet(name: str, facts: Mapping[str, object] | None = None) -> Any:
    """Publish a stream of single texts at no regular rate. See `open_outlet`."""
    layout = Layout.unlabelled(name, name, 0.0, 1)
    return open_outlet(layout, "Markers", "string", facts)


def _copy(element: ElementTree.Element, parent: Any) -> None:
    """Append an element to `parent`, which is a node of pylsl's own XML tree."""
    if len(element):
        child = parent.append_child(element.tag)
        for inner in element:
            _copy(inner, child)
    else:
        parent.append_child_value(element.tag, element.text or "")
