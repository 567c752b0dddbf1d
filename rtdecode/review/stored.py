"""Reading a run's events from its recording or its log. This needs no model and no stimuli."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from rtdecode.decoding.decision import Decision
from rtdecode.decoding.events import AnyEvent, Event
from rtdecode.io.reading import XDF_SUFFIXES, check_exists
from rtdecode.io.xdf_files import load_streams
from rtdecode.live.session import LOG_VERSION
from rtdecode.stream import xdf
from rtdecode.support.errors import InputError

BY_CANDIDATE = ("scores", "probabilities", "evidence", "attention")
OPENING = 4096  # bytes of a file by which it is known for a log


class StoredEvents(NamedTuple):
    """A run's events, with a sentence on each way in which their file is not whole."""

    events: list[AnyEvent]
    damage: list[str]


def read_events(path: Path) -> StoredEvents:
    """Read all that is whole of an XDF recording's events, or of a log."""
    check_exists(path)
    damage: list[str] = []
    if path.name.lower().endswith(XDF_SUFFIXES):
        file = load_streams(path, _holds_events)
        lines = [row[0] for stream in file.streams for row in stream.values]
        damage += filter(None, [file.damage])
    else:
        lines = _lines_of_log(path)
    events = events_in(lines)
    starts = [event for event in events if event.event == "start"]
    _check_is_one_run(starts, path)

    if len(events) < len(lines):
        damage.append(
            f'{len(lines) - len(events)} of the {len(lines)} events in "{path}" are cut short or '
            "damaged. All that is whole was read."
        )
    is_ended = any(event.event == "account" for event in events)
    must_be_ended = hasattr(starts[0], "channels")  # the first release had no `account` event
    if must_be_ended and not (is_ended or damage):
        damage.append(
            f'"{path}" is cut short: it lacks the run\'s end. All that is whole was read.'
        )
    return StoredEvents(events, damage)


def events_in(lines: Iterable[str]) -> list[AnyEvent]:
    """Return the event of each line of JSON, and pass over the lines that are none."""
    events = []
    for line in lines:
        with suppress(ValueError, LookupError, TypeError, AttributeError, RecursionError):
            events.append(_event(json.loads(line)))
    return events


def _event(fields: dict[str, Any]) -> AnyEvent:
    """Undo `to_dict`. A decision then has the candidates that were listed, the best first."""
    fields["signal_time"] = float(fields["signal_time"])
    if fields["event"] != Decision.event:
        return Event(**fields)
    names = tuple(fields["scores"])
    for key in fields.keys() & BY_CANDIDATE:
        fields[key] = np.array([fields[key][name] for name in names], float)
    known = fields.keys() & Decision.__slots__
    return Decision(names=names, **{key: fields[key] for key in known})


def _holds_events(header: ElementTree.Element) -> bool:
    return header.findtext("source_id") == xdf.EVENTS_SOURCE


def _lines_of_log(path: Path) -> list[str]:
    try:
        with path.open("rb") as file:
            opening = file.read(OPENING)
            encoding = json.detect_encoding(opening)  # PowerShell redirects into UTF-16
            if '"event"' not in opening.decode(encoding, "replace"):
                return []
            text = (opening + file.read()).decode(encoding, "replace")
    except OSError as error:
        raise InputError(f'Cannot read "{path}": {error.strerror}.') from error
    return [line for line in text.split("\n") if line.strip()]


def _check_is_one_run(starts: list[Any], path: Path) -> None:
    if not starts:
        raise InputError(
            f'"{path}" holds no run of the decoder. Give the recording or the log of `rtdecode '
            "run`. For any other recording, make a log with `rtdecode decode --jsonl` first."
        )
    if len(starts) > 1:
        raise InputError(f'"{path}" holds {len(starts)} runs. Give each as a file of its own.')
    if getattr(starts[0], "version", LOG_VERSION) != LOG_VERSION:
        raise InputError(f'"{path}" was written by a newer rtdecode. Upgrade rtdecode.')
