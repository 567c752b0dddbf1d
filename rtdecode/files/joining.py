"""Epochs, or several recordings, as one recording with a cut after each part."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rtdecode.files.recording import Marker, Recording, Signal
from rtdecode.files.spans import BETWEEN_TRIALS, BadSpan
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError

SEPARATION = 1.0  # seconds without signal after each part, so that no filter runs into the next
CUT = "EDGE boundary"  # as MNE marks one


class _EndToEnd:
    """Parts that slice like samples × channels, each at its start, with zeros between them."""

    dtype = np.dtype(np.float64)

    def __init__(self, parts: Sequence[Any], starts: Sequence[int]) -> None:
        self._parts = parts
        self._starts = starts
        self.shape = (starts[-1] + parts[-1].shape[0], parts[0].shape[1])

    def __getitem__(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(self.shape[0])
        values = np.zeros((max(stop - start, 0), self.shape[1]))
        first = max(bisect_right(self._starts, start) - 1, 0)
        for number in range(first, bisect_right(self._starts, stop - 1)):
            offset = self._starts[number]
            piece = self._parts[number][max(start - offset, 0) : stop - offset]
            values[max(offset - start, 0) :][: len(piece)] = piece
        return values


def joined(parts: Sequence[Recording], lead: float = 0.0, cut_text: str = CUT) -> Recording:
    """Lay recordings end to end. Their markers may lie `lead` seconds before their signal."""
    layout = parts[0].signal.layout
    for number, part in enumerate(parts, 1):
        of_part = part.signal.layout
        if (of_part.ch_names, of_part.sfreq) != (layout.ch_names, layout.sfreq):
            raise InputError(
                f"Recording {number} has other channels or another rate than the first. Give "
                "them one at a time."
            )
        if part.signal.stamps is not None or part.audio or part.stimuli:
            raise InputError(f"{of_part.what} cannot be joined to others. Give them one at a time.")

    are_bads_shared = all(part.bads == parts[0].bads for part in parts)
    starts: list[int] = []
    markers = []
    coded_markers = []
    bad_spans = []
    stop = 0
    for part in parts:
        start = stop + round((lead + (SEPARATION if starts else 0)) * layout.sfreq)
        if start > stop:
            bad_spans.append(BadSpan(stop, start, BETWEEN_TRIALS))
        starts.append(start)
        stop = start + part.signal.n_samples
        cut = Marker(cut_text, part.signal.n_samples / layout.sfreq)
        markers += _moved([*part.markers, cut], start / layout.sfreq)
        coded_markers += _moved([*(part.coded_markers or part.markers), cut], start / layout.sfreq)
        bad_spans += [
            span._replace(start=max(span.start, 0) + start, stop=min(span.stop + start, stop))
            for span in part.bad_spans
        ]
        if part.bads and not are_bads_shared:
            bad_spans.append(BadSpan(start, stop, channels=part.bads))
    return replace(
        parts[0],
        signal=Signal(layout, _EndToEnd([part.signal.samples for part in parts], starts)),
        markers=tuple(markers[:-1]),  # with no cut after the last part
        coded_markers=tuple(coded_markers[:-1]) if parts[0].coded_markers else (),
        bads=parts[0].bads if are_bads_shared else (),
        bad_spans=tuple(bad_spans),
    )


def _moved(markers: Sequence[Marker], seconds: float) -> list[Marker]:
    return [marker._replace(stamp=marker.stamp + seconds) for marker in markers]
