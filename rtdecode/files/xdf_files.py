"""XDF files, as LabRecorder and rtdecode write them: which of their streams is what."""

import warnings
from collections.abc import Mapping
from pathlib import Path

from rtdecode.align.marker_parser import is_response_source
from rtdecode.files.recording import Marker, Recording
from rtdecode.files.xdf_streams import XdfStream, load_streams
from rtdecode.sensors.layout import BRAIN_TYPES
from rtdecode.stream import xdf
from rtdecode.stream.packets import AUDIO, BRAIN, MARKERS
from rtdecode.stream.timeline import LONGEST_GAP
from rtdecode.support.errors import InputError, first_few, quoted

UNIX_TIME = 1e9  # seconds; a later stamp seems to count from 1970
FEW_GAPS = 3  # in a run of any length
SECONDS_PER_GAP = 3  # of signal, at the least, for more gaps than that to count as few


def read_xdf(
    path: Path, stream: str | None, markers: str | None, audio: str | None, usual: Mapping[str, str]
) -> Recording:
    """Read an XDF file.

    `stream`, `markers` and `audio` name the streams of the brain signal, the markers and the
    sound, as "name" or "name@number". Those that are None are the `usual` ones, if another
    program wrote the file and it has them, or else are told from what the streams hold.
    """
    every_stream, version, run_settings = load_streams(path)
    logs = [each for each in every_stream if each.source_id == xdf.EVENTS_SOURCE]
    streams = [each for each in every_stream if len(each.stamps) and each not in logs]
    if not version:
        names = [each.layout.name for each in streams]
        present = {role: name for role, name in usual.items() if name in names}
        stream = stream or present.get(BRAIN)
        markers = markers or present.get(MARKERS)
        audio = audio or present.get(AUDIO)

    signals = [each for each in streams if not each.is_irregular]
    sound = _named(signals, audio, path) if audio else _recorded_audio(signals)
    signals = [each for each in signals if each is not sound]
    brain = _named(signals, stream, path) if stream else _main_signal(signals, path)
    marker_streams = [_named(streams, markers, path)] if markers else _marker_streams(streams)
    merged = _merged_markers(marker_streams, has_source=not markers)

    beside_brain = marker_streams if sound is None else [*marker_streams, sound]
    for other in beside_brain:
        _check_clocks(brain, other, path)
    unused = [each for each in streams if each is not brain and each not in beside_brain]
    log = tuple(row[0] for each in logs for row in each.values)
    unused_names = quoted(each.layout.name for each in unused)
    return Recording(
        path,
        brain.signal(),
        markers=tuple(merged),
        audio=sound.signal() if sound else None,
        others=tuple(map(str, unused)),
        starts_at_once=brain.info.findtext("desc/rtdecode/starts_at_once") == "true",
        keeps_gaps=version == 1 and _had_few_gaps(log, brain),
        has_undelayed_microphones=version in (1, 2),
        log=log,
        run_settings=run_settings,
        notes=(f"These streams are not used: {first_few(unused_names, 6)}.",) if unused else (),
    )


def _named(streams: list[XdfStream], name: str, path: Path) -> XdfStream:
    matches = [
        stream
        for stream in streams
        if name in (stream.layout.name, f"{stream.layout.name}@{stream.number}")
    ]
    if not matches:
        there = first_few(quoted(stream.layout.name for stream in streams), 8) or "none"
        raise InputError(f'"{path}" has no such stream as "{name}" with samples. It has {there}.')
    return _only(matches, f'"{path}" has {len(matches)} streams named "{name}".')


def _recorded_audio(signals: list[XdfStream]) -> XdfStream | None:
    return next((signal for signal in signals if signal.role == AUDIO), None)


def _main_signal(signals: list[XdfStream], path: Path) -> XdfStream:
    """Return the brain signal: by its role, else by its type, else by its number of channels."""
    if not signals:
        raise InputError(f'"{path}" holds no regularly sampled signal.')
    likely = [signal for signal in signals if signal.role == BRAIN]
    if not likely:
        likely = [signal for signal in signals if signal.kind in BRAIN_TYPES]
    if not likely:
        possible = [signal for signal in signals if signal.kind not in ("audio", "variates")]
        possible = possible or signals
        most_channels = max(signal.layout.n_channels for signal in possible)
        likely = [signal for signal in possible if signal.layout.n_channels == most_channels]
    return _only(likely, f'"{path}" has {len(likely)} streams that could be the brain signal.')


def _only(streams: list[XdfStream], problem: str) -> XdfStream:
    if len(streams) > 1:
        listing = "\n".join(f"  {stream}" for stream in streams)
        raise InputError(f"{problem} Which one? Give one of these to --stream:\n{listing}")
    return streams[0]


def _marker_streams(streams: list[XdfStream]) -> list[XdfStream]:
    """Return the irregular streams that hold markers, and not results, a mouse's path or such."""
    irregular = [stream for stream in streams if stream.is_irregular and not stream.holds_results]
    has_typed = any(
        stream.is_typed_as_markers and not is_response_source(stream.layout.name)
        for stream in irregular
    )
    chosen = []
    for stream in irregular:
        # Beside a stream that says what it is, untyped numbers are not taken for codes.
        may_be_untyped = stream.holds_text or not has_typed
        if stream.is_typed_as_markers or (may_be_untyped and stream.could_be_codes):
            chosen.append(stream)
    return chosen


def _merged_markers(streams: list[XdfStream], has_source: bool) -> list[Marker]:
    """Return the markers of several streams in order of time, or those of one as they came."""
    markers = [marker for stream in streams for marker in stream.markers(has_source)]
    if len(streams) > 1:
        markers.sort(key=lambda marker: marker.stamp)
    return markers


def _had_few_gaps(log: tuple[str, ...], brain: XdfStream) -> bool:
    """Tell whether a run told of gaps, but not of so many that its decisions were worthless.

    The runs that wrote version 1 bridged no gap, and their recordings must decode as they did.
    """
    gaps = [line for line in log if line.startswith('{"event": "gap"')]
    seconds = len(brain.stamps) / brain.layout.sfreq
    return 0 < len(gaps) <= max(seconds / SECONDS_PER_GAP, FEW_GAPS)


def _check_clocks(brain: XdfStream, other: XdfStream, path: Path) -> None:
    after = other.stamps.min() - brain.stamps.max()
    before = brain.stamps.min() - other.stamps.max()
    apart = max(after, before)
    if apart > LONGEST_GAP:
        is_unix = max(other.stamps[0], brain.stamps[0]) > UNIX_TIME
        hint = " One seems to be in Unix time." if is_unix else ""
        warnings.warn(
            f'In "{path}", "{other.layout.name}" is stamped {apart:,.0f} s away from '
            f'"{brain.layout.name}": they are on different clocks and cannot be aligned.{hint}',
            stacklevel=2,
        )
